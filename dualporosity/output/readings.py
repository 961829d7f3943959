"""Tabulate gauges' readings beside the model's values, as observations.csv has them."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dualporosity.formats.csv_text import number_cell, text_cell
from dualporosity.formats.writing import new_file
from dualporosity.output.file_names import OBSERVATIONS_HEADER

COLUMNS = OBSERVATIONS_HEADER.split(",")
#: The quantity that readings in each SI unit measure.
QUANTITIES = {
    "Pa": "pressure",
    "m": "head",
    "m/s": "velocity",
    "m^3/s": "rate",
    "m^3": "volume",
    "N": "force",
    "kg/m^3": "concentration",
    "kg": "mass",
    "": "number",
}


class Comparison(NamedTuple):
    """One observation's readings, and the model's value for each.

    Attributes:
        unit: The SI unit of `values` and `model`.
        times: The time of each reading in seconds, or None in steady flow.
        values: The readings.
        model: The model's values, with NaN where one is not known.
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


def table(comparisons: Sequence[Comparison]) -> dict[str, np.ndarray]:
    """Return the `COLUMNS`, with a row for each reading. In steady flow, the times are NaN."""
    counts = [len(comparison.values) for comparison in comparisons]
    names = np.repeat([comparison.name for comparison in comparisons], counts)
    numbers = np.hstack([_numbers(comparison) for comparison in comparisons])
    return dict(zip(COLUMNS, [names, *numbers], strict=True))


def write_table(path: Path, comparisons: Sequence[Comparison]) -> None:
    """Write the `table` as CSV from this rank, with all digits, and with an empty cell for NaN."""
    with new_file(path) as file:
        file.write(f"{OBSERVATIONS_HEADER}\n".encode())
        for comparison in comparisons:
            name = text_cell(comparison.name)
            for numbers in _numbers(comparison).T.tolist():
                file.write(f"{name},{','.join(map(number_cell, numbers))}\n".encode())


def _numbers(comparison: Comparison) -> np.ndarray:
    """Return the numeric columns, of shape (4, readings)."""
    times = comparison.times
    if times is None:
        times = np.full(len(comparison.values), np.nan)
    return np.array([times, comparison.values, comparison.model, comparison.residuals])
