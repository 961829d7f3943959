"""Find the facets whose flows the budgets need: the sections, and the borders between regions.

A facet inside the mesh is seen from two cells. Their two flows through it differ by what a drain or
a source takes or gives there, and by the solver's residual. The flow *through* the facet is a
weighted mean of the two. The weights are equal, except on the interface, where the rock's side has
all the weight, as in the result `interface_flow`.

A macrofracture's element belongs to the regions on its two sides, half to each. What flows along it
crosses a border or a section at a ridge.
"""

from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from scipy.sparse import csr_array

from dualporosity.base.parallel import large
from dualporosity.discretisation.conditions import Conditions
from dualporosity.discretisation.macrofractures.elements import Elements
from dualporosity.discretisation.macrofractures.mouths import Mouths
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


class AlongMacrofractures(NamedTuple):
    """How the rates out of the macrofractures' ends count, given as one flat array.

    Attributes:
        pairs: A sparse matrix that takes them to the flow for each row of `Borders.pairs`.
        sections: By name, their weights in the flow through a section.
    """

    pairs: csr_array
    sections: dict[str, np.ndarray]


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
        along: How the flow along any macrofractures counts.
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
        self._comm = domain.comm
        count = self._count = len(problem.regions)
        self._pair_up(np.empty(0, int), np.empty(0, int))
        self.along: AlongMacrofractures | None = None

        self.openings = self._openings(conditions, domain.comm) if count > 1 else []
        self.cells = (own != beyond).any(axis=1)
        self.sections: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        for name, direction in problem.sections.items():
            with about(f"sections.{name}"):
                members, signs = oriented(domain, name, direction)
            self.sections[domain.boundary(name).name] = members, signs * self.weights[members]
            self.cells[members // (geometry.dim + 1)] = True

    def _pair_up(self, sources: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """List the regions that share a facet, with some further pairs. This is collective.

        Return the rows that lead from those `sources` to their `targets`, and the rows back.
        """
        here = np.append(self.own[self.between], sources)
        there = np.append(self.beyond[self.between], targets)
        forth, back = here * self._count + there, there * self._count + here
        codes = np.unique(np.concatenate(large(self._comm).allgather(np.union1d(forth, back))))
        self.pairs = np.column_stack(np.divmod(codes, self._count))
        self.forward, forward = np.split(np.searchsorted(codes, forth), [len(self.between)])
        self.backward, backward = np.split(np.searchsorted(codes, back), [len(self.between)])
        return forward, backward

    def add_macrofractures(self, elements: Elements, mouths: Mouths) -> None:
        """Set `along`. This is collective.

        All flow at a ridge is taken to pass through one region: that of its mouth, or else the last
        one that meets there.
        """
        shape = elements.geometry.facets.shape
        own, beyond = self.own.reshape(shape), self.beyond.reshape(shape)
        sides = np.stack([own[elements.where], beyond[elements.where]])
        sides = np.broadcast_to(sides[..., None], (2, *mouths.numbers.shape))
        homes = elements.over_ridges(sides.max(axis=0), largest=True)
        homes = np.where(mouths.numbers < 0, homes, mouths.at_ends(own[mouths.where]))
        crosses = (sides != homes) & ((elements.meeting > 1) | (mouths.numbers >= 0))
        ends = np.nonzero(crosses.reshape(2, homes.size))[1]
        rows = np.concatenate(self._pair_up(sides[crosses], homes.ravel()[ends]))
        entries = np.repeat([0.5, -0.5], len(ends)), (rows, np.tile(ends, 2))
        by_section = {
            name: _section_weights(elements, *each) for name, each in self.sections.items()
        }
        by_pair = csr_array(entries, (len(self.pairs), homes.size))
        self.along = AlongMacrofractures(by_pair, by_section)

    def _openings(self, conditions: Conditions, comm: MPI.Comm) -> list[Opening]:
        by_group: dict[str, dict[str, np.ndarray]] = {}
        for condition in conditions:
            # A well's screen has no group. What it takes counts among the pipes and the wells.
            if condition.group and condition.term.condition is not ConditionKind.CUT:
                members = np.flatnonzero(condition.mask)
                by_group.setdefault(condition.group, {})[condition.term.continuum] = members
        openings = []
        for name, by_continuum in by_group.items():
            members = np.concatenate(list(by_continuum.values()))
            local = np.union1d(self.own[members], self.beyond[members]).tolist()
            openings.append(Opening(name, by_continuum, sorted(set(comm.allreduce(local)))))
        return openings


def _section_weights(elements: Elements, members: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the weight of each end's outflow in the flow through a section. This is collective.

    As for a facet, that flow is the mean of what arrives on one side and what leaves on the other.
    A ridge at the rim of the section counts half.
    """
    geometry = elements.geometry
    where = np.divmod(members, geometry.dim + 1)
    normals = elements.from_facets(where, weights[:, None] * geometry.normals[where])
    shares = np.minimum(elements.from_facets(where, abs(weights)) / 2, 1)
    cosines = (normals * elements.outward).sum(axis=2)
    crosses = (abs(cosines) > 1e-9) & (elements.meeting > 1)
    return (crosses * np.sign(cosines) * shares / 2).ravel()
