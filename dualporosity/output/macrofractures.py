"""The pressure and the flow in a solution's macrofractures, as nodal values on their elements."""

from typing import NamedTuple

import numpy as np

from dualporosity.results.interpolant import Interpolant


class MacrofractureFields(NamedTuple):
    """The fields on some elements: segments in 2D, and triangles in 3D.

    Nodal values are those of `Spaces.trace_basis`, whose barycentric coordinates refer to
    `corners`.

    Attributes:
        names: The names of all macrofractures.
        group: The place of each element's macrofracture in `names`.
        order: A number for each element, which sorts them alike on any number of ranks.
        corners: The coordinates in m, by (element, corner, axis).
        aperture: In m, by (element, node).
        pressure: In Pa, by (element, node).
        flow: The rate along the macrofracture for a unit width, in m²/s, by (element, node, axis).
            In 2D that width is a unit of the thickness.
    """

    names: list[str]
    group: np.ndarray
    order: np.ndarray
    corners: np.ndarray
    aperture: np.ndarray
    pressure: np.ndarray
    flow: np.ndarray

    @classmethod
    def of(cls, interpolant: Interpolant) -> "MacrofractureFields | None":
        """Return the fields on this rank's elements, or None if there are no macrofractures."""
        states = interpolant.basis.states
        along = [state.macrofractures for state in states if state.macrofractures is not None]
        if not along:
            return None
        values = along[0].values
        elements = values.elements
        pressures = [own.pressure(state.datums) for own, state in zip(along, states, strict=True)]
        unknowns = interpolant.mixed(np.array([own.flow for own in along]))
        flow = values.reference.at_nodes(elements.corners, unknowns)
        return cls(
            *(elements.names, elements.group, elements.order, elements.corners, values.aperture),
            pressure=interpolant.mixed(np.array(pressures)),
            flow=flow / values.nodal_thickness[..., None],
        )
