"""Every term in `terms/`, and the tables of settings that their keys make up."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields
from importlib import import_module
from pkgutil import iter_modules
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

from dualporosity.physics import terms
from dualporosity.physics.fields import CONTINUA
from dualporosity.physics.keys import FLUID, INITIAL, Key, Value
from dualporosity.physics.term import Term, at_most_one

TERMS: list[Term] = [
    term
    for module in iter_modules(terms.__path__)
    for term in import_module(f"{terms.__name__}.{module.name}").TERMS
]
REPORTS = sorted({term.report for term in TERMS}, key=lambda report: report.name)
#: The table of each `model` of a region.
MODELS = {"stokes": "conduit", "dual-porosity": "reservoir"}


def _by_name(keys: Iterable[Key]) -> dict[str, Key]:
    return {key.name: key for key in keys}


KEYS = {"fluid": _by_name(FLUID), "initial": _by_name(INITIAL)} | {
    table: _by_name(key for term in TERMS if term.table == table for key in term.keys)
    for table in (*MODELS.values(), "boundary")
}


def terms_of(table: str, given: Mapping[str, Value]) -> list[Term]:
    """Return the terms that some settings call for."""
    return [term for term in TERMS if term.table == table and term.applies(given)]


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
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {key: v for key, v in values.items() if v is not None and v is not False}

    def __post_init__(self) -> None:
        given = self.given()
        acting = terms_of(self._table, given)
        for term in acting:
            term.check(given)
        for continuum in CONTINUA:
            at_most_one([t.keys[0].name for t in acting if t.trace and t.continuum == continuum])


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
