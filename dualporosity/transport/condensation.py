"""Solve a tracer's linear system by static condensation.

The inner unknowns are eliminated group by group: first those of the matrix and the pools, and then
those of the cells and the pipes' segments. Each group's own block is block diagonal by then. PETSc
solves for the shared unknowns that remain, as `solver_options.py` chooses.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import bsr_array, csr_array, eye_array, vstack

from dualporosity.errors import SolverError
from dualporosity.transport.solver_options import SolverChoice, failure_message
from dualporosity.transport.unknowns import Unknowns


class _Elimination(NamedTuple):
    """For the matrix [[A, B], [C, D]] whose first block is eliminated: A⁻¹, A⁻¹B and C."""

    inverse: csr_array
    response: csr_array
    below: csr_array


class CondensedSolver:
    """Applies the inverse of a matrix, given each rank's part of it. All calls are collective."""

    def __init__(self, unknowns: Unknowns, matrix: csr_array, choice: SolverChoice) -> None:
        self._unknowns = unknowns
        groups = [group for group in unknowns.inner_groups if group.size]
        self._order = np.concatenate([*(group.ravel() for group in groups), unknowns.shared])
        if (np.diff(self._order) < 0).any():
            matrix = matrix[self._order][:, self._order]
        self._eliminations = []
        for group in groups:
            elimination, matrix = _eliminated(matrix, *group.shape)
            self._eliminations.append(elimination)
        self._matrix = unknowns.summed_matrix(matrix)
        # The rows' sizes span the flows of a cave and of still water. Dividing each by its diagonal
        # makes every residual a concentration, and every pivot about one.
        self._row_scales = self._matrix.getDiagonal()
        self._row_scales.reciprocal()
        self._matrix.diagonalScale(L=self._row_scales)
        self._ksp = choice.solver(self._matrix)
        self._solution = self._matrix.createVecRight()

    def solve(self, right_side: np.ndarray) -> np.ndarray:
        """Return the solution, given this rank's part of the right-hand side."""
        remaining = right_side[self._order]
        inner_parts = []
        for each in self._eliminations:
            size = each.inverse.shape[0]
            inner_parts.append(each.inverse @ remaining[:size])
            remaining = remaining[size:] - each.below @ inner_parts[-1]
        known = self._solve_condensed(remaining)
        for each, part in zip(self._eliminations[::-1], inner_parts[::-1], strict=True):
            known = np.concatenate([part - each.response @ known, known])
        solution = np.empty(len(known))
        solution[self._order] = known
        return solution

    def _solve_condensed(self, right_side: np.ndarray) -> np.ndarray:
        summed = self._unknowns.summed(right_side)
        summed.pointwiseMult(summed, self._row_scales)
        self._ksp.solve(summed, self._solution)
        if self._ksp.getConvergedReason() < 0:
            raise SolverError(failure_message(self._ksp))
        return self._unknowns.copies(self._solution)

    def free(self) -> None:
        """Give PETSc's memory back at once, which Python's collector would not do in parallel."""
        for each in self._ksp, self._matrix, self._row_scales, self._solution:
            each.destroy()


def _eliminated(matrix: csr_array, count: int, nodes: int) -> tuple[_Elimination, csr_array]:
    """Eliminate the first `count` blocks of some `nodes`. Also return the Schur complement."""
    size = count * nodes
    upper, lower = matrix[:size], matrix[size:]
    blocks = np.linalg.inv(upper[:, :size].tobsr((nodes, nodes)).data)
    # With wider indices, SciPy would widen those of every product too.
    starts = np.arange(count + 1, dtype=np.int32)
    inverse = bsr_array((blocks, starts[:-1], starts)).tocsr()
    elimination = _Elimination(inverse, inverse @ upper[:, size:], lower[:, :size])
    # One product with [-A⁻¹B; I] takes less time than D - C A⁻¹B, whose indices are not sorted.
    extension = vstack([-elimination.response, eye_array(lower.shape[0], format="csr")])
    return elimination, lower @ extension
