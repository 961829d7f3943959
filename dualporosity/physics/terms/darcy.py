"""Darcy flow in the fractures and in the matrix: u = -κ∇p and ∇·u = 0."""

import numpy as np
from ufl import Form, inner

from dualporosity.physics.divergence import b_h
from dualporosity.physics.fields import At
from dualporosity.physics.given import Given
from dualporosity.physics.keys import VISCOSITY, Key
from dualporosity.physics.saturation import BOTTOM
from dualporosity.physics.term import Data, Role, Site, Term

MATRIX_FLOW = Key(
    "matrix_flow",
    "",
    "If false, the matrix stores and exchanges, but does not flow (Warren and Root).",
    shape="flag",
    default=True,
    example="false",
)


class Darcy(Term):
    """(κ⁻¹u, v) with b_h^d. The first part is a_h^d in the fractures, and a_h^m in the matrix.

    Where the thickness b of 2D rock varies, the unknown is b u, whose divergence b_h keeps exact.
    In unconfined rock, `unconfined.py` has the part with the pressure.
    """

    table = "reservoir"
    is_flow = True
    depth_integrated = True
    keys: tuple[Key, ...]

    def __init__(self, continuum: str, example: str) -> None:
        self.continuum = continuum
        self.permeability = Key(
            f"{continuum}_permeability",
            "m^2",
            "k: a scalar, the diagonal of a tensor, or a symmetric tensor.",
            shape="tensor",
            sign="positive",
            inactive="tiny",
            example=example,
            usual=True,
        )
        mobility = Key(
            f"{continuum}_mobility",
            "m^2/(Pa*s)",
            "In its place, κ = k/μ as in the paper.",
            shape="tensor",
            sign="positive",
            inactive="tiny",
        )
        self.keys = (self.permeability, mobility)

    def check(self, given: Given) -> None:
        given.one_of(*self.keys[:2], required=True)

    def applies(self, given: Given) -> bool:
        return self.continuum != "matrix" or MATRIX_FLOW.name not in given

    def chosen(self, site: Site) -> Key:
        """Return the key that is given: the permeability or the mobility."""
        return self._given(site)[0]

    def mobility(self, site: Site, on_facets: bool = False) -> np.ndarray:
        """Return κ in m²/(Pa s), by (cell or facet, node), as scalars, diagonals or tensors."""
        key = self.chosen(site)
        values = site.on_facets(key) if on_facets else site.value(key)
        return values / (site.number(VISCOSITY) if key is self.permeability else 1)

    def coefficients(self, site: Site) -> Data:
        mobility = self.mobility(site)
        inverse = np.linalg.inv(mobility) if mobility.ndim == 4 else 1 / mobility
        data: Data = {Role.RESISTANCE: tensors(inverse, site.geometry.dim)}
        return data | {"is_unconfined": 1.0} if BOTTOM.name in site.given else data

    def left(self, at: At) -> Form | None:
        p, p_bar = at.p, at.p_bar
        if "is_unconfined" in at:
            p, p_bar = (each * (1 - at["is_unconfined"]) for each in (p, p_bar))
        return (
            inner(at[Role.RESISTANCE] * at.u, at.v) / at.relative_thickness * at.dx
            + b_h(p, p_bar, at.v, at.v, at)
            + b_h(-at.q, -at.q_bar, at.u, at.u, at)
        )


class StillMatrix(Darcy):
    """A matrix that does not flow, as in Warren and Root's model. It has cell pressures alone.

    It has no form. It takes the matrix's permeability, which the exchange needs.
    """

    is_flow = False

    def __init__(self) -> None:
        super().__init__("matrix", '"0.1 mD"')
        self.keys += (MATRIX_FLOW,)

    def applies(self, given: Given) -> bool:
        return MATRIX_FLOW.name in given

    def left(self, at: At) -> None:
        return None


def tensors(values: np.ndarray, dim: int) -> np.ndarray:
    """Write scalars and diagonals, by (cell, node), as full tensors."""
    if values.ndim == 4:
        return values
    diagonals = values[..., None] if values.ndim == 2 else values
    return diagonals[..., None] * np.eye(dim)


def cell_resistances(site: Site) -> np.ndarray:
    """Return the fractures' rough resistance across the cell at each of a boundary's facets.

    It is in Pa s/m, by (facet, 1). The call is collective.
    """
    geometry = site.geometry
    mobilities = np.zeros(geometry.count)
    for region in site.rock():
        mobilities[region.cells] = tensors(FRACTURES.mobility(region), geometry.dim).max((1, 2, 3))
    cells, _ = np.nonzero(site.facets)
    return (geometry.volumes[cells] / geometry.areas[site.facets] / mobilities[cells])[:, None]


FRACTURES = Darcy("fracture", '"100 mD"')
MATRIX = Darcy("matrix", '"0.1 mD"')
TERMS = [FRACTURES, MATRIX, StillMatrix()]
