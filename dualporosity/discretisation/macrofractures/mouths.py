"""Find where the macrofractures meet a boundary's condition or a conduit's wall.

The facets of the rock that have a mouth's ridge, and its kind of condition, are its *lips*. A given
value is the mean of theirs. One lip is the mouth's own facet, in whose flow its own counts.
"""

from enum import IntEnum

import numpy as np

from dualporosity.base.parallel import offset
from dualporosity.discretisation.conditions import Conditions
from dualporosity.discretisation.macrofractures.elements import Elements
from dualporosity.physics.fields import FRACTURE
from dualporosity.physics.term import ConditionKind


class MouthKind(IntEnum):
    """What becomes of a ridge's pressure. Where conditions meet, the greatest of these holds."""

    #: It is an unknown, and nothing leaves the macrofractures there.
    NONE = 0
    #: It is an unknown. The boundary's outflux, or its leakance, acts on the aperture.
    FREE = 1
    #: It is the mean of the facet's unknown trace: on a drain, a hole or a conduit's wall.
    TIED = 2
    #: It is the pressure that the boundary gives.
    SET = 3


class Mouths:
    """The mouths of all ranks. Making them is collective, and so are the methods.

    Args:
        interface: Marks the rock's side of the interface, by (cell, facet).

    Attributes:
        count: The number of mouths on all ranks.
        numbers: By end, the number of its mouth, or -1.
        kinds: By end, its `MouthKind`.
        where: The cell and the facet of each mouth whose own facet is on this rank.
        lips: The cell, the facet and the number within that of the ridge, for this rank's lips.
    """

    def __init__(self, elements: Elements, conditions: Conditions, interface: np.ndarray) -> None:
        geometry = elements.geometry
        self._comm = geometry.comm
        kinds = _facet_kinds(conditions, interface)
        candidates = np.nonzero(kinds)
        # Of the facets at a ridge, the one with the greatest kind and then order gives the mouth.
        span = geometry.comm.allreduce(kinds.size)
        claims = kinds[candidates] * span + geometry.facet_order(*candidates)
        best = elements.from_facets(candidates, claims, largest=True)
        self.kinds = np.maximum(best // span, MouthKind.NONE)
        claimed = elements.to_facets(best, candidates)
        ridges = elements.to_facets(elements.ridge_numbers, candidates)
        is_own = claimed == claims[:, None]
        chosen, _ = np.nonzero(is_own)
        self.where = candidates[0][chosen], candidates[1][chosen]

        first = offset(self._comm, len(chosen))
        self._own = slice(first, first + len(chosen))
        all_ridges = np.concatenate(self._comm.allgather(ridges[is_own]))
        self.count = len(all_ridges)
        order = np.argsort(all_ridges)
        is_mouth = self.kinds != MouthKind.NONE
        self.numbers = np.full(is_mouth.shape, -1)
        places = np.searchsorted(all_ridges, elements.ridge_numbers[is_mouth], sorter=order)
        self.numbers[is_mouth] = order[places]

        is_lip = claimed // span == kinds[candidates][:, None]
        chosen, within = np.nonzero(is_lip)
        self.lips = candidates[0][chosen], candidates[1][chosen], within
        self._of_lips = order[np.searchsorted(all_ridges, ridges[is_lip], sorter=order)]
        self._lip_counts = self._comm.allreduce(np.bincount(self._of_lips, minlength=self.count))

    def at_ends(self, values: np.ndarray) -> np.ndarray:
        """Hand values from the mouths' own facets to their ends. All other ends get zero."""
        whole = np.zeros((self.count + 1, *values.shape[1:]), values.dtype)
        whole[self._own] = values
        return self._comm.allreduce(whole)[self.numbers]

    def mean_of_lips(self, values: np.ndarray) -> np.ndarray:
        """Hand each mouth's ends the mean of some values on the lips. All other ends get zero."""
        whole = np.zeros((self.count + 1, *values.shape[1:]))
        np.add.at(whole, self._of_lips, (values.T / self._lip_counts[self._of_lips]).T)
        return self._comm.allreduce(whole)[self.numbers]

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Sum values by end over each mouth, and return the sums of this rank's mouths."""
        is_mouth = self.numbers >= 0
        sums = np.bincount(self.numbers[is_mouth], values[is_mouth], self.count).astype(float)
        return self._comm.allreduce(sums)[self._own]


def _facet_kinds(conditions: Conditions, interface: np.ndarray) -> np.ndarray:
    """Return, by (cell, facet), the `MouthKind` that each facet would give its ridges."""
    kinds = np.full(interface.shape, MouthKind.NONE)
    for condition in conditions.of(FRACTURE, ConditionKind.FREE):
        kinds[condition.mask] = MouthKind.FREE if condition.term.linear else MouthKind.TIED
    kinds[interface | conditions.mask(FRACTURE, ConditionKind.UNIFORM)] = MouthKind.TIED
    kinds[conditions.mask(FRACTURE, ConditionKind.SET)] = MouthKind.SET
    return kinds
