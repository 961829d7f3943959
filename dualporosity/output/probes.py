"""Evaluate a solution at points, for `Solution.at` and for the probes of a case.

All calls are collective. The points must be the same on all ranks, and so are the results.
"""

from collections.abc import Mapping, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from dualporosity.domain import Domain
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
#: A screen is averaged by Gauss's rule of two points, on each of so many equal parts.
_PARTS = 16
_ALONG_SCREEN = (np.arange(_PARTS)[:, None] + 0.5 + np.array([-1, 1]) / 12**0.5).ravel() / _PARTS
_SCREEN_WEIGHTS = np.full(2 * _PARTS, 0.5 / _PARTS)


def point_values(fields: Fields, points: ArrayLike) -> dict[str, np.ndarray]:
    """Return each field at some points, whose last axis holds the coordinates.

    A result has the points' other axes, and a vector has one more. A point that lies outside the
    mesh is an `InputError`. A point whose last coordinate is a pair gets the mean over that screen.
    """
    if _is_screen(points):
        return {name: values[0] for name, values in _means(fields, [points]).items()}
    if isinstance(points, list | tuple) and any(map(_is_screen, points[:_MAX_CACHED_POINTS])):
        return _means(fields, points)
    given = np.array(points, float)  # a copy, because the cache keeps it
    dim = fields.spaces.dim
    if given.shape[-1:] != (dim,) or not given.size or not np.isfinite(given).all():
        raise InputError(f"a point needs {dim} finite coordinates")
    located = _located(fields.domain.cells, given.reshape(-1, dim))
    flat = {name: located.field(fields, name) for name in NAMES + fields.tracer_names}
    add_near_field(flat, fields, located)
    if fields.weight:
        flat |= {name: flat[name.replace("head", "pressure")] / fields.weight for name in HEADS}
    shape = given.shape[:-1]
    return {name: values.reshape(shape + values.shape[1:])[()] for name, values in flat.items()}


def _is_screen(place: Any) -> bool:
    """Tell whether a place is a number or more, and then the pair of a screen's ends."""
    if not isinstance(place, list | tuple) or len(place) < 2:
        return False
    return np.ndim(place[0]) == 0 and np.shape(place[-1]) == (2,)


def samples(place: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the points whose weighted sum is a probe, and their weights."""
    try:
        if not _is_screen(place):
            return np.array([place], float), np.ones(1)
        *across, (first, second) = place
        heights = float(first) + (float(second) - float(first)) * _ALONG_SCREEN
        points = np.column_stack([np.tile(np.array(across, float), (len(heights), 1)), heights])
    except (TypeError, ValueError):
        raise InputError("only a point's last coordinate may be the two ends of a screen") from None
    return points, _SCREEN_WEIGHTS


def _means(fields: Fields, places: Any) -> dict[str, np.ndarray]:
    """Return each field at some probes, any of which may be a screen."""
    points, weights = zip(*map(samples, places), strict=True)
    if {each.shape[1:] for each in points} != {(fields.spaces.dim,)}:
        raise InputError(f"a point needs {fields.spaces.dim} finite coordinates")
    firsts = np.cumsum([0, *map(len, weights)])[:-1]
    return {
        name: np.add.reduceat((values.T * np.concatenate(weights)).T, firsts)
        for name, values in point_values(fields, np.concatenate(points)).items()
    }


def check_place(domain: Domain, place: Sequence[Any]) -> None:
    """Refuse a probe that is not within a mesh."""
    points, _ = samples(place)
    if _is_screen(place):
        points = np.array([[*place[:-1], end] for end in place[-1]] + points.tolist())
    try:
        Located(domain.cells, points).require_inside(points)
    except InputError as error:
        if domain.length_unit != 1:
            raise InputError(f"{error}. A probe is in metres, unless it has a unit") from None
        if domain.layers is None:
            raise
        (inner, outer), (bottom, _) = domain.cells.bounds()
        raise InputError(
            f"{error}. The layers reach from r = {inner:.4g} to {outer:.4g} m, and from z = "
            f"{bottom:g} m up to 0"
        ) from None


def named_values(
    fields: Fields, points: Mapping[str, Sequence[float]]
) -> dict[str, dict[str, Any]]:
    """Return each named point's fields as numbers and lists, without those that it lacks.

    A point lacks the matrix's fields if it lies in a conduit, or in rock of one porosity. Its
    concentrations are under "tracers" and "matrix_tracers", by the tracers' names.
    """
    if not points:
        return {}
    found: dict[str, dict[str, Any]] = {name: {} for name in points}
    for field, values in point_values(fields, list(points.values())).items():
        for name, value in zip(points, values, strict=True):
            if not np.isfinite(value).all():
                continue
            group, _, tracer = field.partition(".")
            if tracer:
                found[name].setdefault(group, {})[tracer] = value.tolist()
            else:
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
