"""The stopping test of the facet solver, which tests each field's residual on its own.

The fractures, the matrix and the conduits can differ by twenty orders of magnitude, so one norm
cannot vouch for all three. Each field's true residual must fall below `ksp_rtol` times what drives
that field: its right-hand side, less the action of the other fields. Where one lags, the KSP runs
again on that field's residual. Each such run is a *pass*. For a direct solver, the passes are
iterative refinement.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from dualporosity.solvers.system import Kind
from firedrake.petsc import PETSc

from dualporosity.base.parallel import totals
from dualporosity.errors import SolverError

#: The groups of facet unknowns whose residuals are tested separately, as messages name them.
FIELDS = ("fracture", "matrix", "conduit")
_FIELD_OF_KIND = np.full(len(Kind), 2, np.int8)
_FIELD_OF_KIND[[Kind.FRACTURE, Kind.DATUM]] = 0
_FIELD_OF_KIND[Kind.MATRIX] = 1
#: A residual this small, relative to the terms that it sums, is round-off.
ROUND_OFF = 1e-14
#: The most passes that one solve may take.
PASSES = 8
#: One pass aims no lower than this, because FGMRES stagnates near 1e-12 of its first residual.
_REDUCTION = 1e-10
#: The default reduction of the residual in `approximate`, and the iterations that it may take.
_ROUGH = 0.1
_ROUGH_BUDGET = 50

log = logging.getLogger("dualporosity.iterations")


class Stalled(SolverError):
    """The facet solver did not converge, though another preset may. All ranks raise it together."""

    #: The preset that stalled, once that is known.
    preset: str | None = None

    @property
    def cause(self) -> str:
        """What went wrong, without the advice."""
        return self.args[0]

    def __str__(self) -> str:
        if self.preset == "direct":
            return (
                f"the facet solver did not converge: {self.cause}. Check the solver options, and "
                "the sizes of the coefficients."
            )
        second = "" if self.preset == "fieldsplit" else ", then 'fieldsplit'"
        return (
            f"the facet solver did not converge: {self.cause}. Try a larger "
            f"condensed_field_ksp_max_it, or another preset ('direct' is the most robust{second}). "
            "-condensed_field_ksp_monitor shows the iterations."
        )


class _StagnationTest:
    """A KSP convergence test that ends a pass which has made progress and then stagnates.

    FGMRES stagnates when what is left of the residual is the round-off in a conduit's rows. The
    next pass leaves the converged fields out, and so gets further.
    """

    def __init__(self) -> None:
        self.begin_pass(0.0)

    def begin_pass(self, loosest_tolerance: float) -> None:
        """Start a pass, which has progressed once it gains 3 digits or meets this tolerance."""
        self._loosest_tolerance = loosest_tolerance
        self._norms: list[float] = []

    def __call__(self, _: PETSc.KSP, iteration: int, norm: float) -> int | None:
        self._norms[iteration:] = [norm]  # a restart reports its iteration again
        has_progressed = norm < max(1e-3 * self._norms[0], self._loosest_tolerance)
        stagnates = len(self._norms) > 4 and norm > 0.9 * self._norms[-5]
        return PETSc.KSP.ConvergedReason.CONVERGED_ITS if has_progressed and stagnates else None


class FieldwiseSolver:
    """Runs a KSP in passes until every field has converged. All its methods are collective.

    `kinds` has the `Kind` of each owned unknown.

    Attributes
    ----------
    iterations
        Those of the last solve, over all passes. The first guess counts as one.
    """

    def __init__(self, ksp: PETSc.KSP, kinds: np.ndarray) -> None:
        self.ksp = ksp
        self.iterations = 0
        self._comm = ksp.comm.tompi4py()
        self._fields = _FIELD_OF_KIND[kinds]
        self._signs = np.random.default_rng(0).choice(np.array([-1, 1], "i1"), len(kinds))
        self._stagnation = _StagnationTest()
        if ksp.getType() != PETSc.KSP.Type.PREONLY:
            ksp.setMonitor(lambda _, i, norm: log.info("iterating: %d, residual %.1e", i, norm))
            ksp.addConvergenceTest(self._stagnation)

    def solve(self, b: PETSc.Vec, x: PETSc.Vec, guessed: bool = False) -> None:
        """Solve for `x`, or raise `Stalled`. If `guessed`, start from the values in `x`."""
        rtol, atol, _, budget = self.ksp.getTolerances()
        with self._workspace(b) as (residual, step):
            self.iterations = 0
            if not guessed:
                self._start(b, x)
            for attempt in range(PASSES + 1):
                errors, allowed = self._measure(b, x, rtol, residual, step)
                lagging = ~(errors <= np.maximum(allowed, atol))
                if not lagging.any():
                    return
                if not np.isfinite(errors).all():
                    raise Stalled("the preconditioner broke down")
                if attempt == PASSES or self.iterations >= budget:
                    break
                residual.array[~lagging[self._fields]] = 0
                target = max(allowed[lagging].min(), atol)
                remaining = budget - self.iterations
                self._correct(x, residual, step, target, remaining, allowed[lagging].max())
        excess = np.where(lagging, errors / np.maximum(allowed, 1e-300), 0)
        raise Stalled(
            f"after {self.iterations} iterations the {FIELDS[excess.argmax()]} residual is "
            f"{excess.max():.1e} times its tolerance"
        )

    def approximate(self, b: PETSc.Vec, x: PETSc.Vec, gain: float = _ROUGH) -> None:
        """Reduce the residual by the factor `gain`, in one pass, for a caller with its own test."""
        self._start(b, x)
        if self.ksp.getType() != PETSc.KSP.Type.PREONLY:
            with self._workspace(b) as (residual, step):
                self.ksp.getOperators()[0].mult(x, residual)
                residual.aypx(-1.0, b)
                budget = min(self.ksp.max_it, _ROUGH_BUDGET)
                self._correct(x, residual, step, gain * b.norm(), budget)

    @contextmanager
    def _workspace(self, like: PETSc.Vec) -> Iterator[tuple[PETSc.Vec, PETSc.Vec]]:
        """Yield two work vectors, and restore the KSP's tolerances afterwards."""
        tolerances = self.ksp.getTolerances()
        vectors = like.duplicate(), like.duplicate()
        try:
            yield vectors
        finally:
            self.ksp.setTolerances(*tolerances)
            for vector in vectors:
                vector.destroy()

    def _correct(
        self,
        x: PETSc.Vec,
        residual: PETSc.Vec,
        step: PETSc.Vec,
        target: float,
        budget: int,
        loosest_tolerance: float = 0.0,
    ) -> None:
        """Run one pass on a residual, and add its result to `x`.

        The pass ends at the norm `target`, after `budget` iterations, or when it stagnates.
        `loosest_tolerance` is the largest residual that any field of the pass may keep.
        """
        self._stagnation.begin_pass(loosest_tolerance)
        self.ksp.setTolerances(_REDUCTION, target, max_it=budget)
        self._run(residual, step)
        self.iterations += self.ksp.getIterationNumber()
        x.axpy(1.0, step)

    def _start(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Take one application of the preconditioner as a first guess, which sizes each field."""
        self.iterations = 1
        if self.ksp.getType() == PETSc.KSP.Type.PREONLY:
            self._run(b, x)
        else:
            self.ksp.pc.apply(b, x)

    def _run(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self.ksp.solve(b, x)
        if self.ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.DIVERGED_PCSETUP_FAILED:
            raise Stalled("a factorisation failed, or ran out of memory")

    def _measure(
        self, b: PETSc.Vec, x: PETSc.Vec, rtol: float, residual: PETSc.Vec, work: PETSc.Vec
    ) -> tuple[np.ndarray, np.ndarray]:
        """Put b - A x in `residual`. Return its norm in each field, and each field's tolerance."""
        matrix = self.ksp.getOperators()[0]

        def times(factors: np.ndarray) -> np.ndarray:
            work.array_w[:] = factors * x.array_r
            matrix.mult(work, residual)
            return residual.array_r.copy()

        # With random signs, a row's terms no longer cancel, and their size shows.
        noise = ROUND_OFF * (self._norms(times(self._signs)) + self._norms(b.array_r))
        left = b.array_r - times(np.ones(1))
        errors = self._norms(left)
        drive = np.zeros(len(FIELDS))
        for field in np.flatnonzero(errors > noise):
            drive[field] = self._norms(left + times(self._fields == field))[field]
        residual.array_w[:] = left
        return errors, rtol * drive + noise

    def _norms(self, values: np.ndarray) -> np.ndarray:
        """Return the 2-norm of each field's entries, over all ranks."""
        with np.errstate(all="ignore"):
            return np.sqrt(totals(self._comm, self._fields, values**2, len(FIELDS)))
