"""Pictures of the fields. They sample a fixed grid, so their cost hardly grows with the mesh."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from mpi4py import MPI

from dualporosity.base.parallel import on_root
from dualporosity.output.fields import Fields
from dualporosity.output.probes import Located
from dualporosity.output.scales import Scales, scales
from dualporosity.output.streamlines import streamlines
from dualporosity.output.writing import new_file
from dualporosity.physics.fields import ROCK

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PIXELS = 320
TITLES = {"": "conduits and fractures", "matrix_": "matrix"}
_COLOURS = {"pressure": "viridis", "speed": "magma", "permeability": "cividis"}
_COLOURS |= {"head": "viridis", "conductivity": "cividis"}
#: The inches of a picture's width and of its bar with a gap, and an arrow's corners in points.
_WIDTH, _BAR, _ARROW = 3.5, 0.26, np.array([1.6, -1.4 + 1.4j, -1.4 - 1.4j])
#: A picture and its colour bar.
Panel = tuple["Axes", "Axes"]


@dataclass
class Raster:
    """Fields and cell data at the pixels of a plane, indexed by (row, column).

    The coordinates are in the unit of length that is shown, and the values in SI units.
    """

    axes: tuple[int, int]
    x: np.ndarray
    y: np.ndarray
    caption: str
    values: dict[str, np.ndarray]
    units: Scales

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """The edges of the picture."""
        dx, dy = (self.x[1] - self.x[0]) / 2, (self.y[1] - self.y[0]) / 2
        return self.x[0] - dx, self.x[-1] + dx, self.y[0] - dy, self.y[-1] + dy

    @property
    def size(self) -> tuple[float, float]:
        """The picture's inches. It is to scale, unless it would be a mere strip."""
        ratio = np.ptp(self.y) / np.ptp(self.x)
        if not 0.1 < ratio < 10:
            ratio = np.clip(ratio, 0.3, 1.2)
        width = _WIDTH * min(1, 1.2 / ratio)
        return width, width * ratio


def new_figure(width: float, height: float, by_hand: bool = False) -> "Figure":
    """Make a figure that needs no display. One that is laid out `by_hand` is drawn only once."""
    from matplotlib.figure import Figure

    layout: Any = "none" if by_hand else "constrained"
    return Figure(figsize=(width, height), dpi=110, layout=layout)


def save_figure(figure: "Figure", path: Path) -> None:
    """Save a figure in the format of the path's suffix."""
    box = "tight" if figure.get_layout_engine() else None
    with new_file(path) as file:
        figure.savefig(file, format=path.suffix[1:] or "png", dpi=110, bbox_inches=box)


def rasters(fields: Fields, units: Mapping[str, str] | None = None) -> list[Raster]:
    """Sample a 2D mesh, or two slices of a 3D one that pass through a conduit."""
    geometry, shown = fields.domain.cells, scales(units)
    length = shown["length"]
    low, high = _window(fields).T
    through = _focus(fields)
    result = []
    for axes in [(0, 1), (0, 2)][: geometry.dim - 1]:
        x, y = (low[a] + (high[a] - low[a]) * (np.arange(PIXELS) + 0.5) / PIXELS for a in axes)
        points = np.tile(through, (PIXELS, PIXELS, 1))
        points[..., axes[0]], points[..., axes[1]] = np.meshgrid(x, y)
        located = Located(geometry, points.reshape(-1, geometry.dim))
        values = {name: located.field(fields, name) for name in fields.names}
        values |= {name: located.shared(v[located.cells]) for name, v in fields.cell_data.items()}
        values = {name: v.reshape(PIXELS, PIXELS, *v.shape[1:]) for name, v in values.items()}
        caption = ""
        if geometry.dim == 3:
            across = 3 - sum(axes)
            # Enough digits to place the slice within the mesh, however far that is from the origin.
            far = max(abs(through[across]) / (high - low)[across], 1)
            place = f"{length(through[across]):.{4 + int(np.log10(far))}g} {length.name}"
            caption = f", {'xyz'[across]} = {place}"
        result.append(Raster(axes, length(x), length(y), caption, values, shown))
    return result


