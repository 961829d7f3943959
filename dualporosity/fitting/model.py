"""The forward model of a fit: the readings that trial values predict, and their sensitivities.

All trials on one domain share a solver, and so its numbering and its kernels. Sensitivities are
finite differences, between runs in which the solver makes the same choices.
"""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from dualporosity.assembly.right_side import Loads
from dualporosity.errors import InputError
from dualporosity.fitting.clock import Clock
from dualporosity.fitting.finished import FinishedRun, Wanted
from dualporosity.fitting.observations import Observation, check_columns, column_unit
from dualporosity.output import history, probes
from dualporosity.pipes.spreading import same_samples
from dualporosity.plots.scales import Scale
from dualporosity.problem import Problem
from dualporosity.results.interpolant import Interpolant
from dualporosity.results.state import State
from dualporosity.solution import Solution
from dualporosity.solving.flow_solver import FlowSolver
from dualporosity.solving.set_up import SolverOptions, Work
from dualporosity.transient.initial import Initial, initial_state, rest
from dualporosity.transient.simulation import TOLERANCE, Simulation, is_transient
from dualporosity.transient.stepper import Taken

#: A way to solve for steady flow: `FlowSolver.solve` or `FlowSolver.corrected`.
_Method = Callable[[FlowSolver, Loads], State]


class Variant(Protocol):
    """A problem with one set of the fitted values."""

    problem: Problem
    initial: Initial | Solution | Literal["steady"] | None

    def varied(self, values: Sequence[float]) -> "Variant":
        """Return the variant with other fitted values, on the same domain if possible."""

    def scales(self) -> list[Scale]:
        """Return the unit of each value."""


@dataclass
class Run:
    """The results of solving one variant.

    Attributes:
        curves: The observed quantities, by (report time, observation).
        rates: The rate of the wells at each report time, in m³/s.
        near_field: The table of the elements of pipes and wells, if there are any.
        steps: The steps that it took in time, which a run with nearby values can repeat.
        tracer_steps: Likewise, the sizes of each tracer's steps.
    """

    variant: Variant
    curves: np.ndarray
    rates: np.ndarray
    warnings: list[str]
    near_field: np.ndarray | None
    steps: list[Taken] = field(default_factory=list)
    tracer_steps: dict[str, list[float]] = field(default_factory=dict)


class Change(NamedTuple):
    """The change in the predictions that nearby values cause.

    It `is_smooth` unless they move the points at which pipes sample the cells. The predictions then
    make a small jump whenever one of those crosses a facet.
    """

    predictions: np.ndarray
    is_smooth: bool


