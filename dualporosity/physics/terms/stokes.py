"""Stokes flow in the conduits: -∇·(2μ ε(u)) + ∇p = 0 and ∇·u = 0."""

import numpy as np
from ufl import Form, dot, grad, inner, max_value, sym

from dualporosity.physics.divergence import b_h
from dualporosity.physics.fields import At
from dualporosity.physics.keys import VISCOSITY
from dualporosity.physics.penalty import least_penalty, paper_penalty
from dualporosity.physics.term import ByFacet, Data, Site, Term


def a_h_s(at: At) -> Form:
    """Return the viscous form, a symmetric interior penalty method between cells and facets.

    a_h^s = (2με(u), ε(v)) - <2με(u)n, v - v̄> - <2με(v)n, u - ū> + 2μτ <u - ū, v - v̄>
    """
    mu = at["viscosity"]
    tau = max_value(paper_penalty(at.degree, at.h), at["least_penalty"])
    strain, test_strain = sym(grad(at.u)), sym(grad(at.v))
    jump, test_jump = at.u - at.u_bar, at.v - at.v_bar
    consistency = inner(dot(strain, at.n), test_jump) + inner(dot(test_strain, at.n), jump)
    penalty = tau * inner(jump, test_jump)
    return 2 * mu * inner(strain, test_strain) * at.dx + 2 * mu * (penalty - consistency) * at.ds


class Stokes(Term):
    """The viscous form a_h^s, with b_h^s and b_h^{I,s} for the pressure and the mass balance."""

    table = "conduit"
    always = True
    is_flow = True

    def coefficients(self, site: Site) -> Data:
        penalty = np.zeros((len(site.cells), site.geometry.dim + 1))
        if site.penalty == "auto":
            penalty = least_penalty(site.geometry, site.cells, site.degree)
        return {"viscosity": site.number(VISCOSITY), "least_penalty": ByFacet(penalty)}

    def left(self, at: At) -> Form:
        return (
            a_h_s(at)
            + b_h(at.p, at.p_bar, at.v, at.v - at.v_bar, at)
            + b_h(-at.q, -at.q_bar, at.u, at.u - at.u_bar, at)
        )


TERMS = [Stokes()]
