"""Describe a set of particles: where they start, which way they go, and for how long."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from dualporosity.errors import InputError, suggestion
from dualporosity.physics.fields import FRACTURE, ROCK

#: So many particles start from a well or a boundary by default, and at most.
_USUAL_COUNT = 36
_GREATEST_COUNT = 1_000_000


@dataclass(frozen=True, kw_only=True, eq=False)
class Particles:
    """A set of particles, for `Solution.track`. Give one of `points`, `well` and `boundary`.

    Parameters
    ----------
    points
        The start points in m, with the shape (number, dimension).
    well
        The name of a well, on whose wall the particles start.
    boundary
        The name or number of a group of facets, on the outer boundary or inside the mesh.
    count
        The number of particles from a well or a boundary. Each stands for an equal share of the
        flow there. The default is 36.
    backward
        Whether they go against the flow, to where the water came from.
    times
        The travel times of the isochrones, in s.
    duration
        The travel time in s at which tracking stops. The default is the last of the `times`, and
        without those there is no limit.
    continuum
        "fracture", or "matrix" for points or a boundary in a matrix that flows.

    Raises
    ------
    InputError
        If a setting is missing, is out of its range, or contradicts another.

    Examples
    --------
    >>> zone = Particles(well="PW1", backward=True, times=[50 * 86400])
    >>> spill = Particles(points=[[120, 40], [130, 40]])
    """

    points: ArrayLike | None = None
    well: str | None = None
    boundary: str | int | None = None
    count: int | None = None
    backward: bool = False
    times: Sequence[float] = ()
    duration: float | None = None
    continuum: str = FRACTURE

    def __post_init__(self) -> None:
        if sum(start is not None for start in (self.points, self.well, self.boundary)) != 1:
            raise InputError("give one of points, well and boundary, where the particles start")
        if self.points is not None:
            points = _finite(self.points)
            if points is None or points.ndim not in (1, 2) or not points.size:
                raise InputError("points must list points, each with all its coordinates")
            object.__setattr__(self, "points", np.atleast_2d(points))
        self._check_count()
        self._check_times()
        if not isinstance(self.backward, bool | np.bool_):
            raise InputError(f"backward must be true or false, not {self.backward!r:.40}")
        if self.continuum not in ROCK:
            hint = suggestion(self.continuum, ROCK)
            raise InputError(f"continuum cannot be '{self.continuum!s:.40}'. {hint}")
        if self.well is not None and self.continuum != FRACTURE:
            raise InputError("a well is open only to the fractures, so leave continuum out")

    def _check_count(self) -> None:
        if self.count is None:
            return
        if self.points is not None:
            raise InputError(
                "count is for a well or a boundary. Each of the points has one particle"
            )
        if not isinstance(self.count, Integral) or not 1 <= self.count <= _GREATEST_COUNT:
            raise InputError(f"count must be a whole number from 1 to {_GREATEST_COUNT:,}")

    def _check_times(self) -> None:
        times = _finite(self.times)
        if times is None or times.ndim > 1 or (times <= 0).any():
            raise InputError("times must be positive. They are travel times, also backwards")
        object.__setattr__(self, "times", tuple(np.unique(times).tolist()))
        if self.duration is None:
            return
        duration = _finite(self.duration)
        if duration is None or duration.ndim or duration <= 0:
            raise InputError("duration must be a positive time")
        if (times > duration).any():
            raise InputError("duration must not be less than the last of the times")

    @property
    def _shares(self) -> np.ndarray:
        """For each particle from a well or a boundary, the share of the flow there before it."""
        count = self.count or _USUAL_COUNT
        return (np.arange(count) + 0.5) / count

    @property
    def _stops(self) -> np.ndarray:
        """The times that each path must have a point at. The last one ends the tracking."""
        return np.unique([*self.times, self.duration or max(self.times, default=np.inf)])


def _finite(given: object) -> np.ndarray | None:
    """Return a value as an array, or None unless it consists of finite numbers."""
    try:
        values = np.array(given, float)
    except (TypeError, ValueError):
        return None
    return values if np.isfinite(values).all() else None
