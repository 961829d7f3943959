"""Solve with terms that are not linear: choose the first guess, and what to try if it fails.

The iteration itself is `solvers/newton.py`. A term that dissipates, such as Forchheimer's or a
drain, converges from any guess by the line search. Convection does not. It marks its wind as
lagged, and so gets Picard's steps first, and then continuation in the Reynolds number. A
water table is guided by `piecewise.py`, and falls back on pseudo-transient continuation.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dualporosity.assembly.right_side import Loads
from dualporosity.discretisation.loads import NotFinite
from dualporosity.discretisation.nonlinear import NonlinearForm
from dualporosity.discretisation.operator import FormKey
from dualporosity.discretisation.stores import Values
from dualporosity.errors import InputError, SolverError
from dualporosity.physics.fields import FRACTURE, RESERVOIR
from dualporosity.physics.term import PseudoStore
from dualporosity.results.doubts import Doubt
from dualporosity.solvers.convergence import Stalled
from dualporosity.solvers.newton import Strategy, newton
from dualporosity.solving.discretisation import Discretisation
from dualporosity.solving.linear_solve import LinearSolve, Stage
from dualporosity.solving.piecewise import FAINT_SHIFT, ByForm
from dualporosity.solving.set_up import SetUp
from dualporosity.solving.term_equations import (
    Iterate,
    TermEquations,
    Unheld,
    extrapolated,
)

#: Terms that the line search follows. In steady flow, each step is a true Newton step. In time, a
#: set-up costs more than the step or two that an old Jacobian adds.
_STEADY = Strategy(tolerance=1e-11, most_steps=60)
_STAGE = Strategy(tolerance=1e-9, most_steps=30, keep_below=0.01)
#: With slack, a set-up costs about as much as so many steps with an old Jacobian.
_STEPS_PER_SET_UP = 2
#: A steady water table, whose deep pools and thin films leave less accuracy.
_WATER_TABLE = Strategy(tolerance=1e-9, most_steps=50)
#: If that fails, it takes rough steps in pseudo-time from this shift on, and so many solves in all.
_IN_PSEUDO_TIME = Strategy(tolerance=1e-2, most_steps=15)
_FIRST_PSEUDO_SHIFT, _MOST_SOLVES = 0.1, 500
#: The same with convection.
_PICARD_STEPS = 8
_STEADY_CONVECTION = Strategy(1e-11, 25, _PICARD_STEPS, keep_below=0.03, stops_if_growing=True)
_STAGE_CONVECTION = Strategy(1e-9, 25, keep_below=0.1, stops_if_growing=True)
#: The tolerance of continuation, before it has reached the full loads.
_ON_THE_WAY = 1e-3
#: Continuation gives up after so many steps, or when it advances by less than this share.
_MOST_STEPS = 100
_LEAST_ADVANCE = 1 / 200
_IN_TIME = (
    "follow the flow in time, with a [time] table or a Simulation. A turbulent conduit is better "
    "modelled as a pipe"
)


class Diverged(SolverError):
    """The iteration of a stage failed, as that of a shorter step may not."""


class Converged(NamedTuple):
    """The last linear solve of an iteration that has converged.

    Attributes:
        points: Where a next iteration would start.
        contents: Those of the nonlinear stores.
    """

    solve: LinearSolve
    points: ByForm
    contents: Values


class _LastStage(NamedTuple):
    """A stage's shift, and its points of the nonlinear forms: from its history, and as solved."""

    shift: float
    history: ByForm
    solved: ByForm


