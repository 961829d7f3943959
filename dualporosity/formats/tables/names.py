"""Take a column's name apart into a label and a unit, and match it to the name that a case gives.

A case may leave out the unit, and may differ in letter case and in the marks between words.
"""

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
    """Split a name such as `kx (mD)`, `Level, m (LGR S/N: 1)` or `time_min` at its unit."""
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
    """Return a unit without its brackets, and a length without its datum: `m` for `(mAOD)`.

    A rule under the names, such as `----`, gives an empty text.
    """
    unit = _plain(cell)
    if re.fullmatch(BRACKETS, unit):
        unit = unit[1:-1].strip()
    if UNIT.fullmatch(unit[3:]):
        unit = unit.removeprefix("in ")
    if datum := _DATUM.fullmatch(unit):
        return datum[1]
    return unit if unit.strip("-=_:–—+") else ""


def matches(wanted: str, names: Sequence[str]) -> list[int]:
    """Return the indices of the names that match `wanted`, in any letter case.

    Only the closest matches count, so a whole name wins over one that matches without its unit.
    """
    key = _key(wanted)
    forms = [_forms(name) for name in names]
    named = {index: own for index, own in enumerate(forms) if own[0]}
    for closeness in range(4):
        if found := [index for index, own in named.items() if own[closeness] == key]:
            return found
    if not (words := _words(key)):
        return []
    return [index for index, own in named.items() if words in map(_words, own)]


@lru_cache(maxsize=1024)
def _forms(name: str) -> tuple[str, ...]:
    """Return a name whole, without its last brackets, without a common unit, and as its label."""
    whole = _key(name)
    return (
        whole,
        _LAST_BRACKETS.sub("", whole),
        _LAST_UNIT.sub("", whole),
        _key(parse_name(name).label),
    )


def _plain(name: str) -> str:
    """Return a name with its Unicode and its spaces normalised."""
    return " ".join(unicodedata.normalize("NFKC", name[:_LONGEST]).split())


def _key(name: str) -> str:
    return _plain(name).casefold()


def _words(key: str) -> str:
    """Drop the marks between words, so that `water_level` and `water level` compare equal."""
    return re.sub(r"[-_ ]", "", key)
