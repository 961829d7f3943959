"""Write a GeoTIFF with rasterio, and layers of points or lines with pyogrio.

GDAL writes each file under a plain name in a scratch folder, so that it never takes a user's path
for an address or an archive. The file then replaces any earlier one atomically.
"""

import shutil
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from dualporosity.base.files import replacing
from dualporosity.formats.gis.crs import crs_code, crs_wkt
from dualporosity.formats.gis.extra import library

#: The modules that writing needs.
LIBRARIES = ("rasterio", "pyogrio", "pyproj", "shapely")
_PURPOSE = "writing results for a GIS"


class Layer(NamedTuple):
    """Features of one `kind`, with their coordinates, and a value for each in every attribute."""

    kind: Literal["Point", "LineString"]
    coordinates: Sequence[np.ndarray] | np.ndarray
    attributes: Mapping[str, Any]


def require_libraries() -> None:
    """Raise an `InputError` that says what to install, unless all `LIBRARIES` can be imported."""
    for name in LIBRARIES:
        library(name, _PURPOSE)


def write_geotiff(
    path: Path,
    bands: Mapping[str, np.ndarray],
    corner: tuple[float, float],
    pixel_size: float,
    crs: str | None,
    unit: str,
) -> None:
    """Write named bands, whose first row is the northernmost, from their north-west `corner`.

    NaN is the file's mark for no data.
    """
    rasterio = library("rasterio", _PURPOSE)
    values = np.array(list(bands.values()))
    profile = {
        "driver": "GTiff",
        "height": values.shape[1],
        "width": values.shape[2],
        "count": len(bands),
        "dtype": "float64",
        "nodata": np.nan,
        "crs": _as_wkt(crs),
        "transform": rasterio.Affine(pixel_size, 0, corner[0], 0, -pixel_size, corner[1]),
        "compress": "deflate",
        "zlevel": 1,
        "predictor": 3,
    }
    with _scratch(path) as scratch, rasterio.open(scratch, "w", **profile) as dataset:
        dataset.write(values)
        dataset.descriptions = tuple(bands)
        dataset.units = (unit,) * len(bands)


def write_layers(path: Path, layers: Mapping[str, Layer], crs: str | None) -> None:
    """Write named layers to a GeoPackage, or a single one to GeoJSON, as the path's suffix says."""
    pyogrio = library("pyogrio.raw", _PURPOSE)
    shapely = library("shapely", _PURPOSE)
    driver = "GPKG" if path.suffix == ".gpkg" else "GeoJSON"
    system = _as_wkt(crs)
    if crs is not None and driver == "GeoJSON":
        system = crs_code(crs)
        if system is None:
            warnings.warn(
                "GeoJSON can name a CRS only by a code, and the mesh's has none, so a GIS will "
                'take its coordinates for degrees. Choose gis_format = "gpkg"',
                stacklevel=1,
            )
    with _scratch(path) as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        for name, (kind, coordinates, attributes) in layers.items():
            shapes = np.array([getattr(shapely, kind)(each) for each in coordinates], object)
            columns = [_column(values, len(shapes)) for values in attributes.values()]
            pyogrio.write(
                str(scratch),
                shapely.to_wkb(shapes),
                columns,
                list(attributes),
                layer=name,
                driver=driver,
                geometry_type=kind,
                crs=system,
                # The GDAL of many an installed GIS warns of any later version.
                dataset_options={"VERSION": "1.2"} if driver == "GPKG" else None,
            )


def _column(values: Any, count: int) -> np.ndarray:
    """Return an attribute's value for each feature. One value stands for all."""
    column = np.broadcast_to(values, count)
    return column.astype(object if column.dtype.kind in "UO" else float)


def _as_wkt(crs: str | None) -> str | None:
    return None if crs is None else crs_wkt(crs)


@contextmanager
def _scratch(path: Path) -> Iterator[Path]:
    """Yield a plain path to write to, and copy that file to `path` if the block succeeds."""
    with tempfile.TemporaryDirectory() as folder:
        written = Path(folder, f"result{path.suffix}")
        yield written
        with replacing(path) as scratch:
            shutil.copyfile(written, scratch)
