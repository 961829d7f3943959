"""Sample a solution's fields at the pixels of a plane.

The number of pixels is fixed, so the cost of a picture hardly grows with the mesh, and no rank ever
holds another's cells.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from dualporosity.base.parallel import anywhere, together
from dualporosity.errors import InputError
from dualporosity.output.fields import Fields
from dualporosity.output.macrofractures import MacrofractureFields
from dualporosity.output.pipes import add_near_field
from dualporosity.output.probes import samples
from dualporosity.output.tracers import MATRIX_PREFIX, MOBILE_PREFIX
from dualporosity.physics.fields import CONDUIT, ROCK
from dualporosity.plots.landmarks import Landmark, Plane, landmarks
from dualporosity.plots.macrofracture_cuts import Cuts
from dualporosity.plots.oblique_view import ObliqueView, oblique_view
from dualporosity.plots.pixels import LocatedPixels
from dualporosity.plots.scales import Scale, Scales, Units, scales

#: The number of pixels along each side of a raster.
PIXELS = 280
#: The near field of pipes and wells is computed at about one pixel in this many along each side.
_NEAR_FIELD_STRIDE = 3
#: An infinite disc is drawn as far as its pressure has moved by this share of the largest change.
_VISIBLE_CHANGE = 0.02
#: Only the first so many tracers get maps.
_MOST_TRACERS = 3


class OnLines(NamedTuple):
    """A tracer's concentrations in kg/m³, in a `Raster`'s `pipe_edges` and in its `cuts`."""

    pipes: np.ndarray = np.empty(0)
    cuts: np.ndarray = np.empty(0)


@dataclass
class Raster:
    """Fields and cell data at the pixels of one plane.

    Attributes:
        axes: The mesh's axes that run across and up the picture.
        x, y: The centres of the pixels along those axes, in the unit `units["length"]`.
        caption: The end of a title that says where a slice lies. It is empty in 2D.
        values: Arrays in SI units, indexed by (row, column), with NaN outside the mesh.
        units: The units to draw in.
        landmarks: What the map shows besides, in the same coordinates.
        axis_names: A letter for each of the mesh's axes.
        cuts: The macrofractures that the plane meets, if it meets any.
        view: On the plan of a 3D model with macrofractures, an oblique view of those.
        weight: ρg, if the map is of heads.
        tracers: The concentrations along the map's lines, for each tracer that is drawn.
        pipe_edges: With tracers, the pipes as projected onto the plane, by (edge, end, axis).
    """

    axes: tuple[int, int]
    x: np.ndarray
    y: np.ndarray
    caption: str
    values: dict[str, np.ndarray]
    units: Scales
    landmarks: Sequence[Landmark] = ()
    axis_names: str = "xyz"
    cuts: Cuts | None = None
    view: ObliqueView | None = None
    weight: float | None = None
    tracers: dict[str, OnLines] = field(default_factory=dict)
    pipe_edges: np.ndarray | None = None

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """The left, right, lower and upper edges of the outermost pixels."""
        dx, dy = (self.x[1] - self.x[0]) / 2, (self.y[1] - self.y[0]) / 2
        return self.x[0] - dx, self.x[-1] + dx, self.y[0] - dy, self.y[-1] + dy

    @property
    def flow_unit(self) -> Scale:
        """The unit of the flow along macrofractures. In 3D it is a rate for a unit width."""
        rate, length = self.units["rate"], self.units["length"]
        if self.values["velocity"].shape[2] == 2:
            return rate
        return Scale(f"{rate.name} per {length.name}", rate.size / length.size)


def rasters(
    fields: Fields,
    units: Units = None,
    probes: Mapping[str, ArrayLike] = {},
    well_rates: Mapping[str, float] = {},
) -> list[Raster]:
    """Sample a 2D mesh, or an x-y and an x-z slice of a 3D one. The call is collective.

    The slices pass through a conduit, a pipe, a well or a macrofracture, if there is one. Every
    rank gets the whole result, but only the first gets the macrofractures. `probes` are points to
    mark, in m, and `well_rates` tell which wells matter most.
    """
    geometry = fields.domain.cells
    shown = scales(units)
    length = shown["length"]
    points = _checked_points(probes, geometry.dim)
    wells = sorted(fields.sites.wells, key=lambda name: -abs(well_rates.get(name, 0.0)))
    window = _window(fields, points.values())
    focus = window.mean(axis=1) if geometry.dim == 2 else _focus(fields, wells, window)
    result = []
    for axes in [(0, 1), (0, 2)][: geometry.dim - 1]:
        plane = Plane(axes, focus, window)
        x, y = (_pixel_centres(*window[axis]) for axis in axes)
        values = _sampled(fields, plane, x, y)
        caption = _caption(plane, length) if geometry.dim == 3 else ""
        marks = [each.in_unit(length) for each in landmarks(fields, plane, points, wells)]
        names = "rz" if fields.sites.axisymmetric else "xyz"
        raster = Raster(axes, length(x), length(y), caption, values, shown, marks, names)
        raster.tracers = {
            name: OnLines(fields.tracers[name].pipes) for name in _drawn_tracers(fields)
        }
        if fields.tracers and "edges" in fields.lines:
            raster.pipe_edges = length(fields.lines["points"][:, axes][fields.lines["edges"]])
        result.append(raster)
    elements = fields.gathered_macrofractures()
    in_elements = fields.gathered_macrofracture_tracers()
    with together(geometry.comm):
        if elements is not None and geometry.comm.rank == 0:
            _add_macrofractures(result, fields, elements, in_elements, focus, window)
    return result


def _drawn_tracers(fields: Fields) -> list[str]:
    return list(fields.tracers)[:_MOST_TRACERS]


def _add_macrofractures(
    planes: list[Raster],
    fields: Fields,
    elements: MacrofractureFields,
    tracers: dict[str, np.ndarray],
    focus: np.ndarray,
    window: np.ndarray,
) -> None:
    """Give each raster its cuts through all `elements` and, in 3D, give the first their view.

    `tracers` has the concentrations in the elements, by the names of their fields.
    """
    for raster in planes:
        plane = Plane(raster.axes, focus, window)
        raster.weight = fields.weight
        speed = np.nan_to_num(np.linalg.norm(raster.values["velocity"], axis=2)).mean()
        basis, length = fields.spaces.trace_basis, raster.units["length"]
        raster.cuts = Cuts.of(elements, basis, plane, length, speed)
        if raster.cuts is not None:
            raster.landmarks = [*raster.landmarks, *raster.cuts.landmarks()]
            for name, on_lines in raster.tracers.items():
                on_cuts = tracers[MOBILE_PREFIX + name][raster.cuts.element]
                raster.tracers[name] = on_lines._replace(cuts=on_cuts)
    if fields.spaces.dim == 3:
        planes[0].view = oblique_view(fields, elements, window)


def _checked_points(probes: Mapping[str, ArrayLike], dim: int) -> dict[str, np.ndarray]:
    if not isinstance(probes, Mapping):
        raise InputError("probes must be a mapping from names to points")
    points = {}
    for name, given in probes.items():
        try:
            point = samples(given)[0].mean(axis=0)
        except InputError:
            point = np.empty(0)
        if point.shape != (dim,) or not np.isfinite(point).all():
            raise InputError(f"probes.{name}: a point needs {dim} finite coordinates")
        points[str(name)] = point
    return points


def _pixel_centres(low: float, high: float) -> np.ndarray:
    return low + (high - low) * (np.arange(PIXELS) + 0.5) / PIXELS


def _sampled(fields: Fields, plane: Plane, x: np.ndarray, y: np.ndarray) -> dict[str, np.ndarray]:
    """Return the fields and the rock's properties at the pixels, without those of no matrix.

    The pressure has the near fields of any pipes and wells, as that of a probe has.
    """
    located = LocatedPixels(fields.domain.cells, plane.axes, x, y, plane.through)
    has_matrix = anywhere(fields.domain.comm, fields.dual)
    prefixes = ("", "matrix_") if has_matrix else ("",)
    names = [prefix + name for prefix in prefixes for name in ("pressure", "velocity")]
    for prefix in (MOBILE_PREFIX, MATRIX_PREFIX)[: len(prefixes)]:
        names += [prefix + name for name in _drawn_tracers(fields)]
    flat = {name: located.field(fields, name) for name in names}
    material = "conductivity" if fields.weight else "permeability"
    for name in [CONDUIT, *(f"{continuum}_{material}" for continuum in ROCK[: len(prefixes)])]:
        flat[name] = located.gathered(fields.cell_data[name][located.cells])
    if fields.sites.pipes or fields.sites.wells:
        flat["pressure"] += np.where(
            flat[CONDUIT] == 0, _near_field(fields, plane, x, y).ravel(), 0
        )
    for prefix in prefixes if fields.weight else ():
        flat[f"{prefix}head"] = flat[f"{prefix}pressure"] / fields.weight
    return {
        name: values.reshape(PIXELS, PIXELS, *values.shape[1:]) for name, values in flat.items()
    }


def _near_field(fields: Fields, plane: Plane, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return what pipes and wells add to the mesh's pressure at the pixels, by (row, column).

    That is costly, so it is computed at fewer points and interpolated. The call is collective.
    """
    count = PIXELS // _NEAR_FIELD_STRIDE + 1
    coarse_x, coarse_y = (np.linspace(each[0], each[-1], count) for each in (x, y))
    located = LocatedPixels(fields.domain.cells, plane.axes, coarse_x, coarse_y, plane.through)
    on_mesh = located.field(fields, "pressure")
    corrected = {"pressure": on_mesh.copy()}
    add_near_field(corrected, fields, located)
    added = corrected["pressure"] - on_mesh
    places = np.linspace(0, count - 1, PIXELS)
    weights = np.maximum(1 - abs(places[:, None] - np.arange(count)), 0)
    return weights @ np.nan_to_num(added).reshape(count, count) @ weights.T


