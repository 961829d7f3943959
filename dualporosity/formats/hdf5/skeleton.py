"""Lay out an HDF5 file without its data, so that any rank can write its own part as plain bytes.

The HDF5 library writes its metadata into memory, and reserves a contiguous range for each dataset.
It never touches the disk, because it would crash when it closes a file that it has failed to write.
"""

import io
from functools import lru_cache
from typing import Any, NamedTuple

import h5py
import numpy as np

#: A dataset's name, its shape and its NumPy type string.
Entry = tuple[str, tuple[int, ...], str]


class Skeleton(NamedTuple):
    """Everything about an HDF5 file but the content of its datasets.

    Attributes:
        pieces: HDF5's own bytes, each after its offset, in the order in which to write them.
        offsets: The offset of each dataset's data.
        size: The size of the whole file in bytes.
    """

    pieces: list[tuple[int, bytes]]
    offsets: dict[str, int]
    size: int


@lru_cache(maxsize=4)
def skeleton(entries: tuple[Entry, ...], **attributes: bytes | int) -> Skeleton:
    """Lay out a file with some datasets and root attributes.

    The result is cached, because the checkpoints of a run mostly share one layout.
    """
    memory = _SparseFile()
    offsets = {}
    settings = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    settings.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    settings.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    with h5py.File(memory, "w", libver="v110") as file:
        # Strings of fixed length live in the header, which HDF5 checksums.
        file.attrs.update({key: np.array(value) for key, value in attributes.items()})
        for name, shape, dtype in entries:
            offsets[name] = file.create_dataset(name, shape, dtype, dcpl=settings).id.get_offset()
    return Skeleton(memory.pieces, offsets, memory.size)


class _SparseFile(io.RawIOBase):
    """A file in memory that holds only the bytes that are written to it."""

    def __init__(self) -> None:
        self.pieces: list[tuple[int, bytes]] = []
        self.size = 0
        self._position = 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origins = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self.size}
        self._position = origins[whence] + offset
        return self._position

    def write(self, data: Any) -> int:
        self.pieces.append((self._position, bytes(data)))
        self._position += len(data)
        self.size = max(self.size, self._position)
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        self.size = self._position if size is None else size
        return self.size
