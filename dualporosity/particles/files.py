"""Write the tracks of named sets of particles as GeoJSON, and as lines for ParaView."""

import json
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dualporosity.base.parallel import on_root
from dualporosity.domain import Domain
from dualporosity.errors import InputError
from dualporosity.formats.vtk import Grid, write_grid
from dualporosity.formats.writing import write_text

if TYPE_CHECKING:
    from dualporosity.particles.tracks import Tracks


def write_geojson(path: Path, domain: Domain, sets: Mapping[str, "Tracks"]) -> None:
    """Write a polygon for each isochrone and a line for each path. This is collective.

    Only a mesh that has a CRS needs a library for it, to name that CRS.
    """
    if domain.cells.dim != 2:
        raise InputError(
            "GeoJSON is for 2D models, and this one is in 3D. Write a file for ParaView"
        )

    def write() -> None:
        collection: dict[str, Any] = {"type": "FeatureCollection"}
        if (code := _code_of(domain.crs)) is not None:
            name = "urn:ogc:def:crs:" + code.replace(":", "::")
            collection["crs"] = {"type": "name", "properties": {"name": name}}
        collection["features"] = list(_features(sets, domain.length_unit))
        write_text(path, json.dumps(collection) + "\n")

    on_root(domain.comm, write)


def _code_of(crs: str | None) -> str | None:
    """Return the authority's code of a CRS, such as "EPSG:2263". Warn if it has none."""
    if crs is None:
        return None
    from dualporosity.formats.gis.crs import crs_code

    if (code := crs_code(crs)) is None:
        warnings.warn(
            "GeoJSON can name a CRS only by a code, and the mesh's has none. Assign it to the "
            "particles' layer in the GIS",
            stacklevel=1,
        )
    return code


def _features(sets: Mapping[str, "Tracks"], unit: float) -> Iterator[dict[str, Any]]:
    """Yield the features, with coordinates in a `unit` of so many metres."""

    def feature(shape: str, coordinates: list[Any], **properties: Any) -> dict[str, Any]:
        geometry = {"type": shape, "coordinates": coordinates}
        return {"type": "Feature", "properties": properties, "geometry": geometry}

    for name, tracks in sets.items():
        # The largest comes first, so that a GIS draws the others over it.
        for time, rings in reversed(tracks.isochrones.items()):
            polygons = [[(ring / unit).tolist()] for ring in rings]
            properties = {"name": name, "kind": "isochrone", "travel_time": time}
            if len(polygons) == 1:
                yield feature("Polygon", polygons[0], **properties)
            else:
                yield feature("MultiPolygon", polygons, **properties)
        for number, points in enumerate(tracks.paths):
            if len(points) == 1:
                points = points.repeat(2, axis=0)  # since a line needs two points
            yield feature(
                "LineString",
                (points / unit).tolist(),
                name=name,
                kind="path",
                travel_time=float(tracks.travel_time[number]),
                particle=number,
                end=tracks.end[number],
            )


def write_vtk(path: Path, domain: Domain, sets: Mapping[str, "Tracks"]) -> None:
    """Write all paths as one grid of segments. This is collective."""

    def write() -> None:
        paths = [points for tracks in sets.values() for points in tracks.paths]
        times = np.concatenate([each for tracks in sets.values() for each in tracks.path_times])
        counts = [len(tracks.paths) for tracks in sets.values()]
        owners = np.repeat(np.arange(len(paths)), [len(points) for points in paths])
        starts = np.flatnonzero(np.diff(owners) == 0)
        labels = {
            "set": np.repeat(np.arange(len(counts)), counts),
            "particle": np.concatenate([np.arange(count) for count in counts]),
        }
        grid = Grid(
            points=np.concatenate(paths) @ np.eye(domain.cells.dim, 3),
            cells=np.column_stack([starts, starts + 1]),
            cell_dim=1,
            point_data={"travel_time": times},
            cell_data={name: values[owners[starts]] for name, values in labels.items()},
        )
        write_grid(path, grid)

    on_root(domain.comm, write)
