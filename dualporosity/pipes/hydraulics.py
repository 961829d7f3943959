"""The flow in a network of pipes, for given pressures in the rock. Every rank solves all of it.

An edge from node a to node b carries the rate Q, with p_a - p_b = F(Q) by the law of friction. An
element takes the rate q from rock at the pressure P into its node, with P - p = R q + C q|q|.
Newton's method keeps the rates as unknowns, as the global gradient algorithm of Todini and Pilati
does, so that each of its steps conserves mass.

A drain is a node that is held at its pressure while water leaves there, and is closed otherwise.
Each linearisation chooses between the two, which makes the method a semismooth one.
"""

from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from scipy.sparse import coo_array

from dualporosity.physics.friction import Friction
from dualporosity.pipes.laplacian import Laplacian
from dualporosity.pipes.laws import in_still_rock, relative_error
from dualporosity.solvers.newton import Line

#: The rounds of a linear solve that start again from the pressures.
_ROUNDS = 2
#: A node is held by a leak of this conductance, in m³/(Pa s), beside which no pipe counts.
_HOLDING = 1e40
#: A closed drain keeps this conductance, so that a piece that has no other outlet has a pressure.
_CLOSED = 1e-30


class NetworkState(NamedTuple):
    """Views of the one array that holds the network's unknowns.

    Attributes:
        inflow: The rate q into each element.
        rate: The rate Q along each edge.
        drop: The pressure lost along each edge, which keeps digits that the pressures cannot.
        inertial_drop: The pressure C q|q| that is lost near each element's wall.
        pressure: The pressure at each node.
    """

    inflow: np.ndarray
    rate: np.ndarray
    drop: np.ndarray
    inertial_drop: np.ndarray
    pressure: np.ndarray


