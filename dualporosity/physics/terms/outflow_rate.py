"""A given total rate through a conduit's boundary."""

from ufl import Form

from dualporosity.physics.fields import At
from dualporosity.physics.keys import Key
from dualporosity.physics.term import Data, Site, Term, Trace
from dualporosity.physics.terms.interface import b_h_i

RATE = Key(
    "outflow_rate",
    "m^3/s",
    "A total rate out of a conduit, under whatever uniform pressure gives it.",
    shape="number",
    timed=True,
)


class OutflowRate(Term):
    """One normal stress holds the integral of ū·n at the rate."""

    table, keys, trace, is_flow = "boundary", (RATE,), Trace.UNIFORM_STRESS, True

    def coefficients(self, site: Site) -> Data:
        return {"area": site.size}

    def loads(self, site: Site) -> Data:
        return {"rate": site.number(RATE) / site.thickness}

    def left(self, at: At) -> Form:
        return b_h_i(at)

    def right(self, at: At) -> Form:
        return -at["rate"] / at["area"] * at.fracture.q_bar * at.ds


TERMS = [OutflowRate()]
