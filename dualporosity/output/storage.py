"""Solutions and checkpoints in HDF5. docs/formats.md describes the layout.

Cells are stored in the mesh file's order, and each cell's corners in the order of their
coordinates, so that a file does not depend on how the mesh was distributed.
"""

import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dualporosity.base.parallel import anywhere
from dualporosity.discretisation.spaces import Basis, Spaces
from dualporosity.errors import InputError
from dualporosity.formats import hdf5, journal
from dualporosity.mesh.cells import Cells
from dualporosity.output.fields import NAMES, Fields
from dualporosity.output.mesh_cache import once_per_mesh
from dualporosity.problem import Problem

#: The stepper's lists of rows, which grow with the run.
_TABLES = ("history", "periods")
_RESISTANCE = "cells/fracture_resistance"


@dataclass
class Stored:
    """A file's contents, on this rank's cells."""

    fields: Fields
    numbers: dict[str, Any]
    #: What a time stepper needs to go on: nodal arrays, whose names end in "pressure" or
    #: "velocity", and plain values.
    arrays: dict[str, np.ndarray]
    stepper: dict[str, Any] | None


def save(
    path: Path,
    fields: Fields,
    numbers: dict[str, Any],
    arrays: dict[str, np.ndarray] | None = None,
    stepper: dict[str, Any] | None = None,
) -> None:
    """Write a file, which replaces an earlier one only once it is whole."""
    geometry, saver = fields.domain.cells, once_per_mesh(_Saver, fields)
    cells = np.arange(geometry.count)
    by_cell = {"corners": saver.corners}
    by_cell |= {f"cells/{name}": values for name, values in fields.cell_data.items()}
    if fields.resistance is not None:
        by_cell[_RESISTANCE] = fields.resistance
    by_cell |= {f"fields/{name}": fields.nodal(name, cells) for name in NAMES}
    by_cell |= {f"stepper/{name}": values for name, values in (arrays or {}).items()}

    def small() -> hdf5.Arrays:
        content = {f"nodes/{name}": fields.basis(name).nodes.copy() for name in NAMES[:2]}
        content |= {f"pipes/{name}": v.copy() for name, v in fields.lines.items()}
        plain = stepper and dict(stepper)
        for name in _TABLES:
            if plain and name in plain:
                content[f"tables/{name}"] = _padded(saver.journals[name].packed(plain.pop(name)))
        header = {"degree": fields.spaces.degree, "numbers": numbers, "stepper": plain}
        header |= {"weight": fields.weight} if fields.weight else {}
        return content | {"header": _padded(json.dumps(header).encode(), b" ")}

    hdf5.write(path, geometry.comm, geometry.index[saver.cells], by_cell, saver.arranged, small)


def load(path: Path, problem: Problem) -> Stored:
    """Read a file, and check that it belongs to a problem's mesh and degree."""
    domain, geometry = problem.domain, problem.domain.cells
    small, slabs, edges = hdf5.read(path, domain.comm)
    header = json.loads(small["header"].tobytes())
    if header["degree"] != problem.degree:
        raise InputError(f"{path} was saved with degree {header['degree']}, not {problem.degree}")
    if (shape := (edges[-1], slabs["corners"].shape[2])) != (domain.cell_count, geometry.dim):
        raise InputError(
            f"{path} was saved on another mesh, of {shape[0]} cells in {shape[1]}D; "
            f"this one has {domain.cell_count} in {geometry.dim}D"
        )
    index, places = np.unique(geometry.index, return_inverse=True)
    exchange = hdf5.Slabs(domain.comm, index, edges)
    local = {name: exchange.undone(slabs.pop(name))[places] for name in list(slabs)}
    order, corners = _sorted_corners(geometry)
    size = np.ptp(corners, axis=1).max(axis=1)[:, None, None]
    if anywhere(domain.comm, abs(corners - local["corners"]) > 1e-8 * size):
        raise InputError(f"{path} was saved on another mesh: its cells lie elsewhere")

    resistance = local.pop(_RESISTANCE, None)
    data = {name[6:]: values for name, values in local.items() if name.startswith("cells/")}
    spaces, arrays = Spaces(domain.mesh, problem.degree), {}
    fields = Fields.empty(domain, spaces, data, header.get("weight"))
    fields.resistance = resistance
    fields.lines = {name[6:]: v for name, v in small.items() if name.startswith("pipes/")}
    for key in list(local):
        folder, _, name = key.partition("/")
        if folder in ("fields", "stepper"):
            nodes = small[f"nodes/{_kind(name)}"]
            values = _resampled(local.pop(key), order, fields.basis(name), nodes)
            if folder == "fields":
                fields.assign(name, np.arange(geometry.count), values)
            else:
                arrays[name] = values
    for name in _TABLES:
        if f"tables/{name}" in small:
            header["stepper"][name] = journal.unpacked(small[f"tables/{name}"].tobytes())
    return Stored(fields, header["numbers"], arrays, header["stepper"])


