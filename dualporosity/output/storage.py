"""Solutions and checkpoints in HDF5. docs/formats.md describes the layout.

Cells are stored in the mesh file's order, and each cell's corners in the order of their
coordinates, so that a file does not depend on how the mesh was distributed.
"""

import json
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from dualporosity.base.parallel import anywhere
from dualporosity.disc.saved import check_thin_rings
from dualporosity.discretisation.spaces import Spaces
from dualporosity.discretisation.stores import COUPLED
from dualporosity.errors import InputError
from dualporosity.formats import hdf5, journal
from dualporosity.mesh.shapes import Disc
from dualporosity.output.fields import NAMES, Fields
from dualporosity.output.macrofractures import MacrofractureFields
from dualporosity.output.mesh_cache import once_per_mesh
from dualporosity.output.node_order import matching_nodes, resampled, sorted_corners
from dualporosity.output.sites import Sites
from dualporosity.output.tracers import RUNS, TracerFields
from dualporosity.problem import Problem

#: The stepper's lists of rows, which grow with the run.
_TABLES = ("history", "periods")
_RESISTANCE = "cells/fracture_resistance"
#: The group of the macrofractures' elements, and the header's key for their names.
_MACROFRACTURES = "macrofractures"
_ELEMENT_NODES = "nodes/macrofracture"
#: The group of the tracers' concentrations, and the header's key for their names.
_TRACERS = "tracers"
#: A checkpoint's arrays, and its values for JSON.
Packed = tuple[dict[str, np.ndarray], dict[str, Any]]


@dataclass
class Stored:
    """A file's contents, on this rank's cells."""

    fields: Fields
    numbers: dict[str, Any]
    #: What a time stepper needs to go on: nodal arrays, whose names end in their element's family
    #: ("pressure", "velocity" or "trace"), and plain values. An array whose name starts with
    #: "coupled/" is not nodal, and is whole on every rank. One that starts with "transport/" is
    #: whole too, and only the first rank's is saved.
    arrays: dict[str, np.ndarray]
    stepper: dict[str, Any] | None


def save(
    path: Path,
    fields: Fields,
    numbers: dict[str, Any],
    arrays: dict[str, np.ndarray] | None = None,
    stepper: dict[str, Any] | None = None,
) -> None:
    """Write a solution, or with `arrays` and `stepper` a checkpoint. This is collective.

    The arguments are as in `Stored`. The file replaces an earlier one only once it is whole.
    """
    geometry, saver = fields.domain.cells, once_per_mesh(_Saver, fields)
    cells = np.arange(geometry.count)
    by_cell = {"corners": saver.corners}
    by_cell |= {f"cells/{name}": values for name, values in fields.cell_data.items()}
    if fields.resistance is not None:
        by_cell[_RESISTANCE] = fields.resistance
    by_cell |= {f"fields/{name}": fields.nodal(name, cells) for name in NAMES}
    arrays = arrays or {}
    whole = _with_prefix(arrays, f"{COUPLED}/") | _with_prefix(arrays, RUNS)
    nodal = {name: values for name, values in arrays.items() if name not in whole}
    by_cell |= {f"stepper/{name}": values for name, values in nodal.items()}
    elements = fields.gathered_macrofractures()
    for number, tracer in enumerate(fields.tracers.values()):
        datasets = tracer.packed(geometry, _element_order(fields))
        whole |= {f"{_TRACERS}/{number}/{name}": values for name, values in datasets.items()}

    def small() -> hdf5.Arrays:
        """Return the datasets that are not by cell."""
        content = {f"nodes/{name}": fields.basis(name).nodes.copy() for name in NAMES[:2]}
        if any(_family(name) == "trace" for name in nodal):
            content["nodes/trace"] = _nodes(fields.spaces, "trace")
        content |= {f"pipes/{name}": values.copy() for name, values in fields.lines.items()}
        content |= {name: values.copy() for name, values in whole.items()}
        plain = stepper and dict(stepper)
        for name in _TABLES:
            if plain and name in plain:
                content[f"tables/{name}"] = _padded(saver.journals[name].packed(plain.pop(name)))
        header = {"degree": fields.spaces.degree, "numbers": numbers, "stepper": plain}
        if fields.weight:
            header["weight"] = fields.weight
        if fields.tracers:
            header[_TRACERS] = list(fields.tracers)
        if elements is not None:
            header[_MACROFRACTURES] = elements.names
            content[_ELEMENT_NODES] = fields.spaces.trace_basis.nodes.copy()
            content |= {f"{_MACROFRACTURES}/{key}": each for key, each in elements.arrays().items()}
        return content | {"header": _padded(json.dumps(header).encode(), b" ")}

    hdf5.write(path, geometry.comm, geometry.index[saver.cells], by_cell, saver.arranged, small)


