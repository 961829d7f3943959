"""Smoothing on stretched cells: an exact solve for their stiff unknowns, then the usual smoother.

Plates tie their facets into columns, and needles into sheets. A sweep cannot move such a group
against its neighbours, and linear functions cannot either. The groups meet only through weak
facets, so one sparse factorisation solves them all cheaply, wherever the ranks' borders cut them.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from dualporosity.solvers.multilevel.coarse_level import selected_rows
from dualporosity.solvers.native.dissection import Dissection
from dualporosity.solvers.native.substitution import replace_pc
from dualporosity.solvers.native.tiles import is_halved
from dualporosity.solvers.presets import SCALED_MUMPS
from firedrake.petsc import PETSc

#: The stiffness from which an unknown is solved for exactly, if that is worth its cost.
STIFF = 25.0
#: The operations that an iteration's time buys in a factorisation, for each unknown.
_ITERATION_WORK = 2e4
#: More operations than this, for each unknown, would need too much memory.
_MOST_WORK = 3e6


class StretchedSmoother:
    """Takes the place of a KSP's preconditioner, which it applies after the exact solve.

    `matrix`, `stiffness` and a `Dissection`'s `late` are one block's. `size` counts the unknowns of
    all blocks. Unless the smoother `copes` with stiff unknowns, if slowly, any factorisation that
    fits is worth its time.
    """

    def __init__(
        self,
        ksp: PETSc.KSP,
        matrix: PETSc.Mat,
        stiffness: np.ndarray,
        late: np.ndarray,
        size: int,
        copes: bool,
    ) -> None:
        self._smoother, self._matrix, self._late = ksp.pc, matrix, late
        self._prefix = ksp.pc.getOptionsPrefix().removesuffix("sweeps_") + "stiff_"
        self._chosen = self._affordable(stiffness, size, copes)
        self._exact: PETSc.KSP | None = None
        if matrix.comm.tompi4py().allreduce(int(self._chosen.any())):
            replace_pc(ksp, self, "stiff_first_")

    def _affordable(self, stiffness: np.ndarray, size: int, copes: bool) -> np.ndarray:
        """Choose the unknowns. With no grain to the mesh, their groups can join into one lump.

        Leaving out a stiffness s costs about √s iterations, which the factorisation must save.
        """
        comm, least = self._matrix.comm.tompi4py(), STIFF
        work, counted = 0.0, None
        while count := comm.allreduce(int(np.count_nonzero(stiffness > least))):
            saved = _ITERATION_WORK * least**0.5 if copes else np.inf
            allowed = size * min(saved, _MOST_WORK)
            if count**3 / 3 < allowed:
                break
            if counted is None or count < 0.9 * counted:
                work, counted = self._work(stiffness > least), count
            if work < allowed:
                break
            least *= 2
        return stiffness > least

    def _work(self, chosen: np.ndarray) -> float:
        """Have MUMPS count the operations. Given 1 MB, it stops soon after its analysis."""
        with PETSc.Log.Event("StiffProbe"), self._controls():
            trial = self._factorisation(self._part(chosen))
            trial.pc.setFactorSetUpSolverType()
            factors = trial.pc.getFactorMatrix()
            factors.setMumpsIcntl(23, 1)
            trial.setUp()
            work = factors.getMumpsRinfog(1)
            for item in (factors, trial.getOperators()[0], trial):
                item.destroy()
        return work

    def _part(self, chosen: np.ndarray) -> PETSc.Mat:
        rows = selected_rows(self._matrix.comm, chosen)
        rows.setBlockSize(self._matrix.getBlockSize())
        return self._matrix.createSubMatrix(rows, rows)

    def _factorisation(self, part: PETSc.Mat) -> PETSc.KSP:
        ksp = PETSc.KSP().create(part.comm)
        ksp.setOptionsPrefix(self._prefix)
        ksp.setOperators(part)
        ksp.setType(PETSc.KSP.Type.PREONLY)
        halved = is_halved(part)
        ksp.pc.setType(PETSc.PC.Type.CHOLESKY if halved else PETSc.PC.Type.LU)
        ksp.pc.setFactorSolverType(PETSc.Mat.SolverType.MUMPS)
        return ksp

    @contextmanager
    def _controls(self) -> Iterator[None]:
        """Put MUMPS's options in PETSc's database, unless the user has."""
        options = PETSc.Options(self._prefix)
        ours = [n for n in SCALED_MUMPS if n.startswith("mat_mumps") and not options.hasName(n)]
        for name in ours:
            options[name] = SCALED_MUMPS[name]
        try:
            yield
        finally:
            for name in ours:
                del options[name]

    def setUp(self, pc: PETSc.PC) -> None:
        """Factorise the matrix's present values."""
        self._smoother.setOperators(*pc.getOperators())
        if self._exact is not None:
            self._exact.destroy()
        with PETSc.Log.Event("StiffSetUp"), self._controls():
            part = self._part(self._chosen)
            self._exact = self._factorisation(part)
            Dissection.attach(self._exact, self._late[self._chosen], rough=True)
            self._exact.setUp()
        self._residual, self._first = self._matrix.createVecs()
        self._b, self._x = part.createVecs()

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Solve for the stiff unknowns, and smooth what is left."""
        assert self._exact is not None
        self._b.array_w[:] = b.array_r[self._chosen]
        with PETSc.Log.Event("StiffSolve"):
            self._exact.solve(self._b, self._x)
        self._first.array_w[self._chosen] = self._x.array_r
        self._matrix.mult(self._first, self._residual)
        self._residual.aypx(-1.0, b)
        self._smoother.apply(self._residual, x)
        x.axpy(1.0, self._first)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        """Show both parts."""
        for part in filter(None, (self._exact, self._smoother)):
            part.view(viewer)
