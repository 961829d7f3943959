"""The times at which a problem's data jump or kink. No step may use data from both sides of one."""

import math
from bisect import bisect_left, bisect_right, insort
from collections.abc import Sequence

import numpy as np

from dualporosity.problem import Problem
from dualporosity.transient.switches import has_front, switch_times
from dualporosity.transient.watch import timed_expressions

#: Times with at most this relative difference count as equal, as after a conversion of units.
_TIME_RTOL = 1e-13


class Breakpoints:
    """The breakpoints of a run. One that differs from a report time by round-off is moved onto it.

    A report at a breakpoint shows the flow just before it. Times are in seconds, and every rank
    finds the same ones without communicating.

    Args:
        problem: The problem whose schedules and expressions are searched.
        start: The time at which the run began.
        reports: The report times, in order.

    Attributes:
        changes: The times at which a schedule changes, in order.
        switches: The times at which an expression jumps or kinks, in order.
        has_front: Whether an expression jumps at a time that varies in space. Such a jump is not
            among the switches.
    """

    def __init__(self, problem: Problem, start: float, reports: Sequence[float]) -> None:
        self._start = start
        self._reports = reports
        self._duration = reports[-1] - start
        # A schedule's new value holds only from its own time on, so its change cannot move back.
        changes = {max(time, self._snapped(time, reports)) for time in problem._changes()}
        self.changes = sorted(changes)
        expressions = timed_expressions(problem)
        time = problem.domain.time
        self.has_front = has_front(expressions, time)
        self.switches: list[float] = []
        #: The number of switches for which `shortest_wait` was last computed, and its result.
        self._shortest_wait = -1, math.inf
        # The search goes beyond the last report, since the last step may pass that.
        for switch in switch_times(expressions, time, start, start + 2 * self._duration):
            self.add_switch(switch)

    def resolution(self, time: float) -> float:
        """Return the distance within which another time counts as this one."""
        return _TIME_RTOL * max(abs(time), 1e-9 * self._duration)

    def add_switch(self, time: float) -> float:
        """Record that an expression jumps or kinks at a time.

        Return the time that is recorded: a known breakpoint, report time or the start, if one of
        those differs from it only by round-off.
        """
        for known in (self.switches, self.changes, self._reports, [self._start]):
            time = self._snapped(time, known)
        if not self.is_switch(time):
            insort(self.switches, time)
        return time

    def is_switch(self, time: float) -> bool:
        """Tell whether an expression jumps or kinks at exactly this time."""
        return bisect_left(self.switches, time) < bisect_right(self.switches, time)

    def next_switch(self, time: float) -> float:
        """Return the first switch after a time, or infinity."""
        index = bisect_right(self.switches, time)
        return self.switches[index] if index < len(self.switches) else math.inf

    def on_branch(self, time: float, since: float) -> float:
        """Move a time just clear of the switches on either side of a step that began at `since`.

        At the time that is returned, every expression is on the branch that holds within the step.
        """
        index = bisect_right(self.switches, since)
        earliest, latest = -math.inf, math.inf
        if index > 0:
            earliest = self.switches[index - 1] + 3 * self.resolution(self.switches[index - 1])
        if index < len(self.switches):
            latest = self.switches[index] - 3 * self.resolution(self.switches[index])
        return min(max(time, earliest), latest)

    def shortest_wait(self) -> float:
        """Return the least time from the start or a breakpoint to the next report, or infinity."""
        if self._shortest_wait[0] != len(self.switches):
            times = np.array([self._start, *self.changes, *self.switches])
            times = times[(self._start <= times) & (times < self._reports[-1])]
            following = np.take(self._reports, np.searchsorted(self._reports, times, side="right"))
            wait = float((following - times).min(initial=math.inf))
            self._shortest_wait = len(self.switches), wait
        return self._shortest_wait[1]

    def _snapped(self, time: float, others: Sequence[float]) -> float:
        """Return the one of some sorted times that equals `time` to round-off, or else `time`."""
        index = bisect_left(others, time)
        for other in others[max(index - 1, 0) : index + 1]:
            if abs(other - time) <= self.resolution(other):
                return other
        return time
