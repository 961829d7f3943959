"""What became of a set of particles: their paths, travel times, ends and isochrones."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dualporosity.domain import Domain
from dualporosity.particles import files


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Tracks:
    """The result of `Solution.track`. It is the same on all ranks, and lists one entry a particle.

    Attributes
    ----------
    travel_time
        The time from each particle's start to its end, in s. It is positive backwards too.
    end
        Where each ends: the name of a boundary or a well, "<pipe>.<point>", or a total such as
        "production" or "sources". It is "time" for one that was still under way, and "stagnation"
        or "circulation" for one that never leaves.
    paths
        The points of each path in m, by (point, axis), in the order of tracking.
    path_times
        The travel time to each of those points, in s.
    isochrones
        For each of the `Particles.times`, the polygons that the water covers within that time. Each
        is a closed anticlockwise ring of x and y. Particles from points have none.
    backward
        Whether the particles went against the flow.

    Examples
    --------
    >>> tracks = solution.track(Particles(points=[[120, 40]]))
    >>> tracks.end[0], tracks.travel_time[0] / 86400
    """

    _domain: Domain
    travel_time: np.ndarray
    end: list[str]
    paths: list[np.ndarray]
    path_times: list[np.ndarray]
    isochrones: dict[float, list[np.ndarray]]
    backward: bool

    @property
    def start_point(self) -> np.ndarray:
        """The first point of each path, in m."""
        return np.array([path[0] for path in self.paths])

    @property
    def end_point(self) -> np.ndarray:
        """The last point of each path, in m."""
        return np.array([path[-1] for path in self.paths])

    def summary(self) -> dict[str, Any]:
        """Return the lists that summary.json has for these particles, as plain values."""
        return {
            "travel_time": self.travel_time.tolist(),
            "end": list(self.end),
            "start_point": self.start_point.tolist(),
            "end_point": self.end_point.tolist(),
        }

    def write_geojson(self, path: str | os.PathLike[str]) -> None:
        """Write the paths and the isochrones of a 2D model, in its CRS. This is collective.

        Raises
        ------
        InputError
            If the model is in 3D.
        """
        files.write_geojson(Path(path), self._domain, {"particles": self})

    def write_vtk(self, path: str | os.PathLike[str]) -> None:
        """Write the paths as lines in a .vtu file, for ParaView. This is collective."""
        files.write_vtk(Path(path), self._domain, {"particles": self})
