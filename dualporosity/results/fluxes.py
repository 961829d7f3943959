"""The conservative fluxes of the flow, for whatever is carried by it."""

from collections.abc import Callable

import numpy as np

from dualporosity.assembly.network import NetworkFlow
from dualporosity.errors import InputError, suggestion
from dualporosity.physics.catalogue import REPORTS
from dualporosity.physics.fields import CONTINUA
from dualporosity.results.interpolant import Interpolant
from dualporosity.results.state import State

#: The name under which `Fluxes.gains` lists what pipes and wells take from the cells.
_PIPES = "pipes"


class Fluxes:
    """The mean rates that the scheme integrated over an interval of time, or those of steady flow.

    Arrays have a row for each of this rank's cells, in the order of `Domain.cells`, and are zero
    where a cell lacks the continuum. Rates are in m³/s, in 2D through the whole thickness. In each
    cell and continuum, `through_facets` sums to the sum of `gains`. No method is collective.

    Attributes
    ----------
    start, end
        The interval, in s. Both are None for steady flow.

    Examples
    --------
    Sum the volume that each cell's fractures have released:

    >>> released = np.zeros(problem.domain.cells.count)
    >>> def add(fluxes):
    ...     released[:] += (fluxes.end - fluxes.start) * fluxes.gains("fracture")["storage_release"]
    >>> solutions = list(Simulation(problem, report=[60], initial=initial, on_fluxes=add))
    """

    def __init__(
        self,
        mean: Interpolant,
        start: float | None,
        end: float | None,
        between: "Callable[[float, float], Fluxes] | None" = None,
    ) -> None:
        self.start = start
        self.end = end
        self._mean = mean
        self._layout = mean.basis.layout
        self._between = between

    def between(self, start: float, end: float) -> "Fluxes":
        """Return the mean fluxes of a part of the interval. Steady flow has the same throughout.

        Call it within `on_fluxes`, before the run goes on.

        Raises
        ------
        InputError
            If the part does not lie within the interval.
        """
        if self._between is None or self.start is None or self.end is None:
            return self
        if not self.start <= start < end <= self.end:
            raise InputError(f"these fluxes are for the times from {self.start:g} to {self.end:g}")
        return self._between(start, end)

    def velocity(self, continuum: str) -> np.ndarray:
        """Return the velocity times the thickness, by (cell, node, component).

        The nodes are those of `Solution.velocity`. Its normal part is continuous, except where a
        term acts on the facet between two cells.
        """
        return self._on_all_cells(continuum, self._mean.velocity(_checked(continuum)))

    def through_facets(self, continuum: str) -> np.ndarray:
        """Return the rate out of each cell, by (cell, facet). Facet i is opposite corner i."""
        geometry = self._layout.geometry
        means = np.einsum(
            "fn,cnj->cfj", self._mean.basis.spaces.facet_means, self.velocity(continuum)
        )
        return geometry.areas * (means * geometry.normals).sum(axis=2)

    def gains(self, continuum: str) -> dict[str, np.ndarray]:
        """Return the rate into each cell, for each total of `Solution` and for "pipes".

        That last one includes the wells. All of them count fluid that enters the continuum as
        positive, so "production" and "leakage" have the opposite sign of their totals.
        """
        means = self._mean.basis.spaces.pressure_basis.means
        volumes = self._layout.geometry.volumes
        return {
            name: volumes * (rates @ means) for name, rates in self.nodal_gains(continuum).items()
        }

    def nodal_gains(self, continuum: str) -> dict[str, np.ndarray]:
        """Return the `gains` per unit of a cell's volume, or of its area in 2D, by (cell, node).

        The nodes are those of `Solution.pressure`. At each, the gains sum to the `divergence`.
        """
        states, found = self._mean.basis.states, {}
        for name in [*(report.name for report in REPORTS), _PIPES]:
            rates = np.array([_gain(state, _checked(continuum), name) for state in states])
            found[name] = self._on_all_cells(continuum, self._mean.mixed(rates))
        return found

    def divergence(self, continuum: str) -> np.ndarray:
        """Return the divergence of the `velocity`, in the form of the `nodal_gains`."""
        gradients = self._layout.geometry.gradients[:, 1:]
        along = self.velocity(continuum) @ gradients.swapaxes(1, 2)
        return np.tensordot(along, self._mean.basis.spaces.slopes, ([2, 1], [0, 2]))

    def facet_release(self, continuum: str) -> np.ndarray:
        """Return what stores on facets release per unit of their size, by (cell, facet, node).

        Those are a water table on a boundary, and the macrofractures. The nodes are the trace's. An
        inner facet releases the sum of its two sides' values.
        """
        basis = self._mean.basis
        moments = np.array([_facet_release(state, _checked(continuum)) for state in basis.states])
        whole = self._on_all_cells(continuum, self._mean.mixed(moments))
        return (
            whole @ basis.spaces.trace_basis.inverse_mass / self._layout.geometry.areas[..., None]
        )

    def _network_flow(self) -> NetworkFlow | None:
        """Return the rates in the `Network` of the pipes and the wells, if there are any."""
        flow = self._mean.coupled()
        return None if flow is None else flow.network_flow()

    def pipes(self) -> dict[str, np.ndarray]:
        """Return the mean flow in pipes and wells, as the arrays that docs/formats.md lists."""
        flow = self._mean.coupled()
        return {} if flow is None else flow.lines()

    def macrofractures(self) -> dict[str, np.ndarray]:
        """Return the flow along this rank's elements of the macrofractures, if there are any.

        An element is a facet of the mesh, given by its "cell" and its "facet". It takes in what
        `through_facets` lets out of the cells on its two sides. By (element, ridge), "outflow" is
        the rate that it passes on, and "ridge" is a number that all elements there share. The
        outflows at a ridge sum to zero, unless it "is_mouth" on a boundary or a conduit.
        """
        states = [state.macrofractures for state in self._mean.basis.states]
        along = [each for each in states if each is not None]
        if not along:
            return {}
        values = along[0].values
        outflows = self._mean.mixed(np.array([each.outflows for each in along]))
        return {
            "cell": values.elements.where[0].copy(),
            "facet": values.elements.where[1].copy(),
            "ridge": values.elements.ridge_numbers.copy(),
            "is_mouth": values.mouths.numbers >= 0,
            "outflow": self._layout.thickness * outflows,
        }

    def along_macrofractures(self, points: np.ndarray) -> np.ndarray:
        """Return the flow along the elements of `macrofractures`, by (element, point, axis).

        It is in m³/s in 2D, and in m²/s in 3D. The points are barycentric, and refer to the
        facet's corners in the order of its cell's.
        """
        states = [state.macrofractures for state in self._mean.basis.states]
        along = [each for each in states if each is not None]
        if not along:
            return np.empty((0, len(points), self._layout.geometry.dim))
        values = along[0].values
        unknowns = self._layout.thickness * self._mean.mixed(
            np.array([each.flow for each in along])
        )
        return values.reference.at_nodes(values.elements.corners, unknowns, points)

    def _on_all_cells(self, continuum: str, values: np.ndarray) -> np.ndarray:
        layout = self._layout
        whole = np.zeros((layout.geometry.count, *values.shape[1:]))
        whole[layout.cells[continuum]] = layout.thickness * values
        return whole


def _checked(continuum: str) -> str:
    if continuum not in CONTINUA:
        raise InputError(f"there is no continuum '{continuum}'. {suggestion(continuum, CONTINUA)}")
    return continuum


def _gain(state: State, continuum: str, total: str) -> np.ndarray:
    """Return the nodal rate into a continuum's rows from the supplies of one total."""
    rates = np.zeros((len(state.layout.cells[continuum]), state.spaces.pressure_basis.size))
    for supply in state.supplies:
        name = _PIPES if supply.report is None else supply.report.name
        if name == total and continuum in supply.in_cells:
            rates += supply.in_cells[continuum]
    return rates * state.layout.has[continuum][:, None]


def _facet_release(state: State, continuum: str) -> np.ndarray:
    """Return the moments of what stores on facets release, by (row, facet, node)."""
    spaces = state.spaces
    moments = np.zeros(
        (len(state.layout.cells[continuum]), spaces.dim + 1, spaces.trace_basis.size)
    )
    for supply in state.supplies:
        if continuum in supply.from_facet_stores:
            where, released = supply.from_facet_stores[continuum]
            moments[where] += released
    return moments
