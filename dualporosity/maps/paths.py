"""All rings and lines of a map, as sequences of vertices that they may share."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dualporosity.base.arrays import runs
from dualporosity.maps.drawing import Drawing
from dualporosity.maps.geometry import enclosing


@dataclass(frozen=True)
class Sources:
    """Where each path comes from. All arrays have an entry for each path.

    Attributes:
        layer: The index of its layer in `Drawing.layers`.
        feature: The index of its feature in `Drawing.features`.
        part: A number that the rings of one polygon have in common.
        is_hole: Whether it is an inner ring of its polygon.
        is_closed: Whether it was drawn to end where it starts. A ring always is.
    """

    layer: np.ndarray
    feature: np.ndarray
    part: np.ndarray
    is_hole: np.ndarray
    is_closed: np.ndarray


@dataclass(frozen=True)
class Paths:
    """Polylines through a common set of points. A *visit* is one path's passing one vertex.

    The outline's paths come first, then those of the lines, and then those of the areas.

    Attributes:
        points: The coordinates of the vertices, in m from the report's origin.
        vertex: The vertex of each visit. The visits are in order, path by path.
        path: The path of each visit.
    """

    points: np.ndarray
    vertex: np.ndarray
    path: np.ndarray
    sources: Sources

    @cached_property
    def steps(self) -> np.ndarray:
        """The visits from which a path goes on to another vertex."""
        return np.flatnonzero(self.path[1:] == self.path[:-1])

    @cached_property
    def step_ends(self) -> np.ndarray:
        """The two vertices of each step, with shape (steps, 2)."""
        return self.vertex[self.steps[:, None] + [0, 1]]

    @cached_property
    def _edges(self) -> tuple[np.ndarray, np.ndarray]:
        keys = np.sort(self.step_ends, axis=1) @ [len(self.points), 1]
        distinct, edge_of_step = np.unique(keys, return_inverse=True)
        return np.column_stack(np.divmod(distinct, len(self.points))), edge_of_step

    @property
    def edges(self) -> np.ndarray:
        """The distinct pairs of vertices that a step joins, with the lower one first."""
        return self._edges[0]

    @property
    def edge_of_step(self) -> np.ndarray:
        """The index in `edges` of each step."""
        return self._edges[1]

    @cached_property
    def degrees(self) -> np.ndarray:
        """The number of edges at each vertex."""
        return np.bincount(self.edges.ravel(), minlength=len(self.points))

    def neighbours(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the vertex before each visit and that after it, or -1 at an open path's ends."""
        before, after = np.roll(self.vertex, 1), np.roll(self.vertex, -1)
        first = np.flatnonzero(np.diff(self.path, prepend=-1))
        last = np.flatnonzero(np.diff(self.path, append=-1))
        wraps = self.sources.is_closed[self.path[first]] & (last > first)
        before[first], after[last] = (
            np.where(wraps, before[last], -1),
            np.where(wraps, after[first], -1),
        )
        return before, after

    def counted_visits(self) -> np.ndarray:
        """Mark all visits but the last of each closed path, which only repeats its first."""
        is_last = np.diff(self.path, append=-1) != 0
        return ~(is_last & self.sources.is_closed[self.path])

    def renumbered(self, points: np.ndarray, new_vertex: np.ndarray) -> "Paths":
        """Return the paths through other points, given the new number of each vertex."""
        vertex = new_vertex[self.vertex]
        moves_on = (np.diff(vertex, prepend=-1) != 0) | (np.diff(self.path, prepend=-1) != 0)
        return Paths(points, vertex[moves_on], self.path[moves_on], self.sources)

    def with_points(self, points: np.ndarray) -> "Paths":
        """Return the same paths, with their vertices in other places or with more of them."""
        return replace(self, points=points)

    def split(self, edges: np.ndarray, vertices: np.ndarray) -> "Paths":
        """Lead all paths along each of some edges through a vertex. An edge may be listed often."""
        tails, heads = self.points[self.edges[edges]].swapaxes(0, 1)
        along = np.einsum("ij,ij->i", self.points[vertices] - tails, heads - tails)
        vertices = vertices[np.lexsort((vertices, along, edges))]
        counts = np.bincount(edges, minlength=len(self.edges))
        step, number = runs(counts[self.edge_of_step])
        edge = self.edge_of_step[step]
        is_backward = self.step_ends[step, 0] > self.step_ends[step, 1]
        number = np.where(is_backward, counts[edge] - 1 - number, number)
        inserted = vertices[(np.cumsum(counts) - counts)[edge] + number]
        visits = self.steps[step]
        vertex = np.insert(self.vertex, visits + 1, inserted)
        path = np.insert(self.path, visits + 1, self.path[visits])
        return Paths(self.points, vertex, path, self.sources)

    def covering(self, layer: int, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Find the polygons of a layer that cover some points.

        Return the index of the point and that of the polygon's outer ring, for each such pair.
        """
        sources = self.sources
        rings = self.path[self.steps]
        is_own = sources.layer[rings] == layer
        point, ring = enclosing(points, self.points[self.step_ends[is_own]], rings[is_own])
        keys = point * len(sources.part) + sources.part[ring]
        is_covered = ~np.isin(keys, keys[sources.is_hole[ring]])
        return point[is_covered], ring[is_covered]


def drawn_paths(drawing: Drawing, origin: np.ndarray, box: np.ndarray) -> Paths:
    """Collect the paths of all features, with their coordinates counted from `origin`.

    Beyond the `box`, which has its lower and its upper corner as rows, they lose their detail.
    """
    rows = []
    polylines = []
    part_count = 0
    for index, feature in enumerate(drawing.features):
        for part in feature.parts:
            for number, polyline in enumerate(part):
                is_closed = (polyline[0] == polyline[-1]).all()
                rows.append((drawing.layer_of[index], index, part_count, number > 0, is_closed))
                polylines.append(polyline)
            part_count += 1
    sources = Sources(*map(np.array, zip(*rows, strict=True)))
    points = np.concatenate(polylines)
    path = np.repeat(np.arange(len(polylines)), [len(each) for each in polylines])
    for axis in (0, 1):
        for side, sign in enumerate((-1, 1)):
            # Of each run of vertices beyond one side of the box, only the first and the last stay.
            is_beyond = sign * (points[:, axis] - box[side, axis]) > 0
            stays_beyond = is_beyond[1:] & is_beyond[:-1] & (path[1:] == path[:-1])
            is_needed = ~np.pad(stays_beyond[1:] & stays_beyond[:-1], 1)
            points, path = points[is_needed], path[is_needed]
    distinct, vertex = np.unique(points - origin, axis=0, return_inverse=True)
    unshared = Paths(points, np.arange(len(points)), path, sources)
    return unshared.renumbered(distinct, vertex.ravel())
