"""The finite element spaces of the HDG method, and their bases on the reference cell.

All spaces are discontinuous. For the degree k, velocities have degree k in each cell, pressures
have degree k - 1, and traces have degree k on each facet. The bases let the rest of the package
evaluate and integrate nodal values with NumPy alone.
"""

from collections.abc import Callable
from functools import cached_property
from typing import TypeAlias

import firedrake as fd
import numpy as np
from FIAT.quadrature_schemes import create_quadrature
from FIAT.reference_element import ufc_simplex
from finat.ufl import FiniteElementBase

from dualporosity.physics.fields import Field

FunctionSpace: TypeAlias = fd.functionspaceimpl.WithGeometry


class Basis:
    """A nodal basis on a simplex. Its integrals are those over a simplex of unit size.

    Attributes:
        nodes: The barycentric coordinates of the nodes, by (node, corner).
        size: The number of nodes.
        degree: The degree of the polynomials.
        means: The mean of each basis function.
        mass, inverse_mass: The mass matrix and its inverse.
    """

    def __init__(
        self, tabulate: Callable[[np.ndarray], np.ndarray], nodes: np.ndarray, degree: int
    ) -> None:
        self._tabulate = tabulate
        self.nodes = nodes
        self.size = len(nodes)
        self.degree = degree
        points, weights = quadrature(nodes.shape[1] - 1, 2 * degree)
        values = self(points)
        self.means = weights @ values
        self.mass = values.T @ (weights[:, None] * values)
        self.inverse_mass = np.linalg.inv(self.mass)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Evaluate the basis at barycentric points, as an array by (point, function)."""
        if not len(points):
            return np.empty((0, self.size))
        return self._tabulate(points[:, 1:]).T


def quadrature(dim: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a rule on a simplex: barycentric points, and weights that sum to one."""
    rule = create_quadrature(ufc_simplex(dim), degree)
    return _barycentric(rule.get_points()), rule.get_weights() / rule.get_weights().sum()


def _barycentric(points: np.ndarray) -> np.ndarray:
    return np.column_stack([1 - np.sum(points, axis=1), points])


def nodes_of(space: FunctionSpace) -> np.ndarray:
    """Return the barycentric coordinates of a scalar space's nodes in a cell."""
    dual = space.finat_element.fiat_equivalent.dual_basis()
    return _barycentric(np.array([next(iter(node.get_point_dict())) for node in dual]))


