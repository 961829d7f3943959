"""Place the terms that a problem's settings call for, and give their forms their values.

These are the terms of the catalogue, in `physics/terms/`. A region's term is placed once for all
regions, so that one kernel serves them all. Each region is a *site* that samples its own values,
and the term's values are zero in the others. So is a macrofracture's term for all macrofractures. A
boundary's term is placed once for each boundary.

A *side* is the name of one of a term's forms: "left", "stored" or "right".
"""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
import ufl

from dualporosity.base.parallel import anywhere
from dualporosity.discretisation.forms import Definition, Forms, Integral, Place
from dualporosity.discretisation.layout import Layout
from dualporosity.discretisation.loads import Load
from dualporosity.discretisation.sampling import Sampler
from dualporosity.discretisation.site import Clock, MeshSite, fluid
from dualporosity.discretisation.spaces import Spaces
from dualporosity.physics.catalogue import KEYS, SCREEN_TERMS, TERMS, terms_of
from dualporosity.physics.fields import RESERVOIR, Field, subdomain_of
from dualporosity.physics.given import Given
from dualporosity.physics.term import ByFacet, ConditionKind, Data, PseudoStore, Term
from dualporosity.problem import Problem

#: Makes a site afresh. It takes a `Clock` if the site is for the loads of some time.
SiteMaker = Callable[..., MeshSite]
#: The name of one of a term's values.
Name = Hashable
#: The family of an element, and the shape of its value at a node.
Space = tuple[str, tuple[int, ...]]


class Values(NamedTuple):
    """An array on the cells of a place, by (cell, any facet, node, components), and its space."""

    array: np.ndarray
    family: str

    @property
    def space(self) -> Space:
        """The family, and the shape at a node."""
        return self.family, self.array.shape[3 if self.family in ("facet", "trace") else 2 :]


class _StandIns(dict[object, fd.Function]):
    """The stand-ins for a term's values. Each is made when a form first asks for it."""

    def __init__(self, spaces: Spaces, values: dict[Name, Values]) -> None:
        self._spaces = spaces
        self._kinds: dict[object, Space] = {name: values[name].space for name in values}

    def __contains__(self, name: object) -> bool:
        return name in self._kinds

    def __missing__(self, name: object) -> fd.Function:
        return self.setdefault(name, fd.Function(self._spaces.space(*self._kinds[name])))


