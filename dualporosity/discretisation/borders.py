"""Find the facets whose flows the budgets need: the sections, and the borders between regions.

A facet inside the mesh is seen from two cells. Their two flows through it differ by what a drain or
a source takes or gives there, and by the solver's residual. The flow *through* the facet is a
weighted mean of the two. The weights are equal, except on the interface, where the rock's side has
all the weight, as in the result `interface_flow`.
"""

from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from dualporosity.base.parallel import large
from dualporosity.discretisation.conditions import Conditions
from dualporosity.discretisation.sections import oriented
from dualporosity.errors import about
from dualporosity.physics.term import ConditionKind
from dualporosity.problem import Problem


class Opening(NamedTuple):
    """A boundary group that has a condition, through which fluid may leave the regions beside it.

    Attributes:
        members: For each continuum that has a condition there, its facets on this rank.
        regions: The regions that it touches on any rank, in rising order.
    """

    name: str
    members: dict[str, np.ndarray]
    regions: list[int]


class Borders:
    """The sections and the borders on this rank. Making one is collective.

    Facets are given as flattened (cell, facet) pairs.

    Args:
        region: The number of each owned cell's region.
        free: Marks the owned cells of conduits.
        interface: Marks the interface from both sides, by (cell, facet).

    Attributes:
        own, beyond: The region of each (cell, facet)'s cell, and of the cell on its other side. On
            the outer boundary both are the same.
        weights: The weight of each (cell, facet) in the flow through its facet. It is 1 on the
            outer boundary.
        between: The facets between two regions, from both sides.
        pairs: The regions that touch on any rank, in both orders and sorted, of shape (count, 2).
        forward, backward: For each of `between`, the row of `pairs` that leads from its own region
            to the other, and the row that leads back.
        sections: By name, a section's facets from both sides, and their signed weights.
        openings: The boundaries that have a condition, if there are several regions.
        cells: Marks the owned cells that have a facet of a section or a border.
    """

    def __init__(
        self,
        problem: Problem,
        region: np.ndarray,
        free: np.ndarray,
        interface: np.ndarray,
        conditions: Conditions,
    ) -> None:
        domain = problem.domain
        geometry = domain.cells
        own = np.broadcast_to(region[:, None], geometry.facets.shape)
        beyond = np.where(geometry.exterior, own, geometry.combine(geometry.facets, own) - own)
        weights = np.where(interface, ~free[:, None], np.where(geometry.exterior, 1.0, 0.5))
        self.own = own.ravel()
        self.beyond = beyond.ravel()
        self.weights = weights.ravel()

        self.between = np.flatnonzero(self.own != self.beyond)
        count = len(problem.regions)
        here, there = self.own[self.between], self.beyond[self.between]
        codes = np.unique(
            np.concatenate(large(domain.comm).allgather(np.unique(here * count + there)))
        )
        self.pairs = np.column_stack(np.divmod(codes, count))
        self.forward = np.searchsorted(codes, here * count + there)
        self.backward = np.searchsorted(codes, there * count + here)

        self.openings = self._openings(conditions, domain.comm) if count > 1 else []
        self.cells = (own != beyond).any(axis=1)
        self.sections: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        for name, direction in problem.sections.items():
            with about(f"sections.{name}"):
                members, signs = oriented(domain, name, direction)
            self.sections[domain.boundary(name).name] = members, signs * self.weights[members]
            self.cells[members // (geometry.dim + 1)] = True

    def _openings(self, conditions: Conditions, comm: MPI.Comm) -> list[Opening]:
        by_group: dict[str, dict[str, np.ndarray]] = {}
        for condition in conditions:
            if condition.term.condition is not ConditionKind.CUT:
                members = np.flatnonzero(condition.mask)
                by_group.setdefault(condition.group, {})[condition.term.continuum] = members
        openings = []
        for name, by_continuum in by_group.items():
            members = np.concatenate(list(by_continuum.values()))
            local = np.union1d(self.own[members], self.beyond[members]).tolist()
            openings.append(Opening(name, by_continuum, sorted(set(comm.allreduce(local)))))
        return openings
