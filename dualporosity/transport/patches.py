"""Patches, carriers and openings: where a tracer's unknowns lie, and how they are integrated."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from dualporosity.discretisation.spaces import Basis, quadrature
from dualporosity.transport.forms import lagrange
from dualporosity.transport.reference_tensors import ReferenceTensors, reference_tensors

cached_quadrature = cache(quadrature)


class Patch(NamedTuple):
    """A concentration on some simplices, with a quadrature rule.

    An *amount* is a density times the `weights`: the part of its integral that a point stands for.

    Attributes:
        unknowns: This rank's numbers of the unknowns, by (simplex, node).
        basis, quadrature_degree: The element, and the degree up to which the rule is exact.
        table: The basis at the quadrature points, by (point, node).
        points: The barycentric coordinates of those points.
        weights: Their weights times each simplex's size, by (simplex, point).
    """

    unknowns: np.ndarray
    basis: Basis
    quadrature_degree: int
    table: np.ndarray
    points: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, unknowns: np.ndarray, basis: Basis, sizes: np.ndarray, degree: int) -> "Patch":
        """Return the patch of simplices with some sizes, whose rule is exact up to a degree."""
        if degree == 3:  # FIAT's rule of that degree on a tetrahedron has a negative weight.
            degree = 4
        points, weights = cached_quadrature(basis.nodes.shape[1] - 1, degree)
        return cls(unknowns, basis, degree, basis(points), points, np.outer(sizes, weights))

    @classmethod
    def of_nodes(cls, unknowns: np.ndarray) -> "Patch":
        """Return the patch of some points, each of which has one unknown."""
        return cls.of(unknowns.reshape(-1, 1), lagrange(0, 0), np.ones(unknowns.size), 0)

    @property
    def tensors(self) -> ReferenceTensors:
        """The reference tensors, whose products with amounts are the terms' matrices."""
        dim = self.points.shape[1] - 1
        return reference_tensors(dim, self.basis.degree, self.quadrature_degree)

    def rows(self, chosen: np.ndarray) -> "Patch":
        """Return the patch of some of the simplices, which may repeat."""
        return self._replace(unknowns=self.unknowns[chosen], weights=self.weights[chosen])

    def amounts(self, density: np.ndarray, basis: Basis) -> np.ndarray:
        """Return the amounts by (simplex, point), given a density's nodal values in some basis."""
        return self.weights * (density @ basis(self.points).T)


@dataclass(frozen=True, kw_only=True, eq=False)
class Carrier:
    """Simplices that hold water. Each belongs to one rank.

    Attributes:
        name: Its name in a checkpoint.
        patch: The concentration.
        water_basis: The basis of `water`.
        water: The volume of water at the start in a unit of a simplex's size, by (simplex, node).
        sorbing: The retardation less one, by simplex. Times `water`, it is the solids' capacity.
        order: A number for each simplex that does not depend on the ranks.
        corners: The coordinates by which a file orders each simplex's nodes.
        is_measured: Whether its error decides the steps in time.
    """

    name: str
    patch: Patch
    water_basis: Basis
    water: np.ndarray
    sorbing: np.ndarray | float = 0.0
    order: np.ndarray
    corners: np.ndarray
    is_measured: bool = True

    @property
    def basis(self) -> Basis:
        """The basis of the concentration."""
        return self.patch.basis

    @cached_property
    def water_basis_at_points(self) -> np.ndarray:
        """The basis of the water at the patch's points, by (point, node)."""
        return self.water_basis(self.patch.points)

    def capacity(self, stored: np.ndarray) -> np.ndarray:
        """Return the nodal mass that a unit concentration means, once some water is `stored`."""
        retardation = 1 + np.reshape(self.sorbing, (-1, 1))
        return retardation * self.water + stored

    def amounts(self, density: np.ndarray) -> np.ndarray:
        """Return the patch's amounts for a density that has the nodes of the water."""
        return self.patch.weights * (density @ self.water_basis_at_points.T)

    def storage_matrices(self, capacity: np.ndarray) -> np.ndarray:
        """Return each simplex's matrix of the storage term, for a nodal capacity."""
        return np.tensordot(self.amounts(capacity), self.patch.tensors.storage, 1)

    def decay_matrices(self, capacity: np.ndarray, rate: float) -> np.ndarray:
        """Return each simplex's matrix of the decay term, for a rate in 1/s."""
        return np.tensordot(rate * self.amounts(capacity), self.patch.tensors.decay, 1)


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
