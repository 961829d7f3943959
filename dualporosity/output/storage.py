"""Solutions and checkpoints in HDF5. docs/formats.md describes the layout.

Cells are stored in the mesh file's order, and each cell's corners in the order of their
coordinates, so that a file does not depend on how the mesh was distributed.

HDF5 is handed open files, not paths. It then takes no locks, which many cluster file systems lack
and a file that is replaced whole does not need, and the system's errors stay apart from its own.
"""

import errno
import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from dualporosity.base.parallel import anywhere, large, on_root, together
from dualporosity.errors import InputError
from dualporosity.hdg.spaces import Basis, Spaces
from dualporosity.mesh.cells import Cells
from dualporosity.output.fields import NAMES, Fields
from dualporosity.output.writing import Patient, new_file
from dualporosity.problem import Problem

FORMAT, VERSION = b"dualporosity-solution", 1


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
    geometry, comm = fields.domain.cells, large(fields.domain.comm)
    cells, order = np.arange(geometry.count), _corner_order(geometry)
    nodal = {f"fields/{name}": np.nan_to_num(fields.nodal(name, cells)) for name in NAMES}
    nodal |= {f"stepper/{name}": values for name, values in (arrays or {}).items()}
    local = {"corners": np.take_along_axis(geometry.corners, order[..., None], axis=1)}
    local |= {f"cells/{name}": values for name, values in fields.cell_data.items()}
    for name, values in nodal.items():
        basis = fields.basis(name)
        local[name] = _resampled(values, order, basis, basis.nodes, stored=False)
    index = comm.gather(geometry.index)
    gathered = {name: comm.gather(values) for name, values in local.items()}

    def write() -> None:
        rows = np.argsort(np.concatenate(index or []))
        content = {name: np.concatenate(parts or [])[rows] for name, parts in gathered.items()}
        content |= {f"nodes/{name}": fields.basis(name).nodes for name in NAMES[:2]}
        header = {"degree": fields.spaces.degree, "numbers": numbers, "stepper": stepper}
        header |= {"weight": fields.weight} if fields.weight else {}
        content["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
        with (
            new_file(path) as raw,
            Patient(raw) as patient,
            h5py.File(patient, "w", libver="v110") as file,
        ):
            # Strings of fixed length live in the header, which HDF5 checksums.
            marks = {"format": np.bytes_(FORMAT), "sha256": np.bytes_(_digest(content))}
            file.attrs.update(version=VERSION, **marks)
            for name, values in content.items():
                file[name] = values

    on_root(comm, write)


def load(path: Path, problem: Problem) -> Stored:
    """Read a file, and check that it belongs to a problem's mesh and degree."""
    domain, geometry = problem.domain, problem.domain.cells
    content: dict[str, np.ndarray] = {}
    with together(domain.comm):
        if domain.comm.rank == 0:
            content = _read(path)
    small = {k: v for k, v in content.items() if k == "header" or k.startswith("nodes/")}
    small, names, shape = large(domain.comm).bcast(
        (small, list(content), content.get("corners", np.empty(0)).shape)
    )
    header = json.loads(small["header"].tobytes())
    if header["degree"] != problem.degree:
        raise InputError(f"{path} was saved with degree {header['degree']}, not {problem.degree}")
    if shape != (domain.cell_count, *geometry.corners.shape[1:]):
        raise InputError(
            f"{path} was saved on another mesh, of {shape[0]} cells in {shape[2]}D; "
            f"this one has {domain.cell_count} in {geometry.dim}D"
        )
    index = large(domain.comm).gather(geometry.index)
    local = {
        name: large(domain.comm).scatter(index and [content[name][rows] for rows in index])
        for name in names
        if name not in small
    }
    order = _corner_order(geometry)
    corners = np.take_along_axis(geometry.corners, order[..., None], axis=1)
    size = np.ptp(corners, axis=1).max(axis=1)[:, None, None]
    if anywhere(domain.comm, abs(corners - local["corners"]) > 1e-8 * size):
        raise InputError(f"{path} was saved on another mesh: its cells lie elsewhere")

    data = {name[6:]: values for name, values in local.items() if name.startswith("cells/")}
    spaces, arrays = Spaces(domain.mesh, problem.degree), {}
    fields = Fields.empty(domain, spaces, data, header.get("weight"))
    for key, values in local.items():
        folder, _, name = key.partition("/")
        if folder in ("fields", "stepper"):
            nodes = small["nodes/velocity" if "velocity" in name else "nodes/pressure"]
            values = _resampled(values, order, fields.basis(name), nodes, stored=True)
            if folder == "fields":
                fields.assign(name, np.arange(geometry.count), values)
            else:
                arrays[name] = values
    return Stored(fields, header["numbers"], arrays, header["stepper"])


def _read(path: Path) -> dict[str, np.ndarray]:
    content: dict[str, np.ndarray] = {}

    def keep(name: str, item: h5py.HLObject) -> None:
        if isinstance(item, h5py.Dataset):
            if item.nbytes > 1000 * path.stat().st_size:  # not to be taken for a lack of memory
                raise ValueError("the dataset cannot be in this file")
            content[name] = item[()]

    try:
        with open(path, "rb") as raw, h5py.File(raw, "r") as file:
            marks = dict(file.attrs)
            if marks.get("format") == FORMAT and marks.get("version") == VERSION:
                file.visititems(keep)
    except FileNotFoundError:
        raise InputError(f"cannot read {path}: there is no such file") from None
    except (OSError, KeyError, ValueError, RuntimeError, TypeError, OverflowError) as error:
        # A damaged address makes for an invalid seek. Any other number is the system's fault.
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        raise InputError(f"{path} is damaged, or is not an HDF5 file") from None
    if marks.get("format") != FORMAT:
        raise InputError(f"{path} is damaged, or is not a dualporosity solution")
    if marks.get("version") != VERSION:
        raise InputError(
            f"{path} has format version {marks.get('version')}, and this release reads "
            f"version {VERSION}; upgrade dualporosity"
        )
    if marks.get("sha256") != _digest(content):
        raise InputError(f"{path} is damaged: its checksum is wrong")
    return content


def _digest(content: dict[str, np.ndarray]) -> bytes:
    digest = hashlib.sha256()
    for name in sorted(content):
        digest.update(name.encode())
        digest.update(np.ascontiguousarray(content[name]).data)
    return digest.hexdigest().encode()


def _corner_order(geometry: Cells) -> np.ndarray:
    """Sort each cell's corners by x, then y, then z."""
    return np.lexsort(np.moveaxis(geometry.corners, 2, 0)[::-1], axis=1)


def _resampled(
    values: np.ndarray, order: np.ndarray, basis: Basis, nodes: np.ndarray, stored: bool
) -> np.ndarray:
    """Move nodal values to the file's nodes, which refer to sorted corners, or back if `stored`."""
    result = np.empty_like(values)
    codes = order @ order.shape[1] ** np.arange(order.shape[1])
    for code in np.unique(codes):
        cells = codes == code
        table = basis(nodes[:, np.argsort(order[cells.argmax()])])
        # Symmetric nodes only change places, and that is then done exactly.
        if np.allclose(table, table.round(), rtol=0, atol=1e-12):
            table = table.round()
        table = np.linalg.inv(table) if stored else table
        result[cells] = np.einsum("ij,cj...->ci...", table, values[cells])
    return result
