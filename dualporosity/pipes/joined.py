"""The members of the coupling together: their `CoupledLoads`, `CoupledFlow` and `Switches`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from dualporosity.assembly.coupling import CoupledStage, Inflows, Numbers, Withdrawal
from dualporosity.assembly.network import NetworkFlow
from dualporosity.discretisation.stores import CoupledStore
from dualporosity.pipes.flow import PipeFlow
from dualporosity.pipes.laws import JoinedLaws
from dualporosity.pipes.members import (
    Exchanging,
    Lines,
    Member,
    MemberFlow,
    MemberLoads,
    Past,
    WallPressures,
)
from dualporosity.pipes.wells import WellFlow, Wells

if TYPE_CHECKING:
    from dualporosity.pipes.unconfined import Tangents


class Joined:
    """The exchange with its members, their joint law and, in time, their joint store.

    If any element lies in unconfined rock, there are `tangents`.
    """

    def __init__(
        self, exchange: Exchanging, members: Sequence[Member], tangents: "Tangents | None"
    ) -> None:
        self.tangents = tangents
        self.exchange = exchange
        self.members = members
        self.law = JoinedLaws(
            [each.law if tangents is None else tangents.gained(each) for each in members]
        )
        self._cuts = np.cumsum([len(member.capacities) for member in members])
        self.store = None
        capacities = [member.capacities for member in members] + [exchange.short_range.capacities]
        if exchange.transient and any(map(len, capacities)):
            self.store = CoupledStore(np.concatenate(capacities), pressure_count=self._cuts[-1])

    def pasts(self, stage: CoupledStage | None) -> list[Past]:
        """Return each member's part of a stage."""
        if stage is None:
            return [Past(0.0, np.zeros(len(member.capacities)), 0.0) for member in self.members]
        parts = np.split(stage.history, self._cuts)[:-1]
        return [Past(stage.shift, part, stage.reference_pressure, stage.slack) for part in parts]

    def filters(self, stage: CoupledStage) -> np.ndarray:
        """Return the history of the near field."""
        return stage.history[self._cuts[-1] :]


@dataclass(frozen=True)
class JoinedLoads:
    """The `CoupledLoads` of pipes and wells.

    Attributes:
        parts: The loads of each member.
        outside: The `Exchange.outside_pressures`.
        laminar: Whether solves take all flow in and around the pipes and wells as laminar.
        stage: The implicit stage that is being solved, if the coupling has a store.
    """

    joined: Joined
    parts: Sequence[MemberLoads]
    outside: np.ndarray
    laminar: bool = False
    stage: CoupledStage | None = None

    @property
    def values(self) -> np.ndarray:
        """The given values of all members."""
        return np.concatenate([part.values for part in self.parts])

    def linear(self) -> "JoinedLoads":
        """Return the same conditions for laminar flow."""
        return replace(self, laminar=True)

    def in_stage(self, stage: CoupledStage) -> "JoinedLoads":
        """Return the same conditions for an implicit stage."""
        return replace(self, stage=stage)

    def inflows(self) -> Inflows:
        """Return the given rates that must end up in the rock."""
        rates, datums = zip(*(part.inflows() for part in self.parts), strict=True)
        return np.concatenate(rates), np.concatenate(datums)

    def guess_datums(self, guesses: np.ndarray) -> None:
        """Take a piece's given pressure as a guess for the rock around it."""
        for member, part in zip(self.joined.members, self.parts, strict=True):
            np.fmax.at(guesses, member.datum, part.given_pressures()[member.element_piece])

    def impose(self, datums: np.ndarray) -> None:
        """Give each member's law its conditions."""
        joined, stage = self.joined, self.stage
        rises = joined.exchange.known_rises(datums, self.outside)
        drops = np.zeros(len(rises))
        if stage is not None:
            drops += joined.exchange.short_range.remaining_drops(stage.shift, joined.filters(stage))
        if joined.tangents is None:
            rises = rises - drops
        else:
            rises = joined.tangents.rises(datums[joined.exchange.datum], rises, drops)
        for member, part, past in zip(joined.members, self.parts, joined.pasts(stage), strict=True):
            part.impose(datums, rises[member.rows], past, self.laminar)

    def flow(self, unknowns: np.ndarray, datums: np.ndarray) -> "JoinedFlow":
        """Read the members' states, and advance the near field."""
        joined, stage = self.joined, self.stage
        states = zip(self.parts, joined.law.split(unknowns), strict=True)
        flow = JoinedFlow(
            joined, [part.flow(own, datums) for part, (_, own) in states], np.empty(0)
        )
        if stage is not None:
            near_field = joined.exchange.short_range
            flow.filters = near_field.advanced(stage.shift, flow.inflow, joined.filters(stage))
        return flow

    def at_start(self, pressure: np.ndarray, earlier: Mapping[str, np.ndarray]) -> "JoinedFlow":
        """Return a state with no flow, whose stores continue those of any earlier result."""
        joined, lines = self.joined, dict(earlier)
        around = joined.exchange.mean_pressures(pressure)
        pairs = zip(joined.members, self.parts, strict=True)
        parts = [part.at_rest(around[member.rows], lines) for member, part in pairs]
        return JoinedFlow(joined, parts, joined.exchange.short_range.carried_over(lines))

    def resumed(self, pressure: np.ndarray, earlier: Mapping[str, np.ndarray]) -> "JoinedFlow":
        """Return the same within a run, where a well has no initial pressure any more."""
        flow = self.at_start(pressure, earlier)
        for part in flow.parts:
            if isinstance(part, WellFlow):
                known = part.wells.earlier_pressures(dict(earlier))
                part.pressure = np.where(np.isnan(known), part.pressure, known)
        return flow


