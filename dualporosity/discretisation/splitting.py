"""Check a user's form, and split it into a bilinear and a linear form if it is linear.

UFL's `lhs` and `rhs` do not serve, because the unknowns and the test functions are still
coefficients here. So the linear part is found by differentiation: a form is linear in some symbols
if its derivative no longer has them.
"""

from collections.abc import Iterable

import ufl
from ufl import classes
from ufl.algorithms import expand_derivatives, extract_type
from ufl.algorithms.transformer import strip_variables
from ufl.core.expr import Expr

from dualporosity.errors import InputError
from dualporosity.physics.fields import Field, Symbols

_ONE_CELL = (
    "it couples two cells, by dS, jump, avg or a restriction such as ('+'), and then no cell could "
    "be condensed alone. Couple cells through the facet unknowns, as in (at.p - at.p_bar) * at.ds"
)


def check_integrals(form: ufl.Form, traces: set[ufl.Coefficient], mesh: ufl.Mesh) -> None:
    """Refuse a form that a cell cannot integrate by itself. `traces` is from `trace_symbols`."""
    if form.arguments():
        raise InputError("it has a TrialFunction or TestFunction; use at.u, at.v, at.p, at.q, ...")
    if any(domain is not mesh for domain in ufl.domain.extract_domains(form)):
        raise InputError("it is defined on another mesh; build it on Domain.mesh")
    for integral in form.integrals():
        kind = integral.integral_type()
        integrand = integral.integrand()
        if kind == "interior_facet" or extract_type(integrand, classes.Restricted):
            raise InputError(_ONE_CELL)
        if kind not in ("cell", "exterior_facet"):
            raise InputError(f"it has an integral of the kind '{kind}'; use at.dx or at.ds")
        on_facets = extract_type(integrand, classes.GeometricFacetQuantity)
        if kind == "cell" and (on_facets or traces & extract_type(integrand, classes.Coefficient)):
            raise InputError("it has a facet unknown or a normal under at.dx; they need at.ds")


def split(form: ufl.Form, symbols: dict[Field, Symbols]) -> tuple[ufl.Form, ufl.Form] | None:
    """Return a and L, where the form is a - L, or None if it is not linear in the unknowns."""
    form = strip_variables(expand_derivatives(form))
    traces = trace_symbols(symbols)
    if any(gradient.ufl_operands[0] in traces for gradient in extract_type(form, classes.Grad)):
        raise InputError("it differentiates a facet unknown, which has no gradient")
    tests = [of_field.test for of_field in symbols.values()]
    if _linear_part(form, tests) is None or not _without(form, tests).empty():
        raise InputError(
            "each of its parts needs exactly one test function: at.v, at.q, at.v_bar or at.q_bar"
        )
    trials = [of_field.trial for of_field in symbols.values()]
    lagged = [of_field.lagged for of_field in symbols.values()]
    left = _linear_part(form, trials)
    if left is None or _mentions(form, lagged):
        return None
    return left, -_without(form, trials)


def trace_symbols(symbols: dict[Field, Symbols]) -> set[ufl.Coefficient]:
    """Return all symbols that live on facets."""
    return {symbol for field in symbols if field.is_trace for symbol in symbols[field]}


def _linear_part(form: ufl.Form, symbols: list[ufl.Coefficient]) -> ufl.Form | None:
    """Return the part that is linear in some symbols, or None if the rest depends on them too."""
    present = [symbol for symbol in symbols if symbol in form.coefficients()]
    # A piecewise linear function, such as max(p, 0), might pass the test of its derivative.
    switches = (classes.Condition, classes.MaxValue, classes.MinValue, classes.Abs)
    if any(_mentions(switch, present) for switch in extract_type(form, switches)):
        return None
    directions = {ufl.Coefficient(symbol.ufl_function_space()): symbol for symbol in present}
    linear = ufl.Form([])
    for direction, symbol in directions.items():
        linear += expand_derivatives(ufl.derivative(form, symbol, direction))
    return None if _mentions(linear, present) else ufl.replace(linear, directions)


def _mentions(item: Expr | ufl.Form, symbols: Iterable[Expr]) -> bool:
    return not extract_type(item, classes.Coefficient).isdisjoint(symbols)


def _without(form: ufl.Form, symbols: list[ufl.Coefficient]) -> ufl.Form:
    """Set some symbols, and their gradients, to zero."""
    gradients = [grad for grad in extract_type(form, classes.Grad) if _mentions(grad, symbols)]
    zeros = {operand: classes.Zero(operand.ufl_shape) for operand in (*symbols, *gradients)}
    return ufl.replace(form, zeros)
