"""Run a fit, and hold what it found."""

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
from dualporosity.fitting.model import Model, Variant
from dualporosity.fitting.observations import Data, column_unit
from dualporosity.fitting.parameters import Coordinates, Parameter
from dualporosity.fitting.search import Search
from dualporosity.fitting.uncertainty import Uncertainty
from dualporosity.output import gauges, readings
from dualporosity.problem import Problem

FORMAT_VERSION = 1


class Estimate(NamedTuple):
    """A fitted value, with its standard error and its 95% interval. What is unknown is None."""

    value: float
    standard_error: float | None
    low: float | None
    high: float | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
    """The best values of a fit. They have errors only once it has `converged`.

    Attributes:
        parameters: An `Estimate` for each dotted key, such as "regions.rock.conductivity".
        correlation: The matrix of their correlations, in the same order.
        rmse: The root mean square of all residuals, if they share a unit.
        misfit: That of the weighted residuals, as a share of the data's own spread.
        residuals: For each observation, the readings less the model's values.
        solves: The number of runs of the model.
        iterations: The number of times that the sensitivities were computed.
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
    _variant: Variant
    _traces: list[readings.Trace]
    _periods: gauges.Periods | None
    #: The values in the units of their starts.
    _given: list[float]

    @property
    def problem(self) -> Problem:
        """The problem with the best values."""
        return self._variant.problem

    def summary(self) -> dict[str, Any]:
        """Return the numbers, with the keys that fit.json has."""
        matrix = None if self.correlation is None else [[*map(_known, r)] for r in self.correlation]
        return {
            "format_version": FORMAT_VERSION,
            "converged": self.converged,
            "parameters": {name: each._asdict() for name, each in self.parameters.items()},
            "correlation": matrix,
            "rmse": self.rmse,
            "observations": {
                name: {"rmse": _rms(each), "count": len(each)}
                for name, each in self.residuals.items()
            },
            "solves": self.solves,
            "iterations": self.iterations,
            "warnings": self.warnings,
        }

    def table(self) -> dict[str, np.ndarray]:
        """Return the columns of observations.csv, with a row for each reading.

        They are "name", "time", "reading", "model" and "residual", in the problem's units. In
        steady flow the times are NaN. `pandas.DataFrame` takes the result as it is.
        """
        return readings.table(self._traces)

    def __str__(self) -> str:
        """A table of the values, in the units of their starts."""
        width = max(map(len, self.parameters))
        lines = [" " * width + f"{'value':>13}{'error':>11}{'95% from':>13}{'to':>13}"]
        for (name, each), unit in zip(self.parameters.items(), self._variant.scales(), strict=True):
            scales = unit, unit.of_changes, unit, unit
            value, error, low, high = (
                "-" if number is None else f"{scale(number):.{digits}g}"
                for number, scale, digits in zip(each, scales, (6, 2, 5, 5), strict=True)
            )
            lines.append(f"{name:<{width}}{value:>13}{error:>11}{low:>13}{high:>13}  {unit.name}")
        return "\n".join(line.rstrip() for line in lines)

    def plot(self, path: str | os.PathLike[str], units: Mapping[str, str] | None = None) -> Path:
        """Save a picture of the data, the model and the residuals. `units` is as for a Solution."""
        on_root(
            self.problem.domain.comm,
            lambda: gauges.plot_gauges(Path(path), self._traces, self._periods, units),
        )
        return Path(path)


def fitted(
    model: Model, parameters: Sequence[Parameter], on_progress: Callable[[Fit], object] | None
) -> Fit:
    """Check everything that needs no solve, and then search."""
    doubts: list[str] = []

    def warn(message: str) -> None:
        doubts.append(message)
        if model.comm.rank == 0:
            warnings.warn(message, stacklevel=1)

    def improved() -> None:
        if on_progress is not None:
            on_progress(_snapshot(search, model, data, coordinates, None, doubts))

    data, coordinates = Data(model.observations, warn), Coordinates(parameters)
    if len(data.values) < len(parameters):
        raise InputError(
            f"there are fewer observations, {len(data.values)}, than values to fit, "
            f"{len(parameters)}"
        )
    try:
        with interrupts.watched():
            model.check()
            search = Search(model, data, coordinates, improved)
            converged = search.finish()
            notes = model.doubts(search.best.run) if converged else []
    except (InputError, SolverError):
        model.free()  # it is collective, and only these errors are sure to reach every rank
        raise
    model.free()
    if not converged:
        improved()
        message = (
            f"the fit did not converge in {search.iterations} iterations. Start nearer, set min "
            "and max, or fit fewer values"
        )
        if search.failure:
            message += f". The last trial point that failed: {search.failure}"
        raise SolverError(message)
    uncertainty = Uncertainty(search.best, data, coordinates)
    for message in (*notes, *uncertainty.doubts()):
        warn(message)
    return _snapshot(search, model, data, coordinates, uncertainty, doubts)


def _snapshot(
    search: Search,
    model: Model,
    data: Data,
    coordinates: Coordinates,
    uncertainty: Uncertainty | None,
    doubts: list[str],
) -> Fit:
    best, unknown = search.best, np.full(len(coordinates.sizes), np.nan)
    errors, reach = (uncertainty.errors, uncertainty.reach) if uncertainty else (unknown, unknown)
    values, low, high = (coordinates.values(best.x + step) for step in (0, -reach, reach))
    errors = errors * coordinates.sizes * np.where(coordinates.logarithmic, values, 1)
    estimates = {}
    for n, unit in enumerate(best.run.variant.scales()):
        value, *ends = (float(unit.zero + unit.size * each[n]) for each in (values, low, high))
        estimate = Estimate(value, _known(unit.size * errors[n]), *map(_known, ends))
        estimates[coordinates.parameters[n].name] = estimate
    residuals = data.by_name(-best.residuals / data.weights)
    reports = np.array(model.clock.reports)
    traces = []
    for name, each in model.observations.items():
        times = each._times if model.in_time else None
        modelled = each._values - residuals[name]
        traces.append(
            readings.Trace(name, column_unit(each.of) or "", times, each._values, modelled)
        )
    periods = None
    if model.in_time and len(reports) == len(best.run.rates):
        starts = np.searchsorted(reports, model.clock.jumps)
        rates = best.run.rates[[*starts[1:], -1]]
        periods = gauges.Periods(reports[starts], rates, best.run.curves[starts])
    return Fit(
        parameters=estimates,
        correlation=uncertainty.correlation if uncertainty else None,
        rmse=_rms(best.residuals / data.weights) if data.one_unit else None,
        misfit=best.cost**0.5 / data.signal,
        residuals=residuals,
        solves=model.solves,
        iterations=search.iterations,
        converged=uncertainty is not None,
        warnings=list(doubts),
        _variant=best.run.variant,
        _traces=traces,
        _periods=periods,
        _given=values.tolist(),
    )


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _known(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None
