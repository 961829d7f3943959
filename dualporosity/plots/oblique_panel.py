"""Draw an oblique view of the macrofractures, in a box whose edges give its coordinates.

Importing this module loads Matplotlib, so import it inside the function that draws.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from dualporosity.plots import colours, ticks
from dualporosity.plots.labels import upright
from dualporosity.plots.oblique_view import ObliqueView
from dualporosity.plots.rasters import Raster
from dualporosity.plots.scales import Scale

#: The colours of the outlines of macrofractures and of barriers, as bytes with their opacity.
_OUTLINE, _BARRIER = (30, 30, 30, 255), (224, 24, 24, 255)
#: For each axis, the corners between which its ticks stand: on the outline of the box as seen.
_TICKED_EDGES = (np.s_[:, 0, 0], np.s_[1, :, 0], np.s_[0, 0, :])
#: The directions in which each axis's numbers stand off from that edge.
_OUTWARDS = np.array([[-0.5, -0.87], [0.8, -0.6], [-1, 0]])
_SMALL: dict[str, Any] = {"va": "center", "fontsize": "small"}


def add_views(
    figure: Figure, plan: Raster, potential: str, longer: float
) -> Iterator[tuple[Axes, tuple[float, float], float]]:
    """Add a view of the macrofractures' "head" or "pressure", and one of any flow along them.

    Yield the axes of each, its size, and the room that its bar needs. Those are in inches, as is
    the `longer` side of a view.
    """
    view = plan.view
    assert view is not None
    quantities = {potential: (view.pressure / (plan.weight or 1), plan.units[potential])}
    if (view.rate > 0).any():
        quantities["flow"] = view.rate, plan.flow_unit
    rows, columns = view.pressure.shape
    size = (longer * columns / max(rows, columns), longer * rows / max(rows, columns))
    remark = ", not to scale" if view.is_stretched else ""
    for quantity, (values, unit) in quantities.items():
        axes = figure.add_axes((0, 0, 1, 1))
        scale = colours.scale_for(unit(values), quantity)
        _draw_view(axes, size, view, unit(values), scale, plan.units["length"])
        axes.set_title(f"{quantity.title()}: macrofractures{remark}", fontsize="medium", y=1)
        yield axes, size, colours.add_bar(axes, size, scale, unit.label(quantity))


def _draw_view(
    axes: Axes,
    inches: tuple[float, float],
    view: ObliqueView,
    values: np.ndarray,
    scale: colours.ColourScale,
    length: Scale,
) -> None:
    """Fill axes of some size with a view, in the colours of `values` at its pixels."""
    height, width = values.shape
    extent = (-0.5, width - 0.5, -0.5, height - 0.5)
    pixels = colours.of_values(values, scale)
    pixels[view.outlines] = _OUTLINE
    near_barrier = view.blocks | np.roll(view.blocks, -1, 0) | np.roll(view.blocks, -1, 1)
    pixels[view.outlines & near_barrier] = _BARRIER
    axes.imshow(pixels, extent=extent, origin="lower", aspect="auto", zorder=1)
    axes.set_axis_off()
    axes.yaxis.set_ticks([])
    corners = view.corners
    edges = np.concatenate([np.moveaxis(corners, axis, 2).reshape(4, 2, 2) for axis in range(3)])
    # The three edges that meet at the corner nearest to the eye would cross the surfaces.
    is_behind = (edges != corners[1, 0, 1]).any(axis=2).all(axis=1)
    box = LineCollection(list(edges[is_behind]), colors="#909090", linewidths=0.6, zorder=0)
    axes.add_collection(box, autolim=False)
    axes.add_artist(Line2D(*view.bores.T, color="#7a2e00", linewidth=1.6, gid="bores"))
    for axis in range(3):
        _tick_edge(axes, axis, view, length, inches[0] / width)


def _tick_edge(axes: Axes, axis: int, view: ObliqueView, length: Scale, pixel: float) -> None:
    """Write an axis's round values and its name along the box. `pixel` is one's size in inches."""
    start, end = view.corners[_TICKED_EDGES[axis]]
    low, high = length(view.box[axis])
    span = pixel * abs(end - start)[0 if axis == 0 else 1]
    values, texts = ticks.round_numbers(low, high, span, "bottom" if axis == 0 else "left")
    if axis < 2:  # the corner at which this edge starts belongs to another's numbers
        first = np.searchsorted(values, low + (high - low) * 0.4 * ticks.em() / span)
        values, texts = values[first:], texts[first:]
    places = start + np.outer((values - low) / (high - low), end - start)
    em = _OUTWARDS[axis] * ticks.em() / pixel
    marks = LineCollection([[place, place + 0.3 * em] for place in places], colors="#909090")
    axes.add_collection(marks, autolim=False).set(linewidth=0.6, clip_on=False)
    side = "left" if axis == 1 else "right"
    for place, text in zip(places, texts, strict=True):
        x, y = place + (0.4 if axis == 2 else 0.8) * em
        axes.text(x, y, text, ha=side, **_SMALL)
    longest = max(map(len, texts), default=0)
    reach = 1.2 + 0.55 * longest if axis == 2 else 2 + (0.25, 0.45)[axis] * longest
    x, y = (start + end) / 2 + reach * em
    name = axes.text(x, y, length.label("xyz"[axis]), **_SMALL)
    name.set(ha="center", rotation=np.degrees(upright(np.angle((end - start) @ [1, 1j]))))
