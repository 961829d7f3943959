"""Write the right-hand side of a hybridized system, and read the fields out of its solution.

The system's vectors are flat, in the order of `HybridSystem.split`. Everything else works with an
array for each field, on the rows of its subdomain. In both, a pressure is relative to the datum of
its cell. The argument `datums` is the value of each datum.

A cell's trace is a sum of unknowns and of a *given* part. That part is one of these:

- the value that a condition sets;
- the pressure outside a leaky boundary, where that is open;
- the difference between two datums, where a displaced trace shares the unknown of its other side.
"""

from collections.abc import Callable, Iterator

import numpy as np
from firedrake.petsc import PETSc

from dualporosity.assembly.right_side import Loads, by_datum, inflows
from dualporosity.assembly.system import Assembly
from dualporosity.discretisation.loads import Load, Moments
from dualporosity.discretisation.packing import Arrays
from dualporosity.physics.fields import CONDUIT, CONTINUA, FIELDS, RESERVOIR, Field
from dualporosity.solvers.system import Gather


class Vectors:
    """Moves values between the vectors of an `Assembly` and arrays on the subdomains.

    Making one is collective, and so are all public methods but `cell_fields`.
    """

    def __init__(self, assembly: Assembly) -> None:
        self.assembly = assembly
        self.system = assembly.system
        self.groups = assembly.groups
        self.numbering = assembly.numbering
        self.layout = assembly.layout
        self.spaces = assembly.spaces
        size = len(self.numbering.kinds)
        #: A work vector of the facet unknowns, through which values pass between ranks.
        self._facets = PETSc.Vec().createMPI((size, None), comm=self.layout.comm)
        self._facets.setOption(PETSc.Vec.Option.IGNORE_NEGATIVE_INDICES, True)
        self._addends = self.numbering.addends()
        self._gathers: dict[str, list[tuple[Field, Gather]]] = {}

    def load_vector(
        self, loads: Loads, datums: np.ndarray, history: dict[str, Arrays]
    ) -> np.ndarray:
        """Return this rank's part of the right-hand side.

        `history` has the stores' values by subdomain and field, also relative to the datums.
        """
        layout = self.layout
        numbering = self.numbering
        given = {subdomain: self._given(loads, datums, subdomain) for subdomain in numbering.traces}
        in_cells = self._cell_arrays()
        into_conduits = list(loads.set_inflows())
        self._facets.zeroEntries()
        for moments in self._moments(loads, datums, history, given):
            if numbering.floating and moments.place.subdomain == CONDUIT:
                into_conduits += inflows(layout, moments)
            self._add_moments(moments, in_cells)
        self._add_jumps_of_datums(datums)
        macrofractures = self.assembly.macrofractures
        if macrofractures is not None and loads.mouths is not None:
            self._add(*macrofractures.ridge_loads(loads.mouths, datums))
        self._facets.assemble()
        if loads.spread is not None:
            for name in CONTINUA:
                rates = loads.spread[layout.datum_index[name]] * layout.volumes[name]
                in_cells[Field(name, "p")] -= np.outer(rates, self.spaces.pressure_basis.means)

        array = np.zeros(self.system.local_size)
        vectors, facets = self.system.split(array)
        if macrofractures is not None:
            macrofractures.write_load(vectors.pop(), loads, datums)
        for group, vector in zip(self.groups, vectors, strict=True):
            vector.offsets[:] = group.offsets(given[group.subdomain])
            for field, view in group.views(vector).items():
                if field in in_cells:
                    view[:] = in_cells[field][group.where]
        facets[:] = self._facets.array_r
        if numbering.floating:  # a datum's equation is the mass balance of its whole conduit
            spread = 0 if loads.spread is None else loads.spread * layout.datum_volumes
            is_owned, positions = numbering.owned(numbering.datums)
            facets[positions] -= (by_datum(layout, into_conduits) + spread)[is_owned]
        return array

    def _given(self, loads: Loads, datums: np.ndarray, subdomain: str) -> Arrays:
        """Return the given part of a subdomain's traces, by (row, facet, node, any component)."""
        layout = self.layout
        numbers = self.numbering.traces[subdomain]
        given = {field: np.zeros(index.shape) for field, index in numbers.items()}
        if subdomain == RESERVOIR:
            for field, values in given.items():
                name = field.continuum
                shared = layout.displaced[name] & ~self.numbering.tight[name]
                values[shared] = self._datum_gaps(name, datums)[shared][:, None]
        for load, field, values in loads.set_values():
            if load.place.subdomain != subdomain:
                continue
            if field.is_pressure:
                values = values - datums[layout.datum_index[field.continuum][load.where[0]], None]
            given[field][load.where] = values
        if subdomain == RESERVOIR:
            for load in filter(_is_leaky_boundary, loads.terms):
                name = load.place.term.continuum
                rows, _ = load.where
                outside = load.given_pressure() - datums[layout.datum_index[name][rows], None]
                is_open = self.assembly.firm[name][load.where]
                given[Field(name, "p_bar")][load.where] = outside * is_open[:, None]
        return given

    def _datum_gaps(self, continuum: str, datums: np.ndarray) -> np.ndarray:
        """Return, by (row, facet) of the rock, the datum beyond the facet less the row's own."""
        layout = self.layout
        displaced = layout.displaced[continuum]
        inside = layout.datum_index[continuum][np.nonzero(displaced)[0]]
        gaps = np.zeros(displaced.shape)
        gaps[displaced] = datums[layout.beyond[continuum]] - datums[inside]
        return gaps

    def _moments(
        self, loads: Loads, datums: np.ndarray, history: dict[str, Arrays], given: dict[str, Arrays]
    ) -> Iterator[Moments]:
        """Yield the loads, and then what is known of the left-hand side, with its sign changed."""
        for load in loads.terms:
            if (moments := load.moments(datums)) is None:
                continue
            if _is_leaky_boundary(load):  # where it is open, its load is in the given trace
                for field, values in moments.values.items():
                    values[self.assembly.firm[field.continuum][moments.where]] = 0
            yield moments
        yield from loads.defects
        for form in self.assembly.operator.nonlinear.values():
            if form.response is not None:
                own = datums[self.layout.datum_index[form.place.term.continuum][form.rows]]
                yield form.moments({f: -(own * each.T).T for f, each in form.response.items()})
        blocks = self.assembly.operator.blocks
        for matrix in self.assembly.operator.matrices.values():
            term = matrix.place.term
            subdomain = matrix.place.subdomain
            # A cell's own problem takes care of the given traces of all other matrices.
            known = given[subdomain] if matrix.on_facets_alone else {}
            if matrix.integral.is_mass:
                past = {
                    field: history[subdomain][field] - known.get(field, 0.0)
                    for field in matrix.trials
                }
                yield matrix.times(past, factor=self.assembly.shift)
            elif blocks is not None and matrix is blocks.exchange:
                yield blocks.moments(self.assembly.shift, {}, datums, history[subdomain])
            elif term.is_flow or term.outside:  # their forms see pressures less the datums
                continue
            elif known or any(field.is_pressure for field in matrix.trials):
                yield matrix.times(known, datums, factor=-1)

    def _add_moments(self, moments: Moments, in_cells: Arrays) -> None:
        """Add moments to the cells' arrays, or to every unknown that is a part of their trace."""
        subdomain = moments.place.subdomain
        summands = [self.numbering.traces[subdomain]]
        if subdomain == RESERVOIR:
            summands += self._addends
        for field, values in moments.values.items():
            if not field.is_trace:
                in_cells[field][moments.where] += values
                continue
            for numbers in summands:
                if field in numbers:
                    self._add(np.broadcast_to(numbers[field][moments.where], values.shape), values)

    def _add_jumps_of_datums(self, datums: np.ndarray) -> None:
        """Add the flow that the difference between its two datums drives through a tight cut."""
        nodes = self.system.width
        for matrix, term in self.assembly.cut_terms:
            name = matrix.place.term.continuum
            gaps = (self._datum_gaps(name, datums) * self.numbering.tight[name])[matrix.where]
            self._add(term.index, term.values[:, :, :nodes].sum(axis=2) * gaps[:, None])

    def _add(self, index: np.ndarray, values: np.ndarray) -> None:
        self._facets.setValues(index.ravel(), values.ravel(), PETSc.InsertMode.ADD)

    def _cell_arrays(self) -> "_Zeros":
        spaces = self.spaces
        cells = self.layout.cells
        return _Zeros(lambda field: (len(cells[field.continuum]), *spaces.nodal_shape(field)))

    def cell_fields(self, vector: np.ndarray) -> Arrays:
        """Read the cells' velocities and relative pressures out of a solution.

        The arrays are by (row, node, any component), and may be views of the vector. A field is
        zero where it does not exist.
        """
        fields = self._cell_arrays()
        cell_vectors, _ = self.system.split(vector)
        for group, cell_vector in zip(self.groups, cell_vectors, strict=False):
            for field, view in group.views(cell_vector).items():
                if isinstance(group.where, slice):
                    fields[field] = view
                else:
                    fields[field][group.where] = view
        return {field: fields[field] for field in [*FIELDS, *fields] if not field.is_trace}

    def macrofracture_fields(self, vector: np.ndarray) -> tuple[np.ndarray, ...]:
        """Read the fields of a `MacrofractureState` out of a solution, in their order there."""
        part = self.assembly.macrofractures
        assert part is not None
        cell_vectors, self._facets.array_w[:] = self.system.split(vector)
        (flow,) = cell_vectors[-1].velocities
        return *part.pressures(cell_vectors[-1], self._facets), flow, part.outflows(flow)

    def datum_rises(self, vector: np.ndarray) -> np.ndarray:
        """Read out of a solution how far each datum lies above the value that its load assumed.

        The rise is zero for a datum that is no unknown.
        """
        return self._on_all_ranks(vector, self.numbering.datums)

    def hole_pressures(self, vector: np.ndarray, datums: np.ndarray) -> dict[str, float]:
        """Read the true pressure of each boundary of the rock that has one unknown, by name."""
        return {
            hole.group: float(datums[datum] + self._on_all_ranks(vector, np.array([number]))[0])
            for hole, number, datum in self.numbering.holes
            if hole.group
        }

    def _on_all_ranks(self, vector: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """Give all ranks the facet unknowns of some global numbers, with zero for -1."""
        is_owned, positions = self.numbering.owned(numbers)
        facets = vector[len(vector) - len(self.system.kinds) :]
        values = np.zeros(len(numbers))
        values[is_owned] = facets[positions]
        return self.layout.comm.allreduce(values)

    def traces(
        self, vector: np.ndarray, loads: Loads, datums: np.ndarray, subdomain: str
    ) -> Arrays:
        """Read a subdomain's traces out of a solution, by (row, facet, node, any component).

        They include their given parts, and are relative to the datums of their cells.
        """
        traces = self._given(loads, datums, subdomain)
        if subdomain not in self._gathers:
            numbers = list(self.numbering.traces[subdomain].items())
            if subdomain == RESERVOIR:
                numbers += self.numbering.jumps.items()
            self._gathers[subdomain] = [
                (field, Gather(index, self._facets)) for field, index in numbers
            ]
        self._facets.array_w[:] = self.system.split(vector)[1]
        for field, gather in self._gathers[subdomain]:
            traces[field] += gather.read(self._facets)
        return traces


def _is_leaky_boundary(load: Load) -> bool:
    return load.place.term.outside is not None and load.place.facets is not None


class _Zeros(dict[Field, np.ndarray]):
    """An array of zeros for each field, which is made when it is first used."""

    def __init__(self, shape: Callable[[Field], tuple[int, ...]]) -> None:
        self._shape = shape

    def __missing__(self, field: Field) -> np.ndarray:
        return self.setdefault(field, np.zeros(self._shape(field)))
