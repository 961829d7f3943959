"""Switch wells between their rates and their limits of pressure.

A pumped well with a limit is in one of three states. It pumps its whole rate. Or its rate is cut
back, so as to hold the limit. Or the pump stands still, because even no rate does not keep the
pressure within the limit. In each state the well is linear. The state holds while its *margin* is
not negative, and the solver or the stepper asks for a switch where it is.

A state is a number: 0 for the rate, 1 for the limit and 2 for a pump that stands still. The sign is
positive for a producer at its lowest pressure, and negative for an injector at its highest.
"""

from typing import NamedTuple

import numpy as np

from dualporosity.pipes.well_values import WellValues

AT_RATE, AT_LIMIT, STOPPED = 0, 1, 2
#: The states by the names that the results give them.
NAMES = {0: "rate", 1: "lowest", -1: "highest", 2: "stopped", -2: "stopped"}
#: A bore that stores water is clearly past its limit if its margin is below this.
_CLEARLY = -1e-3


class Running(NamedTuple):
    """How all wells run at one time. Each array has an entry for each well.

    Attributes:
        rate, pressure: The pump's rate, and the pressure in the bore.
        wanted, lowest, highest: The given rate, and the limits.
    """

    rate: np.ndarray
    pressure: np.ndarray
    wanted: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray


class Controls:
    """The states of m wells, and their switches so far. They are the same on all ranks.

    Args:
        wells: The wells' values.
        stores: Marks the wells whose bore stores water, so that its pressure cannot jump.
        productivity: A rough rate per unit drawdown for each well, which scales its margin.
        may_dry: Marks the wells in unconfined rock, whose bottom is a limit too.
        is_transient: Whether the flow is in time.

    Attributes:
        states: The state of each well. A switch replaces the array, and never changes it.
        switches: A row for each switch in time: the time, the well and its new state.
    """

    def __init__(
        self,
        wells: WellValues,
        stores: np.ndarray,
        productivity: np.ndarray,
        may_dry: np.ndarray,
        is_transient: bool,
    ) -> None:
        self._has_lowest = wells.has_lowest | may_dry
        # There may be no steady flow at the whole rate of such a well, but at its limit there is.
        self._first_states = np.where(may_dry & (not is_transient), AT_LIMIT, AT_RATE)
        self._has_highest = wells.has_highest
        self.has_limit = self._has_lowest | wells.has_highest
        self._stores = stores
        self._limit_may_jump = stores & wells.has_stepped_limit
        self._productivity = productivity
        self.reset()

    def reset(self) -> None:
        """Put all wells in their first states, and forget their switches."""
        count = len(self._stores)
        self.states = self._first_states.copy()
        self.switches = np.empty((0, 3))
        #: The pressure at which each well at a limit has taken hold.
        self._held_at = np.zeros(count)
        #: The largest rate that each well has been given, which scales its margin.
        self._scale = np.full(count, 1e-300)

    def resume(self, states: np.ndarray, pressures: np.ndarray, switches: np.ndarray) -> None:
        """Take the states of an earlier result, where the wells still have their limits."""
        self.states = np.where(np.where(states > 0, self._has_lowest, self._has_highest), states, 0)
        self._held_at = pressures
        self.switches = switches

    def start(self, time: float) -> None:
        """Forget the switches so far. A well that is not at its rate has left it at this time."""
        self.switches = np.empty((0, 3))
        for well in np.flatnonzero(self.states).tolist():
            self._log(time, well)

    def note(self, wanted: np.ndarray) -> None:
        """Note some given rates."""
        self._scale = np.maximum(self._scale, abs(wanted))

    def margins(self, running: Running, states: np.ndarray) -> np.ndarray:
        """Return how far each well is from leaving its state, as a share of its largest rate."""
        side, limit = self._limits(running, states)
        room = side * (running.pressure - limit) * self._productivity
        wanted, rate = side * running.wanted, side * running.rate
        at_limit = np.minimum(wanted - rate, rate)
        jump = abs(limit - self._held_at) * self._productivity * self._limit_may_jump
        at_limit = np.where(jump > 1e-9 * self._scale, -np.maximum(jump, self._scale), at_limit)
        choices = [np.maximum(room, -wanted), at_limit, np.minimum(-room, wanted)]
        margins = np.choose(np.abs(states), choices)
        shares = np.clip(margins, -1e3 * self._scale, self._scale) / self._scale
        return np.where(np.where(side > 0, self._has_lowest, self._has_highest), shares, 1.0)

    def _limits(self, running: Running, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return 1 for each producer and -1 for each injector, and the limit that applies."""
        side = np.where(np.where(states == AT_RATE, running.wanted, states) < 0, -1, 1)
        return side, np.where(side > 0, running.lowest, running.highest)

    def switch(self, running: Running, chosen: np.ndarray, time: float | None) -> None:
        """Move the `chosen` wells on, which have used up their margins. Steady flow has no time."""
        states: np.ndarray = self.states
        side, limit = self._limits(running, states)
        is_past = self._stores & (self.margins(running, states) < _CLEARLY)
        is_wanted = side * running.wanted > 1e-9 * self._scale
        is_dry = side * running.rate < side * (running.wanted - running.rate)
        has_jumped = self._limit_may_jump & (
            abs(limit - self._held_at) * self._productivity > 1e-9 * self._scale
        )
        from_rate = np.where(is_past, STOPPED, AT_LIMIT)
        from_limit = np.where(is_dry & is_wanted & ~has_jumped, STOPPED, AT_RATE)
        from_stopped = np.where(is_wanted & ~is_past, AT_LIMIT, AT_RATE)
        following = side * np.choose(np.abs(states), [from_rate, from_limit, from_stopped])
        self.states = np.where(chosen, following, states)
        self._held_at = np.where(chosen, limit, self._held_at)
        if time is not None:
            for well in np.flatnonzero(chosen).tolist():
                self._log(time, well)

    def _log(self, time: float, well: int) -> None:
        """Note a well's new state. Of several switches at one time, only their outcome is kept."""
        times, wells, _ = self.switches.T
        kept = self.switches[(times != time) | (wells != well)]
        earlier = kept[kept[:, 1] == well, 2]
        if self.states[well] != (earlier[-1] if len(earlier) else AT_RATE):
            kept = np.vstack([kept, [time, well, self.states[well]]])
        self.switches = kept
