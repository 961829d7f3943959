"""A given pressure on the rock's boundary, or on a drain inside it."""

from dualporosity.physics.fields import ROCK
from dualporosity.physics.keys import Key
from dualporosity.physics.term import ConditionKind, Term


class RockPressure(Term):
    """Sets p̄ to the projection of the given pressure. It has no form."""

    table = "boundary"
    condition = ConditionKind.SET
    inside = True

    def __init__(self, continuum: str) -> None:
        self.continuum = continuum
        self.anchor = Key(
            f"{continuum}_pressure",
            "Pa",
            "A pressure in the rock.",
            timed=True,
            example='"100 bar"',
            usual=True,
        )
        self.keys = (self.anchor,)


TERMS = [RockPressure(continuum) for continuum in ROCK]
IN_FRACTURES = TERMS[0]
