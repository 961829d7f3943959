"""The exchange between the matrix and the fractures."""

import numpy as np
from ufl import Form

from dualporosity.physics.fields import At
from dualporosity.physics.keys import Key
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
    always = True
    report = Report("exchange", into="fracture")

    def coefficients(self, site: Site) -> Data:
        dim = site.geometry.dim
        trace = np.einsum("cnii->cn", tensors(MATRIX.mobility(site), dim))
        return {Role.TRANSFER: site.value(SHAPE_FACTOR) * trace / dim}

    def left(self, at: At) -> Form:
        return at[Role.TRANSFER] * (at.p - at.fracture.p) * (at.q - at.fracture.q) * at.dx


TERMS = [Exchange()]
