"""The flow in a network of pipes, for given pressures in the rock. Every rank solves it all.

An edge from a to b has p_a - p_b = F(Q). An element takes in q = (P - p) / R at its node. Newton's
method keeps the rates as unknowns, as Todini's does, so each of its steps conserves mass.
"""

from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from scipy.sparse import coo_array

from dualporosity.physics.friction import Friction
from dualporosity.pipes.laplacian import Laplacian

#: The rounds of a linear solve that start again from the pressures.
_ROUNDS = 2
#: The steps of the start, in which the rock's pressure stands still, and the error that ends it.
_START_STEPS, _STARTED = 30, 1e-2


class Flow(NamedTuple):
    """Views of a state. The `drop` along each edge keeps digits that the pressures cannot."""

    inflow: np.ndarray
    rate: np.ndarray
    drop: np.ndarray
    pressure: np.ndarray


class Hydraulics:
    """A `Drain`, whose elements have the last nodes. Pressures are relative to each piece's datum.

    Args:
        nodes: The number of nodes.
        fixed: The nodes whose pressure is given.
    """

    def __init__(
        self,
        edges: np.ndarray,
        nodes: int,
        fixed: np.ndarray,
        resistance: np.ndarray,
        friction: Friction,
        comm: MPI.Comm,
    ) -> None:
        self._fixed, self._friction, self.resistance = fixed, friction, resistance
        count = len(edges)
        self._cuts = np.cumsum([len(resistance), count, count])
        self.size = self._cuts[-1] + nodes
        self._taps = slice(nodes - len(resistance), None)
        entries = np.tile([1.0, -1.0], count), (np.arange(count).repeat(2), edges.ravel())
        self.incidence = coo_array(entries, (count, nodes)).tocsr()
        self._divergence = self.incidence.T.tocsr()
        self._laplacian = Laplacian(edges, ~np.isin(np.arange(nodes), fixed), comm)
        self._rates: np.ndarray | None = None

    def split(self, state: np.ndarray) -> Flow:
        """View a state."""
        return Flow(*np.split(state, self._cuts))

    def impose(self, pressures: np.ndarray, outflows: np.ndarray, rises: np.ndarray) -> None:
        """Set the fixed nodes' pressures, what leaves each node, and each element's rock datum."""
        self._pressures, self._outflows, self._rises = pressures, outflows, rises

    def start(self, added: np.ndarray, pressures: np.ndarray) -> None:
        """Add to the resistances. Linearise about the last flow, or else the network's own."""
        self._resistance = self.resistance + added
        if self._rates is not None:
            self._about(self._rates)
            return
        self._about(np.zeros(self.incidence.shape[0]))
        state = new = self.solved(pressures)
        for _ in range(_START_STEPS):
            if self.error(new) < _STARTED:
                break
            self.linearise(state)
            new = self.solved(pressures)
            state = state + self.step_length(state, new) * (new - state)
        self.linearise(state)

    def linearise(self, state: np.ndarray) -> None:
        """Take the tangent of the friction at a state."""
        self._about(self.split(state).rate.copy())

    def _about(self, rates: np.ndarray) -> None:
        drops, self._slopes = self._friction(rates)
        self._intercepts = drops - self._slopes * rates
        leaks = np.zeros(self.incidence.shape[1])
        leaks[self._taps] = 1 / self._resistance
        self._laplacian.factorise(1 / self._slopes, leaks)
        self._rates = rates

    def solved(self, pressures: np.ndarray, given: bool = True) -> np.ndarray:
        """Solve the linearised network. Unless `given`, only the rock's pressures drive it.

        The drop along a wide pipe may lie below the round-off of its pressures. So the rates are
        summed from corrections, and each round of those gains as many digits again.
        """
        state = np.zeros(self.size)
        inflow, rate, drop, pressure = self.split(state)
        if given:
            pressure[self._fixed], pressures = self._pressures, pressures + self._rises
            drop[:] = self._intercepts
        for _ in range(_ROUNDS if given else _ROUNDS - 1):
            rate[:] = (self.incidence @ pressure - drop) / self._slopes
            inflow[:] = (pressures - pressure[self._taps]) / self._resistance
            pressure += self._balance(inflow, rate, given)
        self._balance(inflow, rate, given)
        drop += self._slopes * rate
        return state

    def _balance(self, inflow: np.ndarray, rate: np.ndarray, given: bool) -> np.ndarray:
        """Correct the flows in place, so that each node balances. Return the rise in pressure."""
        gains = -(self._divergence @ rate)
        if given:
            gains -= self._outflows
        gains[self._taps] += inflow
        rises = self._laplacian.solve(gains)
        rate += self.incidence @ rises / self._slopes
        inflow -= rises[self._taps] / self._resistance
        return rises

    def inflows(self, state: np.ndarray) -> np.ndarray:
        """Return what the elements take from the rock."""
        return self.split(state).inflow

    def error(self, state: np.ndarray) -> float:
        """Return how far the friction is from its tangent, beside the largest drop and rate."""
        _, rate, drop, _ = self.split(state)
        true, slopes = self._friction(rate)
        pairs = (true - drop, true), ((true - drop) / slopes, rate)
        return max(abs(gap).max() / (abs(size).max() + 1e-300) for gap, size in pairs)

    def step_length(self, old: np.ndarray, new: np.ndarray) -> float:
        """Find the least dissipation on the line from the tangent's state to the new one."""
        from scipy.optimize import brentq  # which a problem with no pipes need not load

        start, step = self.split(old), self.split(new - old)
        drops, slopes = self._friction(start.rate)
        # Along an exact Newton step, the dissipation first falls at the rate of its curvature. The
        # rock is solved only roughly, and that must not make it seem less than the pipes' own.
        curvature = max(
            (start.drop - drops) @ step.rate,
            slopes @ step.rate**2 + self.resistance @ step.inflow**2,
        )

        def slope(share: float) -> float:
            change = share * step.rate
            beyond_tangent = self._friction(start.rate + change)[0] - drops - slopes * change
            return curvature * (share - 1) + beyond_tangent @ step.rate

        whole = slope(1)
        if not abs(whole) > 0.02 * curvature:
            return 1.0
        if whole < 0 and slope(2) <= 0:
            return 2.0
        return brentq(slope, *((0, 1) if whole > 0 else (1, 2)), xtol=1e-12, rtol=1e-3, disp=False)
