"""A body force in a conduit."""

from ufl import Form, inner

from dualporosity.physics.fields import At
from dualporosity.physics.keys import Key
from dualporosity.physics.term import Term

FORCE = Key("force", "N/m^3", "A force per unit volume.", shape="vector", timed=True)


class Force(Term):
    """(f, v), on the right-hand side."""

    table = "conduit"
    keys = (FORCE,)

    def right(self, at: At) -> Form:
        return inner(at["force"], at.v) * at.dx


TERMS = [Force()]
