"""Convert a case's [observations.NAME] tables to the API's `Observation`, in SI units."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from dualporosity.base.parallel import on_root
from dualporosity.case import gauges, schema
from dualporosity.case.values import Converter, has_unit, unit_size
from dualporosity.domain import Domain
from dualporosity.errors import InputError, about
from dualporosity.fitting.observations import Observation, column_unit
from dualporosity.formats.tables import Unit
from dualporosity.physics.keys import Key


def observation(
    table: schema.Observation, folder: Path, domain: Domain, convert: Converter, start: float
) -> tuple[Observation, list[str]]:
    """Return an observation in SI units, and lines that say how its file was understood.

    The table's bare numbers are in its own `unit`. Readings before the time `start`, in seconds,
    are left out. The call is collective.
    """
    unit = column_unit(table.of)
    if unit is None:  # `check_columns` will refuse it, with the names that the results do have
        return Observation(table.of, 0.0, times=start if table.file else None), []
    key = Key(table.of, unit, "")
    with about("unit"):
        own = convert.scale(key, table.unit)

    def number(name: str, difference: bool) -> float:
        given = getattr(table, name)
        with about(name):
            if isinstance(given, str) and has_unit(given):
                return convert.number(key, given, difference)
            return own.size * convert.number(key, given) + (0.0 if difference else own.zero)

    sigma = None if table.sigma is None else number("sigma", difference=True)
    offset = number("offset", difference=True)
    if table.file is None:
        value = own.zero + table.scale * (number("value", difference=False) - own.zero)
        return Observation(table.of, value + offset, sigma=sigma), []
    with about("time_unit"):
        unit_size(table.time_unit, "s")
    path = folder / table.file
    measure = convert.measure(key)
    readings = on_root(
        domain.comm, lambda: gauges.read_gauge(path, table, measure, unit, start, convert.origin)
    )
    if readings.unit.size != own.size:
        _refuse_bare_numbers(table, readings.unit, unit)
    values = readings.unit.zero + readings.unit.size * table.scale * readings.values + offset
    found = Observation(table.of, values, times=readings.times, sigma=sigma, _lines=readings.lines)
    if table.drift is not None:
        with about("drift"):
            found = replace(found, drift=convert.number(found._drift_key, table.drift))
    return found, _notes(table, readings, values, unit)


def _notes(
    table: schema.Observation, readings: gauges.Readings, values: np.ndarray, si: str
) -> list[str]:
    """Describe the first and the last reading. `values` are what the model is compared with."""
    notes = [f"{table.file}: {readings.columns}"]
    for which, place, index in (("first", readings.first, 0), ("last", readings.last, -1)):
        written = f"{readings.values[index]:.10g}"
        compared = f"{values[index]:.7g} {si}"
        if table.scale != 1 or table.offset:
            value = f"{written}, which unit, scale and offset make {compared}"
        elif readings.unit.name != si:
            value = f"{written} {readings.unit.name} = {compared}"
        else:
            value = f"{written} {si}"
        notes.append(f"{which}, on {place} is t = {readings.times[index]:.10g} s, with {value}")
    return notes


def _refuse_bare_numbers(table: schema.Observation, stated: Unit, si: str) -> None:
    """Refuse a `sigma` or `offset` with no unit, where the file alone gives one that is not SI."""
    for name in ("sigma", "offset"):
        given = getattr(table, name)
        if given and not has_unit(given):
            raise InputError(
                f"{name}: {given} may be in {stated.name}, as the file is, or in {si}. Write its "
                f'unit beside it, or give unit = "{stated.name}"'
            )
