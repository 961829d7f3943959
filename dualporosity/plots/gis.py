"""Write a 2D solution for a GIS: heads and tracers as GeoTIFFs, contours and features as layers."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dualporosity.base.parallel import anywhere, on_root
from dualporosity.domain import Domain
from dualporosity.errors import InputError, suggestion
from dualporosity.formats.gis import exports
from dualporosity.output import file_names as names
from dualporosity.output.fields import Fields
from dualporosity.output.tracers import MATRIX_PREFIX, MOBILE_PREFIX
from dualporosity.plots import map_layers
from dualporosity.plots.map_grid import MapGrid, sampled
from dualporosity.plots.scales import Scale, Scales

_FORMATS = ("geojson", "gpkg")


class _Raster(NamedTuple):
    """A GeoTIFF's unit, and the name of the field in each of its bands, by the band's name."""

    unit: Scale
    bands: dict[str, str]


@dataclass(frozen=True)
class GisFiles:
    """The checked choices for a mesh's files. Make one with `planned`.

    Attributes:
        format: That of the vector layers: "geojson" or "gpkg".
        grid: The pixels of the rasters, from which the contours are drawn too.
        contour_interval: In m of head or, without heads, in Pa. None stands for a round one.
    """

    format: str
    grid: MapGrid
    contour_interval: float | None

    @classmethod
    def planned(
        cls,
        domain: Domain,
        axisymmetric: bool,
        format: str,
        pixel_size: float | None,
        contour_interval: float | None,
    ) -> "GisFiles":
        """Check all that needs no solution, the libraries too. The call is collective."""
        if domain.cells.dim != 2 or axisymmetric:
            kind = "r and z" if axisymmetric else "3D"
            raise InputError(f"files for a GIS are for 2D maps, and this model is in {kind}")
        if format not in _FORMATS:
            raise InputError(f"format cannot be '{format!s:.40}'. {suggestion(format, _FORMATS)}")
        for name, value in {"pixel_size": pixel_size, "contour_interval": contour_interval}.items():
            if value is not None and not (isinstance(value, Real) and 0 < float(value) < math.inf):
                raise InputError(f"{name} must be a positive number, not {value!r:.40}")
        on_root(domain.comm, exports.require_libraries)
        grid = MapGrid.covering(domain.cells.bounds(), pixel_size, domain.length_unit)
        return cls(format, grid, contour_interval)

    def write(
        self,
        fields: Fields,
        pipes: map_layers.Numbers,
        wells: map_layers.Numbers,
        tracers: map_layers.Numbers,
        shown: Scales,
        path_of: Callable[[str], Path],
    ) -> list[Path]:
        """Write a solution's files in the units `shown`, and return their paths. It is collective.

        `path_of` gives the path for a file's usual name, and is called on the first rank only.
        """
        comm = fields.domain.comm
        crs = fields.domain.crs
        grid = self.grid
        quantity = "head" if fields.weight else "pressure"
        unit = shown[quantity]
        rasters = _rasters(fields, quantity, shown)
        wanted = [field for raster in rasters.values() for field in raster.bands.values()]
        values = sampled(fields, wanted, grid)
        elements = fields.gathered_macrofractures()
        in_elements = fields.gathered_macrofracture_tracers()

        def write_all() -> list[Path]:
            paths = []
            for name, (scale, bands) in rasters.items():
                paths.append(path_of(names.GIS_RASTERS[name]))
                north_up = {band: scale(np.flipud(values[field])) for band, field in bands.items()}
                place = grid.north_west, grid.pixel_size, crs
                exports.write_geotiff(paths[-1], north_up, *place, scale.typed)
            interval = self.contour_interval and self.contour_interval / unit.size
            lines = map_layers.contours(
                grid, unit(values[quantity]), interval, quantity, unit.typed
            )
            layers = {"contours": lines}
            layers |= map_layers.features(
                fields, pipes, wells, tracers, shown, grid.metres_per_unit
            )
            if elements is not None:
                layers["macrofractures"] = map_layers.macrofractures(
                    fields, elements, in_elements, shown, grid.metres_per_unit
                )
            files = {names.GIS_PACKAGE: layers}
            if self.format == "geojson":
                files = {names.GIS_LAYERS[name]: {name: layer} for name, layer in layers.items()}
            for name, contents in files.items():
                paths.append(path_of(name))
                exports.write_layers(paths[-1], contents, crs)
            return paths

        return on_root(comm, write_all)


def _rasters(fields: Fields, quantity: str, shown: Scales) -> dict[str, _Raster]:
    """List the GeoTIFFs by their keys in `GIS_RASTERS`. The call is collective."""
    has_matrix = anywhere(fields.domain.comm, fields.dual)
    potentials = [quantity, f"matrix_{quantity}"] if has_matrix else [quantity]
    rasters = {name: _Raster(shown[quantity], {name: name}) for name in potentials}

    def of_tracers(prefix: str) -> _Raster:
        return _Raster(shown["concentration"], {name: prefix + name for name in fields.tracers})

    if fields.tracers:
        rasters["concentration"] = of_tracers(MOBILE_PREFIX)
    if fields.tracers and has_matrix:
        rasters["matrix_concentration"] = of_tracers(MATRIX_PREFIX)
    return rasters
