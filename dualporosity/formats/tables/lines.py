"""Split a text into lines, and lines into cells, with regard to quotation marks and comments.

Within quotation marks, every character that could separate cells or lines is first *hidden*: it is
replaced by a control character. Plain `str.split` then finds the cells, which makes long files
quick to read. `shown` brings the hidden characters back.
"""

import re
import unicodedata
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dualporosity.errors import InputError
from dualporosity.formats.tables.stamps import SPACED_STAMP
from dualporosity.formats.tables.table import Line

# A delimiter is one character, or one of these three names.
#: Any run of spaces and tabs separates the cells.
WORDS = "words"
#: Two or more spaces, or a tab, separate the cells. A single space stays within its cell.
WIDE = "wide"
#: Each line is one cell.
SINGLE = "single"
SPACES = (WORDS, WIDE)
#: The limit on a table's rows times its columns.
MAX_CELLS = 200_000_000
MAX_LINE_LENGTH = 50_000

#: The characters that are hidden within quotation marks, and those that stand in for them.
_MARKS, _HIDDEN = "\n\t ,;|\xa0", "\x01\x02\x03\x04\x05\x06\x07"
_HIDE, _SHOW = str.maketrans(_MARKS, _HIDDEN), str.maketrans(_HIDDEN, _MARKS)
_HIDDEN_BREAK = _HIDDEN[0]
#: Joins cells so that one operation treats them all. `_plain` removes it from the text itself.
_JOINT = "\0"
# A spreadsheet's errors start with # too, and are no comments.
_COMMENT = re.compile(
    r"[ \t]*#(?!N/?[AVD]\b|[¡¿]?(?:DIV/0|VAL\w+|WERT|ZAHL|N[UO]M\w*|R[EI]F|NULL|NAME)[!?])"
)
_QUOTED = r'"(?<![^\n\t ,;|]")[^"]*(?:(?:""|(?<=\\)")[^"]*)*"(?![^\n\t ,;|])'
_COMMENT_OR_QUOTED = re.compile(rf"(?m)(^{_COMMENT.pattern}.*|{_QUOTED})")
_WITHIN_REMARK = re.compile(r"[,;\t|][^,;\t|]*[^\W\d] +\Z")
_WIDE_GAP = re.compile(r"\s{2,}|\t")


@dataclass
class Text:
    """A text's lines, sorted by kind.

    Attributes:
        texts, numbers: The lines that hold something, and their numbers in the file.
        comments: The lines that start with #, without that mark.
        skipped: The lines at the top that the user asked to skip.
        empty: The numbers of the lines that have only delimiters.
        declared: The delimiter of Excel's first line `sep=;`.
    """

    texts: list[str] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)
    comments: list[Line] = field(default_factory=list)
    skipped: list[Line] = field(default_factory=list)
    empty: list[int] = field(default_factory=list)
    declared: str | None = None

    def line(self, index: int) -> Line:
        """Return the line of content at an index into `texts`."""
        return Line(self.numbers[index], self.texts[index])

    def lines(self, start: int, stop: int) -> list[Line]:
        """Return the lines of content in a range of indices into `texts`."""
        return list(map(Line, self.numbers[start:stop], self.texts[start:stop]))


class Grid(NamedTuple):
    """The cells of some rows, as columns of equal length. `Table` describes the other fields."""

    columns: list[list[str]]
    lengths: np.ndarray
    surplus: dict[int, list[str]]


def read_lines(text: str, skip_rows: int = 0) -> Text:
    """Sort a text's lines by kind. Blank lines and the fences of a Markdown block are dropped."""
    found = Text()
    text = _plain(text)
    if declared := re.match(r'"?sep=([,;|\t])"?(?=\n)', text):
        found.declared = declared[1]
        text = text[declared.end() :]
    *skipped, text = text.split("\n", min(skip_rows, len(text)))
    if len(skipped) < skip_rows:
        raise InputError(f"skip_rows = {skip_rows} leaves none of its {len(skipped):,} lines")
    found.skipped = [Line(number, line) for number, line in enumerate(skipped, 1)]
    number = skip_rows + 1
    for line in _hide_quoted(text).split("\n"):
        if "#" in line and _COMMENT.match(line):
            found.comments.append(Line(number, _hide_quoted(line[:MAX_LINE_LENGTH].lstrip(" \t#"))))
        elif not line.strip(' \t\xa0;,|"'):
            if line.strip():
                found.empty.append(number)
        elif not line.startswith("```"):
            found.texts.append(line)
            found.numbers.append(number)
        number += 1 + line.count(_HIDDEN_BREAK)
    if max(map(len, found.texts), default=0) > MAX_LINE_LENGTH:
        longest = found.numbers[found.texts.index(max(found.texts, key=len))]
        raise InputError(f"line {longest}: a row may have at most {MAX_LINE_LENGTH:,} characters")
    return found


