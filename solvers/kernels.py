"""Run a Slate expression on chosen cells, and keep each cell's result.

Firedrake's assembler adds the results into a global tensor, over all cells. Here they stay apart,
so one mesh serves every subdomain and a cell's factors can be kept. This is the one module that
calls Slate's compiler and PyOP2's code generator directly.
"""

import gc
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import firedrake as fd
import numpy as np
from firedrake.slate.slac import compile_expression
from firedrake.slate.slate import TensorBase
from pyop2 import op2
from pyop2.global_kernel import compile_global_kernel

#: Values of coefficients, with a row for each cell.
CellData = Mapping[fd.Function, np.ndarray]


@contextmanager
def collector_paused() -> Iterator[None]:
    """Compiling or loading a kernel makes so many objects that collecting them is half its time."""
    running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if running:
            gc.enable()


class CellKernel:
    """A compiled Slate expression. Making one is collective; calling one is not.

    Coefficients that `CellData` leaves out are read from their Functions, whose halos must be
    up to date. `ds` covers the whole boundary of each cell, or the facets that a call selects.
    """

    @collector_paused()
    def __init__(self, expression: TensorBase) -> None:
        (self.mesh,) = expression.ufl_domains()
        self.shape: tuple[int, ...] = tuple(int(extent) for extent in expression.shape)
        ((_, info),) = compile_expression(expression)
        self._functions = [self.mesh.coordinates] * len(info.active_domain_numbers.coordinates)
        coefficients = expression.coefficients()
        for number, parts in info.coefficient_numbers:
            whole = coefficients[number]
            mixed = len(whole.subfunctions) > 1
            self._functions += [whole.subfunctions[part] if mixed else whole for part in parts]
        self._constants = [expression.constants()[number] for number in info.constant_numbers]
        self._needs_facets = info.needs_cell_facets

        facets = self.mesh.ufl_cell().num_facets
        arguments = [op2.DatKernelArg(self.shape)]
        arguments += [op2.DatKernelArg((_size(function),)) for function in self._functions]
        arguments += [op2.GlobalKernelArg((constant.dat.cdim,)) for constant in self._constants]
        arguments += [op2.DatKernelArg((facets, 2))] * self._needs_facets
        kernel = op2.GlobalKernel(info.kernel, arguments)
        self._run = compile_global_kernel(kernel, self.mesh.comm)
        self._facet_count = facets

    def __call__(
        self, cells: np.ndarray, data: CellData | None = None, facets: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the expression's value on each cell."""
        arrays = [np.zeros((len(cells), *self.shape))]
        for function in self._functions:
            values = data[function] if data and function in data else cell_values(function, cells)
            values = np.ascontiguousarray(values, float).reshape(len(cells), _size(function))
            arrays.append(values)
        arrays += [constant.dat.data_ro for constant in self._constants]
        if self._needs_facets:
            # Slate integrates `ds` over the facets whose first flag is 0.
            flags = np.zeros((len(cells), self._facet_count, 2), np.int8)
            if facets is not None:
                flags[..., 0] = ~facets
            arrays.append(flags)
        self._run(0, len(cells), *(array.ctypes.data for array in arrays))
        return arrays[0]


def cell_values(function: fd.Function, cells: np.ndarray) -> np.ndarray:
    """Gather a Function's values on some cells, without communicating."""
    nodes = function.cell_node_map()
    if nodes is None:  # the Real space
        return np.tile(function.dat._data.ravel(), (len(cells), 1))
    return function.dat._data[nodes.values[cells]]


def batches(count: int, entries: int) -> Iterator[slice]:
    """Cut cells into runs whose matrices, of so many entries each, stay in the cache."""
    step = max(2**18 // entries, 16)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def _size(function: fd.Function) -> int:
    space = function.function_space()
    if space.ufl_element().family() == "Real":
        return function.dat.cdim
    return int(space.finat_element.space_dimension() * space.block_size)
