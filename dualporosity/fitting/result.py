"""Run a fit from its checks to its errors, and hold the result as a `Fit`."""

import math
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dualporosity.base import interrupts
from dualporosity.base.parallel import on_root
from dualporosity.errors import InputError, SolverError
from dualporosity.fitting.minimiser import Minimiser
from dualporosity.fitting.model import Model, Run, Variant
from dualporosity.fitting.observations import WeightedReadings, column_unit
from dualporosity.fitting.parameters import Coordinates
from dualporosity.fitting.search import Search
from dualporosity.fitting.shortcut.search import Shortcut
from dualporosity.fitting.stopping import Trial
from dualporosity.fitting.tests import Tests
from dualporosity.fitting.uncertainty import Uncertainty
from dualporosity.output.readings import Comparison, table
from dualporosity.plots.readings import Periods, plot_readings
from dualporosity.plots.scales import Scale
from dualporosity.problem import Problem

FORMAT_VERSION = 1


class Estimate(NamedTuple):
    """A fitted value with its errors, all in the problem's units. What is unknown is None.

    Attributes
    ----------
    value
        The best value.
    standard_error
        Its standard error, from the linearised model.
    low, high
        The ends of its 95% interval. That of a positive value is symmetric in the logarithm.
    """

    value: float
    standard_error: float | None
    low: float | None
    high: float | None


class Part(NamedTuple):
    """One test's part of a fit.

    Attributes:
        values: Its values, in the order of its marks and in the units of their starts.
    """

    variant: Variant
    values: list[float]
    comparisons: list[Comparison]
    periods: Periods | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
    """The best values that `fit` has found. It is the same on all ranks.

    Attributes
    ----------
    parameters : dict of Estimate
        Each value by its dotted key, such as "regions.rock.conductivity".
    correlation : numpy.ndarray or None
        The matrix of the values' correlations, in the same order.
    rmse : float or None
        The root mean square of all residuals, if they share a unit.
    misfit : float
        The root mean square of the weighted residuals, as a share of the readings' own spread.
    residuals : dict of numpy.ndarray
        For each observation, the readings less the model's values.
    solves : int
        The number of runs of the full model.
    iterations : int
        The number of times that the sensitivities, or the projection, were computed.
    converged : bool
        False for the results that `on_progress` is given, which have no errors or correlations.
    warnings : list of str
        The warnings about the fit and about its best run.
    aic, bic : float or None
        Akaike's and Schwarz's criteria. Of two models of the same readings, the lower is better.
    method : str
        "projection" if the search took the short cut, or else "full model, since" and the reason.

    Examples
    --------
    >>> found = dp.fit(problem, observations)
    >>> value, error, low, high = found.parameters["regions.rock.permeability"]
    >>> best = dp.solve(found.problem)
    """

    parameters: dict[str, Estimate]
    correlation: np.ndarray | None
    rmse: float | None
    misfit: float
    residuals: dict[str, np.ndarray]
    solves: int
    iterations: int
    converged: bool
    warnings: list[str]
    aic: float | None
    bic: float | None
    method: str
    _loss: str
    #: The standard errors that independent readings would give.
    _plain_errors: dict[str, float | None]
    #: The unit of each value's start.
    _scales: list[Scale]
    _parts: dict[str, Part]

    @property
    def problem(self) -> Problem:
        """The problem with the best values or, of several tests, the first one's."""
        return next(iter(self._parts.values())).variant.problem

    @property
    def problems(self) -> dict[str, Problem]:
        """After `fit_together`, each test's problem with the best values, by its name."""
        return {name: part.variant.problem for name, part in self._parts.items()}

    @property
    def _comparisons(self) -> list[Comparison]:
        """The readings of all tests beside their models, under the names that `residuals` has."""
        own = (each for part in self._parts.values() for each in part.comparisons)
        return [each._replace(name=name) for each, name in zip(own, self.residuals, strict=True)]

    def summary(self) -> dict[str, Any]:
        """Return the fit's numbers in a form that JSON can hold.

        Returns
        -------
        dict
            The keys that fit.json has. What is unknown is None.
        """
        matrix = None
        if self.correlation is not None:
            matrix = [[_finite_or_none(entry) for entry in row] for row in self.correlation]
        return {
            "format_version": FORMAT_VERSION,
            "converged": self.converged,
            "parameters": {
                name: each._asdict() | {"independent_error": self._plain_errors.get(name)}
                for name, each in self.parameters.items()
            },
            "correlation": matrix,
            "rmse": self.rmse,
            "observations": {
                name: {"rmse": _rms(residuals), "count": len(residuals)}
                for name, residuals in self.residuals.items()
            },
            "aic": self.aic,
            "bic": self.bic,
            "loss": self._loss,
            "method": self.method,
            "solves": self.solves,
            "iterations": self.iterations,
            "warnings": self.warnings,
        }

    def table(self) -> dict[str, np.ndarray]:
        """Return the columns of observations.csv, with a row for each reading.

        Returns
        -------
        dict of numpy.ndarray
            "name", "time", "reading", "model" and "residual", in the problem's units. In steady
            flow the times are NaN. `pandas.DataFrame` takes the result as it is.
        """
        return table(self._comparisons)

    def __str__(self) -> str:
        """Return a table of the values and their errors, in the units of their starts."""

        def shown(number: float | None, unit: Scale, digits: int) -> str:
            return "-" if number is None else f"{unit(number):.{digits}g}"

        width = max(map(len, self.parameters))
        lines = [" " * width + f"{'value':>13}{'error':>11}{'95% from':>13}{'to':>13}"]
        for (name, estimate), unit in zip(self.parameters.items(), self._scales, strict=True):
            value = shown(estimate.value, unit, 6)
            error = shown(estimate.standard_error, unit.of_changes, 2)
            low, high = shown(estimate.low, unit, 5), shown(estimate.high, unit, 5)
            lines.append(f"{name:<{width}}{value:>13}{error:>11}{low:>13}{high:>13}  {unit.name}")
        return "\n".join(line.rstrip() for line in lines)

    def plot(self, path: str | os.PathLike[str], units: Mapping[str, str] | None = None) -> Path:
        """Save a picture of the readings, the model and the residuals. The call is collective.

        In time, pressures and heads of a single test also get a log-log plot with their Bourdet
        derivative.

        Parameters
        ----------
        path
            The file to write. Its suffix gives the format.
        units
            The units to draw in, as for `Solution.plot`.

        Returns
        -------
        pathlib.Path
            The file's path.

        Raises
        ------
        InputError
            If `units` has an unknown quantity, or a unit that does not suit its quantity.
        """
        first, *others = self._parts.values()
        periods = None if others else first.periods
        on_root(
            self.problem.domain.comm,
            lambda: plot_readings(Path(path), self._comparisons, periods, units),
        )
        return Path(path)


