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
    """-<p, v̄·n>."""

    table, keys, condition, anchor = "boundary", (PRESSURE,), ConditionKind.FREE, PRESSURE

    def right(self, at: At) -> Form:
        return -at["pressure"] * dot(at.v_bar, at.n) * at.ds


TERMS = [Pressure()]
