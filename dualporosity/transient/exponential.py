"""A step that is exact in time, up to a tolerance, while the loads stand still.

For M y' + A y = f, an implicit Euler solve with the shift s takes a history h to y₁ + T (h - y₀),
where T = s (A + sM)⁻¹ M has its eigenvalues θ between 0 and 1. The true y(t) is that solve's answer
to the history y₀ + q(T) d, where d = y₁ - y₀ and

    q(θ) = (1 - exp(-st (1/θ - 1)) / θ) / (1 - θ).

Lanczos's method gives q(T) d, for all times at once, from a dozen solves with one set-up. Each
state in between is a mean of those solves, so it keeps their cell-wise mass balances.
"""

import math

import numpy as np

from dualporosity.physics.fields import Field
from dualporosity.results.interpolant import Interpolant, StateBasis
from dualporosity.results.state import Numbers, State
from dualporosity.solving.discretisation import Discretisation
from dualporosity.transient.errors import ErrorMeasure
from dualporosity.transient.step import Point, Stride, Values, values_of

#: A step ends 12 to 24 times as long after the last jump as its stop is. With this shift, in units
#: of its size, that takes the fewest solves.
_REACH, _SHIFT = 12, 16.0
_MOST_SOLVES, _TIMES, _ROUND_OFF = 36, 6, 1e-13
#: How much rather the volumes than the state are changed, to make them agree.
_YIELDING = 8.0


def stride(jump: float, time: float, stop: float) -> Stride:
    """Sizes are powers of two, so that like periods of a schedule share a set-up."""
    size = 2.0 ** math.ceil(math.log2(_REACH * (stop - jump) - (time - jump)))
    return Stride(size, time + size, stop, exponential=True)


class Exponential:
    """A `Step`, if it has `converged`.

    Given the `solves` of the same step with nearly the same values, it takes just as many. So the
    difference between the two is smooth.
    """

    def __init__(
        self,
        discrete: Discretisation,
        start: Point,
        stride: Stride,
        measure: ErrorMeasure,
        tolerance: float,
        solves: int = 0,
    ) -> None:
        tolerance *= 10 if solves else 1
        self.stride, self._start, self._reference_pressure = (
            stride,
            start,
            measure.reference_pressure,
        )
        self._shift, self.loads = _SHIFT / stride.size, discrete.loads(start.time, start.time)
        self._latest = math.nan, np.empty(0), np.empty(0)
        states, space = list[State](), _Space(discrete, start.values)

        def solved(history: np.ndarray) -> np.ndarray:
            states.append(
                discrete.solve(
                    self.loads, self._shift, space.split(history), self._reference_pressure
                )
            )
            return space.joined(values_of(Interpolant.of(states[-1]), self._reference_pressure))

        first = solved(before := space.joined(start.values))
        (self._length,) = space.extend(first - before)
        changed = space.norm(first - space.joined(measure.origin))
        # Histories as large as the values keep the solver's own errors small beside their answers.
        self._push, images, columns = max(self._length, space.norm(before)), [], []
        spans = np.geomspace(max(stride.stop - start.time, 1e-3 * stride.size), stride.size, _TIMES)
        spans[0], earlier = stride.stop - start.time, np.zeros((_TIMES, 0))
        self.converged = not self._length
        while not self.converged and len(states) < _MOST_SOLVES:
            images.append((solved(before + self._push * space.basis[-1]) - first) / self._push)
            columns.append(space.extend(images[-1]))
            columns[-1][-1] *= columns[-1][-1] > _ROUND_OFF  # or else the basis is complete
            if len(states) < solves - 1 and columns[-1][-1]:
                earlier = np.pad(earlier, ((0, 0), (0, 1)))
                continue
            if not self._reduce(columns):
                break
            now = np.array([self._coefficients(span)[0] for span in spans])
            gains, earlier = now - np.pad(earlier, ((0, 0), (0, 1))), now
            least = max(changed, 1e-4 * self._push, measure.noise * space.size)
            self.converged = not columns[-1][-1] or (
                len(states) >= solves
                and np.linalg.norm(gains, axis=1).max() <= tolerance * least
                and all(
                    measure(space.split(gain @ images), space.split(first + own @ images))
                    <= tolerance
                    for gain, own in zip(gains, now, strict=True)
                )
            )
        self._span, self.solves = StateBasis(states), len(states)

    def _reduce(self, columns: list[np.ndarray]) -> bool:
        """Take T's matrix in the basis. Tell whether the flow decays, or at least grows slowly."""
        count = len(columns)
        matrix = np.column_stack([np.pad(each, (0, count + 1 - len(each))) for each in columns])
        eigenvalues, self._modes = np.linalg.eigh(matrix[:count] + matrix[:count].T)
        self._eigenvalues = np.maximum(eigenvalues / 2, 1e-100)
        self._balance = np.hstack([matrix, np.eye(count + 1, count) - matrix])
        ease = np.repeat([1, _YIELDING], count)
        self._mending = ease[:, None] * np.linalg.pinv(self._balance * ease)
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
        """Return those of the states, and of their rates in the volumes."""
        if time != self._latest[0]:
            span = time - self._start.time
            own, summed = np.empty((2, 0))
            if self._length:
                own, summed = (each / self._push for each in self._coefficients(span))
            self._latest = time, np.append(1 - own.sum(), own), summed / self._shift
        return self._latest[1:]

    def interpolant(self, time: float) -> Interpolant:
        """Return the state."""
        return Interpolant(self._span, self._weights(time)[0])

    def point(self, time: float) -> Point:
        """Return the values alone."""
        return Point(time, values_of(self.interpolant(time), self._reference_pressure))

    def volumes(self, time: float) -> Numbers:
        """Integrate the rates from its start."""
        keys, rows = self._span.states[0].rates, self._span.numbers[1]
        sums = (time - self._start.time) * rows[0] + self._weights(time)[1] @ (rows[1:] - rows[0])
        return dict(zip(keys, sums.tolist(), strict=False))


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


