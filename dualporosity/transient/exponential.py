"""A step that is exact in time, up to a tolerance, while the loads stand still.

For M y' + A y = f, an implicit Euler solve with the shift s takes a history h to y₁ + T (h - y₀),
where T = s (A + sM)⁻¹ M has its eigenvalues θ between 0 and 1. The true y(t) is that solve's answer
to the history y₀ + q(T) d, where d = y₁ - y₀ and

    q(θ) = (1 - exp(-st (1/θ - 1)) / θ) / (1 - θ).

Lanczos's method gives q(T) d, for all times at once, from a dozen solves with one set-up. Dense
output is an affine combination of those solves, so it keeps their cell-wise mass balances.

A coupled model makes T symmetric only roughly. The same recurrence is then Arnoldi's method, whose
Ritz values may be complex.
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
#: A step that has not converged after this many solves fails.
_MOST_SOLVES = 36
#: The number of times within a step at which its convergence is tested.
_TIMES = 6
#: A new Lanczos vector this short is round-off: the basis is then complete.
_ROUND_OFF = 1e-13
#: The volumes and the state are corrected to agree, by least squares. This is the factor by which
#: a change in the volumes is cheaper.
_VOLUME_EASE = 8.0
#: A coupled model counts as linear while its law is off by less than this share of the tolerance.
_NEARLY_LINEAR = 0.01
#: With a coupled model, the real parts of T's Ritz values may stray this far below zero.
_STRAY = 0.2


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
        #: The times after the start at which convergence is tested.
        self._spans = np.geomspace(max(first_span, 1e-3 * stride.size), stride.size, _TIMES)
        self._spans[0] = first_span
        self.converged = self._lanczos(solves)
        self.solves = len(self._states)
        self._basis = StateBasis(self._states)
        if self.converged and self.loads.coupled is not None:
            times = start.time + np.append(first_span * np.array([1e-3, 0.03]), self._spans)
            self.converged = all(self._is_linear(self.interpolant(time)) for time in times)

    def _solved(self, history: np.ndarray) -> np.ndarray:
        """Make an implicit Euler solve from a history. Keep its state, and return its values."""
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
        space = self._space
        measure = self._measure
        basis = OrthonormalBasis(self._stages.discrete, space)
        before = space.joined(self._start.values)
        first = self._solved(before)
        if not self._is_linear(Interpolant.of(self._states[0])):
            return False
        (self._length,) = basis.extend(first - before)
        if not self._length:
            return True
        # Histories as large as the values keep the solver's own errors small beside their answers.
        self._history_size = max(self._length, space.norm(before))
        changed = space.norm(first - space.joined(measure.origin))
        size = max(
            changed, 1e-4 * self._history_size, measure.noise * space.norm(space.unit_pressure)
        )
        # T times each Lanczos vector, and the components of that in the basis.
        images: list[np.ndarray] = []
        columns: list[np.ndarray] = []
        earlier = np.zeros((_TIMES, 0))
        while len(self._states) < _MOST_SOLVES:
            answer = self._solved(before + self._history_size * basis.vectors[-1])
            images.append((answer - first) / self._history_size)
            columns.append(basis.extend(images[-1]))
            is_complete = not columns[-1][-1] > _ROUND_OFF
            if is_complete:
                columns[-1][-1] = 0.0
            earlier = np.pad(earlier, ((0, 0), (0, 1)))
            if len(self._states) < least_solves - 1 and not is_complete:
                continue
            if not self._reduce(columns):
                return False
            now = np.array([self._coefficients(span)[0] for span in self._spans])
            gains = now - earlier
            earlier = now
            if is_complete:
                return True
            is_small = np.linalg.norm(gains, axis=1).max() <= self._tolerance * size
            if len(self._states) < least_solves or not is_small:
                continue
            if self._has_settled(first, images, now, gains):
                return True
        return False

    def _has_settled(
        self, first: np.ndarray, images: list[np.ndarray], now: np.ndarray, gains: np.ndarray
    ) -> bool:
        """Tell whether the last Lanczos vector has changed the values by less than the tolerance.

        `now` holds q(T) d in the basis for each tested time, and `gains` its last change.
        """
        split = self._space.split
        errors = (
            self._measure(split(gain @ images), split(first + coefficients @ images))
            for gain, coefficients in zip(gains, now, strict=True)
        )
        return all(error <= self._tolerance for error in errors)

    def _reduce(self, columns: list[np.ndarray]) -> bool:
        """Diagonalise T's projection onto the basis, and tell whether the step may go on.

        It may not if a mode grows fast.
        """
        count = len(columns)
        matrix = np.column_stack([np.pad(each, (0, count + 1 - len(each))) for each in columns])
        square = matrix[:count]
        #: The constraint that `_coefficients` enforces, and the least correction that meets it.
        self._balance = np.hstack([matrix, np.eye(count + 1, count) - matrix])
        ease = np.repeat([1, _VOLUME_EASE], count)
        self._correction = ease[:, None] * np.linalg.pinv(self._balance * ease)
        if self.loads.coupled is None:
            eigenvalues, self._modes = np.linalg.eigh((square + square.T) / 2)
            self._amplitudes = self._modes[0]
            self._eigenvalues = np.maximum(eigenvalues, 1e-100)
            return eigenvalues[0] > -5e-7
        eigenvalues, self._modes = np.linalg.eig(square)
        self._amplitudes = np.linalg.pinv(self._modes)[:, 0]
        self._eigenvalues = np.where(abs(eigenvalues) < 1e-100, 1e-100, eigenvalues)
        return eigenvalues.real.min() > -_STRAY

    def _coefficients(self, span: float) -> list[np.ndarray]:
        """Return q(T) d in the basis, and its integral over st, `span` seconds after the start.

        Both are corrected as little as possible, so that the integral of the slope equals the
        change in the values. The volumes then balance the stores.
        """
        tau = self._shift * span
        by_mode = _q(self._eigenvalues, tau) * self._amplitudes
        both = self._length * (by_mode @ self._modes.T).real.ravel()
        excess = self._balance @ both
        excess[0] += self._length * (1 - tau)
        return np.split(both - self._correction @ excess, 2)

    def _weights(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the states' weights at a time, and the integrals of all but the first of them."""
        if time != self._latest[0]:
            own, summed = np.empty((2, 0))
            if self._length:
                coefficients = self._coefficients(time - self._start.time)
                own, summed = (each / self._history_size for each in coefficients)
            self._latest = time, np.append(1 - own.sum(), own), summed / self._shift
        return self._latest[1:]

    def interpolant(self, time: float) -> Interpolant:
        """Return the state at a time."""
        return Interpolant(self._basis, self._weights(time)[0])

    def point(self, time: float) -> Point:
        """Return the values at a time, without slopes."""
        return Point(time, self.interpolant(time).values(self._stages.reference_pressure))

    def volumes(self, time: float) -> Numbers:
        """Return the integrals of the rates, in m³, from the step's start to a time."""
        keys, rows = self._basis.table(State.rates)
        sums = (time - self._start.time) * rows[0] + self._weights(time)[1] @ (rows[1:] - rows[0])
        return dict(zip(keys, sums.tolist(), strict=True))

    def quadrature(self, time: float) -> tuple[StateBasis, np.ndarray]:
        """Return the states and their weights in `volumes`."""
        summed = self._weights(time)[1]
        return self._basis, np.append(time - self._start.time - summed.sum(), summed)


def _q(theta: np.ndarray, tau: float) -> np.ndarray:
    """Return two rows: q(θ) at st = `tau`, and its integral over st, with no digits lost."""
    x = tau * (1 / theta - 1)
    is_slow = theta.real > 0.5
    x = np.where(is_slow | (x.real > 0), x, 1e3)  # a Ritz value that strays past 0 decays at once
    gap = np.where(is_slow, 1, 1 - theta)
    fast = (1 - np.exp(-x) / theta) / gap, (tau + np.expm1(-x) / gap) / gap

    # Near θ = 1 those forms cancel. Use φ₁(-x) and φ₂(-x), by their series where x is tiny.
    is_tiny = abs(x) < 1e-3
    small = x * is_tiny
    large = np.where(is_tiny, 1, x)
    series = 1 / 2 - small / 6 + small**2 / 24 - small**3 / 120
    phi_2 = np.where(is_tiny, series, (1 + np.expm1(-large) / large) / large)
    phi_1 = np.where(is_tiny, 1 - small * phi_2, -np.expm1(-large) / large)
    slow = (tau * np.array([phi_1, tau * phi_2]) / theta - [[1], [tau]]) / theta
    return np.where(is_slow, slow, fast)
