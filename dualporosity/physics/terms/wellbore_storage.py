"""Wellbore storage: a conduit region gives up the volume -C dp."""

from math import pi

from dualporosity.physics.given import Given
from dualporosity.physics.keys import Key
from dualporosity.physics.term import Data, Role, Site
from dualporosity.physics.terms.storage import Storage

CAPACITY = Key(
    "wellbore_storage",
    "m^3/Pa",
    "The volume that the whole region gives up per unit drop in pressure.",
    shape="number",
    sign="not negative",
    example='"0.1 m^3/bar"',
)
CASING = Key(
    "casing_radius",
    "m",
    "In its place, the radius r in which the water level moves: πr²/ρg.",
    shape="number",
    sign="not negative",
    example='"0.1 m"',
)


class WellboreStorage(Storage):
    """d/dt (S p, q), where S is the capacity C over the region's volume."""

    table = "conduit"
    always = False

    def check(self, given: Given) -> None:
        given.one_of(*self.keys)

    def coefficients(self, site: Site) -> Data:
        if CASING.name in site.given:
            capacity = pi * site.number(CASING) ** 2 / site.weight
        else:
            capacity = site.number(CAPACITY)
        return {Role.CAPACITY: capacity / site.thickness / site.size}


TERMS = [WellboreStorage("conduit", CAPACITY, CASING)]
