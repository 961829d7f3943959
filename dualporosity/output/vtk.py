"""Write a solution's fields for ParaView.

Each cell gets points of its own, so the files keep the fields' jumps between cells. The cells are
linear for degree 1, and quadratic for any higher degree. The same holds for the elements of
macrofractures, which have a file of their own.
"""

import os
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import numpy as np

from dualporosity.base.parallel import on_root, together
from dualporosity.formats import vtk
from dualporosity.output import pipes
from dualporosity.output.fields import HEADS, NAMES, Fields
from dualporosity.output.file_names import FIELD_SERIES, MACROFRACTURE_SERIES, PIECES, PIPE_SERIES
from dualporosity.output.macrofractures import MacrofractureFields
from dualporosity.output.mesh_cache import once_per_mesh


def write_fields(fields: Fields, path: Path) -> Path:
    """Write a .pvtu file with its pieces, and return its path. The call is collective."""
    path = path.with_suffix(".pvtu")
    comm = fields.domain.comm
    with together(comm):
        grid = once_per_mesh(_Sampling, fields).grid(fields)
    vtk.write_parallel_grid(path, grid, comm)
    pipes.write_lines(fields, path)
    _write_macrofractures(fields, Path(_macrofractures_file(path)))
    return path


def _macrofractures_file(fields_file: str | Path) -> str:
    """Return the name of the macrofractures' .vtu file that goes with a .pvtu file."""
    return f"{str(fields_file).removesuffix('.pvtu')}_macrofractures.vtu"


def _write_macrofractures(fields: Fields, path: Path) -> None:
    """Write any macrofractures, or else remove an earlier solution's. The call is collective."""
    comm = fields.domain.comm
    if (elements := fields.gathered_macrofractures()) is not None:
        tracers = fields.gathered_macrofracture_tracers()
        on_root(comm, lambda: vtk.write_grid(path, _macrofracture_grid(fields, elements, tracers)))
    elif comm.rank == 0:
        with suppress(OSError):
            path.unlink()


def _macrofracture_grid(
    fields: Fields, elements: MacrofractureFields, tracers: dict[str, np.ndarray]
) -> vtk.Grid:
    """Return some elements as lines or triangles, with their fields and their `tracers`."""
    spaces = fields.spaces
    nodes = vtk.simplex_nodes(spaces.dim - 1, quadratic=spaces.degree > 1)
    nodal = {
        "pressure": elements.pressure,
        "flow": elements.flow,
        "velocity": elements.flow / elements.aperture[..., None],
        "aperture": elements.aperture,
    }
    if fields.weight:
        nodal["head"] = elements.pressure / fields.weight
    table = spaces.trace_basis(nodes)
    points = _sampled(nodes, elements.corners)
    cell_data = {"macrofracture": elements.group, "equivalent_width": elements.equivalent_width}
    return vtk.Grid(
        points=points,
        cells=np.arange(len(points)).reshape(-1, len(nodes)),
        cell_dim=spaces.dim - 1,
        point_data={name: _sampled(table, values) for name, values in nodal.items()},
        cell_data=cell_data | tracers,
    )


def frame_bytes(fields: Fields) -> int:
    """Return the size of the arrays that `write_fields` writes. The call is not collective."""
    dim = fields.spaces.dim

    def simplex_bytes(simplex_dim: int, point_values: int, cell_values: int) -> int:
        nodes = len(vtk.simplex_nodes(simplex_dim, quadratic=fields.spaces.degree > 1))
        # A point has three coordinates and its place in its cell. A cell has an offset and a type.
        return 8 * (nodes * (4 + point_values) + cell_values + 1) + 1

    components = sum(3 if "velocity" in name else 1 for name in fields.names)
    components += len(fields.tracer_names)
    per_cell = simplex_bytes(dim, components, len(fields.cell_data))
    # An element's points have two vectors, the pressure, the aperture and any head.
    per_element = simplex_bytes(dim - 1, 9 if fields.weight else 8, 2 + len(fields.tracers))
    of_lines = sum(array.nbytes for name, array in fields.lines.items() if name != "near_field")
    of_lines += sum(tracer.pipes.nbytes for tracer in fields.tracers.values())
    return (
        fields.domain.cell_count * per_cell + fields.macrofracture_elements * per_element + of_lines
    )


class Series:
    """The .pvd files of a results folder: for the fields, any pipes and any macrofractures.

    Its calls are not collective. Make them on the first rank.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._entries: dict[str, list[str]] = {}

    def add(self, time: float, name: str) -> None:
        """List a .pvtu file and the files beside it, each only if it is in the folder."""
        files = {
            FIELD_SERIES: name,
            PIPE_SERIES: pipes.lines_file(name),
            MACROFRACTURE_SERIES: _macrofractures_file(name),
        }
        for series, file in files.items():
            if (self._folder / file).exists():
                self._entries.setdefault(series, []).append(vtk.collection_entry(time, file))

    def write(self) -> None:
        """Write each .pvd file that lists anything."""
        for series, entries in self._entries.items():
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
        self._nodes = nodes
        self._tables = {name: fields.basis(name)(nodes) for name in NAMES + HEADS}

    def grid(self, fields: Fields) -> vtk.Grid:
        """Return this rank's cells, with the values of the fields at their points."""
        cells = np.arange(len(self._cells))
        point_data = {
            name: _sampled(self._tables[name], fields.nodal(name, cells)) for name in fields.names
        }
        for name in fields.tracer_names:
            tracer = fields.tracer(name)
            assert tracer is not None
            values = _sampled(tracer.basis(self._nodes), fields.nodal(name, cells))
            point_data[name] = values.clip(*tracer.bounds)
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
