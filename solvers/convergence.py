"""The stopping test of the facet solver, which tests each field's residual on its own.

The fractures, the matrix, the conduits and the macrofractures can differ by twenty orders of
magnitude, so one norm cannot vouch for them all. Each field's true residual must fall below
`ksp_rtol` times what drives that field: its right-hand side, less the action of the other fields.
Where one lags, the KSP runs again on that field's residual. Each such run is a *pass*. For a direct
solver, the passes are iterative refinement.
"""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from dualporosity.solvers.diagnosis import diagnosis
from dualporosity.solvers.system import Kind
from firedrake.petsc import PETSc

from dualporosity.base.parallel import totals
from dualporosity.errors import SolverError

#: The groups of facet unknowns whose residuals are tested separately, as messages name them.
FIELDS = ("fracture", "matrix", "conduit", "macrofracture")
_FIELD_OF_KIND = np.full(len(Kind), 2, np.int8)
_FIELD_OF_KIND[[Kind.FRACTURE, Kind.DATUM]] = 0
_FIELD_OF_KIND[Kind.MATRIX] = 1
#: A residual this small, relative to the terms that it sums, is round-off.
ROUND_OFF = 1e-14
#: The passes that may end early by stagnation. In two more, the KSP takes as long as it needs.
PASSES = 8
_PATIENT_PASSES = 2
#: One pass aims no lower than this, because FGMRES stagnates near 1e-12 of its first residual.
_REDUCTION = 1e-10
#: A KSP that measures another norm than the true residual's aims lower by this factor.
_OTHER_NORM = 0.1
#: The default reduction of the residual in `approximate`, and the iterations that it may take.
_ROUGH = 0.1
_ROUGH_BUDGET = 50

log = logging.getLogger("dualporosity.iterations")


class Stalled(SolverError):
    """The facet solver did not converge, though another preset may. All ranks raise it together.

    Its arguments are what went wrong and, if there is one, the remedy that suits that.
    """

    #: The preset that stalled, once that is known.
    preset: str | None = None

    @property
    def cause(self) -> str:
        """What went wrong, without the advice."""
        return self.args[0]

    def __str__(self) -> str:
        remedies = list(self.args[1:])
        if self.preset == "direct":
            remedies = remedies or ["other solver options"]
            ending = "Check the sizes of the coefficients too."
        else:
            second = "" if self.preset == "fieldsplit" else ", then 'fieldsplit'"
            remedies.append(f"another preset ('direct' is the most robust{second})")
            ending = "-condensed_field_ksp_monitor shows the iterations."
        advice = ", or ".join(remedies)
        return f"the facet solver did not converge: {self.cause}. Try {advice}. {ending}"


class _StagnationTest:
    """A KSP convergence test that ends a pass which has made progress and then stagnates.

    FGMRES stagnates when what is left of the residual is the round-off in a conduit's rows. The
    next pass leaves the converged fields out, and so gets further. A method that is merely slow is
    left alone, because it is judged by its own rate: it must gain less than a tenth in as many
    iterations as it has needed for a digit and a half.
    """

    def __init__(self) -> None:
        self.begin_pass(None)

    def begin_pass(self, enough: float | None) -> None:
        """Start a pass, which has progressed once its residual falls by the factor `enough`.

        With None, this test never ends the pass.
        """
        self._enough = enough
        #: The least residual up to each iteration.
        self._least: list[float] = []

    def __call__(self, _: PETSc.KSP, iteration: int, norm: float) -> int | None:
        least = self._least
        del least[iteration:]  # a restart reports its iteration again
        least.append(min(norm, *least[-1:], math.inf))
        if self._enough is None or not 0 < least[-1] < self._enough * least[0] < math.inf:
            return None
        digits = max(math.log10(least[0] / least[-1]), 3)
        window = max(round(1.5 * len(least) / digits), 4)
        stagnates = len(least) > window and least[-1] > 0.9 * least[-1 - window]
        return PETSc.KSP.ConvergedReason.CONVERGED_ITS if stagnates else None


