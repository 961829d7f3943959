"""A given velocity on a conduit's boundary."""

from dualporosity.physics.keys import Key
from dualporosity.physics.term import Term, Trace

VELOCITY = Key("velocity", "m/s", "A vector, on a conduit.", shape="vector", timed=True)


class Velocity(Term):
    """ū is the projection of the velocity, which keeps each facet's net flux."""

    table, keys, trace = "boundary", (VELOCITY,), Trace.SET


TERMS = [Velocity()]
