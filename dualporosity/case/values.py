"""Convert a case file's values to what the Python API takes, in SI units."""

import math
import re
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dualporosity.base import units
from dualporosity.base.limits import MAX_UNIT_LENGTH
from dualporosity.base.parallel import on_root, together
from dualporosity.case import expressions, rock_data, tables
from dualporosity.case.inactive import InactiveCells
from dualporosity.case.schema import DataFile, Expression, Steps
from dualporosity.domain import Domain
from dualporosity.errors import InputError, about
from dualporosity.formats.eclipse.deck import Deck
from dualporosity.formats.eclipse.rock import Property, deck_shape, read_property
from dualporosity.formats.eclipse.unused import check_unused
from dualporosity.formats.tables import Measure, Unit
from dualporosity.physics.keys import WATER_DENSITY, Key, Value, specific_weight
from dualporosity.plots.scales import Scale
from dualporosity.problem import Schedule

#: Gives the size of a unit that was written, in the SI unit that is wanted.
Sizer = Callable[[str, str], float]


def unit_size(given: str, unit: str) -> float:
    """Return a unit's size in SI."""
    return units.factor(given, unit)[0]


def scalar(
    given: float | str, unit: str, variables: Mapping[str, Any] = {}, size: Sizer = unit_size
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
        quantity = units.split_quantity(given)
        if quantity is None or re.search(r"\b([xyzt]|pi)\b(?!/m)", quantity[1], re.IGNORECASE):
            raise
    number = quantity[0] * size(quantity[1], unit) + units.offset(quantity[1])
    if not math.isfinite(number):
        raise InputError(f"'{given:.60}' has no finite value")
    return number


def has_unit(given: float | str) -> bool:
    """Tell whether a value that `scalar` takes is a quantity, and not a number or an expression."""
    try:
        expressions.parse(str(given), {})
    except InputError:
        return True
    return False


def _refuse_gauge(key: Key, given: Any) -> None:
    if key.shape != "vector" or key.unit != "Pa":
        return
    quantity = units.split_quantity(given) if isinstance(given, str) else None
    unit = quantity[1] if quantity else getattr(given, "unit", None)
    if unit and len(unit) <= MAX_UNIT_LENGTH and units.offset(unit):
        raise InputError(
            f"a {key.name} has no gauge value; give it in an absolute unit, not {unit}"
        )


class Converter:
    """Converts the values of one case. Each comes with its form for summary.json."""

    def __init__(
        self,
        domain: Domain,
        folder: Path,
        thickness: float,
        weight: float,
        volume_factor: float,
        earlier: "Converter | None" = None,
    ) -> None:
        self._weight, self._volume_factor = weight, volume_factor
        #: Whether any value has been in stb or sm3.
        self.met_surface_volume = False
        self._domain, self._folder = domain, folder
        self._thickness = thickness if domain.cells.dim == 2 else None
        self._decks: dict[tuple[object, ...], Deck] = {}
        self._inactive = InactiveCells(domain)
        #: What each place was given as and became, so that a fit reads no file twice.
        self._done: dict[tuple[str, ...], tuple[Any, Any]] = {}
        self._setting = domain, weight, volume_factor
        self._before = earlier._done if earlier and earlier._setting == self._setting else {}

    def table(
        self, path: list[str], table: Mapping[Key, Any], cells: np.ndarray
    ) -> tuple[dict[str, Value], dict[str, Any]]:
        """Convert a table's values, which will be used on some of this rank's cells.

        Regions must come before boundaries, because they tell which cells are inactive.
        """
        values, records, least = {}, {}, {}
        for key, given in table.items():
            with about(".".join([*path, key.name])):
                is_deck = isinstance(given, DataFile) and rock_data.is_eclipse(given)
                done: Any = self._before.get(place := (*path, key.name))
                if done is None or done[0] != given:
                    convert = self._from_deck if is_deck else self._convert
                    done = given, convert(key, given, cells)
                self._done[place] = done
                if is_deck:
                    values[key], inactive, least[key] = done[1]
                    records[key.name] = given.given()
                    if path[0] == "regions":
                        self._inactive.mark(inactive)
                else:
                    values[key], records[key.name] = done[1]
        shut = self._inactive.shut
        return {key.name: shut(key, v, cells, least.get(key)) for key, v in values.items()}, records

    def forget_decks(self) -> None:
        """Check for arrays that no key took, and free the decks. It is collective."""
        files = [given for given, _ in self._done.values() if isinstance(given, DataFile)]
        with together(self._domain.comm):
            for deck in self._decks.values():
                check_unused(deck, [f for f in files if self._folder / f.file == deck.path])
        self._decks.clear()

    def scale(self, key: Key, unit: str | None) -> Scale:
        """Return the size and the zero of a unit that a key's value is given in."""
        if unit is None:
            return Scale(key.unit)
        return Scale(unit, self._size(key, unit, key.unit), units.offset(unit))

    def measure(self, key: Key) -> Measure:
        """Return the function by which a table's reader looks up a unit for a key's values."""

        def look_up(unit: str) -> Unit:
            _refuse_gauge(key, f"1 {unit}")
            return Unit(*self.scale(key, unit))

        return look_up

    def number(self, key: Key, given: float | str, difference: bool = False) -> float:
        """Convert a single number. A `difference` is the same in gauge and absolute units."""
        if key.unbounded and given in (math.inf, "inf"):
            return math.inf
        number = scalar(given, key.unit, size=partial(self._size, key))
        quantity = difference and units.split_quantity(str(given))
        return number - units.offset(quantity[1]) if quantity else number

    def _size(self, key: Key, given: str, unit: str) -> float:
        """In 2D, a total may also be given per unit thickness. Some keys may be given for heads."""
        readings = {unit: 1.0}
        if self._thickness is not None and unit.startswith("m^3/"):
            readings[unit.replace("m^3", "m^2")] = self._thickness
        if key.per_head and self._weight:
            readings[f"({unit})*(m/Pa)**({key.per_head})"] = self._weight**key.per_head
        size, which = units.factor(given, *readings)
        if self._weight and (power := units.water_head_power(given, list(readings)[which])):
            # A centimetre of water is a pressure, and so less than a centimetre of brine.
            size *= (specific_weight(WATER_DENSITY) / self._weight) ** power
        power = units.surface_power(given)
        self.met_surface_volume |= bool(power)
        return size * list(readings.values())[which] * self._volume_factor**power

    def _in_si(self, key: Key, value: Value, given: str | None) -> Value:
        _, size, zero = self.scale(key, given)
        return size * value + zero if zero else size * value

    def _convert(self, key: Key, given: Any, cells: np.ndarray) -> tuple[Value, Any]:
        if isinstance(given, bool):
            return given, given
        if key.unbounded and given in (math.inf, "inf"):
            return math.inf, "inf"
        _refuse_gauge(key, given)
        if isinstance(given, list):
            pairs = [self._convert(key, part, cells) for part in given]
            return [value for value, _ in pairs], [record for _, record in pairs]
        if isinstance(given, Steps):
            times = [scalar(time, "s") for time, _ in given.schedule]
            values, records = self._convert(key, [value for _, value in given.schedule], cells)
            return Schedule(times, values), {"schedule": list(zip(times, records, strict=True))}
        if isinstance(given, DataFile):
            return self._from_file(key, given, cells), given.given()
        if isinstance(given, Expression):
            sizes = unit_size(given.length_unit, "m"), unit_size(given.time_unit, "s")
            value = expressions.parse(given.expression, self._variables(*sizes))
            return self._in_si(key, value, given.unit), given.given()
        value = scalar(given, key.unit, self._variables(1.0, 1.0), partial(self._size, key))
        return value, value if isinstance(value, float) else given

    def _variables(self, length: float, time: float) -> dict[str, Any]:
        axes = [coordinate / length for coordinate in self._domain.x]
        return dict(zip("xyz", [*axes, 0.0], strict=False)) | {"t": self._domain.time / time}

    def _from_file(self, key: Key, spec: DataFile, cells: np.ndarray) -> np.ndarray:
        domain, path = self._domain, self._folder / spec.file
        dim, count, measure = domain.cells.dim, domain.cell_count, self.measure(key)
        values = on_root(
            domain.comm, lambda: rock_data.read_values(path, spec, dim, count, measure, key.unit)
        )
        if spec.grid is not None:
            bounds = self._bounds(spec)
            with together(domain.comm):
                found = rock_data.sample_grid(values, bounds, self._centres(cells))
            values = self._by_cell(found, cells)
        return self._in_si(key, spec.scale * values, spec.unit)

    def _from_deck(
        self, key: Key, spec: DataFile, cells: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float | None]:
        """Return the values, the inactive ones of the cells, and what stands for zero."""
        domain, path, kind = self._domain, self._folder / spec.file, key.name.rpartition("_")[2]
        _refuse_gauge(key, spec)
        tables.refuse_table_keys(spec, "an Eclipse file")
        given = spec.unit or ("mD" if kind == "permeability" else None)
        size = spec.scale * self.scale(key, given).size
        shape = deck_shape(spec)
        bounds = self._bounds(spec)

        def read() -> Property:
            ignored = frozenset(str(name).strip().upper() for name in spec.ignore or [])
            if (path, shape, ignored) not in self._decks:
                self._decks[path, shape, ignored] = Deck(path, shape, ignored)
            found = read_property(self._decks[path, shape, ignored], spec, domain.cells.dim, kind)
            if spec.bounds is None and (misfit := found.misfit(bounds)):
                warnings.warn(f"{path}: its grid {misfit}. Set bounds to place it", stacklevel=2)
            return found

        rock = on_root(domain.comm, read)
        with together(domain.comm):
            values, inactive = rock.sample(bounds, self._centres(cells))
        values = self._in_si(key, spec.scale * self._by_cell(values, cells), given)
        return values, cells[inactive], None if rock.shut is None else size * rock.shut

    def _bounds(self, spec: DataFile) -> np.ndarray:
        if spec.bounds is None:
            return self._domain.cells.bounds()
        with about("bounds"):
            if len(spec.bounds) != self._domain.cells.dim:
                raise InputError(f"give {self._domain.cells.dim} pairs [low, high]")
            return np.array([[scalar(end, "m") for end in pair] for pair in spec.bounds])

    def _centres(self, cells: np.ndarray) -> np.ndarray:
        return self._domain.cells.corners[cells].mean(axis=1)

    def _by_cell(self, values: np.ndarray, cells: np.ndarray) -> np.ndarray:
        everywhere = np.full((self._domain.cell_count, *values.shape[1:]), np.nan)
        everywhere[self._domain.cells.index[cells]] = values
        return everywhere
