"""Divide a step of the flow into intervals in which tracers may take the fluxes as constant.

One step of the flow can be long, and its velocity can change much within it. The mean flux then
moves the right volume of water, but at the wrong time.
"""

from collections.abc import Iterator

import numpy as np

from dualporosity.physics.fields import CONDUIT, FRACTURE
from dualporosity.results.fluxes import Fluxes
from dualporosity.solving.discretisation import Discretisation

#: An interval is halved no more than this often.
_MOST_HALVINGS = 4
#: A change in the flow matters where it displaces this share of the water of a cell or the pipes.
_DISPLACED = 0.05


class Intervals:
    """Halves intervals whose halves have different fluxes. All calls are collective.

    Args:
        water: The volume of the mobile water in each owned cell, in m³.
        tolerance: The tracers' least tolerance. The error is of second order in the change that
            remains within an interval, so that change may be in proportion to its root.
    """

    def __init__(self, discrete: Discretisation, water: np.ndarray, tolerance: float) -> None:
        self._comm = discrete.comm
        self._water = water
        self._allowed = 3 * tolerance**0.5
        edges = None if discrete.coupling is None else discrete.coupling.network().edges
        #: The volume of all pipes, in m³.
        self._in_pipes = 0.0 if edges is None else np.pi / 4 * edges.lengths @ edges.diameters**2

    def of(self, fluxes: Fluxes, halvings: int = _MOST_HALVINGS) -> Iterator[Fluxes]:
        """Yield the parts of an interval, in order."""
        assert fluxes.start is not None and fluxes.end is not None
        start, end = fluxes.start, fluxes.end
        middle = (start + end) / 2
        if halvings and end - start > 1e-9 * abs(end):
            halves = fluxes.between(start, middle), fluxes.between(middle, end)
            if self._differ(*halves, end - start):
                for half in halves:
                    yield from self.of(half, halvings - 1)
                return
        yield fluxes

    def _differ(self, first: Fluxes, second: Fluxes, duration: float) -> bool:
        """Tell whether the two halves of an interval have fluxes that differ enough to matter."""
        in_cells = self._differ_in_cells(first, second, duration)
        return in_cells or self._differ_in_pipes(first, second, duration)

    def _differ_in_cells(self, first: Fluxes, second: Fluxes, duration: float) -> bool:
        """Compare the change, in the cells where it matters, with the flow through all cells."""
        early = first.through_facets(CONDUIT) + first.through_facets(FRACTURE)
        late = second.through_facets(CONDUIT) + second.through_facets(FRACTURE)
        # The sum over a cell's facets counts its throughflow twice.
        changes = abs(late - early).sum(axis=1) / 2
        throughflows = abs((late + early) / 2).sum(axis=1) / 2
        matters = duration * changes > _DISPLACED * self._water
        change, flow = self._comm.allreduce(np.array([changes[matters].sum(), throughflows.sum()]))
        return bool(change > self._allowed * flow)

    def _differ_in_pipes(self, first: Fluxes, second: Fluxes, duration: float) -> bool:
        """Compare the greatest change in any pipe with the greatest rate, and with their volume."""
        early, late = first._network_flow(), second._network_flow()
        if not self._in_pipes or early is None or late is None:
            return False
        change = abs(late.rate - early.rate).max()
        flow = abs(late.rate + early.rate).max() / 2
        differs = change > max(self._allowed * flow, _DISPLACED * self._in_pipes / duration)
        return self._comm.bcast(bool(differs))
