"""Turn the values that users give into arrays on cells and facets.

A value is a number, an array, a UFL expression or, on facets, an `Attribute`. A coefficient is
evaluated at the points where its form needs it. A load is projected in L² onto the space of its
test function, which keeps its integral over each cell or facet.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl import classes
from ufl.algorithms import extract_coefficients
from ufl.corealg.traversal import traverse_unique_terminals

from dualporosity.attributes.attribute import Attribute
from dualporosity.backend.functions import constants_of
from dualporosity.backend.kernels import CellKernel, cell_values
from dualporosity.base.parallel import anywhere
from dualporosity.discretisation.spaces import Basis, FunctionSpace, Spaces, quadrature
from dualporosity.domain import FACET_TABLES, Domain
from dualporosity.errors import InputError, about
from dualporosity.physics.keys import Value
from dualporosity.problem import Schedule

Shape = tuple[int, ...]


class Sample:
    """A user's value, checked to have one of some `shapes` at a point.

    Attributes:
        name: Its dotted key, such as "boundaries.river.head". Messages give it, and an `Attribute`
            is looked up in the group that it names.
        attribute: The value if it is an `Attribute`, or else None.
        expression: The value if it is a UFL expression, or else None.
        array: Any other value, with one row or, if `per_cell`, a row for each owned cell.
        multiplier: A number that the sampled values are multiplied by.
        shape: Its shape at a point.
        varying: Whether it may vary within a cell.
        timed: Whether it depends on the domain's time.
    """

    def __init__(
        self, domain: Domain, name: str, value: Value, shapes: list[Shape], multiplier: float = 1.0
    ) -> None:
        self.name = name
        self.multiplier = multiplier
        self.array = np.empty(0)
        self.expression: Any = None
        self.per_cell = False
        if isinstance(value, Schedule):
            raise InputError(f"{name} cannot follow a schedule")
        self.attribute = value if isinstance(value, Attribute) else None
        if self.attribute is not None:
            if name.partition(".")[0] not in FACET_TABLES or () not in shapes:
                raise InputError(
                    f"{name} cannot be an Attribute: only a scalar of a macrofracture or a "
                    "boundary can"
                )
            value = np.nan  # a stand-in of the right shape, as only facets have its numbers
        value = _parsed(name, value, domain.time)
        if isinstance(value, classes.Expr):
            self.expression = value
            self.shape: Shape = self.expression.ufl_shape
            if any(mesh is not domain.mesh for mesh in _meshes(self.expression)):
                raise InputError(f"{name} is defined on another mesh; build it on Domain.mesh")
        else:
            array = np.array(value, float)
            self.per_cell = array.shape not in shapes and array.shape[:1] == (domain.cell_count,)
            if self.per_cell and not domain.cells.from_file:
                raise InputError(
                    f"{name} is an array by cell, but the order of a Firedrake mesh's cells "
                    "depends on the ranks; give a Function in DG0"
                )
            self.array = array[domain.cells.index] if self.per_cell else array[None]
            self.shape = self.array.shape[1:]
        if self.shape not in shapes:
            raise InputError(
                f"{name} has the shape {self.shape}, but needs {' or '.join(map(str, shapes))}, "
                f"or one of those for each of the mesh's {domain.cell_count} cells"
            )
        terminals = [] if self.expression is None else traverse_unique_terminals(self.expression)
        self.varying = not all(terminal.is_cellwise_constant() for terminal in terminals)
        self.timed = self.expression is not None and any(
            constant is domain.time for constant in constants_of(self.expression)
        )

    def rows(self, cells: np.ndarray, nodes: int) -> np.ndarray:
        """View the array by (cell, node, components), with the same value at each node."""
        values = self.array[cells] if self.per_cell else self.array
        return np.broadcast_to(values[:, None], (len(cells), nodes, *self.shape))


def _parsed(name: str, value: Value, time: fd.Constant) -> Any:
    """Return a value as numbers or as one UFL expression. Only the time stays a Constant."""
    try:
        if isinstance(value, fd.Constant) and value is not time:
            value = value.values().reshape(value.ufl_shape)
        if _is_symbolic(value):
            return value if isinstance(value, classes.Expr) else ufl.as_tensor(value)
        if np.asarray(value).dtype.kind in "fiu":
            return value
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be a number, an array or a UFL expression, not {value!r:.60}")


class Sampler:
    """Evaluates samples as arrays by (cell or facet, node, components).

    All methods are collective, and refuse a value that is NaN or infinite.
    """

    def __init__(self, domain: Domain, spaces: Spaces) -> None:
        self.domain = domain
        self.spaces = spaces
        self._kernel = lru_cache(maxsize=256)(self._compile)

    def number(self, sample: Sample) -> float:
        """Evaluate a scalar that must be the same everywhere."""
        is_field = sample.expression is not None and _meshes(sample.expression)
        if is_field or sample.per_cell or sample.attribute is not None:
            raise InputError(f"{sample.name} must be a single number: it cannot vary in space")
        cell = np.arange(min(self.domain.cells.count, 1))  # a rank may have none
        return self.domain.comm.allreduce(self.coefficient(sample, cell).ravel().tolist())[0]

    def coefficient(self, sample: Sample, cells: np.ndarray) -> np.ndarray:
        """Evaluate a sample once in each cell or, if it varies there, at each quadrature point."""
        varying = sample.varying
        space = self.spaces.space("varying" if varying else "constant")
        if sample.expression is None:
            return self._finite(sample, sample.rows(cells, space.finat_element.space_dimension()))
        if isinstance(sample.expression, fd.Function) and not varying:
            _update_halos(sample.expression)
            values = cell_values(sample.expression, cells).reshape(len(cells), 1, *sample.shape)
            return self._finite(sample, values)
        weights = quadrature(self.spaces.dim, self.spaces.varying_degree)[1] if varying else 1.0
        moments = self._integrate(sample, space, self.spaces.dx(varying), cells)
        sizes = self.domain.cells.volumes[cells, None] * weights
        return (moments.T / sizes.T).T

    def in_cells(self, sample: Sample, cells: np.ndarray) -> np.ndarray:
        """Project a scalar onto the pressure space, or a vector onto the velocity space."""
        spaces = self.spaces
        basis = spaces.velocity_basis if sample.shape else spaces.pressure_basis
        if sample.expression is None:
            return self._finite(sample, sample.rows(cells, basis.size))
        space = spaces.space("velocity" if sample.shape else "pressure")
        moments = self._integrate(sample, space, self._fine(fd.dx), cells)
        return _nodal(basis, moments, self.domain.cells.volumes[cells])

    def on_facets(self, sample: Sample, mask: np.ndarray) -> np.ndarray:
        """Project a sample onto the trace space, on each (cell, facet) that a mask marks."""
        cells, facets = np.nonzero(mask)
        basis = self.spaces.trace_basis
        if sample.attribute is not None:
            values = self._of_features(sample.name, sample.attribute, mask)
            return self._finite(sample, values[:, None].repeat(basis.size, axis=1))
        if sample.expression is None:
            return self._finite(sample, sample.rows(cells, basis.size))
        # A cell is listed once for each of its marked facets, with a mask of just that one.
        single = facets[:, None] == np.arange(mask.shape[1])
        moments = self._integrate(sample, self.spaces.trace, self._fine(fd.ds), cells, single)
        moments = moments.reshape(*single.shape, basis.size, *sample.shape)[single]
        return _nodal(basis, moments, self.domain.cells.areas[mask])

    def _of_features(self, name: str, attribute: Attribute, mask: np.ndarray) -> np.ndarray:
        """Return an attribute on some facets of the group that the dotted key `name` is for."""
        from dualporosity.attributes.features import Features  # which few problems need

        group = name.partition(".")[2].rpartition(".")[0]
        with about(name):
            return Features(self.domain, group).on_facets(attribute, mask)

    def _fine(self, measure: fd.Measure) -> fd.Measure:
        """Return a measure with a generous rule, since a load need not be a polynomial."""
        return measure(domain=self.domain.mesh, degree=2 * self.spaces.degree + 6)

    def _integrate(
        self,
        sample: Sample,
        space: FunctionSpace,
        measure: fd.Measure,
        cells: np.ndarray,
        facets: np.ndarray | None = None,
    ) -> np.ndarray:
        _update_halos(sample.expression)
        shape = (len(cells), space.finat_element.space_dimension(), *sample.shape)
        if isinstance(sample.expression, classes.Zero):
            return np.zeros(shape)
        kernel = self._kernel(sample.expression, space.ufl_element(), measure)
        return self._finite(sample, kernel(cells, facets=facets).reshape(shape))

    def _compile(self, expression: classes.Expr, element: Any, measure: fd.Measure) -> CellKernel:
        """Compile the moments of an expression against the basis of a scalar element."""
        if expression.ufl_shape:
            element = fd.TensorElement(element, shape=expression.ufl_shape)
        test = fd.TestFunction(fd.FunctionSpace(self.domain.mesh, element))
        integrand = ufl.inner(with_constants(expression, _as_constant, {}), test)
        return CellKernel(fd.Tensor(integrand * measure))

    def _finite(self, sample: Sample, values: np.ndarray) -> np.ndarray:
        """Return a sample's values times its multiplier, and refuse any that is not finite."""
        if sample.multiplier != 1:
            values = sample.multiplier * values
        if anywhere(self.domain.comm, ~np.isfinite(values)):
            raise InputError(f"{sample.name} has a value that is NaN or infinite")
        return values


