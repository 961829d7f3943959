"""Tell whether a disc with the default radius has acted as infinite."""

import numpy as np

from dualporosity.base.parallel import total
from dualporosity.results.state import State

#: The share of the well's flow that may come from near the edge.
_FELT = 1e-3


def edge_flow(state: State) -> float:
    """Return what such a disc's well draws from beyond a tenth of its radius."""
    layout, geometry = state.layout, state.layout.geometry
    if layout.domain._infinite_disc is None:
        return 0.0
    outer = np.linalg.norm(geometry.corners, axis=2).min(axis=1) > geometry.bounds().max() / 10
    ring = np.flatnonzero((geometry.sides(outer) == 1) & outer[:, None] & ~geometry.exterior)
    return layout.thickness * total(layout.comm, state.facet_flows("fracture", ring))


def felt_edge(flow: float, production: float) -> list[str]:
    """Return a warning if that flow matters."""
    if not production or abs(flow) <= _FELT * abs(production):
        return []
    return [
        "the disc does not act as infinite: fluid flows near its edge, so the result depends on "
        "its radius. Give the radius. Steady flow needs one, unless the rock leaks"
    ]
