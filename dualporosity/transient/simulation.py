"""`Simulation`, the public class for flow in time: a loop over the solutions at the report times.

It joins a `Flow`, which is that of `changing_flow.py` or of `steady_flow.py`, to the tracers of
`solutes.py`. It keeps the history of their reports, and writes the run's files.
"""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import datetime
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from dualporosity.base.limits import MAX_FIXED_STEPS
from dualporosity.base.parallel import on_root
from dualporosity.errors import InputError, suggestion
from dualporosity.output import history, storage
from dualporosity.output.report import Observed, Report
from dualporosity.output.storage import Packed
from dualporosity.plots import tested_well, well_test
from dualporosity.plots.breakthrough import plot_breakthrough
from dualporosity.plots.history import plot_history
from dualporosity.plots.report_table import write_report
from dualporosity.problem import Problem, increasing_times
from dualporosity.results.fluxes import Fluxes
from dualporosity.solution import Solution
from dualporosity.solving.flow_solver import FlowSolver
from dualporosity.solving.set_up import SolverOptions
from dualporosity.transient.changing_flow import ChangingFlow, Origin, Stepping
from dualporosity.transient.checkpoints import Checkpoint, load_checkpoint
from dualporosity.transient.flow import Flow, Listeners
from dualporosity.transient.initial import Initial
from dualporosity.transient.recorder import FRAMES, Recorder, frame_times
from dualporosity.transient.solutes import Solutes
from dualporosity.transient.steady_flow import SteadyFlow

__all__ = ["Initial", "Simulation"]
#: The default for the error allowed in a step, relative to the change in pressure.
TOLERANCE = 2e-4
_FLOWS = ("transient", "steady")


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
    _flow: Flow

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
        solver = FlowSolver(problem, options, transient=is_transient(flow))
        origin: Origin = initial
        if restart is not None:
            origin = load_checkpoint(Path(restart), solver.discrete, flow)
        self._start(solver, times, origin, start, Stepping(step, tolerance), on_step, on_fluxes)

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
        times = _checked_times(report, start, step, tolerance)
        self._start(solver, times, initial, start, Stepping(step, tolerance, reads_velocities))
        return self

    def _start(
        self,
        solver: FlowSolver,
        reports: list[float],
        origin: Origin,
        start: float,
        stepping: Stepping,
        on_step: Callable[[float], object] | None = None,
        on_fluxes: Callable[[Fluxes], object] | None = None,
    ) -> None:
        """Set up the flow and any tracers, and make the first solution."""
        self.problem = solver.discrete.problem
        self._comm = solver.discrete.comm
        self._solver = solver
        self._reports = reports
        solutes = self._solutes = Solutes(solver, reports[-1], on_fluxes)
        checkpoint = origin if isinstance(origin, Checkpoint) else None
        listeners = Listeners(on_step, solutes.carry, solutes.restart)
        if solver.discrete.transient:
            if not self.problem.tracers:  # then the steps need not keep their fluxes for them
                listeners = listeners._replace(on_fluxes=on_fluxes)
            self._flow = ChangingFlow(solver, reports, origin, float(start), stepping, listeners)
        else:
            self._flow = SteadyFlow(solver, float(start), reports[-1], checkpoint, listeners)
        if checkpoint is None:
            solutes.start(self._flow, None)
            self.solution = solutes.added_to(self._flow.solution)
        else:
            solutes.start(self._flow, (checkpoint.arrays, checkpoint.plain.get("tracers", {})))
            self.solution = checkpoint.solution

    @property
    def time(self) -> float:
        """The time that the run has reached, in s."""
        return self._flow.time

    @property
    def steps(self) -> int:
        """The number of accepted steps: those of the flow or, if it is steady, of a tracer."""
        return self._flow.progress.steps

    @property
    def set_ups(self) -> int:
        """The number of times that this object has had to condense and set up its solver."""
        return self._solver.set_up.count

    @property
    def history(self) -> list[dict[str, Any]]:
        """A row of numbers for each report so far. A checkpoint keeps columns that you add."""
        return self._flow.progress.history

    def __iter__(self) -> Iterator[Solution]:
        """Advance the run, and yield the `Solution` at each report time that is still to come.

        Raises
        ------
        InputError
            If a value of the problem is wrong at some time, or a change to it is not allowed.
        SolverError
            If a solve does not converge, or the step collapses.
        """
        for time in self._reports:
            if time > self.time:
                self._flow.advance(time)
                self.solution = self._solutes.added_to(self._flow.solution)
            elif time < self.time or self.history:
                continue
            self.history.append(history.row(self.solution.summary()) | {"steps": self.steps})
            yield self.solution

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

    def _packed(self) -> Packed:
        """Return the arrays and the plain values that a checkpoint holds beside the solution."""
        return self._solutes.packed_with(self._flow)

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
        reports = self._reports
        recorder = Recorder(Path(folder), self.checkpoint, frame_times(reports, frames))
        with recorder.keeping_rows(self._comm.rank):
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
        periods = self._flow.progress.periods
        column = tested_well.pressure_column(self.problem, region, [*periods, *self.history])
        rows, weight = self.history, self.solution._fields.weight
        on_root(
            self._comm,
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
        fields = self.solution._fields.tracers
        draw = partial(plot_breakthrough, tracers=tracers, units=units, fields=fields)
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
            start = self._flow.progress.periods[0]["time"]
            report = Report.with_observations(self.history, start, observations or {}, origin)
            save(Path(path), report)

        on_root(self._comm, on_first_rank)
        return Path(path)


def is_transient(flow: str) -> bool:
    """Check a `Simulation`'s argument `flow`, and tell whether that flow changes in time."""
    if flow not in _FLOWS:
        raise InputError(f"flow cannot be '{flow}'. {suggestion(flow, _FLOWS)}")
    return flow == "transient"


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
