"""Hold options in PETSc's database for a while, and leave it as it was."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from firedrake.petsc import PETSc


@contextmanager
def inserted(prefix: str | None, options: Mapping[str, Any]) -> Iterator[None]:
    """Set options for the length of a block, in the place of any that the database has."""
    database = PETSc.Options(prefix)
    with hidden(prefix, set(options)):
        for name, value in options.items():
            database[name] = value
        try:
            yield
        finally:
            for name in options:
                del database[name]


@contextmanager
def hidden(prefix: str | None, names: set[str]) -> Iterator[None]:
    """Take options out of the database for the length of a block. They then count as used."""
    database = PETSc.Options(prefix)
    present = {name: value for name, value in database.getAll().items() if name in names}
    for name in present:
        del database[name]
    try:
        yield
    finally:
        for name, value in present.items():
            database[name] = value
            database.hasName(name)


def options_under(prefix: str) -> dict[str, str | None]:
    """Return the options with a prefix, less that prefix. None of them counts as used by that.

    In multigrid, PETSc also reads options whose prefix lacks the number of the level, so those
    count.
    """
    general = re.sub(r"mg_levels_\d+_", "mg_levels_", prefix)
    return PETSc.Options(general).getAll() | PETSc.Options(prefix).getAll()
