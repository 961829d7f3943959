"""Draw the fields as maps: pressure with contours, speed with streamlines, permeability, tracers.

Each plane and continuum of the rock has a *set* of maps, one for each quantity. The sets are the
figure's columns or, where that gives it a better shape, its rows. The panels are placed by
arithmetic, because Matplotlib's layout engines draw a figure to measure it. In 3D, a last row has
oblique views of any macrofractures.
"""

from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from dualporosity.output.tracers import MATRIX_PREFIX, MOBILE_PREFIX
from dualporosity.physics.fields import CONDUIT, FRACTURE, MATRIX
from dualporosity.plots.figures import new_figure, plain_text, save_figure
from dualporosity.plots.panels import MapSet, Panel, draw_streamlines
from dualporosity.plots.rasters import Raster

if TYPE_CHECKING:
    from matplotlib.figure import Figure


#: The greatest width of a map in inches, with up to two maps side by side and with more.
_WIDE_MAP, _NARROW_MAP = 4.6, 3.5
#: A lone set is a row if its maps' height is above this share of their width, and four sets are
#: rows if it is below the second.
_TALL, _FLAT = 0.7, 0.45
#: The order of a set's maps.
_POTENTIAL, _SPEED, _MATERIAL, _FIRST_TRACER = range(4)
#: The prefix of each continuum's fields.
_PREFIXES = {FRACTURE: "", MATRIX: f"{MATRIX}_"}


class _Contents:
    """What the maps of some planes show.

    Attributes:
        potential, material: "head" and "conductivity" if the planes have heads, and else "pressure"
            and "permeability".
        places: For each continuum to draw, the words that its maps' titles end with.
        varying: The continua whose material is not uniform.
    """

    def __init__(self, planes: list[Raster]) -> None:
        has_heads = "head" in planes[0].values
        self.potential = "head" if has_heads else "pressure"
        self.material = "conductivity" if has_heads else "permeability"
        self.places = {FRACTURE: ""}
        in_matrix = (plane.values.get(f"{MATRIX}_{self.potential}", np.nan) for plane in planes)
        if any(np.isfinite(values).any() for values in in_matrix):
            has_conduits = any((plane.values[CONDUIT] > 0).any() for plane in planes)
            self.places[FRACTURE] = ": conduits and fractures" if has_conduits else ": fractures"
            self.places[MATRIX] = ": matrix"
        self.varying = [
            continuum
            for continuum in self.places
            if _varies([plane.values[f"{continuum}_{self.material}"] for plane in planes])
        ]

    def draw(self, maps: MapSet) -> dict[int, Panel]:
        """Draw one set of maps. Return its panels by the number of their quantity."""
        plane, continuum = maps.plane, maps.continuum
        place = self.places[continuum]
        potential = plane.values[_PREFIXES[continuum] + self.potential]
        if continuum == MATRIX and not np.isfinite(potential).any():
            return {}
        panels = {_POTENTIAL: maps.add(potential, self.potential, place)}
        velocity = plane.values[f"{_PREFIXES[continuum]}velocity"]
        speed = np.sqrt(np.einsum("...i,...i", velocity, velocity))
        if (speed > 0).any():
            panels[_SPEED] = maps.add(speed, "speed", place)
            draw_streamlines(panels[_SPEED], plane, velocity)
        if continuum in self.varying:
            material = plane.values[f"{continuum}_{self.material}"]
            in_rock = place.replace("conduits and ", "")
            panels[_MATERIAL] = maps.add(material, self.material, in_rock)
        for number, (name, on_lines) in enumerate(plane.tracers.items(), _FIRST_TRACER):
            subject = f" of {plain_text(name)}{place}"
            if continuum == FRACTURE:
                mobile = plane.values[MOBILE_PREFIX + name]
                panels[number] = maps.add(mobile, "concentration", subject, on_lines)
            elif ((immobile := plane.values[MATRIX_PREFIX + name]) > 0).any():
                panels[number] = maps.add(immobile, "concentration", subject)
        return panels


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
    contents = _Contents(planes)
    potential = contents.potential
    sets = len(planes) * len(contents.places)
    ratio = max(map(_height_over_width, planes))
    in_rows = (sets == 1 and ratio > _TALL) or (sets == 4 and ratio < _FLAT)
    side_by_side = 2 + bool(contents.varying) + len(planes[0].tracers) if in_rows else sets
    width = _WIDE_MAP if side_by_side <= 2 else _NARROW_MAP

    figure = new_figure(1, 1, by_hand=True)
    lines = None
    if any(plane.cuts is not None for plane in planes):
        from dualporosity.plots.macrofracture_lines import MacrofractureLines

        lines = MacrofractureLines(planes, [_map_size(plane, width) for plane in planes])
    # The panels by the numbers of their set and their quantity.
    panels: dict[tuple[int, int], Panel] = {}
    for number, (plane, continuum) in enumerate(product(planes, contents.places)):
        maps = MapSet(figure, plane, continuum, _map_size(plane, width), lines)
        panels |= {(number, quantity): each for quantity, each in contents.draw(maps).items()}
    foot = 0.0
    if lines is not None:
        has_flow = any(quantity == _SPEED for _, quantity in panels)
        foot = lines.add_legend(figure, potential, has_flow)
    grid = {key if in_rows else key[::-1]: each for key, each in panels.items()}
    if planes[0].view is not None:
        from dualporosity.plots.oblique_panel import add_views

        last_row = max(row for row, _ in grid) + 1
        for column, view in enumerate(add_views(figure, planes[0], potential, width)):
            grid[last_row, column] = Panel(*view)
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
    figure: "Figure", panels: dict[tuple[int, int], Panel], title: str | None, foot: float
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
