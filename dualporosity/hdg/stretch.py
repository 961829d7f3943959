"""Measure how much more strongly a stretched cell ties some of its facets than its others.

In rock, shape is taken as the fluid feels it, so an anisotropic permeability stretches a cell too.
"""

import numpy as np

from dualporosity.hdg.numbering import Numbering

#: A conduit's smoother copes with cells that are this much stiffer than the rock's smoother does.
_CONDUIT_MARGIN = 2.5


def stiffness(numbering: Numbering, resistance: list[np.ndarray]) -> np.ndarray:
    """Return each owned unknown's conductance, over that of its cells' weakest direction.

    It is 3.4 at most on a cubic grid, and grows as the square of the aspect ratio. A conduit's
    pressure ties all facets of a cell together, so there they all take the largest value.
    """
    geometry = numbering.layout.geometry
    rock, conduit = numbering.blocks["reservoir"], numbering.blocks["conduit"]
    in_rock = [
        _ratios(geometry.gradients[rock.cells], tensors.mean(axis=1)) for tensors in resistance
    ]
    in_conduit = _ratios(geometry.gradients[conduit.cells], np.eye(geometry.dim))
    in_conduit[:] = in_conduit.max(axis=1, keepdims=True) / _CONDUIT_MARGIN
    parts = []
    for block, ratios in ((rock, in_rock), (conduit, [in_conduit])):
        facets = geometry.facets[block.cells]
        shared = geometry.combine(facets, np.stack(ratios, axis=-1), largest=True)[block.owned]
        slots = shared.repeat(len(block.slot_kinds) // len(ratios), axis=1)
        parts.append(slots[block.counted[block.owned]])
    return np.concatenate([*parts, np.zeros(len(numbering.extra_kinds))])


def _ratios(gradients: np.ndarray, resistance: np.ndarray) -> np.ndarray:
    values, axes = np.linalg.eigh(resistance)
    felt = gradients @ axes / np.sqrt(np.maximum(values, 1e-16 * values[..., -1:]))[..., None, :]
    spread = np.linalg.eigvalsh(felt.swapaxes(1, 2) @ felt)
    return (felt**2).sum(axis=2) / np.maximum(spread[:, :1], 1e-16 * spread[:, -1:])
