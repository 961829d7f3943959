"""The unknowns, as a term's forms see them."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import ufl
from ufl.core.expr import Expr

CONDUIT, FRACTURE, MATRIX = CONTINUA = ("conduit", "fracture", "matrix")
RESERVOIR = "reservoir"
ROCK = CONTINUA[1:]
#: The continua of each subdomain, which is also a table of settings.
SUBDOMAINS = {"conduit": CONTINUA[:1], "reservoir": ROCK}
#: The name of each kind of unknown's test function.
TESTS = {"u": "v", "p": "q", "u_bar": "v_bar", "p_bar": "q_bar"}


def subdomain_of(continuum: str) -> str:
    """Name the subdomain that holds a continuum."""
    return "reservoir" if continuum in ROCK else "conduit"


class Field(NamedTuple):
    """One unknown of one continuum. A kind that ends in `_bar` is the paper's facet unknown."""

    continuum: str
    kind: str

    @property
    def is_trace(self) -> bool:
        """Whether it lives on facets."""
        return self.kind.endswith("_bar")

    @property
    def is_pressure(self) -> bool:
        """Whether it is a pressure, whose equation is a mass balance."""
        return self.kind.startswith("p")


#: Rock has no velocity on its facets. On a conduit's facet, the fractures' `p_bar` is the normal
#: stress.
FIELDS = [
    Field(continuum, kind)
    for continuum in CONTINUA
    for kind in TESTS
    if kind != "u_bar" or continuum == "conduit"
]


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

    def __init__(self, name: str | None, symbols: Mapping[Field, tuple[Expr, Expr]]) -> None:
        for field, (trial, test) in symbols.items():
            if field.continuum == name:
                setattr(self, field.kind, trial)
                setattr(self, TESTS[field.kind], test)


class At(Continuum):
    """What a form is written with. Its own `u`, `p`, ... are those of the term's continuum.

    Attributes:
        conduit, fracture, matrix: The unknowns of each continuum.
        x, time, n, h: The coordinates, the time, the outward normal and the cell's diameter.
        degree: The velocity's polynomial degree.
        dx: The measure of a region's cells.
        ds: The measure of the term's facets. In a region, those are all facets of each cell.
    """

    def __init__(
        self,
        continuum: str | None,
        symbols: Mapping[Field, tuple[Expr, Expr]],
        time: Expr,
        degree: int,
        measures: tuple[ufl.Measure, ufl.Measure],
        stand_in: Callable[[str], Expr] | None,
    ) -> None:
        super().__init__(continuum, symbols)
        self.conduit, self.fracture, self.matrix = (Continuum(name, symbols) for name in CONTINUA)
        self.time, self.degree, (self.dx, self.ds) = time, degree, measures
        mesh = self.dx.ufl_domain()
        self.x, self.n = ufl.SpatialCoordinate(mesh), ufl.FacetNormal(mesh)
        self.h, self._stand_in = ufl.CellDiameter(mesh), stand_in

    def __getitem__(self, name: str) -> Expr:
        """Return one of the term's `coefficients` or `loads`. New values never recompile."""
        if self._stand_in is None:
            raise KeyError(name)
        return self._stand_in(name)
