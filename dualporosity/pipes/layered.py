"""The near field of vertical wells in layered rock, in steady flow and in time.

Here the regularised source is a Gaussian within the plane of each layer, and is not spread across
the layers. What the mesh then lacks is a sum over horizontal wavenumbers k, as in a Hankel
transform. The pressure u of each wavenumber obeys an equation along the vertical,

    S u' + (κₕ k² + c) u - ∂(κᵥ ∂u) + T (u - uₘ) = k² q(z),    Sₘ uₘ' + κₘ k² uₘ + T (uₘ - u) = 0,

where q(z) is the inflow per unit length, and ∂ is the derivative along z. The drop in pressure at
the distance r and the height z is Σ W(r) u(z), with the plane weights of lag_kernel.py and the
images in the walls around. This is exact for any plane layers, faults between them and leaky tops.
Only the matrix's own vertical flow is left out.

The equation is solved by finite volumes on the slices of each column (columns.py). Arrays by
(column, slice) are padded to the longest column.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from scipy.sparse import csc_array, csr_array

from dualporosity.pipes.columns import Column, horizontal_mobility
from dualporosity.pipes.crossings import enumerate_runs
from dualporosity.pipes.integration import integrate_in_plane, weights_at
from dualporosity.pipes.lag_kernel import SPACING, Wavenumbers
from dualporosity.pipes.rock import CELL, matrix_stores
from dualporosity.pipes.walls import HUGE


class Profiles(NamedTuple):
    """The near field of all columns at one time. It is all that a probe needs.

    Attributes:
        elements: The upright `ELEMENT` records of all columns.
        owner: The column of each of those.
        edges: The heights between the slices, by (column, edge). Padding repeats the top.
        faces: For the bottom and the top of each slice, the weights of that slice and of the one
            beyond in the pressure there, as (column, slice, 2, 2).
        pressures: u in Pa, by (continuum, column, slice, wavenumber).
        first_wavenumber: The number of the first wavenumber.
    """

    elements: np.ndarray
    owner: np.ndarray
    edges: np.ndarray
    faces: np.ndarray
    pressures: np.ndarray
    first_wavenumber: int

    def drop_at(self, points: np.ndarray, comm: MPI.Comm) -> np.ndarray:
        """Return by how much the pressure at points lies below the mesh's, in Pa. Collective."""
        firsts = np.searchsorted(self.owner, np.arange(len(self.edges) + 1))
        own = np.arange(comm.rank, len(self.edges), comm.size)
        leaders = self.elements[firsts[own]]
        offsets = points[:, None, :2] - leaders["centre"][:, :2]
        in_frame = np.einsum("cij,pcj->pci", leaders["frame"][:, :2, :2], offsets)
        is_near = np.linalg.norm(in_frame, axis=2) < leaders["reach"] * leaders["width"] / 2**0.5
        places, rows = np.nonzero(is_near.T)
        columns = own[places]
        heights = points[rows, 2] - _rises(leaders[places], points[rows])

        # The walls are those around the column's element that is nearest in height.
        candidates = firsts[columns, None] + np.arange(np.diff(firsts).max())
        candidates = np.minimum(candidates, firsts[columns + 1, None] - 1)
        nearest = abs(self.elements["centre"][candidates, 2] - heights[:, None]).argmin(axis=1)
        numbers, inverse = np.unique(candidates[np.arange(len(rows)), nearest], return_inverse=True)
        wavenumbers = Wavenumbers(self.first_wavenumber, self.pressures.shape[-1])
        flat = _flattened(self.elements[numbers])
        weights = weights_at(points[rows] * [1, 1, 0], inverse, flat, comm, wavenumbers)
        parts = (weights * self._at_heights(columns, heights)).sum(axis=1)
        return comm.allreduce(np.bincount(rows, parts, len(points)).astype(float))

    def _at_heights(self, columns: np.ndarray, heights: np.ndarray) -> np.ndarray:
        """Interpolate u between the middles and the faces of the slices, as (point, wavenumber)."""
        edges = self.edges[columns]
        heights = np.clip(heights, edges[:, 0], edges[:, -1])
        slices = (edges[:, 1:] < heights[:, None]).sum(axis=1)
        bottoms, tops = (self.edges[columns, slices + side] for side in (0, 1))
        offsets = 2 * (heights - bottoms) / (tops - bottoms) - 1
        sides = (offsets > 0).astype(int)
        beyond = np.clip(slices + 2 * sides - 1, 0, self.faces.shape[1] - 1)
        own_weight, other_weight = self.faces[columns, slices, sides].T[..., None]
        in_middle = self.pressures[0, columns, slices]
        on_face = own_weight * in_middle + other_weight * self.pressures[0, columns, beyond]
        return in_middle + abs(offsets)[:, None] * (on_face - in_middle)


