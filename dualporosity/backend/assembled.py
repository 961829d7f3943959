"""Evaluate a Slate expression cell by cell, through Firedrake's public `assemble`.

This is the fallback of `kernels`. The cells are copied, a batch at a time, into a serial mesh whose
cells do not touch. There every function space is discontinuous and every facet is exterior, so an
assembled tensor consists of the cells' own tensors. NumPy then does Slate's algebra on those.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy.sparse import csr_array
from ufl.algorithms.analysis import extract_type

from dualporosity.backend.functions import (
    CellData,
    cell_nodes,
    cell_values,
    constants_of,
    is_real,
)
from dualporosity.backend.versions import UnsupportedFiredrake, private_parts

#: The number of cells that one call of `assemble` covers.
_BATCH = 256
#: Returns the values of a Function, with a row for each cell of a batch, or those of a Constant.
_Values = Callable[[Any], np.ndarray]


class AssembledKernel:
    """A Slate expression that is called like a `CellKernel`. Nothing in it is collective."""

    def __init__(self, expression: Any) -> None:
        self._expression = expression
        (self._mesh,) = expression.ufl_domains()
        self._forms: dict[Any, _CopiedForm] = {}
        with private_parts("to evaluate Slate expressions"):
            self._copy_forms(expression)

    def _copy_forms(self, node: Any) -> None:
        """Copy the forms at the leaves of an expression, and check that the rest is understood."""
        if _is_form(node):
            if not _is_zero(node.form):
                self._forms[node] = _CopiedForm(node.form, self._mesh)
        elif not _is_vector(node):
            if type(node).__name__ not in _OPERATIONS:
                missing = f"only its own compiler evaluates {type(node).__name__}"
                raise UnsupportedFiredrake("to evaluate Slate expressions", missing)
            for operand in node.operands:
                self._copy_forms(operand)

    def __call__(self, cells: np.ndarray, data: CellData, facets: np.ndarray | None) -> np.ndarray:
        """Return the expression's value on each cell."""
        result = np.empty((len(cells), *self._expression.shape))
        if facets is None:
            facets = np.ones((len(cells), self._mesh.ufl_cell().num_facets), bool)
        for start in range(0, len(cells), _BATCH):
            # The last batch is filled up with copies of its last cell.
            rows = np.minimum(np.arange(start, start + _BATCH), len(cells) - 1)

            def values(terminal: Any, rows: np.ndarray = rows) -> np.ndarray:
                if isinstance(terminal, fd.Constant):
                    return data.get(terminal, terminal.values())
                if terminal in data:
                    return np.asarray(data[terminal])[rows].reshape(_BATCH, -1)
                return cell_values(terminal, cells[rows]).reshape(_BATCH, -1)

            batch = self._evaluate(self._expression, values, facets[rows])
            result[rows] = batch.reshape(_BATCH, *result.shape[1:])
        return result

    def _evaluate(self, node: Any, values: _Values, facets: np.ndarray) -> np.ndarray:
        """Return a node's value as a stack of matrices, in which a vector is one column."""
        shape = (_BATCH, *node.shape, 1, 1)[:3]
        if node in self._forms:
            return self._forms[node].assemble(values, facets).reshape(shape)
        if _is_form(node):
            return np.zeros(shape)
        if _is_vector(node):
            functions = node.form if isinstance(node.form, tuple) else _parts(node.form)
            return np.hstack([values(function) for function in functions]).reshape(shape)
        operands = [self._evaluate(operand, values, facets) for operand in node.operands]
        try:
            return _OPERATIONS[type(node).__name__](node, *operands).reshape(shape)
        except np.linalg.LinAlgError:  # an error on one rank would leave the others waiting
            return np.full(shape, np.nan)


#: Slate's operations by the names of their classes, on stacks of matrices.
_OPERATIONS: dict[str, Callable[..., np.ndarray]] = {
    "Add": lambda _, a, b: a + b,
    "Factorization": lambda _, a: a,
    "Inverse": lambda _, a: np.linalg.inv(a),
    "Mul": lambda _, a, b: a @ b,
    "ScalarMul": lambda node, a: float(node.scalar) * a,
    "Solve": lambda _, a, b: np.linalg.solve(a, b),
    "Transpose": lambda _, a: a.swapaxes(1, 2),
}


def _is_form(node: Any) -> bool:
    """Tell whether a node is the `Tensor` of a form, or a block of one."""
    return isinstance(node.operands[0] if isinstance(node, fd.Block) else node, fd.Tensor)


def _is_vector(node: Any) -> bool:
    """Tell whether a node is the `AssembledVector` of a Function, or a block of one."""
    return isinstance(node.operands[0] if isinstance(node, fd.Block) else node, fd.AssembledVector)


