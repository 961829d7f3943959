"""Tell what a single cell holds: a number, a mark for a missing one, or a unit.

These patterns only classify cells, so they are generous. `numbers.py` converts a column once its
decimal mark is known, and accepts only the well-formed `SPELLINGS`.
"""

import re
from collections.abc import Sequence

_EXPONENT = r"(?:e[-+]?\d+|d[-+]\d+)?"
#: Digits whose thousands are set apart by spaces or apostrophes, as in `1 200`.
_SPACED = r"[1-9]\d{0,2}(?:[ '’]\d{3})+"
#: Anything that is meant as a number, even if its marks are misplaced.
NUMBER = re.compile(rf"[-+]?(?:(?:{_SPACED}(?:[.,]\d*)?|[.,]?\d[\d.,]*){_EXPONENT}|nan|inf)", re.I)
#: What programs and people write where there is no number.
MISSING = re.compile(r"NA|(?i:n/a|n\.?[ad]\.|null|none|missing)|\?+|#\S+|[<>~≈≤≥] ?[-+]?\.?\d.*")
#: The start of a number, whatever follows it. Accountants put negative numbers in brackets.
NUMBER_START = re.compile(r"[-+(]?[.,]?\d")
#: A cell that starts as a number or holds one with decimals, as a mistyped number does.
_DAMAGED = re.compile(r"[-+]?[.,]?\d.*|\D*\d+[.,]\d+\D*")

#: Any text in round, square or curly brackets.
BRACKETS = r"\([^()]*\)+|\[[^][]*\]|\{[^{}]*\}"
_SYMBOL = (
    r"(?:(?:[cm]?m|ft|in) ?(?:H2O|WC)|[kcmµμu]?m|ft|feet|inch(?:es)?|(?:centi|milli)?met(?:er|re)s?"
    r"|m?D|m?darcy|[hkM]?Pa|[km]?bar[ag]?|psi[ag]?|atm|cP"
    r"|ms|s|secs?|seconds?|mins?|minutes?|h|hrs?|hours?|days?|weeks?|yr|years?"
    r"|bbl|stb|[rs]m|L|gal|gpm|gpd|cfs|lps|lpm|bpd|kg|[nµμum]g/L|pp[mb]"
    r"|%|frac|fraction|v/v|pu|[°º] ?[CF]|deg ?[CF]|Volts?|[µμu]S)"
    r"(?:\^?-?[123²³])?"
)
#: The power of ten in a unit such as `1e-15 m2`.
MULTIPLIER = r"1e-?\d+|10\^?-\d+|10\^\d+"
#: A unit that is common enough to be recognised without brackets.
UNIT = re.compile(rf"(?:(?:{MULTIPLIER}) ?)?(?:1?/)?{_SYMBOL}(?:[/.*·]{_SYMBOL})*", re.IGNORECASE)
_TIME_FORMAT = r"[ymdhs]+(?:[-/.: ][ymdhs]+)+"
#: Campbell's loggers write these under the names, for time stamps, records and statistics.
_CAMPBELL = r"TS|RN|Smp|Avg|Tot|Max"
#: A cell of a row of units, or of a rule under the names.
UNIT_CELL = re.compile(
    rf"{BRACKETS}|{UNIT.pattern}|{_TIME_FORMAT}|{_CAMPBELL}|[-=_:–—+]*", re.IGNORECASE
)


def _spelling(decimal: str, thousands: str) -> re.Pattern[str]:
    """Return the pattern of the well-formed numbers with these two marks."""
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands}]\d{{3}})+|{_SPACED}"
    if thousands == ",":  # in India, digits go in pairs above the thousands
        grouped += r"|[1-9]\d?(?:,\d\d)+,\d{3}"
    plain = rf"(?:\d+(?:[{decimal}]\d*)?|[{decimal}]\d+){_EXPONENT}|nan|inf|infinity"
    return re.compile(rf"[-+]?(?:{plain}|(?:{grouped})(?:[{decimal}]\d*)?)", re.I)


#: For each decimal mark, the well-formed numbers.
SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}


def is_number(cell: str, decimal: str | None = None) -> bool:
    """Tell whether a cell is one well-formed number, with this decimal mark or with either."""
    return any(SPELLINGS[mark].fullmatch(cell) for mark in decimal or ".,")


def stands_for_number(cell: str) -> bool:
    """Tell whether a cell is a missing or mistyped number, such as `n/a` or `1O0`, and no name."""
    if MISSING.fullmatch(cell):
        return True
    return bool(_DAMAGED.fullmatch(cell)) and not UNIT_CELL.fullmatch(cell)


def is_several_numbers(cell: str) -> bool:
    """Tell whether a cell is two or more numbers with spaces between them."""
    words = cell.split()
    return len(words) > 1 and all(map(NUMBER.fullmatch, words)) and not NUMBER.fullmatch(cell)


def may_be_cut_number(row: Sequence[str]) -> bool:
    """Tell whether two neighbouring cells could be one number that was cut at its comma."""
    pairs = zip(row, row[1:], strict=False)
    return any(left and right and is_number(f"{left},{right}") for left, right in pairs)


def counts_up(cells: Sequence[str]) -> bool:
    """Tell whether cells number their rows, from 0 or from 1."""
    if cells[0] not in ("0", "1"):
        return False
    return all(cell == str(number) for number, cell in enumerate(cells, int(cells[0])))


def without_empty_end(cells: Sequence[str]) -> Sequence[str]:
    """Return a row without the empty cells at its end."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]
