"""Exact breakthrough curves, by Laplace inversion. They share no code with the package.

An `uptake` maps s to what a unit volume of mobile water takes up: s itself, or one of those below.
"""

import numpy as np


def two_region(capacity, rate):
    """Immobile water of `capacity` times the mobile volume, which relaxes at `rate`."""
    return lambda s: s * (1 + capacity * rate / (s + rate))


def slabs(capacity, diffusion, half_width):
    return lambda s: s * (1 + capacity * np.tanh(x := half_width * np.sqrt(s / diffusion)) / x)


def spheres(capacity, diffusion, radius):
    def uptake(s):
        x = radius * np.sqrt(s / diffusion)
        return s * (1 + 3 * capacity * (x / np.tanh(x) - 1) / x**2)

    return uptake


def inverted(transform, times, terms=20_000):
    """Sum the Fourier series of the Bromwich integral, with a smooth filter for its tail."""
    times = np.asarray(times, float)
    period = 4 * times.max()
    s = (16 + 2j * np.pi * np.arange(terms)) / period
    values = transform(s) * np.exp(-30 * (np.arange(terms) / terms) ** 8)
    values[0] /= 2
    return 2 / period * (np.exp(np.outer(times, s)) @ values).real * (times > 0)


def response(*, length, speed, dispersion, uptake=lambda s: s, decay=0.0, closed=True):
    """The transform of the outflow of a column with a flux inlet, after a unit impulse."""

    def transform(s):
        root = np.sqrt(1 + 4 * dispersion * uptake(s + decay) / speed**2)
        peclet = speed * length / dispersion
        ends = ((1 + root) ** 2 - (1 - root) ** 2 * np.exp(-peclet * root)) / (4 * root)
        return np.exp(peclet * (1 - root) / 2) / (ends if closed else 1)

    return transform


def after_pulse(times, duration, **column):
    """The outflow's concentration when a unit concentration has entered for some time."""
    transform = response(**column)
    return inverted(lambda s: transform(s) * (1 - np.exp(-s * duration)) / s, times)
