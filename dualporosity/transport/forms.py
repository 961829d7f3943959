"""Compile advection and dispersion, and evaluate their matrices on simplices of any dimension.

The forms are those of `physics/tracer_terms.py`. Slate eliminates the lifted gradient from them.
Nothing here is collective.
"""

from functools import cache

import firedrake as fd
import numpy as np
import ufl
from scipy.linalg import block_diag

from dualporosity.backend.kernels import CellKernel, collector_paused
from dualporosity.discretisation.simplex import laid_flat, unit_simplex, vectors_laid_flat
from dualporosity.discretisation.spaces import Basis, nodes_of
from dualporosity.physics import tracer_terms as terms

#: Where no water crosses a facet and nothing disperses, a weak penalty still defines the trace. It
#: is this share of the simplex's greatest flow, plus its water times this speed in m/s.
_LEAST_PENALTY = 1e-6
_LEAST_SPEED = 1e-16


@cache
def lagrange(dim: int, degree: int) -> Basis:
    """Return the nodal basis of a degree on a simplex, which may be a point."""
    if dim == 0:
        return Basis(lambda points: np.ones((1, len(points))), np.ones((1, 1)), 0)
    space = fd.FunctionSpace(unit_simplex(dim), "DG", degree)
    element = space.finat_element.fiat_equivalent
    return Basis(lambda points: element.tabulate(0, points)[(0,) * dim], nodes_of(space), degree)


class _Kernel:
    """The compiled form, for one dimension and for the degrees of the tracer and of the flow."""

    @collector_paused()
    def __init__(self, dim: int, degree: int, flow_degree: int) -> None:
        mesh = unit_simplex(dim)
        traces = fd.FunctionSpace(mesh, "HDiv Trace", degree if dim > 1 else 0)
        space = fd.FunctionSpace(mesh, "DG", degree) * traces
        gradients = fd.VectorFunctionSpace(mesh, "DG", degree - 1)
        flow = fd.Function(fd.VectorFunctionSpace(mesh, "DG", flow_degree))
        diffusion = fd.Function(fd.FunctionSpace(mesh, "DG", flow_degree))
        numbers = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 0, dim=3))
        along, across, least_penalty = numbers
        self.inputs = mesh.coordinates, flow, diffusion, numbers

        c, c_bar = fd.TrialFunctions(space)
        w, w_bar = fd.TestFunctions(space)
        g, h = fd.TrialFunction(gradients), fd.TestFunction(gradients)
        n = ufl.FacetNormal(mesh)
        dx = fd.dx(degree=2 * degree + flow_degree)
        ds = fd.ds(degree=2 * degree + flow_degree)
        tensor = terms.dispersion_tensor(flow, diffusion, along, across)
        per_height = ufl.FacetArea(mesh) / ufl.CellVolume(mesh)
        penalty = (degree + 1) * per_height * ufl.dot(n, tensor * n) + least_penalty
        advection = terms.advection(c, c_bar, w, w_bar, flow, n, dx, ds)
        jumps = terms.jump_penalty(c, c_bar, w, w_bar, penalty, ds)
        gradient = terms.lifted_gradient(c, c_bar, h, n, fd.dx, fd.ds)
        lift = fd.Tensor(ufl.inner(g, h) * fd.dx).inv * fd.Tensor(gradient)
        dispersion = lift.T * fd.Tensor(terms.dispersion(g, h, tensor, dx)) * lift
        self.evaluate = CellKernel(fd.Tensor(advection + jumps) + dispersion)

        on_facet = lagrange(dim - 1, degree)
        nodes = nodes_of(traces)[: on_facet.size, 1:] if dim > 1 else on_facet.nodes
        #: Takes the values in the bases of `lagrange` to those in the kernel's.
        self.conversion = block_diag(
            np.eye(lagrange(dim, degree).size), *[on_facet(nodes)] * (dim + 1)
        )
        identity = np.eye(len(self.conversion))
        self.has_same_bases = np.allclose(self.conversion, identity, rtol=0, atol=1e-13)


_kernel = cache(_Kernel)


def transport_matrices(
    degrees: tuple[int, int],
    corners: np.ndarray,
    flow: np.ndarray,
    water: np.ndarray,
    diffusion: float,
    dispersivity: np.ndarray,
) -> np.ndarray:
    """Return each simplex's matrix, for its own unknowns and then those of each of its facets.

    Args:
        degrees: The degree of the concentration, and that of `flow` and `water`.
        corners: The coordinates, by (simplex, corner, axis). A facet has one more axis.
        flow: U, the rate through a unit of the simplex's cross-section, by (simplex, node, axis).
        water: θ, the volume of water in a unit of the simplex's size, by (simplex, node).
        diffusion: D_m, in m²/s.
        dispersivity: α_L and α_T in m, by (simplex, 2).
    """
    dim = corners.shape[1] - 1
    kernel = _kernel(dim, *degrees)
    corners = corners - corners[:, :1]
    if corners.shape[2] > dim:
        flow = vectors_laid_flat(corners, flow)
        corners = laid_flat(corners)
    least = _LEAST_PENALTY * abs(flow).max(axis=(1, 2)) + _LEAST_SPEED * water.max(axis=1)
    values = corners, flow, diffusion * water, np.column_stack([dispersivity, least])
    data = dict(zip(kernel.inputs, values, strict=True))
    matrices = kernel.evaluate(np.zeros(len(corners), int), data)
    if kernel.has_same_bases:
        return matrices
    return kernel.conversion.T @ matrices @ kernel.conversion
