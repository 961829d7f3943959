"""Read a record of values against time, such as a gauge's, and leave out its gaps.

A gap is a row whose value is empty, a word, declared with the key `missing`, or a logger's mark
such as -9999. Gaps are left out with a doubt that counts them, unless the caller asks to keep them.
"""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dualporosity.errors import InputError
from dualporosity.formats.tables import numbers, time_columns
from dualporosity.formats.tables.cells import NUMBER, NUMBER_START
from dualporosity.formats.tables.names import parse_name
from dualporosity.formats.tables.origin import with_default_start
from dualporosity.formats.tables.stamps import is_stamp
from dualporosity.formats.tables.table import Column, Table
from dualporosity.formats.tables.time_columns import TIME_NAME, TimeColumns, TimeOptions
from dualporosity.formats.tables.times import read_times

#: What loggers write for a failed reading. Each is a gap only if it is far from the other values.
_GAP_MARKS = (
    -999,
    -999.25,
    -999.9,
    -999.99,
    -6999,
    -7999,
    -9999,
    -9999.9,
    -9999.99,
    -99999,
    -999999,
)
#: Marks that could more easily be readings, and so have to be ten times as far from the others.
_RARER_GAP_MARKS = (
    -99,
    -99.9,
    -99.99,
    -8888,
    -32768,
    999.9,
    999.99,
    6999,
    7999,
    9999,
    9999.9,
    99999,
    999999,
)
_PLACE_NAME = re.compile(
    r"(?i)(?:well|site|station|location|piezometer|borehole)(?:.?(?:id|name))?"
)
#: Narrows the columns that may hold the values down to those that may be meant.
Narrow = Callable[[list[Column]], list[Column]]


class Series(NamedTuple):
    """Readings in the order of their times.

    Attributes:
        times: The time of each reading, in seconds since t = 0.
        values: The readings as the file has them, in its own unit.
        rows: The index of each reading's row in the table.
        time_columns, value_column: The columns that they were read from.
    """

    times: np.ndarray
    values: np.ndarray
    rows: np.ndarray
    time_columns: list[Column]
    value_column: Column

    def written_time(self, reading: int) -> str:
        """Return a reading's time as the file has it."""
        cells = (column.cells[self.rows[reading]] for column in self.time_columns)
        return " ".join(filter(None, cells))


def read_series(
    table: Table,
    columns: Sequence[str | int] | None,
    options: TimeOptions,
    narrow: Narrow = list,
    keep_gaps: bool = False,
) -> Series:
    """Read the times and the values of a table that was read with a `series_request`.

    Args:
        columns: The columns of the time, followed by the column of the values. If this is None, a
            column is taken only where no other could be meant.
        narrow: Rules out the columns that hold another quantity, if `columns` is None.
        keep_gaps: Whether to keep the rows that have a time but no value, with NaN for it.
    """
    options = with_default_start(table, columns, options)
    if columns is None:
        candidates = time_columns.time_candidates(table, options)
        if not candidates or not candidates[0]:
            raise InputError("it needs a column of times and one of values")
        clocks = [time_columns.complete(table, each, options) for each in candidates]
        value_column = _default_values(table, clocks, narrow)
    elif len(columns) < 2:
        raise InputError("columns must list the time and the value, or date, time and value")
    else:
        *chosen, value_column = map(table.column, columns)
        clocks = [time_columns.complete(table, chosen, options)]
        if value_column.is_mostly(is_stamp) or value_column in clocks[0].main:
            raise InputError(f"its {value_column} has dates or times, and no values")

    rows = _rows_with_values(table, value_column)
    if len(rows):
        rows, times = _agreed_times(table, clocks, rows, options)
    if not len(rows):
        raise InputError("no row has both a time and a value")
    _refuse_long_rows(table, rows)
    valued = rows
    if keep_gaps:
        rows, times = _with_blank_rows(table, clocks[0], rows, times, options)
    _report_other_rows(table, rows, clocks[0].main[0], value_column)
    values = numbers.numbers_in(table, value_column, valued)
    is_kept = ~_are_gap_marks(table, values, valued, keep_gaps)
    if not is_kept.any():
        raise InputError("all its values are marks for a gap")
    if keep_gaps:
        with_gaps = np.full(len(rows), np.nan)
        with_gaps[np.searchsorted(rows, valued[is_kept])] = values[is_kept]
        values, is_kept = with_gaps, np.ones(len(rows), bool)
    order = np.flatnonzero(is_kept)[np.argsort(times[is_kept], kind="stable")]
    _doubt_several_places(table, rows)
    if len(times) > 1 and not np.ptp(times):
        table.doubts.append(f"all its rows have the same time, t = {times[0]:g} s")
    return Series(times[order], values[order], rows[order], clocks[0].all, value_column)