def _window(fields: Fields) -> np.ndarray:
    """Return the bounds to draw: of a disc that acts as infinite, the part that the well moves."""
    geometry, disc, comm = fields.domain.cells, fields.domain._infinite_disc, fields.domain.comm
    if disc is None:
        return geometry.bounds()
    radii = np.linalg.norm(geometry.corners, axis=2).max(axis=1)
    pressures = fields.nodal("pressure", np.arange(geometry.count)).mean(axis=1)
    farthest = max(zip(radii, pressures, strict=True), default=(0.0, 0.0))
    moved = abs(pressures - comm.allreduce(farthest, op=MPI.MAX)[1])
    felt = moved > 0.02 * comm.allreduce(moved.max(initial=0), op=MPI.MAX)
    reach = comm.allreduce(radii[felt].max(initial=10 * disc.inner_radius), op=MPI.MAX)
    return reach * np.array([[-1.0, 1.0]] * 2)


def _focus(fields: Fields) -> np.ndarray:
    """Return the centre of the conduit cell that is nearest to the middle of the conduits."""
    geometry, comm = fields.domain.cells, fields.domain.comm
    cells = fields.free | (not comm.allreduce(fields.free.any(), op=MPI.LOR))
    centres, volumes = geometry.corners[cells].mean(axis=1), geometry.volumes[cells]
    middle = comm.allreduce(volumes @ centres) / comm.allreduce(volumes.sum())
    nearest = centres[np.argsort(np.linalg.norm(centres - middle, axis=1))[:1]]
    return min(comm.allreduce(list(nearest)), key=lambda centre: np.linalg.norm(centre - middle))


def plot_fields(fields: Fields, path: Path, units: Mapping[str, str] | None) -> Path:
    """Draw pressure and speed for each continuum, and the permeabilities if they vary."""
    planes = rasters(fields, units)
    on_root(fields.domain.comm, lambda: save_figure(draw(planes), path))
    return path


def draw(planes: list[Raster]) -> "Figure":
    """Lay the panels out, with a column for each continuum and plane."""
    level, kind = (
        ("head", "conductivity") if "head" in planes[0].values else ("pressure", "permeability")
    )
    rock = np.concatenate([p.values[f"{n}_{kind}"][None] for p in planes for n in ROCK])
    titles = TITLES if np.isfinite(rock[1::2]).any() else {"": "conduits and rock"}
    rough = any(_range(rock[i::2])[1] > 1.001 * _range(rock[i::2])[0] for i in range(2))
    figure, columns = new_figure(_WIDTH, _WIDTH, by_hand=True), []
    for plane in planes:
        for j, (prefix, title) in enumerate(titles.items()):
            velocity = plane.values[f"{prefix}velocity"]
            column = [
                _panel(figure, plane, plane.values[prefix + level], level, title),
                _panel(figure, plane, np.linalg.norm(velocity, axis=2), "speed", title),
            ]
            _streamlines(column[1][0], plane, velocity)
            if rough:
                values = plane.values[f"{ROCK[j]}_{kind}"]
                column.append(_panel(figure, plane, values, kind, ROCK[j]))
            columns.append(column)
    _arrange(figure, columns, [plane.size for plane in planes for _ in titles])
    return figure


def _arrange(
    figure: "Figure", columns: list[list[Panel]], sizes: list[tuple[float, float]]
) -> None:
    """Give the panels their sizes, with room for their text. Matplotlib would draw them to see."""
    from dualporosity.output.ticks import em, room

    above, below, tallest = 3.4 * em(), 4.2 * em(), max(height for _, height in sizes)
    pitch, starts, edge = above + tallest + below, [], 0.0
    for column, (width, _) in zip(columns, sizes, strict=True):
        left = max(room(axes.yaxis) for axes, _ in column)
        right = _BAR + max(room(bar.yaxis) for _, bar in column)
        overhang = (0.58 * em() * max(len(axes.get_title()) for axes, _ in column) - width) / 2
        starts.append(edge + max(left, overhang))
        edge = starts[-1] + width + max(right, overhang) + em() / 2
    whole = np.array([edge, pitch * len(columns[0])])
    figure.set_size_inches(*whole)
    for column, start, size in zip(columns, starts, sizes, strict=True):
        for row, (axes, _) in enumerate(reversed(column)):
            corner = (start, row * pitch + below + (tallest - size[1]) / 2)
            axes.set_position((*corner / whole, *size / whole))


