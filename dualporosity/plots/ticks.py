"""Tick axes quickly and with plain numbers, and estimate the room that an axis's text needs.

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
from matplotlib.ticker import LogFormatterSciNotation, MaxNLocator, NullLocator
from matplotlib.transforms import ScaledTranslation, Transform

from dualporosity.plots import numerals
from dualporosity.plots.figures import GRID_ALPHA
from dualporosity.plots.scales import SUPERSCRIPTS

#: For each side of the axes, the marker of a tick, and the end of a grid line at which it stands.
_MARKERS = {"bottom": (TICKDOWN, 0), "left": (TICKLEFT, 0), "right": (TICKRIGHT, 1)}
#: For each side, the direction from a tick to its text, and that text's anchor.
_TEXTS = {"bottom": ((0, -1), (0.5, 1)), "left": ((-1, 0), (1, 0.5)), "right": ((1, 0), (0, 0.5))}


class _UnicodePowers(LogFormatterSciNotation):
    """Writes 2×10⁻³ in Unicode, as Matplotlib's parser of formulas takes 10 ms for each label."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        formula = super().__call__(x, pos)
        text = re.sub(r"\^\{(-?\d+)\}", lambda power: power[1].translate(SUPERSCRIPTS), formula)
        return re.sub(r"\\mathdefault|[${}]", "", text).replace(r"\times", "×")


def number_texts(values: np.ndarray, step: float) -> list[str]:
    """Write multiples of a step with the digits that tell them apart, and with no offset.

    A map's coordinates thus appear whole. Only very small or very large values get a power of ten.
    """
    largest = abs(values).max(initial=0.0)
    power = 0
    if 0 < largest < 1e-3 or step >= 2e6:
        power = int(np.floor(np.log10(max(largest, step)) + 1e-9))
    factor = f"×{_power_of_ten(power)}" if power else ""
    decimals = len(
        np.format_float_positional(step / 10.0**power, 3, fractional=False).split(".")[1]
    )
    return [
        f"{value / 10.0**power:.{decimals}f}{factor}".replace("-", "−")
        if abs(value) > step / 2
        else "0"
        for value in values
    ]


def round_values(low: float, high: float, intervals: int) -> tuple[np.ndarray, float]:
    """Return round values between two limits, with at most so many intervals, and their step."""
    values = np.array(MaxNLocator(intervals, steps=[1, 2, 5, 10]).tick_values(low, high))
    step = float(f"{values[1] - values[0]:.1g}")
    slack = 1e-9 * (high - low)
    return values[(low - slack <= values) & (values <= high + slack)], step


def round_numbers(
    low: float, high: float, inches: float, side: str
) -> tuple[np.ndarray, list[str]]:
    """Return the places and the texts of as many round ticks as an axis of some length fits."""
    for intervals in range(int(np.clip(inches / 0.25, 2, 8)), 0, -1):
        places, step = round_values(low, high, intervals)
        texts = number_texts(places, step)
        needed = 1.5 + 0.65 * max(map(len, texts), default=0) if side == "bottom" else 2
        if inches * step / (high - low) >= needed * em():
            break
    return places, texts


def round_powers(low: float, high: float, inches: float) -> tuple[np.ndarray, list[str]]:
    """Return the values and the texts of round ticks on a vertical logarithmic scale."""
    decades = np.log10(high / low)
    stride = int(2 * em() * decades / inches) + 1
    factors = (1, 2, 5) if inches / decades > 6 * em() else (1,)
    powers = range(int(np.floor(np.log10(low))), int(np.log10(high)) + 1)
    found = {
        factor * 10.0**power: f"{factor}×".removeprefix("1×") + _power_of_ten(power)
        for power in powers
        for factor in factors
        if power % stride == 0 and low <= factor * 10.0**power <= high
    }
    if low >= 1e-3 and high < 1e5:
        return np.array(list(found)), [f"{value:g}" for value in found]
    return np.array(list(found)), list(found.values())


def _power_of_ten(power: int) -> str:
    return f"10{str(power).translate(SUPERSCRIPTS)}"


def linear(axis: Axis, side: str, inches: float, grid_alpha: float = 0) -> None:
    """Give round ticks to a linear axis of some length, once all has been drawn on it."""
    low, high = axis.axes.get_xlim() if side == "bottom" else axis.axes.get_ylim()
    fixed(axis, side, *round_numbers(low, high, inches, side), grid_alpha)


def fixed(
    axis: Axis, side: str, places: np.ndarray, texts: list[str], grid_alpha: float = 0
) -> None:
    """Replace the ticks of the axis on the "bottom" or "left" side by those that `draw` makes."""
    axes = axis.axes
    axis.set_major_locator(NullLocator())
    axis.set_minor_locator(NullLocator())
    frame = axes.get_xaxis_transform() if side == "bottom" else axes.get_yaxis_transform()
    axis.labelpad = rcParams["axes.labelpad"] + 72 * draw(axes, frame, side, places, texts)
    _grid(axes, frame, side, places, grid_alpha)


def draw(axes: Axes, frame: Transform, side: str, places: np.ndarray, texts: list[str]) -> float:
    """Draw ticks, with a text for each or for none, and return the inches that they take.

    They are two artists, where Matplotlib has five for each tick. In `frame`, the places run along
    the side, and the other coordinate goes from 0 to 1 across the axes.
    """
    length = rcParams["xtick.major.size"]
    _marks(axes, frame, side, places, length)
    if not texts:
        return length / 72
    gap = (length + rcParams["xtick.major.pad"]) / 72
    (right, up), anchor = _TEXTS[side]
    beside = frame + ScaledTranslation(gap * right, gap * up, axes.figure.dpi_scale_trans)
    size = FontProperties(size=rcParams["xtick.labelsize"]).get_size_in_points()
    written = numerals.Numerals(texts, _ends(side, places, _MARKERS[side][1]), beside, size, anchor)
    written.set_gid(side)
    written.add_to(axes, rcParams["xtick.color"])
    return gap + size / 72 * (0.9 if side == "bottom" else max(map(numerals.width, texts)))


def logarithmic(axis: Axis, side: str, grid_alpha: float = 0) -> None:
    """Tick a logarithmic axis whose limits are final, on the "bottom" or the "left" side.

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
    frame = axes.get_xaxis_transform() if side == "bottom" else axes.get_yaxis_transform()
    _marks(axes, frame, side, np.array(places), 2)
    _grid(axes, frame, side, np.array(places), grid_alpha)


def _ends(side: str, places: np.ndarray, end: int) -> np.ndarray:
    """Return the points at one end, 0 or 1, of the grid lines through some places."""
    points = np.column_stack([places, np.full(len(places), end)])
    return points if side == "bottom" else points[:, ::-1]


def _marks(axes: Axes, frame: Transform, side: str, places: np.ndarray, length: float) -> None:
    """Draw tick marks of a length in points, as one artist."""
    marker, end = _MARKERS[side]
    marks = Line2D(*_ends(side, places, end).T, linestyle="", transform=frame, clip_on=False)
    marks.set(marker=marker, markersize=length, markeredgewidth=0.7, color=rcParams["xtick.color"])
    axes.add_artist(marks)


def _grid(axes: Axes, frame: Transform, side: str, places: np.ndarray, alpha: float) -> None:
    """Draw the grid lines through some places as one artist, unless `alpha` is zero."""
    if alpha:
        lines = np.stack([_ends(side, places, 0), _ends(side, places, 1)], axis=1)
        grid = LineCollection(list(lines), transform=frame, alpha=alpha, zorder=1.5)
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
    return em() * (2.5 + 0.65 * longest) + axis.labelpad / 72
