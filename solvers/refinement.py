"""Win back the digits that a great contrast costs.

In a lens of gravel inside shale, one rounding of a pressure, or of an entry of the facet matrix,
drives a flow that rivals the shale's. But a cell's velocity is recovered from differences of its
own pressures, so the jumps in the recovered flow are a true residual. Each correction is recovered
apart, and the velocities are summed: they keep digits that the summed pressures cannot hold.

The rounded matrix may misjudge by any factor how firmly a lens's level is held. So the corrections
are combined as in conjugate gradients, which finds the levels in a few steps. Each is made
conjugate to those before it on the left, which needs no symmetry.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from dualporosity.solvers.system import HybridSystem
from mpi4py import MPI

Map = Callable[[np.ndarray], np.ndarray]
_STEPS, _KEPT = 60, 20
#: The round-off in a direction that gained this much more than the last would spoil the next.
_STALE = 1e3


class _Direction(NamedTuple):
    step: np.ndarray
    image: np.ndarray
    energy: float
    gain: float


def refine(
    system: HybridSystem, multiply: Map, solve: Map, load: np.ndarray, x: np.ndarray, rtol: float
) -> float:
    """Correct x in place. Return the last correction's size relative to its field."""
    facets = slice(system.local_size - len(system.kinds), None)

    def dot(step: np.ndarray, image: np.ndarray) -> float:
        return system.comm.allreduce(step[facets] @ image)

    residual = np.zeros_like(load)
    residual[facets] = (load - multiply(x))[facets]
    floor = 1e-6 * _sizes(system, x) + np.finfo(float).tiny
    directions: list[_Direction] = []
    for _ in range(_STEPS):
        step = solve(residual)
        image = multiply(step)[facets].copy()
        for earlier in directions:
            overlap = dot(earlier.step, image) / earlier.energy
            step -= overlap * earlier.step
            image -= overlap * earlier.image
        if not (energy := dot(step, image)):
            return 0.0
        length = dot(step, residual[facets]) / energy
        x += length * step
        residual[facets] -= length * image
        change = max(abs(length), 1) * _sizes(system, step) / np.maximum(_sizes(system, x), floor)
        if change.max() <= rtol:
            break
        gain = abs(energy) * length**2
        directions.append(_Direction(step, image, energy, gain))
        directions = [each for each in directions[-_KEPT:] if each.gain <= _STALE * gain]
    return float(change.max())


def _sizes(system: HybridSystem, vector: np.ndarray) -> np.ndarray:
    """Return the largest velocity of each local problem, and pressure of each part."""
    parts = (
        part for each in system.split(vector)[0] for part in (*each.velocities, each.pressures)
    )
    sizes = np.array([abs(part).max(initial=0.0) for part in parts])
    system.comm.Allreduce(MPI.IN_PLACE, sizes, op=MPI.MAX)
    return sizes
