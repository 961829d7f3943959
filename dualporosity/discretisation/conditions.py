"""Find the facets that each condition holds on, and refuse one that cannot hold there."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dualporosity.base.parallel import anywhere
from dualporosity.domain import Name
from dualporosity.errors import InputError, about
from dualporosity.physics.catalogue import terms_of
from dualporosity.physics.fields import SUBDOMAINS, subdomain_of
from dualporosity.physics.given import Given
from dualporosity.physics.keys import Value
from dualporosity.physics.term import ConditionKind, Term
from dualporosity.problem import Boundary, Problem


@dataclass(frozen=True)
class Condition:
    """One term of one boundary or wall, and the (cell, facet) pairs that it holds on."""

    #: The name of its boundary or region in the mesh.
    group: str
    term: Term
    #: The name that messages use.
    name: str
    mask: np.ndarray


class Conditions:
    """A problem's conditions. `flowing` marks the owned cells where each continuum flows."""

    def __init__(
        self,
        problem: Problem,
        region: np.ndarray,
        flowing: dict[str, np.ndarray],
        interface: np.ndarray,
    ) -> None:
        self._domain, self._flowing, self._interface = problem.domain, flowing, interface
        self._geometry, self._comm = problem.domain.cells, problem.domain.comm
        self._in_rock: dict[Name, bool] = {}
        self._all: list[Condition] = []
        for name, boundary in problem.boundaries.items():
            given = self.given(name, boundary, {})
            for term in terms_of("boundary", given):
                if term.condition and (condition := self.placed(name, term, given)):
                    self._add(condition)
        for number, (name, settings) in enumerate(problem.regions.items()):
            for term in terms_of(settings._table, settings._for_terms()):
                if term.condition:
                    self._add(self._wall(name, term, region == number))

    def __iter__(self) -> Iterator[Condition]:
        return iter(self._all)

    def of(self, continuum: str, *traces: ConditionKind) -> list[Condition]:
        """List a continuum's conditions of some kinds."""
        return [c for c in self if c.term.continuum == continuum and c.term.condition in traces]

    def mask(self, continuum: str, *traces: ConditionKind) -> np.ndarray:
        """Mark the facets of those conditions."""
        return self._union(self.of(continuum, *traces))

    def drawing(self, continuum: str) -> np.ndarray:
        """Mark the facets where a continuum is drawn towards a pressure outside."""
        return self._union([c for c in self.of(continuum, ConditionKind.FREE) if c.term.outside])

    def far(self, continuum: str) -> np.ndarray:
        """Mark one side of each cut: the rock's at a wall, and else that of the later cell."""
        cut = self.mask(continuum, ConditionKind.CUT)
        if not self.of(continuum, ConditionKind.CUT):
            return cut
        return cut & (self._interface | self._geometry.later_sides())

    def _union(self, conditions: list[Condition]) -> np.ndarray:
        marked = np.zeros(self._interface.shape, bool)
        for condition in conditions:
            marked |= condition.mask
        return marked

    def given(self, name: Name, boundary: Boundary, fluid: dict[str, Value]) -> Given:
        """Return a boundary's settings, as they count beside its cells."""
        if name not in self._in_rock:
            cells = self._domain.boundary(name).members // self._interface.shape[1]
            self._in_rock[name] = not anywhere(self._comm, self._flowing["conduit"][cells])
        with about(f"boundaries.{name}"):
            return boundary._for_terms(fluid, self._in_rock[name])

    def placed(self, name: Name, term: Term, given: Given) -> Condition | None:
        """Place a boundary's term. A fault has none in a matrix that does not flow across it."""
        geometry, comm, group = self._geometry, self._comm, self._domain.boundary(name)
        label, wanted = (
            f"boundaries.{name}.{given.name(term.keys[0])}",
            subdomain_of(term.continuum),
        )
        marked = geometry.marked(group.members)
        side = marked & self._flowing[SUBDOMAINS[wanted][0]][:, None]
        if anywhere(comm, side & (self._interface if term.inside else ~geometry.exterior)):
            raise InputError(
                f"{label}: '{name}' has facets {'inside the domain or ' * (not term.inside)}on the "
                "interface, where no condition can be set. The interface is found from the regions"
            )
        if not anywhere(comm, side):
            (other,) = set(SUBDOMAINS) - {wanted}
            found = f"only a {other}" if anywhere(comm, marked) else "no cell"
            raise InputError(
                f"{label} is a condition for the boundary of a {wanted}, "
                f"but '{name}' bounds {found}"
            )
        side &= self._flowing[term.continuum][:, None]
        if term.condition is ConditionKind.CUT:
            if anywhere(comm, side & geometry.exterior):
                raise InputError(
                    f"{label} is for a fault inside the rock, but '{name}' has facets on the outer "
                    "boundary. There, use leakance beside fracture_pressure"
                )
            side &= geometry.sides(side) == 2
        if anywhere(comm, side):
            return Condition(group.name, term, label, side)
        if term.condition is ConditionKind.CUT:
            return None
        raise InputError(
            f"{label} could have no effect: no matrix flows at '{name}', where the rock has one "
            "porosity or matrix_flow = false. Leave it out"
        )

    def _wall(self, name: Name, term: Term, cells: np.ndarray) -> Condition:
        label, own = f"regions.{name}.{term.keys[0].name}", self._interface & cells[:, None]
        if not anywhere(self._comm, own):
            raise InputError(f"{label} could have no effect: '{name}' touches no rock")
        across = (self._geometry.sides(own) > 0) & ~own
        return Condition(self._domain.region(name).name, term, label, across)

    def _add(self, condition: Condition) -> None:
        for earlier in self.of(condition.term.continuum, *ConditionKind):
            if anywhere(self._comm, earlier.mask & condition.mask):
                raise InputError(f"{earlier.name} and {condition.name} are set on the same facets")
        self._all.append(condition)
