"""A tracer's concentrations at one time, as a solution holds them."""

from dataclasses import dataclass

import numpy as np

from dualporosity.discretisation.spaces import Basis

#: A tracer's field has its name after one of these: in the mobile water, and in the matrix.
MOBILE_PREFIX = "tracers."
MATRIX_PREFIX = "matrix_tracers."


@dataclass(frozen=True)
class TracerFields:
    """The concentrations of one tracer in kg/m³. All of them lie within its `bounds`.

    Attributes:
        basis: The basis of the values in cells, which has the tracer's own degree.
        bounds: The least and the greatest concentration of its data. Values between the nodes
            must be clipped to these.
        mobile: In conduits and in the rock's fractures, by (owned cell, node).
        matrix: The mean in the matrix, likewise. It is NaN where there is none.
        pipes: The mean in the mobile water of each of the pipes' edges, whole on every rank.
        macrofractures: The mean in each of this rank's elements of the macrofractures.
    """

    basis: Basis
    bounds: tuple[float, float]
    mobile: np.ndarray
    matrix: np.ndarray
    pipes: np.ndarray
    macrofractures: np.ndarray
