"""Leakage from the fractures, through an aquitard, to a layer whose pressure is given."""

from ufl import Form, as_ufl
from ufl.core.expr import Expr

from dualporosity.errors import InputError
from dualporosity.physics.fields import At
from dualporosity.physics.given import Given
from dualporosity.physics.keys import Key
from dualporosity.physics.saturation import BOTTOM
from dualporosity.physics.term import Data, Report, Role, Site, Term, inverse

LEAKAGE = Key(
    "leakage",
    "1/(Pa*s)",
    "The sink per unit volume, over p - leakage_pressure.",
    sign="not negative",
    inactive="zero",
    per_head=-1,
    example='"1e-6 1/(bar*day)"',
)
AQUITARD = Key(
    "aquitard_resistance",
    "s",
    "In its place, in 2D: the aquitard's thickness over its conductivity.",
    sign="positive",
    inactive="huge",
    unbounded=True,
    example='"500 day"',
)
OUTSIDE = Key("leakage_pressure", "Pa", "The pressure beyond it. The default is 0.", timed=True)


class Leakage(Term):
    """(c (p - p_0), q), with the leakage c and the pressure p_0 beyond the aquitard."""

    table = "reservoir"
    continuum = "fracture"
    keys = (LEAKAGE, AQUITARD, OUTSIDE)
    outside = OUTSIDE
    report = Report("leakage", sign=-1)

    def check(self, given: Given) -> None:
        if LEAKAGE.name not in given and AQUITARD.name not in given:
            raise InputError(f"{given.name(OUTSIDE)} needs leakage or aquitard_resistance")
        given.one_of(LEAKAGE, AQUITARD)

    def coefficients(self, site: Site) -> Data:
        if LEAKAGE.name in site.given:
            return {Role.LEAKAGE: site.value(LEAKAGE)}
        if not site.has_thickness and BOTTOM.name not in site.given:
            if site.geometry.dim == 2 and not site.axisymmetric:
                advice = "Give thickness"
            else:
                advice = "Mesh the aquitard, or give its leakance on a boundary"
            raise InputError(
                f"{site.name}.{AQUITARD.name} needs a 2D model with the aquifer's thickness. "
                + advice
            )
        return {Role.AREAL_LEAKAGE: inverse(site.value(AQUITARD)) / (site.thickness * site.weight)}

    def loads(self, site: Site) -> Data:
        outside = site.value(OUTSIDE) if OUTSIDE.name in site.given else site.uniform(0)
        return {OUTSIDE.name: outside}

    def left(self, at: At) -> Form:
        return _leakage(at) * at.p * at.q * at.dx

    def right(self, at: At) -> Form:
        return _leakage(at) * at[OUTSIDE.name] * at.q * at.dx


def _leakage(at: At) -> Expr:
    """Return c per unit volume. What an aquitard passes does not grow with the rock's thickness."""
    leakage = as_ufl(0)
    if Role.LEAKAGE in at:
        leakage += at[Role.LEAKAGE]
    if Role.AREAL_LEAKAGE in at:
        leakage += at[Role.AREAL_LEAKAGE] / at.relative_thickness
    return leakage


TERMS = [Leakage()]
