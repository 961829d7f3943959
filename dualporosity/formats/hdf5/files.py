"""Write and read the HDF5 file, with one slab of its cells on each rank.

The HDF5 library is handed open files, and never paths. It then takes no locks, which many cluster
file systems lack and which a file that is replaced whole does not need. This also keeps the
system's errors apart from the library's own, which mean that the file is damaged.
"""

import errno
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
from mpi4py import MPI

from dualporosity.base.parallel import large, together
from dualporosity.errors import InputError
from dualporosity.formats.hdf5 import checksum
from dualporosity.formats.hdf5.skeleton import Entry, Skeleton, skeleton
from dualporosity.formats.hdf5.slabs import Slabs, is_by_cell, slab_edges
from dualporosity.formats.writing import shared_file

FORMAT = b"dualporosity-solution"
VERSION = 2
Arrays = dict[str, np.ndarray]


class Content(NamedTuple):
    """What one rank has read of a file.

    Attributes:
        small: The datasets that are not by cell, whole and the same on all ranks.
        slabs: This rank's slab of each dataset that has a row for each cell.
        edges: The first row of each rank's slab, and lastly the number of cells.
    """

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
    """Write a file, which replaces `path` only once it is whole. The call is collective.

    Args:
        index: The file's rows that this rank's cells go to, in rising order.
        by_cell: This rank's part of each dataset that has a row for each cell.
        arranged: Takes the name and the array of such a dataset, and returns its rows in the order
            of `index`. It is called for one at a time, so that only one copy is in memory.
        small: Returns the other datasets. It is called on the first rank alone.
    """
    cell_count = comm.allreduce(len(index))
    whole: Arrays = {}
    layout = Skeleton([], {}, 0)
    with together(comm):
        if comm.rank == 0:
            whole = small()
            layout = _laid_out(whole, by_cell, cell_count)
    offsets = comm.bcast(layout.offsets)
    with shared_file(path, layout.size, comm) as file:
        for offset, piece in layout.pieces:
            file.write(offset, piece)
        hashes = 0
        for name, values in whole.items():
            hashes += checksum.block_hashes(name, 0, values)
            file.write(offsets[name], values)
        slabs = Slabs(comm, index, slab_edges(cell_count, file.writers, comm.size))
        for name in sorted(by_cell):
            slab = slabs.of(arranged(name, by_cell[name]))
            hashes += checksum.block_hashes(name, slabs.start, slab)
            file.write(offsets[name] + slabs.start * slab[:1].nbytes, slab)
        hashes = comm.allreduce(hashes)
        if comm.rank == 0:
            file.write(offsets["checksum"], checksum.as_bytes(hashes))


def read(path: Path, comm: MPI.Comm) -> Content:
    """Read a file of any version, and verify its checksum. The call is collective.

    A rank that does not see the same file as the first rank gets empty slabs. A file that is
    missing, damaged or too new is an `InputError` on all ranks.
    """
    with ExitStack() as opened:
        with together(comm):
            try:
                with _as_input_errors(path):
                    file = h5py.File(opened.enter_context(open(path, "rb")), "r")
                    stored = _stored_checksum(path, opened.enter_context(file))
                    datasets = _datasets(path, file)
                    cell_count = len(file["corners"])
            except InputError:
                if comm.rank == 0:
                    raise
                # On a node's own disk, the name may mean no file, or quite another one.
                stored = b""
                datasets = {}
                cell_count = 0
        readers = np.flatnonzero(comm.allgather(stored == comm.bcast(stored)))
        edges = slab_edges(comm.bcast(cell_count), readers, comm.size)
        start, stop = edges[comm.rank : comm.rank + 2]
        small: Arrays = {}
        slabs: Arrays = {}
        hashes = 0
        with together(comm), _as_input_errors(path):
            if comm.rank == 0 and file.attrs["version"] == 1:
                stored = checksum.from_version_1(stored, datasets)
            for name, dataset in datasets.items():
                if is_by_cell(name) and comm.rank in readers:
                    slabs[name] = dataset[start:stop]
                    hashes += checksum.block_hashes(name, start, slabs[name])
                elif comm.rank == 0:
                    small[name] = dataset[()]
                    hashes += checksum.block_hashes(name, 0, small[name])
    if checksum.as_bytes(comm.allreduce(hashes)) != comm.bcast(stored):
        raise InputError(f"{path} is damaged: its checksum is wrong")
    empty_slabs = {name: slab[:0] for name, slab in slabs.items()}
    small, empty_slabs = large(comm).bcast((small, empty_slabs))
    return Content(small, empty_slabs | slabs, edges)


def read_small(path: Path, name: str) -> bytes:
    """Return the bytes of one small dataset, on this rank alone. The checksum is not verified."""
    with _as_input_errors(path), open(path, "rb") as stream, h5py.File(stream, "r") as file:
        return file[name][()].tobytes()


def _laid_out(small: Arrays, by_cell: Arrays, cell_count: int) -> Skeleton:
    entries: list[Entry] = [("checksum", (checksum.SIZE,), "u1")]
    for name, values in small.items():
        entries.append((name, values.shape, values.dtype.str))
    for name, values in by_cell.items():
        entries.append((name, (cell_count, *values.shape[1:]), values.dtype.str))
    return skeleton(tuple(entries), format=FORMAT, version=VERSION)


def _stored_checksum(path: Path, file: h5py.File) -> bytes:
    """Check the format and the version of a file, and return the checksum that it holds."""
    if file.attrs.get("format") != FORMAT:
        raise InputError(f"{path} is damaged, or is not a dualporosity solution")
    if (version := file.attrs.get("version")) not in (1, VERSION):
        raise InputError(
            f"{path} has format version {version}, and this release reads versions up to "
            f"{VERSION}; upgrade dualporosity"
        )
    if version == 1:
        return bytes(file.attrs["sha256"])
    return file["checksum"][: checksum.SIZE].tobytes()


def _datasets(path: Path, file: h5py.File) -> dict[str, h5py.Dataset]:
    """Return all datasets but the checksum, by their full names."""
    found = {}
    file_size = path.stat().st_size

    def collect(name: str, item: h5py.HLObject) -> None:
        if isinstance(item, h5py.Dataset) and name != "checksum":
            if item.nbytes > 1000 * file_size:  # a damaged shape must not cause a MemoryError
                raise ValueError("the dataset cannot be in this file")
            found[name] = item

    file.visititems(collect)
    return found


@contextmanager
def _as_input_errors(path: Path) -> Iterator[None]:
    """Raise an `InputError` that says whether the file or the file system is at fault."""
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
