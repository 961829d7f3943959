"""Take the steps of a run. They pass over reports, and are cut short at jumps in the data."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dualporosity.assembly.right_side import Loads
from dualporosity.base.parallel import anywhere
from dualporosity.engine.blend import Blend
from dualporosity.engine.discretisation import Discretisation
from dualporosity.engine.newton import Diverged
from dualporosity.engine.state import Numbers
from dualporosity.errors import InputError, SolverError
from dualporosity.transient import exponential
from dualporosity.transient.errors import ErrorMeasure, LoadMeasure
from dualporosity.transient.progress import Progress, Replay, fingerprint, same_fingerprints
from dualporosity.transient.step import Step, Stride
from dualporosity.transient.trbdf2 import NODES, TrBdf2, parabola
from dualporosity.transient.watch import Watch

#: A step that is taken again must agree this well with the checkpoint, or the problem has changed.
_REPLAYED = 1e-7


class Taken(NamedTuple):
    """What was chosen for a step: its stride and, if it is exponential, its number of solves."""

    stride: Stride
    solves: int = 0


class Stepper:
    """Moves a `Progress` on. That stays at the start of a step until `time` reaches its end.

    Attributes:
        time: The time that the run has reached.
        changes: The times at which a schedule changes, in order.
    """

    def __init__(
        self,
        discrete: Discretisation,
        progress: Progress,
        reports: list[float],
        on_step: Callable[[float], object] | None,
    ) -> None:
        self._discrete, self.progress, self._reports = discrete, progress, reports
        self.time, self._on_step, self._told = progress.point.time, on_step, progress.point.time
        self._step: Step | None = None
        #: The loads that the last step ended with, and the time of that.
        self._loads: tuple[Loads, float] | None = None
        self._load_measure: LoadMeasure | None = None
        self._log: list[Taken] | None = None
        self._script: Iterator[Taken] | None = None
        self._look()

    def follow(self, script: list[Taken] | None) -> list[Taken]:
        """Take the steps of a run with nearly the same values, if any. Return the log of steps."""
        self._script, self._log = None if script is None else iter(script), []
        return self._log

    def _next(self, stop: float) -> Step:
        if self._script is None:
            step = self._exponential(stop) or self._adaptive(stop)
        elif (scripted := self._taken(*next(self._script))) is not None:
            step = scripted
        else:
            raise SolverError("a step in time could not be taken again with nearby values")
        if self._log is not None:
            self._log.append(Taken(step.stride, getattr(step, "solves", 0)))
        return step

    def _look(self) -> None:
        problem = self._discrete.problem
        self._watch, self.changes = Watch(problem), problem._changes()

    @property
    def _pending(self) -> Step | None:
        return self._step if self.time > self.progress.point.time else None

    @property
    def _timed(self) -> bool:
        return self._watch.timed or self._discrete.operator.timed

    @property
    def _measure(self) -> ErrorMeasure:
        return ErrorMeasure(self._discrete, self.progress.origin, self.progress.datum)

    def reach(self, stop: float) -> Blend:
        """Go on to a time, up to which no schedule changes."""
        while self.time < stop:
            if (step := self._pending) is None:
                self._step = None  # which frees its states
                step = self._step = self._next(stop)
                self.progress.since, self._loads = self.time, (step.loads, step.stride.end)
                self.progress.steps += 1
            self.time = min(stop, step.stride.end)
            if self.time == step.stride.end:
                self._commit()
        if stop == self._reports[-1]:
            self._tell()
        assert self._step is not None
        return self._step.blend(stop)

    def cumulative(self) -> Numbers:
        """Return the integrals of the rates so far."""
        before = self.progress.cumulative
        volumes = self._pending.volumes(self.time) if self._pending else {}
        return before | {key: before.get(key, 0.0) + volume for key, volume in volumes.items()}

    def reports_ahead(self) -> int:
        """Count the reports that the last step passes."""
        end = self._step.stride.end if self._step else self.time
        return bisect_right(self._reports, end) - bisect_right(self._reports, self.progress.since)

    def _commit(self) -> None:
        if step := self._pending:
            self.progress.cumulative, self.progress.point = self.cumulative(), step.point(self.time)
            self._tell()

    def _tell(self) -> None:
        told, self._told = self._told, self.time
        if self._on_step is not None and told < self.time:
            self._on_step(self.time)

    def jump(self) -> None:
        """End the step here, and start afresh."""
        self._commit()
        self.progress.jump()
        self._load_measure = None

    def follow_changes(self, check: Callable[[], None]) -> None:
        """Notice what the user has changed. `check` may refuse that."""
        if not self._watch.outdated():
            return
        discrete = self._discrete
        changed = discrete.refresh()
        check()
        if self._loads is not None and not changed:
            same = discrete.loads(self._loads[1], self.progress.since).same_as(self._loads[0])
            changed = anywhere(discrete.comm, not same)
        self._look()
        if changed or self._missed_change():
            self.jump()

    def _missed_change(self) -> bool:
        since = max(self.progress.since, self.progress.controller.jump)
        return bisect_right(self.changes, since) < bisect_right(self.changes, self.time)

    @property
    def _stands_still(self) -> bool:
        controller = self.progress.controller
        wanted = controller.exponential and not controller.fixed
        linear = self._discrete.operator.symmetric and self._discrete.pipes is None
        return wanted and linear and not self._timed

    def _exponential(self, stop: float) -> Step | None:
        controller = self.progress.controller
        if not self._stands_still:
            return None
        step = self._taken(exponential.stride(controller.jump, self.time, stop))
        controller.exponential = step is not None
        return step

    def _taken(self, stride: Stride, solves: int = 0) -> Step | None:
        """Take a step whose error has nothing to decide."""
        discrete, progress = self._discrete, self.progress
        if stride.exponential:
            tolerance = progress.controller.tolerance
            step = exponential.Exponential(
                discrete, progress.point, stride, self._measure, tolerance, solves
            )
            return step if step.converged else None
        stepped = TrBdf2(discrete, progress.point, stride, progress.datum)
        stepped.accept()
        return stepped

    def _adaptive(self, stop: float) -> Step:
        """Past its stop the data may be wild, or have no value, so a step that struggles lands."""
        progress, controller, failures = self.progress, self.progress.controller, 0
        while True:
            stride = controller.stride(self.time, stop, failures > 1 or not progress.point.slopes)
            try:
                if not controller.fixed and not self._follows_loads(stride):
                    controller.wanted = max(stride.size / 2, stop - self.time)
                    failures += 2 * (controller.wanted > stride.size / 2)
                    continue
                step = TrBdf2(self._discrete, progress.point, stride, progress.datum)
            except Diverged:
                if controller.fixed or failures > 12:
                    raise
                controller.wanted, failures = stride.size / 4, failures + 1
                continue
            except InputError:
                if stride.end <= stop:
                    raise
                failures = 2
                continue
            error = 0.0
            if step.error is not None and not controller.fixed:
                error = self._measure(step.error, step.point(stride.end).values)
            if controller.accepts(error / controller.tolerance, self.time, stop):
                step.accept()
                return step
            failures += 1

    def _follows_loads(self, stride: Stride) -> bool:
        """Tell whether a step's parabola gives the loads at the stops that it passes."""
        if stride.end <= stride.stop or not self._timed:
            return True
        time, reports = self.time, self._reports
        last = next((change for change in self.changes if change > time), reports[-1])
        first, count = bisect_right(reports, time), bisect_left(reports, min(stride.end, last))
        if self._load_measure is None:
            ahead = reports[first : bisect_right(reports, last)]
            self._load_measure = LoadMeasure(self._discrete, self.progress.controller.jump)
            with suppress(InputError):  # it will be raised when the run gets there
                self._load_measure.widen(ahead[:: len(ahead) // 32 + 1])
        measure, tolerance = self._load_measure, self.progress.controller.tolerance
        known = [measure.samples(time + node * stride.size) for node in NODES]
        passed = {stride.stop, *reports[first:count], *[last] * (last < stride.end)}
        return all(
            measure(each, parabola((each - time) / stride.size), known) <= tolerance
            for each in sorted(passed)
        )

    def packed(self) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """Return what a checkpoint holds."""
        progress, replay = self.progress, None
        if step := self._pending:
            replay = Replay(progress.point, progress.cumulative, step.stride)
            progress = replace(progress, point=step.point(self.time), cumulative=self.cumulative())
        elif self._loads is not None:
            progress.fingerprint = fingerprint(self._loads[0])
        return progress.packed(self._discrete.layout, replay)

    def resume(self, replay: Replay | None) -> None:
        """Go on from a checkpoint: as if the run had never stopped, unless the problem has changed.

        A step that the checkpoint lies within is taken again.
        """
        progress, since = self.progress, self.progress.since
        if replay is None:
            self._loads = self._discrete.loads(self.time, since), self.time
            same = same_fingerprints(fingerprint(self._loads[0]), progress.fingerprint)
        else:
            same = self._replayed(replay)
        if not same or self._missed_change():
            self.jump()

    def _replayed(self, replay: Replay) -> bool:
        progress, step = self.progress, None
        now, cumulative = progress.point, progress.cumulative
        progress.point, progress.cumulative = replay.start, replay.cumulative
        with suppress(InputError):  # new values need not reach back before the checkpoint
            if replay.stride.exponential == self._stands_still:
                step = self._taken(replay.stride)
        if step is not None:
            found, volumes = step.point(self.time).values, step.volumes(self.time)
            error = self._measure({name: found[name] - now.values[name] for name in found}, found)
            stored = [cumulative.get(key, 0) - replay.cumulative.get(key, 0) for key in volumes]
            rounding = _REPLAYED * max(map(abs, [*cumulative.values(), *stored]))
            if error <= _REPLAYED and np.allclose([*volumes.values()], stored, 0, rounding):
                self._step, self._loads = step, (step.loads, step.stride.end)
                return True
        progress.point, progress.cumulative = now, cumulative
        return False
