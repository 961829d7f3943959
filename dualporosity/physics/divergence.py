"""b_h, which Stokes flow and Darcy flow share."""

from ufl import Form, div, dot
from ufl.core.expr import Expr

from dualporosity.physics.fields import At


def b_h(p: Expr, p_bar: Expr, v: Expr, v_jump: Expr, at: At) -> Form:
    """b_h = -(p, ∇·v) + <p̄, v_jump·n>, where v_jump is v in the rock and v - v̄ in a conduit."""
    return -p * div(v) * at.dx + p_bar * dot(v_jump, at.n) * at.ds
