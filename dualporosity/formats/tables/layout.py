"""Find where a text's rows begin, and which of the lines above them is the header.

The sampled rows show which columns hold values. A *whole* row has enough values, and no word in any
of those columns. The lines just above the first whole row may be rows with a gap or a typing error.
They are kept as rows, so that the fault is reported and is not taken for a header.
"""

import re
from itertools import takewhile, zip_longest
from typing import NamedTuple

from dualporosity.errors import InputError
from dualporosity.formats.tables import cells
from dualporosity.formats.tables.cells import NUMBER, UNIT_CELL
from dualporosity.formats.tables.delimiter import Sample
from dualporosity.formats.tables.header import Body, choose_header, splittings
from dualporosity.formats.tables.lines import SINGLE, SPACES, WORDS, Text, split
from dualporosity.formats.tables.stamps import is_stamp
from dualporosity.formats.tables.table import Header, Line, Request

#: A header is sought among this many lines, and has to fit this many rows.
_SEARCHED_LINES = 500
#: One of a logger's settings, the title of a section of them, or its count of rows.
_SETTING = re.compile(r"^\s*\[[^]]*\]\s*$|^[^,;\t(]*(?:\w\s*=|\s:\s)|^\s*\d+\s*$")


class Layout(NamedTuple):
    """The parts of a text.

    Attributes:
        start: The index of the first row among the text's lines.
        body: The first rows.
        doubts: What the user should be warned of.
    """

    start: int
    header: Header | None
    body: Body
    doubts: list[str]


def find_layout(text: Text, sample: Sample, request: Request) -> Layout:
    """Find the first whole row, add the damaged rows above it, and choose a header above those."""
    finder = _Finder(text, sample, request)
    start = finder.with_damaged_rows(finder.first_whole_row(0))
    if (named := finder.named_line_below(start)) is not None:
        start = finder.with_damaged_rows(finder.first_whole_row(named + 1))
    body = finder.body(start)
    above = text.lines(max(start - _SEARCHED_LINES, 0), start)
    comments = [line for line in text.comments if line.number < text.numbers[start]][
        -_SEARCHED_LINES:
    ]
    header = choose_header(_without_settings(above, sample, request), comments, body, request)
    if header and sample.dated and not request.names and not body.agrees_with(header.names):
        header = None  # it is one of a logger's settings
    if header and header.line in above:
        # Any possible row between the header and the start is a row after all.
        below = start - len(above) + above.index(header.line) + 1
        start = next(filter(finder.may_be_row, range(below, start)), start)
    return Layout(start, header, body, finder.doubts(start, header))


def _without_settings(above: list[Line], sample: Sample, request: Request) -> list[Line]:
    """Return the lines above the rows that may be a header, and are not a logger's settings."""
    if sample.dated and not request.names:
        above = list(takewhile(lambda line: not _SETTING.search(line.text), above[::-1]))[::-1]
    if not request.timed:
        return above
    # A line such as `Date, 2024-03-01` is a setting too.
    return [line for line in above if not any(map(is_stamp, split(line.text, sample.delimiter)))]


def _cells_at(row: list[str], columns: list[int]) -> list[str]:
    """Return a row's cells in those of some columns that it reaches."""
    return [row[column] for column in columns if column < len(row)]


