"""Guess the pressure datums that only weak links hold: tight cuts, leakage and leaky boundaries.

Such a piece is nearly at one pressure. Taken as the nodes of a network, the pieces give that
pressure closely, which saves a second solve about better datums.
"""

import numpy as np
from mpi4py import MPI
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import spsolve

from dualporosity.assembly.coupling import Coupling
from dualporosity.assembly.cuts import Cuts
from dualporosity.assembly.right_side import Loads, by_datum, inflows
from dualporosity.discretisation.operator import Operator
from dualporosity.mesh.cells import components
from dualporosity.physics.fields import ROCK


class DatumGraph:
    """The datums, and their links. A tight cut or a pipe is a weak link; a sealed cut is none.

    Attributes:
        lump: Labels the datums that strong links join.
        groups: The number of the sets of datums that any links join, and each datum's label.
    """

    def __init__(self, operator: Operator, cuts: Cuts, coupling: Coupling | None) -> None:
        layout = self._layout = operator.layout
        strong, weak, conductances = _links(operator, cuts)
        if coupling is not None:
            pairs, indices = coupling.datum_links()
            weak = np.concatenate([weak, pairs])
            conductances = np.append(conductances, indices / layout.thickness)
        count, self.lump = components(layout.datum_count, *strong.T)
        self.groups = components(layout.datum_count, *np.concatenate([strong, weak]).T)
        ends = self.lump[weak].T
        links = coo_array((conductances * (ends[0] != ends[1]), tuple(ends)), (count, count))
        self._links = (links + links.T).tocsr()
        drawing = [matrix for matrix in operator.matrices.values() if matrix.place.term.outside]
        found = [(abs(m.response.sum(axis=1)), m.datum(m.place.term.continuum)) for m in drawing]
        self._leaks = np.bincount(self.lump, by_datum(layout, found), count)

    def guess(self, loads: Loads, values: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        """Take the `values` of the `fixed` datums, and return a value for every datum."""
        layout, count = self._layout, len(self._leaks)
        pressures, free = np.zeros(count), np.ones(count, bool)
        for datum in np.flatnonzero(fixed)[::-1]:
            pressures[self.lump[datum]], free[self.lump[datum]] = values[datum], False
        diagonal = self._leaks + self._links.sum(axis=1)
        free &= diagonal > 0
        if not free.any():
            return pressures[self.lump]

        # Start from the largest pressure around, which leaves exactly zero of a uniform one.
        drawing = [load for load in loads.terms if load.place.term.outside]
        outside = [load.given_pressure().max(initial=-np.inf) for load in drawing]
        start = max([*outside, *values[fixed]], default=0.0)
        pressures[free] = layout.comm.allreduce(start, op=MPI.MAX)
        moments = filter(None, (load.moments(pressures[self.lump]) for load in drawing))
        leaking = by_datum(layout, [each for m in moments for each in inflows(layout, m)])
        rates = np.bincount(self.lump, loads.supply()[0] + leaking, count)
        links = self._links.tocoo()
        rates += np.bincount(
            links.row, links.data * (pressures[links.col] - pressures[links.row]), count
        )
        # The slight excess serves lumps that only storage, or a user's term, holds.
        matrix = diags_array(diagonal * (1 + 1e-14)) - self._links
        pressures[free] += spsolve(matrix.tocsr()[free][:, free].tocsc(), rates[free])
        return pressures[self.lump]


def _links(operator: Operator, cuts: Cuts) -> list[np.ndarray]:
    """Gather the strong links, the weak ones and their conductances. A link is two datums."""
    layout, count = operator.layout, operator.layout.datum_count
    strong, weak, conductances = [], [], []
    for matrix in operator.matrices.values():
        strong.append(np.column_stack([matrix.datum(name)[matrix.links] for name in ROCK]))
    for name, displaced in layout.displaced.items():
        links = np.column_stack(
            [layout.datum_index[name][np.nonzero(displaced)[0]], layout.beyond[name]]
        )
        tight = cuts.tight[name][displaced]
        leaking = tight & ~cuts.sealed[name][displaced]
        strong.append(links[~tight])
        weak.append(links[leaking])
        conductances.append(cuts.conductance[name][displaced][leaking])
    distinct = np.column_stack(np.divmod(np.unique(np.concatenate(strong) @ [count, 1]), count))
    own = distinct, np.concatenate(weak), np.concatenate(conductances)
    return [np.concatenate(layout.comm.allgather(part)) for part in own]
