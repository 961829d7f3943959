"""Static condensation of one part's cells: their Schur complements, and the local solves.

It has two stages. Slate eliminates the velocity of each local problem. What is left couples a
cell's few pressures p with its traces t, as [[P, Q], [R, T]]. NumPy then eliminates p, which leaves
the Schur complement T - RP⁻¹Q. We keep P⁻¹, P⁻¹Q and, unless it is the transpose of that, RP⁻¹.
They are small, and with them a new right-hand side needs no new factorisation of P.
"""

from collections.abc import Iterator
from itertools import islice, product

import numpy as np
from dualporosity.solvers.system import CellVector, Gather, Local, Part, apply
from firedrake.petsc import PETSc
from scipy.sparse import csc_array, csr_array

from dualporosity.backend.kernels import batches, on_rows
from dualporosity.base.parallel import anywhere

#: The rows, columns and values of a batch of local matrices.
Entries = tuple[np.ndarray, np.ndarray, np.ndarray]
#: A local problem, with the slices of a cell's pressures and of its traces that belong to it.
_Place = tuple[Local, slice, slice]


class Elimination:
    """Condenses a part onto the facet unknowns, and recovers its cell unknowns.

    `like` is a vector with the facet unknowns' layout. Making an elimination is collective, and so
    are `forward`, `backward` and `multiply`.
    """

    def __init__(self, part: Part, like: PETSc.Vec) -> None:
        self.part = part
        self._comm = like.comm.tompi4py()
        self._gathers = [Gather(index, like) for index in (part.index, *part.addends)]

    def _locals(self) -> list[_Place]:
        """List the local problems, with their places among a cell's pressures and its traces."""
        places = []
        p_start = t_start = 0
        for local in self.part.locals:
            _, pressures, traces = local.problem.sizes
            p_stop, t_stop = p_start + pressures, t_start + traces
            places.append((local, slice(p_start, p_stop), slice(t_start, t_stop)))
            p_start, t_start = p_stop, t_stop
        return places

    def pattern(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the rows and columns that `condense` fills."""
        yield self.part.index, self.part.index
        yield from ((rows, columns) for rows, columns, _ in self._addend_pattern(slice(None)))

    def _addend_pattern(self, batch: slice) -> Iterator[Entries]:
        """Yield the further rows and columns that a batch fills through the part's `addends`.

        With each pair comes the mask of the batch's cells that have any addend.
        """
        index = self.part.index[batch]
        addends = [addend[batch] for addend in self.part.addends]
        if addends:
            near = np.any([(each >= 0).any(axis=1) for each in addends], axis=0)
            pairs = product([each[near] for each in (index, *addends)], repeat=2)
            yield from ((rows, columns, near) for rows, columns in islice(pairs, 1, None))

    def _tied_pressures(self, p_slice: slice) -> slice:
        """Return a local problem's pressures, with the bare ones if it is the part's only one."""
        bare = self.part.bare if len(self.part.locals) == 1 else 0
        return slice(p_slice.start, p_slice.stop + bare)

    def condense(self) -> Iterator[Entries]:
        """Yield the Schur complements, batch by batch, and keep what a solve needs."""
        part, places = self.part, self._locals()
        count, traces = part.index.shape
        pressures = places[-1][1].stop + part.bare
        #: P⁻¹ and P⁻¹Q, by cell.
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
            self._conserve_mass(batch, schur, places)
            columns.append(schur.transpose(0, 2, 1)[part.shifted[batch]])
            yield from self._entries(batch, schur)
        self._offset_action = self._offset_matrix(columns)

    def _offset_matrix(self, columns: list[np.ndarray]) -> csc_array:
        """Return the map from offsets to the cells' trace rows, given its columns by batch."""
        count, traces = self.part.index.shape
        cells = np.nonzero(self.part.shifted)[0]
        where = (cells[:, None] * traces + np.arange(traces)).ravel().astype(PETSc.IntType)
        starts = np.arange(len(cells) + 1, dtype=PETSc.IntType) * traces
        shape = (len(cells), count * traces)
        return csr_array((np.concatenate(columns).ravel(), where, starts), shape).T

    def _eliminate(
        self, batch: slice, blocks: list[np.ndarray], places: list[_Place]
    ) -> np.ndarray:
        """Eliminate a batch's pressures from Slate's `blocks`, and return the Schur complements."""
        part = self.part
        inverse, response = self._inverse[batch], self._response[batch]
        # Each local problem's matrix, whose first p rows and columns are its pressures'.
        own = [
            (block, p_slice.stop - p_slice.start, p_slice, t_slice)
            for block, (_, p_slice, t_slice) in zip(blocks, places, strict=True)
        ]
        inverse[:] = 0 if part.coupling is None else part.coupling[batch]
        for block, p, p_slice, _ in own:
            inverse[:, p_slice, p_slice] += block[:, :p, :p]
        try:
            inverse[:] = np.linalg.inv(inverse)
        except np.linalg.LinAlgError:
            inverse[:] = np.nan  # the facet solver reports this, on all ranks together
        for block, p, p_slice, t_slice in own:
            response[:, :, t_slice] = inverse[:, :, p_slice] @ block[:, :p, p:]
            if not part.symmetric:
                r_inverse = block[:, p:, :p] @ inverse[:, p_slice]
                self._adjoint[batch, :, t_slice] = r_inverse.swapaxes(1, 2)
        schur = np.empty((len(inverse), *response.shape[2:] * 2))
        for block, p, p_slice, t_slice in own:
            np.matmul(-block[:, p:, :p], response[:, p_slice], out=schur[:, t_slice])
            schur[:, t_slice, t_slice] += block[:, p:, p:]
        if part.symmetric:  # one triangle is stored, and the balance must hold for what is stored
            schur = schur + schur.transpose(0, 2, 1)
            schur *= 0.5
        return schur

    def _conserve_mass(self, batch: slice, schur: np.ndarray, places: list[_Place]) -> None:
        """Correct the diagonal, so that a constant pressure drives no flow, to the last digit.

        Similar cells have similar rounding errors, which would add up in the global mass balance.
        """
        coupling = self.part.coupling
        diagonal = np.arange(schur.shape[1])
        for local, p_slice, t_slice in places:
            if local.trace_pressures is None:
                continue
            span = range(t_slice.start, t_slice.stop)[local.trace_pressures]
            own = slice(span.start, span.stop, span.step)
            leak = schur[:, own, own].sum(axis=2)
            if coupling is not None:
                push = coupling[batch, :, self._tied_pressures(p_slice)].sum(axis=2)
                leak += apply(self._adjoint[batch, :, own].swapaxes(1, 2), push)
            schur[:, diagonal[own], diagonal[own]] -= leak

    def _entries(self, batch: slice, schur: np.ndarray) -> Iterator[Entries]:
        """Yield a batch's Schur complements, with the rows and columns that they are added to."""
        part = self.part
        index = part.index[batch]
        if part.loose:  # these entries go separately, so that the others form whole tiles
            for i, j in product((slice(-part.loose), slice(-part.loose, None)), repeat=2):
                yield index[:, i], index[:, j], np.ascontiguousarray(schur[:, i, j])
        else:
            yield index, index, schur
        yield from (
            (rows, columns, schur[near]) for rows, columns, near in self._addend_pattern(batch)
        )

    def forward(self, load: CellVector, facets: PETSc.Vec) -> None:
        """Add the cells' loads to the right-hand side of the facet system."""
        part = self.part
        pressures = load.pressures.copy()
        traces = -(self._offset_action @ load.offsets).reshape(part.index.shape)
        for (local, p_slice, t_slice), force in zip(self._locals(), load.velocities, strict=True):
            if anywhere(self._comm, force):
                problem = local.problem
                p = p_slice.stop - p_slice.start
                moved = problem.condensed_load(part.cells, {**local.data, **problem.bind(force)})
                pressures[:, p_slice] -= moved[:, :p]
                traces[:, t_slice] -= moved[:, p:]
        #: The cell pressures that the load gives while all traces are zero.
        self._particular = apply(self._inverse, pressures)
        traces -= apply(self._adjoint.swapaxes(1, 2), pressures)
        for gather in self._gathers:
            gather.add(traces, facets)

    def backward(self, load: CellVector, facets: PETSc.Vec, result: CellVector) -> None:
        """Recover the cell unknowns from the facet unknowns, after `forward` with the same load."""
        part, places = self.part, self._locals()
        traces = self._traces(load, facets)
        result.offsets[:] = load.offsets
        # A constant pressure moves nothing. Taking it out first keeps the mass balance's digits.
        common = np.zeros_like(self._particular)
        for local, p_slice, t_slice in places:
            if local.trace_pressures is not None:
                own = traces[:, t_slice][:, local.trace_pressures]
                first = own[:, :1].copy()
                common[:, self._tied_pressures(p_slice)] = first
                own -= first
        pressures = self._particular - apply(self._response, traces)
        if part.coupling is not None:
            pressures -= apply(self._inverse, apply(part.coupling, common))
        result.pressures[:] = pressures + common
        rows = slice(None) if part.recovered is None else part.recovered
        for i, (local, p_slice, t_slice) in enumerate(places):
            force = load.velocities[i][rows]
            data = local.problem.bind(force, force, pressures[rows, p_slice], traces[rows, t_slice])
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
        for i, (local, p_slice, t_slice) in enumerate(self._locals()):
            problem = local.problem
            u = x.velocities[i]
            data = problem.bind(u, u, x.pressures[:, p_slice], traces[:, t_slice])
            moved = problem.action(part.cells, {**local.data, **data})
            cuts = np.cumsum(problem.sizes[:2])
            y.velocities[i][:], mass, traces[:, t_slice] = np.split(moved, cuts, axis=1)
            y.pressures[:, p_slice] += mass
        for gather in self._gathers:
            gather.add(traces, out)

    def _traces(self, vector: CellVector, facets: PETSc.Vec) -> np.ndarray:
        """Return each cell's traces: the sum of their facet unknowns and any offset."""
        traces = self._gathers[0].read(facets)
        traces[self.part.shifted] += vector.offsets
        for gather in self._gathers[1:]:
            traces += gather.read(facets)
        return traces


class CellPressures:
    """The cell pressures that line sources touch, as seen through an `Elimination`.

    They are the pressures `slots` of the part's cells `rows`. Methods take and return them as one
    flat array by (row, slot). Making one is collective, and so are the methods that take facet
    unknowns.
    """

    def __init__(
        self, elimination: Elimination, rows: np.ndarray, slots: np.ndarray, like: PETSc.Vec
    ) -> None:
        self._elimination = elimination
        self._rows = rows
        self._slots = slots
        part = elimination.part
        self._gathers = [Gather(index[rows], like) for index in (part.index, *part.addends)]

    def update(self) -> None:
        """Take these pressures' rows of the local matrices, after a new condensation."""
        elimination = self._elimination
        own = self._rows[:, None], self._slots
        self._response = elimination._response[own]
        self._adjoint = self._response if elimination.part.symmetric else elimination._adjoint[own]
        self._inverse = elimination._inverse[own][..., self._slots]

    def _by_cell(self, flat: np.ndarray) -> np.ndarray:
        return flat.reshape(len(self._rows), len(self._slots))

    def at_zero_traces(self, load: CellVector) -> np.ndarray:
        """Return the pressures after `Elimination.forward`, while the facet unknowns are zero."""
        traces = np.zeros(self._elimination.part.index.shape)
        traces[self._elimination.part.shifted] = load.offsets
        own = self._elimination._particular[self._rows[:, None], self._slots]
        return (own - apply(self._response, traces[self._rows])).ravel()

    def from_facets(self, facets: PETSc.Vec) -> np.ndarray:
        """Return the pressures that the facet unknowns give without any load: -P⁻¹Q t."""
        traces = np.sum([gather.read(facets) for gather in self._gathers], axis=0)
        return -apply(self._response, traces).ravel()

    def from_loads(self, loads: np.ndarray) -> np.ndarray:
        """Return the pressures that loads f on their own equations give at zero traces: P⁻¹f."""
        return apply(self._inverse, self._by_cell(loads)).ravel()

    def add_condensed(self, loads: np.ndarray, facets: PETSc.Vec) -> None:
        """Condense loads f on the pressures' equations, and add the result, -RP⁻¹f, to `facets`."""
        traces = -apply(self._adjoint.swapaxes(1, 2), self._by_cell(loads))
        for gather in self._gathers:
            gather.add(traces, facets)

    def lump(self, values: np.ndarray, facets: PETSc.Vec) -> None:
        """Share each cell's sum of `values` among the facet unknowns that its pressures follow."""
        shares = abs(self._response).sum(axis=1)
        shares *= (self._by_cell(values).sum(axis=1) / (shares.sum(axis=1) + 1e-300))[:, None]
        self._gathers[0].add(shares, facets)

    def add_load(self, loads: np.ndarray) -> None:
        """Add loads on the pressures' equations to those that `Elimination.backward` solves for."""
        inverse = self._elimination._inverse[self._rows][..., self._slots]
        self._elimination._particular[self._rows] += apply(inverse, self._by_cell(loads))
