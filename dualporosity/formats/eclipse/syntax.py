"""Split an Eclipse deck, and the files that it includes, into keywords with their data.

A keyword is followed by nothing, by records that each end with a slash, or by an array of numbers.
`keywords.py` says which. The data of an unknown keyword is passed over up to the next line that
looks like a keyword. Arrays stay text until `Keyword.numbers` expands them.
"""

import math
import os
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from dualporosity.base.files import read_text
from dualporosity.base.limits import MAX_INCLUDE_DEPTH, MAX_INCLUDES
from dualporosity.errors import InputError, about
from dualporosity.formats.eclipse import keywords as known

#: What separates two items on a line. As in OPM, a comma counts as a space.
_SPACE = r"(?:[^\S\n]|,)"
_BLANK = re.compile(r"[\s,]*(?:--.*[\s,]*)*")
_WORD = re.compile(r"(?!(?:nan|inf)\b)[A-Za-z](?:[\w+]|-(?!-))*(?=[\s,/'\"]|--|\Z)", re.IGNORECASE)
_LINE_END = re.compile(rf"{_SPACE}*(?:--|\n|\Z)")
_NUMBERS_FOLLOW = re.compile(rf"{_SPACE}+[-+.]?\d[-+.*\d \t,eEdD]*(?:/|--|\n|\Z)")
_ITEM = re.compile(r"""(?:(\d{1,3})\*)?(?:'([^'\n]*)'|"([^"\n]*)"|((?:(?!--)[^\s,/'"])*))""")
_PLAIN_PATH = re.compile(r"""[^\s'"]*[^\s,'"/]""")
_DATA_END = re.compile(rf"--.*|/|\n{_SPACE}*(?=[A-Za-z])")
#: A word such as 2,5, which its writer may have meant as one number.
_DECIMAL_COMMA = re.compile(r"(?<![^\s*])[-+]?\d+,\d+(?:[eEdD][-+]?\d+)?(?![^\s/])")
_SKIPPED = re.compile(
    r"^[ \t]*SKIP(?:100)?[ \t]*(?:--.*)?$(?s:.*?)(^[ \t]*ENDSKIP\b|\Z)", re.IGNORECASE | re.M
)
#: Long arrays are converted in pieces, to save memory.
_PIECE = re.compile(r".{1,1000000}\S*", re.DOTALL)
_MAX_ITEMS = 1000
#: Keywords that RPTGRID and its like never list, so that they show that its slash is missing.
_NEVER_REPORTED = known.BOX_EDITS | known.REGION_EDITS | {"BOX", "ENDBOX", "INCLUDE"}


@dataclass
class Record:
    """The items of a keyword up to a slash. An item that is defaulted, as by `1*`, is None.

    `decimal_commas` holds each word such as 2,5, which was read as two items, by the index of the
    first.
    """

    place: str
    items: list[str | None]
    decimal_commas: dict[int, str] = field(default_factory=dict)

    def word(self, index: int) -> str | None:
        """Return the item at `index`, counted from 0, in capitals, or None if it is not given."""
        item = self.items[index] if index < len(self.items) else None
        return None if item is None else item.strip().upper()

    def name(self, index: int) -> str:
        """Return an item in capitals, and refuse it if it is not given."""
        if not (word := self.word(index)):
            raise InputError(f"item {index + 1} is missing")
        return word

    def number(self, index: int, default: float | None = None) -> float:
        """Return an item that is a finite number, and need not be a whole one."""
        if text := self.decimal_commas.get(index):
            raise InputError(_one_number_or_two(text))
        return self._finite(index, default)

    def _finite(self, index: int, default: float | None) -> float:
        if self.word(index) is None and default is not None:
            return default
        word = self.name(index)
        if not _is_number(word) or not math.isfinite(number := float(word.replace("D", "E"))):
            raise InputError(f"item {index + 1} must be a number, not '{word:.30}'")
        return number

    def whole(self, index: int, default: int | None = None) -> int:
        """Return an item that is a whole number."""
        if (number := self._finite(index, default)) % 1:
            raise InputError(f"item {index + 1} must be a whole number, not {number:g}")
        return int(number)


