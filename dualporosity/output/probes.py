"""Evaluate a solution at points, for `Solution.at` and for the probes of a case.

All calls are collective. The points must be the same on all ranks, and so are the results.
"""

from collections.abc import Mapping, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from dualporosity.errors import InputError
from dualporosity.mesh.cells import Cells
from dualporosity.output.fields import HEADS, NAMES, Fields
from dualporosity.output.history import Row, flattened
from dualporosity.output.locating import Located
from dualporosity.output.pipes import add_near_field

#: A run asks for the same probes at each report, so each mesh remembers where they lie.
_CACHES: "WeakKeyDictionary[Cells, dict[bytes, Located]]" = WeakKeyDictionary()
_MAX_CACHED_SETS = 64
_MAX_CACHED_POINTS = 1000


def point_values(fields: Fields, points: ArrayLike) -> dict[str, np.ndarray]:
    """Return each field at some points, whose last axis holds the coordinates.

    A result has the points' other axes, and a vector has one more. A point that lies outside the
    mesh is an `InputError`.
    """
    given = np.array(points, float)  # a copy, because the cache keeps it
    dim = fields.spaces.dim
    if given.shape[-1:] != (dim,) or not given.size or not np.isfinite(given).all():
        raise InputError(f"a point needs {dim} finite coordinates")
    located = _located(fields.domain.cells, given.reshape(-1, dim))
    flat = {name: located.field(fields, name) for name in NAMES}
    add_near_field(flat, fields, located)
    if fields.weight:
        flat |= {name: flat[name.replace("head", "pressure")] / fields.weight for name in HEADS}
    shape = given.shape[:-1]
    return {name: values.reshape(shape + values.shape[1:])[()] for name, values in flat.items()}


def named_values(
    fields: Fields, points: Mapping[str, Sequence[float]]
) -> dict[str, dict[str, Any]]:
    """Return each named point's fields as numbers and lists, without those that it lacks.

    A point lacks the matrix's fields if it lies in a conduit, or in rock of one porosity.
    """
    if not points:
        return {}
    found: dict[str, dict[str, Any]] = {name: {} for name in points}
    for field, values in point_values(fields, list(points.values())).items():
        for name, value in zip(points, values, strict=True):
            if np.isfinite(value).all():
                found[name][field] = value.tolist()
    return found


def row(fields: Fields, points: Mapping[str, Sequence[float]]) -> Row:
    """Return the fields at named points as columns of the history: "probes.<name>.<field>"."""
    return dict(flattened(named_values(fields, points), "probes."))


def _located(geometry: Cells, points: np.ndarray) -> Located:
    """Locate points or recall where they lie, and refuse any that is outside the mesh."""
    cache = _CACHES.setdefault(geometry, {})
    key = points.tobytes()
    if key in cache:
        return cache[key]
    located = Located(geometry, points)
    located.require_inside(points)
    if len(cache) == _MAX_CACHED_SETS:
        cache.clear()
    if len(points) <= _MAX_CACHED_POINTS:
        cache[key] = located
    return located
