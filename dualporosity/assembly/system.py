"""Put together the hybridized system and its right-hand side, from any list of terms.

A term goes where it costs least. One on facet unknowns alone is added to the facet matrix. One on
cell pressures alone is added to what Slate leaves of each cell. Any other joins Slate's local
problem, in the cells where it acts.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from firedrake.petsc import PETSc

from dualporosity.assembly.coarse import CoarseSpaces
from dualporosity.assembly.numbering import Numbering
from dualporosity.assembly.parts import groups
from dualporosity.assembly.right_side import Loads, by_level, inflows
from dualporosity.base.parallel import anywhere
from dualporosity.hdg.loads import Moments
from dualporosity.hdg.matrices import Matrix
from dualporosity.hdg.operator import Operator
from dualporosity.hdg.packing import Arrays
from dualporosity.physics.fields import CONTINUA, Field
from dualporosity.solvers.system import FacetTerm, Gather, HybridSystem

#: Below this ratio of mobilities, even a free exchange hardly slows a smoother that ignores it.
_ALIKE = 3e-3


def outline(operator: Operator) -> list[object]:
    """Return what an `Assembly` depends on, besides its numbering."""
    return [(key, m.trials, m.tests, m.symmetric) for key, m in operator.matrices.items()]


class Assembly:
    """The `HybridSystem` of one numbering and `outline`, whose values and time step can change."""

    def __init__(self, numbering: Numbering, operator: Operator) -> None:
        self.numbering, self.spaces = numbering, operator.forms.spaces
        layout = self.layout = numbering.layout
        self._floating = bool((numbering.levels >= 0).any())
        self._on_facets, self._couplings, condensed = [], [], []
        for key, matrix in operator.matrices.items():
            levelled = self._floating and matrix.place.subdomain == "conduit"
            if matrix.on_facets_alone:
                self._on_facets.append(key)
            elif matrix.on_pressures_alone and not levelled:
                self._couplings.append(key)
            else:
                condensed.append(key)
        self.groups = list(groups(numbering, operator, condensed))
        self._coarse = CoarseSpaces(numbering, self.spaces.trace_basis)
        # A stress takes part in its facet's pivot, so it needs all the neighbours of that facet.
        near = (numbering.stress[..., 0] >= 0).any(axis=1)
        cliques = [numbering.conduit[near], numbering.stress[near]]
        self.system = HybridSystem(
            comm=layout.comm,
            parts=[group.part for group in self.groups],
            facet_terms=[],
            symmetric=operator.symmetric,
            kinds=numbering.kinds,
            reservoir_size=len(numbering.blocks["reservoir"].kinds),
            width=self.spaces.trace_basis.size,
            cliques=np.hstack([a.reshape(len(a), np.prod(a.shape[1:])) for a in cliques]),
            coarse_space=self._coarse,
        )
        self._facets = PETSc.Vec().createMPI((len(numbering.kinds), None), comm=layout.comm)
        self._facets.setOption(PETSc.Vec.Option.IGNORE_NEGATIVE_INDICES, True)

    def set_operator(self, operator: Operator, stiffness: Callable[[], np.ndarray]) -> None:
        """Take new values. `set_shift` must follow."""
        self.operator, matrices = operator, operator.matrices
        mobilities = [1 / np.einsum("cnii->cn", r).mean(axis=1) for r in operator.resistance]
        self._coarse.fit(mobilities)
        self.system.strong_exchange = self._tied(mobilities)
        self.system.stiffness = stiffness
        for group in self.groups:
            group.set_operator(operator, [matrices[key] for key in self._couplings])
        self.system.facet_terms = [self._facet_term(matrices[key]) for key in self._on_facets]

    def _tied(self, mobilities: list[np.ndarray]) -> bool:
        """Tell whether, in some cell, the exchange is free and the two mobilities are alike."""
        geometry = self.layout.geometry
        volumes = geometry.volumes[self.layout.cells["fracture"]]
        free, (low, high) = (
            self.operator.tie * volumes ** (2 / geometry.dim - 1),
            np.sort(mobilities, axis=0),
        )
        return anywhere(geometry.comm, (free > low) & (low > _ALIKE * high))

    def _facet_term(self, matrix: Matrix) -> FacetTerm:
        """If its conduit's level is unknown, that gets a row and a column."""
        values, numbering, subdomain = matrix.values, self.numbering, matrix.place.subdomain
        assert values is not None
        index, pressure = np.empty(values.shape[:2], PETSc.IntType), np.zeros((1, values.shape[1]))
        for field, view in matrix.views(index).items():
            view[:] = numbering.traces[subdomain][field][matrix.where]
            matrix.views(pressure)[field][:] = field.is_pressure
        if self._floating and subdomain == "conduit" and not matrix.place.term.is_flow:
            values = np.concatenate([values, matrix.response[..., None]], axis=2)
            values = np.concatenate([values, pressure @ values], axis=1)
            index = np.column_stack([index, numbering.levels[matrix.level("conduit")]])
        return FacetTerm(index, values)

    def set_shift(self, shift: float) -> None:
        """Replace each time derivative of y by shift × (y - history). Zero is steady flow."""
        self.shift = shift
        for group in self.groups:
            group.set_shift(shift)

    def recover_everywhere(self, everywhere: bool) -> None:
        """Or else, in rock, only the velocities that rates need."""
        layout = self.layout
        wanted = (layout.geometry.exterior | layout.interface).any(axis=1)
        for matrix in self.operator.matrices.values():
            if not matrix.place.term.is_flow and any(f.kind == "u" for f in matrix.trials):
                wanted[matrix.place.cells] = True
        for group in self.groups:
            some = not everywhere and group.subdomain == "reservoir"
            group.part.recovered = np.flatnonzero(wanted[group.part.cells]) if some else None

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
        for matrix in self.operator.matrices.values():
            if matrix.integral.stored:
                yield matrix.times(history, factor=self.shift)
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
            found += inflows(layout, moments) if self._floating else ()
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
        if self._floating:  # a level's equation is the mass balance of its whole conduit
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
