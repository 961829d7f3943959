"""The interface to a model outside the mesh that exchanges fluid with the fractures.

Pipes are such a model, and `pipes/coupling.py` implements these protocols for them. Nothing else in
the core knows of pipes. A coupled model is whole on every rank. Its rates are totals in m³/s, also
in 2D, where the system's own rates are per unit thickness.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, Self

import numpy as np

from dualporosity.discretisation.loads import Load
from dualporosity.discretisation.site import Clock
from dualporosity.solvers.system import LineSources

if TYPE_CHECKING:
    from dualporosity.assembly.system import Assembly

#: Numbers that are keyed by their path in the summary, such as ("outflow", "spring", "conduit").
Numbers = dict[tuple[str, ...], float]
#: Rates into the domain, and the pressure datum that each one goes to.
Inflows = tuple[np.ndarray, np.ndarray]


class Withdrawal(NamedTuple):
    """What a coupled model takes from this rank's fractures, per unit thickness."""

    #: The rate per unit volume, by (row, pressure node).
    in_cells: np.ndarray
    #: The rate that it draws straight through facets, past the cells' velocity, by (row, facet).
    through_facets: np.ndarray


class CoupledFlow(Protocol):
    """The state of a coupled model after one solve."""

    def withdrawal(self) -> Withdrawal:
        """Return what the model takes from the rock."""

    def rates(self) -> Numbers:
        """Return the results that can be integrated in time, and its parts of the totals."""

    def pressures(self) -> Numbers:
        """Return the other results that are linear in the state."""

    def complete_summary(self, summary: dict[str, Any], weight: float | None) -> None:
        """Add the results that are not linear in the state. `weight` is ρg, if there are heads."""

    def lines(self) -> dict[str, np.ndarray]:
        """Return the arrays that are drawn and saved."""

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

    def inflows(self) -> Inflows:
        """Return the given rates that must end up in the rock."""

    def guess_datums(self, guesses: np.ndarray) -> None:
        """Raise the guess at each datum, in place, to any given pressure that holds it."""

    def impose(self, datums: np.ndarray) -> None:
        """Give the model its conditions, for a solve about some datums. This is collective."""

    def flow(self, unknowns: np.ndarray, datums: np.ndarray) -> CoupledFlow:
        """Read the model's unknowns from such a solve."""

    def at_rest(self, pressure: np.ndarray) -> CoupledFlow:
        """Return a state with no flow, at the fractures' nodal `pressure`. This is collective."""


class Coupling(Protocol):
    """A coupled model, placed in the mesh for one operator."""

    #: The number of its unknowns.
    size: int

    def datum_links(self) -> tuple[np.ndarray, np.ndarray]:
        """Return pairs of datums that the model joins, and a rough conductance for each pair."""

    def held_datums(self) -> np.ndarray:
        """Return the datums whose pressure the model's conditions fix."""

    def line_sources(self, assembly: "Assembly") -> LineSources:
        """Describe the model to the facet solver."""

    def loads(self, clock: Clock, terms: list[Load]) -> CoupledLoads:
        """Evaluate its conditions at a time, given the terms' loads then. This is collective."""
