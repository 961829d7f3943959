"""Follow the breakthrough curve at an outlet through the steps, and sum it up."""

from dataclasses import dataclass, field

import numpy as np

from dualporosity.output.tracers import ARRIVAL

#: The times at which a step is sampled, as shares of it, and their weights in Simpson's rule.
SAMPLES = np.linspace(0, 1, 65)
_SIMPSON = np.array([1, *[4, 2] * 31, 4, 1]) / 192
#: A curve that has more points than this is thinned to half as many at most.
_MOST_POINTS = 1024
#: Thinning drops the points that lie within this share of the curve's range from a straight line.
_STRAIGHT = 1e-4
#: A concentration is a new peak if it exceeds the last one by more than this share.
_ROUND_OFF = 1e-9


@dataclass(frozen=True)
class Curve:
    """What is known of one place's curve so far. Times are in s since the start of the run.

    Attributes:
        recovered: The mass that has left there, in kg.
        moment: The integral of the time over that mass, in kg s.
        peak, peak_time: The greatest concentration, and when it came.
        points: Rows of a time, the concentration then, and the mass recovered until then.
    """

    recovered: float = 0.0
    moment: float = 0.0
    peak: float = 0.0
    peak_time: float = 0.0
    points: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))

    def continued(
        self, times: np.ndarray, concentrations: np.ndarray, recovered: np.ndarray
    ) -> "Curve":
        """Return the curve after a step, given its `SAMPLES` and the mass recovered within it."""
        by_parts = times[-1] * recovered[-1] - (times[-1] - times[0]) * (_SIMPSON @ recovered)
        peak, peak_time = self.peak, self.peak_time
        highest = concentrations.argmax()
        if concentrations[highest] > peak * (1 + _ROUND_OFF):
            peak, peak_time = float(concentrations[highest]), float(times[highest])
        added = np.column_stack([times, concentrations, self.recovered + recovered])
        points = np.concatenate([self.points, added])
        if len(points) > _MOST_POINTS:
            points = _thinned(points, peak)
        return Curve(float(added[-1, 2]), self.moment + float(by_parts), peak, peak_time, points)

    def first_arrival(self) -> float:
        """Return the time at which the concentration first reached a share of its peak so far."""
        times, concentrations, _ = self.points[_around_arrival(self.points, self.peak)].T
        return float(np.interp(ARRIVAL * self.peak, concentrations, times))


def _around_arrival(points: np.ndarray, peak: float) -> slice:
    """Return the rows of the first point by which the tracer has arrived, and of any before it."""
    first = int((points[:, 1] >= ARRIVAL * peak).argmax())
    return slice(max(first - 1, 0), first + 1)


def _thinned(points: np.ndarray, peak: float) -> np.ndarray:
    """Return the points that give a curve its shape, as in the Douglas-Peucker algorithm.

    Its ends, its peak and its first arrival are always among them.
    """
    times, values = points[:, 0], points[:, 1:]
    ranges = np.ptp(values, axis=0)
    values = values / np.where(ranges > 0, ranges, 1)
    is_kept = np.zeros(len(points), bool)
    is_kept[[0, int(points[:, 1].argmax()), -1]] = True
    is_kept[_around_arrival(points, peak)] = True
    while True:
        kept = np.flatnonzero(is_kept)
        lines = [np.interp(times, times[kept], column[kept]) for column in values.T]
        errors = np.where(is_kept, 0, abs(values.T - lines).max(axis=0))
        greatest_in_gap = np.maximum.reduceat(errors, kept)[is_kept.cumsum() - 1]
        wanted = np.flatnonzero((errors == greatest_in_gap) & (errors > _STRAIGHT))
        room = _MOST_POINTS // 2 - len(kept)
        if not len(wanted) or not room:
            return points[kept]
        is_kept[wanted[np.argsort(-errors[wanted])[:room]]] = True
