"""The owned cells that segments, or points, lie in. The loops are in crossings.c."""

from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from dualporosity.backend.compiler import Native
from dualporosity.mesh.cells import Cells

#: The most boxes in a leaf of the tree, as in crossings.c.
_LEAF = 4


class Crossings(NamedTuple):
    """Pairs of a segment and a cell, with the shares of the segment where it enters and leaves."""

    segments: np.ndarray
    cells: np.ndarray
    spans: np.ndarray


class CellTree:
    """A tree of the boxes around the owned cells, or some of them. Only making it is collective."""

    def __init__(self, geometry: Cells, cells: np.ndarray | None = None) -> None:
        self._native = Native("crossings", geometry.comm, geometry.dim, "dualporosity.pipes")
        self._numbers = np.arange(geometry.count) if cells is None else cells
        chosen = slice(None) if cells is None else cells
        corners, gradients = geometry.corners[chosen], geometry.gradients[chosen]
        self._cells = [np.ascontiguousarray(corners), np.ascontiguousarray(gradients)]
        low, high = corners.min(axis=1), corners.max(axis=1)
        margin = 1e-5 * (high - low)
        self._order, self._nodes = _built(self._native, low - margin, high + margin)

    def cross(self, starts: np.ndarray, steps: np.ndarray, tolerance: float = 1e-9) -> Crossings:
        """Search cells that are larger by a share of their heights."""
        mesh = len(self._order), self._order, self._nodes, *self._cells, np.array([tolerance])
        segments = len(starts), np.ascontiguousarray(starts), np.ascontiguousarray(steps)
        room, found = -1, len(starts) * (8 if steps.any() else 2)
        while found > room:
            room, pairs, spans = found, np.empty((found, 2), int), np.empty((found, 2))
            found = self._native.cross(*mesh, *segments, room, pairs, spans)
        return Crossings(pairs[:found, 0], self._numbers[pairs[:found, 1]], spans[:found])


def _built(native: Native, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the order of some boxes in their tree, and the box of each of its nodes."""
    count, dim = low.shape
    order = np.arange(count, dtype="i4")
    nodes = np.empty((4 << (count // _LEAF).bit_length(), 2 * dim))
    if count:
        native.build(0, count, np.hstack([low, high]), order, nodes)
    return order, nodes


def sorted_boxes(
    low: np.ndarray, high: np.ndarray, comm: MPI.Comm
) -> tuple[np.ndarray, np.ndarray]:
    """Sort any boxes into the same kind of tree. It is collective.

    Return their order, and for each node the start and the length of its run in that order.
    """
    order, nodes = _built(Native("crossings", comm, low.shape[1], "dualporosity.pipes"), low, high)
    runs, parents = np.zeros((len(nodes), 2), int), np.zeros(1, int)
    runs[0, 1] = len(order)
    while len(parents := parents[runs[parents, 1] > _LEAF]):
        first, count = runs[parents].T
        runs[2 * parents + 1] = np.column_stack([first, count // 2])
        runs[2 * parents + 2] = np.column_stack([first + count // 2, count - count // 2])
        parents = np.append(2 * parents + 1, 2 * parents + 2)
    return order.astype(int), runs


def expanded(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """List each row as often as its count, with the number of each copy."""
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
