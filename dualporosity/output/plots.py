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
from dualporosity.output.writing import new_file
from dualporosity.physics.fields import ROCK

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PIXELS = 320
TITLES = {"": "conduits and fractures", "matrix_": "matrix"}
_COLOURS = {"pressure": "viridis", "speed": "magma", "permeability": "cividis"}
_COLOURS |= {"head": "viridis", "conductivity": "cividis"}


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


def new_figure(width: float, height: float) -> "Figure":
    """Make a figure that needs no display."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def save_figure(figure: "Figure", path: Path) -> None:
    """Save a figure in the format of the path's suffix."""
    with new_file(path) as file:
        figure.savefig(file, format=path.suffix[1:] or "png", dpi=110, bbox_inches="tight")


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
    geometry, disc, comm = fields.domain.cells, fields.domain.disc, fields.domain.comm
    if disc is None or disc.radius is not None:
        return geometry.bounds()
    radii = np.linalg.norm(geometry.corners, axis=2).max(axis=1)
    pressures = fields.nodal("pressure", np.arange(geometry.count)).mean(axis=1)
    rings = comm.allreduce(list(zip(radii, pressures, strict=True)))
    radii, pressures = np.array(sorted(rings)).T
    moved = abs(pressures - pressures[-1])
    reach = radii[moved > 0.02 * moved.max()].max(initial=10 * disc.inner_radius)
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
    left, right, bottom, top = planes[0].extent
    rows, height = 2 + rough, 0.9 + 3.7 * np.clip((top - bottom) / (right - left), 0.25, 1.2)
    figure = new_figure(5.25 * len(titles) * len(planes), rows * height)
    grid = figure.subplots(rows, len(titles) * len(planes), squeeze=False)
    for i, plane in enumerate(planes):
        for j, (prefix, title) in enumerate(titles.items()):
            column, velocity = grid[:, len(titles) * i + j], plane.values[f"{prefix}velocity"]
            _panel(column[0], plane, plane.values[prefix + level], level, title)
            _panel(column[1], plane, np.linalg.norm(velocity, axis=2), "speed", title)
            _streamlines(column[1], plane, velocity)
            if rough:
                _panel(column[2], plane, plane.values[f"{ROCK[j]}_{kind}"], kind, ROCK[j])
    return figure


def _range(values: np.ndarray) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    return (finite.min(), finite.max()) if finite.size else (0.0, 0.0)


def _panel(axes: "Axes", plane: Raster, values: np.ndarray, quantity: str, title: str) -> None:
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
    left, right, bottom, top = plane.extent
    image = axes.imshow(
        values,
        extent=plane.extent,
        origin="lower",
        cmap=_COLOURS[quantity],
        interpolation="nearest",
        aspect="equal" if 0.1 < (top - bottom) / (right - left) < 10 else "auto",
        **scale,
    )
    bar = axes.inset_axes((1.03, 0, 0.045, 1))
    axes.figure.colorbar(image, cax=bar, label=unit.label(quantity))
    if "norm" not in scale:
        bar.ticklabel_format(axis="y", useOffset=False)
    conduit = np.nan_to_num(plane.values["conduit"])
    if 0 < conduit.mean() < 1:
        axes.contour(plane.x, plane.y, conduit, [0.5], colors="0.6", linewidths=0.7)
    xlabel, ylabel = (plane.units["length"].label("xyz"[axis]) for axis in plane.axes)
    axes.set(xlabel=xlabel, ylabel=ylabel)
    axes.set_title(f"{quantity.title()}: {title}{plane.caption}", fontsize="medium")
    axes.locator_params(axis="x", nbins=5)


def _streamlines(axes: "Axes", plane: Raster, velocity: np.ndarray) -> None:
    u, v = (np.ma.masked_invalid(velocity[..., axis]) for axis in plane.axes)
    if (largest := _range(np.abs(velocity))[1]) > 0:
        axes.streamplot(
            plane.x,
            plane.y,
            u / largest,
            v / largest,
            color="w",
            linewidth=0.6,
            density=0.8,
            arrowsize=0.7,
        )
    axes.axis(plane.extent)
