"""The rock's porosities. The flow does not need them, but whatever it carries does."""

from dualporosity.physics.fields import FRACTURE, MATRIX
from dualporosity.physics.keys import Key

POROSITY = {
    continuum: Key(
        f"{continuum}_porosity",
        "",
        "For tracers and particles: its water's share of the bulk volume, above 0 and at most 1.",
        sign="positive",
        inactive="tiny",
        example=example,
    )
    for continuum, example in ((FRACTURE, "0.02"), (MATRIX, "0.2"))
}
