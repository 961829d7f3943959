"""Convert from SI to the units that pictures and tables are shown in, and label their axes."""

import re
from collections.abc import Mapping
from typing import NamedTuple, TypeVar

import numpy as np

from dualporosity.base import units
from dualporosity.errors import InputError, about, suggestion

#: The quantities whose unit a user may choose, each with its SI unit.
SI = {
    "length": "m",
    "time": "s",
    "pressure": "Pa",
    "velocity": "m/s",
    "permeability": "m^2",
    "head": "m",
    "conductivity": "m/s",
    "rate": "m^3/s",
    "concentration": "kg/m^3",
    "mass": "kg",
}
#: The names of the SI units of what a gauge may measure besides, which are always shown in those.
_FIXED = {"volume": "m³", "force": "N", "number": "-"}
SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_PLAIN = {raised: plain for plain, raised in SUPERSCRIPTS.items()}
_SUPERSCRIPT = re.compile("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_GAUGE_OR_ABSOLUTE = re.compile(r"(?i)(psi|bars?|pa|atm)\s*\(?[ag](?:bs|auge)?\)?$")
_EXPONENT = re.compile(r"\s*(?:\^|\*\*)\s*(-?\d)")
Values = TypeVar("Values", float, np.ndarray)


class Scale(NamedTuple):
    """A unit to show values in: its name, and its size and its zero in SI units."""

    name: str
    size: float = 1.0
    zero: float = 0.0

    def __call__(self, values: Values) -> Values:
        """Convert values from SI units to this unit."""
        return (values - self.zero) / self.size

    def label(self, quantity: str) -> str:
        """Return the label of an axis or a colour bar, such as "pressure (bar)"."""
        return f"{quantity} ({self.name})"

    @property
    def typed(self) -> str:
        """The name as a case file has it, with m^3 for m³. Any spreadsheet can show that."""
        return _SUPERSCRIPT.sub(lambda power: f"^{power[0].translate(_PLAIN)}", self.name)

    @property
    def of_changes(self) -> "Scale":
        """The unit of a difference between two values, which has no zero: bar for barg."""
        return Scale(_GAUGE_OR_ABSOLUTE.sub(r"\1", self.name), self.size)


Scales = Mapping[str, Scale]
#: The unit of some of the quantities in `SI`, by its name or as a `Scale`.
Units = Mapping[str, str | Scale] | None


def scales(given: Units = None) -> Scales:
    """Return a scale for each quantity, given the units of some of those in `SI`.

    Heads and velocities follow the length and the time, and rates are in m³ per that time, unless
    they are given. The other quantities stay in SI units. An unknown quantity, or a unit that does
    not suit one, is an `InputError`.
    """
    given = dict(given or {})
    for quantity in given:
        if quantity not in SI:
            raise InputError(f"units: '{quantity}' is unknown. {suggestion(quantity, SI)}")
    result = {quantity: Scale(name) for quantity, name in _FIXED.items()}
    for quantity, unit in {**SI, **given}.items():
        with about(f"units: {quantity}"):
            result[quantity] = unit if isinstance(unit, Scale) else scale(quantity, unit)
    length, time = result["length"], result["time"]
    if "velocity" not in given:
        result["velocity"] = Scale(f"{length.name}/{time.name}", length.size / time.size)
    if "head" not in given:
        result["head"] = length
    if "rate" not in given:
        result["rate"] = Scale(f"m³/{time.name}", 1 / time.size)
    return result


def scale(quantity: str, unit: str) -> Scale:
    """Look a unit up by its name, and raise an `InputError` unless it suits a quantity in `SI`."""
    if not isinstance(unit, str):
        raise InputError(f"must be a text such as '{SI[quantity]}', not {unit!r:.60}")
    name = _EXPONENT.sub(lambda power: power[1].translate(SUPERSCRIPTS), unit)
    if unit == SI[quantity]:
        return Scale(name)
    return Scale(name.strip(), units.factor(unit, SI[quantity])[0], units.offset(unit))
