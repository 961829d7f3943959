"""The subprocess that meshes a box: `python gmsh_process.py SHAPES.npz MESH.npz`.

It is given numbers alone, scaled so that the box's longest side is about 1. Like the subprocess of
the maps, whose start and whose grading it shares, it does not import the package. `meshing.py` is
the caller.
"""

import runpy
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

_OPTIONS = {
    # Where fuzzy operations have left curves that cross, Gmsh would split them almost for ever.
    "Mesh.MaxRetries": 2,
    "Mesh.AngleToleranceFacetOverlap": 1e-3,  # in degrees
}
_TRIANGLE, _TETRAHEDRON = 2, 4
#: Gmsh's name for a point, curve, surface or volume: its dimension and its tag.
Entity = tuple[int, int]
#: For each of the user's shapes, the tags of the entities that it was cut into.
Tags = list[list[int]]


def _add_polygon(occ: Any, corners: np.ndarray, size: np.ndarray) -> list[Entity]:
    """Add the part of a polygon that is in the box, and return its pieces, if any."""
    points = [occ.addPoint(*corner) for corner in corners.tolist()]
    sides = [occ.addLine(points[number - 1], point) for number, point in enumerate(points)]
    whole = [(2, occ.addPlaneSurface([occ.addCurveLoop(sides)]))]
    if ((corners > -1e-12) & (corners < size + 1e-12)).all():
        return whole
    clipped = occ.intersect(whole, [(3, occ.addBox(0, 0, 0, *size))])[0]
    return [entity for entity in clipped if entity[0] == 2]


def _cut(gmsh: Any, given: Mapping[str, np.ndarray]) -> tuple[Tags, Tags, np.ndarray]:
    """Cut the box up. Return the volumes of each block, and the surfaces of each polygon.

    The last result has the area of each polygon in the box, before it was cut.
    """
    occ = gmsh.model.occ
    size = given["size"]
    corners = np.split(given["corners"], np.cumsum(given["corner_counts"]))[:-1]
    polygons = [_add_polygon(occ, each, size) for each in corners]
    areas = np.array([sum(occ.getMass(*piece) for piece in own) for own in polygons])
    blocks = [[(3, occ.addBox(*low, *(high - low)))] for low, high in given["blocks"]]
    box = (3, occ.addBox(0, 0, 0, *size))
    tools = [entity for shape in blocks + polygons for entity in shape]
    gmsh.option.setNumber("Geometry.ToleranceBoolean", float(given["tolerance"]))
    pieces = dict(zip(tools, occ.fragment([box], tools)[1][1:], strict=True)) if tools else {}
    occ.synchronize()
    tags = [
        sorted({tag for entity in shape for _, tag in pieces[entity]})
        for shape in blocks + polygons
    ]
    return tags[: len(blocks)], tags[len(blocks) :], areas


def _result(gmsh: Any, blocks: Tags, polygons: Tags) -> dict[str, Any]:
    """Return the arrays of `groups.Tetrahedra`."""
    mesh = gmsh.model.mesh
    tags, coordinates, _ = mesh.getNodes(returnParametricCoord=False)
    points = np.zeros((int(tags.max()) + 1, 3))
    points[tags] = coordinates.reshape(-1, 3)
    volumes = [tag for _, tag in gmsh.model.getEntities(3)]
    cells = [mesh.getElementsByType(_TETRAHEDRON, tag)[1].reshape(-1, 4) for tag in volumes]
    last_block = {tag: block for block, own in enumerate(blocks) for tag in own}
    pieces = [(polygon, tag) for polygon, own in enumerate(polygons) for tag in own]
    facets = [mesh.getElementsByType(_TRIANGLE, tag)[1].reshape(-1, 3) for _, tag in pieces]
    owners = np.array([polygon for polygon, _ in pieces], int)
    return {
        "points": points,
        "cells": np.concatenate(cells).astype(int),
        "blocks": np.repeat([last_block.get(tag, -1) for tag in volumes], list(map(len, cells))),
        "facets": np.concatenate([np.empty((0, 3)), *facets]).astype(int),
        "polygons": owners.repeat(np.array(list(map(len, facets)), int)),
    }


def _generate(source: str, target: str) -> None:
    shared = runpy.run_path(str(Path(__file__).parents[1] / "maps" / "gmsh_process.py"))
    gmsh = shared["start_gmsh"](target)
    given = dict(np.load(source))
    for name, value in _OPTIONS.items():
        gmsh.option.setNumber(name, value)
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", int(given["follows_details"]))
    blocks, polygons, areas = _cut(gmsh, given)
    sources = [gmsh.model.occ.addPoint(*point) for point in given["source_points"].tolist()]
    gmsh.model.occ.synchronize()
    shared["set_sizes"](gmsh, sources, given["sources"].tolist(), float(given["largest"]))
    # In two calls, Gmsh recovers the facets of dense networks more often.
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.generate(3)
    np.savez(target, areas=areas, **_result(gmsh, blocks, polygons))


if __name__ == "__main__":
    try:
        _generate(*sys.argv[1:])
    except Exception as error:
        sys.exit(" ".join(str(error).split()))
