"""Find the units that a case is written in, for its pictures."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from dualporosity.base import units
from dualporosity.case import rock_data
from dualporosity.case.schema import Case, DataFile, Expression, Spaced, Steps
from dualporosity.errors import InputError
from dualporosity.fitting.observations import column_unit
from dualporosity.physics.catalogue import KEYS
from dualporosity.plots.scales import SI, scale

_BY_UNIT = {"Pa": "pressure", "m/s": "velocity", "m^2": "permeability"}
#: The quantity that pictures show a key's unit for.
_QUANTITIES = {
    name: key.twin.word if key.twin else _BY_UNIT.get(key.unit)
    for keys in KEYS.values()
    for name, key in keys.items()
}
_QUANTITIES |= dict.fromkeys(("report", "start", "step"), "time")
_QUANTITIES |= dict.fromkeys(("size", "radius", "thickness"), "length")


def display_units(case: Case) -> dict[str, str]:
    """Return the unit that each quantity is most often given in. Bare numbers do not count."""
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    tables = [case.time, case.initial, *case.boundaries.values(), *case.regions.values()]
    tables += [point for pipe in case.pipes.values() for point in pipe.at.values()]
    if case.mesh.shape and "length_unit" not in case.mesh.given():
        tables.append(case.mesh)
    for table in tables:
        for key, value in table.given().items() if table else ():
            for quantity, unit in _written(_QUANTITIES.get(key), value):
                if quantity in SI and quantity and unit:
                    with suppress(InputError):  # "2 * x" looks like a number with a unit
                        scale(quantity, unit)
                        counts[quantity][unit.strip()] += 1
    for each in case.observations.values():
        if "time_unit" in each.given():
            counts["time"][each.time_unit] += 1
        if each.unit and (word := (_BY_UNIT | {"m": "head"}).get(column_unit(each.of) or "")):
            with suppress(InputError):
                counts[word][scale(word, each.unit) and each.unit.strip()] += 1
    commonest = {
        quantity: found.most_common(1)[0][0] for quantity, found in counts.items() if found
    }
    return {"length": case.mesh.length_unit} | commonest


def _written(quantity: str | None, value: Any) -> Iterator[tuple[str | None, str | None]]:
    """Yield the quantities in a key's value, each with what may be its unit."""
    if isinstance(value, str) and (parts := units.split_quantity(value)):
        yield quantity, parts[1]
    elif isinstance(value, list):
        for part in value:
            yield from _written(quantity, part)
    elif isinstance(value, Spaced):
        yield from _written(quantity, [value.last, value.first])
    elif isinstance(value, Steps):
        for time, part in value.schedule:
            yield from _written("time", time)
            yield from _written(quantity, part)
    elif isinstance(value, Expression):
        yield quantity, value.unit
        yield "time", value.given().get("time_unit")
    elif isinstance(value, DataFile):
        eclipse = quantity == "permeability" and rock_data.is_eclipse(value)
        yield quantity, value.unit or ("mD" if eclipse else None)