def load(path: Path, problem: Problem) -> Stored:
    """Read a file, and check that it belongs to a problem's mesh and degree. This is collective."""
    domain, geometry = problem.domain, problem.domain.cells
    small, slabs, edges = hdf5.read(path, domain.comm)
    header = json.loads(small["header"].tobytes())
    _check_sizes(path, problem, header["degree"], int(edges[-1]), slabs["corners"].shape[2])
    index, places = np.unique(geometry.index, return_inverse=True)
    exchange = hdf5.Slabs(domain.comm, index, edges)
    local = {name: exchange.undone(slabs.pop(name))[places] for name in list(slabs)}
    order, corners = sorted_corners(geometry.corners)
    size = np.ptp(corners, axis=1).max(axis=1)[:, None, None]
    if anywhere(domain.comm, abs(corners - local["corners"]) > 1e-8 * size):
        raise InputError(f"{path} was saved on another mesh: its cells lie elsewhere")

    resistance = local.pop(_RESISTANCE, None)
    spaces = Spaces(domain.mesh, problem.degree)
    fields = Fields.empty(domain, spaces, _in_group(local, "cells"), header.get("weight"))
    fields.resistance = resistance
    fields.sites = Sites.of(problem)
    fields.lines = _in_group(small, "pipes")
    if _MACROFRACTURES in header:
        elements = MacrofractureFields(header[_MACROFRACTURES], **_in_group(small, _MACROFRACTURES))
        fields.macrofracture_elements = len(elements.order)
        own = elements.of_cells(geometry.index)
        fields.macrofractures = own.in_basis(spaces.trace_basis, small[_ELEMENT_NODES])
    for number, name in enumerate(header.get(_TRACERS, ())):
        datasets = _in_group(small, f"{_TRACERS}/{number}")
        fields.tracers[name] = TracerFields.unpacked(geometry, _element_order(fields), datasets)
    arrays = _with_prefix(small, f"{COUPLED}/") | _with_prefix(small, RUNS)
    for key in list(local):
        group, _, name = key.partition("/")
        if group not in ("fields", "stepper"):
            continue
        family = _family(name)
        values = local.pop(key)
        nodes = small[f"nodes/{family}"]
        if family == "trace":
            values = _on_own_facets(values, order, spaces, nodes)
        else:
            values = resampled(values, order, spaces.basis(family), nodes)
        if group == "fields":
            fields.assign(name, np.arange(geometry.count), values)
        else:
            arrays[name] = values
    for name in _TABLES:
        if f"tables/{name}" in small:
            header["stepper"][name] = journal.unpacked(small[f"tables/{name}"].tobytes())
    return Stored(fields, header["numbers"], arrays, header["stepper"])


def _element_order(fields: Fields) -> np.ndarray:
    """Return the `order` of this rank's elements of the macrofractures."""
    return np.empty(0, int) if fields.macrofractures is None else fields.macrofractures.order


