"""The stopping test of the facet solver.

The fractures, the matrix and the conduits can differ by twenty orders of magnitude, so one norm
cannot vouch for all three. Each field's true residual must fall below `ksp_rtol` times what drives
that field: its right-hand side, less the action of the other fields. Where one lags, the KSP runs
again on that field's residual. For a direct solver this is iterative refinement.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from dualporosity.solvers.system import Kind
from firedrake.petsc import PETSc

from dualporosity.base.parallel import totals
from dualporosity.errors import SolverError

FIELDS = ("fracture", "matrix", "conduit")
_FIELD_OF_KIND = np.full(len(Kind), 2, np.int8)
_FIELD_OF_KIND[[Kind.FRACTURE, Kind.DATUM, Kind.MATRIX]] = 0, 0, 1
#: A residual this small, relative to the terms that it sums, is round-off.
ROUND_OFF = 1e-14
PASSES = 8
#: One pass aims no lower than this, because FGMRES stagnates near 1e-12 of its first residual.
_REDUCTION = 1e-10
#: What `approximate` aims at, and the iterations that it may take.
_ROUGH, _ROUGH_BUDGET = 0.1, 50

log = logging.getLogger("dualporosity.iterations")


class Stalled(SolverError):
    """The facet solver did not converge, which all ranks find together. Another preset may."""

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


class _Plateau:
    """Ends a pass that stands still, once it has gained some digits or one of its fields is done.

    FGMRES then works on the round-off in a conduit's rows. The next pass leaves that out.
    """

    def __init__(self) -> None:
        self._norms: list[float] = []
        #: The largest residual that any field of the pass may keep.
        self.enough = 0.0

    def __call__(self, _: PETSc.KSP, iteration: int, norm: float) -> int | None:
        norms = self._norms = [*self._norms[:iteration], norm]
        stuck = len(norms) > 4 and 0.9 * norms[-5] < norm < max(1e-3 * norms[0], self.enough)
        return PETSc.KSP.ConvergedReason.CONVERGED_ITS if stuck else None


class FieldwiseSolver:
    """Runs a KSP until every field has converged."""

    def __init__(self, ksp: PETSc.KSP, kinds: np.ndarray) -> None:
        self.ksp, self.iterations = ksp, 0
        self._comm = ksp.comm.tompi4py()
        self._fields = _FIELD_OF_KIND[kinds]
        self._signs = np.random.default_rng(0).choice(np.array([-1, 1], "i1"), len(kinds))
        self._plateau = _Plateau()
        if ksp.getType() != PETSc.KSP.Type.PREONLY:
            ksp.setMonitor(lambda _, i, norm: log.info("iterating: %d, residual %.1e", i, norm))
            ksp.addConvergenceTest(self._plateau)

    def solve(self, b: PETSc.Vec, x: PETSc.Vec, guessed: bool = False) -> None:
        """Solve, from zero unless x is `guessed`, or raise `Stalled`."""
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
                self._plateau.enough = allowed[lagging].max()
                self._correct(x, residual, step, target, budget - self.iterations)
        excess = np.where(lagging, errors / np.maximum(allowed, 1e-300), 0)
        raise Stalled(
            f"after {self.iterations} iterations the {FIELDS[excess.argmax()]} residual is "
            f"{excess.max():.1e} times its tolerance"
        )

    def approximate(self, b: PETSc.Vec, x: PETSc.Vec, gain: float = _ROUGH) -> None:
        """Gain a digit or so, for a caller that tests the result itself."""
        self._start(b, x)
        if self.ksp.getType() != PETSc.KSP.Type.PREONLY:
            with self._workspace(b) as (residual, step):
                self.ksp.getOperators()[0].mult(x, residual)
                residual.aypx(-1.0, b)
                budget = min(self.ksp.max_it, _ROUGH_BUDGET)
                self._correct(x, residual, step, gain * b.norm(), budget)

    @contextmanager
    def _workspace(self, like: PETSc.Vec) -> Iterator[tuple[PETSc.Vec, PETSc.Vec]]:
        """Lend two vectors, and put the KSP's tolerances back afterwards."""
        tolerances, vectors = self.ksp.getTolerances(), (like.duplicate(), like.duplicate())
        try:
            yield vectors
        finally:
            self.ksp.setTolerances(*tolerances)
            self._plateau.enough = 0.0
            for vector in vectors:
                vector.destroy()

    def _correct(
        self, x: PETSc.Vec, residual: PETSc.Vec, step: PETSc.Vec, target: float, budget: int
    ) -> None:
        self.ksp.setTolerances(_REDUCTION, target, max_it=budget)
        self._run(residual, step)
        self.iterations += self.ksp.getIterationNumber()
        x.axpy(1.0, step)

    def _start(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Apply the preconditioner once. That tells the size of each field."""
        self.iterations = 1
        (self._run if self.ksp.getType() == PETSc.KSP.Type.PREONLY else self.ksp.pc.apply)(b, x)

    def _run(self, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self.ksp.solve(b, x)
        if self.ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.DIVERGED_PCSETUP_FAILED:
            raise Stalled("a factorisation failed, or ran out of memory")

    def _measure(
        self, b: PETSc.Vec, x: PETSc.Vec, rtol: float, residual: PETSc.Vec, work: PETSc.Vec
    ) -> tuple[np.ndarray, np.ndarray]:
        """Compute the residual. Return its norm in each field, and what is allowed there."""
        matrix = self.ksp.getOperators()[0]

        def times(factors: np.ndarray) -> np.ndarray:
            work.array_w[:] = factors * x.array_r
            matrix.mult(work, residual)
            return residual.array_r.copy()

        # With random signs, a row's terms no longer cancel, and their size shows.
        noise = ROUND_OFF * (self._norms(times(self._signs)) + self._norms(b.array_r))
        left = b.array_r - times(np.ones(1))
        errors, drive = self._norms(left), np.zeros(len(FIELDS))
        for field in np.flatnonzero(errors > noise):
            drive[field] = self._norms(left + times(self._fields == field))[field]
        residual.array_w[:] = left
        return errors, rtol * drive + noise

    def _norms(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.sqrt(totals(self._comm, self._fields, values**2, len(FIELDS)))
