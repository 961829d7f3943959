"""Translate the names of units, as engineers write them, into names that Pint reads correctly.

Pint alone would misread many: to it, D is the debye, cp a cup, pa a picoyear, rm a rontometre, and
bbl a barrel of 31.5 gallons. A name that has two meanings in practice, such as Mbbl, is refused
with advice on what to write.
"""

import re
from functools import cache
from pathlib import Path
from typing import Any

from dualporosity.errors import InputError, suggestion

#: For each unit, as Pint names it, the spellings that mean it in any letter case.
_MEANINGS = {
    "meter": "m meter meters metre metres",
    "millimeter": "mm",
    "centimeter": "cm",
    "kilometer": "km",
    "micrometer": "um μm",
    "foot": "ft",
    "inch": "in",
    "second": "s",
    "minute": "min",
    "hour": "h",
    "gram": "g gm",
    "kilogram": "kg",
    "microgram": "ug μg mcg",
    "(milligram/liter)": "ppm",
    "(microgram/liter)": "ppb",
    "metric_ton": "t",
    "pound": "lb lbm",
    "newton": "n",
    "darcy": "darcy darcys darcies",
    "millidarcy": "md mdarcy millidarcies",
    "microdarcy": "ud μd",
    "nanodarcy": "nd",
    "centipoise": "cp cps",
    "(pascal*second)": "pas",
    "(millipascal*second)": "mpas",
    "pascal": "pa paa",
    "hectopascal": "hpa",
    "kilopascal": "kpa kpaa",
    "megapascal": "mpaa",
    "gigapascal": "gpa",
    "millibar": "mbar mbara",
    "bar": "bar bars bara barsa",
    "psi": "psi psia",
    "atm": "atm atma",
    "liter": "l",
    "gallon": "gal",
    "(foot**3)": "cf cft cuft rcf",
    "(centimeter**3)": "cc rcc",
    "oil_barrel": "bbl bbls barrel barrels b rb rbbl",
    "surface_barrel": "stb",
    "(oil_barrel/day)": "bpd bopd bwpd",
    "(surface_barrel/day)": "stbd stbpd",
    "(oil_barrel/minute)": "bpm",
    "(gallon/minute)": "gpm",
    "(gallon/day)": "gpd",
    "(liter/second)": "lps",
    "(liter/minute)": "lpm",
    "(foot**3/second)": "cfs",
}
#: Volumes at surface conditions, which a formation volume factor multiplies, and their sizes.
SURFACE_VOLUMES = {"surface_barrel": "oil_barrel", "surface_volume": "meter**3"}
#: Gauge pressures, which count from the atmosphere's, and their sizes. Letter case is ignored.
GAUGES = {
    "psig": "psi",
    "barg": "bar",
    "barsg": "bar",
    "mbarg": "millibar",
    "pag": "pascal",
    "kpag": "kilopascal",
    "mpag": "megapascal",
    "atmg": "atm",
}
#: Heights of water, as `units` respells cmH2O, mWS and the like. Each is a pressure or a head.
WATER_COLUMNS = {
    "mm_of_water": "millimeter",
    "cm_of_water": "centimeter",
    "m_of_water": "meter",
    "in_of_water": "inch",
    "ft_of_water": "foot",
}
_ALIASES = {name: meant for meant, names in _MEANINGS.items() for name in names.split()} | GAUGES
#: The short prefixes that people put on each unit. Any other is an accident of spelling.
_SHORT_PREFIXES = {
    "meter": "nano micro milli centi deci deca hecto kilo",
    "inch": "micro",
    "foot": "kilo",
    "liter": "pico nano micro milli centi deci hecto kilo mega giga",
    "gallon": "kilo",
    "second": "nano micro milli kilo mega",
    "year": "kilo mega giga",
    "hertz": "nano micro milli kilo",
    "gram": "nano micro milli kilo mega",
    "metric_ton": "kilo mega",
    "newton": "micro milli centi deca kilo mega giga",
    "force_pound": "kilo",
    "joule": "milli kilo mega",
    "pascal": "nano micro milli centi deci deca hecto kilo mega giga tera",
    "bar": "micro milli centi deci kilo",
    "pound_force_per_square_inch": "micro kilo",
    "torr": "milli",
    "meter_Hg": "milli centi",
    "poise": "micro milli centi deci kilo",
    "stokes": "centi",
    "reyn": "micro",
    "darcy": "pico nano micro milli kilo",
}
#: The prefixes that any unit may have, if they are spelt out.
_LONG_PREFIXES = "pico nano micro milli centi deci deca hecto kilo mega giga tera"
#: Names with two meanings or more, and what to write in their place.
_AMBIGUOUS = {
    r"(?i:(k|m|mm|kilo|milli|mega)(bbls?|barrels?|rb|stb|stbd|b[ow]?pd))": "the number in bbl",
    r"(?i:(k|m|mm|b|g)[rs]m)": "the number in m^3",
    r"(?i:(k|m|mm|b)r?cfd?)": "the number in ft^3",
    r"(?i:(k|m|mm|b|t)?scfd?|scc)": "the volume in the reservoir, in ft^3 or m^3",
    r"(?i:mm?gal|mgd)": "the number in gal",
    r"(?i:mm?psi[ag]?)": "the number in psi",
    "Mbar[ag]?": "mbar, or the number in bar",
    "Mdarcy": "mD, or the number in darcy",
    "mpa[ag]?|mPa[ag]": "MPa or mPa",
    "Mm": "mm, or the number in m",
    "fm": "fermi or fathom",
    "gr": "g or grain",
    "(?i:ppt)": "ng/L for parts per trillion, or g/L for parts per thousand",
    "tons?": "tonne or short_ton",
}
_COMMON = ["mD", "darcy", "cP", "Pa", "kPa", "MPa", "bar", "psi", "m", "ft", "day", "bbl", "hour"]