class LayeredNearField:
    """The interference between the elements of all columns. Construction is collective.

    The columns are dealt out to the ranks as sources. In time, the *stored values* are u, by
    (continuum, column, slice, wavenumber), times each wavenumber's weight in the well's own drop.

    Args:
        columns: The columns, of which there is at least one.
        elements: The upright records of all their elements, with their sides.
        count: The number of all elements, in columns or not.

    Attributes:
        capacities: The volume, in m³/Pa, that each stored value stands for.
    """

    def __init__(
        self, columns: Sequence[Column], elements: np.ndarray, count: int, comm: MPI.Comm
    ) -> None:
        self._comm = comm
        self._count = count
        self._elements = elements
        self._rows = np.concatenate([column.rows for column in columns])
        sizes = [len(column.rows) for column in columns]
        self._owner = np.repeat(np.arange(len(columns)), sizes)
        self._firsts = np.append(0, np.cumsum(sizes))
        self._wavenumbers = Wavenumbers.of(elements)
        self._read_rock(columns)

        ends = elements["centre"][:, 2:] + np.outer(elements["step"][:, 2], [-0.5, 0.5])
        #: Takes values by slice to their means over the elements. Its transpose spreads inflows.
        self._means = self._overlaps(self._owner, ends)
        self._own = np.arange(comm.rank, len(columns), comm.size)
        flat = _flattened(elements)
        leaders = self._firsts[self._own]
        targets, sources, weights = integrate_in_plane(flat[leaders], flat, comm, self._wavenumbers)
        order = np.argsort(sources, kind="stable")
        #: The pairs of a target element and an own column, sorted by column.
        self._targets, self._weights = targets[order], weights[order]
        self._pair_cuts = np.searchsorted(sources[order], np.arange(len(self._own) + 1))
        rises = _rises(elements[leaders[sources[order]]], elements["centre"][self._targets])
        self._pair_means = self._overlaps(
            self._own[sources[order]], ends[self._targets] - rises[:, None]
        )
        self._shift: float | None = None

    def _read_rock(self, columns: Sequence[Column]) -> None:
        """Set the coefficients of the slices, per unit of horizontal area."""
        size = max(len(column.rock) for column in columns)
        rock = np.zeros((len(columns), size), CELL)
        resistance, leakance = np.zeros((2, len(columns), size + 1))
        self._edges = np.empty((len(columns), size + 1))
        for number, column in enumerate(columns):
            count = len(column.rock)
            rock[number, :count] = column.rock
            resistance[number, : count + 1] = column.resistance
            leakance[number, : count + 1] = column.leakance
            self._edges[number] = np.append(column.edges, [column.edges[-1]] * (size - count))
        heights = np.diff(self._edges)
        in_rock = rock["mobility"] > 0

        # Each face joins the halves of two slices, and a pressure outside that is zero.
        halves = np.where(in_rock, 2 * rock["tensor"][..., 2, 2] / (heights + ~in_rock), 0)
        below, above = np.pad(halves, [(0, 0), (1, 0)]), np.pad(halves, [(0, 0), (0, 1)])
        is_cut = resistance >= HUGE
        through_fault = above / (1 + above * resistance)
        total = below + through_fault + leakance + 1 / HUGE
        self._between = np.where(is_cut, 0, below * through_fault / total)
        leaks = [
            np.where(
                is_cut, half * leakance / (half + leakance + 1 / HUGE), half * leakance / total
            )
            for half in (above, below)
        ]
        between = np.stack([self._between[:, :-1], self._between[:, 1:]], axis=2)
        outwards = np.stack([leaks[0][:, :-1], leaks[1][:, 1:]], axis=2)
        halves = halves[..., None] + ~in_rock[..., None]
        self._faces = np.stack([1 - (between + outwards) / halves, between / halves], axis=3)

        squares = self._wavenumbers.values**2
        #: The conductances of the fractures and of the matrix to the ground, by wavenumber too.
        self._drains = np.multiply.outer(heights * horizontal_mobility(rock), squares)
        self._drains += (heights * rock["leakage"] + outwards.sum(axis=2) + ~in_rock)[..., None]
        self._matrix_drains = np.multiply.outer(heights * rock["matrix_mobility"], squares)
        transfer, matrix_storages = matrix_stores(rock)
        self._transfer = (heights * transfer)[..., None]
        self._storages = (heights * np.concatenate([[rock["storage"]], matrix_storages]))[..., None]
        widths = self._elements["width"][self._firsts[:-1], None, None]
        #: Takes u to its stored value.
        self._scale = SPACING / (2 * np.pi) * -np.expm1(-squares * widths**2)
        self.capacities = self._storages / (squares * self._scale)

    def _overlaps(self, columns: np.ndarray, ends: np.ndarray) -> csr_array:
        """Return the matrix that averages over intervals of height, each in the slices of a column.

        An interval beyond the column's end takes the values at that end.
        """
        size = self._edges.shape[1] - 1
        low, high = self._edges[columns, 0], self._edges[columns, -1]
        least = 1e-6 * (ends[:, 1] - ends[:, 0])
        bottoms = np.clip(ends[:, 0], low, high - least)
        tops = np.clip(ends[:, 1], bottoms + least, high)
        # Complex numbers sort by their real part first, so one search serves all columns.
        keys = (np.arange(len(self._edges))[:, None] + 1j * self._edges[:, 1:]).ravel()
        first = np.searchsorted(keys, columns + 1j * bottoms, side="right")
        last = np.searchsorted(keys, columns + 1j * tops)
        rows, places = enumerate_runs(last + 1 - first)
        slices = first[rows] + places
        lower, upper = self._edges[:, :-1].ravel()[slices], keys.imag[slices]
        lengths = np.minimum(upper, tops[rows]) - np.maximum(lower, bottoms[rows])
        shares = lengths / (tops - bottoms)[rows]
        return csr_array((shares, (rows, slices)), (len(columns), len(self._edges) * size))

    def set_shift(self, shift: float) -> None:
        """Make `interference` that of an implicit stage, or of steady flow for a shift of zero."""
        if shift == self._shift:
            return
        self._shift = shift
        self._system = _Slices(self, shift)
        size, count = self._drains.shape[1:]
        squares = self._wavenumbers.values**2
        values, rows, lengths = [np.empty(0)], [np.empty(0, int)], np.zeros(len(self._rows), int)
        for place, column in enumerate(self._own.tolist()):
            elements = slice(*self._firsts[column : column + 2])
            slices = slice(column * size, (column + 1) * size)
            pairs = slice(*self._pair_cuts[place : place + 2])
            spread = self._means[elements][:, slices].toarray()
            responses = self._system.in_fractures(spread[..., None] * squares, column)
            by_slice = responses.swapaxes(0, 1).reshape(size, -1)
            means = self._pair_means[pairs][:, slices] @ by_slice
            means = means.reshape(-1, len(spread), count)
            values.append(np.einsum("pek,pk->ep", means, self._weights[pairs]).ravel())
            rows.append(np.tile(self._rows[self._targets[pairs]], len(spread)))
            lengths[elements] = len(means)
        starts = np.append(0, np.cumsum(lengths))
        entries = np.concatenate(values), np.concatenate(rows), starts
        self._matrix = csc_array(entries, (self._count, len(self._rows)))

    def interference(self, inflows: np.ndarray) -> np.ndarray:
        """Return the drop at all elements, in Pa, that the inflows of this rank's columns cause."""
        return self._matrix @ inflows[self._rows]

    def advanced(self, shift: float, inflows: np.ndarray, history: np.ndarray | None) -> np.ndarray:
        """Return the stored values after an implicit stage, or in steady flow without a history."""
        system = self._system if shift == self._shift else _Slices(self, shift)
        supplies = np.zeros(self.capacities.shape)
        if history is not None:
            supplies += shift * self._storages * (history / self._scale)
        spread = (inflows[self._rows] @ self._means).reshape(*self._drains.shape[:2], 1)
        supplies[0] += spread * self._wavenumbers.values**2
        return self._scale * system.solved(supplies)

    def remaining_drops(self, shift: float, history: np.ndarray) -> np.ndarray:
        """Return the drop, in Pa, that a stage has from its history alone. This is collective."""
        pressures = self.advanced(shift, np.zeros(self._count), history)[0] / self._scale
        means = self._pair_means @ pressures.reshape(-1, self._wavenumbers.count)
        parts = np.einsum("pk,pk->p", means, self._weights)
        drops = np.bincount(self._rows[self._targets], parts, self._count).astype(float)
        self._comm.Allreduce(MPI.IN_PLACE, drops)
        return drops

    def profiles(self, stored: np.ndarray) -> Profiles:
        """Return the near field that some stored values stand for."""
        geometry = self._elements, self._owner, self._edges, self._faces
        return Profiles(*geometry, stored / self._scale, self._wavenumbers.first)

    def carried_over(self, earlier: Profiles | None) -> np.ndarray:
        """Return the stored values that continue an earlier near field. A new column is at rest."""
        pressures = np.zeros(self.capacities.shape)
        if earlier is None:
            return pressures
        numbers = self._wavenumbers.first + np.arange(self._wavenumbers.count)
        # The slowest and the fastest wavenumbers behave like their neighbours.
        modes = np.clip(numbers - earlier.first_wavenumber, 0, earlier.pressures.shape[-1] - 1)
        for column, leader in enumerate(self._elements[self._firsts[:-1]]):
            distances = np.linalg.norm(earlier.elements["centre"] - leader["centre"], axis=1)
            if distances.min() > leader["step"][2] / 2:
                continue
            before = earlier.owner[distances.argmin()]
            middles = (self._edges[column, 1:] + self._edges[column, :-1]) / 2
            slices = np.searchsorted(earlier.edges[before, 1:-1], middles)
            # A matrix that the earlier result lacks starts at its fractures' pressure.
            continua = np.minimum(np.arange(len(pressures)), len(earlier.pressures) - 1)
            pressures[:, column] = earlier.pressures[:, before][np.ix_(continua, slices, modes)]
        return self._scale * pressures


