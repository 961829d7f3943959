"""The coarse operator as a Galerkin product PᵀAP, summed from the local matrices of A.

PETSc has no such product for matrices of tiles. Each rank fetches the rows of P that its cells
touch, forms each cell's product in galerkin.c, sums them, and sends the rows to their owners.
"""

from itertools import pairwise

import numpy as np
from dualporosity.solvers.condensation.facet_matrix import TouchedRows
from dualporosity.solvers.native.tiles import aij_copy
from firedrake.petsc import PETSc
from scipy.sparse import csr_array, vstack

from dualporosity.backend.compiler import Native
from dualporosity.base.parallel import large

#: The number of entries that are buffered before they are summed. No one cell has as many.
_BUFFER_SIZE = 2**19


class Galerkin:
    """Assembles PᵀAP from the same local matrices as the `FacetMatrix`, with the same three calls.

    P is block diagonal, and `interpolations` has its blocks. All but `add` is collective.

    Attributes
    ----------
    matrix
        The product, in AIJ format with its whole diagonal stored, once `assemble` has been called.
    """

    matrix: PETSc.Mat

    def __init__(self, interpolations: list[PETSc.Mat], touched: TouchedRows) -> None:
        self._comm = interpolations[0].comm.tompi4py()
        self._blocks = interpolations
        self._touched = touched
        self._native = Native("galerkin", self._comm)

    def clear(self) -> None:
        """Start a new product, and fetch the touched rows of P, which are kept until `assemble`."""
        comm = self._comm
        width = self._touched.width
        own = _owned_rows(self._blocks)
        size = sum(block.getLocalSize()[1] for block in self._blocks)
        # The first fine unknown and the first coarse unknown of each rank.
        starts, self._ranges = np.cumsum([(0, 0), *comm.allgather((own.shape[0], size))], axis=0).T
        wanted = (width * self._touched.tiles[:, None] + np.arange(width)).ravel()
        requests = np.split(wanted, np.searchsorted(wanted, starts[1:-1]))
        mine = requests[comm.rank]
        requests[comm.rank] = wanted[:0]
        exchange = large(comm).alltoall
        parts = exchange([own[rows - starts[comm.rank]] for rows in exchange(requests)])
        parts[comm.rank] = own[mine - starts[comm.rank]]
        rows = vstack(parts, format="csr")
        met = np.zeros(own.shape[1], bool)
        met[rows.indices] = True
        #: The global numbers of the coarse unknowns that those rows touch.
        self._numbers = np.flatnonzero(met)
        columns = np.cumsum(met, dtype="i4") - 1
        #: Those rows in CSR format, with columns that index `_numbers`.
        self._rows: tuple[np.ndarray, ...] = (
            rows.indptr.astype("i4"),
            columns[rows.indices],
            rows.data,
        )
        self._longest_row = np.diff(rows.indptr).max(initial=1)
        self._sums = [csr_array((len(self._numbers),) * 2)]
        #: The buffer's rows, columns and values, of which the first `_used[0]` are filled.
        self._entries = [np.empty(_BUFFER_SIZE, dtype) for dtype in ("i4", "i4", float)]
        self._used = np.zeros(1, int)

    def add(self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
        """Add the products of a batch of local matrices. Indices of -1 are left out."""
        values = np.ascontiguousarray(values)
        left = self._places(rows)
        right = left if columns is rows else self._places(columns)
        most = self._longest_row * max(values.shape[1:])
        work = most, np.empty(6 * most, "i4"), np.empty(most * (2 + values.shape[2]))
        done = 0
        while True:
            rest = left[done:], right[done:], values[done:]
            found = _BUFFER_SIZE, self._used, *self._entries
            done += self._native.multiply(*rest[2].shape, *rest, *self._rows, *work, *found)
            if done == len(values):
                return
            self._flush()

    def _flush(self) -> None:
        """Sum the buffered entries. Merging sums of like sizes keeps the cost nearly linear."""
        i, j, values = (each[: self._used[0]] for each in self._entries)
        self._used[0] = 0
        sums = self._sums
        sums.append(csr_array((values, (i, j)), sums[0].shape))
        while len(sums) > 1 and sums[-2].nnz < 2 * sums[-1].nnz:
            sums.append(sums.pop() + sums.pop())

    def assemble(self) -> None:
        """Send the summed rows to their owners, and create `matrix`."""
        self._flush()
        comm = self._comm
        numbers = self._numbers
        ranges = self._ranges
        total = sum(self._sums[-2::-1], self._sums[-1])
        self._sums = []
        self._entries = []
        self._rows = ()
        parts = []
        for rank, (low, high) in enumerate(pairwise(np.ravel(numbers.searchsorted(ranges)))):
            part = total[low:high].tocoo()
            parts.append((part.data, numbers[low + part.row] - ranges[rank], numbers[part.col]))
        diagonal = np.arange(ranges[comm.rank], ranges[comm.rank + 1])
        size = len(diagonal)
        parts = [*large(comm).alltoall(parts), (np.zeros(size), np.arange(size), diagonal)]
        values, i, j = (np.concatenate(each) for each in zip(*parts, strict=True))
        own = csr_array((values, (i, j)), (size, ranges[-1]))
        csr = own.indptr.astype(PETSc.IntType), own.indices.astype(PETSc.IntType), own.data
        self.matrix = PETSc.Mat().createAIJ(((size, None),) * 2, csr=csr, comm=comm)

    def _places(self, index: np.ndarray) -> np.ndarray:
        """Convert global indices of facet unknowns to rows of the fetched part of P."""
        width = self._touched.width
        places = self._touched.find(index) * width + index % width
        return np.where(index < 0, -1, places).astype(int)


class PetscGalerkin:
    """The counterpart of `Galerkin`: PETSc's MatPtAP of an AIJ copy, once A is assembled."""

    matrix: PETSc.Mat

    def __init__(self, interpolations: list[PETSc.Mat], fine: PETSc.Mat) -> None:
        self._fine = fine
        rows = _owned_rows(interpolations)
        rows.sort_indices()
        columns = sum(block.getLocalSize()[1] for block in interpolations)
        sizes = (rows.shape[0], None), (columns, None)
        csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
        self._interpolation = PETSc.Mat().createAIJ(sizes, csr=csr, comm=fine.comm)

    def clear(self) -> None:
        """Do nothing, since the product needs no local matrices."""

    def add(self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
        """Do nothing, since the product needs no local matrices."""

    def assemble(self) -> None:
        """Create `matrix`, with its whole diagonal stored."""
        fine = aij_copy(self._fine)
        product = fine.ptap(self._interpolation)
        self.matrix = product.copy()  # which holds no work space of the product
        for temporary in (product, fine):
            temporary.destroy()
        self.matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        self.matrix.setDiagonal(self.matrix.createVecLeft(), PETSc.InsertMode.ADD)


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