def _default_values(table: Table, clocks: list[TimeColumns], narrow: Narrow) -> Column:
    """Return the only column that can hold the values, or ask the user to choose one."""
    taken = [column for clock in clocks for column in clock.all]
    numeric = [
        column
        for column in table.columns
        if column.holds_numbers and column not in taken and not column.is_mostly(is_stamp)
    ]
    if not numeric:
        raise InputError("it needs a column of times and one of values")
    candidates = [
        column
        for column in numeric
        if not time_columns.is_counter(table, column) and not time_columns.has_time_name(column)
    ]
    others = [column for column in table.columns if column.name and column not in taken]
    candidates = numeric if len({*numeric, *others}) == 1 else narrow(candidates)
    time = clocks[0].main[0]
    if len(candidates) == 1:
        if table.delimiter == " " and candidates[0].number < time.number:
            table.doubts.append(
                f"the times were taken from {time}, after the values. Confirm that with columns"
            )
        return candidates[0]
    listed = candidates or numeric
    example = ", ".join(_as_key(column) for column in (*clocks[0].main, listed[0]))
    cause = "may be in " + " or ".join(map(str, listed[:12]))
    if not candidates:
        cause = "seem to be in none of its columns, which are " + ", ".join(map(str, listed[:12]))
    raise InputError(f"the values {cause}. Choose, as in columns = [{example}]")


def _as_key(column: Column) -> str:
    """Spell a column as the key `columns` would give it."""
    return f'"{" ".join(column.name.split())}"' if column.name else str(column.number)


def _agreed_times(
    table: Table, clocks: list[TimeColumns], rows: np.ndarray, options: TimeOptions
) -> tuple[np.ndarray, np.ndarray]:
    """Return those of some rows that have a time, and their times, from the first of `clocks`.

    If other columns could give the times too, they must all give the same ones.
    """
    kept, times = read_times(table, clocks[0], rows, options)
    for clock in clocks[1:]:
        if clock.main[0] in clocks[0].main:
            continue
        doubts = list(table.doubts)
        try:
            other_rows, other_times = read_times(table, clock, rows, options)
            same = np.array_equal(kept, other_rows)
            same = same and np.allclose(times, other_times, rtol=0, atol=1 + 1e-4 * np.ptp(times))
        except InputError:
            same = False
        table.doubts[:] = doubts
        if not same:
            raise InputError(
                f"the times may be in {clocks[0].main[0]} or in {clock.main[0]}, which differ. "
                "Choose with columns = [time, value]"
            )
    return kept, times


def _with_blank_rows(
    table: Table, clock: TimeColumns, rows: np.ndarray, times: np.ndarray, options: TimeOptions
) -> tuple[np.ndarray, np.ndarray]:
    """Add, to the rows that have values and to their times, the other rows that have a time.

    None is added if the times of those cannot be read, or would change how the others are read.
    """
    if len(rows) == len(table.lines):
        return rows, times
    has_time = [bool(NUMBER.fullmatch(cell)) or is_stamp(cell) for cell in clock.main[-1].cells]
    candidates = np.union1d(rows, np.flatnonzero(has_time))
    if len(candidates) == len(rows):
        return rows, times
    doubts = list(table.doubts)
    try:
        all_rows, all_times = read_times(table, clock, candidates, options)
    except InputError:
        return rows, times
    finally:
        table.doubts[:] = doubts
    is_same = np.array_equal(all_times[np.isin(all_rows, rows)], times)
    return (all_rows, all_times) if is_same else (rows, times)


