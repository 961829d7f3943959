"""Put a record's rows in order: one for each time and, if it is evenly spaced, none left out."""

from datetime import datetime
from typing import NamedTuple

import numpy as np

from dualporosity.case.records.record import Gap
from dualporosity.case.times import time_text
from dualporosity.errors import InputError
from dualporosity.formats.tables import Series, Table
from dualporosity.formats.tables.spacing import Spacing


class Rows(NamedTuple):
    """Rows at distinct, rising times.

    Attributes:
        values: The numbers as the file has them, with NaN for a row that has none.
        lines: The line of each row in the file, or 0 for one that the file lacks.
    """

    times: np.ndarray
    values: np.ndarray
    lines: np.ndarray

    @property
    def is_blank(self) -> np.ndarray:
        """Marks the rows that have no value."""
        return np.isnan(self.values)

    def only(self, kept: np.ndarray | slice) -> "Rows":
        """Return some of the rows."""
        return Rows(self.times[kept], self.values[kept], self.lines[kept])


def distinct_rows(table: Table, series: Series) -> Rows:
    """Keep one row for each time, and refuse two different values for one.

    A file that draws each step, with the old and then the new value at the time of a change, gives
    the new value.
    """
    rows = Rows(series.times, series.values, table.lines[series.rows])
    rows = rows.only(~rows.is_blank | ~np.isin(rows.times, rows.times[~rows.is_blank]))
    is_repeated = np.append(np.diff(rows.times) == 0, False)
    differs = np.append(np.diff(rows.values) != 0, False) & ~rows.is_blank
    is_old_value = np.append(False, (np.diff(rows.values) == 0) & (np.diff(rows.times) > 0))
    is_old_value[0] = rows.values[0] == 0 and np.count_nonzero(is_repeated) < len(is_repeated) / 2
    if len(clashes := np.flatnonzero(is_repeated & differs & ~is_old_value)):
        pair = slice(clashes[0], clashes[0] + 2)
        first, second = rows.values[pair]
        raise InputError(
            f"lines {' and '.join(map(str, rows.lines[pair]))} have the same time, but the values "
            f"{first:g} and {second:g}. A schedule takes one value for each time"
        )
    return rows.only(~is_repeated)


def completed(table: Table, rows: Rows, spacing: Spacing) -> Rows:
    """Give an evenly spaced record a row for each of its intervals.

    A row without a value that lies between two intervals, as a logger's message does, is left out.
    """
    valued = rows.times[~rows.is_blank]
    earlier = valued[np.maximum(np.searchsorted(valued, rows.times) - 1, 0)]
    intervals = abs(rows.times - earlier) / spacing.seconds
    is_off_grid = abs(intervals - np.maximum(intervals.round(), 1)) > 0.2
    later = valued[np.minimum(np.searchsorted(valued, rows.times), len(valued) - 1)]
    is_off_grid |= abs(later - rows.times) < 0.5 * spacing.seconds
    if (is_message := rows.is_blank & is_off_grid).any():
        table.doubts.append(
            f"{is_message.sum():,} row(s) without a value lie between its regular times, and were "
            f"left out, the first on line {rows.lines[is_message][0]}"
        )
        rows = rows.only(~is_message)
    times = spacing.completed(rows.times)
    places = np.searchsorted(times, rows.times)
    whole = Rows(times, np.full(len(times), np.nan), np.zeros(len(times), int))
    whole.values[places] = rows.values
    whole.lines[places] = rows.lines
    return whole


def gaps_in(rows: Rows, end: float, origin: datetime | None) -> list[Gap]:
    """List the runs of rows that have no value. The last row's interval ends at `end`."""
    edges = np.flatnonzero(np.diff(rows.is_blank, prepend=False, append=False))
    ends = np.append(rows.times, end)
    gaps = []
    for first, stop in edges.reshape(-1, 2).tolist():
        when = time_text(rows.times[first], origin)
        if stop - first > 1:
            when += f" to {time_text(rows.times[stop - 1], origin)}"
        line = rows.lines[first]
        where = f"on line {line}" if line else f"after line {rows.lines[first - 1]}"
        gaps.append(Gap(ends[first], ends[stop], f"no value for {when} ({where})"))
    return gaps
