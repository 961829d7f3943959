"""Solve a tracer's linear system by static condensation.

The inner unknowns are eliminated group by group: first those of the matrix and the pools, and then
those of the cells and the pipes' segments. Each group's own block is block diagonal by then. PETSc
factors what remains, and its options have the prefix `tracer_`.
"""

from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc
from scipy.sparse import bsr_array, csr_array

from dualporosity.errors import SolverError
from dualporosity.transport.unknowns import Unknowns


class _Eliminated(NamedTuple):
    """For the matrix [[A, B], [C, D]] whose first block is eliminated: A⁻¹, A⁻¹B and C."""

    inverse: csr_array
    response: csr_array
    below: csr_array


class Factors:
    """The factors of a matrix, of which each rank gives its part. All calls are collective."""

    def __init__(self, unknowns: Unknowns, matrix: csr_array) -> None:
        self._unknowns = unknowns
        groups = [group for group in unknowns.inner_groups if group.size]
        self._order = np.concatenate([*(group.ravel() for group in groups), unknowns.shared])
        if (np.diff(self._order) < 0).any():
            matrix = matrix[self._order][:, self._order]
        self._eliminated = []
        for group in groups:
            size, (count, nodes) = group.size, group.shape
            upper, lower = matrix[:size], matrix[size:]
            blocks = np.linalg.inv(upper[:, :size].tobsr((nodes, nodes)).data)
            # With wider indices, SciPy would widen those of every product too.
            places = np.arange(count + 1, dtype=np.int32)
            inverse = bsr_array((blocks, places[:-1], places)).tocsr()
            step = _Eliminated(inverse, inverse @ upper[:, size:], lower[:, :size])
            self._eliminated.append(step)
            matrix = lower[:, size:] - step.below @ step.response
        self._ksp = _solver(unknowns, matrix)
        self._solution = self._ksp.getOperators()[0].createVecRight()

    def solve(self, right_side: np.ndarray) -> np.ndarray:
        """Return the solution, given this rank's part of the right-hand side."""
        rest, partial = right_side[self._order], []
        for step in self._eliminated:
            size = step.inverse.shape[0]
            partial.append(step.inverse @ rest[:size])
            rest = rest[size:] - step.below @ partial[-1]
        self._ksp.solve(self._unknowns.summed(rest), self._solution)
        if (reason := self._ksp.getConvergedReason()) < 0:
            raise SolverError(f"a tracer's linear solve failed, with PETSc's reason {reason}")
        known = self._unknowns.copies(self._solution)
        for step, values in zip(self._eliminated[::-1], partial[::-1], strict=True):
            known = np.concatenate([values - step.response @ known, known])
        solution = np.empty(len(known))
        solution[self._order] = known
        return solution

    def free(self) -> None:
        """Give PETSc's memory back at once, which Python's collector would not do in parallel."""
        self._ksp.getOperators()[0].destroy()
        self._ksp.destroy()
        self._solution.destroy()


def _solver(unknowns: Unknowns, condensed: csr_array) -> PETSc.KSP:
    """Sum the ranks' parts of the condensed matrix, and return its solver."""
    comm, numbers = unknowns.comm, unknowns.global_numbers
    entries = condensed.tocoo()
    matrix = PETSc.Mat().create(comm)
    matrix.setSizes((unknowns.global_count, unknowns.global_count))
    matrix.setType(PETSc.Mat.Type.AIJ)
    matrix.setPreallocationCOO(numbers[entries.row], numbers[entries.col])
    matrix.setValuesCOO(entries.data)
    ksp = PETSc.KSP().create(comm)
    ksp.setOptionsPrefix("tracer_")
    ksp.setOperators(matrix)
    ksp.setType(PETSc.KSP.Type.PREONLY)
    ksp.pc.setType(PETSc.PC.Type.LU)
    ksp.pc.setFactorSolverType("mumps")
    ksp.setFromOptions()
    return ksp
