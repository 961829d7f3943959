"""Read and check the values that a tracer needs from the regions and the macrofractures."""

import numpy as np

from dualporosity.base.parallel import anywhere, together
from dualporosity.discretisation.sampling import Sample, Sampler, Shape
from dualporosity.discretisation.spaces import Basis, Spaces
from dualporosity.errors import InputError
from dualporosity.output.fields import Fields
from dualporosity.physics.blocks import SHAPES
from dualporosity.physics.dispersion import DISPERSIVITY, USUAL_TRANSVERSE_SHARE
from dualporosity.physics.fields import CONDUIT, FRACTURE, MATRIX
from dualporosity.physics.keys import Value
from dualporosity.physics.porosity import POROSITY, check_porosity
from dualporosity.solving.discretisation import Discretisation
from dualporosity.transport.patches import cached_quadrature

#: Dry rock keeps the water of this saturated thickness, in m, so that it has a concentration.
_FILM = 1e-3
#: A projection that dips below this share of the least value is replaced by the mean.
_LEAST_SHARE = 0.01


class Properties:
    """The regions' values on the owned cells. Making them is collective, and so are the methods.

    Attributes:
        porosity: For the fractures and the matrix, by (cell, point of the flow's finer rule). A
            conduit counts as fractures of porosity 1.
        dispersivity: Along the flow and across it in m, by (cell, 2).
        shape_factor, shapes: By cell, σ in 1/m², and the place of the blocks' shape in `SHAPES`.
    """

    def __init__(self, discrete: Discretisation) -> None:
        self._discrete = discrete
        self.layout = layout = discrete.layout
        self.spaces = spaces = discrete.sampler.spaces
        self._points, self._weights = cached_quadrature(spaces.dim, spaces.varying_degree)
        count = layout.geometry.count
        self.porosity = {name: np.ones((count, len(self._weights))) for name in POROSITY}
        self.dispersivity = np.zeros((count, 2))
        self.shape_factor = np.zeros(count)
        self.shapes = np.zeros(count, int)
        for number, (name, region) in enumerate(discrete.problem.regions.items()):
            cells = layout.region_cells[number]
            given = region._for_terms()
            label = f"regions.{name}"
            if DISPERSIVITY.name in given:
                value = given[DISPERSIVITY.name]
                means = self.means(f"{label}.{DISPERSIVITY.name}", value, cells, [(), (2,)])
                self.dispersivity[cells] = self._dispersivities(label, means)
            if layout.region_subdomains[number] == CONDUIT:
                continue
            has_matrix = "shape_factor" in given
            for continuum in (FRACTURE, MATRIX) if has_matrix else (FRACTURE,):
                key = POROSITY[continuum]
                spelled = f"{label}.{key.name if has_matrix else 'porosity'}"
                self.porosity[continuum][cells] = self._porosity(
                    spelled, given.get(key.name), cells
                )
            if has_matrix:
                value = given["shape_factor"]
                self.shape_factor[cells] = self.means(f"{label}.shape_factor", value, cells)
                self.shapes[cells] = SHAPES.index(given.get("matrix_blocks", SHAPES[0]).lower())

    def _sample(self, label: str, value: Value, shapes: list[Shape]) -> Sample:
        sample = Sample(self.layout.domain, label, value, shapes)
        if sample.timed:
            raise InputError(f"{label} cannot depend on time")
        return sample

    def _porosity(self, label: str, value: Value, cells: np.ndarray) -> np.ndarray:
        if value is None:
            raise InputError(f"{label} is missing: a tracer needs it")
        values = self._discrete.sampler.coefficient(self._sample(label, value, [()]), cells)
        with together(self.layout.comm):
            check_porosity(label, values)
        return values

    def _dispersivities(self, label: str, values: np.ndarray) -> np.ndarray:
        """Check some dispersivities, and add those across the flow if they are missing."""
        if anywhere(self.layout.comm, values < 0):
            raise InputError(f"{label}.{DISPERSIVITY.name} must not be negative")
        return values if values.ndim == 2 else np.outer(values, [1, USUAL_TRANSVERSE_SHARE])

    def means(
        self, label: str, value: Value, cells: np.ndarray, shapes: list[Shape] | None = None
    ) -> np.ndarray:
        """Return the mean of a user's value in each of some cells."""
        sample = self._sample(label, value, shapes or [()])
        values = self._discrete.sampler.coefficient(sample, cells)
        return np.tensordot(values, self._weights, (1, 0)) if sample.varying else values[:, 0]

    def macrofracture_dispersivity(self) -> np.ndarray:
        """Return the dispersivities of the macrofractures' elements, by (element, 2)."""
        elements = self.layout.macrofractures
        assert elements is not None
        found = np.zeros((elements.count, 2))
        for number, (name, given) in enumerate(self._discrete.problem.macrofractures.items()):
            if given.dispersivity is None:
                continue
            label, own = f"macrofractures.{name}", elements.group == number
            sample = self._sample(f"{label}.{DISPERSIVITY.name}", given.dispersivity, [(), (2,)])
            mask = np.zeros(elements.mask.shape, bool)
            mask[elements.where] = own
            nodal = self._discrete.sampler.on_facets(sample, mask)
            means = np.tensordot(nodal, self.spaces.trace_basis.means, (1, 0))
            found[own] = self._dispersivities(label, means)
        return found

    def initial(
        self, label: str, value: Value, basis: Basis, degree: int
    ) -> tuple[np.ndarray, ...]:
        """Return a field's projection onto a basis, by (cell, node), and the values sampled."""
        domain, sampler = self.layout.domain, self._discrete.sampler
        sample = self._sample(label, value, [()])
        if sample.varying and degree > self.spaces.degree:
            sampler = Sampler(domain, Spaces(domain.mesh, degree))
        values = sampler.coefficient(sample, np.arange(domain.cells.count))
        if not sample.varying:
            return values.repeat(basis.size, axis=1), values
        points, weights = cached_quadrature(self.spaces.dim, sampler.spaces.varying_degree)
        return values * weights @ basis(points) @ basis.inverse_mass, values

    def thickness(self, continuum: str, start: Fields) -> np.ndarray:
        """Return the thickness that holds water in a state, in m by (cell, node of the velocity).

        It is 2πr in r and z, and 1 in 3D.
        """
        layout, spaces = self.layout, self.spaces
        thickness = np.full((layout.geometry.count, spaces.velocity_basis.size), layout.thickness)
        if layout.thickness_field.varies:
            thickness *= layout.thickness_field.relative
        if (water_table := self._discrete.operator.water_table) is None:
            return thickness
        cells = layout.cells[FRACTURE]
        pressure = start.nodal("pressure" if continuum == FRACTURE else "matrix_pressure", cells)
        at_points = np.nan_to_num(pressure) @ spaces.pressure_basis(self._points).T
        saturated = np.maximum(water_table.column.thickness(at_points), _FILM)
        is_unconfined = water_table.is_unconfined
        thickness[cells[is_unconfined]] = self._nodal(saturated)[is_unconfined]
        return thickness

    def water(self, continuum: str, thickness: np.ndarray) -> np.ndarray:
        """Return the porosity times a nodal thickness, at the same nodes."""
        at_points = thickness @ self.spaces.velocity_basis(self._points).T
        return self._nodal(self.porosity[continuum] * at_points)

    def _nodal(self, values: np.ndarray) -> np.ndarray:
        """Project positive values onto the velocity's basis, and keep the result positive."""
        basis = self.spaces.velocity_basis
        nodal = values * self._weights @ basis(self._points) @ basis.inverse_mass
        means = values @ self._weights
        checked = basis(np.vstack([self._points, np.eye(self.spaces.dim + 1)]))
        least = _LEAST_SHARE * values.min(axis=1) - 1e-12 * means
        is_exact = abs(nodal @ basis(self._points).T - values).max(axis=1) <= 1e-10 * means
        dips = ((nodal @ checked.T).min(axis=1) < least) & ~is_exact
        nodal[dips] = means[dips, None]
        return nodal
