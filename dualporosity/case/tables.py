"""Pass a case's keys for a table file on to the reader in `formats.tables`."""

from dualporosity.case.value_schema import DataFile, FromAttribute, SeriesFile, TableFile
from dualporosity.errors import InputError
from dualporosity.formats.tables import Column, Measure, Options, Table, Unit, settle_unit


def options_of(spec: TableFile) -> Options:
    """Return the reader's options, such as the delimiter, from a file's keys."""
    return Options(**{key: getattr(spec, key) for key in TableFile.model_fields})


def unit_of(
    table: Table,
    column: Column,
    spec: DataFile | SeriesFile | FromAttribute,
    measure: Measure,
    default: Unit,
) -> Unit:
    """Return the unit of a column, from its header and the case's `unit` and `scale`."""
    scale = spec.scale if "scale" in spec.given() else None
    return settle_unit(table, column, measure, default, spec.unit, scale)


def refuse_table_keys(spec: TableFile, kind: str) -> None:
    """Refuse the keys for tables where the file is of another kind, such as "a NumPy file"."""
    for key in spec.given():
        # Released case files may give `decimal` for any file, where it has no effect.
        if key in TableFile.model_fields and key != "decimal":
            raise InputError(f"{key} is for tables, and this is {kind}")
