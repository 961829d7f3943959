"""The saturated thickness of unconfined rock in 2D, and its Kirchhoff potential.

Under Dupuit's assumption the flow through the whole thickness is U = -κ b(p) ∇p, where b is the
saturated thickness. Each cell has a level bottom and top, at their means. Within it, therefore,

    U = -κ ∇Φ(p),        Φ = ∫ b dp,

and the flow is linear in Φ. The facet unknown stays the pressure, and each side takes its own Φ of
it. So no resistance grows as a cell falls dry, and still water stays still whatever Φ is.

**Spilling.** At a facet where the bottom steps down, Φ is zero for any head below the bottom. Water
runs over that step as over a weir, and none comes back.

**Films.** On a slope, a film that is thinner than the steps would pond behind each of them. So the
potential of a thickness s is s √(s² + Δ²) / 2, where Δ is the fall of the bottom across the cell.
For s ≫ Δ its slope is s, to fourth order. For s ≪ Δ the film carries κ s times the bottom's
gradient, as it should.

**Undershoots.** A polynomial dips below the bottom beside a front. Wherever water does not spill,
Φ goes on along its tangent to negative thicknesses, and such a deficit moves as a film does. A
kink at zero would put every dry cell on it, and Newton's method would not converge.

The formulas serve for UFL expressions and for NumPy arrays alike.
"""

from typing import Any, NamedTuple

import numpy as np
import ufl

from dualporosity.physics.keys import Key
from dualporosity.physics.term import Data, Role

BOTTOM = Key(
    "bottom",
    "m",
    "In 2D: the elevation of the base. It makes the rock unconfined, as thick as head - bottom.",
    example='"-30 m"',
)
TOP = Key("top", "m", "Beside bottom: the rock is confined where the head is above this.")
#: All rock conducts as if it were thicker by this, in m, so that Φ always rises.
DRY_THICKNESS = 1e-14
#: This keeps a quotient finite in confined rock, where all coefficients are zero.
TINY = 1e-100
#: Δ is at least this, in m, so that Φ has a slope at zero on a level bottom too.
_LEAST_FALL = 2e-3


class Column(NamedTuple):
    """The rock of some cells, seen from the side. All of it is zero where the rock is confined.

    Attributes:
        bottom, height: The elevation of its bottom, and the distance up to its top, in m.
        fall: Δ, in m.
        per_weight: 1/ρg, which takes a pressure to a head.
        per_thickness: One over `Site.thickness`, which all equations are divided by.
    """

    bottom: Any
    height: Any
    fall: Any
    per_weight: Any
    per_thickness: Any

    @classmethod
    def of(cls, values: Any) -> "Column":
        """Return the column among a term's values, or in the `At` of its form."""
        return cls(*(values[Role.COLUMN, name] for name in cls._fields))

    def data(self) -> Data:
        """Return the column as coefficients of a term."""
        return {(Role.COLUMN, name): value for name, value in self._asdict().items()}

    @property
    def as_pressure(self) -> Any:
        """The factor from Φ to the pressure that would drive its flow in the model's thickness."""
        return self.per_thickness / (self.per_weight + TINY)

    def depth(self, pressure: Any) -> Any:
        """Return the head above the bottom, in m."""
        return pressure * self.per_weight - self.bottom

    def thickness(self, pressure: Any) -> Any:
        """Return the saturated thickness in m, which is negative in an undershoot."""
        return least(self.depth(pressure), self.height)

    def potential(self, pressure: Any, spills: Any = 0) -> Any:
        """Return Φ, in m². `spills` is 1 where it stays zero below the bottom, and otherwise 0."""
        depth, thickness = self.depth(pressure), self.thickness(pressure)
        confined = self.height * (depth - thickness)
        deficit = least(thickness, 0)
        thickness = thickness - spills * deficit
        return (
            thickness * self._root(thickness - (1 - spills) * deficit) / 2
            + confined
            + DRY_THICKNESS * depth
        )

    def slope(self, pressure: np.ndarray, spills: Any = False) -> np.ndarray:
        """Return the derivative of the `potential` by the head: the thickness that conducts."""
        depth = self.depth(pressure)
        wet = np.maximum(depth, 0)
        root = self._root(wet)
        unconfined = np.where((depth < 0) & spills, 0, (root + wet**2 / root) / 2)
        return np.where(depth < self.height, unconfined, self.height) + DRY_THICKNESS

    def pressure_of(self, potential: np.ndarray) -> np.ndarray:
        """Return the pressure that has a `potential`, apart from the thickness of dry rock."""
        unconfined = np.minimum(potential, self.height * self._root(self.height) / 2)
        squares = self._root(0.0) ** 2
        depth = (
            2
            * unconfined
            / np.sqrt(squares / 2 + np.hypot(squares / 2, 2 * np.maximum(unconfined, 0)))
        )
        return (self.bottom + depth + (potential - unconfined) / self.height) / self.per_weight

    def tangent(self, old: np.ndarray, new: np.ndarray, spills: Any = False) -> np.ndarray:
        """Return the value at a `new` pressure of the potential's tangent at an `old` one."""
        return self.potential(old, spills) + self.slope(old, spills) * (new - old) * self.per_weight

    def next_point(self, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        """Return where to take the next tangent, if the pressure may be held by something else.

        That is the nearer of the new pressure, and of the one that has the tangent's potential.
        """
        found = self.pressure_of(self.tangent(old, new))
        return np.where(abs(found - old) < abs(new - old), found, new)

    def integral(self, pressure: Any) -> Any:
        """Return the integral of the true thickness over the head, in m²."""
        thickness = self.thickness(pressure)
        confined = self.height * (self.depth(pressure) - thickness)
        return (thickness - least(thickness, 0)) ** 2 / 2 + confined

    def _root(self, thickness: Any) -> Any:
        return (thickness**2 + self.fall**2 + _LEAST_FALL**2) ** 0.5


def least(first: Any, second: Any) -> Any:
    """Return the lesser of two arrays, or of two UFL expressions."""
    return (np.minimum if isinstance(first, np.ndarray) else ufl.min_value)(first, second)
