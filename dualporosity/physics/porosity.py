"""The rock's porosities. The flow does not need them, but whatever it carries does."""

import numpy as np

from dualporosity.errors import InputError
from dualporosity.physics.fields import FRACTURE, MATRIX
from dualporosity.physics.keys import Key

#: Quadrature may leave a porosity of 1 larger by this.
_ROUND_OFF = 1e-12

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


def check_porosity(label: str, values: np.ndarray) -> None:
    """Raise an `InputError` if any of the values of the setting `label` lies outside (0, 1].

    This looks at one rank's values, so call it within `parallel.together`.
    """
    wrong = values[(values <= 0) | (values > 1 + _ROUND_OFF)]
    if wrong.size:
        raise InputError(f"{label} must be above 0 and at most 1, not {wrong[0]:g}")
