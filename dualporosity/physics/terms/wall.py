"""The wall of a conduit, as a fault between it and the fractures; and a well's skin."""

import numpy as np

from dualporosity.errors import InputError
from dualporosity.physics.given import Given
from dualporosity.physics.keys import Key
from dualporosity.physics.term import Data, Role, Site
from dualporosity.physics.terms.darcy import FRACTURES, tensors
from dualporosity.physics.terms.fault import Fault

RESISTANCE = Key(
    "wall_resistance",
    "Pa*s/m",
    "The pressure lost across the wall, over the normal velocity. Infinity is a casing.",
    sign="not negative",
    unbounded=True,
    per_head=1,
    example='"0.1 day"',
)
SKIN = Key(
    "skin",
    "",
    "For the well of a disc: a wall resistance skin × r/κ_f or, if negative, the radius r e^-skin.",
    shape="number",
    example="2",
)
#: A skin this small is none.
_LEAST_SKIN = 1e-14


class Wall(Fault):
    """<R⁻¹ [p̄], [q̄]>, where the jump is from the conduit's normal stress to the fractures."""

    table = "conduit"
    keys = (RESISTANCE,)
    on_interface = True

    def applies(self, given: Given) -> bool:
        return not given.is_zero(RESISTANCE)


class Skin(Wall):
    """The wall of a disc's well, with the resistance skin × r/κ_f.

    Here κ_f is the geometric mean of the principal mobilities, averaged around the wall. A negative
    skin is no resistance: the disc is meshed with a wider well instead.
    """

    keys = (SKIN,)

    def applies(self, given: Given) -> bool:
        return SKIN.name in given

    def coefficients(self, site: Site) -> Data:
        if (well := site.well()) is None:
            raise InputError(
                f"{site.name}.skin is for the well of a disc, whose radius is known. On this mesh, "
                "give wall_resistance = skin × radius / mobility"
            )
        disc, rock = well
        skin = site.number(SKIN)
        if min(skin, 0) != min(disc.skin, 0):
            raise InputError(
                f"{site.name}.skin is {skin:g}, but the disc was meshed for {disc.skin:g}. A "
                "negative skin widens the well, so it needs a new Problem, or a Disc with that skin"
            )
        mobility = tensors(FRACTURES.mobility(rock, on_facets=True), 2)
        mean = rock.mean(np.sqrt(abs(np.linalg.det(mobility))))
        return {Role.CUT_CONDUCTANCE: mean / (max(skin, _LEAST_SKIN) * disc.well_radius)}


TERMS = [Wall("fracture"), Skin("fracture")]
