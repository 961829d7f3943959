"""`Simulation`, the public class for flow in time: a loop over the solutions at the report times.

It sets a run up, from an initial state or a checkpoint, and makes a `Solution` at each report.
`stepper.py` takes the flow's steps in between, unless `steady_flow.py` stands in for it. The
package `transport` moves any tracers.
"""

import os
from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from datetime import datetime
from functools import partial
from numbers import Integral
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from dualporosity.base.limits import MAX_FIXED_STEPS
from dualporosity.base.parallel import anywhere, large, on_root
from dualporosity.discretisation.layout import Layout
from dualporosity.errors import InputError, suggestion
from dualporosity.output import history, storage
from dualporosity.output.report import Observed, Report
from dualporosity.physics.fields import CONDUIT, MATRIX, Field
from dualporosity.plots import flow_periods, tested_well, well_test
from dualporosity.plots.breakthrough import plot_breakthrough
from dualporosity.plots.history import plot_history
from dualporosity.plots.report_table import write_report
from dualporosity.problem import Problem, increasing_times
from dualporosity.results.doubts import Doubt, Timing
from dualporosity.results.fluxes import Fluxes
from dualporosity.results.interpolant import Interpolant
from dualporosity.results.state import nested
from dualporosity.solution import Solution
from dualporosity.solving.flow_solver import FlowSolver
from dualporosity.solving.set_up import SolverOptions, Work
from dualporosity.transient.control import Controller
from dualporosity.transient.initial import Initial, initial_state, initial_values
from dualporosity.transient.progress import Progress, Replay
from dualporosity.transient.recorder import FRAMES, Recorder, frame_times
from dualporosity.transient.stages import Stages
from dualporosity.transient.steady_flow import SteadyFlow
from dualporosity.transient.step import Point
from dualporosity.transient.stepper import Stepper
from dualporosity.transient.watch import Watch

if TYPE_CHECKING:
    from dualporosity.transport.tracers import Packed, Tracers

__all__ = ["Initial", "Simulation"]
#: The default for the error allowed in a step, relative to the change in pressure.
TOLERANCE = 2e-4
_FLOWS = ("transient", "steady")
_WELL_RATES = {"rate", "inflow", "crossflow"}


