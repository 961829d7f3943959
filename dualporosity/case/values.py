"""Convert a case file's values to what the Python API takes, in SI units."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dualporosity.case import expressions, rock_data, units
from dualporosity.case.schema import DataFile, Expression, Steps
from dualporosity.domain import Domain
from dualporosity.errors import InputError, about
from dualporosity.parallel import on_root, together
from dualporosity.problem import Schedule, Value

#: The SI unit of a key, by the key's name or its last word.
SI_UNITS = {
    "viscosity": "Pa*s",
    "density": "kg/m^3",
    "force": "N/m^3",
    "rate": "m^3/s",
    "wellbore_storage": "m^3/Pa",
    "storage": "1/Pa",
    "permeability": "m^2",
    "mobility": "m^2/(Pa*s)",
    "shape_factor": "1/m^2",
    "slip_coefficient": "",
    "source": "1/s",
    "velocity": "m/s",
    "outflux": "m/s",
    "pressure": "Pa",
    "traction": "Pa",
}


def si_unit(key: str) -> str:
    """Return the unit that a bare number has."""
    return SI_UNITS[key if key in SI_UNITS else key.rpartition("_")[2]]


def scalar(
    given: float | str, unit: str, variables: Mapping[str, Any] = {}, thickness: float | None = None
) -> Value:
    """Convert a number, a quantity or an expression."""
    if not isinstance(given, str):
        if not abs(given) < 1e300:
            raise InputError(f"must be a finite number, not {str(given):.30}")
        return float(given)
    try:
        return expressions.parse(given, variables)
    except InputError:
        if re.match(r"\s*[-+]?\d+,\d", given):
            raise InputError(f"'{given:.40}' has a comma; use a decimal point alone") from None
        quantity = units.split_quantity(given.replace("−", "-"))
        if quantity is None or re.search(r"\b([xyzt]|pi)\b(?!/m)", quantity[1]):
            raise
    number = quantity[0] * unit_size(quantity[1], unit, thickness)
    if not math.isfinite(number):
        raise InputError(f"'{given:.60}' has no finite value")
    return number


def unit_size(given: str | None, unit: str, thickness: float | None = None) -> float:
    """Return a unit's size in SI. In 2D, a total may also be given per unit thickness."""
    if given is None:
        return 1.0
    if thickness is None or not unit.startswith("m^3/"):
        return units.factor(given, unit)[0]
    size, which = units.factor(given, unit, unit.replace("m^3", "m^2"))
    return size * thickness**which


class Converter:
    """Converts the values of one case. Each comes with its form for summary.json."""

    def __init__(self, domain: Domain, folder: Path, thickness: float) -> None:
        self._domain, self._folder = domain, folder
        self._thickness = thickness if domain.cells.dim == 2 else None

    def __call__(self, key: str, given: Any, cells: np.ndarray) -> tuple[Value, Any]:
        """Convert a key's value, which will be used on some of this rank's cells."""
        if isinstance(given, bool):
            return given, given
        unit = si_unit(key)
        if isinstance(given, list):
            pairs = [self(key, part, cells) for part in given]
            return [value for value, _ in pairs], [record for _, record in pairs]
        if isinstance(given, Steps):
            times = [scalar(time, "s") for time, _ in given.schedule]
            values, records = self(key, [value for _, value in given.schedule], cells)
            return Schedule(times, values), {"schedule": list(zip(times, records, strict=True))}
        if isinstance(given, DataFile):
            return self._from_file(given, unit, cells), given.given()
        if isinstance(given, Expression):
            sizes = unit_size(given.length_unit, "m"), unit_size(given.time_unit, "s")
            value = expressions.parse(given.expression, self._variables(*sizes))
            return unit_size(given.unit, unit, self._thickness) * value, given.given()
        value = scalar(given, unit, self._variables(1.0, 1.0), self._thickness)
        return value, value if isinstance(value, float) else given

    def _variables(self, length: float, time: float) -> dict[str, Any]:
        axes = [coordinate / length for coordinate in self._domain.x]
        return dict(zip("xyz", [*axes, 0.0], strict=False)) | {"t": self._domain.time / time}

    def _from_file(self, spec: DataFile, unit: str, cells: np.ndarray) -> np.ndarray:
        domain, geometry, path = self._domain, self._domain.cells, self._folder / spec.file
        permeability = unit == SI_UNITS["permeability"]
        default = "mD" if permeability and rock_data.is_eclipse(spec) else None
        size = spec.scale * unit_size(spec.unit or default, unit)
        values = size * on_root(
            domain.comm,
            lambda: rock_data.read_values(
                path, spec, geometry.dim, domain.cell_count, permeability
            ),
        )
        if spec.grid is None:
            return values
        bounds = geometry.bounds()
        if spec.bounds is not None:
            with about("bounds"):
                if len(spec.bounds) != geometry.dim:
                    raise InputError(f"give {geometry.dim} pairs [low, high]")
                bounds = np.array([[scalar(end, "m") for end in pair] for pair in spec.bounds])
        everywhere = np.full((domain.cell_count, *values.shape[geometry.dim :]), np.nan)
        with together(domain.comm):
            centres = geometry.corners[cells].mean(axis=1)
            everywhere[geometry.index[cells]] = rock_data.sample_grid(values, bounds, centres)
        return everywhere
