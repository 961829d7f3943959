"""A given velocity on a conduit's boundary."""

from dualporosity.physics.keys import Key
from dualporosity.physics.term import ConditionKind, Term

VELOCITY = Key("velocity", "m/s", "A vector, on a conduit.", shape="vector", timed=True)


class Velocity(Term):
    """ū is the projection of the velocity, which keeps each facet's net flux."""

    table, keys, condition = "boundary", (VELOCITY,), ConditionKind.SET


TERMS = [Velocity()]
