"""Notice cheaply whether the user may have changed a problem, and whether it depends on time."""

from collections.abc import Iterable, Iterator

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals

from dualporosity.base.parallel import anywhere
from dualporosity.physics.catalogue import Settings
from dualporosity.problem import Pipe, Problem, Schedule


class Watch:
    """A copy of all that a problem's settings hold. What a user's term reads, it cannot know.

    Attributes:
        timed: Whether a setting is an expression in the time.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._seen = [x.copy() if isinstance(x, np.ndarray) else x for x in _leaves(problem)]
        self.timed = any(leaf is problem.domain.time for leaf in self._seen)

    def outdated(self) -> bool:
        """Tell whether anything may differ now, on any rank."""
        now = list(_leaves(self._problem))
        same = len(now) == len(self._seen) and all(map(_same, now, self._seen))
        return anywhere(self._problem.domain.comm, not same or bool(self._problem.terms))


def timed_expressions(problem: Problem) -> list[Expr]:
    """List the expressions among a problem's settings that depend on the time."""
    return [
        leaf
        for leaf in _leaves(problem)
        if isinstance(leaf, Expr)
        and any(each is problem.domain.time for each in traverse_unique_terminals(leaf))
    ]


def _leaves(problem: Problem) -> Iterator[object]:
    return _within(vars(problem).values(), problem.domain.time)


def _within(values: Iterable[object], time: fd.Constant) -> Iterator[object]:
    for value in values:
        if value is None or value is time:
            yield value
        elif isinstance(value, dict):
            yield from _within([*value, *value.values()], time)
        elif isinstance(value, list | tuple):
            yield from _within(value, time)
        elif isinstance(value, Settings | Schedule | Pipe):
            yield value
            yield from _within((v for v in vars(value).values() if v is not None), time)
        elif isinstance(value, fd.Constant | fd.Function):
            yield value
            yield from (part.data_ro for part in value.dat)
        else:
            yield value
            if isinstance(value, Expr) and not value._ufl_is_terminal_:
                yield from _within(traverse_unique_terminals(value), time)


def _same(new: object, old: object) -> bool:
    if isinstance(new, np.ndarray) and isinstance(old, np.ndarray):
        return np.array_equal(new, old, equal_nan=new.dtype.kind == "f")
    return new is old
