"""Draw the fields as coloured maps: pressure, speed with streamlines, and permeability.

The figure has a row for each quantity, and a column for each plane and continuum of the rock. The
panels are placed by arithmetic, because Matplotlib's layout engines draw a figure to measure it.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dualporosity.base.parallel import on_root
from dualporosity.output.fields import Fields
from dualporosity.physics.fields import CONDUIT, FRACTURE, MATRIX, ROCK
from dualporosity.plots.figures import new_figure, save_figure
from dualporosity.plots.rasters import Raster, rasters
from dualporosity.plots.streamlines import streamlines

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOUR_MAPS = {
    "pressure": "viridis",
    "head": "viridis",
    "speed": "magma",
    "permeability": "cividis",
    "conductivity": "cividis",
}
#: The greatest width of a map, in inches.
_MAP_WIDTH = 3.5
#: The width of a colour bar and the gap before it, in inches.
_BAR_WIDTH = 0.26
#: The corners of an arrowhead that points along x, as complex numbers in points.
_ARROWHEAD = np.array([1.6, -1.4 + 1.4j, -1.4 - 1.4j])


class _Column(NamedTuple):
    """A continuum that gets a column: its name, the prefix of its fields' names, and its title."""

    continuum: str
    prefix: str
    title: str


#: The conduits and the fractures share one pressure and one velocity, whose names have no prefix.
_DUAL_POROSITY = (
    _Column(FRACTURE, "", "conduits and fractures"),
    _Column(MATRIX, f"{MATRIX}_", MATRIX),
)
_SINGLE_POROSITY = (_Column(FRACTURE, "", "conduits and rock"),)


class _Panel(NamedTuple):
    """The axes of a map and of its colour bar, and the map's width and height in inches."""

    axes: "Axes"
    bar: "Axes"
    size: tuple[float, float]


def plot_fields(fields: Fields, path: Path, units: Mapping[str, str] | None) -> Path:
    """Save the picture of a solution's fields, and return its path. The call is collective."""
    planes = rasters(fields, units)
    on_root(fields.domain.comm, lambda: save_figure(draw(planes), path))
    return path


def draw(planes: list[Raster]) -> "Figure":
    """Return the figure of some planes. It shows the permeabilities only if one of them varies.

    If the planes have heads, it shows heads and conductivities instead.
    """
    in_heads = "head" in planes[0].values
    potential = "head" if in_heads else "pressure"
    material = "conductivity" if in_heads else "permeability"
    rock = {
        continuum: np.array([plane.values[f"{continuum}_{material}"] for plane in planes])
        for continuum in ROCK
    }
    columns = _DUAL_POROSITY if np.isfinite(rock[MATRIX]).any() else _SINGLE_POROSITY
    varies = any(high > 1.001 * low for low, high in map(_finite_range, rock.values()))

    figure = new_figure(_MAP_WIDTH, _MAP_WIDTH, by_hand=True)
    grid = []
    for plane in planes:
        for continuum, prefix, title in columns:
            velocity = plane.values[f"{prefix}velocity"]
            panels = [
                _panel(figure, plane, plane.values[prefix + potential], potential, title),
                _panel(figure, plane, np.linalg.norm(velocity, axis=2), "speed", title),
            ]
            _draw_streamlines(panels[1], plane, velocity)
            if varies:
                values = plane.values[f"{continuum}_{material}"]
                panels.append(_panel(figure, plane, values, material, continuum))
            grid.append(panels)
    _arrange(figure, grid)
    return figure


def _map_size(plane: Raster) -> tuple[float, float]:
    """Return a map's width and height in inches. It is to scale, unless it would be a strip."""
    ratio = np.ptp(plane.y) / np.ptp(plane.x)
    if not 0.1 < ratio < 10:
        ratio = np.clip(ratio, 0.3, 1.2)
    width = _MAP_WIDTH * min(1, 1.2 / ratio)
    return width, width * ratio


