"""A distributed mesh whose regions and boundaries have names."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI

from dualporosity.base.files import plain_name
from dualporosity.base.parallel import anywhere, together
from dualporosity.errors import InputError, suggestion
from dualporosity.mesh.cells import Cells
from dualporosity.mesh.conformity import check_conformity
from dualporosity.mesh.data import Group, MeshData
from dualporosity.mesh.distribution import CELL_LABEL, FACET_LABEL, distribute, labelled
from dualporosity.mesh.reading import read_mesh
from dualporosity.mesh.shapes import Disc

Name = str | int
MeshSource: TypeAlias = str | os.PathLike[str] | MeshData | Disc | fd.MeshGeometry


class Domain:
    """A mesh with its groups, which are known by name or by number.

    Args:
        mesh: A .msh or .geo file, a `box_mesh`, a `Disc`, a `reference_mesh`, or a Firedrake mesh
            of simplices.
        conduits: The regions that will be conduits. This only helps to balance the ranks.
        length_unit: The length, in metres, of one unit of a file's coordinates.
        comm: The ranks that share a mesh from a file.

    Attributes:
        mesh: The Firedrake mesh.
        x: Its coordinates, for UFL expressions.
        time: The time, for UFL expressions. The solvers set it.
        cell_count: The number of cells on all ranks.
        disc: The `Disc` that it was made from, if any.
    """

    def __init__(
        self,
        mesh: MeshSource,
        *,
        conduits: Iterable[Name] = (),
        length_unit: float = 1.0,
        comm: MPI.Comm = MPI.COMM_WORLD,
    ) -> None:
        if not 0 < length_unit < np.inf:
            raise InputError(f"length_unit must be positive, not {length_unit}")
        names: list[dict[int, str]] = [{}, {}]
        self.disc = mesh if isinstance(mesh, Disc) else None
        if isinstance(mesh, Disc):
            if length_unit != 1:
                raise InputError("length_unit is for files; give a Disc's radii in metres")
            mesh = mesh.mesh()
        if isinstance(mesh, fd.MeshGeometry):
            if length_unit != 1:
                raise InputError("length_unit is for files; scale a Firedrake mesh's coordinates")
            self.mesh, index = mesh, None
        else:
            data = None
            with together(comm):
                if comm.rank == 0:
                    data = mesh if isinstance(mesh, MeshData) else read_mesh(Path(mesh))
                    data = replace(data, points=data.points * length_unit)
                    names = [{g.tag: g.name for g in gs} for gs in (data.regions, data.boundaries)]
            names = comm.bcast(names)
            self.mesh, index = distribute(data, {plain_name(name) for name in conduits}, comm)
        self.comm = self.mesh.comm
        self.cells = Cells(self.mesh, index)
        self.cell_count: int = self.comm.allreduce(self.cells.count)
        self.x = fd.SpatialCoordinate(self.mesh)
        self.time = fd.Constant(0.0)
        own = self.mesh.cell_closure[: self.cells.count, -1]
        self.regions = _named(labelled(self.mesh, CELL_LABEL, own), names[0])
        self.boundaries = _named(labelled(self.mesh, FACET_LABEL, self.cells.facets), names[1])
        check_conformity(self.cells, self.regions)

    def dx(self, region: Name, *others: Name) -> ufl.Measure:
        """Return the UFL measure of one or more regions."""
        return fd.dx(tuple(self.region(name).tag for name in (region, *others)), domain=self.mesh)

    def ds(self, boundary: Name, *others: Name) -> ufl.Measure:
        """Return the UFL measure of one or more groups of facets on the outer boundary.

        It is collective. A group with facets inside the mesh is refused, as UFL's `ds` would
        leave those out: see `dS`.
        """
        groups = [self.boundary(name) for name in (boundary, *others)]
        for group in groups:
            self._require_side(group, outer=True)
        return fd.ds(tuple(group.tag for group in groups), domain=self.mesh)

    def dS(self, group: Name, *others: Name) -> ufl.Measure:
        """Return the UFL measure of one or more groups of facets inside the mesh, such as faults.

        It is collective. Fields jump across these facets, so an integrand names a side, as in
        `p("+")`, or takes `avg(p)` or `jump(p)`. A group on the outer boundary is refused.
        """
        groups = [self.boundary(name) for name in (group, *others)]
        for each in groups:
            self._require_side(each, outer=False)
        return fd.dS(tuple(each.tag for each in groups), domain=self.mesh)

    def _require_side(self, group: Group, outer: bool) -> None:
        """Refuse a group unless all its facets are on the outer boundary, or all inside."""
        exterior = self.cells.exterior.ravel()[group.members]
        has_outer = anywhere(self.comm, exterior)
        has_inner = anywhere(self.comm, ~exterior)
        name = group.name
        if has_outer and has_inner:
            raise InputError(
                f"the group '{name}' lies partly inside the mesh and partly on its boundary, so "
                f"no one measure covers it. Add the integrals over firedrake.ds({group.tag}, "
                f"domain=domain.mesh) and firedrake.dS({group.tag}, domain=domain.mesh)"
            )
        if outer and has_inner:
            raise InputError(
                f"the group '{name}' lies inside the mesh, where ds has no facets. Use dS with a "
                f"side or a mean, as in avg(solution.pressure) * domain.dS({name!r})"
            )
        if not outer and has_outer:
            raise InputError(
                f"the group '{name}' lies on the mesh's boundary, where dS has no facets. Use "
                f"domain.ds({name!r})"
            )

    @property
    def _infinite_disc(self) -> Disc | None:
        return self.disc if self.disc and self.disc.radius is None else None

    def _with_skin(self, skin: float) -> "Domain":
        """Return itself, unless it is a disc whose well this skin gives another radius."""
        if self.disc is None or min(skin, 0) == min(self.disc.skin, 0):
            return self
        other = Domain(replace(self.disc, skin=skin), conduits=["well"], comm=self.comm)
        other.time = self.time
        return other

    def region(self, name: Name) -> Group:
        """Look up a region. Its members are this rank's cells."""
        return _find(name, "region", self.regions, "boundary", self.boundaries)

    def boundary(self, name: Name) -> Group:
        """Look up a boundary. Its members index this rank's flattened (cell, facet) pairs."""
        return _find(name, "boundary", self.boundaries, "region", self.regions)


def _named(groups: list[Group], names: dict[int, str]) -> list[Group]:
    return [replace(group, name=names.get(group.tag, group.name)) for group in groups]


def _find(name: Name, kind: str, groups: list[Group], other: str, others: list[Group]) -> Group:
    numbered = [group for group in groups if str(group.tag) == str(name)]
    named = [group for group in groups if group.name == plain_name(name)]
    if found := named + numbered if isinstance(name, str) else numbered:
        return found[0]
    if any(group.name == plain_name(name) for group in others) and not str(name).isdigit():
        kind = f"{kind} (only a {other})"
    hint = suggestion(name, (group.name for group in groups))
    raise InputError(f"the mesh has no {kind} called '{name}'. {hint}")
