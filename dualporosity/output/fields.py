"""The four fields of a solution, as Firedrake Functions and cell by cell."""

from dataclasses import dataclass

import firedrake as fd
import numpy as np

from dualporosity.domain import Domain
from dualporosity.engine.state import State
from dualporosity.hdg.operator import Operator
from dualporosity.hdg.spaces import Basis, Spaces

NAMES = ("pressure", "velocity", "matrix_pressure", "matrix_velocity")
HEADS = ("head", "matrix_head")


@dataclass
class Fields:
    """Functions on the whole mesh, and one value to an owned cell of what they were solved with."""

    domain: Domain
    spaces: Spaces
    functions: dict[str, fd.Function]
    #: "conduit" (1 or 0), "region" (its tag), and the permeabilities, which are NaN where there
    #: is no such continuum. With heads, also the conductivities.
    cell_data: dict[str, np.ndarray]
    #: ρg, if results are in heads too.
    weight: float | None = None

    @classmethod
    def empty(
        cls, domain: Domain, spaces: Spaces, cell_data: dict[str, np.ndarray], weight: float | None
    ) -> "Fields":
        """Make fields that are zero."""
        functions = {
            name: fd.Function(spaces.velocity if "velocity" in name else spaces.pressure, name=name)
            for name in NAMES
        }
        return cls(domain, spaces, functions, cell_data, weight)

    @classmethod
    def from_state(cls, state: State, operator: Operator, weight: float | None) -> "Fields":
        """Collect the continua of a state."""
        layout = state.layout
        tags = np.array([layout.domain.region(name).tag for name in layout.region_names])
        data = {"conduit": layout.free.astype(float), "region": tags[layout.region].astype(float)}
        for name, resistance in operator.mean_resistance.items():
            mean = np.full(layout.geometry.count, np.nan)
            mean[~layout.free] = resistance
            data[f"{name}_permeability"] = operator.viscosity / mean
            data |= {f"{name}_conductivity": weight / mean} if weight else {}
        fields = cls.empty(layout.domain, state.spaces, data, weight)
        for name in layout.present:
            prefix, cells = "matrix_" * (name == "matrix"), layout.cells[name]
            fields.assign(
                f"{prefix}pressure", cells, state.pressure(name) * layout.has[name][:, None]
            )
            fields.assign(f"{prefix}velocity", cells, state.velocity[name])
        return fields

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
        function.dat.data[function.cell_node_map().values[cells]] = values

    def nodal(self, name: str, cells: np.ndarray) -> np.ndarray:
        """Return a field's nodal values on some owned cells. A missing matrix has NaN."""
        if name in HEADS:
            return self.nodal(name.replace("head", "pressure"), cells) / self.weight
        function = self.functions[name]
        values = function.dat.data_ro[function.cell_node_map().values[cells]]
        if name.startswith("matrix"):
            values[~self.dual[cells]] = np.nan
        return values
