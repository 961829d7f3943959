"""The values that a fit may move, and the coordinates that it moves them in."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dualporosity.errors import InputError
from dualporosity.physics.catalogue import KEYS
from dualporosity.physics.keys import Key

Place = tuple[str, ...]
#: The numbers that can be fitted, but that no term declares.
_OTHERS = {
    key.name: key
    for key in (
        Key("diameter", "m", "", sign="positive"),
        Key("roughness", "m", "", sign="not negative"),
        Key("skin", "", ""),
        Key("scale", "", "", sign="positive"),
        Key("formation_volume_factor", "", "", sign="positive"),
    )
}


def key_at(place: Place, region_table: str = "") -> Key:
    """Return the key that a place in a case belongs to, or refuse to fit it."""
    table, depth = {
        "fluid": ("fluid", 1),
        "initial": ("initial", 1),
        "regions": (region_table, 2),
        "boundaries": ("boundary", 2),
        "pipes": ("boundary", 4) if place[2:3] == ("at",) else ("", 2),
    }.get(place[0], (None, 0))
    if table is not None and len(place) > depth:
        key = KEYS.get(table, {}).get(place[depth]) or _OTHERS.get(place[depth])
        within = [part for part in place[depth + 1 :] if not part.isdigit()]
        if key is not None and within in ([], ["schedule"], ["scale"]):
            return _OTHERS["scale"] if within == ["scale"] else key
    raise InputError(
        "only the values of the fluid, regions, boundaries, pipes and initial state can be "
        "fitted, and no place or time"
    )


@dataclass(frozen=True)
class Parameter:
    """A value to fit, in whatever unit its start has."""

    name: str
    start: float
    low: float
    high: float
    logarithmic: bool
    dimensionless: bool

    @classmethod
    def of(
        cls, place: Place, key: Key, start: float, low: float | None, high: float | None
    ) -> "Parameter":
        """Check a start and its bounds. The key's own sign is a bound too."""
        low, high = -math.inf if low is None else low, math.inf if high is None else high
        if not math.isfinite(start):
            raise InputError(f"a fit must start from a finite number, not {start:g}")
        if not low < high:
            raise InputError(f"its min, {low:g}, must be below its max, {high:g}")
        if not low <= start <= high:
            raise InputError(f"its start, {start:g}, is outside its bounds, {low:g} to {high:g}")
        if key.shape == "tensor" and all(map(str.isdigit, place[-2:])) and place[-2] != place[-1]:
            raise InputError("an entry off the diagonal cannot be fitted: a tensor stays symmetric")
        if key.sign and (start < 0 or high <= 0 or (start == 0 and key.sign == "positive")):
            raise InputError(f"it must start from a positive value, not {start:g}")
        signed = key.sign is None
        low = low if signed else max(low, 0.0)
        return cls(".".join(place), start, low, high, not signed and start > 0, not key.unit)


class Coordinates:
    """Logarithms of the positive values, and multiples of a size for the others.

    Zero is the start, or lies just inside a bound that the start is on.

    Attributes:
        sizes: The change in each value, or in its logarithm, for a unit of its coordinate.
    """

    def __init__(self, parameters: Sequence[Parameter]) -> None:
        self.parameters = list(parameters)
        self.logarithmic = np.array([each.logarithmic for each in parameters])
        given = np.array([(each.start, each.low, each.high) for each in parameters]).T
        with np.errstate(all="ignore"):
            self._start, self._low, self._high = np.where(self.logarithmic, np.log(given), given)
        #: Marks those whose size has to be found by trying.
        self.unsized = ~self.logarithmic & ~np.array([each.dimensionless for each in parameters])
        self.resize(np.where(self.unsized & (given[0] != 0), abs(given[0]), 1.0))
        margin = 1e-2 * self.sizes
        self._start = np.clip(self._start, self._low + margin, self._high - margin)

    def resize(self, sizes: np.ndarray) -> None:
        """Take new sizes, as far as the bounds leave room for them."""
        self.sizes = np.minimum(sizes, self._high - self._low)

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest coordinates."""
        return (self._low - self._start) / self.sizes, (self._high - self._start) / self.sizes

    def values(self, x: np.ndarray) -> np.ndarray:
        """Return the values at some coordinates, kept within their bounds."""
        plain = self._start + self.sizes * x
        plain = np.where(self.logarithmic, np.exp(np.clip(plain, -700, 700)), plain)
        return np.clip(plain, *np.array([(each.low, each.high) for each in self.parameters]).T)
