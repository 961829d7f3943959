"""Advection and dispersion on a simplex of any dimension, by a hybridizable DG method.

The concentration c has the degree m in each simplex, and its trace c̄ has that degree on each
facet. All simplices that meet at a facet share the trace. Its equation says that their fluxes sum
to zero, so it mixes the water at a junction of any number of them.

One form serves the cells, the elements of the macrofractures and the segments of the pipes.
Firedrake sees a single simplex, whose coordinates are those of each of them in turn, laid flat.
"""

from functools import cache

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI
from scipy.linalg import block_diag
from ufl import dot, grad, inner
from ufl.core.expr import Expr

from dualporosity.backend.kernels import CellKernel, collector_paused
from dualporosity.discretisation.spaces import Basis, nodes_of

#: Where no water crosses a facet and nothing disperses, a weak penalty still defines the trace. It
#: is this share of the simplex's greatest flow, plus its water times this speed in m/s.
_LEAST_PENALTY = 1e-6
_LEAST_SPEED = 1e-16


def advection(c: Expr, c_bar: Expr, w: Expr, w_bar: Expr, flow: Expr, degree: int) -> ufl.Form:
    """Return -(c U, ∇w) + <U·n c_up, w - w̄>, where c_up is c on outflow and c̄ on inflow."""
    outward = dot(flow, ufl.FacetNormal(ufl.domain.extract_unique_domain(flow)))
    flux = ufl.max_value(outward, 0) * c + ufl.min_value(outward, 0) * c_bar
    in_cells = -c * dot(flow, grad(w)) * fd.dx(degree=degree)
    return in_cells + flux * (w - w_bar) * fd.ds(degree=degree)


def dispersion_tensor(flow: Expr, diffusion: Expr, along: Expr, across: Expr) -> Expr:
    """Return Scheidegger's tensor D = (θ D_m + α_T |U|) I + (α_L - α_T) U Uᵀ / |U|."""
    speed = ufl.sqrt(dot(flow, flow) + 1e-200)
    isotropic = ufl.max_value(diffusion, 0) + across * speed
    identity = ufl.Identity(flow.ufl_shape[0])
    return isotropic * identity + (along - across) * ufl.outer(flow, flow) / speed


def lifted_gradient(c: Expr, c_bar: Expr, h: Expr, normal: Expr) -> ufl.Form:
    """Return (G, h) = (∇c, h) - <c - c̄, h·n>, which defines the discrete gradient G of (c, c̄).

    Dispersion is (D G(c), G(w)) with a penalty on c - c̄, as in the local discontinuous Galerkin
    method. That is stable for any penalty, however D varies within a simplex.
    """
    return inner(grad(c), h) * fd.dx - (c - c_bar) * dot(h, normal) * fd.ds


@cache
def _reference_mesh(dim: int) -> fd.MeshGeometry:
    if dim == 1:
        return fd.UnitIntervalMesh(1, comm=MPI.COMM_SELF)
    make = fd.UnitTriangleMesh if dim == 2 else fd.UnitTetrahedronMesh
    return make(comm=MPI.COMM_SELF)


@cache
def lagrange(dim: int, degree: int) -> Basis:
    """Return the nodal basis of a degree on a simplex, which may be a point."""
    if dim == 0:
        return Basis(lambda points: np.ones((1, len(points))), np.ones((1, 1)), 0)
    space = fd.FunctionSpace(_reference_mesh(dim), "DG", degree)
    element = space.finat_element.fiat_equivalent
    return Basis(lambda points: element.tabulate(0, points)[(0,) * dim], nodes_of(space), degree)


class _Kernel:
    """The compiled form, for one dimension and for the degrees of the tracer and of the flow."""

    @collector_paused()
    def __init__(self, dim: int, degree: int, flow_degree: int) -> None:
        mesh = _reference_mesh(dim)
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
        normal = ufl.FacetNormal(mesh)
        rule = 2 * degree + flow_degree
        tensor = dispersion_tensor(flow, diffusion, along, across)
        per_height = ufl.FacetArea(mesh) / ufl.CellVolume(mesh)
        penalty = (degree + 1) * per_height * dot(normal, tensor * normal) + least_penalty
        jumps = penalty * (c - c_bar) * (w - w_bar) * fd.ds(degree=rule)
        lift = fd.Tensor(inner(g, h) * fd.dx).inv * fd.Tensor(lifted_gradient(c, c_bar, h, normal))
        dispersion = lift.T * fd.Tensor(inner(tensor * g, h) * fd.dx(degree=rule)) * lift
        self.evaluate = CellKernel(
            fd.Tensor(advection(c, c_bar, w, w_bar, flow, rule) + jumps) + dispersion
        )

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
        corners: The coordinates, by (simplex, corner, axis). There may be more axes than it spans.
        flow: U, the rate through a unit of the simplex's cross-section, by (simplex, node, axis).
        water: θ, the volume of water in a unit of the simplex's size, by (simplex, node).
        diffusion: D_m, in m²/s.
        dispersivity: α_L and α_T in m, by (simplex, 2).
    """
    dim = corners.shape[1] - 1
    kernel = _kernel(dim, *degrees)
    corners = corners - corners[:, :1]
    if corners.shape[2] > dim:
        frames = np.linalg.qr(corners[:, 1:].swapaxes(1, 2)).Q
        corners = corners @ frames
        flow = flow @ frames
    least = _LEAST_PENALTY * abs(flow).max(axis=(1, 2)) + _LEAST_SPEED * water.max(axis=1)
    values = corners, flow, diffusion * water, np.column_stack([dispersivity, least])
    data = dict(zip(kernel.inputs, values, strict=True))
    matrices = kernel.evaluate(np.zeros(len(corners), int), data)
    if kernel.has_same_bases:
        return matrices
    return kernel.conversion.T @ matrices @ kernel.conversion