@dataclass
class JoinedFlow:
    """The `CoupledFlow` of pipes and wells.

    Attributes:
        parts: The flow in each member.
        filters: In time, the stored values of the near field.
    """

    joined: Joined
    parts: Sequence[MemberFlow]
    filters: np.ndarray

    @property
    def inflow(self) -> np.ndarray:
        """The rate from the rock into each element, in m³/s."""
        return np.concatenate([part.inflow for part in self.parts])

    def walls(self) -> WallPressures:
        """Return the pressure at the wall of each element."""
        parts = (part.walls() for part in self.parts)
        return WallPressures(*map(np.concatenate, zip(*parts, strict=True)))

    def withdrawal(self) -> Withdrawal:
        """Return what all elements take from the rock."""
        return self.joined.exchange.withdrawal(self.inflow)

    def stored(self, reference_pressure: float) -> np.ndarray:
        """Return the values of the store."""
        pressures = [part.stored_pressures() - reference_pressure for part in self.parts]
        return np.concatenate([*pressures, self.filters.ravel()])

    def rates(self) -> Numbers:
        """Return the members' rates. No two of them add to the same total."""
        return {key: rate for part in self.parts for key, rate in part.rates().items()}

    def pressures(self) -> Numbers:
        """Return the members' pressures."""
        return {key: value for part in self.parts for key, value in part.pressures().items()}

    def complete_summary(self, summary: dict[str, Any], weight: float | None) -> None:
        """Let each member add the results that are not linear in its state."""
        for part in self.parts:
            part.complete_summary(summary, weight)

    def lines(self) -> Lines:
        """Return the arrays of the members and of the near field."""
        lines = self.joined.exchange.short_range.lines(self.inflow, self.filters)
        for part in self.parts:
            lines |= part.lines()
        if self.joined.tangents is not None:
            lines["thickness"] = np.array([self.joined.tangents.thickness])
        return lines

    def network_flow(self) -> NetworkFlow:
        """Return the rates into the elements, along the pipes, and out of the model."""
        pipes = [part for part in self.parts if isinstance(part, PipeFlow)]
        pumped = [part.rate for part in self.parts if isinstance(part, WellFlow)]
        outflow = np.concatenate([*(part.outflow for part in pipes), *pumped])
        return NetworkFlow(self.inflow, pipes[0].rate if pipes else np.empty(0), outflow)

    def rock_resistance(self) -> np.ndarray:
        """Return the fractures' mean κ⁻¹ in each owned cell."""
        return self.joined.exchange.rock_resistance

    def follow_datums(self, rises: np.ndarray) -> None:
        """Raise the members' pressures with the rock's datums, where none of them is given."""
        for part in self.parts:
            part.follow_datums(rises)

    def combined(
        self, flows: Sequence["JoinedFlow"], mix: Callable[[np.ndarray], np.ndarray]
    ) -> "JoinedFlow":
        """Return a weighted mean of flows of the same members."""
        by_member = zip(*(flow.parts for flow in flows), strict=True)
        parts = [alike[0].combined(alike, mix) for alike in by_member]
        return JoinedFlow(self.joined, parts, mix(np.array([flow.filters for flow in flows])))

    def nonlinearity(self) -> float:
        """Return the share by which the laminar laws miss the true losses at this flow."""
        return max(part.nonlinearity() for part in self.parts)


class WellSwitches:
    """The `Switches` of wells that have limits."""

    def __init__(self, wells: Wells) -> None:
        self._wells = wells
        self._controls = wells.controls

    def state(self) -> tuple[int, ...]:
        """Return the states of all wells."""
        return tuple(self._controls.states.tolist())

    def margins(self, flow: Any) -> np.ndarray:
        """Return the margin of each well."""
        wells: WellFlow = flow.parts[-1]
        return self._controls.margins(wells.running(), wells.states)

    def switch(self, flow: Any, chosen: np.ndarray, time: float | None) -> None:
        """Switch the chosen wells."""
        self._controls.switch(flow.parts[-1].running(), chosen, time)

    def reset(self) -> None:
        """Put all wells in their first states."""
        self._controls.reset()

    def start(self, lines: Mapping[str, np.ndarray], time: float) -> None:
        """Take the states of an earlier result, as if the wells had switched to them at a time."""
        self.resume(lines)
        self._controls.start(time)

    def resume(self, lines: Mapping[str, np.ndarray]) -> None:
        """Take the states and the past switches of an earlier result."""
        self._wells.resume(dict(lines))
