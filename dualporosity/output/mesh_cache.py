"""Cache what depends only on a mesh and a degree, so that a run's reports compute it once."""

from collections.abc import Callable
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from dualporosity.mesh.cells import Cells
from dualporosity.output.fields import Fields

T = TypeVar("T")
_CACHES: WeakKeyDictionary[Cells, dict[Any, Any]] = WeakKeyDictionary()


def once_per_mesh(make: Callable[[Fields], T], fields: Fields) -> T:
    """Return `make(fields)`, or the earlier result for the same mesh and degree.

    The result is freed with the mesh, so it must hold no reference to the mesh.
    """
    cache = _CACHES.setdefault(fields.domain.cells, {})
    key = (make, fields.spaces.degree)
    if key not in cache:
        cache[key] = make(fields)
    return cache[key]
