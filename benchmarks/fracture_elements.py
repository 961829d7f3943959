"""The rate of a well that drains parallel fractures in an infinite layer, by boundary elements.

The method is Cinco-Ley and Meng's (1988), in Laplace space. The fractures span the layer, store
nothing, and share one pressure at their centres. The rock is Warren and Root's. Units are SI.
"""

from dataclasses import dataclass
from math import factorial, prod

import numpy as np
from scipy.special import iti0k0, k0

#: Half the number of terms in Stehfest's inversion.
_HALF = 6
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


def _stehfest_weight(i: int) -> float:
    """Return the weight of the transform at s = i ln 2 / t."""
    terms = (
        k**_HALF * factorial(2 * k) / prod(map(factorial, (_HALF - k, k, k - 1, i - k, 2 * k - i)))
        for k in range((i + 1) // 2, min(i, _HALF) + 1)
    )
    return (-1) ** (i + _HALF) * sum(terms)


@dataclass(frozen=True, kw_only=True)
class FracturedWell:
    """Equal fractures at equal distances along a well, and the rock around them.

    Attributes:
        transmissivity: A fracture's permeability times its aperture, over the viscosity.
        transfer: The shape factor times the matrix's mobility.
        radius: That of a horizontal well, on which the flow converges within each fracture. With
            None, the well is open over the fractures' whole height.
        elements: The number of elements on each wing. They shrink towards both of its ends.
    """

    stages: int
    spacing: float
    half_length: float
    transmissivity: float
    thickness: float
    mobility: float
    storage: float
    matrix_storage: float = 0.0
    transfer: float = 1.0
    radius: float | None = None
    elements: int = 40

    def rates(self, times: np.ndarray) -> np.ndarray:
        """Return the well's rate at some times, under a constant drawdown of 1 Pa."""
        terms = np.arange(1, 2 * _HALF + 1)
        weights = np.array([_stehfest_weight(i) for i in terms.tolist()]) / terms
        return np.array(
            [weights @ [self._productivity(s) for s in terms * np.log(2) / t] for t in times]
        )

    def _productivity(self, s: float) -> float:
        """Return the transform of the rate over that of the drawdown."""
        in_matrix = self.matrix_storage * s
        uptake = self.storage * s + in_matrix * self.transfer / (in_matrix + self.transfer)
        decay = np.sqrt(uptake / self.mobility)
        ends = self.half_length * (1 - np.cos(np.linspace(0, np.pi, self.elements + 1))) / 2
        widths = np.diff(ends)
        stages = np.arange(self.stages)
        # A block has the drawdowns on one wing, from unit inflows on both wings of one fracture.
        blocks = np.array([_influences(ends, decay, gap) for gap in self.spacing * stages])
        blocks /= 2 * np.pi * self.mobility
        blocks[0] += self._losses(ends)
        matrix = np.block([[blocks[abs(a - b)] for b in stages] for a in stages])
        inflows = np.linalg.solve(matrix, np.ones(len(matrix)))
        return 2 * self.thickness * np.tile(widths, self.stages) @ inflows

    def _losses(self, ends: np.ndarray) -> np.ndarray:
        """Return the fall in pressure from each element to the well, for a unit inflow on each."""
        middles, widths = (ends[1:] + ends[:-1]) / 2, np.diff(ends)
        losses = np.minimum(middles[:, None], middles) * widths - np.diag(widths**2) / 8
        if self.radius is not None:
            choke = np.log(self.thickness / (2 * np.pi * self.radius)) / (2 * np.pi)
            losses += 2 * self.thickness * widths * choke
        return losses / self.transmissivity


def _influences(ends: np.ndarray, decay: float, gap: float) -> np.ndarray:
    """Integrate K₀(decay × distance) over each element and its mirror image, from a `gap` away."""
    middles, widths = (ends[1:] + ends[:-1])[:, None] / 2, np.diff(ends)
    if gap == 0:
        offsets = np.array([ends - middles, ends + middles])
        primitives = np.sign(offsets) * iti0k0(np.minimum(decay * abs(offsets), 50))[1] / decay
        return np.diff(primitives.sum(axis=0), axis=1)
    points = middles + widths[:, None] * _NODES / 2
    offsets = np.array([middles[..., None] - points, middles[..., None] + points])
    return k0(decay * np.hypot(offsets, gap)).sum(axis=0) @ _WEIGHTS * widths / 2
