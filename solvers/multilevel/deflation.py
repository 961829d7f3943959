"""Finish a loose coarse solve by an exact one for the pressures that are only weakly held.

Rock behind a tight fault can rise as a whole at almost no cost. Its residual hardly shows that, so
a Krylov method finds its level late, or never.
"""

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI


class Deflation:
    """A KSP's post-solve. `lumps` has each owned row's lump or -1; `ones` its unit pressure."""

    def __init__(self, matrix: PETSc.Mat, lumps: np.ndarray, ones: np.ndarray, count: int) -> None:
        used, comm = lumps >= 0, matrix.comm
        starts = np.append(0, np.cumsum(used)).astype(PETSc.IntType)
        self._matrix, self._residual = matrix, matrix.createVecLeft()
        self._modes = PETSc.Mat().createAIJ(
            ((len(lumps), None), (count * (comm.rank == 0), count)),
            csr=(starts, lumps[used].astype(PETSc.IntType), ones[used]),
            comm=comm,
        )
        self._ksp = PETSc.KSP().create(comm)
        self._ksp.setOperators(matrix.ptap(self._modes))
        self._ksp.setType(PETSc.KSP.Type.PREONLY)
        self._ksp.pc.setType(PETSc.PC.Type.LU)
        self._ksp.pc.setFactorSolverType(PETSc.Mat.SolverType.MUMPS)
        self._rates, self._rises = self._ksp.getOperators()[0].createVecs()

    @classmethod
    def attach(cls, ksp: PETSc.KSP, lumps: np.ndarray, ones: np.ndarray) -> None:
        """Give it to a KSP that iterates, if there are any lumps."""
        comm = ksp.comm.tompi4py()
        present = np.unique(comm.allreduce(np.unique(lumps[lumps >= 0]).tolist(), op=MPI.SUM))
        wanted = len(present) and ksp.getType() != PETSc.KSP.Type.PREONLY
        numbers = np.where(lumps >= 0, np.searchsorted(present, lumps), -1)
        ksp.setPostSolve(
            cls(ksp.getOperators()[0], numbers, ones, len(present)) if wanted else None
        )

    def __call__(self, _: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Raise each lump until its flows balance."""
        self._matrix.mult(x, self._residual)
        self._residual.aypx(-1.0, b)
        self._modes.multTranspose(self._residual, self._rates)
        self._ksp.solve(self._rates, self._rises)
        self._modes.multAdd(self._rises, x, x)
