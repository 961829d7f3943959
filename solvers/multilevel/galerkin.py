"""The coarse operator PᵀAP, summed cell by cell. PETSc has no such product for tiled storage."""

from itertools import pairwise

import numpy as np
from dualporosity.solvers.condensation.facet_matrix import Reach
from firedrake.petsc import PETSc
from scipy.sparse import csr_array, vstack

from dualporosity.backend.compiler import Native
from dualporosity.base.parallel import large

#: The entries that are listed before they are summed. No cell has as many.
_ROOM = 2**19


class Galerkin:
    """Takes the same local matrices as the `FacetMatrix`, given each block's part of P."""

    matrix: PETSc.Mat

    def __init__(self, interpolations: list[PETSc.Mat], reach: Reach) -> None:
        self._comm, self._blocks = interpolations[0].comm.tompi4py(), interpolations
        self._reach, self._native = reach, Native("galerkin", self._comm)

    def clear(self) -> None:
        """Start a new matrix. The rows of P that this needs are not kept after it is done."""
        comm, reach, own = self._comm, self._reach, _owned_rows(self._blocks)
        size = sum(block.getLocalSize()[1] for block in self._blocks)
        starts, self._ranges = np.cumsum([(0, 0), *comm.allgather((own.shape[0], size))], axis=0).T
        wanted = (reach.width * reach.tiles[:, None] + np.arange(reach.width)).ravel()
        requests = np.split(wanted, np.searchsorted(wanted, starts[1:-1]))
        mine, requests[comm.rank] = requests[comm.rank], wanted[:0]
        swap = large(comm).alltoall
        parts = swap([own[rows - starts[comm.rank]] for rows in swap(requests)])
        parts[comm.rank] = own[mine - starts[comm.rank]]
        rows, met = vstack(parts, format="csr"), np.zeros(own.shape[1], bool)
        met[rows.indices] = True
        #: The coarse unknowns in reach, and the rows of P in reach in terms of those.
        self._numbers, columns = np.flatnonzero(met), np.cumsum(met, dtype="i4") - 1
        self._rows: tuple[np.ndarray, ...] = (
            rows.indptr.astype("i4"),
            columns[rows.indices],
            rows.data,
        )
        self._most = np.diff(rows.indptr).max(initial=1)
        self._sums = [csr_array((len(self._numbers),) * 2)]
        self._used, self._entries = np.zeros(1, int), [np.empty(_ROOM, k) for k in "iid"]

    def add(self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
        """Add a batch of local matrices."""
        left, values = self._places(rows), np.ascontiguousarray(values)
        right = left if columns is rows else self._places(columns)
        most, done = self._most * max(values.shape[1:]), 0
        work = most, np.empty(6 * most, "i4"), np.empty(most * (2 + values.shape[2]))
        while True:
            rest = left[done:], right[done:], values[done:]
            found = _ROOM, self._used, *self._entries
            done += self._native.multiply(*rest[2].shape, *rest, *self._rows, *work, *found)
            if done == len(values):
                return
            self._flush()

    def _flush(self) -> None:
        """Sum what has been listed. Joining sums of like sizes keeps the cost nearly linear."""
        i, j, values = (each[: self._used[0]] for each in self._entries)
        sums, self._used[0] = self._sums, 0
        sums.append(csr_array((values, (i, j)), sums[0].shape))
        while len(sums) > 1 and sums[-2].nnz < 2 * sums[-1].nnz:
            sums.append(sums.pop() + sums.pop())

    def assemble(self) -> None:
        """Finish adding."""
        self._flush()
        comm, numbers, ranges = self._comm, self._numbers, self._ranges
        total = sum(self._sums[-2::-1], self._sums[-1])
        self._sums, self._entries, self._rows = [], [], ()
        parts = []
        for rank, (low, high) in enumerate(pairwise(np.ravel(numbers.searchsorted(ranges)))):
            part = total[low:high].tocoo()
            parts.append((part.data, numbers[low + part.row] - ranges[rank], numbers[part.col]))
        size, diagonal = (
            ranges[comm.rank + 1] - ranges[comm.rank],
            np.arange(*ranges[comm.rank :][:2]),
        )
        parts = [*large(comm).alltoall(parts), (np.zeros(size), np.arange(size), diagonal)]
        values, i, j = (np.concatenate(each) for each in zip(*parts, strict=True))
        own = csr_array((values, (i, j)), (size, ranges[-1]))
        csr = own.indptr.astype(PETSc.IntType), own.indices.astype(PETSc.IntType), own.data
        self.matrix = PETSc.Mat().createAIJ(((size, None),) * 2, csr=csr, comm=comm)

    def _places(self, index: np.ndarray) -> np.ndarray:
        width = self._reach.width
        return np.where(index < 0, -1, self._reach.find(index) * width + index % width).astype(int)


def _owned_rows(blocks: list[PETSc.Mat]) -> csr_array:
    """Return this rank's rows of a block diagonal matrix, numbered rank by rank like a nest."""
    ranges = np.array([block.getOwnershipRangesColumn() for block in blocks])
    parts = []
    for i, block in enumerate(blocks):
        starts, columns, values = block.getValuesCSR()
        shifts = ranges[:i, 1:].sum(axis=0) + ranges[i + 1 :, :-1].sum(axis=0)
        columns += shifts[np.searchsorted(ranges[i], columns, side="right") - 1]
        parts.append(csr_array((values, columns, starts), (len(starts) - 1, ranges[:, -1].sum())))
    return vstack(parts, format="csr")
