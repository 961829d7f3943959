"""Solve for the pressures in a network of conductances that may differ by any factor.

A pipe's conductance goes with the fourth power of its diameter, so neighbours may differ by 1e16.
Ordinary elimination subtracts to form each pivot, and loses the smaller conductance altogether.
The algorithm of Grassmann, Taksar and Heyman (1985) forms it as the sum of what still joins its
node to the others and to the ground. Nothing is subtracted, so every factor keeps all its digits.
"""

import numpy as np
from mpi4py import MPI
from scipy.sparse import coo_array, diags_array, tril
from scipy.sparse.linalg import splu

from dualporosity.backend.compiler import Native


class Laplacian:
    """The matrix of one network, whose conductances can change. Only making it is collective.

    Args:
        edges: The two nodes of each edge.
        free: Marks the nodes whose pressure is unknown. The others are part of the ground.
    """

    def __init__(self, edges: np.ndarray, free: np.ndarray, comm: MPI.Comm) -> None:
        self._native = Native("laplacian", comm, package="dualporosity.pipes")
        self._edges = edges
        self._inner = free[edges].all(axis=1)
        count = int(np.count_nonzero(free))
        pairs = (np.cumsum(free) - 1)[edges[self._inner]]
        position, self._starts, self._rows = _fill_pattern(pairs, count)
        #: The free nodes, in the order of their elimination.
        self._order = np.flatnonzero(free)[np.argsort(position)]
        columns = np.repeat(np.arange(count), np.diff(self._starts))
        wanted = np.sort(position[pairs], axis=1) @ [count, 1]
        self._slots = np.searchsorted(count * columns + self._rows, wanted)

    def factorise(self, conductances: np.ndarray, leaks: np.ndarray) -> None:
        """Take the conductance of each edge, and that from each node to the ground."""
        grounded = ~self._inner
        leaks = leaks + np.bincount(
            self._edges[grounded].ravel(), conductances[grounded].repeat(2), len(leaks)
        )
        links = np.bincount(self._slots, conductances[self._inner], len(self._rows))
        self._multipliers = links.astype(float)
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
        """Return the pressure at each node, for an inflow at each. The ground's is zero."""
        values = inflows[self._order]
        self._native.solve(
            len(values), self._starts, self._rows, self._multipliers, self._pivots, values
        )
        pressures = np.zeros(len(inflows))
        pressures[self._order] = values
        return pressures


def _fill_pattern(pairs: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Order a graph's nodes by minimum degree, by factorising it with equal conductances.

    Return each node's position in that order, and the column starts and the rows of the factor's
    strict lower triangle.
    """
    if not count:
        return np.zeros(0, int), np.zeros(1, int), np.zeros(0, int)
    links = coo_array((np.ones(len(pairs)), tuple(pairs.T.astype("i4"))), (count, count))
    links = links + links.T
    matrix = diags_array(links.sum(axis=1) + 1e-9) - links
    factors = splu(
        matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    )
    lower = tril(factors.L, -1, format="csc")
    lower.sort_indices()
    return factors.perm_c.astype(int), lower.indptr.astype(int), lower.indices.astype(int)
