"""Take the steps of a run. They pass over reports, and are cut short at jumps in the data."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dualporosity.assembly.coupling import Numbers
from dualporosity.assembly.right_side import Loads
from dualporosity.base.parallel import anywhere
from dualporosity.discretisation.stores import Values
from dualporosity.errors import InputError, SolverError
from dualporosity.results.fluxes import Fluxes
from dualporosity.results.interpolant import Interpolant
from dualporosity.transient import exponential
from dualporosity.transient.adaptive import StepSearch
from dualporosity.transient.breakpoints import Breakpoints
from dualporosity.transient.progress import Progress, Replay, fingerprint, same_fingerprints
from dualporosity.transient.stages import Stages
from dualporosity.transient.step import Step, Stride
from dualporosity.transient.trbdf2 import TrBdf2
from dualporosity.transient.watch import Watch

#: A step that is taken again must agree this well with the checkpoint, or the problem has changed.
_REPLAYED = 1e-7


class Taken(NamedTuple):
    """What was chosen for a step."""

    stride: Stride
    #: The number of its solves, if it is exponential.
    solves: int = 0
    #: The times of the jumps that were found in the loads while it was chosen.
    found: tuple[float, ...] = ()


class Stepper:
    """Moves a `Progress` on. That stays at the start of a step until `time` reaches its end.

    Attributes:
        time: The time that the run has reached.
        breakpoints: The times at which the data jump or kink.
        time_scale: The time in which the flow that it has reached took shape. That is the time
            since the last jump before it, or less if expressions vary faster.
        step_measure: The measure of errors and changes since that jump.
    """

    def __init__(
        self,
        stages: Stages,
        progress: Progress,
        reports: list[float],
        on_step: Callable[[float], object] | None,
        on_fluxes: Callable[[Fluxes], object] | None,
    ) -> None:
        self._stages = stages
        self._discrete = stages.discrete
        self.progress = progress
        self._reports = reports
        self.time = progress.point.time
        self._on_step = on_step
        self._on_fluxes = on_fluxes
        #: The last time that `on_step` was given.
        self._told = self.time
        self._step: Step | None = None
        #: The loads that the last step ended with, and the time of that.
        self._loads: tuple[Loads, float] | None = None
        #: The jumps that were found in the loads, which no expression had announced.
        self._found: list[float] = []
        self._log: list[Taken] | None = None
        self._script: Iterator[Taken] | None = None
        self._search = StepSearch(stages, progress, reports, keeps_states=on_fluxes is not None)
        self._look()
        self.time_scale = math.inf
        self.step_measure = self._search.error_measure()

    def follow(self, script: list[Taken] | None) -> list[Taken]:
        """Take the steps of a run with nearly the same values, if any. Return the log of steps."""
        self._script, self._log = None if script is None else iter(script), []
        return self._log

    def _next(self, stop: float) -> Step:
        known = len(self._found)
        if self._script is None:
            step = self._exponential(stop) or self._adaptive(stop)
        else:
            step = self._scripted(next(self._script))
        if self._log is not None:
            found = tuple(self._found[known:])
            self._log.append(Taken(step.stride, getattr(step, "solves", 0), found))
        return step

    def _scripted(self, taken: Taken) -> Step:
        for time in taken.found:
            self._add_switch(time)
        self._restart_at_switch()
        if (step := self._taken(taken.stride, taken.solves)) is None:
            raise SolverError("a step in time could not be taken again with nearby values")
        return step

    def _look(self) -> None:
        problem = self._discrete.problem
        self._watch = Watch(problem)
        self.breakpoints = Breakpoints(problem, self.progress.periods[0]["time"], self._reports)
        for time in self._found:
            self.breakpoints.add_switch(time)
        self._search.follow(self.breakpoints, self._timed)

    @property
    def _pending(self) -> Step | None:
        return self._step if self.time > self.progress.point.time else None

    @property
    def _timed(self) -> bool:
        return self._watch.timed or self._discrete.operator.timed

    def reach(self, stop: float) -> Interpolant:
        """Go on to a time, up to which no schedule changes."""
        while self.time < stop:
            if (step := self._pending) is None:
                self._step = None  # which frees its states
                step = self._step = self._next(stop)
                self.progress.since, self._loads = self.time, (step.loads, step.stride.end)
                self.progress.steps += 1
            before, self.time = self.time, min(stop, step.stride.end)
            if self._on_fluxes is not None:
                self._on_fluxes(self._fluxes(step, before))
            self.time_scale = self.progress.controller.time_scale(self.time, self._timed)
            self.step_measure = self._search.error_measure()
            if self.time == step.stride.end:
                self._commit()
        if stop == self._reports[-1]:
            self._tell()
        assert self._step is not None
        return self._step.interpolant(stop)

    def _fluxes(self, step: Step, since: float) -> Fluxes:
        """Return the mean of what a step has integrated from some time up to the present."""
        basis, weights = step.quadrature(self.time)
        if since > self.progress.point.time:
            weights = weights - step.quadrature(since)[1]
        return Fluxes(Interpolant(basis, weights / weights.sum()), since, self.time)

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
        self._search.forget_loads()

    def follow_changes(self, check: Callable[[], None]) -> None:
        """Notice what the user has changed. `check` may refuse that."""
        if not self._watch.outdated():
            return
        discrete = self._discrete
        sums = self._content_sums(self.progress.point.values)
        changed = self._stages.solver.refresh()
        check()
        if self._loads is not None and not changed:
            loads = self._search.loads(self._loads[1], self.progress.since)
            changed = anywhere(discrete.comm, not loads.same_as(self._loads[0]))
        self._look()
        if changed or self._missed_change():
            has_new_forms = self._content_sums(self.progress.point.values) != sums
            self.jump()
            self._follow_stores(has_new_forms)

    def _content_sums(self, values: Values) -> list[float]:
        """Return numbers that change if the nonlinear stores' forms do, for the same values."""
        return self._discrete.stores.content_sums(values, self.progress.reference_pressure)

    def _follow_stores(self, has_new_forms: bool) -> None:
        """After a jump, give values to the problem's new stores, and drop those that it has lost.

        A linear store keeps its pressure when its coefficients change. So that a nonlinear one
        does too, its content is then computed again.
        """
        progress, stores = self.progress, self._discrete.stores
        values = stores.completed(progress.point.values, progress.reference_pressure, has_new_forms)
        progress.point.values = progress.origin = values

    def _missed_change(self) -> bool:
        """Tell whether the last step has passed a breakpoint that it did not know of."""
        since = max(self.progress.since, self.progress.controller.jump)
        end = self._pending.stride.end if self._pending else self.time
        changes = self.breakpoints.changes
        passed_change = bisect_right(changes, since) < bisect_right(changes, self.time)
        return passed_change or self.breakpoints.next_switch(since) < end

    @property
    def _stands_still(self) -> bool:
        controller = self.progress.controller
        wanted = controller.exponential and not controller.fixed
        operator = self._discrete.operator
        return wanted and operator.symmetric and not operator.nonlinear_terms and not self._timed

    def _exponential(self, stop: float) -> Step | None:
        controller = self.progress.controller
        if not self._stands_still:
            return None
        step = self._taken(exponential.stride(controller.jump, self.time, stop))
        controller.exponential = step is not None
        return step

    def _taken(self, stride: Stride, solves: int = 0) -> Step | None:
        """Take a step whose error has nothing to decide."""
        progress = self.progress
        if stride.exponential:
            measure, tolerance = self._search.error_measure(), progress.controller.tolerance
            step = exponential.Exponential(
                self._stages, progress.point, stride, measure, tolerance, solves
            )
            return step if step.converged else None
        stepped = self._search.take(stride)
        stepped.accept()
        return stepped

    def _adaptive(self, stop: float) -> Step:
        """Take a step of TR-BDF2. A jump that is found on the way becomes a switch."""
        while True:
            self._restart_at_switch()
            step = self._search.next_step(stop)
            if isinstance(step, TrBdf2):
                return step
            self._add_switch(step)

    def _add_switch(self, time: float) -> None:
        self._found.append(self.breakpoints.add_switch(time))
        self._search.forget_loads()

    def _restart_at_switch(self) -> None:
        if self.progress.controller.jump < self.time and self.breakpoints.is_switch(self.time):
            self.jump()

    def packed(self) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """Return what a checkpoint holds."""
        progress, replay = self.progress, None
        if step := self._pending:
            replay = Replay(progress.point, progress.cumulative, step.stride)
            progress = replace(progress, point=step.point(self.time), cumulative=self.cumulative())
        elif self._loads is not None:
            progress.fingerprint = fingerprint(self._loads[0])
        progress.content_sums = self._content_sums(progress.point.values)
        return progress.packed(self._discrete.layout, replay)

    def resume(self, replay: Replay | None) -> None:
        """Go on from a checkpoint: as if the run had never stopped, unless the problem has changed.

        A step that the checkpoint lies within is taken again.
        """
        progress, since = self.progress, self.progress.since
        sums = self._content_sums(progress.point.values)
        has_new_forms = not same_fingerprints(sums, progress.content_sums)
        names = {store.name for store in self._discrete.stores}
        same = progress.point.values.keys() == names and not has_new_forms
        if replay is None:
            self._loads = self._search.loads(self.time, since), self.time
            same = same and same_fingerprints(fingerprint(self._loads[0]), progress.fingerprint)
        else:
            same = same and self._replayed(replay)
        if not same or self._missed_change():
            self.jump()
            self._follow_stores(has_new_forms)

    def _replayed(self, replay: Replay) -> bool:
        progress, step = self.progress, None
        now, cumulative = progress.point, progress.cumulative
        progress.point, progress.cumulative = replay.start, replay.cumulative
        with suppress(InputError):  # new values need not reach back before the checkpoint
            # Only a step shows whether a coupled model is linear, so it may have had either kind.
            may_differ = self._discrete.coupling is not None and not replay.stride.exponential
            if may_differ or replay.stride.exponential == self._stands_still:
                step = self._taken(replay.stride)
        if step is not None:
            found, volumes = step.point(self.time).values, step.volumes(self.time)
            differences = {name: found[name] - now.values[name] for name in found}
            error = self._search.error_measure()(differences, found)
            stored = [cumulative.get(key, 0) - replay.cumulative.get(key, 0) for key in volumes]
            rounding = _REPLAYED * max(map(abs, [*cumulative.values(), *stored]))
            if error <= _REPLAYED and np.allclose([*volumes.values()], stored, 0, rounding):
                self._step, self._loads = step, (step.loads, step.stride.end)
                return True
        progress.point, progress.cumulative = now, cumulative
        return False
