"""Place the terms that a problem's settings call for, and give their forms their values."""

from collections.abc import Callable, Hashable, Iterator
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
from dualporosity.physics.catalogue import TERMS, terms_of
from dualporosity.physics.fields import RESERVOIR, Field, subdomain_of
from dualporosity.physics.term import ByFacet, ConditionKind, Data, Role, Term
from dualporosity.problem import Problem

#: Makes a site afresh, for the loads of a time.
Maker = Callable[..., MeshSite]
#: The name of one of a term's values.
Name = str | Role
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
        self._kinds: dict[object, Space] = {name: each.space for name, each in values.items()}

    def __contains__(self, name: object) -> bool:
        return name in self._kinds

    def __missing__(self, name: object) -> fd.Function:
        return self.setdefault(name, fd.Function(self._spaces.space(*self._kinds[name])))


class Declared:
    """A term of the catalogue, placed on all regions that call for it or on one boundary.

    Attributes:
        coefficients: Its checked values that do not depend on time.
    """

    def __init__(
        self, place: Place, layout: Layout, forms: Forms, sites: list[tuple[Maker, MeshSite]]
    ) -> None:
        self.place = place
        self._layout = layout
        self._forms = forms
        self._makers = [maker for maker, _ in sites]
        sampled = [(site, place.term.coefficients(site)) for _, site in sites]
        self.coefficients = self._joined(sampled, loads=False)

    def linear_forms(self) -> list[Integral]:
        """Return the term's bilinear forms."""
        if not self.place.term.linear:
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
        return Definition(list(self.coefficients), [v.array for v in self.coefficients.values()])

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
        arrays = {name: each.array for name, each in values.items()}
        load = Load(self.place, self._layout, self._forms, integral, arrays, stand_ins)
        if not term.linear:
            load.nonlinear, _ = self._integral("left", self.coefficients | values)
        return load

    def _integral(
        self, side: str, values: dict[Name, Values]
    ) -> tuple[Integral | None, dict[Any, fd.Function]]:
        """Return the form of one of the term's methods with its values, and its stand-ins."""
        place, thickness = self.place, self._layout.thickness_field
        kinds = [(name, each.space) for name, each in values.items()]
        key = place.key, side, thickness.stand_in, *kinds
        form, stand_ins = self._forms.cached(key, lambda: self._written(side, values))
        if form is None:
            return None, stand_ins
        data = {function: values[name].array for name, function in stand_ins.items()}
        data |= thickness.data(place.cells)
        return Integral(place, form, data, stored=side == "stored"), stand_ins

    def _written(
        self, side: str, values: dict[Name, Values]
    ) -> tuple[ufl.Form | None, dict[Any, fd.Function]]:
        place, forms, thickness = self.place, self._forms, self._layout.thickness_field
        in_rock = place.subdomain == RESERVOIR
        stand_ins = _StandIns(forms.spaces, values)
        varying = any(each.family == "varying" for each in values.values())
        measures = self._measures(varying or (in_rock and thickness.within_cells))
        theta = thickness.stand_in if in_rock else 1
        form = getattr(place.term, side)(forms.at(place.term.continuum, measures, stand_ins, theta))
        if form is not None and in_rock and not place.term.depth_integrated:
            form = thickness.integrated(form, forms.symbols)
        return form, dict(stand_ins)

    def _measures(self, varying: bool) -> tuple[ufl.Measure, ufl.Measure]:
        """Return dx and ds. They are exact for a product of two unknowns, or else of three.

        A term on facets may have a coefficient as its third factor, and convection has its wind.
        """
        place, spaces = self.place, self._forms.spaces
        dx = spaces.dx(varying)
        if not place.term.linear and not varying:
            dx = dx(degree=3 * spaces.degree - 1)
        factors = 2 if place.facets is None and place.term.linear else 3
        return dx, fd.ds(domain=spaces.mesh, degree=factors * spaces.degree)

    def _joined(self, sampled: list[tuple[MeshSite, Data]], loads: bool) -> dict[Name, Values]:
        """Put the sites' values together. Where the term does not act, they are zero."""
        names = dict.fromkeys(name for _, data in sampled for name in data)
        join = self._on_facets if self.place.facets is not None else partial(self._in_cells, loads)
        return {name: join([(s, d[name]) for s, d in sampled if name in d]) for name in names}

    def _in_cells(self, loads: bool, pieces: list[tuple[MeshSite, object]]) -> Values:
        by_facet = isinstance(pieces[0][1], ByFacet)
        arrays = [v.values[..., None] if isinstance(v, ByFacet) else _nodal(v) for _, v in pieces]
        shape = np.broadcast_shapes(*(array.shape[1:] for array in arrays))
        whole = np.zeros((len(self.place.cells), *shape))
        for (site, _), array in zip(pieces, arrays, strict=True):
            whole[np.searchsorted(self.place.cells, site.cells)] = array
        nodal = ("velocity" if shape[1:] else "pressure") if loads else "varying"
        return Values(whole, "facet" if by_facet else nodal if shape[0] > 1 else "constant")

    def _on_facets(self, pieces: list[tuple[MeshSite, object]]) -> Values:
        place, geometry = self.place, self._layout.geometry
        arrays = [_nodal(value) for _, value in pieces]
        shape = np.broadcast_shapes(*(array.shape[1:] for array in arrays))
        cells = slice(None) if place.term.on_interface else place.cells
        whole = np.zeros((*geometry.facets[cells].shape, *shape))
        for (site, _), array in zip(pieces, arrays, strict=True):
            whole[site.facets[cells]] = array
        if place.term.on_interface:  # from the region's side to the other
            whole = geometry.combine(geometry.facets, whole)[place.cells]
        return Values(whole, "trace" if shape[0] > 1 else "facet")


