"""Choose the times at which a run reports, so that the model is known at every reading.

A few readings are all report times. A logger's thousands would be too costly, so only some are
reported, evenly in the logarithm of the time since the last jump. A *jump* is the start, or a time
at which a schedule changes or a tracer is released. A cubic spline in that logarithm gives the
values between reports. A tracer may arrive suddenly and long after any jump, so its readings get
evenly spread reports too.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from dualporosity.fitting.observations import Observation
from dualporosity.problem import Problem

#: Up to this many distinct times are all reported.
_FEW_TIMES = 200
_REPORTS_PER_DECADE = 10
#: Times that differ by no more than this share are the same, as after a conversion of units.
SAME_TIME = 1e-12


class Clock:
    """The report times for some readings, and the interpolation from those back to the readings.

    Args:
        times: The time of each reading in seconds, in any order and with any repeats.
        jumps: The start, and the times at which a schedule changes, in rising order.
        others: Times that are reported in any case, in rising order.
        has_fronts: Whether a curve may rise suddenly at any time, as a breakthrough curve does.

    Attributes:
        reports: The report times, in rising order. `refine` may add to them.
        times, index_of_reading: The distinct times of the readings, and each one's index in them.
    """

    def __init__(
        self,
        times: np.ndarray,
        jumps: Sequence[float],
        others: Sequence[float] = (),
        has_fronts: bool = False,
    ) -> None:
        self.jumps = np.array(jumps, float)
        self._others = np.array(others, float)
        times, index_of_reading = np.unique(times, return_inverse=True)
        times = _snapped(_snapped(times, self._others), self.jumps)
        is_distinct = np.append(True, np.diff(times) > SAME_TIME * abs(times[1:]))
        self.times = times[is_distinct]
        self.index_of_reading = (np.cumsum(is_distinct) - 1)[index_of_reading]
        self._density = 1
        self._has_fronts = has_fronts
        self._choose_reports()

    @classmethod
    def of(
        cls,
        problem: Problem,
        observations: Mapping[str, Observation],
        start: float,
        others: Sequence[float] | None = None,
    ) -> "Clock":
        """Make the clock of a run from `start` to its last reading.

        The `others` are reported too. By default they are the jumps.
        """
        times = np.concatenate([observation._times for observation in observations.values()])
        last = times.max()
        changes = sorted({*problem._changes(), *_release_times(problem)})
        jumps = [start, *(time for time in changes if start < time < last)]
        has_fronts = any(observation._is_of_tracer for observation in observations.values())
        return cls(times, jumps, jumps if others is None else others, has_fronts)

    def at_readings(self, curves: np.ndarray) -> np.ndarray:
        """Return a row for each reading, given curves with a row for each of the `reports`."""
        values = self._at_reported_times(curves)
        for indices, logs in self._periods():
            known = self._is_reported[indices]
            if not known.all():
                values[indices[~known]] = spline(logs[known], values[indices[known]], logs[~known])
        return values[self.index_of_reading]

    def refine(self, curves: np.ndarray, tolerance: float) -> bool:
        """Double the density of the reports if the spline cannot follow some curves, and say so.

        `curves` has a row for each of the `reports`. `tolerance` is a share of each one's range.
        """
        values = self._at_reported_times(curves)
        allowed = tolerance * np.ptp(curves, axis=0) + 1e-13 * abs(curves).max(axis=0)
        for indices, logs in self._periods():
            known = self._is_reported[indices]
            if known.all():
                continue
            if (spline_error(logs[known], values[indices[known]]) > allowed).any():
                self._density *= 2
                self._choose_reports()
                return True
        return False

    def _periods(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the indices of the times after each jump, and the logarithms of their ages."""
        ends = [*np.searchsorted(self.times, self.jumps, side="right"), len(self.times)]
        for jump, first, end in zip(self.jumps, ends, ends[1:], strict=False):
            if end > first:
                yield np.arange(first, end), np.log(self.times[first:end] - jump)

    def _choose_reports(self) -> None:
        self._is_reported = np.ones(len(self.times), bool)
        if len(self.times) > _FEW_TIMES * self._density:
            for indices, logs in self._periods():
                count = int(self._density * (7 + _REPORTS_PER_DECADE * np.ptp(logs) / np.log(10)))
                if count < len(indices):
                    self._is_reported[indices] = False
                    self._is_reported[indices[_evenly_spread(logs, count)]] = True
            if self._has_fronts:
                self._is_reported[:: len(self.times) // (_FEW_TIMES * self._density)] = True
        reported = self.times[self._is_reported]
        self.reports: list[float] = np.union1d(reported, self._others).tolist()

    def _at_reported_times(self, curves: np.ndarray) -> np.ndarray:
        """Return a row for each distinct time, with NaN at those that are not reported."""
        values = np.full((len(self.times), *curves.shape[1:]), np.nan)
        rows = np.searchsorted(self.reports, self.times[self._is_reported])
        values[self._is_reported] = curves[rows]
        return values


def _release_times(problem: Problem) -> Iterator[float]:
    """Yield each time at which a tracer's mass is released, or its inflow's concentration jumps."""
    for tracer in problem.tracers.values():
        for release in tracer.at.values():
            yield from getattr(release.concentration, "times", ())
            if release.time is not None:
                yield float(release.time)


def spline(x: np.ndarray, y: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Evaluate the cubic spline through the rows of `y` at the points `wanted`."""
    from scipy.interpolate import CubicSpline

    return CubicSpline(x, y)(wanted)


def spline_error(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Estimate the largest error of the cubic spline through each column of `y`.

    The error is of fourth order, so it is a sixteenth of that with every other point left out.
    """
    coarse = np.union1d(np.arange(0, len(x), 2), [len(x) - 1])
    return abs(spline(x[coarse], y[coarse], x) - y).max(axis=0) / 16


def _evenly_spread(logs: np.ndarray, count: int) -> np.ndarray:
    """Return the indices of about `count` evenly spaced values, and of both ends of each gap."""
    even = np.searchsorted(logs, np.linspace(logs[0], logs[-1], count))
    gaps = np.flatnonzero(np.diff(logs) > np.ptp(logs) / count)
    return np.concatenate([np.minimum(even, len(logs) - 1), gaps, gaps + 1])


def _snapped(times: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """Move each time onto one of the sorted `fixed` times, if it differs only by round-off."""
    if not len(fixed):
        return times
    for shift in (0, 1):  # the neighbour above, and then the one below
        neighbours = fixed[np.clip(np.searchsorted(fixed, times) - shift, 0, len(fixed) - 1)]
        times = np.where(abs(times - neighbours) <= SAME_TIME * abs(neighbours), neighbours, times)
    return times
