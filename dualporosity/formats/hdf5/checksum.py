"""Compute a file's checksum from slabs that lie on different ranks.

The checksum is the sum, modulo 2²⁵⁶, of the SHA-256 hashes of blocks. A block is `BLOCK` rows of a
dataset that has a row for each cell, or the whole of any other dataset. Each hash also covers the
dataset's name and the block's first row, so the ranks can add theirs up in any order.
"""

import hashlib
from collections.abc import Mapping

import h5py
import numpy as np

from dualporosity.formats.hdf5.slabs import BLOCK, is_by_cell

#: The size of a checksum in bytes.
SIZE = 32
#: The number of rows that are held at once while a file of version 1 is checked.
_STREAMED_ROWS = 16 * BLOCK


def block_hashes(name: str, start: int, rows: np.ndarray) -> int:
    """Sum the hashes of the blocks in some rows of a dataset, the first of which is row `start`."""
    step = BLOCK if is_by_cell(name) else max(len(rows), 1)
    total = 0
    for first in range(0, len(rows), step):
        digest = hashlib.sha256(f"{name} {start + first} ".encode())
        digest.update(rows[first : first + step].data)
        total += int.from_bytes(digest.digest())
    return total


def as_bytes(total: int) -> bytes:
    """Return the checksum, given the sum of the hashes of all blocks."""
    return (total % 2**256).to_bytes(SIZE)


def from_version_1(stored: bytes, datasets: Mapping[str, h5py.Dataset]) -> bytes:
    """Check a file of version 1, and return the checksum that version 2 would give its data.

    Version 1 stores one SHA-256 digest of all datasets, which a single rank has to stream. If that
    digest is wrong, the result is empty, and so equals no checksum.
    """
    digest = hashlib.sha256()
    total = 0
    for name, dataset in sorted(datasets.items()):
        digest.update(name.encode())
        step = _STREAMED_ROWS if is_by_cell(name) else max(len(dataset), 1)
        for start in range(0, len(dataset), step):
            rows = dataset[start : start + step]
            digest.update(rows.data)
            total += block_hashes(name, start, rows)
    return as_bytes(total) if digest.hexdigest().encode() == stored else b""
