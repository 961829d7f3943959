"""Steady flow within a run in time, in which only the tracers move."""

from dataclasses import replace
from time import perf_counter
from typing import Any

from dualporosity.output.storage import Packed
from dualporosity.plots import flow_periods
from dualporosity.results.doubts import Doubt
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
from dualporosity.transient.progress import Progress
from dualporosity.transient.step import Point
from dualporosity.transient.watch import Watch

_CHANGES = Doubt(
    "the flow is steady, but its values change in time",
    'it has those of the start throughout. Leave out flow = "steady" to follow them',
)


class SteadyFlow:
    """The `Flow` of a run that solves for it once, and again only if the user changes the problem.

    Its `progress` has no stored values.

    Args:
        start, end: The times of the start and of the last report, in s.
        checkpoint: What to go on from, in place of the start.
    """

    solution: Solution
    steady_fluxes: Fluxes | None

    def __init__(
        self,
        solver: FlowSolver,
        start: float,
        end: float,
        checkpoint: Checkpoint | None,
        listeners: Listeners,
    ) -> None:
        self._solver = solver
        self._problem = solver.discrete.problem
        self._start = start if checkpoint is None else checkpoint.plain["periods"][0]["time"]
        self._end = end
        self._listeners = listeners
        self._continua = continua(solver.discrete)
        self._follows_changes = True
        self.progress = Progress(Point(start, {}), {}, 0.0, Controller(1, None, jump=start), {})
        if checkpoint is not None:
            saved = checkpoint.plain
            self.progress = replace(
                self.progress,
                point=Point(saved["time"], {}),
                cumulative={tuple(key): volume for key, volume in saved["cumulative"]},
                **{key: saved[key] for key in ("periods", "history", "steps")},
            )
        self._solve()
        if checkpoint is None:
            period = flow_periods.period_from(self.solution.summary(), self._problem)
            self.progress.periods.append(period)

    @property
    def time(self) -> float:
        """The time that the run has reached, in s."""
        return self.progress.point.time

    def _solve(self) -> None:
        """Solve for the flow, with the values that the problem has at the start of the run."""
        solver = self._solver
        begun = perf_counter()
        self._watch = Watch(self._problem)
        has_schedules = any(self._start < time < self._end for time in self._problem._changes())
        if self._watch.timed or has_schedules:
            solver.doubts.add([_CHANGES])
        solver.set_up.work = Work()
        state = solver.solve(solver.discrete.loads(self._start, self._start))
        self._rates = state.rates()
        self._interpolant = Interpolant.of(state)
        self.steady_fluxes = Fluxes(self._interpolant, None, None)
        self.solution = Solution._from_interpolant(solver, self._interpolant, begun)
        self.solution._fields.keeps_flow = True
        self._set_time_and_volumes()

    def _set_time_and_volumes(self) -> None:
        """Give the solution the present time, and the volumes that have flowed until then."""
        volumes = dict.fromkeys(self._rates, 0.0) | self.progress.cumulative
        self.solution = replace(self.solution, time=self.time, cumulative=nested(volumes))

    def advance(self, report: float) -> None:
        """Go on to a report time in one interval. Solve again first if the problem has changed."""
        on_step, on_fluxes, on_change = self._listeners
        if self._follows_changes and self._watch.differs():
            self._solver.refresh()
            check_unchanged(self._solver.discrete, self._continua)
            self._solve()
            on_change(self)
        if on_fluxes is not None:
            on_fluxes(Fluxes(self._interpolant, self.time, report))
        elapsed = report - self.time
        volumes = self.progress.cumulative
        self.progress.cumulative = volumes | {
            key: volumes.get(key, 0.0) + elapsed * rate for key, rate in self._rates.items()
        }
        self.progress.point = Point(report, {})
        self._problem.domain.time.assign(report)
        if on_step is not None:
            on_step(report)
        self._set_time_and_volumes()

    def ignore_changes(self) -> None:
        """Stop looking for changes to the problem."""
        self._follows_changes = False

    def follow(self, script: list[Any] | None) -> list[Any]:
        """Return the log of the flow's steps, of which there are none."""
        return []

    def packed(self) -> Packed:
        """Return the flow's part of a checkpoint."""
        arrays, plain = self.progress.packed(self._solver.discrete.layout, None)
        return arrays, plain | {"flow": "steady"}
