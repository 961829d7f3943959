"""Solve one problem again and again: its steady flow, or implicit stages in time."""

import logging
from collections.abc import Mapping
from functools import partial
from typing import Any

from dualporosity.assembly.right_side import Loads
from dualporosity.discretisation.packing import Arrays
from dualporosity.errors import InputError
from dualporosity.physics.fields import SUBDOMAINS
from dualporosity.problem import Problem
from dualporosity.results.balance import promised
from dualporosity.results.doubts import Check, Doubt, DoubtLog, Timing
from dualporosity.results.dry_rock import dry_rock_doubts
from dualporosity.results.forces import Forces
from dualporosity.results.interpolant import Interpolant
from dualporosity.results.reynolds import Reynolds
from dualporosity.results.state import State
from dualporosity.solvers.condensation.exported import CondensedSystem
from dualporosity.solvers.convergence import Stalled
from dualporosity.solving.discretisation import Discretisation
from dualporosity.solving.features import checks_of
from dualporosity.solving.linear_solve import LinearSolve, Solved, Stage
from dualporosity.solving.nonlinear import NonlinearSolver
from dualporosity.solving.planning import MULTIGRID_REYNOLDS
from dualporosity.solving.set_up import SetUp, SolverOptions
from dualporosity.solving.switching import settled

log = logging.getLogger("dualporosity")
#: A macrofracture that conducts or blocks well costs a factorisation digits of the mass balance.
#: Corrections win them back, and are made where more than this share of the flow is lost.
_ROUND_OFF_IN_MACROFRACTURES = 1e-12


