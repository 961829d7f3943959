"""The matrix of the facet system, assembled straight into the form that its solver wants."""

from collections.abc import Iterable

import numpy as np
from dualporosity.solvers.system import BLOCKS, Gather, HybridSystem, Kind
from firedrake.petsc import PETSc

#: The rows and columns of batches of local matrices.
Pattern = Iterable[tuple[np.ndarray, np.ndarray]]


class FacetMatrix:
    """One sparse matrix or, if `nested`, a matrix for each pair of blocks.

    PCFIELDSPLIT uses nested blocks as they are, where it would copy them out of one matrix.
    """

    def __init__(self, system: HybridSystem, pattern: Pattern, nested: bool) -> None:
        comm = self.comm = system.comm
        kinds, runs = system.kinds, system.runs
        rock = int(np.count_nonzero(kinds <= Kind.MATRIX))
        sizes = np.array(comm.allgather((rock, len(kinds) - rock)))
        first = int(sizes[: comm.rank].sum())
        #: The owned rows of each block that is not empty on all ranks.
        self.rows = {
            name: slice(i * rock, rock + i * (len(kinds) - rock))
            for i, name in enumerate(BLOCKS)
            if sizes[:, i].any()
        }
        cut = np.searchsorted(np.cumsum(runs), rock, side="right")
        #: Each block's runs of owned unknowns that share a facet.
        self.runs = dict(zip(BLOCKS, np.split(runs, [cut]), strict=True))
        self.index_sets = {
            name: PETSc.IS().createStride(rows.stop - rows.start, first + rows.start, 1, comm)
            for name, rows in self.rows.items()
        }
        self.nested = nested and len(self.rows) > 1
        self._sizes = sizes if self.nested else sizes.sum(axis=1, keepdims=True)
        self._count = self._sizes.shape[1]
        self._ends = np.cumsum(self._sizes)
        self._shifts = (np.cumsum(self._sizes, axis=0).ravel() - self._ends).astype(PETSc.IntType)
        self._blocks = self._allocate(system, pattern)
        self.matrix = self._blocks[0][0]
        if self.nested:
            sets = list(self.index_sets.values())
            self.matrix = PETSc.Mat().createNest(self._blocks, sets, sets, comm)
            self.matrix.setVecType(PETSc.Vec.Type.STANDARD)

    def _locate(self, index: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the rank, block (or -1) and number within the block, of global unknowns."""
        slot = np.searchsorted(self._ends, index, side="right")
        rank, block = np.divmod(slot, self._count)
        return rank, np.where(index < 0, -1, block), index + self._shifts[slot]

    def _allocate(self, system: HybridSystem, pattern: Pattern) -> list[list[PETSc.Mat]]:
        own = self._sizes[self.comm.rank]
        like = PETSc.Vec().createMPI((int(own.sum()), None), comm=self.comm)
        counts = [[like.copy(), like.copy()] for _ in own]
        for rows, columns in pattern:
            gather = Gather(rows, like)
            row_rank = self._locate(rows)[0]
            rank, block, _ = self._locate(columns)
            # Most cells lie within one rank; the rest compare each row's owner with each column's.
            spread = np.flatnonzero(
                ((rank != self.comm.rank) & (columns >= 0)).any(axis=1)
                | ((row_rank != self.comm.rank) & (rows >= 0)).any(axis=1)
            )
            elsewhere = row_rank[spread, :, None] != rank[spread, None, :]
            for j, (near, far) in enumerate(counts):
                remote = np.zeros(rows.shape)
                remote[spread] = (elsewhere & (block[spread, None, :] == j)).sum(axis=2)
                gather.add((block == j).sum(axis=1, keepdims=True) - remote, near)
                gather.add(remote, far)
        starts = np.cumsum(own) - own
        # Both cells of an inner facet have counted its own unknowns.
        for part in system.subdomains:
            Gather(part.index, like).add(np.ones(part.index.shape), like)
        twice = (like.array_r == 2) * np.repeat(system.runs, system.runs)
        for (near, _), start, size in zip(counts, starts, own, strict=True):
            near.array[start : start + size] -= twice[start : start + size]
        blocks: list[list[PETSc.Mat]] = [[] for _ in own]
        for i, j in np.ndindex(len(own), len(own)):
            limits = own[j], self._sizes[:, j].sum() - own[j]
            nnz = [
                np.minimum(count.array_r[starts[i] :][: own[i]], limit).astype(PETSc.IntType)
                for count, limit in zip(counts[j], limits, strict=True)
            ]
            size = ((own[i], None), (own[j], None))
            blocks[i].append(PETSc.Mat().createAIJ(size, nnz=nnz if own[i] else 0, comm=self.comm))
            # A rank with no rows gets another default, and assembly would then hang.
            blocks[i][j].setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
        return blocks

    def add(self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
        """Add a batch of local matrices. Negative rows and columns are left out."""
        (_, row_block, rows), (_, column_block, columns) = self._locate(rows), self._locate(columns)
        for i, j in np.ndindex(self._count, self._count):
            in_rows, in_columns = row_block == i, column_block == j
            used = in_rows.any(axis=1) & in_columns.any(axis=1)
            if used.any():
                cells = slice(None) if used.all() else used
                self._blocks[i][j].setValuesRCV(
                    np.where(in_rows, rows, -1)[cells],
                    np.where(in_columns, columns, -1)[cells],
                    values[cells].reshape(np.count_nonzero(used), -1),
                    PETSc.InsertMode.ADD,
                )

    def clear(self) -> None:
        """Zero the entries, and keep the pattern."""
        if self.matrix.isAssembled():
            self.matrix.zeroEntries()

    def diagonal_blocks(self) -> list[PETSc.Mat]:
        """Return the square blocks, which are symmetric."""
        return [row[i] for i, row in enumerate(self._blocks)]
