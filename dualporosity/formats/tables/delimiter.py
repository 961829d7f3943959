"""Find the delimiter that separates a text's cells.

Semicolons, tabs and bars never stand within numbers, so they are delimiters wherever rows have
them. Commas and spaces may also mark decimals and thousands. For them the header and the caller's
request decide, and if they do not, the user is asked.
"""

import re
from itertools import takewhile
from typing import NamedTuple

from dualporosity.errors import InputError
from dualporosity.formats.tables import cells, header
from dualporosity.formats.tables.cells import NUMBER, NUMBER_START, is_number
from dualporosity.formats.tables.lines import (
    SINGLE,
    WIDE,
    WORDS,
    Text,
    joined_stamps,
    split,
    unquoted,
)
from dualporosity.formats.tables.stamps import is_stamp
from dualporosity.formats.tables.table import Line, Request

_ASK = 'say which with decimal = "," or decimal = ".", or give the delimiter'
#: About this many lines from the top are looked at, and as many from all along the file.
_SAMPLE = 500


class Sample(NamedTuple):
    """A text's delimiter, and some lines that are very likely rows of data.

    Attributes:
        dated: Whether the rows have dates or clock times.
    """

    delimiter: str
    rows: list[Line]
    dated: bool = False


def find_delimiter(text: Text, request: Request, given: str | None, decimal: str | None) -> Sample:
    """Choose a character, or `WORDS`, `WIDE` or `SINGLE`, from a sample of a text's lines.

    A delimiter that is `given` is kept, except that a space still leaves the choice among those
    three names. `decimal` is the user's decimal mark, if any.
    """
    count = len(text.texts)
    indices = {*range(min(count, _SAMPLE)), *range(0, count, count // _SAMPLE + 1), count - 1}
    lines = [text.line(index) for index in sorted(indices)]
    if request.timed and (dated := _dated_sample(lines, request, given)):
        return dated
    evidence = _Evidence(lines, text.comments, request, decimal)
    if given is None:
        return Sample(evidence.delimiter(), evidence.rows)
    return Sample(evidence.spaces() if given == " " else given, evidence.rows)


def _dated_sample(lines: list[Line], request: Request, given: str | None) -> Sample | None:
    """Return the delimiter that sets the rows' stamps apart, or None if most rows have no stamp."""
    marks = ["\t", ";", "|", ",", WORDS]
    if given is not None:
        marks = [WORDS if given == " " else given]
    rows = {mark: [line for line in lines if _is_dated_row(line, mark)] for mark in marks}
    most = max(map(len, rows.values()))
    mark = next(mark for mark in marks if 2 * len(rows[mark]) >= most)
    dated = set(rows[mark])
    undated = [line for line in lines if line not in dated and _starts_with_numbers(line)]
    if not most or most < len(undated):
        return None
    if mark == WORDS and not given and all("\t" in line.text.strip() for line in rows[mark]):
        return None  # the cells between the tabs are more than a stamp
    if mark == "\t" and not given and any("\t" not in line.text for line in rows[WORDS]):
        mark = WORDS
    if mark == WORDS and _has_wide_gaps(rows[WORDS], rows[WORDS], [], request):
        return Sample(WIDE, rows[WORDS], dated=True)
    return Sample(mark, rows[mark], dated=True)


def _is_dated_row(line: Line, delimiter: str) -> bool:
    """Tell whether a delimiter splits a line into at least one stamp and one number."""
    row = split(joined_stamps(line.text) if delimiter == WORDS else line.text, delimiter)
    others = [cell for cell in row if not is_stamp(cell)]
    if len(others) == len(row) or not any(map(NUMBER_START.match, others)):
        return False
    if delimiter != WORDS:
        return True
    # Spaces part neither a setting, such as `Start = 08:30 3`, nor a row with another delimiter.
    numbers = filter(NUMBER_START.match, others)
    if re.search(r"[=;|]| : ", line.text):
        return False
    return all(is_number(cell) for cell in numbers if "," in cell)


def _starts_with_numbers(line: Line) -> bool:
    words = _words(line)
    return len(words) > 1 and all(NUMBER.fullmatch(word) for word in words[:2])


def _words(line: Line) -> list[str]:
    """Split a line at every character that could be a delimiter."""
    return [unquoted(word) for word in re.split(r"[\s,;|]+", line.text.strip())]


class _Evidence:
    """The lines of a table without dates, sorted as far as that can be done with no delimiter.

    Attributes:
        needs_several: Whether the caller needs more than one column.
        heads: The lines at the top that seem to be titles or the header.
        body: The lines below the heads.
        rows: The lines of the body that hold a value.
        texts: The text of each of those rows, without padding.
    """

    def __init__(
        self, lines: list[Line], comments: list[Line], request: Request, decimal: str | None
    ) -> None:
        self.request = request
        self.decimal = decimal
        numbers = [column for column in request.columns if isinstance(column, int)]
        self.needs_several = max([request.least, len(set(request.columns)), *numbers]) > 1
        self.heads = self._heads(lines)
        self.body = lines[len(self.heads) :]
        if request.names and not self.heads:
            self.heads = [line for line in comments if line.number < lines[0].number][-1:]
        self.rows = [line for line in self.body if self._has_value(line)] or self.body[:1]
        if request.timed:  # a logger's messages may outnumber its readings
            self.rows = [line for line in self.rows if _starts_with_numbers(line)] or self.rows
        self.texts = [line.text.strip() for line in self.rows]

    def delimiter(self) -> str:
        """Choose the delimiter, where the user has given none."""
        for mark in ";\t|":
            if self._is_separated_by(mark):
                return self.spaces() if mark == "\t" and self._tabs_only_align() else mark
        if any("," in line.text for line in self.body):
            return self._commas()
        return self.spaces()

    def spaces(self) -> str:
        """Choose among `WORDS`, `WIDE` and `SINGLE`, where no character separates the cells."""
        spaced = [len(line.text.split(maxsplit=1)) > 1 for line in self.body]
        if not any(spaced):
            return WORDS if self.needs_several else SINGLE
        if not self.needs_several and all(is_number(text, self.decimal) for text in self.texts):
            # Each line, such as `1 200`, can be one number.
            if any(header.is_one_name(line, self.request) for line in self.heads[-2:]):
                if self._starts_with_row_numbers(" "):
                    raise self._ambiguous(
                        "may be one number, or a row's name and a number; choose the second "
                        "with column = 2, or take the spaces out of the numbers"
                    )
                return SINGLE
            if not self.heads and not all(spaced):
                return SINGLE
        return WIDE if _has_wide_gaps(self.rows, self.body, self.heads, self.request) else WORDS

    def _has_value(self, line: Line) -> bool:
        found = _words(line)
        if self.request.labels:  # these may have spaces
            found += [cell for mark in (*",;|", WIDE) for cell in split(line.text, mark)]
        return any(map(self.request.is_value, found))

    def _heads(self, lines: list[Line]) -> list[Line]:
        """Guess which lines are titles or the header. A title may hold numbers among its words."""

        def may_be_title(line: Line) -> bool:
            wordy = re.search(r"[^\W\d_]{2}|^\W*[^\W\d_]", line.text)
            return bool(wordy) or not self._has_value(line)

        def starts_with_letter(line: Line) -> bool:
            return bool(re.match(r"\W*[^\W\d_]", line.text))

        heads = list(takewhile(may_be_title, lines[:-1]))
        rows_have_names = starts_with_letter(lines[-1]) and not (
            self.request.timed and any(map(_starts_with_numbers, lines))
        )
        while heads and self._has_value(heads[-1]):
            if starts_with_letter(heads[-1]) and not rows_have_names:
                break
            heads.pop()
        return heads

    def _is_separated_by(self, mark: str) -> bool:
        """Tell whether a semicolon, a tab or a bar is the delimiter.

        It is if the header and some row both have it. Failing such a header, it has to set a value
        apart in all the lower rows or, with no heads at all, in half of the rows.
        """
        is_split = [
            mark in text
            and f",{mark}" not in text
            and any(map(self.request.is_value, split(text, mark)))
            for text in self.texts
        ]
        if any(mark in line.text.strip() for line in self.heads[-2:]):
            return any(mark in line.text for line in self.rows)
        lower_half = is_split[len(is_split) // 2 :]
        return all(lower_half) or (not self.heads and 2 * sum(is_split) >= len(is_split))

    def _tabs_only_align(self) -> bool:
        """Tell whether tabs stand several at a time, or mixed with spaces, as a person types."""
        rows = [split(line.text, "\t") for line in self.rows]
        tabbed = [row for row in rows if len(row) > 1]
        widths = {len(row) for row in tabbed}
        has_holes = ["" in cells.without_empty_end(row)[1:] for row in tabbed]
        mixed = any(cells.is_several_numbers(cell) for row in rows for cell in row)
        if self.needs_several:  # with several columns, `1 200` alone on a line is two numbers
            mixed = mixed or any(
                len(row) == 1 and NUMBER.fullmatch(row[0]) and " " in row[0] for row in rows
            )
        if len({len(text.split()) for text in self.texts}) > 1:
            return mixed and self.request.timed and not any(has_holes)
        header_fits = any(len(split(line.text, "\t")) in widths for line in self.heads)
        padded = bool(self.request.names) and all(has_holes) and not header_fits
        return len(widths) > 1 or mixed or padded

    def _commas(self) -> str:
        """Choose the delimiter for rows with commas, which may also stand within numbers."""
        if all(text.endswith(",") for text in self.texts):
            return ","
        names = ""
        if self.heads:
            names = re.sub(cells.BRACKETS, "", self.heads[-1].text).strip() or "a unit"
        single = [" " not in text and is_number(text, self.decimal) for text in self.texts]
        if not self.needs_several and all(single):
            return self._one_column_or_two(names)
        if not self.needs_several and names and 2 * sum(single) > len(single):
            return "," if "," in names else self._one_column_or_two(names)
        return self._commas_or_spaces(names)

    def _commas_or_spaces(self, names: str) -> str:
        """Choose between commas and spaces as the delimiter of lines such as `1,5 200`.

        `names` is the header's text without its brackets, and is empty if there is no header.
        """
        words = [word for text in self.texts for word in text.split()]
        within_numbers = all(
            is_number(word, self.decimal) and not word.endswith(",")
            for word in words
            if "," in word
        )
        header_has_commas = "," in names and "  " not in names and ", " not in names
        if not within_numbers or len(words) == len(self.texts) or header_has_commas:
            return ","
        pieces = [piece.strip() for text in self.texts for piece in text.split(",")]
        if (
            self.decimal == ","
            or (names and "," not in names)
            or all(re.search(r'  |" |^\d{4}-\d\d-\d\d ', text) for text in self.texts)
            or not all("," in text for text in self.texts)
            or any(map(cells.is_several_numbers, pieces))
        ):
            return self.spaces()
        grouped = any(" " in piece and is_number(piece) for piece in pieces)
        either = grouped or all(re.match(r"\S+,\d+ ", text) for text in self.texts)
        if either and not names and not self.decimal:
            raise self._ambiguous(f"may be parted by its commas or by its spaces; {_ASK}")
        return ","

    def _one_column_or_two(self, names: str) -> str:
        """Return `SINGLE` or a comma for lines such as `1,5`, or refuse them as ambiguous.

        `names` is the header's text without its brackets, and is empty if there is no header.
        """
        always = all("," in text for text in self.texts)
        has_points = any("." in text for text in self.texts)
        if self.decimal == ",":
            return "," if always and re.search(r",\S", names) else SINGLE
        if "," in names:
            after_comma = names.partition(", ")[2]
            if len(after_comma) < 2 or not cells.UNIT.fullmatch(after_comma):
                return ","
            if self.decimal or not always:
                return SINGLE  # the header is a name and its unit, as in `k, mD`
        elif not always or (self.decimal and (names or not self.request.columns)):
            return SINGLE
        elif names:
            if not (has_points and self._starts_with_row_numbers(",")):
                return SINGLE
        elif self.request.columns and (self.decimal or has_points):
            return ","
        raise self._ambiguous(f"may be one number or two columns; {_ASK}")

    def _starts_with_row_numbers(self, mark: str) -> bool:
        """Tell whether the text before the first `mark` of each row counts up from 0 or 1."""
        firsts = [line.text.strip().partition(mark) for line in self.body[: _SAMPLE // 2]]
        if len(firsts) < 2 or not all(found for _, found, _ in firsts):
            return False
        return cells.counts_up([first for first, _, _ in firsts])

    def _ambiguous(self, cause: str) -> InputError:
        return InputError(f"line {self.rows[0].number}: {unquoted(self.texts[0])[:60]!r} {cause}")


def _has_wide_gaps(rows: list[Line], body: list[Line], heads: list[Line], request: Request) -> bool:
    """Tell whether single spaces stand within cells, and only wider gaps between them."""
    if not all(re.search(r"\S(\s{2,}|\t)\S", line.text) for line in rows):
        return False
    split_rows = [split(line.text, WIDE) for line in body]
    spaced = {cell for row in split_rows for cell in row if " " in cell}
    if (
        len(set(map(len, split_rows))) > 1
        or not spaced
        or any(map(cells.is_several_numbers, spaced))
    ):
        return False
    # A column's number counts words, unless the words before it vary or are parts of a number.
    by_number = len(request.names) < len(request.columns)
    shifting = len({len(" ".join(row[:-1]).split()) for row in split_rows}) > 1
    if by_number and not shifting and not any(map(NUMBER.fullmatch, spaced)):
        return False
    word_counts = {len(line.text.split()) for line in body}
    name_counts = {
        len(names) for line in heads for names in header.splittings(line, WIDE, request)[:2]
    }
    return len(word_counts) > 1 or (
        len(split_rows[0]) in name_counts and not word_counts & name_counts
    )
