"""How well a solution balances each continuum's flows, against what its tolerance promises."""

import numpy as np

from dualporosity.base.parallel import total
from dualporosity.discretisation.operator import Operator
from dualporosity.physics.fields import CONTINUA, ROCK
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

    In time, `history` is the conduits' velocity that the solve started from. This is collective.
    """
    layout, geometry, comm = state.layout, state.layout.geometry, state.layout.comm
    crossing = state.facet_flows("fracture", np.flatnonzero(layout.interface))
    lost = {"conduit": [-crossing], "fracture": [crossing], "matrix": []}
    sizes = {n: abs(state.relative[n]) @ state.spaces.pressure_basis.means for n in CONTINUA}
    net, gross = {}, {}
    for name in CONTINUA:
        for supply in state.supplies:
            if name in supply.in_cells:
                lost[name].append(-state.integrals(name, supply.in_cells[name]))
            for rates, datums in supply.on_facets:
                lost[name].append(-rates[np.isin(datums, layout.datum_range(name))])
        outer = np.flatnonzero(layout.outlets[name])
        flows = np.concatenate([state.facet_flows(name, outer), *lost[name]])
        held = total(comm, shift * operator.capacity[name] * sizes[name])
        rounding = ROUND_OFF * (held + _flow_terms_at_outlets(state, name))
        net[name] = max(abs(total(comm, flows)) - rounding, 0)
        gross[name] = total(comm, abs(flows)) / 2

    # A well that is shut in passes nothing but the round-off of the rock's flow at its wall.
    rounding = ROUND_OFF * _flow_terms_at_walls(state, operator)
    net["conduit"] = max(net["conduit"] - min(rounding, promised(0) * gross["fracture"]), 0)

    # An eddy crosses no boundary, and a force that the pressure balances moves nothing at all.
    areas, volumes = geometry.areas[layout.free].max(axis=1), geometry.volumes[layout.free]
    pushed = force * (volumes / areas) ** 2 / operator.viscosity
    stirred = areas * (abs(state.velocity["conduit"]).max(axis=(1, 2)) + pushed)
    if history is not None and operator.has_inertia:  # a flow that stops leaves its round-off
        stirred = np.maximum(stirred, areas * abs(history).max(axis=(1, 2)))
    scale = {"conduit": gross["conduit"] + max(comm.allgather(stirred.max(initial=0.0)))}
    # What passes a tight wall is small beside the flow along it, and is measured in the rock.
    walls = (layout.mask("fracture", ConditionKind.CUT) & layout.interface).any(axis=1)
    along = abs(state.velocity["fracture"][layout.row[walls]]).max(axis=(1, 2))
    scale["conduit"] += total(comm, along * geometry.areas[walls].max(axis=1))
    # The exchange is a difference of two pressures, so it hands on errors in the other continuum.
    tie = total(comm, operator.tie * sum(sizes[name] for name in ROCK))
    for name, other in (ROCK, ROCK[::-1]):
        scale[name] = gross[name] + min(tie, gross[other])
    return {name: net[name] and net[name] / scale[name] for name in layout.present}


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
    mobility = 1 / operator.mean_resistance["fracture"][rows]
    conductance = mobility * geometry.areas[cells].max(axis=1) ** 2 / geometry.volumes[cells]
    return total(layout.comm, conductance * abs(state.relative["fracture"][rows]).max(axis=1))


def balance_doubts(
    unbalanced: dict[str, float], allowed: float, unsettled: float, preset: str
) -> list[Doubt]:
    """Return the warnings for these imbalances, and for a refinement's last relative change."""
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
