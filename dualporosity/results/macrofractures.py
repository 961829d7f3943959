"""The pressure and the flow in the macrofractures' elements, after one solve."""

from dataclasses import dataclass

import numpy as np

from dualporosity.assembly.coupling import Numbers
from dualporosity.base.parallel import totals
from dualporosity.discretisation.macrofractures.flow import TangentialFlow


@dataclass
class MacrofractureState:
    """The nodal values on this rank's elements. Flows are divided by `Layout.thickness`.

    Attributes:
        values: The elements, with their coefficients.
        relative: The pressure less its datum, by (element, node of the trace).
        at_ridges: The pressure of each end less that datum, by (element, ridge, node).
        flow: The unknowns of U in each element.
        outflows: By (element, ridge), the rate that leaves for other elements or through a mouth.
    """

    values: TangentialFlow
    relative: np.ndarray
    at_ridges: np.ndarray
    flow: np.ndarray
    outflows: np.ndarray

    @classmethod
    def at_rest(cls, values: TangentialFlow, relative: np.ndarray) -> "MacrofractureState":
        """Return a state that has some pressures and no flow."""
        flow = np.zeros(values.matrices.inverse.shape[:2])
        at_ridges = np.einsum("rnt,et->ern", values.reference.restrictions, relative)
        return cls(values, relative, at_ridges, flow, np.zeros(values.conductances.shape))

    def pressure(self, datums: np.ndarray) -> np.ndarray:
        """Return the true pressure, by (element, node), given the values of the datums."""
        pressure = datums[self.values.datums, None] + self.relative
        potential = self.values.potential
        return pressure if potential is None else potential.floored(pressure)

    def with_ridges(self, datums: np.ndarray) -> np.ndarray:
        """Return the pressures that were solved for in 2D, as a `Potential` takes them."""
        relative = np.hstack([self.relative, self.at_ridges[..., 0]])
        return datums[self.values.datums, None] + relative

    def mean_pressures(self, datums: np.ndarray, means: np.ndarray) -> Numbers:
        """Return each macrofracture's mean pressure over its area. This is collective.

        `means` is the mean of each basis function of the trace.
        """
        elements = self.values.elements
        areas = elements.areas * self.values.thickness
        sums, sizes = (
            totals(elements.geometry.comm, elements.group, values, len(elements.names))
            for values in (areas * (self.pressure(datums) @ means), areas)
        )
        pairs = zip(elements.names, (sums / sizes).tolist(), strict=True)
        return {("macrofracture_pressure", name): value for name, value in pairs}
