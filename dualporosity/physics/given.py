"""The values that a user has given for one region or boundary, as its terms look them up."""

from collections.abc import Mapping
from numbers import Real

from dualporosity.errors import InputError
from dualporosity.physics.keys import Key, Value


class Given(dict[str, Value]):
    """Maps the name of each key that a term declares to the value that the user gave for it.

    A setting may have several spellings, such as `fracture_pressure` and its twin `fracture_head`.
    The value is stored under the term's own name, but is not converted: a head is still in metres.

    Args:
        table: Every key that may be given, by the name that a user writes.
        values: The values that were given, by those names.
        has_water_table: For a boundary, whether any region of the problem is unconfined.

    Attributes:
        spelt: The key that the user wrote for each entry. Its `twin` tells how to convert.

    Raises:
        InputError: If one setting is given in two spellings.
    """

    def __init__(
        self, table: Mapping[str, Key], values: Mapping[str, Value], has_water_table: bool = False
    ) -> None:
        self.has_water_table = has_water_table
        self._table = table
        self.spelt: dict[str, Key] = {}
        for name, value in values.items():
            key = table[name]
            if key.stands_for in self:
                at_most_one([self.spelt[key.stands_for].name, name])
            self[key.stands_for] = value
            self.spelt[key.stands_for] = key

    def name(self, key: Key) -> str:
        """Name a key for a message: as the user wrote it or, if it is left out, as they would."""
        found = [self.spelt[key.name]] if key.name in self.spelt else self._spellings(key)
        return found[0].name if found else key.name

    def one_of(self, *keys: Key, required: bool = False) -> None:
        """Check keys that exclude each other.

        Raises:
            InputError: If more than one is given, or if one is `required` and none is given.
        """
        found = [self.name(key) for key in keys if key.name in self]
        at_most_one(found)
        if required and not found:
            spellings = [spelling for key in keys for spelling in self._spellings(key)]
            twins_last = sorted(spellings, key=lambda spelling: bool(spelling.twin))
            raise InputError(f"give {' or '.join(spelling.name for spelling in twins_last)}")

    def is_zero(self, key: Key) -> bool:
        """Tell whether a key is left out or is the number 0. A field never counts as zero."""
        value = self.get(key.name, 0)
        return isinstance(value, Real) and value == 0

    def _spellings(self, key: Key) -> list[Key]:
        return [spelling for spelling in self._table.values() if spelling.stands_for == key.name]


def at_most_one(names: list[str]) -> None:
    """Raise an InputError if several keys that exclude each other, `names`, were all given."""
    if len(names) > 1:
        raise InputError(f"give only one of {' and '.join(names)}")