class Declared:
    """A term of the catalogue, placed on all regions that call for it or on one boundary.

    Making one is collective, and so is `load`.

    Attributes:
        coefficients: Its checked values that do not depend on time.
    """

    def __init__(
        self, place: Place, layout: Layout, forms: Forms, sites: list[tuple[SiteMaker, MeshSite]]
    ) -> None:
        self.place = place
        self._layout = layout
        self._forms = forms
        self._makers = [maker for maker, _ in sites]
        sampled = [(site, place.term.coefficients(site)) for _, site in sites]
        self.coefficients = self._joined(sampled, loads=False)

    def linear_forms(self) -> list[Integral]:
        """Return the term's bilinear forms on the mesh's own cells."""
        if not self.place.term.linear or self.place.term.is_tangential:
            return []
        sides = (self._integral(side, self.coefficients)[0] for side in ("left", "stored"))
        return [integral for integral in sides if integral is not None]

    def nonlinear_store(self) -> Integral | None:
        """Return the term's form under the time derivative, if that is not linear."""
        return None if self.place.term.linear else self._integral("stored", self.coefficients)[0]

    def nonlinear_values(self) -> Definition | None:
        """Return what its nonlinear forms depend on besides the loads, if it has any."""
        if self.place.term.linear:
            return None
        arrays = [values.array for values in self.coefficients.values()]
        return Definition(list(self.coefficients), arrays)

    def load(self, clock: Clock) -> Load | None:
        """Sample the term's loads at a time, if it has any."""
        term = self.place.term
        has_loads = any(key.timed for key in term.keys) or overrides(term, "right")
        if term.linear and not has_loads:
            return None
        values = {}
        if has_loads:
            sites = [make(clock) for make in self._makers]
            values = self._joined([(site, term.loads(site)) for site in sites], loads=True)
        integral, stand_ins = self._integral("right", self.coefficients | values)
        arrays = {name: values[name].array for name in values}
        load = Load(self.place, self._layout, self._forms, integral, arrays, stand_ins)
        if not term.linear:
            load.nonlinear, _ = self._integral("left", self.coefficients | values)
        return load

    def _integral(
        self, side: str, values: dict[Name, Values]
    ) -> tuple[Integral | None, dict[Any, fd.Function]]:
        """Return one side with its values, and its stand-ins by name.

        The form is written again only if the spaces of the values have changed.
        """
        place = self.place
        thickness = self._layout.thickness_field
        spaces = [(name, values[name].space) for name in values]
        key = place.key, side, thickness.stand_in, *spaces
        form, stand_ins = self._forms.cached(key, lambda: self._written(side, values))
        if form is None:
            return None, stand_ins
        data = {function: values[name].array for name, function in stand_ins.items()}
        data |= thickness.data(place.cells)
        arrays = {name: each.array for name, each in values.items()}
        is_stored = side == "stored"
        return Integral(place, form, data, is_stored, values=arrays, stand_ins=stand_ins), stand_ins

    def _written(
        self, side: str, values: dict[Name, Values]
    ) -> tuple[ufl.Form | None, dict[Any, fd.Function]]:
        """Let the term write one side, and return that form with the stand-ins that it used."""
        place = self.place
        forms = self._forms
        thickness = self._layout.thickness_field
        in_rock = place.subdomain == RESERVOIR
        stand_ins = _StandIns(forms.spaces, values)
        varying = any(value.family == "varying" for value in values.values())
        measures = self._measures(varying or (in_rock and thickness.within_cells))
        relative_thickness = thickness.stand_in if in_rock else 1
        at = forms.at(place.term.continuum, measures, stand_ins, relative_thickness)
        form = getattr(place.term, side)(at)
        if form is not None and in_rock and not place.term.depth_integrated:
            form = thickness.integrated(form, forms.symbols)
        return form, dict(stand_ins)

    def _measures(self, varying: bool) -> tuple[ufl.Measure, ufl.Measure]:
        """Return dx and ds. They are exact for a product of two unknowns, or else of three.

        A term on facets may have a coefficient as its third factor, and convection has its wind.
        """
        place = self.place
        spaces = self._forms.spaces
        dx = spaces.dx(varying)
        if not place.term.linear and not varying:
            dx = dx(degree=3 * spaces.degree - 1)
        factors = 2 if place.facets is None and place.term.linear else 3
        return dx, fd.ds(domain=spaces.mesh, degree=factors * spaces.degree)

    def _joined(self, sampled: list[tuple[MeshSite, Data]], loads: bool) -> dict[Name, Values]:
        """Put the sites' values together, name by name. Where no site has one, it is zero."""
        joined = {}
        for name in dict.fromkeys(name for _, data in sampled for name in data):
            by_site: list[tuple[MeshSite, object]] = [
                (site, data[name]) for site, data in sampled if name in data
            ]
            if self.place.facets is None:
                joined[name] = self._in_cells(by_site, loads)
            else:
                joined[name] = self._on_facets(by_site)
        return joined

    def _in_cells(self, by_site: list[tuple[MeshSite, object]], is_load: bool) -> Values:
        """Join the regions' values of one name, and choose the family of their stand-in."""
        arrays = [
            value.values[..., None] if isinstance(value, ByFacet) else _nodal(value)
            for _, value in by_site
        ]
        shape = np.broadcast_shapes(*(array.shape[1:] for array in arrays))
        joined = np.zeros((len(self.place.cells), *shape))
        for (site, _), array in zip(by_site, arrays, strict=True):
            joined[np.searchsorted(self.place.cells, site.cells)] = array
        nodes, *components = shape
        if isinstance(by_site[0][1], ByFacet):
            return Values(joined, "facet")
        if nodes <= 1:
            return Values(joined, "constant")
        if not is_load:
            return Values(joined, "varying")
        return Values(joined, "velocity" if components else "pressure")

    def _on_facets(self, by_site: list[tuple[MeshSite, object]]) -> Values:
        """Join the sites' values of one name into an array by (cell, facet, node, components)."""
        place = self.place
        geometry = self._layout.geometry
        arrays = [_nodal(value) for _, value in by_site]
        shape = np.broadcast_shapes(*(array.shape[1:] for array in arrays))
        cells = slice(None) if place.term.on_interface else place.cells
        joined = np.zeros((*geometry.facets[cells].shape, *shape))
        for (site, _), array in zip(by_site, arrays, strict=True):
            joined[site.facets[cells]] = array
        if place.term.on_interface:  # from the region's side to the other
            joined = geometry.combine(geometry.facets, joined)[place.cells]
        return Values(joined, "trace" if shape[0] > 1 else "facet")


