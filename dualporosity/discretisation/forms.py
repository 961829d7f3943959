"""Forms on symbols for the unknowns, and their kernels once those are bound to a `Packing`.

Values arrive as arrays with each call, so forms that are alike but for their values share a kernel.
"""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeVar

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.algorithms.map_integrands import map_integrands
from ufl.core.expr import Expr

from dualporosity.backend.functions import constants_of
from dualporosity.backend.kernels import CellData, CellKernel, collector_paused
from dualporosity.discretisation.packing import Arrays, Packing, family_of
from dualporosity.discretisation.spaces import Spaces
from dualporosity.domain import Domain
from dualporosity.physics.fields import FIELDS, At, Field
from dualporosity.physics.term import Term
from dualporosity.solvers.condensation.local import LocalProblem

T = TypeVar("T")
#: For the stand-ins of a form, those of the form whose kernel it shares.
Renaming = dict[Any, Any]


@dataclass(frozen=True, eq=False)
class Place:
    """Where a term acts: on some owned cells of one subdomain, or on some of their facets."""

    #: Tells it from the problem's other terms.
    key: Hashable
    name: str
    term: Term
    subdomain: str
    cells: np.ndarray
    facets: np.ndarray | None = None
    #: The name that it is reported under, if it is a user's.
    own_name: str | None = None

    def facet_list(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the cell and the number of each of its facets."""
        assert self.facets is not None
        rows, facets = np.nonzero(self.facets)
        return self.cells[rows], facets


@dataclass(frozen=True, eq=False)
class Integral:
    """One side of one term, with its values on the cells of its place."""

    place: Place
    form: ufl.Form
    data: CellData
    #: Whether it stands under the time derivative.
    stored: bool = False


class Forms:
    """The symbols of one mesh and degree. Compiling is collective."""

    def __init__(self, domain: Domain, spaces: Spaces) -> None:
        self.domain, self.spaces = domain, spaces
        self.symbols: dict[Field, tuple[ufl.Coefficient, ufl.Coefficient]] = {}
        for field in FIELDS:
            element = spaces.element(family_of(field), () if field.is_pressure else (spaces.dim,))
            space = ufl.FunctionSpace(spaces.mesh, element)
            self.symbols[field] = ufl.Coefficient(space), ufl.Coefficient(space)
        #: The factor that replaces d/dt in a stage.
        self.shift = fd.Constant(0.0)
        self._kept: dict[Hashable, Any] = {}
        self.tensor = lru_cache(maxsize=256)(self._tensor)

    def kept(self, key: Hashable, make: Callable[[], T]) -> T:
        """Return what `make` gave when it was first called for a key."""
        if key not in self._kept:
            self._kept[key] = make()
        return self._kept[key]

    def at(
        self,
        continuum: str | None,
        measures: tuple[ufl.Measure, ufl.Measure],
        stand_in: Callable[[str], Expr] | None = None,
    ) -> At:
        """Return what a term writes its forms with."""
        degree = self.spaces.degree
        return At(continuum, self.symbols, self.domain.time, degree, measures, stand_in)

    def fields(self, form: ufl.Form) -> tuple[list[Field], list[Field]]:
        """List the unknowns of a form, and the fields whose equations it enters."""
        present = set(form.coefficients())
        trials, tests = ([f for f in FIELDS if self.symbols[f][i] in present] for i in range(2))
        return trials, tests

    def packing(self, fields: Iterable[Field], datum: bool = False) -> Packing:
        """Return the packing of some fields."""
        chosen = frozenset(fields)
        return self.kept((chosen, datum), lambda: Packing(self.spaces, chosen, datum))

    def _bound(self, form: ufl.Form, packing: Packing, with_datum: bool = False) -> ufl.Form:
        """Put arguments in. Mass balances change their sign, which makes the flow symmetric."""
        tests, trials = (packing.arguments(number, with_datum) for number in range(2))
        mapping = {}
        for field in packing.fields:
            trial, test = self.symbols[field]
            mapping[trial] = trials[field]
            mapping[test] = -tests[field] if field.is_pressure else tests[field]
        return ufl.replace(form, mapping)

    def _shared(self, form: ufl.Form, kind: Hashable, make: Callable[[], T]) -> tuple[T, Renaming]:
        stand_ins = terminals(form)
        made, first = self.kept((form.signature(), kind), lambda: (make(), stand_ins))
        return made, dict(zip(stand_ins, first, strict=True))

    @collector_paused()
    def _tensor(self, form: ufl.Form) -> tuple[Packing, CellKernel, Renaming]:
        """Return the kernel of a form's local matrices or vectors."""
        trials, tests = self.fields(form)
        packing = self.packing([*trials, *tests])
        bound = self._bound(form, packing)
        return packing, *self._shared(bound, "tensor", lambda: CellKernel(fd.Tensor(bound)))

    def _known(self, field: Field) -> fd.Function:
        shape = () if field.is_pressure else (self.spaces.dim,)
        return self.kept(field, lambda: fd.Function(self.spaces.space(family_of(field), shape)))

    def applied(self, form: ufl.Form, only: Field | None = None) -> ufl.Form:
        """Put known values in the place of the unknowns, in all equations or `only` in one."""
        if only is not None:  # it is linear in each test function
            test = self.symbols[only][1]
            form = expand_derivatives(ufl.derivative(form, test, test))
        return ufl.replace(form, {self.symbols[f][0]: self._known(f) for f in self.fields(form)[0]})

    def integrated(
        self, form: ufl.Form, cells: np.ndarray, data: CellData, known: Arrays
    ) -> Arrays:
        """Evaluate an `applied` form on some cells, with all their facets."""
        packing, kernel, renaming = self.tensor(form)
        data = {**data, **{self._known(field): values for field, values in known.items()}}
        return packing.views(kernel(cells, renamed(data, renaming)))

    def local_problem(
        self, integrals: list[Integral], packing: Packing, symmetric: bool
    ) -> tuple[LocalProblem, Renaming]:
        """Sum bilinear forms for Slate. One on some facets is multiplied by their `marks`."""
        parts = []
        for integral in integrals:
            place = integral.place
            form = self._bound(integral.form, packing, with_datum=not place.term.is_flow)
            factors = [self.shift] * integral.stored
            factors += [] if place.facets is None else [self.marks(place)]
            for factor in factors:
                form = map_integrands(factor.__mul__, form)
            parts.append(form)
        whole = sum(parts[1:], parts[0])
        return self._shared(whole, symmetric, lambda: LocalProblem(whole, symmetric))

    def marks(self, place: Place) -> fd.Function:
        """Return the stand-in that is one on a place's facets, and zero on its cells' others."""
        return self.kept(("marks", place.key), lambda: fd.Function(self.spaces.space("facet")))


def terminals(form: ufl.Form) -> list[fd.Function | fd.Constant]:
    """List what a kernel takes values for, in the order that a form's signature counts it."""
    functions = [each for each in form.coefficients() if isinstance(each, fd.Function)]
    parts = (f.subfunctions if len(f.subfunctions) > 1 else [f] for f in functions)
    return [*(part for each in parts for part in each), *constants_of(form)]


def renamed(data: CellData, renaming: Renaming) -> CellData:
    """Address values to the stand-ins of a shared kernel."""
    return {theirs: data[ours] for ours, theirs in renaming.items()}
