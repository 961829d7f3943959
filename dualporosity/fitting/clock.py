"""The times at which a model reports, so that it is known at those of the readings."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from dualporosity.fitting.observations import Observation
from dualporosity.problem import Problem

#: Up to this many times are all report times. Of more, this many in each decade after a jump are.
_FEW, _PER_DECADE = 200, 10
#: Times that differ by this share are one, as after a conversion of units.
SAME_TIME = 1e-12


class Clock:
    """Picks report times. Between them, a spline in the logarithm of elapsed time fills in.

    Args:
        times: Those of the readings, in any order.
        jumps: The start, and the times at which a schedule changes.
        others: Times that are reported in any case.
    """

    def __init__(
        self, times: np.ndarray, jumps: Sequence[float], others: Sequence[float] = ()
    ) -> None:
        self.jumps, self._others = np.array(jumps, float), np.array(others, float)
        times, self._spread = np.unique(times, return_inverse=True)
        for fixed in (self._others, self.jumps):
            times = _snapped(times, fixed)
        fresh = np.append(True, np.diff(times) > SAME_TIME * abs(times[1:]))
        self._times, self._spread = times[fresh], (np.cumsum(fresh) - 1)[self._spread]
        self._density = 1
        self._pick()

    @classmethod
    def of(
        cls,
        problem: Problem,
        observations: Mapping[str, Observation],
        start: float,
        others: Sequence[float] | None = None,
    ) -> "Clock":
        """Make that of a run from a start. The `others` are the jumps, unless they are given."""
        times = np.concatenate([each._times for each in observations.values()])
        last = times.max()
        jumps = [start, *(time for time in problem._changes() if start < time < last)]
        return cls(times, jumps, jumps if others is None else others)

    def _periods(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the readings after each jump, and the logarithms of their times since it."""
        ends = [*np.searchsorted(self._times, self.jumps, side="right"), len(self._times)]
        for jump, first, last in zip(self.jumps, ends, ends[1:], strict=False):
            if last > first:
                yield np.arange(first, last), np.log(self._times[first:last] - jump)

    def _pick(self) -> None:
        self._picked = np.ones(len(self._times), bool)
        for own, logs in self._periods() if len(self._times) > _FEW * self._density else ():
            count = int(self._density * (7 + _PER_DECADE * np.ptp(logs) / np.log(10)))
            if count < len(own):
                above = np.searchsorted(logs, np.linspace(logs[0], logs[-1], count))
                above = np.minimum(above, len(own) - 1)
                # A gap in the readings is spanned from both its ends.
                gaps = np.flatnonzero(np.diff(logs) > np.ptp(logs) / count)
                self._picked[own] = False
                self._picked[own[np.concatenate([above, gaps, gaps + 1])]] = True
        self.reports: list[float] = np.union1d(self._times[self._picked], self._others).tolist()

    def at_readings(self, curves: np.ndarray) -> np.ndarray:
        """Take columns of values at `reports`, and return them at the time of each reading."""
        values = np.empty((len(self._times), *curves.shape[1:]))
        values[self._picked] = self._at_picked(curves)
        for own, logs in self._periods():
            if not (known := self._picked[own]).all():
                values[own[~known]] = spline(logs[known], values[own[known]], logs[~known])
        return values[self._spread]

    def refine(self, curves: np.ndarray, tolerance: float) -> bool:
        """Report more often if the spline cannot follow some curves. Tell whether it now does."""
        values = np.zeros((len(self._times), curves.shape[1]))
        values[self._picked] = self._at_picked(curves)
        allowed = tolerance * np.ptp(curves, axis=0) + 1e-13 * abs(curves).max(axis=0)
        for own, logs in self._periods():
            known = self._picked[own]
            if not known.all() and (spline_error(logs[known], values[own[known]]) > allowed).any():
                self._density *= 2
                self._pick()
                return True
        return False

    def _at_picked(self, curves: np.ndarray) -> np.ndarray:
        return curves[np.searchsorted(self.reports, self._times[self._picked])]


def spline(x: np.ndarray, y: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Evaluate the cubic spline through the rows of `y` at the points `wanted`."""
    from scipy.interpolate import CubicSpline

    return CubicSpline(x, y)(wanted)


def spline_error(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Estimate a spline's largest error, as a sixteenth of that with every other point."""
    kept = np.union1d(np.arange(0, len(x), 2), [len(x) - 1])
    return abs(spline(x[kept], y[kept], x) - y).max(axis=0) / 16


def _snapped(times: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    for shift in (0, 1) if len(fixed) else ():
        near = fixed[np.clip(np.searchsorted(fixed, times) - shift, 0, len(fixed) - 1)]
        times = np.where(abs(times - near) <= SAME_TIME * abs(near), near, times)
    return times
