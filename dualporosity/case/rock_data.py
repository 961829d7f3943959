"""Rock data from files: a value to a mesh cell, or a regular grid that is sampled onto the mesh."""

import io
import math
from pathlib import Path

import numpy as np

from dualporosity.base.files import read_bytes
from dualporosity.base.limits import MAX_GRID_VALUES
from dualporosity.case import tables
from dualporosity.case.schema import DataFile
from dualporosity.errors import InputError, about
from dualporosity.formats.tables import Measure, Request, Unit, read_numbers, read_table
from dualporosity.formats.tables.numbers import only_numeric_column
from dualporosity.mesh.data import place

ECLIPSE_SUFFIXES = (".inc", ".grdecl", ".data")


def is_eclipse(spec: DataFile) -> bool:
    """Tell an Eclipse include file by its suffix, or because a keyword is asked for."""
    return spec.keyword is not None or Path(spec.file).suffix.lower() in ECLIPSE_SUFFIXES


def is_npy(spec: DataFile) -> bool:
    """Tell a NumPy file by its suffix."""
    return Path(spec.file).suffix.lower() == ".npy"


def check_grid(spec: DataFile) -> None:
    """Refuse bounds with no grid, and a grid that is too large."""
    if spec.grid is None and spec.bounds is not None:
        raise InputError("bounds are for a grid; give grid = [...] too")
    if math.prod(spec.grid or []) > MAX_GRID_VALUES:
        raise InputError(f"a grid may have at most {MAX_GRID_VALUES:,} cells")


def read_values(
    path: Path, spec: DataFile, dim: int, cells: int, measure: Measure = Unit, si: str = ""
) -> np.ndarray:
    """Return a table's or an array's values, by mesh cell or by grid index. Components follow.

    They are in the case's `unit`. If it gives none, those of a column whose header has one are
    converted to the unit `si`, by `measure`.
    """
    check_grid(spec)
    if spec.ignore is not None:
        raise InputError("ignore is for the keywords of an Eclipse file")
    values = read_npy(path, spec) if is_npy(spec) else _table_values(path, spec, measure, Unit(si))
    with about(path):
        if spec.grid is not None and len(spec.grid) != dim:
            raise InputError(f"grid needs {dim} counts, one for each axis of the mesh")
        if spec.grid is not None and values.shape[:dim] == tuple(spec.grid):
            return values
        wanted, owner = (math.prod(spec.grid), "grid") if spec.grid else (cells, "mesh")
        if values.shape[:1] != (wanted,):
            raise InputError(
                f"its values have the shape {values.shape}, but the {owner} has {wanted} cells"
            )
        values = values[:, 0] if values.shape[1:] == (1,) else values
        return values.reshape(*(spec.grid or [cells]), *values.shape[1:], order="F")


def _table_values(path: Path, spec: DataFile, measure: Measure, si: Unit) -> np.ndarray:
    table = read_table(path, tables.options_of(spec), Request(columns=spec.column or ()))
    with about(path):
        if spec.column:
            columns = [table.column(each) for each in spec.column]
        else:
            columns = [only_numeric_column(table, table.numeric())]
        values = read_numbers(table, columns)
        for n, column in enumerate(columns):
            unit = tables.unit_of(table, column, spec, measure, si)
            if spec.unit is None:
                values[:, n] = unit.size * values[:, n] + unit.zero
    table.warn(path)
    return values


def sample_grid(values: np.ndarray, bounds: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Give each point the value of the grid cell that holds it."""
    widths = [np.ones(count) for count in values.shape[: len(bounds)]]
    return values[tuple(grid_cells(widths, bounds, points))]


def grid_cells(
    widths: list[np.ndarray], bounds: np.ndarray, points: np.ndarray
) -> list[np.ndarray]:
    """Find each point's index along each axis, in a grid whose widths are scaled to the bounds."""
    if not (bounds[:, 0] < bounds[:, 1]).all():
        raise InputError("each pair of bounds must go from low to high")
    fractions = (points - bounds[:, 0]) / (bounds[:, 1] - bounds[:, 0])
    outside = (abs(fractions - 0.5) > 0.5 + 1e-9).any(axis=1)
    if outside.any():
        raise InputError(f"the cell at {place(points[outside][0])} lies outside the grid's bounds")
    # The nudge settles a centre that lies on a grid line, in any units and on any ranks.
    return [
        np.searchsorted(np.cumsum(width[:-1]), along * width.sum() + 1e-9 * width.mean(), "right")
        for width, along in zip(widths, fractions.T, strict=True)
    ]


def read_npy(path: Path, spec: DataFile) -> np.ndarray:
    """Read a NumPy file."""
    raw = read_bytes(path)
    with about(path):
        tables.refuse_table_keys(spec, "a NumPy file")
        try:
            values = np.lib.format.read_array(io.BytesIO(raw), allow_pickle=False)
        except Exception as error:  # a damaged header fails in Python's tokenizer too
            raise InputError(f"it is not a whole .npy file of numbers: {error}") from None
        if values.dtype.kind not in "fiu":
            raise InputError(f"it holds {values.dtype}, not real numbers")
    return values.astype(float)
