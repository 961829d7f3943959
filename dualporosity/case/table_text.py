"""A table's text as lines, and a line as cells."""

import re
import unicodedata
from typing import NamedTuple

from dualporosity.errors import InputError

#: Besides a character: any spaces, two or more spaces or a tab, and one cell to a line.
WORDS, WIDE, SINGLE = "words", "wide", "single"

# Within quotation marks, what could part cells or lines is hidden as a private character.
_MARKS = "\n\t ,;|\xa0"
_PRIVATE = "".join(chr(0xE000 + n) for n in range(len(_MARKS)))
_HIDE, _SHOW = str.maketrans(_MARKS, _PRIVATE), str.maketrans(_PRIVATE, _MARKS)
# A spreadsheet's errors start with # too, and are no comments.
_COMMENT = r"[ \t]*#(?!N/?[AVD]\b|[¡¿]?(?:DIV/0|VAL\w+|WERT|ZAHL|N[UO]M\w*|R[EI]F|NULL|NAME)[!?])"
_QUOTED = re.compile(
    rf'(?m)^{_COMMENT}.*|(?<![^\n\t ,;|])"[^"]*(?:(?:""|(?<=\\)")[^"]*)*"(?![^\n\t ,;|])'
)


class Line(NamedTuple):
    """A row's text, which may span lines, and the number of its first line."""

    number: int
    text: str


class Text(NamedTuple):
    """The lines that hold something, the comments, the lines of empty cells, and Excel's `sep=`."""

    lines: list[Line]
    comments: list[Line]
    empty: list[int]
    declared: str | None


def read_lines(text: str) -> Text:
    """Part a text into lines, without the blank ones."""
    text = _plain(text)
    if declared := re.match(r'"?sep=([,;|\t])"?(?=\n)', text):
        text = text[declared.end() :]
    if '"' in text:
        text = _QUOTED.sub(_hide, text)
    found = Text([], [], [], declared[1] if declared else None)
    number, comment = 1, re.compile(_COMMENT)
    for line in text.split("\n"):
        if "#" in line and comment.match(line):
            found.comments.append(Line(number, line.lstrip(" \t#")))
        elif line.strip(' \t\xa0;,"'):
            found.lines.append(Line(number, line))
        elif line.strip():
            found.empty.append(number)
        number += 1 + line.count(_PRIVATE[0])
    return found


def split(line: Line, delimiter: str) -> list[str]:
    """Return the cells of a line, without their quotation marks."""
    if delimiter == WORDS:
        cells = line.text.split()
    elif delimiter == WIDE:
        cells = re.split(r"\s{2,}|\t", line.text.strip())
    elif delimiter == SINGLE:
        cells = [line.text.strip().rstrip(";").rstrip()]
    else:
        cells = [cell.strip() for cell in line.text.split(delimiter)]
    if '"' not in line.text:
        return cells
    for n, cell in enumerate(cells):
        if '"' in cell:
            if cell.rfind('"') == 0:
                raise InputError(f"line {line.number}: it has an unclosed quotation mark")
            cells[n] = unquoted(cell)
    return cells


def unquoted(cell: str) -> str:
    """Return what a cell says."""
    if '"' not in cell:
        return cell
    if cell[0] == '"' == cell[-1]:
        cell = cell[1:-1].replace('""', '"')
    return (cell if cell.isascii() else cell.translate(_SHOW)).strip()


def quoted_lines(line: Line) -> list[str]:
    """Return what follows each line break within quotation marks."""
    if _PRIVATE[0] not in line.text:
        return []
    return [
        text.translate(_SHOW)
        for text in re.findall(f'{_PRIVATE[0]}([^"{_PRIVATE[0]}]*)', line.text)
    ]


def _hide(match: re.Match[str]) -> str:
    if match[0][0] != '"':
        return match[0]
    if "\n" in match[0]:
        before = match.string[match.string.rfind("\n", 0, match.start()) + 1 : match.start()]
        if re.search(r"[,;\t|][^,;\t|]*[^\W\d] +\Z", before):
            return match[0]  # the mark stands in the middle of a remark
    return match[0].translate(_HIDE)


def _plain(text: str) -> str:
    """Drop the no-break spaces that group digits, and spell digits and minus signs in ASCII."""
    text = text.replace("\r\n", "\n").replace("\r", "\n").removeprefix("\ufeff")
    if text.isascii():
        return text
    text = re.sub(r"(?<=\d)[\xa0\u2009\u202f](?=\d{3})", "", text)
    text = re.sub("[０-９．]", lambda match: unicodedata.normalize("NFKC", match[0]), text)
    return text.replace("−", "-")
