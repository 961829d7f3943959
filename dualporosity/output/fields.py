"""The four fields of a solution, as Firedrake Functions and as nodal values by cell.

The solver keeps each continuum on its own cells. Here they become fields on the whole mesh:
"pressure" and "velocity" for the conduits and the fractures, and two more for the matrix. Values
are computed only when they are read, since many reports of a run need only their totals.
"""

import gc
from collections.abc import Callable
from functools import cached_property, partial

import firedrake as fd
import numpy as np

from dualporosity.assembly.coupling import CoupledFlow
from dualporosity.backend.functions import cell_nodes
from dualporosity.backend.kernels import cell_values
from dualporosity.base.parallel import large
from dualporosity.discretisation.operator import Operator
from dualporosity.discretisation.spaces import Basis, Spaces
from dualporosity.discretisation.water_table import WaterTable
from dualporosity.domain import Domain
from dualporosity.output.macrofractures import MacrofractureFields, equivalent_widths
from dualporosity.output.sites import Sites
from dualporosity.output.tracers import MATRIX_PREFIX, MOBILE_PREFIX, TracerFields
from dualporosity.physics.fields import CONDUIT, FRACTURE, MATRIX, ROCK
from dualporosity.results.interpolant import Interpolant

NAMES = ("pressure", "velocity", "matrix_pressure", "matrix_velocity")
HEADS = ("head", "matrix_head")
#: Functions are in reference cycles, and Python does not see how large they are. So its garbage
#: collector is run whenever this many bytes of them have been made.
_GARBAGE = 2**25

#: Gives a field's nodal values on some owned cells.
Source = Callable[[str, np.ndarray], np.ndarray]


