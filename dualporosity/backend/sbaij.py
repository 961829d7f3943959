"""Read the tiles of a PETSc SBAIJ matrix, and give the matrix a faster product.

SBAIJ stores the upper triangle of a symmetric matrix in dense square blocks, here called tiles.
petsc4py does not show them, so tiles.c and product.c reach them through PETSc's C interface.
"""

import ctypes
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc
from scipy.sparse import csr_array

from dualporosity.backend import petsc
from dualporosity.backend.compiler import Native
from dualporosity.backend.versions import UnsupportedFiredrake, private_parts

_PACKAGE = "dualporosity.backend"
_ARRAY_ACCESS = ("MatGetDiagonalBlock", "MatGetRowIJ", "MatSeqSBAIJGetArray")


class OwnTiles(NamedTuple):
    """The upper tiles in a rank's own rows and columns, in CSR format with local numbers."""

    starts: np.ndarray
    columns: np.ndarray
    #: Indexed by (tile, column, row), as PETSc stores them.
    values: np.ndarray


class OuterTiles(NamedTuple):
    """The tiles in a rank's rows and later ranks' columns, by local row and global column."""

    rows: np.ndarray
    columns: np.ndarray
    #: Indexed by (tile, column, row).
    values: np.ndarray


def read_tiles(matrix: PETSc.Mat) -> tuple[OwnTiles, OuterTiles]:
    """Return the tiles in this rank's rows of an assembled matrix. It is collective.

    The own tiles may be views of PETSc's arrays: do not change them, or outlive the matrix.
    """
    try:
        with private_parts("to read a matrix's tiles"):
            petsc.require(*_ARRAY_ACCESS, "MatGetRowUpperTriangular")
    except UnsupportedFiredrake:
        return _copied_tiles(matrix)
    comm = matrix.comm.tompi4py()
    width = matrix.getBlockSize()
    count = matrix.getLocalSize()[0] // width
    native = Native("tiles", comm, package=_PACKAGE)

    addresses = np.zeros(3, np.uintp)
    petsc.check(native.own(matrix.handle, addresses))
    starts = _view(addresses[0], PETSc.IntType, count + 1).astype("i4", copy=False)
    stored = int(starts[-1])
    columns = _view(addresses[1], PETSc.IntType, stored).astype("i4", copy=False)
    values = _view(addresses[2], float, stored * width**2).reshape(-1, width, width)

    searched = np.arange(count if comm.rank < comm.size - 1 else 0)
    counts = np.zeros(len(searched), int)
    petsc.check(native.outer(matrix.handle, len(searched), searched, False, counts, 0, 0))
    rows = searched.repeat(counts)
    outer = OuterTiles(rows, np.empty_like(rows), np.empty((len(rows), width, width)))
    filled = np.flatnonzero(counts)
    petsc.check(
        native.outer(matrix.handle, len(filled), filled, True, counts, outer.columns, outer.values)
    )
    return OwnTiles(starts, columns, values), outer


def _view(address: int, dtype: type, count: int) -> np.ndarray:
    """Return an array that shares the memory at an address."""
    if not count or not address:
        return np.zeros(count, dtype)
    size = count * np.dtype(dtype).itemsize
    return np.ctypeslib.as_array((ctypes.c_uint8 * size).from_address(int(address))).view(dtype)


def _copied_tiles(matrix: PETSc.Mat) -> tuple[OwnTiles, OuterTiles]:
    """Read the tiles through petsc4py alone, from a copy in AIJ format."""
    width = matrix.getBlockSize()
    first, end = (row // width for row in matrix.getOwnershipRange())
    copy = matrix.convert(PETSc.Mat.Type.AIJ, PETSc.Mat())
    entries = csr_array(copy.getValuesCSR()[::-1], ((end - first) * width, matrix.size[1]))
    copy.destroy()
    tiles = entries.tobsr((width, width))
    tiles.sort_indices()
    rows = np.repeat(np.arange(end - first), np.diff(tiles.indptr))
    columns = tiles.indices.astype(int)
    values = np.ascontiguousarray(tiles.data.swapaxes(1, 2))
    outer = columns >= end
    own = (columns >= first + rows) & ~outer
    starts = np.searchsorted(rows[own], np.arange(end - first + 1))
    return (
        OwnTiles(starts.astype("i4"), (columns[own] - first).astype("i4"), values[own]),
        OuterTiles(rows[outer], columns[outer], values[outer]),
    )


def install_product(matrix: PETSc.Mat) -> None:
    """Give an assembled matrix a product compiled for its tiles' width. It is collective."""
    with suppress(UnsupportedFiredrake):
        with private_parts("to replace a matrix's product"):
            petsc.require(*_ARRAY_ACCESS, "MatSetOperation")
        native = Native("product", matrix.comm.tompi4py(), matrix.getBlockSize(), _PACKAGE)
        petsc.check(native.install(matrix.handle))
