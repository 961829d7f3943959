"""Run a Slate expression on chosen cells, and keep each cell's result.

Firedrake's assembler adds the results into a global tensor, over all cells. Here they stay apart,
so that one mesh serves every subdomain, and a cell's factors can be kept. For that, Slate's
compiler and PyOP2's code generator are called directly, to make a loop over plain arrays with a row
for each cell. If Firedrake lacks those, `assembled` gives the same results more slowly.
"""

import ctypes
import gc
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from petsctools import get_petsc_dirs

from dualporosity.backend.compiler import library
from dualporosity.backend.functions import CellData, cell_values, values_per_cell
from dualporosity.backend.preparation import prepare_firedrake
from dualporosity.backend.versions import UnsupportedFiredrake, note_fallback, private_parts

if TYPE_CHECKING:
    from firedrake.slate.slate import TensorBase

__all__ = ["CellData", "CellKernel", "batches", "cell_values", "collector_paused", "on_rows"]

# Every solve imports this module, also where a script has bypassed the package's top level.
prepare_firedrake()


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pause Python's garbage collector, which would take half the time of loading a kernel."""
    running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if running:
            gc.enable()


class _Source(NamedTuple):
    """A kernel's C code, and which of its expression's terminals it takes as arguments.

    It is pickled in the cache, under this module's name.
    """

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
    """Log, once, that kernels are being compiled."""
    logging.getLogger("dualporosity.kernels").warning(
        "compiling kernels, which can take a minute. This happens once: later runs reuse them"
    )


def _cached(generate: Callable[["TensorBase"], _Source]) -> Callable[["TensorBase"], _Source]:
    """Cache generated code in PyOP2's memory and disk caches, if those are there.

    Firedrake caches it too, but behind objects that are slow to unpickle.
    """
    try:
        from firedrake.slate.slac.compiler import _compile_expression_hashkey
        from pyop2.caching import memory_and_disk_cache
    except ImportError:
        return generate

    def key(expression: "TensorBase") -> tuple[object, ...]:
        # A cache folder can outlive the PETSc whose paths a `_Source` holds.
        setting = get_petsc_dirs(), PETSc.Log.isActive(), _Source._fields
        return _compile_expression_hashkey(expression), *setting

    cached = memory_and_disk_cache(hashkey=key, get_comm=lambda e: e.ufl_domains()[0].comm)
    return cached(generate)


@_cached
def _source(expression: "TensorBase") -> _Source:
    """Generate the C code of a loop that evaluates an expression on each row of its arguments."""
    from firedrake.slate.slac.compiler import compile_expression
    from pyop2 import op2
    from pyop2.global_kernel import _generate_code_from_global_kernel

    (mesh,) = expression.ufl_domains()
    if mesh.comm.rank == 0:
        _announce()
    ((_, info),) = compile_expression(expression)
    coordinates = len(info.active_domain_numbers.coordinates)
    functions = _functions(expression, coordinates, info.coefficient_numbers)
    constants = [expression.constants()[number] for number in info.constant_numbers]
    arguments = [op2.DatKernelArg(tuple(int(extent) for extent in expression.shape))]
    arguments += [op2.DatKernelArg((values_per_cell(function),)) for function in functions]
    arguments += [op2.GlobalKernelArg((constant.values().size,)) for constant in constants]
    if info.needs_cell_facets:
        arguments.append(op2.DatKernelArg((mesh.ufl_cell().num_facets, 2)))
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
    expression: "TensorBase", coordinates: int, numbers: tuple[tuple[int, tuple[int, ...]], ...]
) -> list[fd.Function]:
    """List the Functions that a kernel takes: the coordinates, and fields of its coefficients."""
    functions = [expression.ufl_domains()[0].coordinates] * coordinates
    for number, parts in numbers:
        whole = expression.coefficients()[number]
        mixed = len(whole.subfunctions) > 1
        functions += [whole.subfunctions[part] if mixed else whole for part in parts]
    return functions


