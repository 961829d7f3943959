"""A given velocity on a conduit's boundary."""

from dualporosity.physics.keys import Key
from dualporosity.physics.term import ConditionKind, Term

VELOCITY = Key("velocity", "m/s", "A vector, on a conduit.", shape="vector", timed=True)


class Velocity(Term):
    """Sets ū to the projection of the given velocity, which keeps each facet's net flux."""

    table = "boundary"
    keys = (VELOCITY,)
    condition = ConditionKind.SET


TERMS = [Velocity()]
