"""Estimate the errors of fitted values from the Jacobian, and warn where they mislead.

The covariance is that of the linearised model. With independent readings it is σ²(JᵀJ)⁻¹. The
scatter about the fit sets σ, but never below what the readings' own sigmas say. Where a logger's
residuals are correlated, their covariance Σ is estimated, and gives (JᵀJ)⁻¹ JᵀΣJ (JᵀJ)⁻¹.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from dualporosity.fitting import noise
from dualporosity.fitting.observations import Observation, WeightedReadings
from dualporosity.fitting.parameters import Coordinates
from dualporosity.fitting.stopping import DEPENDENT, Trial

#: A gauge is a logger if it has this many readings, or if this share of its intervals are alike.
_MANY_READINGS, _EVEN_SHARE = 100, 0.5
#: The robust losses have this efficiency on normal noise.
_EFFICIENCY = 0.95
#: Residuals below this multiple of the model's tolerance may be the model's own error.
_MODEL_NOISE = 2.0
_MOST_NAMED = 5
#: An interval with this half-width in its coordinate, a factor of 7 in a logarithm, says little.
_WIDE = 2.0


def model_noise(readings: WeightedReadings, tolerance: float) -> float:
    """Return the size of a weighted residual that the model's own error could explain."""
    return _MODEL_NOISE * tolerance * readings.signal / len(readings.values) ** 0.5


def _scaled_inverse(jacobian: np.ndarray, norms: np.ndarray, sensed: np.ndarray) -> np.ndarray:
    """Return (JᵀJ)⁻¹ for columns of unit norm. It is NaN for those that are not `sensed`."""
    inverse = np.full((len(norms), len(norms)), np.nan)
    if sensed.any():
        scaled = jacobian[:, sensed] / norms[sensed]
        _, singular_values, right = np.linalg.svd(scaled, full_matrices=False)
        squares = np.maximum(singular_values, 1e-8) ** 2
        inverse[np.ix_(sensed, sensed)] = (right.T / squares) @ right
    return inverse


