"""Find the owned cells that segments pass through, or that points lie in.

The search descends a tree of axis-aligned bounding boxes, which is built by median splits. Node i
has the children 2i + 1 and 2i + 2. The loops are in crossings.c.
"""

from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from dualporosity.backend.compiler import Native
from dualporosity.mesh.cells import Cells
from dualporosity.pipes.native import load_native

#: The most boxes in a leaf of the tree. This matches `LEAF` in crossings.c.
_LEAF = 4


class Crossings(NamedTuple):
    """The m pairs of a segment and a cell that it passes through, sorted by segment.

    Attributes:
        segments, cells: The numbers of the segment and of the owned cell, each of shape (m,).
        spans: The fractions of the segment at which it enters and leaves the cell, as (m, 2).
    """

    segments: np.ndarray
    cells: np.ndarray
    spans: np.ndarray


class CellTree:
    """A search tree of this rank's cells. Construction is collective, and searches are local.

    Args:
        cells: The owned cells to include. By default, all are included.
    """

    def __init__(self, geometry: Cells, cells: np.ndarray | None = None) -> None:
        self._native = load_native("crossings", geometry.comm, geometry.dim)
        self._cells = np.arange(geometry.count) if cells is None else cells
        chosen = slice(None) if cells is None else cells  # a slice makes no copy
        self._corners = np.ascontiguousarray(geometry.corners[chosen])
        self._gradients = np.ascontiguousarray(geometry.gradients[chosen])
        low, high = self._corners.min(axis=1), self._corners.max(axis=1)
        margin = 1e-5 * (high - low)
        self._order, self._nodes = _build_tree(self._native, low - margin, high + margin)

    def cross(self, starts: np.ndarray, steps: np.ndarray, tolerance: float = 1e-9) -> Crossings:
        """Return the crossings of the segments from `starts` to `starts + steps`, both (n, dim).

        A point is in a cell if none of its barycentric coordinates is below -`tolerance`.
        """
        tree = len(self._order), self._order, self._nodes
        cells = self._corners, self._gradients, np.array([tolerance])
        segments = len(starts), np.ascontiguousarray(starts), np.ascontiguousarray(steps)
        capacity = len(starts) * (8 if steps.any() else 2)
        while True:
            pairs = np.empty((capacity, 2), int)
            spans = np.empty((capacity, 2))
            count = self._native.cross(*tree, *cells, *segments, capacity, pairs, spans)
            if count <= capacity:
                return Crossings(pairs[:count, 0], self._cells[pairs[:count, 1]], spans[:count])
            capacity = count

    def locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the numbers of the point and of the cell, for each cell that holds a point."""
        found = self.cross(points, np.zeros_like(points))
        return found.segments, found.cells


def _build_tree(native: Native, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the order of some boxes in their tree, and the bounding box of each node."""
    count, dim = low.shape
    order = np.arange(count, dtype="i4")
    nodes = np.empty((4 << (count // _LEAF).bit_length(), 2 * dim))
    if count:
        native.build(0, count, np.hstack([low, high]), order, nodes)
    return order, nodes


def sorted_boxes(
    low: np.ndarray, high: np.ndarray, comm: MPI.Comm
) -> tuple[np.ndarray, np.ndarray]:
    """Sort n boxes into a tree, given two opposite corners of each as (n, dim). Collective.

    Returns:
        A permutation of the boxes, in which each node's are consecutive. Then the start and the
        length of each node's run in it, of shape (nodes, 2). An unused node has the length zero.
    """
    order, nodes = _build_tree(load_native("crossings", comm, low.shape[1]), low, high)
    runs = np.zeros((len(nodes), 2), int)
    runs[0, 1] = len(order)
    parents = np.zeros(1, int)
    while len(parents := parents[runs[parents, 1] > _LEAF]):
        first, count = runs[parents].T
        runs[2 * parents + 1] = np.column_stack([first, count // 2])
        runs[2 * parents + 2] = np.column_stack([first + count // 2, count - count // 2])
        parents = np.append(2 * parents + 1, 2 * parents + 2)
    return order.astype(int), runs


def enumerate_runs(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the run of each item, and its place in that run, for runs of the given lengths.

    For the counts [2, 0, 3], the runs are [0, 0, 2, 2, 2] and the places are [0, 1, 0, 1, 2].
    """
    runs = np.repeat(np.arange(len(counts)), counts)
    return runs, np.arange(len(runs)) - (np.cumsum(counts) - counts)[runs]
