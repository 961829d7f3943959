"""Measure how well a solution conserves mass, against what the solver's tolerance promises.

A continuum's imbalance is the sum of all its gains and losses, less the round-off in that sum. It
is measured against the gross flow through the continuum. The linear solve uses it to decide on
iterative refinement, and to warn.
"""

import numpy as np

from dualporosity.base.parallel import total
from dualporosity.discretisation.operator import Operator
from dualporosity.physics.fields import CONDUIT, CONTINUA, FRACTURE, MATRIX, ROCK
from dualporosity.physics.term import ConditionKind
from dualporosity.results.doubts import Doubt
from dualporosity.results.state import State
from dualporosity.solvers.convergence import ROUND_OFF


def promised(rtol: float) -> float:
    """Return the share of a continuum's flow that a tolerance may leave unbalanced."""
    return max(100 * rtol, 1e-8)


def imbalances(
    state: State, operator: Operator, force: np.ndarray, shift: float, history: np.ndarray | None
) -> dict[str, float]:
    """Return what each continuum gains or loses, as a share of the flow through it.

    This is collective.

    Args:
        state, operator: A solution, and the operator that it was solved with.
        force: The largest force per unit volume in each owned cell of the conduits.
        shift: The factor of the time derivative, in 1/s. It is zero for steady flow.
        history: In time, the conduits' velocity that the solve started from.
    """
    layout, comm = state.layout, state.layout.comm
    crossing = state.facet_flows(FRACTURE, np.flatnonzero(layout.interface))
    through_interface = {CONDUIT: [-crossing], FRACTURE: [crossing], MATRIX: []}
    means = state.spaces.pressure_basis.means
    pressure_sizes = {name: abs(state.relative[name]) @ means for name in CONTINUA}
    net, gross = {}, {}
    for name in CONTINUA:
        losses = _losses(state, name, through_interface[name])
        stored = total(comm, shift * operator.capacity[name] * pressure_sizes[name])
        rounding = ROUND_OFF * (stored + _flow_terms_at_outlets(state, name))
        net[name] = max(abs(total(comm, losses)) - rounding, 0)
        gross[name] = total(comm, abs(losses)) / 2

    # A well that is shut in passes nothing but the round-off of the rock's flow at its wall.
    rounding = ROUND_OFF * _flow_terms_at_walls(state, operator)
    net[CONDUIT] = max(net[CONDUIT] - min(rounding, promised(0) * gross[FRACTURE]), 0)

    scale = {CONDUIT: gross[CONDUIT] + _flow_within_conduits(state, operator, force, history)}
    scale[CONDUIT] += _flow_along_tight_walls(state)
    # The exchange is a difference of two pressures, so it hands on errors in the other continuum.
    exchange_terms = total(comm, operator.tie * sum(pressure_sizes[name] for name in ROCK))
    for name, other in (ROCK, ROCK[::-1]):
        scale[name] = gross[name] + min(exchange_terms, gross[other])
    return {name: net[name] and net[name] / scale[name] for name in layout.present}


def _losses(state: State, name: str, through_interface: list[np.ndarray]) -> np.ndarray:
    """Return, as one array, the rates at which a continuum loses fluid on this rank."""
    layout = state.layout
    losses = list(through_interface)
    for supply in state.supplies:
        if name in supply.in_cells:
            losses.append(-state.integrals(name, supply.in_cells[name]))
        for rates, datums in supply.on_facets:
            losses.append(-rates[np.isin(datums, layout.datum_range(name))])
    outflows = state.facet_flows(name, np.flatnonzero(layout.outlets[name]))
    return np.concatenate([outflows, *losses])


def _flow_within_conduits(
    state: State, operator: Operator, force: np.ndarray, history: np.ndarray | None
) -> float:
    """Return the greatest rate that crosses a cell of a conduit, or that the force could drive.

    An eddy crosses no boundary, and a force that the pressure balances moves nothing at all. The
    outflows alone would give such flows no scale.
    """
    layout, geometry = state.layout, state.layout.geometry
    areas = geometry.areas[layout.free].max(axis=1)
    volumes = geometry.volumes[layout.free]
    forced_speeds = force * (volumes / areas) ** 2 / operator.viscosity
    rates = areas * (abs(state.velocity[CONDUIT]).max(axis=(1, 2)) + forced_speeds)
    if history is not None and operator.has_inertia:  # a flow that stops leaves its round-off
        rates = np.maximum(rates, areas * abs(history).max(axis=(1, 2)))
    return max(layout.comm.allgather(rates.max(initial=0.0)))


def _flow_along_tight_walls(state: State) -> float:
    """Sum speed times area in the rock at walls that have a resistance.

    What passes such a wall is measured in the rock, and may be small beside the flow along it.
    """
    layout = state.layout
    walls = (layout.mask(FRACTURE, ConditionKind.CUT) & layout.interface).any(axis=1)
    speeds = abs(state.velocity[FRACTURE][layout.row[walls]]).max(axis=(1, 2))
    return total(layout.comm, speeds * layout.geometry.areas[walls].max(axis=1))


def _flow_terms_at_outlets(state: State, name: str) -> float:
    """Sum the sizes of the terms, speed times area, that make up a continuum's outflow.

    Where a flow has died out, they are far greater than the outflow itself.
    """
    layout = state.layout
    rows, facets = np.nonzero(layout.outlets[name][layout.cells[name]])
    areas = layout.geometry.areas[layout.cells[name][rows], facets]
    return total(layout.comm, areas * abs(state.velocity[name][rows]).max(axis=(1, 2)))


def _flow_terms_at_walls(state: State, operator: Operator) -> float:
    """Sum the sizes of the terms, conductance times pressure, that cancel in the interface flow."""
    layout, geometry = state.layout, state.layout.geometry
    cells = np.flatnonzero(layout.interface.any(axis=1) & ~layout.free)
    rows = layout.row[cells]
    mobility = 1 / operator.mean_resistance[FRACTURE][rows]
    conductance = mobility * geometry.areas[cells].max(axis=1) ** 2 / geometry.volumes[cells]
    return total(layout.comm, conductance * abs(state.relative[FRACTURE][rows]).max(axis=1))


def balance_doubts(
    unbalanced: dict[str, float], allowed: float, unsettled: float, preset: str
) -> list[Doubt]:
    """Return the warnings about a solution's accuracy.

    Args:
        unbalanced: The imbalance of each continuum that has more than is `allowed`.
        allowed: The share of a continuum's flow that may be unbalanced.
        unsettled: The last relative change of a refinement that did not settle, or zero.
        preset: The preset that was used, on which the advice depends.
    """
    opening = "To mend that," if preset == "direct" else "Use the preset 'direct', and"
    advice = (
        f"{opening} lessen the greatest contrasts: rock that is 1e9 times more permeable than "
        "what surrounds it conducts as well as any"
    )
    found = [
        Doubt(
            f"the {name} flow does not balance",
            f"it is off by {share:.1e} of that flow, where the solver's tolerance promises "
            f"{allowed:.0e}. {advice}",
        )
        for name, share in unbalanced.items()
    ]
    if unsettled:
        detail = (
            f"a velocity or a pressure is uncertain by {unsettled:.0e} of its field's size, or "
            f"more. {advice}"
        )
        found.append(Doubt("round-off limits this solution", detail))
    return found
