"""Measure how far snapping has moved the paths, and whether past a well or a pipe."""

import numpy as np

from dualporosity.maps.drawing import Drawing
from dualporosity.maps.geometry import enclosing, near_pairs
from dualporosity.maps.paths import Paths
from dualporosity.maps.report import Report

#: Where lines crowd, one join may lead to another. There is a warning beyond this many tolerances.
_FAR = 2
#: A shift by less than this share of the tolerance is not worth a note.
_NEGLIGIBLE = 1e-4


def report_shifts(
    drawing: Drawing,
    drawn: Paths,
    snapped: Paths,
    sites: np.ndarray,
    tolerance: float,
    report: Report,
) -> None:
    """Report the largest shift, and each of the points in `sites` that has changed sides.

    The shift is the greatest distance of a vertex of either version of a path from the other.
    """
    shift, where = max(
        _farthest(drawn, snapped, tolerance),
        _farthest(snapped, drawn, tolerance),
        key=lambda found: found[0],
    )
    message = f"snapping moved a line or border by {shift:.3g} m at most, at {report.places(where)}"
    if shift > _FAR * tolerance:
        report.warn(f"{message}, where lines are crowded. For less, give a smaller tolerance")
    elif shift > _NEGLIGIBLE * tolerance:
        report.note(message)

    # A point that is still on a line has no side, and round-off would give it one.
    on_lines, _, _ = near_pairs(sites, snapped.points[snapped.edges], _NEGLIGIBLE * tolerance)
    sites = np.delete(sites, on_lines, axis=0)
    site, path = _swept(drawn, snapped, sites)
    layers = drawn.sources.layer[path]
    for layer in np.unique(layers):
        points = np.unique(sites[site[layers == layer]], axis=0)
        report.warn(
            f"snapping moved {drawing.layers[layer]} past a well or a pipe's point, at "
            f"{report.places(points)}. To keep that on its side, give a smaller tolerance"
        )


def _swept(drawn: Paths, snapped: Paths, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find the points that lie between the two versions of a path. Return them with their paths."""
    versions = drawn, snapped
    segments = [each.points[each.step_ends] for each in versions]
    rings = [each.path[each.steps] for each in versions]
    paths = np.arange(len(drawn.sources.layer))
    for shift in (0, 1):  # join the versions at their starts, and at their ends
        visits = [np.searchsorted(each.path, paths + shift) - shift for each in versions]
        ends = [each.points[each.vertex[own]] for each, own in zip(versions, visits, strict=True)]
        segments.append(np.stack(ends, axis=1))
        rings.append(paths)
    return enclosing(points, np.concatenate(segments), np.concatenate(rings))


def _farthest(paths: Paths, others: Paths, reach: float) -> tuple[float, np.ndarray]:
    """Return the vertex within the outline that is furthest from its path in `others`.

    Its distance comes first.
    """
    points = paths.points[paths.vertex]
    owners = others.path[others.steps]
    segments = others.points[others.step_ends]
    counts = paths.sources.layer[paths.path] == 0
    counts[paths.covering(0, points)[0]] = True
    visits = np.flatnonzero(counts & np.isin(paths.path, owners))
    shifts = np.zeros(len(points))
    while len(visits):
        visit, segment, distances = near_pairs(points[visits], segments, reach)
        is_own = paths.path[visits[visit]] == owners[segment]
        nearest = np.full(len(visits), np.inf)
        np.minimum.at(nearest, visit[is_own], distances[is_own])
        shifts[visits] = nearest
        visits = visits[nearest == np.inf]
        reach *= 2
    return float(shifts.max()), points[shifts.argmax()]
