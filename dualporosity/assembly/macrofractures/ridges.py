"""Number the pressures on the macrofractures' ridges.

They belong to the reservoir block, and follow its facets' unknowns. Each ridge has one tile, which
idle unknowns fill up. A mouth has none if its pressure is set, or tied to a facet's.
"""

import numpy as np

from dualporosity.discretisation.macrofractures.elements import Elements
from dualporosity.discretisation.macrofractures.mouths import MouthKind, Mouths
from dualporosity.solvers.system import Kind


class Ridges:
    """The ridges that have unknowns, for tiles of some `width` and traces of some `degree`.

    Attributes:
        owned: Marks one end for each of those ridges that this rank owns.
        kinds: The `Kind` of each owned unknown.
    """

    def __init__(self, elements: Elements, mouths: Mouths, width: int, degree: int) -> None:
        self._elements = elements
        self.width = width
        self.owned = elements.first & (mouths.kinds <= MouthKind.FREE)
        nodes = 1 if elements.geometry.dim == 2 else degree + 2
        tile = np.where(np.arange(width) < nodes, Kind.FRACTURE, Kind.IDLE)
        self.kinds = np.tile(tile, np.count_nonzero(self.owned))

    def index(self, first: int) -> np.ndarray:
        """Return the global numbers by (element, ridge, slot), or -1. This is collective.

        `first` is the number of this rank's first unknown on a ridge.
        """
        starts = np.full(self.owned.shape, -1)
        starts[self.owned] = first + np.arange(0, len(self.kinds), self.width)
        starts = self._elements.over_ridges(starts, largest=True)[..., None]
        return np.where(starts < 0, -1, starts + np.arange(self.width))
