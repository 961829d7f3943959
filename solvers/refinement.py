"""Iterative refinement, to recover the digits that a great contrast in permeability costs.

In a lens of gravel inside shale, one rounding of a pressure, or of an entry of the facet matrix,
drives a flow that rivals the shale's. But a cell's velocity is recovered from differences of its
own pressures, so the jumps in the recovered flow are an accurate residual. Each correction's
velocity is recovered separately and then summed, which keeps digits that the summed pressures
cannot hold.

The rounded matrix may be wrong by any factor about how firmly a lens's mean pressure is held, so
plain refinement could converge very slowly. The corrections are therefore combined by truncated
flexible conjugate gradients. Each is made conjugate to the earlier ones on the left, which needs no
symmetry.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from dualporosity.solvers.system import HybridSystem
from mpi4py import MPI

Map = Callable[[np.ndarray], np.ndarray]
_MAX_STEPS = 60
#: The number of earlier directions that a new one is made conjugate to.
_KEPT = 20
#: A direction that gained this many times more than the latest is dropped, since its round-off
#: would spoil the next.
_STALE = 1e3


class _Direction(NamedTuple):
    """A search direction p, with the facet rows of A p, pᵀA p, and the energy that it removed."""

    step: np.ndarray
    image: np.ndarray
    energy: float
    gain: float


def refine(
    system: HybridSystem, multiply: Map, solve: Map, load: np.ndarray, x: np.ndarray, rtol: float
) -> float:
    """Improve a solution `x` in place, until no field changes by more than `rtol`.

    `multiply` applies the uncondensed system, and `solve` inverts it approximately. The result is
    the size of the last correction, relative to its field. The call is collective.
    """
    facets = slice(system.local_size - len(system.kinds), None)

    def dot(step: np.ndarray, image: np.ndarray) -> float:
        return system.comm.allreduce(step[facets] @ image)

    residual = np.zeros_like(load)
    residual[facets] = (load - multiply(x))[facets]
    floor = 1e-6 * _sizes(system, x) + np.finfo(float).tiny
    directions: list[_Direction] = []
    for _ in range(_MAX_STEPS):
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
    """Return the largest velocity of each local problem and pressure of each part, on all ranks."""
    fields = []
    for part in system.split(vector)[0]:
        fields += [*part.velocities, part.pressures]
    sizes = np.array([abs(field).max(initial=0.0) for field in fields])
    system.comm.Allreduce(MPI.IN_PLACE, sizes, op=MPI.MAX)
    return sizes
