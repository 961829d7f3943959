"""Build the `Well`s of a case's [wells.NAME] tables.

A table is one well or, if it names a file, a field with a well for each row. A well of a field
takes each value from the first of these that has it: a table with the well's own name, its row,
and the field's table.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dualporosity.base.parallel import on_root
from dualporosity.case.schema import Case
from dualporosity.case.values import Converter, has_unit, scalar, unit_size
from dualporosity.case.wells.field import Field, read_field
from dualporosity.case.wells.schema import FieldFile
from dualporosity.domain import Domain
from dualporosity.errors import InputError, about
from dualporosity.formats.tables import Unit
from dualporosity.physics.catalogue import KEYS
from dualporosity.physics.well import Well

Arguments = dict[str, Any]
#: Keys that are alternatives. A value for one of them overrides a default for another.
_ALTERNATIVES = ({"production_rate", "pressure"}, {"wellbore_storage", "casing_radius"})
_LIMITS = {"lowest_pressure", "highest_pressure"}


def read_wells(
    case: Case,
    folder: Path,
    domain: Domain,
    convert: Converter,
    resolved: dict[str, Any],
    file_notes: dict[str, list[str]],
) -> dict[str, Well]:
    """Return a case's wells by name. The call is collective.

    The tables' keys in SI units are added to `resolved`, and lines on how their files were read to
    `file_notes`. The units that the files state are added to the converter's `column_units`.
    """
    unit = case.mesh.length_unit
    length = Unit(unit, 1.0 if unit == "m" else unit_size(unit, "m"))
    single: dict[str, Arguments] = {}
    in_fields: dict[str, Arguments] = {}
    for name, table in case.wells.items():
        values, resolved.setdefault("wells", {})[name] = _converted(name, table, convert, length)
        if table.file is None:
            single[name] = values
            continue
        read: Callable[[], Field]
        read = partial(read_field, folder / table.file, table, name, convert.measure, length)
        with about(f"wells.{name}"):
            field = on_root(domain.comm, read)
            if "at" in values:
                raise InputError("give either at, for one well, or a file of wells")
            if twice := [well for well in field.rows if well in in_fields]:
                raise InputError(f"the well '{twice[0]}' is in another file too")
        file_notes[f"wells.{name}"] = [field.note]
        convert.column_units += field.units.items()
        in_fields |= {well: _over(values, row) for well, row in field.rows.items()}
    wells = {}
    for name in in_fields | single:
        with about(f"wells.{name}"):
            wells[name] = _well(_over(in_fields.get(name, {}), single.get(name, {})))
    return wells


def _converted(
    name: str, table: FieldFile, convert: Converter, length: Unit
) -> tuple[Arguments, dict[str, Any]]:
    """Return the arguments of a `Well` that a table gives, and the table for summary.json."""
    keys, given = KEYS["well"], table.given()
    pairs = {}
    for key in (key for key in given if key in keys and keys[key].shape == "vector"):
        with about(f"wells.{name}.{key}"):
            pairs[key] = [_coordinate(part, length) for part in given[key]]
    others = {keys[key]: value for key, value in given.items() if key in keys.keys() - pairs}
    values, records = convert.table(["wells", name], others, np.arange(0))
    return values | pairs, given | records | pairs


def _coordinate(given: float | str, length: Unit) -> float:
    number = scalar(given, "m")
    return number if has_unit(given) else length.size * number


def _over(defaults: Arguments, values: Arguments) -> Arguments:
    """Lay values over defaults, and drop the defaults that they contradict."""
    keys = KEYS["well"]
    settled = {keys[name].stands_for for name in values}
    if "pressure" in settled:
        settled |= _LIMITS
    for alternatives in _ALTERNATIVES:
        if settled & alternatives:
            settled |= alternatives
    kept = {name: value for name, value in defaults.items() if keys[name].stands_for not in settled}
    return kept | values


def _well(arguments: Arguments) -> Well:
    for name, key in KEYS["well"].items():
        if key.required and name not in arguments:
            raise InputError(f"the key {name} is missing")
    return Well(**arguments)
