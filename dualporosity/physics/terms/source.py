"""Sources in the rock."""

from ufl import Form

from dualporosity.physics.fields import ROCK, At
from dualporosity.physics.keys import Key
from dualporosity.physics.term import Term


class Source(Term):
    """(g, q) on the right-hand side, where g is the rate of injection per unit volume."""

    table = "reservoir"

    def __init__(self, continuum: str) -> None:
        meaning = "A rate of injection per unit volume."
        self.continuum = continuum
        self.keys = (Key(f"{continuum}_source", "1/s", meaning, timed=True, inactive="zero"),)

    def right(self, at: At) -> Form:
        return at[self.keys[0].name] * at.q * at.dx


TERMS = [Source(continuum) for continuum in ROCK]
