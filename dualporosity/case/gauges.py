"""Read the gauge file of an observation, as times in seconds and values in the file's unit.

Nothing here is collective. `observed.py` calls it on one rank.
"""

import re
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dualporosity.case import schema, tables
from dualporosity.case.times import seconds, time_text
from dualporosity.case.value_schema import SeriesFile
from dualporosity.errors import InputError, about
from dualporosity.fitting.clock import SAME_TIME
from dualporosity.formats.tables import (
    Column,
    Measure,
    Series,
    Table,
    TimeOptions,
    Unit,
    read_series,
    read_table,
    series_request,
)
from dualporosity.formats.tables.units import file_unit, is_surely_unit

#: Names of columns that hold no water level, pressure or flow: loggers' other channels, and notes.
_OTHER_QUANTITY = re.compile(
    r"(?i)temp|batt|volt|conduct|sp\.? ?cond|salin|turbid|oxygen|^(?:ph|ec|orp|tds)$"
    r"|^(?-i:T)$|remark|comment|note|flag|quality|status"
)
_AIR_PRESSURE = re.compile(r"(?i)\b(?:baro\w*|air|atm\w*)[ ._]*pres|^baro(?:meter)?$")
_WATER_LEVEL = re.compile(r"(?i)level|head|depth|drawdown|stage")


class Readings(NamedTuple):
    """A gauge's readings from the start of the run on.

    Attributes
    ----------
    times
        The times in seconds, in order.
    values
        The readings in `unit`, before any scale or offset.
    columns
        A phrase that names the columns that were used.
    first, last
        Phrases that give the line of the first and the last reading, and its time as written.
    lines
        The line of each reading in the file.
    """

    times: np.ndarray
    values: np.ndarray
    unit: Unit
    columns: str
    first: str
    last: str
    lines: np.ndarray


def read_gauge(
    path: Path,
    spec: schema.Observation,
    measure: Measure,
    si: str,
    run_start: float,
    origin: datetime | None = None,
) -> Readings:
    """Read a gauge's file, and warn of what was left out or is in doubt.

    `si` is the SI unit of the observed quantity, and `measure` looks up any other unit of it.
    Readings before `run_start`, in seconds, are left out, and so are those outside any `window`.
    Dates count from `origin`, unless the observation has a `start`.
    """
    table, series = read_rows(path, spec, measure, origin)
    with about(path):
        unit = tables.unit_of(table, series.value_column, spec, measure, Unit(si))
        if spec.window is not None:
            with about("window"):
                series = _within(series, spec.window, origin)
        early = int(np.searchsorted(series.times, run_start))
        if early == len(series.times):
            raise InputError(
                f"all its rows are before the start of the run; its last, at "
                f"{series.written_time(-1)}, is at t = {series.times[-1]:g} s"
            )
    if early:
        table.doubts.append(f"{early:,} row(s) before the start of the run were left out")
    table.warn(path)
    first, last = (
        f"line {table.lines[series.rows[reading]]}: {series.written_time(reading)}"
        for reading in (early, -1)
    )
    return Readings(
        times=series.times[early:],
        values=series.values[early:],
        unit=unit,
        columns=columns_text(series),
        first=first,
        last=last,
        lines=table.lines[series.rows[early:]],
    )


def read_rows(
    path: Path, spec: SeriesFile, measure: Measure, origin: datetime | None, keep_gaps: bool = False
) -> tuple[Table, Series]:
    """Read the times and the numbers of a gauge's file or a schedule's. The doubts are left in it.

    With `keep_gaps`, a row that has a time but no value is kept, with NaN for it.
    """
    table = read_table(path, tables.options_of(spec), series_request(spec.columns))
    options = TimeOptions(
        start=spec.start,
        origin=origin,
        time_unit=spec.given().get("time_unit"),
        date_format=spec.date_format,
    )
    narrow = partial(_observable, measure)
    with about(path):
        return table, read_series(table, spec.columns, options, narrow, keep_gaps)


def columns_text(series: Series) -> str:
    """Return a phrase that names the columns that were used."""
    times = " and ".join(map(str, series.time_columns))
    return f"the time is in {times}, and the value in {series.value_column}"


def _within(series: Series, window: list[Any], origin: datetime | None) -> Series:
    """Keep the readings between two times or dates, both of which are included."""
    first, last = (seconds(end, origin) for end in window)
    slack = SAME_TIME * max(abs(first), abs(last))
    kept = (series.times >= first - slack) & (series.times <= last + slack)
    if not kept.any():
        ends = [time_text(time, origin) for time in (first, last, *series.times[[0, -1]])]
        raise InputError("no reading lies from {} to {}. They run from {} to {}".format(*ends))
    return series._replace(
        times=series.times[kept], values=series.values[kept], rows=series.rows[kept]
    )


def _observable(measure: Measure, columns: list[Column]) -> list[Column]:
    """Return the columns that may hold the readings, judging by their names and units."""
    named = [column for column in columns if not _names_other_quantity(column.label)]
    suited = [each for each in named if not is_surely_unit(each) or file_unit(each, measure)]
    return suited or named


def _names_other_quantity(label: str) -> bool:
    if _AIR_PRESSURE.search(label):
        return True
    return bool(_OTHER_QUANTITY.search(label)) and not _WATER_LEVEL.search(label)
