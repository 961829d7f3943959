"""The whole mesh on one rank: its cells' geometry and neighbours, and points on their facets."""

import numpy as np

from dualporosity.mesh.cells import barycentric
from dualporosity.mesh.data import facet_corners

#: A point is in a cell if none of its barycentric coordinates is below minus this.
_TOLERANCE = 1e-9
#: A straight line is followed through at most so many cells.
_LONGEST_LINE = 500
#: The flux through a facet is sampled at so many points.
FACET_SAMPLES = 13


class WholeMesh:
    """All cells, in the order of `Cells.index`. The arrays are as `Cells` has them.

    Attributes:
        neighbours: By (cell, facet), the cell on the other side, or -1.
        volumes: The volume of each cell in m³, or in 2D its area.
        heights: The least height of each cell, in m.
    """

    def __init__(
        self,
        corners: np.ndarray,
        gradients: np.ndarray,
        volumes: np.ndarray,
        neighbours: np.ndarray,
    ) -> None:
        self.corners = corners
        self.gradients = gradients
        self.volumes = volumes
        self.neighbours = neighbours
        self.count, _, self.dim = corners.shape
        self.heights = 1 / np.linalg.norm(gradients, axis=2).max(axis=1)

    def coordinates(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return the barycentric coordinates of each point in its cell."""
        return barycentric(self.corners[cells, :1], self.gradients[cells], points)

    def inside(
        self, cells: np.ndarray, points: np.ndarray, margins: np.ndarray | float
    ) -> np.ndarray:
        """Move each point into its cell, until no barycentric coordinate is below its margin."""
        return clamped_points(self.corners[cells], self.coordinates(cells, points), margins)

    def normals(self, cells: np.ndarray, facets: np.ndarray) -> np.ndarray:
        """Return the outward unit normals of some (cell, facet) pairs."""
        gradients = self.gradients[cells, facets]
        return -gradients / np.linalg.norm(gradients, axis=1, keepdims=True)

    def facets_towards(self, cells: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
        """Return the facet that each cell shares with one of its neighbours."""
        return (self.neighbours[cells] == neighbours[:, None]).argmax(axis=1)

    def facet_points(self, cells: np.ndarray, facets: np.ndarray) -> np.ndarray:
        """Return the corners of some facets, sorted by their coordinates."""
        corners = self.corners[cells[:, None], facet_corners(self.dim)[facets]]
        return np.take_along_axis(corners, corner_order(corners)[..., None], axis=1)

    def follow_lines(
        self, cells: np.ndarray, starts: np.ndarray, goals: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Go in straight lines from points in some cells to goals.

        Returns:
            The last cell of each line, and a mask of the lines that have left the mesh there.
        """
        cells = cells.copy()
        has_left = np.zeros(len(cells), bool)
        # An irregular offset keeps the lines from passing exactly through corners.
        weights = np.sqrt([2, 3, 5, 7][: self.dim + 1])
        starts = starts + 1e-6 * (weights / weights.sum() @ self.corners[cells] - starts)
        rows = np.arange(len(cells))
        for _ in range(_LONGEST_LINE):
            after = self.coordinates(cells[rows], goals[rows])
            is_outside = after.min(axis=1) < -_TOLERANCE
            rows, after = rows[is_outside], after[is_outside]
            if not len(rows):
                break
            before = self.coordinates(cells[rows], starts[rows])
            shares = before / np.maximum(before - after, 1e-100)
            facets = np.where(after < -_TOLERANCE, shares, np.inf).argmin(axis=1)
            beyond = self.neighbours[cells[rows], facets]
            has_left[rows[beyond < 0]] = True
            rows = rows[beyond >= 0]
            cells[rows] = beyond[beyond >= 0]
        return cells, has_left


def clamped_points(
    corners: np.ndarray, coordinates: np.ndarray, margins: np.ndarray | float
) -> np.ndarray:
    """Return points in some simplices, after raising their barycentric coordinates to margins."""
    raised = np.maximum(coordinates, np.reshape(margins, (-1, 1)))
    raised /= raised.sum(axis=1, keepdims=True)
    return corners[:, 0] + np.einsum("pc,pcj->pj", raised, corners - corners[:, :1])


def corner_order(corners: np.ndarray) -> np.ndarray:
    """Return the order of each simplex's corners by their coordinates, which all ranks share."""
    return np.lexsort(np.moveaxis(corners, 2, 0), axis=1)


def facet_coordinates(dim: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Map numbers in (0, 1) evenly to barycentric coordinates on a facet. 2D uses the first."""
    if dim == 2:
        return np.stack([1 - first, first], axis=-1)
    root = np.sqrt(first)
    return np.stack([1 - root, root * (1 - second), root * second], axis=-1)


def sample_facets(corners: np.ndarray) -> np.ndarray:
    """Return points that stand for equal parts of some facets, by (facet, point, axis)."""
    shares = (np.arange(FACET_SAMPLES) + 0.5) / FACET_SAMPLES
    return facet_coordinates(corners.shape[2], shares, scattered(FACET_SAMPLES)) @ corners


def scattered(count: int) -> np.ndarray:
    """Return numbers in (0, 1) that fill it evenly in any run: multiples of the golden ratio."""
    return (np.arange(count) * (5**0.5 - 1) / 2 + 0.5) % 1
