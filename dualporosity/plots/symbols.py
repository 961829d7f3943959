"""Draw a map's landmarks as lines and markers, and write their names beside them.

Importing this module loads Matplotlib, so import it inside the function that draws.
"""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

from dualporosity.plots.labels import Labels, Spot, padded, upright
from dualporosity.plots.landmarks import Kind, Landmark


class _Symbol(NamedTuple):
    """How a kind of landmark is drawn.

    Attributes:
        colour: That of its name, its marker and its lines.
        on_dark: That of its lines on a dark map.
        width: Its lines' width in points, or 0 if they are drawn elsewhere.
        marker: Its marker, which is white inside if `is_hollow`.
    """

    colour: str
    on_dark: str
    width: float
    marker: str
    is_hollow: bool = False


_SYMBOLS = {
    Kind.RIVER: _Symbol("#0b4fd0", "#3d8bff", 2.4, "s"),
    Kind.FAULT: _Symbol("#c81414", "#ff4040", 1.8, "s"),
    Kind.PIPE: _Symbol("#7a2e00", "#59e0c5", 1.6, "o"),
    Kind.CONDUIT: _Symbol("#303030", "#b0b0b0", 0.6, "o"),
    Kind.OUTLET: _Symbol("#7a2e00", "#59e0c5", 1.6, "o", is_hollow=True),
    Kind.PROBE: _Symbol("k", "w", 1.6, "^", is_hollow=True),
    Kind.WELL: _Symbol("k", "#59e0c5", 1.6, "o"),
    Kind.MACROFRACTURE: _Symbol("k", "w", 0, "o"),
}
#: The size of a marker in points, and of one that has no name because there are too many.
_MARKER, _SMALL_MARKER = 5.5, 2.6
#: A map names at most this many landmarks of one kind.
_MOST_NAMES = 20
#: A map cuts off a longer name.
_LONGEST_NAME = 28
_CORNERS = np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j]) / 2
#: The directions from a marker in which its name may stand, with the best first.
_AROUND = (1 + 1j, 1, -1 + 1j, -1, 1 - 1j, -1 - 1j, 1j, -1j)
#: The places along a line at which its name may stand, as shares of its length.
_ALONG = (0.5, 0.35, 0.65, 0.2, 0.8, 0.42, 0.58, 0.28, 0.72, 0.1, 0.9)


def draw_landmarks(axes: Axes, landmarks: Sequence[Landmark], labels: Labels | None) -> None:
    """Draw landmarks on a map whose limits are final.

    With `labels`, those that have room are named. A map without them is taken to be dark.
    """
    by_kind = {kind: [each for each in landmarks if each.kind is kind] for kind in Kind}
    named: set[int] = set()
    if labels is not None:
        for own in by_kind.values():
            for number, landmark in enumerate(own):
                if len(landmark.segments):
                    labels.avoid(landmark.segments)
                if landmark.point is not None:
                    size = _MARKER if number < _MOST_NAMES else _SMALL_MARKER
                    labels.reserve(complex(labels.places(landmark.point)), size / 2)
        for own in by_kind.values():
            named.update(_name_some(axes, own, labels))
    for kind, own in by_kind.items():
        symbol = _SYMBOLS[kind]
        _draw_lines(axes, own, symbol.on_dark if labels is None else symbol.colour, symbol.width)
        points = [each for each in own if each.point is not None]
        is_crowd = len(points) > _MOST_NAMES
        small = [each.point for each in points if is_crowd and id(each) not in named]
        large = [each.point for each in points if not is_crowd or id(each) in named]
        _draw_markers(axes, np.array(small), symbol, _SMALL_MARKER)
        _draw_markers(axes, np.array(large), symbol, _MARKER)


def _draw_lines(axes: Axes, landmarks: list[Landmark], colour: str, width: float) -> None:
    """Draw the lines of some landmarks as one path. Those on the map's edge show whole."""
    segments = [each.segments for each in landmarks if len(each.segments)]
    if not segments or not width:
        return
    ends = np.concatenate(segments, dtype=float)
    low, high = np.transpose([axes.get_xlim(), axes.get_ylim()])
    slack = 1e-6 * (high - low)
    is_within = bool(((low - slack <= ends) & (ends <= high + slack)).all())
    x, y = np.pad(ends, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2).T
    if len(segments) > _MOST_NAMES:
        width /= 2
    line = Line2D(x, y, color=colour, linewidth=width, solid_capstyle="round", zorder=3)
    axes.add_artist(line).set_clip_on(not is_within)


