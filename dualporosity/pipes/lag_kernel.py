"""The kernels of the near field in time, as sums of exponentials. lag.py says how they are used.

After a unit step in the inflow, each kernel is a known function of τ = κt/S, in m². It is fitted by

    Σₘ Wₘ (1 - exp(-kₘ² τ)),

with four wavenumbers kₘ in each decade, to about 0.2% of its largest value. The wavenumbers are the
same for all problems. The weights scale with the lengths, so a few tables serve all elements.
lag_kernel.h interpolates in them.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import erf, erfc, exp1, j1, y1

#: The wavenumber number m is exp(m × `SPACING`) per metre.
SPACING = np.log(10) / 4
#: The extents of a table. They match those of lag_kernel.h.
_PHASES, _DISTANCES, _WINDOW, _FIRST_IN_WINDOW, _MOST_WAVENUMBERS = 6, 181, 38, -8, 64
_LEAST_LOG_DISTANCE = -24 * SPACING
#: The fit has this many samples of τ for each wavenumber.
_SAMPLES = 3
#: A run's wavenumbers range from one over this many widths, to this many over a radius.
_SLOWEST, _FASTEST = 45, 100
#: The flow at a pipe's wall is taken to form at once on scales below its radius over this number.
_AT_ONCE = 60


class Wavenumbers(NamedTuple):
    """The `count` wavenumbers from the number `first` on."""

    first: int
    count: int  # type: ignore[assignment]

    @classmethod
    def of(cls, elements: np.ndarray) -> "Wavenumbers":
        """Return those that some `ELEMENT` records need."""
        longest = np.maximum(_SLOWEST * elements["width"], elements["thickness"]).max()
        first = int(np.floor(-np.log(longest) / SPACING))
        last = int(np.ceil(np.log(_FASTEST / elements["radius"].min()) / SPACING))
        return cls(first, min(last - first + 1, _MOST_WAVENUMBERS))

    @property
    def values(self) -> np.ndarray:
        """The wavenumbers, in 1/m."""
        return np.exp(SPACING * (self.first + np.arange(self.count)))

    def fit(self) -> tuple[np.ndarray, np.ndarray]:
        """Return samples of τ, and the matrix that takes a function's values there to weights."""
        positions = np.arange(-_SAMPLES, _SAMPLES * (self.count + 1)) / _SAMPLES
        times = np.exp(-2 * SPACING * (self.first + positions))
        return times, np.linalg.pinv(-np.expm1(-np.outer(self.values**2, times)))


@cache
def tables() -> np.ndarray:
    """Return the weights by (kernel, phase, distance, wavenumber), in lag_kernel.h's order."""
    times, fit = Wavenumbers(_FIRST_IN_WINDOW, _WINDOW).fit()
    tau = times * np.exp(2 * SPACING * np.arange(_PHASES + 1) / _PHASES)[:, None, None]
    r = np.exp(_LEAST_LOG_DISTANCE + SPACING / _PHASES * np.arange(_DISTANCES))[:, None]
    # Each is 4π times the pressure of a unit source, and the scale is the unit of length. Those of
    # point sources are also times r.
    point = erfc(r / (2 * np.sqrt(tau)))
    gaussian = erf(r / 2) - erf(r / (2 * np.sqrt(tau + 1)))
    line = _theis(r, tau)
    gaussian_line = _theis(r, tau + 1) - _theis(r, 1.0)
    return np.array([point, gaussian, line, gaussian_line, _across_layer(r, tau)]) @ fit


def _theis(r: np.ndarray | float, tau: np.ndarray | float) -> np.ndarray:
    """Return Theis's well function, which is 4π times the pressure of an endless line."""
    return exp1(np.minimum(r * r / (4 * tau), 700))


def _across_layer(r: np.ndarray, tau: np.ndarray) -> np.ndarray:
    """Return 4πr times the pressure of a point midway in a unit layer, less its mean across it."""
    tau = np.minimum(tau, 0.3)  # by then the difference is steady
    total = -_theis(r, tau)
    for shift in range(5):
        distance = np.hypot(r, shift)
        total += (2 if shift else 1) * erfc(distance / (2 * np.sqrt(tau))) / distance
    return r * total


def ring_weights(radii: np.ndarray, ring: float, wavenumbers: Wavenumbers) -> np.ndarray:
    """Return the weights, by (pipe, wavenumber), of the drop across the ring around each pipe.

    That drop is the pressure of a true cylinder, after van Everdingen and Hurst (1949), less that
    of a line source at the ring's outer radius. `ring` is the logarithm of that radius over the
    pipe's, and the weights are relative to it. They sum to a little less than one: the rest forms
    at once.
    """
    known = np.exp(np.arange(-20, 25, 0.1))
    log_step = 0.2
    k = np.exp(np.arange(-25, 10, log_step))
    density = 4 / (np.pi * k) ** 2 / (j1(k) ** 2 + y1(k) ** 2) / (1 + (k / _AT_ONCE) ** 4)
    cylinder = -np.expm1(-np.outer(known, k**2)) @ density * log_step
    drop = (cylinder - _theis(np.exp(ring), known) / 2) / ring
    times, fit = wavenumbers.fit()
    distinct, rows = np.unique(radii, return_inverse=True)
    return (np.interp(np.log(times / distinct[:, None] ** 2), np.log(known), drop) @ fit)[rows]
