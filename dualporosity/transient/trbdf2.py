"""One step of TR-BDF2, a second-order, L-stable scheme whose two stages share one operator.

It needs the time derivative at the start of the step. At the start of a run, or after a jump in the
data, that is unknown, and a step of the two-stage SDIRK scheme with the same operator supplies it.
Both end on a stage, so every step ends on a solution of the cell-wise mass balances. Rates are
summed with the schemes' own weights, so cumulative volumes balance storage to round-off. Within a
step of TR-BDF2, states and volumes follow the parabola through its start and its stages.
"""

from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from dualporosity.assembly.coupling import Numbers
from dualporosity.assembly.right_side import Loads
from dualporosity.base.parallel import anywhere
from dualporosity.discretisation.stores import Values
from dualporosity.physics.fields import CONDUIT
from dualporosity.results.interpolant import Interpolant, StateBasis
from dualporosity.transient.stages import Stages
from dualporosity.transient.step import Point, Stride

#: The Butcher tableau's last row is (WEIGHT, WEIGHT, DIAGONAL).
DIAGONAL = 1 - 0.5**0.5
WEIGHT = (1 - DIAGONAL) / 2
#: The start and the stages, as shares of the step.
NODES = np.array([0, 2 * DIAGONAL, 1])
#: A step of size h integrates a rate f with an error of this times h³ f''.
ERROR_CONSTANT = (WEIGHT * NODES[1] ** 2 + DIAGONAL) / 2 - 1 / 6
#: An impulse counts if it accounts for this share of the range of the conduits' pressure.
_FELT_IMPULSE = 0.1

#: Points with weights, which stand for the weighted sum of their slopes or of their rates.
Weighted = list[tuple[float, Point]]


def parabola(share: float) -> np.ndarray:
    """Return the weights that interpolate values at the `NODES`, at some share of the step."""
    middle = share * (share - 1) / (NODES[1] - 1) / NODES[1]
    end = share * (share - NODES[1]) / (1 - NODES[1])
    return np.array([1 - middle - end, middle, end])


