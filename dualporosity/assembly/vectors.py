"""Write the right-hand side of a hybridized system, and read the fields out of its solution."""

from collections.abc import Callable, Iterator

import numpy as np
from firedrake.petsc import PETSc

from dualporosity.assembly.right_side import Loads, by_datum, inflows
from dualporosity.assembly.system import Assembly
from dualporosity.discretisation.loads import Load, Moments
from dualporosity.discretisation.packing import Arrays
from dualporosity.physics.fields import CONTINUA, FIELDS, Field
from dualporosity.solvers.system import Gather


class Vectors:
    """Moves between the vectors of an `Assembly` and arrays on the subdomains."""

    def __init__(self, assembly: Assembly) -> None:
        self.assembly, self.system, self.groups = assembly, assembly.system, assembly.groups
        self.numbering, self.layout = assembly.numbering, assembly.layout
        self.spaces, size = assembly.spaces, len(self.numbering.kinds)
        self._facets = PETSc.Vec().createMPI((size, None), comm=self.layout.comm)
        self._facets.setOption(PETSc.Vec.Option.IGNORE_NEGATIVE_INDICES, True)
        self._addends = self.numbering.addends()
        self._gathers: dict[str, list[tuple[Field, Gather]]] = {}

    def _given(self, loads: Loads, datums: np.ndarray, subdomain: str) -> Arrays:
        """Return what is known of a subdomain's traces, relative to the datums of its cells."""
        layout, in_rock = self.layout, subdomain == "reservoir"
        given = {f: np.zeros(index.shape) for f, index in self.numbering.traces[subdomain].items()}
        for field, values in given.items() if in_rock else ():
            shared = layout.displaced[field.continuum] & ~self.numbering.tight[field.continuum]
            values[shared] = self._gaps(field.continuum, datums)[shared][:, None]
        for load, field, values in loads.set_values():
            if load.place.subdomain != subdomain:
                continue
            if field.is_pressure:
                values = values - datums[layout.datum_index[field.continuum][load.where[0]], None]
            given[field][load.where] = values
        for load in filter(_is_leaky, loads.terms * in_rock):
            name, where = load.place.term.continuum, load.where
            outside = load.given_pressure() - datums[layout.datum_index[name][where[0]], None]
            given[Field(name, "p_bar")][where] = outside * self.assembly.firm[name][where][:, None]
        return given

    def _gaps(self, name: str, datums: np.ndarray) -> np.ndarray:
        """Return by how much the datum beyond each (row, facet) of the rock is above its own."""
        layout, displaced = self.layout, self.layout.displaced[name]
        gaps, own = np.zeros(displaced.shape), layout.datum_index[name][np.nonzero(displaced)[0]]
        gaps[displaced] = datums[layout.beyond[name]] - datums[own]
        return gaps

    def _moments(
        self, loads: Loads, datums: np.ndarray, history: dict[str, Arrays], given: dict[str, Arrays]
    ) -> Iterator[Moments]:
        """Yield the loads, and then what is known of the left-hand side, with its sign changed."""
        for load in loads.terms:
            if (moments := load.moments(datums)) is None:
                continue
            if _is_leaky(load):  # on its firm facets, the load is already in the given trace
                for field, values in moments.values.items():
                    values[self.assembly.firm[field.continuum][moments.where]] = 0
            yield moments
        yield from loads.defects
        for matrix in self.assembly.operator.matrices.values():
            term, subdomain = matrix.place.term, matrix.place.subdomain
            # A cell's own problem takes care of the given traces of all other matrices.
            known = given[subdomain] if matrix.on_facets_alone else {}
            if matrix.integral.is_mass:
                past = {f: history[subdomain][f] - known.get(f, 0.0) for f in matrix.trials}
                yield matrix.times(past, factor=self.assembly.shift)
            elif term.is_flow or term.outside:
                continue
            elif known or any(field.is_pressure for field in matrix.trials):
                yield matrix.times(known, datums, factor=-1)

    def _add(self, index: np.ndarray, values: np.ndarray) -> None:
        self._facets.setValues(index.ravel(), values.ravel(), PETSc.InsertMode.ADD)

    def load_vector(
        self, loads: Loads, datums: np.ndarray, history: dict[str, Arrays]
    ) -> np.ndarray:
        """Return the right-hand side. Pressures, also the history's, are relative to the datums."""
        layout, numbering = self.layout, self.numbering
        given = {subdomain: self._given(loads, datums, subdomain) for subdomain in numbering.traces}
        cells, found = self._cell_arrays(), [*loads.set_inflows()]
        self._facets.zeroEntries()
        for moments in self._moments(loads, datums, history, given):
            in_rock = moments.place.subdomain == "reservoir"
            found += inflows(layout, moments) if numbering.floating and not in_rock else ()
            for field, values in moments.values.items():
                if not field.is_trace:
                    cells[field][moments.where] += values
                    continue
                for traces in [numbering.traces[moments.place.subdomain], *self._addends * in_rock]:
                    if field in traces:
                        self._add(
                            np.broadcast_to(traces[field][moments.where], values.shape), values
                        )
        for matrix, term in self.assembly.cut_terms:  # a tight cut's jump has the datums' too
            name, nodes = matrix.place.term.continuum, self.system.width
            gaps = (self._gaps(name, datums) * numbering.tight[name])[matrix.where]
            self._add(term.index, term.values[:, :, :nodes].sum(axis=2) * gaps[:, None])
        self._facets.assemble()
        for name in CONTINUA if loads.spread is not None else ():
            assert loads.spread is not None
            rates = loads.spread[layout.datum_index[name]] * layout.volumes[name]
            cells[Field(name, "p")] -= np.outer(rates, self.spaces.pressure_basis.means)

        array = np.zeros(self.system.local_size)
        vectors, facets = self.system.split(array)
        for group, vector in zip(self.groups, vectors, strict=True):
            vector.offsets[:] = group.offsets(given[group.subdomain])
            for field, view in group.views(vector).items():
                if field in cells:
                    view[:] = cells[field][group.where]
        facets[:] = self._facets.array_r
        if numbering.floating:  # a datum's equation is the mass balance of its whole conduit
            spread = 0 if loads.spread is None else loads.spread * layout.datum_volumes
            own, rows = numbering.owned(numbering.datums)
            facets[rows] -= (by_datum(layout, found) + spread)[own]
        return array

    def _cell_arrays(self) -> "_Zeros":
        spaces, cells = self.spaces, self.layout.cells
        return _Zeros(lambda field: (len(cells[field.continuum]), *spaces.nodal_shape(field)))

    def cell_fields(self, vector: np.ndarray) -> Arrays:
        """Read the cells' velocities and relative pressures out of a solution."""
        fields = self._cell_arrays()
        for group, part in zip(self.groups, self.system.split(vector)[0], strict=True):
            for field, view in group.views(part).items():
                if isinstance(group.where, slice):
                    fields[field] = view
                else:
                    fields[field][group.where] = view
        return {field: fields[field] for field in [*FIELDS, *fields] if not field.is_trace}

    def datum_rises(self, vector: np.ndarray) -> np.ndarray:
        """Read the unknown datums out of a solution. They are relative to those of its load."""
        return self._shared(vector, self.numbering.datums)

    def hole_pressures(self, vector: np.ndarray, datums: np.ndarray) -> dict[str, float]:
        """Read the pressure of each boundary of the rock that has only one."""
        return {
            hole.group: float(datums[datum] + self._shared(vector, np.array([number]))[0])
            for hole, number, datum in self.numbering.holes
        }

    def _shared(self, vector: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        (own, rows), values = self.numbering.owned(numbers), np.zeros(len(numbers))
        values[own] = self.system.split(vector)[1][rows]
        return self.layout.comm.allreduce(values)

    def traces(
        self, vector: np.ndarray, loads: Loads, datums: np.ndarray, subdomain: str
    ) -> Arrays:
        """Read a subdomain's traces out of a solution, relative to the datums of its cells."""
        traces, numbering = self._given(loads, datums, subdomain), self.numbering
        if subdomain not in self._gathers:
            jumps = numbering.jumps.items() if subdomain == "reservoir" else ()
            indices = *numbering.traces[subdomain].items(), *jumps
            self._gathers[subdomain] = [(f, Gather(index, self._facets)) for f, index in indices]
        self._facets.array_w[:] = self.system.split(vector)[1]
        for field, gather in self._gathers[subdomain]:
            traces[field] += gather.read(self._facets)
        return traces


def _is_leaky(load: Load) -> bool:
    return load.place.term.outside is not None and load.place.facets is not None


class _Zeros(dict[Field, np.ndarray]):
    """Arrays that are made when they are first used."""

    def __init__(self, shape: Callable[[Field], tuple[int, ...]]) -> None:
        self._shape = shape

    def __missing__(self, field: Field) -> np.ndarray:
        return self.setdefault(field, np.zeros(self._shape(field)))
