"""A problem's wells in its mesh: their conditions, their flow and its results."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dualporosity.assembly.coupling import Inflows, Numbers
from dualporosity.discretisation.site import Clock
from dualporosity.errors import InputError
from dualporosity.physics import well_keys as keys
from dualporosity.pipes import controls
from dualporosity.pipes.bores import Bores, Conditions
from dualporosity.pipes.controls import AT_LIMIT, AT_RATE, Controls, Running
from dualporosity.pipes.members import Lines, Past, WallPressures
from dualporosity.pipes.well_values import WellValues
from dualporosity.results.doubts import Doubt

#: A warning names this many wells at most.
_MOST_NAMED = 8


class Intake(NamedTuple):
    """The elements through which wells take their water. Each array has an entry for each.

    Attributes:
        rows: Their place among the elements of all members.
        owner, datum: The well of each, and the pressure datum of its rock.
        resistance, inertial_resistance: R and C, as in `Bores`.
        productivity: A rough inflow for a unit drawdown.
        needs_grounding: Marks those whose rock may have nothing else that holds its pressure.
        dry_pressures: In unconfined rock, the pressure at which each runs dry, or else -inf.
    """

    rows: slice
    owner: np.ndarray
    datum: np.ndarray
    resistance: np.ndarray
    inertial_resistance: np.ndarray
    productivity: np.ndarray
    needs_grounding: np.ndarray
    dry_pressures: np.ndarray | float = -np.inf


class Wells:
    """The `Member` for all m wells, which is whole on every rank. Each well is one piece.

    Attributes:
        values: What the user gave.
        capacities: The storage of each bore, in m³/Pa, where it has an effect.
        controls: Which wells are at their limits.
    """

    def __init__(
        self, values: WellValues, intake: Intake, is_transient: bool, warnings: list[str]
    ) -> None:
        self.values = values
        self.rows = intake.rows
        self.element_piece = intake.owner
        self.datum = intake.datum
        self.piece_datum = np.zeros(len(values.names), int)
        self.piece_datum[self.element_piece] = self.datum
        self.law = Bores(intake.owner, intake.resistance, intake.inertial_resistance, values.loss)
        self._productivity = intake.productivity
        self._needs_grounding = intake.needs_grounding
        self.capacities = values.capacity * ~values.is_held * is_transient
        stores = self.capacities > 0
        self.piece_held = values.is_held | stores
        #: The pressure at which each pumped well runs dry, or -inf.
        self._floors = np.full(len(values.names), -np.inf)
        self._floors[intake.owner] = intake.dry_pressures
        self._floors[values.is_held] = -np.inf
        #: Marks the wells whose lowest pressure was last their floor, and not the user's limit.
        self._is_floored = np.isfinite(self._floors)
        productivity = self.law.totals(self._productivity)
        self.controls = Controls(values, stores, productivity, self._is_floored, is_transient)
        self.has_crossflow = np.bincount(self.element_piece) > 1
        self.warnings = warnings
        if is_transient and (idle := values.is_held & (values.capacity > 0)).any():
            self.warnings.append(
                f"the storage of {self._named(idle)} has no effect: the pressure there is given"
            )

    def _named(self, chosen: np.ndarray) -> str:
        """Name some wells, for a message."""
        names = [f"wells.{self.values.names[well]}" for well in np.flatnonzero(chosen)]
        more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
        return ", ".join(names[:_MOST_NAMED]) + more

    def check_datums(self, is_sealed: np.ndarray) -> None:
        """Refuse a limit in rock whose pressure is arbitrary. `is_sealed` marks such datums."""
        has_limit = self.values.has_lowest | self.values.has_highest
        if (chosen := has_limit & is_sealed[self.piece_datum]).any():
            raise InputError(
                f"{self._named(chosen)}: a limit needs rock whose pressure something fixes, such "
                "as a boundary. Set a pressure, or give the well a pressure in place of its rate"
            )

    def set_resistance(self, resistance: np.ndarray, shift: float) -> None:
        """Give the law the elements' resistances for a stage."""
        self.law.resistance = resistance
        is_held = self.values.is_held | (abs(self.controls.states) == AT_LIMIT)
        self.law.ground(is_held, shift * self.capacities, self._needs_grounding)

    def loads(self, clock: Clock) -> "WellLoads":
        """Evaluate the wells' conditions."""
        conditions = self.values.conditions(clock)
        self.controls.note(conditions[0])
        given_lowest = np.where(self.values.has_lowest, conditions[2], -np.inf)
        self._is_floored = self._floors > given_lowest
        conditions[2, self._is_floored] = self._floors[self._is_floored]
        return WellLoads(self, conditions)

    def control_name(self, well: int, state: int) -> str:
        """Name a well's state for the results."""
        return "dry" if state > 0 and self._is_floored[well] else controls.NAMES[state]

    def earlier_pressures(self, lines: Lines) -> np.ndarray:
        """Return each bore's pressure in an earlier result, or NaN if that has no such well."""
        return np.append(lines.get("well_pressure", []), np.nan)[self._earlier_rows(lines)]

    def _earlier_rows(self, lines: Lines) -> np.ndarray:
        """Return the row in an earlier result of the well in each well's place, or else -1."""
        places = lines.get("well_places", np.empty((0, 4))).tolist()
        rows = {tuple(place): row for row, place in enumerate(places)}
        return np.array([rows.get(tuple(place), -1) for place in self.values.places.tolist()])

    def resume(self, lines: Lines) -> None:
        """Take the states and the switches of the wells that an earlier result has too."""
        rows = self._earlier_rows(lines)
        states = np.append(lines.get("well_states", []), AT_RATE).astype(int)[rows]
        wells = {row: well for well, row in enumerate(rows.tolist())}
        earlier = lines.get("well_switches", np.empty((0, 3))).tolist()
        switches = [[time, wells[row], state] for time, row, state in earlier if row in wells]
        pressures = np.nan_to_num(self.earlier_pressures(lines))
        self.controls.resume(states, pressures, np.reshape(switches, (-1, 3)))

    def mean_pressures(self, around: np.ndarray) -> np.ndarray:
        """Return the pressure of each shut well in rock that has some pressures at the elements."""
        totals = self.law.totals
        return totals(self._productivity * around) / totals(self._productivity)

    def doubts(self) -> list[Doubt]:
        """Warn of each well that has not kept to its rate."""
        states, switches = self.controls.states, self.controls.switches
        firsts = {well: (None, states[well]) for well in np.flatnonzero(states).tolist()}
        firsts |= {int(well): (time, state) for time, well, state in switches[::-1].tolist()}
        doubts = []
        for well, (time, state) in sorted(firsts.items())[:_MOST_NAMED]:
            key = self.values.key_name(well, keys.LOWEST if state > 0 else keys.HIGHEST)
            when = "" if time is None else f", first at t = {time:.6g} s"
            detail = f"its rate is cut back{when}. The results give each well's control"
            is_dry = self.control_name(well, state) == "dry"
            event = "has run dry" if is_dry else f"has reached its {key}"
            doubts.append(Doubt(f"wells.{self.values.names[well]} {event}", detail))
        if len(firsts) > _MOST_NAMED:
            doubts.append(Doubt("more wells have reached their limits", "the results list them"))
        return doubts


