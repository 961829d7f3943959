"""Number a tracer's unknowns.

An *inner* unknown belongs to one simplex, and is eliminated on its rank. A *shared* one, such as a
trace or a node of the pipes, has a copy on each rank that needs it. The copies of a concentration
agree. Matrices and right-hand sides are partial instead: the ranks' rows sum to the true ones.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy.sparse import csr_array

from dualporosity.base.parallel import offset
from dualporosity.mesh.cells import Cells

#: Some unknowns, and a field's value at each of them. An unknown may have several, or none.
Samples = tuple[np.ndarray, np.ndarray]


class _Distribution(NamedTuple):
    """A distributed vector, and this rank's copies of some of its `rows`. It is all collective."""

    rows: np.ndarray
    whole: PETSc.Vec
    local: PETSc.Vec
    scatter: PETSc.Scatter

    @classmethod
    def of(cls, whole: PETSc.Vec, rows: np.ndarray) -> "_Distribution":
        rows = rows.astype(PETSc.IntType)
        local = PETSc.Vec().createSeq(len(rows), comm=MPI.COMM_SELF)
        chosen = PETSc.IS().createGeneral(rows, comm=MPI.COMM_SELF)
        return cls(rows, whole, local, PETSc.Scatter().create(whole, chosen, local, None))

    def reduced(self, values: np.ndarray, mode: PETSc.InsertMode) -> PETSc.Vec:
        """Combine the values that the ranks have for each row, starting from zero."""
        self.local.array[:] = values
        self.whole.set(0)
        self.scatter.scatter(self.local, self.whole, mode, PETSc.ScatterMode.REVERSE)
        return self.whole

    def copies(self, whole: PETSc.Vec) -> np.ndarray:
        self.scatter.scatter(whole, self.local)
        return self.local.array_r.copy()

    def greatest(self, values: np.ndarray) -> np.ndarray:
        """Return the greatest of the values, none of them negative, that any rank has for a row."""
        return self.copies(self.reduced(values, PETSc.InsertMode.MAX_VALUES))


class Unknowns:
    """This rank's unknowns. All methods but `inner` are collective.

    Attributes:
        count: Their number.
        inner_groups: The inner unknowns by (simplex, node), in the order of their elimination.
        shared: The shared unknowns.
        global_count: Their number on all ranks, which is the size of the condensed system.
    """

    def __init__(self, comm: MPI.Comm) -> None:
        self.comm = comm
        self.count = 0
        self.inner_groups: list[np.ndarray] = []
        self.shared = np.empty(0, int)
        self._global_numbers = np.empty(0, int)
        self.global_count = 0

    def _new(self, count: int, nodes: int) -> np.ndarray:
        unknowns = self.count + np.arange(count * nodes).reshape(count, nodes)
        self.count += unknowns.size
        return unknowns

    def inner(self, count: int, nodes: int) -> np.ndarray:
        """Add a group of inner unknowns, and return them by (simplex, node).

        Once the earlier groups are eliminated, no two of its simplices may be coupled.
        """
        self.inner_groups.append(self._new(count, nodes))
        return self.inner_groups[-1]

    def on_entities(self, numbers: np.ndarray, nodes: int) -> np.ndarray:
        """Add shared unknowns on entities that all ranks number alike, from 0 and with no gap.

        The result has the shape of `numbers`, and a last axis for the nodes.
        """
        entities, places = np.unique(numbers, return_inverse=True)
        unknowns = self._new(len(entities), nodes)
        global_numbers = self.global_count + nodes * entities[:, None] + np.arange(nodes)
        self.shared = np.append(self.shared, unknowns)
        self._global_numbers = np.append(self._global_numbers, global_numbers)
        self.global_count += nodes * self.comm.allreduce(int(numbers.max(initial=-1)) + 1, MPI.MAX)
        return unknowns[places.reshape(numbers.shape)]

    def on_facets(
        self, geometry: Cells, cells: np.ndarray, nodes: int, cut: np.ndarray | bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Add traces on the facets of some cells. Each side of a `cut` facet gets its own.

        Return them by (listed cell, facet, node), and a mask that marks one side of each.
        """
        index = np.broadcast_to(geometry.index[cells, None], geometry.facets[cells].shape)
        # The side whose cell has the greater index numbers the trace.
        owns = (index == geometry.combine(geometry.facets[cells], index, largest=True)) | cut
        numbers = np.full(owns.shape, -1)
        numbers[owns] = offset(self.comm, owns.sum()) + np.arange(owns.sum())
        of_owners = geometry.combine(geometry.facets[cells], numbers, largest=True)
        return self.on_entities(np.where(owns, numbers, of_owners), nodes), owns

    @cached_property
    def _distribution(self) -> _Distribution:
        """Give each row of the condensed system to the last rank that has a copy of its unknown.

        The rows then follow the mesh's partition, as additive Schwarz needs. The nodes of pipes
        and wells, which all ranks have, come last, where their long rows cause the least fill.
        """
        comm = self.comm
        whole = PETSc.Vec().createMPI(self.global_count, comm=comm)
        by_number = _Distribution.of(whole, self._global_numbers)
        is_owned = by_number.greatest(np.full(len(self.shared), comm.rank)) == comm.rank
        count = int(is_owned.sum())
        rows = np.zeros(len(self.shared))
        rows[is_owned] = offset(comm, count) + np.arange(count)
        whole = PETSc.Vec().createMPI((count, self.global_count), comm=comm)
        return _Distribution.of(whole, by_number.greatest(rows))

    def summed_matrix(self, part: csr_array) -> PETSc.Mat:
        """Sum the ranks' parts of a matrix of the shared unknowns."""
        rows, sizes = self._distribution.rows, self._distribution.whole.getSizes()
        entries = part.tocoo()
        matrix = PETSc.Mat().create(self.comm)
        matrix.setSizes((sizes, sizes))
        matrix.setType(PETSc.Mat.Type.AIJ)
        matrix.setPreallocationCOO(rows[entries.row], rows[entries.col])
        matrix.setValuesCOO(entries.data)
        return matrix

    def summed(self, part: np.ndarray) -> PETSc.Vec:
        """Sum the ranks' parts of a vector of the shared unknowns. The next call overwrites it."""
        return self._distribution.reduced(part, PETSc.InsertMode.ADD_VALUES)

    def copies(self, whole: PETSc.Vec) -> np.ndarray:
        """Return this rank's copies of a vector of the condensed system."""
        return self._distribution.copies(whole)

    def completed(self, parts: np.ndarray) -> np.ndarray:
        """Return values of all unknowns, in which each shared one is the sum over the ranks."""
        values = parts.copy()
        values[self.shared] = self.copies(self.summed(parts[self.shared]))
        return values

    def averaged(self, samples: list[Samples]) -> np.ndarray:
        """Give each unknown the mean of its samples on all ranks, or zero if it has none."""
        sums, counts = np.zeros((2, self.count))
        for unknowns, values in samples:
            np.add.at(sums, unknowns, values)
            np.add.at(counts, unknowns, 1)
        return self.completed(sums) / np.maximum(self.completed(counts), 1)
