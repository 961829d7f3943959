"""Keep the water of every carrier positive while the flow drains it.

A carrier's water is its porosity plus what the flow has stored. That can reach zero: in rock that
falls dry, in a well that empties its casing, or under a linearised water table, which drains water
that the mesh does not hold. Such a simplex is lent water of its own concentration. The mass in that
loan is left out of the mass that is reported, so the balance still holds.
"""

from dataclasses import replace
from math import inf

import numpy as np
from mpi4py import MPI

from dualporosity.transport.model import ByCarrier, Model
from dualporosity.transport.progress import Progress

#: A simplex gets a loan if an interval would leave it less than this share of its water.
_LEAST_LEFT = 0.05
#: One step takes no more than this share of the water at any point.
_MOST_DRAINED = 0.7


def with_loans(model: Model, progress: Progress, storing: ByCarrier, duration: float) -> Progress:
    """Lend water to the simplices that an interval would drain. This is collective."""
    loans = {}
    for each in model.carriers:
        if each.name not in storing:
            continue
        before = each.capacity(progress.stored[each.name]) @ each.water_basis_at_points.T
        change = duration * storing[each.name] @ each.water_basis_at_points.T
        is_drained = (before + change < _LEAST_LEFT * before).any(axis=1)
        # With the loan, each point ends with at least half of the greatest change in its simplex.
        reserve = abs(change).max(axis=1, keepdims=True) / 2
        needed = (reserve - (before + change)).max(axis=1)
        loans[each.name] = np.outer(np.where(is_drained, needed, 0), np.ones(each.water_basis.size))
    borrowed = model.comm.allreduce(float(model.moments(loans) @ progress.values))
    stored = {name: water + loans.get(name, 0.0) for name, water in progress.stored.items()}
    return replace(progress, stored=stored, borrowed=progress.borrowed + borrowed)


def time_scales(model: Model, capacities: ByCarrier, storing: ByCarrier) -> tuple[float, float]:
    """Return the longest step that drains no point, and the least time in which any water doubles.

    This is collective.
    """
    rates = np.zeros(2)
    for each in model.carriers:
        if each.name in storing:
            table = each.water_basis_at_points.T
            relative = (storing[each.name] @ table) / (capacities[each.name] @ table)
            rates = np.maximum(rates, [-relative.min(initial=0), abs(relative).max(initial=0)])
    model.comm.Allreduce(MPI.IN_PLACE, rates, op=MPI.MAX)
    draining, changing = rates.tolist()
    longest_step = _MOST_DRAINED / draining if draining else inf
    doubling_time = 1 / changing if changing else inf
    return longest_step, doubling_time
