"""Write unstructured grids of simplices in VTK's XML formats, which ParaView reads.

A .vtu file holds one grid, as raw appended binary data. A .pvtu file lists one such piece for each
rank, and a .pvd file lists files by their times. Firedrake's `VTKFile` is not used, because it
needs the large vtk package and cannot write one value to a cell.
"""

import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple
from xml.sax.saxutils import quoteattr

import numpy as np
from mpi4py import MPI

from dualporosity.base.parallel import on_root, together
from dualporosity.formats.writing import Chunks, write_chunks, write_from_each_rank, write_text

Arrays = Mapping[str, np.ndarray]
#: The corners between which the nodes of a quadratic cell lie, in VTK's order.
_EDGES = [(0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3)]
#: VTK's cell types, by a cell's number of nodes and its dimension.
_CELL_TYPES = {(2, 1): 3, (3, 1): 21, (3, 2): 5, (6, 2): 22, (4, 3): 10, (10, 3): 24}
_NUMBER_TYPES = {"float64": "Float64", "int64": "Int64", "uint8": "UInt8"}


class Grid(NamedTuple):
    """Cells of one type, with data on their points and on themselves.

    Attributes:
        points: The coordinates, of shape (points, 3).
        cells: The points of each cell in VTK's order, of shape (cells, nodes).
        cell_dim: The dimension of the cells: 1 for lines, 2 for triangles and 3 for tetrahedra.
        point_data, cell_data: Arrays by their names. Scalars have one axis, and vectors two.
    """

    points: np.ndarray
    cells: np.ndarray
    cell_dim: int
    point_data: Arrays
    cell_data: Arrays


def simplex_nodes(dim: int, quadratic: bool) -> np.ndarray:
    """Return the barycentric coordinates of the nodes of a simplex, in VTK's order."""
    corners = np.eye(dim + 1)
    if not quadratic:
        return corners
    edges = _EDGES[: dim * (dim + 1) // 2]
    return np.vstack([corners, corners[edges, :].mean(axis=1)])


def write_grid(path: Path, grid: Grid) -> None:
    """Write a .vtu file from this rank alone."""
    write_chunks(path, _piece(grid))


def write_parallel_grid(path: Path, grid: Grid, comm: MPI.Comm) -> None:
    """Write each rank's grid as `<stem>_<rank>.vtu`, and the .pvtu file `path` that lists them.

    The call is collective. All ranks must have arrays of the same names and types.
    """
    with together(comm):
        piece = _piece(grid)
    names = [f"{path.stem}_{rank}.vtu" for rank in range(comm.size)]
    write_from_each_rank([path.with_name(name) for name in names], piece, comm)
    sections = {
        "PPoints": {"points": grid.points},
        "PPointData": grid.point_data,
        "PCellData": grid.cell_data,
    }
    lines = [_header("PUnstructuredGrid"), '<PUnstructuredGrid GhostLevel="0">']
    for section, arrays in sections.items():
        lines.append(f"<{section}>")
        lines += [f"<PDataArray {_attributes(name, array)}/>" for name, array in arrays.items()]
        lines.append(f"</{section}>")
    lines += [f"<Piece Source={quoteattr(name)}/>" for name in names]
    lines.append("</PUnstructuredGrid>\n</VTKFile>\n")
    on_root(comm, lambda: write_text(path, "\n".join(lines)))


def collection_entry(time: float, name: str) -> str:
    """Return the line of a .pvd file for the file `name`, which is relative to that .pvd file."""
    return f'<DataSet timestep="{time!r}" file={quoteattr(name)}/>'


def write_collection(path: Path, entries: Sequence[str]) -> None:
    """Write a .pvd file from this rank alone, given a `collection_entry` for each time."""
    lines = [_header("Collection"), "<Collection>", *entries, "</Collection>\n</VTKFile>\n"]
    write_text(path, "\n".join(lines))


def _header(kind: str) -> str:
    order = f"{sys.byteorder.title()}Endian"
    return (
        '<?xml version="1.0"?>\n'
        f'<VTKFile type="{kind}" version="1.0" byte_order="{order}" header_type="UInt64">'
    )


def _attributes(name: str, array: np.ndarray) -> str:
    """Return the XML attributes that describe an array."""
    components = f' NumberOfComponents="{array.shape[1]}"' if array.ndim == 2 else ""
    return f'type="{_NUMBER_TYPES[array.dtype.name]}" Name="{name}"{components}'


def _piece(grid: Grid) -> Chunks:
    """Return the content of a .vtu file: the XML, and then each array after its size in bytes."""
    cell_count, node_count = grid.cells.shape
    sections: dict[str, Arrays] = {
        "Points": {"points": grid.points},
        "Cells": {
            "connectivity": grid.cells.ravel(),
            "offsets": node_count * np.arange(1, cell_count + 1),
            "types": np.full(cell_count, _CELL_TYPES[node_count, grid.cell_dim], np.uint8),
        },
        "PointData": grid.point_data,
        "CellData": grid.cell_data,
    }
    lines = [_header("UnstructuredGrid"), "<UnstructuredGrid>"]
    lines.append(f'<Piece NumberOfPoints="{len(grid.points)}" NumberOfCells="{cell_count}">')
    data: list[bytes | np.ndarray] = []
    offset = 0
    for section, arrays in sections.items():
        lines.append(f"<{section}>")
        for name, array in arrays.items():
            lines.append(
                f'<DataArray {_attributes(name, array)} format="appended" offset="{offset}"/>'
            )
            size = np.uint64(array.nbytes).tobytes()
            data += [size, np.ascontiguousarray(array)]
            offset += len(size) + array.nbytes
        lines.append(f"</{section}>")
    lines += ["</Piece>", "</UnstructuredGrid>", '<AppendedData encoding="raw">', "_"]
    return ["\n".join(lines).encode(), *data, b"\n</AppendedData>\n</VTKFile>\n"]
