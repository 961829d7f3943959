"""Bring the concentrations that are reported within the bounds of the data, and keep their mass.

A polynomial overshoots at a sharp front. The steps in time go on from the values as they are, so
that they stay linear and may be long. What is reported passes through two stages:

1. The simplices' means are clipped. The mass that this takes or adds is given back to simplices
   that lie between the bounds: within the same carrier if it can be, and else in any.
2. Each polynomial is scaled about its mean until it lies within the bounds (Zhang and Shu, 2010).

Neither changes a solution that is within its bounds, so a smooth one keeps its order.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from mpi4py import MPI

from dualporosity.base.parallel import totals
from dualporosity.discretisation.spaces import Basis
from dualporosity.transport.patches import Carrier

Bounds = tuple[float, float]


def limited(
    comm: MPI.Comm,
    carriers: Sequence[Carrier],
    values: np.ndarray,
    moments: np.ndarray,
    bounds: Bounds,
    added: float,
) -> tuple[dict[str, np.ndarray], float]:
    """Return each carrier's nodal values within the bounds, and the mass that found no room there.

    `moments` turns the values into their mass, to which that `added` is added. The call is
    collective.
    """
    nodal = [values[each.patch.unknowns] for each in carriers]
    weights = [moments[each.patch.unknowns] for each in carriers]
    volumes = [each.sum(axis=1) for each in weights]
    means = [(w * c).sum(axis=1) / v for w, c, v in zip(weights, nodal, volumes, strict=True)]
    counts = [len(each) for each in means]
    labels = np.arange(len(carriers)).repeat(counts)
    bounded, left = _bounded_means(
        comm, np.concatenate(means), np.concatenate(volumes), labels, len(carriers), bounds, added
    )
    parts = zip(carriers, nodal, means, np.split(bounded, np.cumsum(counts)[:-1]), strict=True)
    scaled = {
        carrier.name: _scaled(carrier, own - before[:, None], after, bounds)
        for carrier, own, before, after in parts
    }
    return scaled, left


def _bounded_means(
    comm: MPI.Comm,
    means: np.ndarray,
    volumes: np.ndarray,
    labels: np.ndarray,
    count: int,
    bounds: Bounds,
    added: float,
) -> tuple[np.ndarray, float]:
    """Clip the means, and hand the mass that this cuts off to others. Return any that is left."""
    least, greatest = bounds
    bounded = means.clip(least, greatest)

    def hand_out(excess: np.ndarray, groups: np.ndarray, to_fronts: bool) -> np.ndarray:
        above, below = greatest - bounded, bounded - least
        room = np.minimum(above, below)
        if not to_fronts:
            room = np.where((excess[groups] > 0) & np.isfinite(above), above, below)
        available = totals(comm, groups, volumes * room, len(excess))
        given = excess.clip(-available, available)
        bounded[:] += room * (given / np.where(available > 0, available, 1))[groups]
        return excess - given

    excess = hand_out(totals(comm, labels, volumes * (means - bounded), count), labels, True)
    excess = excess.sum(keepdims=True) + added
    for to_fronts in (True, False):
        excess = hand_out(excess, 0 * labels, to_fronts)
    return bounded.clip(least, greatest), float(excess[0])


def _scaled(
    carrier: Carrier, deviations: np.ndarray, means: np.ndarray, bounds: Bounds
) -> np.ndarray:
    """Return the means plus as much of the nodal deviations as keeps each simplex in bounds."""
    at_points = (
        deviations @ np.vstack([_at_nodes_and_corners(carrier.basis), carrier.patch.table]).T
    )
    factors = np.ones(len(means))
    for sign, bound in zip((-1, 1), bounds, strict=True):
        reach = (sign * at_points).max(axis=1)
        room = sign * (bound - means)
        exceeds = reach > room
        factors[exceeds] = np.minimum(factors[exceeds], room[exceeds] / reach[exceeds])
    return means[:, None] + factors[:, None] * deviations


@cache
def _at_nodes_and_corners(basis: Basis) -> np.ndarray:
    return basis(np.vstack([basis.nodes, np.eye(basis.nodes.shape[1])]))