class FlowSolver:
    """Turns loads into a checked `State`. All methods are collective.

    Attributes:
        discrete: The discrete problem, which also gives the loads.
        set_up: The linear solver, with its preset and its counts.
        doubts: The warnings so far.
        forces: Computes the forces on the conduits' boundaries.
        loses_digits: Whether a solve has needed refinement, or the contrasts say that it will.
            Every solve is then checked, also the stages between reports.
    """

    def __init__(self, problem: Problem, options: SolverOptions, transient: bool) -> None:
        self.discrete = Discretisation(problem, transient)
        self.set_up = SetUp(self.discrete, options)
        self.doubts = DoubtLog(self.discrete.comm)
        self._nonlinear = NonlinearSolver(self.discrete, self.set_up)
        #: The last solution, if it was a steady, linear one that `corrected` can start from.
        self._correctable: Solved | None = None
        #: What judges the results. It is made on first use, for the problem's present values.
        self._judges: tuple[Reynolds, list[Check]] | None = None
        self._follow_operator()

    def refresh(self) -> bool:
        """Follow the user's changes to the problem. Tell whether any was to more than its loads."""
        self._judges = None
        layout = self.discrete.layout
        if not self.discrete.refresh():
            return False
        self.set_up.follow()
        if self.discrete.layout is not layout:
            self._nonlinear = NonlinearSolver(self.discrete, self.set_up)
        self._follow_operator()
        return True

    def _follow_operator(self) -> None:
        self.forces = Forces(self.discrete.operator)
        self.loses_digits = self.discrete.needs_refinement
        self._nonlinear.forget_jacobians()

    def solve(self, loads: Loads, stage: Stage | None = None, everywhere: bool = True) -> State:
        """Solve for steady flow, or for a stage in time.

        Unless `everywhere`, Darcy velocities are recovered only where `State.rates` needs them,
        and the mass balance is not checked. If 'auto' stalls, it tries a more robust preset.
        """
        everywhere = everywhere or self.loses_digits
        if stage is not None:
            return self._robustly(loads, stage, everywhere)
        log.info("solving")
        solve = partial(self._robustly, loads, None, everywhere)
        if (switches := self.discrete.switches) is None:
            return solve()
        return settled(switches, solve, self.discrete.comm)

    def _robustly(self, loads: Loads, stage: Stage | None, everywhere: bool) -> State:
        while True:
            try:
                return self._attempt(loads, stage, everywhere)
            except Stalled as error:
                error.preset = self.set_up.plan.preset
                if not self.set_up.fall_back():
                    raise
                advice = f"'auto' went on with '{self.set_up.plan.preset}'; name that preset"
                detail = f"{error.cause}. {advice} to save the wasted time"
                self.doubts.add([Doubt(f"the preset '{error.preset}' stalled", detail)])

    def _attempt(self, loads: Loads, stage: Stage | None, everywhere: bool) -> State:
        """Solve with the present preset, and refine if need be. Raise `Stalled` if it fails."""
        discrete = self.discrete
        converged = None
        self._correctable = None
        step = partial(self._newton_step, stage=stage, everywhere=everywhere)
        if not discrete.operator.nonlinear_terms:
            solve = self._linear_solve(loads, stage, everywhere)
        elif stage is None:
            converged, doubts = self._nonlinear.steady(loads, step)
            self.doubts.add(doubts)
            solve = converged.solve
        else:
            converged = self._nonlinear.stage(loads, step, stage)
            solve = converged.solve
        if everywhere and not solve.was_refined:
            self._refine(solve)
        if solve.state.doubts and self.set_up.plan.next_preset is not None:
            raise Stalled("refinement did not reach the tolerance")
        self.set_up.count_iterations()
        self.loses_digits |= solve.was_refined

        state = solve.finished(self.forces if everywhere else None)
        if converged is not None:
            state.stores |= converged.contents
            if (water_table := discrete.operator.water_table) is not None:
                self.doubts.add(dry_rock_doubts(state, water_table))
                state.relative = water_table.floored(state.relative, state.datums)
        elif stage is None and discrete.coupling is None and not self.loses_digits:
            self._correctable = solve.solved
        return state

    def _linear_solve(self, loads: Loads, stage: Stage | None, everywhere: bool) -> LinearSolve:
        linear = self.set_up.ready(0.0 if stage is None else stage.shift)
        self.set_up.assembly.recover_everywhere(everywhere)
        return LinearSolve(self.discrete, linear, self.set_up.vectors, loads, stage)

    def _newton_step(self, loads: Loads, stage: Stage | None, everywhere: bool) -> LinearSolve:
        """Make a linear solve that Newton's method can rely on."""
        solve = self._linear_solve(loads, stage, everywhere)
        nonlinear = self.discrete.operator.nonlinear.values()
        if self.set_up.plan.minds_convection and any(form.has_lagged for form in nonlinear):
            numbers = self.reynolds_numbers(Interpolant.of(solve.state)).values()
            if max(filter(None, numbers), default=0) > MULTIGRID_REYNOLDS:
                self.set_up.fall_back()
                return self._newton_step(loads, stage, everywhere)
        # The velocity in a lens is noise until it is refined. Convection does not read it.
        if self.discrete.needs_refinement and not all(form.has_lagged for form in nonlinear):
            self._refine(solve)
        return solve

    def _refine(self, solve: LinearSolve) -> None:
        plan = self.set_up.plan
        allowed = promised(0.0 if plan.replaces_direct else solve.rtol)
        if plan.preset == "direct" and self.discrete.operator.macrofractures is not None:
            solve.rebalance(_ROUND_OFF_IN_MACROFRACTURES)
        solve.refine(allowed, self.discrete.needs_refinement, plan.preset)

    def condensed_system(self, loads: Loads) -> CondensedSystem:
        """Return a copy of the facet system of a steady, linear problem."""
        discrete = self.discrete
        if discrete.operator.nonlinear_terms or discrete.coupling is not None:
            names = [place.name for place in discrete.operator.nonlinear_terms] or [
                "pipes or wells"
            ]
            raise InputError(
                f"with {' and '.join(dict.fromkeys(names))}, the facet system changes with the "
                "flow. Take the condensed system of a linear problem"
            )
        linear = self.set_up.ready(0.0)
        references = discrete.datums.references(loads, None)
        no_history: dict[str, Arrays] = {subdomain: {} for subdomain in SUBDOMAINS}
        return linear.exported(self.set_up.vectors.load_vector(loads, references, no_history))

    @property
    def can_correct(self) -> bool:
        """Whether `corrected` can start from the last solve."""
        return self._correctable is not None and self.set_up.linear is not None

    def corrected(self, loads: Loads) -> State:
        """Solve for steady flow with values very near the last solve's, by that solve's factors.

        The error is of second order in the change, so this gives sensitivities.
        """
        set_up, near = self.set_up, self._correctable
        if near is None or set_up.linear is None or self.discrete.operator.nonlinear_terms:
            return self.solve(loads)
        set_up.take_values(0.0)
        solve = LinearSolve(self.discrete, set_up.linear, set_up.vectors, loads, near=near)
        return solve.finished(self.forces)

    def reynolds_numbers(self, result: Interpolant) -> dict[str, float | None]:
        """Return the Reynolds number of each conduit region, or None without a density."""
        return self._present_judges()[0].numbers(result)

    def check(self, result: Interpolant, summary: Mapping[str, Any], timing: Timing | None) -> None:
        """Add all doubts about a result to `doubts`."""
        if self.discrete.coupling is not None:
            self.doubts.add(self.discrete.coupling.doubts(result, summary, timing))
        self.doubts.add(map(Doubt.parsed, self.discrete.layout.conditions.warnings))
        self.doubts.add(result.basis.doubts)
        for check in self._present_judges()[1]:
            self.doubts.add(check.doubts(result, summary, timing))

    def _present_judges(self) -> tuple[Reynolds, list[Check]]:
        if self._judges is None:
            discrete = self.discrete
            setting = discrete.problem, discrete.operator, discrete.sampler
            reynolds = Reynolds(*setting)
            self._judges = reynolds, checks_of(*setting, discrete.transient, reynolds)
        return self._judges
