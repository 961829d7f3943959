"""The four fields of a solution, as Firedrake Functions and cell by cell."""

from dataclasses import dataclass

import firedrake as fd
import numpy as np

from dualporosity.domain import Domain
from dualporosity.engine.state import State
from dualporosity.hdg.operator import Operator
from dualporosity.hdg.spaces import Basis, Spaces
from dualporosity.physics.fields import CONTINUA, ROCK

NAMES = ("pressure", "velocity", "matrix_pressure", "matrix_velocity")


@dataclass
class Fields:
    """Functions on the whole mesh, and one value to an owned cell of what they were solved with."""

    domain: Domain
    spaces: Spaces
    functions: dict[str, fd.Function]
    #: "conduit" (1 or 0), "region" (its tag), and the permeabilities (NaN in the conduits).
    cell_data: dict[str, np.ndarray]

    @classmethod
    def empty(cls, domain: Domain, spaces: Spaces, cell_data: dict[str, np.ndarray]) -> "Fields":
        """Make fields that are zero."""
        functions = {
            name: fd.Function(spaces.velocity if "velocity" in name else spaces.pressure, name=name)
            for name in NAMES
        }
        return cls(domain, spaces, functions, cell_data)

    @classmethod
    def from_state(cls, state: State, operator: Operator) -> "Fields":
        """Collect the continua of a state."""
        layout = state.layout
        tags = np.array([layout.domain.region(name).tag for name in layout.region_names])
        data = {"conduit": layout.free.astype(float), "region": tags[layout.region].astype(float)}
        for name, resistance in zip(ROCK, operator.resistance, strict=True):
            # The harmonic mean of the principal values.
            mean = np.einsum("cnii->cn", resistance).mean(axis=1) / layout.geometry.dim
            data[f"{name}_permeability"] = np.full(layout.geometry.count, np.nan)
            data[f"{name}_permeability"][~layout.free] = operator.viscosity / mean
        fields = cls.empty(layout.domain, state.spaces, data)
        for name in CONTINUA:
            prefix, cells = "matrix_" * (name == "matrix"), layout.cells[name]
            fields.assign(f"{prefix}pressure", cells, state.pressure(name))
            fields.assign(f"{prefix}velocity", cells, state.velocity[name])
        return fields

    @property
    def free(self) -> np.ndarray:
        """Whether each owned cell is in a conduit."""
        return self.cell_data["conduit"] > 0

    def basis(self, name: str) -> Basis:
        """Return the basis of a field's nodal values."""
        return self.spaces.velocity_basis if "velocity" in name else self.spaces.pressure_basis

    def assign(self, name: str, cells: np.ndarray, values: np.ndarray) -> None:
        """Set a field's nodal values on some owned cells."""
        function = self.functions[name]
        function.dat.data[function.cell_node_map().values[cells]] = values

    def nodal(self, name: str, cells: np.ndarray) -> np.ndarray:
        """Return a field's nodal values on some owned cells. In a conduit the matrix's are NaN."""
        function = self.functions[name]
        values = function.dat.data_ro[function.cell_node_map().values[cells]]
        if name.startswith("matrix"):
            values[self.free[cells]] = np.nan
        return values
