"""The form b_h of the pressure gradient and the mass balance, for Stokes and Darcy flow."""

from ufl import Form, div, dot
from ufl.core.expr import Expr

from dualporosity.physics.fields import At


def b_h(p: Expr, p_bar: Expr, v: Expr, v_jump: Expr, at: At) -> Form:
    """Return b_h = -(p, ∇·v) + <p̄, v_jump·n>.

    `v_jump` is v in the rock, and v - v̄ in a conduit. With the test functions as the pressures and
    the unknown as the velocity, it gives the mass balance.
    """
    return -p * div(v) * at.dx + p_bar * dot(v_jump, at.n) * at.ds
