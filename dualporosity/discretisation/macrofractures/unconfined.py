"""Macrofractures below a water table, which conduct over their saturated thickness alone.

As in the rock (physics/saturation.py), the flow is linear in the Kirchhoff potential. Let Ψ be that
potential, scaled to the pressure that would drive the same flow through the model's thickness. An
element's equations become A U + B Ψ(r) = 0, with Ψ taken node by node.

An element has the bottom and the top of the deeper of its two cells. It is confined if either of
them is, and then Ψ is the pressure itself. Water spills over a ridge at which the bottom steps
down, and over a mouth whose pressure is given.

Arrays of pressures list each element's own nodes, and then those of its ridges.
"""

import numpy as np

from dualporosity.discretisation.macrofractures.elements import Elements
from dualporosity.discretisation.macrofractures.mouths import MouthKind, Mouths
from dualporosity.discretisation.water_table import LEAST_THICKNESS, WaterTable
from dualporosity.physics.saturation import TINY, Column


class Potential:
    """Ψ on this rank's elements. Making one is collective.

    Args:
        rows: The row of each owned cell among the rock's.
        nodes: The number of an element's own nodes.

    Attributes:
        is_unconfined: Marks the elements that have a water table, by (element, 1).
        slopes: The derivative of Ψ in the last linearisation, which the system's matrix holds.
    """

    def __init__(
        self,
        elements: Elements,
        mouths: Mouths,
        water_table: WaterTable,
        rows: np.ndarray,
        nodes: int,
    ) -> None:
        self._nodes = nodes
        sides = rows[np.nonzero(elements.mask)[0]]
        share = elements.mean_of_sides(1.0 * water_table.is_unconfined[sides])
        self.is_unconfined = share[:, None] == 1
        by_side = np.hstack(water_table.column)[sides]
        own = np.hstack(water_table.column)[rows[elements.where[0]]]
        other = 2 * elements.mean_of_sides(by_side) - own
        is_deeper = other[:, :1] < own[:, :1]
        self._column = Column(*np.where(is_deeper, other, own).T[..., None])

        bottoms = np.where(self.is_unconfined, self._column.bottom, -np.inf)
        bottoms = np.broadcast_to(bottoms, mouths.kinds.shape)
        is_step = bottoms > elements.least_at_ridges(bottoms) + 1e-9 * (
            1 + abs(self._column.bottom)
        )
        self._spills = np.pad(is_step | (mouths.kinds == MouthKind.SET), [(0, 0), (nodes, 0)])
        self.slopes = np.ones(self._spills.shape)

    def __call__(self, pressures: np.ndarray) -> np.ndarray:
        """Return Ψ in Pa."""
        potential = self._column.as_pressure * self._column.potential(pressures, self._spills)
        return np.where(self.is_unconfined, potential, pressures)

    def linearise(self, pressures: np.ndarray, damping: float) -> None:
        """Set the `slopes` at some pressures.

        As in the rock, an end that spills gets the share `damping` of the potential's secant.
        """
        column = self._column
        potential = abs(column.potential(pressures[:, : self._nodes]).mean(axis=1, keepdims=True))
        drops = -column.depth(pressures)
        secants = potential / (np.maximum(drops, 0) + np.sqrt(2 * potential) + TINY)
        slopes = column.slope(pressures, self._spills)
        slopes += damping * secants * (self._spills & (drops > 0))
        self.slopes = np.where(self.is_unconfined, slopes * column.per_thickness, 1)

    def relative_thickness(self, pressure: np.ndarray) -> np.ndarray:
        """Return the thickness that conducts over the model's, given the elements' own pressure."""
        thickness = np.maximum(self._column.slope(pressure), LEAST_THICKNESS)
        return np.where(self.is_unconfined, thickness * self._column.per_thickness, 1)

    def floored(self, pressure: np.ndarray) -> np.ndarray:
        """Return the elements' own pressure, with a dry place at the pressure of its bottom."""
        floors = self._column.bottom / np.where(self.is_unconfined, self._column.per_weight, 1)
        return np.where(self.is_unconfined, np.maximum(pressure, floors), pressure)
