"""Write the right-hand side of a hybridized system, and read the fields out of its solution."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from firedrake.petsc import PETSc

from dualporosity.assembly.right_side import Loads, by_level, inflows
from dualporosity.assembly.system import Assembly
from dualporosity.hdg.loads import Moments
from dualporosity.hdg.packing import Arrays
from dualporosity.physics.fields import CONTINUA, Field
from dualporosity.solvers.system import Gather


class Vectors:
    """Moves between the vectors of an `Assembly` and arrays on the subdomains."""

    def __init__(self, assembly: Assembly) -> None:
        self.assembly, self.system, self.groups = assembly, assembly.system, assembly.groups
        self.numbering, self.layout = assembly.numbering, assembly.layout
        self.spaces, size = assembly.spaces, len(self.numbering.kinds)
        self._facets = PETSc.Vec().createMPI((size, None), comm=self.layout.comm)
        self._facets.setOption(PETSc.Vec.Option.IGNORE_NEGATIVE_INDICES, True)

    def given_traces(self, loads: Loads, levels: np.ndarray) -> dict[str, Arrays]:
        """Return what is known of each subdomain's traces, relative to the levels of its cells."""
        layout = self.layout
        given = {
            subdomain: {field: np.zeros(index.shape) for field, index in traces.items()}
            for subdomain, traces in self.numbering.traces.items()
        }
        # The fracture pressure on the interface is relative to the conduit's level.
        rows, facets = np.nonzero(layout.interface[~layout.free])
        beside = layout.interface_levels[layout.cells["fracture"][rows], facets]
        gap = levels[beside] - levels[layout.level["fracture"][rows]]
        given["reservoir"][Field("fracture", "p_bar")][rows, facets] = gap[:, None]
        for load, field, values in loads.set_values():
            if field.is_pressure:
                values = values - levels[layout.level[field.continuum][load.where[0]], None]
            given[load.place.subdomain][field][load.where] = values
        return given

    def _moments(
        self, loads: Loads, levels: np.ndarray, history: Arrays, given: dict[str, Arrays]
    ) -> Iterator[Moments | None]:
        """Yield the loads, and what is known of the left-hand side."""
        yield from (load.moments(levels) for load in loads.terms)
        for matrix in self.assembly.operator.matrices.values():
            if matrix.integral.stored:
                yield matrix.times(history, factor=self.assembly.shift)
            elif matrix.place.term.is_flow:
                continue
            elif matrix.on_facets_alone:
                yield matrix.times(given[matrix.place.subdomain], levels, factor=-1)
            elif any(field.is_pressure for field in matrix.trials):
                yield matrix.times({}, levels, factor=-1)

    def load_vector(self, loads: Loads, levels: np.ndarray, history: Arrays) -> np.ndarray:
        """Return the right-hand side. Pressures, also the history's, are relative to the levels."""
        layout, numbering = self.layout, self.numbering
        given, found = self.given_traces(loads, levels), [*loads.set_inflows()]
        cells = self._cell_arrays()
        self._facets.zeroEntries()
        for moments in filter(None, self._moments(loads, levels, history, given)):
            found += inflows(layout, moments) if numbering.floating else ()
            for field, values in moments.values.items():
                if field.is_trace:
                    index = numbering.traces[moments.place.subdomain][field][moments.where]
                    self._facets.setValues(index.ravel(), values.ravel(), PETSc.InsertMode.ADD)
                else:
                    cells[field][moments.where] += values
        self._facets.assemble()
        for name in CONTINUA if loads.spread is not None else ():
            assert loads.spread is not None
            rates = loads.spread[layout.level[name]] * layout.geometry.volumes[layout.cells[name]]
            cells[Field(name, "p")] -= np.outer(rates, self.spaces.pressure_basis.means)

        array = np.zeros(self.system.local_size)
        vectors, facets = self.system.split(array)
        for group, vector in zip(self.groups, vectors, strict=True):
            vector.offsets[:] = group.offsets(given[group.subdomain])
            for field, view in group.views(vector).items():
                if field in cells:
                    view[:] = cells[field][group.where]
        facets[:] = self._facets.array_r
        if numbering.floating:  # a level's equation is the mass balance of its whole conduit
            spread = 0 if loads.spread is None else loads.spread * layout.level_volumes
            own, rows = numbering.owned_levels()
            facets[rows] = -(by_level(layout, found) + spread)[own]
        return array

    def _cell_arrays(self) -> "_Zeros":
        spaces, cells = self.spaces, self.layout.cells
        shapes = {"u": (spaces.velocity_basis.size, spaces.dim), "p": (spaces.pressure_basis.size,)}
        return _Zeros(lambda field: (len(cells[field.continuum]), *shapes[field.kind]))

    def cell_fields(self, vector: np.ndarray) -> Arrays:
        """Read each continuum's velocity and relative pressure out of a solution."""
        fields = self._cell_arrays()
        for group, part in zip(self.groups, self.system.split(vector)[0], strict=True):
            for field, view in group.views(part).items():
                if isinstance(group.where, slice):
                    fields[field] = view
                else:
                    fields[field][group.where] = view
        return {f: fields[f] for name in CONTINUA for f in (Field(name, "u"), Field(name, "p"))}

    def level_rises(self, vector: np.ndarray) -> np.ndarray:
        """Read the unknown levels out of a solution. They are relative to those of its load."""
        (own, rows), rise = self.numbering.owned_levels(), np.zeros(self.layout.level_count)
        rise[own] = self.system.split(vector)[1][rows]
        return self.layout.comm.allreduce(rise)

    def traces(self, vector: np.ndarray, loads: Loads, levels: np.ndarray) -> dict[str, Arrays]:
        """Read each subdomain's traces out of a solution, relative to the levels of its cells."""
        traces = self.given_traces(loads, levels)
        self._facets.array_w[:] = self.system.split(vector)[1]
        for (subdomain, field), gather in self._gathers.items():
            traces[subdomain][field] += gather.read(self._facets)
        return traces

    @cached_property
    def _gathers(self) -> dict[tuple[str, Field], Gather]:
        return {
            (subdomain, field): Gather(index, self._facets)
            for subdomain, traces in self.numbering.traces.items()
            for field, index in traces.items()
        }


class _Zeros(dict[Field, np.ndarray]):
    """Arrays that are made when they are first used."""

    def __init__(self, shape: Callable[[Field], tuple[int, ...]]) -> None:
        self._shape = shape

    def __missing__(self, field: Field) -> np.ndarray:
        return self.setdefault(field, np.zeros(self._shape(field)))
