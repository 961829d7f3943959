"""Steady flow."""

from collections.abc import Mapping
from time import perf_counter
from typing import Any

from firedrake.petsc import PETSc

from dualporosity.errors import InputError
from dualporosity.problem import Problem
from dualporosity.results.fluxes import Fluxes
from dualporosity.results.interpolant import Interpolant
from dualporosity.solution import Solution
from dualporosity.solvers.condensation.exported import CondensedSystem
from dualporosity.solving.flow_solver import FlowSolver
from dualporosity.solving.set_up import SolverOptions, Work


class Solver:
    """Solves a steady problem, again and again as its values change.

    New sources or boundary values reuse the whole set-up. New coefficients reuse the numbering,
    the sparsity and the kernels. Making a solver is collective, and so is solving.

    Parameters
    ----------
    problem
        The problem. Change its attributes, or the Constants in it, between solves.
    preset
        "auto", "direct", "fieldsplit", "multigrid" or "none". docs/solvers.md describes them.
    solver_parameters
        PETSc options, flat or nested, that override the preset's.
    options_prefix
        The prefix of this solver's options on the command line.

    Raises
    ------
    InputError
        If the problem or the preset is wrong.

    Examples
    --------
    >>> solver = Solver(problem, preset="direct")
    >>> for pressure in (9e6, 8e6):
    ...     problem.boundaries["outlet"] = Boundary(pressure=pressure)
    ...     print(solver.solve().total_outflow)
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
        options = SolverOptions(preset, solver_parameters, options_prefix)
        self._solver = FlowSolver(problem, options, transient=False)
        self._last: Interpolant | None = None
        #: The time that making the solver took, which the first solution counts as its own.
        self._unreported_seconds = perf_counter() - start

    @property
    def ksp(self) -> PETSc.KSP | None:
        """The outer KSP, once there has been a solve. Its PC is the static condensation."""
        linear = self._solver.set_up.linear
        return None if linear is None else linear.ksp

    def solve(self, *, time: float = 0.0) -> Solution:
        """Solve with the problem's present values.

        Parameters
        ----------
        time
            The time, in s, of the sources and boundary values. A schedule that changes then has
            its earlier value.

        Raises
        ------
        InputError
            If a value or a PETSc option is wrong.
        SolverError
            If the solve does not converge.
        """
        return self._solve(time, refresh=True)

    def fluxes(self) -> Fluxes:
        """Return the conservative fluxes of the last solve.

        Raises
        ------
        InputError
            If there has been no solve, or the last one failed.
        """
        if self._last is None:
            raise InputError("there are no fluxes before a solve; call solve() first")
        return Fluxes(self._last, None, None)

    def condensed_system(self, *, time: float = 0.0) -> CondensedSystem:
        """Return the system for the facet unknowns, as the facet solver is given it.

        It has the problem's present values, and needs no solve. This is collective.

        Parameters
        ----------
        time
            As for `solve`.

        Raises
        ------
        InputError
            If the problem is not linear, or has pipes or wells.
        """
        self._solver.refresh()
        return self._solver.condensed_system(self._solver.discrete.loads(time))

    def _solve(self, time: float, refresh: bool) -> Solution:
        start, solver = perf_counter() - self._unreported_seconds, self._solver
        self._unreported_seconds = 0.0
        self._last = None
        solver.set_up.work = Work()
        solver.doubts.clear()
        if refresh:
            solver.refresh()
        self._last = Interpolant.of(solver.solve(solver.discrete.loads(time)))
        return Solution._from_interpolant(solver, self._last, start)

    def _solve_once(self, time: float) -> Solution:
        """Solve straight after the set-up, when nothing can have changed, and free the factors."""
        solution = self._solve(time, refresh=False)
        self._solver.set_up.free()
        return solution


def solve(
    problem: Problem,
    *,
    preset: str = "auto",
    solver_parameters: Mapping[str, Any] | None = None,
    options_prefix: str = "",
) -> Solution:
    """Solve a steady problem once, and free the solver's memory. This is collective.

    Parameters
    ----------
    problem, preset, solver_parameters, options_prefix
        As for `Solver`.

    Raises
    ------
    InputError
        If the problem, the preset or a PETSc option is wrong.
    SolverError
        If the solve does not converge.

    Examples
    --------
    >>> solution = solve(problem)
    >>> solution.outflow["outlet"]["conduit"]
    """
    solver = Solver(
        problem, preset=preset, solver_parameters=solver_parameters, options_prefix=options_prefix
    )
    return solver._solve_once(0.0)
