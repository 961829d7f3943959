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
        self._in_pipes = 0.0 if edges is None else np.pi / 4 * edges.lengths @ edges.diameters**2

    def of(self, fluxes: Fluxes, halvings: int = _MOST_HALVINGS) -> Iterator[Fluxes]:
        """Yield the parts of an interval, in order."""
        assert fluxes.start is not None and fluxes.end is not None
        start, middle, end = fluxes.start, (fluxes.start + fluxes.end) / 2, fluxes.end
        if halvings and end - start > 1e-9 * abs(end):
            halves = fluxes.between(start, middle), fluxes.between(middle, end)
            if self._differ(*halves, end - start):
                for half in halves:
                    yield from self.of(half, halvings - 1)
                return
        yield fluxes

    def _differ(self, first: Fluxes, second: Fluxes, duration: float) -> bool:
        early, late = (
            each.through_facets(CONDUIT) + each.through_facets(FRACTURE) for each in (first, second)
        )
        changes = abs(late - early).sum(axis=1) / 2
        matters = duration * changes > _DISPLACED * self._water
        sums = np.array([changes[matters].sum(), abs(late + early).sum() / 4])
        change, flow = self._comm.allreduce(sums)
        if change > self._allowed * flow:
            return True
        flows = [flow.rate for each in (first, second) if (flow := each._network_flow())]
        if not self._in_pipes or not flows:
            return False
        change, flow = abs(flows[1] - flows[0]).max(), abs(flows[1] + flows[0]).max() / 2
        differs = change > max(self._allowed * flow, _DISPLACED * self._in_pipes / duration)
        return self._comm.bcast(bool(differs))
