"""Measure how much more strongly a stretched cell ties some of its facets than its others.

In rock, shape is taken as the fluid feels it, so an anisotropic permeability stretches a cell too.
"""

import numpy as np

from dualporosity.assembly.numbering import Numbering
from dualporosity.mesh.cells import Cells

#: A conduit's smoother copes with cells that are this much stiffer than the rock's smoother does.
_CONDUIT_MARGIN = 2.5


def anisotropy(numbering: Numbering, resistance: dict[str, np.ndarray]) -> np.ndarray:
    """Return each owned unknown's conductance, over that of its cells' weakest direction.

    It is 5 at most on a cubic grid, and grows as the square of the aspect ratio. A conduit's
    pressure ties all facets of a cell together, so there they all take the largest value.
    """
    layout, geometry = numbering.layout, numbering.layout.geometry
    rock, conduit = numbering.blocks["reservoir"], numbering.blocks["conduit"]
    in_rock = {name: np.zeros(rock.counted.shape[:2]) for name in resistance}
    for name, tensors in resistance.items():
        flows = layout.flows[name]
        in_rock[name][flows] = _ratios(geometry, rock.cells[flows], tensors.mean(axis=1))
    in_conduit = _ratios(geometry, conduit.cells, np.eye(geometry.dim))
    in_conduit[:] = in_conduit.max(axis=1, keepdims=True) / _CONDUIT_MARGIN
    parts = []
    by_column = [in_rock[column.continuum] for column in numbering.columns]
    for block, ratios in ((rock, by_column), (conduit, [in_conduit])):
        facets = geometry.facets[block.cells]
        shared = geometry.combine(facets, np.stack(ratios, axis=-1), largest=True)[block.owned]
        slots = shared.repeat(len(block.slot_kinds) // len(ratios), axis=1)
        parts += [slots[block.counted[block.owned]], np.zeros(len(block.extras))]
    return np.concatenate(parts)


def _ratios(geometry: Cells, cells: np.ndarray, resistance: np.ndarray) -> np.ndarray:
    gradients, corners = geometry.gradients[cells], geometry.corners[cells]
    conductances = (gradients @ np.linalg.inv(resistance) * gradients).sum(axis=2)
    # The corners' second moment is the inverse of the gradients', so the longest way rules it.
    arms = corners - corners.mean(axis=1, keepdims=True)
    return conductances * (arms @ resistance * arms).sum(axis=(1, 2))[:, None]
