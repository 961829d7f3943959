"""The water table of a problem as arrays on its cells, for all that is not a form."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from dualporosity.discretisation.pointwise import Points
from dualporosity.discretisation.spaces import quadrature
from dualporosity.physics.fields import FRACTURE, ROCK
from dualporosity.physics.saturation import Column
from dualporosity.physics.term import Role

if TYPE_CHECKING:
    from dualporosity.discretisation.operator import Operator

#: A velocity is the flow over a thickness of at least this, in m.
LEAST_THICKNESS = 1e-3
#: This is above any pressure, in Pa.
_HIGH = 1e10


class WaterTable:
    """The unconfined rock of one operator. Each array has a row for each owned cell of rock.

    Attributes:
        is_unconfined: Marks the rows that have a bottom.
        column: Their `Column`, in arrays of the shape (row, 1). It is zero in the other rows.
        weight: ρg, in Pa/m.
    """

    def __init__(self, operator: "Operator") -> None:
        self._operator = operator
        self._layout = operator.layout
        self._spaces = operator.forms.spaces
        self._points = Points(self._spaces, "pressure")
        self.weight = operator.fluid.weight
        self.column = Column(*(self.values((Role.COLUMN, name)) for name in Column._fields))
        self.is_unconfined = self.column.per_weight[:, 0] > 0

    def values(self, name: object, continuum: str = FRACTURE) -> np.ndarray:
        """Return a coefficient of a continuum's unconfined terms, or zeros, by (row, 1)."""
        found = np.zeros((len(self._layout.cells[FRACTURE]), 1))
        for place, values in self._operator.coefficient(name):
            if place.term.continuum == continuum:
                rows = self._layout.row[place.cells]
                found[rows] = np.where(values != 0, values, found[rows])
        return found

    def floored(self, relative: dict[str, np.ndarray], datums: np.ndarray) -> dict[str, np.ndarray]:
        """Return the continua's relative pressures, with dry rock at the pressure of its bottom.

        A lower one is an undershoot of the polynomial, or the level of a hollow that holds nothing.
        """
        floors = np.where(self.is_unconfined[:, None], self.weight * self.column.bottom, -np.inf)
        found = dict(relative)
        for name in (name for name in ROCK if name in self._layout.present):
            least = floors - datums[self._layout.datum_index[name], None]
            at_points = self._points.values(relative[name])
            is_dry = (at_points < least).any(axis=1, keepdims=True)
            raised = self._points.nodal(np.maximum(at_points, least))
            found[name] = np.where(is_dry, raised, relative[name])
        return found

    @cached_property
    def _rises(self) -> np.ndarray:
        """The bottom less its mean in each cell, in m by (row, pressure node)."""
        spaces, basis = self._spaces, self._spaces.pressure_basis
        rises = np.zeros((len(self.is_unconfined), basis.size))
        for place, values in self._operator.coefficient(Role.RISE):
            if values.shape[1] > 1:
                points, weights = quadrature(spaces.dim, spaces.varying_degree)
                nodal = values * weights @ basis(points) @ basis.inverse_mass
                rises[self._layout.row[place.cells]] = nodal
        return rises

    def sloping(self, pressure: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return nodal pressures in which a film follows the slope of the bottom in its cell.

        The flow sees a level bottom in each cell, so its own pressure lacks that slope.
        """
        return pressure + self._film_shares(pressure, rows) * (
            self.weight * self._rises[rows] - self._variation(pressure)
        )

    def levelled(self, pressure: np.ndarray) -> np.ndarray:
        """Take that slope out of the nodal pressures of all rows. It keeps each cell's mean."""
        rows = np.arange(len(pressure))
        return pressure - self._film_shares(pressure, rows) * self._variation(pressure)

    def _variation(self, pressure: np.ndarray) -> np.ndarray:
        return pressure - (pressure @ self._spaces.pressure_basis.means)[:, None]

    def _film_shares(self, pressure: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return 1 where the water is thinner than its cell's relief, and 0 where deep or still."""
        relief = abs(self._rises[rows]).max(axis=1, keepdims=True)
        variation = self._variation(pressure)
        depth = abs((pressure - variation)[:, :1] / self.weight - self.column.bottom[rows])
        tilt = abs(variation).max(axis=1, keepdims=True) / self.weight + LEAST_THICKNESS
        return relief**4 / (relief**4 + depth**4 + 1e-100) * tilt**4 / (tilt**4 + (depth / 20) ** 4)

    def traces(self, pressure: np.ndarray) -> np.ndarray:
        """Guess the traces of a nodal pressure, by (row, facet, node). This is collective.

        Both sides of a facet take the lower of their means there, as below a step in the bottom.
        """
        layout, spaces = self._layout, self._spaces
        means = spaces.on_facets(pressure) @ spaces.trace_basis.means
        facets = layout.geometry.facets[layout.cells[FRACTURE]]
        lower = _HIGH - layout.geometry.combine(facets, _HIGH - means, largest=True)
        return np.repeat(lower[..., None], spaces.trace_basis.size, axis=2)

    def relative_thickness(self, pressure: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return what takes true velocities to the flow's unknown, by (row, velocity node, 1)."""
        spaces = self._spaces
        column = Column(*(each[rows] for each in self.column))
        at_nodes = pressure @ spaces.pressure_basis(spaces.velocity_basis.nodes).T
        thickness = column.slope(at_nodes)
        least = np.maximum(thickness.mean(axis=1, keepdims=True) / 2, LEAST_THICKNESS)
        relative = np.maximum(thickness, least) * column.per_thickness
        return np.where(self.is_unconfined[rows, None], relative, 1)[..., None]

    def cell_data(self) -> dict[str, np.ndarray]:
        """Return each owned cell's "bottom", "top" and "fall" in m, or NaN if it is confined."""
        layout, column = self._layout, self.column
        data = {"bottom": column.bottom, "top": column.bottom + column.height, "fall": column.fall}
        found = {name: np.full(layout.geometry.count, np.nan) for name in data}
        for name, values in data.items():
            found[name][layout.cells[FRACTURE]] = np.where(self.is_unconfined, values[:, 0], np.nan)
        return found
