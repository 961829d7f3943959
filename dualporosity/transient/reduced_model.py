"""Integrate a linear problem exactly in time, on the space of some solves. It needs only NumPy.

Let the columns of Y and D be the solves' values, less those at the start, and their slopes. The
flow at a time is a combination of the solves with weights w(t), whose integral is W(t). It would be
exact if D W = Y w: the slopes, integrated, would give the values.

The weights are w = u + Z c. The inputs u weigh the pivots' solves, and so give the true loads. The
columns of Z combine solves whose loads cancel. The coefficients c make the defect D W - Y w
orthogonal to the histories H = (Y - D/s) Z of those combinations at one shift s. This projects
T = s (A + sM)⁻¹ M, as Arnoldi's method does. A need not be symmetric. If it dissipates energy, the
projection does too. Each of its eigenvalues θ gives a mode that decays at the rate s (1/θ - 1).

What remains of the defect is removed from w and W by least squares. The cumulative volumes then
balance the stores in every cell.
"""

import numpy as np

from dualporosity.transient.schedule_table import ScheduleTable

#: A mode with a smaller |θ| dies long before the earliest report, whatever the sign of its θ.
_FAST = 0.05
#: A model is unstable if a mode grows by more than e to this power over all entries.
_MOST_GROWTH = 0.1
#: Past this condition number of the eigenvectors, the modes lose too many digits.
_ILL_CONDITIONED = 1e6


class Unstable(Exception):
    """The projection has a growing mode, or cannot be diagonalised. A larger space may do."""


class ReducedModel:
    """The weights of some solves at any time within a table's entries.

    Args:
        values, slopes: Y and D in orthonormal coordinates, by (coordinate, solve). The first solves
            have the loads of the table's pivots, and all others those of its first pivot.
        table: The entries.
        shift: The shift s of the projection, in 1/s. It is the greatest of the solves' shifts.

    Raises:
        Unstable: If the projection is unfit for use.
    """

    def __init__(
        self, values: np.ndarray, slopes: np.ndarray, table: ScheduleTable, shift: float
    ) -> None:
        self._values = values
        self._slopes = slopes
        self._table = table
        pivots = len(table.pivots)
        duration = table.times[-1] - table.times[0]

        unloaded = np.eye(values.shape[1])[:, pivots:]
        unloaded[0] = -1
        histories, triangle = np.linalg.qr((values - slopes / shift) @ unloaded)
        unloaded = np.linalg.solve(triangle.T, unloaded.T).T
        self._theta, modes = _stable_modes(histories.T @ values @ unloaded, shift * duration)
        self._rates = shift * (1 / self._theta - 1)
        #: The solves' weights in each mode, by (mode, solve).
        self._modes = (unloaded @ modes).T
        #: The pivots' values and slopes, projected onto the modes. The shape is (pivot, mode).
        self._pivot_values = np.linalg.solve(modes, histories.T @ values[:, :pivots]).T
        self._pivot_slopes = np.linalg.solve(modes, histories.T @ slopes[:, :pivots]).T

        # A change in W counts as a change in w that lasts for this time.
        time_scale = np.sqrt(duration / shift)
        balance = np.hstack([values @ unloaded, -time_scale * slopes @ unloaded])
        to_weights, to_integrals = np.split(np.linalg.pinv(balance), 2)
        #: The changes in w and in W that remove a defect, by (coordinate, solve).
        self._corrections = (unloaded @ to_weights).T, time_scale * (unloaded @ to_integrals).T
        self._march()

    def _march(self) -> None:
        """Find c at the start of each entry, and the integrals of c and of u up to then."""
        inputs = self._table.inputs
        lengths = np.diff(self._table.times)[:, None]
        decay, first, second = self._kernels(lengths)
        forcing = inputs @ self._pivot_slopes / self._theta
        # The projected values θ c + (Y u) are continuous, so c jumps when the inputs do.
        jumps = -np.diff(inputs, axis=0, prepend=0) @ self._pivot_values / self._theta
        gains = forcing * first
        self._starts = jumps
        for entry in range(1, len(inputs)):
            self._starts[entry] += decay[entry - 1] * self._starts[entry - 1] + gains[entry - 1]
        self._mode_integrals = _sums_before(self._starts * first + forcing * second)
        self._input_integrals = _sums_before(inputs * lengths)

    def _kernels(self, spans: np.ndarray) -> list[np.ndarray]:
        """Return each mode's exp(-λt), with its first and second integrals, for a column of t."""
        distinct, places = np.unique(spans, return_inverse=True)
        times = distinct[:, None]
        x = times * self._rates
        is_tiny = abs(x) < 1e-3
        small = np.where(is_tiny, x, 0)
        large = np.where(is_tiny, 1, x)
        series = 1 / 2 - small / 6 + small**2 / 24 - small**3 / 120
        phi_1 = np.where(is_tiny, 1 - small * series, -np.expm1(-large) / large)
        phi_2 = np.where(is_tiny, series, (1 - phi_1) / large)
        return [each[places.ravel()] for each in (np.exp(-x), times * phi_1, times**2 * phi_2)]

    def entries(self, times: np.ndarray) -> np.ndarray:
        """Return the entry of each time. A time between two entries belongs to the earlier one."""
        return np.maximum(np.searchsorted(self._table.times, times) - 1, 0)

    def weights(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return w, and its integral W in s from the first entry's start, by (time, solve)."""
        entries = self.entries(times)
        spans = (times - self._table.times[entries])[:, None]
        inputs = self._table.inputs[entries]
        starts = self._starts[entries]
        forcing = inputs @ self._pivot_slopes / self._theta
        decay, first, second = self._kernels(spans)
        mode_integrals = self._mode_integrals[entries] + starts * first + forcing * second

        weights = ((starts * decay + forcing * first) @ self._modes).real
        integrals = (mode_integrals @ self._modes).real
        weights[:, : inputs.shape[1]] += inputs
        integrals[:, : inputs.shape[1]] += self._input_integrals[entries] + spans * inputs
        defects = integrals @ self._slopes.T - weights @ self._values.T
        to_weights, to_integrals = self._corrections
        return weights + defects @ to_weights, integrals + defects @ to_integrals

    def coordinates(self, times: np.ndarray) -> np.ndarray:
        """Return the values less those at the start, by (time, coordinate)."""
        batches = np.array_split(times, len(times) // 1024 + 1)
        return np.vstack([self.weights(batch)[0] @ self._values.T for batch in batches])


def _stable_modes(projection: np.ndarray, duration: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues θ and the eigenvectors of T's projection, which may be complex.

    `duration` is that of all entries, in units of one over the shift.
    """
    theta, modes = np.linalg.eig(projection)
    # Round-off, or a slight lack of symmetry, can put a very fast mode on the unstable side.
    is_misplaced = (abs(theta) < _FAST) & (theta.real <= abs(theta) ** 2 + 1e-30)
    theta = np.where(is_misplaced, np.maximum(abs(theta), 1e-30), theta)
    grows = (duration * (1 - 1 / theta).real > _MOST_GROWTH).any()
    if grows or (len(theta) and not np.linalg.cond(modes) < _ILL_CONDITIONED):
        raise Unstable
    return theta, modes


def _sums_before(rows: np.ndarray) -> np.ndarray:
    """Return, for each row, the sum of the rows before it."""
    sums = np.zeros_like(rows)
    np.cumsum(rows[:-1], axis=0, out=sums[1:])
    return sums