def joined_stamps(text: str) -> str:
    """Hide the spaces in stamps such as `1 Mar 2024` and `8:30 AM`, so that each stays one cell."""
    return SPACED_STAMP.sub(lambda stamp: stamp[0].translate(_HIDE), text)


def split(text: str, delimiter: str) -> list[str]:
    """Return the cells of one line, without their quotation marks and padding."""
    return [unquoted(cell.strip()) for cell in _raw_cells(text, delimiter)]


def split_all(texts: list[str], numbers: list[int], delimiter: str, width: int) -> Grid:
    """Split many lines into `width` columns. `numbers` holds each line's number in the file."""
    if len(texts) * width > MAX_CELLS:
        raise InputError(f"a table may have at most {MAX_CELLS:,} cells")
    if len(delimiter) > 1:
        texts = [_JOINT.join(_raw_cells(text, delimiter)) for text in texts]
        delimiter = _JOINT
    lengths = np.array([text.count(delimiter) + 1 for text in texts])
    even = list(texts)
    surplus = {}
    for row in np.flatnonzero(lengths < width).tolist():
        even[row] += delimiter * int(width - lengths[row])
    for row in np.flatnonzero(lengths > width).tolist():
        cells = texts[row].split(delimiter)
        even[row] = delimiter.join(cells[:width])
        surplus[row] = [unquoted(cell.strip()) for cell in cells[width:]]
    cells = delimiter.join(even).split(delimiter)
    columns = [_cleaned(cells[column::width], numbers) for column in range(width)]
    return Grid(columns, lengths, surplus)


def unquoted(cell: str) -> str:
    """Return a cell's content, without its quotation marks and with hidden characters shown."""
    if len(cell) > 1 and cell[0] == '"' == cell[-1]:
        cell = cell[1:-1].replace('""', '"')
    return shown(cell).strip()


def shown(text: str) -> str:
    """Bring back the characters that were hidden within quotation marks."""
    return text.translate(_SHOW)


def lines_within_quotes(text: str) -> list[str]:
    """Return what follows each line break that a row has within quotation marks."""
    return [shown(part.partition('"')[0]) for part in text.split(_HIDDEN_BREAK)[1:]]


def _raw_cells(text: str, delimiter: str) -> list[str]:
    if delimiter == WORDS:
        return text.split()
    if delimiter == WIDE:
        return _WIDE_GAP.split(text.strip())
    if delimiter == SINGLE:
        return [text.strip().rstrip(";")]
    return text.split(delimiter)


def _cleaned(cells: list[str], numbers: list[int]) -> list[str]:
    """Unquote a whole column at once, and refuse a cell with an unclosed quotation mark."""
    cells = list(map(str.strip, cells))
    joined = _JOINT.join(cells)
    if '"' in joined:
        if unclosed := re.search(r'(?<![^\0])"[^"\0]*(?![^\0])', joined):
            line = numbers[joined.count(_JOINT, 0, unclosed.start())]
            raise InputError(f"line {line}: it has an unclosed quotation mark")
        cells = [
            cell[1:-1].replace('""', '"') if cell[:1] == '"' == cell[-1] else cell for cell in cells
        ]
        joined = _JOINT.join(cells)
    if any(mark in joined for mark in _HIDDEN):
        return list(map(str.strip, shown(joined).split(_JOINT)))
    return cells


def _hide_quoted(text: str) -> str:
    """Hide the delimiters and line breaks within quoted cells, but leave comments as they are."""
    if '"' not in text:
        return text
    parts = _COMMENT_OR_QUOTED.split(text)
    hidden = _JOINT.join(parts[1::2]).translate(_HIDE).split(_JOINT)
    for index, cell in enumerate(hidden):
        is_comment = not cell.startswith('"')
        # A mark in the middle of a remark, as for inches, opens no cell that spans lines.
        before = parts[2 * index]
        is_stray = _HIDDEN_BREAK in cell and _WITHIN_REMARK.search(before.rpartition("\n")[2])
        if not is_comment and not is_stray:
            parts[2 * index + 1] = cell
    return "".join(parts)


def _plain(text: str) -> str:
    """Unify line ends, drop the spaces that group digits, and spell numbers in ASCII."""
    text = text.replace("\r\n", "\n").replace("\r", "\n").removeprefix("\ufeff").rstrip("\0")
    for mark in _JOINT + _HIDDEN:
        text = text.replace(mark, "\ufffd")
    if text.isascii():
        return text
    text = re.sub(r"[\xa0\u2009\u202f](?<=\d.)(?=\d{3})", "", text)
    text = re.sub("[０-９．（）]", lambda match: unicodedata.normalize("NFKC", match[0]), text)
    return re.sub(r"−|–(?<!\w.)(?=\.?\d)", "-", text)
