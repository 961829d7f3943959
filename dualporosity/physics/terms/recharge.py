"""Recharge: water that enters the fractures from above, at a rate per unit of map area."""

from dataclasses import replace

import numpy as np
from ufl import Form

from dualporosity.errors import InputError
from dualporosity.physics.fields import At
from dualporosity.physics.keys import Key
from dualporosity.physics.term import Data, Site, Term

RECHARGE = Key(
    "recharge",
    "m/s",
    "In 2D: the inflow from above, per unit of map area.",
    timed=True,
    inactive="zero",
    example='"200 mm/year"',
)
#: A facet whose normal has a smaller vertical part than this is vertical.
_VERTICAL = 1e-9


class Recharge(Term):
    """(R, q) on the right-hand side, where R is the recharge of a 2D model.

    The form is per unit of map area, and so does not grow with the rock's thickness.
    """

    table = "reservoir"
    continuum = "fracture"
    keys = (RECHARGE,)
    depth_integrated = True
    subtotal = "recharge"

    def coefficients(self, site: Site) -> Data:
        if site.geometry.dim == 3 or site.axisymmetric:
            where = "r and z" if site.axisymmetric else "3D"
            raise InputError(
                f"{site.name}.recharge: in {where}, recharge is a key of the boundary that it "
                "enters through, such as the top. Move it there, or give a source per unit volume"
            )
        return {}

    def loads(self, site: Site) -> Data:
        return {"injection": site.value(RECHARGE) / site.thickness}

    def right(self, at: At) -> Form:
        return at["injection"] * at.q * at.dx


class SurfaceRecharge(Term):
    """<R n_z, q̄> on the right-hand side, where R is the recharge on a boundary in 3D or r-z.

    The vertical part n_z of the normal turns the boundary's area into map area. It is no condition,
    so the boundary may have one too.
    """

    table = "boundary"
    continuum = "fracture"
    keys = (replace(RECHARGE, meaning="In 3D: the inflow from above, per unit of map area."),)
    is_source = True
    subtotal = "recharge"

    def coefficients(self, site: Site) -> Data:
        if site.geometry.dim == 2 and not site.axisymmetric:
            raise InputError(
                f"{site.name}.recharge: in 2D, recharge is a key of a rock region, since it falls "
                "on the map. For the top of a vertical section, give a negative fracture_outflux"
            )
        if not site.mean(_map_area(site)):
            raise InputError(
                f"{site.name}.recharge could have no effect: it is per unit of map area, and this "
                "boundary is vertical. For an inflow through it, give a negative fracture_outflux"
            )
        return {}

    def loads(self, site: Site) -> Data:
        return {"outflux": -site.value(self.keys[0]) * _map_area(site)}

    def right(self, at: At) -> Form:
        return -at["outflux"] * at.q_bar * at.ds


def _map_area(site: Site) -> np.ndarray:
    """Return the map area of a unit area of each facet, by (facet, node). This is collective.

    Only facets that face up have any. If none does, z is a depth, and those that face down have it.
    """
    nodes = np.ones(site.value(RECHARGE).shape[1])
    slopes = np.outer(site.geometry.normals[site.facets][:, -1], nodes)
    upward = np.where(slopes > _VERTICAL, slopes, 0.0)
    return upward if site.mean(upward) else np.where(slopes < -_VERTICAL, -slopes, 0.0)


TERMS = [Recharge(), SurfaceRecharge()]
