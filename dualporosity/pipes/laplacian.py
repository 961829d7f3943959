"""Solve for the pressures in a network of conductances that may differ by any factor.

The matrix is a weighted graph Laplacian, plus a diagonal of conductances to the ground. A pipe's
conductance goes with the fourth power of its diameter, so neighbours may differ by 1e16. Ordinary
elimination subtracts to form each pivot, and loses the smaller conductance altogether.

The algorithm of Grassmann, Taksar and Heyman (1985) forms the pivot as the sum of the conductances
that still join its node to other nodes and to the ground. Nothing is subtracted, so every entry of
the L D Lᵀ factors keeps its relative accuracy. The loops are in laplacian.c.
"""

import numpy as np
from mpi4py import MPI
from scipy.sparse import coo_array, diags_array, tril
from scipy.sparse.linalg import splu

from dualporosity.pipes.native import load_native


class Laplacian:
    """The sparse factorisation of one network, whose conductances can change.

    Construction is collective, because it loads the C code. Each rank then works alone.

    Args:
        edges: The two nodes of each edge, of shape (edges, 2).
        free: Marks the nodes whose pressure is unknown. The others are part of the ground.
    """

    def __init__(self, edges: np.ndarray, free: np.ndarray, comm: MPI.Comm) -> None:
        self._native = load_native("laplacian", comm)
        self._edges = edges
        self._joins_free_nodes = free[edges].all(axis=1)
        count = int(np.count_nonzero(free))
        pairs = (np.cumsum(free) - 1)[edges[self._joins_free_nodes]]
        position, self._starts, self._rows = _symbolic_factorisation(pairs, count)
        #: The free nodes, in the order of their elimination.
        self._order = np.flatnonzero(free)[np.argsort(position)]
        columns = np.repeat(np.arange(count), np.diff(self._starts))
        edge_keys = np.sort(position[pairs], axis=1) @ [count, 1]
        #: The entry of the factor that each edge between free nodes adds to.
        self._entries = np.searchsorted(count * columns + self._rows, edge_keys)

    def factorise(self, conductances: np.ndarray, leaks: np.ndarray) -> None:
        """Factorise, given the conductance of each edge, and that from each node to the ground."""
        grounded = ~self._joins_free_nodes
        leaks = leaks + np.bincount(
            self._edges[grounded].ravel(), conductances[grounded].repeat(2), len(leaks)
        )
        lower = np.bincount(self._entries, conductances[self._joins_free_nodes], len(self._rows))
        self._multipliers = lower.astype(float)
        self._pivots = np.empty(len(self._order))
        self._native.factorise(
            len(self._order),
            self._starts,
            self._rows,
            self._multipliers,
            leaks[self._order],
            self._pivots,
        )

    def solve(self, inflows: np.ndarray) -> np.ndarray:
        """Return the pressure at each node, given the inflow at each. The ground's is zero."""
        values = inflows[self._order]
        self._native.solve(
            len(values), self._starts, self._rows, self._multipliers, self._pivots, values
        )
        pressures = np.zeros(len(inflows))
        pressures[self._order] = values
        return pressures


def _symbolic_factorisation(
    pairs: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find a minimum-degree ordering and its fill, by letting SuperLU factorise unit conductances.

    Returns:
        Each node's position in the ordering. Then the column starts and the row indices of the
        factor's strict lower triangle, in compressed sparse column form.
    """
    if not count:
        return np.zeros(0, int), np.zeros(1, int), np.zeros(0, int)
    adjacency = coo_array((np.ones(len(pairs)), tuple(pairs.T.astype("i4"))), (count, count))
    adjacency = adjacency + adjacency.T
    matrix = diags_array(adjacency.sum(axis=1) + 1e-9) - adjacency
    factors = splu(
        matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    )
    lower = tril(factors.L, -1, format="csc")
    lower.sort_indices()
    return factors.perm_c.astype(int), lower.indptr.astype(int), lower.indices.astype(int)
