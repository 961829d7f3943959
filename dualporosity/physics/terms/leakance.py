"""A leaky boundary, or a river behind its bed."""

from ufl import Form

from dualporosity.physics.fields import At
from dualporosity.physics.given import Given
from dualporosity.physics.keys import Key
from dualporosity.physics.term import ConditionKind, Data, Site, Term
from dualporosity.physics.terms.rock_pressure import IN_FRACTURES

LEAKANCE = Key(
    "leakance",
    "m/(Pa*s)",
    "Beside fracture_pressure: the outflux, over the pressure's excess over that.",
    sign="not negative",
    inactive="zero",
    unbounded=True,
    per_head=-1,
    example='"0.1 1/day"',
)
(OUTSIDE,) = IN_FRACTURES.keys


class Leakance(Term):
    """<c (p̄ - p_0), q̄>, with the leakance c and the pressure p_0 outside: a Robin condition.

    A facet inside the rock is seen from both of its cells, and each takes half of c.
    """

    table = "boundary"
    continuum = "fracture"
    keys = (LEAKANCE, OUTSIDE)
    outside = OUTSIDE
    condition = ConditionKind.FREE
    inside = True
    replaces = IN_FRACTURES

    def applies(self, given: Given) -> bool:
        return LEAKANCE.name in given

    def coefficients(self, site: Site) -> Data:
        return {"leakance": site.evened(site.value(LEAKANCE)) * site.shares[:, None]}

    def loads(self, site: Site) -> Data:
        return {OUTSIDE.name: site.value(OUTSIDE)}

    def left(self, at: At) -> Form:
        return at["leakance"] * at.p_bar * at.q_bar * at.ds

    def right(self, at: At) -> Form:
        return at["leakance"] * at[OUTSIDE.name] * at.q_bar * at.ds


LEAKY = Leakance()
TERMS = [LEAKY]
