"""The settings of one table, under the names that its terms know them by."""

from collections.abc import Mapping
from numbers import Real

from dualporosity.errors import InputError
from dualporosity.physics.keys import Key, Value


class Given(dict[str, Value]):
    """The values as the user gave them, so that of a twin is not yet converted.

    Attributes:
        spelt: The key that each was given by.
    """

    def __init__(self, table: Mapping[str, Key], values: Mapping[str, Value]) -> None:
        self._table = table
        self.spelt: dict[str, Key] = {}
        for name, value in values.items():
            key = table[name]
            if key.stands_for in self:
                at_most_one([self.spelt[key.stands_for].name, name])
            self[key.stands_for], self.spelt[key.stands_for] = value, key

    def name(self, key: Key) -> str:
        """Return the name that a key was given by, or else the one that this table has for it."""
        found = [self.spelt[key.name]] if key.name in self.spelt else self._spellings(key)
        return found[0].name if found else key.name

    def one_of(self, *keys: Key, required: bool = False) -> None:
        """Refuse more than one of some rival keys or, if one is `required`, none."""
        at_most_one(found := [self.name(key) for key in keys if key.name in self])
        if required and not found:
            spellings = [each for key in keys for each in self._spellings(key)]
            names = (each.name for each in sorted(spellings, key=lambda key: bool(key.twin)))
            raise InputError(f"give {' or '.join(names)}")

    def is_zero(self, key: Key) -> bool:
        """Tell whether a key is left out, or is a plain zero."""
        value = self.get(key.name, 0)
        return isinstance(value, Real) and value == 0

    def _spellings(self, key: Key) -> list[Key]:
        return [each for each in self._table.values() if each.stands_for == key.name]


def at_most_one(names: list[str]) -> None:
    """Refuse rival keys that were all given."""
    if len(names) > 1:
        raise InputError(f"give only one of {' and '.join(names)}")
