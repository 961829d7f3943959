"""Convert a case file's values to what the Python API takes, in SI units.

A number or a quantity becomes a float, an expression becomes UFL, a file becomes an array with a
row for each cell of the mesh, an attribute becomes an `Attribute`, and a schedule becomes a
`Schedule` of those.
"""

import math
import warnings
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dualporosity.base import units
from dualporosity.base.limits import MAX_UNIT_LENGTH
from dualporosity.base.parallel import on_root, together
from dualporosity.case import expressions, rock_data, tables
from dualporosity.case.inactive import InactiveCells
from dualporosity.case.quantities import has_unit, scalar, unit_size
from dualporosity.case.schedules import ScheduleFiles
from dualporosity.case.times import seconds
from dualporosity.case.value_schema import DataFile, Expression, FromAttribute, Recorded, Steps
from dualporosity.domain import FACET_TABLES, Domain, Name
from dualporosity.errors import InputError, about
from dualporosity.formats import arrays
from dualporosity.formats.eclipse.deck import Deck
from dualporosity.formats.eclipse.rock import Kind, Property, read_property
from dualporosity.formats.eclipse.unused import check_unused
from dualporosity.formats.tables import Measure, Unit
from dualporosity.physics.keys import WATER_DENSITY, Key, Value, specific_weight
from dualporosity.plots.scales import Scale
from dualporosity.problem import Schedule

if TYPE_CHECKING:
    from dualporosity.case.rasters import Rasters

__all__ = ["Converter", "has_unit", "scalar", "unit_size"]

_THICKNESS = Key("thickness", "m", "The thickness of a 2D model.", sign="positive")


def _refuse_gauge(key: Key, given: Any) -> None:
    """Refuse a gauge unit, such as psig, for a traction, to which no offset can be added."""
    if key.shape != "vector" or key.unit != "Pa":
        return
    quantity = units.split_quantity(given) if isinstance(given, str) else None
    unit = quantity[1] if quantity else getattr(given, "unit", None)
    if unit and len(unit) <= MAX_UNIT_LENGTH and units.offset(unit):
        raise InputError(
            f"a {key.name} has no gauge value; give it in an absolute unit, not {unit}"
        )


def _states_unit(given: Any) -> bool:
    """Tell whether a value is written with a unit."""
    if isinstance(given, list):
        return any(map(_states_unit, given))
    if isinstance(given, DataFile | Expression | FromAttribute):
        return bool(given.unit)
    quantity = units.split_quantity(given) if isinstance(given, str) else None
    return quantity is not None and has_unit(given)


def _check_takes_record(key: Key) -> None:
    if not key.timed:
        raise InputError("it cannot follow a schedule. Only sources and boundary values can")
    if key.shape == "vector":
        raise InputError(
            "a schedule's file has one number for each time, but this is a vector. Give its "
            "direction beside the schedule, as in factor = [1, 0]"
        )


class _Converted(NamedTuple):
    """One key's value, as it was `given` and in SI units, with its `record` for summary.json.

    A value from a deck also has this rank's `inactive` cells, and the small value that a `shut`
    cell takes.
    """

    given: Any
    value: Value
    record: Any
    inactive: np.ndarray | None = None
    shut: float | None = None


