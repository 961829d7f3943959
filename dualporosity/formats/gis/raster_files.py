"""Open a GeoTIFF or an ESRI ASCII grid with rasterio, and read windows of it.

GDAL takes some names for addresses, and some files, such as a VRT, for lists of other sources. So
it sees only a scratch folder with links to the raster and to its usual sidecar files, and may use
only the driver that the raster's first bytes call for.
"""

import codecs
import re
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from dualporosity.errors import InputError, suggestion
from dualporosity.formats.gis.extra import library
from dualporosity.formats.raster_kinds import ASCII_GRID, GEOTIFF, raster_kind

#: The sidecar files that replace a raster's suffix, and those that are added to its whole name.
_BESIDE = (".prj", ".tfw", ".tifw", ".wld")
_ADDED = (".aux.xml", ".msk")
#: Marks for no data that files often fail to declare: ESRI's default, and the limits of floats.
_USUAL_NO_DATA = -9999
_LARGEST = 1e37
_NUMBER = rb"(?:[-+]?(?:\d++[.,]?+\d*+|[.,]\d++)(?:[eE][-+]?\d++)?+|(?i:[-+]?nan))"
#: Matches the numbers with which a line of an ASCII grid starts.
_NUMBERS = re.compile(rb"\s*+(?:%s(?:\s++|$))*+" % _NUMBER)
_HEADER_LINE = re.compile(
    rb"(?i)\s*(?:ncols|nrows|[xy]llcorner|[xy]llcenter|cellsize|d[xy]|nodata_value)\s"
)


