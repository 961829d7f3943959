"""Tell MUMPS which unknowns share a facet, so that it orders a far smaller graph.

PETSc 3.26 offers this as `-mat_mumps_icntl_15 1`, but gets the block pointers wrong on more than
one rank, and petsc4py does not wrap the function that sets them.
"""

import ctypes

import numpy as np
from firedrake.petsc import PETSc


def analyse_by_blocks(pc: PETSc.PC, runs: np.ndarray) -> None:
    """If a preconditioner is MUMPS and has not been set up, give it the owned blocks' lengths."""
    if pc.getType() not in ("cholesky", "lu") or pc.getFactorSolverType() != "mumps":
        return
    pc.setFactorSetUpSolverType()
    set_blocks = getattr(ctypes.CDLL(PETSc.__file__), "MatMumpsSetBlk", None)
    lengths = pc.comm.tompi4py().gather(runs)
    if set_blocks is not None and lengths is not None:
        starts = np.cumsum(np.concatenate([[1], *lengths]), dtype=PETSc.IntType)
        count = np.ctypeslib.as_ctypes_type(PETSc.IntType)(len(starts) - 1)
        factor = ctypes.c_void_p(pc.getFactorMatrix().handle)
        if status := set_blocks(factor, count, None, ctypes.c_void_p(starts.ctypes.data)):
            raise PETSc.Error(status)
