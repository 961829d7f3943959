"""`Domain`: a distributed mesh whose regions and boundaries have names.

Rank 0 reads or generates the mesh, and `mesh.distribution` spreads it over the ranks. The groups
are then read back from the DMPlex's labels, so a Firedrake mesh of the user's is treated alike.
"""

import os
import sys
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, TypeGuard, Union

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI

from dualporosity.backend.plex import CELL_LABEL, FACET_LABEL
from dualporosity.base.files import plain_name
from dualporosity.base.parallel import anywhere, large, on_root, together
from dualporosity.errors import InputError, about, suggestion
from dualporosity.mesh.cells import Cells
from dualporosity.mesh.conformity import check_conformity
from dualporosity.mesh.data import Group, MeshData
from dualporosity.mesh.distribution import distribute, labelled
from dualporosity.mesh.layers import Axisymmetric
from dualporosity.mesh.reading import read_mesh
from dualporosity.mesh.shapes import Disc

if TYPE_CHECKING:
    from dualporosity.boxes.description import Box
    from dualporosity.maps.description import Map
    from dualporosity.maps.groups import MapRecord

Name = str | int
#: The attributes of a problem, and the tables of a case, whose values lie on groups of facets.
FACET_TABLES = ("boundaries", "macrofractures")
MeshSource: TypeAlias = Union[
    str, os.PathLike[str], MeshData, Disc, Axisymmetric, "Map", "Box", fd.MeshGeometry
]


def is_map(mesh: object) -> TypeGuard["Map | Box"]:
    """Tell whether a mesh is a `Map`, or a `Box`, which is its like in 3D. Neither is imported."""
    for package, name in ("maps", "Map"), ("boxes", "Box"):
        module = sys.modules.get(f"dualporosity.{package}.description")
        if module is not None and isinstance(mesh, getattr(module, name)):
            return True
    return False


def crs_unit(crs: str, length_unit: float, comm: MPI.Comm) -> float:
    """Check that a CRS is projected, and return the unit of its coordinates in m.

    `length_unit` is the unit that the mesh is given in. The call is collective.
    """
    from dualporosity.formats.gis.crs import projected_unit

    return on_root(comm, lambda: projected_unit(crs, length_unit))


