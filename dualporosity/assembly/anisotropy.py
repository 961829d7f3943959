"""Measure how much more strongly a stretched cell couples some of its facets than its others.

The solvers use this to find the unknowns on which a point smoother would stall. In rock, a cell's
shape is taken as the fluid feels it, so an anisotropic permeability stretches a cell too.
"""

import numpy as np

from dualporosity.assembly.numbering import Block, Numbering
from dualporosity.mesh.cells import Cells
from dualporosity.physics.fields import CONDUIT, RESERVOIR

#: A conduit's smoother copes with this many times the anisotropy that the rock's smoother does.
_CONDUIT_MARGIN = 2.5


def anisotropy(numbering: Numbering, resistance: dict[str, np.ndarray]) -> np.ndarray:
    """Return each owned unknown's conductance, over that of its cells' weakest direction.

    The ratio is 5 at most on a cubic grid, and grows as the square of the aspect ratio. A conduit's
    pressure couples all facets of a cell, so there they all take the largest value. `resistance`
    is `Operator.resistance`. This is collective.
    """
    layout = numbering.layout
    geometry = layout.geometry
    rock = numbering.blocks[RESERVOIR]
    conduit = numbering.blocks[CONDUIT]
    in_rock = {name: np.zeros(rock.counted.shape[:2]) for name in resistance}
    for name, tensors in resistance.items():
        flows = layout.flows[name]
        in_rock[name][flows] = _ratios(geometry, rock.cells[flows], tensors.mean(axis=1))
    in_conduit = _ratios(geometry, conduit.cells, np.eye(geometry.dim))
    in_conduit[:] = in_conduit.max(axis=1, keepdims=True) / _CONDUIT_MARGIN
    by_column = [in_rock[column.continuum] for column in numbering.columns]
    return np.concatenate(
        [*_by_unknown(geometry, rock, by_column), *_by_unknown(geometry, conduit, [in_conduit])]
    )


def _by_unknown(
    geometry: Cells, block: Block, ratios: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the values at a block's owned facet unknowns, and zeros for its other unknowns.

    `ratios` has an array by (row, facet) for each equal run of slots. A facet takes the larger
    value of its two cells.
    """
    facets = geometry.facets[block.cells]
    by_facet = geometry.combine(facets, np.stack(ratios, axis=-1), largest=True)[block.owned]
    by_slot = by_facet.repeat(len(block.slot_kinds) // len(ratios), axis=1)
    return by_slot[block.counted[block.owned]], np.zeros(len(block.ridge_kinds) + len(block.extras))


def _ratios(geometry: Cells, cells: np.ndarray, resistance: np.ndarray) -> np.ndarray:
    """Return, by (cell, facet), the conductance across a facet over the cell's weakest one."""
    gradients = geometry.gradients[cells]
    conductances = (gradients @ np.linalg.inv(resistance) * gradients).sum(axis=2)
    # The corners' second moment is the inverse of the gradients', so the longest way rules it.
    corners = geometry.corners[cells]
    arms = corners - corners.mean(axis=1, keepdims=True)
    return conductances * (arms @ resistance * arms).sum(axis=(1, 2))[:, None]
