"""Measure a step's error in the values."""

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from dualporosity.physics.fields import CONTINUA
from dualporosity.solving.discretisation import Discretisation
from dualporosity.transient.step import Values


class ErrorMeasure:
    """Sets the largest error against the largest change since the last jump in the data.

    Only what has a time derivative counts: pressures with storage, and velocity with inertia. Pairs
    of sizes are for the pressure and for the velocity. The methods are collective.

    Args:
        discrete: The problem's discretisation.
        origin: The values at that jump.
        reference_pressure: The pressure to which the values are relative.
        least: The least change in pressure, and the least speed, that an error is set against.

    Attributes:
        noise: A change in pressure that is too small beside the reference_pressure to count.
    """

    def __init__(
        self,
        discrete: Discretisation,
        origin: Values,
        reference_pressure: float,
        least: Sequence[float],
    ) -> None:
        self._discrete, self.origin, self.reference_pressure, self._least = (
            discrete,
            origin,
            reference_pressure,
            least,
        )
        self.noise = 1e-10 * abs(reference_pressure) + 1e-290

    def __call__(self, error: Values, values: Values) -> float:
        """Return the relative error."""
        scales = np.maximum(self.sizes(values), self.floors(values))
        return float((self._norms(error) / scales).max())

    def sizes(self, values: Values) -> np.ndarray:
        """Return the largest change in pressure since the jump, and the largest speed."""
        changes = {name: values[name] - self.origin[name] for name in CONTINUA}
        return self._norms(values | changes)

    def floors(self, values: Values) -> np.ndarray:
        """Return the least sizes that count. Round-off must not steer a run that is at rest."""
        operator, layout = self._discrete.operator, self._discrete.layout
        pressure = 1e-4 * self._largest([values[name] for name in CONTINUA]) + self.noise
        speed = np.inf
        if operator.has_inertia:
            length = layout.datum_volumes.max() ** (1 / layout.geometry.dim)
            still = 1e-6 * pressure * length / operator.viscosity
            speed = max(still, self._largest([self.origin["velocity"]]))
        return np.maximum([pressure, speed], self._least)

    def _norms(self, values: Values) -> np.ndarray:
        operator = self._discrete.operator
        stored = [values[name][capacity > 0] for name, capacity in operator.capacity.items()]
        speed = self._largest([values["velocity"]]) if operator.has_inertia else 0.0
        return np.array([self._largest(stored), speed])

    def _largest(self, arrays: list[np.ndarray]) -> float:
        largest = max(abs(array).max(initial=0.0) for array in arrays)
        return self._discrete.comm.allreduce(largest, op=MPI.MAX)
