"""Forchheimer's law for fast flow in the fractures: -∇p = μu/k + βρ|u|u."""

from ufl import Form, inner, sqrt

from dualporosity.errors import InputError
from dualporosity.physics.fields import At
from dualporosity.physics.given import Given
from dualporosity.physics.keys import DENSITY, Key
from dualporosity.physics.term import Data, Role, Site, Term

BETA = Key(
    "forchheimer_coefficient",
    "1/m",
    "β, for a further pressure gradient βρ|u|u in the fractures. It needs the fluid's density.",
    sign="not negative",
    inactive="zero",
    example='"1e6 1/m"',
)
#: |u| is smoothed below this speed, in m/s, so that the term has a derivative at rest.
_AT_REST = 1e-20


class Forchheimer(Term):
    """(βρ √(u·u + ε²) u, v)."""

    table = "reservoir"
    continuum = "fracture"
    keys = (BETA,)
    linear = False
    is_flow = True

    def applies(self, given: Given) -> bool:
        return not given.is_zero(BETA)

    def coefficients(self, site: Site) -> Data:
        if DENSITY.name not in site.given or not site.number(DENSITY) > 0:
            raise InputError(f"{site.name}.{BETA.name} needs a positive fluid.density")
        return {Role.INERTIAL_RESISTANCE: site.value(BETA) * site.number(DENSITY)}

    def left(self, at: At) -> Form:
        speed = sqrt(inner(at.u, at.u) + _AT_REST**2)
        return at[Role.INERTIAL_RESISTANCE] * speed * inner(at.u, at.v) * at.dx


TERMS = [Forchheimer()]
