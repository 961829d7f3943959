"""Find the periods of a run in which one well has a constant rate.

A run starts a period whenever any of its schedules changes. For one well, only the changes of its
own rate start a new one.
"""

from collections.abc import Mapping
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np

from dualporosity.output import history
from dualporosity.output.derivatives import SAME_RATE, rate_changes
from dualporosity.output.history import Row
from dualporosity.physics.fields import CONDUIT, FRACTURE
from dualporosity.problem import Conduit, Problem, Schedule

#: A well whose rate is below this share of the run's largest flow is shut.
_SHUT = 1e-8


def period_from(numbers: Mapping[str, Any], problem: Problem) -> Row:
    """Return the row that records the start of a period, given the summary of the solution then.

    The row has the time, the mean pressures, those of the wells and of the pipes' listed points
    and, if several regions produce, their new rates.
    """
    time = numbers["time"]
    row = {"time": time}
    for key, value in numbers.items():
        if key.endswith("_pressure"):
            row.update(history.flattened(value, f"{key}."))
    for name, well in numbers.get("wells", {}).items():
        row[f"wells.{name}.pressure"] = well["pressure"]
    for name, pipe in numbers.get("pipes", {}).items():
        for point, values in pipe.get("at", {}).items():
            row[f"pipes.{name}.at.{point}.pressure"] = values["pressure"]
    return row | _production_rates(problem, time)


def _production_rates(problem: Problem, time: float) -> Row:
    """Return each region's production rate just after a time, if several regions have one.

    The history has only their sum. Rates that are expressions are left out.
    """
    rates = {
        problem.domain.region(name).name: region.production_rate
        for name, region in problem.regions.items()
        if isinstance(region, Conduit) and region.production_rate is not None
    }
    if len(rates) < 2:
        return {}
    row = {}
    for name, rate in rates.items():
        value = rate.at(time) if isinstance(rate, Schedule) else rate
        if isinstance(value, Real):
            row[f"production.{name}"] = float(value)
    return row


def flow_periods(rows: list[Row], periods: list[Row], column: str) -> tuple[list[Row], np.ndarray]:
    """Return the periods of a run at whose start a well's rate changes, and its rate in each.

    A rate is NaN where it is not known. A well that never flows is an observation well, so it keeps
    all periods.

    Args:
        rows: The history.
        periods: The time and the mean pressures at the start of each of the run's periods.
        column: The column of the history that holds the well's pressure.
    """
    # A well that is held at a pressure has none in the history, until it is given a rate.
    switches = {
        before["time"]
        for before, after in pairwise(rows)
        if column in after and column not in before
    }
    by_time = {time: {"time": time} for time in switches}
    by_time |= {period["time"]: period for period in periods}
    periods = [by_time[time] for time in sorted(by_time)]
    region = column.removeprefix("region_pressure.").removesuffix(f".{CONDUIT}")
    if all(f"production.{region}" in period for period in periods):
        rates = np.array([period[f"production.{region}"] for period in periods])
        constant = np.ones(len(periods), bool)
    else:
        rates, constant = _reported_rates(rows, periods, column)
    if not (abs(rates) > 0).any():
        return periods, rates
    kept = rate_changes(rates) | ~constant
    kept |= [period["time"] in switches for period in periods]
    kept[0] = True
    return [period for period, keep in zip(periods, kept, strict=True) if keep], rates[kept]


def _reported_rates(
    rows: list[Row], periods: list[Row], column: str
) -> tuple[np.ndarray, np.ndarray]:
    """Return a well's rate at the last report in each period, and whether it was constant there.

    The well's volume between two reports tells whether the later one's rate held throughout. If it
    did, it is also the rate of the periods between them, which have no report of their own.
    """
    starts = np.array([period["time"] for period in periods])
    times = np.array([starts[0], *(row["time"] for row in rows)])
    volumes = np.array([0.0, *(_well_flow(row, column, "cumulative.") for row in rows)])
    flows = np.array([0.0, *(_well_flow(row, column) for row in rows)])
    # A shut well's rate is the solver's error in the other flows.
    keys = [key for key in rows[-1] if _is_flow(key)] if rows else []
    all_flows = (abs(row.get(key, 0.0)) for row in rows for key in keys)
    flows[abs(flows) <= _SHUT * max(all_flows, default=0.0)] = 0
    allowed = SAME_RATE * abs(flows).max() * np.diff(times)
    held = abs(np.diff(volumes) - flows[1:] * np.diff(times)) <= allowed

    rates = np.full(len(starts), np.nan)
    constant = np.zeros(len(starts), bool)
    ends = [*np.searchsorted(times, starts, side="right"), len(times)]
    for number, (first, end) in enumerate(pairwise(ends)):
        if end > first:
            rates[number] = flows[end - 1]
            constant[number] = held[first - 1 : end - 1].all()
        elif first < len(times) and held[first - 1]:
            rates[number] = flows[first]
            constant[number] = True
    return rates, constant


def _is_flow(key: str) -> bool:
    return key in ("production", "total_outflow") or key.startswith("outflow.")


def _well_flow(row: Row, column: str, prefix: str = "") -> float:
    """Return a well's rate in a row or, with the prefix "cumulative.", its volume so far."""
    for start, rate in (("wells.", "rate"), ("pipes.", "outflow")):
        if column.startswith(start):
            return row.get(prefix + column.removesuffix("pressure") + rate, np.nan)
    if column.startswith("boundary_pressure."):
        boundary = column.removeprefix("boundary_pressure.")
        return row.get(f"{prefix}outflow.{boundary}.{FRACTURE}", np.nan)
    outlets = (
        value
        for key, value in row.items()
        if key.startswith(f"{prefix}outflow.") and key.endswith(f".{CONDUIT}")
    )
    return row.get(f"{prefix}production", np.nan) + sum(outlets)