class Converter:
    """Converts the values of one case on one mesh. Methods that may read files are collective.

    Parameters
    ----------
    domain
        The mesh, whose coordinates expressions use, and on whose cells grids are sampled.
    folder
        The folder that file names lead from.
    density
        The fluid's density in kg/m³, for units of head. None stands for water's.
    volume_factor
        The formation volume factor, which multiplies volumes in stb and sm3.
    earlier
        The converter of an earlier trial of a fit. Values that are still the same are taken from
        it, so that no file is read twice.
    origin
        The moment of t = 0, from which dates count.
    start
        The time at which the run starts, in seconds.

    Attributes
    ----------
    met_surface_volume
        Whether any value so far has been in stb or sm3.
    records
        The files of the schedules so far.
    column_units
        The name of a key and its unit, for each column that states one in the files of wells.
    """

    def __init__(
        self,
        domain: Domain,
        folder: Path,
        density: float | None,
        volume_factor: float,
        earlier: "Converter | None" = None,
        origin: datetime | None = None,
        start: float = 0.0,
    ) -> None:
        self.origin = origin
        self.records = ScheduleFiles(folder, origin, start, domain.comm)
        self.column_units: list[tuple[str, str]] = []
        self.met_surface_volume = False
        self._domain = domain
        self._folder = folder
        self._density = WATER_DENSITY if density is None else density
        self._volume_factor = volume_factor
        #: The thickness of a 2D model in metres, or None if it varies.
        self._thickness: float | None = 1.0
        self._decks: dict[tuple[object, ...], Deck] = {}
        self._inactive = InactiveCells(domain)
        #: The values so far, by the parts of their dotted keys.
        self._converted: dict[tuple[str, ...], _Converted] = {}
        self._context = domain, self._density, volume_factor
        self._reusable: dict[tuple[str, ...], _Converted] = {}
        self._rasters: Rasters | None = None
        if earlier is not None and earlier._domain is domain:
            self._rasters = earlier._rasters
        if earlier is not None and earlier._context == self._context:
            self._reusable = earlier._converted
            self.records.reuse(earlier.records)

    def thickness(self, given: Any) -> tuple[Value, Any]:
        """Convert `mesh.thickness` to metres, and return it with its form for summary.json.

        Call this before any table, because rates may be given per unit thickness.
        """
        cells = np.arange(self._domain.cells.count)
        converted = self._key_value(["mesh"], _THICKNESS, given, cells)
        is_number = isinstance(converted.value, float)
        self._thickness = converted.value if is_number else None
        return converted.value, converted.record

    def table(
        self, path: list[str], table: Mapping[Key, Any], cells: np.ndarray
    ) -> tuple[dict[str, Value], dict[str, Any]]:
        """Convert the table at `path`. Return its values, and their forms for summary.json.

        `cells` are those of this rank on which the values will be used. Convert the regions before
        the groups of facets, because their decks tell which cells are inactive.
        """
        if path[0] == "macrofractures":
            self._inactive.warn_of_macrofracture(path[1], cells)
        found = {key: self._key_value(path, key, given, cells) for key, given in table.items()}
        for converted in found.values():
            if converted.inactive is not None and path[0] == "regions":
                self._inactive.mark(converted.inactive)
        values = {
            key.name: self._inactive.shut(key, converted.value, cells, converted.shut)
            for key, converted in found.items()
        }
        return values, {key.name: converted.record for key, converted in found.items()}

    def _key_value(self, path: list[str], key: Key, given: Any, cells: np.ndarray) -> _Converted:
        """Convert the value of one key, unless the same has been converted for it before."""
        place = (*path, key.name)
        converted = self._reusable.get(place)
        is_new = converted is None or converted.given != given
        if is_new and isinstance(given, Steps | Recorded):
            converted = self._schedule(path, key, given, cells)
        elif is_new:
            with about(".".join(place)):
                if isinstance(given, DataFile) and self._is_raster(given):
                    converted = self._from_raster(path, key, given)
                elif isinstance(given, DataFile) and rock_data.is_eclipse(given):
                    converted = self._from_deck(key, given, cells)
                elif isinstance(given, FromAttribute):
                    converted = self._from_attribute(path, key, given)
                else:
                    converted = _Converted(given, *self._convert(key, given, cells))
        assert converted is not None
        self._converted[place] = converted
        return converted

    def _schedule(
        self, path: list[str], key: Key, given: Steps | Recorded, cells: np.ndarray
    ) -> _Converted:
        """Convert a schedule. Either its factor has the key's unit, or else its values have."""
        place = [*path, key.name]
        factor = None
        record: dict[str, Any] = {}
        if given.factor is not None:
            has_the_unit = _states_unit(given.factor)
            factor_key = replace(key, name="factor", unit=key.unit if has_the_unit else "")
            converted = self._key_value(place, factor_key, given.factor, cells)
            factor, record["factor"] = converted.value, converted.record
            key = replace(key, shape="number", unit="" if has_the_unit else key.unit)
        with about(".".join(place)):
            if isinstance(given, Steps):
                times: Any = [seconds(time, self.origin) for time, _ in given.schedule]
                values, records = self._convert(key, [value for _, value in given.schedule], cells)
                record["schedule"] = list(zip(times, records, strict=True))
            else:
                _check_takes_record(key)
                found = self.records.read(
                    ".".join(place), given.schedule, self.measure(key), key.unit
                )
                times, values = found.entries(self.records.start)
                record["schedule"] = given.schedule.for_json()
            return _Converted(given, Schedule(times, values, factor=factor), record)

    def close_decks(self) -> None:
        """Check the decks for arrays that no key has taken, and free them."""
        requested: dict[Path, list[str]] = defaultdict(list)
        for converted in self._converted.values():
            spec = converted.given
            if isinstance(spec, DataFile):
                requested[self._folder / spec.file] += rock_data.deck_keywords(spec.keyword)
        with together(self._domain.comm):
            for deck in self._decks.values():
                check_unused(deck, requested[deck.path])
        self._decks.clear()

    def scale(self, key: Key, unit: str | None) -> Scale:
        """Return the size and the zero of a unit that a key's value is given in. None means SI."""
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
        if difference and (quantity := units.split_quantity(str(given))):
            return number - units.offset(quantity[1])
        return number

    def _size(self, key: Key, given: str, unit: str) -> float:
        """Return the size of the unit `given` in a key's SI `unit`.

        The given unit may have another dimension: in 2D a total may be per unit thickness, and
        some keys may be for heads and not pressures.
        """
        # Each SI unit that the given one may be of, with its size in `unit`.
        factors: dict[str, float | None] = {unit: 1.0}
        if self._domain.cells.dim == 2 and unit.startswith("m^3/"):
            factors[unit.replace("m^3", "m^2")] = self._thickness
        if key.per_head and self._density:
            in_heads = f"({unit})*(m/Pa)**({key.per_head})"
            factors[in_heads] = specific_weight(self._density) ** key.per_head
        size, which = units.factor(given, *factors)
        matched, factor = list(factors.items())[which]
        if factor is None:
            raise InputError(
                f"'{given.strip():.40}' is per unit thickness, but mesh.thickness varies. Give the "
                f"total, in a unit such as {unit}"
            )
        if self._density and (power := units.water_head_power(given, matched)):
            # A centimetre of water is a pressure, and so less than a centimetre of brine.
            size *= (WATER_DENSITY / self._density) ** power
        power = units.surface_power(given)
        self.met_surface_volume |= bool(power)
        return size * factor * self._volume_factor**power

    def _in_si(self, key: Key, value: Value, unit: str | None) -> Value:
        """Convert an array or a UFL expression from a unit. Adding a zero would change its form."""
        _, size, zero = self.scale(key, unit)
        return size * value + zero if zero else size * value

    def _convert(self, key: Key, given: Any, cells: np.ndarray) -> tuple[Value, Any]:
        """Convert any value but a deck's, and return it with its form for summary.json."""
        if isinstance(given, bool) or key.shape == "word":
            return given, given
        if key.unbounded and given in (math.inf, "inf"):
            return math.inf, "inf"
        _refuse_gauge(key, given)
        if isinstance(given, list):
            pairs = [self._convert(key, part, cells) for part in given]
            return [value for value, _ in pairs], [record for _, record in pairs]
        if isinstance(given, DataFile):
            return self._from_file(key, given, cells), given.given()
        if isinstance(given, Expression):
            sizes = unit_size(given.length_unit, "m"), unit_size(given.time_unit, "s")
            value = expressions.parse(given.expression, self._variables(*sizes))
            return self._in_si(key, value, given.unit), given.given()
        value = scalar(given, key.unit, self._variables(1.0, 1.0), partial(self._size, key))
        return value, value if isinstance(value, float) else given

    def _variables(self, length: float, time: float) -> dict[str, Any]:
        """Return UFL's x, y, z and t, in units of `length` metres and `time` seconds. In 2D, z is
        0.
        """
        axes = [coordinate / length for coordinate in self._domain.x]
        return dict(zip("xyz", [*axes, 0.0], strict=False)) | {"t": self._domain.time / time}

    def _from_attribute(self, path: list[str], key: Key, spec: FromAttribute) -> _Converted:
        from dualporosity.case.attributes import converted_attribute  # which few cases need

        return _Converted(spec, *converted_attribute(path, key, spec, self._domain, self))

    def _is_raster(self, spec: DataFile) -> bool:
        """Tell whether a file is a raster. If it is not, refuse the keys that are for one."""
        path = self._folder / spec.file
        if on_root(self._domain.comm, lambda: rock_data.is_raster(path, spec)):
            return True
        rock_data.refuse_raster_keys(spec)
        return False

    def _from_raster(self, path: list[str], key: Key, spec: DataFile) -> _Converted:
        """Average a raster over the part of the mesh that the table at `path` is for."""
        if key.shape == "number" or path[0] in ("pipes", "wells"):
            raise InputError("this is a single number, and so cannot come from a raster")
        _refuse_gauge(key, spec)
        region = path[1] if path[0] == "regions" else None
        boundary = path[1] if path[0] in FACET_TABLES else None
        return _Converted(spec, self.raster(key, spec, region, boundary), spec.given())

    def raster(
        self, key: Key | None, spec: DataFile, region: Name | None, boundary: Name | None
    ) -> np.ndarray:
        """Return `scale` × a raster + `offset` by cell, in the SI unit of any `key`.

        The means are those over a region or along a boundary or, with neither, over all cells.
        """
        from dualporosity.case.rasters import Rasters

        self._rasters = self._rasters or Rasters(self._domain)
        found = self._rasters.averaged(self._folder / spec.file, spec, region, boundary)
        values = spec.scale * found.values
        if key is None:
            return values + spec.offset
        if spec.unit is None and found.unit is not None:
            with about(
                f"{spec.file} says that it is in '{found.unit:.40}'. Give unit to settle it"
            ):
                self.scale(key, found.unit)
        unit = spec.unit or found.unit
        with about("offset"):
            offset = self.number(replace(key, unbounded=False), spec.offset, difference=True)
        if has_unit(spec.offset):
            return self._in_si(key, values, unit) + offset
        return self._in_si(key, values + offset, unit)

    def _from_file(self, key: Key, spec: DataFile, cells: np.ndarray) -> np.ndarray:
        """Return the values of a table or a NumPy file, with a row for each cell of the mesh."""
        domain = self._domain
        read = partial(
            rock_data.read_values,
            self._folder / spec.file,
            spec,
            domain.cells.dim,
            domain.cell_count,
            self.measure(key),
            key.unit,
        )
        values = on_root(domain.comm, read)
        if spec.grid is not None:
            bounds = self._bounds(spec)
            with together(domain.comm):
                found = arrays.sample_grid(values, bounds, self._centres(cells))
            values = self._by_cell(found, cells)
        return self._in_si(key, spec.scale * values, spec.unit)

    def _from_deck(self, key: Key, spec: DataFile, cells: np.ndarray) -> _Converted:
        """Sample an Eclipse deck at the centres of `cells`. A permeability is in mD by default."""
        _refuse_gauge(key, spec)
        tables.refuse_table_keys(spec, "an Eclipse file")
        domain = self._domain
        path = self._folder / spec.file
        kind = rock_data.deck_kind(key.name)
        unit = spec.unit or ("mD" if kind is Kind.PERMEABILITY else None)
        size = spec.scale * self.scale(key, unit).size
        shape = rock_data.deck_shape(spec)
        bounds = self._bounds(spec)

        def read() -> Property:
            ignored = frozenset(rock_data.deck_keywords(spec.ignore))
            if (path, shape, ignored) not in self._decks:
                self._decks[path, shape, ignored] = Deck(path, shape, ignored)
            keywords = rock_data.deck_keywords(spec.keyword)
            deck = self._decks[path, shape, ignored]
            found = read_property(deck, keywords, domain.cells.dim, kind)
            if spec.bounds is None and (misfit := found.misfit(bounds)):
                warnings.warn(f"{path}: its grid {misfit}. Set bounds to place it", stacklevel=2)
            return found

        rock = on_root(domain.comm, read)
        with together(domain.comm):
            values, inactive = rock.sample(bounds, self._centres(cells))
        values = self._in_si(key, spec.scale * self._by_cell(values, cells), unit)
        shut = None if rock.shut is None else size * rock.shut
        return _Converted(spec, values, spec.given(), cells[inactive], shut)

    def _bounds(self, spec: DataFile) -> np.ndarray:
        """Return the box that a file's grid fills, of shape (dim, 2): by default, the mesh's."""
        if spec.bounds is None:
            return self._domain.cells.bounds()
        with about("bounds"):
            if len(spec.bounds) != self._domain.cells.dim:
                raise InputError(f"give {self._domain.cells.dim} pairs [low, high]")
            return np.array([[scalar(end, "m") for end in pair] for pair in spec.bounds])

    def _centres(self, cells: np.ndarray) -> np.ndarray:
        return self._domain.cells.corners[cells].mean(axis=1)

    def _by_cell(self, values: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Put the values of `cells` in an array with a row for each cell of the whole mesh.

        The other rows are NaN. They are outside the region, or belong to other ranks.
        """
        everywhere = np.full((self._domain.cell_count, *values.shape[1:]), np.nan)
        everywhere[self._domain.cells.index[cells]] = values
        return everywhere