def _draw_markers(axes: Axes, points: np.ndarray, symbol: _Symbol, size: float) -> None:
    if len(points):
        inside, edge = ("w", symbol.colour) if symbol.is_hollow else (symbol.colour, "w")
        markers = Line2D(*points.T, linestyle="", marker=symbol.marker, markersize=size, zorder=4)
        markers.set(mfc=inside, mec=edge, mew=size / 7)
        axes.add_artist(markers).set_clip_on(False)


def _name_some(axes: Axes, landmarks: list[Landmark], labels: Labels) -> list[int]:
    """Name the first landmarks of one kind that have room, and return their `id`s.

    Each name gets a pale backing, on which it can be read whatever lies below.
    """
    font = FontProperties(size="small" if len(landmarks) <= _MOST_NAMES else "x-small")
    named: list[int] = []
    backings = []
    for landmark in landmarks[: 3 * _MOST_NAMES]:
        text = " ".join(landmark.name.split())
        if not text or len(named) == _MOST_NAMES:
            continue
        if len(text) > _LONGEST_NAME:
            text = f"{text[: _LONGEST_NAME - 1]}…"
        width, _, _ = text_to_path.get_text_width_height_descent(text, font, ismath=False)
        size = padded(width, font.get_size_in_points())
        if landmark.point is None:
            inside = landmark.inside
            towards = labels.middle if inside is None else complex(labels.places(inside))
            spots = _beside_line(labels.places(landmark.segments), size, towards)
            if landmark.kind is Kind.MACROFRACTURE:
                spots = chain([_beyond_tip(labels.places(landmark.segments), size)], spots)
        else:
            spots = _around(complex(labels.places(landmark.point)), size)
        if spot := labels.choose(size, spots, on_lines=True):
            x, y = labels.shares(np.array(spot.centre))
            name = Text(x, y, text, fontproperties=font, parse_math=False, gid="name", zorder=6)
            name.set(color=_SYMBOLS[landmark.kind].colour, ha="center", va="center_baseline")
            name.set(rotation=np.degrees(spot.angle), rotation_mode="anchor")
            axes.add_artist(name).set(transform=axes.transAxes, clip_on=False)
            offsets = _CORNERS.real * size.real + 1j * _CORNERS.imag * size.imag
            backings.append(labels.shares(spot.centre + offsets * np.exp(1j * spot.angle)))
            named.append(id(landmark))
    if backings:
        pale = PolyCollection(backings, facecolors="w", alpha=0.75, transform=axes.transAxes)
        axes.add_collection(pale, autolim=False).set_zorder(5)
    return named


def _around(place: complex, size: complex) -> Iterator[Spot]:
    """Yield the spots at which a label of some size touches a marker."""
    gap = _MARKER / 2 + 1.1
    for direction in map(complex, _AROUND):
        across = direction.real * (size.real / 2 + gap)
        up = direction.imag * (size.imag / 2 + (gap if not direction.real else 0))
        yield Spot(place + complex(across, up))


def _beyond_tip(segments: np.ndarray, size: complex) -> Spot:
    """Return the spot that continues a line past its lower or left tip, given its complex ends.

    The names of parallel lines then stand in a row, clear of whatever crosses the lines.
    """
    angle = upright(np.angle(np.sum(np.diff(segments, axis=1) ** 2)) / 2)  # their mean direction
    direction = np.exp(1j * angle)
    tip = segments.ravel()[(segments / direction).real.argmin()]
    return Spot(tip - direction * (size.real / 2 + 4), angle)


def _beside_line(segments: np.ndarray, size: complex, towards: complex) -> Iterator[Spot]:
    """Yield spots that run along a line, first on the side that faces the place `towards`.

    `segments` holds complex places by (segment, end). A line that is shorter than its label is
    named as a marker would be.
    """
    centres, steps = segments.mean(axis=1), segments[:, 1] - segments[:, 0]
    spans = np.ptp(segments.real), np.ptp(segments.imag)
    order = np.argsort(centres.real if spans[0] > spans[1] else centres.imag, kind="stable")
    lengths = abs(steps[order])
    reached = np.cumsum(lengths)
    for share in _ALONG if max(spans) > size.real else ():
        number = np.searchsorted(reached, share * reached[-1])
        step = steps[order[number]]
        beyond = (reached[number] - share * reached[-1]) / lengths[number]
        place = segments[order[number], 1] - beyond * step
        angle = upright(np.angle(step))
        offset = 1j * np.exp(1j * angle) * (size.imag / 2 + 3)
        for centre in sorted((place + offset, place - offset), key=lambda at: abs(at - towards)):
            yield Spot(centre, angle)
    yield from _around(centres[order[len(order) // 2]], size)
