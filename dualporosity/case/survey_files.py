"""Open the files that a pipe's keys name.

`survey_network` reads the points and links from them, and `survey_values` the links' values.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dualporosity.base import units
from dualporosity.case import rock_data, tables
from dualporosity.case.schema import SurveyFile
from dualporosity.case.survey_columns import FAMILIAR
from dualporosity.errors import InputError
from dualporosity.formats.tables import Column, Request, Table, Unit, read_table


class SurveyFiles:
    """The files of one pipe.

    Attributes:
        given: The pipe's keys. Each is a `SurveyFile`, or what the case lists, in SI units.
        notes: Lines that tell the user how the files were understood.
    """

    def __init__(self, folder: Path, given: Mapping[str, Any]) -> None:
        self._folder = folder
        self.given = given
        self.notes: list[str] = []

    def path(self, spec: SurveyFile) -> Path:
        """Return the place of a file."""
        return self._folder / spec.file

    def is_file_of(self, spec: SurveyFile, *keys: str) -> bool:
        """Tell whether a file, and a workbook's sheet, is the one that one of some keys names."""
        others = [self.given.get(key) for key in keys]
        return any(
            other.sheet == spec.sheet and self.path(other).resolve() == self.path(spec).resolve()
            for other in others
            if isinstance(other, SurveyFile)
        )

    def table(self, spec: SurveyFile, least: int, ids: Iterable[str] = ()) -> Table:
        """Read a table with at least so many columns, in which some words may stand as ids."""
        refuse_keys(spec)
        request = Request(
            columns=spec.column or (), least=least, labels=frozenset(ids), familiar=FAMILIAR
        )
        return read_table(self.path(spec), tables.options_of(spec), request)

    def array(self, spec: SurveyFile, si: str, default: Unit) -> np.ndarray:
        """Read a NumPy file, in the unit `si`."""
        refuse_keys(spec, "id_column", "default")
        size = units.factor(spec.unit, si)[0] if spec.unit else default.size
        return spec.scale * size * rock_data.read_npy(self.path(spec), spec)


def unit_of(table: Table, column: Column, spec: SurveyFile, si: str, default: Unit) -> Unit:
    """Return the unit of a column whose SI unit is `si`."""

    def measure(name: str) -> Unit:
        return Unit(name, units.factor(name, si)[0])

    return tables.unit_of(table, column, spec, measure, default)


def refuse_keys(spec: SurveyFile, *others: str) -> None:
    """Refuse the keys that are for rock data, and some others."""
    for key in spec.given():
        if key in ("keyword", "ignore", "grid", "bounds"):
            raise InputError(f"{key} is for rock data")
        if key in others:
            raise InputError(f"{key} does not apply to this file")
