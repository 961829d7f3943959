"""The screen of the well on the axis of an axisymmetric model, which is a boundary of the mesh."""

import numpy as np
from ufl import Form, dot

from dualporosity.physics.fields import At
from dualporosity.physics.given import Given
from dualporosity.physics.term import ConditionKind, Data, Site, Term
from dualporosity.physics.terms.darcy import FRACTURES, tensors
from dualporosity.physics.well_keys import RADIUS, SKIN


class Screen(Term):
    """The whole screen has one unknown pressure. The well draws its inflow from that unknown."""

    table = "screen"
    continuum = "fracture"
    keys = (RADIUS,)
    condition = ConditionKind.UNIFORM

    def coefficients(self, site: Site) -> Data:
        return {}


class ScreenSkin(Term):
    """<R u·n, v·n>, with the resistance R = skin × r/κ for the radial mobility κ of each layer.

    A negative skin is no resistance: the mesh has a wider well instead.
    """

    table = "screen"
    continuum = "fracture"
    keys = (SKIN,)

    def applies(self, given: Given) -> bool:
        return SKIN.name in given

    def coefficients(self, site: Site) -> Data:
        radial = tensors(FRACTURES.mobility(site, on_facets=True), 2)[..., 0, 0]
        skin = max(site.number(SKIN), 0)
        return {"resistance": skin * site.number(RADIUS) / site.facet_means(radial)[:, np.newaxis]}

    def left(self, at: At) -> Form:
        return at["resistance"] * dot(at.u, at.n) * dot(at.v, at.n) * at.ds


TERMS = [Screen(), ScreenSkin()]
