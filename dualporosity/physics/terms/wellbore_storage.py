"""Wellbore storage: a conduit region gives up the volume -C dp."""

from dualporosity.physics.keys import Key
from dualporosity.physics.term import Data, Site
from dualporosity.physics.terms.storage import Storage

CAPACITY = Key(
    "wellbore_storage",
    "m^3/Pa",
    "The volume that the whole region gives up per unit drop in pressure.",
    shape="number",
    sign="not negative",
    example='"0.1 m^3/bar"',
)


class WellboreStorage(Storage):
    """Storage, spread evenly over the region."""

    table, always = "conduit", False

    def coefficients(self, site: Site) -> Data:
        return {"capacity": site.number(CAPACITY) / site.thickness / site.size}


TERMS = [WellboreStorage("conduit", CAPACITY)]
