"""Run a Slate expression on chosen cells, and keep each cell's result.

Firedrake's assembler adds the results into a global tensor, over all cells. Here they stay apart,
so one mesh serves every subdomain and a cell's factors can be kept. This is the one module that
calls Slate's compiler and PyOP2's code generator directly.
"""

import ctypes
import gc
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import NamedTuple

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from firedrake.slate.slac.compiler import _compile_expression_hashkey, compile_expression
from firedrake.slate.slate import TensorBase
from petsctools import get_petsc_dirs
from pyop2 import op2
from pyop2.caching import memory_and_disk_cache
from pyop2.compilation import add_profiling_events
from pyop2.datatypes import IntType, as_ctypes
from pyop2.global_kernel import _generate_code_from_global_kernel

from dualporosity.backend.compiler import library
from dualporosity.backend.preparation import prepare_firedrake

# Every solve imports this module, also where a script has bypassed the package's top level.
prepare_firedrake()

#: Values that stand in for those of Constants and, with a row for each cell, of Functions.
CellData = Mapping[fd.Function | fd.Constant, np.ndarray]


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


class _Source(NamedTuple):
    """A kernel's C code, and which of its expression's terminals it takes."""

    code: str
    name: str
    cppargs: tuple[str, ...]
    ldargs: tuple[str, ...]
    events: tuple[str, ...]
    coordinates: int
    coefficients: tuple[tuple[int, tuple[int, ...]], ...]
    constants: tuple[int, ...]
    needs_facets: bool


@cache
def _announce() -> None:
    logging.getLogger("dualporosity.kernels").warning(
        "compiling kernels, which can take a minute. This happens once: later runs reuse them"
    )


def _key(expression: TensorBase) -> tuple[object, ...]:
    """A cache folder can outlive the PETSc whose paths a `_Source` holds."""
    setting = get_petsc_dirs(), PETSc.Log.isActive(), _Source._fields
    return _compile_expression_hashkey(expression), *setting


@memory_and_disk_cache(hashkey=_key, get_comm=lambda expression: expression.ufl_domains()[0].comm)
def _source(expression: TensorBase) -> _Source:
    """Generate the code. Firedrake caches it too, but behind objects that are slow to unpickle."""
    (mesh,) = expression.ufl_domains()
    if mesh.comm.rank == 0:
        _announce()
    ((_, info),) = compile_expression(expression)
    coordinates = len(info.active_domain_numbers.coordinates)
    functions = _functions(expression, coordinates, info.coefficient_numbers)
    constants = [expression.constants()[number] for number in info.constant_numbers]
    arguments = [op2.DatKernelArg(tuple(int(extent) for extent in expression.shape))]
    arguments += [op2.DatKernelArg((_size(function),)) for function in functions]
    arguments += [op2.GlobalKernelArg((constant.dat.cdim,)) for constant in constants]
    arguments += [op2.DatKernelArg((mesh.ufl_cell().num_facets, 2))] * info.needs_cell_facets
    kernel = op2.GlobalKernel(info.kernel, arguments)
    return _Source(
        _generate_code_from_global_kernel(kernel, mesh.comm),
        kernel.name,
        kernel._cppargs,
        kernel._ldargs,
        info.kernel.events,
        coordinates,
        info.coefficient_numbers,
        info.constant_numbers,
        info.needs_cell_facets,
    )


def _functions(
    expression: TensorBase, coordinates: int, numbers: tuple[tuple[int, tuple[int, ...]], ...]
) -> list[fd.Function]:
    functions = [expression.ufl_domains()[0].coordinates] * coordinates
    for number, parts in numbers:
        whole = expression.coefficients()[number]
        mixed = len(whole.subfunctions) > 1
        functions += [whole.subfunctions[part] if mixed else whole for part in parts]
    return functions


class CellKernel:
    """A compiled Slate expression. Making one is collective; calling one is not.

    What `CellData` leaves out is read from its Function or Constant. A Function's halo must be
    up to date. `ds` covers the whole boundary of each cell, or the facets that a call selects.
    """

    @collector_paused()
    def __init__(self, expression: TensorBase) -> None:
        (self.mesh,) = expression.ufl_domains()
        self.shape: tuple[int, ...] = tuple(int(extent) for extent in expression.shape)
        source = _source(expression)
        self._functions = _functions(expression, source.coordinates, source.coefficients)
        self._constants = [expression.constants()[number] for number in source.constants]
        self._needs_facets = source.needs_facets
        self._facet_count = self.mesh.ufl_cell().num_facets
        loaded = library(source.code, source.cppargs, source.ldargs, self.mesh.comm)
        add_profiling_events(loaded, source.events)
        self._run = loaded[source.name]
        arrays = 1 + len(self._functions) + len(self._constants) + self._needs_facets
        self._run.argtypes = [as_ctypes(IntType)] * 2 + [ctypes.c_void_p] * arrays

    def __call__(
        self, cells: np.ndarray, data: CellData | None = None, facets: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the expression's value on each cell."""
        arrays = [np.zeros((len(cells), *self.shape))]
        for function in self._functions:
            values = data[function] if data and function in data else cell_values(function, cells)
            values = np.ascontiguousarray(values, float).reshape(len(cells), _size(function))
            arrays.append(values)
        arrays += [
            np.ascontiguousarray((data or {}).get(constant, constant.dat.data_ro), float)
            for constant in self._constants
        ]
        if self._needs_facets:
            # Slate integrates `ds` over the facets whose first flag is 0.
            flags = np.zeros((len(cells), self._facet_count, 2), np.int8)
            if facets is not None:
                flags[..., 0] = ~facets
            arrays.append(flags)
        self._run(0, len(cells), *(array.ctypes.data for array in arrays))
        return arrays[0]


def on_rows(data: CellData, rows: slice | np.ndarray) -> CellData:
    """Return the values for some of the cells."""
    return {key: v if isinstance(key, fd.Constant) else v[rows] for key, v in data.items()}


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
