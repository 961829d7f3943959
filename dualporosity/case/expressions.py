"""Parse a case file's expressions into UFL, from a fixed list of operators and functions.

Python's own parser gives the syntax tree, but nothing in it is ever run: any node that is not
listed here is refused. Parts that have no variable are evaluated to floats at once.
"""

import ast
import math
import operator
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import ufl

from dualporosity.base.limits import MAX_EXPRESSION_DEPTH, MAX_EXPRESSION_LENGTH
from dualporosity.errors import InputError, suggestion

Function = Callable[..., Any]
_PLAIN = ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "sqrt", "erf")
#: For each function: its number of arguments, its version for floats, and its version for UFL.
FUNCTIONS: dict[str, tuple[int, Function, Function]] = {
    **{name: (1, getattr(math, name), getattr(ufl, name)) for name in _PLAIN},
    "log": (1, math.log, ufl.ln),
    "ln": (1, math.log, ufl.ln),
    "log10": (1, math.log10, lambda a: ufl.ln(a) / math.log(10)),
    "abs": (1, abs, abs),
    "sign": (1, lambda a: (a > 0) - (a < 0), ufl.sign),
    "atan2": (2, math.atan2, ufl.atan2),
    "min": (2, min, ufl.min_value),
    "max": (2, max, ufl.max_value),
}
#: For each operator: its version for floats, and its version for UFL.
_OPERATORS: dict[type, tuple[Function, Function]] = {
    ast.Add: (operator.add, operator.add),
    ast.Sub: (operator.sub, operator.sub),
    ast.Mult: (operator.mul, operator.mul),
    ast.Div: (operator.truediv, operator.truediv),
    ast.Pow: (math.pow, lambda a, b: a ** (int(b) if b in (1.0, 2.0, 3.0, 4.0) else b)),
    ast.USub: (operator.neg, operator.neg),
    ast.UAdd: (operator.pos, lambda a: a),
}
_COMPARISONS: dict[type, Function] = {
    ast.Lt: ufl.lt,
    ast.LtE: ufl.le,
    ast.Gt: ufl.gt,
    ast.GtE: ufl.ge,
}


def parse(text: str, variables: Mapping[str, Any]) -> Any:
    """Return a float, or a UFL expression if the text uses one of `variables`.

    Letter case does not matter, and ^ is a power.
    """
    if len(text) > MAX_EXPRESSION_LENGTH:
        raise InputError(f"an expression may have at most {MAX_EXPRESSION_LENGTH} characters")
    source = " ".join(text.lower().replace("^", "**").replace("−", "-").split())
    try:
        if "#" in source:
            raise SyntaxError("# has no meaning here")
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        cause = getattr(error, "msg", "too deeply nested").partition(". Perhaps")[0]
        raise InputError(f"cannot read '{text:.60}': {cause}") from None
    try:
        return _build(tree, {"pi": math.pi, "e": math.e, **variables}, 0)
    except InputError:
        raise
    except (ArithmeticError, ValueError):
        raise InputError(f"'{text:.60}' has no finite value") from None


def _build(node: ast.expr, names: Mapping[str, Any], depth: int) -> Any:
    """Translate one node of the tree, which lies `depth` levels below its root."""
    if depth > MAX_EXPRESSION_DEPTH:
        raise InputError(f"an expression may be nested at most {MAX_EXPRESSION_DEPTH} levels deep")

    def build(inner: ast.expr) -> Any:
        return _build(inner, names, depth + 1)

    def call(versions: tuple[Function, ...], *inner: ast.expr) -> Any:
        for_floats, for_ufl = versions
        arguments = [build(node) for node in inner]
        if all(isinstance(argument, float) for argument in arguments):
            return _finite(for_floats(*arguments))
        result = for_ufl(*arguments)
        return _finite(result) if isinstance(result, ufl.classes.ScalarValue | int) else result

    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return _finite(value)
        case ast.Name(id=name) if name in names:
            return names[name]
        case ast.Name(id=name):
            raise InputError(f"unknown name '{name}'. {suggestion(name, names)}")
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return call(_OPERATORS[type(op)], left, right)
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return call(_OPERATORS[type(op)], operand)
        case ast.Call(ast.Name(id="where"), [ast.Compare(left, [op], [right]), yes, no], []) if (
            type(op) in _COMPARISONS
        ):
            condition = _COMPARISONS[type(op)](build(left), build(right))
            return ufl.conditional(condition, build(yes), build(no))
        case ast.Call(ast.Name(id="where")) | ast.Compare():
            raise InputError(
                "write a choice as where(a < b, value, otherwise), with <, <=, > or >="
            )
        case ast.Call(ast.Name(id=name), arguments, []):
            if name not in FUNCTIONS:
                raise InputError(f"unknown function '{name}'. {suggestion(name, FUNCTIONS)}")
            if len(arguments) != FUNCTIONS[name][0]:
                raise InputError(f"{name} takes {FUNCTIONS[name][0]} argument(s)")
            return call(FUNCTIONS[name][1:], *arguments)
        case ast.Tuple():
            raise InputError("use a decimal point, not a comma; a vector is a list such as [1, 0]")
    raise InputError("an expression may only hold numbers, names, + - * / ^ and known functions")


def _finite(value: Any) -> float:
    if not math.isfinite(float(value)):
        raise OverflowError
    return float(value)
