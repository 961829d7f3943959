"""Draw macrofractures on maps: in the colours of their pressure, or as wide as their flow.

Importing this module loads Matplotlib, so import it inside the function that draws.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from dualporosity.mesh.data import lengths
from dualporosity.plots import ticks
from dualporosity.plots.macrofracture_cuts import Cuts
from dualporosity.plots.rasters import Raster

#: The colours of a macrofracture's walls, of those of a barrier, and of its flow on a dark map.
_WALL, _BARRIER, _FLOW = "#101010", "#e01818", "#4fd2ff"
#: The least and the greatest width of a macrofracture between its walls, in points.
_NARROWEST, _WIDEST = 0.8, 3.4
#: Within those limits, the macrofractures cover this share of a map.
_COVERED = 0.04
#: The greatest width of a wall, in points.
_WALL_WIDTH = 0.7
#: The width of a line that only shows where a macrofracture is, in points.
_HAIRLINE = 0.35
#: The height of a row of the legend, in font sizes.
_ROW = 1.6
_LEGEND: dict[str, Any] = {
    "loc": "lower left",
    "frameon": False,
    "fontsize": "small",
    "borderpad": 0,
    "borderaxespad": 0,
    "columnspacing": 1.5,
}


class MacrofractureLines:
    """The macrofractures' lines on all maps of one figure, which share their scale of widths.

    Args:
        planes: The figure's planes, of which at least one has `cuts`.
        sizes: The width and the height of each one's maps, in inches.
    """

    def __init__(self, planes: Sequence[Raster], sizes: Sequence[tuple[float, float]]) -> None:
        cuts = [plane.cuts for plane in planes if plane.cuts is not None]
        self._names = cuts[0].names
        self._blocks = np.concatenate([each.blocks for each in cuts])
        self._unit = planes[0].flow_unit
        self._greatest = max(each.rate.max() for each in cuts)
        crowding = max(map(_crowding, planes, sizes))
        self._width = float(np.clip(_COVERED * 72 / crowding, _NARROWEST, _WIDEST))
        self._wall = min(_WALL_WIDTH, 0.6 * self._width)

    def draw_plain(self, axes: Axes, cuts: Cuts) -> None:
        """Draw thin lines, for a map of something that the macrofractures do not have."""
        _add(axes, cuts.segments, _WALL, self._width / 3, "walls")

    def draw_coloured(self, axes: Axes, cuts: Cuts, colours: np.ndarray) -> None:
        """Draw each piece in its own colour between two walls, which are red at a barrier."""
        outer = self._width + 2 * self._wall
        for own, wall, share in ((~cuts.blocks, _WALL, 1), (cuts.blocks, _BARRIER, 0.6)):
            _add(axes, cuts.segments[own], wall, outer, "walls")
            _add(axes, cuts.segments[own], colours[own], share * self._width, "pressure")

    def draw_flow(self, axes: Axes, cuts: Cuts) -> None:
        """Draw lines whose widths follow the flow along them, on a dark map. Barriers are red."""
        widths = self._flow_widths(cuts.rate)
        outer = np.where(cuts.blocks, np.maximum(widths, self._width / 2), widths) + self._wall
        for own, wall in ((~cuts.blocks, _WALL), (cuts.blocks, _BARRIER)):
            _add(axes, cuts.segments[own], wall, outer[own], "walls")
            flows = own & (cuts.rate > 0)
            _add(axes, cuts.segments[flows], _FLOW, widths[flows], "flow")

    def _flow_widths(self, rates: np.ndarray) -> np.ndarray:
        """Return widths in points. They follow the square root, so that tributaries still show."""
        widest = 2 + self._width
        return np.maximum(widest * np.sqrt(rates / (self._greatest or 1)), _HAIRLINE)

    def add_legend(self, figure: Figure, quantity: str, has_flow: bool) -> float:
        """Explain the lines at the foot of a figure, and return the inches that this takes.

        `quantity` is "head" or "pressure". With `has_flow`, a row gives the scale of the widths.
        """
        name = "macrofractures"
        if len(self._names) == 1:
            name = f"macrofractures ({self._names[0]:.24})"
        kinds = {}
        if not self._blocks.all():
            kinds[f"{name}, coloured by {quantity}"] = _sample("#8fd0c0", _WIDEST, _WALL)
        if self._blocks.any():
            text = "barrier" if kinds else f"{name}: barrier, coloured by {quantity}"
            kinds[text] = _sample("#8fd0c0", 0.6 * _WIDEST, _BARRIER, 2 * _WALL_WIDTH)
        rows = [kinds]
        if has_flow and self._greatest > 0:
            rows.insert(0, self._scale_of_widths())
        height = _ROW * ticks.em()
        for number, row in enumerate(rows):
            legend = figure.legend(row.values(), [""] * len(row), ncols=len(row), **_LEGEND)
            legend.set_bbox_to_anchor((0.3, height * (number + 0.3)), figure.dpi_scale_trans)
            for label, text in zip(legend.get_texts(), row, strict=True):
                label.set(text=text, parse_math=False)
        return height * (len(rows) + 0.3)

    def _scale_of_widths(self) -> dict[str, Line2D]:
        """Return samples of three round rates, by their texts."""
        greatest = self._unit(self._greatest)
        power = 10 ** np.floor(np.log10(greatest))
        rounded = power * np.array([0.05, 0.1, 0.2, 0.5, 1, 2, 5])
        values = rounded[rounded <= greatest * (1 + 1e-9)][-5::2]
        texts = [f"{value:,g}" for value in values]
        texts[-1] += f" {self._unit.name}: the flow along them"
        widths = self._flow_widths(values * self._unit.size)
        return {
            text: _sample(_FLOW, width, _WALL, _WALL_WIDTH / 2)
            for text, width in zip(texts, widths, strict=True)
        }


def _crowding(plane: Raster, size: tuple[float, float]) -> float:
    """Return the inches of macrofracture in a square inch of a plane's map."""
    if plane.cuts is None:
        return 0.0
    steps = np.diff(plane.cuts.segments, axis=1) * size / np.ptp([plane.x, plane.y], axis=1)
    return float(lengths(steps).sum() / np.prod(size))


def _sample(colour: str, width: float, wall: str, wall_width: float = _WALL_WIDTH) -> Line2D:
    """Return a legend's line of some colour between two walls. The widths are in points."""
    walls = withStroke(linewidth=width + 2 * wall_width, foreground=wall)
    return Line2D([], [], color=colour, linewidth=width, path_effects=[walls])


def _add(axes: Axes, segments: np.ndarray, colours: Any, widths: Any, gid: str) -> None:
    """Draw segments over a map's contours and streamlines, and under its other landmarks."""
    if len(segments):
        lines = LineCollection(list(segments), colors=colours, linewidths=widths, capstyle="round")
        axes.add_collection(lines, autolim=False).set(zorder=2.5, gid=gid, snap=False)
