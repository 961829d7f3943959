"""How well a solution balances each continuum's flows, against what its tolerance promises."""

import numpy as np

from dualporosity.hdg.coefficients import Coefficients
from dualporosity.hdg.layout import CONTINUA, ROCK
from dualporosity.hdg.state import State
from dualporosity.parallel import total
from dualporosity.solvers.convergence import ROUND_OFF


def promised(rtol: float) -> float:
    """Return the share of a continuum's flow that a tolerance may leave unbalanced."""
    return max(100 * rtol, 1e-8)


def imbalances(
    state: State, coefficients: Coefficients, force: np.ndarray, shift: float
) -> dict[str, float]:
    """Return what each continuum gains or loses, as a share of the flow through it."""
    layout, geometry, comm = state.layout, state.layout.geometry, state.layout.comm
    outer, interface = np.flatnonzero(geometry.exterior), np.flatnonzero(layout.interface)
    crossing = state.facet_flows("fracture", interface)
    exchange = state.integrals("matrix", state.exchange)
    lost = {"conduit": [-crossing], "fracture": [crossing, -exchange], "matrix": [exchange]}
    net, gross = {}, {}
    for name, storage in zip(CONTINUA, coefficients.storage, strict=True):
        supplied = [
            state.sources[name],
            *([state.released[name]] if name in state.released else []),
        ]
        terms = [state.facet_flows(name, outer), *(-state.integrals(name, s) for s in supplied)]
        flows = np.concatenate([*terms, *lost[name]])
        held = shift * storage.mean(axis=1) * state.integrals(name, abs(state.relative[name]))
        net[name] = max(abs(total(comm, flows)) - ROUND_OFF * total(comm, held), 0)
        gross[name] = total(comm, abs(flows)) / 2

    # An eddy crosses no boundary, and a force that the pressure balances moves nothing at all.
    areas, volumes = geometry.areas[layout.free].max(axis=1), geometry.volumes[layout.free]
    pushed = abs(force).max(axis=(1, 2)) * (volumes / areas) ** 2 / coefficients.viscosity
    stirred = areas * (abs(state.velocity["conduit"]).max(axis=(1, 2)) + pushed)
    scale = {"conduit": gross["conduit"] + max(comm.allgather(stirred.max(initial=0.0)))}
    # The exchange is a difference of two pressures, so it hands on errors in the other continuum.
    pressures = sum(state.integrals(name, abs(state.relative[name])) for name in ROCK)
    tie = total(comm, coefficients.transfer.mean(axis=1) * pressures)
    for name, other in (ROCK, ROCK[::-1]):
        scale[name] = gross[name] + min(tie, gross[other])
    return {name: net[name] and net[name] / scale[name] for name in layout.present}


def doubts(unbalanced: dict[str, float], allowed: float, unsettled: float) -> list[str]:
    """Return the warnings for these imbalances, and for a refinement's last relative change."""
    advice = (
        "Use the preset 'direct', and lessen the greatest contrasts: rock that is 1e9 times more "
        "permeable than what surrounds it conducts as well as any"
    )
    found = [
        f"the {name} flow does not balance: it is off by {share:.1e} of that flow, where the "
        f"solver's tolerance promises {allowed:.0e}. {advice}"
        for name, share in unbalanced.items()
    ]
    if unsettled:
        found.append(
            f"round-off limits this solution: a velocity or a pressure is uncertain by "
            f"{unsettled:.0e} of its field's size, or more. {advice}"
        )
    return found