def _caption(plane: Plane, length: Scale) -> str:
    """Place a slice within the mesh, with more digits the farther that is from the origin."""
    position = plane.through[plane.normal]
    digits = 4 + int(np.log10(max(abs(position) / np.ptp(plane.window[plane.normal]), 1)))
    text = np.format_float_positional(length(position), digits, fractional=False, trim="-")
    return f", {'xyz'[plane.normal]} = {text} {length.name}"


def _window(fields: Fields, probes: Iterable[np.ndarray]) -> np.ndarray:
    """Return the bounds to draw, of shape (dim, 2). The call is collective.

    They are those of the mesh. But of a disc that stands for an infinite aquifer, only the part
    whose pressure the well has moved is drawn, and enough to show the probes. Infinite layers are
    drawn to three times their thickness, and likewise.
    """
    geometry = fields.domain.cells
    comm = fields.domain.comm
    disc = fields.domain._infinite_disc
    if disc is None:
        bounds = geometry.bounds().copy()
        if (layers := fields.domain.layers) is not None and layers.radius is None:
            widths = [3 * np.ptp(bounds[1]), *(1.15 * point[0] for point in probes)]
            bounds[0, 1] = min(bounds[0, 0] + max(widths), bounds[0, 1])
        return bounds
    radii = np.linalg.norm(geometry.corners, axis=2).max(axis=1)
    pressures = fields.nodal("pressure", np.arange(geometry.count)).mean(axis=1)
    farthest = max(zip(radii.tolist(), pressures.tolist(), strict=True), default=(0.0, 0.0))
    _, edge_pressure = comm.allreduce(farthest, op=MPI.MAX)
    changes = abs(pressures - edge_pressure)
    moved = changes > _VISIBLE_CHANGE * comm.allreduce(changes.max(initial=0), op=MPI.MAX)
    radius = comm.allreduce(radii[moved].max(initial=10 * disc.inner_radius), op=MPI.MAX)
    radius = max([radius, *(1.15 * abs(point).max() for point in probes)])
    return np.array([[-radius, radius], [-radius, radius]])


