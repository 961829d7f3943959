"""One checksummed HDF5 file, of which each rank writes and reads a slab of the cells.

HDF5 is handed open files, not paths. It then takes no locks, which many cluster file systems lack
and a file that is replaced whole does not need, and the system's errors stay apart from its own.
"""

import errno
import hashlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
from mpi4py import MPI

from dualporosity.base.parallel import large, together
from dualporosity.errors import InputError
from dualporosity.output.skeleton import Entry, Skeleton, skeleton
from dualporosity.output.slabs import BLOCK, Slabs, slab_edges
from dualporosity.output.writing import shared_file

FORMAT, VERSION = b"dualporosity-solution", 2
Arrays = dict[str, np.ndarray]
#: The datasets that have a row for each cell.
_BY_CELL = ("corners", "cells/", "fields/", "stepper/")
#: The rows that are held at once for the digest of version 1.
_STREAMED = 16 * BLOCK


class Content(NamedTuple):
    """The small datasets whole, and this rank's slabs of the others, with their `slab_edges`."""

    small: Arrays
    slabs: Arrays
    edges: np.ndarray


def write(
    path: Path,
    comm: MPI.Comm,
    index: np.ndarray,
    by_cell: Arrays,
    arranged: Callable[[str, np.ndarray], np.ndarray],
    small: Callable[[], Arrays],
) -> None:
    """Write the first rank's small arrays, and each rank's arrays by cell.

    Those are `arranged`, one at a time, into the rows that the rising `index` names.
    """
    count, whole, plan = comm.allreduce(len(index)), {}, Skeleton([], {}, 0)
    with together(comm):
        if comm.rank == 0:
            whole = small()
            entries: list[Entry] = [("checksum", (32,), "u1")]
            entries += [(name, v.shape, v.dtype.str) for name, v in whole.items()]
            entries += [(name, (count, *v.shape[1:]), v.dtype.str) for name, v in by_cell.items()]
            plan = skeleton(tuple(entries), format=FORMAT, version=VERSION)
    offsets = comm.bcast(plan.offsets)
    with shared_file(path, plan.size, comm) as file:
        for offset, piece in plan.pieces:
            file.write(offset, piece)
        for name, values in whole.items():
            file.write(offsets[name], values)
        slabs = Slabs(comm, index, slab_edges(count, file.writers, comm.size))
        total = sum(_hashes(name, 0, values) for name, values in whole.items())
        for name in sorted(by_cell):
            slab = slabs.of(arranged(name, by_cell[name]))
            total += _hashes(name, slabs.start, slab)
            file.write(offsets[name] + slabs.start * slab[:1].nbytes, slab)
        checksum = _checksum(comm.allreduce(total))
        if comm.rank == 0:
            file.write(offsets["checksum"], checksum)


def read(path: Path, comm: MPI.Comm) -> Content:
    """Read a file of any version. A rank that does not see the first rank's file gets no slab."""
    with ExitStack() as opened:
        with together(comm):
            try:
                with _explained(path):
                    file = h5py.File(opened.enter_context(open(path, "rb")), "r")
                    seal = _seal(path, opened.enter_context(file))
                    datasets = _datasets(path, file)
                    count = len(file["corners"])
            except InputError:
                if comm.rank == 0:
                    raise
                # On a node's own disk, the name may mean no file, or quite another one.
                seal, datasets, count = b"", {}, 0
        readers = np.flatnonzero(comm.allgather(seal == comm.bcast(seal)))
        edges = slab_edges(comm.bcast(count), readers, comm.size)
        start, stop = edges[comm.rank : comm.rank + 2]
        with together(comm), _explained(path):
            small = {}
            if comm.rank == 0:
                small = {k: d[()] for k, d in datasets.items() if not k.startswith(_BY_CELL)}
                if file.attrs["version"] == 1:
                    seal = _upgraded(seal, datasets)
            slabs = {
                name: dataset[start:stop]
                for name, dataset in datasets.items()
                if name.startswith(_BY_CELL) and comm.rank in readers
            }
            total = sum(_hashes(name, 0, values) for name, values in small.items())
            total += sum(_hashes(name, start, values) for name, values in slabs.items())
    if _checksum(comm.allreduce(total)) != comm.bcast(seal):
        raise InputError(f"{path} is damaged: its checksum is wrong")
    small, empty = large(comm).bcast((small, {name: v[:0] for name, v in slabs.items()}))
    return Content(small, empty | slabs, edges)


def read_small(path: Path, name: str) -> bytes:
    """Return the bytes of one small dataset, on this rank alone and without the checksum's test."""
    with _explained(path), open(path, "rb") as stream, h5py.File(stream, "r") as file:
        return file[name][()].tobytes()


def _seal(path: Path, file: h5py.File) -> bytes:
    """Check the kind and the version of a file, and return the checksum that it claims."""
    if file.attrs.get("format") != FORMAT:
        raise InputError(f"{path} is damaged, or is not a dualporosity solution")
    if (version := file.attrs.get("version")) not in (1, VERSION):
        raise InputError(
            f"{path} has format version {version}, and this release reads versions up to "
            f"{VERSION}; upgrade dualporosity"
        )
    return bytes(file.attrs["sha256"]) if version == 1 else file["checksum"][:32].tobytes()


def _datasets(path: Path, file: h5py.File) -> dict[str, h5py.Dataset]:
    found, size = {}, path.stat().st_size

    def keep(name: str, item: h5py.HLObject) -> None:
        if isinstance(item, h5py.Dataset) and name != "checksum":
            if item.nbytes > 1000 * size:  # not to be taken for a lack of memory
                raise ValueError("the dataset cannot be in this file")
            found[name] = item

    file.visititems(keep)
    return found


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"cannot read {path}: there is no such file") from None
    except (OSError, KeyError, ValueError, RuntimeError, TypeError, OverflowError) as error:
        # A damaged address makes for an invalid seek. Any other number is the system's fault.
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        raise InputError(f"{path} is damaged, or is not an HDF5 file") from None


def _hashes(name: str, start: int, rows: np.ndarray) -> int:
    """Sum the hashes of some blocks. As each one names its place, their order does not matter."""
    total, step = 0, BLOCK if name.startswith(_BY_CELL) else len(rows) or 1
    for first in range(0, len(rows), step):
        digest = hashlib.sha256(f"{name} {start + first} ".encode())
        digest.update(rows[first : first + step].data)
        total += int.from_bytes(digest.digest())
    return total


def _checksum(total: int) -> bytes:
    return (total % 2**256).to_bytes(32)


def _upgraded(seal: bytes, datasets: dict[str, h5py.Dataset]) -> bytes:
    """Stream the one digest of version 1. If it holds, return today's checksum of the same data."""
    digest, total = hashlib.sha256(), 0
    for name, dataset in sorted(datasets.items()):
        digest.update(name.encode())
        step = _STREAMED if name.startswith(_BY_CELL) else len(dataset) or 1
        for start in range(0, len(dataset), step):
            rows = dataset[start : start + step]
            digest.update(rows.data)
            total += _hashes(name, start, rows)
    return _checksum(total) if digest.hexdigest().encode() == seal else b""
