"""Check the values that a fit may move, and map them to coordinates of about unit size.

A positive value moves in its logarithm, and any other in multiples of a size. The search sees only
these coordinates, so one step length and one tolerance serve all parameters.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dualporosity.errors import InputError
from dualporosity.physics.catalogue import KEYS
from dualporosity.physics.keys import Key

#: The path to a value, such as ("regions", "rock", "permeability", "1"). Lists count from 1.
Place = tuple[str, ...]
#: The numbers that can be fitted, but that no term declares.
_UNDECLARED = {
    key.name: key
    for key in (
        Key("diameter", "m", "", sign="positive"),
        Key("roughness", "m", "", sign="not negative"),
        Key("skin", "", ""),
        Key("dispersivity", "m", "", sign="not negative"),
        Key("stagnant_fraction", "", "", sign="not negative"),
        Key("stagnant_rate", "1/s", "", sign="not negative"),
        Key("scale", "", "", sign="positive"),
        Key("formation_volume_factor", "", "", sign="positive"),
    )
}
#: The greatest value of each key that is a share of a volume.
_GREATEST = dict.fromkeys(("porosity", "fracture_porosity", "matrix_porosity"), 1.0)
_GREATEST["stagnant_fraction"] = 0.999


def key_at(place: Place, region_table: str = "") -> Key:
    """Return the key of the value at a place, or raise an `InputError` if it cannot be fitted.

    For a place in a region, `region_table` names that region's table of settings.
    """
    # The table of keys that applies, and the position of the key's name within the place.
    table, depth = {
        "fluid": ("fluid", 1),
        "initial": ("initial", 1),
        "regions": (region_table, 2),
        "boundaries": ("boundary", 2),
        "macrofractures": ("macrofracture", 2),
        "wells": ("well" if place[2:3] not in (("at",), ("screen",)) else None, 2),
        "pipes": ("boundary", 4) if place[2:3] == ("at",) else ("", 2),
        "tracers": _within_tracer(place),
    }.get(place[0], (None, 0))
    if table is not None and len(place) > depth:
        key = KEYS.get(table, {}).get(place[depth]) or _UNDECLARED.get(place[depth])
        within = [part for part in place[depth + 1 :] if not part.isdigit()]
        if key is not None and (within[-1:] == ["scale"] or within == ["factor"]):
            return _UNDECLARED["scale"]
        if key is not None and within[-1:] == ["offset"] and "schedule" not in within:
            return replace(key, sign=None, unbounded=False)  # an offset may have any sign
        if key is not None and within in ([], ["schedule"], ["default"]):
            return key
    raise InputError(
        "only the values of the fluid, regions, boundaries, macrofractures, pipes, wells, tracers "
        "and initial state can be fitted, and a gauge's drift. No place or time can be"
    )


def _within_tracer(place: Place) -> tuple[str | None, int]:
    """Return the table of keys for a place in a tracer, and the position of the key's name.

    The name of a release's place has any number of parts, as "cave.7" has two in a case file.
    """
    if place[2:3] != ("at",):
        return "tracer", 2
    depths = [depth for depth in range(4, len(place)) if place[depth] in KEYS["release"]]
    return ("release", depths[-1]) if depths else (None, 0)


@dataclass(frozen=True)
class Parameter:
    """A value to fit. Its start and its bounds are in the unit that the user gave the start in.

    Attributes:
        name: Its dotted key.
        low, high: Its bounds, which may be infinite.
        logarithmic: Whether it is positive, and so moves in its logarithm.
        dimensionless: Whether it has no unit, so that a change of 1 is a natural step.
    """

    name: str
    start: float
    low: float
    high: float
    logarithmic: bool
    dimensionless: bool

    @property
    def is_drift(self) -> bool:
        """Whether it is a gauge's drift, which no problem has."""
        return self.name.startswith("observations.")

    @classmethod
    def of(
        cls, place: Place, key: Key, start: float, low: float | None, high: float | None
    ) -> "Parameter":
        """Check a start and its bounds.

        A key that cannot be negative is also bounded by zero, and a share of a volume by one.
        """
        is_tensor_entry = key.shape == "tensor" and all(map(str.isdigit, place[-2:]))
        if is_tensor_entry and place[-2] != place[-1]:
            raise InputError("an entry off the diagonal cannot be fitted: a tensor stays symmetric")
        low = -math.inf if low is None else low
        high = math.inf if high is None else high
        if not math.isfinite(start):
            raise InputError(f"a fit must start from a finite number, not {start:g}")
        if not low < high:
            raise InputError(f"its min, {low:g}, must be below its max, {high:g}")
        if not low <= start <= high:
            raise InputError(f"its start, {start:g}, is outside its bounds, {low:g} to {high:g}")
        if key.sign is not None:
            if start < 0 or high <= 0 or (start == 0 and key.sign == "positive"):
                raise InputError(f"it must start from a positive value, not {start:g}")
            low = max(low, 0.0)
        if low < _GREATEST.get(key.name, -math.inf) >= start:
            high = min(high, _GREATEST[key.name])
        logarithmic = key.sign is not None and start > 0
        return cls(".".join(place), start, low, high, logarithmic, dimensionless=not key.unit)


class Coordinates:
    """The map from the search's coordinates x to the parameters' values.

    A value, or its logarithm, is its origin plus `sizes * x`. The origin is the start, moved just
    inside any bound that the start lies on.

    Attributes:
        logarithmic: Whether each parameter moves in its logarithm.
        sizes: The change in each value, or in its logarithm, for a unit of its coordinate.
        unsized: Whether each parameter lacks a natural size, so that the search has to measure one.
    """

    def __init__(self, parameters: Sequence[Parameter]) -> None:
        self.parameters = list(parameters)
        self.logarithmic = np.array([parameter.logarithmic for parameter in parameters])
        dimensionless = np.array([parameter.dimensionless for parameter in parameters])
        self.unsized = ~self.logarithmic & ~dimensionless
        given = np.array([(each.start, each.low, each.high) for each in parameters]).T
        starts = given[0]
        self._value_bounds = given[1:]
        with np.errstate(all="ignore"):
            origin, self._low, self._high = np.where(self.logarithmic, np.log(given), given)
        self.resize(np.where(self.unsized & (starts != 0), abs(starts), 1.0))
        margin = 1e-2 * self.sizes
        self._origin = np.clip(origin, self._low + margin, self._high - margin)

    def resize(self, sizes: np.ndarray) -> None:
        """Set `sizes`, but none to more than the distance between its bounds."""
        self.sizes = np.minimum(sizes, self._high - self._low)

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest coordinates."""
        return (self._low - self._origin) / self.sizes, (self._high - self._origin) / self.sizes

    def values(self, x: np.ndarray) -> np.ndarray:
        """Return the values at some coordinates, kept within their bounds."""
        linear = self._origin + self.sizes * x
        values = np.where(self.logarithmic, np.exp(np.clip(linear, -700, 700)), linear)
        return np.clip(values, *self._value_bounds)
