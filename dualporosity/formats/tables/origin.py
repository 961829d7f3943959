"""Decide whether a file's times count from the case's origin.

The key `start` says two things: that the file has dates or times of day, and which of them is
t = 0. The origin is its default, but says only the second. So it applies to a file whose times are
seen to be dates or times of day. Elapsed times count from t = 0 in any case.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

from dualporosity.errors import InputError
from dualporosity.formats.tables import stamps, time_columns
from dualporosity.formats.tables.cells import NUMBER
from dualporosity.formats.tables.stamp_text import holds_plain_numbers
from dualporosity.formats.tables.stamp_times import MINUTES_AND_SECONDS, seconds_of
from dualporosity.formats.tables.table import Column, Table
from dualporosity.formats.tables.time_columns import DATE_NAME, TimeOptions

_DATE_DIRECTIVE = re.compile("%[YymdjbBcx]")
_EPOCH_NAME = re.compile(r"(?i).*(?:epoch|unix).*")
#: Dates as numbers are larger than this: a spreadsheet's day numbers, Unix times and 20240301.
_LEAST_DATE_NUMBER = 10_000
#: A Unix time is within this many seconds of the origin's, which is ten years.
_NEAR = 3.2e8


def with_default_start(
    table: Table, columns: Sequence[str | int] | None, options: TimeOptions
) -> TimeOptions:
    """Return the options with the origin as their `start`, if the file's times need one.

    `columns` are those that the user chose: of the time, and then of the values.
    """
    if options.origin is None or options.start is not None:
        return options
    dated = replace(options, start=options.origin)
    if columns is None:
        chosen = next(iter(time_columns.time_candidates(table, dated)), [])
    else:
        chosen = [table.column(name) for name in columns[:-1]]
    if not chosen:
        return options
    if len(chosen) > 1 or _DATE_DIRECTIVE.search(options.date_format or ""):
        return dated
    (column,) = chosen
    if any(map(stamps.has_date, column.sample)):
        return dated
    if time_columns.is_elapsed(column):
        return options
    if holds_plain_numbers(column) and options.date_format is None:
        return dated if _are_dates(column, options.origin, options.time_unit) else options
    if MINUTES_AND_SECONDS.search(f"{column.name} {(options.date_format or '').replace('%', '')}"):
        return options
    has_dates = len(time_columns.complete(table, chosen, dated).main) > 1
    if not has_dates:
        _refuse_stopwatch(column, options.origin)
    return dated


def _are_dates(column: Column, origin: datetime, time_unit: str | None) -> bool:
    """Tell whether a column of numbers holds dates, by its name or because they are Unix times."""
    wholes = [re.split("[.,]", cell)[0] for cell in column.sample if NUMBER.fullmatch(cell)]
    numbers = [int(whole) for whole in wholes if whole.isdecimal()]
    if min(numbers, default=0) <= _LEAST_DATE_NUMBER:
        return False
    if _EPOCH_NAME.fullmatch(column.label):
        return True
    if time_unit is not None or column.unit:
        return False
    unix = (origin.replace(tzinfo=None) - datetime(1970, 1, 1)).total_seconds()
    is_unix = unix > 2 * _NEAR and any(abs(numbers[0] / size - unix) < _NEAR for size in (1, 1000))
    return is_unix or bool(DATE_NAME.fullmatch(column.label))


def _refuse_stopwatch(column: Column, origin: datetime) -> None:
    """Refuse clock times that begin long before the origin's, and so may be a stopwatch's."""
    clocks = [cell for cell in column.sample if stamps.has_clock(cell)]
    if not clocks:
        return
    first = seconds_of(stamps.Stamps(clocks[:1]), is_dated=False)[0][0]
    start = 3600 * origin.hour + 60 * origin.minute + origin.second
    if first < start / 2:
        raise InputError(
            f"{column} begins at {clocks[0]}, which may be a time of day or a time since t = 0. "
            f'For the first, give start = "{origin:%H:%M:%S}". For the second, give start = "00:00"'
        )
