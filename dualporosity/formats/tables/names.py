"""Column names: the unit within one, and the shorter forms by which a case may ask for it."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from dualporosity.formats.tables.cells import BRACKETS, UNIT

_LAST_BRACKETS = re.compile(rf",?\s*({BRACKETS})$")
_LAST_UNIT = re.compile(rf"(\s*,\s*|\s*/\s*|\s+(?:in )?|_)({UNIT.pattern})$", re.IGNORECASE)
#: As in `rate_m3_h`, or `rate_L_per_s`.
_LAST_RATE = re.compile(r"_(m3|ft3|l|m|mm|bbl)_?(?:per_)?(s|min|h|hr|d|day)$", re.IGNORECASE)
_LAST_ZONE = re.compile(r",?\s*(?:GMT|UTC)(?: ?[-+][\d:]+)?$", re.IGNORECASE)
#: HOBOware and In-Situ put the instrument's serial number after the unit.
_SERIAL_NUMBER = re.compile(r"\s*\((?:[^()]*(?:S/N|LBL):[^()]*|\d{4,})\)$")
#: What may follow a length to say where it is measured from, as in `mAOD` or `ft below casing`.
_DATUM = re.compile(
    r"(cm|m|ft|feet|met(?:er|re)s)"
    r"(?: ?(?:a\.?m?\.?s\.?l\.?|[am]sl|aod|ahd|bg[ls]|b?toc|nap|ngf|nh?n|navd ?\d*|ngvd ?\d*)"
    r"| (?:above|below|über|unter|ü\.|u\.).*)",
    re.IGNORECASE,
)
#: No name is this long. The limit keeps the searches short in a line of prose.
_LONGEST = 200


class Name(NamedTuple):
    """A column's name, taken apart.

    Attributes:
        label: The name without its unit.
        unit: What may be the unit, or an empty text.
        marked: Whether brackets or a comma mark it as a unit. In `k_m`, nothing does.
    """

    label: str
    unit: str = ""
    marked: bool = False


@lru_cache(maxsize=1024)
def parse_name(name: str) -> Name:
    """Find the unit in a name such as `kx (mD)`, `Level, m (LGR S/N: 1)` or `time_min`."""
    name = _SERIAL_NUMBER.sub("", _plain(name))
    if brackets := _LAST_BRACKETS.search(name):
        before = parse_name(name[: brackets.start()])
        unit = bare_unit(brackets[1])
        if before.unit and not UNIT.fullmatch(unit):
            return before  # as in `Level (m) (corrected)`
        return Name(before.label if before.marked else name[: brackets.start()], unit, True)
    if rate := _LAST_RATE.search(name):
        return Name(name[: rate.start()], f"{rate[1]}/{rate[2]}")
    if UNIT.fullmatch(name):
        return Name(name)
    label, comma, rest = name.rpartition(",")
    if comma and UNIT.fullmatch(bare_unit(rest)):
        return Name(label.strip(), bare_unit(rest), True)
    ending = _LAST_UNIT.search(name)
    # A capital letter after a name is more often an index than a unit, as in `Well D`.
    if ending and not (len(ending[2]) == 1 and ending[2].isupper()):
        return Name(name[: ending.start()], ending[2])
    return Name(_LAST_ZONE.sub("", name) or name)


def bare_unit(cell: str) -> str:
    """Return a unit without its brackets, and a length without its datum."""
    unit = _plain(cell)
    if re.fullmatch(BRACKETS, unit):
        unit = unit[1:-1].strip()
    unit = unit.removeprefix("in ") if UNIT.fullmatch(unit[3:]) else unit
    if datum := _DATUM.fullmatch(unit):
        return datum[1]
    return unit if unit.strip("-=_:–—+") else ""


def matches(wanted: str, names: Sequence[str]) -> list[int]:
    """Find the names that are `wanted`, in any letter case. Whole names come before parts."""
    key = _key(wanted)
    forms = [_forms(name) for name in names]
    for closeness in range(4):
        if found := [n for n, own in enumerate(forms) if own[closeness] == key and own[0]]:
            return found
    words = _words(key)
    return [n for n, own in enumerate(forms) if words and words in map(_words, own)]


@lru_cache(maxsize=1024)
def _forms(name: str) -> tuple[str, ...]:
    """List a name whole, without its last brackets, without a common unit, and as its label."""
    whole = _key(name)
    return (
        whole,
        _LAST_BRACKETS.sub("", whole),
        _LAST_UNIT.sub("", whole),
        _key(parse_name(name).label),
    )


def _plain(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name[:_LONGEST]).split())


def _key(name: str) -> str:
    return _plain(name).casefold()


def _words(key: str) -> str:
    """Spell `water_level`, `water-level` and `water level` alike."""
    return re.sub(r"[-_ ]", "", key)
