"""Convert a value such as `{ attribute = "WIDTH", unit = "mm" }` to an `Attribute` in SI units."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from dualporosity.attributes.attribute import Attribute
from dualporosity.attributes.features import Features
from dualporosity.case import tables
from dualporosity.case.quantities import has_unit
from dualporosity.case.value_schema import FromAttribute
from dualporosity.domain import FACET_TABLES, Domain
from dualporosity.errors import InputError, about
from dualporosity.formats.tables import Unit
from dualporosity.maps.report import some_of
from dualporosity.physics.keys import Key

if TYPE_CHECKING:
    from dualporosity.case.values import Converter


def converted_attribute(
    path: list[str], key: Key, spec: FromAttribute, domain: Domain, convert: "Converter"
) -> tuple[Attribute, dict[str, Any]]:
    """Convert and check a key of the table at `path`. Return it with its form for summary.json.

    That form has the `unit` even if only the header of a table states it.
    """
    if path[0] not in FACET_TABLES:
        raise InputError("only a macrofracture or a boundary can take a value from an attribute")
    if key.shape not in ("scalar", "tensor"):
        kind = "a vector" if key.shape == "vector" else "one number for the whole group"
        raise InputError(f"this is {kind}, and so cannot come from an attribute")
    features = Features(domain, path[1])
    unit = _unit(features, key, spec, convert, warn=domain.comm.rank == 0)

    def in_si(name: str, difference: bool) -> float:
        given = getattr(spec, name)
        with about(name):
            number = convert.number(replace(key, unbounded=False), given, difference)
        if has_unit(given):
            return number
        return unit.size * number + (0.0 if difference else unit.zero)

    attribute = Attribute(
        spec.attribute,
        scale=spec.scale * unit.size,
        offset=unit.zero + in_si("offset", difference=True),
        default=None if spec.default is None else in_si("default", difference=False),
    )
    _check_sign(key, attribute, features.values(attribute))
    return attribute, spec.given() | ({} if unit.name == key.unit else {"unit": unit.name})


def _unit(
    features: Features, key: Key, spec: FromAttribute, convert: "Converter", warn: bool
) -> Unit:
    """Return the unit of an attribute: the case's, or else that of its column, or else SI."""
    cell = features.cell(spec.attribute)
    if cell is None:
        return Unit(*convert.scale(key, spec.unit))
    table = cell.table_without_doubts()
    in_si = Unit(*convert.scale(key, None))
    with about(cell.file):
        unit = tables.unit_of(table, cell.column, spec, convert.measure(key), in_si)
    if warn:
        table.warn(cell.file)
    return unit


def _check_sign(key: Key, attribute: Attribute, values: dict[int, float]) -> None:
    """Refuse values of the wrong sign here, where their features can still be named."""

    def is_wrong(value: float) -> bool:
        return value <= 0 if key.sign == "positive" else key.sign is not None and value < 0

    rule = "must be positive" if key.sign == "positive" else "must not be negative"
    if attribute.default is not None and is_wrong(attribute.default):
        raise InputError(f"default {rule}, but is {attribute.default:g}")
    wrong = [f"{value:g} for feature {n}" for n, value in values.items() if is_wrong(value)]
    if wrong:
        raise InputError(f"it {rule}, but {attribute.name} gives {some_of(wrong)}")
