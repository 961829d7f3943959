"""Where things are: the subdomains, their continua and interface, the conditions and the datums."""

from functools import cached_property

import numpy as np

from dualporosity.base.parallel import anywhere, together, totals
from dualporosity.discretisation.conditions import Conditions
from dualporosity.discretisation.pieces import joined_pieces
from dualporosity.discretisation.thickness import Thickness
from dualporosity.errors import InputError
from dualporosity.mesh.data import place
from dualporosity.physics.catalogue import Settings, terms_of
from dualporosity.physics.fields import CONTINUA, ROCK, SUBDOMAINS, Field
from dualporosity.physics.term import ConditionKind
from dualporosity.problem import Conduit, Problem


def _continua(region: Settings) -> dict[str, bool]:
    """Tell, for each continuum of a region, whether it flows."""
    own = [t for t in terms_of(region._table, region._for_terms()) if not t.on_interface]
    return {t.continuum: any(u.is_flow and u.continuum == t.continuum for u in own) for t in own}


def structure(problem: Problem) -> tuple[object, ...]:
    """Return what a problem's `Layout` depends on."""
    problem.check_names()
    tables = [*problem.regions.items(), *problem.boundaries.items()]
    terms = [(name, terms_of(each._table, each._for_terms())) for name, each in tables]
    regions = [(name, _continua(region)) for name, region in problem.regions.items()]
    return regions, [(name, term) for name, own in terms for term in own if term.condition]


