"""Measure a step's error in the values of the stores."""

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from dualporosity.discretisation.stores import Values
from dualporosity.physics.fields import CONTINUA, FRACTURE
from dualporosity.transient.stages import Stages


class ErrorMeasure:
    """Sets the largest error against the largest change since the last jump in the data.

    Only values with a time derivative count. Sizes come in pairs: that of all stores of pressure,
    and that of all stores of velocity. All methods are collective.

    Args:
        stages: The stages of the run.
        origin: The values at that jump.
        least: The least change in pressure, and the least speed, that an error is set against.

    Attributes:
        noise: A change in pressure that is too small beside the reference pressure to count.
    """

    def __init__(self, stages: Stages, origin: Values, least: Sequence[float]) -> None:
        self._discrete = stages.discrete
        self._least = least
        self.origin = origin
        self.noise = 1e-10 * abs(stages.reference_pressure) + 1e-290

    def __call__(self, error: Values, values: Values) -> float:
        """Return the relative size of an error in some values."""
        scales = np.maximum(self.sizes(values), self.floors(values))
        return float((self._discrete.stores.largest(error) / scales).max())

    def sizes(self, values: Values) -> np.ndarray:
        """Return the largest change in pressure since the jump, and the largest speed."""
        stores = self._discrete.stores
        changes = {name: values[name] - self.origin[name] for name in stores.pressure_names()}
        return stores.largest(values | changes)

    def floors(self, values: Values) -> np.ndarray:
        """Return the least sizes that count, so that round-off cannot steer a run at rest."""
        operator, layout = self._discrete.operator, self._discrete.layout
        pressure = 1e-4 * self._largest([values[name] for name in CONTINUA]) + self.noise
        speed = np.inf
        further = self._discrete.stores.further
        if operator.has_inertia or any(not store.field.is_pressure for store in further):
            length = layout.datum_volumes.max() ** (1 / layout.geometry.dim)
            creeping = 1e-6 * pressure * length / operator.viscosity
            speed = max(creeping, self._largest([self.origin["velocity"]]))
        return np.maximum([pressure, speed], self._least)

    def pressure_change(self, values: Values) -> tuple[np.ndarray, float] | None:
        """Return the fractures' nodal change since the jump, and the largest change of any store.

        If that is no more than round-off, return None.
        """
        largest = self.sizes(values)[0]
        if largest <= self.floors(values)[0]:
            return None
        return values[FRACTURE] - self.origin[FRACTURE], largest

    def _largest(self, arrays: list[np.ndarray]) -> float:
        largest = max(abs(array).max(initial=0.0) for array in arrays)
        return self._discrete.comm.allreduce(largest, op=MPI.MAX)
