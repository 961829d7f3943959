"""A point of a search, and the test of whether it is near enough to the minimum."""

from dataclasses import dataclass

import numpy as np

from dualporosity.fitting.observations import WeightedReadings
from dualporosity.fitting.parameters import Coordinates
from dualporosity.fitting.tests import Runs

#: The search ends within this many standard errors of the minimum.
_NEAR = 0.05
#: If no step helps any more, this many standard errors are accepted.
_NEAR_IF_STALLED = 0.5
#: With its columns scaled to unit length, the Jacobian's singular values below this are noise.
DEPENDENT = 1e-3


@dataclass
class Trial:
    """A point at which the model has been solved.

    Attributes:
        x: Its coordinates.
        residuals: The model's values less the readings, times their weights.
        jacobian: The derivatives of those, of shape (readings, parameters), once they are known.
        age: How far Broyden's updates have carried the Jacobian from where it was computed.
    """

    x: np.ndarray
    runs: Runs
    residuals: np.ndarray
    jacobian: np.ndarray | None = None
    age: float = 0.0

    @property
    def cost(self) -> float:
        """The sum of the squares of the residuals."""
        return float(self.residuals @ self.residuals)


def gauss_newton_gain(best: Trial, readings: WeightedReadings, coordinates: Coordinates) -> float:
    """Return what the best linearised step from a point would take off the cost.

    That step stays within the bounds, moves no coordinate by more than 2, and ignores the
    directions that the readings do not determine.
    """
    from scipy.optimize import lsq_linear

    assert best.jacobian is not None
    low, high = coordinates.bounds
    norms = np.maximum(np.linalg.norm(best.jacobian, axis=0), 1e-7 * readings.signal)
    left, singular_values, right = np.linalg.svd(best.jacobian / norms, full_matrices=False)
    determined = singular_values > DEPENDENT
    if not determined.any():
        return 0.0
    matrix = (singular_values[:, None] * right)[determined]
    residuals = (best.residuals @ left)[determined]
    bounds = norms * np.maximum(low - best.x, -2), norms * np.minimum(high - best.x, 2)
    return residuals @ residuals - 2 * lsq_linear(matrix, -residuals, bounds, "bvls").cost


def is_negligible(
    gain: float, best: Trial, readings: WeightedReadings, tolerance: float, stalled: bool = False
) -> bool:
    """Tell whether a gain in the cost is within the data's errors, or the model's own noise."""
    variance = best.cost / max(len(best.residuals) - len(best.x), 1)
    standard_errors = _NEAR_IF_STALLED if stalled else _NEAR
    noise = tolerance * readings.signal * (1 if stalled else 0.05)
    return gain <= max(standard_errors**2 * variance, 1e-6 * best.cost, noise**2)
