"""A flat polygon in space, and how to make one of corners that were rounded."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dualporosity.errors import InputError
from dualporosity.maps.geometry import cross
from dualporosity.mesh.data import lengths

#: A corner may be off its polygon's plane by this share of the polygon's extent.
_MOST_WARP = 0.01


@dataclass(frozen=True, eq=False)
class Outline:
    """The corners of one polygon, as the user gave them.

    Attributes:
        surface: The name of the surface that it belongs to.
        number: Its place among the polygons of its file or list, from 1.
        label: The words by which a message names it.
        attributes: The other cells of its row, as texts, by the names of their columns.
        corners: The corners in their order around it, in m, with shape (corners, 3).
    """

    surface: str
    number: int
    label: str
    attributes: dict[str, Any]
    corners: np.ndarray

    def __str__(self) -> str:
        return f"surfaces.{self.surface}: {self.label}"


@dataclass(frozen=True, eq=False)
class Polygon:
    """A polygon that is exactly flat.

    Attributes:
        given: The outline that it was made from.
        corners: The corners, in m from the box's origin, with shape (corners, 3).
        normal: The unit normal of its plane.
    """

    given: Outline
    corners: np.ndarray
    normal: np.ndarray

    @cached_property
    def axes(self) -> np.ndarray:
        """Two orthogonal unit vectors in the plane, with shape (2, 3)."""
        first = np.cross(self.normal, np.eye(3)[abs(self.normal).argmin()])
        first /= lengths(first)
        return np.array([first, np.cross(self.normal, first)])

    @property
    def edges(self) -> np.ndarray:
        """The two ends of each edge, with shape (corners, 2, 3)."""
        return np.stack([self.corners, np.roll(self.corners, -1, axis=0)], axis=1)

    def heights(self, points: np.ndarray) -> np.ndarray:
        """Return the signed distance of some points from the plane."""
        return (points - self.corners[0]) @ self.normal

    def in_plane(self, points: np.ndarray) -> np.ndarray:
        """Return the two coordinates of some points along `axes`, from the first corner."""
        return (points - self.corners[0]) @ self.axes.T

    def covers(self, points: np.ndarray) -> np.ndarray:
        """Mark the points whose projections on the plane are inside, by the even-odd rule."""
        flat = self.in_plane(points)
        is_inside = np.zeros(len(points), bool)
        for start, end in self.in_plane(self.edges):
            straddles = (start[1] > flat[:, 1]) != (end[1] > flat[:, 1])
            is_left = cross(end - start, flat - start) > 0
            is_inside ^= straddles & (is_left == (end[1] > start[1]))
        return is_inside


def flattened(outline: Outline, origin: np.ndarray, tolerance: float) -> tuple[Polygon, float]:
    """Project an outline on its least-squares plane. Return it, and how far a corner has moved.

    An outline that is warped, has no area or crosses itself is an `InputError`.
    """
    corners = without_repeats(outline.corners - origin, tolerance)
    no_area = f"{outline} has no area, or is narrower than the tolerance of {tolerance:.3g} m"
    if len(corners) < 3:
        raise InputError(no_area)
    centred = corners - corners.mean(axis=0)
    directions = np.linalg.svd(centred, full_matrices=False)[2]
    length, width, _ = np.ptp(centred @ directions.T, axis=0)
    if width <= tolerance:
        raise InputError(no_area)
    normal = directions[2]
    heights = centred @ normal
    warp = float(abs(heights).max())
    if warp > max(tolerance, _MOST_WARP * length):
        raise InputError(
            f"{outline} is not flat: its corners are up to {warp:.3g} m from the best plane. "
            "Correct them, or divide it into triangles"
        )
    polygon = Polygon(outline, corners - np.outer(heights, normal), normal)
    if crosses_itself(polygon):
        raise InputError(f"{outline} crosses itself. List its corners in their order around it")
    return polygon, warp


def without_repeats(corners: np.ndarray, tolerance: float) -> np.ndarray:
    """Drop each corner that repeats the one before it, and a last one that repeats the first."""
    kept = [corners[0]]
    for corner in corners[1:]:
        if lengths(corner - kept[-1]) > tolerance:
            kept.append(corner)
    if len(kept) > 1 and lengths(kept[-1] - kept[0]) <= tolerance:
        kept.pop()
    return np.array(kept)


def crosses_itself(polygon: Polygon) -> bool:
    """Tell whether two edges that are not neighbours have a point in common."""
    edges = polygon.in_plane(polygon.edges)
    slack = 1e-12 * abs(edges).max()
    for index, edge in enumerate(edges[:-2]):
        others = edges[index + 2 : None if index else -1]
        sides_of_others = cross(edge[1] - edge[0], others - edge[0])
        sides_of_edge = cross(others[:, 1:] - others[:, :1], edge - others[:, :1])
        meets = np.ones(len(others), bool)
        for sides in sides_of_others, sides_of_edge:
            sides[abs(sides) <= slack * abs(edges).max()] = 0
            meets &= sides.prod(axis=1) <= 0
        # Edges on one line pass the test of sides, even if they are apart.
        meets &= (others.min(axis=1) <= edge.max(axis=0) + slack).all(axis=1)
        meets &= (others.max(axis=1) >= edge.min(axis=0) - slack).all(axis=1)
        if meets.any():
            return True
    return False
