"""The macrofractures' own coarse functions: linear in each element, and continuous along them.

They are apart from those of the rock on either side. So the coarse space can be constant along an
open macrofracture, and can jump across a blocking one, or across the place where that blocks
another.
"""

import numpy as np

from dualporosity.assembly.macrofractures.ridges import Ridges
from dualporosity.base.parallel import anywhere, offset
from dualporosity.discretisation.macrofractures.elements import RIDGE_CORNERS
from dualporosity.discretisation.macrofractures.flow import TangentialFlow


class CoarseFunctions:
    """A coarse unknown for each set of corners that open ends join. All of it is collective.

    Attributes:
        datums: The pressure datum of each coarse unknown that this rank owns.
    """

    def __init__(self, flow: TangentialFlow) -> None:
        elements = self.elements = flow.elements
        self._is_open = ~flow.is_blocked
        self._ridge_nodes = flow.reference.ridge_nodes
        self._ridge_corners = RIDGE_CORNERS[elements.geometry.dim]
        size = self._is_open.size
        labels = offset(elements.geometry.comm, size) + np.arange(size)
        labels = labels.reshape(self._is_open.shape)
        self._roots = self._spread(labels) == labels
        self.datums = flow.datums[np.nonzero(self._roots)[0]]

    def holds_for(self, flow: TangentialFlow) -> bool:
        """Tell whether other values leave the same ends open."""
        return not anywhere(self.elements.geometry.comm, self._is_open == flow.is_blocked)

    def _at_ridges(self, values: np.ndarray) -> np.ndarray:
        """Return the largest value of the open ends at each corner of each end's ridge."""
        offered = np.where(self._is_open[..., None], values[:, self._ridge_corners], -1)
        return self.elements.over_ridges(offered, largest=True)

    def _spread(self, values: np.ndarray) -> np.ndarray:
        """Give each (element, corner) the largest value among those that share its unknown."""
        while True:
            offered = np.where(self._is_open[..., None], self._at_ridges(values), -1)
            before, values = values, values.copy()
            for ridge, corners in enumerate(self._ridge_corners):
                values[:, corners] = np.maximum(values[:, corners], offered[:, ridge])
            if not anywhere(self.elements.geometry.comm, values != before):
                return values

    def numbers(self, first: int) -> np.ndarray:
        """Return the coarse numbers by (element, corner), where this rank's start at `first`."""
        numbers = np.full(self._roots.shape, -1)
        numbers[self._roots] = first + np.arange(len(self.datums))
        return self._spread(numbers)

    def ridge_rows(self, numbers: np.ndarray, ridges: Ridges) -> tuple[np.ndarray, np.ndarray]:
        """Return the columns, or -1, and the weights in the rows of the owned ridges' unknowns."""
        columns = self._at_ridges(numbers)[ridges.owned]
        weights = np.pad(self._ridge_nodes, [(0, ridges.width - len(self._ridge_nodes)), (0, 0)])
        return columns.repeat(ridges.width, axis=0), np.tile(weights, (len(columns), 1))
