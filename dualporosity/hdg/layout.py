"""Where things are: the subdomains, their interface, the boundary conditions and the pieces."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mpi4py import MPI

from dualporosity.base.parallel import anywhere, together, totals
from dualporosity.domain import Name
from dualporosity.errors import InputError
from dualporosity.mesh.cells import components
from dualporosity.mesh.data import place
from dualporosity.physics.catalogue import terms_of
from dualporosity.physics.fields import CONTINUA, ROCK, SUBDOMAINS, Field, subdomain_of
from dualporosity.physics.term import Term, Trace
from dualporosity.problem import Conduit, Problem


@dataclass(frozen=True)
class Condition:
    """One condition of one boundary, and the (cell, facet) pairs that it holds on."""

    boundary: Name
    term: Term
    #: The name that messages use.
    name: str
    mask: np.ndarray


def _conditions(problem: Problem) -> list[tuple[Name, Term]]:
    boundaries = problem.boundaries.items()
    return [(n, t) for n, each in boundaries for t in terms_of("boundary", each.given()) if t.trace]


def structure(problem: Problem) -> tuple[object, ...]:
    """Return what a problem's `Layout` depends on."""
    problem.check_names()
    return [(name, type(region)) for name, region in problem.regions.items()], _conditions(problem)


class Layout:
    """The part of a problem that does not depend on its values.

    Attributes:
        region: For each owned cell, its place among the problem's regions.
        cells: The owned cells of each continuum.
        interface: Marks the interface's facets, from both sides.
        level: For each continuum, the pressure level of each of its cells. Every connected piece
            of a continuum has a level, and its pressures are computed relative to it.
    """

    def __init__(self, problem: Problem) -> None:
        self.domain, self.structure = problem.domain, structure(problem)
        self.geometry, self.comm = problem.domain.cells, problem.domain.comm
        self.thickness = problem.thickness
        self.region_names = [self.domain.region(name).name for name in problem.regions]
        self.region = self._regions(problem)
        kinds = np.array([isinstance(region, Conduit) for region in problem.regions.values()])
        self.free = kinds[self.region]
        self.cells = {"conduit": np.flatnonzero(self.free)}
        self.cells |= dict.fromkeys(ROCK, np.flatnonzero(~self.free))
        self.present = [name for name in CONTINUA if anywhere(self.comm, len(self.cells[name]) > 0)]
        #: Each owned cell's row in the arrays of its subdomain.
        self.row = np.where(self.free, np.cumsum(self.free), np.cumsum(~self.free)) - 1

        facets, exterior = self.geometry.facets, self.geometry.exterior
        sides = self.geometry.combine(facets, np.broadcast_to(self.free[:, None], facets.shape))
        self.interface = (sides == 1) & ~exterior
        self.conditions: list[Condition] = []
        for name, term in _conditions(problem):
            self.conditions.append(self._condition(name, term))

        self.conduit_count, self.conduit_piece = self.geometry.pieces(self.cells["conduit"])
        count, conduit = self._conduit_levels()
        pieces, rock = self.geometry.pieces(self.cells["fracture"])
        self.level = {"conduit": conduit, "fracture": count + rock, "matrix": count + pieces + rock}
        self.conduit_levels, self.level_count = count, count + 2 * pieces
        self.level_volumes = self.per_level(
            {name: self.geometry.volumes[self.cells[name]] for name in CONTINUA}
        )
        beside = np.full(facets.shape, -1, np.int32)
        beside[self.free] = conduit[:, None]
        #: For each (cell, facet), the level of the conduit beside it, or -1.
        self.interface_levels = self.geometry.combine(facets, beside, largest=True).astype(np.int32)

    def cells_of(self, subdomain: str) -> np.ndarray:
        """Return a subdomain's owned cells."""
        return self.cells[SUBDOMAINS[subdomain][0]]

    def mask(self, continuum: str, *traces: Trace) -> np.ndarray:
        """Mark the facets where a continuum has a condition of one of these kinds."""
        marked = np.zeros(self.interface.shape, bool)
        for condition in self.conditions:
            if condition.term.continuum == continuum and condition.term.trace in traces:
                marked |= condition.mask
        return marked

    @cached_property
    def opened(self) -> np.ndarray:
        """Marks the boundary facets of conduits whose velocity is unknown."""
        return self.mask("conduit", *(trace for trace in Trace if trace is not Trace.SET))

    def known(self, field: Field) -> np.ndarray:
        """Mark the facets where a field is given, and so has no equation."""
        if field.kind == "u_bar":
            return self.geometry.exterior & ~self.opened
        in_rock = field.is_trace and field.continuum in ROCK
        return self.mask(field.continuum, *[Trace.SET] * in_rock)

    def offset(self, field: Field) -> np.ndarray:
        """Mark the facets where a trace has a given part, which need not be zero."""
        if field.kind == "u_bar":
            return self.mask("conduit", Trace.SET)
        return self.known(field) | (self.interface & (field.continuum == "fracture"))

    def levels_of(self, subdomain: str, field: Field) -> np.ndarray:
        """Return the level whose balance each cell's pressure, or each facet's, counts in."""
        level = self.level["conduit" if subdomain == "conduit" else field.continuum]
        if not field.is_trace:
            return level
        if subdomain == "reservoir" and field.continuum == "fracture":
            return self._fracture_levels
        return np.broadcast_to(level[:, None], (len(level), self.interface.shape[1]))

    @cached_property
    def _fracture_levels(self) -> np.ndarray:
        rock, own = ~self.free, self.level["fracture"][:, None]
        return np.where(self.interface[rock], self.interface_levels[rock], own)

    def level_range(self, continuum: str) -> np.ndarray:
        """List a continuum's levels on all ranks."""
        middle = (self.conduit_levels + self.level_count) // 2
        ends = [0, self.conduit_levels, middle, self.level_count]
        return np.arange(*ends[CONTINUA.index(continuum) :][:2])

    def group_mask(self, members: np.ndarray) -> np.ndarray:
        """Mark the members of a boundary group."""
        marked = np.zeros(self.interface.shape, bool)
        marked.flat[members] = True
        return marked

    def facet_levels(self, continuum: str, mask: np.ndarray) -> np.ndarray:
        """Return the level of each marked facet's cell."""
        return self.level[continuum][self.row[np.nonzero(mask)[0]]]

    def per_level(self, values: dict[str, np.ndarray]) -> np.ndarray:
        """Sum values on the cells of some continua, level by level."""
        labels = np.concatenate([self.level[name] for name in values])
        return totals(self.comm, labels, np.concatenate(list(values.values())), self.level_count)

    def _regions(self, problem: Problem) -> np.ndarray:
        region = np.full(self.geometry.count, -1)
        with together(self.comm):
            for number, name in enumerate(problem.regions):
                members = self.domain.region(name).members
                if (region[members] >= 0).any():
                    other = list(problem.regions)[region[members].max()]
                    raise InputError(f"the regions '{other}' and '{name}' share cells")
                region[members] = number
        if lost := self.comm.allreduce(int(np.count_nonzero(region < 0))):
            groups = [
                f"'{group.name}'"
                for group in self.domain.regions
                if anywhere(self.comm, region[group.members] < 0)
            ]
            centres = self.geometry.corners[region < 0][:1].mean(axis=1)
            where = place(self.comm.allreduce(list(centres))[0])
            raise InputError(
                f"{lost} cells, such as the one at {where}, are in no region. "
                + (
                    f"Add {' and '.join(groups)} to the regions"
                    if groups
                    else "Put them in a physical group (or, in Firedrake, use RelabeledMesh)"
                )
            )
        return region

    def facets_of(self, name: Name, term: Term) -> tuple[str, np.ndarray]:
        """Return the name of a boundary's term, and mark the facets that it acts on."""
        label, wanted = f"boundaries.{name}.{term.keys[0].name}", subdomain_of(term.continuum)
        group = self.group_mask(self.domain.boundary(name).members)
        side = group & (self.free == (wanted == "conduit"))[:, None]
        barred = self.interface if term.inside else ~self.geometry.exterior
        if anywhere(self.comm, side & barred):
            raise InputError(
                f"{label}: '{name}' has facets {'inside the domain or ' * (not term.inside)}on the "
                "interface, where no condition can be set. The interface is found from the regions"
            )
        if not anywhere(self.comm, side):
            (other,) = set(SUBDOMAINS) - {wanted}
            found = f"only a {other}" if anywhere(self.comm, group) else "no cell"
            raise InputError(
                f"{label} is a condition for the boundary of a {wanted}, "
                f"but '{name}' bounds {found}"
            )
        return label, side

    def _condition(self, name: Name, term: Term) -> Condition:
        label, side = self.facets_of(name, term)
        for earlier in self.conditions:
            rivals = earlier.term.continuum == term.continuum
            if rivals and anywhere(self.comm, earlier.mask & side):
                raise InputError(f"{earlier.name} and {label} are set on the same facets")
        return Condition(name, term, label, side)

    def _conduit_levels(self) -> tuple[int, np.ndarray]:
        """Give each piece of conduit a level. Pieces that share a uniform stress share one."""
        ends, others = [], []
        for condition in self.conditions:
            if condition.term.trace is Trace.UNIFORM_STRESS:
                own = np.unique(self.conduit_piece[self.row[condition.mask.any(axis=1)]])
                pieces = self.comm.allreduce(own.tolist(), op=MPI.SUM)
                ends += pieces
                others += pieces[:1] * len(pieces)
        count, joined = components(self.conduit_count, np.array(ends, int), np.array(others, int))
        return count, joined[self.conduit_piece]
