"""Macrofractures: the model of Martin, Jaffré and Roberts (2005), with their parameter ξ = 1.

A macrofracture lies on facets inside the rock. Its pressure is the trace p̄ of those facets, so the
cells on both sides already pour their flow into it. The terms below add what lies between and
along. With the aperture a, the permeabilities k along it and kₙ across it, and the storage S,

    p_wall - p̄ = μ a / (2 kₙ) u·n            on each wall,
    U = -(k a / μ) ∇p̄                         along it,
    S a ∂p̄/∂t + ∇·U = Σ u·n                   summed over both walls.
"""

import numpy as np
from ufl import Form, inner

from dualporosity.errors import InputError
from dualporosity.physics.divergence import b_h
from dualporosity.physics.fields import FRACTURE, MATRIX, At
from dualporosity.physics.given import Given
from dualporosity.physics.keys import VISCOSITY, Key
from dualporosity.physics.term import STORAGE_RELEASE, Data, Role, Site, Term
from dualporosity.physics.terms.fault import Fault, side_resistance, wall_resistances

APERTURE = Key(
    "aperture",
    "m",
    "The distance between its walls.",
    sign="positive",
    required=True,
    example='"5 mm"',
    usual=True,
)
PERMEABILITY = Key(
    "permeability",
    "m^2",
    "Along it. The default is aperture²/12, as between smooth plates.",
    sign="positive",
    example='"10 D"',
)
NORMAL_PERMEABILITY = Key(
    "normal_permeability",
    "m^2",
    "Across it. The default is the permeability along it.",
    sign="positive",
    example='"10 D"',
)
STORAGE = Key(
    "storage",
    "1/Pa",
    "Per unit of its own volume, for flow in time. The default is 0.",
    sign="not negative",
    example='"1e-4 1/bar"',
)


def _aperture(site: Site) -> np.ndarray:
    return site.evened(site.value(APERTURE))


def _mobility(site: Site, *keys: Key) -> np.ndarray:
    """Return the first of some permeabilities that is given, or that of plates, over μ."""
    given = [site.evened(site.value(key)) for key in keys if key.name in site.given]
    permeability = given[0] if given else _aperture(site) ** 2 / 12
    return permeability / site.number(VISCOSITY)


class _OnMacrofracture(Term):
    """What the terms of this file have in common."""

    table = "macrofracture"
    continuum = FRACTURE
    inside = True


class FlowAlong(_OnMacrofracture):
    """(μ/(ka) U, V) + <R U·n, V·n> with b_h: the rock's hybrid Darcy form, one dimension lower.

    Its cells are the macrofracture's facets, and their facets are the *ridges*. R is the resistance
    between an element and a ridge at which something blocks it.
    """

    keys = (APERTURE, PERMEABILITY, NORMAL_PERMEABILITY)
    always = True
    is_tangential = True
    is_flow = True

    def check(self, given: Given) -> None:
        if APERTURE.name not in given:
            raise InputError("aperture is missing")

    def coefficients(self, site: Site) -> Data:
        return {
            Role.APERTURE: _aperture(site),
            Role.TRANSMISSIVITY: site.evened(_aperture(site) * _mobility(site, PERMEABILITY)),
            Role.NORMAL_MOBILITY: _mobility(site, NORMAL_PERMEABILITY, PERMEABILITY),
        }

    def left(self, at: At) -> Form:
        return (
            inner(at.u, at.v) / at[Role.TRANSMISSIVITY] * at.dx
            + side_resistance(at)
            + b_h(at.p, at.p_bar, at.v, at.v, at)
            + b_h(-at.q, -at.q_bar, at.u, at.u, at)
        )


class FlowAcross(_OnMacrofracture):
    """<μa/(2kₙ) u·n, v·n> in the rock on each side, which eliminates the pressure at the wall."""

    keys = FlowAlong.keys
    is_flow = True

    def coefficients(self, site: Site) -> Data:
        mobility = _mobility(site, NORMAL_PERMEABILITY, PERMEABILITY)
        return {Role.SIDE_RESISTANCE: wall_resistances(site, _aperture(site) / mobility)}

    def left(self, at: At) -> Form:
        return side_resistance(at)


class MacrofractureStorage(_OnMacrofracture):
    """d/dt <S a p̄, q̄>. A facet is seen from both of its cells, and each takes half."""

    keys = (STORAGE,)
    report = STORAGE_RELEASE

    def applies(self, given: Given) -> bool:
        return not given.is_zero(STORAGE)

    def coefficients(self, site: Site) -> Data:
        capacity = site.evened(site.value(STORAGE) * _aperture(site))
        return {"capacity": capacity * site.shares[:, None]}

    def stored(self, at: At) -> Form:
        return at["capacity"] * at.p_bar * at.q_bar * at.ds


class MatrixCut(Fault):
    """A macrofracture parts a matrix that flows, and is closed to it: a fault that seals."""

    table = "macrofracture"
    keys = (APERTURE,)

    def applies(self, given: Given) -> bool:
        return True

    def coefficients(self, site: Site) -> Data:
        return {Role.CUT_CONDUCTANCE: np.zeros(site.value(APERTURE).shape)}


TERMS = [FlowAlong(), FlowAcross(), MacrofractureStorage(), MatrixCut(MATRIX)]
