"""Find the cells that hold some points, and evaluate fields there, on any number of ranks.

A point on a facet belongs to the cell that comes first in the mesh file. The fields jump between
cells, so this rule is what makes a value independent of the mesh's distribution.
"""

import itertools

import numpy as np
from mpi4py import MPI

from dualporosity.errors import InputError
from dualporosity.mesh.cells import Cells, barycentric
from dualporosity.mesh.data import place
from dualporosity.mesh.search import tree_of
from dualporosity.output.fields import Fields

#: A point may lie outside its cell by this share of the cell's size.
_TOLERANCE = 1e-9


class Located:
    """Points that are the same on all ranks, each with its one cell. All calls are collective.

    Attributes:
        points: All the points, of shape (points, dim).
        outside: Whether each point lies in no cell of any rank.
        owned: The indices of the points whose cells this rank owns.
        cells: The cell of each owned point.
        coordinates: The barycentric coordinates of each owned point, of shape (owned, dim + 1).
    """

    def __init__(self, geometry: Cells, points: np.ndarray) -> None:
        self._comm = geometry.comm
        self.points = points
        indices, cells = _in_bounding_boxes(geometry, points)
        coordinates = barycentric(
            geometry.corners[cells], geometry.gradients[cells], points[indices]
        )
        inside = coordinates.min(axis=1) > -_TOLERANCE

        nowhere = np.iinfo(np.int64).max
        first_cell = np.full(len(points), nowhere)
        np.minimum.at(first_cell, indices[inside], geometry.index[cells[inside]])
        self._comm.Allreduce(MPI.IN_PLACE, first_cell, op=MPI.MIN)
        self.outside = first_cell == nowhere
        chosen = first_cell[indices] == geometry.index[cells]
        self.owned = indices[chosen]
        self.cells = cells[chosen]
        self.coordinates = coordinates[chosen]
        #: The basis functions at the owned points, by the size of the basis.
        self._tables: dict[int, np.ndarray] = {}

    def require_inside(self, points: np.ndarray) -> None:
        """Raise an `InputError` if a point is outside the mesh, and quote it from `points`."""
        if self.outside.any():
            raise InputError(f"the point {place(points[self.outside][0])} lies outside the mesh")

    def field(self, fields: Fields, name: str) -> np.ndarray:
        """Return the values of one of `fields.names` at all the points."""
        basis = fields.basis(name)
        if basis.size not in self._tables:
            self._tables[basis.size] = basis(self.coordinates)
        nodal = fields.nodal(name, self.cells)
        values = np.einsum("pn,pn...->p...", self._tables[basis.size], nodal)
        if (tracer := fields.tracer(name)) is not None:
            values = values.clip(*tracer.bounds)
        return self.gathered(values)

    def gathered(self, values: np.ndarray) -> np.ndarray:
        """Return values at all points, given those at the owned ones. Points outside get NaN."""
        result = np.zeros((len(self.points), *values.shape[1:]))
        result[self.owned] = values
        self._comm.Allreduce(MPI.IN_PLACE, result)
        result[self.outside] = np.nan
        return result


def _in_bounding_boxes(geometry: Cells, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the indices of points and of owned cells, paired where the cell may hold the point.

    A k-d tree of the points is searched once around each cell that overlaps their bounding box.
    """
    low, high = geometry.corners.min(axis=1), geometry.corners.max(axis=1)
    margin = _TOLERANCE * (high - low).max(axis=1, keepdims=True)
    overlaps = (low - margin <= points.max(axis=0)) & (high + margin >= points.min(axis=0))
    cells = np.flatnonzero(overlaps.all(axis=1))
    sizes = (high - low)[cells]
    # Each axis is measured in typical cell sizes, so that flat cells meet few points.
    unit = np.median(sizes, axis=0) if len(cells) else 1.0
    tree, origin = tree_of(points / unit)
    centres = (low + high)[cells] / (2 * unit) - origin
    radii = 0.500001 * (sizes / unit).max(axis=1)
    found = tree.query_ball_point(centres, radii, p=np.inf, return_sorted=False)
    indices = np.fromiter(itertools.chain.from_iterable(found), int)
    return indices, np.repeat(cells, [len(nearby) for nearby in found])