def _rows_with_values(table: Table, column: Column) -> np.ndarray:
    """Return the rows whose value is meant as a number. Words and empty cells are gaps."""
    has_value = np.array([NUMBER_START.match(cell) is not None for cell in column.cells])
    has_value &= ~numbers.is_declared_word(table, column)
    if table.delimiter == " ":
        # Between spaces, an empty cell lets the next one take its place.
        usual = np.bincount(table.lengths[has_value], minlength=1).argmax()
        numeric = [each.number for each in table.columns[:usual] if each.holds_numbers]
        has_value &= table.lengths >= max(numeric, default=0)
    return np.flatnonzero(has_value)


def _refuse_long_rows(table: Table, rows: np.ndarray) -> None:
    """Refuse a row with a number beyond the last column, as its cells may be out of place."""
    for row in rows[table.lengths[rows] > len(table.columns)].tolist():
        if any(map(NUMBER.fullmatch, table.surplus[row])):
            raise InputError(
                f"line {table.lines[row]}: it has {table.lengths[row]} cells, and not "
                f"{len(table.columns)}"
            )


def _report_other_rows(table: Table, rows: np.ndarray, time: Column, value: Column) -> None:
    """Warn of the rows that were left out, and refuse the header of a second table among them."""
    is_left_out = np.ones(len(table.lines), bool)
    is_left_out[rows] = False
    others = np.flatnonzero(is_left_out)
    if not len(others):
        return
    for row in others[others < rows[-1]].tolist():
        names = time.cells[row], value.cells[row]
        if not names[1][:1].isalpha() or not names[0][:1].isalpha():
            continue
        name = parse_name(names[0])
        is_header = TIME_NAME.fullmatch(name.label) and (name.unit or table.delimiter != " ")
        if is_header and names != (time.name, value.name):
            raise InputError(
                f"line {table.lines[row]} is the header of another table. To read that one, give "
                f"skip_rows = {table.lines[row] - 1}. To read the first, give it a file of its own"
            )
    table.doubts.append(
        f"{len(others):,} row(s) without a time or a value were left out, the first on line "
        f"{table.lines[others[0]]}"
    )


def _are_gap_marks(
    table: Table, values: np.ndarray, rows: np.ndarray, are_kept: bool
) -> np.ndarray:
    """Mark the values that the user declared missing, or that are a logger's marks for a gap.

    Such a mark has to lie far outside the other values. `missing = []` turns that guess off. If
    the gaps `are_kept`, those that the user declared need no doubt.
    """
    is_gap = numbers.is_declared_number(table, values)
    if is_gap.any() and not are_kept:
        table.doubts.append(
            f"{is_gap.sum():,} row(s) with a missing value were left out, the first on line "
            f"{table.lines[rows[np.argmax(is_gap)]]}"
        )
    if table.options.missing is not None and not table.options.missing:
        return is_gap
    is_usual = np.isin(values, _GAP_MARKS)
    is_rare = np.isin(values, _RARER_GAP_MARKS) | (abs(values) >= 1e30)
    real = values[~is_gap & ~is_usual & ~is_rare]
    if not len(real):
        return is_gap | is_usual
    distance = np.maximum(real.min() - values, values - real.max())
    spread = np.ptp(real)
    is_far = (is_usual & (distance > spread)) | (is_rare & (distance > 10 * spread))
    is_mark = is_far & ~is_gap
    if is_mark.any():
        first = np.argmax(is_mark)
        table.doubts.append(
            f"{values[first]:g} was taken for a gap, first on line {table.lines[rows[first]]}, and "
            f"{is_mark.sum():,} such row(s) were left out. If they are readings, give missing = []"
        )
    return is_gap | is_mark


def _doubt_several_places(table: Table, rows: np.ndarray) -> None:
    """Add a doubt if a column such as `Well` has different names within the record."""
    for column in table.named(_PLACE_NAME):
        if column.is_mostly(lambda cell: not NUMBER.fullmatch(cell)):
            places = sorted({column.cells[row] for row in rows.tolist()} - {""})
            if len(places) > 1:
                table.doubts.append(
                    f"{column} names several places, such as '{places[0]:.30}' and "
                    f"'{places[1]:.30}', but all rows were taken as one record"
                )
