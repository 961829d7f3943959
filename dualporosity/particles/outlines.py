"""Make valid polygons in a plane: from a curve that may cross itself, or around a bundle of paths.

A polygon is a ring of points by (point, axis). It is closed, anticlockwise and simple.
"""

import numpy as np
from scipy import ndimage

from dualporosity.base.arrays import runs
from dualporosity.maps.geometry import cross, point_along

#: Points of a curve that are closer than this share of its extent are one point.
_SAME_POINT = 1e-5
#: The loops of a curve may be cut off if they hold less than this share of its area together.
_SMALL_LOOPS = 0.01
#: Paths are drawn on so many pixels along each axis.
_PIXELS = 600
#: The radius in pixels of the morphological closing, which fills gaps of up to twice that width.
_CLOSING = 8
#: The image has an empty border of so many pixels, which the closing cannot reach across.
_BORDER = _CLOSING + 2


def simple_ring(curve: np.ndarray) -> np.ndarray | None:
    """Close a curve and cut off its small loops. Return None if it is too tangled for that."""
    origin = curve[0]
    extent = np.ptp(curve, axis=0).max()
    points = curve - origin
    gaps = np.linalg.norm(points - np.roll(points, 1, axis=0), axis=1)
    points = points[gaps > _SAME_POINT * extent]
    whole = abs(_area(points))
    lost = 0.0
    while len(points) > 2 and (crossing := _first_crossing(points)) is not None:
        first, second = crossing
        loop = points[first + 1 : second + 1]
        rest = np.vstack([points[: first + 1], points[second + 1 :]])
        loop, points = sorted([loop, rest], key=lambda part: abs(_area(part)))
        lost += abs(_area(loop))
        if lost > _SMALL_LOOPS * whole:
            return None
    return _closed(points) + origin if len(points) > 2 else None


def around_paths(paths: list[np.ndarray]) -> list[np.ndarray]:
    """Return the polygons that cover some paths, with the narrow gaps and the holes among them."""
    from contourpy import contour_generator  # which comes with Matplotlib

    points = np.concatenate(paths)
    low, extents = points.min(axis=0), np.ptp(points, axis=0)
    if not extents.any():
        return []
    pixel = np.maximum(extents, extents.max() / _PIXELS) / _PIXELS
    image = _drawn([(path - low) / pixel for path in paths])
    widened = ndimage.binary_fill_holes(ndimage.distance_transform_edt(~image) <= _CLOSING)
    image |= ndimage.distance_transform_edt(widened) > _CLOSING
    image = ndimage.binary_fill_holes(image, np.ones((3, 3)))
    # A contour below one half joins the pixels that touch at a corner.
    rings = contour_generator(z=image.astype(float)).lines(0.49)
    rings = [_without_straight_runs(np.asarray(ring)[:-1]) for ring in rings]
    # Outer boundaries all turn one way, and the largest ring is one of them.
    turn = np.sign(max(map(_area, rings), key=abs))
    outer = [ring for ring in rings if turn * _area(ring) > 0]
    return [low + pixel * (_closed(ring) - _BORDER + 0.5) for ring in outer]


def _drawn(paths: list[np.ndarray]) -> np.ndarray:
    """Return a mask by (y, x) of the pixels that some paths cross. Their unit is the pixel."""
    segments = np.concatenate([np.stack([path[:-1], path[1:]], axis=1) for path in paths])
    counts = np.ceil(np.ptp(segments, axis=1).max(axis=1)).astype(int) + 1
    segment, sample = runs(counts)
    points = point_along(segments[segment], (sample + 0.5) / counts[segment])
    columns, rows = np.minimum(points, _PIXELS - 1).astype(int).T
    image = np.zeros((_PIXELS + 2 * _BORDER,) * 2, bool)
    image[rows + _BORDER, columns + _BORDER] = True
    return image


def _without_straight_runs(points: np.ndarray) -> np.ndarray:
    """Drop the points at which a ring does not turn."""
    before, after = points - np.roll(points, 1, axis=0), np.roll(points, -1, axis=0) - points
    return points[abs(cross(before, after)) > 1e-9]


def _closed(points: np.ndarray) -> np.ndarray:
    """Turn a ring anticlockwise, and repeat its first point at its end."""
    points = points if _area(points) > 0 else points[::-1]
    return np.vstack([points, points[:1]])


def _area(points: np.ndarray) -> float:
    """Return the area within a ring, which is negative if that is clockwise."""
    return float(cross(points, np.roll(points, -1, axis=0)).sum() / 2)


def _first_crossing(points: np.ndarray) -> tuple[int, int] | None:
    """Return the first two sides of a ring that cross or touch without being neighbours.

    A ring that touches itself is no valid polygon, so `maps.geometry.crossings` would not do.
    """
    ends = np.roll(points, -1, axis=0)
    low, high = np.minimum(points, ends), np.maximum(points, ends)
    overlaps = np.ones((len(points),) * 2, bool)
    for axis in range(2):
        overlaps &= low[:, None, axis] <= high[:, axis]
    overlaps = np.triu(overlaps & overlaps.T, 2)
    overlaps[0, -1] = False
    first, second = np.nonzero(overlaps)
    meets = np.ones(len(first), bool)
    for own, other in ((first, second), (second, first)):
        side = ends[own] - points[own]
        turns = [cross(side, each[other] - points[own]) for each in (points, ends)]
        meets &= turns[0] * turns[1] <= 0
    return next(zip(first[meets].tolist(), second[meets].tolist(), strict=True), None)
