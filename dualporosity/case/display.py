"""Show a case to its user: choose the units of its results, and list its settings as text."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from dualporosity.base import units
from dualporosity.case import rock_data
from dualporosity.case.schema import Case, Every, Spaced
from dualporosity.case.validation import Table
from dualporosity.case.value_schema import DataFile, Expression, FromAttribute, Recorded, Steps
from dualporosity.case.values import Converter
from dualporosity.errors import InputError, about, suggestion
from dualporosity.fitting.observations import column_unit
from dualporosity.physics.catalogue import KEYS
from dualporosity.physics.keys import Key
from dualporosity.plots.scales import SI, Scale, scale

if TYPE_CHECKING:
    from dualporosity.case.records.record import Record

#: The file of each schedule that has one, by its dotted key.
Records = Mapping[str, "Record"]
#: The quantity that pictures call each SI unit of a key.
_BY_UNIT = {"Pa": "pressure", "m/s": "velocity", "m^2": "permeability", "m^3/s": "rate"}
#: The quantity of each key, or None if no picture shows one like it.
_QUANTITIES = {
    name: key.twin.word if key.twin else _BY_UNIT.get(key.unit)
    for keys in KEYS.values()
    for name, key in keys.items()
}
_QUANTITIES |= dict.fromkeys(("report", "start", "step"), "time")
_QUANTITIES |= dict.fromkeys(("size", "radius", "thickness"), "length")
#: Rain in mm/day says nothing of the unit of a speed, but it does suggest that of time.
_QUANTITIES["recharge"] = "recharge"
#: The quantity of each SI unit of an observation. One in metres is a head.
_OBSERVED = _BY_UNIT | {"m": "head"}
#: A map's unit of length is no unit of heads or of speeds if it has this many metres, as km has.
_LONG = 100
_RATE = Key("rate", SI["rate"], "")


def settings_lines(settings: Mapping[str, Any], table: str) -> Iterator[str]:
    """Yield an indented line for each resolved key of one of the catalogue's tables."""
    for key, value in settings.items():
        text = f"{value:.6g} {KEYS[table][key].unit}" if isinstance(value, float) else str(value)
        yield f"      {key}: {text.rstrip():.100}"


def display_units(
    case: Case, records: Mapping[str, "Record"] = {}, column_units: Sequence[tuple[str, str]] = ()
) -> dict[str, str]:
    """Return each quantity's unit: that in `output.units`, or else the commonest in the case.

    Bare numbers do not count. `records` are the files of the case's schedules, whose headers may
    have units too. `column_units` has the key and the unit of each column that states one in a file
    of wells.
    """
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    # As in a well's own table, its radius says nothing of the units of the map.
    in_columns = [(_QUANTITIES.get(key), unit) for key, unit in column_units if key != "radius"]
    for quantity, unit in (*_units_in(case, records), *in_columns):
        if quantity in SI and unit and _is_unit_of(quantity, unit):
            counts[quantity][unit.strip()] += 1
    commonest = {quantity: found.most_common(1)[0][0] for quantity, found in counts.items()}
    return {"length": case.mesh.length_unit} | commonest | case.output.units


def check_chosen_units(case: Case, convert: Converter) -> None:
    """Refuse a bad entry of `output.units`, and tell the converter of a rate at the surface."""
    for quantity, unit in case.output.units.items():
        with about(f"output.units.{quantity}"):
            if quantity not in SI:
                raise InputError(f"unknown quantity. {suggestion(quantity, SI)}")
            scale(quantity, unit)
            if quantity == "rate":
                convert.scale(_RATE, unit)


def display_scales(case: Case, convert: Converter) -> dict[str, str | Scale]:
    """Return the units of a case's report and pictures, as `plots.scales.scales` takes them.

    They are the `display_units`. A quantity that has none borrows one where the case suggests it.
    """
    records = convert.records.by_key
    given = display_units(case, records, convert.column_units)
    chosen: dict[str, str | Scale] = dict(given)
    rain_time = _time_of_recharge(case, records)
    if "time" not in given:
        # A meter that counts minutes must not outvote the days of [time], so it counts only here.
        implied = [record.spec.given().get("time_unit") for record in records.values()]
        implied += [rain_time, "day" if convert.origin else "s"]
        chosen["time"] = next(filter(None, implied))
    if "velocity" not in given and "conductivity" in given:
        chosen["velocity"] = given["conductivity"]
    if scale("length", given["length"]).size >= _LONG:
        small = "ft" if given["length"].startswith("mi") else "m"
        chosen.setdefault("head", small)
        chosen.setdefault("velocity", f"{small}/{chosen['time']}")
    if "rate" in given:  # the converter knows the volume in the reservoir of a barrel in stb
        size = convert.scale(_RATE, given["rate"]).size
        chosen["rate"] = scale("rate", given["rate"])._replace(size=size)
    elif rain_time:
        chosen["rate"] = f"m^3/{rain_time}"
    return chosen


def _time_of_recharge(case: Case, records: Records) -> str | None:
    """Return the unit of time in the first unit that a recharge has, such as day in mm/day."""
    written = (unit for each, unit in _units_in(case, records) if each == "recharge" and unit)
    after_slashes = (unit.rpartition("/")[2].strip() for unit in written)
    return next((unit for unit in after_slashes if _is_unit_of("time", unit)), None)


def _is_unit_of(quantity: str, text: str) -> bool:
    """Tell a unit from the rest of an expression: "2 * x" also looks like a number and a unit."""
    try:
        scale(quantity, text)
    except InputError:
        return False
    return True


def _units_in(case: Case, records: Records) -> Iterator[tuple[Any, str | None]]:
    """Yield the quantity of each value in a case, with what may be its unit."""
    tables: list[Table] = [] if case.time is None else [case.time]
    tables += case.model_tables()
    if case.mesh.shape and "length_unit" not in case.mesh.given():
        tables.append(case.mesh)
    for table in tables:
        for key, value in table.given().items():
            # A well's radius in inches says nothing of the units of the map.
            if key != "radius" or table is case.mesh:
                yield from _written(_QUANTITIES.get(key), value)
    for key, record in records.items():
        yield _QUANTITIES.get(key.rpartition(".")[2]), record.unit
    for observation in case.observations.values():
        yield "time", observation.given().get("time_unit")
        yield _OBSERVED.get(column_unit(observation.of) or ""), observation.unit


def _written(quantity: str | None, value: Any) -> Iterator[tuple[str | None, str | None]]:
    """Yield the quantities in a key's value, each with what may be its unit."""
    if isinstance(value, str) and (parts := units.split_quantity(value)):
        yield quantity, parts[1]
    elif isinstance(value, list):
        for part in value:
            yield from _written(quantity, part)
    elif isinstance(value, Spaced):
        yield from _written(quantity, [value.last, value.first])
    elif isinstance(value, Every):
        yield from _written(quantity, [value.every, value.last, value.first])
    elif isinstance(value, Steps):
        for time, part in value.schedule:
            yield from _written("time", time)
            yield from _written(quantity, part)
        yield from _written(quantity, value.factor)
    elif isinstance(value, Recorded):
        yield from _written(quantity, value.factor)
    elif isinstance(value, Expression):
        yield quantity, value.unit
        yield "time", value.given().get("time_unit")
    elif isinstance(value, FromAttribute):
        yield quantity, value.unit
    elif isinstance(value, DataFile):
        is_in_md = quantity == "permeability" and rock_data.is_eclipse(value)
        yield quantity, value.unit or ("mD" if is_in_md else None)