@dataclass(frozen=True)
class WellLoads:
    """The `MemberLoads` of wells.

    Attributes:
        conditions: The rows of `WellValues.conditions`.
    """

    wells: Wells
    conditions: np.ndarray

    @property
    def states(self) -> np.ndarray:
        """The wells' present states, as in `Controls`."""
        return self.wells.controls.states

    @property
    def values(self) -> np.ndarray:
        """The conditions that are given."""
        return self.conditions[self.wells.values.has_conditions]

    def given_pressures(self) -> np.ndarray:
        """Return the pressure that each well is held at, or NaN."""
        _, pressure, lowest, highest = self.conditions
        held = [self.wells.values.is_held, self.states == AT_LIMIT, self.states == -AT_LIMIT]
        return np.select(held, [pressure, lowest, highest], np.nan)

    def _rates(self) -> np.ndarray:
        """Return the rate of each pump that keeps to its given one, and zero for the others."""
        return np.where(self.states == AT_RATE, self.conditions[0], 0)

    def inflows(self) -> Inflows:
        """Return the given rates."""
        return -self._rates(), self.wells.piece_datum

    def impose(self, datums: np.ndarray, rises: np.ndarray, past: Past, laminar: bool) -> None:
        """Give the law its conditions. A well's unknowns are relative to the datum of its rock."""
        wells, pressures = self.wells, self.given_pressures()
        own_datums = datums[wells.piece_datum]
        is_held = ~np.isnan(pressures)
        conditions = Conditions(
            is_held,
            values=np.where(is_held, pressures - own_datums, self._rates()),
            uptakes=past.shift * wells.capacities,
            history=past.pressures + (past.reference_pressure - own_datums),
            rises=rises + (datums[wells.datum] - own_datums[wells.element_piece]),
        )
        wells.law.impose(conditions, laminar)

    def flow(self, unknowns: np.ndarray, datums: np.ndarray) -> "WellFlow":
        """Read the wells' state, and add the datums to their pressures."""
        wells, given = self.wells, self.given_pressures()
        state = wells.law.split(unknowns.copy())
        pressure = np.where(np.isnan(given), state.pressure + datums[wells.piece_datum], given)
        inflow = wells.law.inflows(state.flows)
        return WellFlow(wells, self.states, inflow, state.rate, pressure, self.conditions)

    def at_rest(self, around: np.ndarray, earlier: Lines) -> "WellFlow":
        """Give each bore its given or its initial pressure, or else its earlier or the rock's."""
        wells = self.wells
        pressure = wells.mean_pressures(around)
        for known in wells.earlier_pressures(earlier), wells.values.initial, self.given_pressures():
            pressure = np.where(np.isnan(known), pressure, known)
        inflow, rate = np.zeros(len(around)), np.zeros(len(pressure))
        return WellFlow(wells, self.states, inflow, rate, pressure, self.conditions)


