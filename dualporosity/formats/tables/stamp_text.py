"""Write each row's time as the text of one stamp, which `stamps.Stamps` can then take apart.

This joins a time that is spread over several columns, and spells out the dates that are given as
numbers: a spreadsheet's day numbers, Unix times, and digits such as 20240301.
"""

import re

import numpy as np

from dualporosity.errors import InputError
from dualporosity.formats.tables import stamps
from dualporosity.formats.tables.cells import NUMBER
from dualporosity.formats.tables.numbers import numbers_in
from dualporosity.formats.tables.table import Column, Table
from dualporosity.formats.tables.time_columns import TimeColumns, TimeOptions
from dualporosity.formats.tables.zones import DAY

#: Spreadsheets count days from 30 December 1899, so this is their number for 1 January 1970.
SPREADSHEET_1970 = 25569
#: Numbers are taken for dates only if that puts some within this many days of the start.
_NEAR = 3660
_CLOCK_AT_END = re.compile(r"(?:T|_|,? +)(\d+:\d\d.*)")


def holds_plain_numbers(column: Column) -> bool:
    """Tell whether a column of times has numbers, and no stamps."""
    return column.holds_numbers and not any(map(stamps.is_stamp, column.sample))


def stamp_texts(
    table: Table, columns: TimeColumns, rows: np.ndarray, start_day: float, options: TimeOptions
) -> list[str]:
    """Return a stamp for each of some rows.

    Args:
        start_day: The start in days since 1970, which tells what kind of date a number is.
        options: If these have a `date_format`, cells are joined, but no number is spelt out.
    """
    has_format = options.date_format is not None
    indices = rows.tolist()
    first, *others = columns.main
    parts = [[column.cells[row] for row in indices] for column in columns.main]
    if len(others) == 1:
        parts[0] = _filled_down(first.cells, indices)
    if not has_format and len(others) > 1:
        parts = _from_calendar(parts, is_date=not holds_plain_numbers(first))
    elif not has_format:
        if holds_plain_numbers(first):
            parts[0] = _from_numbers(table, first, rows, start_day, options.time_unit or first.unit)
        if others and holds_plain_numbers(others[0]):
            parts[1] = _from_clock_numbers(table, others[0], rows)
    if len(others) == 1:
        # A spreadsheet may give the date a clock time of midnight, and the clock time a date.
        if stamps.has_clock(parts[0][0]):
            parts[0] = [_CLOCK_AT_END.sub("", cell) for cell in parts[0]]
        if stamps.has_date(parts[1][0]):
            parts[1] = [_CLOCK_AT_END.split(cell)[-2:][0] for cell in parts[1]]
    if columns.half is not None:
        parts.append([columns.half.cells[row] for row in indices])
    if len(parts) == 1:
        return parts[0]
    return [" ".join(cells).strip() for cells in zip(*parts, strict=True)]


def _filled_down(dates: list[str], indices: list[int]) -> list[str]:
    """Repeat a date that is written only in the first row of its day, as on a field sheet."""
    filled = []
    last = ""
    for cell in dates:
        if cell not in ("", '"', "''"):  # ditto marks
            last = cell
        filled.append(last)
    return [filled[row] for row in indices]


def _from_calendar(parts: list[list[str]], is_date: bool) -> list[list[str]]:
    """Join columns of calendar parts into a column of dates, and one of any clock times.

    The first of `parts` has whole dates if `is_date`. Otherwise the first three are the year, the
    month and the day. Any further ones are the hour, the minute and the second.
    """
    dates, *finer = parts
    if not is_date:
        dates = ["-".join(cells) for cells in zip(*parts[:3], strict=True)]
        finer = parts[3:]
    if not finer:
        return [dates]
    clocks = (":".join(cell.zfill(2) for cell in cells) for cells in zip(*finer, strict=True))
    return [dates, [clock if ":" in clock else f"{clock}:00" for clock in clocks]]


def _from_numbers(
    table: Table, column: Column, rows: np.ndarray, start_day: float, unit: str
) -> list[str]:
    """Return stamps for a spreadsheet's day numbers, Unix times, or digits such as 20240301.

    The kind of number is the first that puts some row within `_NEAR` days of the start.
    """
    values = numbers_in(table, column, rows)
    cells = [column.cells[row] for row in rows.tolist()]
    digits = re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)(?:([0-2]\d)([0-5]\d)([0-5]\d)?)?")
    if all(map(digits.fullmatch, cells)):
        return [
            f"{cell[:4]}-{cell[4:6]}-{cell[6:8]} {cell[8:10] or '00'}:{cell[10:12] or '00'}:"
            f"{cell[12:] or '00'}"
            for cell in cells
        ]
    # Each kind gives the days since 1970, and a zone. Unix times count seconds or milliseconds.
    kinds = [(values / DAY, "Z"), (values / (1000 * DAY), "Z")]
    if not re.fullmatch(r"(?i)s|sec.*|min.*|h|hrs?|hours?", unit):
        kinds.insert(0, (values - SPREADSHEET_1970, ""))
    for days, zone in kinds:
        if values.min() > 10_000 and days.max() < 100_000 and abs(days - start_day).min() < _NEAR:
            moments = np.round(days * DAY * 1000).astype("int64").astype("M8[ms]")
            return [f"{text}{zone}" for text in np.datetime_as_string(moments).tolist()]
    raise InputError(
        f"start is for a file with dates or clock times, and {column} has numbers, which are no "
        "spreadsheet dates or Unix times near the start. If they are times since t = 0, leave "
        "start out. If they are dates, give their date_format"
    )


def _from_clock_numbers(table: Table, column: Column, rows: np.ndarray) -> list[str]:
    """Return clock times for a spreadsheet's fractions of a day, or for whole hours."""
    cells = [column.cells[row] for row in rows.tolist()]
    if not all(map(NUMBER.fullmatch, cells)):
        return cells
    values = numbers_in(table, column, rows)
    if column.label.lower().startswith("hour") and all(map(str.isdigit, cells)):
        return [f"{cell}:00" for cell in cells]
    if values.min() < 0 or values.max() >= 1:
        raise InputError(
            f"line {table.lines[rows[0]]}: {column} has numbers such as {cells[0]!r:.30}, which "
            'are no clock times. Give their form, as in date_format = "%d/%m/%Y %H%M", or choose '
            "other columns = [...]"
        )
    milliseconds = np.minimum(np.round(values * DAY * 1000), DAY * 1000 - 1).astype("int64")
    return [text[11:] for text in np.datetime_as_string(milliseconds.astype("M8[ms]")).tolist()]
