"""Predict the readings for trial values, and their sensitivities, with one discretisation."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from dualporosity.errors import InputError
from dualporosity.fitting.clock import Clock
from dualporosity.fitting.observations import Observation, check_columns, column_unit
from dualporosity.output import history, probes
from dualporosity.pipes.spreading import same_samples
from dualporosity.plots.scales import Scale
from dualporosity.problem import Problem
from dualporosity.results.interpolant import Interpolant
from dualporosity.solution import Solution
from dualporosity.solving.discretisation import Discretisation
from dualporosity.transient.initial import Initial, initial_state, rest
from dualporosity.transient.simulation import TOLERANCE, Simulation
from dualporosity.transient.stepper import Taken


class Variant(Protocol):
    """A problem with one set of the fitted values."""

    problem: Problem
    initial: Initial | Solution | Literal["steady"] | None

    def varied(self, values: Sequence[float]) -> "Variant":
        """Return the one with other values, on the same domain if that can be."""

    def scales(self) -> list[Scale]:
        """Return the unit of each value."""


@dataclass
class Run:
    """What one variant gives.

    Attributes:
        curves: A column for each observation, and a row for each report time.
        rates: The rate of the wells at each report time.
        near_field: The table of the pipes' elements, if there are any.
        steps: The steps that it took in time.
    """

    variant: Variant
    curves: np.ndarray
    rates: np.ndarray
    warnings: list[str]
    near_field: np.ndarray | None
    steps: list[Taken] = field(default_factory=list)


class Change(NamedTuple):
    """What other values do to the predictions.

    It `is_smooth` unless they move the points at which pipes sample the cells. The predictions then
    make a small jump whenever one of those crosses a facet.
    """

    predictions: np.ndarray
    is_smooth: bool


class Model:
    """Runs variants. In time, `timing` holds any of a `Simulation`'s start, step and tolerance.

    Attributes:
        solves: The number of runs so far.
    """

    def __init__(
        self,
        first: Variant,
        observations: Mapping[str, Observation],
        points: Mapping[str, Sequence[float]],
        timing: Mapping[str, Any] | None,
        solver: Mapping[str, Any],
    ) -> None:
        self.observations, self._points, self._solver = observations, points, solver
        self.comm, self.solves, self.first = first.problem.domain.comm, 0, first
        self.in_time, self._timing = timing is not None, dict(timing or {})
        self.start = self._timing.pop("start", 0.0)
        self.tolerance = self._timing.get("tolerance", TOLERANCE) if self.in_time else 1e-6
        self._sparing = False
        self._discrete: list[Discretisation] = []
        #: The run whose factors the steady discretisation holds.
        self._factored: Run | None = None
        for name, each in observations.items():
            if (each.times is not None) != self.in_time:
                needed = "times, as the flow is in time" if self.in_time else "no times"
                raise InputError(f"observations.{name}: it must have {needed}")
            if each._times.min() < self.start and self.in_time:
                raise InputError(f"observations.{name}: it has times before the start")
        self.clock = Clock.of(first.problem, observations, self.start)
        counts = [len(each._values) for each in observations.values()]
        self._column = np.repeat(np.arange(len(counts)), counts)

    def check(self) -> None:
        """Make every check that needs no solve."""
        variant = self.first
        discrete = self._discretised(variant.problem, self.in_time)
        if self.in_time:
            given = variant.initial if variant.initial != "steady" else rest(variant.problem)
            solution = self._simulation(discrete, given).solution
        else:
            state = initial_state(discrete, rest(variant.problem), discrete.loads(0.0))
            solution = Solution._from_interpolant(discrete, Interpolant.of(state), perf_counter())
        own = [f"terms.{term.name}" for term in variant.problem.terms]
        own += [f"cumulative.{name}" for name in own if self.in_time]
        check_columns(self.observations, [*observable(solution, self._points), *own])

    def predictions(self, run: Run) -> np.ndarray:
        """Return what the gauges would read."""
        if not self.in_time:
            return run.curves[0, self._column]
        return self.clock.at_readings(run.curves)[np.arange(len(self._column)), self._column]

    def run(self, variant: Variant, steps: list[Taken] | None = None) -> Run:
        """Solve, with the `steps` of an earlier run if they are given."""
        self.solves += 1
        self._factored = None
        if not self.in_time:
            solution = self._steady(variant.problem, lambda d: d.solve(d.loads(0.0)))
            self._factored = self._read(variant, [observable(solution, self._points)], solution)
            return self._factored
        initial = variant.initial
        if initial == "steady":
            initial = self._steady(variant.problem, lambda d: d.solve(d.loads(self.start)))
        discrete = self._discretised(variant.problem, True)
        discrete.sparing, simulation = self._sparing, self._simulation(discrete, initial)
        taken = simulation._stepper.follow(steps)
        rows = [observable(solution, self._points) for solution in simulation]
        run = self._read(variant, rows, simulation.solution)
        run.steps = taken
        if self.solves == 1 and not discrete.watchful:  # the problem loses no digits
            units = (column_unit(each.of) for each in self.observations.values())
            self._sparing = not {"m/s", "N"} & set(units)
        return run

    def doubts(self, run: Run) -> list[str]:
        """Return a run's warnings. One that was spared most velocities is repeated in full."""
        spared, self._sparing = self._sparing, False
        with quiet():
            return (self.run(run.variant) if spared else run).warnings

    def changes(self, base: Run) -> Callable[[Sequence[float]], Change]:
        """Return the map from values very near a run's to the change in its predictions.

        That map sees no choice of the solver's. Steady flow is corrected with the run's own
        factors. A run in time is repeated with its own steps, and with as many Lanczos vectors.
        """
        before, problem = self.predictions(base), base.variant.problem
        if not self.in_time and base is not self._factored:
            self.run(base.variant)

        def repeated(values: Sequence[float]) -> Change:
            run = self.run(base.variant.varied(values), base.steps)
            return Change(
                self.predictions(run) - before, same_samples(run.near_field, base.near_field)
            )

        if self.in_time or not self._discretised(problem, False).can_correct:
            return repeated

        def corrected(variant: Variant) -> np.ndarray:
            if variant.problem.domain is not problem.domain:
                return self.predictions(self.run(variant))
            solution = self._steady(variant.problem, lambda d: d.corrected(d.loads(0.0)))
            return self.predictions(
                self._read(variant, [observable(solution, self._points)], solution)
            )

        before = corrected(base.variant)  # so that the solver's own error cancels
        return lambda values: Change(corrected(base.variant.varied(values)) - before, True)

    def _steady(self, problem: Problem, solve: Callable[[Discretisation], Any]) -> Solution:
        discrete = self._discretised(problem, False)
        return Solution._from_interpolant(discrete, Interpolant.of(solve(discrete)), perf_counter())

    def _simulation(self, discrete: Discretisation, initial: Any) -> Simulation:
        return Simulation._on(discrete, self.clock.reports, initial, self.start, **self._timing)

    def _discretised(self, problem: Problem, transient: bool) -> Discretisation:
        """Return one with a problem's values. Those of the last two domains are kept."""
        alike = [each for each in self._discrete if each.transient == transient]
        found = next((each for each in alike if each.problem.domain is problem.domain), None)
        if found is None:
            for old in alike[:-1]:
                self._discrete.remove(old)
                old.free()
            found = Discretisation(problem._varied(), transient=transient, **self._solver)
        else:
            vars(found.problem).update(vars(problem))
            found.refresh()
            found.warnings.clear()
            self._discrete.remove(found)
        self._discrete.append(found)
        return found

    def free(self) -> None:
        """Give the solvers' memory back."""
        while self._discrete:
            self._discrete.pop().free()

    def _read(self, variant: Variant, rows: list[history.Row], last: Solution) -> Run:
        curves = [[row.get(each.of, 0.0) for each in self.observations.values()] for row in rows]
        rates = [row["production"] or row["total_outflow"] for row in rows]
        near_field = last._fields.lines.get("near_field")
        return Run(variant, np.array(curves), np.array(rates), last.warnings, near_field)


def observable(solution: Solution, points: Mapping[str, Sequence[float]]) -> history.Row:
    """Return a solution's row of the history, with its probes."""
    return history.row({"time": None} | solution.summary()) | probes.row(solution._fields, points)


@contextmanager
def quiet() -> Iterator[None]:
    """Hide the warnings of a trial, which are none about the result."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield
