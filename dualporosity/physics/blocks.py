"""Diffusion inside the blocks of a matrix, as a few stores that each exchange with the fractures.

This is multi-rate transfer (Haggerty and Gorelick, 1995). Store n has the share wₙ of a block's
storage S, and its pressure relaxes towards the fractures' at the rate αₙ/τ. Here τ = S/T is the
time constant of Warren and Root's lumped block, whose transfer coefficient is T. In Laplace space,
with x = sτ, the block's mean pressure is the fractures' times

    g(x) = Σ wₙ αₙ / (αₙ + x).

The exact series converge slowly at early times. So only their first rates are kept, and the others
rise geometrically. The shares are fitted to the exact g, with Σ wₙ = 1 and Σ wₙ/αₙ = 1. A block
then stores as much as a lumped one does, and acts as that does at late times.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

#: The shapes of blocks. A cell's shape is given by its place in this list.
SHAPES = ("lumped", "slabs", "spheres")
#: The number of stores.
_COUNT = 14
#: The number of those that have the exact rates of the block's slowest modes.
_EXACT = 2
#: The ratio between the rates of the others.
_RATIO = 5.5


class Modes(NamedTuple):
    """The shares w and the rates α of the stores, along the last axis."""

    shares: np.ndarray
    rates: np.ndarray


def modes_of(shapes: np.ndarray) -> Modes:
    """Return the stores of blocks with some shapes, by (block, store)."""
    return Modes(*(np.array(rows)[shapes] for rows in zip(*map(_modes, SHAPES), strict=True)))


def mean_response(shape: str, x: np.ndarray) -> np.ndarray:
    """Return the exact g(x) of a shape."""
    if shape == "slabs":
        root = np.sqrt(3 * x)
        return np.tanh(root) / root
    if shape == "spheres":
        root = np.sqrt(15 * x)
        return 3 * (root / np.tanh(root) - 1) / root**2
    return 1 / (1 + x)


@cache
def _modes(shape: str) -> Modes:
    """Return the stores of one shape. A lumped block has all of its storage in the first."""
    if shape == "lumped":
        return Modes(np.eye(_COUNT)[0], np.ones(_COUNT))
    orders = np.pi * np.arange(1, _EXACT + 1)
    exact = (orders - np.pi / 2) ** 2 / 3 if shape == "slabs" else orders**2 / 15
    rates = np.append(exact, exact[-1] * _RATIO ** np.arange(0.8, _COUNT - _EXACT))
    # Errors on the imaginary axis bound those in time.
    x = 1j * np.geomspace(0.1 * rates[0], 0.05 * rates[-1], 10 * _COUNT)
    ratios = rates / (rates + x[:, None]) / mean_response(shape, x)[:, None]
    sums = 1e6 * np.array([np.ones(_COUNT), 1 / rates])
    matrix = np.vstack([ratios.real, ratios.imag, sums]) / np.sqrt(rates)
    wanted = np.concatenate([np.ones(len(x)), np.zeros(len(x)), [1e6, 1e6]])
    shares = np.linalg.lstsq(matrix, wanted, rcond=None)[0] / np.sqrt(rates)
    shares /= shares.sum()
    return Modes(shares, rates * (shares / rates).sum())