class Fields:
    """A solution's fields on the whole mesh, and the rock's properties in each owned cell.

    Attributes:
        cell_data: "conduit" (1 or 0), "region" (its tag), and the permeabilities, which are NaN
            where there is no such continuum. With heads, also the conductivities.
        weight: ρg, if results are in heads too.
        lines: The pipes, whole on every rank.
        resistance: With pipes, the mean of the fractures' κ⁻¹ in each owned cell.
        sites: The problem's wells, pipes and boundaries, which a map shows.
        macrofracture_elements: The number of the macrofractures' elements on all ranks.
        tracers: The concentrations of each tracer, by its name.
        flow: The solves that the fields come from, and any water table, for tracking particles.
        keeps_flow: Whether that outlasts `detach`, as it does in steady flow and at a last report.
    """

    #: The bytes of all Functions that have been made since the last garbage collection.
    _made = 0

    def __init__(
        self,
        domain: Domain,
        spaces: Spaces,
        source: Source,
        cell_data: dict[str, np.ndarray],
        weight: float | None,
    ) -> None:
        self.domain = domain
        self.spaces = spaces
        self.cell_data = cell_data
        self.weight = weight
        self._source = source
        self.lines: dict[str, np.ndarray] = {}
        self.resistance: np.ndarray | None = None
        self.sites = Sites()
        self.macrofracture_elements = 0
        self.tracers: dict[str, TracerFields] = {}
        self.flow: tuple[Interpolant, WaterTable | None] | None = None
        self.keeps_flow = False
        self._macrofractures: Callable[[], MacrofractureFields | None] = lambda: None

    @classmethod
    def of(
        cls,
        interpolant: Interpolant,
        coupled: CoupledFlow | None,
        operator: Operator,
        in_heads: bool,
    ) -> "Fields":
        """Return the fields of a result, which read their values on demand. It is collective."""
        data = dict(operator.cell_data)
        weight = None
        if in_heads or operator.in_heads:
            weight = operator.fluid.weight
            for name in ROCK:
                mobility = data[f"{name}_permeability"] / operator.viscosity
                data[f"{name}_conductivity"] = weight * mobility
        source = partial(_interpolated, interpolant, operator.water_table)
        fields = cls(operator.layout.domain, interpolant.basis.spaces, source, data, weight)
        if operator.macrofractures is not None:
            widths = equivalent_widths(operator)
            fields._macrofractures = partial(MacrofractureFields.of, interpolant, widths)
            fields.macrofracture_elements = fields.domain.comm.allreduce(len(widths))
        if coupled is not None:
            fields.lines = coupled.lines()
            fields.resistance = coupled.rock_resistance()
        return fields

    @classmethod
    def empty(
        cls, domain: Domain, spaces: Spaces, cell_data: dict[str, np.ndarray], weight: float | None
    ) -> "Fields":
        """Make fields that are zero."""
        return cls(domain, spaces, partial(_zeros, spaces), cell_data, weight)

    def detach(self) -> None:
        """Compute and keep the values, so that the states that they come from can be freed."""
        if not self.keeps_flow:
            self.flow = None
        macrofractures = self.macrofractures
        self._macrofractures = lambda: macrofractures
        if isinstance(self._source, partial):
            cells = np.arange(self.domain.cells.count)
            arrays = {name: self._source(name, cells) for name in NAMES}
            self._source = lambda name, cells: arrays[name][cells]

    @cached_property
    def macrofractures(self) -> MacrofractureFields | None:
        """The fields on this rank's elements of the macrofractures, if there are any."""
        return self._macrofractures()

    def gathered_macrofractures(self) -> MacrofractureFields | None:
        """Return any macrofractures' fields, whole on the first rank. The call is collective."""
        if self.macrofractures is None:
            return None
        return self.macrofractures.gathered(self.domain.comm, self.spaces.trace_basis)

    def gathered_macrofracture_tracers(self) -> dict[str, np.ndarray]:
        """Return each tracer in the elements of `gathered_macrofractures`, by its field's name.

        The call is collective, and only the first rank gets any.
        """
        if self.macrofractures is None or not self.tracers:
            return {}
        own = [tracer.macrofractures for tracer in self.tracers.values()]
        parts = large(self.domain.comm).gather((self.macrofractures.order, np.array(own)))
        if parts is None:
            return {}
        order, values = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
        names = (MOBILE_PREFIX + name for name in self.tracers)
        return dict(zip(names, values[:, np.argsort(order)], strict=True))

    @cached_property
    def functions(self) -> dict[str, fd.Function]:
        """The fields as Functions, which hold the values from then on. First use is collective."""
        if Fields._made > _GARBAGE:
            Fields._made = 0
            gc.collect()
        spaces = self.spaces
        cells = np.arange(self.domain.cells.count)
        functions = {}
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
        return self.cell_data[CONDUIT] > 0

    @property
    def dual(self) -> np.ndarray:
        """Whether each owned cell has a matrix."""
        return np.isfinite(self.cell_data["matrix_permeability"])

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the fields that `nodal` gives, with the heads if there are any."""
        return NAMES + HEADS if self.weight else NAMES

    @property
    def tracer_names(self) -> tuple[str, ...]:
        """The names under which `nodal` gives the tracers, in the mobile water and the matrix."""
        prefixes = MOBILE_PREFIX, MATRIX_PREFIX
        return tuple(prefix + name for name in self.tracers for prefix in prefixes)

    def tracer(self, name: str) -> TracerFields | None:
        """Return the tracer that a field belongs to, or None for a field of the flow."""
        return self.tracers.get(name.partition(".")[2])

    def basis(self, name: str) -> Basis:
        """Return the basis of a field's nodal values."""
        if (tracer := self.tracer(name)) is not None:
            return tracer.basis
        return self.spaces.velocity_basis if "velocity" in name else self.spaces.pressure_basis

    def assign(self, name: str, cells: np.ndarray, values: np.ndarray) -> None:
        """Set a field's nodal values on some owned cells."""
        function = self.functions[name]
        function.dat.data[cell_nodes(function)[cells]] = values

    def nodal(self, name: str, cells: np.ndarray) -> np.ndarray:
        """Return a field's nodal values on some owned cells. A missing matrix has NaN."""
        if (tracer := self.tracer(name)) is not None:
            return (tracer.mobile if name.startswith(MOBILE_PREFIX) else tracer.matrix)[cells]
        if name in HEADS:
            return self.nodal(name.replace("head", "pressure"), cells) / self.weight
        values = self._source(name, cells)
        if name.startswith("matrix_"):
            values[np.isnan(self.cell_data["matrix_permeability"][cells])] = np.nan
        return values


def _zeros(spaces: Spaces, name: str, cells: np.ndarray) -> np.ndarray:
    if "velocity" in name:
        return np.zeros((len(cells), spaces.velocity_basis.size, spaces.dim))
    return np.zeros((len(cells), spaces.pressure_basis.size))


def _interpolated(
    interpolant: Interpolant, water_table: WaterTable | None, name: str, cells: np.ndarray
) -> np.ndarray:
    """Return a field's nodal values on some owned cells, from the continua that make it up."""
    layout = interpolant.basis.layout
    values = _zeros(interpolant.basis.spaces, name, cells)
    read = interpolant.velocity if "velocity" in name else interpolant.pressure
    continua = (MATRIX,) if name.startswith("matrix_") else (CONDUIT, FRACTURE)
    for continuum in continua:
        in_subdomain = np.flatnonzero(layout.free[cells] == (continuum == CONDUIT))
        own = in_subdomain[layout.has[continuum][layout.row[cells[in_subdomain]]]]
        if not len(own):
            continue
        rows = layout.row[cells[own]]
        values[own] = read(continuum, rows=rows)
        if water_table is None or continuum == CONDUIT:
            continue
        if "velocity" in name:
            pressure = interpolant.pressure(continuum, rows=rows)
            values[own] /= water_table.relative_thickness(pressure, rows)
        else:
            values[own] = water_table.sloping(values[own], rows)
    if "velocity" in name and layout.thickness_field.varies:
        values /= layout.thickness_field.at_velocity_nodes(cells)
    return values
