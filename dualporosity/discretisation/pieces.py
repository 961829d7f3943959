"""Find the connected pieces of a continuum, each of which gets a pressure datum."""

import numpy as np
from mpi4py import MPI

from dualporosity.discretisation.conditions import Conditions
from dualporosity.mesh.cells import Cells, components
from dualporosity.physics.term import ConditionKind


def joined_pieces(
    geometry: Cells, cells: np.ndarray, continuum: str, conditions: Conditions
) -> tuple[int, np.ndarray]:
    """Return the number of pieces on all ranks, and the piece of each of `cells`.

    Faults divide pieces. Those that touch one boundary with a uniform pressure count as one, since
    they share its unknown. This is collective.
    """
    count, labels = geometry.pieces(cells, conditions.mask(continuum, ConditionKind.CUT))
    # Link each piece on such a boundary to the first one there.
    touching, firsts = [], []
    for condition in conditions.of(continuum, ConditionKind.UNIFORM):
        local = np.unique(labels[condition.mask[cells].any(axis=1)])
        pieces = geometry.comm.allreduce(local.tolist(), op=MPI.SUM)
        touching += pieces
        firsts += pieces[:1] * len(pieces)
    count, joined = components(count, np.array(touching, int), np.array(firsts, int))
    return count, joined[labels]
