"""`Map`, the public class for an outline with its areas and lines."""

from collections.abc import Collection, Iterable, Mapping
from copy import copy
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dualporosity.base.files import plain_name
from dualporosity.errors import InputError
from dualporosity.maps.drawing import Drawing, read_drawing
from dualporosity.maps.groups import MapMesh
from dualporosity.maps.layer import EDGE, Kind, Layer, checked_layer
from dualporosity.maps.meshing import Settings, mesh_drawing
from dualporosity.maps.uses import MeshKeywords, Uses

#: By default, the cells at a well and along a pipe are these shares of `cell_size`.
_AT_WELLS, _AT_PIPES = 0.25, 0.5


@dataclass(frozen=True, eq=False)
class Map(MeshKeywords):
    """An outline with areas and lines, which Gmsh meshes with triangles.

    Give it to a `Problem` or a `Domain` as its mesh. The areas become regions, and what they leave
    is `rock`. The lines become groups of facets, and what they leave of the outline is `edge`.

    The outline, each area and each line is a *layer*: a list of points, the name of a file, or a
    mapping with `points` or `file` and the other keys of a layer in a case file, such as `where`
    and `cell_size`. A file is GeoJSON, a shapefile, a GeoPackage or a plain table.

    Parameters
    ----------
    outline : layer
        The polygons to mesh, which may have holes.
    cell_size : float
        The length, in m, of the sides of cells that are far from all detail.
    areas, lines : mapping, optional
        A layer for each name. Where areas overlap, the later one counts.
    crs : str, optional
        The projected coordinate reference system of the mesh. By default it is that of the files.
    length_unit : float, optional
        The length, in m, of one unit of the coordinates in layers that have no CRS.
    tolerance : float, optional
        Lines that are closer than this, in m, are joined, and finer detail is removed. The default
        is 1/50 of the smallest `cell_size`, and at most 1/1000 of the outline's extent.
    well_cell_size, pipe_cell_size : float, optional
        The size of the cells at wells and along pipes, in m. The defaults are a quarter and a half
        of `cell_size`.
    wells, pipes : array-like, optional
        The points, of shape (wells, 2), and the segments, of shape (links, 2, 2), that the cells
        are graded towards. They are in m. A `Problem` that is given the map adds its own.
    exclusive : collection of str, optional
        Lines that may not share facets, which go to the later one. A `Problem` adds those that have
        conditions, and its macrofractures.
    inside : collection of str, optional
        Lines that give up any facets on the outline. A `Problem` adds its faults, macrofractures
        and sections.
    in_rock, conduits : collection of str, optional
        The lines in `in_rock` give up any facets in or on the regions in `conduits`. They get
        smaller cells if a well or a pipe meets them. A `Problem` adds its macrofractures to
        `in_rock`, and its conduits to `conduits`.

    Raises
    ------
    InputError
        If a length is not positive, or a layer's keys are wrong. Files are read only for the mesh.

    Examples
    --------
    >>> catchment = dp.Map(
    ...     "catchment.geojson",
    ...     cell_size=200,
    ...     areas={"marl": {"file": "geology.shp", "where": {"UNIT": "marl"}}},
    ...     lines={"fault": [[512400, 5123000], [514900, 5125100]]},
    ... )
    >>> domain = dp.Domain(catchment)
    >>> print(*domain.map.changes, sep="\\n")
    """

    outline: Any
    cell_size: float
    _: KW_ONLY
    areas: Mapping[str, Any] = field(default_factory=dict)
    lines: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._check_lengths(self.cell_size)
        self._layers()
        self._settings()

    def mesh(self) -> MapMesh:
        """Read the layers and mesh them, on this rank alone.

        Returns
        -------
        MeshData
            The triangles, in m. Its attribute `map` is what `Domain.map` will be.

        Raises
        ------
        InputError
            If a file cannot be read, the outline crosses itself, or nothing is left of a layer.
        """
        return mesh_drawing(self._drawing, self._settings())

    @cached_property
    def _drawing(self) -> Drawing:
        return read_drawing(self._layers(), self.crs, self.length_unit)

    def _placement(self) -> tuple[str | None, float]:
        """Read the layers, and return the mesh's CRS and the unit of its coordinates in m."""
        return self._drawing.crs, self._drawing.length_unit

    def _layers(self) -> list[Layer]:
        layers = [checked_layer(Kind.OUTLINE, "", self.outline)]
        for kind, named in (Kind.LINE, self.lines), (Kind.AREA, self.areas):
            if not isinstance(named, Mapping):
                raise InputError(f"{kind.value} must map a name to each layer")
            layers += [checked_layer(kind, plain_name(name), named[name]) for name in named]
        if EDGE in self.lines:
            raise InputError(f"lines.{EDGE}: that is the name of the outline. Choose another")
        return layers

    def _settings(self) -> Settings:
        return Settings(
            cell_size=self.cell_size,
            tolerance=self.tolerance,
            well_cell_size=self.well_cell_size or _AT_WELLS * self.cell_size,
            pipe_cell_size=self.pipe_cell_size or _AT_PIPES * self.cell_size,
            uses=Uses.of(self),
            wells=checked_coordinates("wells", self.wells, (2,)),
            pipes=checked_coordinates("pipes", self.pipes, (2, 2)),
        )

    def _serving(
        self,
        wells: Iterable[Any],
        pipes: Iterable[Any],
        exclusive: Iterable[object],
        inside: Iterable[object],
        macrofractures: Collection[object],
        conduits: Iterable[object],
    ) -> "Map":
        """Return the map with a problem's `Well`s, `Pipe`s and names added. No file is read again.

        Whatever is wrong with those is left for the problem to report.
        """
        settings = self._settings()
        points = [well.at for well in wells if getattr(well, "at", None) is not None]
        surveys = [pipe._survey for pipe in pipes if hasattr(pipe, "_survey")]
        segments = [survey.points[survey.links][..., :2] for survey in surveys]
        other = copy(self)
        vars(other).update(
            wells=[*settings.wells, *points],
            pipes=np.concatenate([settings.pipes, *segments]),
            **settings.uses.extended(exclusive, inside, macrofractures, conduits)._asdict(),
        )
        return other


def checked_coordinates(key: str, given: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """Return an array with any number of rows, each of which must have some shape."""
    try:
        array = np.array(given, float)
    except (TypeError, ValueError):
        array = np.full(1, np.nan)
    if not array.size:
        return np.empty((0, *shape))
    if array.shape[1:] != shape or not np.isfinite(array).all():
        raise InputError(f"{key} must be finite coordinates, of shape {('n', *shape)}")
    return array
