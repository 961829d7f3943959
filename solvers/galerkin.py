"""The coarse operator PᵀAP, summed cell by cell. PETSc has no such product for tiled storage."""

import numpy as np
from dualporosity.solvers.facet_matrix import Reach
from firedrake.petsc import PETSc
from scipy.sparse import csr_array


class Galerkin:
    """Takes the same local matrices as the `FacetMatrix`."""

    def __init__(self, interpolation: PETSc.Mat, reach: Reach) -> None:
        self._reach, self._size = reach, interpolation.getSizes()[1]
        wanted = reach.width * reach.tiles[:, None] + np.arange(reach.width, dtype=PETSc.IntType)
        (part,) = interpolation.createSubMatrices(
            PETSc.IS().createGeneral(wanted.ravel(), comm=PETSc.COMM_SELF),
            PETSc.IS().createStride(self._size[1], comm=PETSc.COMM_SELF),
        )
        starts, columns, weights = part.getValuesCSR()
        part.destroy()
        # The rows of P that are in reach, and then an empty one for the index -1.
        starts = np.append(starts, starts[-1])
        self._rows = csr_array((weights, columns, starts), (wanted.size + 1, self._size[1]))
        self.matrix = PETSc.Mat().createAIJ((self._size, self._size), comm=interpolation.comm)
        self.matrix.setUp()

    def add(self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
        """Add a batch of local matrices."""
        left, i = self._local(rows)
        right, j = (left, i) if columns is rows else self._local(columns)
        coarse = left.transpose(0, 2, 1) @ values @ right
        if coarse.size:
            self.matrix.setValuesRCV(i, j, coarse.reshape(len(coarse), -1), PETSc.InsertMode.ADD)

    def _local(self, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each cell's part of P as a dense matrix, and the numbers of its columns."""
        (count, size), width, total = index.shape, self._reach.width, self._size[1]
        places = np.where(index < 0, -1, self._reach.find(index) * width + index % width)
        part = self._rows[places.ravel()]
        row = np.repeat(np.arange(index.size), np.diff(part.indptr))
        keys, which = np.unique(row // size * total + part.indices, return_inverse=True)
        cell, column = np.divmod(keys, total)
        slot = np.arange(len(keys)) - np.searchsorted(cell, cell)
        numbers = np.full((count, slot.max(initial=-1) + 1), -1, PETSc.IntType)
        numbers[cell, slot] = column
        dense = np.zeros((index.size, numbers.shape[1]))
        dense[row, slot[which]] = part.data
        return dense.reshape(count, size, numbers.shape[1]), numbers
