"""What the `Coupling` of pipes and wells does in the same way, wherever they meet the rock.

In time, its one store is a flat array. That holds the pressure in each well's bore, and then the
stored values of any near field.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from dualporosity.discretisation.loads import Load
from dualporosity.discretisation.site import Clock
from dualporosity.discretisation.stores import CoupledStore
from dualporosity.pipes.joined import Joined, JoinedLoads, WellSwitches
from dualporosity.pipes.members import Exchanging, Member
from dualporosity.pipes.wells import Wells
from dualporosity.results.doubts import Doubt, Timing
from dualporosity.results.interpolant import Interpolant
from dualporosity.solvers.newton import Estimate

if TYPE_CHECKING:
    from dualporosity.pipes.network import Pipes
    from dualporosity.pipes.unconfined import Tangents


class MemberCoupling:
    """Most of a `Coupling`, and the `Check` of its results. A subclass adds `line_sources`.

    Args:
        exchange: Where the members' elements meet the rock.
        pipes, wells: The members that the problem has, or None. They are attributes too.
        productivity: A rough inflow of each element for a unit drawdown.
        tangents: The potentials' tangents, if any element lies in unconfined rock.
    """

    #: A usual ln(r_e / r_w). It serves where only a rough well index is needed.
    USUAL_LOGARITHM = 5

    def __init__(
        self,
        exchange: Exchanging,
        pipes: "Pipes | None",
        wells: Wells | None,
        productivity: np.ndarray,
        tangents: "Tangents | None" = None,
    ) -> None:
        self.pipes = pipes
        self.wells = wells
        self.switches = None
        if wells is not None and wells.controls.has_limit.any():
            self.switches = WellSwitches(wells)
        self._productivity = productivity
        members: list[Member] = [each for each in (pipes, wells) if each is not None]
        self._joined = Joined(exchange, members, tangents)
        self._shift = 0.0
        self.size = self._joined.law.size
        self.store: CoupledStore | None = self._joined.store

    def datum_links(self) -> tuple[np.ndarray, np.ndarray]:
        """Join the rock around each element to that of its piece, through a rough well index."""
        of_pieces = [member.piece_datum[member.element_piece] for member in self._joined.members]
        return np.column_stack(
            [self._joined.exchange.datum, np.concatenate(of_pieces)]
        ), self._productivity

    def held_datums(self) -> np.ndarray:
        """Return the datums of the rock around pieces that have a given pressure, or store."""
        is_held = [member.piece_held[member.element_piece] for member in self._joined.members]
        return self._joined.exchange.datum[np.concatenate(is_held)]

    def check_datums(self, is_sealed: np.ndarray) -> None:
        """Refuse a well's limit in rock whose pressure is arbitrary."""
        if self.wells is not None:
            self.wells.check_datums(is_sealed)

    def set_shift(self, shift: float) -> None:
        """Give the members' laws the resistances of an implicit stage."""
        self._shift = shift
        self._joined.exchange.short_range.set_shift(shift)
        resistance = self._joined.exchange.short_range.resistance
        if self._joined.tangents is not None:
            resistance = resistance / self._joined.tangents.wall_slopes
        for member in self._joined.members:
            member.set_resistance(resistance[member.rows], shift)

    def start_iteration(self, pressure: np.ndarray | None, is_retry: bool) -> None:
        """Take the first tangents of the potentials, if any element lies in unconfined rock."""
        if self._joined.tangents is not None:
            self._joined.tangents.start(pressure, is_retry)
            self.set_shift(self._shift)

    def follow_iterate(self, flow: Any) -> list[Estimate]:
        """Measure the error of those tangents, and take them again at a flow."""
        if self._joined.tangents is None:
            return []
        estimate = self._joined.tangents.follow(flow.inflow, flow.walls())
        self.set_shift(self._shift)
        return [estimate]

    def loads(self, clock: Clock, terms: list[Load]) -> JoinedLoads:
        """Evaluate the conditions of all members."""
        parts = [member.loads(clock) for member in self._joined.members]
        return JoinedLoads(self._joined, parts, self._joined.exchange.outside_pressures(terms))

    def warnings(self) -> list[Doubt]:
        """Return what was merged in the input, or is doubtful in it."""
        return [Doubt.parsed(text) for member in self._joined.members for text in member.warnings]

    def doubts(
        self, result: Interpolant, summary: Mapping[str, Any], timing: Timing | None
    ) -> list[Doubt]:
        """Return the `warnings`, and name the wells that have not kept to their rates."""
        return self.warnings() + ([] if self.wells is None else self.wells.doubts())
