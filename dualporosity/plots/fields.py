"""Draw the fields as maps: pressure with contours, speed with streamlines, permeability, tracers.

Each plane and continuum of the rock has a *set* of maps, one for each quantity. The sets are the
figure's columns or, where that gives it a better shape, its rows. The panels are placed by
arithmetic, because Matplotlib's layout engines draw a figure to measure it. In 3D, a last row has
oblique views of any macrofractures.
"""

from functools import partial
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dualporosity.output.tracers import MATRIX_PREFIX, MOBILE_PREFIX
from dualporosity.physics.fields import CONDUIT, FRACTURE, MATRIX
from dualporosity.plots.figures import new_figure, plain_text, save_figure
from dualporosity.plots.labels import Labels
from dualporosity.plots.rasters import OnLines, Raster
from dualporosity.plots.streamlines import streamlines

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from dualporosity.plots.macrofracture_lines import MacrofractureLines

#: The greatest width of a map in inches, with up to two maps side by side and with more.
_WIDE_MAP, _NARROW_MAP = 4.6, 3.5
#: A lone set is a row if its maps' height is above this share of their width, and four sets are
#: rows if it is below the second.
_TALL, _FLAT = 0.7, 0.45
#: The corners of an arrowhead that points along x, as complex numbers in points.
_ARROWHEAD = np.array([1.6, -1.4 + 1.4j, -1.4 - 1.4j])
_NO_VALUES = OnLines()


class _Panel(NamedTuple):
    """The axes of a map, its width and height in inches, and the inches that its bar needs."""

    axes: "Axes"
    size: tuple[float, float]
    bar_room: float


def plot_fields(path: Path, planes: list[Raster], time: float | None, title: str | None) -> None:
    """Save the picture from this rank. Without a `title`, it gives any `time`, which is in s."""
    if title is None and time is not None:
        unit = planes[0].units["time"]
        title = f"t = {unit(time):.6g} {unit.name}"
    save_figure(draw(planes, title), path)


def draw(planes: list[Raster], title: str | None = None) -> "Figure":
    """Return the figure of some planes, with heads and conductivities if they have heads.

    It shows a continuum's speed only if that flows, and its permeability only if that varies. It
    shows a tracer in the matrix only if some is there.
    """
    first = planes[0].values
    potential = "head" if "head" in first else "pressure"
    material = "conductivity" if "head" in first else "permeability"
    continua = {FRACTURE: ""}  # with the prefix of each one's fields
    if any(np.isfinite(plane.values.get(f"matrix_{potential}", np.nan)).any() for plane in planes):
        continua[MATRIX] = f"{MATRIX}_"
    has_conduits = any((plane.values[CONDUIT] > 0).any() for plane in planes)
    places = {FRACTURE: "", MATRIX: ": matrix"}
    if MATRIX in continua:
        places[FRACTURE] = ": conduits and fractures" if has_conduits else ": fractures"
    varying = [
        continuum
        for continuum in continua
        if _varies([plane.values[f"{continuum}_{material}"] for plane in planes])
    ]
    sets = len(planes) * len(continua)
    ratio = max(map(_height_over_width, planes))
    in_rows = (sets == 1 and ratio > _TALL) or (sets == 4 and ratio < _FLAT)
    side_by_side = 2 + bool(varying) + len(planes[0].tracers) if in_rows else sets
    width = _WIDE_MAP if side_by_side <= 2 else _NARROW_MAP

    figure = new_figure(1, 1, by_hand=True)
    lines = None
    if any(plane.cuts is not None for plane in planes):
        from dualporosity.plots.macrofracture_lines import MacrofractureLines

        lines = MacrofractureLines(planes, [_map_size(plane, width) for plane in planes])
    # The panels by the numbers of their set and their quantity.
    panels: dict[tuple[int, int], _Panel] = {}
    for number, (plane, continuum) in enumerate(product(planes, continua)):
        add = partial(_panel, figure, plane, _map_size(plane, width), lines, continuum)
        place = places[continuum]
        values = plane.values[continua[continuum] + potential]
        if continuum == MATRIX and not np.isfinite(values).any():
            continue
        panels[number, 0] = add(values, potential, place)
        velocity = plane.values[f"{continua[continuum]}velocity"]
        speed = np.sqrt(np.einsum("...i,...i", velocity, velocity))
        if (speed > 0).any():
            panels[number, 1] = add(speed, "speed", place)
            _draw_streamlines(panels[number, 1], plane, velocity)
        if continuum in varying:
            values = plane.values[f"{continuum}_{material}"]
            panels[number, 2] = add(values, material, place.replace("conduits and ", ""))
        for column, (name, on_lines) in enumerate(plane.tracers.items(), 3):
            prefix = MOBILE_PREFIX if continuum == FRACTURE else MATRIX_PREFIX
            values, subject = plane.values[prefix + name], f" of {plain_text(name)}{place}"
            if continuum == FRACTURE:
                panels[number, column] = add(values, "concentration", subject, on_lines)
            elif (values > 0).any():
                panels[number, column] = add(values, "concentration", subject)
    foot = 0.0
    if lines is not None:
        foot = lines.add_legend(figure, potential, has_flow=any(key[1] == 1 for key in panels))
    grid = {key if in_rows else key[::-1]: each for key, each in panels.items()}
    if planes[0].view is not None:
        from dualporosity.plots.oblique_panel import add_views

        last_row = max(row for row, _ in grid) + 1
        for column, view in enumerate(add_views(figure, planes[0], potential, width)):
            grid[last_row, column] = _Panel(*view)
    _arrange(figure, grid, title, foot)
    return figure


