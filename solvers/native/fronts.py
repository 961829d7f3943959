"""Multifrontal LDLᵀ factorisation of a rank's interior unknowns. The loops are in fronts.c.

The symbolic phase groups tile rows with the same neighbours into supervariables, orders those by
nested dissection, takes a postorder of the elimination tree, and merges small nodes into fronts
(relaxed supernodes). The numeric phase eliminates one front after another, without pivoting.
"""

from collections.abc import Iterator

import numpy as np
from dualporosity.solvers.native.tiles import Tiles
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy.sparse import coo_array, csr_array

from dualporosity.backend.compiler import Native

#: The struct `Front` and the constant `STRIP`, which must match those in fronts.c.
_FIELDS = ("first", "pivots", "others", "rows", "panel", "update", "child", "sibling", "parent")
_FRONT = np.dtype([(name, int) for name in _FIELDS])
_STRIP = 96


class Fronts:
    """The partial factorisation of a rank's tiles. Making one and `factorise` are collective.

    Its rows are the owned tile rows, followed by one for each ghost.

    Parameters
    ----------
    kept
        A mask of the rows that are not to be eliminated.
    multipliers
        A mask of the rows that have no pivot until the row before them is eliminated.

    Attributes
    ----------
    kept
        The given mask, with the rows added that are very dense or cannot be given a pivot.
    order
        The rows in the order of elimination. The `kept` ones come last, in their original order.
    x
        A vector in that order, on which `forward` and `backward` work in place.
    size
        The number of the factors' entries.
    """

    def __init__(
        self, comm: MPI.Comm, tiles: Tiles, kept: np.ndarray, multipliers: np.ndarray
    ) -> None:
        self._comm = comm
        self._width = tiles.width
        count = len(kept)
        native = self._native = Native("fronts", comm, 8)  # its W is the bytes of a stored number
        rows = np.append(tiles.rows(), tiles.outer_rows.astype("i4"))
        columns = np.append(tiles.columns, (tiles.count + tiles.outer_columns).astype("i4"))
        node, self.kept = _supervariables(rows, columns, kept, multipliers)
        firsts = np.flatnonzero(np.diff(node, prepend=-1))
        graph = _graph(node[rows], node[columns], len(firsts))
        inner = ~self.kept[firsts]
        nodes = np.flatnonzero(inner)[_nested_dissection(graph[inner][:, inner])]
        ordered = graph[nodes][:, nodes]
        post = np.empty(len(nodes), "i4")
        native.postorder(len(nodes), *_pattern(ordered), post, np.empty(3 * len(nodes), "i4"))
        nodes = np.append(nodes[post], np.flatnonzero(~inner))
        sizes = np.diff(firsts, append=count)[nodes]
        starts = np.append(0, np.cumsum(sizes))
        self.order = np.arange(count) + np.repeat(firsts[nodes] - starts[:-1], sizes)
        self._analyse(graph[nodes][:, nodes], len(post), (tiles.width * starts).astype("i4"))

        place = np.empty(count, "i4")
        place[self.order] = np.arange(count)
        # Where each tile goes in the reordered matrix, in the form that `factorise` in C describes.
        i, j = place[rows], place[columns]
        numbers = np.arange(1, len(rows) + 1, dtype="i4")
        signed = np.where(i <= j, -numbers, numbers), (np.minimum(i, j), np.maximum(i, j))
        self._entries = coo_array(signed, (count, count)).tocsr()
        # `factorise` allocates these anew whenever they do not have the precision that it is given.
        self._panels = np.empty(0, bool)
        self.x = np.empty(count * tiles.width, bool)

    def _analyse(self, graph: csr_array, inner: int, firsts: np.ndarray) -> None:
        """Find the fronts of an ordered graph of supervariables, and lay out their storage.

        The first `inner` nodes are eliminated. `firsts` has the first unknown of each node.
        """
        native = self._native
        fronts = np.empty(inner, _FRONT)
        room = 16 * graph.nnz + 9
        count = -1
        while count < 0:  # until the fronts' rows fit
            nodes = np.empty(room, "i4")
            seen = np.full(len(firsts), -1, "i4")
            arrays = nodes, seen, np.empty(inner, "i4")
            count = native.analyse(inner, *_pattern(graph), firsts, fronts, room, *arrays)
            room *= 4
        fronts = self._fronts = fronts[:count].copy()
        self._rows = np.empty(fronts["others"].sum(), "i4")
        odd = np.empty(count, "i1")
        self._stack = native.place(count, fronts, firsts, nodes, self._rows, odd)
        heights = fronts["pivots"] + fronts["others"]
        self.size = int(fronts["pivots"] @ (heights + fronts["others"] + 1)) // 2
        self._work = np.empty(heights.max(initial=0))
        self._largest_panel = (fronts["pivots"] * heights).max(initial=0)
        self._roots = fronts[(fronts["parent"] < 0) & (fronts["others"] > 0)]

    def cliques(self) -> Iterator[np.ndarray]:
        """Yield each set of kept rows that elimination couples, as indices among the kept."""
        inner = np.count_nonzero(~self.kept)
        for root in self._roots:
            yield self._rows[root["rows"] :][: root["others"] : self._width] // self._width - inner

    def factorise(self, tiles: Tiles, dtype: type) -> tuple[list[np.ndarray], np.ndarray]:
        """Factorise in double precision, and store the factors as numbers of the type `dtype`.

        Return the dense update of each clique, of which only the upper triangle is valid, and the
        diagonal of |L| |D| |L|ᵀ by (tile row, unknown), which bounds the rounding errors.
        """
        if self._panels.dtype != dtype:
            self._panels = np.empty(self.size, dtype)
            self.x = np.empty(len(self.x), dtype)
            self._native = Native("fronts", self._comm, self._panels.itemsize)
        stack = np.empty(self._stack)
        growth = np.zeros((len(self.order), self._width))
        height = len(self._work)
        structure = len(self._fronts), self._fronts, self._rows, self._width
        entries = *_pattern(self._entries), self._entries.data
        values = len(tiles.values), tiles.values, tiles.outer_values
        results = self._panels, stack, growth
        integer_work = np.empty(growth.size, "i4"), np.empty(height + 1, "i4")
        real_work = np.empty(_STRIP * height), np.empty(self._largest_panel)
        self._native.factorise(*structure, *entries, *values, *results, *integer_work, *real_work)
        updates = [stack[root["update"] :][: root["others"] ** 2] for root in self._roots]
        return updates, growth[np.argsort(self.order)]

    def forward(self) -> None:
        """Substitute forwards, which condenses the right-hand side in `x` onto the kept rows."""
        fronts = self._fronts
        self._native.forward(len(fronts), fronts, self._rows, self._panels, self.x, self._work)

    def backward(self) -> None:
        """Substitute backwards, once the kept rows of `x` hold their solution."""
        fronts = self._fronts
        self._native.backward(len(fronts), fronts, self._rows, self._panels, self.x, self._work)


