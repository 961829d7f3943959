"""Rock data from files: a value to a mesh cell, or a regular grid that is sampled onto the mesh."""

import io
import math
from pathlib import Path

import numpy as np

from dualporosity.case import eclipse, tables
from dualporosity.case.schema import DataFile
from dualporosity.errors import InputError, about, suggestion
from dualporosity.files import decode, read_bytes
from dualporosity.limits import MAX_GRID_VALUES
from dualporosity.mesh.data import place

ECLIPSE_SUFFIXES = (".inc", ".grdecl", ".data")


def is_eclipse(spec: DataFile) -> bool:
    """Tell an Eclipse include file by its suffix, or because a keyword is asked for."""
    return spec.keyword is not None or Path(spec.file).suffix.lower() in ECLIPSE_SUFFIXES


def read_values(path: Path, spec: DataFile, dim: int, cells: int, permeability: bool) -> np.ndarray:
    """Return values by mesh cell, or by grid index along x, y and z. Components follow."""
    if spec.grid is None and spec.bounds is not None:
        raise InputError("bounds are for a grid; give grid = [...] too")
    if math.prod(spec.grid or []) > MAX_GRID_VALUES:
        raise InputError(f"a grid may have at most {MAX_GRID_VALUES:,} cells")
    raw = read_bytes(path)
    with about(path):
        if is_eclipse(spec):
            return _eclipse(decode(raw), spec, dim, permeability)
        if path.suffix.lower() == ".npy":
            values = _npy(raw)
        else:
            values = tables.read_columns(decode(raw), spec.column, spec.decimal)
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


def sample_grid(values: np.ndarray, bounds: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Give each point the value of the grid cell that holds it."""
    if not (bounds[:, 0] < bounds[:, 1]).all():
        raise InputError("each pair of bounds must go from low to high")
    fractions = (points - bounds[:, 0]) / (bounds[:, 1] - bounds[:, 0])
    outside = (abs(fractions - 0.5) > 0.5 + 1e-9).any(axis=1)
    if outside.any():
        raise InputError(f"the cell at {place(points[outside][0])} lies outside the grid's bounds")
    counts = np.array(values.shape[: len(bounds)])
    # The nudge settles a centre that lies on a grid line, in any units and on any ranks.
    return values[tuple(np.clip((fractions * counts + 1e-9).astype(int), 0, counts - 1).T)]


def _npy(raw: bytes) -> np.ndarray:
    try:
        values = np.lib.format.read_array(io.BytesIO(raw), allow_pickle=False)
    except Exception as error:  # a damaged header fails in Python's tokenizer too
        raise InputError(f"it is not a whole .npy file of numbers: {error}") from None
    if values.dtype.kind not in "fiu":
        raise InputError(f"it holds {values.dtype}, not real numbers")
    return values.astype(float)


def _eclipse(text: str, spec: DataFile, dim: int, permeability: bool) -> np.ndarray:
    if spec.grid is None or len(spec.grid) != 3:
        raise InputError("an Eclipse file needs grid = [nx, ny, nz]")
    axes = [0, 1, 2]
    if dim == 2:
        thin = [axis for axis in (2, 1, 0) if spec.grid[axis] == 1]
        if not thin:
            raise InputError("on a 2D mesh, one of the grid's three counts must be 1")
        axes.remove(1 if thin[:2] == [2, 1] else thin[0])
    keywords = eclipse.read_keywords(text)
    names = [str(name).upper() for name in spec.keyword or []]
    if not names and permeability:
        names = [f"PERM{'XYZ'[axis]}" for axis in axes]
        names = ["PERMX"] if keywords.keys() & {"PERMX", "PERMY", "PERMZ"} == {"PERMX"} else names
    for name in names or ["..."]:
        if name not in keywords:
            raise InputError(f"it has no keyword {name}; set keyword. {suggestion(name, keywords)}")
    arrays = [eclipse.read_array(name, keywords[name], math.prod(spec.grid)) for name in names]
    # I runs fastest, and K counts layers from the top down.
    values = np.stack(arrays, axis=-1).reshape(*spec.grid, -1, order="F")[:, :, ::-1]
    values = values.reshape(*(spec.grid[axis] for axis in axes), -1)
    return values[..., 0] if len(names) == 1 else values
