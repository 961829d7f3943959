"""Look up the stations of a survey by their ids, which may be any numbers or words."""

import re
from collections.abc import Sequence

from dualporosity.base.files import plain_name
from dualporosity.errors import suggestion

_WHOLE_NUMBER = re.compile(r"[-+]?\d{1,15}(?:[.,]0*)?|[-+]?\d\.?\d*[eE]\+?\d{1,2}")
#: Looking for a similar id among more than this many would take long.
_SUGGESTED_AMONG = 5000


class StationIds:
    """An index from a station's id to its position in a list.

    Ids are compared as text, so that `1.1` and `1.10` are two stations. Only a whole number has
    other spellings: `7.0` and `007` find the station `7`, unless they are stations themselves.

    Attributes
    ----------
    repeats
        For each id that is listed again, the index of the repeat and that of its first use.
    """

    def __init__(self, ids: Sequence[str]) -> None:
        self._indices: dict[str, int] = {}
        self._by_number: dict[int, int | None] = {}
        self.repeats: list[tuple[int, int]] = []
        for index, name in enumerate(map(spelt, ids)):
            if self._indices.setdefault(name, index) != index:
                self.repeats.append((index, self._indices[name]))
            elif (number := _whole_number(name)) is not None:
                self._by_number[number] = None if number in self._by_number else index

    def __contains__(self, name: object) -> bool:
        return self.find(name) is not None

    def find(self, name: object) -> int | None:
        """Return the index of the station with an id, or None if there is none."""
        text = spelt(name)
        if text in self._indices:
            return self._indices[text]
        number = _whole_number(text)
        return None if number is None else self._by_number.get(number)

    def suggestion(self, name: object) -> str:
        """Return a hint for an unknown id: the nearest known one, and the first few choices."""
        return suggestion(spelt(name), list(self._indices)[:_SUGGESTED_AMONG])


def spelt(name: object) -> str:
    """Return an id as text. A whole float, as from an array of links, loses its decimal point."""
    if isinstance(name, float) and name.is_integer():
        return str(int(name))
    return " ".join(plain_name(name).split())


def some_of(items: Sequence[object]) -> str:
    """Return the first five items as a list for a message."""
    listed = ", ".join(map(str, items[:5]))
    return f"{listed}, ..." if len(items) > 5 else listed


def _whole_number(text: str) -> int | None:
    if not _WHOLE_NUMBER.fullmatch(text):
        return None
    number = float(text.replace(",", "."))
    return int(number) if number.is_integer() else None
