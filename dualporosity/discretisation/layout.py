"""Find where things are: the subdomains, their continua, the conditions and the pressure datums.

The rest of the package uses the words that are defined here.

- A *row* is an owned cell's position among the owned cells of its subdomain. An array on a
  subdomain has one row for each. Facets are always seen from a cell, as (cell, facet) or as
  (row, facet), so an inner facet appears twice.
- A *piece* is a connected set of one continuum's cells. Faults divide pieces.
- Each piece has a *datum*, a constant pressure from which its pressure unknowns are the
  differences. Here the datums only get their indices. `assembly/datums.py` gives them values.
- A trace of the rock is *displaced* where the facet's usual unknown belongs to the other side, and
  so may be relative to another datum. That is so on the interface, and on the far side of a cut.
"""

from functools import cached_property

import numpy as np

from dualporosity.base.parallel import anywhere, together, totals
from dualporosity.discretisation.axis import check_axisymmetric
from dualporosity.discretisation.borders import Borders
from dualporosity.discretisation.conditions import Conditions
from dualporosity.discretisation.macrofractures.elements import Elements
from dualporosity.discretisation.macrofractures.mouths import Mouths
from dualporosity.discretisation.pieces import joined_pieces
from dualporosity.discretisation.thickness import Thickness
from dualporosity.errors import InputError
from dualporosity.mesh.data import place
from dualporosity.physics.catalogue import Settings, terms_of
from dualporosity.physics.fields import (
    CONDUIT,
    CONTINUA,
    FRACTURE,
    RESERVOIR,
    ROCK,
    SUBDOMAINS,
    Field,
)
from dualporosity.physics.term import ConditionKind
from dualporosity.problem import Conduit, Problem, well_shape


def _continua(region: Settings) -> dict[str, bool]:
    """Return the continua that a region has, each with whether it flows there."""
    flows: dict[str, bool] = {}
    for term in terms_of(region._table, region._for_terms()):
        if not term.on_interface:
            flows[term.continuum] = flows.get(term.continuum, False) or term.is_flow
    return flows


def _structure(problem: Problem) -> tuple[object, ...]:
    """Return what a `Layout` depends on: the regions' continua, and where all else is set.

    In r and z it also depends on the well, and the call is collective.
    """
    problem.check_names()
    has_water_table = problem._has_water_table
    conditions = [
        (name, term)
        for name, settings in [*problem.regions.items(), *problem.boundaries.items()]
        for term in terms_of(settings._table, settings._for_terms({}, False, has_water_table))
        if term.condition
    ]
    regions = [(name, _continua(region)) for name, region in problem.regions.items()]
    sections = [(name, repr(direction)) for name, direction in problem.sections.items()]
    macrofractures = list(problem.macrofractures)
    if macrofractures:  # no boundary may set anything on them
        macrofractures += [name for name, each in problem.boundaries.items() if each.given()]
    structure = regions, conditions, sections, macrofractures
    if not problem.axisymmetric:
        return structure
    check_axisymmetric(problem)
    return *structure, problem.wells and well_shape(problem.wells)


