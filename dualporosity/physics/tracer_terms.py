"""The terms of a tracer's equation, as UFL forms on a simplex of any dimension.

    d/dt storage + advection + dispersion + decay + exchange + sink + source = 0

The method is hybridizable DG. The concentration c has the degree m in each simplex, and its trace
c̄ has that degree on each facet. Their test functions are w and w̄. All simplices that meet at a
facet share the trace. Its equation says that their fluxes sum to zero, so it mixes the water at a
junction of any number of them.

The same forms serve the cells, the elements of the macrofractures and the segments of the pipes.
Volumes and rates of water are therefore per unit of a simplex's own size, be that a volume, an area
or a length. `transport/forms.py` and `transport/reference_tensors.py` compile the forms.
"""

from ufl import Form, Identity, Measure, dot, grad, inner, max_value, min_value, outer, sqrt
from ufl.core.expr import Expr


def storage(c: Expr, w: Expr, capacity: Expr, dx: Measure) -> Form:
    """Return (θ_R c, w), the mass that is held.

    The capacity θ_R is the volume of water, plus the volume that would hold what the solids sorb.
    """
    return capacity * c * w * dx


def decay(c: Expr, w: Expr, capacity: Expr, rate: Expr, dx: Measure) -> Form:
    """Return (λ θ_R c, w), the decay of the dissolved and the sorbed mass at the `rate` λ."""
    return storage(c, w, rate * capacity, dx)


def sink(c: Expr, w: Expr, outflow: Expr, dx: Measure) -> Form:
    """Return (max(q, 0) c, w): water that leaves the model has the local concentration."""
    return max_value(outflow, 0) * c * w * dx


def source(c_in: Expr, w: Expr, outflow: Expr, dx: Measure) -> Form:
    """Return (min(q, 0) c_in, w): water that enters the model has the concentration c_in.

    On a boundary, this and `sink` are Danckwerts's conditions.
    """
    return min_value(outflow, 0) * c_in * w * dx


def exchange(
    c: Expr, c_other: Expr, w: Expr, w_other: Expr, outflow: Expr, mixing: Expr, dx: Measure
) -> Form:
    """Return (q c_up + k (c - c'), w - w'), the exchange between two waters at the same place.

    The `outflow` q goes from the first to the other, and c_up is the concentration of the one that
    it leaves. The two also swap water at the rate k of their `mixing`, which stands for diffusion.
    This joins the fractures to the matrix, a stream to its pools, and the rock to pipes and wells.
    """
    carried = max_value(outflow, 0) * c + min_value(outflow, 0) * c_other
    return (carried + mixing * (c - c_other)) * (w - w_other) * dx


def advection(
    c: Expr, c_bar: Expr, w: Expr, w_bar: Expr, flow: Expr, n: Expr, dx: Measure, ds: Measure
) -> Form:
    """Return -(c U, ∇w) + <U·n c_up, w - w̄>, where c_up is c on outflow and c̄ on inflow."""
    outward = dot(flow, n)
    flux = max_value(outward, 0) * c + min_value(outward, 0) * c_bar
    return -c * dot(flow, grad(w)) * dx + flux * (w - w_bar) * ds


def dispersion_tensor(flow: Expr, diffusion: Expr, along: Expr, across: Expr) -> Expr:
    """Return Scheidegger's tensor D = (θ D_m + α_T |U|) I + (α_L - α_T) U Uᵀ / |U|."""
    speed = sqrt(dot(flow, flow) + 1e-200)
    isotropic = max_value(diffusion, 0) + across * speed
    return isotropic * Identity(flow.ufl_shape[0]) + (along - across) * outer(flow, flow) / speed


def lifted_gradient(c: Expr, c_bar: Expr, h: Expr, n: Expr, dx: Measure, ds: Measure) -> Form:
    """Return (G, h) = (∇c, h) - <c - c̄, h·n>, which defines the discrete gradient G of (c, c̄)."""
    return inner(grad(c), h) * dx - (c - c_bar) * dot(h, n) * ds


def dispersion(g: Expr, h: Expr, tensor: Expr, dx: Measure) -> Form:
    """Return (D g, h), where g and h are the lifted gradients of (c, c̄) and of (w, w̄).

    With `jump_penalty`, this is the local discontinuous Galerkin method. It is stable for any
    penalty, however D varies within a simplex.
    """
    return inner(tensor * g, h) * dx


def jump_penalty(c: Expr, c_bar: Expr, w: Expr, w_bar: Expr, penalty: Expr, ds: Measure) -> Form:
    """Return <τ (c - c̄), w - w̄>, which ties the concentration to its trace."""
    return penalty * (c - c_bar) * (w - w_bar) * ds
