"""The matrix of the facet system, assembled straight into the form that its solver wants.

It is stored in tiles: dense squares, as wide as a facet has nodes. Of a symmetric matrix only the
upper triangle is kept. The solvers are bound by memory traffic, which this halves.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from dualporosity.solvers.native.tiles import speed_up, tiled_matrix
from dualporosity.solvers.system import BLOCKS, Gather, HybridSystem
from firedrake.petsc import PETSc
from scipy.sparse import csr_array

#: The rows and columns of batches of local matrices.
Pattern = list[tuple[np.ndarray, np.ndarray]]


class Reach:
    """The runs of `width` unknowns that a rank's local matrices touch, in ascending order."""

    def __init__(self, pattern: Pattern, width: int) -> None:
        self.width = width
        tiles = np.sort(np.concatenate([_tiles(rows, width)[1] for rows, _ in pattern]))
        self.tiles = tiles[np.diff(tiles, prepend=-1) > 0]
        # Most are the rank's own, which make one unbroken stretch, and need no search.
        ends = np.flatnonzero(np.diff(self.tiles, prepend=-2, append=-2) != 1).tolist()
        self._start, self._stop = max(
            pairwise(ends), key=lambda run: run[1] - run[0], default=(0, 0)
        )

    def find(self, index: np.ndarray) -> np.ndarray:
        """Return the place of each unknown's run, or -1 for the index -1."""
        return self._places(index // self.width)

    def _places(self, tiles: np.ndarray) -> np.ndarray:
        places = tiles - (self.tiles[self._start] - self._start if self._stop else 0)
        far = (places < self._start) | (places >= self._stop) | (tiles < 0)
        places[far] = np.where(tiles[far] < 0, -1, np.searchsorted(self.tiles, tiles[far]))
        return places

    def links(self, pattern: Pattern) -> tuple[np.ndarray, np.ndarray]:
        """Return the places of the row and the column of each tile that the pattern fills."""

        def incidence(index: np.ndarray) -> csr_array:
            cells, tiles = _tiles(index, self.width)
            places = self._places(tiles)
            where = cells.astype(PETSc.IntType), places.astype(PETSc.IntType)
            return csr_array((np.ones(len(cells), bool), where), (len(index), len(self.tiles)))

        graph = csr_array((len(self.tiles),) * 2, dtype=bool)
        for rows, columns in pattern:
            left = incidence(rows)
            graph += (left if columns is rows else incidence(columns)).T @ left
        transposed = graph.tocoo()
        return transposed.col, transposed.row


@dataclass
class Target:
    """A matrix, and its number for the row and the column of each run in reach, or -1."""

    matrix: PETSc.Mat
    rows: np.ndarray
    columns: np.ndarray


class FacetMatrix:
    """One matrix or, if `split`, a matrix for each pair of blocks.

    PCFIELDSPLIT uses nested blocks as they are, where it would copy them out of one matrix.

    Attributes:
        rows: The owned rows of each block that is not empty on all ranks.
    """

    def __init__(self, system: HybridSystem, pattern: Pattern, split: bool) -> None:
        comm, width = system.comm, system.width
        self.comm, self.reach = comm, Reach(pattern, width)
        rock, count = system.reservoir_size, len(system.kinds)
        sizes = np.array(comm.allgather((rock, count - rock)))
        first = int(sizes[: comm.rank].sum())
        spans = zip(BLOCKS, (slice(0, rock), slice(rock, count)), sizes.sum(axis=0), strict=True)
        self.rows = {name: rows for name, rows, present in spans if present}
        self.index_sets = {
            name: PETSc.IS().createStride(rows.stop - rows.start, first + rows.start, 1, comm)
            for name, rows in self.rows.items()
        }
        nested = split and len(self.rows) > 1
        self._sizes = (sizes if nested else sizes.sum(axis=1, keepdims=True)) // width
        self._targets: list[Target] = []
        self._blocks = self._allocate(system, pattern)
        self.matrix = self.nest(self._blocks) if nested else self._blocks[0][0]

    def block(self, name: str) -> PETSc.Mat:
        """Return a diagonal block of a `split` matrix."""
        number = list(self.rows).index(name)
        return self._blocks[number][number]

    def nest(self, blocks: list[list[PETSc.Mat]]) -> PETSc.Mat:
        """Join a matrix for each pair of blocks, without copying them."""
        sets = list(self.index_sets.values())
        nest = PETSc.Mat().createNest(blocks, sets, sets, self.comm)
        nest.setVecType(PETSc.Vec.Type.STANDARD)
        return nest

    def _allocate(self, system: HybridSystem, pattern: Pattern) -> list[list[PETSc.Mat]]:
        sizes, width, tiles = self._sizes, self.reach.width, self.reach.tiles
        own, ends = sizes[self.comm.rank], np.cumsum(sizes)
        slot = np.searchsorted(ends, tiles, side="right")
        rank, block = np.divmod(slot, len(own))
        number = tiles + (np.cumsum(sizes, axis=0).ravel() - ends)[slot]
        work = PETSc.Vec().createMPI((int(own.sum()), None), comm=self.comm)
        gather = Gather(tiles, work)
        row, column = self.reach.links(pattern)
        remote = rank[row] != rank[column]

        def create(i: int, j: int, kept: np.ndarray, symmetric: bool) -> PETSc.Mat:
            counts = []
            for far, limit in ((False, own[j]), (True, sizes[:, j].sum() - own[j])):
                work.zeroEntries()
                gather.add(np.bincount(row[kept & (remote == far)], minlength=len(tiles)), work)
                found = work.array_r[own[:i].sum() :][: own[i]]
                counts.append(np.minimum(found, limit).astype(PETSc.IntType))
            return tiled_matrix(self.comm, width, (own[i], own[j]), counts, symmetric)

        def numbers(mask: np.ndarray) -> np.ndarray:
            return np.append(np.where(mask, number, -1), -1).astype(PETSc.IntType)

        blocks: list[list[PETSc.Mat]] = [[] for _ in own]
        for i, j in np.ndindex(len(own), len(own)):
            rows, columns, symmetric = block == i, block == j, i == j and system.symmetric
            kept = rows[row] & columns[column] & ((column >= row) | (not symmetric))
            blocks[i].append(create(i, j, kept, symmetric))
            self._targets.append(Target(blocks[i][j], numbers(rows), numbers(columns)))
        return blocks

    def add(self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
        """Add a batch of local matrices. Negative rows and columns are left out."""
        width = self.reach.width
        tiled = _tiled(rows, width) & _tiled(columns, width)
        for chosen, step in ((tiled, width), (~tiled, 1)):
            cells = np.flatnonzero(chosen)
            left, right = rows[cells, ::step], columns[cells, ::step]
            row_places, column_places = self.reach.find(left), self.reach.find(right)
            for target in self._targets if len(cells) else ():
                i, j = target.rows[row_places], target.columns[column_places]
                used = (i >= 0).any(axis=1) & (j >= 0).any(axis=1)
                if not (count := np.count_nonzero(used)):
                    continue
                insert = target.matrix.setValuesBlockedRCV
                if step == 1:
                    insert = target.matrix.setValuesRCV
                    i, j = width * i + left % width, width * j + right % width
                entries = values if count == len(values) else values[cells[used]]
                insert(i[used], j[used], entries.reshape(count, -1), PETSc.InsertMode.ADD)

    def clear(self) -> None:
        """Zero the entries, and keep the pattern."""
        if self.matrix.isAssembled():
            self.matrix.zeroEntries()

    def assemble(self) -> None:
        """Finish adding."""
        self.matrix.assemble()
        for number, row in enumerate(self._blocks):
            speed_up(row[number])

    def scale(self, factors: np.ndarray) -> None:
        """Multiply each row and each column by its factor."""
        # Given two vectors for a symmetric block, as by its nest, PETSc would store both triangles.
        vectors = [row[0].createVecLeft() for row in self._blocks]
        parts = np.split(factors, [vectors[0].getLocalSize()])
        for vector, part in zip(vectors, parts, strict=False):
            vector.array_w[:] = part
        for i, j in np.ndindex(len(vectors), len(vectors)):
            self._blocks[i][j].diagonalScale(vectors[i], vectors[j])
        self.matrix.stateIncrease()


def _tiles(index: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """List the runs that each row of an index touches, perhaps more than once, with that row."""
    tiles = index // width
    fresh = tiles >= 0
    fresh[:, 1:] &= tiles[:, 1:] != tiles[:, :-1]
    return np.repeat(np.arange(len(index)), fresh.sum(axis=1)), tiles[fresh]


def _tiled(index: np.ndarray, width: int) -> np.ndarray:
    """Tell which rows of an index are made of whole runs, or whole gaps."""
    if index.shape[1] % width:
        return np.zeros(len(index), bool)
    runs = index.reshape(len(index), index.shape[1] // width, width)
    first = runs[..., :1]
    expected = np.where(first < 0, -1, first - first % width + np.arange(width, dtype=index.dtype))
    return (runs == expected).all(axis=(1, 2))
