"""Read numbers from columns, with a decimal point or comma, and with marks for thousands.

A cell such as `1.200` can be read in two ways. So the decimal mark is decided for a whole column:
by the key `decimal`, or else by a cell of that column or of another that has only one reading.
"""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from dualporosity.errors import InputError
from dualporosity.formats.tables.cells import (
    MISSING,
    SPELLINGS,
    UNIT_CELL,
    is_number,
    stands_for_number,
)
from dualporosity.formats.tables.row_lengths import check_row_lengths
from dualporosity.formats.tables.stamps import is_stamp
from dualporosity.formats.tables.table import Column, Table

_ASK = 'say which with decimal = "," or decimal = "."'
#: A cell with a point or a comma, unless it is like 1.200, which can be read in both ways.
_UNAMBIGUOUS = re.compile(r"(?m)^(?![-+]?[1-9]\d{0,2}[.,]\d{3}$)[^\n.,]*[.,].*")


def read_numbers(table: Table, columns: Sequence[Column]) -> np.ndarray:
    """Return the numbers of some columns, of shape (rows, columns). Each cell must have one."""
    check_rows(table, columns)
    rows = np.arange(len(table.lines))
    found = np.empty((len(rows), len(columns)))
    for index, column in enumerate(columns):
        declared = np.flatnonzero(is_declared_word(table, column))
        if not len(declared):
            found[:, index] = numbers_in(table, column, rows)
            declared = np.flatnonzero(is_declared_number(table, found[:, index]))
        if len(declared):
            line, cell = table.lines[declared[0]], column.cells[declared[0]]
            raise InputError(f"line {line}: {cell!r} marks a missing value, but one is needed")
    return found


def read_numbers_with_gaps(table: Table, column: Column) -> np.ndarray:
    """Return a column's numbers, with NaN for the cells that are empty or marked as missing."""
    check_rows(table, [column])
    is_gap = [not cell.strip("-") or bool(MISSING.fullmatch(cell)) for cell in column.cells]
    rows = np.flatnonzero(~(is_gap | is_declared_word(table, column)))
    values = np.full(len(table.lines), np.nan)
    values[rows] = numbers_in(table, column, rows)
    return np.where(is_declared_number(table, values), np.nan, values)


def only_numeric_column(table: Table, candidates: Sequence[Column]) -> Column:
    """Return the only candidate, where the user has chosen no column, or ask for a choice."""
    if len(candidates) == 1:
        return candidates[0]
    check_row_lengths(table)  # a long row is no further column
    if not candidates:
        raise InputError("it has no column of numbers")
    listed = ", ".join(" ".join(each.name.split()) or str(each.number) for each in candidates)
    raise InputError(f"it has {len(candidates)} columns ({listed:.300}); choose with column = ...")


def check_rows(table: Table, columns: Sequence[Column]) -> None:
    """Check that no row is ragged, and that none was taken for a header or for units."""
    check_row_lengths(table)
    if table.empty_lines:
        first = table.empty_lines[0]
        table.doubts.append(f"rows of empty cells were skipped, the first on line {first}")
    if table.header is None:
        return
    line, names = table.header
    if names[0] and all(map(stands_for_number, filter(None, names))):
        if any(map(MISSING.fullmatch, names)):
            raise InputError(f"line {line.number}: {max(names)[:40]!r} is not a number")
        table.doubts.append(f"line {line.number}: {max(names)[:40]!r} was taken for a name")
    for number, cells in table.subheadings.items():
        _check_subheading(table, columns, number, cells)


def _check_subheading(
    table: Table, columns: Sequence[Column], number: int, cells: list[str]
) -> None:
    """Refuse a line below the header that is a damaged row, and doubt one with unknown units."""
    if table.delimiter != " " or len(cells) == len(table.columns):
        cells = [cells[column.number - 1] for column in columns if column.number <= len(cells)]
    elif not table.columns[0].name and len(cells) == 1 and not stands_for_number(cells[0]):
        return  # pandas prints the name of its index here
    else:
        cells = [cell for cell in cells if stands_for_number(cell)] or cells[-1:]
    for cell in cells:
        if stands_for_number(cell):
            raise InputError(f"line {number}: {cell[:40]!r} is not a number")
    if unknown := [cell for cell in cells if not UNIT_CELL.fullmatch(cell)]:
        table.doubts.append(f"line {number} was skipped: {unknown[0][:40]!r} was taken for a unit")


