"""ParaView files: raw binary pieces, one for each rank, that keep the jumps between cells.

Firedrake's VTKFile needs the large vtk package, and cannot write one value to a cell.
"""

import sys
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from dualporosity.base.parallel import on_root, together
from dualporosity.output.fields import HEADS, NAMES, Fields
from dualporosity.output.file_names import FIELD_SERIES, PIPE_SERIES
from dualporosity.output.keeping import kept
from dualporosity.output.writing import Chunks, write_chunks, write_from_each_rank, write_text

_EDGES = [(0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3)]
#: VTK's cell types, by the number of nodes and the dimension.
_CELL_TYPES = {(3, 2): 5, (6, 2): 22, (4, 3): 10, (10, 3): 24}
_LINE = 3
_NUMBER_TYPES = {"float64": "Float64", "int64": "Int64", "uint8": "UInt8"}


def write_fields(fields: Fields, path: Path) -> Path:
    """Write linear cells for degree 1, and quadratic cells otherwise."""
    path = path.with_suffix(".pvtu")
    comm = fields.domain.comm
    with together(comm):
        sections = _sections(fields)
        piece = _piece(sections)
    names = [f"{path.stem}_{rank}.vtu" for rank in range(comm.size)]
    write_from_each_rank([path.with_name(name) for name in names], piece, comm)
    lines = ['<PUnstructuredGrid GhostLevel="0">']
    for section in ("Points", "PointData", "CellData"):
        arrays = [f"<PDataArray {_describe(*item)}/>" for item in sections[section].items()]
        lines += [f"<P{section}>", *arrays, f"</P{section}>"]
    lines += [f"<Piece Source={quoteattr(name)}/>" for name in names]
    text = "\n".join([_header("PUnstructuredGrid"), *lines, "</PUnstructuredGrid>\n</VTKFile>\n"])
    on_root(comm, lambda: write_text(path, text))
    if fields.lines:
        on_root(
            comm, lambda: write_chunks(Path(pipes_beside(path)), _piece(_line_sections(fields)))
        )
    return path


def pipes_beside(name: str | Path) -> str:
    """Name the file of the pipes that goes with a .pvtu file."""
    return f"{str(name).removesuffix('.pvtu')}_pipes.vtu"


def _line_sections(fields: Fields) -> dict[str, dict[str, np.ndarray]]:
    lines, count = fields.lines, len(fields.lines["edges"])
    heads = {"head": lines["pressure"] / fields.weight} if fields.weight else {}
    return {
        "Points": {"points": lines["points"] @ np.eye(fields.spaces.dim, 3)},
        "Cells": {
            "connectivity": lines["edges"].ravel(),
            "offsets": 2 * np.arange(1, count + 1),
            "types": np.full(count, _LINE, np.uint8),
        },
        "PointData": {"pressure": lines["pressure"]} | heads,
        "CellData": {name: lines[name] for name in ("rate", "reynolds", "diameter", "pipe")},
    }


class Series:
    """The .pvd files of a folder: one for the fields, and one for any pipes."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._lines: dict[str, list[str]] = {FIELD_SERIES: [], PIPE_SERIES: []}

    def add(self, time: float, name: str) -> None:
        """List a .pvtu file and its pipes, if they are in the folder."""
        for series, file in ((FIELD_SERIES, name), (PIPE_SERIES, pipes_beside(name))):
            if (self._folder / file).exists():
                self._lines[series].append(f'<DataSet timestep="{time!r}" file={quoteattr(file)}/>')

    def write(self) -> None:
        """Write those that list anything."""
        for series, lines in self._lines.items():
            if lines:
                whole = [
                    _header("Collection"),
                    "<Collection>",
                    *lines,
                    "</Collection>\n</VTKFile>\n",
                ]
                write_text(self._folder / series, "\n".join(whole))


class _Grid:
    """What all frames share: the points, the cells, and the way from nodal values to the points."""

    def __init__(self, fields: Fields) -> None:
        geometry = fields.domain.cells
        dim, cells = geometry.dim, np.arange(geometry.count)
        nodes = np.eye(dim + 1)
        if fields.spaces.degree > 1:
            nodes = np.vstack([nodes, nodes[_EDGES[: 3 * dim - 3], :].mean(axis=1)])
        # Firedrake orders corners by number; VTK's filters want every cell the right way round.
        order = np.tile(np.arange(len(nodes)), (len(cells), 1))
        mirrored = np.linalg.det(geometry.corners[:, 1:] - geometry.corners[:, :1]) < 0
        swapped = nodes[:, [1, 0, *range(2, dim + 1)]]
        order[mirrored] = abs(nodes[:, None] - swapped).sum(axis=2).argmin(axis=0)
        self.sections = {
            "Points": {"points": _sampled(nodes, geometry.corners)},
            "Cells": {
                "connectivity": (order + len(nodes) * cells[:, None]).ravel(),
                "offsets": len(nodes) * (cells + 1),
                "types": np.full(len(cells), _CELL_TYPES[len(nodes), dim], np.uint8),
            },
        }
        self.tables = {name: fields.basis(name)(nodes) for name in NAMES + HEADS}


def _sections(fields: Fields) -> dict[str, dict[str, np.ndarray]]:
    grid, cells = kept(_Grid, fields), np.arange(fields.domain.cells.count)
    values = {name: _sampled(grid.tables[name], fields.nodal(name, cells)) for name in fields.names}
    return grid.sections | {"PointData": values, "CellData": fields.cell_data}


def _sampled(table: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Apply a table to each cell's values. Vectors get three components."""
    if values.ndim == 2:
        return (values @ table.T).ravel()
    count, size, dim = values.shape
    result = (values.reshape(count, size * dim) @ np.kron(table.T, np.eye(dim, 3))).reshape(-1, 3)
    result[:, dim:] = 0  # also beside NaN
    return result


def _header(kind: str) -> str:
    order = f"{sys.byteorder.title()}Endian"
    return (
        '<?xml version="1.0"?>\n'
        f'<VTKFile type="{kind}" version="1.0" byte_order="{order}" header_type="UInt64">'
    )


def _describe(name: str, array: np.ndarray) -> str:
    components = f' NumberOfComponents="{array.shape[1]}"' if array.ndim == 2 else ""
    return f'type="{_NUMBER_TYPES[array.dtype.name]}" Name="{name}"{components}'


def _piece(sections: dict[str, dict[str, np.ndarray]]) -> Chunks:
    """Return the content of a .vtu file."""
    points, cells = len(sections["Points"]["points"]), len(sections["Cells"]["types"])
    lines = [_header("UnstructuredGrid"), "<UnstructuredGrid>"]
    lines.append(f'<Piece NumberOfPoints="{points}" NumberOfCells="{cells}">')
    start = 0
    for section, arrays in sections.items():
        lines.append(f"<{section}>")
        for name, array in arrays.items():
            lines.append(
                f'<DataArray {_describe(name, array)} format="appended" offset="{start}"/>'
            )
            start += 8 + array.nbytes
        lines.append(f"</{section}>")
    lines += ["</Piece>", "</UnstructuredGrid>", '<AppendedData encoding="raw">', "_"]
    chunks: list[bytes | np.ndarray] = ["\n".join(lines).encode()]
    for arrays in sections.values():
        for array in arrays.values():
            chunks += [np.uint64(array.nbytes).tobytes(), np.ascontiguousarray(array)]
    return [*chunks, b"\n</AppendedData>\n</VTKFile>\n"]
