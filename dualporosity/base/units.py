"""Convert quantities such as "100 mD" or "500 stb/day" to SI units.

A value in SI is `number * factor(unit, wanted)[0] + offset(unit)`. Pint does the arithmetic, after
`unit_names` has given each name the meaning that reservoir engineers and hydrologists give it.
"""

import itertools
import re
import unicodedata
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from dualporosity.base.limits import MAX_UNIT_LENGTH
from dualporosity.base.unit_names import GAUGES, SURFACE_VOLUMES, WATER_COLUMNS, readings, registry
from dualporosity.errors import InputError

#: The standard atmosphere, in Pa, from which gauge pressures count.
ATMOSPHERE = 101325.0
#: A name with an optional power of one digit, as in m^2, m**2, m2 and s-1.
_NAME = re.compile(r"([^\W\d]+)(?:\s*(?:\^|\*\*)\s*([-+]?\d)|(-?\d))?(?![\w^]|\*\*)")
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*((?:1\s*)?/.*|[^\W\d].*)")
#: A pressure that is marked as gauge or absolute, as in bar(g), psi (a), "kPa g" and "bar abs".
_GAUGE_OR_ABSOLUTE = re.compile(
    r"(?i)(psi|bars?|pa|atm)(?:\s*\((a|g)(?:bs|auge)?\)|\s+(a|g)(?:bs|auge)?$)"
)
#: A height of water, as in cmH2O, "ft H2O", mWC, and "m of water".
_WATER = re.compile(r"(?i)\b([cm]?m|ft|in)[ _]?(?:H2O|W[CS]|of water)\b")


def split_quantity(text: str) -> tuple[float, str] | None:
    """Split a text such as "100 mD" into its number and unit, or else return None."""
    match = _QUANTITY.fullmatch(text.replace("−", "-"))
    return (float(match[1]), match[2]) if match else None


@lru_cache(maxsize=256)
def factor(unit: str, *wanted: str) -> tuple[float, int]:
    """Return a unit's size in the first of the `wanted` SI units that has its dimension.

    The second result is the index of that SI unit. If none fits, an `InputError` is raised.
    """
    candidates = list(_parse(unit))
    for parsed, (index, target) in itertools.product(candidates, enumerate(wanted)):
        if parsed.is_compatible_with(target):
            return float((1.0 * parsed).to(target).magnitude), index
    raise InputError(
        f"'{unit}' has the dimension {candidates[0].dimensionality}, but this needs a unit like "
        f"{wanted[0] or 'none at all'}"
    )


@lru_cache(maxsize=256)
def surface_power(unit: str) -> int:
    """Return the power of surface volumes (stb or sm3) in a unit: 1 for stb/day, -1 for 1/stb."""
    powers = (1 * next(_parse(unit))).unit_items()
    return int(sum(power for name, power in powers if name in SURFACE_VOLUMES))


def water_head_power(unit: str, wanted: str) -> int:
    """Return the power of heights of water, such as cmH2O, that stand for a head in a unit.

    It is 0 if the unit has the dimension of `wanted` when those heights are read as pressures.
    """
    if not any(name in _normalised(unit) for name in WATER_COLUMNS):
        return 0
    as_pressure = next(_parse(unit))
    if as_pressure.is_compatible_with(wanted):
        return 0
    powers = (1 * as_pressure).unit_items()
    return int(sum(power for name, power in powers if name in WATER_COLUMNS))


@lru_cache(maxsize=256)
def offset(unit: str) -> float:
    """Return the SI value of a unit's zero: one atmosphere for a gauge pressure, and else 0.

    Within a compound unit such as psig/ft, a gauge pressure is a difference, and has no offset.
    """
    names = _NAME.findall(_normalised(unit))
    gauge = len(names) == 1 and names[0][0].lower() in GAUGES
    return ATMOSPHERE if gauge and next(_parse(unit)).is_compatible_with("Pa") else 0.0


def _normalised(unit: str) -> str:
    """Respell a unit in the one notation that `_NAME` matches."""
    if len(unit) > MAX_UNIT_LENGTH:
        raise InputError(f"a unit may have at most {MAX_UNIT_LENGTH} characters")
    # NFKC turns the superscripts of s⁻¹ into a digit and the minus sign U+2212.
    text = unicodedata.normalize("NFKC", unit).replace("−", "-").strip()
    text = _WATER.sub(lambda match: f"{match[1].lower()}_of_water", text)
    text = re.sub(r"[·⋅]|(?<=\w)-(?=[^\W\d])", "*", text)
    return _GAUGE_OR_ABSOLUTE.sub(lambda match: match[1] + (match[2] or match[3]).lower(), text)


def _parse(unit: str) -> Iterator[Any]:
    """Yield each possible meaning of a unit, as a Pint unit. D may be the darcy or the day."""
    text = _normalised(unit)
    # Only names, each with a one-digit power, reach Pint's parser.
    unreadable = InputError(f"cannot read the unit '{unit}'; write it like 'bbl/day' or 'm^2'")
    rest = _NAME.sub("u", text).removeprefix("1")
    if not re.fullmatch(r"[u */.()]*", rest) or "**" in rest.replace(" ", ""):
        raise unreadable
    options = [
        readings(name, int(power or bare_power or 1), text)
        for name, power, bare_power in _NAME.findall(text)
    ]
    template = _NAME.sub("{}", text).replace(".", "*")
    if template.startswith("/"):
        template = "1" + template
    for names in itertools.islice(itertools.product(*options), 8):
        try:
            yield registry().parse_units(template.format(*names))
        except Exception:  # Pint's parser raises errors of many classes
            raise unreadable from None
