"""The velocity of the water in the cells: the flux, over the porosity and the thickness.

The flux is the gathered one, whose normal part is continuous between cells, plus the near field of
wells and pipes. The thickness is the model's, the saturated one below a water table, or 2πr in r
and z. The mesh's fields are polynomials in each cell, which are held as sums of monomials.
"""

import itertools

import numpy as np

from dualporosity.discretisation.water_table import LEAST_THICKNESS
from dualporosity.mesh.cells import barycentric
from dualporosity.particles.gathering import Gathered
from dualporosity.particles.mesh import WholeMesh
from dualporosity.particles.near_field import NearField
from dualporosity.physics.saturation import Column

#: A thickness is at least this share of its cell's mean. It would vanish on the axis of r and z.
_THINNEST = 1e-4


class Velocity:
    """The velocity in the whole mesh.

    Args:
        sign: 1 for the flow itself, and -1 for the reversed flow.

    Attributes:
        near_field: That of any wells and pipes.
        pore_volumes: The volume of water in m³, by (cell, continuum).
    """

    def __init__(self, mesh: WholeMesh, flow: Gathered, sign: int) -> None:
        cells = self._cells = flow.cells
        self.mesh = mesh
        self.sign = sign
        powers = itertools.product(range(flow.degree + 1), repeat=mesh.dim)
        self._powers = np.array([each for each in powers if sum(each) <= flow.degree])
        to_monomials = np.linalg.inv(self._monomials(flow.nodes))
        self._flux = sign * (to_monomials @ cells["flux"])
        self._thickness = cells["thickness"] @ to_monomials.T
        self._mean_thickness = cells["thickness"].mean(axis=1)
        self._is_uniform_in_cells = not np.ptp(cells["thickness"], axis=1).any()
        self._pressure = cells["pressure"] @ to_monomials.T if "pressure" in cells else None
        # The volumes come first, since the near field's drawdown is no mean over a cell.
        self.near_field: NearField | None = None
        self.pore_volumes = cells["porosity"] * mesh.volumes[:, None]
        for continuum, volumes in enumerate(self.pore_volumes.T):
            everywhere = self.within(np.arange(mesh.count), continuum)
            volumes *= everywhere.thickness(mesh.corners.mean(axis=1))
        pipes_and_wells = flow.pipes_and_wells
        if pipes_and_wells is not None and len(pipes_and_wells.elements):
            inflows = sign * pipes_and_wells.rates.inflow
            self.near_field = NearField(
                mesh,
                pipes_and_wells.elements,
                inflows,
                pipes_and_wells.in_rock,
                pipes_and_wells.hosts,
            )

    def _monomials(self, coordinates: np.ndarray) -> np.ndarray:
        """Evaluate the monomials at barycentric coordinates, by (point, monomial)."""
        table = np.ones((self._powers.max() + 1, self.mesh.dim, len(coordinates)))
        for power in range(1, len(table)):
            table[power] = table[power - 1] * coordinates[:, 1:].T
        values = table[self._powers[:, 0], 0]
        for axis in range(1, self.mesh.dim):
            values *= table[self._powers[:, axis], axis]
        return values.T

    def within(self, cells: np.ndarray, continuum: np.ndarray | int = 0) -> "LocalVelocity":
        """Return the velocity in a list of cells, in the fractures (0) or the matrix (1)."""
        return LocalVelocity(self, cells, continuum)

    def through(
        self,
        cells: np.ndarray,
        points: np.ndarray,
        normals: np.ndarray,
        continuum: np.ndarray | int = 0,
    ) -> np.ndarray:
        """Return the flux along one normal for each cell, at points by (cell, point, axis)."""
        continua = np.broadcast_to(continuum, cells.shape)
        local = self.within(cells.repeat(points.shape[1]), continua.repeat(points.shape[1]))
        flux = local.flux(points.reshape(-1, self.mesh.dim)).reshape(points.shape)
        return np.einsum("cpj,cj->cp", flux, normals)


class LocalVelocity:
    """The velocity in a list of cells. Its methods take one point in, or just outside, each cell.

    Attributes:
        gradients: Those of the cells' barycentric coordinates.
        near_field: That of the wells and pipes in reach, or None.
    """

    def __init__(self, whole: Velocity, cells: np.ndarray, continuum: np.ndarray | int) -> None:
        self._whole = whole
        self._cells = cells
        self._continuum = continuum
        self._origins = whole.mesh.corners[cells, :1]
        self.gradients = whole.mesh.gradients[cells]
        self._flux = whole._flux[cells, continuum]
        self._porosity = whole._cells["porosity"][cells, continuum]
        self.near_field = None
        if whole.near_field is not None:
            is_open = (continuum == 0) & ~whole._cells["is_conduit"][cells]
            self.near_field = whole.near_field.around(cells, is_open)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Return the velocity of the water, in m/s."""
        monomials = self._whole._monomials(self.coordinates(points))
        pores = self._porosity * self._thickness_from(points, monomials)
        return self._flux_from(points, monomials) / pores[:, None]

    def coordinates(self, points: np.ndarray) -> np.ndarray:
        """Return the barycentric coordinates."""
        return barycentric(self._origins, self.gradients, points)

    def flux(self, points: np.ndarray) -> np.ndarray:
        """Return Darcy's flux: in m/s, or in 2D through the whole thickness."""
        return self._flux_from(points, self._whole._monomials(self.coordinates(points)))

    def thickness(self, points: np.ndarray) -> np.ndarray:
        """Return the thickness that the water fills, in m. It is 1 in 3D."""
        return self._thickness_from(points, self._whole._monomials(self.coordinates(points)))

    def _flux_from(self, points: np.ndarray, monomials: np.ndarray) -> np.ndarray:
        """Return the `flux`, given the values of the monomials at the points."""
        flux = (monomials[:, None] @ self._flux)[:, 0]
        return flux if self.near_field is None else flux + self.near_field.flux(points)

    def _thickness_from(self, points: np.ndarray, monomials: np.ndarray) -> np.ndarray:
        """Return the `thickness`, given the values of the monomials at the points."""
        whole, cells = self._whole, self._cells
        thickness = whole._mean_thickness[cells]
        if not whole._is_uniform_in_cells:
            varying = np.einsum("pm,pm->p", monomials, whole._thickness[cells])
            thickness = np.maximum(varying, _THINNEST * thickness)
        if whole._pressure is None:
            return thickness
        # Below a water table, the thickness follows from the pressure, less the wells' drawdown.
        columns = whole._cells["column"][cells]
        rows = np.flatnonzero(Column(*columns.T).per_weight > 0)
        column = Column(*columns[rows].T)
        pressure = np.einsum("pm,pm->p", monomials, whole._pressure[cells, self._continuum])[rows]
        if self.near_field is not None:
            drops = whole.sign * self.near_field.drops(points)[rows] / column.as_pressure
            pressure = column.pressure_of(np.maximum(column.potential(pressure) - drops, 0))
        thickness[rows] = np.maximum(column.slope(pressure), LEAST_THICKNESS)
        return thickness
