"""Darcy flow in the fractures and in the matrix: u = -κ∇p and ∇·u = 0."""

from collections.abc import Mapping

import numpy as np
from ufl import Form, inner

from dualporosity.errors import InputError
from dualporosity.physics.divergence import b_h
from dualporosity.physics.fields import At
from dualporosity.physics.keys import VISCOSITY, Key, Value
from dualporosity.physics.term import Data, Site, Term, at_most_one


class Darcy(Term):
    """a_h^d or a_h^m = (κ⁻¹u, v), with b_h^d."""

    table, always, is_flow = "reservoir", True, True

    def __init__(self, continuum: str, example: str) -> None:
        self.continuum = continuum
        self.keys = self.permeability, _ = (
            Key(
                f"{continuum}_permeability",
                "m^2",
                "k: a scalar, the diagonal of a tensor, or a symmetric tensor.",
                shape="tensor",
                sign="positive",
                inactive="tiny",
                example=example,
                usual=True,
            ),
            Key(
                f"{continuum}_mobility",
                "m^2/(Pa*s)",
                "In its place, κ = k/μ as in the paper.",
                shape="tensor",
                sign="positive",
                inactive="tiny",
            ),
        )

    def check(self, given: Mapping[str, Value]) -> None:
        at_most_one(found := [key.name for key in self.keys if key.name in given])
        if not found:
            raise InputError(f"give {' or '.join(key.name for key in self.keys)}")

    def chosen(self, site: Site) -> Key:
        """Return the one of its keys that is given."""
        return self._given(site)[0]

    def mobility(self, site: Site) -> np.ndarray:
        """Return κ, as scalars, diagonals or tensors."""
        key = self.chosen(site)
        return site.value(key) / (site.number(VISCOSITY) if key is self.permeability else 1)

    def coefficients(self, site: Site) -> Data:
        mobility = self.mobility(site)
        inverse = np.linalg.inv(mobility) if mobility.ndim == 4 else 1 / mobility
        return {"resistance": tensors(inverse, site.geometry.dim)}

    def left(self, at: At) -> Form:
        return (
            inner(at["resistance"] * at.u, at.v) * at.dx
            + b_h(at.p, at.p_bar, at.v, at.v, at)
            + b_h(-at.q, -at.q_bar, at.u, at.u, at)
        )


def tensors(values: np.ndarray, dim: int) -> np.ndarray:
    """Write scalars and diagonals, by (cell, node), as full tensors."""
    if values.ndim == 4:
        return values
    return (values[..., None] if values.ndim == 2 else values)[..., None] * np.eye(dim)


TERMS = FRACTURES, MATRIX = [Darcy("fracture", '"100 mD"'), Darcy("matrix", '"0.1 mD"')]
