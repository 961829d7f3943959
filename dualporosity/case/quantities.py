"""Convert one number, quantity such as "90 bar", or expression of a case file to SI units."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any

from dualporosity.base import units
from dualporosity.case import expressions
from dualporosity.errors import InputError
from dualporosity.physics.keys import Value

#: Takes a unit as it was written and the SI unit that is wanted, and returns the ratio of the two.
UnitSize = Callable[[str, str], float]


def unit_size(given: str, unit: str) -> float:
    """Return the size of the unit `given` in the SI unit `unit`, and check its dimension."""
    return units.factor(given, unit)[0]


def scalar(
    given: float | str, unit: str, variables: Mapping[str, Any] = {}, size: UnitSize = unit_size
) -> Value:
    """Convert a number, a quantity such as "90 bar", or an expression, to the SI unit `unit`.

    A text is first tried as an expression, which is in SI units already. The result is a float
    unless that uses one of `variables`.
    """
    if not isinstance(given, str):
        if not abs(given) < 1e300:
            raise InputError(f"must be a finite number, not {str(given):.30}")
        return float(given)
    try:
        return expressions.parse(given, variables)
    except InputError:
        if re.match(r"\s*[-+]?\d+,\d", given):
            raise InputError(f"'{given:.40}' has a comma; use a decimal point alone") from None
        quantity = units.split_quantity(given)
        if quantity is None or re.search(r"\b([xyzt]|pi)\b(?!/m)", quantity[1], re.IGNORECASE):
            raise
    number = quantity[0] * size(quantity[1], unit) + units.offset(quantity[1])
    if not math.isfinite(number):
        raise InputError(f"'{given:.60}' has no finite value")
    return number


def has_unit(given: float | str) -> bool:
    """Tell whether a valid value is a quantity with a unit, and not a number or an expression."""
    try:
        expressions.parse(str(given), {})
    except InputError:
        return True
    return False
