"""Write a solution's fields for ParaView.

Each cell gets points of its own, so the files keep the fields' jumps between cells. The cells are
linear for degree 1, and quadratic for any higher degree.
"""

import os
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import numpy as np

from dualporosity.base.parallel import together
from dualporosity.formats import vtk
from dualporosity.output import pipes
from dualporosity.output.fields import HEADS, NAMES, Fields
from dualporosity.output.file_names import FIELD_SERIES, PIECES, PIPE_SERIES
from dualporosity.output.mesh_cache import once_per_mesh


def write_fields(fields: Fields, path: Path) -> Path:
    """Write a .pvtu file with its pieces, and return its path. The call is collective."""
    path = path.with_suffix(".pvtu")
    comm = fields.domain.comm
    with together(comm):
        grid = once_per_mesh(_Sampling, fields).grid(fields)
    vtk.write_parallel_grid(path, grid, comm)
    pipes.write_lines(fields, path)
    return path


def frame_bytes(fields: Fields) -> int:
    """Return the size of the arrays that `write_fields` writes. The call is not collective."""
    dim = fields.spaces.dim
    nodes = len(vtk.simplex_nodes(dim, quadratic=fields.spaces.degree > 1))
    # A point has three coordinates and its place in its cell. A cell has an offset and a type.
    per_point = 4 + sum(3 if "velocity" in name else 1 for name in fields.names)
    per_cell = 8 * (nodes * per_point + len(fields.cell_data) + 1) + 1
    of_lines = sum(array.nbytes for name, array in fields.lines.items() if name != "near_field")
    return fields.domain.cell_count * per_cell + of_lines


class Series:
    """The .pvd files of a results folder: one for the fields, and one for any pipes.

    Its calls are not collective. Make them on the first rank.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._entries: dict[str, list[str]] = {FIELD_SERIES: [], PIPE_SERIES: []}

    def add(self, time: float, name: str) -> None:
        """List a .pvtu file and the pipes' file beside it, each only if it is in the folder."""
        for series, file in ((FIELD_SERIES, name), (PIPE_SERIES, pipes.lines_file(name))):
            if (self._folder / file).exists():
                self._entries[series].append(vtk.collection_entry(time, file))

    def write(self) -> None:
        """Write each .pvd file that lists anything."""
        for series, entries in self._entries.items():
            if entries:
                vtk.write_collection(self._folder / series, entries)


class Frames:
    """The frames of a run in time, which are named by the numbers of their reports.

    Its calls are not collective. Make all but `path` on the first rank.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._series = Series(folder)
        self.write = self._series.write

    def path(self, number: int) -> Path:
        """Return the .pvtu file of a report."""
        return self._folder / PIECES / _frame_name(number)

    def add(self, number: int, time: float | None) -> None:
        """List a report's frame at its time or, for None, note that the report has no frame.

        A run that was killed may have left one there. It is removed, so that no restart lists it.
        """
        if time is not None:
            self._series.add(time, f"{PIECES}/{_frame_name(number)}")
        elif _frame_name(number) in self._earlier_files:
            path = self.path(number)
            for stale in (path, *path.parent.glob(f"{path.stem}_*.vtu")):
                with suppress(OSError):
                    stale.unlink()

    def inherit(self, number: int, time: float) -> None:
        """List the frame of a report from before a restart, if it has one."""
        if _frame_name(number) in self._earlier_files:
            self.add(number, time)

    @cached_property
    def _earlier_files(self) -> set[str]:
        """The names in the folder of the frames, when they were first needed."""
        with suppress(OSError):
            return set(os.listdir(self._folder / PIECES))
        return set()


def _frame_name(number: int) -> str:
    return f"solution_{number:05}.pvtu"


class _Sampling:
    """VTK's points in each owned cell, and each field's basis functions at those points."""

    def __init__(self, fields: Fields) -> None:
        geometry = fields.domain.cells
        nodes = vtk.simplex_nodes(geometry.dim, quadratic=fields.spaces.degree > 1)
        # Firedrake orders a cell's corners by their numbers, but VTK's filters need a positive
        # orientation. So the first two corners of a mirrored cell change places.
        mirrored = np.linalg.det(geometry.corners[:, 1:] - geometry.corners[:, :1]) < 0
        swapped = nodes[:, [1, 0, *range(2, geometry.dim + 1)]]
        order = np.tile(np.arange(len(nodes)), (geometry.count, 1))
        order[mirrored] = abs(nodes[:, None] - swapped).sum(axis=2).argmin(axis=0)
        self._cells = order + len(nodes) * np.arange(geometry.count)[:, None]
        self._points = _sampled(nodes, geometry.corners)
        self._tables = {name: fields.basis(name)(nodes) for name in NAMES + HEADS}

    def grid(self, fields: Fields) -> vtk.Grid:
        """Return this rank's cells, with the values of the fields at their points."""
        cells = np.arange(len(self._cells))
        point_data = {
            name: _sampled(self._tables[name], fields.nodal(name, cells)) for name in fields.names
        }
        return vtk.Grid(self._points, self._cells, fields.spaces.dim, point_data, fields.cell_data)


def _sampled(table: np.ndarray, nodal: np.ndarray) -> np.ndarray:
    """Apply a table of shape (points, nodes) to each cell's nodal values, and list all points.

    `nodal` has the shape (cells, nodes) or (cells, nodes, dim). Vectors get three components.
    """
    if nodal.ndim == 2:
        return (nodal @ table.T).ravel()
    cell_count, node_count, dim = nodal.shape
    padding_table = np.kron(table.T, np.eye(dim, 3))
    result = (nodal.reshape(cell_count, node_count * dim) @ padding_table).reshape(-1, 3)
    result[:, dim:] = 0  # the product would spread a NaN to the padding
    return result
