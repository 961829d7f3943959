"""Read the files that a case names for values in space, by mesh cell or on a regular grid.

Nothing here is collective. `values.Converter` calls it on one rank, and samples the grids.
"""

import math
from pathlib import Path

import numpy as np

from dualporosity.base.limits import MAX_GRID_VALUES
from dualporosity.case import tables
from dualporosity.case.value_schema import RASTER_KEYS, DataFile
from dualporosity.errors import InputError, about
from dualporosity.formats import arrays
from dualporosity.formats.eclipse.rock import Kind
from dualporosity.formats.raster_kinds import raster_kind
from dualporosity.formats.tables import Measure, Request, Unit, read_numbers, read_table
from dualporosity.formats.tables.numbers import only_numeric_column

ECLIPSE_SUFFIXES = (".inc", ".grdecl", ".data")
#: The suffixes of files that are surely meant as rasters, whether or not their format can be read.
_RASTER_SUFFIXES = (".tif", ".tiff", ".vrt", ".img", ".jp2", ".adf", ".bil", ".flt", ".nc")
#: How Eclipse's rules treat a key, by the last word of its name. Any other key is `Kind.PLAIN`.
_KINDS = {
    "permeability": Kind.PERMEABILITY,
    "mobility": Kind.CONDUCTING,
    "conductivity": Kind.CONDUCTING,
    "storage": Kind.STORING,
}


def is_eclipse(spec: DataFile) -> bool:
    """Tell whether a file is an Eclipse deck: by its suffix, or because a keyword is asked for."""
    return spec.keyword is not None or Path(spec.file).suffix.lower() in ECLIPSE_SUFFIXES


def is_raster(path: Path, spec: DataFile) -> bool:
    """Tell whether a file is a raster, by its suffix or its first bytes.

    An ESRI ASCII grid whose header the case skips with `skip_rows` is read as a table.
    """
    if path.suffix.lower() in _RASTER_SUFFIXES:
        return True
    if path.suffix.lower() == ".asc" and spec.given().keys() & RASTER_KEYS:
        return True
    return not spec.skip_rows and raster_kind(path) is not None


def refuse_raster_keys(spec: DataFile) -> None:
    """Refuse the keys for rasters, where the file is of another kind."""
    for key in spec.given():
        if key in RASTER_KEYS:
            raise InputError(
                f"{key} is for a GeoTIFF or an ESRI ASCII grid, and {spec.file} is neither"
            )


def deck_kind(key_name: str) -> Kind:
    """Return which of Eclipse's rules apply to the values of a key."""
    return _KINDS.get(key_name.rpartition("_")[2], Kind.PLAIN)


def deck_shape(spec: DataFile) -> tuple[int, int, int]:
    """Return the (nx, ny, nz) that a case gives for a deck's grid."""
    if spec.grid is None or len(spec.grid) != 3:
        raise InputError("an Eclipse file needs grid = [nx, ny, nz]")
    check_grid(spec)
    return spec.grid[0], spec.grid[1], spec.grid[2]


def deck_keywords(listed: list[str] | None) -> list[str]:
    """Spell the names in a case's `keyword` or `ignore` as a deck does, in capitals."""
    return [str(name).strip().upper() for name in listed or []]


def check_grid(spec: DataFile) -> None:
    """Refuse bounds with no grid, and a grid that is too large."""
    if spec.grid is None and spec.bounds is not None:
        raise InputError("bounds are for a grid; give grid = [...] too")
    if math.prod(spec.grid or []) > MAX_GRID_VALUES:
        raise InputError(f"a grid may have at most {MAX_GRID_VALUES:,} cells")


def read_values(
    path: Path, spec: DataFile, dim: int, cells: int, measure: Measure = Unit, si: str = ""
) -> np.ndarray:
    """Read a table or a NumPy file for a mesh of dimension `dim` with `cells` cells.

    The result is indexed by mesh cell, or by the axes of the case's `grid`, and then by any
    components. It is in the case's `unit`. If the case gives none, `measure` looks up the unit in a
    column's header, and that column is converted to the unit `si`.
    """
    check_grid(spec)
    if spec.ignore is not None:
        raise InputError("ignore is for the keywords of an Eclipse file")
    if arrays.is_npy(spec.file):
        values = read_npy(path, spec)
    else:
        values = _table_values(path, spec, measure, Unit(si))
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
        for component, column in enumerate(columns):
            unit = tables.unit_of(table, column, spec, measure, si)
            if spec.unit is None:
                values[:, component] = unit.size * values[:, component] + unit.zero
    table.warn(path)
    return values


def read_npy(path: Path, spec: DataFile) -> np.ndarray:
    """Read a NumPy file, and refuse the keys that are for tables."""
    values = arrays.read_npy(path)
    with about(path):
        tables.refuse_table_keys(spec, "a NumPy file")
    return values
