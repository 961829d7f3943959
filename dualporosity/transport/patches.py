"""Patches, carriers and openings: where a tracer's unknowns lie, and how they are integrated."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from dualporosity.discretisation.spaces import Basis, quadrature

rule_on = cache(quadrature)


class Patch(NamedTuple):
    """A concentration on some simplices, at the points of a quadrature rule.

    Attributes:
        unknowns: This rank's numbers of the unknowns, by (simplex, node).
        table: Their basis, by (point, node).
        points: The barycentric coordinates of the points.
        weights: Their weights times each simplex's size, by (simplex, point).
    """

    unknowns: np.ndarray
    table: np.ndarray
    points: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, unknowns: np.ndarray, basis: Basis, sizes: np.ndarray, degree: int) -> "Patch":
        """Return the patch whose rule is exact up to a degree."""
        # FIAT's rule of degree 3 on a tetrahedron has a negative weight.
        points, weights = rule_on(basis.nodes.shape[1] - 1, 4 if degree == 3 else degree)
        return cls(unknowns, basis(points), points, np.outer(sizes, weights))

    @classmethod
    def of_nodes(cls, unknowns: np.ndarray) -> "Patch":
        """Return the patch of some points, each of which has one unknown."""
        one = np.ones((1, 1))
        return cls(unknowns.reshape(-1, 1), one, one, np.ones((unknowns.size, 1)))

    def rows(self, chosen: np.ndarray) -> "Patch":
        """Return the patch of some of the simplices, which may repeat."""
        return self._replace(unknowns=self.unknowns[chosen], weights=self.weights[chosen])

    def mixed_at(self, unknowns: np.ndarray) -> "Patch":
        """Return the same points, at which each simplex has the one value of a mixed node."""
        return self._replace(unknowns=unknowns.reshape(-1, 1), table=np.ones((len(self.table), 1)))

    def weighed(self, density: np.ndarray, basis: Basis) -> np.ndarray:
        """Return the part of a nodal density's integral that each point stands for."""
        return self.weights * (density @ basis(self.points).T)

    def blocks(self, amounts: np.ndarray, trial: "Patch") -> np.ndarray:
        """Return each simplex's matrix of Σ amount × c × w over the points, for c on `trial`."""
        products = self.table[:, :, None] * trial.table[:, None, :]
        return np.tensordot(amounts, products, 1)


@dataclass(frozen=True, kw_only=True, eq=False)
class Carrier:
    """Simplices that hold water. Each belongs to one rank.

    Attributes:
        name: Its name in a checkpoint.
        patch, basis: The concentration.
        water_basis: The basis of `water`.
        water: The volume of water at the start in a unit of a simplex's size, by (simplex, node).
        sorbing: The retardation less one, by simplex. Times `water`, it is the solids' capacity.
        order: A number for each simplex that does not depend on the ranks.
        corners: The coordinates by which a file orders each simplex's nodes.
        is_measured: Whether its error decides the steps in time.
    """

    name: str
    patch: Patch
    basis: Basis
    water_basis: Basis
    water: np.ndarray
    sorbing: np.ndarray | float = 0.0
    order: np.ndarray
    corners: np.ndarray
    is_measured: bool = True

    @cached_property
    def water_table(self) -> np.ndarray:
        """The basis of the water at the patch's points, by (point, node)."""
        return self.water_basis(self.patch.points)

    def capacity(self, stored: np.ndarray) -> np.ndarray:
        """Return the nodal mass that a unit concentration means, once some water is `stored`."""
        return (self.water.T * (1 + self.sorbing)).T + stored

    def amounts(self, density: np.ndarray) -> np.ndarray:
        """Return the part of a nodal density's integral that each point stands for."""
        return self.patch.weights * (density @ self.water_table.T)

    def mass_blocks(self, density: np.ndarray) -> np.ndarray:
        """Return each simplex's matrix of (density c, w)."""
        return self.patch.blocks(self.amounts(density), self.patch)


@dataclass(frozen=True, eq=False)
class Opening:
    """A patch through which water may enter or leave the model.

    Attributes:
        patch: Its concentration.
        places: For the name of each place that has some of its simplices, their rows.
        sizes: By (simplex, point), the weights of a place's mean where no water leaves, and the
            shares of a released mass where none enters.
        follows_inflow: Whether a released mass enters with the inflow, if there is any.
    """

    patch: Patch
    places: dict[str, np.ndarray]
    sizes: np.ndarray
    follows_inflow: bool = False
