"""Read the features of a GeoJSON file, a shapefile or a GeoPackage.

GDAL takes some names for URLs or archives, and some contents for references to other sources. So it
is shown only shapefiles and GeoPackages that begin as such, through links with fixed names.
GeoJSON, whose `crs` may be a URL that GDAL would fetch, goes through `json` and shapely alone.
"""

import json
import os
import tempfile
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dualporosity.base.files import read_text, unicode_encoding
from dualporosity.errors import InputError, about, suggestion
from dualporosity.formats.gis import crs as systems
from dualporosity.formats.gis.extra import library
from dualporosity.formats.raster_kinds import raster_kind

GEOJSON, SHAPEFILE, GEOPACKAGE = "GeoJSON file", "shapefile", "GeoPackage"
_SUFFIXES = {".geojson": GEOJSON, ".json": GEOJSON, ".shp": SHAPEFILE, ".gpkg": GEOPACKAGE}
#: The other formats of a GIS, and the files beside a shapefile, with what to do about each.
_EXPORT = "Export it as a GeoPackage, a shapefile or GeoJSON"
_UNREAD = {
    ".zip": "Unpack it first",
    **dict.fromkeys((".dbf", ".shx", ".prj"), "Name the .shp file beside it"),
    **dict.fromkeys((".kml", ".kmz", ".gml", ".gpx", ".dxf", ".dwg", ".vrt", ".fgb"), _EXPORT),
}
_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")


class Shape(NamedTuple):
    """One feature of a file. All arrays have the shape (points, 2).

    Attributes:
        number: Its place in the file, from 1.
        polygons: The rings of each of its polygons, with the outer one first.
        lines: Its polylines.
    """

    number: int
    attributes: dict[str, Any]
    polygons: list[list[np.ndarray]]
    lines: list[np.ndarray]


class Vectors(NamedTuple):
    """The features of one layer, and their CRS if the file has one.

    `crs_is_implied` tells that the file names none, and that its format then stands for degrees.
    """

    shapes: list[Shape]
    crs: str | None
    crs_is_implied: bool = False


def vector_format(path: Path) -> str | None:
    """Recognise one of the three formats by a file's first bytes, or return None for any other."""
    if ":/" in str(path) and not os.path.exists(path):
        raise InputError(f"cannot read {path}: only local files are read. Download it first")
    try:
        with open(path, "rb") as file:
            head = file.read(100)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if head.startswith(b"\0\0\x27\x0a") and path.suffix.lower() != ".shx":
        # GDAL would give the missing features no geometry. The header counts words of two bytes.
        if path.stat().st_size < 2 * int.from_bytes(head[24:28], "big"):
            raise InputError(f"{path}: it is cut short. Copy it again")
        return SHAPEFILE
    if head.startswith(b"SQLite format 3\0") and head[68:70] == b"GP":
        return GEOPACKAGE
    if raster_kind(path) is not None:
        raise InputError(f"{path}: it is a raster, but a layer needs polygons or lines")
    suffix = path.suffix.lower()
    text = head.decode(unicode_encoding(head) or "utf-8", "replace").lstrip()
    if text.startswith("{") or (_SUFFIXES.get(suffix) == GEOJSON and not text):
        return GEOJSON
    if suffix in _SUFFIXES:
        raise InputError(f"{path}: it is not a {_SUFFIXES[suffix]}, or it is damaged")
    if suffix in _UNREAD:
        raise InputError(f"{path}: a {suffix} file cannot be read. {_UNREAD[suffix]}")
    return None


def read_vectors(path: Path, kind: str, layer: str | None) -> Vectors:
    """Read a file whose `vector_format` is `kind`. `layer` chooses one of a GeoPackage's layers."""
    with about(path):
        if layer is not None and kind != GEOPACKAGE:
            raise InputError(f"layer is for a GeoPackage, and this is a {kind}")
        return _read_geojson(path) if kind == GEOJSON else _read_with_gdal(path, kind, layer)


def _shape(number: int, attributes: dict[str, Any], geometry: Any) -> Shape:
    """Take the polygons and the lines of a shapely geometry, which may be None."""
    shape = Shape(number, attributes, [], [])
    waiting = [] if geometry is None else [geometry]
    while waiting:
        part = waiting.pop()
        if hasattr(part, "geoms"):
            waiting.extend(list(part.geoms)[::-1])
        elif part.geom_type == "Polygon" and not part.is_empty:
            rings = part.exterior, *part.interiors
            shape.polygons.append([np.array(ring.coords)[:, :2] for ring in rings if ring.coords])
        elif part.geom_type in ("LineString", "LinearRing") and not part.is_empty:
            shape.lines.append(np.array(part.coords)[:, :2])
    return shape


