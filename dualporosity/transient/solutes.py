"""Join a run's flow to the tracers that it carries. Most problems have none, and pay nothing."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from dualporosity.base.parallel import large
from dualporosity.output.storage import Packed
from dualporosity.results.fluxes import Fluxes
from dualporosity.solution import Solution
from dualporosity.solving.flow_solver import FlowSolver
from dualporosity.transient.flow import Flow

if TYPE_CHECKING:
    from dualporosity.transport.tracers import Tracers


class Solutes:
    """The tracers of a run, which may change between its reports. All methods are collective.

    It keeps no reference to the flow that calls it, so a finished run is freed at once.

    Args:
        end: The time of the last report, in s.
        on_fluxes: The user's function, which gets each interval's fluxes after the tracers.

    Attributes:
        tracers: Those that the problem has now, or None.
    """

    def __init__(
        self, solver: FlowSolver, end: float, on_fluxes: Callable[[Fluxes], object] | None
    ) -> None:
        self._solver = solver
        self._end = end
        self._on_fluxes = on_fluxes
        self.tracers: Tracers | None = None

    def start(self, flow: Flow, saved: Packed | None) -> None:
        """Set up any tracers at the flow's present time. Those that were `saved` go on."""
        self.tracers = None
        self._progress = flow.progress
        self._is_steady = flow.steady_fluxes is not None
        if self._solver.discrete.problem.tracers:
            from dualporosity.transport.tracers import Tracers

            steady = flow.steady_fluxes
            self.tracers = Tracers(self._solver, flow.solution, self._end, steady, saved)

    def restart(self, flow: Flow) -> None:
        """Set the tracers up again for a changed problem, with the state that they have."""
        saved = None
        if self.tracers is not None:
            arrays, plain = self.tracers.packed()
            self.tracers.free()
            saved = large(self._solver.discrete.comm).bcast(arrays), plain
        self.start(flow, saved)

    def carry(self, fluxes: Fluxes) -> None:
        """Move the tracers through an interval, and then hand its fluxes to the user."""
        if self.tracers is not None and self._is_steady:
            assert fluxes.end is not None
            self.tracers.advance(fluxes.end)
            self._progress.steps = self.tracers.steps  # since the flow takes none
        elif self.tracers is not None:
            self.tracers.carry(fluxes)
        if self._on_fluxes is not None:
            self._on_fluxes(fluxes)

    def added_to(self, solution: Solution) -> Solution:
        """Return the flow's solution of the present time, with the results of any tracers."""
        return solution if self.tracers is None else self.tracers.added_to(solution)

    def packed_with(self, flow: Flow) -> Packed:
        """Return the flow's part of a checkpoint together with that of any tracers."""
        arrays, plain = flow.packed()
        if self.tracers is None:
            return arrays, plain
        of_tracers, plain["tracers"] = self.tracers.packed()
        return arrays | of_tracers, plain
