"""Snap paths together within a tolerance, and give them a common vertex wherever they cross.

This is a form of snap rounding, on the paths' own vertices and not on a grid. First, the paths
are straightened around junctions and loose ends, and vertices within the tolerance of each other
are merged. Then each round takes the first of these steps that has anything to do, until none has:

1. A vertex near an edge is moved onto it, if it is a loose end or belongs only to later paths. So
   the outline stays where it is, and areas give way to lines.
2. An edge is led through any other vertex that is near it.
3. Edges that cross get a vertex.

*Near* is within the tolerance both of the edge and of its paths as they were drawn. Otherwise an
edge that was led through one vertex would come near the next, and so creep along a dense line. Only
what would leave a sliver is joined wherever it was drawn.

Paths that share a vertex always go on sharing it, so no connection is lost.
"""

from typing import NamedTuple

import numpy as np

from dualporosity.base.arrays import runs
from dualporosity.errors import InputError
from dualporosity.maps.geometry import (
    cross,
    crossings,
    least_of_each,
    near_pairs,
    point_along,
    project,
)
from dualporosity.maps.paths import Paths
from dualporosity.mesh.search import tree_of

_MOST_ROUNDS = 200
#: In the end, vertices are this share of the tolerance apart, and that far from others' edges.
_SHORTEST_EDGE, _NARROWEST_GAP = 0.25, 0.1
#: Paths are straightened within this many tolerances of a junction or a loose end. Lines that meet
#: at more than about 10° are then a tolerance apart at their next vertices.
_APPROACH = 6
#: That moves them by at most this share of the tolerance.
_STRAIGHTENING = 0.25
#: Where vertices of one path merge, the one with the sharpest turn stays. A junction and a loose
#: end count as turns by these angles in radians, so that only a ring's corners outrank them.
_JUNCTION_ON_RING, _JUNCTION, _LOOSE_END = 0.3, 5.0, 4.0


class Snapped(NamedTuple):
    """The paths after snapping, and the vertex that each of the earlier vertices has become."""

    paths: Paths
    new_vertex: np.ndarray


def snap(drawn: Paths, tolerance: float) -> Snapped:
    """Snap paths within a tolerance in m."""
    paths, new_vertex = _straightened(drawn, tolerance)
    has_moved = np.zeros(len(paths.points), bool)
    for number in range(_MOST_ROUNDS):
        kept, merged = _merge(paths, _SHORTEST_EDGE * tolerance if number else tolerance)
        paths = paths.renumbered(paths.points[kept], merged)
        new_vertex = merged[new_vertex]
        has_moved = has_moved[kept]
        if not len(paths.edges):
            return Snapped(paths, new_vertex)

        vertices, edges, distances = _near_edges(paths, drawn, tolerance)
        may_move = _gives_way(paths, vertices, edges) & ~has_moved[vertices]
        if may_move.any():
            nearest = np.flatnonzero(may_move)[
                least_of_each(vertices[may_move], distances[may_move])
            ]
            paths = _moved_onto(paths, vertices[nearest], edges[nearest])
            has_moved[vertices[nearest]] = True
        elif len(vertices):
            paths = paths.split(edges, vertices)
        else:
            first, second, places = crossings(paths.points, paths.edges)
            if not len(places):
                return Snapped(paths, new_vertex)
            added = len(paths.points) + np.arange(len(places))
            paths = paths.with_points(np.concatenate([paths.points, places]))
            paths = paths.split(np.concatenate([first, second]), np.tile(added, 2))
            has_moved = np.pad(has_moved, (0, len(places)))
    raise InputError(
        f"the lines are too crowded to snap within {tolerance:.3g} m. Give a smaller tolerance"
    )


def _straightened(paths: Paths, tolerance: float) -> Snapped:
    """Remove the vertices that add no shape near junctions and loose ends (Douglas and Peucker).

    Where two lines meet, each has vertices within the tolerance of the other. Snapping those would
    make the lines share a stretch, where they were drawn to share a point.
    """
    is_meeting = paths.degrees != 2
    if not is_meeting.any():
        return Snapped(paths, np.arange(len(paths.points)))
    here = paths.points[paths.vertex]
    tree, origin = tree_of(paths.points[is_meeting])
    distances = tree.query(here - origin, distance_upper_bound=_APPROACH * tolerance)[0]
    is_kept = np.isinf(distances) | is_meeting[paths.vertex]
    is_kept |= np.bincount(paths.vertex)[paths.vertex] > 1
    is_kept |= (np.diff(paths.path, prepend=-1) != 0) | (np.diff(paths.path, append=-1) != 0)
    # A ring's corner outranks a junction beside it, when the two are merged.
    is_corner = paths.sources.is_closed[paths.path] & (_turns(paths) > _JUNCTION_ON_RING)
    is_kept |= is_corner & (distances < tolerance)
    while True:
        kept, dropped = np.flatnonzero(is_kept), np.flatnonzero(~is_kept)
        chord = np.cumsum(is_kept) - 1  # by visit: the place in `kept` of its chord's start
        offsets, _ = project(here[dropped], here[kept[chord[dropped, None] + [0, 1]]])
        is_far = offsets > _STRAIGHTENING * tolerance
        if not is_far.any():
            break
        far = dropped[is_far]
        is_kept[far[least_of_each(chord[far], -offsets[is_far])]] = True
    new_vertex = np.arange(len(paths.points))
    new_vertex[paths.vertex] = paths.vertex[kept[chord]]
    used, new_vertex = np.unique(new_vertex, return_inverse=True)
    return Snapped(paths.renumbered(paths.points[used], new_vertex), new_vertex)


