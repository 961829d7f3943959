"""Flow that changes in time: its start, and the solution at each report.

`stepper.py` takes the steps between the reports.
"""

from bisect import bisect_right
from copy import copy
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from dualporosity.errors import InputError
from dualporosity.output.storage import Packed
from dualporosity.plots import flow_periods
from dualporosity.results.doubts import Doubt, Timing
from dualporosity.results.fluxes import Fluxes
from dualporosity.results.interpolant import Interpolant
from dualporosity.results.state import nested
from dualporosity.solution import Solution
from dualporosity.solving.flow_solver import FlowSolver
from dualporosity.solving.set_up import Work
from dualporosity.transient.checkpoints import Checkpoint
from dualporosity.transient.continua import check_unchanged, continua
from dualporosity.transient.control import Controller
from dualporosity.transient.flow import Listeners
from dualporosity.transient.initial import Initial, initial_state, initial_values
from dualporosity.transient.progress import Progress, Replay
from dualporosity.transient.stages import Stages
from dualporosity.transient.step import Point
from dualporosity.transient.stepper import Stepper, Taken

_WELL_RATES = {"rate", "inflow", "crossflow"}
#: What a run may be given to start from.
Origin = Initial | Solution | Checkpoint | None


class Stepping(NamedTuple):
    """How a run takes its steps. `step` and `tolerance` are those of `Simulation`."""

    step: float | None
    tolerance: float
    #: Whether the velocities in all cells will be read, and not only the rates.
    reads_velocities: bool = True


class ChangingFlow:
    """The `Flow` of a transient problem.

    Args:
        reports: All the report times, in s.
        origin: What the run starts from.
        start: The time of the initial state, in s. A checkpoint has its own.
    """

    progress: Progress
    solution: Solution
    steady_fluxes: Fluxes | None = None
    #: Whether results are in heads too, even if no setting of the problem is.
    _in_heads: bool

    def __init__(
        self,
        solver: FlowSolver,
        reports: list[float],
        origin: Origin,
        start: float,
        stepping: Stepping,
        listeners: Listeners,
    ) -> None:
        self._solver = solver
        self._problem = solver.discrete.problem
        self._end = reports[-1]
        self._on_change = listeners.on_change
        self._check_continua = partial(check_unchanged, solver.discrete, continua(solver.discrete))
        self._began_with_tracers = bool(self._problem.tracers)
        replay = None
        if isinstance(origin, Checkpoint):
            replay = self._take_progress(origin)
        elif isinstance(origin, Initial | Solution):
            self._begin(origin, start)
        else:
            raise InputError("give initial = Initial(...) or a Solution, or restart = a checkpoint")
        solver.doubts.add(map(Doubt.parsed, self.solution.warnings))
        self.progress.controller.tolerance = stepping.tolerance
        self.progress.controller.fixed = stepping.step
        reads_velocities = stepping.reads_velocities or self._began_with_tracers
        stages = Stages(solver, self.progress.reference_pressure, reads_velocities)
        self.stepper = Stepper(
            stages, self.progress, reports, listeners.on_step, listeners.on_fluxes
        )
        if isinstance(origin, Checkpoint):
            self._resume(replay)

    def _begin(self, initial: Initial | Solution, start: float) -> None:
        """Make the first solution and the run's progress from an initial state."""
        discrete = self._solver.discrete
        loads = discrete.loads(start, start)  # so that bad values are refused now
        given = initial._fields if isinstance(initial, Solution) else initial
        self._in_heads = given._has_twins() if isinstance(given, Initial) else bool(given.weight)
        if discrete.switches is not None:
            discrete.switches.start({} if isinstance(given, Initial) else given.lines, start)
        state = initial_state(self._solver, given, loads)
        interpolant = Interpolant.of(state)
        reference = float(np.average(state.datum_means(), weights=discrete.layout.datum_volumes))
        values = initial_values(discrete, state, reference)
        no_volumes = dict.fromkeys(state.rates(), 0.0)
        controller = Controller(1, None, jump=start)  # `__init__` sets its tolerance and step
        self.progress = Progress(Point(start, values), values, reference, controller, no_volumes)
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
        self.solution = _without_tracers(replace(initial, boundary_pressure=state.holes, **extras))
        if self._problem.wells:
            self.solution = _with_wells_of(at_rest(), self.solution)

    def _take_progress(self, checkpoint: Checkpoint) -> Replay | None:
        """Take the run's progress from a checkpoint, and return any step that it lies within."""
        self.solution = checkpoint.solution
        self._in_heads = bool(self.solution._fields.weight)
        layout = self._solver.discrete.layout
        self.progress, replay = Progress.unpacked(layout, checkpoint.arrays, checkpoint.plain)
        return replay

    def _resume(self, replay: Replay | None) -> None:
        """Go on from a checkpoint. If the problem's values have changed, a flow period starts."""
        self.stepper.resume(replay, self.solution._fields.lines)
        periods = self.progress.periods
        if periods[-1]["time"] < self.progress.controller.jump == self.time:
            periods.append(flow_periods.period_from(self.solution.summary(), self._problem))

    @property
    def time(self) -> float:
        """The time that the run has reached, in s."""
        return self.stepper.time

    def advance(self, report: float) -> None:
        """Step to a report time, and make its `solution`. A change to the problem is a jump."""
        if self._problem.tracers and not self._began_with_tracers:
            raise InputError(
                "tracers cannot join a run in transient flow that began with none. Give them from "
                "the start, or restart from a checkpoint"
            )
        stepper = self.stepper
        begun = perf_counter()
        self._solver.set_up.work = Work()
        if stepper.follow_changes(self._check_continua, self.solution._fields.lines):
            self._on_change(self)
        changes = stepper.breakpoints.changes
        for change in changes[bisect_right(changes, self.time) : bisect_right(changes, report)]:
            interpolant = stepper.reach(change)
            stepper.pass_change()
            self._new_period(change, interpolant)
        interpolant = stepper.reach(report)
        self._problem.domain.time.assign(report)
        timing = Timing(
            elapsed=stepper.time_scale,
            shortest_wait=stepper.breakpoints.shortest_wait,
            pressure_change=lambda: stepper.pressure_change(interpolant),
        )
        self.solution = Solution._from_interpolant(
            self._solver,
            interpolant,
            begun,
            self._in_heads,
            timing,
            time=report,
            cumulative=nested(stepper.cumulative()),
        )
        self.solution._fields.keeps_flow = report == self._end
        # A solution keeps all its step's states alive, which pays only if many reports share them.
        if stepper.reports_ahead() < len(interpolant.weights):
            self.solution._fields.detach()

    def _new_period(self, time: float, interpolant: Interpolant) -> None:
        """Note the start of a flow period, for the well-test plot."""
        numbers = nested(interpolant.numbers()) | {"time": time}
        self.progress.periods.append(flow_periods.period_from(numbers, self._problem))

    def ignore_changes(self) -> None:
        """Stop looking for changes to the problem."""
        self.stepper.follows_changes = False

    def follow(self, script: list[Taken] | None) -> list[Taken]:
        """Repeat the steps in `script`, if one is given. Return the list that logs the steps."""
        return self.stepper.follow(script)

    def packed(self) -> Packed:
        """Return the flow's part of a checkpoint."""
        return self.stepper.packed()


def _without_tracers(solution: Solution) -> Solution:
    """Return a solution of another run without that run's tracers."""
    if not solution.tracers:
        return solution
    fields = copy(solution._fields)
    fields.tracers = {}
    return replace(solution, _fields=fields, tracers={})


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
