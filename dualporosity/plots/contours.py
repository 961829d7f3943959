"""Draw the contours of a head or a pressure, each with its value in a gap of the line.

Matplotlib's `clabel` knows nothing of a map's other labels, so the gaps are chosen here. The lines
come from ContourPy, which Matplotlib installs and uses for its own.

Importing this module loads Matplotlib, so import it inside the function that draws.
"""

from collections.abc import Iterator

import numpy as np
from contourpy import contour_generator
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D

from dualporosity.plots import numerals, ticks
from dualporosity.plots.labels import Labels, Spot, padded, upright

_COLOUR = "#1a1a1a"
#: The most intervals between the contours of the bulk of a map.
_INTERVALS = 14
#: The places along a contour that are tried for its label, as shares of its length.
_ALONG = (0.5, 0.4, 0.6, 0.3, 0.7, 0.2, 0.8, 0.45, 0.55, 0.35, 0.65, 0.25, 0.75, 0.12, 0.88)
#: Besides the longest line of each value, one of at least this many points' length has a label.
_LONG = 150
#: The most lines of one value that have a label.
_MOST_LABELS = 2
#: A level is a plateau's if this share of the map lies within `_FLAT` intervals of it.
_PLATEAU = 0.1
_FLAT = 1e-3
#: The number of a map's values, roughly, that are sampled to find plateaus.
_SAMPLES = 4000


def draw_contours(
    axes: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray, labels: Labels
) -> None:
    """Draw contours at round values, given by (row, column) with NaN outside the mesh."""
    levels, step = _levels(values[np.isfinite(values)])
    generator = contour_generator(x, y, np.ma.masked_invalid(values), line_type="Separate")
    font_size = FontProperties(size="x-small").get_size_in_points()
    written: dict[Spot, str] = {}
    gap = np.full((1, 2), np.nan)
    pieces = [gap]
    for level, text in zip(levels, ticks.number_texts(levels, step), strict=True):
        lines: list[np.ndarray] = generator.lines(level)  # type: ignore[assignment]
        size = padded(font_size * numerals.width(text), font_size)
        for number, line in enumerate(sorted(lines, key=len, reverse=True)):
            if number < _MOST_LABELS:
                places = labels.places(line)
                spots = _along(places, size.real, least=_LONG if number else 1.5 * size.real)
                if spot := labels.choose(size, spots, on_lines=False):
                    written[spot] = text
                    line[abs(places - spot.centre) < size.real / 2] = np.nan
            pieces += [line, gap]
    path = np.concatenate(pieces)
    axes.add_artist(Line2D(*path.T, color=_COLOUR, linewidth=0.5, alpha=0.8, gid="contours"))
    if written:
        centres, angles = zip(*written, strict=True)
        points = labels.shares(np.array(centres))
        texts = list(written.values())
        numbers = numerals.Numerals(texts, points, axes.transAxes, font_size, angles=angles)
        numbers.set_gid("contours")
        numbers.add_to(axes, _COLOUR)


def _levels(values: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the contours' values and their interval.

    The interval suits the bulk of the map, so that a well's narrow cone does not take all contours.
    There is none at the level of a plateau, such as undisturbed rock, where it would trace noise.
    """
    low, high = values.min(), values.max()
    bulk = np.ptp(np.quantile(values, [0.002, 0.998]))
    levels, step = ticks.round_values(
        low, high, int(_INTERVALS * (high - low) / max(bulk, (high - low) / 3))
    )
    sample = values[:: 1 + len(values) // _SAMPLES, None]
    on_level = (abs(sample - levels) < _FLAT * step).mean(axis=0)
    return levels[on_level < _PLATEAU], step


def _along(places: np.ndarray, width: float, least: float) -> Iterator[Spot]:
    """Yield spots on a line where it is nearly straight for a label's width.

    `places` are the line's complex points. A line that is shorter than `least` has no spot.
    """
    reached = np.append(0, np.cumsum(abs(np.diff(places))))
    if reached[-1] < least:
        return
    for middle in reached[-1] * np.array(_ALONG):
        start, centre, end = np.interp(middle + width * np.array([-0.5, 0, 0.5]), reached, places)
        if abs(end - start) > 0.9 * width:
            yield Spot(centre, upright(np.angle(end - start)))
