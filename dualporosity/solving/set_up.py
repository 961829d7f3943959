"""The solver of the condensed system, and its reuse from one solve to the next."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from time import perf_counter
from typing import Any

from dualporosity.assembly.system import Assembly, outline
from dualporosity.assembly.vectors import Vectors
from dualporosity.backend.kernels import collector_paused
from dualporosity.solvers.linear import LinearSolver, command_line_options
from dualporosity.solvers.options import FACETS, flattened
from dualporosity.solving.discretisation import Discretisation
from dualporosity.solving.planning import Plan, checked_preset

log = logging.getLogger("dualporosity")

#: The prefix of the PETSc options that are for the tracers' solvers.
TRACER_PREFIX = "tracer_"


@dataclass(frozen=True)
class SolverOptions:
    """The user's choice of solver: the arguments of `Solver` that follow the problem."""

    preset: str = "auto"
    solver_parameters: Mapping[str, Any] | None = None
    options_prefix: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "preset", checked_preset(self.preset))

    def by_solver(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the flow's parameters and, without their prefix, the tracers'. Both are flat."""
        given = flattened(self.solver_parameters or {})
        of_tracers = {name for name in given if name.startswith(TRACER_PREFIX)}
        return (
            {name: value for name, value in given.items() if name not in of_tracers},
            {name.removeprefix(TRACER_PREFIX): given[name] for name in of_tracers},
        )


@dataclass
class Work:
    """What the solves have cost since the last report."""

    set_up_seconds: float = 0.0
    krylov_iterations: int = 0
    #: The Newton steps on the terms, and those on a coupled model within all linear solves.
    term_steps: int = 0
    coupling_steps: int = 0


class SetUp:
    """Builds the solver when it is needed, and no more of it than has changed.

    | what has changed                    | what is built again                    |
    | ----------------------------------- | -------------------------------------- |
    | loads                               | nothing                                |
    | the shift, or values of the terms   | the condensed matrix and its factors   |
    | the states of switches              | the same                               |
    | the numbering, or the list of terms | the plan, the sparsity and the solver  |

    All methods are collective.

    Attributes:
        plan: The preset, and its needs.
        linear: The solver, or None while there is none.
        assembly, vectors: The solver's system, and the map to and from its vectors.
        tracer_options: The user's options for the tracers' solvers, which are not the flow's.
        count: The number of times that the system has been condensed and its solver set up.
        work: The cost of the solves, which the caller may replace to count afresh.
    """

    plan: Plan
    assembly: Assembly
    vectors: Vectors

    def __init__(self, discrete: Discretisation, options: SolverOptions) -> None:
        self._discrete = discrete
        self._choice = options
        self._overrides, self.tracer_options = options.by_solver()
        self.linear: LinearSolver | None = None
        self.count = 0
        self.work = Work()
        #: What the plan was made for, and what the solver was made for beyond that.
        self._planned_for: object = ()
        self._made_for: object = ()
        #: Whether the system has the operator's present values, and whether the factors have.
        self._has_values = False
        self._has_factors = False
        #: The states of the coupled model's switches that the factors were made for.
        self._states: object = None
        self._has_fallen_back = False
        self.follow()

    def follow(self, keep_preset: bool = False) -> None:
        """Follow a change in the discrete problem's matrices.

        A preset that 'auto' has fallen back on outlasts a new plan only with `keep_preset`.
        """
        discrete = self._discrete
        self._has_values = self._has_factors = False
        shape = discrete.numbering, outline(discrete.operator), discrete.operator.symmetric
        if shape != self._planned_for:
            self._has_fallen_back &= keep_preset
            plan = Plan(discrete, self._choice.preset, self._has_own_options())
            if self._has_fallen_back:
                plan.preset = self.plan.preset
            self.plan, self._planned_for = plan, shape
            self._drop()
        elif self.linear is not None and self._requirements() != self._made_for:
            self._drop()

    def _has_own_options(self) -> bool:
        return any(name.startswith(FACETS) for name in self._own_options())

    def _own_options(self) -> dict[str, Any]:
        return self._overrides | command_line_options(self._choice.options_prefix)

    def _requirements(self) -> tuple[dict[str, Any], int | None]:
        """Return the preset's options, and the number of a coupled model's unknowns."""
        coupling, forms = self._discrete.coupling, self._discrete.operator.nonlinear.values()
        # Newton's method tests a law's own residual, which the linear solve's error must not swamp.
        has_laws = coupling is not None or not all(form.has_lagged for form in forms)
        options = self.plan.options(self._discrete.anisotropy, has_laws)
        return options, None if coupling is None else coupling.size

    def check_memory(self) -> None:
        """Refuse a preset that cannot fit. The estimate is void with another preconditioner."""
        if f"{FACETS}pc_type" not in self._own_options():
            self.plan.check_memory()

    @collector_paused()
    def ready(self, shift: float) -> LinearSolver:
        """Return a solver that is set up for the present values and a shift."""
        switches = self._discrete.switches
        states = None if switches is None else switches.state()
        if self._has_factors and states != self._states:
            self._has_factors = False
        if self.linear is not None and self._has_factors and shift == self.assembly.shift:
            return self.linear
        self._states = states
        start = perf_counter()
        if self.linear is None:
            self.check_memory()
            log.info("%s", self.plan)
            self.assembly = Assembly(self._discrete.numbering, self._discrete.operator)
            self.vectors = Vectors(self.assembly)
            self._has_values = False
        self.take_values(shift)
        # If the set-up fails or is interrupted, the next one starts from nothing.
        linear, self.linear = self.linear, None
        if linear is None:
            linear = self._new_solver()
        linear.set_up()
        self.linear = linear
        self._has_factors = True
        self.count += 1
        self.work.set_up_seconds += perf_counter() - start
        return linear

    def take_values(self, shift: float) -> None:
        """Give the system its present values, but leave the solver's factors as they are."""
        discrete, assembly = self._discrete, self.assembly
        self._has_factors = False
        if not self._has_values:
            assembly.set_operator(discrete.operator, discrete.datums, discrete.anisotropy)
            if discrete.coupling is not None:
                assembly.system.line_sources = discrete.coupling.line_sources(assembly)
            self._has_values = True
        assembly.set_shift(shift)
        if discrete.coupling is not None:
            discrete.coupling.set_shift(shift)

    def _new_solver(self) -> LinearSolver:
        system = self.assembly.system
        for part in system.parts:  # compile now, so that the progress that is logged is true
            for local in part.locals:
                _ = local.problem.condensed, local.problem.velocity
        log.info("assembling")
        options, _ = self._made_for = self._requirements()
        return LinearSolver(system, options, self._overrides, self._choice.options_prefix)

    def count_iterations(self) -> None:
        """Move the solver's counts into `work`."""
        if self.linear is not None:
            self.work.krylov_iterations += self.linear.iterations
            self.work.coupling_steps += self.linear.steps
            self.linear.iterations = self.linear.steps = 0

    def fall_back(self) -> bool:
        """Let 'auto' move to a more robust preset, and tell whether there was one."""
        if not self.plan.fall_back():
            return False
        self._has_fallen_back = True
        self.free()
        return True

    def _drop(self) -> None:
        self.count_iterations()
        self.linear = None

    def free(self) -> None:
        """Give the solver's memory back at once. The next solve sets it up afresh."""
        if self.linear is not None:
            self.linear.destroy()
        self._drop()
