"""Neuman's linearised water table: a store on the top of the rock."""

from ufl import Form

from dualporosity.errors import InputError
from dualporosity.physics.fields import At
from dualporosity.physics.keys import Key
from dualporosity.physics.term import STORAGE_RELEASE, Data, Role, Site, Term

SPECIFIC_YIELD = Key(
    "specific_yield",
    "",
    "For a water table on the top: the volume that drains per unit of map area and of its fall.",
    sign="not negative",
    inactive="zero",
    example="0.2",
)


class WaterTable(Term):
    """d/dt <S_y |n_z| p̄ / ρg, q̄>. The last axis is the vertical, and the boundary does not move.

    It is no condition, so the boundary may also leak or take recharge.
    """

    table = "boundary"
    continuum = "fracture"
    keys = (SPECIFIC_YIELD,)
    report = STORAGE_RELEASE

    def coefficients(self, site: Site) -> Data:
        map_areas = abs(site.geometry.normals[site.facets][:, -1:])
        yields = site.evened(site.value(SPECIFIC_YIELD))
        if site.mean(map_areas + 0 * yields) < 1e-9:
            raise InputError(
                f"{site.name}.{SPECIFIC_YIELD.name} could have no effect: it is per unit of map "
                "area, and this boundary is vertical. Give it on the top"
            )
        return {Role.SURFACE_CAPACITY: yields * map_areas / site.weight}

    def stored(self, at: At) -> Form:
        return at[Role.SURFACE_CAPACITY] * at.p_bar * at.q_bar * at.ds


TERMS = [WaterTable()]
