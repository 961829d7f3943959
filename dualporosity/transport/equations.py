"""Sum a tracer's equations, d/dt (M c) + A c = b, for the fluxes of one interval of time.

Beside the form of `forms.py`, there is only one kind of term. Water passes from one patch to
another, or through an opening, and at each quadrature point it has the concentration of the side
that it comes from.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np
from scipy.sparse import coo_array, csr_array

from dualporosity.transport.patches import Opening, Patch

#: Dense blocks, after the rows by (block, row) and the columns by (block, column) that they go to.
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
    """This rank's part of the equations, to which each carrier adds its own. Rates are in m³/s.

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

    def transfer(
        self, first: Patch, second: Patch, rates: np.ndarray, mixing: np.ndarray | float = 0.0
    ) -> None:
        """Let water flow from one patch to another at signed rates, by (simplex, point).

        They also swap water at the rates `mixing`, which is how diffusion between them acts.
        """
        for source, sink, sign in (first, second, 1), (second, first, -1):
            carried = np.maximum(sign * rates, 0) + mixing
            self._blocks.append((source.unknowns, source.unknowns, source.blocks(carried, source)))
            self._blocks.append((sink.unknowns, source.unknowns, -sink.blocks(carried, source)))

    def let_out(self, opening: Opening, rates: np.ndarray) -> None:
        """Let water leave the model at signed rates, by (simplex, point)."""
        self._leaving[opening] += np.maximum(rates, 0)
        self._entering[opening] += np.maximum(-rates, 0)

    def matrix(self) -> csr_array:
        """Return A, without decay."""
        blocks = list(self._blocks)
        for opening, rates in self._leaving.items():
            active = np.flatnonzero(rates.any(axis=1))
            patch = opening.patch.rows(active)
            blocks.append((patch.unknowns, patch.unknowns, patch.blocks(rates[active], patch)))
        return sparse(blocks, (self._count, self._count))

    def outflows(self, places: Sequence[str]) -> csr_array:
        """Return the rows that give the rate at which mass leaves each place, and then all."""
        return self._by_place(places, self._leaving)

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
            blocks.append((rows, opening.patch.unknowns, (rates @ opening.patch.table)[:, None]))
        return sparse(blocks, (len(places) + 1, self._count))

    def outlet_weights(self, places: Sequence[str]) -> csr_array:
        """Return rows that weigh each place's concentration by its outflow, or else evenly."""
        weights = {
            opening: rates + _WITHOUT_FLOW * opening.sizes
            for opening, rates in self._leaving.items()
        }
        return self._by_place(places, weights)[:-1]

    def release_weights(self, places: Sequence[str]) -> csr_array:
        """Return rows that are in proportion to what a mass at each place adds to M c."""
        weights = {opening: _WITHOUT_FLOW * opening.sizes for opening in self._entering}
        for opening, rates in self._entering.items():
            if opening.follows_inflow:
                weights[opening] += rates
        return self._by_place(places, weights)[:-1]

    def _by_place(self, places: Sequence[str], amounts: dict[Opening, np.ndarray]) -> csr_array:
        """Return the moments of some amounts: a row for each place, and a last one for all."""
        numbers = {name: number for number, name in enumerate(places)}
        blocks = []
        for opening, at_points in amounts.items():
            moments = (at_points @ opening.patch.table)[:, None]
            members = {
                numbers[name]: opening.places[name] for name in opening.places.keys() & numbers
            }
            members[len(places)] = np.arange(len(moments))
            for number, rows in members.items():
                down = np.full((len(rows), 1), number)
                blocks.append((down, opening.patch.unknowns[rows], moments[rows]))
        return sparse(blocks, (len(places) + 1, self._count))