def _is_zero(form: ufl.BaseForm) -> bool:
    return isinstance(form, ufl.ZeroBaseForm) or form.empty()


def _parts(function: fd.Function) -> tuple[fd.Function, ...]:
    """Return the fields of a mixed Function, or else the Function itself."""
    return function.subfunctions if len(function.subfunctions) > 1 else (function,)


class _CopiedForm:
    """A form on the mesh of separate cells, with a stand-in for each Function and Constant."""

    def __init__(self, form: ufl.Form, mesh: fd.MeshGeometry) -> None:
        scratch = _separate_cells(mesh.geometric_dimension)
        self._selected = fd.Function(fd.FunctionSpace(scratch, "HDiv Trace", 0))
        self._functions = [(mesh.coordinates, scratch.coordinates)]
        self._constants = {
            constant: fd.Constant(np.zeros(constant.ufl_shape)) for constant in constants_of(form)
        }
        copies: dict[Any, Any] = dict(self._constants)
        for function in form.coefficients():
            copies[function] = fd.Function(_space_like(function.function_space(), scratch))
            self._functions += zip(_parts(function), _parts(copies[function]), strict=True)
        for quantity in extract_type(form, ufl.classes.GeometricQuantity):
            copies[quantity] = type(quantity)(scratch)
        self._numbers = []
        for argument in form.arguments():
            space = _space_like(argument.function_space(), scratch)
            copies[argument] = fd.Argument(space, argument.number())
            self._numbers.append(_unknowns_by_cell(space))

        integrals = []
        for integral in form.integrals():
            integrand = ufl.replace(integral.integrand(), copies)
            if integral.integral_type() == "exterior_facet":
                integrand = self._selected * integrand
            integrals.append(integral.reconstruct(integrand, domain=scratch))
        self._form = ufl.Form(integrals)

    def assemble(self, values: _Values, facets: np.ndarray) -> np.ndarray:
        """Return the tensor of each cell of a batch. `ds` covers the facets that a mask selects."""
        _assign(self._selected, facets)
        for function, copy in self._functions:
            _assign(copy, values(function))
        for constant, copy in self._constants.items():
            copy.assign(np.reshape(values(constant), constant.ufl_shape))
        if len(self._numbers) == 1:
            with fd.assemble(self._form).dat.vec_ro as vector:
                return vector.array_r[self._numbers[0]]
        if len(self._numbers) == 2:
            matrix = fd.assemble(self._form, mat_type="aij").petscmat
            entries = csr_array(matrix.getValuesCSR()[::-1], matrix.size)
            rows, columns = np.broadcast_arrays(
                self._numbers[0][:, :, None], self._numbers[1][:, None, :]
            )
            return entries[rows.ravel(), columns.ravel()]
        raise UnsupportedFiredrake("to evaluate Slate expressions", "the form has no argument")


@cache
def _separate_cells(dim: int) -> fd.MeshGeometry:
    """Return a serial mesh of simplices that share no vertex. Each use sets its coordinates."""
    cells = np.arange(_BATCH * (dim + 1), dtype=PETSc.IntType).reshape(_BATCH, dim + 1)
    points = np.tile(np.eye(dim + 1, dim), (_BATCH, 1))
    plex = PETSc.DMPlex().createFromCellList(dim, cells, points, comm=MPI.COMM_SELF)
    return fd.Mesh(plex, comm=MPI.COMM_SELF, reorder=False)


def _space_like(space: Any, mesh: fd.MeshGeometry) -> Any:
    """Return the same space on another mesh, with DG0 in the place of the Real space."""
    if len(space) > 1:
        return fd.MixedFunctionSpace([_space_like(part, mesh) for part in space])
    element = space.ufl_element()
    return fd.FunctionSpace(mesh, element.reconstruct(family="DG") if is_real(space) else element)


def _unknowns_by_cell(space: Any) -> np.ndarray:
    """Return each cell's rows in an assembled tensor, in Slate's order: field by field."""
    numbers = fd.Function(space)
    with numbers.dat.vec_wo as vector:
        vector.array_w[:] = np.arange(vector.getLocalSize())
    cells = np.arange(_BATCH)
    fields = [cell_values(part, cells).reshape(_BATCH, -1) for part in _parts(numbers)]
    return np.hstack(fields).astype(int)


def _assign(function: fd.Function, values: np.ndarray) -> None:
    """Set a Function on the mesh of separate cells, from a row of values for each cell."""
    nodes = cell_nodes(function)
    data = function.dat.data
    data[nodes] = values.reshape(*nodes.shape, *data.shape[1:])
