"""A given total rate through a conduit's boundary, or a hole in the rock."""

from dataclasses import replace

from ufl import Form

from dualporosity.physics.fields import At
from dualporosity.physics.keys import Key
from dualporosity.physics.term import ConditionKind, Data, Site, Term
from dualporosity.physics.terms.interface import b_h_i

RATE = Key(
    "outflow_rate",
    "m^3/s",
    "A total outward rate, under whatever uniform pressure gives it.",
    shape="number",
    timed=True,
)


class OutflowRate(Term):
    """A conduit's outlet, with one unknown normal stress that holds ∫ ū·n at the rate."""

    table = "boundary"
    keys = (RATE,)
    condition = ConditionKind.UNIFORM
    is_flow = True
    depth_integrated = True

    def coefficients(self, site: Site) -> Data:
        return {"area": site.size}

    def loads(self, site: Site) -> Data:
        return {"rate": site.number(self.keys[0]) / site.thickness}

    def left(self, at: At) -> Form | None:
        return b_h_i(at)

    def right(self, at: At) -> Form:
        return -at["rate"] / at["area"] * at.fracture.q_bar * at.ds


class HoleRate(OutflowRate):
    """A hole in the rock, with one unknown fracture pressure that holds ∫ u·n at the rate."""

    continuum = "fracture"
    inside = True
    is_flow = False
    keys = (replace(RATE, name="fracture_outflow_rate", meaning="The same, for the fractures."),)

    def left(self, at: At) -> None:
        return None


TERMS = [OutflowRate(), HoleRate()]
