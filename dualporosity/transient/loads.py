"""Estimate how well a time step resolves the loads, before any solve is spent on the step.

The loads are the sources and the boundary values. Where they are expressions in time, a step can
miss a pulse or integrate them badly, and the error estimate of the solution does not show that.
"""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np
from mpi4py import MPI

from dualporosity.errors import InputError
from dualporosity.transient.switches import spread
from dualporosity.transient.trbdf2 import ERROR_CONSTANT, NODES

#: The values of all loads at one time: one array for each load, on this rank's cells.
Samples = list[np.ndarray]

#: Where a step's loads are sampled, as fractions of the step: at TR-BDF2's three nodes, and at a
#: fourth point, which gives the third derivative.
SHARES = np.append(NODES, 0.3)
#: Finite-difference weights, of shape (3, 4), that turn samples at the `SHARES` into the first
#: three derivatives at the middle of a step of length 1.
_DERIVATIVES = np.linalg.inv(np.vander(SHARES - 0.5, increasing=True))[1:] * [[1], [2], [6]]
#: The number of times from which the loads' mean variation is estimated.
_WINDOW_SAMPLES = 16
#: Errors are set against at least this fraction of a load's range, however little it varies now.
_NEGLIGIBLE = 1e-3
#: Until a load has covered this fraction of its range, errors are set against half that fraction.
_ONSET = 0.1
#: While a jump is bisected, the change across it stays within this factor of its first value.
_STEADY_CHANGE = 4


