"""Deflation of the pressure modes that an inexact coarse solve misses.

A *floating component* is a piece of rock or conduit that no boundary anchors, such as rock behind a
tight fault. Its pressure can rise as a whole at almost no cost. The residual hardly shows that, so
a Krylov method finds its datum late, or never. After each inexact solve, x += Z (ZᵀAZ)⁻¹ Zᵀ (b - A
x), where Z has a column for the constant pressure of each component.
"""

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI


class Deflation:
    """The post-solve callback of a KSP, which corrects the datum of each floating component.

    For each owned row, `components` has its component's number below `count`, or -1, and
    `unit_pressure` has the value that stands for a pressure of one in the scaled system.
    """

    def __init__(
        self, matrix: PETSc.Mat, components: np.ndarray, unit_pressure: np.ndarray, count: int
    ) -> None:
        comm = matrix.comm
        used = components >= 0
        starts = np.append(0, np.cumsum(used)).astype(PETSc.IntType)
        self._matrix = matrix
        self._residual = matrix.createVecLeft()
        owned_columns = count if comm.rank == 0 else 0
        self._modes = PETSc.Mat().createAIJ(
            ((len(components), None), (owned_columns, count)),
            csr=(starts, components[used].astype(PETSc.IntType), unit_pressure[used]),
            comm=comm,
        )
        self._ksp = PETSc.KSP().create(comm)
        self._ksp.setOperators(matrix.ptap(self._modes))
        self._ksp.setType(PETSc.KSP.Type.PREONLY)
        self._ksp.pc.setType(PETSc.PC.Type.LU)
        self._ksp.pc.setFactorSolverType(PETSc.Mat.SolverType.MUMPS)
        self._rates, self._rises = self._ksp.getOperators()[0].createVecs()

    @classmethod
    def attach(cls, ksp: PETSc.KSP, components: np.ndarray, unit_pressure: np.ndarray) -> None:
        """Add deflation to a KSP that iterates, if any component floats. It is collective."""
        comm = ksp.comm.tompi4py()
        present = np.unique(
            comm.allreduce(np.unique(components[components >= 0]).tolist(), op=MPI.SUM)
        )
        deflation = None
        if len(present) and ksp.getType() != PETSc.KSP.Type.PREONLY:
            numbers = np.where(components >= 0, np.searchsorted(present, components), -1)
            deflation = cls(ksp.getOperators()[0], numbers, unit_pressure, len(present))
        ksp.setPostSolve(deflation)

    def __call__(self, _: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Shift the pressure of each component in `x`, so that its net inflow balances."""
        self._matrix.mult(x, self._residual)
        self._residual.aypx(-1.0, b)
        self._modes.multTranspose(self._residual, self._rates)
        self._ksp.solve(self._rates, self._rises)
        self._modes.multAdd(self._rises, x, x)
