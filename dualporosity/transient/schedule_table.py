"""The values of all schedules over many entries, as affine combinations of a few of those entries.

An *entry* is an interval in which no schedule changes. The loads are linear in the schedules'
values, so the loads of every entry are an affine combination of those of a few *pivot* entries. A
record of rain has two pivots, however long it is, and each independent schedule adds one more.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import firedrake as fd
import numpy as np

from dualporosity.problem import Schedule

#: An entry that the pivots give to this share of each value's range needs no pivot of its own.
_ROUND_OFF = 1e-13
#: Arrays are compared number by number only if one schedule's entries hold no more than this many.
_MOST_NUMBERS = 20_000_000


class ScheduleTable(NamedTuple):
    """The entries of one step.

    Attributes:
        times: The start of each entry and the end of the last, in s.
        pivots: The numbers of the pivot entries. The first is 0.
        inputs: The pivots' weights, by (entry, pivot). Each row sums to one.
    """

    times: np.ndarray
    pivots: list[int]
    inputs: np.ndarray


def schedule_table(
    schedules: Iterable[Schedule], times: Sequence[float], most_pivots: int
) -> ScheduleTable | None:
    """Tabulate the entries between some times, and choose pivots by Gram-Schmidt with pivoting.

    Return None if that takes more than `most_pivots`, or if a value is not finite. Every rank finds
    the same table without communicating.
    """
    starts = np.array(times[:-1])
    blocks = [np.zeros((len(starts), 0))]
    for schedule in schedules:
        places = np.maximum(np.searchsorted(schedule.times, starts, side="right") - 1, 0)
        columns = _columns(schedule.values[places[0] : places[-1] + 1], most_pivots)
        if columns is None or not np.isfinite(columns).all():
            return None
        changes = columns - columns[0]
        ranges = abs(changes).max(axis=0)
        blocks.append((changes[:, ranges > 0] / ranges[ranges > 0])[places - places[0]])
    changes = np.hstack(blocks)

    pivots = [0]
    rest = changes.copy()
    while (sizes := abs(rest).max(axis=1, initial=0.0)).max() > _ROUND_OFF:
        if len(pivots) >= most_pivots:
            return None
        pivots.append(int(sizes.argmax()))
        direction = rest[pivots[-1]] / np.linalg.norm(rest[pivots[-1]])
        rest -= np.outer(rest @ direction, direction)
    weights = changes @ np.linalg.pinv(changes[pivots[1:]])
    for number, pivot in enumerate(pivots[1:]):  # so that a rate of zero comes out as exactly zero
        weights[(changes == changes[pivot]).all(axis=1)] = np.eye(len(pivots) - 1)[number]
    inputs = np.column_stack([1 - weights.sum(axis=1), weights])
    return ScheduleTable(np.array(times), pivots, inputs)


def _columns(values: Sequence[object], most_kinds: int) -> np.ndarray | None:
    """Return a row of numbers for each of a schedule's values, in which its load is linear.

    Numbers and arrays of one shape are of one kind, and share their columns. Any other value, such
    as an expression, is a kind of its own. Return None if there are too many kinds.
    """
    if all(type(value) is float for value in values):
        return np.array(values)[:, None]
    by_kind: dict[object, dict[int, np.ndarray]] = defaultdict(dict)
    for row, value in enumerate(values):
        numbers = _numbers(value)
        if numbers is None or numbers.size * len(values) > _MOST_NUMBERS:
            by_kind[id(value)][row] = np.ones(1)
        else:
            by_kind[numbers.shape][row] = np.append(1.0, numbers)
        if len(by_kind) > most_kinds:
            return None
    blocks = []
    for rows in by_kind.values():
        numbers = np.array(list(rows.values()))
        blocks.append(np.zeros((len(values), numbers.shape[1])))
        blocks[-1][list(rows)] = numbers
    return np.hstack(blocks)


def _numbers(value: object) -> np.ndarray | None:
    """Return a value as an array, or None if it does not consist of plain numbers."""
    if isinstance(value, fd.Constant):
        return value.values().reshape(value.ufl_shape)
    if isinstance(value, list | tuple):
        is_plain = all(isinstance(part, int | float) for part in value)
        return np.array(value, float) if is_plain else None
    if isinstance(value, int | float | np.number | np.ndarray):
        array = np.asarray(value)
        return array if array.dtype.kind in "fiu" else None
    return None
