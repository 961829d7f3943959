"""The method of Cesmelioglu, Lee, Rhebergen and Tabaku (2023), one function to a term.

In the conduits, and in the fractures and the matrix of the reservoir,

    ρ ∂u/∂t - ∇·(2μ ε(u)) + ∇p = f,     ∇·u = 0,
    u = -κ_f ∇p,                        S_f ∂p/∂t + ∇·u + σ κ_m (p - p^m) = g,
    u^m = -κ_m ∇p^m,                    S_m ∂p^m/∂t + ∇·u^m + σ κ_m (p^m - p) = g^m.

Every form is local to a cell K, so `ds` stands for its boundary ∂K, with n pointing out of K.
Mass balances enter with a minus sign, which makes the system symmetric:

    a_h(u, v) + b_h(p, v) + b_h(q, u) - c_h(p, q) = (f, v) - (g, q).

A name that ends in `_bar` is the paper's facet unknown.
"""

from ufl import CellDiameter, FacetNormal, Form, Measure, div, dot, grad, inner, max_value, sym
from ufl.core.expr import Expr
from ufl.domain import extract_unique_domain


def paper_penalty(degree: int, diameter: Expr) -> Expr:
    """β/h, with β = 10k²."""
    return 10 * degree**2 / diameter


def viscous(
    u: Expr, u_bar: Expr, v: Expr, v_bar: Expr, mu: Expr, tau: Expr, dx: Measure, ds: Measure
) -> Form:
    """a_h^s = (2με(u), ε(v)) - <2με(u)n, v - v̄> - <2με(v)n, u - ū> + 2μτ <u - ū, v - v̄>."""
    n = FacetNormal(extract_unique_domain(u))
    strain, test_strain = sym(grad(u)), sym(grad(v))
    consistency = inner(dot(strain, n), v - v_bar) + inner(dot(test_strain, n), u - u_bar)
    penalty = tau * inner(u - u_bar, v - v_bar)
    return 2 * mu * inner(strain, test_strain) * dx + 2 * mu * (penalty - consistency) * ds


def drag(u: Expr, v: Expr, resistance: Expr, dx: Measure) -> Form:
    """a_h^d and a_h^m = (κ⁻¹u, v). With ρ/Δt for κ⁻¹, it is the inertia of a conduit."""
    return inner(resistance * u, v) * dx


def divergence(p: Expr, p_bar: Expr, v: Expr, v_jump: Expr, dx: Measure, ds: Measure) -> Form:
    """b_h = -(p, ∇·v) + <p̄, v_jump·n>, where v_jump is v in the rock and v - v̄ in a conduit."""
    n = FacetNormal(extract_unique_domain(v))
    return -p * div(v) * dx + p_bar * dot(v_jump, n) * ds


def conduit(
    trial: tuple[Expr, Expr, Expr, Expr],
    test: tuple[Expr, Expr, Expr, Expr],
    mu: Expr,
    inertia: Expr,
    degree: int,
    dx: Measure,
    ds: Measure,
    least_penalty: Expr | float = 0,
) -> Form:
    """Stokes flow: a_h^s + b_h^s + b_h^{I,s}, for (u, p, ū, p̄^s)."""
    (u, p, u_bar, p_bar), (v, q, v_bar, q_bar) = trial, test
    tau = max_value(paper_penalty(degree, CellDiameter(extract_unique_domain(u))), least_penalty)
    return (
        viscous(u, u_bar, v, v_bar, mu, tau, dx, ds)
        + drag(u, v, inertia, dx)
        + divergence(p, p_bar, v, v - v_bar, dx, ds)
        + divergence(q, q_bar, u, u - u_bar, dx, ds)
    )


def darcy(
    trial: tuple[Expr, Expr, Expr],
    test: tuple[Expr, Expr, Expr],
    resistance: Expr,
    dx: Measure,
    ds: Measure,
) -> Form:
    """The fractures, a_h^d + b_h^d for (u, p, p̄^d), or the matrix, a_h^m + b_h^d for its own."""
    (u, p, p_bar), (v, q, q_bar) = trial, test
    return (
        drag(u, v, resistance, dx)
        + divergence(p, p_bar, v, v, dx, ds)
        + divergence(q, q_bar, u, u, dx, ds)
    )


def exchange(p: Expr, p_m: Expr, q: Expr, q_m: Expr, transfer: Expr, dx: Measure) -> Form:
    """c_h = (σκ_m (p^m - p), q^m - q), where `transfer` is σκ_m."""
    return transfer * (p_m - p) * (q_m - q) * dx


def storage(p: Expr, q: Expr, capacity: Expr, dx: Measure) -> Form:
    """(S p, q), whose rate of change joins c_h."""
    return capacity * p * q * dx


def interface(
    u_bar: Expr, p_bar: Expr, v_bar: Expr, q_bar: Expr, friction: Expr, ds: Measure
) -> Form:
    """a_h^I + b_h^{I,d} = <friction ū^t, v̄^t> + <p̄^d, v̄·n> + <q̄^d, ū·n>, seen from the conduit."""
    n = FacetNormal(extract_unique_domain(friction))
    tangential = inner(u_bar, v_bar) - dot(u_bar, n) * dot(v_bar, n)
    return (friction * tangential + p_bar * dot(v_bar, n) + q_bar * dot(u_bar, n)) * ds
