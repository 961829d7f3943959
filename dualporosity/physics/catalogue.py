"""Every term in `terms/`, and the tables of settings that their keys make up."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from importlib import import_module
from pkgutil import iter_modules
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

from dualporosity.physics import terms
from dualporosity.physics.fields import CONTINUA, SUBDOMAINS
from dualporosity.physics.given import Given
from dualporosity.physics.keys import FLUID, INITIAL, Key, Value
from dualporosity.physics.term import Term

TERMS: list[Term] = [
    term
    for module in iter_modules(terms.__path__)
    for term in import_module(f"{terms.__name__}.{module.name}").TERMS
]
REPORTS = sorted({term.report for term in TERMS}, key=lambda report: report.name)
#: The table of each `model` of a region.
MODELS = {"stokes": "conduit", "dual-porosity": "reservoir", "darcy": "darcy"}
MODELS["navier-stokes"] = "conduit"
#: The flag that a model sets. A case file has no key for it.
FLAGS = {"navier-stokes": "convection"}
#: Where it is the only continuum that a key can mean, the fractures' prefix is left out.
_PREFIX = "fracture_"
#: The terms of each table.
TABLES = {name: [t for t in TERMS if t.table == name] for name in (*SUBDOMAINS, "boundary")}
TABLES["darcy"] = [term for term in TABLES["reservoir"] if term.continuum != "matrix"]


def _by_name(keys: Iterable[Key], dropped: str = "") -> dict[str, Key]:
    return {each.name: each for key in keys for each in key.spellings(dropped)}


KEYS = {"fluid": _by_name(FLUID), "initial": _by_name(INITIAL)} | {
    table: _by_name((key for term in own for key in term.keys), _PREFIX * (table == "darcy"))
    for table, own in TABLES.items()
}
#: On a group that touches no conduit, a conduit's key stands for the fractures' like one.
_IN_ROCK = {
    name: replace(KEYS["boundary"].get(_PREFIX + name, key), name=name)
    for name, key in KEYS["boundary"].items()
}


def terms_of(table: str, given: Given) -> list[Term]:
    """Return the terms that some settings call for."""
    found = [term for term in TABLES.get(table, ()) if term.applies(given)]
    return [term for term in found if not any(other.replaces is term for other in found)]


class Settings:
    """The values of one table's keys."""

    #: The name of its table.
    _table: ClassVar[str]

    if TYPE_CHECKING:
        __dataclass_fields__: ClassVar[dict[str, Any]]

        def __init__(self, **values: Value) -> None: ...

        def __getattr__(self, name: str) -> Value: ...

    def given(self) -> dict[str, Value]:
        """Return the settings that are not left out."""
        values = {name: getattr(self, name) for name in KEYS[self._table]}
        return {name: v for name, v in values.items() if KEYS[self._table][name].is_set(v)}

    def _for_terms(self, fluid: Mapping[str, Value] = {}, in_rock: bool = False) -> Given:
        keys = _IN_ROCK if in_rock else KEYS[self._table]
        return Given(keys | KEYS["fluid"], {**fluid, **self.given()})

    def _has_twins(self) -> bool:
        return any(KEYS[self._table][name].twin for name in self.given())

    def __post_init__(self) -> None:
        given = self._for_terms()
        acting = terms_of(self._table, given)
        for term in acting:
            term.check(given)
        for continuum in CONTINUA:
            given.one_of(*(t.keys[0] for t in acting if t.condition and t.continuum == continuum))


S = TypeVar("S", bound=Settings)


def settings(table: str) -> Callable[[type[S]], type[S]]:
    """Make a class a frozen dataclass, with a field and a line of help for each key of a table."""

    def declare(cls: type[S]) -> type[S]:
        cls._table, lines = table, [(cls.__doc__ or "").rstrip(), "", "    Attributes:"]
        cls.__annotations__ = {}
        for name, key in KEYS[table].items():
            cls.__annotations__[name] = bool if key.shape == "flag" else Any
            if not key.required:
                setattr(cls, name, key.default)
            lines.append(f"        {name}: {key.meaning}")
        cls.__doc__ = "\n".join(lines)
        return dataclass(frozen=True, kw_only=True, eq=False)(cls)

    return declare
