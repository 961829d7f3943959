"""The elimination of one subdomain's cell unknowns.

Slate removes each continuum's velocity. What is left couples the few cell pressures p with the
traces t, as [[P, Q], [Qᵀ, T]]. We keep P⁻¹ and P⁻¹Q, which are small, so that a new right-hand
side needs no new factorisation of that part.
"""

from collections.abc import Iterator

import numpy as np
from dualporosity.solvers.kernels import batches
from dualporosity.solvers.system import CellVector, Gather, Subdomain, apply
from firedrake.petsc import PETSc
from scipy.sparse import csr_array

from dualporosity.parallel import anywhere

#: The rows, columns and values of a batch of local matrices.
Entries = tuple[np.ndarray, np.ndarray, np.ndarray]


class Elimination:
    """Condenses a subdomain onto the facet unknowns, and recovers its cell unknowns."""

    def __init__(self, part: Subdomain, like: PETSc.Vec) -> None:
        self.part, self._comm = part, like.comm.tompi4py()
        _, p, t = part.continua[0].local.sizes
        self._slices = [
            (continuum, slice(i * p, (i + 1) * p), slice(i * t, (i + 1) * t))
            for i, continuum in enumerate(part.continua)
        ]
        self._p = p
        indices = [part.index] if part.trace_level is None else [part.index, part.trace_level]
        self._gathers = [Gather(index, like) for index in indices]
        self._levels = None if part.pressure_level is None else Gather(part.pressure_level, like)

    def pattern(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the rows and columns that `condense` fills."""
        index, level = self.part.index, self.part.trace_level
        yield index, index
        if level is not None:
            near = (level >= 0).any(axis=1)
            index, level = index[near], level[near]
        elif self.part.pressure_level is not None:
            level = self.part.pressure_level[:, None]
        if level is not None:
            yield from ((index, level), (level, index), (level, level))

    def condense(self) -> Iterator[Entries]:
        """Yield the Schur complements, batch by batch, and keep what a solve needs."""
        part, p = self.part, self._p
        (count, traces), pressures = part.index.shape, p * len(part.continua)
        self._inverse = np.empty((count, pressures, pressures))
        self._response = np.empty((count, pressures, traces))
        columns = [np.empty((0, traces))]
        kernels = [continuum.local.condensed for continuum in part.continua]
        for batch in batches(count, traces**2):
            blocks: list[tuple[np.ndarray, slice, slice]] = []
            for kernel, (continuum, ps, ts) in zip(kernels, self._slices, strict=True):
                if continuum.multiple is None:
                    blocks.append((kernel(part.cells[batch], continuum.on(batch)), ps, ts))
                else:
                    blocks.append((continuum.multiple[batch, None, None] * blocks[0][0], ps, ts))
            inverse, response = self._inverse[batch], self._response[batch]
            inverse[:] = 0 if part.coupling is None else part.coupling[batch]
            for block, ps, _ in blocks:
                inverse[:, ps, ps] += block[:, :p, :p]
            try:
                inverse[:] = np.linalg.inv(inverse)
            except np.linalg.LinAlgError:
                inverse[:] = np.nan  # the facet solver reports this, on all ranks together
            for block, ps, ts in blocks:
                response[:, :, ts] = inverse[:, :, ps] @ block[:, :p, p:]
            schur = np.empty((len(inverse), traces, traces))
            for block, ps, ts in blocks:
                np.matmul(-block[:, p:, :p], response[:, ps], out=schur[:, ts])
                schur[:, ts, ts] += block[:, p:, p:]
            # Only one triangle is stored, and the balance must hold for what is stored.
            schur = schur + schur.transpose(0, 2, 1)
            schur *= 0.5
            self._balance(batch, schur)
            columns.append(schur[part.shifted[batch]])
            index = part.index[batch]
            yield index, index, schur
            yield from self._level_entries(batch, schur)
        cells = np.nonzero(part.shifted)[0]
        where = (cells[:, None] * traces + np.arange(traces)).ravel()
        starts = np.arange(len(cells) + 1) * traces
        shape = (len(cells), count * traces)
        self._offset_action = csr_array((np.concatenate(columns).ravel(), where, starts), shape).T

    def _balance(self, batch: slice, schur: np.ndarray) -> None:
        """Correct the diagonal, so that a constant pressure leaks nothing but the last digit.

        Like cells have like rounding errors, which would add up in the global mass balance.
        """
        coupling, numbers = self.part.coupling, np.arange(schur.shape[1])
        for continuum, ps, ts in self._slices:
            own = slice(
                ts.start + (continuum.trace_pressures.start or 0),
                ts.stop,
                continuum.trace_pressures.step,
            )
            leak = schur[:, own, own].sum(axis=2)
            if coupling is not None:
                push = coupling[batch, :, ps].sum(axis=2)
                leak += np.einsum("cpt,cp->ct", self._response[batch, :, own], push)
            schur[:, numbers[own], numbers[own]] -= leak

    def _level_entries(self, batch: slice, schur: np.ndarray) -> Iterator[Entries]:
        part, index = self.part, self.part.index[batch]
        if part.trace_level is not None:
            near = (part.trace_level[batch] >= 0).any(axis=1)
            index, level = index[near], part.trace_level[batch][near]
            column = corner = schur[near]
        elif part.pressure_level is not None:
            level, push = part.pressure_level[batch, None], self._level_push()[batch]
            column = -np.einsum("cpt,cp->ct", self._response[batch], push)[..., None]
            corner = (push * (1 - apply(self._inverse[batch], push))).sum(axis=1)[:, None, None]
        else:
            return
        yield index, level, column
        yield level, index, column.transpose(0, 2, 1)
        yield level, level, corner

    def _level_push(self) -> np.ndarray:
        """Return what a unit level does to the equations of the cell pressures."""
        coupling = self.part.coupling
        return np.zeros(self._inverse.shape[:2]) if coupling is None else coupling.sum(axis=2)

    def forward(self, load: CellVector, facets: PETSc.Vec) -> None:
        """Add the cells' loads to the right-hand side of the facet system."""
        part, p = self.part, self._p
        pressures = load.pressures.copy()
        traces = -(self._offset_action @ load.offsets).reshape(part.index.shape)
        for (continuum, ps, ts), force in zip(self._slices, load.velocities, strict=True):
            if anywhere(self._comm, force):
                local = continuum.local
                moved = local.condensed_load(part.cells, {**continuum.data, **local.bind(force)})
                pressures[:, ps] -= moved[:, :p]
                traces[:, ts] -= moved[:, p:]
        self._particular = apply(self._inverse, pressures)
        traces -= np.einsum("cpt,cp->ct", self._response, pressures)
        for gather in self._gathers:
            gather.add(traces, facets)
        if self._levels is not None:
            self._levels.add(-(self._level_push() * self._particular).sum(axis=1), facets)

    def backward(self, load: CellVector, facets: PETSc.Vec, result: CellVector) -> None:
        """Recover the cell unknowns from the facet unknowns, after `forward` with the same load."""
        part = self.part
        traces = self._traces(load, facets)
        result.offsets[:] = load.offsets
        # A constant pressure moves nothing. Taking it out first keeps the mass balance's digits.
        common = np.empty_like(self._particular)
        for continuum, ps, ts in self._slices:
            own = traces[:, ts][:, continuum.trace_pressures]
            common[:, ps] = own[:, :1]
            own -= common[:, ps][:, :1]
        pressures = self._particular - apply(self._response, traces)
        if part.coupling is not None:
            pressures -= apply(self._inverse, apply(part.coupling, common + self._level(facets)))
        result.pressures[:] = pressures + common
        rows = slice(None) if part.recovered is None else part.recovered
        for i, (continuum, ps, ts) in enumerate(self._slices):
            local, force = continuum.local, load.velocities[i][rows]
            data = local.bind(force, force, pressures[rows, ps], traces[rows, ts])
            result.velocities[i][:] = 0
            result.velocities[i][rows] = local.velocity(
                part.cells[rows], {**continuum.on(rows), **data}
            )

    def multiply(self, x: CellVector, facets: PETSc.Vec, y: CellVector, out: PETSc.Vec) -> None:
        """Apply the subdomain's uncondensed operator. Its facet rows are added to `out`."""
        part = self.part
        traces = self._traces(x, facets)
        levels = self._level(facets)
        y.offsets[:] = x.offsets
        y.pressures[:] = 0 if part.coupling is None else apply(part.coupling, x.pressures + levels)
        if self._levels is not None:
            self._levels.add(y.pressures.sum(axis=1), out)
        for i, (continuum, ps, ts) in enumerate(self._slices):
            local, u = continuum.local, x.velocities[i]
            data = local.bind(u, u, x.pressures[:, ps], traces[:, ts])
            moved = local.action(part.cells, {**continuum.data, **data})
            y.velocities[i][:], mass, traces[:, ts] = np.split(moved, np.cumsum(local.sizes[:2]), 1)
            y.pressures[:, ps] += mass
        for gather in self._gathers:
            gather.add(traces, out)

    def _level(self, facets: PETSc.Vec) -> np.ndarray | float:
        return 0.0 if self._levels is None else self._levels.read(facets)[:, None]

    def _traces(self, vector: CellVector, facets: PETSc.Vec) -> np.ndarray:
        traces = self._gathers[0].read(facets)
        traces[self.part.shifted] += vector.offsets
        for gather in self._gathers[1:]:
            traces += gather.read(facets)
        return traces
