"""Quantities with units, through Pint, with the meanings that reservoir engineers give them."""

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
_NAME = re.compile(r"([^\W\d]+)(?:\s*(?:\^|\*\*)\s*([-+]?\d)|(-?\d))?(?![\w^]|\*\*)")
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*((?:1\s*)?/.*|[^\W\d].*)")
#: As in bar(g), psi (a), "kPa g" and "bar abs".
_DATUM = re.compile(r"(?i)(psi|bars?|pa|atm)(?:\s*\((a|g)(?:bs|auge)?\)|\s+(a|g)(?:bs|auge)?$)")
#: As in cmH2O, "ft H2O", mWC, and "m of water".
_WATER = re.compile(r"(?i)\b([cm]?m|ft|in)[ _]?(?:H2O|W[CS]|of water)\b")


def split_quantity(text: str) -> tuple[float, str] | None:
    """Split a text such as "100 mD" into its number and unit, if it has that form."""
    match = _QUANTITY.fullmatch(text.replace("−", "-"))
    return (float(match[1]), match[2]) if match else None


@lru_cache(maxsize=256)
def factor(unit: str, *wanted: str) -> tuple[float, int]:
    """Return a unit's size in the first of the wanted SI units that it fits, and which that is."""
    candidates = list(_parse(unit))
    for parsed, (number, target) in itertools.product(candidates, enumerate(wanted)):
        if parsed.is_compatible_with(target):
            return float((1.0 * parsed).to(target).magnitude), number
    raise InputError(
        f"'{unit}' has the dimension {candidates[0].dimensionality}, but this needs a unit like "
        f"{wanted[0] or 'none at all'}"
    )


@lru_cache(maxsize=256)
def surface_power(unit: str) -> int:
    """Return the power of stb or sm3 within a unit."""
    powers = (1 * next(_parse(unit))).unit_items()
    return int(sum(power for name, power in powers if name in SURFACE_VOLUMES))


def water_head_power(unit: str, wanted: str) -> int:
    """Return the power of a unit such as cmH2O within a unit, if it stands for a head there."""
    if not any(name in _tidy(unit) for name in WATER_COLUMNS):
        return 0
    as_pressure = next(_parse(unit))
    if as_pressure.is_compatible_with(wanted):
        return 0
    return int(
        sum(power for name, power in (1 * as_pressure).unit_items() if name in WATER_COLUMNS)
    )


@lru_cache(maxsize=256)
def offset(unit: str) -> float:
    """Return the SI value of a unit's zero. Within a compound, a gauge unit is a difference."""
    names = _NAME.findall(_tidy(unit))
    gauge = len(names) == 1 and names[0][0].lower() in GAUGES
    return ATMOSPHERE if gauge and next(_parse(unit)).is_compatible_with("Pa") else 0.0


def _tidy(unit: str) -> str:
    if len(unit) > MAX_UNIT_LENGTH:
        raise InputError(f"a unit may have at most {MAX_UNIT_LENGTH} characters")
    text = unicodedata.normalize("NFKC", unit).replace("−", "-").strip()
    text = _WATER.sub(lambda match: f"{match[1].lower()}_of_water", text)
    text = re.sub(r"[·⋅]|(?<=\w)-(?=[^\W\d])", "*", text)
    return _DATUM.sub(lambda match: match[1] + (match[2] or match[3]).lower(), text)


def _parse(unit: str) -> Iterator[Any]:
    """Yield each reading of a unit: D may be the darcy or the day."""
    text = _tidy(unit)
    # Only names, each with a one-digit power, reach Pint's parser.
    unreadable = InputError(f"cannot read the unit '{unit}'; write it like 'bbl/day' or 'm^2'")
    rest = _NAME.sub("u", text).removeprefix("1")
    if not re.fullmatch(r"[u */.()]*", rest) or "**" in rest.replace(" ", ""):
        raise unreadable
    options = [readings(name, int(a or b or 1), text) for name, a, b in _NAME.findall(text)]
    template = "1" * text.startswith("/") + _NAME.sub("{}", text).replace(".", "*")
    for names in itertools.islice(itertools.product(*options), 8):
        try:
            yield registry().parse_units(template.format(*names))
        except Exception:  # Pint's parser raises errors of many classes
            raise unreadable from None
