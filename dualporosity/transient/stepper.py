"""Take the steps of a run, by whichever scheme suits the problem.

A linear, symmetric problem whose loads are constant between jumps takes exponential steps, unless
the user fixes the step. Any other takes steps of TR-BDF2. A step may pass over reports, which are
then read from its dense output. It is cut short at a jump in the data, where the scheme restarts.

A linear problem with a long record takes a reduced step instead, which passes over the changes of
its schedules too. Each of its entries still counts as a step, and can be cut short as any other.

A step also ends where a well meets or leaves its limit. `events.py` finds that time, and the scheme
restarts there as after a jump.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dualporosity.assembly.coupling import Numbers
from dualporosity.assembly.right_side import Loads
from dualporosity.base.parallel import anywhere
from dualporosity.discretisation.stores import COUPLED, Values
from dualporosity.errors import InputError, SolverError
from dualporosity.physics.fields import FRACTURE
from dualporosity.results.fluxes import Fluxes
from dualporosity.results.interpolant import Interpolant
from dualporosity.transient import exponential
from dualporosity.transient.adaptive import StepSearch
from dualporosity.transient.breakpoints import Breakpoints
from dualporosity.transient.errors import ErrorMeasure
from dualporosity.transient.events import Event, Events
from dualporosity.transient.progress import Progress, Replay, fingerprint, same_fingerprints
from dualporosity.transient.reduction import Reduction
from dualporosity.transient.stages import Stages
from dualporosity.transient.step import Step, Stride
from dualporosity.transient.trbdf2 import TrBdf2
from dualporosity.transient.watch import Watch

#: A step that is taken again must agree this well with the checkpoint, or the problem has changed.
_REPLAYED = 1e-7
#: The `CoupledFlow.lines` of the last report.
Lines = Mapping[str, np.ndarray]


class Taken(NamedTuple):
    """The choices that were made for a step, with which another run can repeat it."""

    stride: Stride
    #: The number of its solves, if it is exponential.
    solves: int = 0
    #: The times of the jumps that were found in the loads while it was chosen.
    found: tuple[float, ...] = ()
    #: The number of its sweeps, if it is reduced.
    sweeps: int = 0
    #: The events at its start.
    events: tuple[Event, ...] = ()


class Stepper:
    """Advances a run. Its `Progress` stays at the start of a step until `time` reaches the end.

    Attributes:
        time: The time that the run has reached.
        breakpoints: The times at which the data jump or kink.
        time_scale: The time, in s, in which the present flow took shape. That is the time since
            the last jump before it, or less if expressions vary faster.
        follows_changes: Whether the problem is watched for changes, which a caller that makes none
            can spare itself.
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
        self._announced = self.time
        #: The last step, which may end after `time`, and the time at which it began.
        self._step: Step | None = None
        self._step_start = self.time
        #: The loads of the last step, with the time and the step's start that they were sampled
        #: for.
        self._loads: tuple[Loads, float, float] | None = None
        #: The jumps that were found in the loads, which no expression had announced.
        self._found: list[float] = []
        #: After `follow`: the steps that have been taken, and any that are to be repeated.
        self._log: list[Taken] | None = None
        self._script: Iterator[Taken] | None = None
        self._search = StepSearch(stages, progress, reports, keeps_states=on_fluxes is not None)
        self._reduction = Reduction(stages, reports)
        self._events = Events(self._discrete, progress.controller, self._take)
        #: The event at the end of the last step, which waits for the next one.
        self._due: Event | None = None
        self._scan_problem()
        self.follows_changes = True
        self.time_scale = math.inf
        #: Makes the measure of changes since the jump before the present flow.
        self._flow_measure = self._lazy_measure()

    def follow(self, script: list[Taken] | None) -> list[Taken]:
        """Repeat the steps in `script`, if one is given. Return the list that logs the steps.

        A fit repeats a run's steps with nearby values, so that the difference of the two is smooth.
        """
        self._script = None if script is None else iter(script)
        self._log = []
        self._stages.slack = 0.0
        return self._log

    def _next(self, stop: float) -> Step:
        """Take the next step towards a stop, and log it."""
        known = len(self._found)
        if self._script is None:
            step, events = self._chosen(stop)
        else:
            taken = next(self._script)
            step, events = self._scripted(taken), taken.events
        if self._log is not None:
            found = tuple(self._found[known:])
            solves, sweeps = (getattr(step, name, 0) for name in ("solves", "sweeps"))
            self._log.append(Taken(step.stride, solves, found, sweeps, events))
        return step

    def _chosen(self, stop: float) -> tuple[Step, tuple[Event, ...]]:
        """Choose and take a step that passes no event. Return it with the events at its start."""
        events = []
        found: Step | Event | None = self._due
        while True:
            if isinstance(found, Event):
                events.append(found)
                self._switch(found)
            found = self._reduced() or self._exponential(stop) or self._adaptive(stop)
            if self._discrete.switches is not None:
                found = self._events.searched(found, self.time)
            if found is None:
                self.progress.controller.exponential = False
            elif not isinstance(found, Event):
                return found, tuple(events)

    def _switch(self, event: Event) -> None:
        self._events.switch(event, self.time)
        self.jump()

    def _scripted(self, taken: Taken) -> Step:
        """Repeat a step of another run, with the events and the jumps that came before it."""
        for event in taken.events:
            self._switch(event)
        for time in taken.found:
            self._add_switch(time)
        self._restart_at_switch()
        if (step := self._take(taken.stride, taken.solves, taken.sweeps)) is None:
            raise SolverError("a step in time could not be taken again with nearby values")
        return step

    def _scan_problem(self) -> None:
        """Find the problem's present breakpoints, and start to watch it for changes."""
        problem = self._discrete.problem
        self._watch = Watch(problem)
        self.breakpoints = Breakpoints(problem, self.progress.periods[0]["time"], self._reports)
        for time in self._found:
            self.breakpoints.add_switch(time)
        self._search.follow(self.breakpoints, self._timed)
        controller = self.progress.controller
        controller.is_even = self._discrete.operator.water_table is not None
        self._stages.slack = controller.slack if self._log is None else 0.0

    @property
    def _pending(self) -> Step | None:
        """The step that `time` lies within, or None if the progress has caught up with `time`."""
        return self._step if self.time > self.progress.point.time else None

    @property
    def _timed(self) -> bool:
        """Whether any load or term is an expression in time."""
        return self._watch.timed or self._discrete.operator.timed

    def reach(self, stop: float) -> Interpolant:
        """Advance to a time, and return the state then. No schedule may change before that time."""
        while self.time < stop:
            if (step := self._pending) is None:
                self._step = None  # which frees its states, once no measure needs them
                self._flow_measure = self._lazy_measure()
                step = self._next(stop)
                self._adopt(step)
            if self.time in (self._step_start, self.progress.controller.jump):
                self.progress.since = self.time
                self.progress.steps += 1
            before = self.time
            self.time = min(stop, step.stride.end)
            if self._on_fluxes is not None:
                self._on_fluxes(self._fluxes(step, before, self.time))
            self.time_scale = self.progress.controller.time_scale(self.time, self._timed)
            self._flow_measure = self._lazy_measure()
            if self.time == step.stride.end:
                self._commit()
                if self._discrete.switches is not None:
                    self._due = self._events.due(step, self.time)
        if stop == self._reports[-1]:
            self._call_on_step()
        assert self._step is not None
        return self._step.interpolant(stop)

    def _adopt(self, step: Step) -> None:
        """Make a step from the progress's point the present one."""
        self._step = step
        self._step_start = self.progress.point.time
        self._loads = step.loads, step.stride.end, self._step_start

    def _lazy_origin(self) -> Callable[[], Values]:
        """Return a function that gives the values at what is now the last jump.

        The progress has them, unless that jump lies within a reduced step.
        """
        step = self._step
        origin = self.progress.origin
        jump = self.progress.controller.jump
        if step is None or jump <= self.progress.point.time:
            return lambda: origin
        return lambda: step.point(jump).values

    def _lazy_measure(self) -> Callable[[], ErrorMeasure]:
        """Return a function that makes the measure of changes since what is now the last jump."""
        stages = self._stages
        origin = self._lazy_origin()
        least = self.progress.controller.least
        return lambda: ErrorMeasure(stages, origin(), least)

    def pressure_change(self, state: Interpolant) -> tuple[np.ndarray, float] | None:
        """Return `ErrorMeasure.pressure_change` for the state that `reach` has last given."""
        return self._flow_measure().pressure_change(state.values(self.progress.reference_pressure))

    def _fluxes(self, step: Step, since: float, until: float) -> Fluxes:
        """Return the mean fluxes that a step has integrated between two times."""
        basis, weights = step.quadrature(until)
        if since > self.progress.point.time:
            weights = weights - step.quadrature(since)[1]
        mean = Interpolant(basis, weights / weights.sum())
        return Fluxes(mean, since, until, partial(self._fluxes, step))

    def cumulative(self) -> Numbers:
        """Return the integrals of the rates, in m³, from the start of the run to `time`."""
        before = self.progress.cumulative
        volumes = self._pending.volumes(self.time) if self._pending else {}
        return before | {key: before.get(key, 0.0) + volume for key, volume in volumes.items()}

    def reports_ahead(self) -> int:
        """Count the reports that the last step passes."""
        end = self._step.stride.end if self._step else self.time
        return bisect_right(self._reports, end) - bisect_right(self._reports, self._step_start)

    def _commit(self) -> None:
        """Move the progress on to `time`, which ends the pending step there."""
        if step := self._pending:
            self.progress.cumulative = self.cumulative()
            self.progress.origin = self._lazy_origin()()
            self.progress.point = step.point(self.time)
            if step.stride.reduced:
                self._sample_loads()
            self._call_on_step()

    def _sample_loads(self) -> Loads:
        """Sample the loads with which the run has reached the present, and keep them."""
        since = self.progress.since
        self._loads = self._search.loads(self.time, since), self.time, since
        return self._loads[0]

    def _call_on_step(self) -> None:
        """Give the present time to `on_step`, unless it has had it."""
        is_new = self._announced < self.time
        self._announced = self.time
        if self._on_step is not None and is_new:
            self._on_step(self.time)

    def jump(self) -> None:
        """End the step at the present time, and restart the scheme as after a jump in the data."""
        self._commit()
        self._due = None  # the next step shows whether it still is
        self.progress.jump()
        self._search.forget_loads()

    def pass_change(self) -> None:
        """Go past a change of a schedule at the present time. Only a reduced step goes on."""
        if (step := self._pending) is None or not step.stride.reduced:
            self.jump()
            return
        self._call_on_step()
        self.progress.controller.reset(self.time)

    def follow_changes(self, check: Callable[[], None], lines: Lines) -> bool:
        """Treat any change that the user has made to the problem as a jump at the present time.

        `check` is called once the solver has followed the change, and may raise to refuse it.
        Tell whether the problem has new settings.
        """
        discrete = self._discrete
        has_new_settings = self.follows_changes and self._watch.differs()
        # The function of a user's term can read anything, so its values are always compared.
        if not (has_new_settings or (self.follows_changes and discrete.problem.terms)):
            return False
        sums = self._content_sums(self.progress.point.values)
        coupling = discrete.coupling
        changed = self._stages.solver.refresh()
        check()
        if self._pending and self._pending.stride.reduced:  # which has read the entries to come
            changed = changed or has_new_settings
        if self._loads is not None and not changed:
            loads = self._search.loads(*self._loads[1:])
            changed = anywhere(discrete.comm, not loads.same_as(self._loads[0]))
        if has_new_settings:
            self._scan_problem()
        else:
            self._search.follow(self.breakpoints, self._timed)
        if changed or self._missed_change():
            has_new_forms = self._content_sums(self.progress.point.values) != sums
            self.jump()
            is_new = discrete.coupling is not coupling
            self._follow_stores(has_new_forms, self._coupled(lines) if is_new else {})
        return has_new_settings

    def _coupled(self, lines: Lines) -> Values:
        """Let the coupled model go on from the last report, and return any store's values."""
        discrete, reference = self._discrete, self.progress.reference_pressure
        if discrete.switches is not None:
            discrete.switches.resume(lines)
        if discrete.stores.coupled is None:
            return {}
        loads = discrete.loads(self.time, self.time).coupled
        assert loads is not None
        flow = loads.resumed(self.progress.point.values[FRACTURE] + reference, lines)
        return {COUPLED: flow.stored(reference)}

    def _content_sums(self, values: Values) -> list[float]:
        """Return numbers that change if the nonlinear stores' forms do, for the same values."""
        return self._discrete.stores.content_sums(values, self.progress.reference_pressure)

    def _follow_stores(self, has_new_forms: bool, coupled: Values) -> None:
        """After a jump, give values to the problem's new stores, and drop those that it has lost.

        A linear store keeps its pressure when its coefficients change. So that a nonlinear one
        does too, its content is then computed again. `coupled` replaces a coupled model's values.
        """
        progress = self.progress
        values = progress.point.values | coupled
        values = self._discrete.stores.completed(values, progress.reference_pressure, has_new_forms)
        progress.point.values = progress.origin = values

    def _missed_change(self) -> bool:
        """Tell whether the last step has passed a breakpoint that it did not know of."""
        since = max(self.progress.since, self.progress.controller.jump)
        end = self._pending.stride.end if self._pending else self.time
        changes = self.breakpoints.changes
        passed_change = bisect_right(changes, since) < bisect_right(changes, self.time)
        return passed_change or self.breakpoints.next_switch(since) < end

    @property
    def _suits_reduced(self) -> bool:
        """Whether a reduced step may be tried: the terms are linear, and only schedules vary.

        The user must also not have fixed the step.
        """
        is_linear = not self._discrete.operator.nonlinear_terms
        return is_linear and not self._timed and not self.progress.controller.fixed

    @property
    def _suits_exponential(self) -> bool:
        """Whether an exponential step may be tried, for which the terms must be symmetric too."""
        is_symmetric = self._discrete.operator.symmetric
        return self.progress.controller.exponential and self._suits_reduced and is_symmetric

    def _reduced(self) -> Step | None:
        """Return a reduced step, or None if none pays here."""
        if not self._suits_reduced:
            return None
        point, tolerance = self.progress.point, self.progress.controller.tolerance
        return self._reduction.next_step(point, self.breakpoints.changes, tolerance)

    def _exponential(self, stop: float) -> Step | None:
        """Return an exponential step, or None. After a failure, none is tried until a jump."""
        controller = self.progress.controller
        if not self._suits_exponential:
            return None
        step = self._take(exponential.stride(controller.jump, self.time, stop))
        controller.exponential = step is not None
        return step

    def _take(self, stride: Stride, solves: int = 0, sweeps: int = 0) -> Step | None:
        """Take a given stride, whatever its error. Return None if its Krylov method fails."""
        progress = self.progress
        tolerance = progress.controller.tolerance
        if stride.reduced:
            changes = self.breakpoints.changes
            return self._reduction.repeated(progress.point, changes, tolerance, stride, sweeps)
        if stride.exponential:
            measure = self._search.error_measure()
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
        """Return the arrays and the plain values that a checkpoint holds. This is collective."""
        progress = self.progress
        replay = None
        if step := self._pending:
            replay = Replay(progress.point, progress.cumulative, step.stride)
            point, origin = step.point(self.time), self._lazy_origin()()
            progress = replace(progress, point=point, origin=origin, cumulative=self.cumulative())
        elif self._loads is not None:
            progress.fingerprint = fingerprint(self._loads[0])
        progress.content_sums = self._content_sums(progress.point.values)
        return progress.packed(self._discrete.layout, replay)

    def resume(self, replay: Replay | None, lines: Lines) -> None:
        """Go on from a checkpoint: as if the run had never stopped, unless the problem has changed.

        A step that the checkpoint lies within is taken again.
        """
        progress = self.progress
        sums = self._content_sums(progress.point.values)
        has_new_forms = not same_fingerprints(sums, progress.content_sums)
        values, coupled = progress.point.values, self._coupled(lines)
        same = self._discrete.stores.fit(values) and not has_new_forms
        if same and coupled:  # whose values depend on the model's coefficients
            rounding = _REPLAYED * abs(values[COUPLED]).max() + 1e-14 * abs(
                progress.reference_pressure
            )
            same = self._discrete.comm.bcast(
                abs(coupled[COUPLED] - values[COUPLED]).max() <= rounding
            )
        if replay is None:
            loads = self._sample_loads()
            same = same and same_fingerprints(fingerprint(loads), progress.fingerprint)
        else:
            same = same and self._replayed(replay)
        if not same or self._missed_change():
            self.jump()
            self._follow_stores(has_new_forms, coupled)

    def _replayed(self, replay: Replay) -> bool:
        """Take a checkpoint's step again, and keep it if it gives what was stored. Tell if so."""
        progress = self.progress
        step = None
        now, cumulative = progress.point, progress.cumulative
        progress.point, progress.cumulative = replay.start, replay.cumulative
        with suppress(InputError):  # new values need not reach back before the checkpoint
            if self._may_repeat(replay.stride):
                step = self._take(replay.stride)
        if step is not None and self._agrees(step, replay, now.values, cumulative):
            self._adopt(step)
            return True
        progress.point, progress.cumulative = now, cumulative
        return False

    def _may_repeat(self, stride: Stride) -> bool:
        """Tell whether the present problem could have taken a stride of this kind."""
        if stride.reduced:
            return self._suits_reduced
        # Only a step shows whether a coupled model is linear, so it may have had either kind.
        may_differ = self._discrete.coupling is not None and not stride.exponential
        return may_differ or stride.exponential == self._suits_exponential

    def _agrees(self, step: Step, replay: Replay, values: Values, cumulative: Numbers) -> bool:
        """Tell whether a repeated step gives a checkpoint's values and its cumulative volumes."""
        found = step.point(self.time).values
        volumes = step.volumes(self.time)
        differences = {name: found[name] - values[name] for name in found}
        error = self._search.error_measure()(differences, found)
        stored = [cumulative.get(key, 0) - replay.cumulative.get(key, 0) for key in volumes]
        rounding = _REPLAYED * max(map(abs, [*cumulative.values(), *stored]))
        return error <= _REPLAYED and np.allclose(
            [*volumes.values()], stored, rtol=0, atol=rounding
        )
