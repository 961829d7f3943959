"""Sum a tracer's equations, d/dt (M c) + A c = b, for the fluxes of one interval of time.

The carriers say where water flows and at what rates. This module turns those into the sparse
matrices of the terms in `physics/tracer_terms.py`. Nothing here is collective.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import coo_array, csr_array

from dualporosity.transport.patches import Opening, Patch

#: The row numbers by (block, row), the column numbers by (block, column), and the dense blocks.
Blocks = tuple[np.ndarray, np.ndarray, np.ndarray]
#: An opening's own sizes count with this weight beside its flow, and so only where it has none.
_WITHOUT_FLOW = 1e-100
#: A node that holds no water mixes at this rate in m³/s, which defines it where no water flows.
LEAST_MIXING = 1e-30


def sparse(blocks: Iterable[Blocks], shape: tuple[int, int]) -> csr_array:
    """Sum dense blocks into a sparse matrix."""
    listed = list(blocks)
    ends = np.cumsum([0, *(entries.size for _, _, entries in listed)])
    rows, columns = np.empty((2, ends[-1]), np.int32)
    values = np.empty(ends[-1])
    for (down, across, entries), (start, end) in zip(listed, pairwise(ends), strict=True):
        rows[start:end].reshape(entries.shape)[:] = down[:, :, None]
        columns[start:end].reshape(entries.shape)[:] = across[:, None]
        values[start:end] = entries.ravel()
    return coo_array((values, (rows, columns)), shape).tocsr()


class Equations:
    """This rank's part of the equations, to which each carrier adds its own.

    Rates of water are the amounts of a `Patch`, in m³/s by (simplex, point).

    Attributes:
        storing: For the names of some carriers, the nodal rate at which their water grows.
    """

    def __init__(self, count: int, openings: Iterable[Opening]) -> None:
        self._count = count
        self._blocks: list[Blocks] = []
        self._leaving = {opening: np.zeros(opening.sizes.shape) for opening in openings}
        self._entering = {opening: np.zeros(opening.sizes.shape) for opening in self._leaving}
        self.storing: dict[str, np.ndarray] = {}

    def add_simplices(self, own: np.ndarray, traces: np.ndarray, matrices: np.ndarray) -> None:
        """Add `transport_matrices`, given their unknowns and, by (simplex, facet, node), traces."""
        unknowns = np.hstack([own, *traces.swapaxes(0, 1)])
        self._blocks.append((unknowns, unknowns, matrices))

    def exchange(
        self, patch: Patch, others: np.ndarray, rates: np.ndarray, mixing: np.ndarray | float = 0.0
    ) -> None:
        """Add the exchange between each simplex of a patch and another water.

        Args:
            others: That water's unknowns. They are by (simplex, node) in the patch's basis, or one
                for each simplex if the water is a well-mixed node.
            rates: The flow to it, which is negative where it comes from there.
            mixing: The rate at which the two also swap water.
        """
        tensors, size = patch.tensors, patch.basis.size
        stacked = np.concatenate([tensors.outward, tensors.inward, tensors.mixing])
        if others.ndim == 1:  # A constant is the sum of the nodal basis.
            embedding = block_diag(np.eye(size), np.ones((size, 1)))
            stacked = embedding.T @ stacked @ embedding
        amounts = np.maximum(rates, 0), np.maximum(-rates, 0), np.broadcast_to(mixing, rates.shape)
        unknowns = np.column_stack([patch.unknowns, others])
        self._blocks.append((unknowns, unknowns, np.tensordot(np.hstack(amounts), stacked, 1)))

    def let_out(self, opening: Opening, rates: np.ndarray) -> None:
        """Add a sink where some rates are positive, and a source where they are negative."""
        self._leaving[opening] += np.maximum(rates, 0)
        self._entering[opening] += np.maximum(-rates, 0)

    def matrix(self) -> csr_array:
        """Return A, without decay."""
        blocks = list(self._blocks)
        for opening, rates in self._leaving.items():
            active = np.flatnonzero(rates.any(axis=1))
            unknowns = opening.patch.unknowns[active]
            sinks = np.tensordot(rates[active], opening.patch.tensors.sink, 1)
            blocks.append((unknowns, unknowns, sinks))
        return sparse(blocks, (self._count, self._count))

    def outflows(self, places: Sequence[str]) -> csr_array:
        """Return the rows that give the rate at which mass leaves each place, and then all.

        They are the sinks' term for the test function 1.
        """
        vectors = {
            opening: rates @ opening.patch.tensors.sink.sum(axis=1)
            for opening, rates in self._leaving.items()
        }
        return self._by_place(places, vectors)

    def inflows(self, places: Sequence[str]) -> csr_array:
        """Return b for a unit concentration at each place, and then at all others, as rows.

        Where places overlap, the last of them counts.
        """
        numbers = {name: number for number, name in enumerate(places)}
        blocks = []
        for opening, rates in self._entering.items():
            rows = np.full((len(rates), 1), len(places))
            for name in sorted(opening.places.keys() & numbers, key=numbers.__getitem__):
                rows[opening.places[name]] = numbers[name]
            sources = rates @ opening.patch.tensors.source.sum(axis=2)
            blocks.append((rows, opening.patch.unknowns, -sources[:, None]))
        return sparse(blocks, (len(places) + 1, self._count))

    def outlet_weights(self, places: Sequence[str]) -> csr_array:
        """Return rows that weigh each place's concentration by its outflow, or else evenly."""
        vectors = {
            opening: (rates + _WITHOUT_FLOW * opening.sizes) @ opening.patch.table
            for opening, rates in self._leaving.items()
        }
        return self._by_place(places, vectors)[:-1]

    def release_weights(self, places: Sequence[str]) -> csr_array:
        """Return rows that are in proportion to what a mass at each place adds to M c."""
        vectors = {}
        for opening, rates in self._entering.items():
            weights = _WITHOUT_FLOW * opening.sizes
            if opening.follows_inflow:
                weights += rates
            vectors[opening] = weights @ opening.patch.table
        return self._by_place(places, vectors)[:-1]

    def _by_place(self, places: Sequence[str], vectors: dict[Opening, np.ndarray]) -> csr_array:
        """Sum the openings' vectors, by (simplex, node), into a row for each place and for all."""
        numbers = {name: number for number, name in enumerate(places)}
        blocks = []
        for opening, by_simplex in vectors.items():
            members = {
                numbers[name]: opening.places[name] for name in opening.places.keys() & numbers
            }
            members[len(places)] = np.arange(len(by_simplex))
            for number, simplices in members.items():
                rows = np.full((len(simplices), 1), number)
                blocks.append(
                    (rows, opening.patch.unknowns[simplices], by_simplex[simplices, None])
                )
        return sparse(blocks, (len(places) + 1, self._count))