def numbers_in(table: Table, column: Column, rows: np.ndarray) -> np.ndarray:
    """Return the numbers of a column in the rows with some indices, or name a faulty line."""
    cells = column.cells
    if len(rows) != len(cells):
        cells = [cells[row] for row in rows.tolist()]
    lines = table.lines[rows]
    joined = "\n".join(cells)
    decimal = table.options.decimal or _decimal_mark(table, cells, joined, lines)
    # Most columns have only plain numbers, which need no check of each cell.
    if re.fullmatch(rf"[-+0-9eE\n{decimal}]*", joined) and joined.count("\n") == len(cells) - 1:
        with suppress(ValueError):
            return np.array(list(map(float, joined.replace(",", ".").split("\n"))))
    for cell, line in zip(cells, lines.tolist(), strict=True):
        if not SPELLINGS[decimal].fullmatch(cell):
            cause = f"{cell[:40]!r} is not a number" if cell else "a value is missing"
            if is_number(cell):
                cause += f" where '{decimal}' marks the decimals"
            raise InputError(f"line {line}: {cause}")
    thousands = " '’" + ".,".replace(decimal, "")
    plain = joined.translate(str.maketrans(f"{decimal}dD", ".ee", thousands))
    return np.array(list(map(float, plain.split("\n"))) if cells else [])


def is_declared_word(table: Table, column: Column) -> np.ndarray:
    """Mark the cells that are one of the texts of the key `missing`."""
    words = {mark.casefold() for mark in table.options.missing or () if isinstance(mark, str)}
    if not words:
        return np.zeros(len(column.cells), bool)
    return np.array([cell.casefold() in words for cell in column.cells])


def is_declared_number(table: Table, values: np.ndarray) -> np.ndarray:
    """Mark the values that are one of the numbers of the key `missing`."""
    marks = []
    for mark in table.options.missing or ():
        with suppress(ValueError):
            marks.append(float(mark))
    return np.isin(values, marks)


def _decimal_mark(table: Table, cells: list[str], joined: str, lines: np.ndarray) -> str:
    """Decide on a column's decimal mark from its own cells, or else from the other columns.

    `joined` is the `cells` with a line break between them, and `lines` has their line numbers.
    """
    if own := _evident_mark(joined):
        return own
    marks = {mark for mark in ".," if mark in joined}
    if not marks:
        return "."
    first = next((index for index, cell in enumerate(cells) if _is_marked_number(cell)), None)
    if first is None:
        return "."
    numeric = [each for each in table.columns if each.is_mostly(_is_plain_number)]
    elsewhere = {_evident_mark("\n".join(column.cells)) for column in numeric} - {""}
    if len(elsewhere) == 1:
        return elsewhere.pop()

    name = "comma" if "," in cells[first] else "point"
    question = f"line {lines[first]}: the {name} in '{cells[first]}' may mark decimals or thousands"
    # A file that marks its thousands would not have a number such as 2000.
    has_unmarked = re.search(r"(?m)^[-+]?(\d{4,}|\d+[eE].*)$", joined)
    if elsewhere or len(marks) > 1 or (marks == {","} and not has_unmarked):
        raise InputError(f"{question}; {_ASK}")
    if marks == {","} or (table.delimiter == ";" and not has_unmarked):
        table.doubts.append(f"{question}, and was taken for decimals; {_ASK}")
    return marks.pop()


def _is_marked_number(cell: str) -> bool:
    return ("." in cell or "," in cell) and is_number(cell)


def _is_plain_number(cell: str) -> bool:
    return is_number(cell) and not is_stamp(cell)


def _evident_mark(joined: str) -> str:
    """Return the decimal mark of the first cell that only one mark suits, or an empty text."""
    for match in _UNAMBIGUOUS.finditer(joined):
        fitting = [mark for mark, spelling in SPELLINGS.items() if spelling.fullmatch(match[0])]
        if len(fitting) == 1:
            return fitting[0]
    return ""
