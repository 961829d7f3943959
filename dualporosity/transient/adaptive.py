"""Adaptive steps of TR-BDF2: try a step, and reject it until its errors are small enough.

A step is judged twice. Before any solve, samples of the loads must show that the step would
integrate and interpolate them well. After its solves, its embedded estimate of the error in the
values must meet the tolerance. `control.py` turns those errors into sizes.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence

import numpy as np

from dualporosity.assembly.right_side import Loads
from dualporosity.errors import InputError
from dualporosity.solving.nonlinear import Diverged
from dualporosity.transient.breakpoints import Breakpoints
from dualporosity.transient.errors import ErrorMeasure
from dualporosity.transient.loads import SHARES, LoadMeasure
from dualporosity.transient.progress import Progress
from dualporosity.transient.stages import Stages
from dualporosity.transient.step import Stride
from dualporosity.transient.switches import spread
from dualporosity.transient.trbdf2 import TrBdf2, parabola

#: The share of the tolerance that the quadrature of the loads may use.
_VOLUME_SHARE = 0.5
#: However long the steps are, the loads are sampled this often from a jump to the next stop.
_PULSE_SAMPLES = 64
#: The loads alone never shorten a step below this share of the time, as √t would at its start.
_SHORTEST_FOR_LOADS = 1e-10
#: When a run leaves rest, errors are set against at least this share of the change to come.
_FORESEEN_SHARE = 1e-3
#: After this many failed tries, a step lands on its stop and does not pass over it.
_LANDS = 2
#: After more failed tries than this, the loads are searched for a jump.
_SUSPECT_FAILURES = 3
#: After more failed tries than this, a nonlinear solve that diverges ends the run.
_MOST_FAILURES = 12


class StepSearch:
    """Finds a run's steps of TR-BDF2. Its methods are collective.

    Args:
        stages: The stages of the run.
        progress: The run, whose controller sizes the steps.
        reports: The report times.
        keeps_states: Whether every stage must keep its whole state.
    """

    def __init__(
        self, stages: Stages, progress: Progress, reports: Sequence[float], keeps_states: bool
    ) -> None:
        self._stages = stages
        self._discrete = stages.discrete
        self._progress = progress
        self._controller = progress.controller
        self._keeps_states = keeps_states
        self._reports = reports
        self._measure: LoadMeasure | None = None
        #: The loads since the last jump, if they are constant and have been sampled.
        self._constant: Loads | None = None

    def follow(self, breakpoints: Breakpoints, timed: bool) -> None:
        """Take the run's present breakpoints, and whether any load is an expression in time."""
        self._breakpoints = breakpoints
        self._timed = timed
        self._constant = None

    def forget_loads(self) -> None:
        """Drop the samples of the loads, after a jump in them."""
        self._measure = self._constant = None

    def loads(self, time: float, since: float) -> Loads:
        """Return the loads at a time, within a step that began at `since`."""
        return self._discrete.loads(self._breakpoints.on_branch(time, since), since)

    def _stage_loads(self, time: float, since: float) -> Loads:
        """Return the same, but sample the constant loads of even steps only once."""
        if self._timed or self._constant is None or not self._controller.is_even:
            self._constant = self.loads(time, since)
        return self._constant

    def error_measure(self) -> ErrorMeasure:
        """Return the measure of errors in the values."""
        return ErrorMeasure(self._stages, self._progress.origin, self._controller.least)

    def take(self, stride: Stride) -> TrBdf2:
        """Take a step from where the run stands, whatever its error."""
        return TrBdf2(
            self._stages, self._stage_loads, self._progress.point, stride, self._keeps_states
        )

    def next_step(self, stop: float) -> TrBdf2 | float:
        """Return an accepted step towards a stop, or the time of a jump found in the loads.

        A step may pass over its stop. The data may vary fast beyond it, or have no value there, so
        a step that keeps failing is made to land on the stop.
        """
        controller = self._controller
        start = self._progress.point
        switch = self._breakpoints.next_switch(start.time)
        stop = min(stop, switch)
        failures = 0
        least_steps = 1
        has_foreseen = False
        while True:
            size_in_use = controller.last
            land = failures >= _LANDS or not start.slopes
            stride = controller.stride(start.time, stop, land, least_steps, limit=switch)
            try:
                volume_error, follows_loads = self._judge_loads(stride)
                may_jump = self._suspects_jump(volume_error, failures)
                if may_jump and (jump := self._find_jump(stride)) is not None:
                    controller.last = size_in_use
                    return jump
                if volume_error > 1:
                    controller.resize(volume_error, start.time, stop)
                    controller.last = size_in_use
                    self._look_ahead(stride)
                    continue
                if not follows_loads:
                    controller.wanted = max(stride.size / 2, stop - start.time)
                    if controller.wanted > stride.size / 2:
                        failures += _LANDS
                    continue
                step = self.take(stride)
            except Diverged:
                if controller.fixed or failures > _MOST_FAILURES:
                    raise
                controller.wanted = stride.size / 4
                failures += 1
                continue
            except InputError:  # the data need have no value past the stop
                if stride.end <= stop:
                    raise
                failures = max(failures, _LANDS)
                continue
            if least_steps == 1 and stride.end == stop and step.ends_in_impulse():
                least_steps = 2
                continue
            error = self._error(step)
            if error > 1 and self._timed and not controller.unchecked and not has_foreseen:
                has_foreseen = self._foresee(step)
                if has_foreseen:  # the solver has moved on, so the step is taken again
                    continue
            if controller.accepts(max(error, volume_error), start.time, stop):
                step.accept()
                return step
            failures += 1

    def _error(self, step: TrBdf2) -> float:
        """Return a step's error in the values, as a multiple of the tolerance."""
        if step.error is None or self._controller.fixed:
            return 0.0
        values = step.point(step.stride.end).values
        return self.error_measure()(step.error, values) / self._controller.tolerance

    def _load_measure(self) -> LoadMeasure:
        """Return the measure of errors in the loads, which is made anew after each jump."""
        if self._measure is None:
            since = self._controller.jump
            self._measure = LoadMeasure(
                lambda time: self.loads(time, since).samples(), since, self._discrete.comm
            )
            ahead = self._stops_before(math.inf)
            self._measure.look_ahead(ahead[:: len(ahead) // 32 + 1])
        return self._measure

    def _stops_before(self, end: float) -> list[float]:
        """List the reports that lie ahead and before `end`, as far as the next breakpoint.

        That breakpoint, or the last report, is listed too if it comes before `end`.
        """
        time = self._progress.point.time
        reports, changes = self._reports, self._breakpoints.changes
        index = bisect_right(changes, time)
        next_change = changes[index] if index < len(changes) else math.inf
        last = min(reports[-1], self._breakpoints.next_switch(time), next_change)
        stops = list(reports[bisect_right(reports, time) : bisect_left(reports, min(end, last))])
        return [*stops, last] if last < end else stops

    def _judge_loads(self, stride: Stride) -> tuple[float, bool]:
        """Return a step's error in integrating the loads, and whether it gives them at its stops.

        The error is scaled as `Controller.resize` needs it: 1 is the most that is allowed, and it
        is cubic in the step's size.
        """
        controller = self._controller
        time = self._progress.point.time
        if controller.fixed or not self._timed:
            return 0.0, True
        measure = self._load_measure()
        known = [measure.samples(time + share * stride.size) for share in SHARES]

        def missed(times: Iterable[float]) -> float:
            """Return the error of the step's parabola, as a multiple of the tolerance."""
            errors = (
                measure.interpolation_error(each, parabola((each - time) / stride.size), known[:3])
                for each in times
            )
            return max(errors, default=0.0) / controller.tolerance

        error = 0.0
        shortest = _SHORTEST_FOR_LOADS * max(abs(time), abs(stride.stop))
        # The quadrature in space turns a front into a great many small jumps.
        if stride.size > shortest and not self._breakpoints.has_front:
            allowed = _VOLUME_SHARE * controller.tolerance
            error = (measure.quadrature_error(known, stride.stop) / allowed) ** 1.5
            if error <= 1:
                end = min(stride.end, stride.stop)
                count = int(_PULSE_SAMPLES * (end - time) / (stride.stop - controller.jump))
                error = max(error, missed(spread(time, end, count)))
        return error, error > 1 or missed(self._stops_before(stride.end)) <= 1

    def _suspects_jump(self, volume_error: float, failures: int) -> bool:
        """Tell whether a step's loads are worth searching for a jump that no switch announced."""
        if not self._timed:
            return False
        if self._controller.fixed:  # no error is estimated, and an impulse would give a wild row
            return self._discrete.operator.has_inertia and not self._breakpoints.has_front
        return volume_error > 1 or failures > _SUSPECT_FAILURES

    def _find_jump(self, stride: Stride) -> float | None:
        """Return the time of a jump in the loads within a step, unless there is no new one."""
        time = self._progress.point.time
        breakpoints = self._breakpoints
        resolution = breakpoints.resolution(max(abs(time), abs(stride.end))) / 8
        jump = self._load_measure().find_jump(time, stride.end, resolution)
        if jump is not None and jump - time <= breakpoints.resolution(time):
            return None if breakpoints.is_switch(time) else time
        return jump

    def _look_ahead(self, stride: Stride) -> float:
        """Sample the loads at doubling distances up to the stop. Return where they differ most."""
        time = self._progress.point.time
        doublings = max(math.ceil(math.log2((stride.stop - time) / stride.size)), 0)
        times = [*(time + stride.size * 2.0 ** np.arange(doublings)), stride.stop]
        peak = self._load_measure().look_ahead(times)
        return stride.stop if peak is None else peak

    def _foresee(self, step: TrBdf2) -> bool:
        """If a step leaves rest, size the flow to come by one long step. Tell whether it did.

        The error of a step that leaves rest is a fixed share of its own change, however short the
        step is. So it must be set against a later change.
        """
        start = self._progress.point
        measure = self.error_measure()
        floors = measure.floors(start.values)
        reached = measure.sizes(step.point(step.stride.end).values)
        at_rest = measure.sizes(start.values) <= np.maximum(floors, 1e-9 * reached)
        leaves_rest = at_rest & (_FORESEEN_SHARE * reached > floors)
        if not leaves_rest.any():
            return False
        end = self._look_ahead(step.stride)
        try:
            long_stride = Stride(end - start.time, end, end)
            ahead = measure.sizes(self.take(long_stride).point(end).values)
        except (Diverged, InputError):
            ahead = reached
        foreseen = np.where(leaves_rest, _FORESEEN_SHARE * ahead, 0.0)
        self._controller.least = np.maximum(self._controller.least, foreseen).tolist()
        return True
