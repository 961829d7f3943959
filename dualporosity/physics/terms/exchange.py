"""The exchange between the matrix and the fractures."""

import numpy as np
from ufl import Form

from dualporosity.physics.fields import At
from dualporosity.physics.given import Given
from dualporosity.physics.keys import Key
from dualporosity.physics.saturation import BOTTOM
from dualporosity.physics.term import Data, Report, Role, Site, Term
from dualporosity.physics.terms.darcy import MATRIX, tensors

SHAPE_FACTOR = Key(
    "shape_factor",
    "1/m^2",
    "σ, per unit area. The exchange is σκ_m (p^m - p), and may be zero.",
    sign="not negative",
    required=True,
    example='"1 m^-2"',
    usual=True,
)


class Exchange(Term):
    """c_h = (σκ_m (p^m - p), q^m - q), with the mean of κ_m's diagonal."""

    table = "reservoir"
    continuum = "matrix"
    keys = (SHAPE_FACTOR,)
    report = Report("exchange", into="fracture")

    def applies(self, given: Given) -> bool:
        return BOTTOM.name not in given

    def transfer(self, site: Site) -> np.ndarray:
        """Return σκ_m in 1/(Pa s), by (cell, node)."""
        dim = site.geometry.dim
        trace = np.einsum("cnii->cn", tensors(MATRIX.mobility(site), dim))
        return site.value(SHAPE_FACTOR) * trace / dim

    def coefficients(self, site: Site) -> Data:
        return {Role.TRANSFER: self.transfer(site)}

    def left(self, at: At) -> Form:
        return at[Role.TRANSFER] * (at.p - at.fracture.p) * (at.q - at.fracture.q) * at.dx


EXCHANGE = Exchange()
TERMS = [EXCHANGE]
