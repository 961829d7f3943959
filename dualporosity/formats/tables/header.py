"""Choose the header among the lines above a table's rows, and split it into names.

Where spaces separate the cells, a name may have spaces too, as `Perm X (mD)` does. So each line is
split in several ways, and every way is ranked by how well it fits the rows and the caller's
request.
"""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest

from dualporosity.formats.tables import cells, stamps
from dualporosity.formats.tables.cells import BRACKETS, NUMBER, UNIT, UNIT_CELL
from dualporosity.formats.tables.lines import SINGLE, SPACES, WIDE, WORDS, split, unquoted
from dualporosity.formats.tables.names import matches
from dualporosity.formats.tables.table import Header, Line, Request
from dualporosity.formats.tables.zones import ZONE

#: A first column with such a name identifies its rows, so they have no further names.
IDENTIFIER = re.compile(r"id|cell|index|i|n|nr|no\.?|row|layer|well|name|sample", re.IGNORECASE)
_HALF_DAY_NAME = re.compile(r"(?i)a\.?m\.?[/_-]?p\.?m\.?")
_WORD = re.compile(rf"(?:{BRACKETS}|\S)+")
_BRACKETED = re.compile(rf"(?:{BRACKETS}),?")
#: A longer line is prose or damage, and is not searched for names with spaces.
_LONGEST = 10_000


class Body:
    """The first rows of a table, which a header has to fit.

    Attributes:
        rows, columns: Their cells, by row and by column.
        lengths: How many rows have each number of cells.
        length: The usual number of cells in a row.
        width: That number without the empty columns at the end.
        numeric: The indices of the columns that hold a number.
        has_quoted_names: Whether the rows start with quoted names, as R writes them.
    """

    def __init__(self, texts: list[str], delimiter: str) -> None:
        self.texts = texts
        self.delimiter = delimiter
        self.rows = [split(text, delimiter) for text in texts]
        self.lengths = Counter(map(len, self.rows))
        self.length = self.lengths.most_common(1)[0][0]
        usual = (row[: self.length] for row in self.rows)
        self.columns = list(zip_longest(*usual, fillvalue=""))
        filled = [number for number, column in enumerate(self.columns, 1) if any(column)]
        self.width = max(filled, default=1)
        self.numeric = [
            index for index, column in enumerate(self.columns) if any(map(NUMBER.fullmatch, column))
        ]
        all_quoted = texts[0].count('"') >= 2 * len(self.rows[0])
        self.has_quoted_names = not all_quoted and all(text.lstrip()[0] == '"' for text in texts)

    def fits(self, names: Sequence[str]) -> bool:
        """Tell whether there is a name for each column, and none to spare."""
        return len(cells.without_empty_end(names)) <= self.length and self.width <= len(names)

    def agrees_with(self, names: Sequence[str]) -> bool:
        """Tell whether the names fit the columns, or are as many as the cells of some row."""
        counts = (len(names), len(cells.without_empty_end(names)))
        return self.fits(names) or any(count in self.lengths for count in counts)

    def aligned(self, header: Header) -> list[str]:
        """Return a header's names, with an empty one for each column that it leaves out."""
        names = header.names
        if self.delimiter in SPACES and len(names) > self.length:
            # Between spaces, AM or PM stays in the cell of its clock time.
            names = [name for name in names if not _HALF_DAY_NAME.fullmatch(name)]
        if self.delimiter in SPACES and len(names) < self.width:
            # One name, such as `time`, may stand above a date, its clock time and their zone.
            spread = list(names)
            for column in range(1, self.width):
                if len(spread) < self.width and self._continues_stamp(column):
                    spread.insert(column, "")
            if len(spread) == self.width:
                return spread
        return ["", *names] if self._lacks_first_name(header) else names

    def is_indented(self, line: Line) -> bool:
        """Tell whether a line starts to the right of the first column, as pandas prints it."""
        indent = len(line.text) - len(line.text.lstrip(" "))
        first = re.match(r"\s*\S*", self.texts[0])
        return self.delimiter in SPACES and first is not None and indent >= first.end()

    def _continues_stamp(self, column: int) -> bool:
        """Tell whether a column is the clock time of a date before it, or the zone of a clock."""
        before, cell = self.columns[column - 1][0], self.columns[column][0]
        if stamps.has_clock(before):
            return bool(ZONE.fullmatch(cell))
        return stamps.has_date(before) and stamps.has_clock(cell)

    def _lacks_first_name(self, header: Header) -> bool:
        """Tell whether each row starts with a name of its own, which the header leaves out."""
        first = self.columns[0]
        if len(header.names) + 1 != self.width:
            return False
        if self.is_indented(header.line):
            return True
        if self.has_quoted_names and header.line.text.lstrip().startswith('"'):
            return True
        if IDENTIFIER.fullmatch(header.names[0]):
            return False
        if not any(first) or self.has_quoted_names:
            return True
        # The extra cell may instead be half of a number such as 1,200.
        may_be_cut = len(first) == 1 or all(cells.may_be_cut_number(row[1:]) for row in self.rows)
        if self.delimiter == "," and may_be_cut:
            return False
        return cells.counts_up(first) or (0 not in self.numeric and len(set(first)) == len(first))


