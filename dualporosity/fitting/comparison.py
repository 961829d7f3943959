"""Find the model's value for each reading in the history of an ordinary run.

A fit has a `Clock` for this. But the history of `dualporosity run` may come partly from a
checkpoint with other report times, so here the spline goes through whatever rows there are.
"""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from dualporosity.fitting.clock import SAME_TIME, spline, spline_error
from dualporosity.fitting.observations import Observation, column_unit
from dualporosity.output.history import Row
from dualporosity.output.readings import Comparison

#: A spline whose error may exceed this share of its curve's range gets a warning.
_ALLOWED_ERROR = 1e-3


def compare(
    observations: Mapping[str, Observation], rows: Sequence[Row], jumps: np.ndarray | None
) -> list[Comparison]:
    """Return each observation beside the model, and warn of values that the rows cannot give.

    Args:
        observations: The readings, by name.
        rows: The history or, in steady flow, the solution's one row.
        jumps: The start and the times at which a schedule changes, or None in steady flow.
    """
    found = []
    for name, observation in observations.items():
        unit = column_unit(observation.of) or ""
        values = observation._values
        if jumps is None:
            times = None
            model = np.full(len(values), rows[0].get(observation.of, np.nan))
        else:
            times = observation._times
            model = _in_time(name, observation, rows, jumps)
            model += observation.drift * (times - jumps[0])
        found.append(Comparison(name, unit, times, values, model))
    return found


def _in_time(
    name: str, observation: Observation, rows: Sequence[Row], jumps: np.ndarray
) -> np.ndarray:
    """Return the model's value at each reading, with NaN where the rows do not reach."""
    column = observation.of
    reported = np.array([(row["time"], row[column]) for row in rows if column in row])
    model = np.full(len(observation._times), np.nan)
    if len(reported):
        reports, curve = reported.T
        model, error = _interpolated(reports, curve, observation._times, jumps)
        if error > _ALLOWED_ERROR * np.ptp(curve) + 1e-9 * abs(curve).max():
            warnings.warn(
                f"observations.{name}: the model changes too fast for a spline through the "
                "reports, so its values for the readings between them are not accurate. Ask for "
                "more times in time.report",
                stacklevel=1,
            )
    if unknown := np.isnan(model).sum():
        warnings.warn(
            f"observations.{name}: the history in the checkpoint does not cover {unknown:,} "
            "reading(s), so the model has no value for them. Run the case without --restart",
            stacklevel=1,
        )
    return model


def _interpolated(
    reports: np.ndarray, curve: np.ndarray, times: np.ndarray, jumps: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return a curve's values at some times, and an estimate of their largest error.

    Between reports, a spline in the logarithm of the time since the last jump fills in. A time
    that does not lie between two reports after the same jump gets NaN.
    """
    nearest = np.searchsorted((reports[1:] + reports[:-1]) / 2, times)
    is_reported = abs(reports[nearest] - times) <= 2 * SAME_TIME * abs(times)
    values = np.where(is_reported, curve[nearest], np.nan)

    error = 0.0
    missing = np.flatnonzero(~is_reported)
    missing = missing[np.argsort(times[missing])]
    report_groups = np.split(np.arange(len(reports)), np.searchsorted(reports, jumps, "right"))
    missing_groups = np.split(missing, np.searchsorted(times[missing], jumps, "right"))
    for jump, knots, wanted in zip(jumps, report_groups[1:], missing_groups[1:], strict=True):
        if len(knots) < 2:
            continue
        wanted = wanted[(reports[knots[0]] < times[wanted]) & (times[wanted] < reports[knots[-1]])]
        if not len(wanted):
            continue
        # Reports far beyond the readings would only spoil the spline.
        first, last = np.searchsorted(reports[knots], times[wanted[[0, -1]]])
        knots = knots[max(first - 3, 0) : last + 3]
        logs = np.log(reports[knots] - jump)
        values[wanted] = spline(logs, curve[knots], np.log(times[wanted] - jump))
        error = max(error, float(spline_error(logs, curve[knots])) if len(knots) > 2 else np.inf)
    return values, error
