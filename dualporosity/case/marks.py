"""Find and replace the `{ fit = ... }` marks in a case file's data, before it is validated."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from dualporosity.errors import InputError, suggestion
from dualporosity.formats.toml.parsing import Route

_KEYS = ("fit", "min", "max")


class Mark(NamedTuple):
    """A value to fit, with its start and its bounds as they were written.

    `route` leads to it from the top of the case, through tables and lists.
    """

    route: Route
    start: float | str
    low: float | str | None
    high: float | str | None

    @property
    def place(self) -> tuple[str, ...]:
        """The parts of its dotted key, as messages and fit.json give it.

        Entries of a list count from 1. A schedule's `[time, value]` pair counts as one entry.
        """
        route = self.route
        if "schedule" in route[2:] and len(route) > (pair := route.index("schedule", 2) + 2):
            within_pair = ("time",) if route[pair] == 0 else ()
            route = (*route[:pair], *within_pair, *route[pair + 1 :])
        return tuple(str(part + 1) if isinstance(part, int) else part for part in route)


def marks(data: Any, route: Route = ()) -> Iterator[Mark]:
    """Yield the marks in `data`, which is the part of a case that `route` leads to."""
    if isinstance(data, dict) and len(route) > 1 and not isinstance(data.get("fit", {}), dict):
        mark = Mark(route, *map(data.get, _KEYS))  # type: ignore[arg-type]
        for key, value in data.items():
            name = ".".join([*mark.place, key])
            if key not in _KEYS:
                raise InputError(f"{name}: unknown key. {suggestion(key, _KEYS)}")
            if isinstance(value, bool) or not isinstance(value, int | float | str):
                raise InputError(f'{name}: must be a single number, or a text such as "2 m/day"')
        yield mark
    elif isinstance(data, dict | list) and len(route) < 10:
        for key, part in data.items() if isinstance(data, dict) else enumerate(data):
            if isinstance(part, (dict, list)):
                yield from marks(part, (*route, key))


def replaced(data: Any, route: Route, value: Any) -> Any:
    """Return a copy of `data` with `value` at the end of `route`. All else is shared with it."""
    if not route:
        return value
    copy = data.copy()
    copy[route[0]] = replaced(data[route[0]], route[1:], value)
    return copy
