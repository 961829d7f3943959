"""A fault: the pressure jumps by R u·n across it, in the fractures and in the matrix."""

from ufl import Form

from dualporosity.physics.fields import ROCK, At
from dualporosity.physics.given import Given
from dualporosity.physics.keys import Key
from dualporosity.physics.term import ConditionKind, Data, Site, Term, inverse

RESISTANCE = Key(
    "resistance",
    "Pa*s/m",
    "A fault inside the rock: the jump in pressure over the normal velocity. Infinity seals it.",
    sign="not negative",
    unbounded=True,
    per_head=1,
    example='"100 day"',
)


class Fault(Term):
    """<R⁻¹ [p̄], [q̄]>, with the resistance R. On a cut, `at.p_bar` is the jump."""

    table = "boundary"
    keys = (RESISTANCE,)
    condition = ConditionKind.CUT
    inside = True
    is_flow = True

    def __init__(self, continuum: str) -> None:
        self.continuum = continuum

    def applies(self, given: Given) -> bool:
        return not given.is_zero(self.keys[0])

    def coefficients(self, site: Site) -> Data:
        site.value(self.keys[0])  # which checks it
        return {"conductance": inverse(site.evened(site.on_facets(self.keys[0])))}

    def left(self, at: At) -> Form:
        return at["conductance"] * at.p_bar * at.q_bar * at.ds


TERMS = [Fault(continuum) for continuum in ROCK]
