"""Steady flow within a run in time, in which only the tracers move."""

from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from dualporosity.plots import flow_periods
from dualporosity.results.doubts import Doubt
from dualporosity.results.fluxes import Fluxes
from dualporosity.results.interpolant import Interpolant
from dualporosity.results.state import nested
from dualporosity.solution import Solution
from dualporosity.solving.flow_solver import FlowSolver
from dualporosity.solving.set_up import Work
from dualporosity.transient.control import Controller
from dualporosity.transient.progress import Progress
from dualporosity.transient.step import Point
from dualporosity.transient.watch import Watch

_CHANGES = Doubt(
    "the flow is steady, but its values change in time",
    'it has those of the start throughout. Leave out flow = "steady" to follow them',
)


class SteadyFlow:
    """Stands in for the `Stepper` where the flow is solved once. Its methods are collective.

    Args:
        saved: The plain values of a checkpoint to go on from, in place of the start.

    Attributes:
        progress: The run's time, history and cumulative volumes. It has no stored values.
        fluxes: The fluxes of the flow.
        follows_changes: As for the `Stepper`.
    """

    fluxes: Fluxes
    _solution: Solution

    def __init__(
        self, solver: FlowSolver, start: float, end: float, saved: dict[str, Any] | None = None
    ) -> None:
        self._solver = solver
        self._start = start if saved is None else saved["periods"][0]["time"]
        self._end = end
        self.follows_changes = True
        self.progress = Progress(Point(start, {}), {}, 0.0, Controller(1, None, jump=start), {})
        self.solve()
        self.progress.periods.append(
            flow_periods.period_from(self.solution().summary(), solver.discrete.problem)
        )
        if saved is not None:
            self.progress = replace(
                self.progress,
                point=Point(saved["time"], {}),
                cumulative={tuple(key): volume for key, volume in saved["cumulative"]},
                **{key: saved[key] for key in ("periods", "history", "steps")},
            )

    @property
    def time(self) -> float:
        """The time that the run has reached, in s."""
        return self.progress.point.time

    def solve(self) -> None:
        """Solve for the flow, with the values that the problem has at the start of the run."""
        solver, begun = self._solver, perf_counter()
        problem = solver.discrete.problem
        if Watch(problem).timed or any(
            self._start < each < self._end for each in problem._changes()
        ):
            solver.doubts.add([_CHANGES])
        solver.set_up.work = Work()
        state = solver.solve(solver.discrete.loads(self._start, self._start))
        self._rates = state.rates()
        self.fluxes = Fluxes(Interpolant.of(state), None, None)
        self._solution = Solution._from_interpolant(solver, Interpolant.of(state), begun)
        self._solution._fields.keeps_flow = True

    def reach(self, time: float) -> None:
        """Add the volumes that flow until a time."""
        progress, elapsed = self.progress, time - self.time
        volumes = progress.cumulative
        progress.cumulative = volumes | {
            key: volumes.get(key, 0.0) + elapsed * rate for key, rate in self._rates.items()
        }
        progress.point = Point(time, {})

    def solution(self) -> Solution:
        """Return the flow as the solution of the present time."""
        volumes = dict.fromkeys(self._rates, 0.0) | self.progress.cumulative
        return replace(self._solution, time=self.time, cumulative=nested(volumes))

    def follow(self, script: list[Any] | None) -> list[Any]:
        """Return the log of the flow's steps, of which there are none."""
        return []

    def packed(self) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """Return the arrays and the plain values that a checkpoint holds."""
        arrays, plain = self.progress.packed(self._solver.discrete.layout, None)
        return arrays, plain | {"flow": "steady"}