class Simulation:
    """Flow in time. Iterating over it yields a `Solution` at each report time.

    In the loop you may change the problem's attributes, or the Constants in it. A change counts
    as a jump in the data at that time. A loop that you leave goes on from there when you start it
    again. Making a simulation is collective, and so are iterating and all methods.

    Parameters
    ----------
    problem
        A problem whose rock has all its storages, unless the flow is steady.
    report
        The times to report at, in s and in order. The start time reports the initial state.
    initial
        Initial pressures, or a solution on the same `Domain`, such as a steady one.
    restart
        The path of a checkpoint to go on from, in place of `initial`.
    start
        The time of the initial state, in s.
    step
        The greatest size of the steps, in s. Without it, their sizes follow their error.
    tolerance
        Without `step`, the error allowed in a step, relative to the change in pressure.
    on_step
        A function that is given the time after each step.
    on_fluxes
        A function that is given the `Fluxes` of each interval that the run has integrated. The
        intervals end at the steps' ends and at the reports, and leave no gap.
    flow
        "transient", or "steady" to solve the flow once, with its values at the start, and move
        only the tracers. Steady flow needs neither storages nor `initial`.
    preset, solver_parameters, options_prefix
        As for `Solver`.

    Attributes
    ----------
    problem
        The problem.
    solution
        The last solution, or else the initial state.

    Raises
    ------
    InputError
        If the problem, the times or the initial state are wrong, or the checkpoint is another
        problem's.
    SolverError
        While iterating, if a solve does not converge or the step collapses.

    Examples
    --------
    >>> at_rest = Initial(fracture_pressure=2e7, matrix_pressure=2e7)
    >>> for solution in Simulation(problem, report=[60, 3600, 86400], initial=at_rest):
    ...     print(solution.time, solution.total_outflow)
    """

    solution: Solution
    _stepper: Stepper | SteadyFlow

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
        on_fluxes: Callable[[Fluxes], object] | None = None,
        flow: str = "transient",
        preset: str = "auto",
        solver_parameters: Mapping[str, Any] | None = None,
        options_prefix: str = "",
    ) -> None:
        times = _checked_times(report, start, step, tolerance)
        options = SolverOptions(preset, solver_parameters, options_prefix)
        self._adopt(FlowSolver(problem, options, transient=is_transient(flow)), times)
        self._on_step = on_step
        self._on_fluxes = on_fluxes
        stored = None if restart is None else self._load(Path(restart), flow)
        if flow == "steady":
            self._hold_steady(float(start), stored)
        elif stored is None:
            self._begin(initial, float(start))
            self._make_stepper(step, tolerance)
        else:
            replay = self._take_progress(stored)
            self._make_stepper(step, tolerance).resume(replay, self.solution._fields.lines)
            periods = self._progress.periods
            has_new_values = periods[-1]["time"] < self._progress.controller.jump == self.time
            if has_new_values:
                periods.append(flow_periods.period_from(self.solution.summary(), self.problem))
        if stored is None or stored.stepper is None:
            self._start_tracers()
        else:
            self._start_tracers((stored.arrays, stored.stepper.get("tracers", {})))

    @classmethod
    def _on(
        cls,
        solver: FlowSolver,
        report: Sequence[float],
        initial: Initial | Solution | None,
        start: float,
        step: float | None = None,
        tolerance: float = TOLERANCE,
        reads_velocities: bool = True,
    ) -> "Simulation":
        """Start another run with a solver that is already there, as each trial of a fit does.

        The flow is steady if the solver is.
        """
        self = cls.__new__(cls)
        self._adopt(solver, _checked_times(report, start, step, tolerance))
        if solver.discrete.transient:
            self._begin(initial, float(start))
            self._make_stepper(step, tolerance, reads_velocities or bool(self.problem.tracers))
        else:
            self._hold_steady(float(start), None)
        self._start_tracers()
        return self

    def _adopt(self, solver: FlowSolver, report: list[float]) -> None:
        self.problem = solver.discrete.problem
        self._solver = solver
        self._discrete = solver.discrete
        self._report = report
        self._continua = _continua(self._discrete.layout)
        self._on_step = None
        self._on_fluxes = None
        self._tracers: Tracers | None = None
        #: Notices changes that the tracers, or a steady flow, must follow.
        self._watch: Watch | None = None

    def _make_stepper(
        self, step: float | None, tolerance: float, reads_velocities: bool = True
    ) -> Stepper:
        progress = self._progress
        self._solver.doubts.add(map(Doubt.parsed, self.solution.warnings))
        progress.controller.tolerance = tolerance
        progress.controller.fixed = step
        stages = Stages(self._solver, progress.reference_pressure, reads_velocities)
        on_fluxes = self._carry if self.problem.tracers else self._on_fluxes
        self._stepper = Stepper(stages, progress, self._report, self._on_step, on_fluxes)
        return self._stepper

    def _hold_steady(self, start: float, stored: storage.Stored | None) -> None:
        """Solve for the steady flow, and begin at the start or at a checkpoint's time."""
        saved = None if stored is None else stored.stepper
        self._stepper = SteadyFlow(self._solver, start, self._report[-1], saved)
        self._progress = self._stepper.progress
        if stored is None:
            self.solution = self._stepper.solution()

    def _start_tracers(self, saved: "Packed | None" = None) -> None:
        """Set up any tracers at the present time. Those that were `saved` go on from there."""
        steady = self._stepper if isinstance(self._stepper, SteadyFlow) else None
        if steady is not None or self.problem.tracers:
            self._watch = Watch(self.problem)
        if not self.problem.tracers:
            self._tracers = None
            if saved is None and self.solution.tracers:  # those of an initial solution
                fields = copy(self.solution._fields)
                fields.tracers = {}
                self.solution = replace(self.solution, _fields=fields, tracers={})
            return
        from dualporosity.transport.tracers import Tracers  # which few problems need

        flow = self.solution if steady is None else steady.solution()
        fluxes = None if steady is None else steady.fluxes
        self._tracers = Tracers(self._solver, flow, self._report[-1], fluxes, saved)
        if saved is None:
            self.solution = self._tracers.added_to(self.solution)

    def _carry(self, fluxes: Fluxes) -> None:
        """Hand an interval's fluxes to the tracers, and then to the user."""
        if self._tracers is not None:
            self._tracers.carry(fluxes)
        if self._on_fluxes is not None:
            self._on_fluxes(fluxes)

    @property
    def time(self) -> float:
        """The time that the run has reached, in s."""
        return self._stepper.time

    @property
    def steps(self) -> int:
        """The number of accepted steps: those of the flow or, if it is steady, of a tracer."""
        return self._progress.steps

    @property
    def set_ups(self) -> int:
        """The number of times that this object has had to condense and set up its solver."""
        return self._solver.set_up.count

    @property
    def history(self) -> list[dict[str, Any]]:
        """A row of numbers for each report so far. A checkpoint keeps columns that you add."""
        return self._progress.history

    def _begin(self, initial: Initial | Solution | None, start: float) -> None:
        """Make the first solution and the run's progress from an initial state."""
        if not isinstance(initial, Initial | Solution):
            raise InputError("give initial = Initial(...) or a Solution, or restart = a checkpoint")
        discrete = self._discrete
        loads = discrete.loads(start, start)  # so that bad values are refused now
        given = initial._fields if isinstance(initial, Solution) else initial
        #: Whether results are in heads too, even if no setting of the problem is.
        self._in_heads = given._has_twins() if isinstance(given, Initial) else bool(given.weight)
        if discrete.switches is not None:
            discrete.switches.start({} if isinstance(given, Initial) else given.lines, start)
        state = initial_state(self._solver, given, loads)
        interpolant = Interpolant.of(state)
        reference = float(np.average(state.datum_means(), weights=discrete.layout.datum_volumes))
        values = initial_values(discrete, state, reference)
        no_volumes = dict.fromkeys(state.rates(), 0.0)
        controller = Controller(1, None, jump=start)  # `_make_stepper` sets its tolerance and step
        self._progress = Progress(Point(start, values), values, reference, controller, no_volumes)
        if isinstance(initial, Solution):
            for group in state.holes:
                state.holes[group] = initial.boundary_pressure.get(group, state.holes[group])
        self._new_period(start, interpolant)
        extras: dict[str, Any] = {"time": start, "cumulative": nested(no_volumes)}
        at_rest = partial(
            Solution._from_interpolant, self._solver, interpolant, perf_counter(), self._in_heads
        )
        if isinstance(initial, Initial):
            self.solution = at_rest(**extras)
            return
        self.solution = replace(initial, boundary_pressure=state.holes, **extras)
        if self.problem.wells:
            self.solution = _with_wells_of(at_rest(), self.solution)

    def _load(self, path: Path, flow: str) -> storage.Stored:
        """Read and check a checkpoint, and take the last solution from it."""
        discrete = self._discrete
        stored = storage.load(path, self.problem)
        if stored.stepper is None:
            raise InputError(f"{path} is a solution, not a checkpoint; use it as the initial state")
        if anywhere(discrete.comm, [stored.fields.free, stored.fields.dual] != self._continua):
            raise InputError(f"{path} was saved with its conduits in other regions, or its matrix")
        if (saved_flow := stored.stepper.get("flow", "transient")) != flow:
            raise InputError(
                f"{path} was saved with {saved_flow} flow, and cannot go on with {flow}"
            )
        self._in_heads = bool(stored.fields.weight)
        self.solution = Solution(_fields=stored.fields, **stored.numbers)
        self._check_boundaries(path)
        return stored

    def _take_progress(self, stored: storage.Stored) -> Replay | None:
        """Take the run's progress from a checkpoint, and return any step that it lies within."""
        assert stored.stepper is not None
        layout = self._discrete.layout
        self._progress, replay = Progress.unpacked(layout, stored.arrays, stored.stepper)
        return replay

    def _check_boundaries(self, path: Path) -> None:
        """Check that a checkpoint has volumes for all outer boundaries, and for no unknown one."""
        domain = self.problem.domain
        stored = (self.solution.cumulative or {"outflow": {}})["outflow"].keys()
        exterior = domain.cells.exterior.ravel()
        groups = domain.boundaries
        outer = {group.name for group in groups if anywhere(domain.comm, exterior[group.members])}
        if not outer <= stored <= {group.name for group in groups}:
            raise InputError(f"{path} was saved on another mesh: its boundaries have other names")

    def __iter__(self) -> Iterator[Solution]:
        """Advance the run, and yield the `Solution` at each report time that is still to come.

        Raises
        ------
        InputError
            If a value of the problem is wrong at some time, or a change to it is not allowed.
        SolverError
            If a solve does not converge, or the step collapses.
        """
        for time in self._report:
            if time > self.time:
                self._advance(time)
            elif time < self.time or self.history:
                continue
            self.history.append(history.row(self.solution.summary()) | {"steps": self.steps})
            yield self.solution

    def _advance(self, report: float) -> None:
        """Step to a report time, and make its solution."""
        if isinstance(self._stepper, SteadyFlow):
            self._advance_steady(self._stepper, report)
        else:
            self._advance_flow(self._stepper, report)
        if self._tracers is not None:
            self.solution = self._tracers.added_to(self.solution)

    def _has_changed(self) -> bool:
        """Tell whether the tracers, or a steady flow, must follow a change to the problem."""
        if self._watch is None and self.problem.tracers:
            raise InputError(
                "tracers cannot join a run in transient flow that began with none. Give them from "
                "the start, or restart from a checkpoint"
            )
        return self._watch is not None and self._stepper.follows_changes and self._watch.differs()

    def _restart_tracers(self) -> None:
        """Set the tracers up again for a changed problem, with the state that they have."""
        saved: Packed = {}, {}
        if self._tracers is not None:
            saved = self._tracers.packed()
            self._tracers.free()
        arrays, plain = saved
        self._start_tracers((large(self._discrete.comm).bcast(arrays), plain))

    def _advance_steady(self, flow: SteadyFlow, report: float) -> None:
        """Move any tracers to a report time, and make the steady flow's solution for it."""
        if self._has_changed():
            self._solver.refresh()
            self._check_continua()
            flow.solve()
            self._restart_tracers()
        if self._tracers is not None:
            self._tracers.advance(report)
            self._progress.steps = self._tracers.steps
        if self._on_fluxes is not None:
            self._on_fluxes(Fluxes(flow.fluxes._mean, flow.time, report))
        flow.reach(report)
        self.problem.domain.time.assign(report)
        if self._on_step is not None:
            self._on_step(report)
        self.solution = flow.solution()

    def _advance_flow(self, stepper: Stepper, report: float) -> None:
        """Step the flow to a report time, with any tracers, and make the flow's solution."""
        start = perf_counter()
        self._solver.set_up.work = Work()
        has_changed = self._has_changed()
        stepper.follow_changes(self._check_continua, self.solution._fields.lines)
        if has_changed:
            self._restart_tracers()
        changes = stepper.breakpoints.changes
        for change in changes[bisect_right(changes, self.time) : bisect_right(changes, report)]:
            interpolant = stepper.reach(change)
            stepper.pass_change()
            self._new_period(change, interpolant)
        interpolant = stepper.reach(report)
        self.problem.domain.time.assign(report)
        timing = Timing(
            elapsed=stepper.time_scale,
            shortest_wait=stepper.breakpoints.shortest_wait,
            pressure_change=lambda: stepper.pressure_change(interpolant),
        )
        self.solution = Solution._from_interpolant(
            self._solver,
            interpolant,
            start,
            self._in_heads,
            timing,
            time=report,
            cumulative=nested(stepper.cumulative()),
        )
        self.solution._fields.keeps_flow = report == self._report[-1]
        # A solution keeps all its step's states alive, which pays only if many reports share them.
        if stepper.reports_ahead() < len(interpolant.weights):
            self.solution._fields.detach()

    def _check_continua(self) -> None:
        """Check that the user's changes have left each cell with the continua that it had."""
        if anywhere(self._discrete.comm, _continua(self._discrete.layout) != self._continua):
            raise InputError(
                "a region cannot change between conduit and reservoir during a run, nor gain or "
                "lose its matrix"
            )

    def _new_period(self, time: float, interpolant: Interpolant) -> None:
        """Note the start of a flow period, for the well-test plot."""
        numbers = nested(interpolant.numbers()) | {"time": time}
        self._progress.periods.append(flow_periods.period_from(numbers, self.problem))

    def checkpoint(self, path: str | os.PathLike[str]) -> None:
        """Save all that a `Simulation` with `restart` needs, to go on from the present report.

        Parameters
        ----------
        path
            The HDF5 file. An earlier one is replaced only once the new one is whole.
            `Solution.load` can read it too.

        Raises
        ------
        InputError
            If the run is between reports, as it is within `on_step`.

        Examples
        --------
        >>> for solution in simulation:
        ...     simulation.checkpoint("run.h5")
        >>> later = Simulation(problem, report=[2 * 86400], restart="run.h5")
        """
        if self.solution.time != self.time:
            raise InputError("a checkpoint can be written only at a report time")
        storage.save(Path(path), self.solution._fields, self.solution._numbers(), *self._packed())

    def _packed(self) -> "Packed":
        """Return the arrays and the plain values that a checkpoint holds beside the solution."""
        arrays, plain = self._stepper.packed()
        if self._tracers is None:
            return arrays, plain
        of_tracers, plain["tracers"] = self._tracers.packed()
        return arrays | of_tracers, plain

    def record(self, folder: str | os.PathLike[str], frames: int = FRAMES) -> Iterator[Solution]:
        """Iterate as usual, and write the run's files on the way.

        A run with no more reports than `frames` writes all files at each report. A longer one
        writes its history and its checkpoint every few seconds, and at its last report.

        Parameters
        ----------
        folder
            The folder for history.csv, for solution.pvd with its VTK files, and for checkpoint.h5.
        frames
            The most reports whose fields are written for ParaView. They are evenly spread among
            the reports, and include the last.

        Yields
        ------
        Solution
            The solution at each report time.

        Raises
        ------
        InputError
            If `frames` is not a positive whole number.

        Examples
        --------
        >>> for solution in simulation.record("results"):
        ...     print(solution.time)
        """
        if not isinstance(frames, Integral) or frames < 1:
            raise InputError(f"frames must be a positive whole number, not {frames!r}")
        reports = self._report
        recorder = Recorder(Path(folder), self.checkpoint, frame_times(reports, frames))
        with recorder.keeping_rows(self._discrete.comm.rank):
            for solution in self:
                flush = len(reports) <= frames or self.time == reports[-1]
                recorder.record(solution, self.history, flush)
                yield solution

    def plot_well_test(
        self,
        path: str | os.PathLike[str],
        region: str | int | None = None,
        units: Mapping[str, str] | None = None,
    ) -> Path:
        """Save the log-log plot of the pressure change and its Bourdet derivative.

        Parameters
        ----------
        path
            The picture's file.
        region
            The name of a well, of a conduit region whose mean pressure is plotted, of a boundary of
            the rock that has a total rate, or of a pipe's listed point as "<pipe>.<point>". The
            default is all conduits, or else the first such boundary, or else the first pumped well.
        units
            The units to draw in, as for `Solution.plot`.

        Returns
        -------
        Path
            The picture's file.

        Raises
        ------
        InputError
            If there is no such well, or a unit is wrong.

        Examples
        --------
        >>> solutions = list(simulation)
        >>> simulation.plot_well_test("test.png", units={"time": "h", "pressure": "bar"})
        """
        periods = self._progress.periods
        column = tested_well.pressure_column(self.problem, region, [*periods, *self.history])
        rows, weight = self.history, self.solution._fields.weight
        on_root(
            self._discrete.comm,
            lambda: well_test.plot_well_test(Path(path), rows, periods, column, units, weight),
        )
        return Path(path)

    def write_report(
        self,
        path: str | os.PathLike[str],
        units: Mapping[str, str] | None = None,
        origin: datetime | None = None,
        observations: Mapping[str, Observed] | None = None,
    ) -> Path:
        """Write the main rates and heads of the reports so far as a table, like report.csv.

        Parameters
        ----------
        path
            The CSV file.
        units
            The units to write in, as for `Solution.plot`, and that of a "rate". By default, rates
            are in m³ per the unit of time.
        origin
            The date and time of t = 0. With it, each row has its date.
        observations
            An `Observation` for each name, whose readings go beside the column that it is of.

        Returns
        -------
        Path
            The file.

        Raises
        ------
        InputError
            If there is no report yet, a unit is wrong, or an observation has no times or is of a
            column that the history lacks.

        Examples
        --------
        >>> solutions = list(simulation)
        >>> simulation.write_report("report.csv", {"time": "day", "rate": "L/s"})
        """
        return self._save_report(partial(write_report, units=units), path, origin, observations)

    def plot_history(
        self,
        path: str | os.PathLike[str],
        units: Mapping[str, str] | None = None,
        origin: datetime | None = None,
        observations: Mapping[str, Observed] | None = None,
    ) -> Path:
        """Save a picture of the main rates and heads against time, like history.png.

        Parameters
        ----------
        path
            The picture's file.
        units, origin, observations
            As for `write_report`.

        Returns
        -------
        Path
            The picture's file.

        Raises
        ------
        InputError
            As for `write_report`.

        Examples
        --------
        >>> solutions = list(simulation)
        >>> simulation.plot_history("history.png", origin=datetime(2023, 1, 1))
        """
        return self._save_report(partial(plot_history, units=units), path, origin, observations)

    def plot_breakthrough(
        self,
        path: str | os.PathLike[str],
        units: Mapping[str, str] | None = None,
        origin: datetime | None = None,
        observations: Mapping[str, Observed] | None = None,
    ) -> Path:
        """Save a picture of each tracer's concentrations and recovery, like breakthrough.png.

        Parameters
        ----------
        path
            The picture's file.
        units, origin, observations
            As for `write_report`.

        Returns
        -------
        Path
            The picture's file.

        Raises
        ------
        InputError
            If the problem has no tracer, or as for `write_report`.

        Examples
        --------
        >>> solutions = list(simulation)
        >>> simulation.plot_breakthrough("dye.png", units={"time": "h", "concentration": "ppb"})
        """
        if not (tracers := self.solution.tracers):
            raise InputError("the problem has no tracer")
        draw = partial(plot_breakthrough, tracers=tracers, units=units)
        return self._save_report(draw, path, origin, observations)

    def _save_report(
        self,
        save: Callable[[Path, Report], object],
        path: str | os.PathLike[str],
        origin: datetime | None,
        observations: Mapping[str, Observed] | None,
    ) -> Path:
        """Make the `Report` of the run so far on the first rank, and `save` it there."""

        def on_first_rank() -> None:
            start = self._progress.periods[0]["time"]
            report = Report.with_observations(self.history, start, observations or {}, origin)
            save(Path(path), report)

        on_root(self._discrete.comm, on_first_rank)
        return Path(path)


