"""Read a `Schedule` from a file, for Python."""

import os
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dualporosity.base import units
from dualporosity.base.parallel import on_root
from dualporosity.case.quantities import unit_size
from dualporosity.case.records.reading import read_record
from dualporosity.case.validation import KeyFault, validated
from dualporosity.case.value_schema import RecordFile
from dualporosity.errors import InputError
from dualporosity.formats.tables import Unit
from dualporosity.formats.toml.assignments import toml_value
from dualporosity.physics.keys import Value
from dualporosity.problem import Schedule


def read_schedule(
    path: str | os.PathLike[str], to: str, *, factor: Value = None, **keys: Any
) -> Schedule:
    """Read a schedule from a table of times and values, as a case file does.

    The call is collective over `MPI.COMM_WORLD`, of which only the first rank opens the file. The
    run is not known here, so every gap in an evenly spaced record needs the key `fill`, and an
    early end gets no warning.

    Parameters
    ----------
    path
        The file: delimited text, a workbook, or a logger's file.
    to
        The SI unit to convert the values to, such as "m/s" for a recharge or "m^3/s" for a rate.
    factor
        A field that the values multiply, as for `Schedule`.
    **keys
        The keys of a schedule's file in a case, such as `columns`, `unit`, `time_unit` and `fill`.
        A file with dates needs `start`, the moment of t = 0.

    Returns
    -------
    Schedule
        The times in s at which the value changes, and the values from then on.

    Raises
    ------
    InputError
        If a key is unknown, if the file cannot be read or could be read in two ways, or if it has
        a gap.

    Examples
    --------
    >>> rain = dp.read_schedule("rain.csv", "m/s", unit="mm/day", start="2023-01-01", fill=0)
    >>> rock = dp.Darcy(conductivity=1e-4, specific_storage=1e-4, recharge=rain)
    """

    def measure(name: str) -> Unit:
        return Unit(name, unit_size(name, to), units.offset(name))

    def read() -> tuple[list[float], list[float]]:
        given = {key: value for key, value in keys.items() if value is not None}
        try:
            spec = validated(RecordFile, toml_value(given | {"file": path}))
        except KeyFault as error:
            raise InputError(f"{'.'.join(map(str, error.path))}: {error}") from None
        if not isinstance(to, str):
            raise InputError(f'to must be an SI unit, such as "m/s" or "m^3/s", not {to!r:.40}')
        record = read_record(Path(spec.file), spec, measure, to, None)
        record.check_gaps()
        times, values = record.entries(None)
        return times.tolist(), values.tolist()

    return Schedule(*on_root(MPI.COMM_WORLD, read), factor=factor)