class _Slices:
    """The factors of the slices' tridiagonal equations, for one shift.

    Each pivot is formed as a sum of conductances, so no digit is lost however thin the slices are.
    """

    def __init__(self, field: LayeredNearField, shift: float) -> None:
        uptakes = shift * field._storages
        drains = field._drains + uptakes[0]
        if len(uptakes) > 1:
            matrix_drains = field._matrix_drains + uptakes[1:]
            self._matrix_pivots = np.where(field._transfer > 0, field._transfer + matrix_drains, 1)
            self._shares = field._transfer / self._matrix_pivots
            drains += (self._shares * matrix_drains).sum(axis=0)
        upwards = field._between[:, 1:, None]
        for row in range(1, drains.shape[1]):
            lower, link = drains[:, row - 1], upwards[:, row - 1]
            drains[:, row] += lower * link / (lower + link)
        self._pivots = drains + upwards
        self._multipliers = upwards / self._pivots

    def in_fractures(self, supplies: np.ndarray, columns: int | slice) -> np.ndarray:
        """Solve for supplies by (..., slice, wavenumber), in one column or along the first axis."""
        multipliers = self._multipliers[columns]
        values = supplies.copy()
        count = values.shape[-2]
        for row in range(1, count):
            values[:, row] += multipliers[..., row - 1, :] * values[:, row - 1]
        values /= self._pivots[columns]
        for row in reversed(range(count - 1)):
            values[:, row] += multipliers[..., row, :] * values[:, row + 1]
        return values

    def solved(self, supplies: np.ndarray) -> np.ndarray:
        """Solve for supplies by (continuum, column, slice, wavenumber)."""
        if len(supplies) == 1:
            return self.in_fractures(supplies[0], slice(None))[None]
        from_matrix = (self._shares * supplies[1:]).sum(axis=0)
        fractures = self.in_fractures(supplies[0] + from_matrix, slice(None))
        in_matrix = self._shares * fractures + supplies[1:] / self._matrix_pivots
        return np.concatenate([[fractures], in_matrix])


def _rises(elements: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return how far the layers rise from each upright element to its point."""
    frames = elements["frame"]
    offsets = points[:, :2] - elements["centre"][:, :2]
    return -(frames[:, 2, :2] * offsets).sum(axis=1) / frames[:, 2, 2]


def _flattened(elements: np.ndarray) -> np.ndarray:
    """Return copies of upright records that all lie in one plane layer of unit thickness."""
    flat = elements.copy()
    flat["centre"][:, 2] = 0
    flat["frame"][:, 2] = flat["step"] = [0, 0, 1]
    return flat