def _varies(arrays: list[np.ndarray]) -> bool:
    values = np.ravel(arrays)
    return bool(np.fmax.reduce(values) > 1.001 * np.fmin.reduce(values))


def _map_size(plane: Raster, longer: float) -> tuple[float, float]:
    """Return the width and the height of a map, given the longer of them."""
    width = longer * min(1, 1 / _height_over_width(plane))
    return width, width * _height_over_width(plane)


def _height_over_width(plane: Raster) -> float:
    """Return the shape of a map. It is to scale, unless it would be a strip."""
    ratio = np.ptp(plane.y) / np.ptp(plane.x)
    return float(ratio if 0.1 < ratio < 10 else np.clip(ratio, 0.3, 1.2))


def _arrange(
    figure: "Figure", panels: dict[tuple[int, int], _Panel], title: str | None, foot: float
) -> None:
    """Size the figure and place its panels, with room for their ticks, labels and titles.

    The panels are keyed by their row and their column. A row or a column without any is skipped.
    `foot` is the inches to leave free below them.
    """
    from dualporosity.plots import ticks

    em = ticks.em()
    lefts = {}
    width = 0.0
    for column in sorted({column for _, column in panels}):
        own = [panel for key, panel in panels.items() if key[1] == column]
        overhang = max(0.29 * em * len(each.axes.get_title()) - each.size[0] / 2 for each in own)
        lefts[column] = width + max(overhang, *(ticks.room(each.axes.yaxis) for each in own))
        reach = max(each.size[0] + max(each.bar_room, overhang) for each in own)
        width = lefts[column] + reach + em / 2
    tops = {}  # downwards from the top of the figure
    height = 2 * em if title else 0.0
    for row in sorted({row for row, _ in panels}):
        tops[row] = height + 2.2 * em
        tallest = max(panel.size[1] for key, panel in panels.items() if key[0] == row)
        height = tops[row] + tallest + 4 * em
    height += foot
    inches = np.array([width, height])
    figure.set_size_inches(*inches)
    if title:
        figure.text(0.5, 1 - 1.6 * em / height, title, ha="center", parse_math=False)
    for (row, column), panel in panels.items():
        corner = (lefts[column], height - tops[row] - panel.size[1])
        panel.axes.set_position((*corner / inches, *panel.size / inches))