def fitted(tests: Tests, loss: str, on_progress: Callable[[Fit], object] | None) -> Fit:
    """Check some tests, search for their best values, estimate the errors, and free the solvers.

    The call is collective. `on_progress` is given the best `Fit` so far whenever that improves, and
    once more before the `SolverError` of a search that does not converge.
    """
    messages: list[str] = []

    def warn(message: str) -> None:
        messages.append(message)
        if tests.comm.rank == 0:
            warnings.warn(message, stacklevel=1)

    def report_progress() -> None:
        if on_progress is not None:
            on_progress(_snapshot(minimiser, tests, readings, coordinates, None, messages))

    readings = WeightedReadings(tests.observations, warn)
    coordinates = Coordinates(tests.parameters)
    if len(readings.values) < len(tests.parameters):
        raise InputError(
            f"there are fewer observations, {len(readings.values)}, than values to fit, "
            f"{len(tests.parameters)}"
        )
    minimiser = Minimiser(tests, readings, coordinates, loss, report_progress)
    try:
        with interrupts.watched():
            for model in tests.models:
                model.check()
            converged = minimiser.finish()
            run_warnings = tests.doubts(minimiser.search.best.runs) if converged else []
    except (InputError, SolverError):
        tests.free()  # it is collective, and only these errors are sure to reach every rank
        raise
    tests.free()
    if not converged:
        report_progress()
        raise _not_converged(minimiser.search)
    judged = minimiser.search.best, readings, tests.observations, coordinates
    uncertainty = Uncertainty(*judged, tests.tolerance, minimiser.is_robust)
    for message in (*run_warnings, *uncertainty.warnings()):
        warn(message)
    return _snapshot(minimiser, tests, readings, coordinates, uncertainty, messages)


