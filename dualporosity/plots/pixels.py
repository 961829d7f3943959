"""Find the cell that holds each pixel of a plane, by scanning the cells row by row.

Along a row of pixels, a cell's barycentric coordinates are linear, so the pixels that it holds are
one interval. That is many times quicker than searching for each pixel as for any other point.
"""

import math
from itertools import combinations_with_replacement

import numpy as np
from mpi4py import MPI

from dualporosity.mesh.cells import Cells, barycentric
from dualporosity.output.fields import Fields
from dualporosity.output.locating import Located

#: A pixel's centre may lie outside its cell by this share of the cell's size.
_TOLERANCE = 1e-9


class LocatedPixels(Located):
    """The centres of a plane's pixels, row after row, each with its cell. Making it is collective.

    Args:
        geometry: This rank's cells.
        axes: The mesh's axes that run across and up the plane.
        x, y: The evenly spaced coordinates of the pixels along those axes, in m.
        through: A point of the plane.
    """

    def __init__(
        self,
        geometry: Cells,
        axes: tuple[int, int],
        x: np.ndarray,
        y: np.ndarray,
        through: np.ndarray,
    ) -> None:
        points = np.tile(through, (len(y), len(x), 1))
        points[..., axes[0]], points[..., axes[1]] = np.meshgrid(x, y)
        cells, rows = _rows_of_cells(geometry, axes, y, through)
        at_first = barycentric(geometry.corners[cells], geometry.gradients[cells], points[rows, 0])
        slopes = geometry.gradients[cells, :, axes[0]] * (x[1] - x[0])
        span, columns = expanded(*columns_inside(at_first, slopes, len(x)))
        pixels, cells = rows[span] * len(x) + columns, cells[span]

        nowhere = np.iinfo(np.int64).max
        first_cell = np.full(len(x) * len(y), nowhere)
        np.minimum.at(first_cell, pixels, geometry.index[cells])
        geometry.comm.Allreduce(MPI.IN_PLACE, first_cell, op=MPI.MIN)
        chosen = np.flatnonzero(first_cell[pixels] == geometry.index[cells])
        span = span[chosen]

        self._comm = geometry.comm
        self._tables = {}
        self.points = points.reshape(-1, geometry.dim)
        self.outside = first_cell == nowhere
        self.owned = pixels[chosen]
        self.cells = cells[chosen]
        self.coordinates = at_first.take(span, 0) + columns[chosen, None] * slopes.take(span, 0)

    def field(self, fields: Fields, name: str) -> np.ndarray:
        """Return the values of one of `fields.names` at all the pixels.

        A cell holds many pixels, so its nodal values are read once and turned into the coefficients
        of monomials. Those are also much quicker to evaluate than the element's own basis.
        """
        basis = fields.basis(name)
        cells, of_pixel = np.unique(self.cells, return_inverse=True)
        to_monomials = np.linalg.inv(np.transpose(_monomials(basis.nodes, basis.degree)))
        # By (any component, monomial, cell).
        coefficients = to_monomials @ fields.nodal(name, cells).T
        values = np.zeros((*coefficients.shape[:-2], len(of_pixel)))
        for number, monomial in enumerate(_monomials(self.coordinates, basis.degree)):
            values += monomial * coefficients[..., number, :].take(of_pixel, axis=-1)
        if (tracer := fields.tracer(name)) is not None:
            values = values.clip(*tracer.bounds)
        return self.gathered(values.T)


def _monomials(coordinates: np.ndarray, degree: int) -> list[np.ndarray]:
    """Evaluate the products of `degree` barycentric coordinates, which span the polynomials."""
    columns = np.ascontiguousarray(coordinates.T)
    one = np.ones(len(coordinates))
    return [math.prod(each, start=one) for each in combinations_with_replacement(columns, degree)]


def _rows_of_cells(
    geometry: Cells, axes: tuple[int, int], y: np.ndarray, through: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Pair each owned cell that meets the plane with each row of pixels that it reaches."""
    cells = np.arange(geometry.count)
    if geometry.dim == 3:
        normal = 3 - sum(axes)
        heights = geometry.corners[..., normal] - through[normal]
        cells = np.flatnonzero((heights.min(axis=1) <= 0) & (heights.max(axis=1) >= 0))
    reach = (geometry.corners[cells, :, axes[1]] - y[0]) / (y[1] - y[0])
    first = np.ceil(reach.min(axis=1) - 1e-6).clip(0, len(y))
    last = np.floor(reach.max(axis=1) + 1e-6).clip(-1, len(y) - 1)
    which, rows = expanded(first, last)
    return cells[which], rows


def columns_inside(
    at_first: np.ndarray, slopes: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the first and the last column at which no barycentric coordinate is negative.

    The coordinates in column j are `at_first` + j `slopes`, both by (pair of cell and row, corner).
    """
    # A tiny slope stands for none: its bound then lies far to one side or to the other.
    slopes = np.where(abs(slopes) < 1e-30, 1e-30, slopes)
    bounds = -(at_first + _TOLERANCE) / slopes
    first = np.where(slopes > 0, bounds, 0).max(axis=1)
    last = np.where(slopes < 0, bounds, count).min(axis=1)
    return np.ceil(first).clip(0, count), np.floor(last).clip(-1, count - 1)


def expanded(first: np.ndarray, last: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """List the whole numbers of some closed intervals. Return the interval of each, and each."""
    counts = np.maximum(last - first + 1, 0).astype(int)
    interval = np.repeat(np.arange(len(counts)), counts)
    offsets = first.astype(int) - (np.cumsum(counts) - counts)
    return interval, np.arange(len(interval)) + offsets[interval]
