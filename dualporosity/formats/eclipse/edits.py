"""Hold the arrays of an Eclipse deck, and apply the keywords that edit them by box or by region.

Every edit, such as ADD or COPYREG, is expressed as one of the functions of OPERATE.
"""

import math
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from dualporosity.errors import InputError, about, suggestion
from dualporosity.formats.eclipse import keywords as known
from dualporosity.formats.eclipse.syntax import Keyword, Record

Shape = tuple[int, int, int]
#: The first and last I, J and K, counted from 1.
Box = tuple[int, ...]
Cells = tuple[slice, ...] | np.ndarray

#: The functions of OPERATE. They give the new values from the old ones r,
#: the source x, and the constants a and b.
_OPERATIONS: dict[str, Callable[..., np.ndarray | float]] = {
    "MULTA": lambda r, x, a, b: a * x + b,
    "POLY": lambda r, x, a, b: r + a * x**b,
    "SLOG": lambda r, x, a, b: 10 ** (a + b * x),
    "LOG10": lambda r, x, a, b: np.log10(x),
    "LOGE": lambda r, x, a, b: np.log(x),
    "INV": lambda r, x, a, b: 1 / x,
    "MULTX": lambda r, x, a, b: a * x,
    "ADDX": lambda r, x, a, b: a + x,
    "COPY": lambda r, x, a, b: x,
    "MAXLIM": lambda r, x, a, b: np.minimum(a, x),
    "MINLIM": lambda r, x, a, b: np.maximum(a, x),
    "MULTP": lambda r, x, a, b: a * x**b,
    "ABS": lambda r, x, a, b: abs(x),
    "MULTIPLY": lambda r, x, a, b: r * x,
}
#: How many of the constants a and b an operation needs.
_CONSTANTS = dict.fromkeys(("MULTA", "POLY", "SLOG", "MULTP"), 2)
_CONSTANTS |= dict.fromkeys(("MULTX", "ADDX", "MAXLIM", "MINLIM"), 1)
#: The edits that are an operation of an array on itself.
_ON_ITSELF = {
    "ADD": "ADDX",
    "ADDREG": "ADDX",
    "MULTIPLY": "MULTX",
    "MULTIREG": "MULTX",
    "MINVALUE": "MINLIM",
    "MAXVALUE": "MAXLIM",
}
_REGION_SETS = {"M": "MULTNUM", "F": "FLUXNUM", "O": "OPERNUM"}


def cell_name(index: Iterable[int]) -> str:
    """Name a cell by its I, J and K, which Eclipse counts from 1."""
    return f"cell ({', '.join(str(n + 1) for n in index)})"


class Origin(NamedTuple):
    """Where an array was first set. `edit` names the keyword that made it, if it had no data of its
    own.
    """

    place: str
    section: str | None
    edit: str | None


