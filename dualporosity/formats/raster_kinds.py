"""Tell a raster from its first bytes, with none of the libraries that reading one needs."""

import re
from contextlib import suppress
from pathlib import Path

#: The names of GDAL's drivers for the two formats.
GEOTIFF = "GTiff"
ASCII_GRID = "AAIGrid"
_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_ASCII_HEADER = re.compile(
    rb"(?i)(?:\xef\xbb\xbf)?\s*(?:ncols|nrows|[xy]llcorner|[xy]llcenter|cellsize)[ \t]+[-+.\d]"
)


def raster_kind(path: Path) -> str | None:
    """Return `GEOTIFF` or `ASCII_GRID`, or None for any other file or one that cannot be read."""
    with suppress(OSError, ValueError):
        if path.is_file():  # and not a FIFO, which can be read only once
            with open(path, "rb") as file:
                start = file.read(256)
            if start.startswith(_TIFF_MARKS):
                return GEOTIFF
            if _ASCII_HEADER.match(start):
                return ASCII_GRID
    return None
