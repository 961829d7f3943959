"""Eliminate the stores inside the matrix's blocks from an implicit stage, in closed form.

`physics/blocks.py` defines the stores. The matrix's pressure pₘ stays an unknown, as their mean.
What is stored is each store's *deviation* eₙ from that mean, at the nodes of the cell pressure.
With Δ = p - pₘ, and E for the rate into the blocks,

    τ eₙ' = αₙ (Δ - eₙ) - E/T,        E/T = Σ wₙ αₙ (Δ - eₙ).

In a stage with the shift s and the history hₙ, this gives E = T f (Δ - gap), where x = sτ and

    cₙ = wₙ αₙ / (αₙ + x),        f = Σ cₙ / Σ (cₙ/αₙ),        gap = Σ cₙ hₙ / Σ cₙ.

So the system is that of lumped blocks, with a factor on the exchange and one more load. The
deviations hold no fluid, and count in no mass balance.
"""

from typing import NamedTuple

import numpy as np

from dualporosity.discretisation.loads import Moments
from dualporosity.discretisation.matrices import Matrix
from dualporosity.discretisation.packing import Arrays
from dualporosity.physics.blocks import modes_of
from dualporosity.physics.fields import FRACTURE, MATRIX, Field

#: The deviations among a stage's history, by (row, node, store).
DEVIATIONS = Field(MATRIX, "p", "deviations")
_IN_FRACTURES, _IN_MATRIX = Field(FRACTURE, "p"), Field(MATRIX, "p")


class _Stage(NamedTuple):
    """What depends only on the shift, by element of the exchange: f, each store's cₙ / Σ cₙ, x."""

    shift: float
    factors: np.ndarray
    gap_weights: np.ndarray
    x: np.ndarray


class Blocks:
    """The blocks of all cells that have a matrix. A lumped one keeps deviations of zero.

    Args:
        shapes: The number of each row's shape, for all rows of the rock.
        exchange, storage: The matrices of the exchange, and of the matrix's storage.
    """

    def __init__(self, shapes: np.ndarray, exchange: Matrix, storage: Matrix) -> None:
        self.shapes = shapes
        self.exchange = exchange
        self._storage = storage
        self._rows = exchange.rows
        self._shares, self._rates = modes_of(shapes[self._rows])
        self.count = self._shares.shape[1]
        capacities = abs(storage.response).sum(axis=1)
        has_time = (exchange.tie > 0) & (shapes[self._rows] > 0)
        self._times = has_time * capacities / np.where(has_time, exchange.tie, 1)
        self._weights = (self._shares * has_time[:, None])[:, None]
        self._latest: _Stage | None = None

    def _stage(self, shift: float) -> _Stage:
        if self._latest is None or self._latest.shift != shift:
            x = shift * self._times[:, None]
            lags = self._shares / (self._rates + x)
            responses = lags * self._rates
            sums = responses.sum(axis=1)
            self._latest = _Stage(shift, sums / lags.sum(axis=1), responses / sums[:, None], x)
        return self._latest

    def factors(self, shift: float) -> np.ndarray:
        """Return f for each element of the exchange."""
        return self._stage(shift).factors

    def _gaps(self, shift: float, history: np.ndarray) -> np.ndarray:
        return (history[self._rows] @ self._stage(shift).gap_weights[..., None])[..., 0]

    def moments(
        self, shift: float, unknowns: Arrays, datums: np.ndarray, history: Arrays
    ) -> Moments:
        """Return the exchange on the right-hand side, for the arguments of `Matrix.times`."""
        if DEVIATIONS in history:
            raised = np.zeros(history[DEVIATIONS].shape[:2]) + unknowns.get(_IN_MATRIX, 0.0)
            raised[self._rows] += self._gaps(shift, history[DEVIATIONS])
            unknowns = unknowns | {_IN_MATRIX: raised}
        moments = self.exchange.times(unknowns, datums, factor=-1)
        for values in moments.values.values():
            values *= self.factors(shift)[:, None]
        return moments

    def advanced(self, shift: float, pressures: Arrays, history: np.ndarray) -> np.ndarray:
        """Return the deviations after a stage, given its pressures relative to one reference."""
        _, factors, _, x = self._stage(shift)
        differences = (pressures[_IN_FRACTURES] - pressures[_IN_MATRIX])[self._rows]
        uptakes = factors[:, None] * (differences - self._gaps(shift, history))
        inverse = ((self._weights[:, 0] > 0) / (self._rates + x))[:, None]
        own = history[self._rows] * (x[..., None] * inverse)
        own += np.stack([differences, -uptakes], axis=2) @ np.hstack(
            [self._rates[:, None] * inverse, inverse]
        )
        if len(own) == len(history):
            return own
        deviations = np.zeros(history.shape)
        deviations[self._rows] = own
        return deviations

    def mass(self, deviations: np.ndarray) -> np.ndarray:
        """Return M times some deviations. Each store has its share of the matrix's storage."""
        assert self._storage.values is not None
        result = np.zeros(deviations.shape)
        result[self._rows] = (self._storage.values @ deviations[self._rows]) * -self._weights
        return result
