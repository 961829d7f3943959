"""Format rows and cells as comma-separated values."""

import csv
import io
import math
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

_FORMULA_SIGNS = ("=", "+", "-", "@")


def csv_text(columns: Sequence[str], rows: Sequence[Mapping[str, Any]], header: bool) -> str:
    """Return a line for each row, with an empty cell for each column that the row lacks.

    The cells are not guarded against formulas. Use `text_cell` where one starts with a user's text.
    """
    text = io.StringIO()
    writer = csv.DictWriter(text, columns, lineterminator="\n")
    if header:
        writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def number_cell(number: float) -> str:
    """Return a number with all its digits, or an empty cell if it is not finite."""
    return repr(number) if math.isfinite(number) else ""


def text_cell(text: str) -> str:
    """Return a cell that a spreadsheet shows as text, and never takes for a formula.

    An apostrophe goes before any sign that could start a formula. Spreadsheets also split rows at
    semicolons and tabs, so a sign that follows one of those gets an apostrophe too.
    """
    cell = ""
    at_start = True
    for character in text:
        if at_start and unicodedata.normalize("NFKC", character) in _FORMULA_SIGNS:
            cell += "'"
        cell += character
        is_padding = character.isspace() or character == '"' or not character.isprintable()
        at_start = character in ";\t\r\n" or (at_start and is_padding)
    if text.startswith(("\t", "\r", "\n")):
        cell = f"'{cell}"
    if any(character in cell for character in ',;"\t\r\n'):
        return '"' + cell.replace('"', '""') + '"'
    return cell
