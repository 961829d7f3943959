"""Inertia in the conduits: ρ ∂u/∂t."""

from ufl import Form, inner

from dualporosity.physics.fields import At
from dualporosity.physics.given import Given
from dualporosity.physics.keys import DENSITY
from dualporosity.physics.term import Data, Site, Term


class Inertia(Term):
    """d/dt (ρu, v)."""

    table = "conduit"

    def applies(self, given: Given) -> bool:
        return DENSITY.name in given

    def coefficients(self, site: Site) -> Data:
        return {"density": site.number(DENSITY)}

    def stored(self, at: At) -> Form:
        return at["density"] * inner(at.u, at.v) * at.dx


TERMS = [Inertia()]