class FieldwiseSolver:
    """Runs a KSP in passes until every field has converged. All its methods are collective.

    `kinds` has the `Kind` of each owned unknown, and `in_macrofractures` lists those that belong to
    macrofractures.

    Attributes
    ----------
    iterations
        Those of the last solve, over all passes. The first guess counts as one.
    """

    def __init__(self, ksp: PETSc.KSP, kinds: np.ndarray, in_macrofractures: np.ndarray) -> None:
        self.ksp = ksp
        self.iterations = 0
        self._comm = ksp.comm.tompi4py()
        self._fields = _FIELD_OF_KIND[kinds]
        self._fields[in_macrofractures] = FIELDS.index("macrofracture")
        self._signs = np.random.default_rng(0).choice(np.array([-1, 1], "i1"), len(kinds))
        self._stagnation = _StagnationTest()
        if ksp.getType() != PETSc.KSP.Type.PREONLY:
            ksp.setMonitor(lambda _, i, norm: log.info("iterating: %d, residual %.1e", i, norm))
            ksp.addConvergenceTest(self._stagnation)

    def solve(self, b: PETSc.Vec, x: PETSc.Vec, guessed: bool = False) -> None:
        """Solve for `x`, or raise `Stalled`. If `guessed`, start from the values in `x`."""
        rtol, atol, _, most = self.ksp.getTolerances()
        budget = most + 1  # the first guess is no iteration of the KSP
        with self._workspace(b) as (residual, step):
            self.iterations = 0
            if not guessed:
                self._start(b, x)
            excess = np.full(len(FIELDS), np.inf)
            for passes in range(PASSES + _PATIENT_PASSES + 1):
                errors, allowed = self._measure(b, x, rtol, residual, step)
                lagging = ~(errors <= np.maximum(allowed, atol))
                if not lagging.any():
                    return
                if not np.isfinite(errors).all():
                    raise Stalled(*diagnosis(self.ksp, "the residual is not finite", passes > 0))
                before = excess.max()
                excess = np.where(lagging, errors / np.maximum(allowed, 1e-300), 0)
                # A KSP that has broken down is worth another start only if it had got somewhere.
                has_failed = passes > 0 and self.ksp.getConvergedReason() < 0
                is_futile = has_failed and excess.max() > before / 2
                if is_futile or self.iterations >= budget or passes == PASSES + _PATIENT_PASSES:
                    break
                residual.array[~lagging[self._fields]] = 0
                size = np.linalg.norm(errors[lagging])
                enough = max(allowed[lagging].max() / size, 1e-3) if passes < PASSES else None
                gain = max(allowed[lagging].min(), atol) / size
                self._correct(x, residual, step, gain, min(budget - self.iterations, most), enough)
        finding = (
            f"after {self.iterations} iterations the {FIELDS[excess.argmax()]} residual is "
            f"{excess.max():.1e} times its tolerance"
        )
        raise Stalled(*diagnosis(self.ksp, finding, passes > 0, self.iterations >= budget))

    def approximate(self, b: PETSc.Vec, x: PETSc.Vec, gain: float = _ROUGH) -> None:
        """Reduce the residual by the factor `gain`, in one pass, for a caller with its own test."""
        self._start(b, x)
        if self.ksp.getType() != PETSc.KSP.Type.PREONLY:
            with self._workspace(b) as (residual, step):
                self.ksp.getOperators()[0].mult(x, residual)
                residual.aypx(-1.0, b)
                budget = min(self.ksp.max_it, _ROUGH_BUDGET)
                if (size := residual.norm()) > gain * b.norm():
                    self._correct(x, residual, step, gain * b.norm() / size, budget, 1e-3)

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
        gain: float,
        budget: int,
        enough: float | None,
    ) -> None:
        """Run one pass on a residual, and add its result to `x`.

        The pass ends when the residual has fallen by the factor `gain`, after `budget` iterations,
        or when it stagnates after falling by the factor `enough`.
        """
        if self.ksp.getNormType() != PETSc.KSP.NormType.UNPRECONDITIONED:
            gain *= _OTHER_NORM
        self._stagnation.begin_pass(enough)
        self.ksp.setTolerances(min(max(gain, _REDUCTION), 0.99), 0.0, max_it=budget)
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
            raise Stalled(*diagnosis(self.ksp, "the preconditioner failed", has_run=True))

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