class TrBdf2:
    """A `Step` of TR-BDF2. Making one solves its two stages, and is collective.

    Most Darcy velocities are recovered only if the step reaches its stop.

    Args:
        stages: The stages of the run.
        loads_at: Gives the loads at a time, within a step that began at another time.
        start: Where the step starts.
        stride: Its size, its end and its stop.
        keeps_states: Whether all stages keep their whole states, which `quadrature` needs.

    Attributes:
        error: The difference from an embedded third-order solution. A first step has none.
    """

    def __init__(
        self,
        stages: Stages,
        loads_at: Callable[[float, float], Loads],
        start: Point,
        stride: Stride,
        keeps_states: bool = False,
    ) -> None:
        self.stride = stride
        self._stages = stages
        self._loads_at = loads_at
        self._start = start
        self._keeps_states = keeps_states
        size = stride.size
        self._shift = 1 / (DIAGONAL * size)
        self._has_dense_output = stride.stop < stride.end and start.slopes is not None
        if start.slopes is None:
            middle = self._stage(start.time + DIAGONAL * size, [], is_reported=False)
            past = [(1 - DIAGONAL, middle)]
        else:
            time = start.time + NODES[1] * size
            middle = self._stage(time, [(DIAGONAL, start)], self._has_dense_output)
            past = [(WEIGHT, start), (WEIGHT, middle)]
        end = self._stage(stride.end, past, is_reported=stride.stop <= stride.end)
        self._middle, self._end = middle, end
        #: The quadrature rules from the start to the middle stage, and to the end.
        self._rules = [(DIAGONAL, start), (DIAGONAL, middle)], [*past, (DIAGONAL, end)]
        self._basis: StateBasis | None = None
        self.error: Values | None = None
        if start.slopes is not None:
            excess = [(1 - 4 * WEIGHT, start), (1.0, middle), (-2 * DIAGONAL, end)]
            self.error = {name: np.asarray(size / 3 * _slope(excess, name)) for name in end.values}

    def _stage(self, time: float, past: Weighted, is_reported: bool) -> Point:
        """Solve one implicit stage, whose history is the start plus the weighted `past` slopes."""
        start = self._start
        size = self.stride.size
        is_whole = is_reported or self._keeps_states
        history = {name: value + size * _slope(past, name) for name, value in start.values.items()}
        self.loads = self._loads_at(time, start.time)
        self._state, values = self._stages.solve(self.loads, self._shift, history, is_whole)
        slopes = {name: self._shift * (values[name] - history[name]) for name in values}
        return Point(time, values, slopes, self._state.rates(), self._state if is_whole else None)

    def ends_in_impulse(self) -> bool:
        """Tell whether the pressure at its end stems from a jump in velocity. This is collective.

        Such a jump needs an impulse of pressure, if the fluid has inertia and nothing stores it.
        The first step then ends with a false acceleration, contrary to its first stage's, and with
        a pressure to match. The next step ends free of both.
        """
        operator, layout = self._stages.discrete.operator, self._stages.discrete.layout
        if self._start.slopes is not None or not operator.has_inertia:
            return False
        rigid = operator.capacity[CONDUIT] == 0
        if not anywhere(layout.comm, rigid):
            return False

        def largest(values: np.ndarray) -> float:
            return layout.comm.allreduce(values[rigid].max(initial=-np.inf), op=MPI.MAX)

        def extent(values: np.ndarray) -> float:
            return largest(values) + largest(-values)

        first = np.asarray(_slope([(1.0, self._middle)], "velocity"))
        reversal = largest(abs(_slope([(1.0, self._end)], "velocity") - first))
        length = max(map(extent, np.moveaxis(layout.geometry.corners[layout.free], 2, 0)))
        false_pressure = operator.fluid.density * reversal * length
        is_felt = false_pressure > _FELT_IMPULSE * extent(self._end.values[CONDUIT])
        return reversal > largest(abs(first)) / 2 and is_felt

    def accept(self) -> None:
        """Prepare the dense output, while the problem and the solver's set-up are this step's."""
        start = self._start
        middle = self._middle.state
        if middle is None:
            return
        first = middle if start.slopes is None else start.state  # a first step gives it no weight
        if first is None:  # solve the stage whose solution is the start, for its whole state
            past = [(-1 / self._shift, start)]
            history = {name: value + _slope(past, name) for name, value in start.values.items()}
            loads = self._loads_at(start.time, start.time)
            first, _ = self._stages.solve(loads, self._shift, history)
        self._basis = StateBasis([first, middle, self._state])

    def _weights(self, time: float) -> np.ndarray:
        """Return the weights of the start and of the two stages in the state at a time."""
        return parabola((time - self._start.time) / (self.stride.end - self._start.time))

    def interpolant(self, time: float) -> Interpolant:
        """Return the state at a time."""
        if self._basis is None or not self._has_dense_output:
            return Interpolant.of(self._state)
        return Interpolant(self._basis, self._weights(time))

    def point(self, time: float) -> Point:
        """Return the values at a time. Only those at the step's end have slopes."""
        if time == self.stride.end:
            return self._end
        return Point(time, self.interpolant(time).values(self._stages.reference_pressure))

    def _rule(self, time: float) -> Weighted:
        """Return the weights, in s, of the rates at the start and the stages in `volumes`."""
        shares = self.stride.size * self._weights(time)[1:]
        weighted = []
        for share, rule in zip(shares, self._rules, strict=True):
            weighted += [(share * weight, point) for weight, point in rule if point.rates]
        return weighted

    def volumes(self, time: float) -> Numbers:
        """Return the integrals of the rates, in m³, from the step's start to a time."""
        terms = [(weight, point.rates or {}) for weight, point in self._rule(time)]
        _, last_rates = terms[-1]
        return {
            key: float(sum(weight * rates.get(key, 0) for weight, rates in terms))
            for key in last_rates
        }

    def quadrature(self, time: float) -> tuple[StateBasis, np.ndarray]:
        """Return the states and their weights in `volumes`, if the step `keeps_states`."""
        assert self._basis is not None
        if self._start.slopes is None:  # a first step has no dense output, so its stages take turns
            elapsed = time - self._start.time
            first = min(elapsed, (1 - DIAGONAL) * self.stride.size)
            return self._basis, np.array([0.0, first, elapsed - first])
        rule = self._rule(time)
        points = self._start, self._middle, self._end
        weights = [sum(weight for weight, own in rule if own is point) for point in points]
        return self._basis, np.array(weights, float)


def _slope(terms: Weighted, name: str) -> np.ndarray | float:
    """Return the weighted sum of a store's slopes, over the points that have slopes."""
    return sum(weight * point.slopes[name] for weight, point in terms if point.slopes)
