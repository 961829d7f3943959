"""Change the values in a TOML text, and keep its layout and comments.

tomlkit does the editing. It mishandles some layouts, so the result is parsed again and compared
with the data that it must hold.
"""

from collections.abc import Iterator
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from dualporosity.formats.toml import parsing
from dualporosity.formats.toml.parsing import Route


def literal(value: float | str) -> str:
    """Return a number or a text as it is written in TOML."""
    return tomlkit.item(value).as_string()


def edited(text: str, data: dict[str, Any]) -> str:
    """Return a TOML text that holds exactly `data`, with as much as possible of the layout of
    `text`.

    Where tomlkit cannot edit the layout, the data is written afresh. Comments that have lost their
    place go to the end.
    """
    result = _with_layout(text, data) or tomlkit.dumps(data)
    kept = set(parsing.comments(result))
    if lost := [comment for comment in parsing.comments(text) if comment not in kept]:
        return "\n".join([result, *lost, ""])
    return result


def _with_layout(text: str, data: dict[str, Any]) -> str | None:
    """Edit a TOML text so that it holds `data`. Return None if the result does not."""
    try:
        document = tomlkit.parse(text)
        for route, value in _differences(parsing.parse(text), data):
            table: Any = document
            for part in route[:-1]:
                table = table[part]
            table[route[-1]] = _inline(value)
        result = document.as_string()
        return None if any(_differences(parsing.parse(result), data)) else result
    except (TOMLKitError, LookupError, ValueError):
        return None


def _differences(old: Any, new: Any, route: Route = ()) -> Iterator[tuple[Route, Any]]:
    """Yield each route at which `old` must be set to make it equal `new`, with the new value."""
    if isinstance(old, dict) and isinstance(new, dict) and old.keys() <= new.keys():
        for key, value in new.items():
            yield from _differences(old.get(key), value, (*route, key))
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, value in enumerate(new):
            yield from _differences(old[index], value, (*route, index))
    elif repr(old) != repr(new):  # which tells 1 from 1.0 and from true, and lets NaN be itself
        yield route, new


def _inline(value: Any) -> Any:
    """Return a value as a tomlkit item that needs no header, and so can stand anywhere."""
    if isinstance(value, dict):
        table = tomlkit.inline_table()
        table.update({key: _inline(part) for key, part in value.items()})
        return table
    if isinstance(value, list):
        array = tomlkit.array()
        array.extend(map(_inline, value))
        return array
    return value