class NonlinearSolver:
    """Solves on one layout, and remembers its last solution as the next guess.

    Args:
        discrete: The discrete problem.
        set_up: Its linear solver, whose `work` counts the steps.
    """

    def __init__(self, discrete: Discretisation, set_up: SetUp) -> None:
        self._discrete = discrete
        self._set_up = set_up
        self._last_steady: ByForm = {}
        self._last_stage: _LastStage | None = None
        #: Whether the Jacobians are those of the last stage, and of the present values.
        self._has_jacobians = False
        self._added_steps = 0

    def forget_jacobians(self) -> None:
        """Note that the terms' values have changed."""
        self._has_jacobians = False

    def steady(
        self, loads: Loads, solve: Callable[[Loads], LinearSolve]
    ) -> tuple[Converged, list[Doubt]]:
        """Find a steady flow, given the function that makes one linear solve."""
        attempt = _Attempts(self._discrete, self._set_up, solve, loads, None)
        at_rest = self._at_rest(loads, attempt.forms)
        last = _where_it_fits(self._last_steady, at_rest)
        has_last, self._last_steady = bool(self._last_steady), {}
        doubts = []
        if attempt.has_convection:
            found = attempt(last, _STEADY_CONVECTION, is_last=False)
            if found is None:
                found = _continued(attempt, at_rest)
                subject = "this steady flow needed continuation in the Reynolds number, so it may "
                doubts.append(Doubt(subject + "be unstable", "a run in time from it will tell"))
        elif self._discrete.operator.water_table is not None:
            found = attempt(last, _WATER_TABLE, is_last=not has_last)
            found = found or _through_pseudo_time(attempt, at_rest)
        else:
            found = attempt(last, _STEADY, is_last=False) if has_last else None
            found = found or attempt(at_rest, _STEADY, is_last=True)
        if found is None:
            raise SolverError(
                f"Newton's method did not converge on {attempt.names()} in {attempt.steps} steps. "
                "There may be no steady flow, or a term may jump, or fall where its unknown "
                "rises. Smooth it, or follow the flow in time"
            )
        self._last_steady = found.points
        return found, doubts

    def _at_rest(self, loads: Loads, forms: dict[FormKey, NonlinearForm]) -> ByForm:
        """Return points with no flow, whose pressures are the datums that the loads suggest."""
        discrete, points = self._discrete, {}
        datums = discrete.datums.references(loads, None)
        for key, form in forms.items():
            shapes = {field: discrete.spaces.nodal_shape(field) for field in form.fields}
            zeros = {field: np.zeros((len(form.rows), *shape)) for field, shape in shapes.items()}
            points[key] = discrete.layout.raised(form.place.subdomain, zeros, datums, form.rows)
            points[key] = form.first_guess(points[key])
        return points

    def stage(self, loads: Loads, solve: Callable[[Loads], LinearSolve], stage: Stage) -> Converged:
        """Solve an implicit stage, with the Jacobians of earlier ones while they serve."""
        attempt = _Attempts(self._discrete, self._set_up, solve, loads, stage)
        history = {
            key: self._discrete.stores.point_of(form, stage.history, stage.reference_pressure)
            for key, form in attempt.forms.items()
        }
        strategy = _STAGE_CONVECTION if attempt.has_convection else _STAGE
        strategy = replace(strategy, slack=stage.slack)
        last, self._last_stage = self._last_stage, None
        found = None
        is_kept = self._has_jacobians and last is not None and last.shift == stage.shift
        if last is not None:
            guess = _predicted(attempt.forms, history, stage.shift, last)
            found = attempt(guess, replace(strategy, has_jacobian=is_kept), is_last=False)
        if found is None:
            picard_steps = _PICARD_STEPS if attempt.has_convection else 0
            found = attempt(history, replace(strategy, picard_steps=picard_steps), is_last=True)
        if found is None:
            raise Diverged(f"{attempt.names()} did not converge in a step of time; make it shorter")
        self._last_stage = _LastStage(stage.shift, history, found.points)
        # An old Jacobian is renewed once the steps that it adds have cost as much as a set-up.
        self._added_steps = self._added_steps + attempt.steps - 1 if is_kept else 0
        self._has_jacobians = not strategy.slack or self._added_steps < _STEPS_PER_SET_UP
        return found


class _Attempts:
    """Runs Newton's method for one set of loads, from as many guesses as it takes.

    Attributes:
        steps: The linear solves of all attempts.
    """

    def __init__(
        self,
        discrete: Discretisation,
        set_up: SetUp,
        solve: Callable[[Loads], LinearSolve],
        loads: Loads,
        stage: Stage | None,
    ) -> None:
        self._discrete = discrete
        self._set_up = set_up
        self._solve = solve
        self._loads = loads
        self._stage = stage
        self.forms = discrete.operator.nonlinear_forms(loads.terms)
        self.has_convection = any(form.has_lagged for form in self.forms.values())
        self.steps = 0

    def names(self) -> str:
        """Name the nonlinear terms, for a message."""
        places = (form.place for form in self.forms.values())
        names = (place.name for place in places if not isinstance(place.term, PseudoStore))
        return " and ".join(dict.fromkeys(names))

    def __call__(
        self,
        guess: ByForm,
        strategy: Strategy,
        is_last: bool,
        share: float = 1.0,
        pseudo_shift: float = 0.0,
    ) -> Converged | None:
        """Iterate from a guess. A form that is not finite is an error only in the last attempt.

        `share` is that of the convection. With a `pseudo_shift`, this is a step in pseudo-time from
        the guess.
        """
        equations = TermEquations(
            self._discrete, self._set_up, self._linear_solve, self._loads, self._stage, share
        )
        if pseudo_shift and equations.guide is not None:
            equations.guide.step_in_pseudo_time(guess, pseudo_shift)
        if (coupling := self._discrete.coupling) is not None:
            stage = self._stage
            history = None if stage is None else stage.reference_pressure + stage.history[FRACTURE]
            coupling.start_iteration(history, is_retry=is_last)
        steps_before = self.steps
        try:
            iterate, converged, _ = newton(equations, Iterate(guess), strategy)
        except Unheld:
            if self._stage is None and is_last:
                raise InputError(
                    "nothing fixes the level of the steady water table. Give a head, a drain or a "
                    "leakance on a boundary, or follow the flow in time"
                ) from None
            return None
        except NotFinite:
            # In time, a shorter step may stay where the form is finite.
            if is_last and (self._stage is None or self.steps == steps_before):
                raise
            return None
        if not converged or iterate.solve is None:
            return None
        return Converged(
            iterate.solve, (iterate.limited or iterate).points, equations.contents(iterate)
        )

    def _linear_solve(self, loads: Loads) -> LinearSolve | None:
        plan = self._set_up.plan
        self.steps += 1
        self._set_up.work.term_steps += 1
        try:
            return self._solve(loads)
        except Stalled as error:
            error.preset = plan.preset
            if plan.preset == "direct" and self.steps > 1:
                return None  # the iteration has strayed so far that its system is singular
            is_steady_convection = self.has_convection and self._stage is None
            if is_steady_convection and self.steps > 1 and plan.next_preset is None:
                raise SolverError(f"{error} A flow this fast may be unsteady: {_IN_TIME}") from None
            raise


