"""Shut the cells of a region that a deck marks as inactive, whatever form its values have."""

from typing import Any

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI

from dualporosity.base.limits import LARGEST_COEFFICIENT
from dualporosity.base.parallel import anywhere
from dualporosity.domain import Domain
from dualporosity.formats.eclipse.rock import SHUT
from dualporosity.physics.keys import Key, Value
from dualporosity.problem import Schedule


class InactiveCells:
    """The cells of a mesh that neither conduct, store nor receive any fluid.

    The mesh keeps them, so they need small positive coefficients. All methods are collective.
    """

    def __init__(self, domain: Domain) -> None:
        self._domain = domain
        self._marks = np.zeros(domain.cells.count, bool)

    def mark(self, cells: np.ndarray) -> None:
        """Add some of this rank's cells."""
        self._marks[cells] = True

    def shut(self, key: Key, value: Value, cells: np.ndarray, least: float | None) -> Value:
        """Change a key's value on the inactive ones of some cells.

        One that must stay "tiny" becomes `least`, by default a part of its smallest value.
        """
        if key.inactive is None or not anywhere(self._domain.comm, self._marks[cells]):
            return value
        if key.inactive != "tiny":
            return self._replaced(value, LARGEST_COEFFICIENT * (key.inactive == "huge"))
        return self._replaced(
            value, SHUT * self._smallest(value, cells) if least is None else least
        )

    def _replaced(self, value: Value, fill: float) -> Value:
        """Put `fill` in the inactive cells: on its diagonal, if the value is a tensor."""
        if isinstance(value, Schedule):
            return Schedule(value.times, [self._replaced(part, fill) for part in value.values])
        dim, index = self._domain.cells.dim, self._domain.cells.index
        value = self._whole(value)
        if isinstance(value, ufl.core.expr.Expr):
            shape, marks = value.ufl_shape, self._by_cell()
            marks.dat.data[self._nodes(marks)] = self._marks
            fills = fd.Constant(fill * np.eye(dim) if len(shape) == 2 else np.full(shape, fill))
            return ufl.conditional(ufl.gt(marks, 0.5), fills, value)
        if isinstance(value, np.ndarray):
            value = value.copy()
            value[index[self._marks]] = fill * np.eye(dim) if value.ndim == 3 else fill
        return value

    def _smallest(self, value: Value, cells: np.ndarray) -> float:
        """Find the smallest positive value, on the active cells if there are any."""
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
        """Make one array by cell, or one expression. A wrong shape is refused later."""
        dim, count = self._domain.cells.dim, self._domain.cell_count
        shapes = [(), (dim,), (dim, dim)]
        if isinstance(value, np.ndarray):
            return value if value.shape[1:] in shapes else value.tolist()
        if not isinstance(value, float | list) or _shape(value) not in shapes:
            return value
        if _is_numeric(value):
            return np.broadcast_to(value, (count, *np.shape(value)))
        return ufl.as_tensor(value)

    def _by_cell(self, shape: tuple[int, ...] = ()) -> fd.Function:
        mesh = self._domain.mesh
        space = (
            fd.TensorFunctionSpace(mesh, "DG", 0, shape)
            if shape
            else fd.FunctionSpace(mesh, "DG", 0)
        )
        return fd.Function(space)

    def _nodes(self, function: fd.Function) -> np.ndarray:
        return function.function_space().cell_node_list[: self._domain.cells.count, 0]


def _shape(value: Any) -> tuple[int, ...] | None:
    if not isinstance(value, list):
        return ()
    shapes = {_shape(part) for part in value}
    inner = shapes.pop() if len(shapes) == 1 else None
    return None if inner is None else (len(value), *inner)


def _is_numeric(value: Any) -> bool:
    return all(map(_is_numeric, value)) if isinstance(value, list) else isinstance(value, float)
