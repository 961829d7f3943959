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
    """A snapshot of a problem's settings, to notice when the user changes them during a run.

    Arrays, Constants and Functions are compared by their values, and all else by identity.

    Attributes:
        timed: Whether a setting is an expression in the time.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._snapshot = [
            part.copy() if isinstance(part, np.ndarray) else part for part in _parts(problem)
        ]
        self.timed = any(part is problem.domain.time for part in self._snapshot)

    def outdated(self) -> bool:
        """Tell whether the problem may differ from the snapshot on any rank. It is collective.

        A problem with a `UserTerm` always may, since the term's function can read anything.
        """
        parts = list(_parts(self._problem))
        same = len(parts) == len(self._snapshot) and all(map(_same, parts, self._snapshot))
        return anywhere(self._problem.domain.comm, not same or bool(self._problem.terms))


def timed_expressions(problem: Problem) -> list[Expr]:
    """List the expressions among a problem's settings that depend on the time."""
    return [
        part
        for part in _parts(problem)
        if isinstance(part, Expr)
        and any(terminal is problem.domain.time for terminal in traverse_unique_terminals(part))
    ]


def _parts(problem: Problem) -> Iterator[object]:
    """Yield every object that a problem's settings hold, at any depth and in a fixed order."""
    return _walk(vars(problem).values(), problem.domain.time)


def _walk(values: Iterable[object], time: fd.Constant) -> Iterator[object]:
    """Walk through some values. The value of `time` is left out, since the run itself sets it."""
    for value in values:
        if value is None or value is time:
            yield value
        elif isinstance(value, dict):
            yield from _walk([*value, *value.values()], time)
        elif isinstance(value, list | tuple):
            yield from _walk(value, time)
        elif isinstance(value, Settings | Schedule | Pipe):
            yield value
            members = (member for member in vars(value).values() if member is not None)
            yield from _walk(members, time)
        elif isinstance(value, fd.Constant | fd.Function):
            yield value
            yield from (dat.data_ro for dat in value.dat)
        else:
            yield value
            if isinstance(value, Expr) and not value._ufl_is_terminal_:
                yield from _walk(traverse_unique_terminals(value), time)


def _same(new: object, old: object) -> bool:
    if isinstance(new, np.ndarray) and isinstance(old, np.ndarray):
        return np.array_equal(new, old, equal_nan=new.dtype.kind == "f")
    return new is old
