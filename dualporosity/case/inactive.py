"""Stop all flow in the cells that an Eclipse deck marks as inactive.

One key's deck makes a cell inactive for all keys of its region and of the boundaries beside it,
whether their values are numbers, arrays or expressions. Each key declares what it becomes there.
"""

import warnings
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI

from dualporosity.attributes.attribute import Attribute
from dualporosity.base.limits import LARGEST_COEFFICIENT
from dualporosity.base.parallel import anywhere
from dualporosity.domain import Domain
from dualporosity.errors import InputError
from dualporosity.formats.eclipse.rock import SHUT
from dualporosity.physics.keys import Key, Value
from dualporosity.problem import Schedule


class InactiveCells:
    """The cells of a mesh that neither conduct, store nor receive any fluid.

    The mesh keeps them, so their permeabilities and storages must stay slightly positive.
    """

    def __init__(self, domain: Domain) -> None:
        self._domain = domain
        self._marks = np.zeros(domain.cells.count, bool)

    def mark(self, cells: np.ndarray) -> None:
        """Mark some of this rank's cells as inactive."""
        self._marks[cells] = True

    def warn_of_macrofracture(self, name: str, cells: np.ndarray) -> None:
        """Warn if any of the `cells` beside a macrofracture is inactive. It is collective."""
        comm = self._domain.comm
        count = comm.allreduce(np.count_nonzero(self._marks[np.unique(cells)]))
        if count and comm.rank == 0:
            warnings.warn(
                f"macrofractures.{name} touches {count:,} inactive cell(s). It takes no fluid from "
                "them, but still conducts and stores there",
                stacklevel=1,
            )

    def shut(self, key: Key, value: Value, cells: np.ndarray, least: float | None) -> Value:
        """Return a key's value with what the key declares in the inactive cells. It is collective.

        `cells` are those of this rank that the value is for. A key that becomes "tiny" takes
        `least` or, if that is None, a small fraction of its smallest positive value.
        """
        if key.inactive is None or not anywhere(self._domain.comm, self._marks[cells]):
            return value
        if isinstance(getattr(value, "factor", value), Attribute):
            raise InputError(
                f"{key.name} cannot come from an attribute on a group that touches inactive cells"
            )
        if key.inactive == "zero":
            return self._replaced(value, 0.0)
        if key.inactive == "huge":
            return self._replaced(value, LARGEST_COEFFICIENT)
        if least is None:
            least = SHUT * self._smallest(value, cells)
        return self._replaced(value, least)

    def _replaced(self, value: Value, fill: float) -> Value:
        """Return a value with `fill` in the inactive cells: on the diagonal, if it is a tensor."""
        if isinstance(value, Schedule):
            return self._in_schedule(value, fill)
        dim = self._domain.cells.dim
        value = self._whole(value)
        if isinstance(value, ufl.core.expr.Expr):
            shape = value.ufl_shape
            marks = self._by_cell()
            marks.dat.data[self._nodes(marks)] = self._marks
            fills = fd.Constant(fill * np.eye(dim) if len(shape) == 2 else np.full(shape, fill))
            return ufl.conditional(ufl.gt(marks, 0.5), fills, value)
        if isinstance(value, np.ndarray):
            value = value.copy()
            rows = self._domain.cells.index[self._marks]
            value[rows] = fill * np.eye(dim) if value.ndim == 3 else fill
        return value

    def _in_schedule(self, schedule: Schedule, fill: float) -> Schedule:
        """Return a schedule with `fill` in the inactive cells. One of numbers keeps its numbers."""
        if not fill and all(isinstance(part, float) for part in schedule.values):
            factor = 1.0 if schedule.factor is None else schedule.factor
            return Schedule(schedule.times, schedule.values, factor=self._replaced(factor, 0.0))
        values = [self._replaced(part, fill) for part in schedule.values]
        return Schedule(schedule.times, values, factor=schedule.factor)

    def _smallest(self, value: Value, cells: np.ndarray) -> float:
        """Return the smallest positive value on all ranks, in the active cells if there are any."""
        value = self._whole(value)
        if isinstance(value, ufl.core.expr.Expr):
            means = self._by_cell(value.ufl_shape).interpolate(value)
            values = means.dat.data_ro[self._nodes(means)][cells]
        elif isinstance(value, np.ndarray):
            values = value[self._domain.cells.index[cells]]
        else:
            return 0.0
        values = np.einsum("cii->ci", values) if values.ndim == 3 else values
        for some in (values[~self._marks[cells]], values):
            least = self._domain.comm.allreduce(some[some > 0].min(initial=np.inf), op=MPI.MIN)
            if least < np.inf:
                return float(least)
        return 0.0

    def _whole(self, value: Value) -> Value:
        """Turn a number or a list into one array by cell, or into one UFL expression.

        A value of the wrong shape is left for the discretisation to refuse.
        """
        dim = self._domain.cells.dim
        shapes = [(), (dim,), (dim, dim)]
        if isinstance(value, np.ndarray):
            return value if value.shape[1:] in shapes else value.tolist()
        if not isinstance(value, float | list) or _shape(value) not in shapes:
            return value
        if _is_numeric(value):
            return np.broadcast_to(value, (self._domain.cell_count, *np.shape(value)))
        return ufl.as_tensor(value)

    def _by_cell(self, shape: tuple[int, ...] = ()) -> fd.Function:
        """Return a new DG0 Function with values of this shape."""
        mesh = self._domain.mesh
        if shape:
            return fd.Function(fd.TensorFunctionSpace(mesh, "DG", 0, shape))
        return fd.Function(fd.FunctionSpace(mesh, "DG", 0))

    def _nodes(self, function: fd.Function) -> np.ndarray:
        """Return the node of a DG0 Function in each of this rank's cells."""
        return function.function_space().cell_node_list[: self._domain.cells.count, 0]


def _shape(value: Any) -> tuple[int, ...] | None:
    """Return the shape of nested lists, or None if they are ragged."""
    if not isinstance(value, list):
        return ()
    shapes = {_shape(part) for part in value}
    inner = shapes.pop() if len(shapes) == 1 else None
    return None if inner is None else (len(value), *inner)


def _is_numeric(value: Any) -> bool:
    return all(map(_is_numeric, value)) if isinstance(value, list) else isinstance(value, float)
