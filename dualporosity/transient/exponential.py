"""A step that is exact in time, up to a tolerance, while the loads stand still.

For M y' + A y = f, an implicit Euler solve with the shift s takes a history h to y₁ + T (h - y₀),
where T = s (A + sM)⁻¹ M has its eigenvalues θ between 0 and 1. The true y(t) is that solve's answer
to the history y₀ + q(T) d, where d = y₁ - y₀ and

    q(θ) = (1 - exp(-st (1/θ - 1)) / θ) / (1 - θ).

Lanczos's method gives q(T) d, for all times at once, from a dozen solves with one set-up. Each
state in between is a mean of those solves, so it keeps their cell-wise mass balances.
"""

import math
from dataclasses import replace

import numpy as np

from dualporosity.assembly.coupling import Numbers
from dualporosity.results.interpolant import Interpolant, StateBasis
from dualporosity.results.state import State
from dualporosity.transient.errors import ErrorMeasure
from dualporosity.transient.stages import Stages
from dualporosity.transient.step import Point, Stride
from dualporosity.transient.store_vectors import OrthonormalBasis, StoreVectors

#: A step ends 12 to 24 times as long after the last jump as its stop is. With this shift, in units
#: of its size, that takes the fewest solves.
_REACH, _SHIFT = 12, 16.0
_MOST_SOLVES = 36
#: The number of times within a step at which its convergence is tested.
_TIMES = 6
#: A new Lanczos vector this short is round-off: the basis is then complete.
_ROUND_OFF = 1e-13
#: How much rather the volumes than the state are changed, to make them agree.
_YIELDING = 8.0
#: A coupled model counts as linear while its law is off by less than this share of the tolerance.
_NEARLY_LINEAR = 0.01


def stride(jump: float, time: float, stop: float) -> Stride:
    """Plan a step. Sizes are powers of two, so that like periods of a schedule share a set-up."""
    size = 2.0 ** math.ceil(math.log2(_REACH * (stop - jump) - (time - jump)))
    return Stride(size, time + size, stop, exponential=True)


