"""Read all layers of a map, and bring them into one coordinate reference system and into metres."""

from dataclasses import dataclass

import numpy as np

from dualporosity.errors import InputError, about
from dualporosity.formats.gis import crs as systems
from dualporosity.maps.features import (
    NO_CRS,
    Content,
    Feature,
    could_be_degrees,
    points_of,
    read_content,
)
from dualporosity.maps.layer import Layer
from dualporosity.mesh.data import place

#: There is a warning if lengths on the map differ from those on the ground by more than this share.
_DISTORTION = 0.01


@dataclass(frozen=True)
class Drawing:
    """The features of a map as they were drawn, in m.

    Attributes:
        layers: The outline, then the lines, and then the areas.
        features: The features of all layers, in that order.
        layer_of: The index of each feature's layer.
        crs: The common CRS, if any is known.
        length_unit: The unit of that CRS, or else of the coordinates, in m.
        notes: A sentence on how each file was read.
        doubts: Sentences that the user should be warned with.
    """

    layers: list[Layer]
    features: list[Feature]
    layer_of: list[int]
    crs: str | None
    length_unit: float
    notes: list[str]
    doubts: list[str]

    def features_of(self, layer: int) -> list[int]:
        """Return the indices of a layer's features."""
        return [feature for feature, own in enumerate(self.layer_of) if own == layer]

    def bounds(self, layer: int) -> np.ndarray:
        """Return the lower and the upper corner of a layer, as rows."""
        points = points_of([self.features[feature] for feature in self.features_of(layer)])
        return np.array([points.min(axis=0), points.max(axis=0)])

    def looks_like_degrees(self, layer: int) -> bool:
        """Tell whether a layer's coordinates are small enough for longitudes and latitudes."""
        return could_be_degrees(self.bounds(layer) / self.length_unit)

    def span(self, layer: int) -> str:
        """Give a layer's bounds for a message."""
        return " to ".join(map(place, self.bounds(layer) / self.length_unit))


def read_drawing(layers: list[Layer], crs: str | None, length_unit: float) -> Drawing:
    """Read some layers. Those that have no CRS are in `length_unit`, which is in m."""
    contents = []
    for layer in layers:
        with about(layer):
            contents.append(read_content(layer, length_unit))
            _check_degrees(layer, contents[-1], crs)
    if crs is None:
        crs = _common_crs(layers, contents)
    with about("crs"):
        crs_unit = length_unit if crs is None else systems.projected_unit(crs, length_unit)

    drawing = Drawing(layers, [], [], crs, crs_unit, [], [])
    for index, (layer, content) in enumerate(zip(layers, contents, strict=True)):
        points = points_of(content.features)
        remark = ""
        with about(layer):
            if content.crs is None or crs is None:
                points = points * length_unit
                if crs is not None:
                    remark = ". It has no CRS, so it was taken to be in the mesh's coordinates"
            elif systems.are_same(content.crs, crs):
                points = points * crs_unit
            else:
                points = systems.transformed(points, content.crs, crs) * crs_unit
                remark = f", converted from {systems.crs_name(content.crs)}"
        drawing.features.extend(_with_points(content.features, points))
        drawing.layer_of.extend([index] * len(content.features))
        if content.source:
            drawing.notes.append(f"{layer}: {content.source}{remark}")
        if content.left_out:
            drawing.doubts.append(f"{layer}: {content.left_out}")
    if crs is not None and any(content.crs for content in contents):
        _doubt_distortion(drawing, crs)
    return drawing


def _check_degrees(layer: Layer, content: Content, crs: str | None) -> None:
    """Refuse a layer in degrees that has no `crs` to go to, and one that only claims degrees."""
    if content.crs is None or not systems.is_geographic(content.crs):
        return
    source = "it" if layer.file is None else layer.file.name
    points = points_of(content.features)
    if not could_be_degrees(points / [2, 1]):  # longitudes may run to 360
        raise InputError(
            f"{source} is said to be in {systems.crs_name(content.crs)}, but its coordinates "
            "cannot be longitudes and latitudes. Give this layer its true crs, or "
            f'crs = "{NO_CRS}" if it is in the mesh\'s coordinates'
        )
    if crs is not None:
        return
    zone = systems.utm_zone(points[0], content.crs)
    advice = f'Give the mesh a crs to project it to, such as its UTM zone: crs = "{zone}"'
    if not content.crs_is_implied:
        raise InputError(f"{source} is in degrees. {advice}")
    raise InputError(
        f"{source} names no CRS, so as GeoJSON it is in degrees. {advice}. If its coordinates are "
        f'lengths, give this layer crs = "{NO_CRS}"'
    )


def _common_crs(layers: list[Layer], contents: list[Content]) -> str | None:
    """Return the CRS that all files have, apart from those that have none."""
    placed = [(layer, each.crs) for layer, each in zip(layers, contents, strict=True) if each.crs]
    if not placed:
        return None
    first, crs = placed[0]
    for layer, other in placed[1:]:
        if not systems.are_same(crs, other):
            raise InputError(
                f"{first} is in {systems.crs_name(crs)}, but {layer} is in "
                f"{systems.crs_name(other)}. Give the mesh a crs, to convert them both to"
            )
    return systems.crs_text(crs)


def _with_points(features: list[Feature], points: np.ndarray) -> list[Feature]:
    """Return features with other vertices, which are in the order of `points_of`."""
    counts = [len(path) for feature in features for part in feature.parts for path in part]
    paths = iter(np.split(points, np.cumsum(counts)[:-1]))
    return [
        feature._replace(parts=[[next(paths) for _ in part] for part in feature.parts])
        for feature in features
    ]


def _doubt_distortion(drawing: Drawing, crs: str) -> None:
    centre = drawing.bounds(0).mean(axis=0) / drawing.length_unit
    scale = systems.scale_factor(centre, crs)
    if abs(scale - 1) > _DISTORTION:
        drawing.doubts.append(
            f"lengths in {systems.crs_name(crs)} are {scale:.3g} times those on the ground here, "
            "so areas and flows will be wrong. Give the mesh a crs that suits the site, such as "
            f'"{systems.utm_zone(centre, crs)}"'
        )
