"""Notice cheaply whether the user may have changed a problem, and whether it depends on time."""

from collections.abc import Container, Iterable, Iterator
from contextlib import suppress
from typing import Any

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals

from dualporosity.base.parallel import anywhere
from dualporosity.physics.catalogue import Settings
from dualporosity.physics.tracer import Release, Tracer
from dualporosity.problem import Pipe, Problem, Schedule


class Watch:
    """A snapshot of a problem's settings, to notice when the user changes them during a run.

    Arrays, Constants, Functions and a schedule's floats are compared by their values, and all else
    by identity.

    Attributes:
        timed: Whether a setting is an expression in the time.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._records = _records(problem)
        self._snapshot = [
            part.copy() if isinstance(part, np.ndarray | list) else part
            for part in _parts(problem, self._records)
        ]
        self.timed = any(part is problem.domain.time for part in self._snapshot)

    def differs(self) -> bool:
        """Tell whether the settings differ from the snapshot on any rank. It is collective.

        It cannot see what the function of a `UserTerm` reads.
        """
        parts = list(_parts(self._problem, self._records))
        same = len(parts) == len(self._snapshot) and all(map(_same, parts, self._snapshot))
        return anywhere(self._problem.domain.comm, not same)


def timed_expressions(problem: Problem) -> list[Expr]:
    """List the expressions among a problem's settings that depend on the time."""
    return [
        part
        for part in _parts(problem, _records(problem))
        if isinstance(part, Expr)
        and any(terminal is problem.domain.time for terminal in traverse_unique_terminals(part))
    ]


def _records(problem: Problem) -> dict[int, list[Any]]:
    """Return, by their `id`, the schedules' lists that hold only floats. They may be very long."""
    lists = (each for schedule in problem.schedules() for each in (schedule.times, schedule.values))
    return {
        id(each): each
        for each in lists
        if isinstance(each, list) and all(isinstance(value, float | int) for value in each)
    }


def _parts(problem: Problem, whole: Container[int]) -> Iterator[object]:
    """Yield every object that a problem's settings hold, at any depth and in a fixed order.

    A list whose `id` is in `whole` comes as one object.
    """
    return _walk(vars(problem).values(), problem.domain.time, whole)


def _walk(values: Iterable[object], time: fd.Constant, whole: Container[int]) -> Iterator[object]:
    """Walk through some values. The value of `time` is left out, since the run itself sets it."""
    for value in values:
        if value is None or value is time or id(value) in whole:
            yield value
        elif isinstance(value, dict):
            yield from _walk([*value, *value.values()], time, whole)
        elif isinstance(value, list | tuple):
            yield from _walk(value, time, whole)
        elif isinstance(value, Settings | Schedule | Pipe | Tracer | Release):
            yield value
            members = (member for member in vars(value).values() if member is not None)
            yield from _walk(members, time, whole)
        elif isinstance(value, fd.Constant | fd.Function):
            yield value
            yield from (dat.data_ro for dat in value.dat)
        else:
            yield value
            if isinstance(value, Expr) and not value._ufl_is_terminal_:
                yield from _walk(traverse_unique_terminals(value), time, whole)


def _same(new: object, old: object) -> bool:
    if isinstance(new, np.ndarray) and isinstance(old, np.ndarray):
        return np.array_equal(new, old, equal_nan=new.dtype.kind == "f")
    if isinstance(new, list) and isinstance(old, list):
        with suppress(ValueError):  # an array has taken the place of a float
            return new == old
    return new is old
