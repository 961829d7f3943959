"""The matrix of the facet system, assembled straight into the format that its solver wants.

It is stored in tiles: dense squares as wide as a facet has nodes, which PETSc calls the blocks of a
BAIJ matrix. A *tile row* is a run of that many consecutive unknowns. Of a symmetric matrix only the
upper triangle is kept (SBAIJ). That halves the memory traffic, which bounds the solvers' speed.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from dualporosity.solvers.native.tiles import install_fast_product, tiled_matrix
from dualporosity.solvers.system import BLOCKS, Gather, HybridSystem
from firedrake.petsc import PETSc
from scipy.sparse import csr_array

#: For each batch of local matrices, their global rows and columns. Both arrays have a row for each
#: matrix, and -1 for an entry that is left out.
Pattern = list[tuple[np.ndarray, np.ndarray]]


class TouchedRows:
    """The tile rows that a rank's local matrices touch, whether it owns them or not.

    `tiles` lists their global numbers in ascending order. A tile row's *place* is its index there.
    """

    def __init__(self, pattern: Pattern, width: int) -> None:
        self.width = width
        tiles = np.sort(np.concatenate([_tile_rows(rows, width)[1] for rows, _ in pattern]))
        self.tiles = tiles[np.diff(tiles, prepend=-1) > 0]
        # Most are the rank's own. They are the longest consecutive run, which needs no search.
        ends = np.flatnonzero(np.diff(self.tiles, prepend=-2, append=-2) != 1).tolist()
        self._start, self._stop = max(
            pairwise(ends), key=lambda run: run[1] - run[0], default=(0, 0)
        )

    def find(self, index: np.ndarray) -> np.ndarray:
        """Return the place of each unknown's tile row, or -1 for the index -1."""
        return self._places(index // self.width)

    def _places(self, tiles: np.ndarray) -> np.ndarray:
        places = tiles - (self.tiles[self._start] - self._start if self._stop else 0)
        far = (places < self._start) | (places >= self._stop) | (tiles < 0)
        places[far] = np.where(tiles[far] < 0, -1, np.searchsorted(self.tiles, tiles[far]))
        return places

    def links(self, pattern: Pattern) -> tuple[np.ndarray, np.ndarray]:
        """Return the places of the row and the column of each tile that the pattern fills."""

        def incidence(index: np.ndarray) -> csr_array:
            """Return a matrix that marks the tile rows which each local matrix touches."""
            cells, tiles = _tile_rows(index, self.width)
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
class _Target:
    """A PETSc matrix, with its row and column number for each touched tile row, or else -1.

    Both arrays end with one more -1, so that the place -1 maps to -1.
    """

    matrix: PETSc.Mat
    rows: np.ndarray
    columns: np.ndarray


class FacetMatrix:
    """The facet matrix: one PETSc matrix or, if `split`, a nest with one for each pair of blocks.

    PCFIELDSPLIT uses nested blocks as they are, where it would copy them out of one matrix. To fill
    it, call `clear`, then `add` for each batch, then `assemble`. Making one is collective, as are
    `clear`, `assemble` and `scale`.

    Attributes
    ----------
    matrix
        The whole PETSc matrix.
    rows
        For each block that has unknowns on any rank, its slice of this rank's unknowns.
    index_sets
        The global indices of those slices, for PCFIELDSPLIT.
    touched
        The tile rows that this rank adds to.
    """

    def __init__(
        self, system: HybridSystem, pattern: Pattern, split: bool, tile_product: bool
    ) -> None:
        self._tile_product = tile_product
        comm = self.comm = system.comm
        width = system.width
        self.touched = TouchedRows(pattern, width)
        rock = system.reservoir_size
        count = len(system.kinds)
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
        self._targets: list[_Target] = []
        self._blocks = self._allocate(system, pattern)
        self.matrix = self.nest(self._blocks) if nested else self._blocks[0][0]

    def block(self, name: str) -> PETSc.Mat:
        """Return a diagonal block of a `split` matrix."""
        number = list(self.rows).index(name)
        return self._blocks[number][number]

    def nest(self, blocks: list[list[PETSc.Mat]]) -> PETSc.Mat:
        """Join a matrix for each pair of blocks into a MATNEST, without copying them."""
        sets = list(self.index_sets.values())
        nest = PETSc.Mat().createNest(blocks, sets, sets, self.comm)
        nest.setVecType(PETSc.Vec.Type.STANDARD)
        return nest

    def _allocate(self, system: HybridSystem, pattern: Pattern) -> list[list[PETSc.Mat]]:
        """Create the matrix of each pair of blocks, preallocated for the pattern."""
        sizes = self._sizes  # the tile rows of each rank and matrix
        width = self.touched.width
        tiles = self.touched.tiles
        own = sizes[self.comm.rank]
        ends = np.cumsum(sizes)
        # For each touched tile row: its owner, its matrix, and its number within that matrix.
        slot = np.searchsorted(ends, tiles, side="right")
        rank, block = np.divmod(slot, len(own))
        number = tiles + (np.cumsum(sizes, axis=0).ravel() - ends)[slot]
        work = PETSc.Vec().createMPI((int(own.sum()), None), comm=self.comm)
        gather = Gather(tiles, work)
        row, column = self.touched.links(pattern)
        remote = rank[row] != rank[column]

        def create(i: int, j: int, kept: np.ndarray, symmetric: bool) -> PETSc.Mat:
            """Create the matrix of blocks i and j, with room for the tiles that `kept` selects."""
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
            rows, columns = block == i, block == j
            symmetric = i == j and system.symmetric
            kept = rows[row] & columns[column] & ((column >= row) | (not symmetric))
            blocks[i].append(create(i, j, kept, symmetric))
            self._targets.append(_Target(blocks[i][j], numbers(rows), numbers(columns)))
        return blocks

    def add(self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
        """Add a batch of local matrices, with shape (count, m, n). Indices of -1 are left out.

        Matrices that consist of whole tiles are inserted by tiles, which is faster than by entries.
        """
        width = self.touched.width
        tiled = _is_whole_tiles(rows, width) & _is_whole_tiles(columns, width)
        for chosen, step in ((tiled, width), (~tiled, 1)):
            cells = np.flatnonzero(chosen)
            if not len(cells):
                continue
            left, right = rows[cells, ::step], columns[cells, ::step]
            row_places, column_places = self.touched.find(left), self.touched.find(right)
            for target in self._targets:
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
        """Finish the assembly, after the last `add`."""
        self.matrix.assemble()
        if self._tile_product:
            for number, row in enumerate(self._blocks):
                install_fast_product(row[number])

    def scale(self, factors: np.ndarray) -> None:
        """Multiply each row and each column by the factor of its unknown."""
        # Given two vectors for a symmetric block, as by its nest, PETSc would store both triangles.
        vectors = [row[0].createVecLeft() for row in self._blocks]
        parts = np.split(factors, [vectors[0].getLocalSize()])
        for vector, part in zip(vectors, parts, strict=False):
            vector.array_w[:] = part
        for i, j in np.ndindex(len(vectors), len(vectors)):
            self._blocks[i][j].diagonalScale(vectors[i], vectors[j])
        self.matrix.stateIncrease()


def _tile_rows(index: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Return pairs of a local matrix and a tile row that its indices touch. Pairs may repeat."""
    tiles = index // width
    fresh = tiles >= 0
    fresh[:, 1:] &= tiles[:, 1:] != tiles[:, :-1]
    return np.repeat(np.arange(len(index)), fresh.sum(axis=1)), tiles[fresh]


def _is_whole_tiles(index: np.ndarray, width: int) -> np.ndarray:
    """Tell, for each local matrix, whether its indices are whole tile rows or whole runs of -1."""
    if index.shape[1] % width:
        return np.zeros(len(index), bool)
    runs = index.reshape(len(index), index.shape[1] // width, width)
    first = runs[..., :1]
    expected = np.where(first < 0, -1, first - first % width + np.arange(width, dtype=index.dtype))
    return (runs == expected).all(axis=(1, 2))
