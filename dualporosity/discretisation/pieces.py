"""The pieces of a continuum, each of which gets a pressure datum."""

import numpy as np
from mpi4py import MPI

from dualporosity.discretisation.conditions import Conditions
from dualporosity.mesh.cells import Cells, components
from dualporosity.physics.term import ConditionKind


def joined_pieces(
    geometry: Cells, cells: np.ndarray, continuum: str, conditions: Conditions
) -> tuple[int, np.ndarray]:
    """Count and label them. Faults divide them, and those that share a uniform pressure are one."""
    count, labels = geometry.pieces(cells, conditions.mask(continuum, ConditionKind.CUT))
    ends, others = [], []
    for condition in conditions.of(continuum, ConditionKind.UNIFORM):
        own = np.unique(labels[condition.mask[cells].any(axis=1)])
        pieces = geometry.comm.allreduce(own.tolist(), op=MPI.SUM)
        ends += pieces
        others += pieces[:1] * len(pieces)
    count, joined = components(count, np.array(ends, int), np.array(others, int))
    return count, joined[labels]
