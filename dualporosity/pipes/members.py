"""What the coupling asks of its two members: all pipes together, and all wells together.

Both take water from the rock through the elements of one `Exchange`, so they feel each other's near
field. A member is made of *pieces*, which are connected. The pressures in a piece are solved for
relative to one datum.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from dualporosity.assembly.coupling import Inflows, Numbers, Withdrawal
from dualporosity.discretisation.loads import Load
from dualporosity.discretisation.site import Clock
from dualporosity.solvers.system import Interference, SourceLaw

#: The arrays of a result that are drawn and saved. docs/formats.md lists them.
Lines = dict[str, np.ndarray]


class Past(NamedTuple):
    """A member's part of an implicit stage. In steady flow, all of it is zero.

    Attributes:
        pressures: The history of its stored pressures, less the reference pressure.
        slack: The share by which the member may miss its nonlinear laws.
    """

    shift: float
    pressures: np.ndarray
    reference_pressure: float
    slack: float = 0.0


class WallPressures(NamedTuple):
    """The pressure on the inside of some elements' walls.

    Attributes:
        follows_rate: Marks the elements of wells whose rate is given.
    """

    pressure: np.ndarray
    follows_rate: np.ndarray


class NearFields(Interference, Protocol):
    """The drops in pressure between the mesh and the elements. `ShortRange` documents the rest."""

    capacities: np.ndarray

    @property
    def resistance(self) -> np.ndarray:
        """R for the present shift."""

    def set_shift(self, shift: float) -> None:
        """Make `resistance` and `interference` those of an implicit stage."""

    def remaining_drops(self, shift: float, history: np.ndarray) -> np.ndarray | float:
        """Return the drop that a stage has from its history alone."""

    def advanced(self, shift: float, inflows: np.ndarray, history: np.ndarray) -> np.ndarray:
        """Return the stored values after a stage."""

    def lines(self, inflows: np.ndarray, stored: np.ndarray) -> Lines:
        """Return the arrays that a result keeps."""

    def carried_over(self, lines: Lines) -> np.ndarray:
        """Return the stored values that continue an earlier result."""


class Exchanging(Protocol):
    """Where the elements of all members meet the rock. `Exchange` documents the details."""

    transient: bool
    datum: np.ndarray

    @property
    def short_range(self) -> NearFields:
        """The drops in pressure that the mesh does not have."""

    @property
    def rock_resistance(self) -> np.ndarray:
        """The `CoupledFlow.rock_resistance`."""

    def mean_pressures(self, pressure: np.ndarray) -> np.ndarray:
        """Return the mean of the fractures' nodal pressure at each element."""

    def withdrawal(self, inflows: np.ndarray) -> Withdrawal:
        """Return what some inflows take from the rock."""

    def outside_pressures(self, loads: list[Load]) -> np.ndarray:
        """Return the given pressures that the elements feel directly."""

    def known_rises(self, datums: np.ndarray, outside: np.ndarray) -> np.ndarray:
        """Return the part of each element's mean pressure that is known before a solve."""


class MemberFlow(Protocol):
    """A member's state. Most of its methods give its part of those of `CoupledFlow`."""

    #: The rate from the rock into each of its elements, in m³/s.
    inflow: np.ndarray

    def walls(self) -> WallPressures:
        """Return the pressure at the wall of each of its elements."""

    def stored_pressures(self) -> np.ndarray:
        """Return the pressure, in Pa, that goes with each of the member's `capacities`."""

    def rates(self) -> Numbers:
        """Return the results that can be integrated in time, and its parts of the totals."""

    def pressures(self) -> Numbers:
        """Return the other results that are linear in the state."""

    def complete_summary(self, summary: dict[str, Any], weight: float | None) -> None:
        """Add the results that are not linear in the state."""

    def lines(self) -> Lines:
        """Return the arrays that are drawn and saved."""

    def follow_datums(self, rises: np.ndarray) -> None:
        """Raise the pressures with the rock's datums, where none of them is given."""

    def combined(self, flows: Sequence[Self], mix: Callable[[np.ndarray], np.ndarray]) -> Self:
        """Return a weighted mean of flows."""

    def nonlinearity(self) -> float:
        """Return the relative error of the laminar laws at this flow."""


class MemberLoads(Protocol):
    """A member's conditions at one time."""

    @property
    def values(self) -> np.ndarray:
        """The given values."""

    def given_pressures(self) -> np.ndarray:
        """Return a given pressure of each piece, or NaN if it has none."""

    def inflows(self) -> Inflows:
        """Return the given rates that must end up in the rock."""

    def impose(self, datums: np.ndarray, rises: np.ndarray, past: Past, laminar: bool) -> None:
        """Give the law its conditions.

        `rises` is what is known of the rock's pressure at each element, above that rock's datum.
        """

    def flow(self, unknowns: np.ndarray, datums: np.ndarray) -> MemberFlow:
        """Read the law's state."""

    def at_rest(self, around: np.ndarray, earlier: Lines) -> MemberFlow:
        """Return a state with no flow, given the rock's pressure `around` each element."""


class Member(Protocol):
    """All pipes, or all wells.

    Attributes:
        rows: The place of its elements among those of the exchange.
        element_piece: The piece of each element.
        datum: The pressure datum of the rock around each element.
        piece_datum: One such datum for each piece, or -1 if it exchanges with none.
        piece_held: Marks the pieces that fix the rock's pressure, by a condition or by storage.
        capacities: The volume that each of its stored pressures holds per Pa.
        warnings: What is doubtful in its input.
    """

    rows: slice
    element_piece: np.ndarray
    datum: np.ndarray
    piece_datum: np.ndarray
    piece_held: np.ndarray
    capacities: np.ndarray
    warnings: list[str]

    @property
    def law(self) -> SourceLaw:
        """The law that gives its elements' inflows."""

    def set_resistance(self, resistance: np.ndarray, shift: float) -> None:
        """Give the law the elements' resistances for a stage."""

    def loads(self, clock: Clock) -> MemberLoads:
        """Evaluate its conditions. This is collective."""
