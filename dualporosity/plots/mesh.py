"""Draw a 2D mesh with the names of its regions, its groups of facets, its wells and its pipes."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dualporosity.base.parallel import large
from dualporosity.domain import Domain
from dualporosity.plots.figures import new_figure, save_figure
from dualporosity.plots.labels import Labels, Spot, padded
from dualporosity.plots.landmarks import Kind, Landmark
from dualporosity.problem import Problem

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_REGION_COLOURS = ("#f3eedf", "#bfe0b0", "#f7c9a3", "#c6dcf2", "#e2cbe8", "#f6ec9d", "#f5bfc8")
_LINE_COLOURS = ("#0b4fd0", "#c81414", "#0a8a3a", "#9a28b8", "#e07b00", "#0097a7", "#d4268c")
#: The longer side of the map, and the margins to its left, bottom, right and top, in inches.
_MAP_SIZE, _MARGINS = 9.0, (1.1, 0.6, 2.6, 0.45)
#: The legend has at most this many regions, and as many groups of facets.
_MOST_NAMES = 14
#: A name on the map has this size in points, and is cut off after so many letters.
_FONT_SIZE, _LONGEST_NAME = 9, 24
#: About this many places are tried for each name.
_TRIALS = 60


class MeshPicture(NamedTuple):
    """What the picture of a mesh shows. Coordinates are in the domain's `length_unit`.

    Attributes:
        regions: The corners of each region's cells, by (cell, corner, axis).
        lines: The ends of each group's facets, by (facet, end, axis).
        sites: The wells, the pipes and the probes.
        joins: The places where snapping has joined two features.
        unit: The name of the coordinates' unit.
    """

    regions: dict[str, np.ndarray]
    lines: dict[str, np.ndarray]
    sites: list[Landmark]
    joins: np.ndarray
    unit: str


def gather_picture(problem: Problem, probes: Mapping[str, Sequence[float]]) -> MeshPicture:
    """Collect a problem's mesh on the first rank. It is collective, and others get no cells."""
    domain = problem.domain
    cells = domain.cells
    unit = domain.length_unit
    regions = {each.name: _gathered(domain, cells.corners[each.members]) for each in domain.regions}
    once = cells.later_sides()
    lines = {
        group.name: _gathered(domain, cells.facet_points(cells.marked(group.members) & once))
        for group in domain.boundaries
    }
    sites = []
    for name, pipe in problem.pipes.items():
        survey = pipe._survey
        sites.append(Landmark(Kind.PIPE, name, survey.points[survey.links][..., :2] / unit))
    for name, well in problem.wells.items():
        sites.append(Landmark(Kind.WELL, name, point=np.array(well.at) / unit))
    for name, point in probes.items():
        sites.append(Landmark(Kind.PROBE, name, point=np.array(point) / unit))
    joins = np.reshape([join.at for join in domain.map.joins] if domain.map else [], (-1, 2))
    name = {1.0: "m", 0.3048: "ft", 1000.0: "km"}.get(round(unit, 5), f"{unit:g} m")
    return MeshPicture(regions, lines, sites, joins / unit, name)


def _gathered(domain: Domain, coordinates: np.ndarray) -> np.ndarray:
    parts = large(domain.comm).gather(coordinates) or [coordinates[:0]]
    return np.concatenate(parts) / domain.length_unit