def _read_geojson(path: Path) -> Vectors:
    """Read a collection, one feature or a bare geometry. With no `crs`, degrees are implied."""
    geometries = library("shapely.geometry", "reading GeoJSON")
    failures = library("shapely.errors", "reading GeoJSON").ShapelyError
    try:
        content = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid JSON: {error}") from None
    if content.get("type") == "FeatureCollection" and isinstance(content.get("features"), list):
        features = content["features"]
    elif content.get("type") == "Feature":
        features = [content]
    elif content.keys() & {"coordinates", "geometries"}:
        features = [{"geometry": content}]
    else:
        raise InputError("it is JSON, but has no GeoJSON features or geometry")
    shapes = []
    for number, feature in enumerate(features, 1):
        try:
            geometry = feature["geometry"] and geometries.shape(feature["geometry"])
            shapes.append(_shape(number, dict(feature.get("properties") or {}), geometry or None))
        except (failures, ValueError, TypeError, LookupError, AttributeError) as error:
            cause = " ".join(str(error).split())
            raise InputError(f"feature {number} has no valid geometry: {cause:.200}") from None
    if not content.get("crs"):
        return Vectors(shapes, "EPSG:4326", crs_is_implied=True)
    return Vectors(shapes, _named_crs(content["crs"]))


def _named_crs(member: Any) -> str:
    """Return the CRS in the member `crs`, which GeoJSON had until 2016 and GDAL still writes."""
    match member:
        case str(name) | {"properties": {"name": str(name)}}:
            return name
        case {"type": "EPSG", "properties": {"code": code}}:
            return f"EPSG:{code}"
    raise InputError("its member crs does not name a system, and a link is not followed. Remove it")


def _read_with_gdal(path: Path, kind: str, layer: str | None) -> Vectors:
    """Read a shapefile, or one `layer` of a GeoPackage, in two dimensions."""
    pyogrio = library("pyogrio", f"reading a {kind}")
    shapely = library("shapely", f"reading a {kind}")
    failures = pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, UnicodeError
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Measured \(M\) geometry")
        link = str(_linked(path, kind, Path(folder)))
        try:
            if kind == GEOPACKAGE:
                names = [name for name, geometry in pyogrio.list_layers(link) if geometry]
                layer = _chosen_layer(names, layer)
            meta, _, binary, columns = pyogrio.raw.read(link, layer=layer, force_2d=True)
            geometries = shapely.from_wkb(binary, on_invalid="fix")
        except (*failures, shapely.errors.ShapelyError) as error:
            cause = str(error).replace(link, path.name)
            raise InputError(f"it cannot be read as a {kind}: {cause:.300}") from None
    values = [column.tolist() for column in columns]
    shapes = []
    for row, geometry in enumerate(geometries):
        attributes = {name: own[row] for name, own in zip(meta["fields"], values, strict=True)}
        shapes.append(_shape(row + 1, attributes, geometry))
    crs = meta["crs"]
    return Vectors(shapes, crs if crs and systems.is_placed(crs) else None)


def _linked(path: Path, kind: str, folder: Path) -> Path:
    """Link to a file from an empty folder, and to the other parts of a shapefile."""
    link = folder / ("layer.gpkg" if kind == GEOPACKAGE else "layer.shp")
    link.symlink_to(path.resolve())
    if kind == SHAPEFILE:
        for suffix in _SHAPEFILE_PARTS[1:]:
            spellings = (path.with_suffix(each) for each in (suffix, suffix.upper()))
            part = next(filter(Path.is_file, spellings), None)
            if part is not None:
                link.with_suffix(suffix).symlink_to(part.resolve())
            elif suffix == ".shx":
                raise InputError(f"a shapefile needs its index, {path.stem}.shx, beside it")
    return link


def _chosen_layer(names: list[str], chosen: str | None) -> str:
    if not names:
        raise InputError("it has no layer of features")
    if chosen is None and len(names) > 1:
        raise InputError(
            f'it has {len(names)} layers: {", ".join(names):.300}. Choose with layer = "..."'
        )
    if chosen is not None and chosen not in names:
        raise InputError(f"it has no layer '{chosen}'. {suggestion(chosen, names)}")
    return names[0] if chosen is None else chosen
