"""Orient the facets of a section by its direction, and refuse a direction that cannot do that."""

from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from dualporosity.base.parallel import anywhere, large
from dualporosity.domain import Domain, Name
from dualporosity.errors import InputError
from dualporosity.mesh.data import place

#: A direction lies along a facet if the sine of the angle between them is less than this.
_ALONG = 1e-4


def oriented(domain: Domain, name: Name, direction: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Return a section's flattened (cell, facet) pairs on this rank, and a sign for each.

    The sign is 1 where flow out of the cell is along the direction, and -1 on the other side. The
    call is collective.
    """
    geometry = domain.cells
    members = domain.boundary(name).members
    unit = _unit_vector(direction, geometry.dim)
    is_outer = geometry.exterior.ravel()[members]
    if anywhere(domain.comm, is_outer):
        extent = "partly on" if anywhere(domain.comm, ~is_outer) else "on"
        raise InputError(
            f"'{name}' lies {extent} the outer boundary, but a section must be inside the mesh. "
            f"The flow through the boundary is the result outflow.{name}"
        )
    if not anywhere(domain.comm, len(members) > 0):
        raise InputError(f"'{name}' has no facets in the mesh")
    cosines = geometry.normals.reshape(-1, geometry.dim)[members] @ unit
    _refuse_along(_gathered(domain, members[abs(cosines) < _ALONG]))
    _refuse_folds(_gathered(domain, members[cosines > 0]), unit)
    return members, np.sign(cosines)


def _unit_vector(direction: ArrayLike, dim: int) -> np.ndarray:
    try:
        vector = np.array(direction, float)
    except (TypeError, ValueError):
        vector = np.empty(0)
    if vector.shape != (dim,) or not np.isfinite(vector).all() or not vector.any():
        example = [1] + [0] * (dim - 1)
        raise InputError(f"its direction must be {dim} numbers, not all zero, such as {example}")
    vector /= abs(vector).max()
    return vector / np.linalg.norm(vector)


def _gathered(domain: Domain, members: np.ndarray) -> np.ndarray:
    """Return the corners of some facets of all ranks, by (facet, corner, axis)."""
    corners = domain.cells.facet_points(domain.cells.marked(members))
    return np.concatenate(large(domain.comm).allgather(corners))


def _refuse_along(corners: np.ndarray) -> None:
    """Refuse the facets that lie along the direction, each of which is listed from both sides."""
    if len(corners):
        centre = min(corners.mean(axis=1).tolist())
        count = (len(corners) + 1) // 2
        raise InputError(
            f"its direction lies along {count:,} of its facets, such as the one at "
            f"{place(np.array(centre))}, so it cannot tell their two sides apart. Give a direction "
            "that crosses all of them, or split the group"
        )


def _refuse_folds(corners: np.ndarray, direction: np.ndarray) -> None:
    """Refuse a section that turns back on itself, so that the direction crosses it both ways.

    Seen along the direction, two facets that meet must lie on opposite sides of their *ridge*: the
    point or, in 3D, the edge that they share.
    """
    dim = len(direction)
    points, numbers = np.unique(corners.reshape(-1, dim), axis=0, return_inverse=True)
    facets = np.sort(numbers.reshape(-1, dim), axis=1)
    ridges, sides = [], []
    for shared in combinations(range(dim), dim - 1):
        (apex,) = set(range(dim)) - set(shared)
        ordered = points[facets[:, [*shared, apex]]]
        edges = ordered[:, 1:] - ordered[:, :1]
        along = np.broadcast_to(direction, (len(edges), 1, dim))
        ridges.append(facets[:, shared])
        sides.append(np.sign(np.linalg.det(np.concatenate([edges, along], axis=1))))
    distinct, labels = np.unique(np.concatenate(ridges), axis=0, return_inverse=True)
    is_fold = abs(np.bincount(labels.ravel(), np.concatenate(sides))) > 1
    if is_fold.any():
        fold = points[distinct[is_fold][0]].mean(axis=0)
        raise InputError(
            f"it turns back on itself at {place(fold)}, so its direction points to one side of it "
            "in some places and to the other side elsewhere. Give another direction, or split the "
            "group. For the flow out of an area, make that area a region"
        )
