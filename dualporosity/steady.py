"""Steady flow."""

from collections.abc import Mapping
from time import perf_counter
from typing import Any

from firedrake.petsc import PETSc

from dualporosity.problem import Problem
from dualporosity.results.interpolant import Interpolant
from dualporosity.solution import Solution
from dualporosity.solving.discretisation import Discretisation


class Solver:
    """Solves a steady problem, again and again as its values change.

    New sources or boundary values reuse the whole set-up. New coefficients reuse the numbering,
    the sparsity and the kernels.

    Args:
        problem: The problem. Change its attributes, or the Constants in it, between solves.
        preset: "auto", "direct", "fieldsplit" or "multigrid".
        solver_parameters: PETSc options, flat or nested, that override the preset's.
        options_prefix: The prefix of this solver's options on the command line.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        preset: str = "auto",
        solver_parameters: Mapping[str, Any] | None = None,
        options_prefix: str = "",
    ) -> None:
        start = perf_counter()
        self.problem = problem
        self._discrete = Discretisation(problem, preset, solver_parameters, options_prefix, False)
        self._unreported = perf_counter() - start

    @property
    def ksp(self) -> PETSc.KSP | None:
        """The outer KSP, once there has been a solve. Its PC is the static condensation."""
        return self._discrete.linear and self._discrete.linear.ksp

    def solve(self, *, time: float = 0.0) -> Solution:
        """Solve with the sources and boundary values of one time: before any jump there."""
        return self._solve(time, refresh=True)

    def _solve(self, time: float, refresh: bool) -> Solution:
        start, discrete = perf_counter() - self._unreported, self._discrete
        self._unreported = 0.0
        discrete.clear_counts()
        discrete.warnings.clear()
        if refresh:
            discrete.refresh()
        state = discrete.solve(discrete.loads(time))
        return Solution._from_interpolant(discrete, Interpolant.of(state), start)

    def _solve_once(self, time: float) -> Solution:
        """Solve straight after the set-up, when nothing can have changed, and free the factors."""
        solution = self._solve(time, refresh=False)
        self._discrete.free()
        return solution


def solve(
    problem: Problem,
    *,
    preset: str = "auto",
    solver_parameters: Mapping[str, Any] | None = None,
    options_prefix: str = "",
) -> Solution:
    """Solve a steady problem once. The arguments are those of `Solver`."""
    solver = Solver(
        problem, preset=preset, solver_parameters=solver_parameters, options_prefix=options_prefix
    )
    return solver._solve_once(0.0)
