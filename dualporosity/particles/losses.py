"""Account for the water that a cell loses all over its volume, while a particle is in it.

A continuum of the rock loses water to the other one. A particle follows it by chance, after a time
that is exponentially distributed, and the pump of a conduit takes it in the same way. A distributed
sink, such as leakage, only thins a particle's water out. The particle ends once hardly any is left.
"""

from typing import NamedTuple

import numpy as np

from dualporosity.particles.gathering import DISTRIBUTED, Gathered
from dualporosity.particles.swarm import Place, Swarm
from dualporosity.particles.velocity import Velocity

#: A particle ends in a distributed sink once that has left it this share of its water.
_LAST_SHARE = 1e-6


class Deadlines(NamedTuple):
    """The times in s until some particles meet with events, if they stay in their cells.

    Attributes:
        transfer: Until each leaves for the other continuum, or for a pump.
        sink: Until a distributed sink has taken its water.
        limit: Until its travel time reaches its limit.
    """

    transfer: np.ndarray
    sink: np.ndarray
    limit: np.ndarray

    @property
    def first(self) -> np.ndarray:
        """The earliest of the three."""
        return np.minimum(np.minimum(self.transfer, self.sink), self.limit)


class Losses:
    """The shares of the water that each (cell, continuum) loses in 1 s, and their effects."""

    def __init__(self, velocity: Velocity, flow: Gathered) -> None:
        cells, sign = flow.cells, velocity.sign
        to_sinks = np.maximum(-sign * cells["gains"], 0)
        sink_ends = np.array([flow.ends.number(name) for name in DISTRIBUTED])
        self._greatest_sinks = sink_ends[to_sinks.argmax(axis=2)]
        self._sink_rates = to_sinks.sum(axis=2) / velocity.pore_volumes
        self._transfer_rates = np.maximum(-sign * cells["transfer"], 0) / velocity.pore_volumes
        self._transfer_rates[cells["flows"].sum(axis=1) < 2] = 0
        self._is_conduit = cells["is_conduit"]
        self._transfer_rates[self._is_conduit] = self._sink_rates[self._is_conduit]

    def deadlines(self, swarm: Swarm, rows: np.ndarray, limits: np.ndarray) -> Deadlines:
        """Return the deadlines of some particles in cells, given `limits` on their travel times."""
        where = swarm.index[rows], swarm.continuum[rows]
        until_sunk = -np.log(_LAST_SHARE) - swarm.sink_exposure[rows]
        return Deadlines(
            transfer=time_for(swarm.until_transfer[rows], self._transfer_rates[where]),
            sink=time_for(until_sunk, self._sink_rates[where]),
            limit=limits - swarm.time[rows],
        )

    def spend(
        self,
        swarm: Swarm,
        rows: np.ndarray,
        limits: np.ndarray,
        durations: np.ndarray,
        is_leaving: np.ndarray,
    ) -> None:
        """Let particles spend some time in their cells, and apply the events that fall due.

        `is_leaving` marks those that leave their cells after that time, and so escape the events.
        """
        deadlines = self.deadlines(swarm, rows, limits)
        where = swarm.index[rows], swarm.continuum[rows]
        swarm.time[rows] = np.where(
            durations >= deadlines.limit, limits, swarm.time[rows] + durations
        )
        swarm.until_transfer[rows] -= self._transfer_rates[where] * durations
        swarm.sink_exposure[rows] += self._sink_rates[where] * durations

        is_due = (durations >= deadlines.transfer) & ~is_leaving
        is_pumped = is_due & self._is_conduit[where[0]]
        transferred = rows[is_due & ~is_pumped]
        swarm.continuum[transferred] = 1 - swarm.continuum[transferred]
        swarm.until_transfer[transferred] = -np.log(swarm.draw(transferred))
        swarm.step[transferred] = np.inf
        is_gone = is_pumped | ((durations >= deadlines.sink) & ~is_leaving)
        swarm.put(rows[is_gone], Place.END, self._greatest_sinks[where][is_gone])


def time_for(amounts: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Return the time in which each rate uses an amount up. It is infinite for a rate of zero."""
    never = np.full(len(rates), np.inf)
    return np.divide(np.maximum(amounts, 0), rates, out=never, where=rates > 0)
