"""Check the keys of a box's surfaces and blocks, and read the polygons of a surface."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from dualporosity.boxes.polygons import Outline
from dualporosity.boxes.tables import Record, read_polygons
from dualporosity.errors import InputError, about, suggestion
from dualporosity.formats.tables import Options
from dualporosity.maps.features import matching
from dualporosity.maps.layer import checked_length

#: The names of the box's faces, at the low and the high end of each axis in turn.
FACES = ("xmin", "xmax", "ymin", "ymax", "zmin", "zmax")
_TABLE_KEYS = [each.name for each in fields(Options)]
_FILE_KEYS = ["where", "columns", *_TABLE_KEYS]
_KEYS = ["file", "points", "cell_size", "tip_cell_size", *_FILE_KEYS]
#: No coordinate is this large, in m. Squares of smaller ones cannot overflow.
_HUGE = 1e15


@dataclass(frozen=True, eq=False)
class Surface:
    """One named set of polygons. `Box` explains its keys.

    Attributes:
        keys: The keys as they were given.
        listed: The corners of each polygon in `points`. A surface with a file has none.
    """

    name: str
    keys: Mapping[str, Any]
    listed: list[np.ndarray]
    cell_size: float | None
    tip_cell_size: float | None

    def read(self, length_unit: float) -> tuple[list[Outline], np.ndarray | None]:
        """Return the polygons, and the two corners of the box if the file states one."""
        box = None
        with about(f"surfaces.{self.name}"):
            if self.listed:
                records = [
                    Record(number, f"polygon {number}", {}, corners)
                    for number, corners in enumerate(self.listed, 1)
                ]
            else:
                path = Path(self.keys["file"])
                options = Options(**{k: self.keys[k] for k in _TABLE_KEYS if k in self.keys})
                records, box = read_polygons(path, options, self.keys.get("columns"), length_unit)
                with about(path):
                    records = matching(records, self.keys.get("where", {}))
            for record in records:
                if not (abs(record.corners) < _HUGE).all():
                    raise InputError(f"{record.label} has a coordinate that is not a finite number")
        return [Outline(self.name, *record) for record in records], box


def checked_surface(name: str, given: Any) -> Surface:
    """Make a surface from a file's name, one polygon, a list of polygons, or a mapping of keys."""
    if not isinstance(given, Mapping):
        given = {"file" if isinstance(given, str | os.PathLike) else "points": given}
    with about(f"surfaces.{name}"):
        if name in FACES:
            raise InputError("that is the name of a face of the box. Choose another")
        if unknown := [key for key in given if key not in _KEYS]:
            raise InputError(f"{unknown[0]}: unknown key. {suggestion(unknown[0], _KEYS)}")
        if ("file" in given) == ("points" in given):
            raise InputError("give either a file or points")
        listed = []
        if "points" in given:
            if misplaced := [key for key in given if key in _FILE_KEYS]:
                raise InputError(f"{misplaced[0]} is for a file")
            listed = _point_lists(given["points"])
            for number, corners in enumerate(listed, 1):
                if len(corners) < 3:
                    raise InputError(f"polygon {number} must be 3 or more points [x, y, z]")
        elif not isinstance(given["file"], str | os.PathLike):
            raise InputError(f"file must be a name or a path, not {given['file']!r:.60}")
        elif not isinstance(given.get("where", {}), Mapping):
            raise InputError("where must map the names of attributes to their values")
        sizes = [checked_length(key, given.get(key)) for key in ("cell_size", "tip_cell_size")]
        return Surface(name, given, listed, *sizes)


def checked_block(name: str, given: Any) -> np.ndarray:
    """Return the lowest and the highest corner of a block's boxes, with shape (boxes, 2, 3)."""
    boxes = _point_lists(given)
    for number, corners in enumerate(boxes, 1):
        if len(corners) != 2 or not (abs(corners) < _HUGE).all():
            raise InputError(f"blocks.{name}: box {number} must be two opposite corners [x, y, z]")
    return np.sort(boxes, axis=1)


def _point_lists(given: Any) -> list[np.ndarray]:
    """Convert a list of points, or a list of such lists. One that is faulty comes out empty."""
    try:
        is_nested = np.ndim(given[0][0]) > 0
    except (TypeError, ValueError, LookupError):
        is_nested = False
    lists = []
    for each in given if is_nested else [given]:
        try:
            points = np.array(each, float)
        except (TypeError, ValueError):
            points = np.empty(0)
        lists.append(points if points.shape[1:] == (3,) else np.empty((0, 3)))
    return lists
