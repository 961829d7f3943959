"""The drawdown around a well in flat layers, by a method that shares nothing with the package.

The vertical has quadratic finite elements, which crowd towards the faces and the screen's ends. In
Laplace space, each vertical mode is a Bessel function of r. All values are in SI units and in
heads.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg import eig
from scipy.special import kve

_MASS = np.array([[4, 2, -1], [2, 16, 2], [-1, 2, 4]]) / 30
_STIFFNESS = np.array([[7, -8, 1], [-8, 16, -8], [1, -8, 7]]) / 3
#: The number of points on the upper half of Talbot's contour.
_POINTS = 10


@dataclass(frozen=True)
class LayeredWell:
    """A pumping test or a slug test, whose screen has one head.

    Attributes:
        layers: From the top down: the thickness, the radial and the vertical conductivity, and the
            specific storage.
        screen: Two elevations, with z = 0 at the top. By default, all of the layers.
        slug: The head in the well at t = 0.
        leakance: That of the top, in 1/s, towards a head of zero.
        growth: The ratio of neighbouring elements. At 3, it is four times as fast and within 2%.
    """

    layers: Sequence[tuple[float, float, float, float]]
    radius: float = 0.1
    screen: tuple[float, float] | None = None
    rate: float = 0.0
    slug: float = 0.0
    casing_radius: float = 0.0
    specific_yield: float = 0.0
    leakance: float = 0.0
    growth: float = 1.8

    def drawdowns(self, times: np.ndarray, points: Sequence[tuple[float, float]]) -> np.ndarray:
        """Return the fall in head in the well, and then at each (r, z), by (time, place)."""
        depths, matrices, is_open = self._elements()
        at_points = np.zeros((len(points), len(is_open)))
        for weights, (_, elevation) in zip(at_points, points, strict=True):
            weights += _interpolation(depths, -elevation)
        radii = np.array([r for r, _ in points])[:, None]
        angles = (np.arange(_POINTS) + 0.5) * np.pi / _POINTS
        contour = angles * (1 / np.tan(angles) + 1j)
        slopes = 1 / np.tan(angles) - angles / np.sin(angles) ** 2 + 1j
        found = np.zeros((len(times), 1 + len(points)))
        for row, time in zip(found, times, strict=True):
            size = 0.4 * _POINTS / time
            for s, slope in zip(size * contour, size * slopes, strict=True):
                in_well, z, shapes = self._transform(s, matrices, is_open)
                decay = kve(0, z * radii) / kve(0, z * self.radius)
                decay *= np.exp(z * (self.radius - radii))
                values = in_well * np.append(1, (at_points @ shapes * decay).sum(axis=1))
                row += (np.exp(s * time) * values * slope).imag / _POINTS
        return found

    def _elements(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the elements' ends as depths, three matrices, and a mask of the open nodes.

        The matrices are those of the radial flow, of the vertical flow and of the storage.
        """
        tops = np.append(0, np.cumsum([layer[0] for layer in self.layers]))
        first, last = tops[[0, -1]] if self.screen is None else np.sort(np.negative(self.screen))
        ends = []
        for top, bottom in pairwise(np.unique(np.round([*tops, first, last], 9))):
            half = (bottom - top) / 2
            count = max(2, int(np.ceil(np.log(30 * half / self.radius) / np.log(self.growth))) + 1)
            steps = np.append(0, half * self.growth ** np.arange(1.0 - count, 1))
            ends += [*(top + steps), *(bottom - steps[-2:0:-1])]
        depths = np.array([*ends, tops[-1]])
        size = 2 * len(depths) - 1
        matrices, is_open = np.zeros((3, size, size)), np.zeros(size, bool)
        for number, (top, bottom) in enumerate(pairwise(depths)):
            middle = (top + bottom) / 2
            height = bottom - top
            own = slice(2 * number, 2 * number + 3)
            _, radial, vertical, storage = self.layers[np.searchsorted(tops, middle) - 1]
            local = (
                radial * height * _MASS,
                vertical / height * _STIFFNESS,
                storage * height * _MASS,
            )
            matrices[:, own, own] += local
            is_open[own] |= first < middle < last
        matrices[1:, 0, 0] += self.leakance, self.specific_yield
        return depths, matrices, is_open

    def _transform(
        self, s: complex, matrices: np.ndarray, is_open: np.ndarray
    ) -> tuple[complex, np.ndarray, np.ndarray]:
        """Return the well's drawdown, each mode's decay rate, and its shape for a unit drawdown."""
        radial, vertical, storage = matrices
        scale = 1 / np.sqrt(np.diag(radial))
        pencil = (scale[:, None] * each * scale for each in (vertical + s * storage, radial))
        squares, modes = eig(*pencil)
        z, modes = np.sqrt(squares), scale[:, None] * modes
        gradients = z * kve(1, z * self.radius) / kve(0, z * self.radius)
        inflows = 2 * np.pi * self.radius * radial @ (modes * gradients)
        conditions = np.where(is_open[:, None], modes, inflows / abs(inflows).max(axis=1)[:, None])
        amplitudes = np.linalg.solve(conditions, is_open + 0j)
        area = np.pi * self.casing_radius**2
        admittance = (inflows @ amplitudes)[is_open].sum() + area * s
        return (self.rate / s - area * self.slug) / admittance, z, modes * amplitudes


def _interpolation(depths: np.ndarray, depth: float) -> np.ndarray:
    """Return the weights of the nodes in the value at a depth."""
    number = min(int(np.searchsorted(depths, depth, side="right")) - 1, len(depths) - 2)
    x = (depth - depths[number]) / (depths[number + 1] - depths[number])
    weights = np.zeros(2 * len(depths) - 1)
    weights[2 * number : 2 * number + 3] = (1 - x) * (1 - 2 * x), 4 * x * (1 - x), x * (2 * x - 1)
    return weights