class Layout:
    """The part of a problem that does not depend on its values.

    Attributes:
        region: For each owned cell, its place among the problem's regions.
        cells: For each continuum, the owned cells of its subdomain. Arrays have a row for each.
        has, flows: Whether each row has the continuum, and whether that has more than a pressure.
        volumes: The volume of each row, or zero where it lacks the continuum.
        interface: Marks the interface's facets, from both sides.
        datum: For each continuum, the pressure datum of each row. Every connected piece of a
            continuum has a datum, and its pressures are computed relative to it.
    """

    def __init__(self, problem: Problem) -> None:
        self.domain, self.structure = problem.domain, structure(problem)
        geometry = self.geometry = problem.domain.cells
        self.comm = problem.domain.comm
        self.region_names = [self.domain.region(name).name for name in problem.regions]
        self.region = self._regions(problem)
        kinds = np.array([isinstance(region, Conduit) for region in problem.regions.values()])
        self.free = kinds[self.region]
        self.thickness_field = Thickness(problem, self.free)
        #: The thickness that turns the system's rates into total rates.
        self.thickness = self.thickness_field.reference
        self.cells = {"conduit": np.flatnonzero(self.free)}
        self.cells |= dict.fromkeys(ROCK, np.flatnonzero(~self.free))
        #: Each owned cell's row in the arrays of its subdomain.
        self.row = np.where(self.free, np.cumsum(self.free), np.cumsum(~self.free)) - 1

        continua = [_continua(region) for region in problem.regions.values()]
        self.has, self.flows, self.volumes = {}, {}, {}
        for name, cells in self.cells.items():
            self.has[name] = np.array([name in own for own in continua])[self.region[cells]]
            self.flows[name] = np.array([own.get(name, False) for own in continua])[
                self.region[cells]
            ]
            self.volumes[name] = geometry.volumes[cells] * self.has[name]
        self.present = [name for name in CONTINUA if anywhere(self.comm, self.has[name])]
        self.flowing = [name for name in CONTINUA if anywhere(self.comm, self.flows[name])]

        self.interface = (geometry.sides(self.free) == 1) & ~geometry.exterior
        flowing = {name: self.cells_with(Field(name, "u")) for name in CONTINUA}
        self.conditions = Conditions(problem, self.region, flowing, self.interface)
        self.mask = self.conditions.mask
        self._number_datums()

    def _number_datums(self) -> None:
        """Go through the continua. A matrix that does not flow has one for each piece of rock."""
        self.datum_index: dict[str, np.ndarray] = {}
        self._datum_ranges, count = {}, 0
        for name, cells in self.cells.items():
            flows, first = self.flows[name], count
            datum = self.datum_index[name] = self.datum_index.get(
                "fracture", np.zeros(len(cells), int)
            ).copy()
            if name in self.flowing:
                pieces, labels = joined_pieces(self.geometry, cells[flows], name, self.conditions)
                datum[flows], count = count + labels, count + pieces
            still = self.has[name] & ~flows
            beside = np.unique(self.comm.allreduce(np.unique(datum[still]).tolist()))
            datum[still] = count + np.searchsorted(beside, datum[still])
            count += len(beside)
            self._datum_ranges[name] = np.arange(first, count)
        self.conduit_datums, self.datum_count = len(self._datum_ranges["conduit"]), count
        self.datum_volumes = self.per_datum(self.volumes)

    def cells_of(self, subdomain: str) -> np.ndarray:
        """Return a subdomain's owned cells."""
        return self.cells[SUBDOMAINS[subdomain][0]]

    def cells_with(self, field: Field) -> np.ndarray:
        """Mark the owned cells that have a field."""
        marked, rows = (
            np.zeros(self.geometry.count, bool),
            self.has if field.kind == "p" else self.flows,
        )
        marked[self.cells[field.continuum]] = rows[field.continuum]
        return marked

    @cached_property
    def opened(self) -> np.ndarray:
        """Marks the boundary facets of conduits whose velocity is unknown."""
        return self.mask(
            "conduit", *(trace for trace in ConditionKind if trace is not ConditionKind.SET)
        )

    @cached_property
    def outlets(self) -> dict[str, np.ndarray]:
        """Marks where each continuum's fluid can leave: the outer boundary, and drains."""
        kinds = [trace for trace in ConditionKind if trace is not ConditionKind.CUT]
        return {name: self.geometry.exterior | self.mask(name, *kinds) for name in CONTINUA}

    @cached_property
    def displaced(self) -> dict[str, np.ndarray]:
        """Marks, by (row, facet) of the rock, the traces that start from another datum's.

        Those are the fractures' on the interface, and the ones on the far side of a cut.
        """
        far = {name: self.conditions.far(name)[~self.free] for name in ROCK}
        return far | {"fracture": far["fracture"] | self.interface[~self.free]}

    @cached_property
    def beyond(self) -> dict[str, np.ndarray]:
        """The datum on the other side of each `displaced` facet, in the order of that mask."""
        found = {}
        for name, displaced in self.displaced.items():
            found[name] = np.empty(0, int)
            if anywhere(self.comm, displaced):
                own = np.empty(self.interface.shape, int)
                own[self.free] = self.datum_index["conduit"][:, None]
                own[~self.free] = np.where(displaced, -1, self.datum_index[name][:, None])
                datums = self.geometry.combine(self.geometry.facets, own, largest=True)
                found[name] = datums[~self.free][displaced]
        return found

    def known(self, field: Field) -> np.ndarray:
        """Mark the facets where a field is given, and so has no equation."""
        if field.kind == "u_bar":
            return self.geometry.exterior & ~self.opened
        in_rock = field.is_trace and field.continuum in ROCK
        return self.mask(field.continuum, *[ConditionKind.SET] * in_rock)

    def offset(self, field: Field) -> np.ndarray:
        """Mark the facets where a trace has a given part, which need not be zero."""
        if field.continuum not in ROCK:
            return self.mask("conduit", *[ConditionKind.SET] * (field.kind == "u_bar"))
        marked = self.known(field) | self.conditions.drawing(field.continuum)
        marked[~self.free] |= self.displaced[field.continuum]
        return marked

    def datums_of(self, subdomain: str, field: Field) -> np.ndarray:
        """Return the datum whose balance each cell's pressure, or each facet's, counts in."""
        datum = self.datum_index["conduit" if subdomain == "conduit" else field.continuum]
        if not field.is_trace:
            return datum
        if subdomain == "reservoir" and field.continuum == "fracture":
            return self._fracture_datums
        return np.broadcast_to(datum[:, None], (len(datum), self.interface.shape[1]))

    @cached_property
    def _fracture_datums(self) -> np.ndarray:
        datums = self.datum_index["fracture"][:, None].repeat(self.interface.shape[1], axis=1)
        interface = self.interface[~self.free]
        datums[interface] = self.beyond["fracture"][interface[self.displaced["fracture"]]]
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
        found = dict(arrays)
        for field in (field for field in arrays if field.is_pressure):
            rises = by_datum[self.datums_of(subdomain, Field(field.continuum, "p"))[rows]]
            found[field] = (arrays[field].T + rises).T
        return found

    def datum_range(self, continuum: str) -> np.ndarray:
        """List a continuum's datums on all ranks."""
        return self._datum_ranges[continuum]

    def facet_datums(self, continuum: str, mask: np.ndarray) -> np.ndarray:
        """Return the datum of each marked facet's cell."""
        return self.datum_index[continuum][self.row[np.nonzero(mask)[0]]]

    def per_datum(self, values: dict[str, np.ndarray]) -> np.ndarray:
        """Sum values on the cells of some continua, datum by datum."""
        labels = np.concatenate([self.datum_index[name] for name in values])
        return totals(self.comm, labels, np.concatenate(list(values.values())), self.datum_count)

    def _regions(self, problem: Problem) -> np.ndarray:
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
            raise InputError(
                f"{lost} cells, such as the one at {where}, are in no region. "
                + (
                    f"Add {' and '.join(groups)} to the regions"
                    if groups
                    else "Put them in a physical group (or, in Firedrake, use RelabeledMesh)"
                )
            )
        return region
