"""Decide where a reduced step pays, and how many entries of the schedules it covers.

Without it, each entry takes an exponential step of its own. A reduced step costs as much as a few
of those for each independent schedule, and keeps all its solves in memory.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence

import numpy as np

from dualporosity.errors import InputError
from dualporosity.transient.reduced_step import ReducedStep, usual_solves
from dualporosity.transient.schedule_table import schedule_table
from dualporosity.transient.stages import Stages
from dualporosity.transient.step import Point, Stride

#: A step covers no fewer entries than the first, and no more than the second.
_FEWEST_ENTRIES, _MOST_ENTRIES = 12, 2**14
#: About so many solves does an entry take in an exponential step.
_SOLVES_PER_ENTRY = 8
#: Beyond so many solves, the dense algebra of the reduced model becomes slow.
_MOST_SOLVES = 1000
#: A step needs about so many solves for each pivot, at the least.
_LEAST_SOLVES_PER_PIVOT = 14
#: The bytes that a solve keeps for each facet unknown, and the share of free memory that all may.
_BYTES_PER_UNKNOWN, _MEMORY_SHARE = 70, 0.5
#: The end of an entry that is shorter than this share of most need not meet the tolerance. Such an
#: entry arises where two schedules change at nearly the same time.
_BRIEF = 1e-3


class Reduction:
    """Takes a run's reduced steps, where they pay. Its methods are collective.

    After a step that has failed, or was cut short before it paid, none is tried for a number of
    entries that doubles each time. So a run that is unsuited to them loses little.

    Args:
        stages: The stages of the run.
        reports: The report times, in order.
    """

    def __init__(self, stages: Stages, reports: Sequence[float]) -> None:
        self._stages = stages
        self._reports = reports
        #: The start of the last try, and the number of entries after which its solves have paid.
        self._last: tuple[float, int] | None = None
        #: The number of entries that were last left to other steps, and the time when those end.
        self._pause = 0
        self._paused_until = -np.inf

    def next_step(
        self, start: Point, changes: Sequence[float], tolerance: float
    ) -> ReducedStep | None:
        """Return a converged step, or None if none pays. Schedules change at the `changes`."""
        passed = bisect_right(changes, start.time)
        if self._last is not None:
            time, cost = self._last
            has_paid = passed - bisect_right(changes, time) >= cost
            self._pause = 0 if has_paid else max(2 * self._pause, 2 * cost)
            if self._pause and changes:
                self._paused_until = changes[min(passed + self._pause, len(changes) - 1)]
            self._last = None
        entries = bisect_left(changes, self._reports[-1]) - passed + 1
        if start.time < self._paused_until or entries < _FEWEST_ENTRIES:
            return None
        step = self._tried(start, changes, tolerance)
        solves = 0 if step is None else step.solves
        self._last = start.time, max(solves // _SOLVES_PER_ENTRY, _FEWEST_ENTRIES // 2)
        if step is None or not step.converged:
            return None
        following = bisect_right(changes, step.stride.end)
        if step.is_cut_short and following < len(changes):  # the next entry does not suit one
            self._paused_until = changes[following]
        return step

    def repeated(
        self, start: Point, changes: Sequence[float], tolerance: float, stride: Stride, sweeps: int
    ) -> ReducedStep | None:
        """Take a step of another run again, with its `sweeps` if they are not zero.

        Return None if that fails.
        """
        step = self._tried(start, changes, tolerance, sweeps)
        if step is None or not step.converged or step.stride.end < stride.end:
            return None
        step.stride = stride
        return step

    def _tried(
        self, start: Point, changes: Sequence[float], tolerance: float, sweeps: int = 0
    ) -> ReducedStep | None:
        """Try a step over the entries ahead. Return None if it would take too many solves."""
        reports = self._reports
        if start.time >= reports[-1]:
            return None
        ahead = changes[bisect_right(changes, start.time) : bisect_left(changes, reports[-1])]
        ends = [*ahead, reports[-1]][:_MOST_ENTRIES]
        most_solves = _MOST_SOLVES
        if not sweeps:
            most_solves = min(most_solves, _SOLVES_PER_ENTRY * len(ends), self._solves_that_fit())
        schedules = self._stages.discrete.problem.schedules()
        most_pivots = 1 + most_solves // _LEAST_SOLVES_PER_PIVOT
        if (table := schedule_table(schedules, [start.time, *ends], most_pivots)) is None:
            return None
        lengths = np.diff(table.times)
        within = reports[bisect_right(reports, start.time) : bisect_right(reports, ends[-1])]
        times = np.union1d(table.times[1:][lengths >= _BRIEF * np.median(lengths)], within)
        if usual_solves(table, times) > most_solves and not sweeps:
            return None
        try:
            return ReducedStep(self._stages, start, table, times, tolerance, most_solves, sweeps)
        except InputError:  # a later entry's error is raised when the run gets there
            return None

    def _solves_that_fit(self) -> int:
        """Return the number of solves that the memory can keep, beside the solver."""
        plan = self._stages.solver.set_up.plan
        free = plan.available - plan.bytes.get(plan.preset, 0)
        return int(_MEMORY_SHARE * free / (_BYTES_PER_UNKNOWN * max(plan.unknowns, 1)))
