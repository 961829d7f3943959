"""The elimination of one part's cell unknowns.

Slate removes the velocity of each local problem. What is left couples the few cell pressures p with
the traces t, as [[P, Q], [R, T]]. We keep P⁻¹, P⁻¹Q and, unless it is its transpose, RP⁻¹. They are
small, so a new right-hand side needs no new factorisation of that part.
"""

from collections.abc import Iterator
from itertools import islice, pairwise, product

import numpy as np
from dualporosity.solvers.system import CellVector, Gather, Local, Part, apply
from firedrake.petsc import PETSc
from scipy.sparse import csr_array

from dualporosity.backend.kernels import batches, on_rows
from dualporosity.base.parallel import anywhere

#: The rows, columns and values of a batch of local matrices.
Entries = tuple[np.ndarray, np.ndarray, np.ndarray]


class Elimination:
    """Condenses a part onto the facet unknowns, and recovers its cell unknowns."""

    def __init__(self, part: Part, like: PETSc.Vec) -> None:
        self.part, self._comm = part, like.comm.tompi4py()
        self._gathers = [Gather(index, like) for index in (part.index, *part.addends)]

    def _locals(self) -> list[tuple[Local, slice, slice]]:
        """List the local problems, with their places among a cell's pressures and its traces."""
        ends = np.cumsum([[0, 0], *(local.problem.sizes[1:] for local in self.part.locals)], axis=0)
        spans = (map(slice, start, stop) for start, stop in pairwise(ends.tolist()))
        return [(local, ps, ts) for local, (ps, ts) in zip(self.part.locals, spans, strict=True)]

    def pattern(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the rows and columns that `condense` fills."""
        yield self.part.index, self.part.index
        yield from ((rows, columns) for rows, columns, _ in self._further(slice(None)))

    def _further(self, batch: slice) -> Iterator[Entries]:
        """Yield the other rows and columns that some cells' matrices go to, and those cells."""
        index, addends = self.part.index[batch], [each[batch] for each in self.part.addends]
        if addends:
            near = np.any([(each >= 0).any(axis=1) for each in addends], axis=0)
            pairs = product([each[near] for each in (index, *addends)], repeat=2)
            yield from ((rows, columns, near) for rows, columns in islice(pairs, 1, None))

    def _rising(self, ps: slice) -> slice:
        """Return the pressures that follow a local problem's: its own, and bare ones."""
        return slice(ps.start, ps.stop + self.part.bare * (len(self.part.locals) == 1))

    def condense(self) -> Iterator[Entries]:
        """Yield the Schur complements, batch by batch, and keep what a solve needs."""
        part, places = self.part, self._locals()
        (count, traces), pressures = part.index.shape, places[-1][1].stop + part.bare
        self._inverse = np.empty((count, pressures, pressures))
        self._response = np.empty((count, pressures, traces))
        #: The transpose of RP⁻¹.
        self._adjoint = self._response if part.symmetric else np.empty_like(self._response)
        columns = [np.empty((0, traces))]
        kernels = [local.problem.condensed for local in part.locals]
        for batch in batches(count, traces**2):
            blocks: list[np.ndarray] = []
            for kernel, local in zip(kernels, part.locals, strict=True):
                if local.multiple is None:
                    blocks.append(kernel(part.cells[batch], on_rows(local.data, batch)))
                else:
                    blocks.append(local.multiple[batch, None, None] * blocks[0])
            schur = self._eliminate(batch, blocks, places)
            self._balance(batch, schur, places)
            columns.append(schur.transpose(0, 2, 1)[part.shifted[batch]])
            yield from self._entries(batch, schur)
        cells = np.nonzero(part.shifted)[0]
        where = (cells[:, None] * traces + np.arange(traces)).ravel().astype(PETSc.IntType)
        starts = np.arange(len(cells) + 1, dtype=PETSc.IntType) * traces
        shape = (len(cells), count * traces)
        self._offset_action = csr_array((np.concatenate(columns).ravel(), where, starts), shape).T

    def _eliminate(
        self, batch: slice, blocks: list[np.ndarray], places: list[tuple[Local, slice, slice]]
    ) -> np.ndarray:
        """Remove the cell pressures from what Slate has left of a batch."""
        part, inverse, response = self.part, self._inverse[batch], self._response[batch]
        own = [
            (b, ps.stop - ps.start, ps, ts) for b, (_, ps, ts) in zip(blocks, places, strict=True)
        ]
        inverse[:] = 0 if part.coupling is None else part.coupling[batch]
        for block, p, ps, _ in own:
            inverse[:, ps, ps] += block[:, :p, :p]
        try:
            inverse[:] = np.linalg.inv(inverse)
        except np.linalg.LinAlgError:
            inverse[:] = np.nan  # the facet solver reports this, on all ranks together
        for block, p, ps, ts in own:
            response[:, :, ts] = inverse[:, :, ps] @ block[:, :p, p:]
            if not part.symmetric:
                self._adjoint[batch, :, ts] = (block[:, p:, :p] @ inverse[:, ps]).swapaxes(1, 2)
        schur = np.empty((len(inverse), *response.shape[2:] * 2))
        for block, p, ps, ts in own:
            np.matmul(-block[:, p:, :p], response[:, ps], out=schur[:, ts])
            schur[:, ts, ts] += block[:, p:, p:]
        if part.symmetric:  # one triangle is stored, and the balance must hold for what is stored
            schur = schur + schur.transpose(0, 2, 1)
            schur *= 0.5
        return schur

    def _balance(
        self, batch: slice, schur: np.ndarray, places: list[tuple[Local, slice, slice]]
    ) -> None:
        """Correct the diagonal, so that a constant pressure leaks nothing but the last digit.

        Like cells have like rounding errors, which would add up in the global mass balance.
        """
        coupling, numbers = self.part.coupling, np.arange(schur.shape[1])
        for local, ps, ts in places:
            if local.trace_pressures is None:
                continue
            span = range(ts.start, ts.stop)[local.trace_pressures]
            own = slice(span.start, span.stop, span.step)
            leak = schur[:, own, own].sum(axis=2)
            if coupling is not None:
                push = coupling[batch, :, self._rising(ps)].sum(axis=2)
                leak += np.einsum("cpt,cp->ct", self._adjoint[batch, :, own], push)
            schur[:, numbers[own], numbers[own]] -= leak

    def _entries(self, batch: slice, schur: np.ndarray) -> Iterator[Entries]:
        part, index = self.part, self.part.index[batch]
        if part.loose:  # apart, so that the rest is whole tiles
            for i, j in product((slice(-part.loose), slice(-part.loose, None)), repeat=2):
                yield index[:, i], index[:, j], np.ascontiguousarray(schur[:, i, j])
        else:
            yield index, index, schur
        yield from ((rows, columns, schur[near]) for rows, columns, near in self._further(batch))

    def forward(self, load: CellVector, facets: PETSc.Vec) -> None:
        """Add the cells' loads to the right-hand side of the facet system."""
        part, pressures = self.part, load.pressures.copy()
        traces = -(self._offset_action @ load.offsets).reshape(part.index.shape)
        for (local, ps, ts), force in zip(self._locals(), load.velocities, strict=True):
            if anywhere(self._comm, force):
                problem, p = local.problem, ps.stop - ps.start
                moved = problem.condensed_load(part.cells, {**local.data, **problem.bind(force)})
                pressures[:, ps] -= moved[:, :p]
                traces[:, ts] -= moved[:, p:]
        self._particular = apply(self._inverse, pressures)
        traces -= np.einsum("cpt,cp->ct", self._adjoint, pressures)
        for gather in self._gathers:
            gather.add(traces, facets)

    def backward(self, load: CellVector, facets: PETSc.Vec, result: CellVector) -> None:
        """Recover the cell unknowns from the facet unknowns, after `forward` with the same load."""
        part, places = self.part, self._locals()
        traces = self._traces(load, facets)
        result.offsets[:] = load.offsets
        # A constant pressure moves nothing. Taking it out first keeps the mass balance's digits.
        common = np.zeros_like(self._particular)
        for local, ps, ts in places:
            if local.trace_pressures is not None:
                own = traces[:, ts][:, local.trace_pressures]
                common[:, self._rising(ps)] = own[:, :1]
                own -= common[:, ps][:, :1]
        pressures = self._particular - apply(self._response, traces)
        if part.coupling is not None:
            pressures -= apply(self._inverse, apply(part.coupling, common))
        result.pressures[:] = pressures + common
        rows = slice(None) if part.recovered is None else part.recovered
        for i, (local, ps, ts) in enumerate(places):
            force = load.velocities[i][rows]
            data = local.problem.bind(force, force, pressures[rows, ps], traces[rows, ts])
            result.velocities[i][:] = 0
            result.velocities[i][rows] = local.problem.velocity(
                part.cells[rows], {**on_rows(local.data, rows), **data}
            )

    def multiply(self, x: CellVector, facets: PETSc.Vec, y: CellVector, out: PETSc.Vec) -> None:
        """Apply the part's uncondensed operator. Its facet rows are added to `out`."""
        part = self.part
        traces = self._traces(x, facets)
        y.offsets[:] = x.offsets
        y.pressures[:] = 0 if part.coupling is None else apply(part.coupling, x.pressures)
        for i, (local, ps, ts) in enumerate(self._locals()):
            problem, u = local.problem, x.velocities[i]
            data = problem.bind(u, u, x.pressures[:, ps], traces[:, ts])
            moved = problem.action(part.cells, {**local.data, **data})
            cuts = np.cumsum(problem.sizes[:2])
            y.velocities[i][:], mass, traces[:, ts] = np.split(moved, cuts, axis=1)
            y.pressures[:, ps] += mass
        for gather in self._gathers:
            gather.add(traces, out)

    def _traces(self, vector: CellVector, facets: PETSc.Vec) -> np.ndarray:
        traces = self._gathers[0].read(facets)
        traces[self.part.shifted] += vector.offsets
        for gather in self._gathers[1:]:
            traces += gather.read(facets)
        return traces


class Tap:
    """Some pressures of some cells of an `Elimination`, as one flat array. It is collective."""

    def __init__(
        self, elimination: Elimination, rows: np.ndarray, slots: np.ndarray, like: PETSc.Vec
    ) -> None:
        self._of, self._rows, self._slots, part = elimination, rows, slots, elimination.part
        self._gathers = [Gather(index[rows], like) for index in (part.index, *part.addends)]

    def update(self) -> None:
        """Follow a new condensation."""
        of, own = self._of, (self._rows[:, None], self._slots)
        self._response = of._response[own]
        self._adjoint = self._response if of.part.symmetric else of._adjoint[own]
        self._inverse = of._inverse[own][..., self._slots]

    def _by_cell(self, flat: np.ndarray) -> np.ndarray:
        return flat.reshape(len(self._rows), len(self._slots))

    def loaded(self, load: CellVector) -> np.ndarray:
        """Return the pressures after `forward`, while the facet unknowns are zero."""
        traces = np.zeros(self._of.part.index.shape)
        traces[self._of.part.shifted] = load.offsets
        own = self._of._particular[self._rows[:, None], self._slots]
        return (own - apply(self._response, traces[self._rows])).ravel()

    def following(self, facets: PETSc.Vec) -> np.ndarray:
        """Return the pressures that facet unknowns give."""
        traces = np.sum([gather.read(facets) for gather in self._gathers], axis=0)
        return -apply(self._response, traces).ravel()

    def yielding(self, loads: np.ndarray) -> np.ndarray:
        """Return the pressures that loads on them give."""
        return apply(self._inverse, self._by_cell(loads)).ravel()

    def draw(self, loads: np.ndarray, facets: PETSc.Vec) -> None:
        """Add what such loads add to the right-hand side of the facet system."""
        traces = -np.einsum("cpt,cp->ct", self._adjoint, self._by_cell(loads))
        for gather in self._gathers:
            gather.add(traces, facets)

    def lump(self, values: np.ndarray, facets: PETSc.Vec) -> None:
        """Share each cell's sum among the facet unknowns that its pressures follow."""
        shares = abs(self._response).sum(axis=1)
        shares *= (self._by_cell(values).sum(axis=1) / (shares.sum(axis=1) + 1e-300))[:, None]
        self._gathers[0].add(shares, facets)

    def add_load(self, loads: np.ndarray) -> None:
        """Let `backward` know of further loads."""
        inverse = self._of._inverse[self._rows][..., self._slots]
        self._of._particular[self._rows] += apply(inverse, self._by_cell(loads))