def _nodal(value: object) -> np.ndarray:
    """Return an array as it is, and a number as an array of one cell and one node."""
    return value if isinstance(value, np.ndarray) else np.full((1, 1), value)


def overrides(term: Term, method: str) -> bool:
    """Tell whether a term defines one of its forms."""
    return getattr(type(term), method) is not getattr(Term, method)


def declared_terms(
    problem: Problem, layout: Layout, sampler: Sampler, forms: Forms, transient: bool
) -> list[Declared]:
    """Place every term that the settings call for, and check its coefficients.

    Steady flow leaves out the terms that have a store. This is collective.
    """

    def wanted(term: Term) -> bool:
        return not (isinstance(term, PseudoStore) if transient else overrides(term, "stored"))

    terms = _region_terms(problem, layout, sampler, forms, wanted)
    terms += _boundary_terms(problem, layout, sampler, forms, wanted)
    terms += _macrofracture_terms(problem, layout, sampler, forms, wanted)
    terms += _screen_terms(problem, layout, sampler, forms)
    _share_kernels(terms)
    return [term for term in terms if anywhere(layout.comm, len(term.place.cells) > 0)]


def _region_terms(
    problem: Problem, layout: Layout, sampler: Sampler, forms: Forms, wanted: Callable[[Term], bool]
) -> list[Declared]:
    """Place the regions' terms, in the order of the catalogue."""
    sites_of: dict[Term, list[tuple[SiteMaker, MeshSite]]] = {term: [] for term in TERMS}
    for number, region in enumerate(problem.regions.values()):
        make = partial(MeshSite.of_region, problem, layout, sampler, number)
        site = make()
        for term in filter(wanted, terms_of(region._table, site.given)):
            sites_of[term].append((make, site))
    return [
        Declared(_place_in_regions(term, layout), layout, forms, sites)
        for term, sites in sites_of.items()
        if sites
    ]


def _boundary_terms(
    problem: Problem, layout: Layout, sampler: Sampler, forms: Forms, wanted: Callable[[Term], bool]
) -> list[Declared]:
    """Place each boundary's terms. A fault acts from its far side only."""
    conditions = layout.conditions

    def site_of(name: str | int, mask: np.ndarray, *clock: Clock) -> MeshSite:
        given = conditions.given(name, problem.boundaries[name], fluid(problem))
        return MeshSite(problem, layout, sampler, f"boundaries.{name}", given, mask, *clock)

    terms = []
    for name, boundary in problem.boundaries.items():
        given = conditions.given(name, boundary, fluid(problem))
        for term in filter(wanted, terms_of("boundary", given)):
            if condition := conditions.placed(name, term, given):
                mask = condition.mask
                if term.condition is ConditionKind.CUT:
                    mask = mask & conditions.far(term.continuum)
                make = partial(site_of, name, mask)
                place = _place_on_facets((term, name), condition.name, term, mask)
                terms.append(Declared(place, layout, forms, [(make, make())]))
    return terms


