"""Warn where the mesh of flat layers is too coarse at the well, or its edge too near."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from mpi4py import MPI

from dualporosity.disc.check import feels_edge
from dualporosity.discretisation.operator import Operator
from dualporosity.physics.fields import FRACTURE
from dualporosity.results.doubts import Doubt, Timing
from dualporosity.results.interpolant import Interpolant

#: A cell of degree k resolves a boundary layer as thin as this multiple of its width over k².
_RESOLVED = 2.0


class LayersCheck:
    """The `Check` of a problem on `Axisymmetric` layers, for one set of its values. Collective."""

    def __init__(self, operator: Operator) -> None:
        layout = operator.layout
        layers, screen = layout.domain.layers, layout.conditions.screen
        assert layers is not None and screen is not None
        radii = layout.geometry.corners[..., 0]
        self._is_infinite = layers.radius is None

        # Each layer counts by its share in the well's inflow at early times.
        rows = np.nonzero(screen)[0]
        shares = layout.thickness_field.cell_means[rows]
        mobility = 1 / (operator.resistance[FRACTURE][rows, :, 0, 0].mean(axis=1) * shares)
        storage = operator.capacity[FRACTURE][rows] / (layout.geometry.volumes[rows] * shares)
        thinnest = _RESOLVED * np.ptp(radii[rows], axis=1) / operator.forms.spaces.degree**2
        weights = layout.geometry.areas[screen] * np.sqrt(storage * mobility)
        sums = np.array([weights @ (thinnest * np.sqrt(storage / mobility)), weights.sum()])
        layout.comm.Allreduce(MPI.IN_PLACE, sums)
        #: The time after a change from which the cells at the screen resolve the flow, in s.
        self._resolved_from = (sums[0] / sums[1]) ** 2 if sums[1] else 0.0

    def doubts(
        self, result: Interpolant, summary: Mapping[str, Any], timing: Timing | None
    ) -> list[Doubt]:
        """Return the doubts about the outer radius, and then about the cells."""
        doubts = []
        if self._is_infinite and feels_edge(result, summary["production"]):
            detail = (
                "fluid flows near their edge, so the result depends on it. Give the radius. Steady "
                "flow needs one, unless the rock leaks"
            )
            doubts.append(Doubt("the layers do not act as infinite", detail))
        if timing and timing.elapsed < self._resolved_from and timing.pressure_change():
            detail = (
                f"the result is within 1% only from {self._resolved_from:.2g} s after the start or "
                "a change. For earlier times, make a mesh in Gmsh that is finer there"
            )
            doubts.append(Doubt("the layers' cells are too wide at the well", detail))
        return doubts
