"""Define the `Table` that every format's reader gives, and what a caller may tell the reader.

A table holds its cells as text. They become numbers or times only when a column is asked for, so a
fault in an unused column does no harm.
"""

import re
import warnings
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from dualporosity.errors import InputError, suggestion
from dualporosity.formats.tables.cells import MISSING, NUMBER, counts_up
from dualporosity.formats.tables.names import matches, parse_name
from dualporosity.formats.tables.stamps import is_stamp

#: What kind of cells a column holds is judged from about this many of them.
_SAMPLE = 200
#: The name of a last row that sums the others.
_TOTAL = re.compile(r"(?:grand )?(?:totals?|sum)\W?", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keys by which a user settles what a file leaves open.

    Attributes:
        delimiter: The character between cells. A space stands for any run of spaces and tabs.
        skip_rows: How many lines at the top are neither the header nor data.
        sheet: A workbook's sheet, by its name or by its number from 1.
        missing: The numbers and words that stand for no value.
        time_zone: The zone of the file's times.
        decimal: The decimal mark.
    """

    delimiter: str | None = None
    skip_rows: int = 0
    sheet: str | int | None = None
    missing: Sequence[float | str] | None = None
    time_zone: str | None = None
    decimal: str | None = None


@dataclass(frozen=True, kw_only=True)
class Request:
    """What the caller is looking for, which helps to tell the header and the rows from the rest.

    Attributes:
        columns: The columns that the user chose, by name or by number from 1.
        least: The least number of columns that the table must have.
        timed: Whether each row has a time, which may be a date or a clock time.
        labels: If rows may be named by words, those words that count as values.
        familiar: Names that a header is likely to have, without their units.
    """

    columns: Sequence[str | int] = ()
    least: int = 1
    timed: bool = False
    labels: Container[str] | None = None
    familiar: re.Pattern[str] | None = None

    @property
    def names(self) -> list[str]:
        """The columns that were chosen by name."""
        return [column for column in self.columns if isinstance(column, str)]

    def is_value(self, cell: str) -> bool:
        """Tell whether a cell is data, as opposed to a name or a remark."""
        if NUMBER.fullmatch(cell) or (self.labels is not None and cell in self.labels):
            return True
        return self.timed and is_stamp(cell)

    def is_met_by(self, names: Sequence[str]) -> bool:
        """Tell whether a header's names include every column that was chosen by name."""
        return all(matches(name, names) for name in self.names)

    def count_familiar(self, names: Sequence[str]) -> int:
        """Count the names in a header that match the pattern `familiar`."""
        if self.familiar is None:
            return 0
        return sum(bool(self.familiar.fullmatch(parse_name(name).label)) for name in names)


class Line(NamedTuple):
    """A row's text, which may span lines, and the number of its first line."""

    number: int
    text: str


class Header(NamedTuple):
    """The line that names the columns, and the names that it was split into."""

    line: Line
    names: list[str]


@dataclass(eq=False)
class Column:
    """One column's cells, as text without quotation marks.

    Attributes:
        number: Its place in the table, from 1.
        name: Its name as the header has it, or an empty text.
        stated_unit: A unit that the file gives apart from the name, as in a row of units.
    """

    number: int
    cells: list[str]
    name: str = ""
    stated_unit: str = ""

    def __str__(self) -> str:
        return f"'{' '.join(self.name.split()):.60}'" if self.name else f"column {self.number}"

    @property
    def label(self) -> str:
        """The column's name without its unit."""
        return parse_name(self.name).label

    @property
    def unit(self) -> str:
        """The unit that the file gives, in a row of units or in the name, or an empty text."""
        return self.stated_unit or parse_name(self.name).unit

    @cached_property
    def holds_numbers(self) -> bool:
        """Whether any of the column's cells is a number."""
        return any(map(NUMBER.fullmatch, self.cells))

    @cached_property
    def sample(self) -> list[str]:
        """Some evenly spaced cells of the column, without the empty and the missing ones."""
        filled = list(filter(None, self.cells))
        spread = filled[:: len(filled) // _SAMPLE + 1]
        return [cell for cell in spread if not MISSING.fullmatch(cell)]

    def is_mostly(self, test: Callable[[str], object]) -> bool:
        """Tell whether most cells of the sample pass a test."""
        return 2 * sum(bool(test(cell)) for cell in self.sample) > len(self.sample)


@dataclass(eq=False, kw_only=True)
class Table:
    """Columns of equal length, with what their file says about them.

    Attributes:
        lines: For each row, its line in the file, from 1.
        zone: The time zone that the file states above its header, as it is written there.
        delimiter: The character between the cells, which is a space for any spaces.
        preamble: The lines above the rows, with the comments and the header.
        subheadings: The cells of each line between the header and the rows, by its number.
        lengths: How many cells each row has in the file. Shorter rows are filled with empty cells.
        surplus: The cells beyond the last column, by the index of their row.
        empty_lines: The lines among the rows that have delimiters, but nothing between them.
        has_index: Whether the first column holds R's row names, or the index of pandas.
        doubts: What the user should be warned of. Reading from the columns may add to it.
    """

    columns: list[Column]
    lines: np.ndarray
    lengths: np.ndarray
    options: Options
    zone: str = ""
    delimiter: str = ""
    header: Header | None = None
    preamble: list[Line] = field(default_factory=list)
    subheadings: dict[int, list[str]] = field(default_factory=dict)
    surplus: dict[int, list[str]] = field(default_factory=dict)
    empty_lines: list[int] = field(default_factory=list)
    has_index: bool = False
    doubts: list[str] = field(default_factory=list)

    def column(self, wanted: str | int) -> Column:
        """Find a column by its name, with or without its unit, or by its number from 1.

        If there is no such column, or more than one, that is an `InputError`.
        """
        if isinstance(wanted, int) and 1 <= wanted <= len(self.columns):
            return self.columns[wanted - 1]
        found = matches(str(wanted), [column.name for column in self.columns])
        if not found:
            found = matches(str(wanted), [f"{each.label} ({each.unit})" for each in self.columns])
        if len(found) == 1:
            return self.columns[found[0]]
        names = [" ".join(column.name.split()) for column in self.columns if column.name]
        numbers = [column.number for column in self.columns if any(column.cells)]
        hint = suggestion(wanted, [*names, *numbers])
        raise InputError(f"it has no single column '{wanted}'. {hint}")

    def named(self, pattern: re.Pattern[str]) -> list[Column]:
        """Return the columns whose names, without their units, match a pattern."""
        return [column for column in self.columns if pattern.fullmatch(column.label)]

    def numeric(self) -> list[Column]:
        """Return the columns that hold numbers. An index counts only if no other column does."""
        found = [column for column in self.columns if column.holds_numbers]
        return [column for column in found if column.number > 1 or not self.has_index] or found

    def numbers_rows(self, column: Column) -> bool:
        """Tell whether a column only numbers the rows, and so holds no data."""
        return counts_up(column.cells) or (self.has_index and column.number == 1)

    def row(self, index: int) -> list[str]:
        """Return the cells of a row, as many as it has in the file."""
        cells = [column.cells[index] for column in islice(self.columns, self.lengths[index])]
        return cells + self.surplus.get(index, [])

    def skip_total(self, names: Sequence[Column], noun: str) -> None:
        """Remove the last row, with a doubt, if it has a name such as `Total`.

        Args:
            names: The columns that may hold the rows' names.
            noun: What each other row describes, such as "well".
        """
        last = len(self.lines) - 1
        if last < 1:
            return
        name = next(filter(_TOTAL.fullmatch, (column.cells[last] for column in names)), None)
        if name is None:
            return
        self.doubts.append(f"line {self.lines[last]} was skipped: '{name}' is no {noun}")
        for column in self.columns:
            column.cells = column.cells[:last]
            for cached in ("holds_numbers", "sample"):
                vars(column).pop(cached, None)
        self.lines = self.lines[:last]
        self.lengths = self.lengths[:last]
        self.surplus.pop(last, None)

    def warn(self, source: object) -> None:
        """Issue each doubt once as a warning that starts with the file's name."""
        for doubt in dict.fromkeys(self.doubts):
            warnings.warn(f"{source}: {doubt}", stacklevel=2)
        self.doubts.clear()
