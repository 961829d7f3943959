"""The resistance at the ends of elements, where another macrofracture or a fault crosses theirs.

Where two macrofractures cross, the volume that they share has the harmonic mean of their
permeabilities, as in the benchmarks of Flemisch et al. (2018). For the one that is being crossed,
that is the mean of its own along it, and of the other's across it. Its elements already count that
volume with their own permeability, so an end gets only what exceeds that. Equal macrofractures
therefore join without any loss.

A fault has no width, and opposes its whole resistance. Each side of the junction takes half of it.
Whatever only ends on a macrofracture does not block it.

All resistances here are a drop in pressure over the speed within the aperture, in Pa s/m.
"""

from typing import TYPE_CHECKING

import numpy as np

from dualporosity.base.limits import SMALLEST_COEFFICIENT
from dualporosity.base.parallel import large
from dualporosity.discretisation.macrofractures.elements import Elements
from dualporosity.physics.fields import FRACTURE
from dualporosity.physics.term import Role

if TYPE_CHECKING:
    from dualporosity.discretisation.operator import Operator

#: Two elements of one group belong to different fractures if the sine of their angle exceeds this.
_LEAST_SINE = 0.5


def crossing_resistances(
    elements: Elements, aperture: np.ndarray, along: np.ndarray, across: np.ndarray
) -> np.ndarray:
    """Return, by end, the resistance that other macrofractures give it. This is collective.

    The `aperture`, and the mobilities `along` and `across`, are those of each element.
    """
    is_junction = elements.meeting > 2
    own, _ = np.nonzero(is_junction)
    local = elements.ridge_numbers[is_junction], elements.group[own], elements.normals[own]
    allgather = large(elements.geometry.comm).allgather
    ridges, groups, normals, widths, mobilities = (
        np.concatenate(allgather(each)) for each in (*local, aperture[own], across[own])
    )
    # List the ends of all ranks that share each of this rank's ends' ridge, by (end, other).
    order = np.argsort(ridges, kind="stable")
    places = np.arange(elements.meeting.max(initial=2))
    exists = places < elements.meeting[is_junction][:, None]
    others = order[np.searchsorted(ridges, local[0], sorter=order)[:, None] + places * exists]

    sines = abs(np.einsum("eoi,ei->eo", normals[others], elements.outward[is_junction]))
    crosses = exists & ((groups[others] != elements.group[own, None]) | (sines > _LEAST_SINE))
    excess = np.maximum(1 / mobilities[others] - 1 / along[own, None], 0) / 2
    by_other = np.where(crosses, excess * widths[others] / 2, 0)
    resistances = np.zeros(is_junction.shape)
    resistances[is_junction] = np.sort(by_other, axis=1)[:, -2]  # a barrier needs two elements
    return resistances


def fault_resistances(elements: Elements, operator: "Operator") -> np.ndarray:
    """Return, by end, the resistance that faults give it. This is collective."""
    geometry = elements.geometry
    means = operator.forms.spaces.trace_basis.means
    halves = np.zeros(geometry.facets.shape)
    for role in (Role.CUT_CONDUCTANCE, Role.SIDE_RESISTANCE):
        for place, values in operator.coefficient(role):
            if place.term.table == "boundary" and place.term.continuum == FRACTURE:
                half = values[place.facets] @ means
                if role is Role.CUT_CONDUCTANCE:
                    half = 0.5 / np.maximum(half, SMALLEST_COEFFICIENT)
                halves[place.facet_list()] = half
    halves = geometry.combine(geometry.facets, halves, largest=True)
    faults = np.nonzero((halves > 0) & geometry.later_sides())
    counts = elements.from_facets(faults, np.ones(len(faults[0]), int))
    greatest = elements.from_facets(faults, halves[faults], largest=True)
    return np.where(counts > 1, greatest, 0.0)
