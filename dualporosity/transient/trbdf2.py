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

from dualporosity.assembly.right_side import Loads
from dualporosity.base.parallel import anywhere
from dualporosity.results.interpolant import Interpolant, StateBasis
from dualporosity.results.state import Numbers
from dualporosity.solving.discretisation import Discretisation
from dualporosity.transient.step import Point, Stride, Values, values_of

DIAGONAL = 1 - 0.5**0.5
WEIGHT = (1 - DIAGONAL) / 2
#: The start and the stages, as shares of the step.
NODES = np.array([0, 2 * DIAGONAL, 1])
#: A step of size h integrates a rate f with an error of this times h³ f''.
ERROR_CONSTANT = (WEIGHT * NODES[1] ** 2 + DIAGONAL) / 2 - 1 / 6
#: An impulse counts if it accounts for this share of the range of the conduits' pressure.
_FELT_IMPULSE = 0.1

Weighted = list[tuple[float, Point]]


def parabola(share: float) -> np.ndarray:
    """Return the weights of the values at the `NODES`."""
    middle, end = share * (share - 1) / (NODES[1] - 1) / NODES[1], share * (share - NODES[1])
    end /= 1 - NODES[1]
    return np.array([1 - middle - end, middle, end])


class TrBdf2:
    """A `Step`. Most velocities are recovered only if it reaches its stop.

    `loads_at` gives the loads at a time, within a step that began at another.

    Attributes:
        error: The difference from an embedded third-order solution, if there is one.
    """

    def __init__(
        self,
        discrete: Discretisation,
        loads_at: Callable[[float, float], Loads],
        start: Point,
        stride: Stride,
        reference_pressure: float,
    ) -> None:
        self._loads_at = loads_at
        self.stride, self._discrete, self._start, self._reference_pressure = (
            stride,
            discrete,
            start,
            reference_pressure,
        )
        size, passes = stride.size, stride.stop < stride.end
        self._shift = 1 / (DIAGONAL * size)
        self.error: Values | None = None
        if start.slopes is None:
            middle = self._stage(start.time + DIAGONAL * size, [], False)
            past = [(1 - DIAGONAL, middle)]
        else:
            middle = self._stage(start.time + NODES[1] * size, [(DIAGONAL, start)], passes)
            past = [(WEIGHT, start), (WEIGHT, middle)]
        end = self._end = self._stage(stride.end, past, stride.stop <= stride.end)
        self._sums = [(DIAGONAL, start), (DIAGONAL, middle)], [*past, (DIAGONAL, end)]
        self._middle = middle
        self._span: StateBasis | None = None
        if start.slopes is not None:
            excess = [(1 - 4 * WEIGHT, start), (1.0, middle), (-2 * DIAGONAL, end)]
            self.error = {name: np.asarray(size / 3 * _slope(excess, name)) for name in end.values}

    def _stage(self, time: float, past: Weighted, whole: bool) -> Point:
        start, size = self._start, self.stride.size
        history = {name: v + size * _slope(past, name) for name, v in start.values.items()}
        self.loads = self._loads_at(time, start.time)
        state = self._state = self._discrete.solve(
            self.loads, self._shift, history, self._reference_pressure, everywhere=whole
        )
        values = values_of(Interpolant.of(state), self._reference_pressure)
        slopes = {name: self._shift * (values[name] - history[name]) for name in values}
        return Point(time, values, slopes, state.rates, state if whole else None)

    def ends_in_impulse(self) -> bool:
        """Tell whether the pressure at its end stems from a jump in velocity. This is collective.

        Such a jump needs an impulse of pressure, if the fluid has inertia and nothing stores it.
        The first step then ends with a false acceleration, contrary to its first stage's, and with
        a pressure to match. The next step ends free of both.
        """
        operator, layout = self._discrete.operator, self._discrete.layout
        if self._start.slopes is not None or not operator.has_inertia:
            return False
        rigid = operator.capacity["conduit"] == 0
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
        is_felt = false_pressure > _FELT_IMPULSE * extent(self._end.values["conduit"])
        return reversal > largest(abs(first)) / 2 and is_felt

    def accept(self) -> None:
        """Get ready to be read within, while the problem and the set-up are still its own."""
        start, discrete = self._start, self._discrete
        if self._middle.state is None:
            return
        first = start.state
        if first is None:  # this stage gives the start again
            past = [(-1 / self._shift, start)]
            history = {name: v + _slope(past, name) for name, v in start.values.items()}
            loads = self._loads_at(start.time, start.time)
            first = discrete.solve(loads, self._shift, history, self._reference_pressure)
        self._span = StateBasis([first, self._middle.state, self._state])

    def _weights(self, time: float) -> np.ndarray:
        return parabola((time - self._start.time) / (self.stride.end - self._start.time))

    def interpolant(self, time: float) -> Interpolant:
        """Return the state."""
        if self._span is None:
            return Interpolant.of(self._state)
        return Interpolant(self._span, self._weights(time))

    def point(self, time: float) -> Point:
        """Only its end has slopes."""
        if time == self.stride.end:
            return self._end
        return Point(time, values_of(self.interpolant(time), self._reference_pressure))

    def volumes(self, time: float) -> Numbers:
        """Integrate the rates from its start."""
        pairs = zip(self.stride.size * self._weights(time)[1:], self._sums, strict=True)
        terms = [(share * w, p.rates) for share, own in pairs for w, p in own if p.rates]
        return {key: float(sum(w * r.get(key, 0) for w, r in terms)) for key in terms[-1][1]}


def _slope(terms: Weighted, name: str) -> np.ndarray | float:
    return sum(weight * point.slopes[name] for weight, point in terms if point.slopes)