class Model:
    """Solves variants of a problem, and predicts their readings. Its solves are collective.

    Args:
        first: The variant with the starting values.
        observations: The observations, by name.
        points: The coordinates of the probes, by name.
        timing: None for steady flow. In time, any of a `Simulation`'s start, step, tolerance and
            flow.
        solver: The arguments of `SolverOptions`.

    Attributes:
        solves: The number of runs so far.
        reading_columns: For each reading, the number of its observation.
        wanted: The run that the caller needs after the fit, if any. A run that may be the last is
            kept for `finished` if it can stand in for that one.
    """

    def __init__(
        self,
        first: Variant,
        observations: Mapping[str, Observation],
        points: Mapping[str, Sequence[float]],
        timing: Mapping[str, Any] | None,
        solver: Mapping[str, Any],
    ) -> None:
        self.observations = observations
        self.points = points
        self._options = SolverOptions(**solver)
        self.first = first
        self.comm = first.problem.domain.comm
        self.solves = 0
        self.in_time = timing is not None
        self._timing = dict(timing or {})
        self.start = self._timing.pop("start", 0.0)
        #: Whether the flow changes in time. In a run in time, only the tracers may.
        self.is_transient = self.in_time and is_transient(self._timing.pop("flow", "transient"))
        self.tolerance = self._timing.get("tolerance", TOLERANCE) if self.is_transient else 1e-6
        if self.in_time and any(each._is_of_tracer for each in observations.values()):
            of_tracers = (float(each.tolerance) for each in first.problem.tracers.values())
            self.tolerance = max([self.tolerance, *of_tracers])
        #: Whether runs in time recover all velocities, and so also check their mass balance.
        self._reads_velocities = True
        #: The solvers that are kept, with the most recently used last.
        self._solvers: list[FlowSolver] = []
        #: The run whose factors the steady discretisation holds.
        self._factored: Run | None = None
        self.wanted: Wanted | None = None
        self._kept: tuple[Variant, FinishedRun] | None = None
        self._check_times()
        self.clock = Clock.of(first.problem, observations, self.start)
        counts = [len(each._values) for each in observations.values()]
        self.reading_columns = np.repeat(np.arange(len(counts)), counts)

    def _check_times(self) -> None:
        """Check that the observations have times if the flow is in time, and none otherwise."""
        for name, observation in self.observations.items():
            if (observation.times is not None) != self.in_time:
                needed = "times, as the flow is in time" if self.in_time else "no times"
                raise InputError(f"observations.{name}: it must have {needed}")
            if observation._times.min() < self.start and self.in_time:
                raise InputError(f"observations.{name}: it has times before the start")

    def check(self) -> None:
        """Check the first variant, and the columns that are observed, without a solve."""
        variant = self.first
        solver = self.solver_for(variant.problem, self.is_transient)
        if self.in_time:
            given = variant.initial if variant.initial != "steady" else rest(variant.problem)
            solution = self._simulation(solver, given).solution
        else:
            solution = solution_at_rest(solver)
        own = [f"terms.{term.name}" for term in variant.problem.terms]
        if self.in_time:
            own += [f"cumulative.{name}" for name in own]
        check_columns(self.observations, [*observable(solution, self.points), *own])

    def predictions(self, run: Run) -> np.ndarray:
        """Return what the gauges would read in a run: all observations' readings, in one array."""
        if not self.in_time:
            return run.curves[0, self.reading_columns]
        return self.clock.at_readings(run.curves)[
            np.arange(len(self.reading_columns)), self.reading_columns
        ]

    def run(self, variant: Variant, like: Run | None = None, is_last: bool = False) -> Run:
        """Solve a variant. It takes the same steps in time as any earlier run that it is `like`.

        A run that `is_last`, or may be, makes all its checks.
        """
        self._reads_velocities |= is_last
        self.solves += 1
        self._factored = None
        if not self.in_time:
            self._factored = self._steady_run(variant, FlowSolver.solve)
            return self._factored
        initial = variant.initial
        if initial == "steady" and self.is_transient:
            initial = self._steady(variant.problem, FlowSolver.solve, self.start)
        solver = self.solver_for(variant.problem, self.is_transient)
        # The work of a projection, or of an earlier run, must not count in this one.
        solver.set_up.count_iterations()
        solver.set_up.work = Work()
        simulation = self._simulation(solver, initial)
        taken = simulation._flow.follow(like.steps if like else None)
        tracers = simulation._solutes.tracers
        tracer_steps = tracers.follow(like.tracer_steps if like else None) if tracers else {}
        simulation._flow.ignore_changes()
        wanted = self.wanted if is_last else None
        if wanted and not wanted.is_met_by(self.clock.reports, simulation.solution):
            wanted = None
        frames = {}
        for solution in simulation:
            simulation.history[-1] |= probes.row(solution._fields, self.points)
            if wanted and simulation.time in wanted.frames:
                solution._fields.detach()
                frames[simulation.time] = solution
        rows = simulation.history
        run = self._read(variant, rows, simulation.solution)
        run.steps = taken
        run.tracer_steps = tracer_steps
        if wanted:
            del rows[: len(rows) - len(wanted.reports)]  # any report at the start
            self._kept = variant, FinishedRun(simulation, frames)
        if self.solves == 1 and not (solver.loses_digits or is_last or tracers):
            # Later trials need not check their balance, nor recover what no gauge reads.
            units = {column_unit(each.of) for each in self.observations.values()}
            self._reads_velocities = not units.isdisjoint({"m/s", "N"})
        return run

    def finished(self, variant: Variant) -> FinishedRun | None:
        """Hand over a variant's run, if it was kept and no solver has had other values since."""
        kept, self._kept = self._kept, None
        return kept[1] if kept and kept[0] is variant else None

    def doubts(self, run: Run) -> list[str]:
        """Return a run's warnings. A run that skipped its checks is repeated with them."""
        if self._reads_velocities:
            return run.warnings
        with quiet():
            return self.run(run.variant, is_last=True).warnings

    def changes(self, base: Run) -> Callable[[Sequence[float]], Change]:
        """Return a function from values very near a run's to the change in its predictions.

        No choice of the solver's differs between the two, so the change is smooth. Steady flow is
        corrected with the run's own factors. A run in time is repeated with its own steps, and with
        as many Krylov vectors.
        """
        before = self.predictions(base)
        problem = base.variant.problem
        if not self.in_time and base is not self._factored:
            self.run(base.variant)

        def repeated(values: Sequence[float]) -> Change:
            run = self.run(base.variant.varied(values), like=base)
            is_smooth = same_samples(run.near_field, base.near_field)
            return Change(self.predictions(run) - before, is_smooth)

        if self.in_time or not self.solver_for(problem, transient=False).can_correct:
            return repeated

        def corrected(variant: Variant) -> np.ndarray:
            if variant.problem.domain is not problem.domain:
                return self.predictions(self.run(variant))
            return self.predictions(self._steady_run(variant, FlowSolver.corrected))

        before = corrected(base.variant)  # so that the solver's own error cancels
        return lambda values: Change(corrected(base.variant.varied(values)) - before, True)

    def _steady_run(self, variant: Variant, method: _Method) -> Run:
        solution = self._steady(variant.problem, method, 0.0)
        return self._read(variant, [observable(solution, self.points)], solution)

    def _steady(self, problem: Problem, method: _Method, time: float) -> Solution:
        solver = self.solver_for(problem, transient=False)
        state = method(solver, solver.discrete.loads(time))
        return Solution._from_interpolant(solver, Interpolant.of(state), perf_counter())

    def _simulation(self, solver: FlowSolver, initial: Any) -> Simulation:
        return Simulation._on(
            solver,
            self.clock.reports,
            initial,
            self.start,
            reads_velocities=self._reads_velocities,
            **self._timing,
        )

    def solver_for(self, problem: Problem, transient: bool) -> FlowSolver:
        """Return a solver with a problem's values. Those of the last two domains are kept."""
        self._kept = None
        alike = [each for each in self._solvers if each.discrete.transient == transient]
        on_domain = (each for each in alike if each.discrete.problem.domain is problem.domain)
        if (found := next(on_domain, None)) is None:
            for old in alike[:-1]:
                self._solvers.remove(old)
                old.set_up.free()
            found = FlowSolver(problem._varied(), self._options, transient)
        else:
            vars(found.discrete.problem).update(vars(problem))
            found.refresh()
            found.doubts.clear()
            self._solvers.remove(found)
        self._solvers.append(found)
        return found

    def free(self) -> None:
        """Give the solvers' memory back."""
        while self._solvers:
            self._solvers.pop().set_up.free()

    def _read(self, variant: Variant, rows: list[history.Row], last: Solution) -> Run:
        """Return a variant's run, from its rows of observable numbers and its last solution."""
        curves = [[row.get(each.of, 0.0) for each in self.observations.values()] for row in rows]
        rates = [row["production"] or row["total_outflow"] for row in rows]
        near_field = last._fields.lines.get("near_field")
        return Run(variant, np.array(curves), np.array(rates), last.warnings, near_field)


def solution_at_rest(solver: FlowSolver) -> Solution:
    """Return zero pressures as a steady solution, which has a real one's columns with no solve."""
    discrete = solver.discrete
    state = initial_state(solver, rest(discrete.problem), discrete.loads(0.0))
    return Solution._from_interpolant(solver, Interpolant.of(state), perf_counter())


def observable(solution: Solution, points: Mapping[str, Sequence[float]]) -> history.Row:
    """Return a solution's row of the history, with its probes."""
    return history.row({"time": None} | solution.summary()) | probes.row(solution._fields, points)


@contextmanager
def quiet() -> Iterator[None]:
    """Hide the warnings of a trial, since they say nothing about the fit's result."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield
