"""Measure the error of a tracer's step, and choose the sizes of its steps.

The error is measured in each carrier apart, so that a cave counts though the rock holds most of
the water, and at each outlet. Sizes are powers of two times a unit, so that factors can be reused.
"""

import math

import numpy as np

from dualporosity.transport.model import Model, System
from dualporosity.transport.pade import SOLVES

#: In the tail of a curve, errors are relative to this share of its peak, and not to the tail.
_TAIL = 1e-2
#: Below this share of the greatest concentration in any carrier, errors do not count.
_NEGLIGIBLE = 1e-6
#: An outlet has at least this share of the outflow, and this rate in m³/s. Less is round-off.
_LEAST_SHARE = 1e-9
_LEAST_RATE = 1e-20
#: A size changes by no more than this factor at once, and aims at this share of the tolerance.
_GREATEST_CHANGE = 32.0
_SAFETY = 0.5
#: A relative error above this says nothing of how far the size is from a good one.
_GROSS_ERROR = 0.03
#: New factors cost about as much as this many steps, so a size only doubles after so many.
_STEPS_BEFORE_DOUBLING = 3


def flowing(rates: np.ndarray) -> np.ndarray:
    """Mark the rates that are more than round-off beside the greatest of them."""
    return rates > max(_LEAST_SHARE * rates.max(), _LEAST_RATE)


class ErrorMeasure:
    """Measures vectors of unknowns for one system. Making one is collective, as are its methods.

    Args:
        moments: `Model.moments` of the capacities, by which the simplices are weighted.
    """

    def __init__(self, model: Model, system: System, moments: np.ndarray) -> None:
        self._comm = model.comm
        self._carriers = [each for each in model.carriers if each.is_measured]
        self._capacities = [moments[each.patch.unknowns].sum(axis=1) for each in self._carriers]
        volumes = self._comm.allreduce(np.array([each.sum() for each in self._capacities]))
        self._volumes = np.where(volumes > 0, volumes, 1)
        self._is_outlet = flowing(system.outflow_rates)[:-1]
        self._outlets = system.outlets

    def norms(self, values: np.ndarray) -> np.ndarray:
        """Return the root mean square in each carrier, weighted by its simplices' capacities."""
        squares = []
        for carrier, capacities in zip(self._carriers, self._capacities, strict=True):
            nodal = values[carrier.patch.unknowns]
            squares.append(capacities @ (nodal @ carrier.basis.mass * nodal).sum(axis=1))
        return np.sqrt(abs(self._comm.allreduce(np.array(squares))) / self._volumes)

    def scales(self, norms: np.ndarray, greatest: np.ndarray, entered: float) -> np.ndarray:
        """Return what errors in the carriers are relative to.

        That is the present norm or, once the tracer has passed, a share of the `greatest` so far.
        A slug's first norm depends on the mesh, so the mass that has `entered` caps it.
        """
        passed = _TAIL * np.minimum(greatest, abs(entered) / self._volumes)
        return np.maximum(np.maximum(norms, passed), _NEGLIGIBLE * greatest.max() + 1e-300)

    def in_carriers(self, error: np.ndarray, scales: np.ndarray) -> float:
        """Return the greatest relative error in any carrier."""
        return float((self.norms(error) / scales).max())

    def at_outlets(
        self, error: np.ndarray, values: np.ndarray, peaks: np.ndarray, scales: np.ndarray
    ) -> float:
        """Return the greatest error at any outlet, relative to its peak so far."""
        own = np.array([self._outlets @ error, self._outlets @ values])
        errors, present = abs(self._comm.allreduce(own))
        peaks = np.maximum(peaks, present)[self._is_outlet]
        least = _TAIL * max(peaks.max(initial=0), scales.max())
        return float((errors[self._is_outlet] / np.maximum(peaks, least)).max(initial=0))


def power_of_two_below(size: float, unit: float) -> float:
    """Return the greatest power of two times the unit that is not above a size."""
    return unit * 2.0 ** math.floor(math.log2(size / unit) + 1e-9)


def allowed_step(time: float, wanted: float, stop: float, unit: float) -> tuple[float, float]:
    """Return the size and the end of a step from a time, which is no longer than `wanted`.

    A step that would reach `stop` gets the least size that does so, and is only used until then.
    """
    size = power_of_two_below(wanted, unit)
    if time + size * (1 + 1e-9) < stop:
        return size, time + size
    return unit * 2.0 ** math.ceil(math.log2((stop - time) / unit) - 1e-9), stop


def after_rejection(size: float, error: float, tolerance: float) -> float:
    """Return the size to try next, given the error over the tolerance.

    At a front that has just been released, the error hardly falls with the size until that suits
    the mesh. So a gross error cuts the size as deeply as it may.
    """
    if error * tolerance > _GROSS_ERROR and error > 10:
        return size / _GREATEST_CHANGE
    return size * max(min(_ideal_change(error), 0.5), 1 / _GREATEST_CHANGE)


def after_acceptance(size: float, error: float, repeats: int) -> float:
    """Return the size of the next step, given the error and the number of steps of this size."""
    factor = min(_ideal_change(error), _GREATEST_CHANGE)
    is_worth_new_factors = factor >= 4 or (factor >= 2 and repeats >= _STEPS_BEFORE_DOUBLING)
    return size * factor if is_worth_new_factors else size


def _ideal_change(error: float) -> float:
    """Return the factor of the size that would bring the error over the tolerance to `_SAFETY`."""
    return (_SAFETY / max(error, 1e-30)) ** (1 / (SOLVES - 1))
