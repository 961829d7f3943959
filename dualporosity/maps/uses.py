"""What a `Map` and a `Box` share: their cells' sizes, and the uses of their lines or surfaces."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from numpy.typing import ArrayLike

from dualporosity.base.files import plain_name
from dualporosity.errors import InputError
from dualporosity.maps.layer import checked_length


@dataclass(frozen=True, eq=False, kw_only=True)
class MeshKeywords:
    """The keywords that a `Map` and a `Box` both take. Their own docstrings explain them."""

    crs: str | None = None
    length_unit: float = 1.0
    tolerance: float | None = None
    well_cell_size: float | None = None
    pipe_cell_size: float | None = None
    wells: ArrayLike = ()
    pipes: ArrayLike = ()
    exclusive: Collection[str] = ()
    inside: Collection[str] = ()
    in_rock: Collection[str] = ()
    conduits: Collection[str] = ()

    def _check_lengths(self, cell_size: float) -> None:
        """Check that the lengths are positive, together with a subclass's `cell_size`."""
        for key, length in ("cell_size", cell_size), ("length_unit", self.length_unit):
            if length is None:
                raise InputError(f"{key} must be a positive length, not None")
            checked_length(key, length)
        for key in ("tolerance", "well_cell_size", "pipe_cell_size"):
            checked_length(key, getattr(self, key))


class Uses(NamedTuple):
    """The names that limit which facets a line may keep. `Map` explains each of these sets."""

    exclusive: frozenset[str]
    inside: frozenset[str]
    in_rock: frozenset[str]
    conduits: frozenset[str]

    @classmethod
    def of(cls, description: MeshKeywords) -> "Uses":
        """Collect the sets from the attributes of a `Map` or a `Box` that have the same names."""
        return cls(*(frozenset(map(plain_name, getattr(description, key))) for key in cls._fields))

    def extended(
        self,
        exclusive: Iterable[object],
        inside: Iterable[object],
        macrofractures: Collection[object],
        conduits: Iterable[object],
    ) -> "Uses":
        """Return the sets with a problem's names added."""
        return Uses(
            exclusive=self.exclusive.union(map(plain_name, [*exclusive, *macrofractures])),
            inside=self.inside.union(map(plain_name, [*inside, *macrofractures])),
            in_rock=self.in_rock.union(map(plain_name, macrofractures)),
            conduits=self.conduits.union(map(plain_name, conduits)),
        )
