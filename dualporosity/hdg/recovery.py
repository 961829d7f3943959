"""Read the cell fields, and the rates per unit volume, out of the hybridized system's solution."""

from dataclasses import replace

import numpy as np

from dualporosity.hdg.assembly import Assembly
from dualporosity.hdg.layout import CONTINUA, ROCK
from dualporosity.hdg.loads import Loads
from dualporosity.hdg.state import State
from dualporosity.solvers.system import apply


def recovered(
    assembly: Assembly,
    vector: np.ndarray,
    loads: Loads,
    levels: np.ndarray,
    past: dict[str, np.ndarray],
) -> State:
    """Return the state in a vector that is relative to `levels`, as the history `past` is."""
    layout, spaces, numbering = assembly.layout, assembly.terms.spaces, assembly.numbering
    views, facets = assembly.system.split(vector)
    size, shape = spaces.pressure_basis.size, (-1, spaces.velocity_basis.size, spaces.dim)
    velocity = {name: np.empty((0, *shape[1:])) for name in CONTINUA}
    relative = {name: np.empty((0, size)) for name in CONTINUA}
    for part, view in zip(assembly.parts, views, strict=True):
        for i, name in enumerate(ROCK if part == "reservoir" else CONTINUA[:1]):
            velocity[name] = view.velocities[i].reshape(shape)
            relative[name] = view.pressures[:, i * size : (i + 1) * size]

    rows = numbering.levels - numbering.first
    own = (rows >= 0) & (rows < len(facets))
    rise = np.zeros(len(levels))
    rise[own] = facets[rows[own]]
    rise = layout.comm.allreduce(rise)

    def density(name: str, matrices: np.ndarray, values: np.ndarray) -> np.ndarray:
        moments = apply(matrices, values) / layout.geometry.volumes[layout.cells[name], None]
        return moments @ spaces.pressure_basis.inverse_mass

    released = {}
    for name, matrices in assembly.storage.items():
        drop = past[name] - relative[name] - rise[layout.level[name], None]
        released[name] = density(name, matrices, assembly.shift * drop)
    gap = levels[layout.level["matrix"]] - levels[layout.level["fracture"]]
    gap = gap[:, None] + (relative["matrix"] - relative["fracture"])
    exchange = density("matrix", assembly.exchange[:, size:, size:], gap)
    return State(
        layout=layout,
        spaces=spaces,
        levels=levels + rise,
        velocity=velocity,
        relative=relative,
        sources=loads.sources,
        released=released,
        exchange=exchange,
        iterations=0,
    )


def with_balanced_exchange(state: State, transfer: np.ndarray) -> State:
    """Where the exchange is a huge factor times a tiny difference, take it from the velocity.

    Pressures are rounded, so only the matrix's mass balance can give its digits there.
    """
    layout = state.layout
    cells = layout.cells["matrix"]
    gap = abs(state.levels[layout.level["matrix"]] - state.levels[layout.level["fracture"]])
    pressures = gap + sum(abs(state.relative[name]).max(axis=1) for name in ROCK)
    flows = abs(state.velocity["matrix"]).max(axis=(1, 2)) * layout.geometry.areas[cells].max(
        axis=1
    )
    lossy = transfer.mean(axis=1) * pressures * layout.geometry.volumes[cells] > 1e4 * flows
    left = state.sources["matrix"] + state.released.get("matrix", 0) - state.divergence("matrix")
    return replace(state, exchange=np.where(lossy[:, None], left, state.exchange))
