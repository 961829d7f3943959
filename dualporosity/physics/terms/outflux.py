"""A given flux through the rock's boundary."""

from ufl import Form

from dualporosity.physics.fields import ROCK, At
from dualporosity.physics.keys import Key
from dualporosity.physics.term import ConditionKind, Term


class Outflux(Term):
    """-<g, q̄> on the right-hand side, where g is the given value of u·n."""

    table = "boundary"
    condition = ConditionKind.FREE

    def __init__(self, continuum: str) -> None:
        meaning = "An outward rate per unit area."
        self.continuum = continuum
        self.keys = (Key(f"{continuum}_outflux", "m/s", meaning, timed=True, inactive="zero"),)

    def right(self, at: At) -> Form:
        return -at[self.keys[0].name] * at.q_bar * at.ds


TERMS = [Outflux(continuum) for continuum in ROCK]