def _merge(paths: Paths, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """Choose vertices that are a tolerance apart, and merge every other into the nearest of them.

    Return the chosen vertices, and for every vertex the place of its own among them.
    """
    tree, origin = tree_of(paths.points)
    shifted = paths.points - origin
    is_crowded = tree.query(shifted, k=2, distance_upper_bound=tolerance)[0][:, 1] < tolerance
    if not is_crowded.any():
        return np.arange(len(shifted)), np.arange(len(shifted))
    is_chosen = ~is_crowded
    is_settled = ~is_crowded
    order = _by_importance(paths)
    for vertex in order[is_crowded[order]].tolist():
        if not is_settled[vertex]:
            is_chosen[vertex] = True
            is_settled[tree.query_ball_point(shifted[vertex], tolerance)] = True
    chosen = np.flatnonzero(is_chosen)
    tree, origin = tree_of(paths.points[chosen])
    return chosen, tree.query(paths.points - origin)[1]


def _turns(paths: Paths) -> np.ndarray:
    """Return the angle, in radians, by which its path turns at each visit."""
    before, after = paths.neighbours()
    here = paths.points[paths.vertex]
    arriving, leaving = here - paths.points[before], paths.points[after] - here
    turns = abs(np.arctan2(cross(arriving, leaving), np.einsum("ij,ij->i", arriving, leaving)))
    turns[(before < 0) | (after < 0)] = _LOOSE_END
    return turns


def _by_importance(paths: Paths) -> np.ndarray:
    """Sort the vertices by their first path, and then by how much they shape it."""
    turns = _turns(paths)
    as_junction = np.where(paths.sources.is_closed[paths.path], _JUNCTION_ON_RING, _JUNCTION)
    turns = np.where(paths.degrees[paths.vertex] > 2, np.maximum(turns, as_junction), turns)
    visited = paths.vertex[np.lexsort((-turns, paths.path))]
    return visited[np.sort(np.unique(visited, return_index=True)[1])]


def _near_edges(
    paths: Paths, drawn: Paths, tolerance: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each vertex and edge that are to be joined, with their distance.

    The edge must subtend an obtuse angle at the vertex. Its two parts are then shorter than it is,
    so the splitting of edges comes to an end.
    """
    segments = paths.points[paths.edges]
    vertices, edges, distances = near_pairs(paths.points, segments, tolerance)
    to_ends = segments[edges] - paths.points[vertices, None]
    is_obtuse = np.einsum("ij,ij->i", to_ends[:, 0], to_ends[:, 1]) < 0
    vertices, edges, distances = vertices[is_obtuse], edges[is_obtuse], distances[is_obtuse]
    is_near = _is_near_drawn(paths, drawn, vertices, edges, tolerance)
    is_near |= distances < _NARROWEST_GAP * tolerance
    return vertices[is_near], edges[is_near], distances[is_near]


def _is_near_drawn(
    paths: Paths, drawn: Paths, vertices: np.ndarray, edges: np.ndarray, tolerance: float
) -> np.ndarray:
    """Tell for each pair whether all paths on the edge were drawn near the vertex."""
    count = len(paths.sources.layer)
    pair, step, _ = near_pairs(paths.points[vertices], drawn.points[drawn.step_ends], tolerance)
    near = pair * count + drawn.path[drawn.steps[step]]
    steps_by_edge = np.argsort(paths.edge_of_step)
    uses = np.bincount(paths.edge_of_step)
    pair, number = runs(uses[edges])
    step = steps_by_edge[(np.cumsum(uses) - uses)[edges[pair]] + number]
    is_far = ~np.isin(pair * count + paths.path[paths.steps[step]], near)
    return np.bincount(pair[is_far], minlength=len(vertices)) == 0


def _gives_way(paths: Paths, vertices: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Tell for each pair whether the vertex should move to the edge, and not the edge to it."""
    count = len(paths.sources.layer)
    first_at_vertex = np.full(len(paths.points), count)
    np.minimum.at(first_at_vertex, paths.vertex, paths.path)
    first_on_edge = np.full(len(paths.edges), count)
    np.minimum.at(first_on_edge, paths.edge_of_step, paths.path[paths.steps])
    return (first_at_vertex[vertices] > first_on_edge[edges]) | (paths.degrees[vertices] < 2)


def _moved_onto(paths: Paths, vertices: np.ndarray, edges: np.ndarray) -> Paths:
    """Move each vertex to the nearest point of its edge, and split the edge there."""
    segments = paths.points[paths.edges[edges]]
    points = paths.points.copy()
    points[vertices] = point_along(segments, project(points[vertices], segments)[1])
    return paths.split(edges, vertices).with_points(points)
