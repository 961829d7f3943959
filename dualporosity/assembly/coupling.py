"""The interface to a model outside the mesh that exchanges fluid with the fractures.

Pipes and wells are such a model, and `pipes/coupling.py` implements these protocols for them.
Nothing else in the core knows of them. A coupled model is whole on every rank. Its rates are totals
in m³/s, also in 2D, where the system's own rates are per unit thickness.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, Self

import numpy as np

from dualporosity.assembly.network import Network, NetworkFlow
from dualporosity.discretisation.loads import Load
from dualporosity.discretisation.site import Clock
from dualporosity.discretisation.stores import CoupledStore
from dualporosity.solvers.newton import Estimate
from dualporosity.solvers.system import LineSources

if TYPE_CHECKING:
    from dualporosity.assembly.system import Assembly

#: Numbers that are keyed by their path in the summary, such as ("outflow", "spring", "conduit").
Numbers = dict[tuple[str, ...], float]
#: Rates into the domain, and the pressure datum that each one goes to.
Inflows = tuple[np.ndarray, np.ndarray]
#: In time, a part of the model switches when its margin has fallen so far below zero.
SLACK = 1e-5


class Withdrawal(NamedTuple):
    """What a coupled model takes from this rank's fractures, per unit thickness."""

    #: The rate per unit volume, by (row, pressure node).
    in_cells: np.ndarray
    #: The rate that it draws straight through facets, past the cells' velocity, by (row, facet).
    through_facets: np.ndarray
    #: A mask by (row, facet) of the boundary through which it takes all that flows out, if any.
    drained: np.ndarray | None = None
    #: By (element, ridge) of the macrofractures, the part of `through_facets` that ridges supply.
    from_ridges: np.ndarray | None = None


class CoupledStage(NamedTuple):
    """An implicit stage, in which the derivative of the model's store is shift × (y - history)."""

    shift: float
    history: np.ndarray
    #: The pressure that the history's pressures are relative to.
    reference_pressure: float
    #: The share by which the model may miss its nonlinear laws.
    slack: float = 0.0


class CoupledFlow(Protocol):
    """The state of a coupled model after one solve."""

    def withdrawal(self) -> Withdrawal:
        """Return what the model takes from the rock."""

    def stored(self, reference_pressure: float) -> np.ndarray:
        """Return the values of its `CoupledStore`."""

    def rates(self) -> Numbers:
        """Return the results that can be integrated in time, and its parts of the totals."""

    def pressures(self) -> Numbers:
        """Return the other results that are linear in the state."""

    def complete_summary(self, summary: dict[str, Any], weight: float | None) -> None:
        """Add the results that are not linear in the state. `weight` is ρg, if there are heads."""

    def lines(self) -> dict[str, np.ndarray]:
        """Return the arrays that are drawn and saved."""

    def network_flow(self) -> NetworkFlow:
        """Return the rates in the `Coupling.network`."""

    def rock_resistance(self) -> np.ndarray:
        """Return the fractures' mean κ⁻¹ in each owned cell, which probes near the model need."""

    def follow_datums(self, rises: np.ndarray) -> None:
        """Raise the model's pressures with the rock's datums, where none of them is given."""

    def combined(self, flows: Sequence[Self], mix: Callable[[np.ndarray], np.ndarray]) -> Self:
        """Return a weighted mean of flows. `mix` takes it over the first axis of an array."""

    def nonlinearity(self) -> float:
        """Return the relative error of the model's linear law, `CoupledLoads.linear`, here."""


class CoupledLoads(Protocol):
    """The conditions of a coupled model at one time."""

    @property
    def values(self) -> np.ndarray:
        """The given values, which tell whether the loads have changed."""

    def linear(self) -> Self:
        """Return the same conditions for solves with the model's law linearised at rest."""

    def in_stage(self, stage: CoupledStage) -> Self:
        """Return the same conditions for an implicit stage, if the model has a store."""

    def inflows(self) -> Inflows:
        """Return the given rates that must end up in the rock."""

    def guess_datums(self, guesses: np.ndarray) -> None:
        """Raise the guess at each datum, in place, to any given pressure that holds it."""

    def impose(self, datums: np.ndarray) -> None:
        """Give the model its conditions, for a solve about some datums. This is collective."""

    def flow(self, unknowns: np.ndarray, datums: np.ndarray) -> CoupledFlow:
        """Read the model's unknowns from such a solve."""

    def at_start(self, pressure: np.ndarray, earlier: Mapping[str, np.ndarray]) -> CoupledFlow:
        """Return the state that a run starts from. This is collective.

        It has no flow, at the fractures' nodal `pressure`. Its store continues that of a result
        whose `CoupledFlow.lines` were `earlier`, as far as the model is still the same.
        """

    def resumed(self, pressure: np.ndarray, earlier: Mapping[str, np.ndarray]) -> CoupledFlow:
        """Return the same for a run whose problem has changed. Initial values then do not count."""


class Switches(Protocol):
    """The parts of a coupled model that have several states, such as wells with limits.

    The states hold for all solves until the next switch. They are the same on all ranks.
    """

    def state(self) -> Hashable:
        """Return the present states."""

    def margins(self, flow: CoupledFlow) -> np.ndarray:
        """Return for each part a relative measure that is negative once it must leave its state."""

    def switch(self, flow: CoupledFlow, chosen: np.ndarray, time: float | None) -> None:
        """Move the parts that `chosen` marks to their next states. Steady flow has no time."""

    def reset(self) -> None:
        """Go back to the first states, and forget all switches."""

    def start(self, lines: Mapping[str, np.ndarray], time: float) -> None:
        """Begin a run in the states of the result that had these `CoupledFlow.lines`, if any."""

    def resume(self, lines: Mapping[str, np.ndarray]) -> None:
        """Take such a result's states, and its past switches too."""


class Coupling(Protocol):
    """A coupled model, placed in the mesh for one operator."""

    #: The number of its unknowns.
    size: int
    #: What it has with a history in time, if anything.
    store: CoupledStore | None

    @property
    def switches(self) -> Switches | None:
        """Its parts that switch, if it has any."""

    def datum_links(self) -> tuple[np.ndarray, np.ndarray]:
        """Return pairs of datums that the model joins, and a rough conductance for each pair."""

    def held_datums(self) -> np.ndarray:
        """Return the datums whose pressure the model's conditions fix."""

    def check_datums(self, is_sealed: np.ndarray) -> None:
        """Refuse what makes no sense at the marked datums, whose pressure is arbitrary."""

    def set_shift(self, shift: float) -> None:
        """Prepare for a set-up of the solver with a shift, which is zero for steady flow."""

    def start_iteration(self, pressure: np.ndarray | None, is_retry: bool) -> None:
        """Prepare for Newton's method on the rock's terms. This is collective.

        In time, `pressure` is the fractures' nodal history. On a retry, the last iterate is no
        guess.
        """

    def follow_iterate(self, flow: CoupledFlow) -> list[Estimate]:
        """Measure any law that is linearised with those terms, and linearise it at a new flow."""

    def network(self) -> Network:
        """Describe the model to whatever its water carries. This is collective."""

    def line_sources(self, assembly: "Assembly") -> LineSources:
        """Describe the model to the facet solver."""

    def loads(self, clock: Clock, terms: list[Load]) -> CoupledLoads:
        """Evaluate its conditions at a time, given the terms' loads then. This is collective."""
