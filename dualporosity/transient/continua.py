"""Which continua each cell has. A run cannot change that, because its stored values lie there."""

import numpy as np

from dualporosity.base.parallel import anywhere
from dualporosity.errors import InputError
from dualporosity.physics.fields import CONDUIT, MATRIX, Field
from dualporosity.solving.discretisation import Discretisation


def continua(discrete: Discretisation) -> np.ndarray:
    """Return two rows by owned cell: whether it is in a conduit, and whether it has a matrix."""
    return np.array([discrete.layout.cells_with(Field(name, "p")) for name in (CONDUIT, MATRIX)])


def check_unchanged(discrete: Discretisation, at_start: np.ndarray) -> None:
    """Check that each cell has the `continua` that it had at the start. This is collective."""
    if anywhere(discrete.comm, continua(discrete) != at_start):
        raise InputError(
            "a region cannot change between conduit and reservoir during a run, nor gain or "
            "lose its matrix"
        )
