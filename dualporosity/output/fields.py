"""The four fields of a solution, as Firedrake Functions and cell by cell."""

import gc
from collections.abc import Callable
from functools import cached_property, partial

import firedrake as fd
import numpy as np

from dualporosity.backend.functions import cell_nodes
from dualporosity.backend.kernels import cell_values
from dualporosity.discretisation.operator import Operator
from dualporosity.discretisation.spaces import Basis, Spaces
from dualporosity.domain import Domain
from dualporosity.physics.fields import ROCK
from dualporosity.pipes.network import Lines
from dualporosity.results.interpolant import Interpolant

NAMES = ("pressure", "velocity", "matrix_pressure", "matrix_velocity")
HEADS = ("head", "matrix_head")
#: Functions hold cycles, and Python does not see how large they are. It is asked to collect them
#: after so many bytes.
_GARBAGE = 2**25

#: Gives a field's nodal values on some owned cells.
Source = Callable[[str, np.ndarray], np.ndarray]


class Fields:
    """Fields on the whole mesh, and one value to an owned cell of what they were solved with.

    Attributes:
        cell_data: "conduit" (1 or 0), "region" (its tag), and the permeabilities, which are NaN
            where there is no such continuum. With heads, also the conductivities.
        weight: ρg, if results are in heads too.
        lines: The pipes, whole on every rank.
        resistance: With pipes, the mean of the fractures' κ⁻¹ in each owned cell.
    """

    _made = 0

    def __init__(
        self,
        domain: Domain,
        spaces: Spaces,
        source: Source,
        cell_data: dict[str, np.ndarray],
        weight: float | None,
    ) -> None:
        self.domain, self.spaces, self.cell_data, self.weight = domain, spaces, cell_data, weight
        self._source = source
        self.lines: Lines = {}
        self.resistance: np.ndarray | None = None

    @classmethod
    def of(cls, interpolant: Interpolant, operator: Operator, in_heads: bool) -> "Fields":
        """Collect the continua of a state, when they are asked for."""
        data, weight = dict(operator.cell_data), None
        if in_heads or operator.in_heads:
            weight = operator.fluid.weight
            for name in ROCK:
                mobility = data[f"{name}_permeability"] / operator.viscosity
                data[f"{name}_conductivity"] = weight * mobility
        source = partial(_blended, interpolant)
        fields = cls(operator.layout.domain, interpolant.span.spaces, source, data, weight)
        if piped := interpolant.piped():
            fields.lines = piped.lines()
            fields.resistance = piped.pipes.exchange.rock.resistance
        return fields

    @classmethod
    def empty(
        cls, domain: Domain, spaces: Spaces, cell_data: dict[str, np.ndarray], weight: float | None
    ) -> "Fields":
        """Make fields that are zero."""
        return cls(domain, spaces, partial(_zeros, spaces), cell_data, weight)

    def detach(self) -> None:
        """Keep the values, and let go of what they come from."""
        if isinstance(self._source, partial):
            cells = np.arange(self.domain.cells.count)
            arrays = {name: self._source(name, cells) for name in NAMES}
            self._source = lambda name, cells: arrays[name][cells]

    @cached_property
    def functions(self) -> dict[str, fd.Function]:
        """The fields as Functions, which hold their values from then on."""
        if Fields._made > _GARBAGE:
            Fields._made = 0
            gc.collect()
        spaces, cells, functions = self.spaces, np.arange(self.domain.cells.count), {}
        for name in NAMES:
            space = spaces.velocity if "velocity" in name else spaces.pressure
            function = functions[name] = fd.Function(space, name=name)
            function.dat.data[cell_nodes(function)[cells]] = self._source(name, cells)
            Fields._made += function.dat.nbytes
        self._source = lambda name, cells: cell_values(functions[name], cells)
        return functions

    @property
    def free(self) -> np.ndarray:
        """Whether each owned cell is in a conduit."""
        return self.cell_data["conduit"] > 0

    @property
    def dual(self) -> np.ndarray:
        """Whether each owned cell has a matrix."""
        return np.isfinite(self.cell_data["matrix_permeability"])

    @property
    def names(self) -> tuple[str, ...]:
        """Those of the fields that `nodal` gives."""
        return NAMES + HEADS * bool(self.weight)

    def basis(self, name: str) -> Basis:
        """Return the basis of a field's nodal values."""
        return self.spaces.velocity_basis if "velocity" in name else self.spaces.pressure_basis

    def assign(self, name: str, cells: np.ndarray, values: np.ndarray) -> None:
        """Set a field's nodal values on some owned cells."""
        function = self.functions[name]
        function.dat.data[cell_nodes(function)[cells]] = values

    def nodal(self, name: str, cells: np.ndarray) -> np.ndarray:
        """Return a field's nodal values on some owned cells. A missing matrix has NaN."""
        if name in HEADS:
            return self.nodal(name.replace("head", "pressure"), cells) / self.weight
        values = self._source(name, cells)
        if name.startswith("matrix"):
            values[np.isnan(self.cell_data["matrix_permeability"][cells])] = np.nan
        return values


def _zeros(spaces: Spaces, name: str, cells: np.ndarray) -> np.ndarray:
    if "velocity" in name:
        return np.zeros((len(cells), spaces.velocity_basis.size, spaces.dim))
    return np.zeros((len(cells), spaces.pressure_basis.size))


def _blended(interpolant: Interpolant, name: str, cells: np.ndarray) -> np.ndarray:
    layout, values = interpolant.span.layout, _zeros(interpolant.span.spaces, name, cells)
    for continuum in ("matrix",) if name.startswith("matrix") else ("conduit", "fracture"):
        own = np.flatnonzero(layout.free[cells] == (continuum == "conduit"))
        if len(own := own[layout.has[continuum][layout.row[cells[own]]]]):
            read = interpolant.velocity if "velocity" in name else interpolant.pressure
            values[own] = read(continuum, rows=layout.row[cells[own]])
    return values
