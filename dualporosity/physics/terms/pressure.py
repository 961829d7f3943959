"""A given pressure on a conduit's boundary."""

from ufl import Form, dot

from dualporosity.physics.fields import At
from dualporosity.physics.keys import Key
from dualporosity.physics.term import ConditionKind, Term

PRESSURE = Key(
    "pressure",
    "Pa",
    "The traction -pn. On a group that touches no conduit, the fractures' pressure.",
    timed=True,
    example='"90 bar"',
    usual=True,
)


class Pressure(Term):
    """-<p_0, v̄·n> on the right-hand side, where p_0 is the given pressure."""

    table = "boundary"
    keys = (PRESSURE,)
    condition = ConditionKind.FREE
    anchor = PRESSURE

    def right(self, at: At) -> Form:
        return -at["pressure"] * dot(at.v_bar, at.n) * at.ds


TERMS = [Pressure()]
