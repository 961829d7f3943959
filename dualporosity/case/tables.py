"""Read columns of numbers from CSV files, as spreadsheets in any locale save them."""

import csv
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from dualporosity.errors import InputError, suggestion
from dualporosity.files import plain_name

_NUMBER = re.compile(r"[-+]?([.,]?\d[\d.,]*([eE][-+]?\d+)?|nan|inf)", re.IGNORECASE)
_COMMA_NUMBER = re.compile(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?")
_NOT_A_NAME = re.compile(r"^n/?a$|^\D*\d+[.,]\d+\D*$", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})?|0")


def read_columns(text: str, wanted: Sequence[str | int] | None, decimal: str | None) -> np.ndarray:
    """Return columns, chosen by name or by number from 1, with a row for each line of numbers."""
    lines = [(n, _plain(line)) for n, line in enumerate(text.split("\n"), 1)]
    lines = [(n, line) for n, line in lines if line.strip(' \t\xa0;,"') and line.strip()[0] != "#"]
    if not lines:
        raise InputError("it has no numbers")
    delimiter = _delimiter([line.strip() for _, line in lines], decimal)
    try:
        cells = csv.reader(
            (" ".join(line.split()) if delimiter == " " else line for _, line in lines),
            delimiter=delimiter,
            skipinitialspace=True,
        )
        rows = [[cell.strip() for cell in row] for row in cells]
    except csv.Error as error:
        raise InputError(f"it is not a CSV file: {error}") from None
    numeric = (i for i, row in enumerate(rows) if any(map(_NUMBER.fullmatch, row)))
    first = next(numeric, len(rows))
    if first == len(rows) or len(rows) != len(lines):
        raise InputError("it has no numbers, or an unclosed quotation mark")
    above, rows, lines = rows[:first], rows[first:], lines[first:]
    if len(above) > 1 and any(_NOT_A_NAME.search(cell) for cell in above[-1]):
        raise InputError(f"line {lines[0][0] - 1}: '{above[-1][0]:.40}' is not a number")
    # A title, or a row of units, may stand beside the names.
    header = max(reversed(above), key=lambda row: len(set(row) - {""}), default=[])
    used = sorted({i for row in rows for i, cell in enumerate(row) if _NUMBER.fullmatch(cell)})
    columns = _columns([plain_name(name) for name in header], used, wanted)
    table = [[row[i] if i < len(row) else "" for i in columns] for row in rows]

    values = [cell for row in table for cell in row]
    if decimal is None and any("," in cell for cell in values):
        if any("." in cell for cell in values) or all(map(_GROUPED.fullmatch, values)):
            example = next(cell for cell in values if "," in cell)
            raise InputError(
                f"the comma in '{example}' may mark decimals or thousands; "
                'say which with decimal = "," or decimal = "."'
            )
        decimal = ","
    numbers = [
        [_number(cell, decimal or ".", n) for cell in row]
        for row, (n, _) in zip(table, lines, strict=True)
    ]
    return np.array(numbers)


def _plain(line: str) -> str:
    """Drop the no-break spaces that group digits, and spell digits and minus signs in ASCII."""
    line = re.sub(r"(?<=\d)[\xa0\u202f](?=\d{3})", "", line)
    return re.sub(
        "[−０-９．]", lambda match: unicodedata.normalize("NFKC", match[0]), line
    ).replace("−", "-")


def _delimiter(lines: list[str], decimal: str | None) -> str:
    body = [re.sub(r'"[^"]*"', "0", line) for line in lines if re.search(r"\d", line)]
    body = body[-max(len(body) // 2, 1) :]
    for mark in ";\t|":
        if body and all(mark in line for line in body):
            return mark
    if any("," in line for line in body) and decimal != ",":
        text = [line for line in lines if not _COMMA_NUMBER.fullmatch(line)]
        if decimal or not all(map(_COMMA_NUMBER.fullmatch, body)) or (text and "," in text[-1]):
            return ","
        if not text and all("," in line for line in lines):
            raise InputError(
                f"'{lines[0]}' may be one number or two columns; "
                'say which with decimal = "," or decimal = "."'
            )
    return " " if body and all(len(line.split()) > 1 for line in body) else ";"


def _columns(header: list[str], used: list[int], wanted: Sequence[str | int] | None) -> list[int]:
    if wanted is None:
        if len(used) > 1:
            names = ", ".join(filter(None, header)) or f"numbered 1 to {used[-1] + 1}"
            raise InputError(f"it has {len(used)} columns ({names}); choose with column = ...")
        return used
    lowered, columns = [name.casefold() for name in header], []
    for name in wanted:
        if isinstance(name, int) and name - 1 in used:
            columns.append(name - 1)
        elif lowered.count(plain_name(name).casefold()) == 1:
            columns.append(lowered.index(plain_name(name).casefold()))
        else:
            known = [*filter(None, header), *(i + 1 for i in used)]
            raise InputError(f"it has no single column '{name}'. {suggestion(name, known)}")
    return columns


def _number(cell: str, decimal: str, line: int) -> float:
    thousands = "," if decimal == "." else "."
    plain = cell
    if re.fullmatch(rf"[-+]?\d{{1,3}}([{thousands}]\d{{3}})+([{decimal}]\d*)?", cell):
        plain = cell.replace(thousands, "")
    try:
        if thousands in plain or "_" in plain:
            raise ValueError
        return float(plain.replace(",", "."))
    except ValueError:
        cause = f"'{cell:.40}' is not a number" if cell else "a value is missing"
        raise InputError(f"line {line}: {cause}") from None