class _Saver:
    """What one save leaves for the next."""

    def __init__(self, fields: Fields) -> None:
        order, self.corners = _sorted_corners(fields.domain.cells)
        self.cells = np.argsort(fields.domain.cells.index)
        self._picks = {}
        for kind in NAMES[:2]:
            nodes = fields.basis(kind).nodes
            picks = np.empty((len(order), len(nodes)), int)
            for cells, moved in _orientations(order, nodes):
                gaps = abs(moved[:, None] - nodes).max(axis=2)
                assert gaps.min(axis=1).max() < 1e-12, "symmetric nodes only change places"
                picks[cells] = len(nodes) * cells[:, None] + gaps.argmin(axis=1)
            self._picks[kind] = picks[self.cells]
        self.journals: dict[str, journal.Journal] = defaultdict(journal.Journal)

    def arranged(self, name: str, values: np.ndarray) -> np.ndarray:
        """Put a dataset's cells, and their nodes, in the file's order."""
        if not name.startswith(("fields/", "stepper/")):
            return values.take(self.cells, axis=0)
        values = values.reshape(-1, *values.shape[2:]).take(self._picks[_kind(name)], axis=0)
        if name.startswith("fields/"):
            values[np.isnan(values)] = 0
        return values


def _padded(data: bytes, filler: bytes = b"\0") -> np.ndarray:
    """Leave room to grow, so that the next file can have the same layout."""
    step = max(4096, 2 ** len(data).bit_length() // 8)
    return np.frombuffer(data + filler * (-len(data) % step), np.uint8)


def _sorted_corners(geometry: Cells) -> tuple[np.ndarray, np.ndarray]:
    """Sort each cell's corners by x, then y, then z. Return their order, and them."""
    order = np.lexsort(np.moveaxis(geometry.corners, 2, 0)[::-1], axis=1)
    return order, np.take_along_axis(geometry.corners, order[..., None], axis=1)


def _kind(name: str) -> str:
    return "velocity" if "velocity" in name else "pressure"


def _orientations(order: np.ndarray, nodes: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Group cells by the order of their corners, and place the file's nodes in each group."""
    codes = order @ order.shape[1] ** np.arange(order.shape[1])
    for code in np.unique(codes):
        cells = np.flatnonzero(codes == code)
        yield cells, nodes[:, np.argsort(order[cells[0]])]


def _resampled(
    values: np.ndarray, order: np.ndarray, basis: Basis, nodes: np.ndarray
) -> np.ndarray:
    """Move values from the file's nodes, which refer to sorted corners, to those of a basis."""
    result = np.empty_like(values)
    for cells, moved in _orientations(order, nodes):
        table = basis(moved)
        # The same nodes only change places, and that is then done exactly.
        if np.allclose(table, table.round(), rtol=0, atol=1e-12):
            table = table.round()
        result[cells] = np.einsum("ij,cj...->ci...", np.linalg.inv(table), values[cells])
    return result
