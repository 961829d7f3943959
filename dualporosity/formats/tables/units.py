"""Settle a column's unit from what its file says and what the case says.

This module knows no quantities. The caller passes a `Measure`, which looks units up and so decides
which of them suit the column.
"""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

from dualporosity.errors import InputError
from dualporosity.formats.tables.cells import MULTIPLIER, UNIT
from dualporosity.formats.tables.names import parse_name
from dualporosity.formats.tables.table import Column, Table

_IF_WRONG = "If its header is wrong, correct it, or pass over it with skip_rows"
_SAYS_ABSOLUTE = re.compile(r"(?:psi|bars?|pa)a", re.IGNORECASE)


class Unit(NamedTuple):
    """A unit: its name, and its size and its zero in SI units."""

    name: str
    size: float = 1.0
    zero: float = 0.0


#: Looks a unit up by its name, and raises an `InputError` if it does not suit the quantity.
Measure = Callable[[str], Unit]


def settle_unit(
    table: Table,
    column: Column,
    measure: Measure,
    default: Unit,
    given: str | None,
    scale: float | None = None,
    key: str = "unit",
) -> Unit:
    """Return the unit of a column's numbers: the case's, or else the file's, or else the default.

    If the file and the case disagree, that is an error. But a `scale` may be the user's own
    conversion, so with one the file's unit is not applied, and a doubt says so.

    Args:
        measure: Looks up the units that suit the column's quantity.
        default: The unit of a column for which neither the case nor the file gives one.
        given: The unit that the case gives under `key`, if any.
        scale: The factor that the case gives, if any.
    """
    chosen = default if given is None else measure(given)
    written = column.unit
    if not written or written == chosen.name or _spelling(written) == _spelling(given or ""):
        return chosen
    stated = file_unit(column, measure)
    statement = f"the file gives {column} in '{written:.40}'"
    if stated is None and not is_surely_unit(column):
        if given is None and scale is None and _is_marked(column):
            table.doubts.append(
                f"'{written:.40}' is not a known unit for {column}, so its numbers were taken to "
                f"be in {chosen.name or 'none'}. Give {key} to settle it"
            )
        return chosen
    if stated is not None and given is None and scale is None:
        return stated
    if stated is not None and math.isclose(stated.size, chosen.size, rel_tol=1e-5):
        if stated.zero != chosen.zero and (stated.zero or _SAYS_ABSOLUTE.search(written)):
            table.doubts.append(
                f"{statement}, but it was taken to be in {chosen.name}, as the case has it. Only "
                "one of these counts from the atmosphere's pressure"
            )
        return chosen

    converts = scale is not None and abs(scale) != 1
    if stated is None and not converts:
        raise InputError(
            f"{statement}, but a unit like {chosen.name or 'none at all'} is needed. Choose "
            f"another column, or convert this one with scale. {_IF_WRONG}"
        )
    if given is not None and not converts:
        raise InputError(
            f'{statement}, but the case gives {key} = "{given}". If the file is right, write '
            f'{key} = "{written}". {_IF_WRONG}'
        )
    advice = f'. To apply both, give {key} = "{written}"' if stated else ""
    table.doubts.append(
        f"{statement}. That unit was not applied, since the case has a scale, whose result was "
        f"taken to be in {chosen.name or 'no unit'}{advice}"
    )
    return chosen


def file_unit(column: Column, measure: Measure) -> Unit | None:
    """Return the unit that the file gives a column, if it has one that suits the quantity."""
    written = column.unit
    if len(written) < 2 and not UNIT.fullmatch(written):
        return None  # to a library of units, nearly every letter is one
    factor = 1.0
    name = written
    if multiplier := re.match(rf"({MULTIPLIER}) ?", written, re.IGNORECASE):
        exponent = re.sub(r"(?i)^(?:1e|10\^?)", "", multiplier[1])
        factor = float(f"1e{exponent}")
        name = written[multiplier.end() :]
    try:
        unit = measure(name)
    except InputError:
        return None
    return Unit(written, factor * unit.size, unit.zero)


def is_surely_unit(column: Column) -> bool:
    """Tell whether a column's unit can be nothing else. The h of `k (h)` may mean horizontal."""
    is_letter = len(column.unit) == 1 and column.unit != "m"
    return _is_marked(column) and not is_letter and bool(UNIT.fullmatch(column.unit))


def _spelling(unit: str) -> str:
    """Return one spelling for units that people interchange, such as MPA and MPa.

    A height of water counts as its length, so cmH2O is cm.
    """
    return re.sub(r" ?(?:h2o|wc)$", "", unit.lower())


def _is_marked(column: Column) -> bool:
    """Tell whether brackets, a comma or a row of units present a column's unit as a unit."""
    return bool(column.stated_unit) or parse_name(column.name).marked