class Spaces:
    """The spaces of degree k on the whole mesh.

    They give the forms their arguments, and hold the results. The facet unknowns are numbered
    apart from them, so that each subdomain has only its own.
    """

    def __init__(self, mesh: fd.MeshGeometry, degree: int) -> None:
        self.mesh = mesh
        self.degree = degree
        self.dim = mesh.geometric_dimension
        #: The degree of quadrature for a coefficient that varies within a cell.
        self.varying_degree = 2 * degree + 2
        #: The same for the flow along a macrofracture, which has the degree k + 1.
        self.tangential_degree = 3 * degree + 2
        self._spaces: dict[tuple[str, tuple[int, ...]], FunctionSpace] = {}
        self.velocity = self.space("velocity", (self.dim,))
        self.pressure = self.space("pressure")
        self.trace = self.space("trace")
        self.velocity_basis = self._cell_basis(self.velocity, degree)
        self.pressure_basis = self._cell_basis(self.pressure, degree - 1)

        element = self.trace.finat_element.fiat_equivalent
        count = element.space_dimension() // (self.dim + 1)
        no_derivative = (0,) * self.dim
        #: The basis on one facet, whose corners come in the order of its cell's.
        self.trace_basis = Basis(
            lambda points: element.tabulate(0, points, (self.dim - 1, 0))[no_derivative][:count],
            nodes_of(self.trace)[:count, 1:],
            degree,
        )

    def _cell_basis(self, space: FunctionSpace, degree: int) -> Basis:
        element = space.finat_element.fiat_equivalent
        no_derivative = (0,) * self.dim
        return Basis(
            lambda points: element.tabulate(0, points)[no_derivative], nodes_of(space), degree
        )

    def element(self, family: str, shape: tuple[int, ...] = ()) -> FiniteElementBase:
        """Return the element of an unknown's family, or of a coefficient's.

        A coefficient is "constant" in each cell, "varying" with a value at each quadrature point
        of `dx`, or constant on each "facet".
        """
        name, degree = {
            "velocity": ("DG", self.degree),
            "pressure": ("DG", self.degree - 1),
            "trace": ("HDiv Trace", self.degree),
            "constant": ("DG", 0),
            "varying": ("Quadrature", self.varying_degree),
            "facet": ("HDiv Trace", 0),
        }[family]
        scheme = "default" if family == "varying" else None
        element = fd.FiniteElement(name, self.mesh.ufl_cell(), degree, quad_scheme=scheme)
        if len(shape) == 1:
            return fd.VectorElement(element, dim=shape[0])
        return fd.TensorElement(element, shape=shape) if shape else element

    def space(self, family: str, shape: tuple[int, ...] = ()) -> FunctionSpace:
        """Return the function space of an `element`. It is made on first use."""
        if (family, shape) not in self._spaces:
            self._spaces[family, shape] = fd.FunctionSpace(self.mesh, self.element(family, shape))
        return self._spaces[family, shape]

    def basis(self, family: str) -> Basis:
        """Return the basis of an unknown's family: "velocity", "pressure" or "trace"."""
        return getattr(self, f"{family}_basis")

    def nodal_shape(self, field: Field) -> tuple[int, ...]:
        """Return the shape of a field's values in one cell: (any facet, node, any component)."""
        facets = (self.dim + 1,) if field.is_trace else ()
        components = () if field.is_pressure else (self.dim,)
        return *facets, self.basis(field.family).size, *components

    def dx(self, varying: bool = False) -> fd.Measure:
        """Return the cell measure of the bilinear forms, with more points if values vary."""
        return fd.dx(domain=self.mesh, degree=self.varying_degree if varying else 2 * self.degree)

    @cached_property
    def facet_means(self) -> np.ndarray:
        """The mean of each velocity basis function over each facet, by (facet, function)."""
        points, weights = quadrature(self.dim - 1, self.degree)
        facets = (np.insert(points, facet, 0, axis=1) for facet in range(self.dim + 1))
        return np.array([weights @ self.velocity_basis(facet) for facet in facets])

    @cached_property
    def trace_at_points(self) -> np.ndarray:
        """The trace's basis wherever a form may evaluate a coefficient, by (point, function)."""
        rules = (quadrature(self.dim - 1, n) for n in (3 * self.degree, self.tangential_degree))
        return self.trace_basis(np.vstack([self.trace_basis.nodes, *(each for each, _ in rules)]))

    def on_facets(self, values: np.ndarray) -> np.ndarray:
        """Return the traces of cells' velocities or pressures, by (cell, facet, node)."""
        return np.einsum("ftn,cn...->cft...", self._restrictions[values.shape[1]], values)

    @cached_property
    def _restrictions(self) -> dict[int, np.ndarray]:
        """Each cell basis, keyed by its size, at the traces' nodes: by (facet, node, function)."""
        facets = [np.insert(self.trace_basis.nodes, n, 0, axis=1) for n in range(self.dim + 1)]
        bases = self.velocity_basis, self.pressure_basis
        return {basis.size: np.array([*map(basis, facets)]) for basis in bases}

    @cached_property
    def slopes(self) -> np.ndarray:
        """The reference gradient of the velocity basis, by (axis, pressure node, function)."""
        element = self.velocity.finat_element.fiat_equivalent
        table = element.tabulate(1, self.pressure_basis.nodes[:, 1:])
        return np.array([table[tuple(axis)].T for axis in np.eye(self.dim, dtype=int)])