def is_transient(flow: str) -> bool:
    """Check a `Simulation`'s argument `flow`, and tell whether that flow changes in time."""
    if flow not in _FLOWS:
        raise InputError(f"flow cannot be '{flow}'. {suggestion(flow, _FLOWS)}")
    return flow == "transient"


def _with_wells_of(at_rest: Solution, earlier: Solution) -> Solution:
    """Return an earlier solution with the wells that a run starts with, as in a slug test.

    `at_rest` has those wells, but no flow in them. So each keeps the rates that it had earlier.
    """
    wells = {}
    for name, well in at_rest.wells.items():
        before = earlier.wells.get(name, {})
        wells[name] = well | {key: before[key] for key in _WELL_RATES & well.keys() & before.keys()}
    fields = copy(earlier._fields)
    own = {name: rows for name, rows in at_rest._fields.lines.items() if name.startswith("well_")}
    fields.lines = fields.lines | own
    return replace(earlier, _fields=fields, wells=wells)


def _continua(layout: Layout) -> np.ndarray:
    """Return two rows by owned cell: whether it is in a conduit, and whether it has a matrix."""
    return np.array([layout.cells_with(Field(name, "p")) for name in (CONDUIT, MATRIX)])


def _checked_times(
    report: Sequence[float], start: float, step: float | None, tolerance: float
) -> list[float]:
    """Check the settings of a run's times, and return the report times as floats."""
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