class Arrays:
    """A deck's arrays by name, each indexed [I, J, K]. They are NaN where they have no value.

    Attributes
    ----------
    box
        The cells that the next array's data is for.
    region_set
        The name of the array that numbers the regions by default, if the deck tells.
    places
        The file and line at which each array was last set or edited.
    origins
        Where and how each array was first set.
    sources
        The names of the arrays that an edit has read in order to change another.
    """

    def __init__(self, shape: Shape, ignored: Collection[str]) -> None:
        self._shape = shape
        self._ignored = ignored
        self._values: dict[str, np.ndarray] = {}
        # An array that nothing needs may be faulty, so its error waits until it is used.
        self._faults: dict[str, InputError] = {}
        self._whole = self.box = tuple(end for count in shape for end in (1, count))
        self.region_set: str | None = None
        self.places: dict[str, str] = {}
        self.origins: dict[str, Origin] = {}
        self.sources: set[str] = set()
        self._used: set[str] = set()

    def __contains__(self, name: str) -> bool:
        return name in self.places

    def __iter__(self) -> Iterator[str]:
        return iter(self.places)

    def __getitem__(self, name: str) -> np.ndarray:
        if name in self._faults:
            raise self._faults[name]
        if name not in self._values:
            return np.full(self._shape, known.DEFAULTS.get(name, np.nan))
        return self._values[name]

    def unused(self) -> list[str]:
        """Return the names of the arrays that no edit has read since they last changed."""
        return [name for name in self._values if name not in self._used]

    def start_box(self, record: Record) -> None:
        """Apply a BOX keyword, which confines the data and edits that follow."""
        self.box = self._read_box(record, 0, self._whole)

    def end_box(self) -> None:
        """Go back to the whole grid."""
        self.box = self._whole

    def assign(self, keyword: Keyword) -> bool:
        """Store a keyword's data, and tell whether it has a value for each cell of the box."""
        if keyword.data is None:
            return False
        name = keyword.name
        cells = _cells(self.box)
        nx, ny, nz = (part.stop - part.start for part in cells)
        self.places[name] = keyword.place
        counts = [nx * ny * nz]
        if name in known.LAYERED:
            counts.append(nx * ny)
        try:
            data = keyword.numbers(*counts)
        except InputError as error:
            self._faults[name] = error
            return False
        if self.box == self._whole:
            self._faults.pop(name, None)
        if name not in self._faults:
            data = np.pad(data, (0, nx * ny * nz - len(data)), constant_values=np.nan)
            data = data.reshape(nx, ny, nz, order="F")
            values = self[name]
            values[cells] = np.where(np.isnan(data), values[cells], data)
            self._values[name] = values
            self._used.discard(name)
            self.origins.setdefault(name, Origin(keyword.place, keyword.section, None))
        return True

    def edit(self, keyword: Keyword, record: Record, box: Box) -> Box:
        """Apply one record of an edit. Return its box, which is the default for the next record."""
        kind = keyword.name
        with about(f"{record.place}: {kind}"):
            target = record.name(1 if kind.startswith("COPY") else 0)
            if kind in known.BOX_EDITS:
                box = self._read_box(record, 1 if kind == "OPERATE" else 2, box)
            if target in self._ignored:
                return box
            operation, source, constants = _operation(kind, record)
            if target in known.REFUSED:
                neutral = {"MULTX": [1.0], "ADDX": [0.0]}.get(operation) == constants[:1]
                if neutral and source == target:
                    return box
                raise InputError(
                    f"{target} {known.REFUSED[target]}. "
                    f'To go on without it, set ignore = ["{target}"]'
                )
            if target in known.GEOMETRY:
                raise InputError(f"{target} has no value for each cell, so it cannot be edited")
            try:
                cells = _cells(box) if kind in known.BOX_EDITS else self._region(kind, record)
                self._operate(target, cells, operation, source, constants)
                self.origins.setdefault(target, Origin(record.place, keyword.section, kind))
                if keyword.section not in known.LATER_SECTIONS:
                    _warn_if_undefined(f"{record.place}: {kind}", target, self[target][cells])
            except InputError as error:
                if keyword.section not in known.LATER_SECTIONS or target in known.DEFAULTS:
                    raise
                # Saturations and the like start from tables that we do not read.
                self._faults[target] = InputError(f"{record.place}: {kind}: {error}")
        self.places[target] = record.place
        return box

    def _operate(
        self, target: str, cells: Cells, operation: str, source: str | None, constants: list[float]
    ) -> None:
        values = self._given(target) if operation in ("POLY", "MULTIPLY") else self[target]
        if source is None:
            values[cells] = constants[0]
        else:
            if source != target:
                self.sources.add(source)
            with np.errstate(all="ignore"):
                sources = self._given(source)[cells]
                values[cells] = _OPERATIONS[operation](values[cells], sources, *constants)
        self._values[target] = values
        self._used.discard(target)

    def _given(self, name: str) -> np.ndarray:
        """Return an array that an edit reads, and count it as used."""
        if name not in self and name not in known.DEFAULTS:
            raise InputError(
                f"{name} has not been given before this line. {suggestion(name, self)}"
            )
        self._used.add(name)
        return self[name]

    def _read_box(self, record: Record, first: int, previous: Box) -> Box:
        """Read the six ends of a box, which start at the record's item `first`."""
        if all(record.word(first + n) is None for n in range(6)):
            return previous
        box = tuple(record.whole(first + n, whole) for n, whole in enumerate(self._whole))
        # Simulators differ on whether the rest of a box is the grid's or the previous one's.
        if box != tuple(record.whole(first + n, end) for n, end in enumerate(previous)):
            raise InputError("it defaults a part of its box, within another box; give all six ends")
        for axis, low, high, count in zip("IJK", box[::2], box[1::2], self._shape, strict=True):
            if not 1 <= low <= high <= count:
                raise InputError(f"{axis} from {low} to {high} is not within the grid's {count}")
        return box

    def _region(self, kind: str, record: Record) -> np.ndarray:
        """Mark the cells of the region that a record of an edit by region names."""
        if kind == "OPERATER":
            number = record.whole(1)
            name = record.word(6) or "OPERNUM"
            name = _REGION_SETS.get(name, name)
        else:
            number = record.whole(2)
            letter = record.word(3)
            if letter and letter[0] not in _REGION_SETS:
                raise InputError(f"the set of regions must be M, F or O, not '{letter:.30}'")
            name = _REGION_SETS[letter[0]] if letter else self._default_set(number)
        regions = self._given(name)
        if number == 1 and np.isnan(regions[self["ACTNUM"] != 0]).any():
            raise InputError(f"{name} is not given in every cell, so region 1 is ambiguous")
        if not (regions == number).any():
            warnings.warn(
                f"{record.place}: {kind} has no effect, because no cell has {name} = {number}. "
                "Check the region's number and its set, or remove the line",
                stacklevel=2,
            )
        return regions == number

    def _default_set(self, number: int) -> str:
        """Choose between MULTNUM and FLUXNUM for an edit that names no set of regions.

        GRIDOPTS decides that, but it stands in a deck's head, and so an include file lacks it.
        """
        given = [name for name in ("MULTNUM", "FLUXNUM") if name in self]
        if self.region_set == "MULTNUM" or self.region_set in given:
            return self.region_set
        if not given or len({(self[name] == number).tobytes() for name in given}) > 1:
            raise InputError("the regions may be MULTNUM's or FLUXNUM's; end the line with M or F")
        return given[0]


