"""Eliminate a rank's inner unknowns by nested dissection. The loops are in fronts.c."""

from collections.abc import Iterator

import numpy as np
from dualporosity.solvers.native.tiles import Tiles
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy.sparse import coo_array, csr_array

from dualporosity.backend.compiler import Native

#: These follow fronts.c.
_FIELDS = ("first", "pivots", "others", "rows", "panel", "update", "child", "sibling", "parent")
_FRONT = np.dtype([(name, int) for name in _FIELDS])
_STRIP = 96


class Fronts:
    """The factors of a rank's tiles, whose rows are followed by one for each ghost.

    Args:
        kept: Marks the rows that are not to be eliminated. More may be added.
        late: Marks the rows that have no pivot until the row before them is eliminated.

    Attributes:
        order: The rows, as they are eliminated. The `kept` ones come last, as they were.
        x: A vector in that order, for the solves to work on.
        size: The number of the factors' entries.
    """

    def __init__(self, comm: MPI.Comm, tiles: Tiles, kept: np.ndarray, late: np.ndarray) -> None:
        self._comm, self._width, count = comm, tiles.width, len(kept)
        native = self._native = Native("fronts", comm, 8)
        rows = np.append(tiles.rows(), tiles.outer_rows.astype("i4"))
        columns = np.append(tiles.columns, (tiles.count + tiles.outer_columns).astype("i4"))
        node, self.kept = _nodes(rows, columns, kept, late)
        firsts = np.flatnonzero(np.diff(node, prepend=-1))
        graph, inner = _graph(node[rows], node[columns], len(firsts)), ~self.kept[firsts]
        nodes = np.flatnonzero(inner)[_dissected(graph[inner][:, inner])]
        ordered, post = graph[nodes][:, nodes], np.empty(len(nodes), "i4")
        native.postorder(len(nodes), *_pattern(ordered), post, np.empty(3 * len(nodes), "i4"))
        nodes = np.append(nodes[post], np.flatnonzero(~inner))
        sizes = np.diff(firsts, append=count)[nodes]
        starts = np.append(0, np.cumsum(sizes))
        self.order = np.arange(count) + np.repeat(firsts[nodes] - starts[:-1], sizes)
        self._analyse(graph[nodes][:, nodes], len(post), (tiles.width * starts).astype("i4"))

        place = np.empty(count, "i4")
        place[self.order] = np.arange(count)
        i, j, numbers = place[rows], place[columns], np.arange(1, len(rows) + 1, dtype="i4")
        signed = np.where(i <= j, -numbers, numbers), (np.minimum(i, j), np.maximum(i, j))
        self._entries = coo_array(signed, (count, count)).tocsr()
        self._panels, self.x = np.empty(0, bool), np.empty(count * tiles.width, bool)

    def _analyse(self, graph: csr_array, inner: int, firsts: np.ndarray) -> None:
        native, fronts, room, count = self._native, np.empty(inner, _FRONT), 16 * graph.nnz + 9, -1
        while count < 0:
            nodes, seen = np.empty(room, "i4"), np.full(len(firsts), -1, "i4")
            arrays = nodes, seen, np.empty(inner, "i4")
            count = native.analyse(inner, *_pattern(graph), firsts, fronts, room, *arrays)
            room *= 4
        fronts = self._fronts = fronts[:count].copy()
        self._rows, odd = np.empty(fronts["others"].sum(), "i4"), np.empty(count, "i1")
        self._stack = native.place(count, fronts, firsts, nodes, self._rows, odd)
        heights = fronts["pivots"] + fronts["others"]
        self.size = int(fronts["pivots"] @ (heights + fronts["others"] + 1)) // 2
        self._work, self._panel = np.empty(heights.max(initial=0)), fronts["pivots"] * heights
        self._roots = fronts[(fronts["parent"] < 0) & (fronts["others"] > 0)]

    def cliques(self) -> Iterator[np.ndarray]:
        """Yield each set of kept rows that the elimination joins, by their places among those."""
        inner = np.count_nonzero(~self.kept)
        for root in self._roots:
            yield self._rows[root["rows"] :][: root["others"] : self._width] // self._width - inner

    def factorise(self, tiles: Tiles, kind: type) -> tuple[list[np.ndarray], np.ndarray]:
        """Return the upper triangle that each clique gains, and how much each row has grown.

        The factors are computed in double precision, and kept in numbers of this `kind`.
        """
        if self._panels.dtype != kind:
            self._panels, self.x = (np.empty(n, kind) for n in (self.size, len(self.x)))
            self._native = Native("fronts", self._comm, self._panels.itemsize)
        stack, growth = np.empty(self._stack), np.zeros((len(self.order), self._width))
        self._native.factorise(
            *(len(self._fronts), self._fronts, self._rows, self._width),
            *(*_pattern(self._entries), self._entries.data),
            *(len(tiles.values), tiles.values, tiles.outer_values, self._panels, stack, growth),
            *(np.empty(size, "i4") for size in (growth.size, len(self._work) + 1)),
            *(np.empty(size) for size in (_STRIP * len(self._work), self._panel.max(initial=0))),
        )
        updates = [stack[root["update"] :][: root["others"] ** 2] for root in self._roots]
        return updates, growth[np.argsort(self.order)]

    def forward(self) -> None:
        """Condense the right-hand side in `x` onto the kept rows."""
        fronts = self._fronts
        self._native.forward(len(fronts), fronts, self._rows, self._panels, self.x, self._work)

    def backward(self) -> None:
        """Go on from `forward`, once the kept rows hold their solution."""
        fronts = self._fronts
        self._native.backward(len(fronts), fronts, self._rows, self._panels, self.x, self._work)