def _continued(attempt: _Attempts, at_rest: ByForm) -> Converged:
    """Raise the share of the convection from 0 to 1, with guesses along the secant."""
    shares = [0.0]
    solutions = [at_rest]
    advance = 0.25
    while attempt.steps < _MOST_STEPS and advance >= _LEAST_ADVANCE:
        share = min(shares[-1] + advance, 1.0)
        is_first = len(shares) == 1
        guess = solutions[-1]
        if len(shares) > 2:  # rest is no solution, so it takes no part in a secant
            length = (share - shares[-2]) / (shares[-1] - shares[-2])
            guess = extrapolated(solutions[-2], solutions[-1], length)
        strategy = replace(
            _STEADY_CONVECTION,
            tolerance=_STEADY_CONVECTION.tolerance if share == 1 else _ON_THE_WAY,
            picard_steps=_PICARD_STEPS if is_first else 0,
        )
        steps_before = attempt.steps
        found = attempt(guess, strategy, is_last=is_first, share=share)
        if found is None:
            advance = (share - shares[-1]) / (4 if is_first else 2)
        elif share == 1:
            return found
        else:
            shares.append(share)
            solutions = [solutions[-1], found.points]
            if attempt.steps - steps_before <= 3:
                advance *= 2
    raise SolverError(
        f"no steady flow was found in {attempt.steps} steps, beyond {shares[-1]:.0%} of the "
        f"Reynolds number. There may be none: {_IN_TIME}"
    )


def _through_pseudo_time(attempt: _Attempts, start: ByForm) -> Converged | None:
    """Let a water table settle in ever longer steps of pseudo-time, and then solve without them."""
    shift, is_first = _FIRST_PSEUDO_SHIFT, True
    while attempt.steps < _MOST_SOLVES:
        steps_before = attempt.steps
        if shift > FAINT_SHIFT:
            found = attempt(start, _IN_PSEUDO_TIME, is_last=is_first, pseudo_shift=shift)
        elif found := attempt(start, _WATER_TABLE, is_last=False):
            return found
        is_first = False
        if found is None:
            shift = 4 * max(shift, FAINT_SHIFT)
        else:
            start = found.points
            shift /= max(100 / (attempt.steps - steps_before) ** 2, 2)
    return None


def _where_it_fits(points: ByForm, default: ByForm) -> ByForm:
    """Return the default points, with those arrays replaced that `points` has in the same shape."""
    found = {key: dict(point) for key, point in default.items()}
    for key, point in found.items():
        for field, values in points.get(key, {}).items():
            if field in point and values.shape == point[field].shape:
                point[field] = values
    return found


def _predicted(
    forms: dict[FormKey, NonlinearForm], history: ByForm, shift: float, last: _LastStage
) -> ByForm:
    """Guess a stage's points by the last stage's slopes. A Darcy velocity keeps its last value."""
    guess = _where_it_fits(last.solved, history)
    before = _where_it_fits(last.history, history)
    for key, point in guess.items():
        in_rock = forms[key].place.subdomain == RESERVOIR
        for field, solved in point.items():
            if field.kind == "p" or not in_rock:
                slope = last.shift * (solved - before[key][field])
                point[field] = history[key][field] + slope / shift
    return guess
