"""A loop over the solutions at the report times."""

import os
from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from dualporosity.base.limits import MAX_FIXED_STEPS
from dualporosity.base.parallel import anywhere, on_root
from dualporosity.discretisation.layout import Layout
from dualporosity.errors import InputError
from dualporosity.output import history, storage
from dualporosity.physics.fields import Field
from dualporosity.plots import flow_periods, well_test
from dualporosity.problem import Problem, increasing_times
from dualporosity.results.interpolant import Interpolant
from dualporosity.results.state import nested
from dualporosity.solution import Solution
from dualporosity.solving.discretisation import Discretisation
from dualporosity.transient.control import Controller
from dualporosity.transient.disc import DiscCheck, check_thin_rings
from dualporosity.transient.initial import Initial, initial_state
from dualporosity.transient.progress import Progress, Replay
from dualporosity.transient.recorder import Recorder
from dualporosity.transient.step import Point, values_of
from dualporosity.transient.stepper import Stepper

__all__ = ["Initial", "Simulation"]
TOLERANCE = 2e-4


class Simulation:
    """Flow in time. Iterating over it yields a `Solution` at each report time.

    In the loop you may change the problem's attributes, or the Constants in it. A change counts
    as a jump at that time. A loop that you leave goes on from there when you start it again.

    Args:
        problem: A problem whose rock has all its storages.
        report: The times to report at. The start time itself reports the initial state.
        initial: Initial pressures, or a solution on the same `Domain`, such as a steady one.
        restart: A checkpoint to go on from, in place of `initial`.
        start: The time of the initial state.
        step: The size of the steps, at most. Without it, they follow their error.
        tolerance: Without `step`, the error allowed in a step, relative to the change in pressure.
        on_step: A function that is given the time after each step.
        preset, solver_parameters, options_prefix: As for `Solver`.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        report: Sequence[float],
        initial: Initial | Solution | None = None,
        restart: str | os.PathLike[str] | None = None,
        start: float = 0.0,
        step: float | None = None,
        tolerance: float = TOLERANCE,
        on_step: Callable[[float], object] | None = None,
        preset: str = "auto",
        solver_parameters: Mapping[str, Any] | None = None,
        options_prefix: str = "",
    ) -> None:
        times = _checked_times(report, start, step, tolerance)
        discrete = Discretisation(problem, preset, solver_parameters, options_prefix, True)
        self._open(discrete, times, initial, restart, start, step, tolerance, on_step)

    @classmethod
    def _on(
        cls,
        discrete: Discretisation,
        report: Sequence[float],
        initial: Initial | Solution,
        start: float,
        step: float | None = None,
        tolerance: float = TOLERANCE,
    ) -> "Simulation":
        """Start another run with a discretisation that is already there."""
        self, times = cls.__new__(cls), _checked_times(report, start, step, tolerance)
        self._open(discrete, times, initial, None, start, step, tolerance, None)
        return self

    def _open(
        self,
        discrete: Discretisation,
        report: list[float],
        initial: Initial | Solution | None,
        restart: str | os.PathLike[str] | None,
        start: float,
        step: float | None,
        tolerance: float,
        on_step: Callable[[float], object] | None,
    ) -> None:
        self.problem, self._discrete, self._report, replay = (
            discrete.problem,
            discrete,
            report,
            None,
        )
        self._continua = _continua(self._discrete.layout)
        #: The last solution, or the initial state.
        self.solution: Solution
        if restart is not None:
            replay = self._resume(Path(restart))
        elif isinstance(initial, Initial | Solution):
            self._begin(initial, float(start))
        else:
            raise InputError("give initial = Initial(...) or a Solution, or restart = a checkpoint")
        for message in self.solution.warnings:
            self._discrete.warn(message)
        self._progress.controller.tolerance, self._progress.controller.fixed = tolerance, step
        self._stepper = Stepper(self._discrete, self._progress, self._report, on_step)
        self._disc_check = DiscCheck(self._discrete, self._stepper)
        if restart is not None:
            self._stepper.resume(replay)
            periods = self._progress.periods
            if periods[-1]["time"] < self._progress.controller.jump == self.time:  # new values
                periods.append(flow_periods.period_from(self.solution.summary(), self.problem))

    @property
    def time(self) -> float:
        """The time that the run has reached."""
        return self._stepper.time

    @property
    def steps(self) -> int:
        """The number of accepted steps."""
        return self._progress.steps

    @property
    def set_ups(self) -> int:
        """The number of times that this object has had to condense and set up its solver."""
        return self._discrete.set_ups

    @property
    def history(self) -> list[dict[str, Any]]:
        """A row of numbers for each report so far. A checkpoint keeps columns that you add."""
        return self._progress.history

    def _begin(self, initial: Initial | Solution, start: float) -> None:
        discrete = self._discrete
        loads = discrete.loads(start, start)  # so that bad values are refused now
        given = initial._fields if isinstance(initial, Solution) else initial
        discrete.in_heads = given._has_twins() if isinstance(given, Initial) else bool(given.weight)
        state = initial_state(discrete, given, loads)
        reference_pressure = float(
            np.average(state.datum_means(), weights=discrete.layout.datum_volumes)
        )
        values, nothing = (
            values_of(interpolant := Interpolant.of(state), reference_pressure),
            dict.fromkeys(state.rates, 0.0),
        )
        controller = Controller(1, None, jump=start)
        self._progress = Progress(
            Point(start, values), values, reference_pressure, controller, nothing
        )
        if isinstance(initial, Solution):
            state.holes |= {k: v for k, v in initial.boundary_pressure.items() if k in state.holes}
        self._new_period(start, interpolant)
        extras: dict[str, Any] = {"time": start, "cumulative": nested(nothing)}
        if isinstance(initial, Solution):
            self.solution = replace(initial, boundary_pressure=state.holes, **extras)
        else:
            self.solution = Solution._from_interpolant(
                discrete, interpolant, perf_counter(), **extras
            )

    def _resume(self, path: Path) -> Replay | None:
        check_thin_rings(path, self.problem.domain)
        discrete, stored = self._discrete, storage.load(path, self.problem)
        if stored.stepper is None:
            raise InputError(f"{path} is a solution, not a checkpoint; use it as the initial state")
        if anywhere(discrete.comm, [stored.fields.free, stored.fields.dual] != self._continua):
            raise InputError(f"{path} was saved with its conduits in other regions, or its matrix")
        discrete.in_heads = bool(stored.fields.weight)
        self._progress, replay = Progress.unpacked(discrete.layout, stored.arrays, stored.stepper)
        self.solution = Solution(_fields=stored.fields, **stored.numbers)
        domain, then = self.problem.domain, nested(self._progress.cumulative)["outflow"].keys()
        outer = domain.cells.exterior.ravel()
        needed = {g.name for g in domain.boundaries if anywhere(domain.comm, outer[g.members])}
        if not needed <= then <= {group.name for group in domain.boundaries}:
            raise InputError(f"{path} was saved on another mesh: its boundaries have other names")
        return replay

    def __iter__(self) -> Iterator[Solution]:
        for time in self._report:
            if time > self.time:
                self._advance(time)
            elif time < self.time or self.history:
                continue
            self.history.append(history.row(self.solution.summary()) | {"steps": self.steps})
            yield self.solution

    def _advance(self, report: float) -> None:
        start, discrete, stepper = perf_counter(), self._discrete, self._stepper
        discrete.clear_counts()
        stepper.follow_changes(self._check_continua)
        changes = stepper.breakpoints.changes
        for change in changes[bisect_right(changes, self.time) : bisect_right(changes, report)]:
            interpolant = stepper.reach(change)
            stepper.jump()
            self._new_period(change, interpolant)
        interpolant, extras = stepper.reach(report), {"cumulative": nested(stepper.cumulative())}
        self.problem.domain.time.assign(report)
        doubts = self._disc_check.doubts(interpolant)
        if (piped := interpolant.piped()) is not None:
            before = self.solution._fields.lines
            doubts += piped.pipes.early_warnings(stepper.time_scale, piped.lines(), before)
        for message in doubts:
            discrete.warn(message)
        self.solution = Solution._from_interpolant(
            discrete, interpolant, start, time=report, **extras
        )
        if stepper.reports_ahead() < len(interpolant.weights):  # it would hold more than its share
            self.solution._fields.detach()

    def _check_continua(self) -> None:
        if anywhere(self._discrete.comm, _continua(self._discrete.layout) != self._continua):
            raise InputError(
                "a region cannot change between conduit and reservoir during a run, nor gain or "
                "lose its matrix"
            )

    def _new_period(self, time: float, interpolant: Interpolant) -> None:
        numbers = nested(interpolant.numbers()) | {"time": time}
        self._progress.periods.append(flow_periods.period_from(numbers, self.problem))

    def checkpoint(self, path: str | os.PathLike[str]) -> None:
        """Save all that `restart` needs. An earlier file is replaced only by a whole one."""
        if self.solution.time != self.time:
            raise InputError("a checkpoint can be written only at a report time")
        arrays, stepper = self._stepper.packed()
        storage.save(Path(path), self.solution._fields, self.solution._numbers(), arrays, stepper)

    def record(self, folder: str | os.PathLike[str]) -> Iterator[Solution]:
        """Iterate, and write history.csv, solution.pvd and checkpoint.h5 at each report."""
        recorder = Recorder(Path(folder), self.checkpoint)
        for solution in self:
            recorder.write(solution, self.history)
            yield solution

    def plot_well_test(
        self,
        path: str | os.PathLike[str],
        region: str | int | None = None,
        units: Mapping[str, str] | None = None,
    ) -> Path:
        """Save the log-log plot of the pressure change and its Bourdet derivative.

        The pressure is the mean over a conduit region, or over all conduits. `region` may also
        name a boundary of the rock that has a total rate. `units` is as for `Solution.plot`.
        """
        periods, holes = self._progress.periods, list(self.solution.boundary_pressure)
        column = "mean_pressure.conduit"
        if region is None and holes and column not in periods[0]:
            region = holes[0]
        if region in holes:
            column = f"boundary_pressure.{region}"
        elif region is not None:
            column = f"region_pressure.{self.problem.domain.region(region).name}.conduit"
        if not any(column in row for row in (*periods, *self.history)):
            raise InputError(
                "a well test needs a conduit region, or a hole with a rate, whose pressure it plots"
            )
        rows, weight = self.history, self.solution._fields.weight
        on_root(
            self._discrete.comm,
            lambda: well_test.plot_well_test(Path(path), rows, periods, column, units, weight),
        )
        return Path(path)


def _continua(layout: Layout) -> np.ndarray:
    return np.array([layout.cells_with(Field(name, "p")) for name in ("conduit", "matrix")])


def _checked_times(
    report: Sequence[float], start: float, step: float | None, tolerance: float
) -> list[float]:
    times = increasing_times(report, "the report times")
    if not -np.inf < start <= times[0]:
        raise InputError(
            f"the report times are out of order: {times[0]:g} is before the start, {start:g}"
        )
    if step is not None and not 0 < step < np.inf:
        raise InputError(f"the time step must be positive, not {step:g}")
    if step is not None and times[-1] - start > MAX_FIXED_STEPS * step:
        raise InputError(f"a time step of {step:g} would take more than {MAX_FIXED_STEPS:,} steps")
    if not 0 < tolerance < 1:
        raise InputError(f"the time tolerance must lie between 0 and 1, not {tolerance:g}")
    return times
