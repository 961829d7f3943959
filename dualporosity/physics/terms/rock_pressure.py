"""A given pressure on the rock's boundary, or on a drain inside it."""

from dualporosity.physics.fields import ROCK
from dualporosity.physics.keys import Key
from dualporosity.physics.term import ConditionKind, Term


class RockPressure(Term):
    """p̄ is the projection of the pressure."""

    table, condition, inside = "boundary", ConditionKind.SET, True

    def __init__(self, continuum: str) -> None:
        name, meaning = f"{continuum}_pressure", "A pressure in the rock."
        self.anchor = Key(name, "Pa", meaning, timed=True, example='"100 bar"', usual=True)
        self.continuum, self.keys = continuum, (self.anchor,)


TERMS = IN_FRACTURES, _ = [RockPressure(continuum) for continuum in ROCK]
