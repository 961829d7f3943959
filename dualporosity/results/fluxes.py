"""The conservative fluxes of the flow, for whatever is carried by it."""

import numpy as np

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

    def __init__(self, mean: Interpolant, start: float | None, end: float | None) -> None:
        self.start = start
        self.end = end
        self._mean = mean
        self._layout = mean.basis.layout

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
        states, found = self._mean.basis.states, {}
        for name in [*(report.name for report in REPORTS), _PIPES]:
            rates = np.array([_gain(state, _checked(continuum), name) for state in states])
            found[name] = self._on_all_cells(continuum, self._mean.mixed(rates))
        return found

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
    """Return the rate into each of a continuum's rows from the supplies of one total."""
    rates = np.zeros(len(state.layout.cells[continuum]))
    for supply in state.supplies:
        name = _PIPES if supply.report is None else supply.report.name
        if name == total and continuum in supply.in_cells:
            rates += state.integrals(continuum, supply.in_cells[continuum])
    return rates
