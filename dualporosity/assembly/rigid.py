"""Refuse a conduit whose fluid nothing holds in place: its Stokes problem is singular."""

import itertools

import numpy as np

from dualporosity.base.parallel import large, totals
from dualporosity.discretisation.layout import Layout
from dualporosity.discretisation.operator import Operator
from dualporosity.errors import InputError
from dualporosity.physics.term import ConditionKind


def check_held(layout: Layout, operator: Operator) -> None:
    """Check that each piece of conduit resists every translation and rotation."""
    if "conduit" not in layout.present:
        return
    geometry, free = layout.geometry, layout.free
    count, pieces = geometry.pieces(layout.cells["conduit"])
    sliding = layout.mask("conduit", ConditionKind.STRESS) | layout.interface
    gripping = (geometry.exterior & ~layout.opened)[free].any(axis=1)
    for matrix in operator.matrices.values():
        if matrix.place.subdomain == "conduit":
            gripping[matrix.rows[matrix.grips]] = True
    loose = totals(layout.comm, pieces, gripping, count) == 0
    for piece in np.flatnonzero(loose):
        mask = np.zeros_like(sliding)
        mask[free] = sliding[free] & (pieces == piece)[:, None]
        own = geometry.facet_points(mask), geometry.normals[mask]
        points, normals = (np.concatenate(large(layout.comm).allgather(part)) for part in own)
        if not len(points) or _can_slide(points, normals):
            cells = layout.cells["conduit"][pieces == piece]
            region = layout.comm.allreduce(layout.region[cells[:1]].tolist())[0]
            raise InputError(
                f"the fluid in '{layout.region_names[region]}' can slide as a rigid body: no wall, "
                "set velocity or friction holds it. Close a boundary, or use slip_coefficient > 0"
            )


def _can_slide(points: np.ndarray, normals: np.ndarray) -> bool:
    """Tell whether some rigid motion is tangential to all of these facets."""
    dim = normals.shape[1]
    x = (points - points.mean(axis=(0, 1))).reshape(-1, dim)
    x, n = x / abs(x).max(), np.repeat(normals, dim, axis=0)
    turns = [
        x[:, i] * n[:, j] - x[:, j] * n[:, i] for i, j in itertools.combinations(range(dim), 2)
    ]
    motions = np.column_stack([n, *turns])
    return np.linalg.matrix_rank(motions, rtol=1e-9) < motions.shape[1]