class Domain:
    """A distributed mesh with its regions and boundaries, which are known by name or by number.

    A `Problem` makes one from its mesh. Make it yourself to share one mesh between problems, or to
    write UFL expressions before the problem exists. Making one is collective.

    Parameters
    ----------
    mesh : str, path, MeshData, Disc, Axisymmetric, Map, Box or firedrake.MeshGeometry
        A .msh or .geo file, a `box_mesh`, a `Disc`, `Axisymmetric` layers, a `Map`, a `Box`, a
        `reference_mesh`, or a Firedrake mesh of triangles or tetrahedra.
    conduits : iterable of str or int, optional
        The regions that will be conduits. This only helps to balance the ranks' work.
    length_unit : float, optional
        The length, in m, of one unit of a file's coordinates. It must be 1 for a `Disc`, for
        layers and for a Firedrake mesh. A `Map` or a `Box` has its own, and its own `crs`.
    comm : mpi4py.MPI.Comm, optional
        The ranks that share the mesh. A Firedrake mesh keeps its own.
    crs : str, optional
        The projected coordinate reference system of the mesh's x and y, such as "EPSG:32633".
        Rasters are sampled through it, and results for a GIS carry it.

    Attributes
    ----------
    mesh : firedrake.MeshGeometry
        The Firedrake mesh. Its subdomain ids are the groups' numbers.
    x : ufl.SpatialCoordinate
        The coordinates, in m, for UFL expressions.
    time : firedrake.Constant
        The time, in s, for UFL expressions. The solvers set it.
    cell_count : int
        The number of cells on all ranks.
    cells : Cells
        The geometry of this rank's cells, as arrays.
    regions, boundaries : list of Group
        The groups of cells and of facets, in the order of their numbers.
    disc : Disc or None
        The `Disc` that the mesh was made from, if any.
    layers : Axisymmetric or None
        The layers that the mesh was made from, if any.
    map : MapRecord or None
        For the mesh of a `Map`: what was changed to make it, and the features of its lines.
        A `Box` has the same record, with its surfaces for lines.
    crs : str or None
        The coordinate reference system, in any form that pyproj reads, if it is known.
    length_unit : float
        The length, in m, of one unit of the CRS or, without one, of the coordinates that the mesh
        was given in. The mesh's own coordinates are those times this.

    Raises
    ------
    InputError
        If the file cannot be read or meshed, if the cells are not first-order simplices with a
        volume, if parts of the mesh touch without sharing nodes, or if `crs` is not projected.

    Examples
    --------
    >>> domain = dp.Domain(dp.box_mesh([100, 50], [20, 10]))
    >>> domain.cell_count
    400
    >>> inlet = dp.Boundary(fracture_pressure=1e5 + 200 * domain.x[1])
    """

    def __init__(
        self,
        mesh: MeshSource,
        *,
        conduits: Iterable[Name] = (),
        length_unit: float = 1.0,
        comm: MPI.Comm = MPI.COMM_WORLD,
        crs: str | None = None,
    ) -> None:
        if not 0 < length_unit < np.inf:
            raise InputError(f"length_unit must be positive, not {length_unit}")
        if is_map(mesh) and (crs is not None or length_unit != 1):
            kind = type(mesh).__name__
            raise InputError(f"give crs and length_unit to the {kind}, and not to its Domain")
        if isinstance(mesh, fd.MeshGeometry):
            comm = mesh.comm
        self.crs = crs
        with about("crs"):
            self.length_unit = length_unit if crs is None else crs_unit(crs, length_unit, comm)
        self.map: MapRecord | None = None
        region_names: dict[int, str] = {}
        boundary_names: dict[int, str] = {}
        self.disc = mesh if isinstance(mesh, Disc) else None
        self.layers = mesh if isinstance(mesh, Axisymmetric) else None
        if isinstance(mesh, Disc | Axisymmetric):
            if length_unit != 1:
                kind = type(mesh).__name__
                raise InputError(f"length_unit is for files; give a {kind}'s radii in metres")
            mesh = mesh.mesh()
        if isinstance(mesh, fd.MeshGeometry):
            if length_unit != 1:
                raise InputError("length_unit is for files; scale a Firedrake mesh's coordinates")
            self.mesh, index = mesh, None
        else:
            data = None
            with together(comm):
                if comm.rank == 0:
                    data = _mesh_data(mesh)
                    self.map = getattr(data, "map", None)
                    data = replace(data, points=data.points * length_unit)
                    region_names = {group.tag: group.name for group in data.regions}
                    boundary_names = {group.tag: group.name for group in data.boundaries}
            described = large(comm).bcast((region_names, boundary_names, self.map))
            region_names, boundary_names, self.map = described
            if self.map is not None and crs is None and length_unit == 1:
                self.crs = self.map.crs
                self.length_unit = self.map.length_unit
            self.mesh, index = distribute(data, {plain_name(name) for name in conduits}, comm)
        self.comm = self.mesh.comm
        self.cells = Cells(self.mesh, index)
        self.cell_count: int = self.comm.allreduce(self.cells.count)
        self.x = fd.SpatialCoordinate(self.mesh)
        self.time = fd.Constant(0.0)
        self.regions = _named(labelled(self.mesh, CELL_LABEL, self.cells.points), region_names)
        self.boundaries = _named(
            labelled(self.mesh, FACET_LABEL, self.cells.facets), boundary_names
        )
        check_conformity(self.cells, self.regions)

    def dx(self, region: Name, *others: Name) -> ufl.Measure:
        """Return the UFL measure of one or more regions.

        Parameters
        ----------
        region, *others : str or int
            The names or numbers of the regions.

        Returns
        -------
        ufl.Measure
            Firedrake's `dx`, restricted to those regions.

        Raises
        ------
        InputError
            If the mesh has no such region.

        Examples
        --------
        >>> volume = firedrake.assemble(1 * domain.dx("rock"))
        """
        return fd.dx(tuple(self.region(name).tag for name in (region, *others)), domain=self.mesh)

    def ds(self, boundary: Name, *others: Name) -> ufl.Measure:
        """Return the UFL measure of groups of facets on the outer boundary. It is collective.

        Parameters
        ----------
        boundary, *others : str or int
            The names or numbers of the groups.

        Returns
        -------
        ufl.Measure
            Firedrake's `ds`, restricted to those groups.

        Raises
        ------
        InputError
            If the mesh has no such group, or if the group has facets inside the mesh, which UFL's
            `ds` would leave out. Use `dS` for those.

        Examples
        --------
        >>> area = firedrake.assemble(1 * domain.ds("xmin", "xmax"))
        """
        groups = [self.boundary(name) for name in (boundary, *others)]
        for group in groups:
            self._require_side(group, outer=True)
        return fd.ds(tuple(group.tag for group in groups), domain=self.mesh)

    def dS(self, group: Name, *others: Name) -> ufl.Measure:
        """Return the UFL measure of groups of facets inside the mesh, such as faults.

        It is collective. Fields jump across these facets, so an integrand names a side, as in
        `p("+")`, or takes `avg(p)` or `jump(p)`.

        Parameters
        ----------
        group, *others : str or int
            The names or numbers of the groups.

        Returns
        -------
        ufl.Measure
            Firedrake's `dS`, restricted to those groups.

        Raises
        ------
        InputError
            If the mesh has no such group, or if the group has facets on the outer boundary.

        Examples
        --------
        >>> force = firedrake.assemble(ufl.avg(solution.pressure) * domain.dS("fault"))
        """
        groups = [self.boundary(name) for name in (group, *others)]
        for each in groups:
            self._require_side(each, outer=False)
        return fd.dS(tuple(each.tag for each in groups), domain=self.mesh)

    def _require_side(self, group: Group, outer: bool) -> None:
        """Check that a group's facets are all on the outer boundary if `outer`, or all inside."""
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
        """The `Disc` that the mesh was made from, if it stands for an infinite reservoir."""
        return self.disc if self.disc and self.disc.radius is None else None

    def _with_skin(self, skin: float) -> "Domain":
        """Return the domain for another skin. A negative skin widens a disc's well: a new mesh."""
        if self.disc is None or min(skin, 0) == min(self.disc.skin, 0):
            return self
        other = Domain(replace(self.disc, skin=skin), conduits=["well"], comm=self.comm)
        other.time = self.time
        return other

    def _with_layers(self, layers: Axisymmetric) -> "Domain":
        """Return this domain if it has these layers and their well, or else a new one."""
        if layers == self.layers:
            return self
        other = Domain(layers, comm=self.comm)
        other.time = self.time
        return other

    def region(self, name: Name) -> Group:
        """Look up a region.

        Parameters
        ----------
        name : str or int
            Its name or number. A text is tried as a name first.

        Returns
        -------
        Group
            The region, whose `members` are indices of this rank's cells.

        Raises
        ------
        InputError
            If the mesh has no such region. The message lists those that it has.
        """
        return _find(name, "region", self.regions, "boundary", self.boundaries)

    def boundary(self, name: Name) -> Group:
        """Look up a group of facets, on the outer boundary or inside the mesh.

        Parameters
        ----------
        name : str or int
            Its name or number. A text is tried as a name first.

        Returns
        -------
        Group
            The group, whose `members` index this rank's flattened array of (cell, facet) pairs.

        Raises
        ------
        InputError
            If the mesh has no such group. The message lists those that it has.
        """
        return _find(name, "boundary", self.boundaries, "region", self.regions)


def _mesh_data(mesh: MeshSource) -> MeshData:
    """Read or make a whole mesh, on this rank alone."""
    if isinstance(mesh, MeshData):
        return mesh
    return mesh.mesh() if is_map(mesh) else read_mesh(Path(mesh))  # type: ignore[arg-type]


def _named(groups: list[Group], names: dict[int, str]) -> list[Group]:
    return [replace(group, name=names.get(group.tag, group.name)) for group in groups]


def _find(name: Name, kind: str, groups: list[Group], other: str, others: list[Group]) -> Group:
    """Find a group of one `kind`. The error says so if the name is a group of the `other` kind."""
    numbered = [group for group in groups if str(group.tag) == str(name)]
    named = [group for group in groups if group.name == plain_name(name)]
    found = named + numbered if isinstance(name, str) else numbered
    if found:
        return found[0]
    if any(group.name == plain_name(name) for group in others) and not str(name).isdigit():
        kind = f"{kind} (only a {other})"
    hint = suggestion(name, (group.name for group in groups))
    raise InputError(f"the mesh has no {kind} called '{name}'. {hint}")
