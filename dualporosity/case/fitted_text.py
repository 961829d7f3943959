"""Write a case file again with fitted values, in the user's own units and with their comments."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dualporosity.case.fitting import with_unit_of_start
from dualporosity.case.marks import Mark, replaced
from dualporosity.case.schema import VERSION
from dualporosity.formats.toml import editing
from dualporosity.formats.toml.parsing import Route, plain_spaces


class CaseText:
    """The text of a case file with its overrides, as it must read in another folder.

    Parameters
    ----------
    text
        The user's own file.
    data
        What the case holds after its overrides, with its marks.
    source, target
        The folders of the user's file and of the new one. Relative file names are adjusted.
    """

    def __init__(self, text: str, data: dict[str, Any], source: Path, target: Path) -> None:
        self._data = {"version": VERSION} | _moved(data, source.resolve(), target.resolve())
        self._text = plain_spaces(text)
        #: For each set of routes, the text with a numbered placeholder at each of them. tomlkit is
        #: too slow to edit a long case at every iteration of a fit.
        self._templates: dict[tuple[Route, ...], str] = {}
        self._placeholder = os.urandom(8).hex()

    def with_values(self, marks: Sequence[Mark], values: Sequence[float], marked: bool) -> str:
        """Return the text with `values` in the places of `marks`.

        If `marked`, they are written as new starts, so that the fit can go on from them.
        """
        routes = tuple((*mark.route, "fit") if marked else mark.route for mark in marks)
        text = self._template(routes)
        for number, (mark, value) in enumerate(zip(marks, values, strict=True)):
            if not marked:  # a start that is rounded could lie outside its bounds
                value = float(f"{value:.10g}")
            literal = editing.literal(with_unit_of_start(mark, value))
            text = text.replace(f'"{self._placeholder}{number}"', literal)
        return text

    def _template(self, routes: tuple[Route, ...]) -> str:
        if routes not in self._templates:
            data = self._data
            for number, route in enumerate(routes):
                data = replaced(data, route, f"{self._placeholder}{number}")
            self._templates[routes] = editing.edited(self._text, data)
        return self._templates[routes]


def _moved(data: Any, source: Path, target: Path) -> Any:
    """Return a copy of `data` whose relative file names lead from `target`, not `source`."""
    if isinstance(data, list):
        return [_moved(part, source, target) for part in data]
    if not isinstance(data, dict):
        return data
    table = {key: _moved(value, source, target) for key, value in data.items()}
    name = table.get("file")
    if isinstance(name, str) and not os.path.isabs(name):
        table["file"] = os.path.relpath((source / name).parent.resolve() / Path(name).name, target)
    return table