class _CompiledKernel:
    """A Slate expression's generated code, loaded and ready to be called on arrays."""

    def __init__(self, expression: "TensorBase") -> None:
        from pyop2.compilation import add_profiling_events

        (mesh,) = expression.ufl_domains()
        source = _source(expression)
        self._shape = tuple(int(extent) for extent in expression.shape)
        functions = _functions(expression, source.coordinates, source.coefficients)
        self._functions = [(function, values_per_cell(function)) for function in functions]
        self._constants = [expression.constants()[number] for number in source.constants]
        self._needs_facets = source.needs_facets
        self._facet_count = mesh.ufl_cell().num_facets
        loaded = library(source.code, source.cppargs, source.ldargs, mesh.comm)
        add_profiling_events(loaded, source.events)
        self._run = loaded[source.name]
        arrays = 1 + len(self._functions) + len(self._constants) + int(self._needs_facets)
        integer = np.ctypeslib.as_ctypes_type(PETSc.IntType)
        self._run.argtypes = [integer, integer] + [ctypes.c_void_p] * arrays

    def __call__(self, cells: np.ndarray, data: CellData, facets: np.ndarray | None) -> np.ndarray:
        arrays = [np.zeros((len(cells), *self._shape))]
        for function, size in self._functions:
            values = data[function] if function in data else cell_values(function, cells)
            arrays.append(np.ascontiguousarray(values, float).reshape(len(cells), size))
        for constant in self._constants:
            values = data[constant] if constant in data else constant.values()
            arrays.append(np.ascontiguousarray(values, float))
        if self._needs_facets:
            # Slate integrates `ds` over the facets whose first flag is 0.
            flags = np.zeros((len(cells), self._facet_count, 2), np.int8)
            if facets is not None:
                flags[..., 0] = ~facets
            arrays.append(flags)
        self._run(0, len(cells), *(array.ctypes.data for array in arrays))
        return arrays[0]


class CellKernel:
    """A Slate expression that is evaluated cell by cell. Making one is collective; a call is not.

    Attributes
    ----------
    mesh
        The expression's mesh.
    shape
        The shape of its value on one cell.
    """

    @collector_paused()
    def __init__(self, expression: "TensorBase") -> None:
        (self.mesh,) = expression.ufl_domains()
        self.shape: tuple[int, ...] = tuple(int(extent) for extent in expression.shape)
        self._evaluate: Callable[[np.ndarray, CellData, np.ndarray | None], np.ndarray]
        try:
            with private_parts("to compile Slate expressions"):
                self._evaluate = _CompiledKernel(expression)
        except UnsupportedFiredrake as error:
            from dualporosity.backend.assembled import AssembledKernel

            note_fallback(error, "They are assembled instead, which is much slower")
            self._evaluate = AssembledKernel(expression)

    def __call__(
        self, cells: np.ndarray, data: CellData | None = None, facets: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the expression's value on each cell, with shape (cells, *shape).

        Parameters
        ----------
        cells
            The indices of some owned cells, which may repeat.
        data
            Values to use for Constants and, with a row for each of those cells, for Functions.
            Others are read from the objects themselves, whose halos must be up to date.
        facets
            A mask, by (cell, facet), of the facets that `ds` covers. By default it covers the whole
            boundary of each cell.
        """
        return self._evaluate(cells, data or {}, facets)


def on_rows(data: CellData, rows: slice | np.ndarray) -> CellData:
    """Return the data for some of the cells. Constants keep their values."""
    return {
        terminal: values if isinstance(terminal, fd.Constant) else values[rows]
        for terminal, values in data.items()
    }


def batches(count: int, entries: int) -> Iterator[slice]:
    """Slice `count` cells into batches whose matrices, of `entries` each, fit the CPU's cache."""
    step = max(2**18 // entries, 16)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))