def _warn_if_undefined(subject: str, target: str, edited: np.ndarray) -> None:
    """Warn of an edit that came before the values that it was to change."""
    if edited.size and np.isnan(edited).all():
        warnings.warn(
            f"{subject} leaves {target} with no value in any of its cells. "
            "Give the values that it works on before this line",
            stacklevel=2,
        )


def _cells(box: Box) -> tuple[slice, ...]:
    return tuple(slice(low - 1, high) for low, high in zip(box[::2], box[1::2], strict=True))


def _operation(kind: str, record: Record) -> tuple[str, str | None, list[float]]:
    """Express an edit as an operation's name, its source array if it has one, and two constants."""
    if kind in ("EQUALS", "EQUALREG"):
        return kind, None, [record.number(1), math.nan]
    if kind in ("COPY", "COPYREG"):
        return "COPY", record.name(0), [math.nan] * 2
    if kind in _ON_ITSELF:
        return _ON_ITSELF[kind], record.name(0), [record.number(1), math.nan]
    at = 7 if kind == "OPERATE" else 2
    if (name := record.name(at)) not in _OPERATIONS:
        raise InputError(f"unknown operation '{name:.30}'. {suggestion(name, _OPERATIONS)}")
    needed = _CONSTANTS.get(name, 0)
    constants = [record.number(at + 2 + n) if n < needed else math.nan for n in range(2)]
    return name, record.name(at + 1), constants
