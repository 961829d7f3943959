"""The flow in wells, for given pressures in the rock. Every rank solves for all wells.

A well's screen has one pressure. Its elements take the rates q from rock at the pressures P, and
their sum Q passes the well loss into the bore, whose pressure is p:

    P - R q - C q|q| = p + C_w Q|Q|,        Q = pump's rate + V p'.

V is the bore's storage. Either p or the pump's rate is given. Once the quadratic losses are
linearised, each well has a solution in closed form.
"""

from typing import NamedTuple

import numpy as np

from dualporosity.pipes.laws import in_still_rock, relative_error
from dualporosity.solvers.newton import Line

#: The grounding of a well with a given rate, in rock that stores nothing. It is not zero, because a
#: layer's pressure may be held by nothing but a well that joins it to another.
_LEAST_GROUNDING = 1e-4


class BoreState(NamedTuple):
    """Views of the one array that holds the unknowns of m wells with n elements.

    Attributes:
        flows: The rates q of all elements, and then Q for each well.
        losses: The pressure that each of those rates loses quadratically.
        rate: Each pump's rate, outwards.
        pressure: The pressure in each bore.
    """

    flows: np.ndarray
    losses: np.ndarray
    rate: np.ndarray
    pressure: np.ndarray


class Conditions(NamedTuple):
    """What one solve asks of the wells. Pressures are relative to each well's datum.

    Attributes:
        is_held: Marks the wells whose pressure is given.
        values: The pressure of those, and the pump's rate of the others.
        uptakes: The storage V times the stage's shift, in m³/(Pa s).
        history: The history of each bore's pressure.
        rises: What is known of the rock's pressure at each element.
    """

    is_held: np.ndarray
    values: np.ndarray
    uptakes: np.ndarray
    history: np.ndarray
    rises: np.ndarray


class Bores:
    """The law of the wells, as the facet solver's `SourceLaw`.

    Args:
        owner: The well of each element. Each well has at least one.
        resistance: R for each element, in Pa s/m³.
        inertial_resistance: C for each element, in Pa s²/m⁶.
        well_loss: C_w for each well, in the same unit.
    """

    def __init__(
        self,
        owner: np.ndarray,
        resistance: np.ndarray,
        inertial_resistance: np.ndarray,
        well_loss: np.ndarray,
    ) -> None:
        self._owner = owner
        self.resistance = self._linear_resistance = resistance
        self.grounding = np.ones(len(owner))
        self._coefficients = np.append(inertial_resistance, well_loss)
        flow_count, count = len(self._coefficients), len(well_loss)
        self._cuts = np.cumsum([flow_count, flow_count, count])
        self.size = int(self._cuts[-1]) + count
        #: The state of the last tangent to the true laws, from which the next solve starts.
        self._last: np.ndarray | None = None
        self.is_linear = False

    def split(self, state: np.ndarray) -> BoreState:
        """View a state by its parts."""
        return BoreState(*np.split(state, self._cuts))

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Sum values by element over each well."""
        return np.bincount(self._owner, values)

    def ground(self, is_held: np.ndarray, uptakes: np.ndarray, needs_some: np.ndarray) -> None:
        """Set `grounding`, for some wells that are held, and for the others' storage.

        `needs_some` marks the elements whose grounding must not be zero.
        """
        stored = uptakes / (uptakes + self.totals(1 / self.resistance))
        self.grounding = np.maximum(
            np.where(is_held, 1, stored)[self._owner], _LEAST_GROUNDING * needs_some
        )

    def impose(self, conditions: Conditions, laminar: bool) -> None:
        """Set the conditions of the next solve. If `laminar`, it has no quadratic losses."""
        self._conditions = conditions
        self.is_linear = laminar or not self._coefficients.any()

    def start(self, added: np.ndarray, pressures: np.ndarray) -> np.ndarray:
        """Add to the elements' resistances, and return a first guess for the rock's `pressures`."""
        self._linear_resistance = self.resistance + added
        if self.is_linear:
            return np.zeros(self.size)
        return in_still_rock(self, pressures) if self._last is None else self._last

    def _losses(self, flows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the quadratic losses, and their derivatives."""
        secants = self._coefficients * abs(flows)
        return secants * flows, 2 * secants

    def linearise(self, state: np.ndarray) -> None:
        """Take the tangents of the losses at a state."""
        count = len(self._owner)
        losses, self._slopes = self._losses(self.split(state).flows)
        self._intercepts = -losses
        self._conductances = 1 / (self._linear_resistance + self._slopes[:count])
        totals = self.totals(self._conductances)
        #: Each element's share of a rate that the well draws from rock at one pressure.
        self._shares = self._conductances / totals[self._owner]
        self._well_resistance = 1 / totals + self._slopes[count:]
        if not self.is_linear:
            self._last = state.copy()

    def solved(self, pressures: np.ndarray, given: bool = True) -> np.ndarray:
        """Solve the linearised wells. Unless `given`, only the rock's pressures drive them."""
        count, resistance = len(self._owner), self._well_resistance
        is_held, values, uptakes, history, rises = self._conditions
        state = np.zeros(self.size)
        flows, losses, rate, pressure = self.split(state)
        inflow, total = flows[:count], flows[count:]
        if given:
            losses[:] = self._intercepts
            pressures = pressures + rises - losses[:count]
        else:
            values = history = np.zeros(len(rate))
        means = self.totals(self._shares * pressures)
        at_no_flow = means - losses[count:]
        pumped = (values + uptakes * (at_no_flow - history)) / (1 + uptakes * resistance)
        total[:] = np.where(is_held, (at_no_flow - values) / resistance, pumped)
        pressure[:] = np.where(is_held, values, at_no_flow - resistance * total)
        rate[:] = np.where(is_held, total - uptakes * (values - history), values)
        # The flow between the elements comes first, so that the rest also takes up its round-off.
        inflow[:] = self._conductances * (pressures - means[self._owner])
        inflow += self._shares * (total - self.totals(inflow))[self._owner]
        losses += self._slopes * flows
        return state

    def inflows(self, state: np.ndarray) -> np.ndarray:
        """Return what the elements take from the rock."""
        return state[: len(self._owner)]

    def error(self, state: np.ndarray) -> float:
        """Return the share by which a state's losses miss those that the laws give."""
        flows, losses, *_ = self.split(state)
        return 0.0 if self.is_linear else self._mismatch(flows, losses)

    def laminar_error(self, inflow: np.ndarray) -> float:
        """Return the share by which the laws without their quadratic losses miss the true ones."""
        if not self._coefficients.any():
            return 0.0
        return self._mismatch(np.append(inflow, self.totals(inflow)), 0.0)

    def _mismatch(self, flows: np.ndarray, losses: np.ndarray | float) -> float:
        true_losses, _ = self._losses(flows)
        linear_drops = self._linear_resistance * flows[: len(self._owner)]
        return relative_error(true_losses - losses, np.append(true_losses, linear_drops))

    def line(self, old: np.ndarray, new: np.ndarray) -> Line:
        """Describe the dissipation along the step from the tangent's state to the new one."""
        start, step = self.split(old), self.split(new - old)
        losses, slopes = self._losses(start.flows)
        fall = (start.losses - losses) @ step.flows
        own = slopes @ step.flows**2 + self.resistance @ self.inflows(new - old) ** 2

        def beyond_tangent(length: float) -> float:
            change = length * step.flows
            return (self._losses(start.flows + change)[0] - losses - slopes * change) @ step.flows

        return Line(max(fall, own), beyond_tangent, longest=2.0)