def _nodal(basis: Basis, moments: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Turn moments into nodal values, given the volume or the area of each cell or facet."""
    return np.einsum("ij,cj...->ci...", basis.inverse_mass, (moments.T / sizes).T)


def _is_symbolic(value: Value) -> bool:
    if isinstance(value, list | tuple):
        return any(_is_symbolic(part) for part in value)
    return isinstance(value, classes.Expr)


def _meshes(expression: classes.Expr) -> list[fd.MeshGeometry]:
    return list(ufl.domain.extract_domains(expression))


def _update_halos(expression: classes.Expr) -> None:
    for function in extract_coefficients(expression):
        _ = function.dat.data_ro_with_halos


def with_constants(
    expression: classes.Expr,
    stand_in: Callable[[float | fd.Constant], fd.Constant],
    done: dict[int, classes.Expr],
) -> classes.Expr:
    """Replace an expression's numbers and Constants by stand-ins, so that one kernel serves all.

    `done` remembers the subexpressions that have been visited, by their `id`. Pass an empty one.
    """
    if isinstance(expression, classes.ScalarValue):
        return stand_in(float(expression))
    if id(expression) not in done:
        done[id(expression)] = expression
        if isinstance(expression, fd.Constant):
            done[id(expression)] = stand_in(expression)
        elif not expression._ufl_is_terminal_:
            operands: list[classes.Expr] = list(expression.ufl_operands)
            for i, operand in enumerate(operands):
                if not _stays_literal(expression, i):
                    operands[i] = with_constants(operand, stand_in, done)
            done[id(expression)] = expression._ufl_expr_reconstruct_(*operands)
    return done[id(expression)]


def _stays_literal(expression: classes.Expr, position: int) -> bool:
    """Tell whether an operand is a whole exponent, or the order of a Bessel function."""
    if isinstance(expression, classes.Power):
        return position == 1 and isinstance(expression.ufl_operands[1], classes.IntValue)
    return isinstance(expression, classes.BesselFunction) and position == 0


def _as_constant(value: float | fd.Constant) -> fd.Constant:
    return value if isinstance(value, fd.Constant) else fd.Constant(value)
