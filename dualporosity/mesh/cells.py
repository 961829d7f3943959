"""The geometry and connectivity of the cells that this rank owns, as NumPy arrays.

Arrays are indexed by cell and then, where it applies, by the cell's corner or facet. Facet i lies
opposite corner i. A facet between two cells appears once for each, as a (cell, facet) pair.
"""

import math
from functools import cached_property

import firedrake as fd
import numpy as np
from mpi4py import MPI
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from dualporosity.backend.functions import cell_nodes
from dualporosity.backend.plex import cell_points, merge, plex_of
from dualporosity.base.parallel import anywhere, large, offset
from dualporosity.errors import InputError
from dualporosity.mesh.data import determinants, facet_corners, lengths


class Cells:
    """The owned cells of a Firedrake mesh, in Firedrake's order. Making one is collective.

    Attributes
    ----------
    count
        The number of owned cells.
    index
        Each cell's number in an order that does not depend on the ranks. It is that of the mesh's
        file or arrays if `from_file`. For a Firedrake mesh, it is that of the centres' coordinates.
    points, vertices, facets
        The DMPlex points of each cell, and of its corners and facets. Cells that share a corner or
        a facet have the same number for it.
    corners
        The coordinates, in m, with shape (count, dim + 1, dim).
    volumes, areas
        The volume of each cell and the area of each of its facets, or area and length in 2D.
    gradients, normals
        The gradients of the barycentric coordinates, and the facets' outward unit normals. Both
        have the shape of `corners`.
    exterior
        A mask, by (cell, facet), of the facets on the mesh's boundary.
    """

    def __init__(self, mesh: fd.MeshGeometry, index: np.ndarray | None = None) -> None:
        _check_kind(mesh)
        self.mesh = mesh
        self.comm = mesh.comm
        self.dim: int = mesh.geometric_dimension
        self._plex = plex_of(mesh)
        points = cell_points(mesh)
        self.count = points.owned
        self.points = points.cells[: self.count]
        self.vertices = points.vertices[: self.count]
        self.facets = points.facets[: self.count]
        coordinates = mesh.coordinates.dat.data_ro_with_halos
        nodes = cell_nodes(mesh.coordinates)[: self.count]
        self.corners = coordinates[nodes].reshape(self.count, self.dim + 1, self.dim)
        self.from_file = index is not None
        self.index = self._order_of_centres() if index is None else index
        edges = self.corners[:, 1:] - self.corners[:, :1]
        self.volumes = abs(determinants(edges)) / math.factorial(self.dim)
        if anywhere(self.comm, ~(self.volumes > 0)):
            raise InputError("the mesh has a cell with no volume")
        inverse = np.linalg.inv(edges).transpose(0, 2, 1)
        self.gradients = np.concatenate([-inverse.sum(axis=1, keepdims=True), inverse], axis=1)
        slopes = lengths(self.gradients)
        self.areas = self.dim * self.volumes[:, None] * slopes
        self.normals = -self.gradients / slopes[..., None]
        self.exterior = self.combine(self.facets, np.ones(self.facets.shape, int)) == 1

    def _order_of_centres(self) -> np.ndarray:
        """Number the cells of all ranks by sorting their centres' coordinates on rank 0."""
        parts = large(self.comm).gather(np.sort(self.corners, axis=1).sum(axis=1))
        if parts is not None:
            places = np.argsort(np.lexsort(np.concatenate(parts).T[::-1]))
            parts = np.split(places, np.cumsum([len(part) for part in parts[:-1]], dtype=int))
        return large(self.comm).scatter(parts)

    def combine(
        self, points: np.ndarray, values: np.ndarray, largest: bool = False, empty: float = -1
    ) -> np.ndarray:
        """Return, for each entry of `points`, the sum or the `largest` of all values given for it.

        It is collective, and covers all ranks. `points` holds DMPlex points, such as rows of
        `facets`. `values` has the same shape, or one more axis. For `largest`, `empty` stands
        for no value, and no result is less.
        """
        if values.ndim > points.ndim:
            parts = np.moveaxis(values, -1, 0)
            return np.stack([self.combine(points, part, largest, empty) for part in parts], axis=-1)
        dtype = float if values.dtype.kind == "f" else np.int64
        merged = np.full(self._plex.getChart()[1], empty if largest else 0, dtype=dtype)
        reduction = np.maximum if largest else np.add
        reduction.at(merged, points.ravel(), values.astype(dtype).ravel())
        merge(self._plex, merged, MPI.MAX if largest else MPI.SUM)
        return merged[points]

    def marked(self, members: np.ndarray) -> np.ndarray:
        """Return the (cell, facet) mask of the `members` of a group of facets."""
        marked = np.zeros(self.facets.shape, bool)
        marked.flat[members] = True
        return marked

    def sides(self, mask: np.ndarray) -> np.ndarray:
        """Count, for each (cell, facet), how many of the facet's two sides a mask selects.

        The mask is by cell, or by (cell, facet). The call is collective.
        """
        marks = mask if mask.ndim == 2 else np.broadcast_to(mask[:, None], self.facets.shape)
        return self.combine(self.facets, marks)

    def later_sides(self) -> np.ndarray:
        """Return a mask of each facet once, in its cell of higher `index`. It is collective."""
        index = np.broadcast_to(self.index[:, None], self.facets.shape)
        return index == self.combine(self.facets, index, largest=True)

    def facet_order(self, cells: np.ndarray, facets: np.ndarray) -> np.ndarray:
        """Return a number for each of some (cell, facet) pairs, whatever the ranks."""
        by_coordinates = np.lexsort(np.moveaxis(self.corners[cells], 2, 0), axis=1)
        places = (by_coordinates == facets[:, None]).argmax(axis=1)
        return self.index[cells] * (self.dim + 1) + places

    def pieces(self, cells: np.ndarray, cut: np.ndarray | None = None) -> tuple[int, np.ndarray]:
        """Return the number of connected components of some cells, and each cell's component.

        Cells join through their facets, except those that a (cell, facet) mask marks as `cut`. The
        call is collective, and the components are numbered over all ranks.
        """
        joins = np.ones((len(cells), self.dim + 1), bool) if cut is None else ~cut[cells]
        facets = self.facets[cells]
        # Find this rank's components, and then join those that meet at a facet between ranks.
        first = np.full(self._plex.getChart()[1], -1)
        own = np.broadcast_to(np.arange(len(cells))[:, None], facets.shape)
        first[facets] = own
        count, labels = components(len(cells), own[joins], first[facets][joins])
        labels = labels + offset(self.comm, count)
        mine = np.broadcast_to(labels[:, None], facets.shape)
        theirs = self.combine(facets, mine, largest=True)
        links = np.unique(np.stack([mine, theirs], axis=-1)[(mine != theirs) & joins], axis=0)
        links = np.concatenate(large(self.comm).allgather(links))
        count, joined = components(self.comm.allreduce(count), *links.T)
        return count, joined[labels]

    def heights_across(self) -> np.ndarray:
        """Return, by (cell, facet), the height over the facet of the cell on its other side.

        It is zero on the boundary. The call is collective.
        """
        return self._heights_across

    @cached_property
    def _heights_across(self) -> np.ndarray:
        heights = self.dim * self.volumes[:, None] / self.areas
        return self.combine(self.facets, heights) - heights

    def bounds(self) -> np.ndarray:
        """Return the whole mesh's bounding box, with shape (dim, 2). It is collective."""
        ends = np.stack([-self.corners, self.corners], axis=-1).max(axis=(0, 1), initial=-np.inf)
        self.comm.Allreduce(MPI.IN_PLACE, ends, op=MPI.MAX)
        return ends * [-1, 1]

    def facet_points(self, mask: np.ndarray) -> np.ndarray:
        """Return the corners of the facets that a (cell, facet) mask selects."""
        cells, facets = np.nonzero(mask)
        return self.corners[cells[:, None], facet_corners(self.dim)[facets]]


def components(count: int, ends: np.ndarray, others: np.ndarray) -> tuple[int, np.ndarray]:
    """Count and label the connected components of a graph that is given by its edges."""
    graph = coo_array((np.ones(len(ends), bool), (ends, others)), shape=(count, count))
    return connected_components(graph, directed=False)


def barycentric(corners: np.ndarray, gradients: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the barycentric coordinates of each point in its own cell."""
    weights = np.einsum("cij,cj->ci", gradients, points - corners[:, 0])
    weights[:, 0] += 1
    return weights


def _check_kind(mesh: fd.MeshGeometry) -> None:
    """Refuse a mesh unless its cells are straight triangles in 2D, or straight tetrahedra."""
    name = mesh.ufl_cell().cellname
    if name not in ("triangle", "tetrahedron"):
        raise InputError(f"cells must be simplices (triangles or tetrahedra), not '{name}' cells")
    if mesh.geometric_dimension != mesh.topological_dimension:
        raise InputError("a mesh of triangles must have two coordinates, not three")
    element = mesh.coordinates.ufl_element()
    if element.degree() != 1 or element.family() != "Lagrange":
        raise InputError("second-order (curved) and periodic meshes are not supported")