@dataclass
class WellFlow:
    """The `MemberFlow` of wells.

    Attributes:
        states, conditions: As in `WellLoads`.
        inflow: The rate from the rock into each element, in m³/s.
        rate: The rate of each pump, outwards.
        pressure: The pressure in each bore, in Pa.
    """

    wells: Wells
    states: np.ndarray
    inflow: np.ndarray
    rate: np.ndarray
    pressure: np.ndarray
    conditions: np.ndarray

    def walls(self) -> WallPressures:
        """Return the pressure in each element's screen, which is outside the well loss."""
        wells = self.wells
        totals = wells.law.totals(self.inflow)
        pressure = self.pressure + wells.values.loss * totals * abs(totals)
        is_held = wells.values.is_held | (abs(self.states) == AT_LIMIT)
        return WallPressures(pressure[wells.element_piece], ~is_held[wells.element_piece])

    def stored_pressures(self) -> np.ndarray:
        """Return the pressures in the bores."""
        return self.pressure

    def rates(self) -> Numbers:
        """Return each pump's rate, and what each bore that stores takes from the rock."""
        wells, names = self.wells, self.wells.values.names
        stores = wells.capacities > 0
        inflows = wells.law.totals(self.inflow)
        rates: Numbers = {
            ("production",): float(self.rate.sum()),
            ("storage_release",): float((self.rate - inflows)[stores].sum()),
        }
        for well, name in enumerate(names):
            rates["wells", name, "rate"] = float(self.rate[well])
            if stores[well]:
                rates["wells", name, "inflow"] = float(inflows[well])
        return rates

    def pressures(self) -> Numbers:
        """Return the pressure in each bore."""
        pairs = zip(self.wells.values.names, self.pressure.tolist(), strict=True)
        return {("wells", name, "pressure"): pressure for name, pressure in pairs}

    def complete_summary(self, summary: dict[str, Any], weight: float | None) -> None:
        """Add each well's head and crossflow, and how a well with a limit is controlled."""
        wells = self.wells
        results = list(summary["wells"].values())
        if weight:
            for well in results:
                well["head"] = well["pressure"] / weight
        if wells.has_crossflow.any():
            totals = wells.law.totals
            crossflows = np.maximum(totals(abs(self.inflow)) - abs(totals(self.inflow)), 0) / 2
            for well in np.flatnonzero(wells.has_crossflow):
                results[well]["crossflow"] = float(crossflows[well])
        for well in np.flatnonzero(wells.controls.has_limit).tolist():
            results[well] |= {
                "control": wells.control_name(well, self.states[well]),
                "switches": [],
            }
        for time, well, state in wells.controls.switches.tolist():
            switch = {"time": time, "control": wells.control_name(int(well), int(state))}
            results[int(well)].setdefault("switches", []).append(switch)

    def lines(self) -> Lines:
        """Return the arrays that are drawn and saved. docs/formats.md lists them."""
        return {
            "well_places": self.wells.values.places,
            "well_pressure": self.pressure,
            "well_states": self.states,
            "well_switches": self.wells.controls.switches,
        }

    def follow_datums(self, rises: np.ndarray) -> None:
        """Raise each bore whose pressure is not given with the datum of the rock around it."""
        is_held = self.wells.values.is_held | (abs(self.states) == AT_LIMIT)
        self.pressure += np.where(is_held, 0, rises[self.wells.piece_datum])

    def combined(
        self, flows: Sequence["WellFlow"], mix: Callable[[np.ndarray], np.ndarray]
    ) -> "WellFlow":
        """Return a weighted mean of flows in the same wells."""
        names = "inflow", "rate", "pressure", "conditions"
        means = (mix(np.array([getattr(flow, name) for flow in flows])) for name in names)
        return WellFlow(self.wells, flows[-1].states, *means)

    def nonlinearity(self) -> float:
        """Return the share that the quadratic losses have in the drops."""
        return self.wells.law.laminar_error(self.inflow)

    def running(self) -> Running:
        """Return what the controls judge."""
        wanted, _, lowest, highest = self.conditions
        return Running(self.rate, self.pressure, wanted, lowest, highest)