class Layout:
    """The part of a problem that depends on no value but the thickness. Making one is collective.

    Attributes:
        region: For each owned cell, the position of its region in `region_names`.
        region_subdomains: The subdomain of each region.
        free: Marks the owned cells of conduits, where the flow is free.
        row: Each owned cell's row in the arrays of its subdomain.
        cells: For each continuum, the owned cell of each row of its subdomain.
        has: For each continuum, whether each row has it.
        flows: For each continuum, whether it flows in each row. If not, it has only a pressure.
        volumes: For each continuum, the volume of each row, or zero where the row lacks it.
        present, flowing: The continua that exist, and those that flow, in a cell of any rank.
        interface: Marks the interface from both sides, by (cell, facet).
        conditions: Where the conditions hold. `mask` is short for `conditions.mask`.
        macrofractures, mouths: The macrofractures' elements and their mouths, or None for none.
        borders: The sections and the borders between regions, or None if there can be none.
        datum_index: For each continuum, the datum of each row.
        datum_count: The number of datums on all ranks. The first `conduit_datums` are conduits'.
        datum_volumes: The volume of each datum's piece.
        thickness: The thickness that turns the system's rates into total rates.
    """

    def __init__(self, problem: Problem) -> None:
        self.domain = problem.domain
        self._structure = _structure(problem)
        self.geometry = problem.domain.cells
        self.comm = problem.domain.comm
        self.region_names = [self.domain.region(name).name for name in problem.regions]
        self.region = self._regions(problem)
        is_conduit = np.array([isinstance(region, Conduit) for region in problem.regions.values()])
        self.region_subdomains = [CONDUIT if each else RESERVOIR for each in is_conduit]
        self.free = is_conduit[self.region]
        self.thickness_field = Thickness(problem, self.free)
        self.thickness = self.thickness_field.reference
        self.cells = {CONDUIT: np.flatnonzero(self.free)}
        self.cells |= dict.fromkeys(ROCK, np.flatnonzero(~self.free))
        self.row = np.where(self.free, np.cumsum(self.free), np.cumsum(~self.free)) - 1

        by_region = [_continua(region) for region in problem.regions.values()]
        self.has = {}
        self.flows = {}
        self.volumes = {}
        for name, cells in self.cells.items():
            region_has = np.array([name in continua for continua in by_region])
            region_flows = np.array([continua.get(name, False) for continua in by_region])
            self.has[name] = region_has[self.region[cells]]
            self.flows[name] = region_flows[self.region[cells]]
            self.volumes[name] = self.geometry.volumes[cells] * self.has[name]
        self.present = [name for name in CONTINUA if anywhere(self.comm, self.has[name])]
        self.flowing = [name for name in CONTINUA if anywhere(self.comm, self.flows[name])]

        self.interface = (self.geometry.sides(self.free) == 1) & ~self.geometry.exterior
        flowing = {name: self.cells_with(Field(name, "u")) for name in CONTINUA}
        self.conditions = Conditions(problem, self.region, flowing, self.interface)
        self.mask = self.conditions.mask
        self.macrofractures: Elements | None = None
        self.mouths: Mouths | None = None
        if problem.macrofractures:
            self.macrofractures = Elements(self.domain, self.conditions.macrofractures)
            rock_side = self.interface & ~self.free[:, None]
            self.mouths = Mouths(self.macrofractures, self.conditions, rock_side)
        self.borders: Borders | None = None
        if len(problem.regions) > 1 or problem.sections:
            self.borders = Borders(problem, self.region, self.free, self.interface, self.conditions)
            if self.macrofractures is not None and self.mouths is not None:
                self.borders.add_macrofractures(self.macrofractures, self.mouths)
        self._number_datums()

    def holds_for(self, problem: Problem) -> bool:
        """Tell whether a problem still has this layout after its changes. This is collective."""
        if _structure(problem) != self._structure:
            return False
        thickness = Thickness(problem, self.free)
        return not anywhere(self.comm, not thickness.same_as(self.thickness_field))

    def _number_datums(self) -> None:
        """Give each piece a datum, continuum by continuum.

        A matrix that does not flow has one datum for each piece of the fractures. A row that has
        no matrix repeats the datum of its fractures, so that every index is valid.
        """
        self.datum_index: dict[str, np.ndarray] = {}
        self._datum_ranges = {}
        count = 0
        for name, cells in self.cells.items():
            first = count
            flows = self.flows[name]
            datum = self.datum_index.get(FRACTURE, np.zeros(len(cells), int)).copy()
            if name in self.flowing:
                pieces, labels = joined_pieces(self.geometry, cells[flows], name, self.conditions)
                datum[flows] = count + labels
                count += pieces
            still = self.has[name] & ~flows
            of_fractures = np.unique(self.comm.allreduce(np.unique(datum[still]).tolist()))
            datum[still] = count + np.searchsorted(of_fractures, datum[still])
            count += len(of_fractures)
            self.datum_index[name] = datum
            self._datum_ranges[name] = np.arange(first, count)
        self.datum_count = count
        self.conduit_datums = len(self._datum_ranges[CONDUIT])
        self.datum_volumes = self.per_datum(self.volumes)

    def cells_of(self, subdomain: str) -> np.ndarray:
        """Return a subdomain's owned cells."""
        return self.cells[SUBDOMAINS[subdomain][0]]

    def cells_with(self, field: Field) -> np.ndarray:
        """Mark the owned cells that have a field."""
        rows = self.has if field.kind == "p" else self.flows
        marked = np.zeros(self.geometry.count, bool)
        marked[self.cells[field.continuum]] = rows[field.continuum]
        return marked

    @cached_property
    def opened(self) -> np.ndarray:
        """A mask, by (cell, facet), of the conduits' boundaries whose velocity is unknown."""
        kinds = [kind for kind in ConditionKind if kind is not ConditionKind.SET]
        return self.mask(CONDUIT, *kinds)

    @cached_property
    def outlets(self) -> dict[str, np.ndarray]:
        """For each continuum, a mask by (cell, facet) of the outer boundary and of drains."""
        kinds = [kind for kind in ConditionKind if kind is not ConditionKind.CUT]
        return {name: self.geometry.exterior | self.mask(name, *kinds) for name in CONTINUA}

    @cached_property
    def metered(self) -> np.ndarray:
        """Marks the owned cells whose velocity the rates need.

        Those lie on an outlet, the interface, a section, or a border between regions.
        """
        marked = np.any([self.interface, *self.outlets.values()], axis=(0, 2))
        return marked if self.borders is None else marked | self.borders.cells

    @cached_property
    def region_cells(self) -> list[np.ndarray]:
        """The owned cells of each region, in rising order."""
        counts = np.bincount(self.region, minlength=len(self.region_names))
        return np.split(np.argsort(self.region, kind="stable"), np.cumsum(counts)[:-1])

    @cached_property
    def displaced(self) -> dict[str, np.ndarray]:
        """For each continuum of the rock, a mask by (row, facet) of its displaced traces.

        Those are the fractures' on the interface, and any on the far side of a cut. The first
        reading is collective.
        """
        far = {name: self.conditions.far(name)[~self.free] for name in ROCK}
        return far | {FRACTURE: far[FRACTURE] | self.interface[~self.free]}

    @cached_property
    def beyond(self) -> dict[str, np.ndarray]:
        """The datum on the other side of each `displaced` facet, in the order of that mask.

        The first reading is collective.
        """
        beyond = {}
        for name, displaced in self.displaced.items():
            beyond[name] = np.empty(0, int)
            if anywhere(self.comm, displaced):
                offered = np.empty(self.interface.shape, int)
                offered[self.free] = self.datum_index[CONDUIT][:, None]
                offered[~self.free] = np.where(displaced, -1, self.datum_index[name][:, None])
                datums = self.geometry.combine(self.geometry.facets, offered, largest=True)
                beyond[name] = datums[~self.free][displaced]
        return beyond

    def known(self, field: Field) -> np.ndarray:
        """Mark, by (cell, facet), where a field is given, and so has no equation."""
        if field.kind == "u_bar":
            return self.geometry.exterior & ~self.opened
        if field.is_trace and field.continuum in ROCK:
            return self.mask(field.continuum, ConditionKind.SET)
        return np.zeros(self.interface.shape, bool)

    def offset(self, field: Field) -> np.ndarray:
        """Mark, by (cell, facet), where a trace has a given part that need not be zero."""
        if field.kind == "u_bar":
            return self.mask(CONDUIT, ConditionKind.SET)
        if field.continuum not in ROCK:
            return np.zeros(self.interface.shape, bool)
        marked = self.known(field) | self.conditions.drawing(field.continuum)
        marked[~self.free] |= self.displaced[field.continuum]
        return marked

    def datums_of(self, subdomain: str, field: Field) -> np.ndarray:
        """Return the datum in whose mass balance each of a pressure's equations counts.

        The result is by row or, for a trace, by (row, facet). The equation of the fractures' trace
        on the interface counts for the conduit.
        """
        datum = self.datum_index[CONDUIT if subdomain == CONDUIT else field.continuum]
        if not field.is_trace:
            return datum
        if subdomain == RESERVOIR and field.continuum == FRACTURE:
            return self._fracture_datums
        return np.broadcast_to(datum[:, None], (len(datum), self.interface.shape[1]))

    @cached_property
    def _fracture_datums(self) -> np.ndarray:
        datums = self.datum_index[FRACTURE][:, None].repeat(self.interface.shape[1], axis=1)
        interface = self.interface[~self.free]
        datums[interface] = self.beyond[FRACTURE][interface[self.displaced[FRACTURE]]]
        return datums

    def raised(
        self,
        subdomain: str,
        arrays: dict[Field, np.ndarray],
        by_datum: np.ndarray,
        rows: slice | np.ndarray = slice(None),
    ) -> dict[Field, np.ndarray]:
        """Add, to each pressure among some arrays, the value for the datum of its cell.

        The arrays are on some rows of a subdomain. Velocities are returned as they are.
        """
        raised = dict(arrays)
        for field, values in arrays.items():
            if field.is_pressure:
                rises = by_datum[self.datums_of(subdomain, Field(field.continuum, "p"))[rows]]
                raised[field] = (values.T + rises).T
        return raised

    def datum_range(self, continuum: str) -> np.ndarray:
        """List a continuum's datums on all ranks."""
        return self._datum_ranges[continuum]

    def facet_datums(self, continuum: str, mask: np.ndarray) -> np.ndarray:
        """Return the datum of the cell of each (cell, facet) that a mask marks."""
        return self.datum_index[continuum][self.row[np.nonzero(mask)[0]]]

    def per_datum(self, values: dict[str, np.ndarray]) -> np.ndarray:
        """Sum values on the rows of some continua, datum by datum. This is collective."""
        labels = np.concatenate([self.datum_index[name] for name in values])
        return totals(self.comm, labels, np.concatenate(list(values.values())), self.datum_count)

    def _regions(self, problem: Problem) -> np.ndarray:
        """Return the region of each owned cell, and check that every cell is in exactly one."""
        region = np.full(self.geometry.count, -1)
        with together(self.comm):
            for number, name in enumerate(problem.regions):
                members = self.domain.region(name).members
                if (region[members] >= 0).any():
                    other = list(problem.regions)[region[members].max()]
                    raise InputError(f"the regions '{other}' and '{name}' share cells")
                region[members] = number
        if lost := self.comm.allreduce(int(np.count_nonzero(region < 0))):
            groups = [
                f"'{group.name}'"
                for group in self.domain.regions
                if anywhere(self.comm, region[group.members] < 0)
            ]
            centres = self.geometry.corners[region < 0][:1].mean(axis=1)
            where = place(self.comm.allreduce(list(centres))[0])
            if groups:
                advice = f"Add {' and '.join(groups)} to the regions"
            else:
                advice = "Put them in a physical group (or, in Firedrake, use RelabeledMesh)"
            raise InputError(
                f"{lost} cells, such as the one at {where}, are in no region. {advice}"
            )
        return region
