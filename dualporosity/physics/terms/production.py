"""A well seen from above, whose fluid leaves the plane."""

from ufl import Form

from dualporosity.physics.fields import At
from dualporosity.physics.keys import Key
from dualporosity.physics.term import Data, Report, Site, Term

RATE = Key(
    "production_rate",
    "m^3/s",
    "A total rate, withdrawn evenly from the region: a well seen from above.",
    shape="number",
    timed=True,
    example='"100 m^3/day"',
)


class Production(Term):
    """-(rate / volume, q), on the right-hand side."""

    table = "conduit"
    keys = (RATE,)
    report = Report("production", sign=-1)

    def loads(self, site: Site) -> Data:
        return {"injection": site.uniform(-site.number(RATE) / (site.thickness * site.size))}

    def right(self, at: At) -> Form:
        return at["injection"] * at.q * at.dx


TERMS = [Production()]