class _Space:
    """The values as one vector, and a basis that is orthonormal in the product that M gives."""

    def __init__(self, discrete: Discretisation, like: Values) -> None:
        self._operator, self._comm = discrete.operator, discrete.comm
        self._shapes = {name: values.shape for name, values in like.items()}
        self._cuts = np.cumsum([values.size for values in like.values()])[:-1]
        ones = self.joined({name: np.full(v.shape, name != "velocity") for name, v in like.items()})
        #: The norm of a unit pressure.
        self.size = self.norm(1.0 * ones)
        stored = {name: each[:, None] > 0 for name, each in self._operator.capacity.items()}
        stored["velocity"] = np.array(self._operator.has_inertia)
        self._stored = self.joined({n: np.broadcast_to(stored[n], like[n].shape) for n in like})
        self.basis: list[np.ndarray] = []
        self._weighted: list[np.ndarray] = []

    def joined(self, values: Values) -> np.ndarray:
        return np.concatenate([values[name].ravel() for name in self._shapes])

    def split(self, vector: np.ndarray) -> Values:
        parts = zip(self._shapes.items(), np.split(vector, self._cuts), strict=True)
        return {name: part.reshape(shape) for (name, shape), part in parts}

    def _weighed(self, vector: np.ndarray) -> np.ndarray:
        result = np.zeros_like(vector)
        given, sums = (
            {_field(name): view for name, view in self.split(each).items()}
            for each in (vector, result)
        )
        for matrix in self._operator.matrices.values():
            if matrix.integral.stored:
                moments = matrix.times(given)
                for field, values in moments.values.items():
                    sums[field][moments.where] += -values if field.is_pressure else values
        return result

    def norm(self, vector: np.ndarray) -> float:
        return math.sqrt(abs(self._comm.allreduce(float(vector @ self._weighed(vector)))))

    def extend(self, vector: np.ndarray) -> np.ndarray:
        """Add what is new in a vector to the basis, and return its coordinates."""
        vector, coordinates = vector * self._stored, np.zeros(len(self.basis))
        for _ in range(2):
            parts = self._comm.allreduce(np.array([each @ vector for each in self._weighted]))
            for part, each in zip(parts, self.basis, strict=True):
                vector -= part * each
            coordinates += parts
        weighted = self._weighed(vector)
        length = math.sqrt(abs(self._comm.allreduce(float(vector @ weighted))))
        self.basis.append(vector / (length or 1))
        self._weighted.append(weighted / (length or 1))
        return np.append(coordinates, length)


def _field(name: str) -> Field:
    return Field("conduit", "u") if name == "velocity" else Field(name, "p")
