"""A whole mesh of simplices as plain arrays, and its connectivity, before it is distributed.

A facet is identified by its set of point numbers. Those are packed into one integer, so that
matching facets takes one sort.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array

from dualporosity.errors import InputError


@dataclass(frozen=True)
class Group:
    """A named set of cells or facets, which Gmsh calls a physical group.

    Attributes
    ----------
    name : str
        Its name or, if it has none, its number as text.
    tag : int
        Its number, which is its subdomain id in Firedrake.
    members : numpy.ndarray
        Its cells or facets. `MeshData`, `Domain.region` and `Domain.boundary` say in what form.
    """

    name: str
    tag: int
    members: np.ndarray


@dataclass(frozen=True)
class MeshData:
    """A whole mesh on one rank, in the order of its file. `Domain` and `Problem` take one.

    Attributes
    ----------
    points : numpy.ndarray
        The coordinates, with shape (points, dim).
    cells : numpy.ndarray
        The point numbers of each triangle or tetrahedron, with shape (cells, dim + 1).
    regions : list of Group
        The groups of cells. Their members are indices into `cells`.
    boundaries : list of Group
        The groups of facets. Their members are point numbers, with shape (facets, dim).
    """

    points: np.ndarray
    cells: np.ndarray
    regions: list[Group]
    boundaries: list[Group]

    def check(self) -> None:
        """Refuse coordinates that are not finite, cells with no volume, and cells that overlap.

        These would crash the partitioner or make a cell's matrix singular.
        """
        if not np.isfinite(self.points).all():
            raise InputError("a node has a coordinate that is not a finite number")
        corners = self.points[self.cells]
        edges = corners[:, 1:] - corners[:, :1]
        flat = abs(determinants(edges)) <= 1e-14 * lengths(edges).prod(axis=1)
        if flat.any():
            raise InputError(f"the cell at {place(corners[flat][0].mean(axis=0))} has no volume")
        labels = facet_labels(self.cells)
        crowded = np.bincount(labels.ravel())[labels] > 2
        if crowded.any():
            where = place(self.points[cell_facets(self.cells)[crowded][0]].mean(axis=0))
            raise InputError(f"cells overlap: more than two share the facet at {where}")


def place(point: np.ndarray) -> str:
    """Format a point's coordinates for a message. Large ones, as on a map, get more digits."""
    return "(" + ", ".join(f"{x:.{6 if abs(x) < 1e4 else 9}g}" for x in point) + ")"


def lengths(vectors: np.ndarray) -> np.ndarray:
    """Return the length of each vector on the last axis."""
    return np.sqrt(np.einsum("...i,...i", vectors, vectors))


def determinants(edges: np.ndarray) -> np.ndarray:
    """Return the determinants of a stack of 2 by 2 or 3 by 3 matrices.

    In 3D they come from LU with pivoting, since the explicit formula loses digits on thin cells.
    """
    if edges.shape[1] == 2:
        return edges[:, 0, 0] * edges[:, 1, 1] - edges[:, 0, 1] * edges[:, 1, 0]
    return np.linalg.det(edges)


def facet_corners(dim: int) -> np.ndarray:
    """List the corners of each facet of a simplex. Facet i lies opposite corner i."""
    return np.array([np.delete(np.arange(dim + 1), i) for i in range(dim + 1)])


def cell_facets(cells: np.ndarray) -> np.ndarray:
    """Return the point numbers of each cell's facets, with shape (cells, dim + 1, dim)."""
    return cells[:, facet_corners(cells.shape[1] - 1)]


def facet_labels(cells: np.ndarray) -> np.ndarray:
    """Number the facets, with shape (cells, dim + 1). Cells that share one give it one number."""
    return row_labels(cell_facets(cells).reshape(-1, cells.shape[1] - 1)).reshape(cells.shape)


def outer_facets(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the point numbers of the exterior facets, and the cell that each belongs to."""
    labels = facet_labels(cells)
    owners, facets = np.nonzero(np.bincount(labels.ravel())[labels] == 1)
    return cells[owners[:, None], facet_corners(cells.shape[1] - 1)[facets]], owners


def cell_graph(cells: np.ndarray) -> coo_array:
    """Return the dual graph: the symmetric adjacency matrix of cells that share a facet."""
    keys = _row_keys(cell_facets(cells).reshape(-1, cells.shape[1] - 1))
    order = np.argsort(keys, kind="stable")
    pairs = np.flatnonzero(np.diff(keys[order]) == 0)
    ends = np.stack([order[pairs], order[pairs + 1]]) // cells.shape[1]
    edges = ends.ravel(), ends[::-1].ravel()
    return coo_array((np.ones(ends.size, bool), edges), shape=(len(cells),) * 2)


def row_labels(rows: np.ndarray) -> np.ndarray:
    """Number rows so that those with the same entries, in any order, get the same number."""
    return _dense_ranks(_row_keys(rows))


def _row_keys(rows: np.ndarray) -> np.ndarray:
    """Pack each row's sorted entries into one integer. NumPy is slow to sort many short rows."""
    columns = list(rows.T.astype(np.int64, order="C") - rows.min(initial=0))
    for end in range(len(columns), 1, -1):  # a bubble sort of all rows at once
        for i in range(1, end):
            low, high = columns[i - 1 : i + 1]
            columns[i - 1 : i + 1] = np.minimum(low, high), np.maximum(low, high)
    keys = columns.pop()
    base = int(keys.max(initial=0)) + 1
    for column in reversed(columns):
        if (int(keys.max(initial=0)) + 1) * base >= 2**63:  # it would overflow
            keys = _dense_ranks(keys)
        keys = keys * base + column
    return keys


def _dense_ranks(keys: np.ndarray) -> np.ndarray:
    """Replace each key by its place among the distinct keys, in ascending order."""
    order = np.argsort(keys, kind="stable")
    ranks = np.zeros(len(keys), np.int64)
    ranks[order[1:]] = np.cumsum(np.diff(keys[order]) != 0)
    return ranks
