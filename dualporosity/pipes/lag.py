"""The near field in time, which lags behind a change in the inflow.

The near field of near_field.py is a sum of waves of pressure that the mesh cannot resolve. In
uniform rock, each wavenumber k evolves by the rock's own equations, with -k² for the Laplacian. So
each element gets a filtered inflow z for each of some wavenumbers, and one y for the matrix:

    S z' + (κ k² + c) z + T (z - y) = κ k² q,        Sₘ y' + κₘ k² y + T (y - z) = 0.

S, κ and c are the fractures' storage, mobility and leakage, and T is the transfer coefficient. The
drop in pressure is Σ W z, with the weights of lag_kernel.py, over all wavenumbers and all elements
nearby. Leakage and dual porosity thus need no kernel of their own.

The weights are only fitted, but a run must settle on the steady near field exactly. Let g be a
filter's steady gain. Let q̃ = z₀/g₀ be the *settled inflow*, which the slowest filter has caught up
with, and d = z - g q̃ the *lags*, which die out. Then the drop is

    (R + M) q̃ + Σ W d.

Only the skin, and a small part of the ring, feel q at once. The filters are stores: an implicit
stage eliminates them, which leaves a resistance and an interference that depend on its shift.
"""

from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from scipy.sparse import bsr_array, csr_array

from dualporosity.pipes.integration import RING, integrate_pairs
from dualporosity.pipes.lag_kernel import SPACING, Wavenumbers, ring_weights
from dualporosity.pipes.near_field import NearField
from dualporosity.pipes.rock import matrix_stores
from dualporosity.pipes.surroundings import Surroundings

#: In time, the near field has a tail that falls as (w/r)². It is cut off at this many widths.
REACH = 12.0
#: The filters' responses in all elements are spanned by a few vectors, to this accuracy.
_RANK_TOLERANCE = 1e-13


class Lags(NamedTuple):
    """The state of the filters of n elements, in m³/s.

    Attributes:
        settled: q̃, of shape (n,).
        lags: d, by (continuum, element, wavenumber). The matrix counts as one continuum for each of
            its `matrix_stores`.
    """

    settled: np.ndarray
    lags: np.ndarray