def _panel(
    figure: "Figure",
    plane: Raster,
    size: tuple[float, float],
    lines: "MacrofractureLines | None",
    continuum: str,
    values: np.ndarray,
    quantity: str,
    place: str,
    on_lines: OnLines = _NO_VALUES,
) -> _Panel:
    """Add a map of some values in SI units, with its colour bar and its landmarks.

    A map of heads or pressures also has contours, and the landmarks' names. The maps of the
    fractures' `continuum` show the pressure or the flow in any macrofractures. A map of
    concentrations has the names too, and colours the pipes and the macrofractures by `on_lines`.
    """
    from dualporosity.plots import colours, contours, symbols, ticks

    axes = figure.add_axes((0, 0, 1, 1))
    unit = plane.units["velocity" if quantity == "speed" else quantity]
    values = unit(values)
    is_potential = quantity in ("head", "pressure")
    cuts = plane.cuts
    in_pipes = unit(on_lines.pipes)
    on_cuts = unit(on_lines.cuts)
    if cuts is not None and is_potential and continuum == FRACTURE:
        on_cuts = unit(cuts.pressure / (plane.weight or 1))
    scale = colours.scale_for(np.concatenate([values.ravel(), on_cuts, in_pipes]), quantity)
    colours.paint(axes, values, plane.extent, scale)
    bar_room = colours.add_bar(axes, size, scale, unit.label(quantity))
    if cuts is not None and lines is not None:
        if len(on_cuts):
            lines.draw_coloured(axes, cuts, colours.of_values(on_cuts, scale) / 255)
        elif quantity == "speed" and continuum == FRACTURE:
            lines.draw_flow(axes, cuts)
        else:
            lines.draw_plain(axes, cuts)
    if plane.pipe_edges is not None and len(in_pipes):
        from dualporosity.plots.pipe_colours import draw_coloured_pipes

        draw_coloured_pipes(axes, plane.pipe_edges, colours.of_values(in_pipes, scale) / 255)
    if quantity == "concentration":
        symbols.draw_landmarks(axes, plane.landmarks, Labels(axes, size))
    elif is_potential:
        labels = Labels(axes, size)
        symbols.draw_landmarks(axes, plane.landmarks, labels)
        is_uniform = scale.is_uniform
        if cuts is not None:
            values = cuts.parting_barriers(plane.x, plane.y, values)
            is_uniform = colours.scale_for(values, quantity).is_uniform
        if not is_uniform:
            contours.draw_contours(axes, plane.x, plane.y, values, labels)
        if plane.tracks and continuum == FRACTURE:
            from dualporosity.plots.particles import draw_tracks

            draw_tracks(axes, plane)
    else:
        symbols.draw_landmarks(axes, plane.landmarks, None)

    xlabel, ylabel = (plane.units["length"].label(plane.axis_names[axis]) for axis in plane.axes)
    axes.set_xlabel(xlabel)
    axes.set_ylabel(ylabel)
    ticks.linear(axes.xaxis, "bottom", size[0])
    ticks.linear(axes.yaxis, "left", size[1])
    axes.set_title(f"{quantity.title()}{place}{plane.caption}", fontsize="medium", y=1)
    return _Panel(axes, size, bar_room)


def _draw_streamlines(panel: _Panel, plane: Raster, velocity: np.ndarray) -> None:
    """Draw the streamlines of the velocity within a plane, with an arrow at each one's middle."""
    from matplotlib.collections import LineCollection, PolyCollection
    from matplotlib.transforms import IdentityTransform

    origin = np.array([plane.x[0], plane.y[0]])
    pixel = np.array([plane.x[1], plane.y[1]]) - origin
    across, up = np.moveaxis(velocity[..., plane.axes] / pixel, 2, 0)
    in_pixels = across + 1j * up
    if plane.cuts is not None:
        in_pixels = plane.cuts.parting_streams(plane.x, plane.y, in_pixels)
    lines = streamlines(in_pixels)
    if not lines:
        return
    middle_segments = _as_pairs(np.array([line[len(line) // 2 :][:2] for line in lines]))
    directions = (middle_segments[:, 1] - middle_segments[:, 0]) * panel.size
    angles = np.angle(directions @ [1, 1j])
    arrows = PolyCollection(
        list(_as_pairs(np.exp(1j * angles)[:, None] * _ARROWHEAD)),
        sizes=[1],
        offsets=origin + pixel * middle_segments[:, 0],
        offset_transform=panel.axes.transData,
        transform=IdentityTransform(),
    )
    curves = LineCollection([origin + pixel * _as_pairs(line) for line in lines])
    for collection in (curves, arrows):
        collection.set(color="w", linewidth=0.6, zorder=2)
        panel.axes.add_collection(collection, autolim=False)


def _as_pairs(points: np.ndarray) -> np.ndarray:
    """Turn complex numbers into (x, y) pairs along a new last axis."""
    return np.stack([points.real, points.imag], axis=-1)
