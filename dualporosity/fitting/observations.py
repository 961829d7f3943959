"""Hold gauges' readings, check what they observe, and weight them for least squares."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from dualporosity.errors import InputError, suggestion
from dualporosity.physics.catalogue import REPORTS, SUBTOTALS
from dualporosity.physics.keys import Key

#: The columns of the history that start with one of these names are rates.
_RATES = {"outflow", "total_outflow", "interface_flow", "imbalance", "terms"}
_RATES |= {"sections", "region_flow", "region_budget"}
_RATES |= {report.name for report in REPORTS} | set(SUBTOTALS)
#: The unit of any other column, by the last word of its quantity's name.
_UNITS = {"pressure": "Pa", "head": "m", "velocity": "m/s", "reynolds": "", "force": "N"}
_UNITS |= dict.fromkeys(("inflow", "outflow", "rate"), "m^3/s")
#: The unit of each of a tracer's columns that a gauge may measure.
_OF_TRACERS = {"concentration": "kg/m^3"}
_OF_TRACERS |= dict.fromkeys(("mass", "injected", "recovered", "decayed"), "kg")


@dataclass(frozen=True, eq=False)
class Observation:
    """The readings of one gauge, for `fit` to match.

    Parameters
    ----------
    of
        The column of the history that the gauge measures, such as "probes.piezometer.head".
    values
        One or more readings, in the problem's units. In SI, those are Pa, m, m³/s or kg/m³.
    times
        The time of each reading, in s. Leave it out for steady flow.
    sigma
        The standard error of a reading, in the unit of `values`. Without it, all readings of one
        unit weigh the same.
    drift
        What the gauge adds to its readings for each second since the run's start. It may be `Free`.

    Raises
    ------
    InputError
        If there are no values, if a value or a time is not a finite number, if their counts
        differ, or if `sigma` is not positive.

    Examples
    --------
    >>> spring = dp.Observation("outflow.spring.conduit", 0.12, sigma=0.01)
    >>> gauge = dp.Observation("probes.gauge.head", [-0.4, -0.7], times=[60, 600])
    """

    of: str
    values: ArrayLike
    _: KW_ONLY
    times: ArrayLike | None = None
    sigma: float | None = None
    drift: float = 0.0
    #: The line of each reading in its file, if a case has read it from one.
    _lines: np.ndarray | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        try:
            values, times = self._values, self._times
        except (TypeError, ValueError):
            raise InputError("its values and times must be numbers") from None
        if not len(values) or not np.isfinite([*values, *times]).all():
            raise InputError("it needs one or more values, and they and their times must be finite")
        if len(times) != len(values):
            raise InputError(f"it has {len(times)} times but {len(values)} values")
        if self.sigma is not None and not 0 < self.sigma < np.inf:
            raise InputError(f"sigma must be positive, not {self.sigma:g}")
        if not isinstance(self.drift, Real) or not np.isfinite(self.drift):
            raise InputError("drift must be a finite number")
        if self.times is None and (self.drift or type(self.drift) not in (int, float)):
            raise InputError("a drift needs readings in time")

    def _describe(self, reading: int) -> str:
        """Name one reading for a message."""
        value = f"{self._values[reading]:.6g} {self._unit}".rstrip()
        when = "" if self.times is None else f" at t = {self._times[reading]:.8g} s"
        line = "" if self._lines is None else f", on line {self._lines[reading]}"
        return value + when + line

    @property
    def _drift_key(self) -> Key:
        return Key("drift", f"({self._unit or 1})/s", "")

    @property
    def _unit(self) -> str:
        """The SI unit of the readings. It is empty for a number, or for an unknown column."""
        return column_unit(self.of) or ""

    @property
    def _is_of_tracer(self) -> bool:
        """Whether the readings are a tracer's concentrations or masses."""
        return self._unit in _OF_TRACERS.values()

    @property
    def _values(self) -> np.ndarray:
        return np.asarray(self.values, float).ravel()

    @property
    def _times(self) -> np.ndarray:
        """The times as a flat array. In steady flow they are zeros."""
        if self.times is None:
            return np.zeros(len(self._values))
        return np.asarray(self.times, float).ravel()


