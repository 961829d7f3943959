"""Give simplices an order of corners and nodes that does not depend on the number of ranks.

Firedrake orders a simplex's corners by their global numbers, which follow the distribution. Files
order them by their coordinates, and the nodal values have to change places with them.
"""

from collections.abc import Iterator

import numpy as np
from mpi4py import MPI

from dualporosity.base.parallel import large
from dualporosity.discretisation.spaces import Basis


def sorted_corners(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sort each simplex's corners by x, then y, then z. Return the order and the result."""
    order = np.lexsort(np.moveaxis(corners, 2, 0)[::-1], axis=1)
    return order, np.take_along_axis(corners, order[..., None], axis=1)


def matching_nodes(order: np.ndarray, in_file: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Return, by (cell, node of the file), that node's place in an array by (cell × own node).

    `order` is from `sorted_corners`. Both sets of nodes are in barycentric coordinates.
    """
    picks = np.empty((len(order), len(own)), int)
    for cells, moved in _orientations(order, in_file):
        gaps = abs(moved[:, None] - own).max(axis=2)
        assert gaps.min(axis=1).max() < 1e-12, "symmetric nodes only change places"
        picks[cells] = len(own) * cells[:, None] + gaps.argmin(axis=1)
    return picks


def resampled(values: np.ndarray, order: np.ndarray, basis: Basis, nodes: np.ndarray) -> np.ndarray:
    """Move values from the file's nodes, which refer to sorted corners, to those of a basis."""
    result = np.empty_like(values)
    for cells, moved in _orientations(order, nodes):
        table = basis(moved)
        # The same nodes only change places, and that is then done exactly.
        if np.allclose(table, table.round(), rtol=0, atol=1e-12):
            table = table.round()
        result[cells] = np.einsum("ij,cj...->ci...", np.linalg.inv(table), values[cells])
    return result


def _orientations(order: np.ndarray, nodes: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Group cells by the order of their corners, and place the file's nodes in each group."""
    codes = order @ order.shape[1] ** np.arange(order.shape[1])
    for code in np.unique(codes):
        cells = np.flatnonzero(codes == code)
        yield cells, nodes[:, np.argsort(order[cells[0]])]


def in_file_order(
    comm: MPI.Comm, keys: np.ndarray, corners: np.ndarray, basis: Basis, values: np.ndarray
) -> np.ndarray:
    """Gather nodal values on the first rank, with their simplices in the order of some keys.

    The other ranks get no rows. The call is collective.
    """
    picks = matching_nodes(sorted_corners(corners)[0], basis.nodes, basis.nodes)
    parts = large(comm).gather((keys, values.ravel()[picks]))
    if parts is None:
        return values[:0]
    all_keys, rows = map(np.concatenate, zip(*parts, strict=True))
    return rows[np.argsort(all_keys)]


def from_file_order(
    comm: MPI.Comm, keys: np.ndarray, corners: np.ndarray, basis: Basis, whole: np.ndarray
) -> np.ndarray:
    """Return this rank's nodal values, given all that `in_file_order` has gathered. Collective."""
    rows = np.searchsorted(np.sort(np.concatenate(large(comm).allgather(keys))), keys)
    picks = matching_nodes(sorted_corners(corners)[0], basis.nodes, basis.nodes)
    values = np.empty(picks.size)
    values[picks] = whole[rows]
    return values.reshape(picks.shape)
