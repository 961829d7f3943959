"""Find the facets that each condition holds on, and refuse one that cannot hold there.

A *condition* is a term that decides what becomes of a continuum's facet unknowns: see
`ConditionKind`. Most come from boundaries. The wall of a conduit comes from its region, and a
macrofracture cuts the matrix. All masks here are by (owned cell, facet).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dualporosity.base.parallel import anywhere
from dualporosity.discretisation.axis import screen_facets
from dualporosity.discretisation.macrofractures.placing import placed_macrofractures
from dualporosity.domain import Name
from dualporosity.errors import InputError, about
from dualporosity.physics.catalogue import SCREEN_TERMS, TABLES, terms_of
from dualporosity.physics.fields import CONDUIT, FRACTURE, SUBDOMAINS, subdomain_of
from dualporosity.physics.given import Given
from dualporosity.physics.keys import Value
from dualporosity.physics.term import ConditionKind, PiecewiseTerm, Term
from dualporosity.problem import Boundary, Problem


@dataclass(frozen=True)
class Condition:
    """One term of one boundary or wall, and the (cell, facet) pairs that it holds on."""

    #: The name of its boundary or region in the mesh. It is empty for a well's screen, and
    #: for the macrofractures.
    group: str
    term: Term
    #: The name that messages use.
    name: str
    mask: np.ndarray


class Conditions:
    """All of a problem's conditions. Making one is collective.

    `region` is `Layout.region`, `flowing` marks the owned cells where each continuum flows, and
    `interface` marks the interface from both sides.

    Attributes:
        screen: In r and z, the mask of the well's screen. Otherwise None.
        macrofractures: The mask of each macrofracture, from both sides.
        warnings: What is doubtful about their places.
    """

    def __init__(
        self,
        problem: Problem,
        region: np.ndarray,
        flowing: dict[str, np.ndarray],
        interface: np.ndarray,
    ) -> None:
        self._domain = problem.domain
        self._geometry = problem.domain.cells
        self._comm = problem.domain.comm
        self._flowing = flowing
        self._has_water_table = problem._has_water_table
        self._interface = interface
        #: For each boundary, whether it touches no conduit.
        self._in_rock: dict[Name, bool] = {}
        self._all: list[Condition] = []
        self.macrofractures: dict[Name, np.ndarray] = {}
        self.warnings: list[str] = []
        if problem.macrofractures:
            self._add_macrofractures(problem)
        for name, boundary in problem.boundaries.items():
            given = self.given(name, boundary, {})
            for term in terms_of("boundary", given):
                if term.condition and (condition := self.placed(name, term, given)):
                    self._add(condition)
        for number, (name, settings) in enumerate(problem.regions.items()):
            for term in terms_of(settings._table, settings._for_terms()):
                if term.condition:
                    self._add(self._wall(name, term, region == number))
        self.screen = None
        if problem.axisymmetric and problem.wells:
            (well,) = problem.wells
            self.screen = screen_facets(problem)
            for term in (term for term in SCREEN_TERMS if term.condition):
                self._add(Condition("", term, f"wells.{well}", self.screen))

    def _add_macrofractures(self, problem: Problem) -> None:
        """Place the macrofractures, and their cuts where a continuum flows on both sides."""
        self.macrofractures, self.warnings = placed_macrofractures(problem, self._flowing[FRACTURE])
        marked = np.any(list(self.macrofractures.values()), axis=0)
        for term in (term for term in TABLES["macrofracture"] if term.condition):
            mask = marked & (self._geometry.sides(self._flowing[term.continuum]) == 2)
            if anywhere(self._comm, mask):
                self._add(Condition("", term, "macrofractures", mask))

    def __iter__(self) -> Iterator[Condition]:
        return iter(self._all)

    def of(self, continuum: str, *kinds: ConditionKind) -> list[Condition]:
        """List a continuum's conditions of some kinds."""
        return [
            condition
            for condition in self
            if condition.term.continuum == continuum and condition.term.condition in kinds
        ]

    def mask(self, continuum: str, *kinds: ConditionKind) -> np.ndarray:
        """Return a new mask of the facets where a continuum has a condition of some kinds."""
        return self._union(self.of(continuum, *kinds))

    def drawing(self, continuum: str) -> np.ndarray:
        """Mark the leaky boundaries, where a continuum is drawn towards a pressure outside."""
        free = self.of(continuum, ConditionKind.FREE)
        return self._union([condition for condition in free if condition.term.outside])

    def far(self, continuum: str) -> np.ndarray:
        """Mark the far side of each cut. This is collective.

        At a wall that is the rock's side. At a fault it is the side of the cell that comes later
        in `Cells.index`.
        """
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
        """Return a boundary's settings, with the fluid's, for its terms. This is collective.

        What a key such as `pressure` means depends on whether the boundary touches a conduit.
        """
        if name not in self._in_rock:
            cells = self._domain.boundary(name).members // self._interface.shape[1]
            self._in_rock[name] = not anywhere(self._comm, self._flowing[CONDUIT][cells])
        with about(f"boundaries.{name}"):
            return boundary._for_terms(fluid, self._in_rock[name], self._has_water_table)

    def placed(self, name: Name, term: Term, given: Given) -> Condition | None:
        """Find the facets of a boundary that one of its terms acts on. This is collective.

        The result is None for a fault in a continuum that does not flow across it.
        """
        geometry = self._geometry
        group = self._domain.boundary(name)
        label = f"boundaries.{name}.{given.name(term.keys[0])}"
        if isinstance(term, PiecewiseTerm) and not self._in_rock[name] and "pressure" in given:
            raise InputError(f"{label} is for the rock, but '{name}' bounds a conduit")
        mask = self._in_subdomain(name, term, label, geometry.marked(group.members))
        mask &= self._flowing[term.continuum][:, None]
        if term.condition is ConditionKind.CUT:
            if anywhere(self._comm, mask & geometry.exterior):
                raise InputError(
                    f"{label} is for a fault inside the rock, but '{name}' has facets on the outer "
                    "boundary. There, use leakance beside fracture_pressure"
                )
            mask &= geometry.sides(mask) == 2
        if anywhere(self._comm, mask):
            return Condition(group.name, term, label, mask)
        if term.is_flow and term.inside:
            return None
        raise InputError(
            f"{label} could have no effect: no matrix flows at '{name}', where the rock has one "
            "porosity or matrix_flow = false. Leave it out"
        )

    def _in_subdomain(self, name: Name, term: Term, label: str, marked: np.ndarray) -> np.ndarray:
        """Narrow a boundary's facets to the term's subdomain, and check that it may act there."""
        subdomain = subdomain_of(term.continuum)
        mask = marked & self._flowing[SUBDOMAINS[subdomain][0]][:, None]
        forbidden = self._interface if term.inside else ~self._geometry.exterior
        if anywhere(self._comm, mask & forbidden):
            where = "on the interface" if term.inside else "inside the domain or on the interface"
            raise InputError(
                f"{label}: '{name}' has facets {where}, where no condition can be set. The "
                "interface is found from the regions"
            )
        if not anywhere(self._comm, mask):
            (other,) = set(SUBDOMAINS) - {subdomain}
            bounded = f"only a {other}" if anywhere(self._comm, marked) else "no cell"
            raise InputError(
                f"{label} is a condition for the boundary of a {subdomain}, "
                f"but '{name}' bounds {bounded}"
            )
        return mask

    def _wall(self, name: Name, term: Term, in_region: np.ndarray) -> Condition:
        """Place a conduit's wall, on the rock's side of the region's interface."""
        label = f"regions.{name}.{term.keys[0].name}"
        conduit_side = self._interface & in_region[:, None]
        if not anywhere(self._comm, conduit_side):
            raise InputError(f"{label} could have no effect: '{name}' touches no rock")
        rock_side = (self._geometry.sides(conduit_side) > 0) & ~conduit_side
        return Condition(self._domain.region(name).name, term, label, rock_side)

    def _add(self, condition: Condition) -> None:
        for earlier in self.of(condition.term.continuum, *ConditionKind):
            if anywhere(self._comm, earlier.mask & condition.mask):
                raise InputError(f"{earlier.name} and {condition.name} are set on the same facets")
        self._all.append(condition)
