"""Quantities with units, through Pint, with the meanings that reservoir engineers give them."""

import re
import unicodedata
from functools import cache
from typing import Any

from dualporosity.errors import InputError, suggestion
from dualporosity.limits import MAX_UNIT_LENGTH

#: To Pint, D is the debye, cp a cup, and bbl a barrel of 31.5 gallons, not the oil barrel of 42.
_MEANINGS = {
    "darcy": ("D", "Darcy", "darcies"),
    "millidarcy": ("mD", "md", "mDarcy", "millidarcies"),
    "microdarcy": ("uD", "μD"),
    "nanodarcy": ("nD",),
    "centipoise": ("cP", "cp"),
    "oil_barrel": ("bbl", "bbls", "barrel", "barrels", "rb", "RB"),
    "(oil_barrel/day)": ("bpd",),
    "psi": ("psia",),
    "bar": ("bara",),
}
_ALIASES = {alias: meaning for meaning, aliases in _MEANINGS.items() for alias in aliases}
_COMMON = ["mD", "darcy", "cP", "Pa", "kPa", "MPa", "bar", "psi", "m", "ft", "day", "bbl", "hour"]
_NAME = re.compile(r"([^\W\d]+)(?:\s*(?:\^|\*\*)\s*([-+]?\d)|(-?\d))?(?![\w^]|\*\*)")
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*((?:1\s*)?/.*|[^\W\d].*)")


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def split_quantity(text: str) -> tuple[float, str] | None:
    """Split a text such as "100 mD" into its number and unit, if it has that form."""
    match = _QUANTITY.fullmatch(text)
    return (float(match[1]), match[2]) if match else None


def factor(unit: str, *wanted: str) -> tuple[float, int]:
    """Return a unit's size in the first of the wanted SI units that it fits, and which that is."""
    parsed = _parse(unit)
    for number, target in enumerate(wanted):
        if parsed.is_compatible_with(target):
            return float((1.0 * parsed).to(target).magnitude), number
    raise InputError(
        f"'{unit}' has the dimension {parsed.dimensionality}, but this needs a unit like "
        f"{wanted[0] or 'none at all'}"
    )


def _parse(unit: str) -> Any:
    if len(unit) > MAX_UNIT_LENGTH:
        raise InputError(f"a unit may have at most {MAX_UNIT_LENGTH} characters")
    text = unicodedata.normalize("NFKC", unit).replace("−", "-").replace("·", "*").strip()
    # Only names, each with a one-digit power, reach Pint's parser.
    unreadable = InputError(f"cannot read the unit '{unit}'; write it like 'bbl/day' or 'm^2'")
    rest = _NAME.sub("u", text).removeprefix("1")
    if not re.fullmatch(r"[u */.()]*", rest) or "**" in rest.replace(" ", ""):
        raise unreadable

    def spelt(match: re.Match[str]) -> str:
        name = _ALIASES.get(match[1], match[1])
        if match[1] not in _ALIASES and not _registry().parse_unit_name(name):
            raise InputError(f"unknown unit '{name}'. {suggestion(name, _COMMON)}")
        if (
            "barrel" in "".join(p[1] for p in _registry().parse_unit_name(match[1]))
            and name == match[1] != "oil_barrel"
        ):
            raise InputError(f"'{name}' is ambiguous; write the number in bbl")
        return f"{name}**({match[2] or match[3] or 1})"

    text = _NAME.sub(spelt, text).replace(".", "*")
    try:
        return _registry().parse_units("1" + text if text.startswith("/") else text)
    except Exception:  # Pint's parser raises errors of many classes
        raise unreadable from None