def _check_sizes(path: Path, problem: Problem, degree: int, cell_count: int, dim: int) -> None:
    """Check that a file's degree, its number of cells and its dimension are the problem's."""
    domain = problem.domain
    if degree != problem.degree:
        raise InputError(f"{path} was saved with degree {degree}, not {problem.degree}")
    if (cell_count, dim) != (domain.cell_count, domain.cells.dim):
        if domain.disc is not None:
            check_thin_rings(path, domain.disc, cell_count)
        raise InputError(
            f"{path} was saved on another mesh, of {cell_count} cells in {dim}D; "
            f"this one has {domain.cell_count} in {domain.cells.dim}D"
        )


def _with_prefix(datasets: dict[str, np.ndarray], prefix: str) -> dict[str, np.ndarray]:
    return {key: values for key, values in datasets.items() if key.startswith(prefix)}


def _in_group(datasets: dict[str, np.ndarray], group: str) -> dict[str, np.ndarray]:
    """Return the datasets of one HDF5 group, by their names within it."""
    prefix = f"{group}/"
    return {key.removeprefix(prefix): datasets[key] for key in _with_prefix(datasets, prefix)}


def disc_of_file(path: Path, disc: Disc, comm: MPI.Comm) -> Disc:
    """Return a disc with the thin rings that a solution or a checkpoint was saved with.

    If the file's mesh differs in more than those, the disc is returned as it is.
    """
    return disc._with_cell_count(int(hdf5.read(path, comm).edges[-1]))


class _Saver:
    """The permutations into the file's order, and the packed tables, that later saves reuse."""

    def __init__(self, fields: Fields) -> None:
        self._order, self.corners = sorted_corners(fields.domain.cells.corners)
        self._spaces = fields.spaces
        #: The owned cells, in the file's order.
        self.cells = np.argsort(fields.domain.cells.index)
        #: For each family, the place of each of the file's nodes in an array by (cell × node).
        self._picks: dict[str, np.ndarray] = {}
        self.journals: dict[str, journal.Journal] = defaultdict(journal.Journal)

    def arranged(self, name: str, values: np.ndarray) -> np.ndarray:
        """Put a dataset's cells, and their nodes, in the file's order."""
        if not name.startswith(("fields/", "stepper/")):
            return values.take(self.cells, axis=0)
        family = _family(name)
        if family not in self._picks:
            nodes = _nodes(self._spaces, family)
            self._picks[family] = matching_nodes(self._order, nodes, nodes)[self.cells]
        components = values.shape[3:] if family == "trace" else values.shape[2:]
        shape = values.shape
        values = values.reshape(-1, *components).take(self._picks[family], axis=0).reshape(shape)
        if name.startswith("fields/"):
            values[np.isnan(values)] = 0
        return values


def _padded(data: bytes, filler: bytes = b"\0") -> np.ndarray:
    """Return bytes with room to grow, so that the next file can have the same layout."""
    step = max(4096, 2 ** len(data).bit_length() // 8)
    return np.frombuffer(data + filler * (-len(data) % step), np.uint8)


def _family(name: str) -> str:
    """Return the family of the element that an array's name ends in."""
    return next(family for family in ("pressure", "velocity", "trace") if name.endswith(family))


def _nodes(spaces: Spaces, family: str) -> np.ndarray:
    """Return a cell's nodes in barycentric coordinates.

    A facet's nodes have -1 for the opposite corner, which tells apart those that facets share.
    """
    nodes = spaces.basis(family).nodes
    if family != "trace":
        return nodes
    return np.vstack([np.insert(nodes, facet, -1, axis=1) for facet in range(spaces.dim + 1)])


def _on_own_facets(
    values: np.ndarray, order: np.ndarray, spaces: Spaces, nodes: np.ndarray
) -> np.ndarray:
    """Put traces, by (cell, facet, node, any component), from the file's order into the mesh's."""
    picks = matching_nodes(order, nodes, _nodes(spaces, "trace")).ravel()
    result = np.empty((len(picks), *values.shape[3:]))
    result[picks] = values.reshape(result.shape)
    return result.reshape(values.shape)
