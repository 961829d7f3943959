"""Find the area that the water of a well or a boundary reaches within some travel times.

Around a well in a plane, neighbouring particles bound stream tubes, and their positions at one time
are a closed curve. Particles are added wherever neighbours have moved apart, as they do beside a
stagnation point. Where the paths branch, or the origin is no closed curve, the isochrone is the
outline of many paths.

These particles stay in their continuum, so that an isochrone is that of the first arrival.
"""

from collections.abc import Sequence

import numpy as np

from dualporosity.maps.geometry import project
from dualporosity.particles import outlines
from dualporosity.particles.starts import Origin
from dualporosity.particles.tracker import Tracker

#: So many particles start a closed curve. More are added to it, but none beyond the second number.
_FIRST_COUNT = 128
_GREATEST_COUNT = 5000
#: So many particles give the outline of paths that branch.
_DENSE_COUNT = 3000
#: Neighbours may be this share of their curve's extent apart.
_GAP = 0.015
#: A gap is split into at most so many parts at once.
_MOST_PARTS = 24
#: A stream tube with less than this share of the flow is not split.
_THINNEST = 1e-6


class _Front:
    """Particles from one origin, in the order of their shares of its flow.

    Attributes:
        paths: For each time, the path of each particle up to that time.
        has_branched: Whether any particle has met a place where the water divides.
    """

    def __init__(self, tracker: Tracker, origin: Origin, times: Sequence[float]) -> None:
        self._tracker = tracker
        self._origin = origin
        self._times = times
        self._shares = np.empty(0)
        self.paths: list[list[np.ndarray]] = [[] for _ in times]
        self.has_branched = False

    def add(self, shares: np.ndarray) -> None:
        """Track further particles."""
        swarm = self._origin(shares)
        swarm.until_transfer[:] = np.inf
        self._tracker.run(swarm, np.array(self._times))
        self.has_branched |= bool(swarm.has_branched.any())
        new = swarm.paths()
        self._shares = np.append(self._shares, shares)
        order = np.argsort(self._shares)
        self._shares = self._shares[order]
        for paths, time in zip(self.paths, self._times, strict=True):
            paths += [new.until(path, time)[:, :2] for path in range(len(shares))]
            paths[:] = [paths[path] for path in order]

    def refine(self) -> bool:
        """Add particles between neighbours that are far apart, and tell whether there were any."""
        parts = np.ones(len(self._shares))
        for paths in self.paths:
            tips = np.array([path[-1] for path in paths])
            gaps = np.linalg.norm(np.roll(tips, -1, axis=0) - tips, axis=1)
            parts = np.maximum(parts, gaps / _allowed_gap(tips))
        widths = np.diff(self._shares, append=self._shares[0] + 1)
        wide = np.flatnonzero((parts > 1) & (widths > _THINNEST))
        if not len(wide) or len(self._shares) > _GREATEST_COUNT:
            return False
        counts = np.minimum(np.ceil(2 * parts[wide]), _MOST_PARTS)
        between = [
            self._shares[tube] + widths[tube] * np.arange(1, count) / count
            for tube, count in zip(wide, counts, strict=True)
        ]
        self.add(np.concatenate(between) % 1)
        return True


def isochrones(
    tracker: Tracker, origin: Origin, times: Sequence[float], is_closed: bool
) -> dict[float, list[np.ndarray]]:
    """Return the polygons of each time, as closed anticlockwise rings of x and y.

    `is_closed` tells whether the origin is a closed curve in a plane.
    """
    front = _Front(tracker, origin, times)
    rings: list[np.ndarray | None] = [None] * len(times)
    if is_closed:
        front.add((np.arange(_FIRST_COUNT) + 0.5) / _FIRST_COUNT)
        while not front.has_branched and front.refine():
            pass
        if not front.has_branched:
            rings = [outlines.simple_ring(_curve(paths)) for paths in front.paths]
    if any(ring is None for ring in rings):
        front.add((np.arange(_DENSE_COUNT) + 0.5) / _DENSE_COUNT)
    return {
        time: outlines.around_paths(paths) if ring is None else [ring]
        for time, ring, paths in zip(times, rings, front.paths, strict=True)
    }


def _allowed_gap(tips: np.ndarray) -> float:
    """Return how far apart neighbours may be, in m, given the ends of all paths."""
    return _GAP * max(float(np.ptp(tips, axis=0).max()), 1e-100)


def _curve(paths: list[np.ndarray]) -> np.ndarray:
    """Join the ends of some paths, in their order.

    Neighbours that are still far apart lie on the two sides of a dividing streamline. The curve
    then runs back along one path to where they parted, and out along the other.
    """
    tips = np.array([path[-1] for path in paths])
    allowed = _allowed_gap(tips)
    pieces = []
    for path, following in zip(paths, [*paths[1:], paths[0]], strict=True):
        pieces.append(path[-1:])
        if np.linalg.norm(path[-1] - following[-1]) > 2 * allowed:
            pieces.append(_after_parting(path, following, allowed / 50)[::-1])
            pieces.append(_after_parting(following, path, allowed / 50))
    return np.concatenate(pieces)


def _after_parting(path: np.ndarray, other: np.ndarray, distance: float) -> np.ndarray:
    """Return the points of a path after the last that is within a distance of another path."""
    segments = np.stack([other, np.vstack([other[1:], other[-1:]])], axis=1)
    gaps, _ = project(path.repeat(len(segments), axis=0), np.tile(segments, (len(path), 1, 1)))
    gaps = gaps.reshape(len(path), -1).min(axis=1)
    return path[np.flatnonzero(gaps <= distance).max(initial=-1) + 1 :]
