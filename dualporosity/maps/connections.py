"""Compare the snapped paths with the drawn ones, and report how their connections differ.

A *contact* is a connected stretch that two features share, or that one feature passes twice. It may
be a single vertex. Snapping never parts a contact, so only new and longer ones are to be found.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from dualporosity.errors import InputError
from dualporosity.maps.drawing import Drawing
from dualporosity.maps.geometry import segment_lengths
from dualporosity.maps.layer import Kind
from dualporosity.maps.paths import Paths
from dualporosity.maps.report import Join, Report
from dualporosity.maps.snapping import Snapped

#: Two features, by their indices in ascending order. They may be the same.
Pair = tuple[int, int]
#: A contact that grows by less than this many tolerances only blunts a sharp corner.
_CORNER = 3


def report_connections(
    drawing: Drawing,
    drawn: Paths,
    snapped: Snapped,
    in_model: np.ndarray,
    tolerance: float,
    report: Report,
) -> None:
    """Report the contacts that snapping has made, and those that it has lengthened.

    `drawn` has a vertex at each crossing. `in_model` marks the snapped vertices that count.
    """
    paths = snapped.paths
    drawn_vertices, drawn_edges = _shared(drawn)
    shared_vertices, shared_edges = _shared(paths)
    drawn_lengths = segment_lengths(drawn.points[drawn.edges])
    edge_lengths = segment_lengths(paths.points[paths.edges])
    before, after = paths.neighbours()
    is_tip = np.zeros(len(paths.points), bool)  # where a path turns back on itself
    is_tip[paths.vertex[(before == after) & (before >= 0)]] = True

    joined: dict[Pair, list[int]] = defaultdict(list)
    lengthened: dict[Pair, list[tuple[float, int]]] = defaultdict(list)
    for pair, vertices in sorted(shared_vertices.items()):
        layers = drawing.layer_of[pair[0]], drawing.layer_of[pair[1]]
        were_shared = snapped.new_vertex[drawn_vertices.get(pair, [])]
        old_edges = np.array(drawn_edges.get(pair, []), int)
        old_starts = snapped.new_vertex[drawn.edges[old_edges, 0]]
        edges = np.array(shared_edges.get(pair, []), int)
        edges = edges[in_model[paths.edges[edges]].all(axis=1)]
        for contact, own in _contacts(
            np.compress(in_model[vertices], vertices), paths.edges[edges]
        ):
            vertex = int(contact[0])
            is_fold = pair[0] == pair[1] and is_tip[contact].any()
            if not is_fold and not np.isin(contact, were_shared).any():
                joined[layers].append(vertex)
                report.joins.append(_join(drawing, pair, paths.points[vertex] + report.origin))
                continue
            growth = edge_lengths[edges[own]].sum()
            growth -= drawn_lengths[old_edges[np.isin(old_starts, contact)]].sum()
            if growth > _CORNER * tolerance:
                lengthened[layers].append((growth, vertex))

    reason = f"less than the tolerance of {tolerance:.3g} m apart"
    for layers, places in joined.items():
        report.warn(
            f"{_subject(drawing, layers)} were {reason} in {len(places)} place(s), and now touch "
            f"there: {report.places(paths.points[places])}. To keep them apart, give a smaller "
            "tolerance"
        )
    for layers, stretches in lengthened.items():
        growths, starts = zip(*sorted(stretches, reverse=True), strict=True)
        message = (
            f"{_subject(drawing, layers)} were {reason} along {sum(growths):.4g} m, and now run "
            f"together there: {report.places(paths.points[list(starts)])}"
        )
        are_lines = all(drawing.layers[layer].kind is Kind.LINE for layer in layers)
        if are_lines or layers[0] == layers[1]:
            report.warn(message)
        else:
            report.note(message)


def _join(drawing: Drawing, pair: Pair, point: np.ndarray) -> Join:
    first, second = pair
    return Join(
        (
            str(drawing.layers[drawing.layer_of[first]]),
            str(drawing.layers[drawing.layer_of[second]]),
        ),
        (drawing.features[first].number, drawing.features[second].number),
        (float(point[0]), float(point[1])),
    )


def _subject(drawing: Drawing, layers: Pair) -> str:
    first, second = (drawing.layers[layer] for layer in layers)
    return f"parts of {first}" if first is second else f"{first} and {second}"


def _shared(paths: Paths) -> tuple[dict[Pair, list[int]], dict[Pair, list[int]]]:
    """Return the vertices and the edges that each pair of features shares."""
    features = paths.sources.feature[paths.path]
    counted = paths.counted_visits()
    by_vertices = _by_pair(paths.vertex[counted], features[counted])
    return by_vertices, _by_pair(paths.edge_of_step, features[paths.steps])


def _by_pair(items: np.ndarray, features: np.ndarray) -> dict[Pair, list[int]]:
    """List the items that each pair of features shares, given each use of an item by a feature."""
    is_shared = np.bincount(items)[items] > 1
    users = defaultdict(list)
    for item, feature in zip(items[is_shared].tolist(), features[is_shared].tolist(), strict=True):
        users[item].append(feature)
    shared = defaultdict(list)
    for item, own in users.items():
        for pair in set(combinations(own, 2)):
            shared[pair].append(item)
    return shared


def _contacts(vertices: np.ndarray, edges: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the vertices of each connected piece of a graph, and a mask of its edges."""
    vertices = np.union1d(vertices, edges)
    ends = np.searchsorted(vertices, edges)
    labels = np.arange(len(vertices))
    if len(edges):
        graph = coo_array((np.ones(len(ends), bool), ends.T), shape=(len(vertices),) * 2)
        labels = connected_components(graph, directed=False)[1]
    for label in range(labels.max(initial=-1) + 1):
        yield vertices[labels == label], labels[ends[:, 0]] == label