class RasterFile:
    """Some bands of an open raster.

    Attributes:
        crs: Its CRS as WKT, or None if it has none that is tied to the earth.
        size: Its numbers of columns and of rows.
        bands: The numbers, from 1, of the bands that are read.
        unit: The unit that the file states for those bands, or None.
    """

    def __init__(self, dataset: Any, bands: Sequence[Any] | None) -> None:
        if dataset.transform.is_identity or dataset.transform.is_degenerate:
            raise InputError(
                "it does not say where it lies. Export it from a GIS as a GeoTIFF, or put its "
                "world file (.tfw) beside it"
            )
        self._dataset = dataset
        self._matrix = np.reshape(dataset.transform, (3, 3))[:2]
        is_placed = dataset.crs and (dataset.crs.is_projected or dataset.crs.is_geographic)
        self.crs: str | None = dataset.crs.to_wkt() if is_placed else None
        self.size = np.array([dataset.width, dataset.height])
        self.bands = _band_numbers(dataset, bands)
        if any("complex" in dataset.dtypes[band - 1] for band in self.bands):
            raise InputError("its values are complex numbers")
        units = {dataset.units[band - 1] or None for band in self.bands}
        if len(units) > 1:
            raise InputError(
                f"its bands have different units: {', '.join(sorted(map(str, units)))}"
            )
        self.unit: str | None = units.pop()

    def to_pixels(self, points: np.ndarray) -> np.ndarray:
        """Convert points in the raster's coordinates to fractional columns and rows."""
        return (points - self._matrix[:, 2]) @ np.linalg.inv(self._matrix[:, :2]).T

    def corners(self) -> np.ndarray:
        """Return the raster's four corners in its own coordinates."""
        pixels = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * self.size
        return pixels @ self._matrix[:, :2].T + self._matrix[:, 2]

    def read(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Return the pixels from the (column, row) `low` to before `high`, by (row, column, band).

        They have the bands' scales and offsets. A pixel with no data, or off the raster, is NaN.
        """
        dataset = self._dataset
        values = np.full((*(high - low)[::-1], len(self.bands)), np.nan)
        (left, top), (right, bottom) = np.clip([low, high], 0, self.size).tolist()
        if left == right or top == bottom:
            return values
        stored = dataset.read(self.bands, window=((top, bottom), (left, right)), masked=True)
        found = np.moveaxis(stored.astype(float).filled(np.nan), 0, -1)
        found[abs(found) > _LARGEST] = np.nan
        if dataset.nodata is None:
            found[found == _USUAL_NO_DATA] = np.nan
        chosen = np.subtract(self.bands, 1)
        found = found * np.take(dataset.scales, chosen) + np.take(dataset.offsets, chosen)
        found[~np.isfinite(found).all(axis=-1)] = np.nan
        values[top - low[1] : bottom - low[1], left - low[0] : right - low[0]] = found
        return values


@contextmanager
def opened(path: Path, bands: Sequence[Any] | None) -> Iterator[RasterFile]:
    """Open a local raster for the length of a block. `bands` has names, or numbers from 1."""
    kind = raster_kind(path)
    if kind is None:
        raise InputError(_why_no_raster(path))
    rasterio = library("rasterio", "reading a raster")
    # GDAL would otherwise round the numbers of an ASCII grid to single precision.
    settings = rasterio.Env(AAIGRID_DATATYPE="Float64", GDAL_PAM_ENABLED=True)
    with tempfile.TemporaryDirectory() as scratch, settings:
        link = _linked(path, Path(scratch, "raster.tif" if kind == GEOTIFF else "raster.asc"))
        try:
            with warnings.catch_warnings(action="ignore"):  # of no georeferencing, refused later
                dataset = rasterio.open(link, driver=kind)
            with dataset:
                if dataset.get_tag_item("OVERVIEW_FILE", "OVERVIEWS"):
                    raise InputError("it refers to another source of overviews. Export it again")
                if kind == ASCII_GRID:
                    _check_ascii_grid(link, dataset.width, dataset.height)
                _check_projection_file(link, dataset)
                yield RasterFile(dataset, bands)
        except rasterio.errors.RasterioError as error:
            cause = str(error.__cause__ or error).replace(str(link), link.name)
            cause = cause.replace(link.name, path.name)
            raise InputError(f"it is damaged or cut short. GDAL says: {cause}") from None


def _why_no_raster(path: Path) -> str:
    try:
        path.stat()
        if path.is_file():
            path.open("rb").close()
    except (OSError, ValueError) as error:
        return f"cannot read it: {getattr(error, 'strerror', error)}. A raster must be a local file"
    return (
        "it is neither a GeoTIFF nor an ESRI ASCII grid, which starts with 'ncols'. Convert it, "
        "for example with gdal_translate"
    )


def _linked(path: Path, link: Path) -> Path:
    """Make `link` lead to a raster, and give it links to the raster's sidecar files."""
    with open(path, "rb") as file:
        if file.read(3) == codecs.BOM_UTF8:  # which Notepad adds, and GDAL does not expect
            link.write_bytes(file.read())
        else:
            link.symlink_to(path.resolve())
    for suffix in (*_BESIDE, *_ADDED):
        stem, own_stem = (path.stem, link.stem) if suffix in _BESIDE else (path.name, link.name)
        spellings = (path.with_name(stem + each) for each in (suffix, suffix.upper()))
        sidecar = next((each for each in spellings if each.is_file()), None)
        if sidecar is None:
            continue
        if suffix == ".msk" and raster_kind(sidecar) != GEOTIFF:
            raise InputError(f"its mask, {sidecar.name}, is not a TIFF file")
        link.with_name(own_stem + suffix).symlink_to(sidecar.resolve())
    return link


def _check_projection_file(link: Path, dataset: Any) -> None:
    """Refuse an ASCII grid whose .prj file GDAL has passed over in silence."""
    if dataset.driver == ASCII_GRID and not dataset.crs and link.with_suffix(".prj").exists():
        raise InputError(
            "its .prj file holds no CRS that GDAL knows. Export it again or, if the grid is in the "
            "mesh's coordinates, remove that file"
        )


def _check_ascii_grid(path: Path, columns: int, rows: int) -> None:
    """Refuse a grid that GDAL would misread: it takes a word for 0, and ignores surplus values."""
    count = 0
    with open(path, encoding="latin-1") as file:
        for number, text in enumerate(file, 1):
            line = text.encode("latin-1").rstrip(b"\x1a")
            words = line.split()
            if not count and _HEADER_LINE.match(line):
                line = line.lstrip()[len(words[0]) :]
                if len(words) != 2:
                    raise InputError(f"line {number} must have a name and one number")
            else:
                count += len(words)
            numbers = _NUMBERS.match(line)
            assert numbers is not None  # since it matches an empty text
            if rest := line[numbers.end() :].split():
                raise InputError(f"line {number}: '{rest[0].decode('latin-1'):.30}' is no number")
    if count != columns * rows:
        raise InputError(
            f"it has {count:,} values, but its header promises {rows:,} rows of {columns:,}"
        )


def _band_numbers(dataset: Any, wanted: Sequence[Any] | None) -> list[int]:
    """Return the numbers of the `wanted` bands or, by default, that of the only band of values."""
    names = {name: number for number, name in enumerate(dataset.descriptions, 1) if name}
    if wanted is None:
        meanings = enumerate(dataset.colorinterp, 1)
        numbers = [number for number, meaning in meanings if meaning.name != "alpha"]
        if len(numbers) != 1:
            named = f" ({', '.join(list(names)[:12])})" if names else ""
            raise InputError(
                f"it has {dataset.count} bands{named}. Choose one, as in band = 1, or one for each "
                "component, as in band = [1, 2]"
            )
        return numbers
    for band in wanted:
        if isinstance(band, str) and band not in names:
            raise InputError(f"no band has the name '{band:.40}'. {suggestion(band, names)}")
        if not isinstance(band, str) and band not in dataset.indexes:
            raise InputError(f"there is no band {band}: it has {dataset.count}, counted from 1")
    return [names[band] if isinstance(band, str) else int(band) for band in wanted]