def column_unit(column: str) -> str | None:
    """Return the SI unit of a column of the history, or None if it is nothing to measure."""
    parts = column.split(".")
    quantity = parts[0]
    if quantity in _RATES:
        return "m^3/s"
    if quantity == "cumulative":
        return "m^3"
    if quantity == "tracers":
        return _OF_TRACERS.get(parts[-1])
    if quantity == "probes" and not {"tracers", "matrix_tracers"}.isdisjoint(parts[2:-1]):
        return _OF_TRACERS["concentration"]
    if quantity in ("probes", "pipes", "wells"):
        quantity = parts[-2] if parts[-1] in ("x", "y", "z") else parts[-1]
    return _UNITS.get(quantity.rpartition("_")[2])


def check_columns(observations: Mapping[str, Observation], columns: list[str]) -> None:
    """Check that each observation is of one of the history's `columns` that can be measured."""
    known = [column for column in columns if column_unit(column) is not None]
    for name, observation in observations.items():
        wanted = observation.of
        if wanted in known:
            continue
        group = wanted.partition(".")[0]
        related = [column for column in known if column.partition(".")[0] == group]
        hint = suggestion(wanted, [*related, *known])
        if wanted.replace("head", "pressure") in known:
            hint = "They have heads only if some setting is a head or a conductivity. " + hint
        raise InputError(
            f"observations.{name}.of: the results have no column '{wanted}' to observe. {hint}"
        )


class WeightedReadings:
    """The readings of all observations as one vector, with a weight for each.

    A reading without a sigma takes the mean of those that have one in the same unit, or else 1% of
    the spread of that unit's readings. `warn` is told if the best values depend on such a guess.

    Attributes:
        values: The readings, in the order of the observations.
        plain_weights: One over each reading's sigma.
        weights: Those times any factors of a robust loss. `reweight` changes them in place.
        series: For each gauge in time, by its name, its rows in the order of their times.
        has_sigmas: Whether the user gave every sigma, so that the weights are true errors.
        one_unit: Whether all readings have the same unit.
        signal: The norm of the weighted spreads. It is the size against which a misfit is judged.
    """

    def __init__(
        self, observations: Mapping[str, Observation], warn: Callable[[str], None]
    ) -> None:
        gauges = list(observations.values())
        counts = [len(gauge._values) for gauge in gauges]
        self._names = list(observations)
        self._splits = np.cumsum(counts)[:-1]
        self.values = np.concatenate([gauge._values for gauge in gauges])
        units = np.repeat([column_unit(gauge.of) or "" for gauge in gauges], counts)
        sigmas = np.repeat([gauge.sigma or np.nan for gauge in gauges], counts)
        is_given = ~np.isnan(sigmas)
        self.one_unit = len(set(units)) == 1
        self.has_sigmas = bool(is_given.all())

        spreads = np.empty(len(units))
        for unit in set(units):
            in_unit = units == unit
            spread = _spread(self.values[in_unit])
            spreads[in_unit] = spread
            given = sigmas[in_unit & is_given]
            sigmas[in_unit & ~is_given] = given.mean() if len(given) else spread / 100
        lacking = [name for name, gauge in observations.items() if gauge.sigma is None]
        if lacking and (len(lacking) < len(gauges) or not self.one_unit):
            warn(
                f"observations.{', '.join(lacking)}: there is no sigma, so the weight is a guess: "
                "that of the other observations in the same unit, or else 1% of their spread"
            )
        self.plain_weights = 1 / sigmas
        self.weights = 1 / sigmas
        self.series = {
            name: rows[np.argsort(observations[name]._times, kind="stable")]
            for name, rows in self.by_name(np.arange(len(units))).items()
            if observations[name].times is not None
        }
        self._spreads = spreads
        self.signal = float(np.linalg.norm(self.weights * spreads))

    def reweight(self, factors: np.ndarray) -> np.ndarray:
        """Put factors on the plain weights, and return the ratios of the new weights to the old."""
        ratios = factors * self.plain_weights / self.weights
        self.weights *= ratios
        self.signal = float(np.linalg.norm(self.weights * self._spreads))
        return ratios

    def by_name(self, vector: np.ndarray) -> dict[str, np.ndarray]:
        """Split a vector with an entry for each reading among the observations' names."""
        return dict(zip(self._names, np.split(vector, self._splits), strict=True))


def _spread(values: np.ndarray) -> float:
    """Return the standard deviation or, for equal values, their size. It is never zero."""
    size = np.sqrt(np.mean(values**2)) or 1.0
    deviation = values.std()
    return deviation if deviation > 1e-9 * size else size
