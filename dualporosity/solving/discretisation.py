"""One problem's discrete system, rebuilt no further than each change requires."""

import logging
import warnings
from collections.abc import Callable, Mapping
from functools import cache, cached_property, partial
from time import perf_counter
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from dualporosity.assembly.anisotropy import anisotropy
from dualporosity.assembly.datums import Datums
from dualporosity.assembly.numbering import Numbering
from dualporosity.assembly.right_side import Loads
from dualporosity.assembly.rigid import check_held
from dualporosity.assembly.system import Assembly, outline
from dualporosity.assembly.vectors import Vectors
from dualporosity.backend.kernels import collector_paused
from dualporosity.discretisation.forms import Forms
from dualporosity.discretisation.layout import Layout, structure
from dualporosity.discretisation.linearised import U_BAR, Flow
from dualporosity.discretisation.loads import Moments
from dualporosity.discretisation.operator import Operator
from dualporosity.discretisation.sampling import Sampler
from dualporosity.discretisation.spaces import Spaces
from dualporosity.errors import SolverError
from dualporosity.pipes.crossings import CellTree
from dualporosity.pipes.graph import Graph
from dualporosity.pipes.network import Pipes
from dualporosity.problem import Problem
from dualporosity.results.forces import Forces
from dualporosity.results.interpolant import Interpolant
from dualporosity.results.reynolds import Reynolds
from dualporosity.results.state import State
from dualporosity.solvers.convergence import Stalled
from dualporosity.solvers.linear import LinearSolver, flattened
from dualporosity.solving.linear_solve import LinearSolve, Solved
from dualporosity.solving.newton import IN_TIME, Newton
from dualporosity.solving.planning import MULTIGRID_REYNOLDS, Plan, checked_preset

log = logging.getLogger("dualporosity")

#: Past this ratio of mobilities in one continuum, every solve is refined.
_GREAT_CONTRAST = 1e8


