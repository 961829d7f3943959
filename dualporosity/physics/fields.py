"""The subdomains, their continua and their unknowns, and the symbols that forms are written with.

A *subdomain* is a set of cells with one kind of flow. A *continuum* is one fluid system in it:
rock has two, which overlap. A *field* is one unknown of one continuum. The tables below declare
all three, and the symbols, the layout of local matrices and the stores in time follow from them.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import ufl
from ufl.core.expr import Expr

from dualporosity.errors import InputError

CONDUIT = "conduit"
FRACTURE = "fracture"
MATRIX = "matrix"
RESERVOIR = "reservoir"


class UnknownKind(NamedTuple):
    """What all continua's unknowns of one kind have in common."""

    #: The name of its test function.
    test: str
    #: The family of its finite element: see `Spaces.element`.
    family: str
    #: Whether it is a scalar whose equation is a mass balance. Otherwise it is a velocity.
    is_pressure: bool


#: A kind that ends in `_bar` is one of the paper's facet unknowns.
KINDS = {
    "u": UnknownKind("v", "velocity", is_pressure=False),
    "p": UnknownKind("q", "pressure", is_pressure=True),
    "u_bar": UnknownKind("v_bar", "trace", is_pressure=False),
    "p_bar": UnknownKind("q_bar", "trace", is_pressure=True),
}
#: The continua of each subdomain. The first one fills it, and the others may be missing in places.
#: A subdomain's name is also that of its table of settings.
SUBDOMAINS = {CONDUIT: (CONDUIT,), RESERVOIR: (FRACTURE, MATRIX)}
#: The kinds of unknown that each continuum of a subdomain has. On a conduit's facet, the
#: fractures' `p_bar` is the normal stress.
UNKNOWNS = {CONDUIT: ("u", "p", "u_bar", "p_bar"), RESERVOIR: ("u", "p", "p_bar")}

CONTINUA = tuple(name for continua in SUBDOMAINS.values() for name in continua)
ROCK = SUBDOMAINS[RESERVOIR]
_SUBDOMAIN_OF = {name: subdomain for subdomain, names in SUBDOMAINS.items() for name in names}


def subdomain_of(continuum: str) -> str:
    """Return the name of the subdomain that holds a continuum."""
    return _SUBDOMAIN_OF[continuum]


class Field(NamedTuple):
    """One unknown of one continuum."""

    continuum: str
    kind: str
    #: If it is not empty, the field is the pressure of a store of this name inside each cell.
    inner: str = ""

    @property
    def family(self) -> str:
        """The family of its finite element."""
        return KINDS[self.kind].family

    @property
    def is_trace(self) -> bool:
        """Whether it lives on facets."""
        return self.family == "trace"

    @property
    def is_pressure(self) -> bool:
        """Whether it is a pressure, whose equation is a mass balance."""
        return KINDS[self.kind].is_pressure


#: The fields of the flow itself. Terms add the pressures of their inner stores.
FIELDS = [Field(name, kind) for name in CONTINUA for kind in UNKNOWNS[subdomain_of(name)]]


def field_order(field: Field) -> tuple[str, int]:
    """Return a key that sorts fields as `FIELDS` lists them, with inner stores last."""
    return field.inner, FIELDS.index(Field(field.continuum, field.kind))


class Symbols(NamedTuple):
    """The UFL coefficients that stand for one field while a form is written."""

    trial: ufl.Coefficient
    test: ufl.Coefficient
    #: The unknown, where Picard's method takes it from the last iterate.
    lagged: ufl.Coefficient


class InnerStore(NamedTuple):
    """The pressure of a store inside each cell, and its test function."""

    p: Expr
    q: Expr


class Continuum:
    """One continuum's unknowns, and their test functions."""

    u: Expr
    v: Expr
    p: Expr
    q: Expr
    u_bar: Expr
    v_bar: Expr
    p_bar: Expr
    q_bar: Expr

    def __init__(self, name: str | None, symbols: Callable[[Field], Symbols]) -> None:
        self._name = name
        self._symbols = symbols
        for field in FIELDS:
            if field.continuum == name:
                setattr(self, field.kind, symbols(field).trial)
                setattr(self, KINDS[field.kind].test, symbols(field).test)

    def inner(self, name: str) -> InnerStore:
        """Return the unknown `p` and the test function `q` of a store inside each cell of rock.

        Naming a store creates it. It has the elements of the cell pressure, adds no facet
        unknown, and starts a run at the pressure of its continuum.
        """
        if self._name not in ROCK:
            raise InputError("an inner store must belong to the fractures or to the matrix")
        if not isinstance(name, str) or not name.isidentifier():
            raise InputError(f"an inner store needs a name such as 'blocks_1', not {name!r}")
        symbols = self._symbols(Field(self._name, "p", name))
        return InnerStore(symbols.trial, symbols.test)


class At(Continuum):
    """All that a form is written with. Its own `u`, `p`, ... are those of the term's continuum.

    Attributes:
        conduit, fracture, matrix: The unknowns of each continuum.
        x, time, n, h: The coordinates, the time, the outward normal and the cell's diameter.
        degree: The velocity's polynomial degree.
        dx: The measure of a region's cells.
        ds: The measure of the term's facets. In a region, those are all facets of each cell.
        relative_thickness: The thickness of 2D rock over `Site.thickness`. It is the number 1
            where the thickness is uniform.
    """

    conduit: Continuum
    fracture: Continuum
    matrix: Continuum

    def __init__(
        self,
        continuum: str | None,
        symbols: Callable[[Field], Symbols],
        time: Expr,
        degree: int,
        measures: tuple[ufl.Measure, ufl.Measure],
        values: Mapping[object, Expr],
        relative_thickness: Expr | int = 1,
    ) -> None:
        super().__init__(continuum, symbols)
        for name in CONTINUA:
            setattr(self, name, Continuum(name, symbols))
        self.time = time
        self.degree = degree
        self.dx, self.ds = measures
        self.relative_thickness = relative_thickness
        mesh = self.dx.ufl_domain()
        self.x = ufl.SpatialCoordinate(mesh)
        self.n = ufl.FacetNormal(mesh)
        self.h = ufl.CellDiameter(mesh)
        self._values = values

    def __getitem__(self, name: object) -> Expr:
        """Return one of the term's `coefficients` or `loads`. New values never recompile."""
        return self._values[name]

    def __contains__(self, name: object) -> bool:
        """Tell whether the term has a coefficient or a load of this name, in any region."""
        return name in self._values

    def lagged(self, expression: Expr) -> Expr:
        """Mark a factor of a nonlinear term that Picard's method takes from the last iterate.

        The equations stay the same, and Newton's method differentiates the factor as usual.
        """
        symbols = [self._symbols(field) for field in FIELDS]
        return ufl.replace(expression, {each.trial: each.lagged for each in symbols})
