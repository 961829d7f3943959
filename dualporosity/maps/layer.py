"""The description of one layer of a map: where its features come from, and its size of cells."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from enum import Enum
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from dualporosity.errors import InputError, about, suggestion
from dualporosity.formats.tables import Options

#: The region that no area covers, and the part of the outline that no line covers.
ROCK, EDGE = "rock", "edge"
_TABLE_KEYS = [each.name for each in fields(Options)]
_FILE_KEYS = ["where", "layer", "columns", *_TABLE_KEYS]
_KEYS = ["file", "points", "cell_size", "crs", *_FILE_KEYS]


class Kind(Enum):
    """What a layer is for. The value is its key in a `Map`."""

    OUTLINE = "outline"
    LINE = "lines"
    AREA = "areas"


@dataclass(frozen=True, eq=False)
class Layer:
    """The outline, one area or one line of a map. `Map` explains the attributes.

    It has either a `file` or `points`. `file_layer` is the key `layer`, and `options` holds the
    keys that say how to read a table.
    """

    kind: Kind
    name: str
    file: Path | None = None
    points: np.ndarray | None = None
    cell_size: float | None = None
    crs: str | None = None
    where: Mapping[str, Any] = field(default_factory=dict)
    file_layer: str | None = None
    columns: Sequence[str | int] | None = None
    options: Options = field(default_factory=Options)

    def __str__(self) -> str:
        return _dotted_key(self.kind, self.name)

    @property
    def has_polygons(self) -> bool:
        """Whether the layer's features enclose something."""
        return self.kind is not Kind.LINE


def _dotted_key(kind: Kind, name: str) -> str:
    return kind.value if kind is Kind.OUTLINE else f"{kind.value}.{name}"


def checked_layer(kind: Kind, name: str, given: Any) -> Layer:
    """Make a layer from a file's name, a list of points, or a mapping of keys."""
    if isinstance(given, str | os.PathLike):
        given = {"file": given}
    elif not isinstance(given, Mapping):
        given = {"points": given}
    with about(_dotted_key(kind, name)):
        for key in given:
            if key not in _KEYS:
                raise InputError(f"{key}: unknown key. {suggestion(key, _KEYS)}")
            if key in _FILE_KEYS and "file" not in given:
                raise InputError(f"{key} is for a file")
        if ("file" in given) == ("points" in given):
            raise InputError("give either a file or points")
        if not isinstance(given.get("file", ""), str | os.PathLike):
            raise InputError(f"file must be a name or a path, not {given['file']!r:.60}")
        if not isinstance(given.get("where", {}), Mapping):
            raise InputError("where must map the names of attributes to their values")
        return Layer(
            kind,
            name,
            file=Path(given["file"]) if "file" in given else None,
            points=_checked_points(given["points"], kind) if "points" in given else None,
            cell_size=checked_length("cell_size", given.get("cell_size")),
            crs=given.get("crs"),
            where=given.get("where", {}),
            file_layer=given.get("layer"),
            columns=given.get("columns"),
            options=Options(**{key: given[key] for key in _TABLE_KEYS if key in given}),
        )


def checked_length(key: str, length: Any) -> float | None:
    """Return a length that must be a positive number, unless it is None."""
    if length is None:
        return None
    if not isinstance(length, Real) or not 0 < float(length) < np.inf:
        raise InputError(f"{key} must be a positive length, not {length!r:.60}")
    return float(length)


def _checked_points(given: Any, kind: Kind) -> np.ndarray:
    least = 2 if kind is Kind.LINE else 3
    try:
        points = np.array(given, float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim != 2 or points.shape[1] != 2 or len(points) < least:
        raise InputError(f"give a file, or a list of at least {least} points [x, y]")
    return points
