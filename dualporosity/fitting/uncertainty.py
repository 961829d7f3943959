"""Estimate the errors of fitted values from the Jacobian, and warn where they mislead.

The covariance is that of the linearised model with independent readings: σ²(JᵀJ)⁻¹. The scatter
about the fit sets σ, but never below what the readings' own sigmas say.
"""

from collections.abc import Iterator

import numpy as np

from dualporosity.fitting.observations import WeightedReadings
from dualporosity.fitting.parameters import Coordinates
from dualporosity.fitting.search import DEPENDENT, Trial

#: An interval with this half-width in its coordinate, a factor of 7 in a logarithm, says little.
_WIDE = 2.0


class Uncertainty:
    """The errors at the best point of a search, in its coordinates. An unknown one is NaN.

    Attributes:
        errors: The standard error of each coordinate.
        half_widths: Half the width of each 95% interval.
        correlation: The matrix of the coordinates' correlations.
    """

    def __init__(self, best: Trial, readings: WeightedReadings, coordinates: Coordinates) -> None:
        from scipy.special import ndtri, stdtrit

        assert best.jacobian is not None
        self._best = best
        self._readings = readings
        self._coordinates = coordinates
        self._column_norms = np.linalg.norm(best.jacobian, axis=0)
        self._degrees_of_freedom = len(best.residuals) - len(best.x)
        self._scatter = np.nan
        if self._degrees_of_freedom:
            self._scatter = (best.cost / self._degrees_of_freedom) ** 0.5
        if readings.has_sigmas:
            self._sigma = np.fmax(self._scatter, 1.0)
            self._quantile = ndtri(0.975)
        else:  # σ is itself an estimate, so the interval is Student's
            self._sigma = self._scatter
            self._quantile = stdtrit(self._degrees_of_freedom, 0.975)

        sensed = self._column_norms > 1e-6 * readings.signal
        inverse = np.full((len(best.x), len(best.x)), np.nan)
        if sensed.any():
            scaled = best.jacobian[:, sensed] / self._column_norms[sensed]
            _, singular_values, right = np.linalg.svd(scaled, full_matrices=False)
            squares = np.maximum(singular_values, 1e-8) ** 2
            inverse[np.ix_(sensed, sensed)] = (right.T / squares) @ right
        #: How many times wider each error is than it would be if the other values were known.
        self._inflation = np.sqrt(np.diag(inverse))
        self.correlation = np.clip(inverse / np.outer(self._inflation, self._inflation), -1, 1)
        self.errors = self._sigma * self._inflation / np.where(sensed, self._column_norms, 1)
        self.half_widths = self._quantile * self.errors

    def warnings(self) -> Iterator[str]:
        """Yield a warning for each weakness of the fit that its errors alone do not make plain."""
        names = np.array([parameter.name for parameter in self._coordinates.parameters])
        yield from self._undetermined(names)
        yield from self._on_bounds(names)
        yield from self._poor_match()

    def _undetermined(self, names: np.ndarray) -> Iterator[str]:
        """Name the values that hardly affect the readings, or that affect them all alike."""
        sizes = np.where(self._coordinates.logarithmic, self._coordinates.sizes, 1)
        wide_alone = sizes * self._quantile * self._sigma > _WIDE * self._column_norms
        insensitive = np.isnan(self._inflation) | wide_alone
        for name in names[insensitive]:
            yield f"{name}: the data hardly feel this value, so the fit says nothing about it"
        wide_together = (self._inflation > 10) & (sizes * self.half_widths > _WIDE)
        collinear = ~insensitive & (wide_together | (self._inflation > 0.5 / DEPENDENT))
        if collinear.any():
            partners = (abs(self.correlation[collinear]) > 0.95).any(axis=0) & ~insensitive
            yield (
                f"{' and '.join(names[collinear | partners])}: the data cannot tell these values "
                "apart. Fix one of them, or observe something else too"
            )

    def _on_bounds(self, names: np.ndarray) -> Iterator[str]:
        margins = np.fmin(np.fmax(0.1 * self.errors, 1e-3), 0.02)
        for side, bounds in zip(("lower", "upper"), self._coordinates.bounds, strict=True):
            for name in names[abs(self._best.x - bounds) < margins]:
                yield f"{name}: it ends on its {side} bound, so its errors do not hold"

    def _poor_match(self) -> Iterator[str]:
        """Say if the residuals are too few to judge the fit by, or too large."""
        freedom, readings = self._degrees_of_freedom, self._readings
        if not freedom and not readings.has_sigmas:
            yield "there are as many values as observations, so their errors need a sigma"
        if freedom > 2 and self._best.cost > 0.5 * readings.signal**2:
            yield (
                "the fit leaves most of the data's variation unexplained. Check the model, the "
                "start values and the data's sign: a drawdown needs scale = -1"
            )
        elif readings.has_sigmas and self._scatter > 2 + 2 / max(freedom, 1):
            yield (
                f"the residuals are {self._scatter:.3g} times their sigma, so the model or the "
                "sigma is wrong. The errors are widened by that factor"
            )
