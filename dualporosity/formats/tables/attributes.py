"""Keep the further columns of a table of features, so that any can be read as numbers later.

Only a case knows which attributes are numbers, and in which unit it needs them. Those depend on the
whole column: on its header, its decimal mark and its marks for missing values.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from dualporosity.errors import about
from dualporosity.formats.tables.numbers import read_numbers_with_gaps
from dualporosity.formats.tables.table import Column, Table


class Cell(str):
    """The text of a cell, which remembers its `file`, `table`, `column` and index of its `row`."""

    file: Path
    table: Table
    column: Column
    row: int

    def table_without_doubts(self) -> Table:
        """Return a copy of the table that collects doubts of its own, and shares all else."""
        return replace(self.table, doubts=[])


def row_attributes(file: Path, table: Table, columns: Sequence[Column], row: int) -> dict[str, str]:
    """Return a row's cells in some columns, by those columns' labels or else by their numbers."""
    cells: dict[str, str] = {}
    for column in columns:
        cell = cells[column.label or str(column.number)] = Cell(column.cells[row])
        vars(cell).update(file=file, table=table, column=column, row=row)
    return cells


def numbers_of(cells: Sequence[Cell], warn: bool) -> np.ndarray:
    """Return the numbers in some cells of one column, with NaN for the missing ones.

    The column's other rows may hold anything. If `warn`, any doubts are issued as warnings.
    """
    first = cells[0]
    table = first.table_without_doubts()
    rows = [cell.row for cell in cells]
    texts = [""] * len(table.lines)
    for cell in cells:
        texts[cell.row] = str(cell)
    with about(f"{first.file}, column {first.column}"):
        numbers = read_numbers_with_gaps(table, replace(first.column, cells=texts))
    if warn:
        table.warn(first.file)
    return numbers[rows]
