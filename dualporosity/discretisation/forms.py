"""Turn forms that are written on symbols into kernels.

A term writes its form with a UFL coefficient for each unknown and each test function. Only when a
kernel is needed do those symbols become arguments, in the layout of a `Packing`. The form's other
coefficients are *stand-ins*: Functions and Constants whose values arrive as arrays with each call.
So forms that differ only in their values share a kernel.
"""

import dataclasses
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.algorithms.map_integrands import map_integrands
from ufl.core.expr import Expr

from dualporosity.backend.functions import constants_of
from dualporosity.backend.kernels import CellData, CellKernel, collector_paused
from dualporosity.discretisation.packing import Arrays, Packing
from dualporosity.discretisation.spaces import FunctionSpace, Spaces
from dualporosity.domain import Domain
from dualporosity.physics.fields import FIELDS, At, Field, Symbols, field_order
from dualporosity.physics.term import Term
from dualporosity.solvers.condensation.local import LocalProblem

T = TypeVar("T")
#: Maps the stand-ins of a form to those of the form whose kernel it shares.
Renaming = dict[Any, Any]


@dataclass(frozen=True, eq=False)
class Place:
    """Where a term acts: on some owned cells of one subdomain, or on some of their facets."""

    #: Tells the term from the problem's other terms, and stays the same when its values change.
    key: Hashable
    #: The term's name in messages.
    name: str
    term: Term
    subdomain: str
    cells: np.ndarray
    #: A mask by (cell of `cells`, facet), or None if the term acts in the cells.
    facets: np.ndarray | None = None
    #: If the term is a user's, the name that it has in `Solution.terms`.
    own_name: str | None = None

    def facet_list(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the cell, and the number within that cell, of each facet of the place."""
        assert self.facets is not None
        rows, facets = np.nonzero(self.facets)
        return self.cells[rows], facets


@dataclass(frozen=True, eq=False)
class Integral:
    """One form of one term, with the values of its stand-ins on the cells of its place."""

    place: Place
    form: ufl.Form
    data: CellData
    #: Whether the form stands under the time derivative.
    stored: bool = False
    #: Whether it is the Jacobian of a nonlinear form. If `stored`, it includes the shift already.
    is_jacobian: bool = False
    #: The values of a term of the catalogue, and their stand-ins, by the names that it gave them.
    values: Mapping[Hashable, np.ndarray] = dataclasses.field(default_factory=dict)
    stand_ins: Mapping[Hashable, fd.Function] = dataclasses.field(default_factory=dict)

    @property
    def is_mass(self) -> bool:
        """Whether it is a linear store, which a stage applies to shift × (unknowns - history)."""
        return self.stored and not self.is_jacobian


class Definition(NamedTuple):
    """All that a term's matrices depend on, so that a change in them can be noticed."""

    structure: object
    values: list[np.ndarray]

    def same_as(self, other: "Definition") -> bool:
        """Tell whether two definitions are the same on this rank."""
        if self.structure != other.structure:
            return False
        return all(map(np.array_equal, self.values, other.values))


class Forms:
    """The symbols and kernels of one mesh and degree. Whatever compiles a kernel is collective."""

    def __init__(self, domain: Domain, spaces: Spaces) -> None:
        self.domain = domain
        self.spaces = spaces
        #: The symbols of each field. Those of an inner store are added when a term names it.
        self.symbols: dict[Field, Symbols] = {}
        for field in FIELDS:
            self.symbols_of(field)
        #: The stand-in for the factor that replaces d/dt in an implicit stage.
        self.shift = fd.Constant(0.0)
        self._cache: dict[Hashable, Any] = {}
        #: Returns the packing, the kernel and the renaming of a form's local matrices or vectors.
        self.tensor = lru_cache(maxsize=256)(self._tensor)

    def symbols_of(self, field: Field) -> Symbols:
        """Return a field's symbols, which are made on first use."""
        if field not in self.symbols:
            element = self.spaces.element(field.family, self._shape(field))
            space = ufl.FunctionSpace(self.spaces.mesh, element)
            self.symbols[field] = Symbols(*(ufl.Coefficient(space) for _ in Symbols._fields))
        return self.symbols[field]

    def space_of(self, field: Field) -> FunctionSpace:
        """Return the space of a stand-in for a field's values."""
        return self.spaces.space(field.family, self._shape(field))

    def _shape(self, field: Field) -> tuple[int, ...]:
        return () if field.is_pressure else (self.spaces.dim,)

    def cached(self, key: Hashable, make: Callable[[], T]) -> T:
        """Return what `make` gave when it was first called for this key."""
        if key not in self._cache:
            self._cache[key] = make()
        return self._cache[key]

    def at(
        self,
        continuum: str | None,
        measures: tuple[ufl.Measure, ufl.Measure],
        values: Mapping[object, Expr],
        relative_thickness: Expr | int,
    ) -> At:
        """Return the object that a term writes its forms with."""
        time, degree = self.domain.time, self.spaces.degree
        return At(continuum, self.symbols_of, time, degree, measures, values, relative_thickness)

    def fields(self, form: ufl.Form) -> tuple[list[Field], list[Field]]:
        """List the unknowns of a form, and the fields whose equations it enters."""
        present = set(form.coefficients())
        trials, tests = [], []
        for field in sorted(self.symbols, key=field_order):
            symbols = self.symbols[field]
            if symbols.trial in present or symbols.lagged in present:
                trials.append(field)
            if symbols.test in present:
                tests.append(field)
        return trials, tests

    def definition(self, *integrals: Integral) -> Definition:
        """Return what the values of some integrals depend on."""
        structure = [(each.form.signature(), self.fields(each.form)) for each in integrals]
        return Definition(structure, [array for each in integrals for array in each.data.values()])

    def packing(self, fields: Iterable[Field], datum: bool = False) -> Packing:
        """Return the `Packing` of some fields."""
        chosen = frozenset(fields)
        return self.cached((chosen, datum), lambda: Packing(self.spaces, chosen, datum))

    def _bound(self, form: ufl.Form, packing: Packing, with_datum: bool = False) -> ufl.Form:
        """Replace the symbols by arguments.

        The mass balances change their sign here, which makes the flow's matrix symmetric.
        """
        tests, trials = (packing.arguments(number, with_datum) for number in range(2))
        mapping = {}
        for field in packing.fields:
            symbols = self.symbols[field]
            mapping[symbols.trial] = trials[field]
            mapping[symbols.test] = -tests[field] if field.is_pressure else tests[field]
        return ufl.replace(form, mapping)

    def _shared(self, form: ufl.Form, kind: Hashable, make: Callable[[], T]) -> tuple[T, Renaming]:
        """Return what `make` gave for the first form with this signature, and the renaming."""
        stand_ins = terminals(form)
        made, first = self.cached((form.signature(), kind), lambda: (make(), stand_ins))
        return made, dict(zip(stand_ins, first, strict=True))

    @collector_paused()
    def _tensor(self, form: ufl.Form) -> tuple[Packing, CellKernel, Renaming]:
        trials, tests = self.fields(form)
        packing = self.packing([*trials, *tests])
        bound = self._bound(form, packing)
        return packing, *self._shared(bound, "tensor", lambda: CellKernel(fd.Tensor(bound)))

    def _known(self, field: Field) -> fd.Function:
        return self.cached(field, lambda: fd.Function(self.space_of(field)))

    def applied(self, form: ufl.Form, only: Field | None = None) -> ufl.Form:
        """Replace a form's unknowns by stand-ins, which leaves a linear form for `integrated`.

        With `only`, just the equation of that field is kept.
        """
        if only is not None:  # the form is linear in each test function
            test = self.symbols[only].test
            form = expand_derivatives(ufl.derivative(form, test, test))
        mapping = {}
        for field in self.fields(form)[0]:
            symbols = self.symbols[field]
            mapping[symbols.trial] = mapping[symbols.lagged] = self._known(field)
        return ufl.replace(form, mapping)

    def integrated(
        self,
        form: ufl.Form,
        cells: np.ndarray,
        data: CellData,
        known: Arrays,
        facets: np.ndarray | None = None,
    ) -> Arrays:
        """Evaluate an `applied` form for `known` values of its unknowns, field by tested field.

        Facet integrals cover the mask `facets`, or else all facets of the cells.
        """
        packing, kernel, renaming = self.tensor(form)
        data = {**data, **{self._known(field): values for field, values in known.items()}}
        return packing.views(kernel(cells, renamed(data, renaming), facets))

    def local_problem(
        self, integrals: list[Integral], packing: Packing, symmetric: bool
    ) -> tuple[LocalProblem, Renaming]:
        """Sum bilinear forms into the problem that Slate condenses in each cell."""
        parts = []
        for integral in integrals:
            place = integral.place
            form = self._bound(integral.form, packing, with_datum=not place.term.is_flow)
            if integral.is_mass:
                form = scaled(form, self.shift)
            if place.facets is not None:
                form = scaled(form, self.marks(place))
            parts.append(form)
        whole = sum(parts[1:], parts[0])
        return self._shared(whole, symmetric, lambda: LocalProblem(whole, symmetric))

    def marks(self, place: Place) -> fd.Function:
        """Return the stand-in that is 1 on a place's facets, and 0 on its cells' other facets."""
        return self.cached(("marks", place.key), lambda: fd.Function(self.spaces.space("facet")))


def scaled(form: ufl.Form, factor: Expr) -> ufl.Form:
    """Multiply each integrand of a form by a factor."""
    return map_integrands(factor.__mul__, form)


def terminals(form: ufl.Form) -> list[fd.Function | fd.Constant]:
    """List what a form's kernel takes values for, in the order that its signature counts them."""
    functions = [each for each in form.coefficients() if isinstance(each, fd.Function)]
    parts = (f.subfunctions if len(f.subfunctions) > 1 else [f] for f in functions)
    return [*(part for each in parts for part in each), *constants_of(form)]


def renamed(data: CellData, renaming: Renaming) -> CellData:
    """Address a form's values to the stand-ins of the kernel that it shares."""
    return {theirs: data[ours] for ours, theirs in renaming.items()}
