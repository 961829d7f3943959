"""The pressure and the flow in a solution's macrofractures, as nodal values on their elements."""

from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from dualporosity.base.parallel import large
from dualporosity.discretisation.macrofractures.elements import Elements
from dualporosity.discretisation.operator import Operator
from dualporosity.discretisation.spaces import Basis
from dualporosity.output.node_order import matching_nodes, resampled, sorted_corners
from dualporosity.results.interpolant import Interpolant

#: The attributes that have a value at each node.
_NODAL = ("aperture", "thickness", "pressure", "flow")


class MacrofractureFields(NamedTuple):
    """The fields on some elements: segments in 2D, and triangles in 3D.

    Nodal values are those of `Spaces.trace_basis`, whose barycentric coordinates refer to
    `corners`.

    Attributes:
        names: The names of all macrofractures.
        group: The place of each element's macrofracture in `names`.
        order: A number for each element, which sorts them alike on any number of ranks. It is that
            of `Cells.facet_order`.
        corners: The coordinates in m, by (element, corner, axis).
        aperture: In m, by (element, node).
        thickness: The model's thickness in m, by (element, node). It is 1 in 3D.
        pressure: In Pa, by (element, node).
        flow: The rate along the macrofracture for a unit width, in m²/s, by (element, node, axis).
            In 2D that width is a unit of the thickness.
        equivalent_width: For each element, the width in m of the rock beside it that would resist
            the flow across it as much. It exceeds the aperture where the element is a barrier.
    """

    names: list[str]
    group: np.ndarray
    order: np.ndarray
    corners: np.ndarray
    aperture: np.ndarray
    thickness: np.ndarray
    pressure: np.ndarray
    flow: np.ndarray
    equivalent_width: np.ndarray

    @classmethod
    def of(cls, interpolant: Interpolant, equivalent_width: np.ndarray) -> "MacrofractureFields":
        """Return the fields on this rank's elements, for a result that has macrofractures."""
        states = interpolant.basis.states
        along = [state.macrofractures for state in states if state.macrofractures is not None]
        values = along[0].values
        elements = values.elements
        pressures = [own.pressure(state.datums) for own, state in zip(along, states, strict=True)]
        unknowns = interpolant.mixed(np.array([own.flow for own in along]))
        flow = values.reference.at_nodes(elements.corners, unknowns)
        pressure = interpolant.mixed(np.array(pressures))
        thickness = values.nodal_thickness
        if values.potential is not None:
            thickness = thickness * values.potential.relative_thickness(pressure)
        return cls(
            *(elements.names, elements.group, elements.order, elements.corners, values.aperture),
            thickness=interpolant.basis.layout.thickness * thickness,
            pressure=pressure,
            flow=flow / thickness[..., None],
            equivalent_width=equivalent_width,
        )

    @property
    def rate(self) -> np.ndarray:
        """The flow through the whole thickness, by (element, node, axis): m³/s in 2D, else m²/s."""
        return self.flow * self.thickness[..., None]

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the attributes that have a row for each element, by their names."""
        return {key: values for key, values in self._asdict().items() if key != "names"}

    def of_cells(self, index: np.ndarray) -> "MacrofractureFields":
        """Return the elements that belong to some cells, which are given by their `Cells.index`."""
        return self._rows(np.isin(self.cell_index, index))

    @property
    def cell_index(self) -> np.ndarray:
        """The `Cells.index` of the cell that each element belongs to."""
        return self.order // (self.corners.shape[2] + 1)

    def gathered(self, comm: MPI.Comm, basis: Basis) -> "MacrofractureFields":
        """Return all elements on the first rank, and none on the others. The call is collective.

        The elements, their corners and their nodes come in an order that no rank count changes.
        """
        order, corners = sorted_corners(self.corners)
        picks = matching_nodes(order, basis.nodes, basis.nodes)
        own = self.arrays() | {"corners": corners}
        for key in _NODAL:
            own[key] = own[key].reshape(-1, *own[key].shape[2:])[picks]
        parts = large(comm).gather(own)
        if parts is None:
            return self._rows(np.empty(0, int))
        joined = {key: np.concatenate([part[key] for part in parts]) for key in own}
        return MacrofractureFields(self.names, **joined)._rows(np.argsort(joined["order"]))

    def in_basis(self, basis: Basis, nodes: np.ndarray) -> "MacrofractureFields":
        """Move values that were stored at some barycentric `nodes` to the nodes of a basis."""
        arrays = self.arrays()
        order, _ = sorted_corners(self.corners)
        arrays |= {key: resampled(arrays[key], order, basis, nodes) for key in _NODAL}
        return MacrofractureFields(self.names, **arrays)

    def pressure_on(self, elements: Elements, basis: Basis, default: np.ndarray) -> np.ndarray:
        """Return the nodal pressure on this rank's `elements`, or `default` on any it lacks."""
        _, theirs, own = np.intersect1d(elements.order, self.order, return_indices=True)
        picks = matching_nodes(sorted_corners(self.corners)[0], basis.nodes, basis.nodes)
        order, _ = sorted_corners(elements.corners[theirs])
        pressure = default.copy()
        pressure[theirs] = resampled(self.pressure.ravel()[picks[own]], order, basis, basis.nodes)
        return pressure

    def _rows(self, rows: np.ndarray) -> "MacrofractureFields":
        chosen = {key: values[rows] for key, values in self.arrays().items()}
        return MacrofractureFields(self.names, **chosen)


def equivalent_widths(operator: Operator) -> np.ndarray:
    """Return the `equivalent_width` of this rank's elements, at the operator's present values."""
    values = operator.macrofractures
    assert values is not None
    cells, _ = values.elements.where
    aperture = values.aperture @ operator.forms.spaces.trace_basis.means
    of_rock = operator.cell_data["fracture_permeability"][cells] / operator.viscosity
    return aperture * of_rock / values.normal_mobility
