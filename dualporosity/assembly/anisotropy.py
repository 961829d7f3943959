"""Measure how much more strongly a stretched cell couples some of its facets than its others.

The solvers use this to find the unknowns on which a point smoother would stall. In rock, a cell's
shape is taken as the fluid feels it, so an anisotropic permeability stretches a cell too.
"""

import numpy as np

from dualporosity.assembly.numbering import Block, Numbering
from dualporosity.discretisation.operator import Operator
from dualporosity.mesh.cells import Cells
from dualporosity.physics.fields import CONDUIT, FRACTURE, RESERVOIR

#: A conduit's smoother copes with this many times the anisotropy that the rock's smoother does.
_CONDUIT_MARGIN = 2.5
#: In 3D, a macrofracture's ridges are tied so tightly to its elements that a point smoother is as
#: slow on them as at this anisotropy. That matters once it has this advantage over the rock.
_OF_SURFACES, _LEAST_ADVANTAGE = 100.0, 0.1


def anisotropy(numbering: Numbering, operator: Operator) -> np.ndarray:
    """Return each owned unknown's conductance, over that of its cells' weakest direction.

    The ratio is 5 at most on a cubic grid, and grows as the square of the aspect ratio. A conduit's
    pressure couples all facets of a cell, so there they all take the largest value. This is
    collective.
    """
    resistance = operator.resistance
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
    on_ridges = np.empty(0)
    if operator.macrofractures is not None and numbering.ridges is not None:
        elements = operator.macrofractures.elements
        conducts = operator.macrofractures.advantage > _LEAST_ADVANTAGE
        ratios = _OF_SURFACES * (conducts & (geometry.dim == 3))
        cells, facets = elements.where
        np.maximum.at(in_rock[FRACTURE], (layout.row[cells], facets), ratios)
        by_end = elements.over_ridges(np.repeat(ratios[:, None], geometry.dim, 1), largest=True)
        on_ridges = by_end[numbering.ridges.owned].repeat(numbering.ridges.width)
    by_column = [in_rock[column.continuum] for column in numbering.columns]
    return np.concatenate(
        [
            *(_by_unknown(geometry, rock, by_column), on_ridges, np.zeros(len(rock.extras))),
            *(_by_unknown(geometry, conduit, [in_conduit]), np.zeros(len(conduit.extras))),
        ]
    )


def _by_unknown(geometry: Cells, block: Block, ratios: list[np.ndarray]) -> np.ndarray:
    """Return the values at a block's owned facet unknowns.

    `ratios` has an array by (row, facet) for each equal run of slots. A facet takes the larger
    value of its two cells.
    """
    facets = geometry.facets[block.cells]
    by_facet = geometry.combine(facets, np.stack(ratios, axis=-1), largest=True)[block.owned]
    by_slot = by_facet.repeat(len(block.slot_kinds) // len(ratios), axis=1)
    return by_slot[block.counted[block.owned]]


def _ratios(geometry: Cells, cells: np.ndarray, resistance: np.ndarray) -> np.ndarray:
    """Return, by (cell, facet), the conductance across a facet over the cell's weakest one."""
    gradients = geometry.gradients[cells]
    conductances = (gradients @ np.linalg.inv(resistance) * gradients).sum(axis=2)
    # The corners' second moment is the inverse of the gradients', so the longest way rules it.
    corners = geometry.corners[cells]
    arms = corners - corners.mean(axis=1, keepdims=True)
    return conductances * (arms @ resistance * arms).sum(axis=(1, 2))[:, None]
