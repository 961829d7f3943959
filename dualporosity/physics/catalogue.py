"""Collect the terms in `terms/`, and build the classes of settings from the keys that they declare.

A *table* is the set of keys that one class of settings takes, and so one table of a case file:
"conduit", "reservoir", "darcy", "boundary", "macrofracture", "well", "fluid" or "initial". Each
module in `terms/` is found on import and lists its terms in `TERMS`, so a new term needs no entry
here.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from importlib import import_module
from pkgutil import iter_modules
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

from dualporosity.physics import terms
from dualporosity.physics.dispersion import DISPERSIVITY
from dualporosity.physics.fields import CONDUIT, CONTINUA, FRACTURE, MATRIX, RESERVOIR, SUBDOMAINS
from dualporosity.physics.given import Given
from dualporosity.physics.keys import FLUID, INITIAL, Key, Value
from dualporosity.physics.porosity import POROSITY
from dualporosity.physics.term import Term
from dualporosity.physics.well_keys import WELL

TERMS: list[Term] = [
    term
    for module in iter_modules(terms.__path__)
    for term in import_module(f"{terms.__name__}.{module.name}").TERMS
]
#: The totals that the terms add to a `Solution`.
REPORTS = sorted({term.report for term in TERMS}, key=lambda report: report.name)
#: The results that sum a part of one of those totals, each with that total.
SUBTOTALS = {term.subtotal: term.report for term in TERMS if term.subtotal}
#: The table of keys for each `model` that a case file may give a region.
MODELS = {
    "stokes": "conduit",
    "dual-porosity": "reservoir",
    "darcy": "darcy",
    "navier-stokes": "conduit",
}
#: The flag that a `model` turns on. A case file sets such a flag only by naming the model.
FLAGS = {"navier-stokes": "convection"}
#: Where a key can only mean the fractures, its name goes without this prefix.
_FRACTURE_PREFIX = f"{FRACTURE}_"
#: The terms of each table. Rock of one porosity has a reservoir's terms, less those of the matrix.
TABLES = {
    table: [term for term in TERMS if term.table == table]
    for table in (*SUBDOMAINS, "boundary", "macrofracture")
}
#: The terms on the screen of the well in r and z.
SCREEN_TERMS = [term for term in TERMS if term.table == "screen"]
TABLES["darcy"] = [term for term in TABLES[RESERVOIR] if term.continuum != MATRIX]


def _by_name(keys: Iterable[Key], dropped: str = "") -> dict[str, Key]:
    """Index every spelling of some keys by its name, less the prefix `dropped`."""
    return {spelling.name: spelling for key in keys for spelling in key.spellings(dropped)}


#: The keys that no term of the flow reads, but tracers and particles do.
_CARRYING = {
    RESERVOIR: [*POROSITY.values(), DISPERSIVITY],
    "darcy": [POROSITY[FRACTURE], DISPERSIVITY],
    CONDUIT: [DISPERSIVITY],
    "macrofracture": [DISPERSIVITY],
}


def _keys_of_terms(table: str) -> dict[str, Key]:
    keys = [*(key for term in TABLES[table] for key in term.keys), *_CARRYING.get(table, ())]
    return _by_name(keys, dropped=_FRACTURE_PREFIX if table == "darcy" else "")


#: The keys of each table, twins included, by the names that a user writes.
KEYS = {"fluid": _by_name(FLUID), "initial": _by_name(INITIAL), "well": _by_name(WELL)}
KEYS |= {table: _keys_of_terms(table) for table in TABLES}
#: The keys of a boundary that touches no conduit. There `pressure` means `fracture_pressure`, and
#: likewise for each key of a conduit that the fractures have too.
_ROCK_BOUNDARY_KEYS = {
    name: replace(KEYS["boundary"].get(_FRACTURE_PREFIX + name, key), name=name)
    for name, key in KEYS["boundary"].items()
}


def terms_of(table: str, given: Given) -> list[Term]:
    """Return the terms of a table that the given values turn on, less any that another replaces."""
    found = [term for term in TABLES.get(table, ()) if term.applies(given)]
    replaced: set[Term | None] = set()
    for term in found:
        replaced.update(term.replaces if isinstance(term.replaces, tuple) else [term.replaces])
    return [term for term in found if term not in replaced]


class Settings:
    """The base of the regions, and of `Boundary`, `Macrofracture`, `Well` and `Initial`.

    The decorator `settings` gives each subclass a field for each key of its table. Making an
    instance runs the terms' checks, and raises an InputError for keys that conflict.
    """

    #: The table in `KEYS` whose keys are the fields.
    _table: ClassVar[str]

    if TYPE_CHECKING:
        __dataclass_fields__: ClassVar[dict[str, Any]]

        def __init__(self, **values: Value) -> None: ...

        def __getattr__(self, name: str) -> Value: ...

    def given(self) -> dict[str, Value]:
        """Return the settings that were given, as keyword arguments that would make a copy.

        Examples
        --------
        >>> dp.Boundary(pressure=1e5).given()
        {'pressure': 100000.0}
        """
        keys = KEYS[self._table]
        values = {name: getattr(self, name) for name in keys}
        return {name: value for name, value in values.items() if keys[name].is_set(value)}

    def _for_terms(
        self, fluid: Mapping[str, Value] = {}, in_rock: bool = False, has_water_table: bool = False
    ) -> Given:
        """Return these settings and the `fluid`'s, under the names that the terms declare.

        `in_rock` marks a boundary that touches no conduit.
        """
        keys = _ROCK_BOUNDARY_KEYS if in_rock else KEYS[self._table]
        return Given(keys | KEYS["fluid"], {**fluid, **self.given()}, has_water_table)

    def _has_twins(self) -> bool:
        """Tell whether any setting is given in terms of heads."""
        return any(KEYS[self._table][name].twin for name in self.given())

    def __post_init__(self) -> None:
        given = self._for_terms()
        acting = terms_of(self._table, given)
        for term in acting:
            term.check(given)
        for continuum in CONTINUA:
            conditions = [term for term in acting if term.condition and term.continuum == continuum]
            given.one_of(*(term.keys[0] for term in conditions))


S = TypeVar("S", bound=Settings)


def settings(table: str) -> Callable[[type[S]], type[S]]:
    """Return a decorator that makes a subclass of `Settings` a frozen, keyword-only dataclass.

    The class gets a field, and a line in its docstring, for each key of the table.
    """

    def declare(cls: type[S]) -> type[S]:
        cls._table = table
        lines = [(cls.__doc__ or "").rstrip(), "", "    Attributes:"]
        cls.__annotations__ = {}
        for name, key in KEYS[table].items():
            cls.__annotations__[name] = bool if key.shape == "flag" else Any
            if not key.required:
                setattr(cls, name, key.default)
            unit = f" [{key.unit}]" if key.unit else ""
            lines.append(f"        {name}: {key.meaning}{unit}")
        cls.__doc__ = "\n".join(lines)
        return dataclass(frozen=True, kw_only=True, eq=False)(cls)

    return declare
