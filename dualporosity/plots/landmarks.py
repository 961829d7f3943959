"""Find what a map shows besides its field: wells, pipes, rivers, faults, conduits and probes.

In 3D a map is a slice. Boundaries and conduits appear where it cuts them, and pipes are projected
onto it. The plan shows every well and probe, and the vertical section those that are near it.
"""

from collections.abc import Iterator, Mapping, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from dualporosity.base.parallel import anywhere, large
from dualporosity.output.fields import Fields
from dualporosity.physics.catalogue import terms_of
from dualporosity.physics.term import ConditionKind, PiecewiseTerm
from dualporosity.physics.well import Well
from dualporosity.plots.scales import Scale
from dualporosity.problem import Boundary, Conduit

#: A section shows the wells and the probes within this share of the mesh's width from it.
_NEAR = 0.1
#: A conduit or a hole that is smaller than this share of the map is drawn as a point.
_POINT = 0.02
#: A pipe with more open points than this does not name them.
_MOST_POINTS = 8
#: A corner lies in a slice if it is within this share of the mesh's extent from it.
_IN_PLANE = 1e-10


class Kind(Enum):
    """What a landmark is, which gives its symbol. Names are placed in this order."""

    #: Any boundary with a given head, or with one beyond a leaky bed.
    RIVER = auto()
    FAULT = auto()
    PIPE = auto()
    CONDUIT = auto()
    #: A point of a pipe that has a condition, such as a spring or a wellhead.
    OUTLET = auto()
    PROBE = auto()
    WELL = auto()
    #: These come from `macrofracture_cuts.py`.
    MACROFRACTURE = auto()


class Landmark(NamedTuple):
    """One named thing on a map.

    Attributes:
        segments: Its straight lines in the map's coordinates, by (segment, end, axis).
        point: The place of its marker, if it has one.
        inside: If its lines are an outline, a point on whose side of them its name should stand.
    """

    kind: Kind
    name: str
    segments: np.ndarray = np.empty((0, 2, 2))
    point: np.ndarray | None = None
    inside: np.ndarray | None = None

    def in_unit(self, length: Scale) -> "Landmark":
        """Return the landmark with its coordinates converted from metres."""
        point, inside = (None if at is None else length(at) for at in (self.point, self.inside))
        return Landmark(self.kind, self.name, length(self.segments), point, inside)


class Plane(NamedTuple):
    """The part of space that a map shows.

    Attributes:
        axes: The mesh's axes that run across and up the map.
        through: A point of the plane, in m.
        window: The bounds of what is drawn, in m and of shape (dim, 2).
    """

    axes: tuple[int, int]
    through: np.ndarray
    window: np.ndarray

    @property
    def normal(self) -> int:
        """The mesh's axis that is normal to a slice."""
        return 3 - sum(self.axes)

    @property
    def is_section(self) -> bool:
        """Whether the map is a vertical slice."""
        return self.axes[1] == 2

    def shows(self, point: np.ndarray) -> bool:
        """Tell whether a point lies within the map and, for a section, near it."""
        low, high = self.window.T
        slack = 1e-9 * (high - low)
        is_inside = all(low[i] - slack[i] <= point[i] <= high[i] + slack[i] for i in self.axes)
        is_near = abs(point[1] - self.through[1]) <= _NEAR * (high[1] - low[1])
        return bool(is_inside and (is_near or not self.is_section))


def landmarks(
    fields: Fields,
    plane: Plane,
    probes: Mapping[str, np.ndarray],
    wells: Sequence[str],
) -> list[Landmark]:
    """Return the landmarks of a plane, in m. The call is collective.

    `wells` has the wells' names, with those first that should be named if not all can be.
    """
    found = [*_boundaries(fields, plane), *_conduits(fields, plane), *_pipes(fields, plane)]
    for name, point in probes.items():
        if plane.shows(point):
            found.append(Landmark(Kind.PROBE, name, point=point[list(plane.axes)]))
    for name in wells:
        found += _well(name, fields.sites.wells[name], plane)
    return found


def _well(name: str, well: Well, plane: Plane) -> Iterator[Landmark]:
    """Yield a well as a point or, in a section, as its screen with the point at the top."""
    if well.at is None:  # on the axis, in r and z
        bottom, top = plane.window[1] if well.screen is None else np.sort(well.screen)
        ends = np.array([[plane.window[0, 0], bottom], [plane.window[0, 0], top]], float)
        yield Landmark(Kind.WELL, name, ends[None], ends[1])
        return
    x, y = np.array(well.at, float)
    if not plane.is_section:
        if plane.shows(np.array([x, y])):
            yield Landmark(Kind.WELL, name, point=np.array([x, y]))
        return
    ends = plane.window[2] if well.screen is None else np.sort(well.screen)
    bottom, top = np.clip(ends, *plane.window[2])
    if plane.shows(np.array([x, y, top])):
        yield Landmark(Kind.WELL, name, np.array([[[x, bottom], [x, top]]]), np.array([x, top]))


def _pipes(fields: Fields, plane: Plane) -> Iterator[Landmark]:
    """Yield each pipe, and those of its points that have a condition."""
    axes = list(plane.axes)
    for name, pipe in fields.sites.pipes.items():
        survey = pipe._survey
        segments = survey.points[survey.links][..., axes]
        line = _as_point_if_small(Landmark(Kind.PIPE, name, segments), plane, Kind.WELL)
        yield line
        if line.point is not None:
            continue
        listed = pipe._listed().items()
        ends = {label: point for label, (point, condition) in listed if condition.given()}
        for label, point in ends.items():
            text = f"{name} at {label}" if len(ends) <= _MOST_POINTS else ""
            yield Landmark(Kind.OUTLET, text, point=survey.points[point, axes])