class Uncertainty:
    """The errors at the best point of a search, in its coordinates. An unknown one is NaN.

    Args:
        tolerance: That of the model.
        is_robust: Whether the loss is robust. Wild readings then count in no error.

    Attributes:
        errors: The standard error of each coordinate.
        plain_errors: The same, if all readings are taken as independent.
        half_widths: Half the width of each 95% interval.
        correlation: The matrix of the coordinates' correlations.
        is_wild: Marks the wild readings.
        criteria: Akaike's and Schwarz's information criteria, by their abbreviations.
    """

    def __init__(
        self,
        best: Trial,
        readings: WeightedReadings,
        observations: Mapping[str, Observation],
        coordinates: Coordinates,
        tolerance: float,
        is_robust: bool,
    ) -> None:
        from scipy.special import ndtri, stdtrit

        assert best.jacobian is not None
        self._readings = readings
        self._observations = observations
        self._coordinates = coordinates
        self._is_robust = is_robust
        self._least = model_noise(readings, tolerance)
        ratios = readings.plain_weights / readings.weights
        residuals, jacobian = ratios * best.residuals, ratios[:, None] * best.jacobian
        series = list(readings.series.values())
        self.is_wild = noise.wild_readings(residuals, jacobian, series, self._least)
        self._counts = ~(self.is_wild & is_robust)
        counts = self._counts
        best = self._best = Trial(best.x, best.runs, counts * residuals, counts[:, None] * jacobian)
        assert best.jacobian is not None
        self._column_norms = np.linalg.norm(best.jacobian, axis=0)
        self._degrees_of_freedom = int(counts.sum()) - len(best.x)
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
        inverse = _scaled_inverse(best.jacobian, self._column_norms, sensed)
        #: How many times wider each error is than it would be if the other values were known.
        self._inflation = np.sqrt(np.diag(inverse))
        self.correlation = np.clip(inverse / np.outer(self._inflation, self._inflation), -1, 1)
        if is_robust:
            self._sigma /= _EFFICIENCY**0.5
        norms = np.where(sensed, self._column_norms, 1)
        self.errors = self.plain_errors = self._sigma * self._inflation / norms
        self._plain_correlation = self.correlation
        self._correlations: dict[str, float] = {}
        self._noises: dict[str, noise.Noise] = {}
        self._allow_for_correlation(np.nan_to_num(inverse) / np.outer(norms, norms))
        if self._noises:
            freedom = min(each.freedom for each in self._noises.values())
            self._quantile = max(self._quantile, stdtrit(max(freedom, 3), 0.975))
        self.half_widths = self._quantile * self.errors
        self.criteria = self._criteria()

    def _allow_for_correlation(self, inverse: np.ndarray) -> None:
        """Find the gauges whose residuals are correlated, and widen the errors for the loggers."""
        residuals, jacobian = self._best.residuals, self._best.jacobian
        assert jacobian is not None
        is_independent = self._counts.copy()
        for name, rows in self._readings.series.items():
            times = np.sort(self._observations[name]._times)
            rows = rows[self._counts[rows]]
            if noise.scatter(residuals[rows]) < self._least or self.is_wild[rows].any():
                continue
            if correlation := noise.neighbour_correlation(residuals[rows]):
                self._correlations[name] = correlation
                if _is_logger(times) and jacobian[rows].any():
                    self._noises[name] = noise.correlated_noise(residuals[rows], jacobian[rows])
                    is_independent[rows] = False
        self._is_independent = is_independent
        if not self._noises:
            return
        others = jacobian[is_independent]
        middle = self._sigma**2 * others.T @ others
        middle += sum(each.covariance for each in self._noises.values())
        covariance = inverse @ middle @ inverse
        errors = np.sqrt(np.maximum(np.diag(covariance), 0))
        with np.errstate(all="ignore"):
            correlation = np.clip(covariance / np.outer(errors, errors), -1, 1)
        self.correlation = np.where(np.isnan(self.correlation), np.nan, correlation)
        self.errors = np.maximum(self.plain_errors, errors)

    def _criteria(self) -> dict[str, float]:
        """Return AIC and BIC, for normal noise whose variances and correlations count as values."""
        others = self._best.residuals[self._is_independent]
        count = len(self._best.x) + bool(len(others)) + 3 * len(self._noises)
        deviance = sum(each.deviance for each in self._noises.values())
        if len(others):
            deviance += len(others) * np.log(max(others @ others / len(others), 1e-300))
        weights = self._readings.plain_weights[self._counts]
        deviance += len(weights) * np.log(2 * np.pi * np.e) - 2 * np.log(weights).sum()
        return {"aic": deviance + 2 * count, "bic": deviance + np.log(len(weights)) * count}

    def warnings(self) -> Iterator[str]:
        """Yield a warning for each weakness of the fit that its errors alone do not make plain."""
        names = np.array([parameter.name for parameter in self._coordinates.parameters])
        yield from self._undetermined(names)
        yield from self._on_bounds(names)
        yield from self._poor_match()
        yield from self._wild_readings()
        yield from self._correlated_residuals()

    def _wild_readings(self) -> Iterator[str]:
        advice = 'They pull the fit. Remove them, or choose loss = "cauchy"'
        if self._is_robust:
            advice = "The robust loss gives them little weight"
        for name, marks in self._readings.by_name(self.is_wild).items():
            if not marks.any():
                continue
            observation = self._observations[name]
            rows = np.flatnonzero(marks)
            named = "; ".join(map(observation._describe, rows[:_MOST_NAMED]))
            more = "; and others" if len(rows) > _MOST_NAMED else ""
            yield f"observations.{name}: {len(rows):,} wild reading(s): {named}{more}. {advice}"

    def _correlated_residuals(self) -> Iterator[str]:
        with np.errstate(all="ignore"):
            widening = np.nan_to_num(self.errors / self.plain_errors, nan=1.0).max()
        for name, correlation in self._correlations.items():
            factor = np.sqrt((1 + correlation) / max(1 - correlation, 1e-3))
            outcome = (
                f"The errors take them as independent, and may be {factor:.1f} times too small"
            )
            if name in self._noises:
                outcome = f"The errors are widened for that, by up to {widening:.1f} times"
            yield (
                f"observations.{name}: neighbouring residuals are correlated, by "
                f"{correlation:.2f}. {outcome}. The gauge may drift, or the model may lack "
                "something"
            )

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
            partners = (abs(self._plain_correlation[collinear]) > 0.95).any(axis=0) & ~insensitive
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


def _is_logger(times: np.ndarray) -> bool:
    """Tell whether readings are many or evenly spaced, so that their noise can be estimated.

    In the few readings that are taken by hand, a run of like residuals shows the model's error.
    """
    intervals = np.diff(times)
    usual = np.median(intervals)
    is_usual = abs(intervals - usual) <= 0.05 * usual
    return len(times) >= _MANY_READINGS or is_usual.mean() >= _EVEN_SHARE
