"""Numbers in a table's cells, with a decimal point or comma, and with thousands marks."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from dualporosity.errors import InputError

ASK = 'say which with decimal = "," or decimal = "."'
_EXPONENT = r"(?:e[-+]?\d+|d[-+]\d+)?"
_SPACED = r"[1-9]\d{0,2}(?:[ '’]\d{3})+"
#: Anything that is meant as a number, even if its marks are misplaced.
NUMBER = re.compile(rf"[-+]?(?:(?:{_SPACED}(?:[.,]\d*)?|[.,]?\d[\d.,]*){_EXPONENT}|nan|inf)", re.I)
#: What programs and people write where there is no number.
MISSING = re.compile(r"NA|(?i:n/a|n\.?[ad]\.|null|none|missing)|\?+|#\S+|[<>~≈≤≥] ?[-+]?\.?\d.*")


def _spelling(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands}]\d{{3}})+|{_SPACED}"
    if thousands == ",":  # in India, digits go in pairs above the thousands
        grouped += r"|[1-9]\d?(?:,\d\d)+,\d{3}"
    plain = rf"(?:\d+(?:[{decimal}]\d*)?|[{decimal}]\d+){_EXPONENT}|nan|inf|infinity"
    return re.compile(rf"[-+]?(?:{plain}|(?:{grouped})(?:[{decimal}]\d*)?)", re.I)


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}


def is_number(text: str, decimal: str | None) -> bool:
    """Tell whether a text is one well-formed number, with this decimal mark or with either."""
    return any(_SPELLINGS[mark].fullmatch(text) for mark in decimal or ".,")


def decimal_mark(
    cells: Sequence[str],
    lines: Sequence[int],
    others: Sequence[Sequence[str]],
    doubt: Callable[[str], None],
    semicolons: bool,
) -> str:
    """Decide on a column's decimal mark from its own cells, or else from the other columns."""
    if own := _evidence(cells):
        return own
    marked = [n for n, cell in enumerate(cells) if "," in cell or "." in cell]
    marked = [n for n in marked if is_number(cells[n], None)]
    if not marked:
        return "."
    numeric = (column for column in others if _mostly_numbers(column))
    found = set(filter(None, map(_evidence, numeric)))
    if len(found) == 1:
        return found.pop()

    marks = {mark for n in marked for mark in ".," if mark in cells[n]}
    cell, line = cells[marked[0]], lines[marked[0]]
    name = "comma" if "," in cell else "point"
    question = f"line {line}: the {name} in '{cell}' may mark decimals or thousands"
    # Who marks thousands does not write 2000.
    unmarked = any(re.fullmatch(r"[-+]?(\d{4,}|\d+[eE].*)", cell) for cell in cells)
    if found or len(marks) > 1 or (marks == {","} and not unmarked):
        raise InputError(f"{question}; {ASK}")
    if marks == {","} or (semicolons and not unmarked):
        doubt(f"{question}, and was taken for decimals; {ASK}")
    return marks.pop()


def values(cells: Sequence[str], lines: Sequence[int], decimal: str) -> np.ndarray:
    """Convert a column."""
    joined = "\n".join(cells)
    if re.fullmatch(rf"[-+\deE\n{decimal}]*", joined) and joined.count("\n") == len(cells) - 1:
        with suppress(ValueError):
            return np.array([*map(float, joined.replace(",", ".").split("\n"))])
    marks = str.maketrans(f"{decimal}dD", ".ee", " '’" + ".,".replace(decimal, ""))
    for cell, line in zip(cells, lines, strict=True):
        if not _SPELLINGS[decimal].fullmatch(cell):
            cause = f"{cell[:40]!r} is not a number" if cell else "a value is missing"
            if is_number(cell, None):
                cause += f" where '{decimal}' marks the decimals"
            raise InputError(f"line {line}: {cause}")
    return np.array([float(cell.translate(marks)) for cell in cells])


def _evidence(cells: Sequence[str]) -> str | None:
    """Find the decimal mark of the first number that can be read in one way only."""
    for cell in cells:
        if "." in cell or "," in cell:
            point, comma = (bool(_SPELLINGS[mark].fullmatch(cell)) for mark in ".,")
            if point != comma:
                return "." if point else ","
    return None


def _mostly_numbers(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell and not MISSING.fullmatch(cell)][:1000]
    return 2 * sum(is_number(cell, None) for cell in filled) > len(filled)
