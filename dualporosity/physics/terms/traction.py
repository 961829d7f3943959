"""A given traction on a conduit's boundary."""

from ufl import Form, inner

from dualporosity.physics.fields import At
from dualporosity.physics.keys import Key
from dualporosity.physics.term import ConditionKind, Term

TRACTION = Key("traction", "Pa", "(2με(u) - pI)n, on a conduit.", shape="vector", timed=True)


class Traction(Term):
    """<t, v̄> on the right-hand side, where t is the given traction."""

    table = "boundary"
    keys = (TRACTION,)
    condition = ConditionKind.FREE
    anchor = TRACTION

    def right(self, at: At) -> Form:
        return inner(at["traction"], at.v_bar) * at.ds


TERMS = [Traction()]
