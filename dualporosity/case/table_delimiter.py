"""Find what parts a table's cells, where commas and spaces may also stand within numbers."""

import re
from collections.abc import Sequence
from itertools import takewhile

from dualporosity.case.table_names import UNIT, bare, is_one_name, readings
from dualporosity.case.table_numbers import ASK, NUMBER, is_number
from dualporosity.case.table_text import SINGLE, WIDE, WORDS, Line, Text, split, unquoted
from dualporosity.errors import InputError

_SAMPLE = 500


def counts_up(cells: Sequence[str]) -> bool:
    """Tell whether cells number their rows, from 0 or from 1."""
    return cells[0] in ("0", "1") and all(
        cell == str(n) for n, cell in enumerate(cells, int(cells[0]))
    )


def find_delimiter(text: Text, wanted: Sequence[str | int] | None, decimal: str | None) -> str:
    """Return a character, or `WORDS`, `WIDE` or `SINGLE`."""
    if text.declared:
        return text.declared
    return _Evidence(text, wanted, decimal).delimiter()


class _Evidence:
    """The lines above the numbers, those with numbers, and what the caller expects of them."""

    def __init__(self, text: Text, wanted: Sequence[str | int] | None, decimal: str | None) -> None:
        self.wanted, self.decimal = wanted, decimal
        self.names = [name for name in wanted or [] if isinstance(name, str)]
        self.numbers = [name for name in wanted or [] if isinstance(name, int)]
        self.several = len(set(wanted or [])) > 1 or max(self.numbers, default=1) > 1
        self.heads = _heads(text.lines)
        self.body = text.lines[len(self.heads) :]
        if self.names and not self.heads:
            self.heads = [line for line in text.comments if line.number < self.body[0].number][-1:]
        step = len(self.body) // _SAMPLE + 1
        self.sample = [line for line in self.body[::step] if _has_number(line)] or self.body[:1]

    def delimiter(self) -> str:
        for mark in ";\t|":
            if self._parts(mark):
                return self._tabs() if mark == "\t" else mark
        if any("," in line.text for line in self.body):
            return self._commas()
        return self._spaces()

    def _parts(self, mark: str) -> bool:
        found = [
            mark in line.text.strip()
            and f",{mark}" not in line.text
            and any(NUMBER.fullmatch(unquoted(cell.strip())) for cell in line.text.split(mark))
            for line in self.sample
        ]
        if any(mark in line.text.strip() for line in self.heads[-2:]):
            return any(found) or any(mark in line.text for line in self.sample)
        return all(found[len(found) // 2 :]) or (not self.heads and 2 * sum(found) >= len(found))

    def _tabs(self) -> str:
        """Tabs may just align columns, several at a time or mixed with spaces."""
        rows = [split(line, "\t") for line in self.sample if "\t" in line.text]
        widths = {len(row) for row in rows}
        mixed = any(_run_together(cell) for row in rows for cell in row)
        padded = self.names and all("" in row[1:-1] for row in rows)
        padded = padded and all(len(split(line, "\t")) not in widths for line in self.heads)
        even = len({len(line.text.split()) for line in self.sample}) == 1
        return self._spaces() if even and (len(widths) > 1 or mixed or padded) else "\t"

    def _commas(self) -> str:
        texts = [line.text.strip() for line in self.sample]
        if all(text.endswith(",") for text in texts):
            return ","
        head = (bare(self.heads[-1]) or "a unit") if self.heads else ""
        single = [" " not in text and is_number(text, self.decimal) for text in texts]
        if not self.several and (all(single) or (head and 2 * sum(single) > len(single))):
            return self._one_or_two(head, texts) if all(single) or "," not in head else ","

        words = [word for text in texts for word in text.split()]
        marked = [word for word in words if "," in word]
        within = all(is_number(word, self.decimal) and word[-1] != "," for word in marked)
        named = "," in head and "  " not in head and ", " not in head
        if not within or len(words) == len(texts) or named:
            return ","
        cells = [cell.strip() for text in texts for cell in text.split(",")]
        gaps = all(re.search(r'  |" |^\d{4}-\d\d-\d\d ', text) for text in texts)
        gaps = gaps or not all("," in text for text in texts)
        if (
            self.decimal == ","
            or (head and "," not in head)
            or gaps
            or any(map(_run_together, cells))
        ):
            return self._spaces()
        grouped = any(" " in cell and is_number(cell, None) for cell in cells)
        either = grouped or all(re.match(r"\S+,\d+ ", text) for text in texts)
        if either and not (head or self.decimal):
            raise self._ambiguous(f"may be parted by its commas or by its spaces; {ASK}")
        return ","

    def _one_or_two(self, head: str, texts: list[str]) -> str:
        """Each line can be read as one number, or parted at a comma."""
        always = all("," in text for text in texts)
        if self.decimal == ",":
            return "," if always and re.search(r",\S", head) else SINGLE
        if "," in head:
            unit = head.partition(", ")[2]
            if len(unit) < 2 or not UNIT.fullmatch(unit):
                return ","
            if self.decimal or not always:
                return SINGLE
        elif not always or (self.decimal and (head or self.wanted is None)):
            return SINGLE
        elif head:
            if not (any("." in text for text in texts) and self._numbered(",")):
                return SINGLE
        elif self.wanted and (self.decimal or any("." in text for text in texts)):
            return ","
        raise self._ambiguous(f"may be one number or two columns; {ASK}")

    def _spaces(self) -> str:
        texts = [line.text.strip() for line in self.body]
        spaced = [len(text.split(maxsplit=1)) > 1 for text in texts]
        if not any(spaced):
            return WORDS if self.several else SINGLE
        sample = [line.text.strip() for line in self.sample]
        if not self.several and all(is_number(text, self.decimal) for text in sample):
            if any(is_one_name(line, self.names) for line in self.heads[-2:]):
                if self._numbered(" "):
                    raise self._ambiguous(
                        "may be one number, or a row's name and a number; choose the second "
                        "with column = 2, or take the spaces out of the numbers"
                    )
                return SINGLE
            if not self.heads and not all(spaced):
                return SINGLE
        return WIDE if self._wide() else WORDS

    def _wide(self) -> bool:
        """Tell whether single spaces stand within cells, and wider gaps between them."""
        if not all(re.search(r"\S(\s{2,}|\t)\S", line.text) for line in self.sample):
            return False
        rows = [split(line, WIDE) for line in self.body]
        joined = {cell for row in rows for cell in row if " " in cell}
        if len(set(map(len, rows))) > 1 or not joined or any(map(_run_together, joined)):
            return False
        # A column's number counts words, unless that cannot be meant.
        shifting = len({len(" ".join(row[:-1]).split()) for row in rows}) > 1
        if self.numbers and not shifting and not any(map(NUMBER.fullmatch, joined)):
            return False
        counts = {len(line.text.split()) for line in self.body}
        names = {len(way) for line in self.heads for way in readings(line, WIDE, self.names)[:2]}
        return len(counts) > 1 or (len(rows[0]) in names and not counts & names)

    def _numbered(self, mark: str) -> bool:
        parts = [line.text.strip().partition(mark) for line in self.body]
        return len(parts) > 1 and all(p[1] for p in parts) and counts_up([p[0] for p in parts])

    def _ambiguous(self, cause: str) -> InputError:
        line = self.sample[0]
        return InputError(f"line {line.number}: {unquoted(line.text.strip())[:60]!r} {cause}")


def _has_number(line: Line) -> bool:
    return any(NUMBER.fullmatch(unquoted(word)) for word in re.split(r"[\s,;|]+", line.text))


def _run_together(cell: str) -> bool:
    """Tell whether a cell is several numbers."""
    words = cell.split()
    return len(words) > 1 and all(map(NUMBER.fullmatch, words)) and not NUMBER.fullmatch(cell)


def _heads(lines: list[Line]) -> list[Line]:
    """Guess at the titles and the header. A title may hold a number, but then it has words too."""

    def wordy(line: Line) -> bool:
        return bool(re.search(r"[^\W\d_]{2}|^\W*[^\W\d_]", line.text))

    def lettered(line: Line) -> bool:
        return bool(re.match(r"\W*[^\W\d_]", line.text))

    top = list(takewhile(lambda line: wordy(line) or not _has_number(line), lines[:-1][:_SAMPLE]))
    while top and _has_number(top[-1]) and (lettered(lines[-1]) or not lettered(top[-1])):
        top.pop()
    return top
