"""`Box`, the public class for a box with polygons and blocks in it."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dualporosity.base.files import plain_name
from dualporosity.boxes.meshing import Settings, mesh_box
from dualporosity.boxes.surfaces import checked_block, checked_surface
from dualporosity.errors import InputError, about
from dualporosity.maps.description import checked_coordinates
from dualporosity.maps.groups import MapMesh
from dualporosity.maps.uses import MeshKeywords, Uses


@dataclass(frozen=True, eq=False)
class Box(MeshKeywords):
    """A box with flat polygons and blocks in it, which Gmsh meshes with tetrahedra.

    Give it to a `Problem` or a `Domain` as its mesh. The blocks become regions, and what they leave
    is `rock`. The surfaces become groups of facets, and what they leave of the box's faces is
    `xmin`, `xmax`, `ymin`, `ymax`, `zmin` and `zmax`.

    A *surface* is a list of corners, a list of such polygons, the name of a table, or a mapping
    with `points` or `file` and the other keys of a surface in a case file, such as `cell_size`,
    `tip_cell_size` and `where`. All lengths are in m, except for the coordinates in tables.

    Parameters
    ----------
    size : sequence of float
        The three lengths of the box.
    cell_size : float
        The length of the edges of cells that are far from all detail.
    origin : sequence of float, optional
        The box's lowest corner.
    surfaces : mapping, optional
        A surface for each name. Polygons may cross each other, and are clipped to the box.
    blocks : mapping, optional
        For each name, two opposite corners or a list of such pairs. Where blocks overlap, the
        later one counts.
    crs : str, optional
        The projected coordinate reference system of x and y.
    length_unit : float, optional
        The length, in m, of one unit of the coordinates in tables that state none.
    tolerance : float, optional
        Polygons and faces that are closer than this are joined. The default is 1/50 of the
        smallest cell size, and at most 1/1000 of the box's shortest side.
    well_cell_size, pipe_cell_size : float, optional
        The size of the cells where wells and pipes meet a surface. The default is a quarter of
        that surface's.
    wells, pipes : array-like, optional
        Their segments, of shape (segments, 2, 3). A `Problem` that is given the box adds its own.
    exclusive : collection of str, optional
        Surfaces that may not share facets, which go to the later one. A `Problem` adds those that
        have conditions, and its macrofractures.
    inside : collection of str, optional
        Surfaces that give up any facets on the box's faces. A `Problem` adds its faults,
        macrofractures and sections.
    in_rock, conduits : collection of str, optional
        The surfaces in `in_rock` give up any facets in or on the regions in `conduits`. A `Problem`
        adds its macrofractures to `in_rock`, and its conduits to `conduits`.

    Raises
    ------
    InputError
        If a length is not positive, or a surface or a block has the wrong form. Files are read
        only for the mesh.

    Examples
    --------
    >>> box = dp.Box(
    ...     [100, 100, 100],
    ...     cell_size=20,
    ...     surfaces={"fracture": [[0, 0, 80], [100, 0, 20], [100, 100, 20], [0, 100, 80]]},
    ...     blocks={"base": [[0, 0, 0], [100, 100, 10]]},
    ... )
    >>> [region.name for region in dp.Domain(box).regions]
    ['rock', 'base']
    """

    size: ArrayLike
    cell_size: float
    _: KW_ONLY
    origin: ArrayLike = (0, 0, 0)
    surfaces: Mapping[str, Any] = field(default_factory=dict)
    blocks: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._settings()

    def mesh(self) -> MapMesh:
        """Read the surfaces and mesh the box, on this rank alone.

        Returns
        -------
        MeshData
            The tetrahedra, in m. Its attribute `map` is what `Domain.map` will be.

        Raises
        ------
        InputError
            If a file cannot be read, a polygon is warped or crosses itself, or nothing is left of
            a surface or a block.
        """
        return mesh_box(self._settings(), *self._placement())

    def _placement(self) -> tuple[str | None, float]:
        """Return the mesh's CRS and the unit of its coordinates in m."""
        if self.crs is None:
            return None, self.length_unit
        from dualporosity.formats.gis.crs import projected_unit

        with about("crs"):
            return self.crs, projected_unit(self.crs, self.length_unit)

    def _settings(self) -> Settings:
        """Check the arguments, and return them as the mesher takes them."""
        self._check_lengths(self.cell_size)
        for key in ("surfaces", "blocks"):
            if not isinstance(getattr(self, key), Mapping):
                raise InputError(f"{key} must be a mapping, with a name for each")
        size = _vector("size", self.size)
        if not (size > 0).all():
            raise InputError(f"the size of a box must be positive, not {size.tolist()}")
        surfaces = {plain_name(name): given for name, given in self.surfaces.items()}
        blocks = {plain_name(name): given for name, given in self.blocks.items()}
        return Settings(
            origin=_vector("origin", self.origin),
            size=size,
            cell_size=self.cell_size,
            tolerance=self.tolerance,
            length_unit=self.length_unit,
            surfaces={name: checked_surface(name, given) for name, given in surfaces.items()},
            blocks={name: checked_block(name, given) for name, given in blocks.items()},
            bores=[
                (checked_coordinates("wells", self.wells, (2, 3)), self.well_cell_size),
                (checked_coordinates("pipes", self.pipes, (2, 3)), self.pipe_cell_size),
            ],
            uses=Uses.of(self),
        )

    def _serving(
        self,
        wells: Iterable[Any],
        pipes: Iterable[Any],
        exclusive: Iterable[object],
        inside: Iterable[object],
        macrofractures: Collection[object],
        conduits: Iterable[object],
    ) -> "Box":
        """Return the box with a problem's `Well`s, `Pipe`s and names added.

        Whatever is wrong with those is left for the problem to report.
        """
        settings = self._settings()
        (of_wells, _), (of_pipes, _) = settings.bores
        height = settings.origin[2] + np.array([0, settings.size[2]])
        screens = [
            [[*well.at, z] for z in (height if well.screen is None else well.screen)]
            for well in wells
            if getattr(well, "at", None) is not None
        ]
        surveys = [pipe._survey for pipe in pipes if hasattr(pipe, "_survey")]
        links = [each.points[each.links] for each in surveys if each.points.shape[1] == 3]
        return replace(
            self,
            wells=[*of_wells, *screens],
            pipes=np.concatenate([of_pipes, *links]),
            **settings.uses.extended(exclusive, inside, macrofractures, conduits)._asdict(),
        )


def _vector(key: str, given: Any) -> np.ndarray:
    try:
        (vector,) = checked_coordinates(key, [given], (3,))
    except ValueError:
        raise InputError(
            f"{key} must be three finite lengths, not {given!r:.60}. In 2D, a map has lines and "
            "areas"
        ) from None
    return vector
