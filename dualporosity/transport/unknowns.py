"""Number a tracer's unknowns.

An *inner* unknown belongs to one simplex, and is eliminated on its rank. A *shared* one, such as a
trace or a node of the pipes, has a copy on each rank that needs it. The copies of a concentration
agree. Matrices and right-hand sides are partial instead: the ranks' rows sum to the true ones.
"""

from functools import cached_property

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from dualporosity.base.parallel import offset
from dualporosity.mesh.cells import Cells


class Unknowns:
    """This rank's unknowns. All methods but `inner` are collective.

    Attributes:
        count: Their number.
        inner_groups: The inner unknowns by (simplex, node), in the order of their elimination.
        shared: The shared unknowns.
        global_numbers, global_count: Their rows in the condensed system, and its size.
    """

    def __init__(self, comm: MPI.Comm) -> None:
        self.comm = comm
        self.count = 0
        self.inner_groups: list[np.ndarray] = []
        self.shared = np.empty(0, int)
        self.global_numbers = np.empty(0, PETSc.IntType)
        self.global_count = 0

    def _new(self, count: int, nodes: int) -> np.ndarray:
        unknowns = self.count + np.arange(count * nodes).reshape(count, nodes)
        self.count += unknowns.size
        return unknowns

    def inner(self, count: int, nodes: int) -> np.ndarray:
        """Add inner unknowns. Without the earlier groups, their simplices must not touch."""
        self.inner_groups.append(self._new(count, nodes))
        return self.inner_groups[-1]

    def on_entities(self, numbers: np.ndarray, nodes: int) -> np.ndarray:
        """Add shared unknowns on entities that all ranks number alike, from 0 and with no gap.

        The result has the shape of `numbers`, and a last axis for the nodes.
        """
        entities, places = np.unique(numbers, return_inverse=True)
        unknowns = self._new(len(entities), nodes)
        rows = self.global_count + nodes * entities[:, None] + np.arange(nodes)
        self.shared = np.append(self.shared, unknowns)
        self.global_numbers = np.append(self.global_numbers, rows).astype(PETSc.IntType)
        self.global_count += nodes * self.comm.allreduce(int(numbers.max(initial=-1)) + 1, MPI.MAX)
        return unknowns[places.reshape(numbers.shape)]

    def on_facets(
        self, geometry: Cells, cells: np.ndarray, nodes: int, cut: np.ndarray | bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Add traces on the facets of some cells. Each side of a `cut` facet gets its own.

        Return them by (listed cell, facet, node), and a mask that marks one side of each.
        """
        index = np.broadcast_to(geometry.index[cells, None], geometry.facets[cells].shape)
        owns = (index == geometry.combine(geometry.facets[cells], index, largest=True)) | cut
        numbers = np.full(owns.shape, -1)
        numbers[owns] = offset(self.comm, owns.sum()) + np.arange(owns.sum())
        of_owners = geometry.combine(geometry.facets[cells], numbers, largest=True)
        return self.on_entities(np.where(owns, numbers, of_owners), nodes), owns

    @cached_property
    def _vectors(self) -> tuple[PETSc.Vec, PETSc.Vec, PETSc.Scatter]:
        whole = PETSc.Vec().createMPI(self.global_count, comm=self.comm)
        copies = PETSc.Vec().createSeq(len(self.shared), comm=MPI.COMM_SELF)
        rows = PETSc.IS().createGeneral(self.global_numbers, comm=MPI.COMM_SELF)
        return whole, copies, PETSc.Scatter().create(whole, rows, copies, None)

    def summed(self, parts: np.ndarray) -> PETSc.Vec:
        """Sum the ranks' parts of the shared rows. The next call overwrites the result."""
        whole, copies, scatter = self._vectors
        copies.array[:] = parts
        whole.set(0)
        scatter.scatter(copies, whole, PETSc.InsertMode.ADD_VALUES, PETSc.ScatterMode.REVERSE)
        return whole

    def copies(self, whole: PETSc.Vec) -> np.ndarray:
        """Return this rank's copies of a vector of the condensed system."""
        _, copies, scatter = self._vectors
        scatter.scatter(whole, copies)
        return copies.array_r.copy()

    def completed(self, parts: np.ndarray) -> np.ndarray:
        """Return values of all unknowns, in which each shared one is the sum over the ranks."""
        values = parts.copy()
        values[self.shared] = self.copies(self.summed(parts[self.shared]))
        return values

    def averaged(self, offers: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        """Give each unknown the mean of the values that any rank offers for it, or else zero."""
        sums, counts = np.zeros((2, self.count))
        for unknowns, values in offers:
            np.add.at(sums, unknowns, values)
            np.add.at(counts, unknowns, 1)
        return self.completed(sums) / np.maximum(self.completed(counts), 1)
