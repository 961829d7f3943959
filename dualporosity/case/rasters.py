"""Average rasters over the cells of a mesh, or over the facets of a boundary.

The first rank alone opens a raster, as it does any data file. It gathers the corners, takes the
means, and hands every rank an array with a row for each cell of the mesh.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dualporosity.base.parallel import large, on_root
from dualporosity.case.value_schema import DataFile
from dualporosity.domain import Domain
from dualporosity.errors import InputError, about
from dualporosity.formats.gis import averaging, raster_files
from dualporosity.formats.gis.crs import Conversion, are_same, crs_name, mesh_to_file
from dualporosity.mesh.data import place

_KEYS = ("file", "unit", "scale", "offset", "band", "fill")
#: A facet is moved towards its cell's centre by this share of the way. One that runs along the
#: border of two pixels, or of the raster, then takes the pixels on its cell's side.
_INSET = 1e-7
#: A corner of an upright facet in 3D is moved by this share, so that the facet has an area in plan.
_LEAN = 1e-4


class Averaged(NamedTuple):
    """A raster's values by (cell of the whole mesh, any bands), and the unit that it states.

    The cells that the values are not for have NaN.
    """

    values: np.ndarray
    unit: str | None


class _Places(NamedTuple):
    """Cells or facets: the `Cells.index` of each one's cell, its corners and its size."""

    cells: np.ndarray
    corners: np.ndarray
    sizes: np.ndarray


class Rasters:
    """The rasters of one mesh. Each is read once for a place, whatever its scale and its offset.

    Its methods are collective.
    """

    def __init__(self, domain: Domain) -> None:
        self.domain = domain
        self._known: dict[tuple[object, ...], Averaged] = {}
        #: On the first rank: the first raster that has a CRS, if the mesh has none, with that CRS.
        self._first: tuple[Path, str] | None = None

    def averaged(
        self, path: Path, spec: DataFile, region: str | int | None, boundary: str | int | None
    ) -> Averaged:
        """Return a raster's means on a region or on a boundary or, with neither, on all cells.

        On a boundary, each cell beside it has the mean along its own facets of that boundary.
        """
        for key in spec.given():
            if key not in _KEYS:
                raise InputError(f"{key} is not for a raster, which takes {', '.join(_KEYS[1:])}")
        if self.domain.layers is not None:
            raise InputError("a raster is a map in x and y, but this model is in r and z")
        source = path, repr(spec.band), spec.fill, region, boundary
        if source not in self._known:
            own = self._cells(region) if boundary is None else self._facets(boundary)
            parts = large(self.domain.comm).gather(own)
            kind = "cell" if boundary is None else "facet"
            with about(path):
                self._known[source] = on_root(
                    self.domain.comm, lambda: self._read(path, spec, parts, kind)
                )
        return self._known[source]

    def _cells(self, region: str | int | None) -> _Places:
        geometry = self.domain.cells
        cells = slice(None) if region is None else self.domain.region(region).members
        return _Places(geometry.index[cells], geometry.corners[cells], geometry.volumes[cells])

    def _facets(self, boundary: str | int) -> _Places:
        geometry = self.domain.cells
        mask = geometry.marked(self.domain.boundary(boundary).members)
        cells = np.nonzero(mask)[0]
        corners = geometry.facet_points(mask)
        inwards = geometry.corners[cells].mean(axis=1, keepdims=True) - corners
        shares = np.full(corners.shape[:2], _INSET)
        if geometry.dim == 3:
            upright = np.flatnonzero(abs(geometry.normals[mask][:, 2]) < _LEAN)
            plan = corners[upright, :, :2]
            opposite = np.linalg.norm(np.roll(plan, 1, axis=1) - np.roll(plan, 2, axis=1), axis=2)
            shares[upright, opposite.argmax(axis=1)] = _LEAN
        corners = corners + shares[..., None] * inwards
        return _Places(geometry.index[cells], corners, geometry.areas[mask])

    def _read(self, path: Path, spec: DataFile, parts: Any, kind: str) -> Averaged:
        """Average a raster over the `_Places` of all ranks. `kind` names those in messages."""
        index, corners, sizes = (np.concatenate(each) for each in zip(*parts, strict=True))
        order = np.argsort(index, kind="stable")  # so that messages do not depend on the ranks
        index, corners, sizes = index[order], corners[order], sizes[order]
        domain = self.domain
        with raster_files.opened(path, spec.band) as raster:
            to_file = mesh_to_file(domain.crs, domain.length_unit, raster.crs)
            self._check_one_crs(path, raster.crs)
            means, off_raster = averaging.means(raster, to_file, corners, spec.fill)
            if off_raster.any():
                raise InputError(
                    f"it does not cover {self._where(corners, off_raster, kind)}. "
                    f"{self._extents(raster, to_file, corners)}"
                )
        if (gaps := np.isnan(means[:, 0])).any():
            raise InputError(f"it has no data in {self._where(corners, gaps, kind)}. {_cure(spec)}")
        totals = np.bincount(index, sizes, domain.cell_count)
        values = np.zeros((domain.cell_count, means.shape[1]))
        np.add.at(values, index, means * (sizes / totals[index])[:, None])
        values[totals == 0] = np.nan
        return Averaged(values[:, 0] if values.shape[1] == 1 else values, raster.unit)

    def _check_one_crs(self, path: Path, crs: str | None) -> None:
        """Refuse rasters in different systems, on a mesh that does not say which is its own."""
        if self.domain.crs is not None or crs is None:
            return
        if self._first is None:
            self._first = path, crs
        other, other_crs = self._first
        if not are_same(crs, other_crs):
            raise InputError(
                f"it is in {crs_name(crs)}, but {other.name} is in "
                f"{crs_name(other_crs)}. Say which CRS the mesh is in, with mesh.crs"
            )

    def _where(self, corners: np.ndarray, chosen: np.ndarray, kind: str) -> str:
        """Describe some of the cells or facets, in the coordinates of the mesh's map."""
        points = corners[chosen, :, :2].round(4) / self.domain.length_unit
        first = place(points[0].mean(axis=0))
        if len(points) == 1:
            return f"the {kind} at {first}"
        return (
            f"{len(points):,} of the {len(corners):,} {kind}s where it is used. The first is at "
            f"{first}, and all lie {_between(points)}"
        )

    def _extents(
        self, raster: raster_files.RasterFile, to_file: Conversion, corners: np.ndarray
    ) -> str:
        """Compare a raster's extent with that of the cells or facets, in its own coordinates."""
        system = "it has no CRS"
        if raster.crs is not None:
            system = f"its CRS is {crs_name(raster.crs)}"
        if self.domain.crs is None:
            system += ", and there is no mesh.crs"
        return (
            f"In its own coordinates, the raster lies {_between(raster.corners())}, and is needed "
            f"{_between(to_file(corners[..., :2]).round(6))}: {system}"
        )


def _between(points: np.ndarray) -> str:
    flat = points.reshape(-1, 2)
    return f"between {place(flat.min(axis=0))} and {place(flat.max(axis=0))}"


def _cure(spec: DataFile) -> str:
    """Return the advice for a raster with gaps."""
    if spec.fill == averaging.NEAREST:
        return (
            f'fill = "nearest" reaches only {averaging.REACH} pixels from the data. Fill the '
            "gaps in a GIS, or give fill a number"
        )
    return (
        'If it was clipped to the model\'s outline, add fill = "nearest". For one value in all '
        "gaps, give fill a number"
    )