class Exponential:
    """An exponential `Step`, which may be used only if it has `converged`.

    A coupled model is solved with its linear law, and the step fails if the flow leaves the range
    of that law.

    Args:
        stages: The stages of the run.
        start: Where the step starts.
        measure, tolerance: The measure of its error, and the error that is allowed.
        solves: If the same step has been taken with nearly the same values, its number of solves.
            This one then takes just as many, so that the difference between the two is smooth.
    """

    def __init__(
        self,
        stages: Stages,
        start: Point,
        stride: Stride,
        measure: ErrorMeasure,
        tolerance: float,
        solves: int = 0,
    ) -> None:
        self.stride = stride
        self.loads = stages.discrete.loads(start.time, start.time)
        self._stages = stages
        self._start = start
        self._measure = measure
        self._tolerance = 10 * tolerance if solves else tolerance
        self._shift = _SHIFT / stride.size
        self._space = StoreVectors(stages.discrete)
        self._states: list[State] = []
        #: The last time that weights were computed for, and those weights.
        self._latest = math.nan, np.empty(0), np.empty(0)
        first_span = stride.stop - start.time
        self._spans = np.geomspace(max(first_span, 1e-3 * stride.size), stride.size, _TIMES)
        self._spans[0] = first_span
        self.converged = self._lanczos(solves)
        self.solves = len(self._states)
        self._basis = StateBasis(self._states)
        if self.converged and self.loads.coupled is not None:
            times = start.time + np.append(first_span * np.array([1e-3, 0.03]), self._spans)
            self.converged = all(self._is_linear(self.interpolant(time)) for time in times)

    def _solved(self, history: np.ndarray) -> np.ndarray:
        loads = self.loads
        if loads.coupled is not None:
            loads = replace(loads, coupled=loads.coupled.linear())
        state, values = self._stages.solve(loads, self._shift, self._space.split(history))
        self._states.append(state)
        return self._space.joined(values)

    def _is_linear(self, result: Interpolant) -> bool:
        """Tell whether a coupled model's linear law holds. The first rank decides for all."""
        if (flow := result.coupled()) is None:
            return True
        return self._stages.discrete.comm.bcast(
            flow.nonlinearity() <= _NEARLY_LINEAR * self._tolerance
        )

    def _lanczos(self, least_solves: int) -> bool:
        """Build the Krylov space of T and d until q(T) d stops changing. Tell whether it has."""
        space, measure = self._space, self._measure
        basis = OrthonormalBasis(self._stages.discrete, space)
        before = space.joined(self._start.values)
        first = self._solved(before)
        if not self._is_linear(Interpolant.of(self._states[0])):
            return False
        (self._length,) = basis.extend(first - before)
        if not self._length:
            return True
        # Histories as large as the values keep the solver's own errors small beside their answers.
        self._push = max(self._length, space.norm(before))
        changed = space.norm(first - space.joined(measure.origin))
        size = max(changed, 1e-4 * self._push, measure.noise * space.norm(space.unit_pressure))
        images: list[np.ndarray] = []
        columns: list[np.ndarray] = []
        earlier = np.zeros((_TIMES, 0))
        while len(self._states) < _MOST_SOLVES:
            pushed = self._solved(before + self._push * basis.vectors[-1])
            images.append((pushed - first) / self._push)
            columns.append(basis.extend(images[-1]))
            if is_complete := not columns[-1][-1] > _ROUND_OFF:
                columns[-1][-1] = 0.0
            earlier = np.pad(earlier, ((0, 0), (0, 1)))
            if len(self._states) < least_solves - 1 and not is_complete:
                continue
            if not self._reduce(columns):
                return False
            now = np.array([self._coefficients(span)[0] for span in self._spans])
            gains, earlier = now - earlier, now
            if is_complete:
                return True
            is_small = np.linalg.norm(gains, axis=1).max() <= self._tolerance * size
            if len(self._states) < least_solves or not is_small:
                continue
            errors = (
                measure(space.split(gain @ images), space.split(first + own @ images))
                for gain, own in zip(gains, now, strict=True)
            )
            if all(error <= self._tolerance for error in errors):
                return True
        return False

    def _reduce(self, columns: list[np.ndarray]) -> bool:
        """Take T's matrix in the basis. Tell whether the flow decays, or at least grows slowly."""
        count = len(columns)
        matrix = np.column_stack([np.pad(each, (0, count + 1 - len(each))) for each in columns])
        square = matrix[:count]
        eigenvalues, self._modes = np.linalg.eigh(square + square.T)
        self._eigenvalues = np.maximum(eigenvalues / 2, 1e-100)
        self._balance = np.hstack([matrix, np.eye(count + 1, count) - matrix])
        ease = np.repeat([1, _YIELDING], count)
        self._mending = ease[:, None] * np.linalg.pinv(self._balance * ease)
        # The terms are known to be symmetric, but a coupled model need be so only nearly.
        if self.loads.coupled is not None and abs(square - square.T).max() > self._tolerance:
            return False
        return eigenvalues[0] > -1e-6

    def _coefficients(self, span: float) -> list[np.ndarray]:
        """Return q(T) d in the basis, and its integral over st.

        The least change to both makes the integral of the slope equal the change in the values.
        """
        tau, modes = self._shift * span, self._modes
        both = self._length * ((_q(self._eigenvalues, tau) * modes[0]) @ modes.T).ravel()
        excess = self._balance @ both
        excess[0] += self._length * (1 - tau)
        return np.split(both - self._mending @ excess, 2)

    def _weights(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the states' weights at a time, and the integrals of all but the first of them."""
        if time != self._latest[0]:
            own, summed = np.empty((2, 0))
            if self._length:
                coefficients = self._coefficients(time - self._start.time)
                own, summed = (each / self._push for each in coefficients)
            self._latest = time, np.append(1 - own.sum(), own), summed / self._shift
        return self._latest[1:]

    def interpolant(self, time: float) -> Interpolant:
        """Return the state at a time."""
        return Interpolant(self._basis, self._weights(time)[0])

    def point(self, time: float) -> Point:
        """Return the values at a time, without slopes."""
        return Point(time, self.interpolant(time).values(self._stages.reference_pressure))

    def volumes(self, time: float) -> Numbers:
        """Integrate the rates from the step's start."""
        keys, rows = self._basis.table(State.rates)
        sums = (time - self._start.time) * rows[0] + self._weights(time)[1] @ (rows[1:] - rows[0])
        return dict(zip(keys, sums.tolist(), strict=True))

    def quadrature(self, time: float) -> tuple[StateBasis, np.ndarray]:
        """Return the states and their weights in `volumes`."""
        summed = self._weights(time)[1]
        return self._basis, np.append(time - self._start.time - summed.sum(), summed)


def _q(theta: np.ndarray, tau: float) -> np.ndarray:
    """Return q and its integral over st, each in the form that loses no digits."""
    x, slow = tau * (1 / theta - 1), theta > 0.5
    gap, tiny = np.where(slow, 1, 1 - theta), abs(x) < 1e-3
    fast = (1 - np.exp(-x) / theta) / gap, (tau + np.expm1(-x) / gap) / gap
    small, large = x * tiny, np.where(tiny, 1, x)
    second = 1 / 2 - small / 6 + small**2 / 24 - small**3 / 120
    second = np.where(tiny, second, (1 + np.expm1(-large) / large) / large)
    first = np.where(tiny, 1 - small * second, -np.expm1(-large) / large)
    return np.where(
        slow, (tau * np.array([first, tau * second]) / theta - [[1], [tau]]) / theta, fast
    )
