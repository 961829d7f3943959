"""Write a case file again with fitted values, in the user's own units and with their comments.

The data that the new file must hold is worked out first. The user's text is then edited to match,
and the result is parsed to make sure that it does.
"""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from dualporosity.case import toml_text
from dualporosity.case.fitting import written
from dualporosity.case.marks import Mark, Route, replaced
from dualporosity.case.schema import VERSION


class CaseText:
    """The text of a case file with its overrides, as it must read in another folder.

    Args:
        text: The user's own file.
        data: What the case holds after its overrides, with its marks.
        source: The folder of the user's file, which its file names lead from.
        target: The folder of the new file.
    """

    def __init__(self, text: str, data: dict[str, Any], source: Path, target: Path) -> None:
        self._data = {"version": VERSION} | _moved(data, source.resolve(), target.resolve())
        self._text = toml_text.plain_spaces(text)
        #: For some places, the text with a blank in each. tomlkit is too slow to edit a long case
        #: at every improvement.
        self._templates: dict[tuple[Route, ...], str] = {}
        self._blank = os.urandom(8).hex()

    def with_values(self, marks: Sequence[Mark], values: Sequence[float], marked: bool) -> str:
        """Return it with other values, which stay `marked` as starts or become plain."""
        text = self._template(tuple((*m.route, "fit") if marked else m.route for m in marks))
        for number, (mark, value) in enumerate(zip(marks, values, strict=True)):
            # A start that is rounded could lie outside its bounds.
            given = written(mark, value if marked else float(f"{value:.10g}"))
            text = text.replace(f'"{self._blank}{number}"', tomlkit.item(given).as_string())
        return text

    def _template(self, routes: tuple[Route, ...]) -> str:
        if routes not in self._templates:
            data = self._data
            for number, route in enumerate(routes):
                data = replaced(data, route, f"{self._blank}{number}")
            self._templates[routes] = _edited(self._text, data)
        return self._templates[routes]


def _edited(text: str, data: dict[str, Any]) -> str:
    """Return a TOML text that holds exactly `data`, and keeps what it can of another's layout.

    tomlkit cannot edit every layout. Where it fails, the data is written afresh. Comments that
    have lost their place go to the end.
    """
    result = _with_layout(text, data) or tomlkit.dumps(data)
    kept = set(toml_text.comments(result))
    if lost := [comment for comment in toml_text.comments(text) if comment not in kept]:
        return "\n".join([result, *lost, ""])
    return result


def _with_layout(text: str, data: dict[str, Any]) -> str | None:
    """Edit a TOML text so that it holds `data`. Return None if the result does not."""
    try:
        document = tomlkit.parse(text)
        for route, value in _differences(toml_text.parse(text), data):
            table: Any = document
            for part in route[:-1]:
                table = table[part]
            table[route[-1]] = _inline(value)
        result = document.as_string()
        return None if any(_differences(toml_text.parse(result), data)) else result
    except (TOMLKitError, LookupError, ValueError):
        return None


def _differences(old: Any, new: Any, route: Route = ()) -> Iterator[tuple[Route, Any]]:
    """Yield the places in some data that must be set to make other data of it, with the values."""
    if isinstance(old, dict) and isinstance(new, dict) and old.keys() <= new.keys():
        for key, value in new.items():
            yield from _differences(old.get(key), value, (*route, key))
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, value in enumerate(new):
            yield from _differences(old[index], value, (*route, index))
    elif repr(old) != repr(new):  # which tells 1 from 1.0 and from true, and lets NaN be itself
        yield route, new


def _inline(value: Any) -> Any:
    """Return a value as an item that needs no header, and so can stand anywhere."""
    if isinstance(value, dict):
        table = tomlkit.inline_table()
        table.update({key: _inline(part) for key, part in value.items()})
        return table
    if isinstance(value, list):
        array = tomlkit.array()
        array.extend(map(_inline, value))
        return array
    return value


def _moved(data: Any, source: Path, target: Path) -> Any:
    """Return a copy of some data whose relative file names lead from another folder."""
    if isinstance(data, list):
        return [_moved(part, source, target) for part in data]
    if not isinstance(data, dict):
        return data
    table = {key: _moved(value, source, target) for key, value in data.items()}
    name = table.get("file")
    if isinstance(name, str) and not os.path.isabs(name):
        table["file"] = os.path.relpath((source / name).parent.resolve() / Path(name).name, target)
    return table