def _range(values: np.ndarray) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    return (finite.min(), finite.max()) if finite.size else (0.0, 0.0)


def _panel(figure: "Figure", plane: Raster, values: np.ndarray, quantity: str, title: str) -> Panel:
    from dualporosity.output import ticks

    width, height = plane.size
    axes = figure.add_axes((0, 0, width / _WIDTH, height / _WIDTH))
    unit = plane.units["velocity" if quantity == "speed" else quantity]
    values = unit(values)
    low, high = _range(values)
    scale: dict[str, Any] = {"vmin": low, "vmax": high}
    if quantity == "speed" and not high:
        scale["vmax"] = 1
    elif quantity not in ("pressure", "head") and high > 0:
        low, middle = np.quantile(values[values > 0], [0.01, 0.5])
        if high > 20 * middle:
            scale = {"norm": "log", "vmin": max(low, 1e-8 * high), "vmax": high}
            values = np.maximum(values, scale["vmin"])
    image = axes.imshow(
        values,
        extent=plane.extent,
        origin="lower",
        cmap=_COLOURS[quantity],
        interpolation="nearest",
        aspect="auto",
        **scale,
    )
    bar = axes.inset_axes((1 + 0.4 * _BAR / width, 0, 0.6 * _BAR / width, 1))
    axes.figure.colorbar(image, cax=bar, label=unit.label(quantity))
    if "norm" in scale:
        ticks.logarithmic(bar.yaxis, "right")
    else:
        bar.ticklabel_format(axis="y", useOffset=False)
        bar.yaxis.set_offset_position("left")
        bar.yaxis.OFFSETTEXTPAD = 6  # clear of a number at the very top
    conduit = np.nan_to_num(plane.values["conduit"])
    if 0 < conduit.mean() < 1:
        axes.contour(plane.x, plane.y, conduit, [0.5], colors="0.6", linewidths=0.7)
    xlabel, ylabel = (plane.units["length"].label("xyz"[axis]) for axis in plane.axes)
    axes.set(xlabel=xlabel, ylabel=ylabel)
    axes.locator_params(axis="x", nbins=int(np.clip(width / 0.6, 1, 5)))
    numbers = axes.yaxis.get_major_formatter()
    numbers.set_locs(list(axes.get_yticks()))
    pad = 72 * ticks.em() * (1.7 if numbers.get_offset() else 0.6)
    axes.set_title(f"{quantity.title()}: {title}{plane.caption}", fontsize="medium", y=1, pad=pad)
    return axes, bar


def _streamlines(axes: "Axes", plane: Raster, velocity: np.ndarray) -> None:
    from matplotlib.collections import LineCollection, PolyCollection
    from matplotlib.transforms import IdentityTransform

    def pairs(points: np.ndarray) -> np.ndarray:
        return np.stack([points.real, points.imag], axis=-1)

    origin = np.array([plane.x[0], plane.y[0]])
    pixel = np.array([plane.x[1], plane.y[1]]) - origin
    u, v = np.moveaxis(velocity[..., plane.axes] / pixel, 2, 0)
    if lines := streamlines(u + 1j * v):
        middles = pairs(np.array([line[len(line) // 2 :][:2] for line in lines]))
        angles = np.angle((middles[:, 1] - middles[:, 0]) * plane.size @ [1, 1j])
        arrows = PolyCollection(
            list(pairs(np.exp(1j * angles)[:, None] * _ARROW)),
            sizes=[1],
            offsets=origin + pixel * middles[:, 0],
            offset_transform=axes.transData,
            transform=IdentityTransform(),
        )
        for drawn in (LineCollection([origin + pixel * pairs(line) for line in lines]), arrows):
            drawn.set(color="w", linewidth=0.6, zorder=2)
            axes.add_collection(drawn, autolim=False)