def _not_converged(search: Search | Shortcut) -> SolverError:
    message = (
        f"the fit did not converge in {search.iterations} iterations. Start nearer, set min "
        "and max, or fit fewer values"
    )
    if search.failure:
        message += f". The last trial point that failed: {search.failure}"
    return SolverError(message)


def _snapshot(
    minimiser: Minimiser,
    tests: Tests,
    readings: WeightedReadings,
    coordinates: Coordinates,
    uncertainty: Uncertainty | None,
    messages: list[str],
) -> Fit:
    """Describe the search's best point. Only a search that has converged has an `uncertainty`."""
    best = minimiser.search.best
    all_residuals = -best.residuals / readings.weights
    residuals = readings.by_name(all_residuals)
    parts = {}
    for number, (name, model) in enumerate(zip(tests.names, tests.models, strict=True)):
        variants, runs = best.runs
        periods = _periods(model, runs[number]) if runs else None
        comparisons = _comparisons(model, all_residuals[tests.rows[number]])
        parts[name] = Part(variants.each[number], variants.own_values(number), comparisons, periods)
    errors = {}
    if uncertainty is not None:
        plain = _in_units(uncertainty.plain_errors, best, coordinates, tests.scales)
        errors = dict(zip((each.name for each in tests.parameters), plain, strict=True))
    return Fit(
        parameters=_estimates(best, coordinates, tests.scales, uncertainty),
        correlation=uncertainty.correlation if uncertainty else None,
        rmse=_rms(all_residuals) if readings.one_unit else None,
        misfit=best.cost**0.5 / readings.signal,
        residuals=residuals,
        solves=tests.solves,
        iterations=minimiser.iterations,
        converged=uncertainty is not None,
        warnings=list(messages),
        aic=_finite_or_none(uncertainty.criteria["aic"]) if uncertainty else None,
        bic=_finite_or_none(uncertainty.criteria["bic"]) if uncertainty else None,
        method=minimiser.method,
        _loss=minimiser.loss,
        _plain_errors=errors,
        _scales=tests.scales,
        _parts=parts,
    )


def _in_units(
    errors: np.ndarray, best: Trial, coordinates: Coordinates, units: Sequence[Scale]
) -> list[float | None]:
    """Convert errors in the coordinates to errors in the problem's units."""
    errors = errors * coordinates.sizes
    errors = errors * np.where(coordinates.logarithmic, coordinates.values(best.x), 1)
    return [_finite_or_none(unit.size * error) for unit, error in zip(units, errors, strict=True)]


def _estimates(
    best: Trial, coordinates: Coordinates, units: Sequence[Scale], uncertainty: Uncertainty | None
) -> dict[str, Estimate]:
    """Convert the best coordinates and their errors to values in the problem's units."""
    if uncertainty is None:
        errors = half_widths = np.full(len(best.x), np.nan)
    else:
        errors, half_widths = uncertainty.errors, uncertainty.half_widths
    values = coordinates.values(best.x)
    lows = coordinates.values(best.x - half_widths)
    highs = coordinates.values(best.x + half_widths)
    standard_errors = _in_units(errors, best, coordinates, units)
    estimates = {}
    for index, unit in enumerate(units):
        estimates[coordinates.parameters[index].name] = Estimate(
            value=float(unit.zero + unit.size * values[index]),
            standard_error=standard_errors[index],
            low=_finite_or_none(unit.zero + unit.size * lows[index]),
            high=_finite_or_none(unit.zero + unit.size * highs[index]),
        )
    return estimates


def _comparisons(model: Model, residuals: np.ndarray) -> list[Comparison]:
    found = []
    for number, (name, observation) in enumerate(model.observations.items()):
        unit = column_unit(observation.of) or ""
        times = observation._times if model.in_time else None
        values = observation._values
        found.append(
            Comparison(
                name, unit, times, values, values - residuals[model.reading_columns == number]
            )
        )
    return found


def _periods(model: Model, run: Run) -> Periods | None:
    """Return a run's flow periods, or None if it is steady or has other reports than the clock."""
    reports = np.array(model.clock.reports)
    if not model.in_time or len(reports) != len(run.rates):
        return None
    firsts = np.searchsorted(reports, model.clock.jumps)
    lasts = [*firsts[1:], -1]
    return Periods(reports[firsts], run.rates[lasts], run.curves[firsts])


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _finite_or_none(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None