def _nodes(
    rows: np.ndarray, columns: np.ndarray, kept: np.ndarray, late: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Group runs of rows with the same neighbours, such as a facet's. Keep those with very many."""
    count, apart = len(kept), rows != columns
    marks = np.random.default_rng(0).integers(2**30, size=count).astype(float)
    upper = csr_array((apart.astype(float), (rows, columns)), (count, count))
    sums, degrees = (each + upper @ each + each @ upper for each in (marks, np.ones(count)))
    follows = np.zeros(count, bool)
    follows[columns[columns == rows + 1]] = True
    kept = kept | (degrees > 10 * np.median(degrees if count else 0)) | (late & ~follows)
    kept |= late & np.roll(kept, 1)
    joined = follows & (late | (sums == np.roll(sums, 1))) & (kept == np.roll(kept, 1))
    return (np.cumsum(~joined) - 1).astype("i4"), kept


def _graph(ends: np.ndarray, others: np.ndarray, count: int) -> csr_array:
    fresh = ends != others
    fresh[1:] &= (ends[1:] != ends[:-1]) | (others[1:] != others[:-1])
    upper = csr_array((np.ones(fresh.sum(), bool), (ends[fresh], others[fresh])), (count, count))
    return upper + upper.T


def _pattern(graph: csr_array) -> tuple[np.ndarray, np.ndarray]:
    return graph.indptr.astype("i4", copy=False), graph.indices.astype("i4", copy=False)


def _dissected(graph: csr_array) -> np.ndarray:
    """Order a graph by METIS or, in a PETSc that lacks it, by level sets."""
    if not graph.nnz:
        return np.arange(graph.shape[0])
    graph.sort_indices()
    csr = *(each.astype(PETSc.IntType) for each in _pattern(graph)), np.ones(graph.nnz)
    matrix = PETSc.Mat().createAIJWithArrays(graph.shape, csr, comm=PETSc.COMM_SELF)
    kind = "metisnd" if PETSc.Sys.hasExternalPackage("metis") else "nd"
    return matrix.getOrdering(kind)[0].indices
