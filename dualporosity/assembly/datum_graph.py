"""Join the pressure datums into a graph, and guess the values of those that no boundary fixes.

Two datums have a *strong* link if an open cut, the interface or an exchange joins their pieces, and
a *weak* link if a tight cut, a macrofracture or a pipe does. Strong links join datums into
*components*, and all links together join them into *groups*.

A component that only weak links, leakage or leaky boundaries hold in place is nearly at one
pressure. So the components can be taken as the nodes of a small network of resistors, whose
solution gives that pressure closely. This saves a second solve about better datums.
"""

import numpy as np
from mpi4py import MPI
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import spsolve

from dualporosity.assembly.coupling import Coupling, Inflows
from dualporosity.assembly.cuts import Cuts
from dualporosity.assembly.right_side import Loads, by_datum, inflows
from dualporosity.discretisation.operator import Operator
from dualporosity.mesh.cells import components
from dualporosity.physics.fields import ROCK


class DatumGraph:
    """The datums and their links. Every rank has all of it, and all methods are collective.

    Attributes:
        component: The component of each datum.
        group: The group of each datum. A sealed cut is no link, so it can divide two groups.
        group_count: The number of groups.
    """

    def __init__(self, operator: Operator, cuts: Cuts, coupling: Coupling | None) -> None:
        layout = self._layout = operator.layout
        strong, weak, conductances = _links(operator, cuts)
        if coupling is not None:
            pairs, of_coupling = coupling.datum_links()
            weak = np.concatenate([weak, pairs])
            conductances = np.append(conductances, of_coupling / layout.thickness)
        count, self.component = components(layout.datum_count, *strong.T)
        all_links = np.concatenate([strong, weak])
        self.group_count, self.group = components(layout.datum_count, *all_links.T)

        ends = self.component[weak].T
        links = coo_array((conductances * (ends[0] != ends[1]), tuple(ends)), (count, count))
        #: The conductance between each pair of components.
        self._conductances = (links + links.T).tocsr()
        leaks = [
            (abs(matrix.response.sum(axis=1)), matrix.datum(matrix.place.term.continuum))
            for matrix in operator.matrices.values()
            if matrix.place.term.outside
        ]
        #: The conductance from each component to the given pressures outside the domain.
        self._leaks = np.bincount(self.component, by_datum(layout, leaks), count)

    def guess(self, loads: Loads, values: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        """Return a pressure for every datum, given the `values` of those in the mask `fixed`."""
        component = self.component
        count = len(self._leaks)
        pressures = np.zeros(count)
        unknown = np.ones(count, bool)
        for datum in np.flatnonzero(fixed)[::-1]:  # a component takes its first fixed datum
            pressures[component[datum]] = values[datum]
            unknown[component[datum]] = False
        diagonal = self._leaks + self._conductances.sum(axis=1)
        unknown &= diagonal > 0
        if not unknown.any():
            return pressures[component]

        # Start from the largest pressure around, which leaves exactly zero of a uniform one.
        leaky = [load for load in loads.terms if load.place.term.outside]
        outside = [load.given_pressure().max(initial=-np.inf) for load in leaky]
        start = max([*outside, *values[fixed]], default=0.0)
        pressures[unknown] = self._layout.comm.allreduce(start, op=MPI.MAX)
        rates = self._net_inflows(loads, pressures)
        # The slight excess serves components that only storage, or a user's term, holds.
        matrix = diags_array(diagonal * (1 + 1e-14)) - self._conductances
        pressures[unknown] += spsolve(matrix.tocsr()[unknown][:, unknown].tocsc(), rates[unknown])
        return pressures[component]

    def _net_inflows(self, loads: Loads, pressures: np.ndarray) -> np.ndarray:
        """Return the rate into each component, if each one is at a uniform pressure."""
        layout = self._layout
        count = len(pressures)
        leaks: list[Inflows] = []
        for load in loads.terms:
            if load.place.term.outside and (moments := load.moments(pressures[self.component])):
                leaks += inflows(layout, moments)
        leaking = by_datum(layout, leaks)
        supplied, _ = loads.supply()
        rates = np.bincount(self.component, supplied + leaking, count)
        links = self._conductances.tocoo()
        through_links = links.data * (pressures[links.col] - pressures[links.row])
        rates += np.bincount(links.row, through_links, count)
        return rates


def _links(operator: Operator, cuts: Cuts) -> list[np.ndarray]:
    """Gather from all ranks the strong links, the weak links and the weak ones' conductances.

    A link is a row of two datums.
    """
    layout = operator.layout
    strong, weak, conductances = [], [], []
    for matrix in operator.matrices.values():
        strong.append(np.column_stack([matrix.datum(name)[matrix.links] for name in ROCK]))
    for name, displaced in layout.displaced.items():
        inside = layout.datum_index[name][np.nonzero(displaced)[0]]
        links = np.column_stack([inside, layout.beyond[name]])
        tight = cuts.tight[name][displaced]
        leaking = tight & ~cuts.sealed[name][displaced]
        strong.append(links[~tight])
        weak.append(links[leaking])
        conductances.append(cuts.conductance[name][displaced][leaking])
    if operator.macrofractures is not None:
        pairs, of_ends = operator.macrofractures.datum_links()
        weak.append(pairs)
        conductances.append(of_ends)
    count = layout.datum_count
    codes = np.unique(np.concatenate(strong) @ [count, 1])  # one integer for each distinct link
    distinct = np.column_stack(np.divmod(codes, count))
    local = distinct, np.concatenate(weak), np.concatenate(conductances)
    return [np.concatenate(layout.comm.allgather(array)) for array in local]