@cache
def registry() -> Any:
    """Return Pint's unit registry, with our units added. It is slow to load, so it is made once."""
    import pint

    # Given its definitions at the start, Pint would also work out the size of every unit.
    found: Any = pint.UnitRegistry(None)
    found.load_definitions(Path(pint.__file__).with_name("default_en.txt"))
    for name, size in SURFACE_VOLUMES.items():
        found.define(f"{name} = {size}")
    for name, length in WATER_COLUMNS.items():
        found.define(f"{name} = 9806.65 * pascal * {length} / meter")
    return found


def readings(name: str, power: int, unit: str) -> list[str]:
    """Return the possible meanings of a name raised to a power, as texts that Pint can parse.

    `unit` is the whole unit in which the name stands, which settles some cases. Most names have one
    meaning. D (darcy or day) and a height of water (pressure or head) have two, and the caller
    chooses by the dimension that it needs.
    """
    folded = name.lower()
    if folded == "d":
        return [f"darcy**({power})", f"day**({power})"]
    if length := WATER_COLUMNS.get(folded):
        return [f"{folded}**({power})", f"{length}**({power})"]
    if folded in ("rm", "sm") and abs(power) == 3:
        return [f"surface_volume**({power // 3})" if folded == "sm" else f"meter**({power})"]
    # Mm3 is a thousand or a million cubic metres, and nm3 a normal one.
    if abs(power) == 3 and name in ("Mm", "MM", "MMm", "MMM", "KM", "nm", "Nm", "NM"):
        raise InputError(f"'{name}3' is ambiguous; write the number in m^3")
    if name == "ML" and unit.isupper() and not re.search(r"/\s*D(AY)?\b", unit):
        raise InputError("'ML' among capitals is ambiguous; write mL, or megaliter")
    if name == "Mbar" and (power < 0 or "/" in unit.partition(name)[0]):  # a compressibility
        return [f"megabar**({power})"]
    if folded == "mpa" and re.search(r"(?i)mpa[\s.*]+s(ec)?\b", unit) and name != "MPa":
        name = "mPa"
    elif name == "MG" and re.search(r"MG\s*/\s*L\b", unit):
        name = "mg"
    elif name in ("MPA", "Mpa"):
        name = "MPa"
    return [f"{_meaning(name)}**({power})"]


def _meaning(name: str) -> str:
    """Return Pint's name for a unit, or raise an `InputError` if it is ambiguous or unknown."""
    for pattern, advice in _AMBIGUOUS.items():
        if re.fullmatch(pattern, name):
            raise InputError(f"'{name}' is ambiguous; write {advice}")
    if name.lower() in _ALIASES:
        return _ALIASES[name.lower()]
    # Letter case tells short prefixes apart, so it may change only where there is none, or k.
    for spelling in (name, name.lower()):
        for prefix, base, _ in registry().parse_unit_name(spelling)[:1]:
            if "barrel" in base and (prefix or base != "oil_barrel"):
                raise InputError(f"'{name}' is ambiguous; write the number in bbl")
            certain = spelling == name or prefix == "kilo"
            if certain and prefix in _SHORT_PREFIXES.get(base, "").split():
                return prefix + base
            if not prefix or (prefix in _LONG_PREFIXES.split() and spelling.startswith(prefix)):
                return prefix + base
    accident = ""
    for prefix, base, _ in registry().parse_unit_name(name)[:1]:
        accident = f": {prefix}{base} is unlikely to be meant"
    raise InputError(f"unknown unit '{name}'{accident}. {suggestion(name, _COMMON)}")
