"""Choose the header among the lines above a table's rows, and part it into names."""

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
        length: The usual number of cells in a row.
        width: That number without the empty columns at the end.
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
        self.width = max(n + 1 for n, column in enumerate(self.columns) if n == 0 or any(column))
        self.numeric = [
            n for n, column in enumerate(self.columns) if any(map(NUMBER.fullmatch, column))
        ]
        all_quoted = texts[0].count('"') >= 2 * len(self.rows[0])
        self.has_quoted_names = not all_quoted and all(t.lstrip()[0] == '"' for t in texts)

    def fits(self, names: Sequence[str]) -> bool:
        """Tell whether there is a name for each column, and none to spare."""
        return len(cells.without_empty_end(names)) <= self.length and self.width <= len(names)

    def agrees_with(self, names: Sequence[str]) -> bool:
        """Tell whether the names fit the columns, or at least some row."""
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
            for n in range(1, self.width):
                if len(spread) < self.width and self._continues_stamp(n):
                    spread.insert(n, "")
            if len(spread) == self.width:
                return spread
        return ["", *names] if self._lacks_first_name(header) else names

    def is_indented(self, line: Line) -> bool:
        """Tell whether a line starts to the right of the first column, as pandas prints it."""
        indent = len(line.text) - len(line.text.lstrip(" "))
        first = re.match(r"\s*\S*", self.texts[0])
        return self.delimiter in SPACES and first is not None and indent >= first.end()

    def _continues_stamp(self, column: int) -> bool:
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
    """Return the likeliest header, with aligned names. A comment counts if no other will do."""

    def will_do(header: Header | None) -> bool:
        if header is None:
            return False
        return request.is_met_by(header.names) if request.names else body.fits(header.names)

    plain = _likeliest(above, body, request)
    if will_do(plain):
        return plain
    commented = _likeliest(comments if request.names else comments[-2:], body, request)
    if commented and not request.names and any(map(cells.stands_for_number, commented.names)):
        return plain  # it is a row that was commented out, or a remark
    return commented if will_do(commented) else plain


def _likeliest(lines: list[Line], body: Body, request: Request) -> Header | None:
    # Where rows have text, a second line of text may be a row without numbers. So the upper line
    # is the header. Otherwise the lower line is, and the upper one is a title.
    has_text = len(body.numeric) < body.width and body.delimiter not in SPACES
    direction = -1 if has_text and not request.timed else 1

    def merit(header: Header) -> tuple[int, ...]:
        """Rank a reading of a line. Each entry counts only among equals in those before it."""
        names, aligned = header.names, body.aligned(header)
        is_short = len(aligned) > len(names)
        should_be_short = body.has_quoted_names or body.is_indented(header.line)
        return (
            request.is_met_by(names),
            len(lines) == 1 or not all(map(UNIT_CELL.fullmatch, names)),
            body.fits(aligned) or len(names) in body.lengths,
            request.count_familiar(names) > 0,
            not any(map(cells.stands_for_number, names)) or request.timed,
            is_short if should_be_short and not request.timed else body.fits(names),
            0 if body.delimiter in SPACES else len(set(names) - {""}),
            direction * header.line.number,
        )

    ways = [
        Header(line, names)
        for line in lines
        for names in readings(line, body.delimiter, request)
        if names
    ]
    best = max(ways, key=merit, default=None)
    return best and Header(best.line, body.aligned(best))


def readings(line: Line, delimiter: str, request: Request) -> list[list[str]]:
    """Return the ways to part a line into names, the likeliest first."""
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
    return any(len(names) == 1 for names in readings(line, WORDS, request)[:2])


def _with_phrases(words: list[str], wanted: Sequence[str]) -> list[str]:
    """Join the words of each name that is asked for."""
    for name in wanted:
        count, n = len(name.split()), 0
        while count > 1 and n + count <= len(words):
            phrase = " ".join(words[n : n + count])
            if matches(name, [phrase]):
                words = [*words[:n], phrase, *words[n + count :]]
            n += 1
    return words


def _with_brackets(words: list[str], wanted: Sequence[str]) -> list[str]:
    """Join what stands in brackets to the name before it."""
    names: list[str] = []
    for word in words:
        is_unit = _BRACKETED.fullmatch(word) and word not in wanted
        if is_unit and names and not _BRACKETED.fullmatch(names[-1]):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names


def _with_suffixes(words: list[str], all_words: list[str]) -> list[str]:
    """Join `kx mD`, `Perm X`, and the parts of `Layer 1 Layer 2`."""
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
    """End a name at each unit, as in `Elapsed time (min) Water level (ft)`."""
    names = [""]
    for word in words:
        names[-1] = f"{names[-1]} {word}".strip()
        if UNIT.fullmatch(word) or word.endswith((")", "]")):
            names.append("")
    return list(cells.without_empty_end(names))