def _macrofracture_terms(
    problem: Problem, layout: Layout, sampler: Sampler, forms: Forms, wanted: Callable[[Term], bool]
) -> list[Declared]:
    """Place the macrofractures' terms. A cut acts from its far side only."""
    conditions = layout.conditions
    cuts = {
        each.term: each.mask & conditions.far(each.term.continuum)
        for each in conditions
        if each.term.table == "macrofracture"
    }
    sites_of: dict[Term, list[tuple[SiteMaker, MeshSite]]] = {}
    for name, settings in problem.macrofractures.items():
        given = settings._for_terms(fluid(problem))
        make = partial(MeshSite, problem, layout, sampler, f"macrofractures.{name}", given)
        mask = conditions.macrofractures[name]
        whole = partial(make, mask), make(mask)
        for term in filter(wanted, terms_of(settings._table, given)):
            if term in cuts:
                cut = mask & cuts[term]
                sites_of.setdefault(term, []).append((partial(make, cut), make(cut)))
            elif term.condition is None:
                sites_of.setdefault(term, []).append(whole)
    terms = []
    for term, sites in sites_of.items():
        mask = np.any([site.facets for _, site in sites], axis=0)
        place = _place_on_facets(term, "macrofractures", term, mask)
        terms.append(Declared(place, layout, forms, sites))
    return terms


def _screen_terms(
    problem: Problem, layout: Layout, sampler: Sampler, forms: Forms
) -> list[Declared]:
    """Place the terms of the well in r and z. Each region along its screen is a site of them."""
    if (screen := layout.conditions.screen) is None:
        return []
    ((name, well),) = problem.wells.items()
    sites: list[tuple[SiteMaker, MeshSite]] = []
    for number, region in enumerate(problem.regions.values()):
        mask = screen & (layout.region == number)[:, None]
        if anywhere(layout.comm, mask):
            table = KEYS["fluid"] | KEYS[region._table] | KEYS["well"]
            given = Given(table, fluid(problem) | region.given() | well.given())
            make = partial(MeshSite, problem, layout, sampler, f"wells.{name}", given, mask)
            sites.append((make, make()))
    return [
        Declared(_place_on_facets(term, f"wells.{name}", term, screen), layout, forms, sites)
        for term in SCREEN_TERMS
        if term.applies(well._for_terms())
    ]


def _place_on_facets(key: Hashable, name: str, term: Term, mask: np.ndarray) -> Place:
    cells = np.flatnonzero(mask.any(axis=1))
    return Place(key, name, term, subdomain_of(term.continuum), cells, mask[cells])


def _place_in_regions(term: Term, layout: Layout) -> Place:
    """Place a region's term on all cells that have its unknowns, or on their interface."""
    name = term.keys[0].name if term.keys else type(term).__name__
    cells = layout.cells_with(Field(term.continuum, "u" if term.is_flow else "p"))
    if not term.on_interface:
        return Place(term, name, term, subdomain_of(term.continuum), np.flatnonzero(cells))
    walls = [condition.mask for condition in layout.conditions if condition.term is term]
    mask = np.any(walls, axis=0) if walls else layout.interface & cells[:, None]
    return _place_on_facets(term, name, term, mask)


def _share_kernels(terms: list[Declared]) -> None:
    """If a coefficient varies within cells, let it vary in all terms of the same class.

    Then the fractures and the matrix have the same form, and one kernel serves both.
    """
    nodes = {}
    for term in terms:
        for name, values in term.coefficients.items():
            if values.family == "varying":
                nodes[type(term.place.term), name] = values.array.shape[1]
    for term in terms:
        for name, values in list(term.coefficients.items()):
            count = nodes.get((type(term.place.term), name))
            if count is not None and values.family == "constant":
                term.coefficients[name] = Values(values.array.repeat(count, axis=1), "varying")
