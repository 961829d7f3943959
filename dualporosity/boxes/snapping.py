"""Close the gaps and the overshoots that rounded coordinates leave, and keep each polygon flat.

A polygon that nearly lies in the plane of a wall, or of an earlier polygon, takes that plane. A
corner that nearly lies in another plane then slides into it, within its own. The *walls* are the
faces of the box and of its blocks, and they never move. OpenCASCADE's fuzzy Boolean operations
join what is still within the tolerance after that, such as two edges that pass each other.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dualporosity.boxes.polygons import Polygon, crosses_itself, without_repeats
from dualporosity.mesh.data import lengths

#: A corner slides by at most this many tolerances, which matters where planes meet at a low angle.
_FARTHEST = 3
#: A polygon takes another's plane only if the cosine of the angle between them is above this.
_PARALLEL = 0.9


class _Planes(NamedTuple):
    """The planes `normals @ x = offsets`, with the (2, 3) bounds of the piece that lies in each."""

    normals: np.ndarray
    offsets: np.ndarray
    bounds: np.ndarray

    def near(self, corners: np.ndarray, tolerance: float) -> np.ndarray:
        """Return the indices of the pieces whose bounds come within reach of some corners'."""
        is_near = self.bounds[:, 0] <= corners.max(axis=0) + tolerance
        is_near &= self.bounds[:, 1] >= corners.min(axis=0) - tolerance
        return np.flatnonzero(is_near.all(axis=1))


def snap_blocks(blocks: np.ndarray, size: np.ndarray, tolerance: float) -> np.ndarray:
    """Clip blocks of shape (blocks, 2, 3) to the box, and join faces that nearly share a plane."""
    blocks = blocks.clip(0, size)
    for axis in range(3):
        known = [0.0, size[axis]]
        for block, end in np.ndindex(len(blocks), 2):
            gaps = abs(np.array(known) - blocks[block, end, axis])
            if gaps.min() <= tolerance:
                blocks[block, end, axis] = known[gaps.argmin()]
            else:
                known.append(blocks[block, end, axis])
    return blocks


def snap_polygons(
    polygons: list[Polygon], boxes: np.ndarray, tolerance: float
) -> tuple[list[Polygon], np.ndarray]:
    """Return the snapped polygons, and how far each has moved.

    `boxes` has the lowest and the highest corner of the box, and then those of each block.
    """
    planes = _planes(polygons, boxes)
    first = len(planes.normals) - len(polygons)
    snapped = []
    moves = np.zeros(len(polygons))
    turned = [
        _in_earlier_plane(polygon, index, planes, tolerance)
        for index, polygon in enumerate(polygons, first)
    ]
    for index, polygon in enumerate(turned):
        near = planes.near(polygon.corners, tolerance)
        corners = np.array(
            [_slid(corner, polygon.normal, planes, near, tolerance) for corner in polygon.corners]
        )
        slid = replace(polygon, corners=without_repeats(corners, tolerance / 2))
        if len(slid.corners) < 3 or crosses_itself(slid):
            slid = polygon
            corners = polygon.corners
        snapped.append(slid)
        moves[index] = lengths(corners - polygons[index].corners).max()
    return snapped, moves


def _planes(polygons: list[Polygon], boxes: np.ndarray) -> _Planes:
    """List the planes of the walls, and then those of the polygons."""
    rows = []
    for box in boxes:
        for axis, end in np.ndindex(3, 2):
            bounds = box.copy()
            bounds[:, axis] = box[end, axis]
            rows.append((np.eye(3)[axis], box[end, axis], bounds))
    for polygon in polygons:
        bounds = np.array([polygon.corners.min(axis=0), polygon.corners.max(axis=0)])
        rows.append((polygon.normal, polygon.normal @ polygon.corners[0], bounds))
    return _Planes(*map(np.array, zip(*rows, strict=True)))


def _in_earlier_plane(polygon: Polygon, index: int, planes: _Planes, tolerance: float) -> Polygon:
    """Project a polygon on the first plane that it nearly lies in, and update its own `index`."""
    near = planes.near(polygon.corners, tolerance)
    for other in near[near < index]:
        normal = planes.normals[other]
        heights = polygon.corners @ normal - planes.offsets[other]
        if abs(heights).max() <= tolerance and abs(normal @ polygon.normal) > _PARALLEL:
            planes.normals[index] = normal
            planes.offsets[index] = planes.offsets[other]
            return Polygon(polygon.given, polygon.corners - np.outer(heights, normal), normal)
    return polygon


def _slid(
    corner: np.ndarray, normal: np.ndarray, planes: _Planes, near: np.ndarray, tolerance: float
) -> np.ndarray:
    """Move a corner, at right angles to `normal`, into the first two planes that are near it."""
    heights = planes.normals[near] @ corner - planes.offsets[near]
    rows = [normal]
    wanted = [0.0]
    move = np.zeros(3)
    for other in np.flatnonzero(abs(heights) <= tolerance):
        matrix = np.array([*rows, planes.normals[near[other]]])
        trial, _, rank, _ = np.linalg.lstsq(matrix, [*wanted, -heights[other]], rcond=1e-6)
        if rank == len(matrix) and lengths(trial) <= _FARTHEST * tolerance:
            rows.append(matrix[-1])
            wanted.append(-heights[other])
            move = trial
    return corner + move