def _nodal(value: object) -> np.ndarray:
    return value if isinstance(value, np.ndarray) else np.full((1, 1), value)


def overrides(term: Term, method: str) -> bool:
    """Tell whether a term defines one of its forms."""
    return getattr(type(term), method) is not getattr(Term, method)


def declared_terms(
    problem: Problem, layout: Layout, sampler: Sampler, forms: Forms, transient: bool
) -> list[Declared]:
    """Sample and check the coefficients of every term that the settings call for."""

    def wanted(term: Term) -> bool:
        return transient or not overrides(term, "stored")

    def of_boundary(name: str | int, mask: np.ndarray, *clock: Clock) -> MeshSite:
        given = layout.conditions.given(name, problem.boundaries[name], fluid(problem))
        return MeshSite(problem, layout, sampler, f"boundaries.{name}", given, mask, *clock)

    acting: dict[Term, list[tuple[Maker, MeshSite]]] = {term: [] for term in TERMS}
    for number, region in enumerate(problem.regions.values()):
        make = partial(MeshSite.of_region, problem, layout, sampler, number)
        for term in filter(wanted, terms_of(region._table, (site := make()).given)):
            acting[term].append((make, site))
    found = [
        Declared(_in_regions(term, layout), layout, forms, sites)
        for term, sites in acting.items()
        if sites
    ]
    for name, boundary in problem.boundaries.items():
        given = layout.conditions.given(name, boundary, fluid(problem))
        for term in filter(wanted, terms_of("boundary", given)):
            if condition := layout.conditions.placed(name, term, given):
                mask = condition.mask
                if term.condition is ConditionKind.CUT:
                    mask = mask & layout.conditions.far(term.continuum)
                make = partial(of_boundary, name, mask)
                place = _on_facets((term, name), condition.name, term, mask)
                found.append(Declared(place, layout, forms, [(make, make())]))
    _share_kernels(found)
    return [each for each in found if anywhere(layout.comm, len(each.place.cells) > 0)]


def _on_facets(key: Hashable, name: str, term: Term, mask: np.ndarray) -> Place:
    cells = np.flatnonzero(mask.any(axis=1))
    return Place(key, name, term, subdomain_of(term.continuum), cells, mask[cells])


def _in_regions(term: Term, layout: Layout) -> Place:
    """It covers all cells that have its unknowns, so that one kernel serves all regions."""
    name = term.keys[0].name if term.keys else type(term).__name__
    cells = layout.cells_with(Field(term.continuum, "u" if term.is_flow else "p"))
    if not term.on_interface:
        return Place(term, name, term, subdomain_of(term.continuum), np.flatnonzero(cells))
    walls = [condition.mask for condition in layout.conditions if condition.term is term]
    mask = np.any(walls, axis=0) if walls else layout.interface & cells[:, None]
    return _on_facets(term, name, term, mask)


def _share_kernels(found: list[Declared]) -> None:
    """If a coefficient varies within cells, let it vary for the other continuum too."""

    def entries() -> Iterator[tuple[object, Declared, Name, Values]]:
        for each in found:
            for name, values in list(each.coefficients.items()):
                yield (type(each.place.term), name), each, name, values

    nodes = {kind: v.array.shape[1] for kind, _, _, v in entries() if v.family == "varying"}
    for kind, each, name, values in entries():
        if kind in nodes and values.family == "constant":
            each.coefficients[name] = Values(values.array.repeat(nodes[kind], axis=1), "varying")
