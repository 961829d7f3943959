"""Compile the terms that have no derivative in space: storage, decay, exchange, sinks and sources.

At each quadrature point, such a term is in proportion to its coefficient, as long as that keeps its
sign. Its matrix on any simplex is therefore the product of those coefficients with a *reference
tensor* (the tensor representation of a form). One small kernel gives the tensors of all five terms.
It runs once for each element, so the work for each simplex is a matrix product.
"""

from functools import cache
from math import factorial
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
from ufl import Form, as_ufl
from ufl.core.expr import Expr

from dualporosity.backend.kernels import CellKernel, collector_paused
from dualporosity.discretisation.simplex import unit_simplex
from dualporosity.discretisation.spaces import quadrature
from dualporosity.physics import tracer_terms as terms


class ReferenceTensors(NamedTuple):
    """Each term's matrix for a unit amount at each quadrature point, by (point, test, trial).

    An amount is the coefficient times the point's weight, such as a volume or a rate of water.

    Attributes:
        storage, decay: For a capacity of 1 m³, and for its decay at a rate of 1/s.
        sink: For an outflow of 1 m³/s.
        source: For an inflow of 1 m³/s. Its trial function is the inflow's concentration.
        outward, inward, mixing: The exchange with another water, for 1 m³/s that flows to it, that
            flows from it, and that is swapped with it. The other's functions follow the first's.
    """

    storage: np.ndarray
    decay: np.ndarray
    sink: np.ndarray
    source: np.ndarray
    outward: np.ndarray
    inward: np.ndarray
    mixing: np.ndarray


class _Coefficients(NamedTuple):
    """The coefficients of `_all_terms`, as UFL symbols or as numbers."""

    capacity: Any = 0
    decaying_capacity: Any = 0
    out_of_model: Any = 0
    to_other: Any = 0
    mixing: Any = 0


def _all_terms(trial: Expr, test: Expr, given: _Coefficients, dx: fd.Measure) -> Form:
    """Return the sum of the terms, for arguments that are pairs of a water and another one."""
    c, c_other = trial
    w, w_other = test
    return (
        terms.storage(c, w, given.capacity, dx)
        + terms.decay(c, w, given.decaying_capacity, as_ufl(1), dx)
        + terms.sink(c, w, given.out_of_model, dx)
        + terms.source(c, w, given.out_of_model, dx)
        + terms.exchange(c, c_other, w, w_other, given.to_other, given.mixing, dx)
    )


@cache
@collector_paused()
def reference_tensors(dim: int, degree: int, quadrature_degree: int) -> ReferenceTensors:
    """Return the tensors for the basis `lagrange(dim, degree)`. This is not collective."""
    if dim == 0:  # A point is the same as an interval on which all is constant.
        return reference_tensors(1, 0, 1)
    mesh = unit_simplex(dim)
    pairs = fd.VectorFunctionSpace(mesh, "DG", degree, dim=2)
    element = fd.FiniteElement(
        "Quadrature", mesh.ufl_cell(), quadrature_degree, quad_scheme="default"
    )
    at_points = fd.Function(fd.VectorFunctionSpace(mesh, element, dim=len(_Coefficients._fields)))
    dx = fd.dx(degree=quadrature_degree)
    form = _all_terms(
        fd.TrialFunction(pairs), fd.TestFunction(pairs), _Coefficients(*at_points), dx
    )
    kernel = CellKernel(fd.Tensor(form))

    _, weights = quadrature(dim, quadrature_degree)
    count = len(weights)
    unit_amounts = np.diag(factorial(dim) / weights)
    corners = np.broadcast_to(np.eye(dim + 1, dim, -1), (count, dim + 1, dim))
    size = kernel.shape[0] // 2
    # The kernel's functions alternate between the two waters.
    by_water = np.arange(2 * size).reshape(size, 2).T.ravel()

    def of_both(**coefficients: float) -> np.ndarray:
        values = np.multiply.outer(unit_amounts, np.array(_Coefficients(**coefficients)))
        matrices = kernel(np.zeros(count, int), {at_points: values, mesh.coordinates: corners})
        return matrices[:, by_water][:, :, by_water]

    def of_first(**coefficients: float) -> np.ndarray:
        return of_both(**coefficients)[:, :size, :size].copy()

    return ReferenceTensors(
        storage=of_first(capacity=1),
        decay=of_first(decaying_capacity=1),
        sink=of_first(out_of_model=1),
        source=of_first(out_of_model=-1),
        outward=of_both(to_other=1),
        inward=of_both(to_other=-1),
        mixing=of_both(mixing=1),
    )