class _Finder:
    """Judges the lines of a text by the columns in which the sampled rows have their values.

    Lines are given by their indices into `Text.texts`, and columns by their indices from 0.

    Attributes:
        length: The greatest number of cells in a sampled row.
        value_columns: The columns in which most of those rows have a value.
        stamp_columns: The columns in which any of them has a stamp.
    """

    def __init__(self, text: Text, sample: Sample, request: Request) -> None:
        self.text = text
        self.request = request
        self.delimiter = sample.delimiter
        self.dated = sample.dated
        rows = [split(line.text, self.delimiter) for line in sample.rows]
        rows = [row for row in rows if any(map(request.is_value, row))]
        rows = rows[len(rows) // 2 :]  # the upper ones may be titles with numbers in them
        self.length = max(map(len, rows), default=0)
        columns = list(enumerate(zip_longest(*rows, fillvalue="")))
        self.value_columns = [
            index for index, column in columns if 2 * sum(map(request.is_value, column)) > len(rows)
        ]
        self.stamp_columns = [index for index, column in columns if any(map(is_stamp, column))]

    def row(self, index: int) -> list[str]:
        """Return the cells of a line."""
        return split(self.text.texts[index], self.delimiter)

    def body(self, start: int) -> Body:
        """Return the first rows from `start` on, without a logger's messages among them."""
        indices = range(start, min(start + _SEARCHED_LINES, len(self.text.texts)))
        whole = list(filter(self._is_whole_row, indices)) if self.request.timed else []
        return Body([self.text.texts[index] for index in whole or indices], self.delimiter)

    def first_whole_row(self, top: int) -> int:
        """Return the first whole row from `top` on or, failing that, the first possible row."""
        indices = range(top, len(self.text.texts))
        if top == 0 and len(indices) > 1 and self._has_numbered_header():
            return 1
        for test in (self._is_whole_row, self.may_be_row):
            if (found := next(filter(test, indices), None)) is not None:
                return found
        raise InputError("it has no numbers")

    def with_damaged_rows(self, start: int) -> int:
        """Return the start, moved up over the lines that are rows with a gap or a fault."""
        if not self.request.timed and self.delimiter not in SPACES:
            for index in range(max(start - _SEARCHED_LINES, 0), start):
                row = self.row(index)
                if NUMBER.fullmatch(row[0]) and len(row) == self.length:
                    start = index
                    break
        while start and self.may_be_row(start - 1):
            start -= 1
        return start

    def may_be_row(self, index: int) -> bool:
        """Tell whether a line has a value, and is no header with numbers among its names."""
        row = self.row(index)
        if self.dated:
            starts_with_word = 0 in self.value_columns and self._is_word(row[0])
            lacks_only_stamp = self._has_enough_values(row) and len(row) == self.length
            return not starts_with_word and (self._has_stamp(row) or lacks_only_stamp)
        if index == 0 and self._has_numbered_header():
            return False
        if self.request.is_value(row[0]):
            return True
        if any(self.request.is_value(cell) and not is_stamp(cell) for cell in row):
            return not self._is_recognised(index)
        # Numbers alone are a row, even if they are separated in another way than the others.
        spaced = self.text.texts[index].replace(";", " ")
        return self.delimiter != SINGLE and cells.is_several_numbers(spaced)

    def named_line_below(self, start: int) -> int | None:
        """Return the index of a header with the chosen names below `start`, if none is above.

        That happens where a logger's settings hold numbers, and so look like rows.
        """
        if not self.request.names:
            return None
        above = [
            *self.text.lines(max(start - _SEARCHED_LINES, 0), start),
            *self.text.comments[:_SEARCHED_LINES],
        ]
        ways = (way for line in above for way in splittings(line, self.delimiter, self.request))
        if any(map(self.request.is_met_by, ways)):
            return None
        for index in range(start, min(start + _SEARCHED_LINES, len(self.text.texts) - 1)):
            row = self.row(index)
            if not any(map(self.request.is_value, row)) and self.request.is_met_by(row):
                return index
        return None

    def doubts(self, start: int, header: Header | None) -> list[str]:
        """Return warnings of the lines that may have been put on the wrong side of the start."""
        found = []
        row = self.row(start)
        has_word = any(map(self._is_word, _cells_at(row, self.value_columns)))
        if start == 0 and has_word and self.request.labels is None and not self.request.timed:
            found.append(
                f"line {self.text.numbers[0]} may be a header, but was read as a row; if it is a "
                "header, choose the column by its name, or give skip_rows = 1"
            )
        lost = [line.number for line in self.text.lines(0, start) if self._is_like_row(line.text)]
        if header and header.line.number in lost:
            lost.remove(header.line.number)
        if lost:
            found.append(
                f"{len(lost):,} line(s) above the first row start as a row does, and were left "
                f"out, the first on line {lost[0]}. If that is right, give skip_rows = {lost[-1]}"
            )
        return found

    def _has_numbered_header(self) -> bool:
        """Tell whether the first line is `,0,1,...`, as pandas writes it for unnamed columns."""
        row = self.row(0)
        return row[:2] == ["", "0"] and cells.counts_up(row[1:])

    def _is_whole_row(self, index: int) -> bool:
        row = self.row(index)
        if not self._has_enough_values(row) or len(row) <= max(self.value_columns, default=0):
            return False
        if self.dated and not self._has_stamp(row):
            return False
        return not any(map(self._is_word, _cells_at(row, self.value_columns)))

    def _has_stamp(self, row: list[str]) -> bool:
        return any(map(is_stamp, _cells_at(row, self.stamp_columns)))

    def _has_enough_values(self, row: list[str]) -> bool:
        needed = max(min(self.request.least, len(self.value_columns)), 1)
        return sum(map(self.request.is_value, row)) >= needed

    def _is_word(self, cell: str) -> bool:
        """Tell whether a cell is text that is neither a value nor a missing or mistyped number."""
        return bool(cell) and not self.request.is_value(cell) and not cells.stands_for_number(cell)

    def _is_recognised(self, index: int) -> bool:
        """Tell whether a line has the names that the caller expects of a header."""
        ways = splittings(self.text.line(index), self.delimiter, self.request)
        if self.request.names:
            return any(map(self.request.is_met_by, ways))
        return any(map(self.request.count_familiar, ways))

    def _is_like_row(self, text: str) -> bool:
        """Tell whether a line starts with a value, and has a number after it."""
        spaced = text.replace(self.delimiter, " ") if len(self.delimiter) == 1 else text
        words = split(spaced, WORDS)
        if len(words) < 2 or all(map(UNIT_CELL.fullmatch, words)):
            return False
        if self.dated and not any(map(is_stamp, words[:2])):
            return False
        numbers = [word for word in words[1:] if NUMBER.fullmatch(word) and not is_stamp(word)]
        return self.request.is_value(words[0]) and bool(numbers)
