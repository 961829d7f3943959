"""The geometry and the connectivity of the macrofractures' elements, as NumPy arrays."""

from collections.abc import Mapping

import numpy as np

from dualporosity.backend.plex import cell_edges
from dualporosity.base.parallel import offset
from dualporosity.domain import Domain, Name
from dualporosity.mesh.data import facet_corners, lengths

#: By the mesh's dimension, the corners of each ridge of an element, in FIAT's order.
RIDGE_CORNERS = {2: np.array([[0], [1]]), 3: np.array([[1, 2], [0, 2], [0, 1]])}
#: For each facet of a tetrahedron, FIAT's numbers of the edges that are its ridges.
_EDGES_OF_FACETS = np.array([[0, 1, 2], [0, 3, 4], [1, 3, 5], [2, 4, 5]])


class Elements:
    """This rank's elements. Making them is collective, and so are all methods.

    An element belongs to the one of its two cells that comes later in `Cells.index`. Its corners
    come in the order of that cell's, on which all cells and all ranks agree.

    Args:
        masks: The facets of each macrofracture by (cell, facet), from both sides.

    Attributes:
        names: The names of the macrofractures in the mesh.
        mask: Marks all their facets from both sides, by (cell, facet).
        where: The cell and the facet of each element, which index such an array.
        group: The place of each element's macrofracture in `names`.
        order: A number for each element that does not depend on the ranks.
        corners: The coordinates in m, by (element, corner, axis).
        areas, normals: The area of each element, or its length in 2D, and its unit normal.
        sizes: The length of each element's longest edge.
        ridge_centres: The coordinates of each end's middle.
        ridge_sizes: The length of each end's ridge, or 1 in 2D.
        outward: By (element, ridge, axis), the unit vector in the element that leaves by the ridge.
        heights: By end, the element's extent along that vector.
        meeting: By end, the number of elements at its ridge.
        first: Marks one end, on one rank, for each ridge.
        ridge_numbers: By end, a number for its ridge that all ranks share.
    """

    def __init__(self, domain: Domain, masks: Mapping[Name, np.ndarray]) -> None:
        geometry = self.geometry = domain.cells
        dim = geometry.dim
        self.names = [domain.boundary(name).name for name in masks]
        groups = np.full(geometry.facets.shape, -1)
        for number, mask in enumerate(masks.values()):
            groups[mask] = number
        self.mask = groups >= 0
        owned = self.mask & geometry.later_sides()
        self.where = cells, facets = np.nonzero(owned)
        self.count = len(cells)
        self.group = groups[owned]
        self.corners = geometry.facet_points(owned)
        self.areas = geometry.areas[owned]
        self.normals = geometry.normals[owned]
        self.order = geometry.facet_order(cells, facets)

        ridges = self.corners[:, RIDGE_CORNERS[dim]]
        self.ridge_centres = ridges.mean(axis=2)
        outward = self.ridge_centres - self.corners.mean(axis=1, keepdims=True)
        self.ridge_sizes = np.ones((self.count, dim))
        if dim == 3:
            along = ridges[:, :, 1] - ridges[:, :, 0]
            self.ridge_sizes = lengths(along)
            outward -= along * ((outward * along).sum(axis=2) / self.ridge_sizes**2)[..., None]
        self.outward = outward / lengths(outward)[..., None]
        self.sizes = self.areas if dim == 2 else self.ridge_sizes.max(axis=1)
        self.heights = (dim - 1) * self.areas[:, None] / self.ridge_sizes

        self._edges = cell_edges(geometry.mesh) if dim == 3 else None
        self._points = self.ridges_of(cells, facets)
        self.meeting = self.over_ridges(np.ones(self._points.shape, int))
        labels = offset(geometry.comm, self._points.size) + np.arange(self._points.size)
        self.ridge_numbers = self.over_ridges(labels.reshape(self._points.shape), largest=True)
        self.first = self.ridge_numbers == labels.reshape(self._points.shape)

    def ridges_of(self, cells: np.ndarray, facets: np.ndarray) -> np.ndarray:
        """Return the DMPlex points of the ridges of any facets, by (facet, ridge). It is local."""
        if self._edges is None:
            return self.geometry.vertices[cells[:, None], facet_corners(2)[facets]]
        return self._edges[cells[:, None], _EDGES_OF_FACETS[facets]]

    def over_ridges(self, values: np.ndarray, largest: bool = False) -> np.ndarray:
        """Give each end the sum, or the `largest`, of the values of all ends at its ridge."""
        return self.geometry.combine(self._points, values, largest)

    def least_at_ridges(self, values: np.ndarray) -> np.ndarray:
        """Give each end the least of the values, of any sign, of all ends at its ridge."""
        return -self.geometry.combine(self._points, -values, largest=True, empty=-np.inf)

    def from_facets(
        self, where: tuple[np.ndarray, ...], values: np.ndarray, largest: bool = False
    ) -> np.ndarray:
        """Give each end the sum, or the `largest`, of the values of other facets at its ridge.

        `where` lists the cells and the facets. `values` is by facet, with any further axis. An end
        that none of them touches gets 0, or -1 for `largest`.
        """
        points = np.concatenate([self._points, self.ridges_of(*where)])
        offered = np.full((*points.shape, *values.shape[1:]), -1 if largest else 0, values.dtype)
        offered[self.count :] = values[:, None]
        return self.geometry.combine(points, offered, largest)[: self.count]

    def to_facets(self, values: np.ndarray, where: tuple[np.ndarray, ...]) -> np.ndarray:
        """Give the ridges of other facets the largest value of the ends there, or else -1."""
        points = np.concatenate([self._points, self.ridges_of(*where)])
        offered = np.full(points.shape, -1, values.dtype)
        offered[: self.count] = values
        return self.geometry.combine(points, offered, largest=True)[self.count :]

    def mean_of_sides(self, values: np.ndarray) -> np.ndarray:
        """Return for each element the mean of its two sides' values, given on all of `mask`."""
        means = self.geometry.combine(self.geometry.facets[self.mask], values / 2)
        position = np.cumsum(self.mask).reshape(self.mask.shape) - 1
        return means[position[self.where]]
