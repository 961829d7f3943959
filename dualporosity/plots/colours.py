"""Colour a map by its values, and draw the bar that explains the colours.

The bar belongs to the map's own axes. Matplotlib's `colorbar` makes axes of its own, which take as
long to draw as the map does. Importing this module loads Matplotlib, so import it inside the
function that draws.
"""

from typing import NamedTuple

import numpy as np
from matplotlib import colormaps, rcParams
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap, LogNorm, Normalize
from matplotlib.image import AxesImage
from matplotlib.patches import Polygon
from matplotlib.text import Text
from matplotlib.transforms import Affine2D

from dualporosity.plots import ticks

#: Each quantity's colour map, the part of it that is used, and the share of white in it. Contours
#: and names need pale colours. White streamlines need dark ones, but black would look like no data.
_COLOURS = {
    "pressure": ("viridis", (0, 1), 0.4),
    "head": ("viridis", (0, 1), 0.4),
    "speed": ("magma", (0.12, 0.9), 0.0),
    "concentration": ("YlOrRd", (0, 1), 0.0),
    "flow": ("magma", (0.3, 0.97), 0.0),
    "permeability": ("cividis", (0, 1), 0.0),
    "conductivity": ("cividis", (0, 1), 0.0),
}
#: The gap before a bar and the bar's width, in inches.
_GAP, _WIDTH = 0.12, 0.15
#: Values that differ by less than this share of their size differ only by the solver's error.
_UNIFORM = 1e-9


class ColourScale(NamedTuple):
    """How values become colours.

    Attributes:
        low, high: The values at the ends of the bar.
        has_lower: Whether some values lie below `low`, and take its colour.
        is_uniform: Whether all values are the same, which is then the middle of the bar.
    """

    colours: Colormap
    low: float
    high: float
    is_logarithmic: bool = False
    has_lower: bool = False
    is_uniform: bool = False

    @property
    def norm(self) -> Normalize:
        """The function from values to shares of the bar."""
        return (LogNorm if self.is_logarithmic else Normalize)(self.low, self.high)


def scale_for(values: np.ndarray, quantity: str) -> ColourScale:
    """Return the scale that covers some values, among which NaN marks a gap.

    A positive quantity gets a logarithmic scale if its maximum is far above its median. That leaves
    out the lowest hundredth, since a speed falls to zero wherever the flow stagnates. The scale of
    a concentration is linear, and starts from clean water.
    """
    name, part, white = _COLOURS[quantity]
    colours = ListedColormap(white + (1 - white) * colormaps[name](np.linspace(*part, 256)))
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 0.0)
    if quantity == "concentration":
        return ColourScale(colours, 0.0, high or 1.0)
    if high - low <= _UNIFORM * max(high, -low):
        reach = 0.1 * abs(high) or 1.0
        return ColourScale(colours, low - reach, high + reach, is_uniform=True)
    if quantity not in ("pressure", "head"):
        lowest, median = np.quantile(finite[finite > 0], [0.01, 0.5])
        if high > 20 * median:
            lowest = max(lowest, 1e-8 * high)
            return ColourScale(colours, lowest, high, is_logarithmic=True, has_lower=low < lowest)
    return ColourScale(colours, low, high)


def of_values(values: np.ndarray, scale: ColourScale) -> np.ndarray:
    """Return the red, green, blue and opacity of some values, as bytes along a new last axis."""
    return np.asarray(scale.colours(scale.norm(np.maximum(values, scale.low)), bytes=True))


def paint(
    axes: Axes, values: np.ndarray, extent: tuple[float, float, float, float], scale: ColourScale
) -> None:
    """Fill axes with the colours of values, which are by (row, column) from the lower left."""
    pixels = of_values(values, scale)
    axes.imshow(pixels, extent=extent, origin="lower", interpolation="nearest", aspect="auto")


def add_bar(axes: Axes, inches: tuple[float, float], scale: ColourScale, label: str) -> float:
    """Draw the colour bar to the right of a map of some size, and return the inches that it takes.

    A bar whose scale leaves lower values out ends in an arrow.
    """
    width, height = inches
    foot = _WIDTH if scale.has_lower else 0.0
    # In this frame the bar's colours fill the unit square.
    to_inches = Affine2D().scale(_WIDTH, height - foot).translate(width + _GAP, foot)
    frame = to_inches.scale(1 / width, 1 / height) + axes.transAxes
    image = AxesImage(axes, interpolation="nearest", origin="lower", extent=(0, 1, 0, 1))
    image.set(data=scale.colours(np.arange(256)[:, None], bytes=True), transform=frame)
    axes.add_artist(image).set_clip_on(False)
    tip = [(0.5, -foot / (height - foot))] if foot else []
    if tip:
        arrow = Polygon([(0, 0), *tip, (1, 0)], color=scale.colours(0), linewidth=0)
        axes.add_artist(arrow).set(transform=frame, clip_on=False)
    outline = Polygon([(0, 1), (0, 0), *tip, (1, 0), (1, 1)], fill=False)
    outline.set(edgecolor=rcParams["axes.edgecolor"], linewidth=rcParams["axes.linewidth"])
    axes.add_artist(outline).set(transform=frame, clip_on=False)

    if scale.is_logarithmic:
        values, texts = ticks.round_powers(scale.low, scale.high, height - foot)
    else:
        values, texts = ticks.round_numbers(scale.low, scale.high, height, "right")
    room = _GAP + _WIDTH + ticks.draw(axes, frame, "right", np.array(scale.norm(values)), texts)
    title = Text(1 + (room + 0.4 * ticks.em()) / width, 0.5, label, rotation=90, ha="left")
    axes.add_artist(title).set(va="center", transform=axes.transAxes, clip_on=False, gid="bar")
    return room + 1.8 * ticks.em()
