"""Draw the paths of particles and their isochrones on a map. In 3D they are projected onto it."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from dualporosity.plots.rasters import Raster

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: A map shows at most so many paths of one set.
_MOST_PATHS = 100
_PATH_COLOUR = "#ffffff"
#: The isochrones' colours, from the earliest on.
_COLOURS = ("#d7191c", "#ff9d00", "#e040fb", "#00e5ff", "#000000")
#: The units that an isochrone's time may be named in, with their lengths in s.
_TIME_UNITS = {"year": 365.25 * 86400, "day": 86400.0, "h": 3600.0, "min": 60.0}


def draw_tracks(axes: "Axes", plane: Raster) -> None:
    """Draw a plane's sets of particles, with a legend of the isochrones' times."""
    from matplotlib.collections import LineCollection

    sets = plane.tracks
    length = plane.units["length"]
    for tracks in sets:
        stride = math.ceil(len(tracks.paths) / _MOST_PATHS)
        lines = [length(path[:, plane.axes]) for path in tracks.paths[::stride]]
        paths = LineCollection(lines, colors=_PATH_COLOUR, linewidths=0.7, zorder=2.1)
        axes.add_collection(paths, autolim=False)
    if plane.axes != (0, 1):
        return
    handles = []
    for number, time in enumerate(sorted({time for each in sets for time in each.isochrones})):
        rings = [length(ring) for each in sets for ring in each.isochrones.get(time, ())]
        colour = _COLOURS[number % len(_COLOURS)]
        curves = LineCollection(
            rings, colors=colour, linewidths=1.5, zorder=2.2, label=_named(time)
        )
        handles.append(axes.add_collection(curves, autolim=False))
    if handles:
        points = np.concatenate([path for each in sets for path in each.paths[:_MOST_PATHS]])
        corner = _emptiest_corner(plane, length(points[:, :2]))
        legend = axes.legend(
            handles=handles, title="travel time", loc=corner, framealpha=1, fontsize="small"
        )
        legend.get_title().set_fontsize("small")


def _emptiest_corner(plane: Raster, points: np.ndarray) -> Any:
    """Name the corner of a map whose third holds the fewest of some points."""
    left, right, lower, upper = plane.extent
    across, up = ((points - [left, lower]) / [right - left, upper - lower]).T
    rows = {"lower": up < 1 / 3, "upper": up > 2 / 3}
    columns = {"left": across < 1 / 3, "right": across > 2 / 3}
    counts = {
        f"{row} {side}": (rows[row] & columns[side]).sum() for row in rows for side in columns
    }
    return min(counts, key=counts.__getitem__)


def _named(time: float) -> str:
    """Return a time in s as text, in the largest unit of which it has a whole number, or many."""
    for name, size in _TIME_UNITS.items():
        count = time / size
        if count >= 10 or (count >= 1 and np.isclose(2 * count, round(2 * count))):
            return f"{count:.4g} {name}"
    return f"{time:.4g} s"
