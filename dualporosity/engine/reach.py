"""Tell whether a disc with the default radius has acted as infinite."""

import numpy as np

from dualporosity.base.parallel import total
from dualporosity.engine.state import State

#: The share of the well's flow that may come from near the edge.
_FELT = 1e-3


def felt_edge(state: State, production: float) -> list[str]:
    """Return a warning if the well draws fluid from beyond a tenth of the disc's radius."""
    layout, geometry, disc = state.layout, state.layout.geometry, state.layout.domain.disc
    if disc is None or disc.radius is not None or not production:
        return []
    outer = np.linalg.norm(geometry.corners, axis=2).min(axis=1) > geometry.bounds().max() / 10
    ring = np.flatnonzero((geometry.sides(outer) == 1) & outer[:, None] & ~geometry.exterior)
    far = layout.thickness * total(layout.comm, state.facet_flows("fracture", ring))
    if abs(far) <= _FELT * abs(production):
        return []
    return [
        "the disc does not act as infinite: fluid flows near its edge, so the result depends on "
        "its radius. Give the radius. Steady flow needs one, unless the rock leaks"
    ]
