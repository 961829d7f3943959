"""Choose the size of the cells all over a box.

As on a map, the size is that of the nearest *source*, plus a share of the distance from it. Sources
lie all over the polygons, along their edges, and where wells and pipes meet them.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np

from dualporosity.base.limits import MAX_BOX_CELLS
from dualporosity.boxes.polygons import Polygon
from dualporosity.boxes.surfaces import Surface
from dualporosity.errors import InputError
from dualporosity.maps.sizes import Sources
from dualporosity.mesh.data import lengths

#: The size grows by this share of the distance. That is faster than on a map, as cells cost more.
_GROWTH = 0.5
#: By default, the cells where a well or a pipe meets a surface are this share of the surface's.
_AT_CROSSINGS = 0.25
#: Gmsh makes about this many tetrahedra in a cube whose side is the cell size.
_PER_CUBE = 5
#: One source costs about this many tetrahedra.
_PER_SOURCE = 15


def size_sources(
    polygons: list[Polygon],
    surfaces: Mapping[str, Surface],
    bores: Iterable[tuple[np.ndarray, float | None]],
    size: np.ndarray,
    largest: float,
    tolerance: float,
) -> list[Sources]:
    """Return the sources in a box of some `size`, whose cells are otherwise `largest`.

    `bores` has the segments of the wells and those of the pipes, each with their cell size or None.
    Coordinates count from the box's origin.
    """
    _check_count(_PER_CUBE * math.prod(max(side / largest, 1) for side in size.tolist()), largest)
    box = np.array([np.full(3, -tolerance), size + tolerance])
    found: dict[float, list[np.ndarray]] = defaultdict(list)
    for polygon in polygons:
        surface = surfaces[polygon.given.surface]
        own = min(surface.cell_size or largest, largest)
        at_tips = min(surface.tip_cell_size or own, own)
        if own < largest:
            found[own] += [_lattice(polygon, box, own), _along(polygon.edges, box, own)]
        if at_tips < own:
            on_face = (abs(polygon.edges) <= tolerance) | (abs(polygon.edges - size) <= tolerance)
            is_level = abs(polygon.edges[:, 0] - polygon.edges[:, 1]) <= tolerance
            is_outer = (on_face.all(axis=1) & is_level)[:, abs(polygon.normal) < 1 - 1e-9]
            found[at_tips].append(_along(polygon.edges[~is_outer.any(axis=1)], box, at_tips))
        for segments, given in bores:
            wanted = given or _AT_CROSSINGS * own
            if wanted < own:
                found[wanted].append(_crossings(polygon, segments, box, wanted, tolerance))
    sources = [Sources(np.concatenate(found[each]), each, _GROWTH) for each in sorted(found)]
    for each in sources:
        _check_count(_PER_SOURCE * len(each.points), each.size)
    return [each for each in sources if len(each.points)]


def _lattice(polygon: Polygon, box: np.ndarray, spacing: float) -> np.ndarray:
    """Return points all over the part of a polygon that is in a box."""
    flat = polygon.in_plane(polygon.corners)
    shadow = polygon.in_plane(np.array([box[ends, [0, 1, 2]] for ends in np.ndindex(2, 2, 2)]))
    low = np.maximum(flat.min(axis=0), shadow.min(axis=0))
    high = np.minimum(flat.max(axis=0), shadow.max(axis=0)).clip(min=low)
    _check_count(math.prod(((high - low) / spacing).tolist()) * _PER_CUBE, spacing)
    ticks = [np.arange(a + spacing / 2, b, spacing) for a, b in zip(low, high, strict=True)]
    points = polygon.corners[0] + np.stack(np.meshgrid(*ticks), -1).reshape(-1, 2) @ polygon.axes
    points = _within(points, box)
    return points[polygon.covers(points)]


def _along(segments: np.ndarray, box: np.ndarray, spacing: float) -> np.ndarray:
    """Return points along the parts of some segments that are in a box."""
    points = [np.empty((0, 3))]
    for start, end in segments:
        step = end - start
        moves = step != 0
        shares = np.sort((box - start)[:, moves] / step[moves], axis=0)
        first, last = shares[0].max(initial=0), shares[1].min(initial=1)
        if first < last:
            count = (last - first) * lengths(step) / spacing
            _check_count(_PER_SOURCE * count, spacing)
            points.append(start + np.outer(np.linspace(first, last, math.ceil(count) + 1), step))
    return _within(np.concatenate(points), box)


def _crossings(
    polygon: Polygon, segments: np.ndarray, box: np.ndarray, spacing: float, tolerance: float
) -> np.ndarray:
    """Return the points where segments meet a polygon, and points along any that lie in it."""
    heights = polygon.heights(segments)
    heights[abs(heights) <= tolerance] = 0
    lies_in = (heights == 0).all(axis=1)
    crosses = (heights.prod(axis=1) <= 0) & ~lies_in
    starts, ends = segments[crosses, 0], segments[crosses, 1]
    shares = heights[crosses, :1] / (heights[crosses, :1] - heights[crosses, 1:])
    points = np.concatenate(
        [_within(starts + shares * (ends - starts), box), _along(segments[lies_in], box, spacing)]
    )
    return points[polygon.covers(points)]


def _within(points: np.ndarray, box: np.ndarray) -> np.ndarray:
    return points[((box[0] <= points) & (points <= box[1])).all(axis=1)]


def _check_count(cells: float, size: float) -> None:
    if cells > MAX_BOX_CELLS:
        raise InputError(
            f"a cell size of {size:g} m would give about {cells:.2g} tetrahedra, and a box may "
            f"have {MAX_BOX_CELLS:,}. Check its unit, and that of the coordinates"
        )
