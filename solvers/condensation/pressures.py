"""The hybridized system with only its velocities eliminated, as sparse matrices on each rank.

Its unknowns are the cell pressures and the facet unknowns. Unlike the facet system, it is affine in
the shift and in most coefficients, which is what a projection onto a few vectors needs.

A *local vector* holds a rank's cell pressures, its owned facet unknowns, and then the other facet
unknowns that its cells touch. A rank's matrices hold only its own cells' part. So yᵀ A x is the sum
over the ranks of the products of their local vectors.
"""

from collections.abc import Iterator

import numpy as np
from dualporosity.solvers.system import Gather, HybridSystem, Part
from firedrake.petsc import PETSc
from scipy.sparse import bsr_array, coo_array, csr_array

from dualporosity.backend.kernels import batches, on_rows


class PressureSystem:
    """The numbering of a system's local vectors. Making one is collective, and so are its methods.

    Attributes:
        size: The length of a local vector.
        owned: The length of its start, which no other rank has.
    """

    def __init__(self, system: HybridSystem) -> None:
        self.system = system
        self._facets = PETSc.Vec().createMPI((len(system.kinds), None), comm=system.comm)
        self._first, end = self._facets.getOwnershipRange()
        indices = [index for part in system.parts for index in (part.index, *part.addends)]
        indices += [term.index for term in system.facet_terms]
        if system.line_sources is not None:
            indices.append(system.line_sources.facet_index)
        touched = np.unique(np.concatenate([index.ravel() for index in indices]))
        self._ghosts = touched[(touched >= 0) & ((touched < self._first) | (touched >= end))]
        self._gather = Gather(self._ghosts.astype(PETSc.IntType), self._facets)

        cells, facets = system.split(np.arange(system.local_size))
        #: The places in the system's own vectors of the owned unknowns, and of the offsets.
        self._places = np.concatenate([*(each.pressures.ravel() for each in cells), facets])
        self._offset_places = np.concatenate([each.offsets for each in cells])
        self.owned = len(self._places)
        self.size = self.owned + len(self._ghosts)
        self._cell_count = self.owned - len(facets)
        starts = np.cumsum([0, *(each.pressures.size for each in cells)])
        #: The local numbers of each part's pressures, by (cell, slot).
        self._pressures = [
            start + np.arange(each.pressures.size).reshape(each.pressures.shape)
            for start, each in zip(starts, cells, strict=False)
        ]
        firsts = self.size + np.cumsum([0, *(len(each.offsets) for each in cells)])
        self._scatters = [
            self._scatter(*each)
            for each in zip(system.parts, self._pressures, firsts, strict=False)
        ]

    def _local(self, index: np.ndarray) -> np.ndarray:
        """Return the local numbers of some facet unknowns. The index -1 stays."""
        own = index - self._first
        is_owned = (own >= 0) & (own < len(self.system.kinds))
        ghosts = self.owned + np.searchsorted(self._ghosts, index)
        return np.where(index < 0, -1, np.where(is_owned, self._cell_count + own, ghosts))

    def _picker(self, *summands: np.ndarray) -> csr_array:
        """Return the matrix that sums numbered entries of a local vector and the offsets."""
        columns = np.array([each.ravel() for each in summands])
        rows = np.nonzero(columns >= 0)[1]
        shape = columns.shape[1], self.size + len(self._offset_places)
        return coo_array((np.ones(len(rows)), (rows, columns[columns >= 0])), shape).tocsr()

    def _scatter(self, part: Part, pressures: np.ndarray, first_offset: int) -> csr_array:
        """Return the map from a local vector and the offsets to cells' pressures and traces."""
        offsets = np.full(part.index.shape, -1)
        offsets[part.shifted] = first_offset + np.arange(np.count_nonzero(part.shifted))
        none = np.full(pressures.shape, -1)
        others = [np.hstack([none, each]) for each in (*map(self._local, part.addends), offsets)]
        return self._picker(np.hstack([pressures, self._local(part.index)]), *others)

    def flow_matrix(self) -> csr_array:
        """Return what Slate leaves of the cells' present local problems. `_assembled` has more."""
        blocks = map(_condensed, self.system.parts)
        return self._assembled(zip(self._scatters, blocks, strict=True))

    def other_matrix(self) -> csr_array:
        """Return the rest of the matrix: the pressures' couplings, and the facet terms."""
        parts = zip(self._pressures, self.system.parts, strict=True)
        blocks = [(places, part.coupling) for places, part in parts if part.coupling is not None]
        blocks += [(self._local(term.index), term.values) for term in self.system.facet_terms]
        return self._assembled((self._picker(places), values) for places, values in blocks)

    def _assembled(self, blocks: Iterator[tuple[csr_array, np.ndarray]]) -> csr_array:
        """Sum local matrices. The columns are those of a local vector, and then of the offsets."""
        whole = csr_array((self.size + len(self._offset_places),) * 2)
        for picker, values in blocks:
            if len(values):
                numbers = np.arange(len(values) + 1)
                diagonal = bsr_array((values, numbers[:-1], numbers), (picker.shape[0],) * 2)
                whole = whole + picker.T.tocsr() @ (diagonal.tocsr() @ picker)
        return whole[: self.size]

    def source_weights(self) -> csr_array:
        """Return the weights of the local unknowns in the pressure that each line source sees."""
        if (sources := self.system.line_sources) is None:
            return csr_array((0, self.size))
        weights = sources.facet_weights @ self._picker(self._local(sources.facet_index))
        for number, rows, slots, own in sources.parts:
            weights = weights + own @ self._picker(self._pressures[number][rows[:, None], slots])
        return csr_array(weights[:, : self.size])

    def local_load(self, load: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a right-hand side of the system as a local vector, and its offsets."""
        return np.append(load[self._places], np.zeros(len(self._ghosts))), load[self._offset_places]

    def whole_load(self, local: np.ndarray) -> np.ndarray:
        """Return the right-hand side of the system that is the sum of all ranks' local ones."""
        self._facets.array_w[:] = local[self._cell_count : self.owned]
        self._gather.add(local[self.owned :], self._facets)
        return self.whole(np.append(local[: self._cell_count], self._facets.array_r))

    def local(self, solution: np.ndarray) -> np.ndarray:
        """Return a solution of the system as a local vector."""
        own = solution[self._places]
        self._facets.array_w[:] = own[self._cell_count :]
        return np.append(own, self._gather.read(self._facets))

    def whole(self, local: np.ndarray) -> np.ndarray:
        """Return a local vector as one of the system's, without velocities or offsets."""
        vector = np.zeros(self.system.local_size)
        vector[self._places] = local[: self.owned]
        return vector


def _condensed(part: Part) -> np.ndarray:
    """Return each cell's matrix between its pressures and its traces, without its coupling."""
    pressures = sum(local.problem.sizes[1] for local in part.locals) + part.bare
    size = pressures + part.index.shape[1]
    matrices = np.zeros((len(part.cells), size, size))
    first_pressure, first_trace = 0, pressures
    for local in part.locals:
        _, own_pressures, own_traces = local.problem.sizes
        slots = np.append(
            first_pressure + np.arange(own_pressures), first_trace + np.arange(own_traces)
        )
        kernel = local.problem.condensed
        for batch in batches(len(part.cells), size**2):
            values = kernel(part.cells[batch], on_rows(local.data, batch))
            matrices[batch][:, slots[:, None], slots] = values
        first_pressure += own_pressures
        first_trace += own_traces
    return matrices
