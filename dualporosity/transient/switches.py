"""Find the times at which an expression changes from one branch to another.

A comparison, a minimum, a maximum or an absolute value switches where a function changes its sign.
If that function depends on the time alone, it is evaluated here with NumPy, and its roots are found
before the run reaches them. So a pulse is not missed, however short it is.
"""

import operator
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import firedrake as fd
import numpy as np
from ufl import classes
from ufl.corealg.traversal import traverse_unique_terminals, unique_post_traversal

#: A function of time, which takes an array of times and returns an array of the same shape.
TimeFunction = Callable[[np.ndarray], np.ndarray]

_COMPARISONS = {
    classes.LT: operator.lt,
    classes.LE: operator.le,
    classes.GT: operator.gt,
    classes.GE: operator.ge,
    classes.EQ: operator.eq,
    classes.NE: operator.ne,
}


def _erf(values: np.ndarray) -> np.ndarray:
    from scipy.special import erf

    return erf(values)


#: The NumPy function that evaluates each of UFL's scalar operators.
_OPERATORS: dict[type, Callable[..., Any]] = _COMPARISONS | {
    classes.Sum: np.add,
    classes.Product: np.multiply,
    classes.Division: np.divide,
    classes.Power: np.power,
    classes.Abs: np.abs,
    classes.MinValue: np.minimum,
    classes.MaxValue: np.maximum,
    classes.Conditional: np.where,
    classes.AndCondition: np.logical_and,
    classes.OrCondition: np.logical_or,
    classes.NotCondition: np.logical_not,
    classes.Sqrt: np.sqrt,
    classes.Exp: np.exp,
    classes.Ln: np.log,
    classes.Sin: np.sin,
    classes.Cos: np.cos,
    classes.Tan: np.tan,
    classes.Sinh: np.sinh,
    classes.Cosh: np.cosh,
    classes.Tanh: np.tanh,
    classes.Asin: np.arcsin,
    classes.Acos: np.arccos,
    classes.Atan: np.arctan,
    classes.Atan2: np.arctan2,
    classes.Erf: _erf,
}
#: The numbers of times at which a function is sampled, tried in turn until they resolve it.
_SAMPLE_COUNTS = (2**10, 2**13, 2**16, 2**20)
#: A function is resolved once it has this many samples for each of its extrema.
_SAMPLES_PER_EXTREMUM = 8
#: The most bisections that narrow the bracket of a root.
_BISECTIONS = 120
#: The steps of the ternary search that narrows the bracket of an extremum.
_TRISECTIONS = 70


def switch_times(
    expressions: Iterable[classes.Expr], time: fd.Constant, start: float, end: float
) -> list[float]:
    """Return the times from `start` to `end` at which any of the expressions switches, in order.

    `time` is the Constant that stands for t in the expressions. A switch that also depends on the
    position, or on a function that NumPy cannot evaluate, is left out.
    """
    found = np.empty(0)
    for node in _switches(expressions, time):
        if _can_evaluate(node):
            roots = _roots(_switching_function(node, time), start, end, kinks=found)
            found = np.union1d(found, roots)
    return found.tolist()


def has_front(expressions: Iterable[classes.Expr], time: fd.Constant) -> bool:
    """Tell whether an expression jumps at a time that varies in space, as `where(x < t, 1, 0)`."""
    return any(
        type(node) in _COMPARISONS and not all(map(_is_number, traverse_unique_terminals(node)))
        for node in _switches(expressions, time)
    )


def spread(start: float, end: float, count: int) -> np.ndarray:
    """Return one time in each of `count` equal intervals from `start` to `end`.

    The offsets within the intervals are quasi-random, so that no periodic function is aliased.
    """
    numbers = np.arange(count)
    offsets = (0.5 + numbers**2 * (5**0.5 - 1) / 2) % 1
    return start + (end - start) * (numbers + offsets) / count


def _switches(expressions: Iterable[classes.Expr], time: fd.Constant) -> Iterator[classes.Expr]:
    """Yield the operators that choose a branch by the time, the inner ones first."""
    kinds = (*_COMPARISONS, classes.MinValue, classes.MaxValue, classes.Abs)
    for expression in expressions:
        for node in unique_post_traversal(expression):
            if type(node) not in kinds:
                continue
            if any(terminal is time for terminal in traverse_unique_terminals(node)):
                yield node


def _is_number(node: classes.Expr) -> bool:
    return isinstance(node, fd.Constant | classes.RealValue | classes.Zero)


def _can_evaluate(expression: classes.Expr) -> bool:
    """Tell whether an expression holds only scalar numbers and operators that NumPy has."""
    return all(
        type(node) in _OPERATORS or (_is_number(node) and not node.ufl_shape)
        for node in unique_post_traversal(expression)
    )


def _switching_function(switch: classes.Expr, time: fd.Constant) -> TimeFunction:
    """Return the function of time whose sign decides an operator's branch."""
    nodes = list(unique_post_traversal(switch))[:-1]

    def evaluate(times: np.ndarray) -> np.ndarray:
        values: dict[classes.Expr, Any] = {}
        for node in nodes:
            if node is time:
                values[node] = times
            elif _is_number(node):
                values[node] = float(node)
            else:
                operands = (values[operand] for operand in node.ufl_operands)
                values[node] = _OPERATORS[type(node)](*operands)
        # Two operands switch where they are equal, and the one operand of abs() where it is zero.
        first, *others = (values[operand] for operand in switch.ufl_operands)
        return first - sum(others)

    return evaluate


@np.errstate(all="ignore")
def _roots(function: TimeFunction, start: float, end: float, kinks: np.ndarray) -> np.ndarray:
    """Return the times at which a function becomes, or ceases to be, positive or negative.

    The function is monotonic between its extrema and its `kinks`, so those bracket all its roots.
    """
    for count in _SAMPLE_COUNTS:
        early = start + (end - start) * np.geomspace(1e-12, 1 / count, 100)
        times = np.unique(np.concatenate([[start, end], early, spread(start, end, count)]))
        slopes = np.sign(np.diff(function(times)))
        turns = np.flatnonzero(slopes[:-1] * slopes[1:] < 0)
        if _SAMPLES_PER_EXTREMUM * len(turns) < count:
            break
    extrema = _extrema(function, times[turns], times[turns + 2], slopes[turns])
    times = np.unique(np.concatenate([times, extrema, kinks, np.nextafter(kinks, -np.inf)]))
    return np.concatenate([_crossings(function, times, sign) for sign in (1, -1)])


def _extrema(
    function: TimeFunction, low: np.ndarray, high: np.ndarray, signs: np.ndarray
) -> np.ndarray:
    """Locate the extremum in each bracket: a maximum where `signs` is 1, else a minimum."""
    for _ in range(_TRISECTIONS if len(low) else 0):
        left, right = low + (high - low) / 3, high - (high - low) / 3
        rising = signs * function(left) < signs * function(right)
        low, high = np.where(rising, left, low), np.where(rising, high, right)
    return low


def _crossings(function: TimeFunction, times: np.ndarray, sign: int) -> np.ndarray:
    """Return the times at which a function takes on a `sign`, 1 or -1, or loses it.

    The `times` are in order, and each interval between them holds at most one such crossing.
    """
    has_sign = sign * function(times) > 0
    intervals = np.flatnonzero(has_sign[:-1] != has_sign[1:])
    low, high = times[intervals], times[intervals + 1]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if not ((low < middle) & (middle < high)).any():
            break
        is_before = (sign * function(middle) > 0) == has_sign[intervals]
        low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
    return high