class Discretisation:
    """Solves a problem, steady or one implicit stage at a time.

    New loads need no set-up. New coefficients, or a new step, keep the numbering and the sparsity.
    """

    def __init__(
        self,
        problem: Problem,
        preset: str,
        solver_parameters: Mapping[str, Any] | None,
        options_prefix: str,
        transient: bool,
    ) -> None:
        self.problem, self.comm, self.transient = problem, problem.domain.comm, transient
        self._preset, self._overrides = checked_preset(preset), dict(solver_parameters or {})
        self._prefix = options_prefix
        self.spaces = Spaces(problem.domain.mesh, problem.degree)
        self.sampler = Sampler(problem.domain, self.spaces)
        self._forms = Forms(problem.domain, self.spaces)
        self.linear: LinearSolver | None = None
        self._options: dict[str, Any] = {}
        self._shift: float | None = None
        self._last: Solved | None = None
        #: The number of times that the facet system has been condensed and its solver set up.
        self.set_ups = 0
        self.clear_counts()
        #: Whether results are in heads too, even if no setting of the problem is.
        self.in_heads = False
        #: Whether no solve need be `everywhere`, because only pressures and rates will be read.
        self.sparing = False
        #: The warnings so far, by their subjects.
        self.warnings: dict[str, str] = {}
        self.layout: Layout
        self.operator: Operator
        self.numbering: Numbering
        self.datums: Datums
        self.pipes: Pipes | None = None
        self.refresh(first=True)

    def clear_counts(self) -> None:
        """Start the sums of the set-up's time, the Krylov iterations and the Newton steps."""
        self.set_up_seconds, self.iterations, self.nonlinear_iterations = 0.0, 0, 0

    @collector_paused()
    def refresh(self, first: bool = False) -> bool:
        """Check the problem and follow any change to its operator. Tell whether there was one."""
        problem = self.problem
        vars(self).pop("reynolds", None)
        moved = first or structure(problem) != self.layout.structure
        layout, earlier = (Layout(problem), None) if moved else (self.layout, self.operator)
        operator = Operator(problem, layout, self.sampler, self._forms, self.transient, earlier)
        pipes = self._placed_pipes(operator)
        if not operator.changed and pipes is self.pipes:
            self.operator = operator  # for its loads
            return False
        check_held(layout, operator)
        datums = Datums(layout, operator, pipes)
        moved = moved or datums.structure() != self.numbering.structure
        moved = moved or not datums.cuts.same_as(self.datums.cuts)
        numbering = (
            Numbering(layout, datums, self.spaces.trace_basis.size) if moved else self.numbering
        )
        self._anisotropy = cache(partial(anisotropy, numbering, operator.resistance))
        # Rock that only faint cuts hold in place is like a lens.
        loose = (
            datums.cuts.faint
            and (datums.floating_components[layout.datum_range("fracture")] >= 0).any()
        )
        self._has_lenses = loose or operator.contrast() > _GREAT_CONTRAST
        if moved or outline(operator) != outline(self.operator):
            options = [*flattened(self._overrides), *PETSc.Options(self._prefix).getAll()]
            plain = not self._has_lenses and not any("condensed_field" in o for o in options)
            arguments = self._preset, self.transient, operator.symmetric, plain, self._anisotropy
            self.plan, self.numbering, self.linear = Plan(numbering, *arguments), numbering, None
        elif self.plan.options(self._anisotropy, bool(pipes)) != self._options:
            self.linear = None
        if (pipes and pipes.hydraulics.size) != (self.pipes and self.pipes.hydraulics.size):
            self.linear = None
        self.layout, self.operator, self.datums, self.pipes = layout, operator, datums, pipes
        self._shift, self.forces = None, Forces(operator)
        self._newton: Newton[LinearSolve] | None = Newton(operator) if operator.lagged else None
        #: Whether the stages between reports are vetted too.
        self.watchful = self._has_lenses
        return True

    def _placed_pipes(self, operator: Operator) -> Pipes | None:
        """Return the present pipes, if they still hold."""
        if not self.problem.pipes:
            return None
        graph, old = Graph(self.problem), self.pipes
        if old and not operator.changed and graph.same_as(old.graph):
            fluid = operator.viscosity, operator.fluid.density
            if fluid == (self.operator.viscosity, self.operator.fluid.density):
                old.graph = graph  # for its conditions
                return old
        return Pipes(graph, operator, self._tree)

    @cached_property
    def _tree(self) -> CellTree:
        return CellTree(self.problem.domain.cells)

    @cached_property
    def reynolds(self) -> Reynolds:
        """Gives the conduits' Reynolds numbers. Reading it is collective."""
        return Reynolds(self.layout, self.problem, self.sampler, self.operator.viscosity)

    def loads(self, time: float, since: float | None = None) -> Loads:
        """Sample the sources and boundary values, and check that sealed pieces balance."""
        loads = Loads(self.layout, self.spaces, self.operator.loads(time, since))
        if self.pipes is not None:
            loads.piped = self.pipes.loads(
                self.problem, self.operator, self.sampler, (time, since), loads.terms
            )
        if self.datums.sealed.any():
            loads.spread = -self.datums.excess(*loads.supply())
        return loads

    def check_memory(self) -> None:
        """Refuse a preset that cannot fit. With another preconditioner the estimate is void."""
        if "condensed_field_pc_type" not in flattened(self._overrides):
            self.plan.check_memory()

    @collector_paused()
    def _set_up(self, shift: float) -> LinearSolver:
        if self.linear is not None and shift == self._shift:
            return self.linear
        start = perf_counter()
        if self.linear is None:
            self.check_memory()
            log.info("%s", self.plan)
            self.assembly, self._shift = Assembly(self.numbering, self.operator), None
            self._vectors = Vectors(self.assembly)
        if self._shift is None:
            self.assembly.set_operator(self.operator, self.datums, self._anisotropy)
            if self.pipes is not None:
                self.assembly.set_pipes(self.pipes)
        self.assembly.set_shift(shift)
        linear, self.linear, self._shift = self.linear, None, None
        if linear is None:
            system = self.assembly.system
            for local in (each for part in system.parts for each in part.locals):
                _ = local.problem.condensed, local.problem.velocity
            log.info("assembling")
            self._options = self.plan.options(self._anisotropy, bool(self.pipes))
            linear = LinearSolver(system, self._options, self._overrides, self._prefix)
        linear.set_up()
        self.linear, self._shift = linear, shift
        self.set_ups += 1
        self.set_up_seconds += perf_counter() - start
        return linear

    def solve(
        self,
        loads: Loads,
        shift: float = 0.0,
        history: Mapping[str, np.ndarray] | None = None,
        reference_pressure: float = 0.0,
        everywhere: bool = True,
    ) -> State:
        """Solve with each time derivative of y replaced by shift × (y - history).

        The history's pressures are relative to `reference_pressure`. Unless `everywhere`, the rock's velocity
        is recovered only where `State.rates` needs it.
        """
        if history is None:
            log.info("solving")
        solve = partial(self._stage, loads, shift, history, reference_pressure)
        while True:
            # The pressure at a probe near a pipe is read from the velocity too.
            sparing = self.sparing and self.pipes is None
            whole = (everywhere and not sparing) or self.watchful
            try:
                if self._newton is None:
                    stage = solve(whole, None)
                else:
                    stage = self._iterated(partial(solve, whole), shift, history)
                strict = self.plan.replaces_direct
                doubtful = whole and stage.vet(self._has_lenses, strict, self.plan.preset)
                if doubtful and self.plan.next_preset is not None:
                    raise Stalled("refinement did not reach the tolerance")
                break
            except Stalled as error:
                stalled = error.preset = self.plan.preset
                if not self.plan.fall_back():
                    raise
                self.warn(
                    f"the preset '{stalled}' stalled: {error.cause}. 'auto' went on with "
                    f"'{self.plan.preset}'; name that preset to save the wasted time"
                )
            self.free()
        self._count()
        self.watchful |= stage.refined
        plain = history is None and not (self.pipes or self._newton or self.watchful)
        self._last = stage.solved if plain else None
        return stage.finished(self.forces if whole else None)

    def _stage(
        self,
        loads: Loads,
        shift: float,
        history: Mapping[str, np.ndarray] | None,
        reference_pressure: float,
        everywhere: bool,
        extra: Moments | None,
    ) -> LinearSolve:
        linear = self._set_up(shift)
        self.assembly.recover_everywhere(everywhere)
        return LinearSolve(
            linear, self._vectors, self.datums, loads, history, reference_pressure, extra
        )

    def _count(self) -> None:
        if self.linear is not None:
            self.iterations += self.linear.iterations
            self.nonlinear_iterations += self.linear.steps * (self._newton is None)
            self.linear.iterations = self.linear.steps = 0

    def _iterated(
        self,
        solve: Callable[[Moments], LinearSolve],
        shift: float,
        history: Mapping[str, np.ndarray] | None,
    ) -> LinearSolve:
        """Solve with convection."""
        newton, plan = self._newton, self.plan
        assert newton is not None

        def linear(defect: Moments, renew: bool) -> tuple[Flow, LinearSolve] | None:
            self._shift = None if renew else self._shift
            try:
                stage = solve(defect)
            except Stalled as error:
                error.preset = plan.preset
                if plan.preset == "direct" and newton.steps > 1:
                    return None  # the iteration has strayed so far that its system is singular
                if newton.steps == 1 or history is not None or plan.next_preset is not None:
                    raise
                raise SolverError(f"{error} A flow this fast may be unsteady: {IN_TIME}") from None
            newton.rtol = stage.rtol
            flow = Flow(stage.state.velocity["conduit"], stage.traces()[U_BAR])
            if plan.minds_convection:
                numbers = self.reynolds(Interpolant.of(stage.state)).values()
                if max(filter(None, numbers), default=0) > MULTIGRID_REYNOLDS and plan.fall_back():
                    self._count()
                    self.free()
                    return linear(defect, renew)
            return flow, stage

        try:
            if history is not None:
                return newton.stage(linear, shift, history["velocity"])
            stage = newton.steady(linear)
        finally:
            self.nonlinear_iterations += newton.steps
        if newton.continued:
            self.warn(
                "this steady flow needed continuation in the Reynolds number, so it may be "
                "unstable: a run in time from it will tell"
            )
        return stage

    @property
    def can_correct(self) -> bool:
        """Whether `corrected` can follow the last solve."""
        return self._last is not None and self.linear is not None

    def corrected(self, loads: Loads) -> State:
        """Solve for steady flow with values very near the last solve's, by that one's factors.

        The error is of second order in the change.
        """
        if self._last is None or self.linear is None:  # the change needed a new numbering
            return self.solve(loads)
        self.assembly.set_operator(self.operator, self.datums, self._anisotropy)
        self.assembly.set_shift(0.0)
        self._shift = None
        stage = LinearSolve(self.linear, self._vectors, self.datums, loads, near=self._last)
        return stage.finished(self.forces)

    def free(self) -> None:
        """Give the solver's memory back. The next solve sets it up afresh."""
        if self.linear is not None:
            self.linear.destroy()
        self.linear = self._shift = self._last = None

    def warn(self, message: str) -> None:
        """Give a warning, unless there has been one on its subject, which ends at its colon."""
        subject = message.partition(": ")[0]
        if subject not in self.warnings:
            self.warnings[subject] = message
            if self.comm.rank == 0:
                warnings.warn(message, stacklevel=1)
