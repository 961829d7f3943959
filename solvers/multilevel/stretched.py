"""A smoother for stretched cells: an exact solve for the strongly coupled unknowns, then a sweep.

This generalises line and plane smoothing to unstructured meshes. Flat cells tie their facets into
columns, and long cells into sheets. A pointwise sweep cannot move such a group against its
neighbours, and the coarse space of linear functions cannot either. The groups meet only through
weak facets, so one sparse factorisation solves them all cheaply, wherever the ranks' borders cut
them.

An unknown's *anisotropy* is its conductance, over that of its cells' weakest direction. It is
called *stiff*, as in the options prefix `stiff_`, if its anisotropy is above a threshold.
Options with that prefix configure the exact solve, and `pc_stiff_first false` leaves it out.
"""

import numpy as np
from dualporosity.solvers.condensation.storage import takes_tiles
from dualporosity.solvers.database import inserted, options_under
from dualporosity.solvers.native.base import Unknowns
from dualporosity.solvers.native.tiles import aij_copy, is_sbaij
from dualporosity.solvers.options import missing_defaults
from dualporosity.solvers.presets import SCALED_FACTORS, without_symmetry
from dualporosity.solvers.splits import selected_rows
from firedrake.petsc import PETSc

#: The anisotropy above which an unknown is solved for exactly, if that is worth its cost.
STIFF = 25.0
#: The cost of one Krylov iteration, in a factorisation's operations for each unknown.
_ITERATION_WORK = 2e4
#: More operations than this, for each unknown, would need too much memory.
_MOST_WORK = 3e6


class StretchedSmoother:
    """A PETSc Python PC that solves exactly for the stiff unknowns, and then applies a smoother.

    Making one is collective. If any unknown is stiff, it replaces the KSP's preconditioner, and
    keeps that as its smoother.

    Parameters
    ----------
    ksp
        The smoother of one block.
    matrix, anisotropy, multipliers
        That block's matrix, the anisotropy of its owned unknowns, and the mask for `Dissection`.
    total_size
        The number of unknowns in all blocks, which sets the cost of an iteration.
    optional
        Whether the smoother converges, if slowly, without the exact solve. If it does not, any
        factorisation that fits in memory is worth its time.
    """

    def __init__(
        self,
        ksp: PETSc.KSP,
        matrix: PETSc.Mat,
        anisotropy: np.ndarray,
        multipliers: np.ndarray,
        total_size: int,
        optional: bool,
    ) -> None:
        self._smoother = ksp.pc
        self._matrix = matrix
        self._multipliers = multipliers
        self._prefix = ksp.pc.getOptionsPrefix() + "stiff_"
        defaults = SCALED_FACTORS if is_sbaij(matrix) else without_symmetry(SCALED_FACTORS)
        self._options = missing_defaults(defaults, options_under(self._prefix))
        self._chosen = self._affordable_unknowns(anisotropy, total_size, optional)
        self._exact: PETSc.KSP | None = None
        if matrix.comm.tompi4py().allreduce(int(self._chosen.any())):
            # With the smoother's prefix, the options would turn this PC back into the smoother.
            pc = PETSc.PC().createPython(self, ksp.comm)
            pc.setOptionsPrefix(self._prefix + "first_")
            pc.setOperators(*ksp.getOperators())
            ksp.setPC(pc)

    def _affordable_unknowns(self, anisotropy: np.ndarray, size: int, optional: bool) -> np.ndarray:
        """Return a mask of the unknowns to solve for, raising the threshold until that pays.

        On a mesh that is not aligned with the anisotropy, the groups can join into one that is
        costly to factorise. Leaving out an anisotropy s costs about √s iterations, which the
        factorisation must save.
        """
        comm = self._matrix.comm.tompi4py()
        threshold = STIFF
        work = 0.0
        counted = np.inf  # the number of unknowns that `work` was estimated for
        while count := comm.allreduce(int(np.count_nonzero(anisotropy > threshold))):
            saved = _ITERATION_WORK * threshold**0.5 if optional else np.inf
            allowed = size * min(saved, _MOST_WORK)
            if count**3 / 3 < allowed:  # even a dense factorisation would do
                break
            if count < 0.9 * counted:
                work = self._factorisation_work(anisotropy > threshold)
                counted = count
            if work < allowed:
                break
            threshold *= 2
        return anisotropy > threshold

    def _factorisation_work(self, chosen: np.ndarray) -> float:
        """Return MUMPS's estimate of the operations to factorise the chosen unknowns' matrix.

        PETSc cannot run the analysis alone. Limited to 1 MB by ICNTL(23), MUMPS stops soon after
        it.
        """
        with PETSc.Log.Event("StiffProbe"), inserted(self._prefix, self._options):
            trial = self._solver(self._part(chosen))
            trial.setType(PETSc.KSP.Type.PREONLY)
            trial.pc.setType("cholesky" if is_sbaij(self._matrix) else "lu")
            trial.pc.setFactorSolverType(PETSc.Mat.SolverType.MUMPS)
            trial.pc.setFactorSetUpSolverType()
            factors = trial.pc.getFactorMatrix()
            factors.setMumpsIcntl(23, 1)
            trial.setUp()
            work = factors.getMumpsRinfog(1)
            for item in (factors, trial.getOperators()[0], trial):
                item.destroy()
        return work

    def _part(self, chosen: np.ndarray) -> PETSc.Mat:
        """Return the submatrix of the chosen unknowns."""
        rows = selected_rows(self._matrix.comm, chosen)
        rows.setBlockSize(self._matrix.getBlockSize())
        return self._matrix.createSubMatrix(rows, rows)

    def _solver(self, part: PETSc.Mat) -> PETSc.KSP:
        """Return a KSP for a submatrix, which has no type yet."""
        ksp = PETSc.KSP().create(part.comm)
        ksp.setOptionsPrefix(self._prefix)
        ksp.setOperators(part)
        return ksp

    def setUp(self, pc: PETSc.PC) -> None:
        """Factorise the matrix's present values."""
        self._smoother.setOperators(*pc.getOperators())
        if self._exact is not None:
            self._exact.destroy()
        with PETSc.Log.Event("StiffSetUp"), inserted(self._prefix, self._options):
            part = self._part(self._chosen)
            self._exact = self._solver(part)
            if not takes_tiles(PETSc.Options(self._prefix), part):
                self._exact.setOperators(aij_copy(part))
            self._exact.setFromOptions()
            Unknowns(self._multipliers[self._chosen], single_precision=True).give_to(self._exact.pc)
            self._exact.setUp()
        self._residual, self._first = self._matrix.createVecs()
        self._b, self._x = part.createVecs()

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Solve exactly for the stiff unknowns, and smooth the remaining residual."""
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
        """Show the exact solver and the smoother, for -ksp_view."""
        for part in filter(None, (self._exact, self._smoother)):
            part.view(viewer)
