"""Refuse a conduit whose fluid can move as a rigid body, since its Stokes problem is singular."""

import itertools

import numpy as np

from dualporosity.base.parallel import large, totals
from dualporosity.discretisation.layout import Layout
from dualporosity.discretisation.operator import Operator
from dualporosity.errors import InputError
from dualporosity.physics.fields import CONDUIT
from dualporosity.physics.term import ConditionKind


def check_held(layout: Layout, operator: Operator) -> None:
    """Check that each piece of conduit resists every translation and rotation.

    A wall, a set velocity or any friction does so. Without those, the facets that allow no normal
    flow must rule out every rigid motion by their shape. This is collective.
    """
    if CONDUIT not in layout.present:
        return
    geometry = layout.geometry
    in_conduit = layout.free
    count, pieces = geometry.pieces(layout.cells[CONDUIT])
    resists = (geometry.exterior & ~layout.opened)[in_conduit].any(axis=1)
    for matrix in operator.matrices.values():
        if matrix.place.subdomain == CONDUIT:
            resists[matrix.rows[matrix.grips]] = True
    frictionless = totals(layout.comm, pieces, resists, count) == 0
    sliding = layout.mask(CONDUIT, ConditionKind.STRESS) | layout.interface
    for piece in np.flatnonzero(frictionless):
        mask = np.zeros_like(sliding)
        mask[in_conduit] = sliding[in_conduit] & (pieces == piece)[:, None]
        local = geometry.facet_points(mask), geometry.normals[mask]
        points, normals = (np.concatenate(large(layout.comm).allgather(array)) for array in local)
        if not len(points) or _can_slide(points, normals):
            cells = layout.cells[CONDUIT][pieces == piece]
            region = layout.comm.allreduce(layout.region[cells[:1]].tolist())[0]
            raise InputError(
                f"the fluid in '{layout.region_names[region]}' can slide as a rigid body: no wall, "
                "set velocity or friction holds it. Close a boundary, or use slip_coefficient > 0"
            )


def _can_slide(points: np.ndarray, normals: np.ndarray) -> bool:
    """Tell whether some rigid motion is tangential to all of some facets.

    `points` is by (facet, corner, axis), and `normals` by (facet, axis).
    """
    dim = normals.shape[1]
    x = (points - points.mean(axis=(0, 1))).reshape(-1, dim)
    x = x / abs(x).max()
    n = np.repeat(normals, dim, axis=0)
    rotations = [
        x[:, i] * n[:, j] - x[:, j] * n[:, i] for i, j in itertools.combinations(range(dim), 2)
    ]
    # Each column is the normal velocity of one translation or rotation, at every corner.
    motions = np.column_stack([n, *rotations])
    return np.linalg.matrix_rank(motions, rtol=1e-9) < motions.shape[1]
