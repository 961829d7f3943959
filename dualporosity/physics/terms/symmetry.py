"""A plane of symmetry in a conduit."""

from ufl import Form

from dualporosity.physics.fields import At
from dualporosity.physics.keys import Key
from dualporosity.physics.term import ConditionKind, Term
from dualporosity.physics.terms.interface import b_h_i

SYMMETRY = Key(
    "symmetry",
    "",
    "No flow through a conduit's boundary, and no friction along it.",
    shape="flag",
    default=False,
)


class Symmetry(Term):
    """An unknown normal stress holds ū·n at zero, whatever the plane's direction."""

    table = "boundary"
    keys = (SYMMETRY,)
    condition = ConditionKind.STRESS
    is_flow = True

    def left(self, at: At) -> Form:
        return b_h_i(at)


TERMS = [Symmetry()]
