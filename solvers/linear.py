"""A PETSc KSP for a `HybridSystem`, configured from a dictionary of options.

The outer KSP acts on the uncondensed, matrix-free system, and by default only applies its
preconditioner, `StaticCondensation`. The iterations happen inside that, on the facet system. This
module also turns PETSc's errors into ours, and recovers from a call that has failed.
"""

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from dualporosity.solvers.condensation.exported import CondensedSystem
from dualporosity.solvers.condensation.scpc import HybridOperator, StaticCondensation
from dualporosity.solvers.convergence import Stalled
from dualporosity.solvers.database import hidden, inserted
from dualporosity.solvers.options import FACETS, combined, flattened
from dualporosity.solvers.refinement import refine
from dualporosity.solvers.system import HybridSystem
from firedrake.petsc import PETSc

from dualporosity.base import interrupts
from dualporosity.base.parallel import anywhere
from dualporosity.errors import InputError, SolverError

_BAD_OPTION_CODES = {56, 62, 63, 85, 86}  # PETSC_ERR_SUP, _ARG_*, _UNKNOWN_TYPE


def command_line_options(prefix: str) -> dict[str, Any]:
    """Return the options in PETSc's database that are for the solver with a prefix."""
    options = PETSc.Options(prefix).getAll()
    ours = (FACETS, "ksp_", "pc_")
    return {name: value or None for name, value in options.items() if name.startswith(ours)}


class LinearSolver:
    """Solves with one system, for many right-hand sides. Its methods are collective.

    Options on the command line take precedence over `overrides`, and those over `preset`. An option
    whose value is None is a flag.

    Args:
        system: The system, whose coefficients may change before each `set_up`.
        preset, overrides: The preset's PETSc options, and the user's. Both may be nested.
        prefix: The prefix of this solver's options on the command line.
    """

    def __init__(
        self,
        system: HybridSystem,
        preset: Mapping[str, Any],
        overrides: Mapping[str, Any],
        prefix: str,
    ) -> None:
        self.system = system
        self._prefix = prefix
        #: The Krylov iterations on the facet system, and the Newton steps on the line sources,
        #: since the caller last set them to zero.
        self.iterations = self.steps = 0
        overrides = flattened(overrides)
        on_command_line = command_line_options(prefix)
        self._given = overrides | on_command_line
        self.options, consumed, ineffective = combined(flattened(preset), self._given)
        #: The user's options that PETSc has not read yet. It reports the command line's itself.
        self._unused = set(overrides) - consumed - set(ineffective)
        #: The command line's options that `options` has changed, or has no more need of.
        self._superseded = {
            name
            for name, value in on_command_line.items()
            if name in consumed or name in ineffective or self.options[name] != value
        }
        self._on_command_line = set(on_command_line) - self._superseded
        method = self._given.get(f"{FACETS}ksp_type", "fgmres")
        if system.line_sources and method not in ("fgmres", "preonly"):
            ineffective[f"{FACETS}ksp_type"] = "with pipes, the method is always fgmres"
        for name, reason in ineffective.items():
            self._warn(f"the option {name} has no effect: {reason}")
        self._create()

    def _warn(self, message: str) -> None:
        if self.system.comm.rank == 0:
            warnings.warn(message, stacklevel=1)

    def _create(self) -> None:
        """Make the matrix and the KSP, which are not yet set up."""
        system = self.system
        #: Whether an exception has passed through PETSc, which leaves its objects unusable.
        self._broken = False
        size = (system.local_size, None)
        self._matrix = PETSc.Mat().createPython((size, size), HybridOperator(system), system.comm)
        self._matrix.assemble()
        self.ksp = PETSc.KSP().create(system.comm)
        self.ksp.setOptionsPrefix(self._prefix)
        self.ksp.setOperators(self._matrix)
        with self._configured():
            self.ksp.setFromOptions()
        if system.line_sources and self.ksp.getType() != PETSc.KSP.Type.PREONLY:
            raise InputError("with pipes, ksp_type must stay 'preonly'")
        pc = self.ksp.pc
        if pc.getType() != "python" or not isinstance(pc.getPythonContext(), StaticCondensation):
            raise InputError(
                "pc_type must stay 'python', for dualporosity.solvers.StaticCondensation. "
                "The facet solver's options start with condensed_field_"
            )

    def destroy(self) -> None:
        """Free the matrices and factors now. Under MPI, dropping them is not enough."""
        with _calling_petsc():
            for item in (self.ksp, self._matrix):
                item.destroy()
        self._free_dropped()

    def set_up(self) -> None:
        """Condense and factorise, after the system's coefficients have changed."""
        self._prepare()
        self._matrix.assemble()
        with self._configured():
            self.ksp.setUp()

    def solve(self, load: np.ndarray) -> np.ndarray:
        """Return the solution for a right-hand side. Both are this rank's part of a vector."""
        self._prepare()
        x = np.zeros(len(load))
        try:
            with self._configured():
                self.ksp.solve(self._wrapped(load), self._wrapped(x))
        except Stalled:
            self._report_unused()  # a misspelt option may be the cause
            raise
        self._report_unused()
        if self.ksp.getConvergedReason() < 0:
            raise SolverError("the outer Krylov method did not converge; use ksp_type = preonly")
        if anywhere(self.system.comm, ~np.isfinite(x)):
            raise SolverError("the solution overflowed; check the sizes of the coefficients")
        self.iterations += self._condensation.iterations
        self.steps += self._condensation.steps
        return x

    def _report_unused(self) -> None:
        if self._unused:
            self._warn(f"PETSc did not use these options: {', '.join(sorted(self._unused))}")
        self._unused = set()

    def exported(self, load: np.ndarray) -> CondensedSystem:
        """Return a copy of the facet system for a right-hand side, after `set_up`."""
        self._prepare()
        with self._configured():
            self.ksp.setUp()
            return self._condensation.exported(self.ksp.pc, self._wrapped(load))

    @property
    def rtol(self) -> float:
        """The relative tolerance of the facet solver."""
        return self._condensation.condensed_ksp.rtol

    @property
    def _condensation(self) -> StaticCondensation:
        return self.ksp.pc.getPythonContext()

    def multiply(self, vector: np.ndarray) -> np.ndarray:
        """Apply the system, with its present coefficients even if they are not yet set up."""
        image = np.zeros(len(vector))
        with _calling_petsc():
            self._matrix.mult(self._wrapped(vector), self._wrapped(image))
        return image

    def correction(self, load: np.ndarray) -> np.ndarray:
        """Solve without the stopping test, and without the given values of any line sources.

        Those have the linearisation of the last `solve`.
        """
        self._condensation.rough = True
        try:
            return self.solve(load)
        finally:
            self._condensation.rough = False

    def rebalance(self, load: np.ndarray, x: np.ndarray) -> None:
        """Correct `x` in place, once, for what the cells' and the facets' mass balances leave.

        Unlike `refine`, this also mends what a great resistance within a cell has cost that cell.
        """
        residual = load - self.multiply(x)
        self.system.source_state(residual)[:] = 0
        for cells in self.system.split(residual)[0]:
            for values in (*cells.velocities, cells.offsets):
                values[:] = 0
        x += self.correction(residual)

    def refine(self, load: np.ndarray, x: np.ndarray, accuracy: float) -> float:
        """Improve `x` in place by iterative refinement, and return its last relative change."""
        return refine(self.system, self.multiply, self.correction, load, x, accuracy)

    def _wrapped(self, array: np.ndarray) -> PETSc.Vec:
        """Return a PETSc vector that shares the array's memory."""
        return PETSc.Vec().createWithArray(array, comm=self.system.comm)

    def _prepare(self) -> None:
        """Get ready for a call to the KSP, which is made anew if the last call failed."""
        if self._broken:
            self.destroy()
            self._create()
        self._free_dropped()

    def _free_dropped(self) -> None:
        """Free the PETSc objects that Python has dropped, which under MPI needs all ranks."""
        with _calling_petsc():
            PETSc.garbage_cleanup(self.system.comm)

    @contextmanager
    def _configured(self) -> Iterator[None]:
        """Hold our options in PETSc's database for the length of one call.

        Every call needs them, because nested solvers read their options only on first use.
        """
        database = PETSc.Options(self._prefix)
        ours = {k: v for k, v in self.options.items() if k not in self._on_command_line}
        with hidden(self._prefix, self._superseded), inserted(self._prefix, ours):
            try:
                with _calling_petsc(self._given):
                    yield
            except BaseException:
                self._broken = True
                raise
            finally:
                self._unused = {name for name in self._unused if not database.used(name)}