class LoadMeasure:
    """Measures how well steps follow the loads between two breakpoints. Its methods are collective.

    Errors are relative to each load's *range*: the largest change from its value at the breakpoint
    that any sample has shown. Errors in volumes are measured in the 1-norm over the sampled points,
    and errors in values in the maximum norm.

    Args:
        sample: A collective function that evaluates the loads at a time.
        since: The time of the last breakpoint.
        comm: The ranks that share the mesh.
    """

    def __init__(self, sample: Callable[[float], Samples], since: float, comm: MPI.Comm) -> None:
        self._sample = sample
        self._since = since
        self._comm = comm
        self._initial = sample(since)
        #: Each load's range in the maximum norm and in the 1-norm. They are never zero.
        self._max_ranges = 1e-6 * self._max_norms(self._initial) + 1e-290
        self._sum_ranges = 1e-6 * self._sum_norms(self._initial) + 1e-290
        #: Each load's range in the 1-norm over the steps taken so far, without any look ahead.
        self._sum_ranges_so_far = np.zeros(len(self._initial))
        #: The length of the window of `_update_window`, and the loads' means and variations in it.
        self._window = 0.0
        self._means = self._initial
        self._variations = np.zeros(len(self._initial))

    def samples(self, time: float) -> Samples:
        """Evaluate the loads at a time, and widen their ranges to include these values."""
        samples = self._sample(time)
        changes = _differences(samples, self._initial)
        self._max_ranges = np.maximum(self._max_ranges, self._max_norms(changes))
        self._sum_ranges = np.maximum(self._sum_ranges, self._sum_norms(changes))
        return samples

    def look_ahead(self, times: Iterable[float]) -> float | None:
        """Sample the loads at later times, to widen their ranges.

        Return the time at which they have changed most, or None if none could be sampled.
        """
        changes = {}
        with suppress(InputError):  # it will be raised when the run gets there
            for time in times:
                changes[time] = self._max_norms(_differences(self.samples(time), self._initial))
        return max(
            changes,
            key=lambda time: (changes[time] / self._max_ranges).max(initial=0),
            default=None,
        )

    def interpolation_error(self, time: float, weights: np.ndarray, known: list[Samples]) -> float:
        """Return the relative error at a time of interpolating `known` samples with `weights`."""
        errors = _differences(self.samples(time), _combination(weights, known))
        return float((self._max_norms(errors) / self._max_ranges).max(initial=0.0))

    def quadrature_error(self, known: list[Samples], stop: float) -> float:
        """Return the relative error of TR-BDF2's quadrature of the loads over a step, per time.

        `known` holds the samples at the step's `SHARES`, and `stop` is the next report time.

        A bound on this error per unit time, unlike one per step, also bounds its sum over many
        steps. It is relative to how much each load varies, in this step or on the way to `stop`.

        The error follows f''. For an oscillation its amplitude, √(f''² - f'f'''), is taken. The
        steps then keep one size, and their errors cancel over each period.
        """
        self._update_window(stop)
        change = self._sum_norms(_differences(known[0], self._initial))
        self._sum_ranges_so_far = np.maximum(self._sum_ranges_so_far, change)
        is_onset = self._sum_ranges_so_far < _ONSET * self._sum_ranges
        floors = np.where(is_onset, _ONSET / 2, _NEGLIGIBLE) * self._sum_ranges
        scales = np.maximum(self._variations, floors)
        for samples in known:
            scales = np.maximum(scales, self._sum_norms(_differences(samples, self._means)))
        changes = [_differences(samples, known[0]) for samples in known]
        derivatives = zip(
            *(_combination(weights, changes) for weights in _DERIVATIVES), strict=True
        )
        amplitudes = [
            np.hypot(second, np.sqrt(abs(first)) * np.sqrt(np.maximum(-np.sign(first) * third, 0)))
            for first, second, third in derivatives
        ]
        return ERROR_CONSTANT * float((self._sum_norms(amplitudes) / scales).max(initial=0.0))

    def find_jump(self, start: float, end: float, resolution: float) -> float | None:
        """Return the time of a jump that makes up much of the loads' change in an interval.

        Under bisection, the change across a jump stays as it is. That of a continuous load
        shrinks, and that near a pole grows. In those cases the result is None. Otherwise it lies
        at most `resolution` after the jump.
        """
        try:
            before, after = self._sample(start), self._sample(end)
            first_change = self._distance(before, after)
            if first_change < 1e-6:
                return None
            while end - start > resolution:
                middle = (start + end) / 2
                between = self._sample(middle)
                early = self._distance(before, between)
                late = self._distance(between, after)
                if not 1 / _STEADY_CHANGE < max(early, late) / first_change < _STEADY_CHANGE:
                    return None
                if early > late:
                    end, after = middle, between
                else:
                    start, before = middle, between
        except InputError:
            return None
        return end

    def _update_window(self, stop: float) -> None:
        """Estimate each load's mean, and its mean distance from that, on the way to a stop.

        The window's length is a power of two, so that many reports share one estimate.
        """
        window = 2.0 ** math.floor(math.log2(stop - self._since))
        if window == self._window:
            return
        self._window = window
        with suppress(InputError):  # it will be raised when the run gets there
            times = spread(self._since, self._since + window, _WINDOW_SAMPLES)
            known = [self.samples(time) for time in times]
            self._means = _combination(np.full(len(known), 1 / len(known)), known)
            distances = [self._sum_norms(_differences(samples, self._means)) for samples in known]
            self._variations = np.mean(distances, axis=0)

    def _distance(self, first: Samples, second: Samples) -> float:
        """Return the largest difference of any load between two times, relative to its range."""
        return float(
            (self._sum_norms(_differences(first, second)) / self._sum_ranges).max(initial=0)
        )

    def _max_norms(self, samples: Samples) -> np.ndarray:
        """Return each load's maximum norm over all ranks."""
        sizes = np.array([abs(array).max(initial=0.0) for array in samples], float)
        self._comm.Allreduce(MPI.IN_PLACE, sizes, op=MPI.MAX)
        return sizes

    def _sum_norms(self, samples: Samples) -> np.ndarray:
        """Return each load's 1-norm over all ranks."""
        sizes = np.array([abs(array).sum() for array in samples], float)
        self._comm.Allreduce(MPI.IN_PLACE, sizes)
        return sizes


def _differences(first: Samples, second: Samples) -> Samples:
    return [one - other for one, other in zip(first, second, strict=True)]


def _combination(weights: np.ndarray, known: list[Samples]) -> Samples:
    """Return the linear combination of samples at several times, with one weight for each time."""
    return [np.tensordot(weights, np.array(arrays), 1) for arrays in zip(*known, strict=True)]