def choose_header(
    above: list[Line], comments: list[Line], body: Body, request: Request
) -> Header | None:
    """Return the likeliest header, with aligned names, or None if no line could be one.

    A comment is chosen only if it fits the request or the rows, and no ordinary line does.
    """

    def is_suitable(header: Header | None) -> bool:
        if header is None:
            return False
        return request.is_met_by(header.names) if request.names else body.fits(header.names)

    plain = _likeliest(above, body, request)
    if is_suitable(plain):
        return plain
    commented = _likeliest(comments if request.names else comments[-2:], body, request)
    if commented and not request.names and any(map(cells.stands_for_number, commented.names)):
        return plain  # it is a row that was commented out, or a remark
    return commented if is_suitable(commented) else plain


def _likeliest(lines: list[Line], body: Body, request: Request) -> Header | None:
    """Return the best splitting of any of some lines, with its names aligned to the columns."""
    # Where rows have text, a second line of text may be a row without numbers. So the upper line
    # is the header. Otherwise the lower line is, and the upper one is a title.
    has_text = len(body.numeric) < body.width and body.delimiter not in SPACES
    direction = -1 if has_text and not request.timed else 1

    def merit(header: Header) -> tuple[int, ...]:
        """Rank a splitting of a line. Each entry only breaks ties among the earlier ones."""
        names = header.names
        aligned = body.aligned(header)
        is_units_row = len(lines) > 1 and all(map(UNIT_CELL.fullmatch, names))
        is_damaged_row = not request.timed and any(map(cells.stands_for_number, names))
        if not request.timed and (body.has_quoted_names or body.is_indented(header.line)):
            has_right_length = len(aligned) > len(names)  # the rows' names have no heading
        else:
            has_right_length = body.fits(names)
        distinct_names = 0 if body.delimiter in SPACES else len(set(names) - {""})
        return (
            request.is_met_by(names),
            not is_units_row,
            body.fits(aligned) or len(names) in body.lengths,
            request.count_familiar(names) > 0,
            not is_damaged_row,
            has_right_length,
            distinct_names,
            direction * header.line.number,
        )

    ways = [
        Header(line, names)
        for line in lines
        for names in splittings(line, body.delimiter, request)
        if names
    ]
    best = max(ways, key=merit, default=None)
    return None if best is None else Header(best.line, body.aligned(best))


def splittings(line: Line, delimiter: str, request: Request) -> list[list[str]]:
    """Return the ways to split a line into names, the likeliest first."""
    if delimiter not in (*SPACES, "\t") or len(line.text) > _LONGEST:
        return [split(line.text, delimiter)]
    wide = split(line.text, WIDE)
    if delimiter == "\t" and "\t" in line.text:
        return [split(line.text, delimiter), wide]
    words = [unquoted(word) for word in _WORD.findall(line.text)]
    joined = _with_brackets(_with_phrases(words, request.names), request.names)
    if len(wide) == 1 and len(joined) > 1:
        ways = [joined, _with_suffixes(joined, words), wide]
    else:
        ways = [_with_brackets(wide, request.names), joined, _with_suffixes(joined, words), wide]
    ways.append(_ending_in_units(words))
    listed = [split(line.text, mark) for mark in ",;" if mark in line.text]
    if listed and ", " in line.text and len(listed[0]) == len(joined):
        return listed + ways  # as in `time (d), head (m)`, where the comma is part of no name
    return ways + listed


def is_one_name(line: Line, request: Request) -> bool:
    """Tell whether a header names a single column."""
    if any(matches(name, split(line.text, SINGLE)) for name in request.names):
        return True
    return any(len(names) == 1 for names in splittings(line, WORDS, request)[:2])


def _with_phrases(words: list[str], wanted: Sequence[str]) -> list[str]:
    """Join consecutive words that together are one of the `wanted` names."""
    for name in wanted:
        count = len(name.split())
        start = 0
        while count > 1 and start + count <= len(words):
            phrase = " ".join(words[start : start + count])
            if matches(name, [phrase]):
                words = [*words[:start], phrase, *words[start + count :]]
            start += 1
    return words


def _with_brackets(words: list[str], wanted: Sequence[str]) -> list[str]:
    """Join each word in brackets to the name before it, unless it is itself `wanted`."""
    names: list[str] = []
    for word in words:
        is_unit = _BRACKETED.fullmatch(word) and word not in wanted
        if is_unit and names and not _BRACKETED.fullmatch(names[-1]):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names


def _with_suffixes(words: list[str], all_words: list[str]) -> list[str]:
    """Join a unit, an axis or a number to its name, as in `kx mD`, `Perm X` and `Layer 1`.

    A word that comes several times among `all_words`, such as `Layer`, takes the next word.
    """
    names: list[str] = []
    for word in words:
        last = names[-1] if names else ""
        is_axis = last.lower().startswith("perm") and re.match(r"(?i)[xyzhvijk]\b", word)
        if last and (UNIT.fullmatch(word) or is_axis or all_words.count(last) > 1):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names


def _ending_in_units(words: list[str]) -> list[str]:
    """Join words into names that each end at a unit, as in `Time (min) Water level (ft)`."""
    names = [""]
    for word in words:
        names[-1] = f"{names[-1]} {word}".strip()
        if UNIT.fullmatch(word) or word.endswith((")", "]")):
            names.append("")
    return list(cells.without_empty_end(names))