def _boundaries(fields: Fields, plane: Plane) -> Iterator[Landmark]:
    """Yield the rivers, the faults and the holes with a rate. The call is collective."""
    domain = fields.domain
    geometry = domain.cells
    for key, boundary in fields.sites.boundaries.items():
        if (kind := _kind_of(boundary)) is None:
            continue
        group = domain.boundary(key)
        facets = geometry.facet_points(geometry.marked(group.members))
        segments = _gathered(geometry.comm, _cut(facets, plane))
        if not len(segments) and geometry.dim == 3 and not plane.is_section:
            segments = _rim(geometry.comm, facets)[..., :2]  # such as a lake on the top
        if len(segments):
            yield _as_point_if_small(Landmark(kind, group.name, segments), plane, kind)


def _kind_of(boundary: Boundary) -> Kind | None:
    """Tell what a boundary's conditions make it. One with a given flux or velocity is nothing."""
    terms = terms_of("boundary", boundary._for_terms())
    if any(term.condition is ConditionKind.CUT for term in terms):
        return Kind.FAULT
    if any(term.condition is ConditionKind.UNIFORM for term in terms):
        return Kind.WELL
    has_head = (term.anchor or term.outside or isinstance(term, PiecewiseTerm) for term in terms)
    return Kind.RIVER if any(has_head) else None


def _conduits(fields: Fields, plane: Plane) -> Iterator[Landmark]:
    """Yield the walls between each conduit region and the rock. The call is collective."""
    domain = fields.domain
    geometry = domain.cells
    regions = fields.sites.regions
    conduits = [key for key, region in regions.items() if isinstance(region, Conduit)]
    if not conduits or not anywhere(domain.comm, ~fields.free):
        return
    walls = (geometry.sides(fields.free) == 1) & ~geometry.exterior
    for key in conduits:
        group = domain.region(key)
        own = np.zeros_like(walls)
        own[group.members] = walls[group.members]
        segments = _gathered(domain.comm, _cut(geometry.facet_points(own), plane))
        if len(segments):
            volumes = geometry.volumes[group.members]
            moment = domain.comm.allreduce(volumes @ geometry.corners[group.members].mean(axis=1))
            centroid = moment[list(plane.axes)] / domain.comm.allreduce(volumes.sum())
            outline = Landmark(Kind.CONDUIT, group.name, segments, inside=centroid)
            yield _as_point_if_small(outline, plane, Kind.WELL)


def _as_point_if_small(landmark: Landmark, plane: Plane, kind: Kind) -> Landmark:
    """Return a landmark as it is or, if its lines would be a speck, as a point of some kind."""
    ends = landmark.segments.reshape(-1, 2)
    low, high = ends.min(axis=0), ends.max(axis=0)
    if (high - low > _POINT * np.ptp(plane.window[list(plane.axes)], axis=1)).any():
        return landmark
    return Landmark(kind, landmark.name, point=(low + high) / 2)


def _cut(facets: np.ndarray, plane: Plane) -> np.ndarray:
    """Return the segments in which a plane cuts facets, which are by (facet, corner, axis)."""
    facet, ends = cut_ends(facets, plane)
    first = facets[facet, :1]  # differences keep a coordinate that all corners share exact
    return (first + ends @ (facets[facet] - first))[..., list(plane.axes)]


def cut_ends(facets: np.ndarray, plane: Plane) -> tuple[np.ndarray, np.ndarray]:
    """Return which facets a plane cuts, and the ends of the cuts, by (cut, end, corner).

    The ends are in barycentric coordinates. In 2D, each facet is a cut.
    """
    if facets.shape[2] == 2:
        return np.arange(len(facets)), np.tile(np.eye(2), (len(facets), 1, 1))
    heights = facets[..., plane.normal] - plane.through[plane.normal]
    heights[abs(heights) < _IN_PLANE * np.ptp(plane.window[plane.normal])] = 0
    is_above = heights > 0
    crosses = is_above != np.roll(is_above, -1, axis=1)  # no edge of a triangle does, or two do
    facet, start = np.nonzero(crosses)
    end = (start + 1) % 3
    share = (heights[facet, start] / (heights[facet, start] - heights[facet, end]))[:, None]
    ends = (1 - share) * np.eye(3)[start] + share * np.eye(3)[end]
    return facet[::2], ends.reshape(-1, 2, 3)


def _gathered(comm: MPI.Comm, segments: np.ndarray) -> np.ndarray:
    """Return the segments of all ranks, each once, and in an order that no rank count changes."""
    return _counted(np.concatenate(large(comm).allgather(segments)))[0]


def _rim(comm: MPI.Comm, triangles: np.ndarray) -> np.ndarray:
    """Return the edges that only one of all ranks' triangles has. The call is collective."""
    triangles = np.concatenate(large(comm).allgather(triangles))
    distinct, _ = _counted(triangles)  # a facet inside the mesh comes from both of its cells
    edges, counts = _counted(distinct[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2, 3))
    return edges[counts == 1]


def _counted(simplices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct segments or triangles, in any order of corners, and their counts."""
    order = np.lexsort(np.moveaxis(simplices, 2, 0), axis=1)
    ordered = np.take_along_axis(simplices, order[..., None], axis=1)
    return np.unique(ordered, axis=0, return_counts=True)
