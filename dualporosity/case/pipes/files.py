"""Open the files that a pipe's keys name. Nothing here is collective."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dualporosity.base import units
from dualporosity.case import rock_data, tables
from dualporosity.case.pipes.schema import SurveyFile
from dualporosity.case.value_schema import RASTER_KEYS
from dualporosity.errors import InputError
from dualporosity.formats.surveys import FAMILIAR
from dualporosity.formats.tables import Column, Request, Table, Unit, read_table


class SurveyFiles:
    """The files of one pipe.

    Attributes
    ----------
    given
        The pipe's keys. Each is a `SurveyFile`, or the values that the case lists, in SI units.
    notes
        Lines that tell the user how the files were understood. The readers add to them.
    """

    def __init__(self, folder: Path, given: Mapping[str, Any]) -> None:
        self._folder = folder
        self.given = given
        self.notes: list[str] = []

    def path(self, spec: SurveyFile) -> Path:
        """Return the path of a file, which the case names relative to its own folder."""
        return self._folder / spec.file

    def is_file_of(self, spec: SurveyFile, *keys: str) -> bool:
        """Tell whether one of `keys` names the same file, and the same sheet, as `spec`."""
        others = [self.given.get(key) for key in keys]
        return any(
            other.sheet == spec.sheet and self.path(other).resolve() == self.path(spec).resolve()
            for other in others
            if isinstance(other, SurveyFile)
        )

    def table(self, spec: SurveyFile, least: int, ids: Iterable[str] = ()) -> Table:
        """Read a table with at least `least` columns. The words in `ids` count as values."""
        refuse_keys(spec)
        request = Request(
            columns=spec.column or (), least=least, labels=frozenset(ids), familiar=FAMILIAR
        )
        return read_table(self.path(spec), tables.options_of(spec), request)

    def array(self, spec: SurveyFile, si: str, default: Unit) -> np.ndarray:
        """Read a NumPy file, and convert it from the case's `unit`, or `default`, to `si`."""
        refuse_keys(spec, "id_column", "default")
        size = units.factor(spec.unit, si)[0] if spec.unit else default.size
        return spec.scale * size * rock_data.read_npy(self.path(spec), spec)


def unit_of(table: Table, column: Column, spec: SurveyFile, si: str, default: Unit) -> Unit:
    """Return the unit of a column whose SI unit is `si`: the case's, the file's, or `default`."""

    def measure(name: str) -> Unit:
        return Unit(name, units.factor(name, si)[0])

    return tables.unit_of(table, column, spec, measure, default)


def refuse_keys(spec: SurveyFile, *others: str) -> None:
    """Refuse the keys that are only for rock data, and those named in `others`."""
    for key in spec.given():
        if key in ("keyword", "ignore", "grid", "bounds", *RASTER_KEYS):
            raise InputError(f"{key} is for rock data")
        if key in others:
            raise InputError(f"{key} does not apply to this file")
