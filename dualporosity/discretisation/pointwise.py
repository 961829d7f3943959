"""The points at which a piecewise term sees its pressures.

They are those of the rule that is exact for the product of two pressures. Up to degree 3 it has as
many points as a pressure has nodes, and above that barely more.
"""

import numpy as np

from dualporosity.discretisation.spaces import Spaces, quadrature


class Points:
    """Moves values between the nodes and the points of a family: "pressure" or "trace"."""

    def __init__(self, spaces: Spaces, family: str) -> None:
        basis = spaces.basis(family)
        degree = spaces.degree - (family == "pressure")
        points, weights = quadrature(basis.nodes.shape[1] - 1, 2 * degree)
        self._to_points = basis(points).T
        self._to_nodes = weights[:, None] * basis(points) @ basis.inverse_mass

    def values(self, nodal: np.ndarray) -> np.ndarray:
        """Return the values at the points, by (cell, any facet, point)."""
        return nodal @ self._to_points

    def nodal(self, values: np.ndarray) -> np.ndarray:
        """Return the nodal values of the projection of values at the points."""
        return values @ self._to_nodes