class LaggingNearField:
    """The near field of n elements in a run in time. Construction is collective.

    Its *stored values* are the filtered inflows, by (continuum, element, wavenumber). They are
    scaled to pressures: roughly, each is its wavenumber's part of the element's own drop.

    Args:
        steady: The near field that it settles on.
        surroundings: The elements' surroundings, as far as `REACH`.
        hosts: The `CELL` record of each element.

    Attributes:
        elements: The `ELEMENT` records of the `surroundings`.
        capacities: The volume, in m³/Pa, that each stored value stands for. The flow is nearly
            symmetric in the inner product that they give. They count in no mass balance, because
            the mesh stores all the fluid.
        resistance, even_inflow: As in `NearField`, for the present shift.
    """

    def __init__(
        self, steady: NearField, surroundings: Surroundings, hosts: np.ndarray, comm: MPI.Comm
    ) -> None:
        self._steady = steady
        self._comm = comm
        self.elements = surroundings.elements
        self.even_inflow = steady.even_inflow
        self.resistance = steady.resistance
        self.wavenumbers = Wavenumbers.of(self.elements)
        self._pairs, _ = integrate_pairs(self.elements, steady.is_layered, comm, self.wavenumbers)
        weights = ring_weights(self.elements["radius"], RING, self.wavenumbers)
        self._ring_weights = steady.ring_resistance[:, None] * weights
        #: The part of R that lags.
        self._lagging = self._ring_weights.sum(axis=1)

        squares = self.wavenumbers.values**2
        rock = hosts[:, None]
        self._conductance = rock["mobility"] * squares
        self._matrix_conductance = rock["matrix_mobility"] * squares
        self._leakage = rock["mobility"] * surroundings.leakage[:, None]
        self._transfer, matrix_storages = matrix_stores(rock)
        self._storages = np.concatenate([[rock["storage"]], matrix_storages])
        self._recorded_storages = self._storages

        shares = SPACING * -np.expm1(-squares * self.elements["width"][:, None] ** 2)
        #: Takes a filtered inflow to its stored value.
        self._scale = shares / self.even_inflow[:, None]
        self.capacities = self._storages / (self._conductance * self._scale)
        self._gains = self._filtered(0.0, np.ones(len(hosts)), None)
        self._shift: float | None = None

    def scale_storages(self, factors: np.ndarray) -> None:
        """Multiply the records' storages, by (continuum, element). Call `set_shift` next."""
        continua = np.minimum(np.arange(len(self._storages)), 1)
        self._storages = self._recorded_storages * factors[continua, :, None]
        self._shift = None

    def _filtered(self, shift: float, inflows: np.ndarray, past: np.ndarray | None) -> np.ndarray:
        """Solve an implicit stage of the filters. `past` is their history, or None for zero."""
        uptakes = shift * self._storages
        supplies = np.zeros(self.capacities.shape) if past is None else uptakes * past
        supplies[0] += self._conductance * inflows[:, None]
        diagonal = uptakes[0] + self._conductance + self._leakage
        if len(supplies) == 1:
            return supplies / diagonal
        drains = uptakes[1:] + self._matrix_conductance
        matrix_diagonals = np.where(self._transfer > 0, self._transfer + drains, 1)
        shares = self._transfer / matrix_diagonals
        supplies[0] += (shares * supplies[1:]).sum(axis=0)
        supplies[0] /= diagonal + (shares * drains).sum(axis=0)
        supplies[1:] = shares * supplies[0] + supplies[1:] / matrix_diagonals
        return supplies

    def _as_lags(self, filtered: np.ndarray) -> Lags:
        settled = filtered[0, :, 0] / self._gains[0, :, 0]
        return Lags(settled, filtered - self._gains * settled[:, None])

    def lags(self, stored: np.ndarray) -> Lags:
        """Return the state that some stored values stand for."""
        return self._as_lags(stored / self._scale)

    def stored(self, state: Lags) -> np.ndarray:
        """Return the stored values of a state."""
        return self._scale * (state.lags + self._gains * state.settled[:, None])

    def advanced(self, shift: float, inflows: np.ndarray, history: np.ndarray) -> np.ndarray:
        """Return the stored values after an implicit stage with some inflows."""
        return self._scale * self._filtered(shift, inflows, history / self._scale)

    def _own_drops(self, state: Lags) -> np.ndarray:
        return self._lagging * state.settled + (self._ring_weights * state.lags[0]).sum(axis=1)

    def set_shift(self, shift: float) -> None:
        """Make `resistance` and `interference` those of an implicit stage."""
        if shift == self._shift:
            return
        self._shift = shift
        response = self._as_lags(self._filtered(shift, np.ones(len(self.elements)), None))
        self._settled_share = response.settled
        self.resistance = self._steady.resistance - self._lagging + self._own_drops(response)
        # Elements in the same rock respond alike, so one matrix for each kind of rock sums over all
        # wavenumbers. The singular value decomposition finds those kinds.
        by_element, sizes, by_wavenumber = np.linalg.svd(response.lags[0], full_matrices=False)
        pairs = self._pairs
        self._terms: list[tuple[csr_array, np.ndarray]] = [
            (pairs.left_factor(pairs.values @ by_wavenumber[kind]), size * by_element[:, kind])
            for kind, size in enumerate(sizes)
            if size > _RANK_TOLERANCE * len(self.elements) ** 0.5
        ]

    def interference(self, inflows: np.ndarray) -> np.ndarray:
        """Return this rank's rows of the drop that a stage's inflows cause, and zeros elsewhere."""
        drops = self._steady.interference(self._settled_share * inflows)
        for matrix, factors in self._terms:
            drops[self._pairs.rows] += matrix @ (self._pairs.strengths @ (factors * inflows))
        return drops

    def remaining_drops(self, shift: float, history: np.ndarray) -> np.ndarray:
        """Return the drop, in Pa, that a stage has from its history alone. This is collective."""
        pairs = self._pairs
        no_inflow = np.zeros(len(self.elements))
        state = self._as_lags(self._filtered(shift, no_inflow, history / self._scale))
        strengths = (pairs.strengths @ state.lags[0]).ravel()
        drops = self._steady.interference(state.settled)
        if len(pairs.columns):
            blocks = pairs.values[:, None], pairs.columns, pairs.starts
            drops[pairs.rows] += bsr_array(blocks, (len(pairs.rows), len(strengths))) @ strengths
        self._comm.Allreduce(MPI.IN_PLACE, drops)
        return drops + self._own_drops(state)
