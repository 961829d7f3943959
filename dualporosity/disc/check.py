"""Warn where a disc's cells are too wide for the flow, or its edge too near."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from mpi4py import MPI

from dualporosity.assembly.coupling import Numbers
from dualporosity.base.parallel import total
from dualporosity.disc.boundary_layer import BoundaryLayer, has_well
from dualporosity.discretisation.layout import Layout
from dualporosity.discretisation.sampling import Sampler
from dualporosity.physics.fields import FRACTURE
from dualporosity.problem import Problem
from dualporosity.results.doubts import Doubt, Timing
from dualporosity.results.interpolant import Interpolant
from dualporosity.results.state import State

#: The share of the well's flow that may come from near the edge of a disc that is to be infinite.
_FLOW_FROM_EDGE = 1e-3
#: The share of the largest change in pressure from which a layer at the edge matters.
_CHANGE_AT_EDGE = 0.01


class DiscCheck:
    """The `Check` of a problem on a disc, for one set of its values."""

    def __init__(self, problem: Problem, layout: Layout, sampler: Sampler, transient: bool) -> None:
        self._problem = problem
        self._layout = layout
        self._sampler = sampler
        self._transient = transient
        self._layers: dict[bool, BoundaryLayer] = {}

    def doubts(
        self, result: Interpolant, summary: Mapping[str, Any], timing: Timing | None
    ) -> list[Doubt]:
        """Return the doubts about the disc's radius, and then about its cells."""
        found = self._edge_doubts(result, summary["production"])
        if has_well(self._layout) and not self._transient:
            found += self._layer(at_edge=False).doubts(math.inf, math.inf)
        if has_well(self._layout) and timing is not None:
            found = self._early_report_doubts(timing) + found
        return found

    def _edge_doubts(self, result: Interpolant, production: float) -> list[Doubt]:
        """Tell whether a disc with the default radius has failed to act as infinite."""
        if self._layout.domain._infinite_disc is None or not feels_edge(result, production):
            return []
        detail = (
            "fluid flows near its edge, so the result depends on its radius. Give the radius. "
            "Steady flow needs one, unless the rock leaks"
        )
        return [Doubt("the disc does not act as infinite", detail)]

    def _early_report_doubts(self, timing: Timing) -> list[Doubt]:
        """Tell whether a report comes too soon after a change for the cells at the well or edge."""
        at_wall, at_edge = self._layer(at_edge=False), self._layer(at_edge=True)
        is_edge_held = any(each.given() for each in self._problem.boundaries.values())
        is_edge_coarse = is_edge_held and not at_edge.is_resolved(timing.elapsed)
        if at_wall.is_resolved(timing.elapsed) and not is_edge_coarse:
            return []
        if (change := timing.pressure_change()) is None:
            return []
        nodal, largest = change
        found = at_wall.doubts(timing.elapsed, timing.shortest_wait())
        if is_edge_coarse and self._range_near_edge(nodal) > _CHANGE_AT_EDGE * largest:
            found += at_edge.doubts(timing.elapsed, timing.elapsed)
        return found

    def _layer(self, at_edge: bool) -> BoundaryLayer:
        if at_edge not in self._layers:
            layer = BoundaryLayer(self._problem, self._layout, self._sampler, at_edge)
            self._layers[at_edge] = layer
        return self._layers[at_edge]

    def _range_near_edge(self, values: np.ndarray) -> float:
        """Return the range of some nodal values of the rock, in the outer half of the disc."""
        layout, disc = self._layout, self._layout.domain.disc
        assert disc is not None
        centres = layout.geometry.corners[layout.cells[FRACTURE]].mean(axis=1)
        halfway = (disc.inner_radius + disc._outer_radius) / 2
        outer = values[np.linalg.norm(centres, axis=1) > halfway]
        ends = np.array([outer.max(initial=-np.inf), -outer.min(initial=np.inf)])
        layout.comm.Allreduce(MPI.IN_PLACE, ends, op=MPI.MAX)
        return float(ends.sum())


def feels_edge(result: Interpolant, production: float) -> bool:
    """Tell whether a well at the origin draws a notable share of its rate from near the edge."""
    if not production:
        return False
    (flow,) = result.measured(_flow_from_far).values()
    return abs(flow) > _FLOW_FROM_EDGE * abs(production)


def _flow_from_far(state: State) -> Numbers:
    """Return the rate that the well draws from beyond a tenth of the mesh's radius."""
    layout, geometry = state.layout, state.layout.geometry
    outer = np.linalg.norm(geometry.corners, axis=2).min(axis=1) > geometry.bounds().max() / 10
    ring = np.flatnonzero((geometry.sides(outer) == 1) & outer[:, None] & ~geometry.exterior)
    return {("flow",): layout.thickness * total(layout.comm, state.facet_flows(FRACTURE, ring))}
