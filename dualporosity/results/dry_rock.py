"""Warn of a given rate that goes on taking water out of rock that has fallen dry."""

import numpy as np

from dualporosity.base.parallel import total
from dualporosity.discretisation.water_table import WaterTable
from dualporosity.physics.fields import FRACTURE
from dualporosity.physics.term import ConditionKind
from dualporosity.results.doubts import Doubt
from dualporosity.results.state import State

#: Dry rock may give this share of all that the sinks, the boundaries and the stores move.
_HARMLESS = 0.01


def dry_rock_doubts(state: State, water_table: WaterTable) -> list[Doubt]:
    """Judge a state whose pressures have not yet been raised to the bottom. This is collective."""
    layout = state.layout
    means = state.pressure(FRACTURE) @ state.spaces.pressure_basis.means
    is_dry = water_table.column.depth(means[:, None])[:, 0] < 0
    if not total(layout.comm, is_dry):
        return []
    taken = np.zeros(len(means))
    for supply in state.supplies:
        if supply.subtotal == "recharge" and FRACTURE in supply.in_cells:
            taken -= np.minimum(state.integrals(FRACTURE, supply.in_cells[FRACTURE]), 0)
    has_rate = np.zeros(layout.geometry.facets.shape, bool)
    for condition in layout.conditions.of(FRACTURE, ConditionKind.FREE, ConditionKind.UNIFORM):
        if not condition.term.inside:  # as drains and rivers may be
            has_rate |= condition.mask
    members = np.flatnonzero(has_rate)
    rows = layout.row[members // (layout.geometry.dim + 1)]
    np.add.at(taken, rows, np.maximum(state.facet_flows(FRACTURE, members), 0))
    released = abs(state.rates()["storage_release",]) / layout.thickness
    if total(layout.comm, taken[is_dry]) <= _HARMLESS * (total(layout.comm, taken) + released):
        return []
    detail = (
        "a given outflux, or a negative recharge, goes on although the water table has reached the "
        "bottom. Use a drain or a well, which stop there"
    )
    return [Doubt("water is taken out of dry rock", detail)]
