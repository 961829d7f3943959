"""What a `Simulation` needs of the flow, whether that changes in time or is held steady."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from dualporosity.output.storage import Packed
from dualporosity.results.fluxes import Fluxes
from dualporosity.solution import Solution
from dualporosity.transient.progress import Progress


class Listeners(NamedTuple):
    """The functions that a flow calls as it advances."""

    #: As for `Simulation`.
    on_step: Callable[[float], object] | None
    on_fluxes: Callable[[Fluxes], object] | None
    #: Called with the flow after the user has changed the problem, once the flow has followed.
    on_change: Callable[["Flow"], object]


class Flow(Protocol):
    """The flow of one run. Making it is collective, and so are its methods."""

    #: The run's history, flow periods and cumulative volumes.
    progress: Progress
    #: The flow at the last report, or else at the start.
    solution: Solution
    #: The fluxes of the whole run if the flow is steady, and else None.
    steady_fluxes: Fluxes | None

    @property
    def time(self) -> float:
        """The time that the run has reached, in s."""

    def advance(self, report: float) -> None:
        """Take up any change to the problem, go on to a report time, and make its `solution`."""

    def ignore_changes(self) -> None:
        """Stop looking for changes to the problem, which saves time if the caller makes none."""

    def follow(self, script: list[Any] | None) -> list[Any]:
        """Repeat the steps in `script`, if one is given. Return the list that logs the steps."""

    def packed(self) -> Packed:
        """Return the flow's part of a checkpoint."""
