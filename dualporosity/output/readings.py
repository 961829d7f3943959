"""Readings beside the model's values, and their table, observations.csv."""

import math
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dualporosity.output.file_names import OBSERVATIONS_HEADER
from dualporosity.output.writing import new_file

COLUMNS = OBSERVATIONS_HEADER.split(",")


class Trace(NamedTuple):
    """One observation's readings and the model's values for them, in an SI unit.

    `times` is None in steady flow. A model's value that is not known is NaN.
    """

    name: str
    unit: str
    times: np.ndarray | None
    values: np.ndarray
    model: np.ndarray

    @property
    def residuals(self) -> np.ndarray:
        """The readings less the model's values."""
        return self.values - self.model


def table(traces: Sequence[Trace]) -> dict[str, np.ndarray]:
    """Return the `COLUMNS`, with a row for each reading. In steady flow, the times are NaN."""
    names = np.repeat([trace.name for trace in traces], [len(trace.values) for trace in traces])
    numbers = np.hstack([_numbers(trace) for trace in traces])
    return dict(zip(COLUMNS, [names, *numbers], strict=True))


def write_table(path: Path, traces: Sequence[Trace]) -> None:
    """Write the `table` as CSV, with all digits, and with an empty cell for NaN."""
    with new_file(path) as file:
        file.write(f"{OBSERVATIONS_HEADER}\n".encode())
        for trace in traces:
            name = _text_cell(trace.name)
            for numbers in _numbers(trace).T.tolist():
                cells = [repr(number) if math.isfinite(number) else "" for number in numbers]
                file.write(f"{name},{','.join(cells)}\n".encode())


def _numbers(trace: Trace) -> np.ndarray:
    times = np.full(len(trace.values), np.nan) if trace.times is None else trace.times
    return np.array([times, trace.values, trace.model, trace.residuals])


def _text_cell(text: str) -> str:
    """Return a cell that a spreadsheet shows as text, and never takes for a formula.

    An apostrophe goes before any sign that could start one. Spreadsheets also split rows at
    semicolons and tabs, so the text after those gets one too.
    """
    cell = ""
    at_start = True
    for character in text:
        if at_start and unicodedata.normalize("NFKC", character) in ("=", "+", "-", "@"):
            cell += "'"
        cell += character
        is_padding = character.isspace() or character == '"' or not character.isprintable()
        at_start = character in ";\t\r\n" or (at_start and is_padding)
    if text.startswith(("\t", "\r", "\n")):
        cell = f"'{cell}"
    if any(character in cell for character in ',;"\t\r\n'):
        return '"' + cell.replace('"', '""') + '"'
    return cell
