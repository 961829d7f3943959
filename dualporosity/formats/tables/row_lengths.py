"""Refuse rows with too few or too many cells, whose numbers may stand in the wrong columns."""

import re
from typing import NamedTuple

import numpy as np

from dualporosity.errors import InputError
from dualporosity.formats.tables.cells import (
    MISSING,
    NUMBER,
    may_be_cut_number,
    without_empty_end,
)
from dualporosity.formats.tables.header import IDENTIFIER
from dualporosity.formats.tables.table import Table

_REMARK = re.compile(r"(remark|comment|note)s?", re.IGNORECASE)
#: Where the numbers belong is judged from this many rows.
_SAMPLE = 1000


class _Expected(NamedTuple):
    """The least and the most cells of a row, and a phrase that says where these come from."""

    least: int
    most: int
    source: str


def check_row_lengths(table: Table) -> None:
    """Refuse a ragged row. Only remarks and empty cells at its end may be missing or added."""
    expected = _expected(table)
    least, most, source = expected
    is_odd = (table.lengths < least) | (table.lengths > most)
    if not is_odd.any():
        return
    numeric = _columns_of_numbers(table, expected)
    for index in np.flatnonzero(is_odd).tolist():
        row = table.row(index)
        if _only_remarks_differ(row, numeric):
            continue
        hint = ""
        if len(row) > most and table.delimiter == "," and may_be_cut_number(row):
            hint = "; a number with a comma in it needs quotation marks"
        elif is_odd.all() and table.delimiter == " ":
            hint = "; give each column one name, and quote those that have spaces"
        count = "1 cell" if len(row) == 1 else f"{len(row)} cells"
        raise InputError(f"line {table.lines[index]}: it has {count}, but {source}{hint}")


def _expected(table: Table) -> _Expected:
    """Return the lengths that a row may have: the header's, or else that of most rows."""
    lengths, first_rows, counts = np.unique(table.lengths, return_index=True, return_counts=True)
    usual = np.lexsort((first_rows, -counts))[0]
    length = int(lengths[usual])
    if table.header:
        line, names = table.header
        least = len(without_empty_end(names))
        # A line that no row agrees with is a title, unless commas may have cut numbers in two.
        is_cut = (
            table.delimiter == ","
            and ", " not in line.text
            and 1 < len(names) < length
            and all(may_be_cut_number(table.row(row)) for row in range(len(table.lines))[:_SAMPLE])
        )
        if is_cut or any(column.name for column in table.columns):
            return _Expected(least, len(names), f"the header, on line {line.number}, has {least}")
    numeric = [column.number for column in table.columns[:length] if column.holds_numbers]
    source = f"line {table.lines[first_rows[usual]]} has {length}"
    return _Expected(max(numeric, default=1), length, source)


def _columns_of_numbers(table: Table, expected: _Expected) -> list[int]:
    """Return the indices of the columns where each row needs its numbers, or [] if unclear."""
    least, most, _ = expected
    even = np.flatnonzero((table.lengths >= least) & (table.lengths <= most))[:_SAMPLE]
    rows = [table.row(index) for index in even.tolist()]
    if not rows:
        rows = [table.row(index) for index in range(len(table.lines))[:_SAMPLE]]
        rows = [row for row in rows if least <= len(without_empty_end(row)) <= most]
    if rows:
        cells = (entry for row in rows for entry in enumerate(row))
        return sorted({position for position, cell in cells if NUMBER.fullmatch(cell)})
    # No row is as long as the header.
    numeric = [position for position, column in enumerate(table.columns) if column.holds_numbers]
    width = max((column.number for column in table.columns if any(column.cells)), default=0)
    if unfilled := table.columns[width:least]:
        return numeric if all(_REMARK.fullmatch(column.name) for column in unfilled) else []
    if IDENTIFIER.fullmatch(table.columns[0].name):
        return [position for position in numeric if position < most]
    return []


def _only_remarks_differ(row: list[str], numeric: list[int]) -> bool:
    """Tell whether a row has its numbers in their columns, and then just text or nothing."""

    def is_numeric(cell: str) -> bool:
        return bool(NUMBER.fullmatch(cell) or MISSING.fullmatch(cell))

    if not numeric or len(row) <= numeric[-1]:
        return False
    following = next(filter(None, row[numeric[-1] + 1 :]), "")
    in_place = all(not row[column] or is_numeric(row[column]) for column in numeric)
    return in_place and not is_numeric(following)