@dataclass
class Keyword:
    """A keyword with its records or, if its data starts with a number, with that data's text."""

    name: str
    path: Path
    line: int
    section: str | None
    records: list[Record] = field(default_factory=list)
    data: str | None = None

    @property
    def place(self) -> str:
        """The file and the line, for messages."""
        return f"{self.path}: line {self.line}"

    def numbers(self, *counts: int) -> np.ndarray:
        """Expand the data to a flat array, whose length must be one of `counts`.

        Defaulted values become NaN. A written "nan" becomes infinity, so that it is not taken for a
        default.
        """
        repeats, values = [np.empty(0)], [np.empty(0)]
        written = re.sub("--.*", "", self.data or "")
        text = written.replace(",", " ")
        for piece in _PIECE.finditer(text):
            try:
                times, numbers = _repeated(piece[0])
            except ValueError:
                raise self._bad_number(text, piece) from None
            repeats.append(times)
            values.append(numbers)
        total = sum(times.sum() for times in repeats)
        # Read with decimal commas, the data would have one value less for each of these words.
        doubtful = _DECIMAL_COMMA.findall(written) if "," in written else []
        if doubtful and total - len(doubtful) in counts:
            raise InputError(f"{self.place}: {self.name}: {_one_number_or_two(doubtful[0])}")
        if total not in counts:
            raise InputError(
                f"{self.place}: {self.name} has {total:,.0f} values, but needs {counts[0]:,}"
            )
        return np.repeat(np.concatenate(values), np.concatenate(repeats).astype(int))

    def _bad_number(self, text: str, piece: re.Match[str]) -> InputError:
        token = next(t for t in re.finditer(r"\S+", piece[0]) if not _is_repeated_number(t[0]))
        line = self.line + text.count("\n", 0, piece.start() + token.start())
        return InputError(
            f"{self.path}: line {line}: '{token[0]:.30}' in {self.name} is not a number or n*number"
        )


def _one_number_or_two(word: str) -> str:
    return (
        f"'{word:.30}' may be one number or two, since a comma separates items. "
        f"Write {word.replace(',', '.'):.30} or {word.replace(',', ' '):.30}"
    )


