"""Matrices of tiles: how to create one, and how to read a rank's rows as NumPy arrays.

A *tile* is a dense square of entries, `width` on each side: what PETSc calls a block of a BAIJ or
SBAIJ matrix. The facet matrix numbers the nodes of one field on one facet consecutively, so a tile
couples two such groups. Storing one column index for each tile, and for a symmetric matrix only the
upper triangle (SBAIJ), cuts the memory traffic that bounds the solvers' speed.
"""

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from dualporosity.backend import sbaij


def is_sbaij(matrix: PETSc.Mat) -> bool:
    """Tell whether a matrix is in the SBAIJ format, which stores only the upper tiles."""
    return matrix.getType().endswith(PETSc.Mat.Type.SBAIJ)


def aij_copy(source: PETSc.Mat) -> PETSc.Mat:
    """Return a copy of a matrix of tiles, or of a nest of them, in AIJ format. It is collective."""
    copy = source.convert(PETSc.Mat.Type.AIJ, PETSc.Mat())
    copy.setBlockSize(1)  # AMG would take a tile's unknowns for the components of a vector
    return copy


def tiled_matrix(
    comm: MPI.Comm, width: int, shape: tuple[int, int], room: list[np.ndarray], symmetric: bool
) -> PETSc.Mat:
    """Create an empty matrix of tiles: SBAIJ if `symmetric`, and else BAIJ. It is collective.

    `shape` counts this rank's tile rows and tile columns. `room` holds two arrays, with the number
    of tiles to preallocate in each tile row: in this rank's columns, and in other ranks'.
    """
    matrix = PETSc.Mat().create(comm)
    matrix.setSizes([(width * count, None) for count in shape], width)
    matrix.setType(PETSc.Mat.Type.SBAIJ if symmetric else PETSc.Mat.Type.BAIJ)
    matrix.setPreallocationNNZ(room if shape[0] else 0)
    # A rank with no rows gets another default, and assembly would then hang.
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
    if symmetric:
        matrix.setOption(PETSc.Mat.Option.IGNORE_LOWER_TRIANGULAR, True)
    return matrix


def install_fast_product(matrix: PETSc.Mat) -> None:
    """Give an assembled matrix a faster product, if it is SBAIJ. It is collective."""
    if is_sbaij(matrix):
        sbaij.install_product(matrix)


class Tiles:
    """The stored tiles in a rank's rows of an SBAIJ matrix. Making one is collective.

    Arrays of values are indexed by (tile, column, row).

    Attributes
    ----------
    width, count
        The width of a tile, and the number of owned tile rows.
    starts, columns, values
        The tiles in owned columns, in CSR format. `values` may be PETSc's own array.
    ghosts
        The global numbers of the tile columns of later ranks in which this rank has tiles.
    outer_rows, outer_columns, outer_values
        The tiles in those columns. `outer_columns` holds indices into `ghosts`.
    """

    def __init__(self, matrix: PETSc.Mat) -> None:
        self.width = matrix.getBlockSize()
        self.count = matrix.getLocalSize()[0] // self.width
        own, outer = sbaij.read_tiles(matrix)
        self.starts, self.columns, self.values = own
        self.outer_rows = outer.rows
        self.outer_values = outer.values
        self.ghosts, self.outer_columns = np.unique(outer.columns, return_inverse=True)

    def rows(self) -> np.ndarray:
        """Return the tile row of each entry of `columns`."""
        return np.repeat(np.arange(self.count, dtype="i4"), np.diff(self.starts))

    def unknowns(self, tiles: np.ndarray) -> np.ndarray:
        """Return the indices of the unknowns in some tile rows."""
        return (self.width * tiles[:, None] + np.arange(self.width)).ravel().astype(PETSc.IntType)