def _arrange(figure: "Figure", columns: list[list[_Panel]]) -> None:
    """Size the figure and place its panels, with room for their ticks, labels and titles."""
    from dualporosity.plots import ticks

    em = ticks.em()
    above, below = 3.4 * em, 4.2 * em
    tallest = max(column[0].size[1] for column in columns)
    row_height = above + tallest + below
    starts = []
    figure_width = 0.0
    for column in columns:
        width = column[0].size[0]
        left = max(ticks.room(panel.axes.yaxis) for panel in column)
        right = _BAR_WIDTH + max(ticks.room(panel.bar.yaxis) for panel in column)
        title_width = 0.58 * em * max(len(panel.axes.get_title()) for panel in column)
        overhang = (title_width - width) / 2
        starts.append(figure_width + max(left, overhang))
        figure_width = starts[-1] + width + max(right, overhang) + em / 2
    inches = np.array([figure_width, row_height * len(columns[0])])
    figure.set_size_inches(*inches)
    for column, start in zip(columns, starts, strict=True):
        for row, panel in enumerate(reversed(column)):
            corner = (start, row * row_height + below + (tallest - panel.size[1]) / 2)
            panel.axes.set_position((*corner / inches, *panel.size / inches))


def _finite_range(values: np.ndarray) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    return (finite.min(), finite.max()) if finite.size else (0.0, 0.0)


def _colour_scale(values: np.ndarray, quantity: str) -> dict[str, Any]:
    """Return the arguments of `imshow` that map values to colours.

    A positive quantity gets a logarithmic scale if its maximum is far above its median.
    """
    low, high = _finite_range(values)
    if quantity == "speed" and not high:
        return {"vmin": low, "vmax": 1}
    if quantity not in ("pressure", "head") and high > 0:
        first_percentile, median = np.quantile(values[values > 0], [0.01, 0.5])
        if high > 20 * median:
            return {"norm": "log", "vmin": max(first_percentile, 1e-8 * high), "vmax": high}
    return {"vmin": low, "vmax": high}


def _panel(
    figure: "Figure", plane: Raster, values: np.ndarray, quantity: str, title: str
) -> _Panel:
    """Add a map of some values in SI units, with its colour bar and the conduits' outline."""
    from dualporosity.plots import ticks

    width, height = _map_size(plane)
    axes = figure.add_axes((0, 0, width / _MAP_WIDTH, height / _MAP_WIDTH))
    unit = plane.units["velocity" if quantity == "speed" else quantity]
    values = unit(values)
    scale = _colour_scale(values, quantity)
    is_logarithmic = "norm" in scale
    if is_logarithmic:
        values = np.maximum(values, scale["vmin"])
    image = axes.imshow(
        values,
        extent=plane.extent,
        origin="lower",
        cmap=_COLOUR_MAPS[quantity],
        interpolation="nearest",
        aspect="auto",
        **scale,
    )

    bar = axes.inset_axes((1 + 0.4 * _BAR_WIDTH / width, 0, 0.6 * _BAR_WIDTH / width, 1))
    figure.colorbar(image, cax=bar, label=unit.label(quantity))
    if is_logarithmic:
        ticks.logarithmic(bar.yaxis, "right")
    else:
        bar.ticklabel_format(axis="y", useOffset=False)
        bar.yaxis.set_offset_position("left")
        bar.yaxis.OFFSETTEXTPAD = 6  # clear of a number at the very top

    in_conduit = np.nan_to_num(plane.values[CONDUIT])
    if 0 < in_conduit.mean() < 1:
        axes.contour(plane.x, plane.y, in_conduit, [0.5], colors="0.6", linewidths=0.7)

    xlabel, ylabel = (plane.units["length"].label("xyz"[axis]) for axis in plane.axes)
    axes.set(xlabel=xlabel, ylabel=ylabel)
    axes.locator_params(axis="x", nbins=int(np.clip(width / 0.6, 1, 5)))
    # Large coordinates get an offset, such as +6.2e6, above the axis. The title has to clear it.
    formatter = axes.yaxis.get_major_formatter()
    formatter.set_locs(list(axes.get_yticks()))
    pad = 72 * ticks.em() * (1.7 if formatter.get_offset() else 0.6)
    axes.set_title(f"{quantity.title()}: {title}{plane.caption}", fontsize="medium", y=1, pad=pad)
    return _Panel(axes, bar, (width, height))


def _draw_streamlines(panel: _Panel, plane: Raster, velocity: np.ndarray) -> None:
    """Draw the streamlines of the velocity within a plane, with an arrow at each one's middle."""
    from matplotlib.collections import LineCollection, PolyCollection
    from matplotlib.transforms import IdentityTransform

    origin = np.array([plane.x[0], plane.y[0]])
    pixel = np.array([plane.x[1], plane.y[1]]) - origin
    across, up = np.moveaxis(velocity[..., plane.axes] / pixel, 2, 0)
    lines = streamlines(across + 1j * up)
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
