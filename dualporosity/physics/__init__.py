"""The equations, one term to a file in `terms/`. Nothing here loads Firedrake, PETSc or MPI.

In the conduits, and in the fractures and the matrix of the reservoir,

    ρ ∂u/∂t - ∇·(2μ ε(u)) + ∇p = f,     ∇·u = 0,
    u = -κ_f ∇p,                        S_f ∂p/∂t + ∇·u + σ κ_m (p - p^m) = g,
    u^m = -κ_m ∇p^m,                    S_m ∂p^m/∂t + ∇·u^m + σ κ_m (p^m - p) = g^m.

The method of Cesmelioglu, Lee, Rhebergen and Tabaku (2023) reads

    a_h(u, v) + b_h(p, v) - b_h(q, u) + c_h(p, q) = (f, v) + (g, q).

    a_h^s           terms/stokes.py
    a_h^d, a_h^m    terms/darcy.py
    a_h^I, b_h^I    terms/interface.py
    b_h             divergence.py
    c_h             terms/exchange.py

So on the left, what multiplies v resists the flow, and what multiplies q takes fluid out.
"""