def _supervariables(
    rows: np.ndarray, columns: np.ndarray, kept: np.ndarray, multipliers: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Group consecutive rows that have the same neighbours, such as those of one facet.

    A multiplier joins the row before it. Return each row's group, and the mask `kept` extended by
    the rows that have very many neighbours and the multipliers that have no such row to follow.
    Sets of neighbours are compared by sums of random numbers.
    """
    count = len(kept)
    apart = rows != columns
    marks = np.random.default_rng(0).integers(2**30, size=count).astype(float)
    upper = csr_array((apart.astype(float), (rows, columns)), (count, count))
    sums, degrees = (each + upper @ each + each @ upper for each in (marks, np.ones(count)))
    follows = np.zeros(count, bool)
    follows[columns[columns == rows + 1]] = True
    kept = kept | (degrees > 10 * np.median(degrees if count else 0)) | (multipliers & ~follows)
    kept |= multipliers & np.roll(kept, 1)
    joined = follows & (multipliers | (sums == np.roll(sums, 1))) & (kept == np.roll(kept, 1))
    return (np.cumsum(~joined) - 1).astype("i4"), kept


def _graph(ends: np.ndarray, others: np.ndarray, count: int) -> csr_array:
    """Return the symmetric adjacency matrix of some edges, without loops."""
    fresh = ends != others
    fresh[1:] &= (ends[1:] != ends[:-1]) | (others[1:] != others[:-1])
    upper = csr_array((np.ones(fresh.sum(), bool), (ends[fresh], others[fresh])), (count, count))
    return upper + upper.T


def _pattern(graph: csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Return a graph's CSR row starts and columns, as the 32-bit integers that fronts.c takes."""
    return graph.indptr.astype("i4", copy=False), graph.indices.astype("i4", copy=False)


def _nested_dissection(graph: csr_array) -> np.ndarray:
    """Order a graph by nested dissection: METIS's, or PETSc's own where it has no METIS."""
    if not graph.nnz:
        return np.arange(graph.shape[0])
    graph.sort_indices()
    csr = *(each.astype(PETSc.IntType) for each in _pattern(graph)), np.ones(graph.nnz)
    matrix = PETSc.Mat().createAIJWithArrays(graph.shape, csr, comm=PETSc.COMM_SELF)
    kind = "metisnd" if PETSc.Sys.hasExternalPackage("metis") else "nd"
    return matrix.getOrdering(kind)[0].indices
