"""Bring a file's times and the start onto one clock, by the zones that file and case give.

Only differences of offsets matter. So a file that keeps one clock throughout needs no known zone,
unless the start has a zone of its own.
"""

from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from dualporosity.errors import InputError, about
from dualporosity.formats.tables import zones
from dualporosity.formats.tables.table import Table


class ZonedRows(NamedTuple):
    """Rows in the order in which they were taken.

    Attributes:
        wall: What the clock showed, in seconds since 1970.
        names: The zone that the file gives each. Either all are empty, or none is.
        lines: Their lines in the file.
    """

    wall: np.ndarray
    names: np.ndarray
    lines: np.ndarray


def zone_shifts(
    table: Table, rows: ZonedRows, start_wall: float, start_zone: str, is_american: bool
) -> np.ndarray:
    """Return each row's offset from Greenwich less that of the start, in seconds.

    Args:
        start_wall: What the clock showed at the start, in seconds since 1970.
        start_zone: The start's own zone. If it is empty, the start is on the file's clock.
        is_american: Whether a name such as CST is known to have its North American meaning.
    """
    key = table.options.time_zone
    given = None if key is None else zones.zone_of_key(key)
    distinct = list(dict.fromkeys(rows.names.tolist()))
    if given is None and distinct == [""]:
        if start_zone:
            table.doubts.append(
                "start has a time zone and the file has none, so the file was taken to be in that "
                "of start. Give time_zone to settle it"
            )
        return np.zeros(len(rows.wall))
    names_place = "/" in distinct[0]
    if given is None and not start_zone and len(distinct) == 1 and not names_place:
        return np.zeros(len(rows.wall))  # one clock, whose zone need not be known

    offsets = np.empty(len(rows.wall))
    for name in distinct:
        own = np.flatnonzero(rows.names == name)
        # Among several names, as CST is beside CDT, each has its usual meaning.
        zone = zones.parse_zone(name, is_american or len(distinct) > 1) or given
        if zone is None:
            raise InputError(
                f"line {rows.lines[own[0]]}: its time zone, '{name:.40}', is unknown or has "
                'several meanings. Give it as an offset, as in time_zone = "-06:00"'
            )
        offsets[own] = zones.offsets(zone, rows.wall[own], rows.lines[own], table.doubts)
    if given is not None and not _agrees(given, rows.wall[0], offsets[0]):
        raise InputError(
            f'the file gives its times in {rows.names[0]}, but the case gives time_zone = "{key}". '
            "If the file is right, leave time_zone out, and give start a zone of its own. If it "
            "is wrong, leave time_zone out too, and give start as the file's clock showed it"
        )

    if start_zone:
        with about("start"):
            return offsets - zones.offset_at(zones.zone_of_key(start_zone), start_wall)
    if given is not None:
        return offsets - zones.offset_at(given, start_wall)
    return offsets - offsets[np.argmin(abs(rows.wall - start_wall))]


def _agrees(zone: tzinfo, wall: float, offset: float) -> bool:
    """Tell whether a zone can have an offset at a wall time."""
    return any(zones.offset_at(zone, wall, fold) == offset for fold in (0, 1))
