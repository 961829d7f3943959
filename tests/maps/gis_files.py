"""Write small GeoJSON files, shapefiles and GeoPackages."""

import json

import numpy as np
import pyogrio
import pyproj
import shapely

UTM = "EPSG:32633"


def converted(geometry, source, target):
    transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    return shapely.transform(geometry, transformer.transform, interleaved=False)


def write_geojson(path, geometries, crs=None, **attributes):
    features = [
        {
            "type": "Feature",
            "properties": {name: values[row] for name, values in attributes.items()},
            "geometry": geometry and shapely.geometry.mapping(geometry),
        }
        for row, geometry in enumerate(geometries)
    ]
    content = {"type": "FeatureCollection", "features": features}
    if crs is not None:
        content["crs"] = {"type": "name", "properties": {"name": crs}}
    path.write_text(json.dumps(content))
    return path


def write_layer(path, geometries, crs=UTM, layer=None, **attributes):
    """Write a file with GDAL, in the format of its suffix."""
    columns = [
        np.array(values, object if isinstance(values[0], str) else None)
        for values in attributes.values()
    ]
    pyogrio.raw.write(
        str(path),
        shapely.to_wkb(np.array(geometries, object)),
        columns,
        list(attributes),
        layer=layer,
        crs=crs,
        geometry_type="Unknown",
    )
    return path
