"""Move rows between the ranks that own their cells and the ranks that hold their slabs.

A rank's cells are scattered through a file's order. One all-to-all exchange turns them into a slab
of consecutive rows, which a single call can write or read.
"""

import math

import numpy as np
from mpi4py import MPI

#: The number of rows in a block of the checksum. It is part of the stored format.
BLOCK = 256


def is_by_cell(name: str) -> bool:
    """Tell whether a dataset has a row for each cell, and so is divided into slabs."""
    return name.startswith(("corners", "cells/", "fields/", "stepper/"))


def slab_edges(row_count: int, holders: np.ndarray, rank_count: int) -> np.ndarray:
    """Share rows evenly, in whole blocks, among the ranks that `holders` lists in rising order.

    Rank r gets the rows from `edges[r]` up to `edges[r + 1]`. There are none if it is no holder.
    """
    holders_before = np.searchsorted(holders, np.arange(rank_count + 1))
    blocks_before = holders_before * math.ceil(row_count / BLOCK) // len(holders)
    return np.minimum(BLOCK * blocks_before, row_count)


class Slabs:
    """The exchange between this rank's own rows and its slab. All its calls are collective.

    Args:
        index: The file's row for each of this rank's own rows, in rising order.
        edges: The result of `slab_edges`.

    Attributes:
        start: The first row of this rank's slab.
    """

    def __init__(self, comm: MPI.Comm, index: np.ndarray, edges: np.ndarray) -> None:
        self._comm = comm
        self.start = int(edges[comm.rank])
        self._sent = np.diff(np.searchsorted(index, edges))
        self._received = np.array(comm.alltoall(self._sent.tolist()))
        self._rows = self._exchange(index, self._sent, self._received) - self.start

    def of(self, values: np.ndarray) -> np.ndarray:
        """Return this rank's slab of an array that has a row for each entry of `index`."""
        if self._comm.size == 1:
            return values
        received = self._exchange(values, self._sent, self._received)
        slab = np.empty_like(received)
        slab[self._rows] = received
        return slab

    def undone(self, slab: np.ndarray) -> np.ndarray:
        """Return a row for each entry of `index`, given this rank's slab. It inverts `of`."""
        return self._exchange(slab.take(self._rows, axis=0), self._received, self._sent)

    def _exchange(self, rows: np.ndarray, sent: np.ndarray, received: np.ndarray) -> np.ndarray:
        """Send `sent[r]` consecutive rows to each rank r, and receive `received[r]` from it."""
        result = np.empty((received.sum(), *rows.shape[1:]), rows.dtype)
        # The counts are in rows, because a count of bytes would overflow at 2 GiB.
        row_type = MPI.BYTE.Create_contiguous(rows.itemsize * math.prod(rows.shape[1:])).Commit()
        self._comm.Alltoallv([rows, sent, row_type], [result, received, row_type])
        row_type.Free()
        return result