def check_rings(drawing: Drawing, drawn: Paths, tolerance: float, report: Report) -> None:
    """Refuse an outline that crosses itself, and warn of an area that does so within the outline.

    A ring may touch itself. It may also have a knot that is so small that snapping removes it.
    """
    has_polygons = np.array([layer.has_polygons for layer in drawing.layers])
    on_ring = has_polygons[drawn.sources.layer[drawn.path]] & drawn.counted_visits()
    visits = np.flatnonzero(on_ring)
    _, keys = np.unique(
        drawn.path[visits] * len(drawn.points) + drawn.vertex[visits], return_inverse=True
    )
    neighbours = np.column_stack(drawn.neighbours())
    crossed = defaultdict(list)
    for key in np.flatnonzero(np.bincount(keys) > 1):
        for first, second in combinations(visits[keys == key], 2):
            centre = drawn.points[drawn.vertex[first]]
            directions = drawn.points[neighbours[[first, second]].ravel()] - centre
            if _alternate(directions) and _loop_size(drawn, first, second) > tolerance:
                crossed[int(drawn.sources.layer[drawn.path[first]])].append(centre)
    if 0 in crossed:
        raise InputError(
            f"outline: it crosses itself at {report.places(np.array(crossed[0]))}. Its points must "
            "go round it in order"
        )
    for layer, centres in crossed.items():
        points = np.array(centres)
        if len(inside := np.unique(drawn.covering(0, points)[0])):
            report.warn(
                f"{drawing.layers[layer]} crosses itself at {report.places(points[inside])}. It "
                "covers what its border encloses an odd number of times"
            )


def _alternate(directions: np.ndarray) -> bool:
    """Tell whether the first two of four directions have one of the others on either side."""
    angles = np.arctan2(directions[:, 1], directions[:, 0])
    low, high = np.sort(angles[:2])
    is_between = (low < angles[2:]) & (angles[2:] < high)
    return bool(is_between.sum() == 1) and not np.isin(angles[2:], angles[:2]).any()


def _loop_size(paths: Paths, first: int, second: int) -> float:
    """Return the extent of the smaller of the loops into which two visits divide their ring."""
    visits = np.flatnonzero(paths.path == paths.path[first])
    loops = (
        visits[(first <= visits) & (visits < second)],
        visits[(visits < first) | (visits >= second)],
    )
    return min(np.ptp(paths.points[paths.vertex[loop]], axis=0).max() for loop in loops)
