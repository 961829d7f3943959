"""Tell a table's titles, header and row names from its rows, and check that the rows are even."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import pairwise, zip_longest
from typing import NamedTuple

from dualporosity.case.table_delimiter import counts_up
from dualporosity.case.table_names import UNIT_CELL, matches, readings
from dualporosity.case.table_numbers import MISSING, NUMBER, is_number
from dualporosity.case.table_text import WIDE, WORDS, Line, Text, split
from dualporosity.errors import InputError

_DAMAGED = re.compile(r"[-+]?[.,]?\d.*|\D*\d+[.,]\d+\D*")
_IDENTIFIER = re.compile(r"id|cell|index|i|n|nr|no\.?|row|layer|well|name|sample", re.IGNORECASE)
_REMARK = re.compile(r"(remark|comment|note)s?", re.IGNORECASE)
_TOP = 500


class _Header(NamedTuple):
    line: Line
    names: list[str]


class Layout:
    """A table's `columns` of cells, their `names`, and the `lines` on which the rows start."""

    def __init__(
        self, text: Text, delimiter: str, wanted: Sequence[str], doubt: Callable[[str], None]
    ) -> None:
        self.delimiter, self.wanted, self.doubt = delimiter, wanted, doubt
        rows = [split(line, delimiter) for line in text.lines]
        start = self._start(text.lines, rows)
        self.above, self.body, self.rows = text.lines[:start], text.lines[start:], rows[start:]
        self.lines = [line.number for line in self.body]
        self.columns = list(zip_longest(*self.rows, fillvalue=""))
        #: The usual number of cells in a row, and that number without empty columns at the end.
        self.length = Counter(map(len, self.rows)).most_common(1)[0][0]
        self.width = max(n + 1 for n in range(self.length) if n == 0 or any(self.columns[n]))
        #: The columns that hold a number.
        self.used = [n for n, cells in enumerate(self.columns) if any(map(NUMBER.fullmatch, cells))]
        self.header = self._header([line for line in text.comments if line.number < self.lines[0]])
        self.names = self.header.names if self.header else []
        if self.header and self._lacks_first_name(self.header):
            self.names = ["", *self.names]

    def has_index(self) -> bool:
        """Tell whether the first column holds R's row names, or the index of pandas."""
        if not any(self.names[1:]) or self.names[0] not in ("", "Unnamed: 0"):
            return False
        return self._quoted_first() or all(cell.isdigit() for cell in self.columns[0])

    def check(self, chosen: Sequence[int]) -> None:
        """Refuse ragged rows, and see that no line above them is a row of these columns."""
        self._check_widths()
        if not self.header:
            return
        line, names = self.header
        if not self.wanted and names[0] and all(map(_suspect, filter(None, names))):
            if any(map(MISSING.fullmatch, names)):
                raise InputError(f"line {line.number}: {max(names)[:40]!r} is not a number")
            self.doubt(f"line {line.number}: {max(names)[:40]!r} was taken for a name")
        for other in self.above:
            if other.number > line.number:
                self._check_units(other, chosen)

    def _start(self, lines: list[Line], rows: list[list[str]]) -> int:
        """Find the first row of data."""
        first = next((n for n, row in enumerate(rows) if any(map(NUMBER.fullmatch, row))), None)
        if first is None:
            raise InputError("it has no numbers")
        last = [row for row in rows[-_TOP:] if any(map(NUMBER.fullmatch, row))]
        last = last[len(last) // 2 :]
        numeric = [
            n
            for n, cells in enumerate(zip_longest(*last, fillvalue=""))
            if 2 * sum(bool(NUMBER.fullmatch(cell)) for cell in cells) > len(last)
        ]
        # Unless it is given names, pandas numbers the columns.
        cells = rows[first]
        if first == 0 and len(rows) > 1 and cells[:2] == ["", "0"] and counts_up(cells[1:]):
            return 1

        # Titles and names may hold numbers too. They have words where the rows have none.
        start = first
        for n in range(first, min(len(rows) - 1, first + _TOP)):
            row = rows[n]
            if any(map(NUMBER.fullmatch, row)):
                cells = [row[i] if i < len(row) else "-" for i in numeric]
                if all(not cell or NUMBER.fullmatch(cell) or _suspect(cell) for cell in cells):
                    break
                if self._named(lines[n]) and not NUMBER.fullmatch(row[0]):
                    start = n + 1
                elif NUMBER.fullmatch(row[0]) and self.delimiter != WORDS:
                    break
            elif start > first or self._named(lines[n]) or self._heads(row, rows[n + 1]):
                start = n + 1
        words = [cell for n, cell in enumerate(rows[start]) if n in numeric and cell[:1].isalpha()]
        if start == 0 and any(not _suspect(c) and not NUMBER.fullmatch(c) for c in words):
            self.doubt(
                f"line {lines[0].number} may be a header, but was read as a row; if it is a "
                "header, choose the column by its name"
            )
        return start

    def _heads(self, row: list[str], below: list[str]) -> bool:
        """Tell whether a row without numbers can be the header of the next."""
        return not self.wanted and len(row) >= len(below) and not any(map(_suspect, row))

    def _named(self, line: Line) -> bool:
        ways = readings(line, self.delimiter, self.wanted) if self.wanted else []
        return any(self._has_names(names) for names in ways)

    def _has_names(self, names: list[str]) -> bool:
        return all(matches(name, names) for name in self.wanted)

    def _header(self, comments: list[Line]) -> _Header | None:
        """Choose among the lines above the rows, and among the ways to read each."""
        lines = self.above[-_TOP:]
        if self.wanted and not any(map(self._named, lines)):
            lines = [line for line in comments if self._named(line)] or lines
        # Where rows have text, a second line of it may be a row without numbers.
        order = -1 if len(self.used) < self.width and self.delimiter not in (WORDS, WIDE) else 1
        lengths = set(map(len, self.rows))
        quoted = self._quoted_first()

        def merit(header: _Header) -> tuple[int, ...]:
            names = header.names
            exact = len(_trimmed(names)) <= self.length and self.width <= len(names)
            short = self._lacks_first_name(header)
            return (
                self._has_names(names),
                not all(map(UNIT_CELL.fullmatch, names)) or len(lines) == 1,
                exact or short or len(names) in lengths,
                not any(map(_suspect, names)),
                short if quoted or self._indented(header.line) else exact,
                len(set(names) - {""}) if self.delimiter not in (WORDS, WIDE, "\t") else 0,
                order * header.line.number,
            )

        ways = [
            _Header(line, names)
            for line in lines
            for names in readings(line, self.delimiter, self.wanted)
        ]
        return max(ways, key=merit, default=None)

    def _quoted_first(self) -> bool:
        """R quotes the names of rows, and no numbers."""
        texts = [line.text.strip() for line in self.body[:_TOP]]
        quoted = all(text[0] == '"' for text in texts)
        return quoted and texts[0].count('"') < 2 * len(self.rows[0])

    def _indented(self, line: Line) -> bool:
        """A printed table has no name above the names of its rows."""
        indent = len(line.text) - len(line.text.lstrip(" "))
        first = re.match(r"\s*\S*", self.body[0].text)
        return self.delimiter in (WORDS, WIDE) and first is not None and indent >= first.end()

    def _lacks_first_name(self, header: _Header) -> bool:
        """Tell whether each row starts with a name of its own, which the header leaves out."""
        (line, names), first = header, self.columns[0]
        if len(names) + 1 != self.width:
            return False
        if self._indented(line) or (self._quoted_first() and line.text.lstrip()[0] == '"'):
            return True
        if _IDENTIFIER.fullmatch(names[0]):
            return False
        if not any(first) or self._quoted_first():
            return True
        if self.delimiter == "," and (len(first) == 1 or all(_joinable(r[1:]) for r in self.rows)):
            return False
        return counts_up(first) or (0 not in self.used and len(set(first)) == len(first))

    def _check_widths(self) -> None:
        least, most, model = self._expected()
        odd = [n for n, row in enumerate(self.rows) if not least <= len(row) <= most]
        numeric = self._numeric(least, most) if odd else []
        for n in odd:
            row, hint = self.rows[n], ""
            if _only_remarks_differ(row, numeric):
                continue
            if len(row) > most and self.delimiter == "," and _joinable(row):
                hint = "; a number with a comma in it needs quotation marks"
            elif len(odd) == len(self.rows) and self.delimiter == WORDS:
                hint = "; give each column one name, and quote those that have spaces"
            count = f"{len(row)} cell{'s' * (len(row) > 1)}"
            raise InputError(f"line {self.lines[n]}: it has {count}, but {model}{hint}")

    def _expected(self) -> tuple[int, int, str]:
        """Return the least and the most cells of a row, and say where they come from."""
        if self.header:
            least, most, line = len(_trimmed(self.names)), len(self.names), self.header.line
            # A line that no row agrees with is a title, unless commas may have cut numbers in two.
            cut = self.delimiter == "," and 1 < most < self.width and ", " not in line.text
            cut = cut and all(map(_joinable, self.rows))
            if self.wanted or cut or {least, most} & set(map(len, self.rows)):
                return least, most, f"the header, on line {line.number}, has {least}"
        least = max(n + 1 for n in [0, *self.used] if n < self.length)
        number = self.lines[[*map(len, self.rows)].index(self.length)]
        return least, self.length, f"line {number} has {self.length}"

    def _numeric(self, least: int, most: int) -> list[int]:
        """Find the columns in which each row must have its numbers, or none if that is unclear."""
        even = [row for row in self.rows if least <= len(row) <= most]
        if even := even or [row for row in self.rows if least <= len(_trimmed(row)) <= most]:
            columns = zip_longest(*even, fillvalue="")
            return [n for n, cells in enumerate(columns) if any(map(NUMBER.fullmatch, cells))]
        if self.width < least:
            return self.used if all(map(_REMARK.fullmatch, self.names[self.width : least])) else []
        return [n for n in self.used if n < most] if _IDENTIFIER.fullmatch(self.names[0]) else []

    def _check_units(self, line: Line, chosen: Sequence[int]) -> None:
        cells = split(line, self.delimiter)
        if self.delimiter in (WORDS, WIDE) and len(cells) != self.width:
            if self.names[0] == "" and len(cells) == 1 and not _suspect(cells[0]):
                return  # pandas prints the name of its index here
            cells = [cell for cell in cells if _suspect(cell)] or cells[-1:]
        else:
            cells = [cells[n] for n in chosen if n < len(cells)]
        for cell in cells:
            if _suspect(cell):
                raise InputError(f"line {line.number}: {cell[:40]!r} is not a number")
        if unknown := [cell for cell in cells if not UNIT_CELL.fullmatch(cell)]:
            self.doubt(f"line {line.number} was skipped: {unknown[0][:40]!r} was taken for a unit")


def _suspect(cell: str) -> bool:
    """Tell whether a cell that is no number stands for one."""
    return bool(
        MISSING.fullmatch(cell) or _DAMAGED.fullmatch(cell) and not UNIT_CELL.fullmatch(cell)
    )


def _trimmed(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def _joinable(row: list[str]) -> bool:
    return any(
        left and right and is_number(f"{left},{right}", None) for left, right in pairwise(row)
    )


def _only_remarks_differ(row: list[str], numeric: list[int]) -> bool:
    """Tell whether a row has its numbers in their columns, and then just text or nothing."""
    if not numeric or len(row) <= numeric[-1]:
        return False
    after = next(filter(None, row[numeric[-1] + 1 :]), "")
    placed = (not row[n] or NUMBER.fullmatch(row[n]) or MISSING.fullmatch(row[n]) for n in numeric)
    return all(placed) and not (NUMBER.fullmatch(after) or MISSING.fullmatch(after))