@contextmanager
def _calling_petsc(given: Mapping[str, Any] = {}) -> Iterator[None]:
    """Let an error or an interrupt in one of our callbacks come out of PETSc as itself.

    PETSc's own errors become ours, and name those of the user's `given` options that are to blame.
    """
    with interrupts.watched():
        try:
            yield
        except PETSc.Error as error:
            raise _translated(error, given) from None


def _translated(error: PETSc.Error, given: Mapping[str, Any]) -> BaseException:
    """Return what a Python callback raised beneath a PETSc error, or else one of our errors."""
    cause: BaseException = error
    while cause.__cause__ is not None:
        cause = cause.__cause__
    if not isinstance(cause, PETSc.Error):
        return cause
    lines = [line.partition("] ")[2] for line in str(cause).splitlines()[1:]]
    text = " ".join(line for line in lines if "() at " not in line) or str(cause)
    # PETSc's traceback has functions such as PCSetUp_GAMG, which show the solvers that failed.
    failed = set(re.findall(r"\b(?:pc|ksp)[a-z]+_([a-z0-9]+)", str(cause).lower()))
    blamed = [
        f"{name} = {value}"
        for name, value in given.items()
        if name.endswith(("pc_type", "ksp_type")) and value in failed - {"python", "preonly"}
    ]
    if blamed:
        return InputError(f"PETSc refused a solver option ({', '.join(blamed)}): {text}")
    if getattr(cause, "ierr", None) in _BAD_OPTION_CODES:
        return InputError(f"PETSc refused a solver option: {text}")
    return SolverError(f"PETSc failed: {text}. Check the solver options, or try another preset.")
