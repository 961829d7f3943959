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

    The call is collective.

    Args:
        values: All unknowns.
        moments: `Model.moments`, whose product with the values is their mass.
        added: A further mass to spread, in kg. It may be negative.
    """
    deviations, means, volumes = [], [], []
    for carrier in carriers:
        nodal, weights = values[carrier.patch.unknowns], moments[carrier.patch.unknowns]
        volumes.append(weights.sum(axis=1))
        means.append((weights * nodal).sum(axis=1) / volumes[-1])
        deviations.append(nodal - means[-1][:, None])
    counts = [len(each) for each in means]
    bounded, unplaced = _bounded_means(
        comm, np.concatenate(means), np.concatenate(volumes), counts, bounds, added
    )
    by_carrier = zip(carriers, deviations, np.split(bounded, np.cumsum(counts)[:-1]), strict=True)
    scaled = {
        carrier.name: _scaled(carrier, own_deviations, own_means, bounds)
        for carrier, own_deviations, own_means in by_carrier
    }
    return scaled, unplaced


def _bounded_means(
    comm: MPI.Comm,
    means: np.ndarray,
    volumes: np.ndarray,
    counts: list[int],
    bounds: Bounds,
    added: float,
) -> tuple[np.ndarray, float]:
    """Clip the means, and spread the mass that this cuts off over others. Return any that is left.

    `counts` has the number of each carrier's simplices, which follow one another in the arrays.
    """
    least, greatest = bounds
    bounded = means.clip(least, greatest)

    def spread(excess: np.ndarray, groups: np.ndarray, only_at_fronts: bool) -> np.ndarray:
        """Add each group's excess to its means, as far as they have room. Return the rest."""
        above, below = greatest - bounded, bounded - least
        if only_at_fronts:
            room = np.minimum(above, below)
        else:
            room = np.where((excess[groups] > 0) & np.isfinite(above), above, below)
        available = totals(comm, groups, volumes * room, len(excess))
        placed = excess.clip(-available, available)
        bounded[:] += room * (placed / np.where(available > 0, available, 1))[groups]
        return excess - placed

    by_carrier = np.arange(len(counts)).repeat(counts)
    excess = totals(comm, by_carrier, volumes * (means - bounded), len(counts))
    excess = spread(excess, by_carrier, only_at_fronts=True)
    as_one_group = np.zeros_like(by_carrier)
    excess = spread(excess.sum(keepdims=True) + added, as_one_group, only_at_fronts=True)
    excess = spread(excess, as_one_group, only_at_fronts=False)
    return bounded.clip(least, greatest), float(excess[0])


def _scaled(
    carrier: Carrier, deviations: np.ndarray, means: np.ndarray, bounds: Bounds
) -> np.ndarray:
    """Return the means plus as much of the nodal deviations as keeps each simplex in bounds."""
    checked = np.vstack([_at_nodes_and_corners(carrier.basis), carrier.patch.table])
    at_points = deviations @ checked.T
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