class Hydraulics:
    """The law of the pipes, as the facet solver's `SourceLaw`.

    The elements have the last nodes. Pressures are relative to the datum of each connected piece.

    Args:
        edges: The two nodes of each edge.
        nodes: The number of nodes.
        fixed: The nodes whose pressure is given.
        is_drain: Marks those of them that are drains.
        resistance: R for each element, in Pa s/m³.
        inertial_resistance: C for each element, in Pa s²/m⁶.
        friction: The law of the edges.

    Attributes:
        is_open: Whether each drain was open in the last linearisation.
    """

    def __init__(
        self,
        edges: np.ndarray,
        nodes: int,
        fixed: np.ndarray,
        is_drain: np.ndarray,
        resistance: np.ndarray,
        inertial_resistance: np.ndarray,
        friction: Friction,
        comm: MPI.Comm,
    ) -> None:
        self.resistance = self._linear_resistance = resistance
        self.grounding = np.ones(len(resistance))
        self._inertial_resistance = inertial_resistance
        self._fixed = fixed
        self._is_drain = is_drain
        self._drains = fixed[is_drain]
        self.is_open = np.ones(len(self._drains), bool)
        self._has_switched = False
        self._friction = friction
        count, elements = len(edges), len(resistance)
        self._cuts = np.cumsum([elements, count, count, elements])
        self.size = self._cuts[-1] + nodes
        self._element_nodes = slice(nodes - elements, None)
        entries = np.tile([1.0, -1.0], count), (np.arange(count).repeat(2), edges.ravel())
        self.incidence = coo_array(entries, (count, nodes)).tocsr()
        self._divergence = self.incidence.T.tocsr()
        self._laplacian = Laplacian(edges, ~np.isin(np.arange(nodes), fixed[~is_drain]), comm)
        #: The state of the last tangent to the true laws, from which the next solve starts.
        self._last: np.ndarray | None = None
        self.is_linear = False

    def split(self, state: np.ndarray) -> NetworkState:
        """View a state by its parts."""
        return NetworkState(*np.split(state, self._cuts))

    def impose(
        self,
        pressures: np.ndarray,
        outflows: np.ndarray,
        rises: np.ndarray,
        laminar: bool,
        slack: float = 0.0,
    ) -> None:
        """Set the conditions of the next solve.

        Args:
            pressures: Those of the fixed nodes.
            outflows: The rate that leaves at each node.
            rises: What is known of the rock's pressure at each element.
            laminar: Whether to solve with the tangent at rest, in place of the true laws.
            slack: An error in the friction that counts as none.
        """
        self._slack = slack
        self._pressures = pressures
        self._outflows = outflows
        self._rises = rises
        self.is_linear = laminar

    def start(self, added: np.ndarray, pressures: np.ndarray) -> np.ndarray:
        """Add to the elements' resistances, and return a first guess for the rock's `pressures`."""
        self._linear_resistance = self.resistance + added
        if self.is_linear:
            return np.zeros(self.size)
        if self._last is not None:
            return self._last
        return in_still_rock(self, pressures)

    def linearise(self, state: np.ndarray) -> None:
        """Take the tangents of the laws at a state, and factorise the network's matrix."""
        inflow, rate, *_ = self.split(state)
        drops, self._slopes = self._friction(rate)
        self._intercepts = drops - self._slopes * rate
        inertial_drops, self._inertial_slopes = self._inertia(inflow)
        self._inertial_intercepts = -inertial_drops
        self._resistance = self._linear_resistance + self._inertial_slopes
        leaks = np.zeros(self.incidence.shape[1])
        leaks[self._element_nodes] = 1 / self._resistance
        self._switch_drains(state)
        leaks[self._drains] = np.where(self.is_open, _HOLDING, _CLOSED)
        self._laplacian.factorise(1 / self._slopes, leaks)
        if not self.is_linear:
            self._last = state.copy()

    def _at_drains(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the rate that leaves at each drain, and the pressure above the drain's own."""
        parts = self.split(state)
        outflows = -(self._divergence @ parts.rate)[self._drains]
        return outflows, parts.pressure[self._drains] - self._pressures[self._is_drain]

    def _switch_drains(self, state: np.ndarray) -> None:
        """Choose the open drains, given a state of the last tangent. At rest, all are open."""
        if len(self._drains):
            outflows, heights = self._at_drains(state)
            is_open = np.where(self.is_open, outflows >= 0, heights > 0) | ~state.any()
            self._has_switched = not np.array_equal(is_open, self.is_open)
            self.is_open = is_open

    def _inertia(self, inflow: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return C q|q|, and its derivative."""
        secant = self._inertial_resistance * abs(inflow)
        return secant * inflow, 2 * secant

    def solved(self, pressures: np.ndarray, given: bool = True) -> np.ndarray:
        """Solve the linearised network. Unless `given`, only the rock's pressures drive it.

        The drop along a wide pipe may lie below the round-off of its pressures. So the rates are
        summed from corrections, and each round of those gains as many digits again.
        """
        state = np.zeros(self.size)
        inflow, rate, drop, inertial_drop, pressure = self.split(state)
        if given:
            pressure[self._fixed] = self._pressures
            drop[:] = self._intercepts
            inertial_drop[:] = self._inertial_intercepts
            pressures = pressures + self._rises - inertial_drop
        for _ in range(_ROUNDS if given else _ROUNDS - 1):
            rate[:] = (self.incidence @ pressure - drop) / self._slopes
            inflow[:] = (pressures - pressure[self._element_nodes]) / self._resistance
            pressure += self._balance(inflow, rate, given)
        self._balance(inflow, rate, given)
        drop += self._slopes * rate
        inertial_drop += self._inertial_slopes * inflow
        return state

    def _balance(self, inflow: np.ndarray, rate: np.ndarray, given: bool) -> np.ndarray:
        """Correct the flows in place, so that each node balances. Return the rise in pressure."""
        gains = -(self._divergence @ rate)
        if given:
            gains -= self._outflows
        gains[self._element_nodes] += inflow
        gains[self._drains[self.is_open]] = 0
        rises = self._laplacian.solve(gains)
        rate += self.incidence @ rises / self._slopes
        inflow -= rises[self._element_nodes] / self._resistance
        return rises

    def inflows(self, state: np.ndarray) -> np.ndarray:
        """Return what the elements take from the rock."""
        return self.split(state).inflow

    def error(self, state: np.ndarray) -> float:
        """Return the share by which a state's drops miss those that the laws give for its rates."""
        if self.is_linear:
            return 0.0
        inflow, rate, drop, inertial_drop, _ = self.split(state)
        error = self._mismatch(inflow, rate, drop, inertial_drop)
        if error < self._slack:
            error = 0.0
        if not len(self._drains):
            return error
        outflows, heights = self._at_drains(state)
        backflow = relative_error(np.minimum(outflows, 0) * self.is_open, np.append(rate, inflow))
        drops = np.append(drop, self._linear_resistance * inflow)
        return max(error, backflow, relative_error(np.maximum(heights, 0) * ~self.is_open, drops))

    def laminar_error(self, inflow: np.ndarray, rate: np.ndarray) -> float:
        """Return that share for the tangents at rest."""
        _, laminar = self._friction(np.zeros_like(rate))
        backflow = np.maximum((self._divergence @ rate)[self._drains], 0)
        friction = self._mismatch(inflow, rate, laminar * rate, np.zeros_like(inflow))
        return max(friction, relative_error(backflow, rate))

    def _mismatch(
        self, inflow: np.ndarray, rate: np.ndarray, drop: np.ndarray, inertial_drop: np.ndarray
    ) -> float:
        """Measure the drops' errors against the largest drop, and against the largest rate."""
        true_drop, slopes = self._friction(rate)
        true_inertial, _ = self._inertia(inflow)
        errors_and_sizes = [
            (true_drop - drop, true_drop),
            ((true_drop - drop) / slopes, rate),
            (true_inertial - inertial_drop, true_inertial + self._linear_resistance * inflow),
        ]
        return max(relative_error(*pair) for pair in errors_and_sizes)

    def line(self, old: np.ndarray, new: np.ndarray) -> Line:
        """Describe the dissipation along the step from the tangent's state to the new one."""
        if self._has_switched:  # the step's ends meet different conditions, so it is taken whole
            return Line(0.0, lambda length: 0.0, longest=1.0)
        start, step = self.split(old), self.split(new - old)
        drops, slopes = self._friction(start.rate)
        inertial_drops, inertial_slopes = self._inertia(start.inflow)
        # Along an exact Newton step, the dissipation first falls at the rate of its curvature. The
        # rock is solved only roughly, and that must not make it seem less than the pipes' own.
        fall = (start.drop - drops) @ step.rate + (
            start.inertial_drop - inertial_drops
        ) @ step.inflow
        own = slopes @ step.rate**2 + (self.resistance + inertial_slopes) @ step.inflow**2

        def beyond_tangent(length: float) -> float:
            along, inwards = length * step.rate, length * step.inflow
            in_edges = self._friction(start.rate + along)[0] - drops - slopes * along
            at_walls = self._inertia(start.inflow + inwards)[0] - inertial_drops
            return in_edges @ step.rate + (at_walls - inertial_slopes * inwards) @ step.inflow

        return Line(max(fall, own), beyond_tangent, longest=2.0)
