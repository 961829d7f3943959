"""Tick logarithmic axes quickly, and estimate the room that an axis's text needs.

Importing this module loads Matplotlib, so import it inside the function that draws.
"""

import re

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.markers import TICKDOWN, TICKLEFT, TICKRIGHT
from matplotlib.ticker import LogFormatterSciNotation, NullLocator

from dualporosity.plots.figures import GRID_ALPHA
from dualporosity.plots.scales import SUPERSCRIPTS

#: For each side of the axes, the marker of a tick, and the end of a grid line at which it stands.
_MARKERS = {"bottom": (TICKDOWN, 0), "left": (TICKLEFT, 0), "right": (TICKRIGHT, 1)}


class _UnicodePowers(LogFormatterSciNotation):
    """Writes 2×10⁻³ in Unicode, as Matplotlib's parser of formulas takes 10 ms for each label."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        formula = super().__call__(x, pos)
        text = re.sub(r"\^\{(-?\d+)\}", lambda power: power[1].translate(SUPERSCRIPTS), formula)
        return re.sub(r"\\mathdefault|[${}]", "", text).replace(r"\times", "×")


def logarithmic(axis: Axis, side: str, grid_alpha: float = 0) -> None:
    """Tick a logarithmic axis whose limits are final, on the "bottom", "left" or "right" side.

    Matplotlib makes several artists for each tick. So over two decades or more, all minor ticks are
    replaced by one artist and, with a `grid_alpha`, their grid lines by another.
    """
    axis.set_major_formatter(_UnicodePowers())
    axis.set_minor_formatter(_UnicodePowers(labelOnlyBase=False))
    low, high = axis.get_view_interval()
    if high < 100 * low:  # there are few minor ticks, and they may have labels
        return
    places = [place for place in axis.get_minorticklocs() if low <= place <= high]
    axis.set_minor_locator(NullLocator())
    axes = axis.axes
    if side == "bottom":
        frame = axes.get_xaxis_transform()
        segments = [[(place, 0), (place, 1)] for place in places]
    else:
        frame = axes.get_yaxis_transform()
        segments = [[(0, place), (1, place)] for place in places]
    lines = np.array(segments).reshape(-1, 2, 2)
    marker, end = _MARKERS[side]
    marks = Line2D(*lines[:, end].T, linestyle="", transform=frame, clip_on=False)
    marks.set(marker=marker, markersize=2, markeredgewidth=0.6, color=rcParams["xtick.color"])
    axes.add_artist(marks)
    if grid_alpha:
        grid = LineCollection(list(lines), transform=frame, alpha=grid_alpha, zorder=1.5)
        grid.set(color=rcParams["grid.color"], linewidth=rcParams["grid.linewidth"])
        axes.add_collection(grid, autolim=False)


def log_log(axes: Axes) -> None:
    """Tick both axes of a log-log plot whose limits are final, with a grid at the minor ticks."""
    logarithmic(axes.xaxis, "bottom", GRID_ALPHA)
    logarithmic(axes.yaxis, "left", GRID_ALPHA)


def em() -> float:
    """Return the font size in inches: the largest of the text's, the labels' and the ticks'."""
    sizes = (rcParams[key] for key in ("font.size", "axes.labelsize", "ytick.labelsize"))
    return max(FontProperties(size=size).get_size_in_points() for size in sizes) / 72


def room(axis: Axis) -> float:
    """Estimate the inches that a vertical axis needs for its ticks, their numbers and its label."""
    low, high = axis.get_view_interval()
    longest = 0
    for ticker, places in (
        (axis.major, axis.get_majorticklocs()),
        (axis.minor, axis.get_minorticklocs()),
    ):
        labels = ticker.formatter.format_ticks(list(places)) if ticker.formatter else []
        for label, place in zip(labels, places, strict=True):
            if low <= place <= high:
                longest = max(longest, len(label))
    return em() * (3 + 0.65 * longest)
