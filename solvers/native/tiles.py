"""A rank's share of a symmetric tiled matrix, as arrays."""

import ctypes

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from dualporosity.backend.compiler import Native, check


def is_halved(matrix: PETSc.Mat) -> bool:
    """Tell whether a matrix stores only its upper tiles."""
    return matrix.getType().endswith(PETSc.Mat.Type.SBAIJ)


def tiled_matrix(
    comm: MPI.Comm, width: int, shape: tuple[int, int], room: list[np.ndarray], symmetric: bool
) -> PETSc.Mat:
    """Make one of so many owned tiles each way, with room in each row for own and other columns."""
    matrix = PETSc.Mat().create(comm)
    matrix.setSizes([(width * count, None) for count in shape], width)
    matrix.setType(PETSc.Mat.Type.SBAIJ if symmetric else PETSc.Mat.Type.BAIJ)
    matrix.setPreallocationNNZ(room if shape[0] else 0)
    # A rank with no rows gets another default, and assembly would then hang.
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
    if symmetric:
        matrix.setOption(PETSc.Mat.Option.IGNORE_LOWER_TRIANGULAR, True)
    return matrix


def speed_up(matrix: PETSc.Mat) -> None:
    """Give an assembled matrix a quicker product, if it is halved."""
    if is_halved(matrix):
        native = Native("product", matrix.comm.tompi4py(), matrix.getBlockSize())
        check(native.install(matrix.handle))


class Tiles:
    """The upper tiles in the owned rows, each by (column, row). Reading them is collective.

    Attributes:
        count: The number of owned rows of tiles.
        starts, columns, values: Those in owned columns, row by row. The values are PETSc's own.
        ghosts: The global number of each column of later ranks that has any.
        outer_rows, outer_columns, outer_values: Those, with their places among the `ghosts`.
    """

    def __init__(self, matrix: PETSc.Mat) -> None:
        comm, width = matrix.comm.tompi4py(), matrix.getBlockSize()
        self.width, self.count = width, matrix.getLocalSize()[0] // width
        native, addresses = Native("tiles", comm), np.zeros(3, np.uintp)
        check(native.own(matrix.handle, addresses))
        self.starts = _viewed(addresses[0], PETSc.IntType, self.count + 1).astype("i4", copy=False)
        stored = int(self.starts[-1])
        self.columns = _viewed(addresses[1], PETSc.IntType, stored).astype("i4", copy=False)
        self.values = _viewed(addresses[2], float, stored * width**2).reshape(-1, width, width)

        rows = np.arange(self.count * (comm.rank < comm.size - 1))
        counts = np.zeros(len(rows), int)
        check(native.outer(matrix.handle, len(rows), rows, 0, counts, 0, 0))
        self.outer_rows, rows = rows.repeat(counts), np.flatnonzero(counts)
        columns = np.empty_like(self.outer_rows)
        self.outer_values = np.empty((len(columns), width, width))
        check(native.outer(matrix.handle, len(rows), rows, 1, counts, columns, self.outer_values))
        self.ghosts, self.outer_columns = np.unique(columns, return_inverse=True)

    def rows(self) -> np.ndarray:
        """Return the row of each of `columns`."""
        return np.repeat(np.arange(self.count, dtype="i4"), np.diff(self.starts))

    def unknowns(self, tiles: np.ndarray) -> np.ndarray:
        """List the unknowns of some rows of tiles."""
        return (self.width * tiles[:, None] + np.arange(self.width)).ravel().astype(PETSc.IntType)


def _viewed(address: int, kind: type, count: int) -> np.ndarray:
    if not count or not address:
        return np.zeros(count, kind)
    size = count * np.dtype(kind).itemsize
    return np.ctypeslib.as_array((ctypes.c_uint8 * size).from_address(int(address))).view(kind)