def _focus(fields: Fields, wells: Sequence[str], window: np.ndarray) -> np.ndarray:
    """Return the point that the slices of a 3D mesh pass through. The call is collective.

    It is the middle of the conduits, or else of the pipes, or else of the first well's screen, or
    else of the cells beside the macrofractures, or else of the mesh.
    """
    geometry = fields.domain.cells
    comm = fields.domain.comm
    sites = fields.sites
    has_conduits = anywhere(comm, fields.free)
    if has_conduits or not (sites.pipes or wells):
        cells = fields.free if has_conduits else np.ones(geometry.count, bool)
        if not has_conduits and fields.macrofractures is not None:
            cells = np.isin(geometry.index, fields.macrofractures.cell_index)
        return _most_central(comm, geometry.corners[cells].mean(axis=1), geometry.volumes[cells])
    if sites.pipes:
        surveys = [pipe._survey for pipe in sites.pipes.values()]
        links = np.concatenate([survey.points[survey.links] for survey in surveys])
        lengths = np.linalg.norm(links[:, 1] - links[:, 0], axis=1)
        point = _most_central(MPI.COMM_SELF, links.mean(axis=1), lengths)
    else:
        well = sites.wells[wells[0]]
        screen = window[2] if well.screen is None else np.clip(well.screen, *window[2])
        point = np.array([*well.at, screen.mean()], float)
    inset = 1e-6 * np.ptp(window, axis=1)  # a plane along the mesh's face would cut no boundary
    return np.clip(point, window[:, 0] + inset, window[:, 1] - inset)


def _most_central(comm: MPI.Comm, centres: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return that of all ranks' points which is nearest to their centroid. It is collective."""
    centroid = comm.allreduce(weights @ centres) / comm.allreduce(weights.sum())
    nearest_here = centres[np.argsort(np.linalg.norm(centres - centroid, axis=1))[:1]]
    candidates = comm.allreduce(list(nearest_here))
    return min(candidates, key=lambda centre: np.linalg.norm(centre - centroid))
