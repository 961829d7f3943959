"""Collect what the user should know about the way from a map's layers to its mesh."""

import warnings
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dualporosity.mesh.data import place

#: A message gives at most this many places, or numbers of features.
_MOST_LISTED = 3


class Join(NamedTuple):
    """A place where two features touch in the mesh, but not as they were drawn.

    Attributes:
        layers: The dotted keys of their layers, such as "lines.river" and "outline".
        features: Their numbers in their files, from 1.
        at: The place, in m.
    """

    layers: tuple[str, str]
    features: tuple[int, int]
    at: tuple[float, float]


@dataclass
class Report:
    """What was changed in a map to mesh it.

    Attributes:
        origin: The point, in m, that the coordinates count from while the map is meshed.
        length_unit: The size, in m, of the unit in which messages give places.
        changes: A sentence for each kind of change.
        joins: Each new connection.
    """

    origin: np.ndarray
    length_unit: float
    changes: list[str] = field(default_factory=list)
    joins: list[Join] = field(default_factory=list)

    def note(self, message: str) -> None:
        """Record a change that needs no warning."""
        self.changes.append(message)

    def warn(self, message: str) -> None:
        """Record a change that alters a connection or leaves input out, and warn of it."""
        self.changes.append(message)
        warnings.warn(f"mesh: {message}", stacklevel=2)

    def places(self, points: np.ndarray) -> str:
        """List the first of some points, which count from `origin`, in the user's coordinates."""
        points = (np.reshape(points, (-1, 2)) + self.origin) / self.length_unit
        return some_of([place(point) for point in points[: _MOST_LISTED + 1].round(6) + 0.0])


def some_of(items: list[str]) -> str:
    """List the first few of some texts."""
    more = " and others" if len(items) > _MOST_LISTED else ""
    return ", ".join(items[:_MOST_LISTED]) + more
