"""Where things are: the subdomains, their interface, the boundary conditions and the pieces."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from dualporosity.domain import Name
from dualporosity.errors import InputError
from dualporosity.mesh.cells import components
from dualporosity.mesh.data import place
from dualporosity.parallel import anywhere, together, totals
from dualporosity.problem import CONDUIT_CONDITIONS, Conduit, Problem

CONTINUA = ("conduit", "fracture", "matrix")
ROCK = CONTINUA[1:]
#: The conditions that fix a pressure.
ANCHORS = ("pressure", "traction", "fracture_pressure", "matrix_pressure")


@dataclass(frozen=True)
class Condition:
    """One key of one boundary, and the (cell, facet) pairs that it holds on."""

    boundary: Name
    key: str
    continuum: str
    mask: np.ndarray

    @property
    def name(self) -> str:
        """The name that messages use."""
        return f"boundaries.{self.boundary}.{self.key}"


def structure(problem: Problem) -> tuple[object, ...]:
    """Return what a problem's `Layout` depends on."""
    problem.check_names()
    return (
        [(name, type(region)) for name, region in problem.regions.items()],
        [(name, list(boundary.given())) for name, boundary in problem.boundaries.items()],
    )


class Layout:
    """The part of a problem that does not depend on its values.

    Attributes:
        region: For each owned cell, its place among the problem's regions.
        cells: The owned cells of each continuum.
        interface: Marks the interface's facets, from both sides.
        level: For each continuum, the pressure level of each of its cells. Every connected piece
            of a continuum has a level, and its pressures are computed relative to it.
    """

    def __init__(self, problem: Problem) -> None:
        self.domain, self.structure = problem.domain, structure(problem)
        self.geometry, self.comm = problem.domain.cells, problem.domain.comm
        self.thickness = problem.thickness
        self.region_names = [self.domain.region(name).name for name in problem.regions]
        self.region = self._regions(problem)
        kinds = np.array([isinstance(region, Conduit) for region in problem.regions.values()])
        self.free = kinds[self.region]
        self.cells = {"conduit": np.flatnonzero(self.free)}
        self.cells |= dict.fromkeys(ROCK, np.flatnonzero(~self.free))
        self.present = [name for name in CONTINUA if anywhere(self.comm, len(self.cells[name]) > 0)]
        #: Each owned cell's row in the arrays of its subdomain.
        self.row = np.where(self.free, np.cumsum(self.free), np.cumsum(~self.free)) - 1

        facets, exterior = self.geometry.facets, self.geometry.exterior
        sides = self.geometry.combine(facets, np.broadcast_to(self.free[:, None], facets.shape))
        self.interface = (sides == 1) & ~exterior
        self.conditions: list[Condition] = []
        for name, boundary in problem.boundaries.items():
            for key in boundary.given():
                self.conditions.append(self._condition(name, key))

        self.conduit_count, self.conduit_piece = self.geometry.pieces(self.cells["conduit"])
        count, conduit = self._conduit_levels()
        pieces, rock = self.geometry.pieces(self.cells["fracture"])
        self.level = {"conduit": conduit, "fracture": count + rock, "matrix": count + pieces + rock}
        self.conduit_levels, self.level_count = count, count + 2 * pieces
        self.level_volumes = self.per_level(
            {name: self.geometry.volumes[self.cells[name]] for name in CONTINUA}
        )

    def mask(self, *keys: str) -> np.ndarray:
        """Mark the facets that have one of these conditions."""
        marked = np.zeros(self.interface.shape, bool)
        for condition in self.conditions:
            if condition.key in keys:
                marked |= condition.mask
        return marked

    def group_mask(self, members: np.ndarray) -> np.ndarray:
        """Mark the members of a boundary group."""
        marked = np.zeros(self.interface.shape, bool)
        marked.flat[members] = True
        return marked

    def facet_levels(self, continuum: str, mask: np.ndarray) -> np.ndarray:
        """Return the level of each marked facet's cell."""
        return self.level[continuum][self.row[np.nonzero(mask)[0]]]

    def per_level(self, values: dict[str, np.ndarray]) -> np.ndarray:
        """Sum values on the cells of some continua, level by level."""
        labels = np.concatenate([self.level[name] for name in values])
        return totals(self.comm, labels, np.concatenate(list(values.values())), self.level_count)

    def interface_levels(self) -> np.ndarray:
        """Return, for each (cell, facet), the level of the conduit beside it, or -1."""
        levels = np.full(self.interface.shape, -1)
        levels[self.free] = self.level["conduit"][:, None]
        return self.geometry.combine(self.geometry.facets, levels, largest=True)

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

    def _condition(self, name: Name, key: str) -> Condition:
        continuum = "conduit" if key in CONDUIT_CONDITIONS else key.partition("_")[0]
        group = self.group_mask(self.domain.boundary(name).members)
        side = group & (self.free == (continuum == "conduit"))[:, None]
        condition = Condition(name, key, continuum, side)
        if anywhere(self.comm, side & ~self.geometry.exterior):
            raise InputError(
                f"{condition.name}: '{name}' has facets inside the domain or on the interface, "
                "where no condition can be set. The interface is found from the regions"
            )
        if not anywhere(self.comm, side):
            wanted, other = ("conduit", "reservoir")[:: 1 if continuum == "conduit" else -1]
            found = f"only a {other}" if anywhere(self.comm, group) else "no cell"
            raise InputError(
                f"{condition.name} is a condition for the boundary of a {wanted}, "
                f"but '{name}' bounds {found}"
            )
        for earlier in self.conditions:
            if earlier.continuum == continuum and anywhere(self.comm, earlier.mask & side):
                raise InputError(f"{earlier.name} and {condition.name} are set on the same facets")
        return condition

    def _conduit_levels(self) -> tuple[int, np.ndarray]:
        """Give each piece of conduit a level. Pieces that share an `outflow_rate` share one."""
        ends, others = [], []
        for condition in self.conditions:
            if condition.key == "outflow_rate":
                own = np.unique(self.conduit_piece[self.row[condition.mask.any(axis=1)]])
                pieces = self.comm.allreduce(own.tolist(), op=MPI.SUM)
                ends += pieces
                others += pieces[:1] * len(pieces)
        count, joined = components(self.conduit_count, np.array(ends, int), np.array(others, int))
        return count, joined[self.conduit_piece]