def _repeated(text: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the count and the value of each `value`, `n*value` or `n*`."""
    if "_" in text:
        raise ValueError
    tokens = text.upper().replace("D", "E").split()
    repeats = np.ones(len(tokens))
    defaulted = np.zeros(len(tokens), bool)
    starred = [n for n, token in enumerate(tokens) if "*" in token] if "*" in text else []
    for index in starred:
        times, _, value = tokens[index].partition("*")
        if int(times) < 1:
            raise ValueError
        repeats[index] = float(times)
        tokens[index] = value or "0"
        defaulted[index] = not value
    values = np.array(tokens, float)
    return repeats, np.where(defaulted, np.nan, np.where(np.isnan(values), np.inf, values))


def _is_repeated_number(token: str) -> bool:
    times, star, value = token.partition("*")
    if not star:
        return _is_number(token)
    return bool(re.fullmatch(r"\+?0*[1-9]\d{0,99}", times)) and _is_number(value or "0")


def _is_number(word: str) -> bool:
    try:
        float(word.upper().replace("D", "E"))
    except ValueError:
        return False
    return "_" not in word


class _File:
    """A scanner that reads one file's text from front to back."""

    def __init__(self, path: Path, text: str) -> None:
        self.path = path
        #: The offset in the text of the next character to read.
        self.at = 0
        # Lines are counted on demand: `_line` is the line at the offset `_counted`.
        self._counted = 0
        self._line = 1
        # A SKIP that never ends is left, to be refused where it is met.
        self.text = _SKIPPED.sub(lambda m: "\n" * m[0].count("\n") if m[1] else m[0], text)

    def line(self) -> int:
        self._line += self.text.count("\n", self._counted, self.at)
        self._counted = self.at
        return self._line

    def place(self) -> str:
        return f"{self.path}: line {self.line()}"

    def more(self) -> bool:
        """Pass over blanks and comments, and tell whether anything is left."""
        self._take(_BLANK)
        return self.at < len(self.text)

    def keyword(self, section: str | None) -> Keyword | None:
        """Read the next keyword, if there is one."""
        while self.more() and self.text[self.at] == "/":
            self._close()
        if section in known.LATER_SECTIONS:
            self._pass_data()
        if not self.more():
            return None
        if not (word := self._take(_WORD)):
            found = self.text[self.at : self.at + 30].split()[0]
            raise InputError(f"{self.place()}: expected a keyword such as PERMX, not {found!r}")
        name = word[0].upper()
        keyword = Keyword(name, self.path, self.line(), section)
        if name == "TITLE":
            self._pass_title()
        elif name in known.BARE:
            if not self._starts_keyword(self._after_blanks()):
                self._rest_of_line()
        elif name in known.ONE_RECORD:
            keyword.records.append(self._record(keyword))
        elif name in known.LISTS:
            while (record := self._record(keyword)).items:
                keyword.records.append(record)
        else:
            keyword.data = self._array(keyword)
            if name not in known.ARRAYS:
                self._pass_data()
        return keyword

    def _take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        """Match a pattern at the present offset, and move past it if it matches."""
        if match := pattern.match(self.text, self.at):
            self.at = match.end()
        return match

    def _after_blanks(self) -> int:
        blanks = _BLANK.match(self.text, self.at)
        return blanks.end() if blanks else self.at

    def _rest_of_line(self) -> str:
        start, end = self.at, self.text.find("\n", self.at)
        self.at = len(self.text) if end < 0 else end
        return self.text[start : self.at]

    def _starts_keyword(self, at: int) -> bool:
        """Tell a keyword from a line of data, where the layout of that data is not known."""
        word = _WORD.match(self.text, at)
        return word is not None and (
            word[0].upper() in known.KNOWN
            or any(after.match(self.text, word.end()) for after in (_LINE_END, _NUMBERS_FOLLOW))
        )

    def _lone_keyword(self) -> str | None:
        """Return the known keyword that has the next line to itself."""
        word = _WORD.match(self.text, self.at)
        if word and word[0].upper() in known.KNOWN and _LINE_END.match(self.text, word.end()):
            before = self.text[self.text.rfind("\n", 0, self.at) + 1 : self.at]
            return None if before.replace(",", "").strip() else word[0].upper()
        return None

    def _pass_data(self) -> None:
        """Skip lines up to the next one that starts with a keyword."""
        while self.more() and not self._starts_keyword(self.at):
            self._rest_of_line()

    def _pass_title(self) -> None:
        line = self.line()
        if self.more() and (self.line() <= line + 1 or not self._lone_keyword()):
            self._rest_of_line()

    def _close(self) -> None:
        """Skip a slash and the rest of its line, which Eclipse takes as a comment."""
        rest = self._rest_of_line()[1:].partition("--")[0].strip()
        words = re.sub("[',]", " ", rest.upper()).split()
        if rest.endswith("/") and words[0] in known.KNOWN:
            warnings.warn(
                f"{self.place()}: '{rest:.40}' follows a /, so it is a comment. "
                "If it is meant as data, put it on a line of its own",
                stacklevel=2,
            )

    def _unclosed(self, keyword: Keyword) -> InputError:
        slash = "a / of its own" if keyword.name in known.LISTS else "a /"
        cause = f" before line {self.line()}" if self.more() else "; the file may be truncated"
        return InputError(f"{keyword.place}: {keyword.name} is not closed by {slash}{cause}")

    def _record(self, keyword: Keyword) -> Record:
        """Read one record up to its slash. Repeats are written out, and a default is None."""
        self.more()
        record = Record(self.place(), [])
        if keyword.name == "INCLUDE" and (path := self._take(_PLAIN_PATH)):
            record.items.append(path[0])
        while self.more() and self.text[self.at] != "/":
            if self._lone_keyword() and not self._is_mnemonic(keyword):
                raise self._unclosed(keyword)
            if keyword.name in known.LISTS and (word := _DECIMAL_COMMA.match(self.text, self.at)):
                record.decimal_commas[len(record.items)] = word[0]
            item = self._take(_ITEM)
            if not item or not item[0]:
                raise InputError(f"{self.place()}: a quotation mark is not closed")
            record.items += [item[2] or item[3] or item[4] or None] * int(item[1] or 1)
            if len(record.items) > _MAX_ITEMS:
                raise InputError(f"{record.place}: {keyword.name} has too many items")
        if not self.more():
            raise self._unclosed(keyword)
        _refuse_surplus(keyword.name, record)
        self._close()
        return record

    def _is_mnemonic(self, keyword: Keyword) -> bool:
        """Tell the name of something to report from a keyword that comes with its numbers."""
        word = _WORD.match(self.text, self.at)
        after = word and _BLANK.match(self.text, word.end())
        numbers = after and re.match(r"[-+.\d]", self.text[after.end() : after.end() + 1])
        return (
            keyword.name in known.REPORTS
            and not numbers
            and self._lone_keyword() not in _NEVER_REPORTED
        )

    def _array(self, keyword: Keyword) -> str | None:
        """Return the text of an array up to its slash, or None if no array follows the keyword."""
        start = self.at
        first = self._after_blanks()
        required = keyword.name in known.ARRAYS
        numeric = re.match(r"(?i)[-+.\d]|nan\b", self.text[first : first + 4])
        if not numeric and (not required or keyword.section in known.LATER_SECTIONS):
            return None
        if not numeric and self._starts_keyword(first):
            raise self._unclosed(keyword)
        for mark in _DATA_END.finditer(self.text, start):
            if mark[0] == "/":
                self.at = mark.start()
                self._close()
                return self.text[start : mark.start()]
            if mark[0][0] == "\n" and self._starts_keyword(mark.end()):
                self.at = mark.end()
                break
        else:
            self.at = len(self.text)
            required = True
        if required:
            raise self._unclosed(keyword)
        return None


def _refuse_surplus(name: str, record: Record) -> None:
    """Refuse the items past a record's last, which are mostly a next record without its slash."""
    most = known.MOST_ITEMS.get(name, _MAX_ITEMS)
    surplus = [item for item in record.items[most:] if item is not None]
    if surplus:
        cause = "Check for a missing /"
        if record.decimal_commas:
            cause = _one_number_or_two(next(iter(record.decimal_commas.values())))
        raise InputError(
            f"{record.place}: {name} takes at most {most} item(s) before a /, so "
            f"'{surplus[0]:.30}' would have no effect. {cause}"
        )


def read_keywords(path: Path) -> Iterator[Keyword]:
    """Yield the keywords up to END, with those of included files in their places."""
    files = [_File(path, read_text(path))]
    aliases: dict[str, str] = {}
    included = 0
    section = None
    while files:
        keyword = files[-1].keyword(section)
        if keyword is None or keyword.name == "ENDINC":
            files.pop()
        elif keyword.name == "END":
            return
        elif keyword.name in ("SKIP", "SKIP100"):
            raise InputError(f"{keyword.place}: SKIP needs a line of its own, and an ENDSKIP")
        elif keyword.name == "PATHS":
            for record in keyword.records:
                with about(f"{record.place}: PATHS"):
                    alias = record.name(0)
                    record.name(1)  # refuses a missing path, whose letter case must be kept
                    aliases[alias] = str(record.items[1]).strip()
        elif keyword.name == "INCLUDE":
            with about(f"{keyword.place}: INCLUDE"):
                included += 1
                if included > MAX_INCLUDES or len(files) > MAX_INCLUDE_DEPTH:
                    raise InputError(
                        f"a deck may include {MAX_INCLUDES:,} files, {MAX_INCLUDE_DEPTH} deep"
                    )
                found = _included(keyword.records[0], aliases, [file.path for file in files])
                files.append(_File(found, read_text(found)))
        else:
            if keyword.name in known.SECTIONS:
                section = keyword.section = keyword.name
            yield keyword


def _included(record: Record, aliases: dict[str, str], parents: list[Path]) -> Path:
    """Find an included file from the deck's folder, as Eclipse does, or else from its parent's.

    `parents` lists the files that are being read, from the deck itself inwards.
    """
    record.name(0)  # refuses a missing name, whose letter case must be kept
    name = re.sub(r"\$(\w+)", lambda m: aliases.get(m[1].upper(), m[0]), str(record.items[0]))
    name = name.strip().replace("\\", "/")
    for path in (parents[0].parent / name, parents[-1].parent / name):
        if os.path.isfile(path):
            if any(path.samefile(parent) for parent in parents):
                raise InputError(f"{path} includes itself")
            return path
    raise InputError(f"there is no file {parents[0].parent / name}")