def draw_mesh(picture: MeshPicture, title: str, path: Path) -> None:
    """Draw a mesh and save the picture, on this rank alone."""
    from matplotlib.lines import Line2D

    from dualporosity.plots.symbols import draw_landmarks

    corners = np.concatenate(list(picture.regions.values())).reshape(-1, 2)
    low, high = corners.min(axis=0), corners.max(axis=0)
    longest = (high - low).max()
    spans = np.maximum(high - low + 0.04 * longest, 0.4 * longest)
    width, height = _MAP_SIZE * spans / spans.max()
    left, bottom, right, top = _MARGINS
    whole = left + width + right, bottom + height + top
    figure = new_figure(*whole, by_hand=True)
    axes = figure.add_axes(
        (left / whole[0], bottom / whole[1], width / whole[0], height / whole[1])
    )
    limits = ((low + high) / 2)[:, None] + spans[:, None] * [-0.5, 0.5]
    axes.set(xlim=limits[0], ylim=limits[1], xlabel=f"x ({picture.unit})")
    axes.set(ylabel=f"y ({picture.unit})")
    axes.set_title(title, parse_math=False)
    axes.ticklabel_format(style="plain", useOffset=False)
    axes.locator_params(nbins=6)

    entries = _draw_regions(axes, picture.regions) + _draw_lines(axes, picture.lines)
    if len(picture.joins):
        rings = Line2D(*picture.joins.T, linestyle="", marker="o", mfc="none", mec="#ff5a00")
        rings.set(markersize=8, mew=1.2, zorder=3.5)
        entries.append((axes.add_line(rings), "joined by snapping"))
    labels = Labels(axes, (width, height))
    draw_landmarks(axes, picture.sites, labels)
    for (name, ends), colour in zip(
        picture.lines.items(), _line_colours(picture.lines), strict=True
    ):
        _write_name(axes, labels, name, ends.mean(axis=1), colour)
    for name, cells in picture.regions.items():
        _write_name(axes, labels, name, cells.mean(axis=1), "#404040")
    handles, names = zip(*entries, strict=True)
    legend = axes.legend(handles, [""] * len(names), loc="upper left", bbox_to_anchor=(1.01, 1))
    legend.set_frame_on(False)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=_shortened(name), parse_math=False)
    save_figure(figure, path)


def _shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"


def _write_name(axes: "Axes", labels: Labels, name: str, points: np.ndarray, colour: str) -> None:
    """Write a group's name at one of its points that has room, as near to their mean as may be."""
    places = labels.places(points)
    places = places[np.argsort(abs(places - places.mean()))][:: len(places) // _TRIALS + 1]
    text = _shortened(name)
    size = padded(0.65 * _FONT_SIZE * len(text), _FONT_SIZE)
    if spot := labels.choose(size, map(Spot, places), on_lines=True):
        x, y = labels.shares(np.array(spot.centre))
        label = axes.text(x, y, text, transform=axes.transAxes, parse_math=False, zorder=6)
        label.set(color=colour, fontsize=_FONT_SIZE, ha="center", va="center")
        label.set_bbox({"facecolor": "w", "edgecolor": "none", "alpha": 0.8, "pad": 1})


def _line_colours(names: Iterable[str]) -> list[str]:
    """Return a colour for each group of facets. The outline is black."""
    colours = cycle(_LINE_COLOURS)
    return ["k" if name == "edge" else next(colours) for name in names]


def _draw_regions(axes: "Axes", regions: dict[str, np.ndarray]) -> list[tuple[Any, str]]:
    """Draw the cells, and return the legend's entries."""
    from matplotlib.collections import PolyCollection
    from matplotlib.patches import Patch

    count = sum(map(len, regions.values()))
    width = float(np.clip(30 / np.sqrt(count), 0.05, 0.5))
    entries: list[tuple[Any, str]] = []
    for number, (name, corners) in enumerate(regions.items()):
        colour = _REGION_COLOURS[number % len(_REGION_COLOURS)]
        cells = PolyCollection(
            list(corners), facecolors=colour, edgecolors="#606060", linewidths=width
        )
        axes.add_collection(cells, autolim=False)
        entries.append((Patch(facecolor=colour, edgecolor="#606060"), name))
    return entries[:_MOST_NAMES]


def _draw_lines(axes: "Axes", lines: dict[str, np.ndarray]) -> list[tuple[Any, str]]:
    """Draw the groups of facets, and return the legend's entries."""
    from matplotlib.lines import Line2D

    entries: list[tuple[Any, str]] = []
    for (name, ends), colour in zip(lines.items(), _line_colours(lines), strict=True):
        x, y = np.pad(ends, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2).T
        width = 1.8 if len(ends) < 1000 else 0.8
        line = Line2D(x, y, color=colour, linewidth=width, solid_capstyle="round")
        entries.append((axes.add_line(line), name))
    return entries[:_MOST_NAMES]
