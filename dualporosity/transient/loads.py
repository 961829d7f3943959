"""Judge a step by its loads alone, before any solve, where they are expressions in time."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np
from mpi4py import MPI

from dualporosity.errors import InputError
from dualporosity.transient.switches import spread
from dualporosity.transient.trbdf2 import ERROR_CONSTANT, NODES

#: The values of all loads at one time: an array for each, on this rank's cells.
Samples = list[np.ndarray]

#: Where a step's loads are sampled, as shares of it: at the scheme's nodes, and at one more.
SHARES = np.append(NODES, 0.3)
#: The weights of those samples in the first three derivatives at mid-step, for a step of 1.
_DERIVATIVES = np.linalg.inv(np.vander(SHARES - 0.5, increasing=True))[1:] * [[1], [2], [6]]
#: The number of times from which the loads' mean variation is estimated.
_WINDOW_SAMPLES = 16
#: A variation below this share of the greatest one is not followed for its own sake.
_NEGLIGIBLE = 1e-3
#: Until a load has made this share of its swing, its variation counts as half of that share.
_ONSET = 0.1
#: While a jump is bisected, the change across it stays within this factor of its first value.
_STEADY_CHANGE = 4


class LoadMeasure:
    """Measures how well steps follow the loads between two breakpoints. Its methods are collective.

    Each load is measured against its swing: the largest change in it that has been seen. Errors in
    volumes are measured by sums over the cells, and the others by maxima.

    Args:
        sample: Gives the loads at a time.
        since: The time of the last breakpoint.
        comm: The ranks that share the mesh.
    """

    def __init__(self, sample: Callable[[float], Samples], since: float, comm: MPI.Comm) -> None:
        self._sample, self._since, self._comm = sample, since, comm
        self._first = sample(since)
        self._swing = 1e-6 * self._maxima(self._first) + 1e-290
        self._summed_swing = 1e-6 * self._sums(self._first) + 1e-290
        #: The summed swings that the steps themselves have met, without any look ahead.
        self._swing_so_far = np.zeros(len(self._first))
        #: The length of the window of `_variation`, and the loads' means and variations in it.
        self._window = 0.0
        self._means = self._first
        self._variations = np.zeros(len(self._first))

    def samples(self, time: float) -> Samples:
        """Return the loads at a time, and let them count in the swings."""
        samples = self._sample(time)
        changes = _differences(samples, self._first)
        self._swing = np.maximum(self._swing, self._maxima(changes))
        self._summed_swing = np.maximum(self._summed_swing, self._sums(changes))
        return samples

    def look_ahead(self, times: Iterable[float]) -> float | None:
        """Widen the swings by some times. Return the one at which the loads have changed most."""
        changes = {}
        with suppress(InputError):  # it will be raised when the run gets there
            for time in times:
                changes[time] = self._maxima(_differences(self.samples(time), self._first))
        return max(changes, key=lambda t: (changes[t] / self._swing).max(initial=0), default=None)

    def interpolation_error(self, time: float, weights: np.ndarray, known: list[Samples]) -> float:
        """Return the relative error of a weighted mean of `known` samples, at a time."""
        errors = _differences(self.samples(time), _combined(weights, known))
        return float((self._maxima(errors) / self._swing).max(initial=0.0))

    def quadrature_error(self, known: list[Samples], stop: float) -> float:
        """Return the relative error of the loads' means over a step, given them at its `SHARES`.

        A bound on this error per unit time, unlike one per step, also bounds its sum over many
        steps. It is relative to how much each load varies, in this step or on the way to `stop`.

        The error follows f''. For an oscillation its amplitude, √(f''² - f'f'''), is taken. The
        steps then keep one size, and their errors cancel over each period.
        """
        self._follow_window(stop)
        change = self._sums(_differences(known[0], self._first))
        self._swing_so_far = np.maximum(self._swing_so_far, change)
        is_onset = self._swing_so_far < _ONSET * self._summed_swing
        least = np.where(is_onset, _ONSET / 2, _NEGLIGIBLE) * self._summed_swing
        scales = np.maximum(self._variations, least)
        for samples in known:
            scales = np.maximum(scales, self._sums(_differences(samples, self._means)))
        changes = [_differences(samples, known[0]) for samples in known]
        derivatives = zip(*(_combined(weights, changes) for weights in _DERIVATIVES), strict=True)
        amplitudes = [
            np.hypot(second, np.sqrt(abs(first)) * np.sqrt(np.maximum(-np.sign(first) * third, 0)))
            for first, second, third in derivatives
        ]
        return ERROR_CONSTANT * float((self._sums(amplitudes) / scales).max(initial=0.0))

    def find_jump(self, start: float, end: float, resolution: float) -> float | None:
        """Return the time of a jump that makes up much of the loads' change in an interval.

        Under bisection, the change across a jump stays as it is. That of a continuous load
        shrinks, and that near a pole grows.
        """
        try:
            before, after = self._sample(start), self._sample(end)
            first_change = self._distance(before, after)
            if first_change < 1e-6:
                return None
            while end - start > resolution:
                middle = (start + end) / 2
                between = self._sample(middle)
                early, late = self._distance(before, between), self._distance(between, after)
                if not 1 / _STEADY_CHANGE < max(early, late) / first_change < _STEADY_CHANGE:
                    return None
                if early > late:
                    end, after = middle, between
                else:
                    start, before = middle, between
        except InputError:
            return None
        return end

    def _follow_window(self, stop: float) -> None:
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
            self._means = _combined(np.full(len(known), 1 / len(known)), known)
            distances = [self._sums(_differences(samples, self._means)) for samples in known]
            self._variations = np.mean(distances, axis=0)

    def _distance(self, first: Samples, second: Samples) -> float:
        return float((self._sums(_differences(first, second)) / self._summed_swing).max(initial=0))

    def _maxima(self, samples: Samples) -> np.ndarray:
        sizes = np.array([abs(array).max(initial=0.0) for array in samples], float)
        self._comm.Allreduce(MPI.IN_PLACE, sizes, op=MPI.MAX)
        return sizes

    def _sums(self, samples: Samples) -> np.ndarray:
        sizes = np.array([abs(array).sum() for array in samples], float)
        self._comm.Allreduce(MPI.IN_PLACE, sizes)
        return sizes


def _differences(first: Samples, second: Samples) -> Samples:
    return [one - other for one, other in zip(first, second, strict=True)]


def _combined(weights: np.ndarray, known: list[Samples]) -> Samples:
    return [np.tensordot(weights, np.array(arrays), 1) for arrays in zip(*known, strict=True)]
