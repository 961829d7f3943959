"""Take time stamps apart: cells that hold a date, a clock time, or both.

A long column has few shapes, where the shape of `1/9/2023 10:01` is `0/0/0000 00:00`. So each shape
is matched once, and the digits of all its cells are then read as one array.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from functools import cache, lru_cache

import numpy as np

from dualporosity.formats.tables.zones import ZONE

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_ANY_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_MONTH = rf"(?P<month_name>{_ANY_MONTH})"
_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*"
_DATES = (
    r"(?P<year>\d{4})[-/.年](?P<month>\d\d?)[-/.月](?P<day>\d\d?)日?",
    # Which of these three numbers is the day is left to `date_order`.
    r"(?P<left>\d\d?)(?:[-/]|(?P<dot>\.) ?)(?P<middle>\d\d?)(?:[-/]|\. ?)(?P<right>\d{4}|\d\d)",
    rf"(?P<day>\d\d?)\.?[- /]?{_MONTH}[- /]?(?P<year>\d{{4}}|\d\d)",
    rf"{_MONTH}[- /](?P<day>\d\d?),?[- /](?P<year>\d{{4}})",
    rf"(?P<year>\d{{4}})[- /]{_MONTH}[- /](?P<day>\d\d?)",
)
HALF_DAY = r"[ap]\.? ?m\.?"
_ZONE = rf"(?P<zone>(?-i:{ZONE.pattern}))"
_CLOCK = (
    r"(?P<hour>\d{1,6})[:h](?P<minute>\d\d)(?::(?P<second>\d\d))?(?:[.,](?P<fraction>\d+))?"
    rf" ?(?P<half>{HALF_DAY})? ?{_ZONE}?"
)
_BEFORE_CLOCK = r"(?:T|_|,? +)"
#: The stamps that have a space within them, apart from that between the date and the clock.
SPACED_STAMP = re.compile(
    rf"(?<=:\d\d)(?:[.,]\d+)? +{HALF_DAY}(?!\w)"
    rf"|(?<!\S)(?:\d\d?\.? {_ANY_MONTH} \d\d(?:\d\d)?|{_ANY_MONTH} \d\d?,? \d{{4}})(?!\S)",
    re.IGNORECASE,
)
#: What the directives of a `date_format` match. Formats with any other go through `strptime`.
_DIRECTIVES = {
    "Y": r"(?P<year>\d{4})",
    "y": r"(?P<year>\d\d)",
    "m": r"(?P<month>\d\d?)",
    "d": r" ?(?P<day>\d\d?)",
    "j": r"(?P<day_of_year>\d{1,3})",
    "b": _MONTH,
    "B": _MONTH,
    "a": _WEEKDAY,
    "A": _WEEKDAY,
    "H": r"(?P<hour>\d\d?)",
    "I": r"(?P<hour>\d\d?)",
    "M": r"(?P<minute>\d\d?)",
    "S": r"(?P<second>\d\d?)",
    "f": r"(?P<fraction>\d+)",
    "p": rf"(?P<half>{HALF_DAY})",
    "z": _ZONE,
    "Z": _ZONE,
}
#: Turns a cell into its shape.
_SHAPE = str.maketrans("123456789\xa0\u202f", "000000000  ")
#: A longer cell is no stamp.
_LONGEST = 80


class Stamps:
    """The parts of a column of stamps.

    Indexing by the name of a part, such as "hour", gives an array with NaN where a cell lacks it.
    The names are those of the patterns' groups. A date such as `1/9/2023`, whose order is open, has
    the parts "left", "middle" and "right". "half" is 0 for AM and 12 for PM.

    Attributes:
        matched: Whether each cell is a stamp.
        zones: The zone that each cell names, or an empty text.
    """

    def __init__(self, cells: Sequence[str], date_format: str | None = None) -> None:
        patterns = _patterns(date_format)
        if not patterns:
            cells = [_through_strptime(cell, str(date_format)) for cell in cells]
            patterns = _patterns(None)
        self.matched = np.zeros(len(cells), bool)
        self.zones = np.full(len(cells), "", object)
        self._parts: dict[str, np.ndarray] = defaultdict(lambda: np.full(len(cells), np.nan))
        rows_by_shape = defaultdict(list)
        for row, shape in enumerate("\0".join(cells).translate(_SHAPE).split("\0")):
            rows_by_shape[shape].append(row)
        for shape, rows in rows_by_shape.items():
            if match := _match(shape, patterns):
                self._read(match, [cells[row] for row in rows], np.array(rows))

    def __getitem__(self, part: str) -> np.ndarray:
        return self._parts[part]

    def has(self, part: str) -> np.ndarray:
        """Mark the cells that have a part."""
        if part not in self._parts:
            return np.zeros(len(self.matched), bool)
        return ~np.isnan(self._parts[part])

    def has_date(self) -> np.ndarray:
        """Mark the cells that have a date."""
        return self.has("day") | self.has("left") | self.has("day_of_year") | self.has("year")

    def keep(self, kept: np.ndarray) -> None:
        """Drop all cells but those that are marked."""
        count = int(kept.sum())
        parts = {name: values[kept] for name, values in self._parts.items()}
        self._parts = defaultdict(lambda: np.full(count, np.nan), parts)
        self.matched = self.matched[kept]
        self.zones = self.zones[kept]

    def _read(self, match: re.Match[str], cells: list[str], rows: np.ndarray) -> None:
        """Store the parts of the cells in some rows, given the match of their common shape."""
        self.matched[rows] = True
        codes = np.frombuffer("".join(cells).encode("utf-32-le"), "<u4").reshape(len(cells), -1)
        for name, text in match.groupdict().items():
            if text is None:
                continue
            start, end = match.span(name)
            if name == "zone":
                self.zones[rows] = [cell[start:end] for cell in cells]
            elif name == "month_name":
                self["month"][rows] = _MONTHS.index(text[:3].lower()) + 1
            elif name == "half":
                self[name][rows] = 12 if text[0] in "pP" else 0
            elif name == "dot":
                self[name][rows] = 1
            else:
                number = (codes[:, start:end] - ord("0")) @ 10.0 ** np.arange(len(text))[::-1]
                self[name][rows] = number / 10.0 ** len(text) if name == "fraction" else number


def is_stamp(cell: str) -> bool:
    """Tell whether a cell has the form of a date, a clock time, or both."""
    return bool(_parts_of(cell))


def has_date(cell: str) -> bool:
    """Tell whether a cell is a stamp with a date."""
    return not _parts_of(cell).isdisjoint(("day", "left"))


def has_clock(cell: str) -> bool:
    """Tell whether a cell is a stamp with a clock time."""
    return "hour" in _parts_of(cell)


def _parts_of(cell: str) -> frozenset[str]:
    """Return the names of the parts that a cell has, of which there are none if it is no stamp."""
    return _parts_of_shape(cell.translate(_SHAPE)) if len(cell) <= _LONGEST else frozenset()


@lru_cache(maxsize=1024)
def _parts_of_shape(shape: str) -> frozenset[str]:
    match = _match(shape, _patterns(None))
    parts = match.groupdict() if match else {}
    return frozenset(name for name, text in parts.items() if text is not None)


def _match(shape: str, patterns: Sequence[re.Pattern[str]]) -> re.Match[str] | None:
    if len(shape) > _LONGEST or "0" not in shape:
        return None
    return next(filter(None, (pattern.fullmatch(shape) for pattern in patterns)), None)


@cache
def _patterns(date_format: str | None) -> list[re.Pattern[str]]:
    """Return the forms that a stamp may have. There are none if only `strptime` knows a format."""
    if date_format is None:
        forms = [rf"(?:{_WEEKDAY},? )?{date}(?:{_BEFORE_CLOCK}{_CLOCK})?" for date in _DATES]
        forms.append(rf"(?:(?P<whole_days>\d+) days?,? )?{_CLOCK}")
    elif re.search(r"\d|%[^YymdjbBaAHIMSfpzZ]|%$", date_format):
        return []
    elif not re.search("%[YymdjbB]", date_format):
        # A format for the clock leaves the date as it comes. A stopwatch counts past 59 minutes.
        clock = _translated(date_format)
        leading = clock.replace(r"\d\d?", r"\d{1,6}", 1) if ":" in date_format else clock
        forms = [leading, *(f"{date}{_BEFORE_CLOCK}{clock}" for date in _DATES)]
    else:
        # A format that starts with the date also takes any usual clock time after that.
        date, *rest = re.split(r"[ T_,]*(?=%[HI])", date_format, maxsplit=1)
        forms = [_translated(date_format)]
        if not re.search("%[YymdjbB]", "".join(rest)):
            forms.append(f"{_translated(date)}(?:{_BEFORE_CLOCK}{_CLOCK})?")
    try:
        return [re.compile(form, re.IGNORECASE | re.ASCII) for form in forms]
    except re.error:  # a directive comes twice
        return []


def _translated(date_format: str) -> str:
    """Turn a `strptime` format into a regular expression."""
    pattern = ""
    for piece in re.findall(r"%.|\s+|.", date_format):
        if piece[0] == "%":
            pattern += _DIRECTIVES[piece[1]]
        elif piece.isspace():
            pattern += " +"
        else:
            pattern += re.escape(piece)
    return pattern


def _through_strptime(cell: str, date_format: str) -> str:
    """Rewrite a cell in the ISO form, or as an empty text if it does not fit the format."""
    try:
        moment = datetime.strptime(cell, date_format)
    except (ValueError, re.error):
        return ""
    is_dated = re.search("%[djcxwu]", date_format)
    return moment.isoformat() if is_dated else moment.timetz().isoformat()
