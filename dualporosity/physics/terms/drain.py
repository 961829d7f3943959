"""Boundaries that switch: a drain that falls dry, and a river that loses touch with the rock."""

import numpy as np
from ufl import Form, conditional, max_value

from dualporosity.errors import InputError
from dualporosity.physics.fields import At
from dualporosity.physics.given import Given
from dualporosity.physics.keys import Key
from dualporosity.physics.relief import floor_pressures
from dualporosity.physics.term import Arrays, ConditionKind, Data, PiecewiseTerm, Site
from dualporosity.physics.terms.darcy import cell_resistances
from dualporosity.physics.terms.leakance import LEAKANCE, LEAKY, OUTSIDE
from dualporosity.physics.terms.rock_pressure import IN_FRACTURES

DRAIN = Key(
    "drain",
    "",
    "Beside a pressure in the rock or in a pipe: it only takes water out, and otherwise falls dry.",
    shape="flag",
    default=False,
    example="true",
)
BED = Key(
    "bed_pressure",
    "Pa",
    "Beside leakance: below this, a falling pressure draws no more from the river.",
    timed=True,
)
#: A drain without a leakance conducts this many times as well as the cell beside it.
_OPEN = 1e6
#: A drain closes only once the pressure is below its own by this share, which is round-off.
_ROUND_OFF = 1e-14


class _Switching(PiecewiseTerm):
    """What the terms of this file have in common.

    Their rule has as many points as the trace has nodes, or barely more, so each switches alone.
    A drain or a bed that lies below the bottom of unconfined rock acts at that bottom.
    """

    table = "boundary"
    continuum = "fracture"
    condition = ConditionKind.FREE
    inside = True
    replaces = (IN_FRACTURES, LEAKY)

    #: The key of the pressure at which it switches.
    kink: Key

    def first_guess(self, pressure: np.ndarray, values: Arrays) -> np.ndarray:
        return np.maximum(pressure, _just_above(np.maximum(values[OUTSIDE.name], values["floor"])))

    def limited(self, old: np.ndarray, new: np.ndarray, values: Arrays) -> np.ndarray:
        """Stop a rising pressure just past the kink, beyond which the boundary holds it."""
        kink = np.maximum(values[self.kink.name], values["floor"])
        opens = (old < kink - 2 * _ROUND_OFF * abs(kink)) & (new > _just_above(kink))
        return np.where(opens & (values["leakance"] > 0), _just_above(kink), new)


def _just_above(pressure: np.ndarray) -> np.ndarray:
    return pressure + 1e-12 * abs(pressure) + 1e-6


class Drain(_Switching):
    """<c max(p̄ - p_0, 0), q̄>, with the leakance c and the drain's pressure p_0."""

    keys = (DRAIN, OUTSIDE, LEAKANCE)
    relative_conductance = _OPEN
    kink = OUTSIDE

    def applies(self, given: Given) -> bool:
        return DRAIN.name in given

    def check(self, given: Given) -> None:
        if not {OUTSIDE.name, "pressure"} & given.keys():
            raise InputError("drain needs the pressure or the head at which it takes water out")

    def coefficients(self, site: Site) -> Data:
        leakance = _OPEN / cell_resistances(site)
        if LEAKANCE.name in site.given:
            leakance = np.minimum(site.evened(site.value(LEAKANCE)), leakance)
        return {"leakance": leakance * site.shares[:, None], "floor": floor_pressures(site)}

    def loads(self, site: Site) -> Data:
        return {OUTSIDE.name: site.value(OUTSIDE)}

    def left(self, at: At) -> Form:
        excess = at.p_bar - max_value(at[OUTSIDE.name], at["floor"])
        outflux = at["leakance"] * conditional(
            excess < -_ROUND_OFF * max_value(at.p_bar, -at.p_bar), 0, excess
        )
        return outflux * at.q_bar * at.ds(degree=2 * at.degree)


class PerchedRiver(_Switching):
    """<c (max(p̄, p_b) - max(p_0, p_b)), q̄>, with the pressure p_b at the bottom of the bed.

    A river whose stage p_0 has fallen below its bed is a drain there.
    """

    keys = (BED, OUTSIDE, LEAKANCE)
    kink = BED

    def applies(self, given: Given) -> bool:
        return BED.name in given

    def check(self, given: Given) -> None:
        if LEAKANCE.name not in given or not {OUTSIDE.name, "pressure"} & given.keys():
            raise InputError(
                f"{given.name(BED)} needs a leakance, and the river's pressure or head"
            )

    def coefficients(self, site: Site) -> Data:
        return LEAKY.coefficients(site) | {"floor": floor_pressures(site)}

    def loads(self, site: Site) -> Data:
        bed = site.value(BED)
        return {BED.name: bed, OUTSIDE.name: np.maximum(site.value(OUTSIDE), bed)}

    def left(self, at: At) -> Form:
        bed = max_value(at[BED.name], at["floor"])
        outflux = at["leakance"] * (max_value(at.p_bar, bed) - max_value(at[OUTSIDE.name], bed))
        return outflux * at.q_bar * at.ds(degree=2 * at.degree)


TERMS = [Drain(), PerchedRiver()]
