"""The subprocess that triangulates a map: `python gmsh_process.py GRAPH.npz MESH.npz`.

Gmsh's library carries its own PETSc, and can crash. So it runs here, as it does for a .geo file,
and this file imports nothing of the package. `triangulation.py` is the caller. The subprocess of
the boxes loads `start_gmsh` and `set_sizes` from here.
"""

import os
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

_OPTIONS = {
    "General.Terminal": 0,
    "General.NumThreads": 1,  # which makes the mesh repeatable
    "Geometry.AutoCoherence": 0,
    "Mesh.Algorithm": 6,  # Frontal-Delaunay
    "Mesh.MeshSizeExtendFromBoundary": 0,
    "Mesh.MeshSizeFromPoints": 0,
    "Mesh.MinimumLineNodes": 2,
    "Mesh.LcIntegrationPrecision": 1e-3,
}
_LINE, _TRIANGLE = 1, 2


def _build(gmsh: Any, given: Mapping[str, np.ndarray]) -> None:
    """Make the frame's surface, with the graph's edges in it as the curves from 1."""
    geo = gmsh.model.geo
    points = [geo.addPoint(x, y, 0) for x, y in given["points"].tolist()]
    curves = [geo.addLine(points[start], points[end]) for start, end in given["edges"].tolist()]
    corners = [geo.addPoint(x, y, 0) for x, y in given["frame"].tolist()]
    sides = [geo.addLine(corners[number - 1], corner) for number, corner in enumerate(corners)]
    surface = geo.addPlaneSurface([geo.addCurveLoop(sides)])
    sources = [geo.addPoint(x, y, 0) for x, y in given["source_points"].tolist()]
    geo.synchronize()
    gmsh.model.mesh.embed(1, curves, 2, surface)
    set_sizes(gmsh, sources, given["sources"].tolist(), float(given["largest"]))


def set_sizes(gmsh: Any, points: list[int], groups: list[list[float]], largest: float) -> None:
    """Grade the cells. Each group has its count of the next `points`, a size and a growth."""
    gmsh.option.setNumber("Mesh.MeshSizeMax", largest)
    field = gmsh.model.mesh.field
    ramps = []
    for count, size, growth in groups:
        distance = field.add("Distance")
        field.setNumbers(distance, "PointsList", points[: int(count)])
        points = points[int(count) :]
        ramps.append(field.add("Threshold"))
        ramp = {"InField": distance, "SizeMin": size, "SizeMax": largest, "DistMin": size / 2}
        ramp["DistMax"] = size / 2 + (largest - size) / growth
        for name, value in ramp.items():
            field.setNumber(ramps[-1], name, value)
    if ramps:
        least = field.add("Min")
        field.setNumbers(least, "FieldsList", ramps)
        field.setAsBackgroundMesh(least)


def _result(gmsh: Any, edge_count: int) -> dict[str, Any]:
    mesh = gmsh.model.mesh
    tags, coordinates, _ = mesh.getNodes(returnParametricCoord=False)
    points = np.zeros((int(tags.max()) + 1, 2))
    points[tags] = coordinates.reshape(-1, 3)[:, :2]
    facets = [mesh.getElementsByType(_LINE, edge + 1)[1] for edge in range(edge_count)]
    return {
        "points": points,
        "cells": mesh.getElementsByType(_TRIANGLE)[1].reshape(-1, 3).astype(int),
        "facets": np.concatenate(facets).reshape(-1, 2).astype(int),
        "facet_edges": np.repeat(np.arange(edge_count), [len(own) // 2 for own in facets]),
    }


def start_gmsh(target: str) -> Any:
    """Return the module `gmsh`, set up to work in the folder of the file `target`."""
    import gmsh

    # Gmsh leaves its debugging files in the working folder, and its preferences at home.
    scratch = os.path.dirname(target)
    os.chdir(scratch)
    os.environ.update(GMSH_HOME=scratch, HOME=scratch)
    gmsh.initialize(readConfigFiles=False)
    for name, value in _OPTIONS.items():
        gmsh.option.setNumber(name, value)
    return gmsh


def _generate(source: str, target: str) -> None:
    gmsh = start_gmsh(target)
    given = dict(np.load(source))
    _build(gmsh, given)
    gmsh.model.mesh.generate(2)
    np.savez(target, **_result(gmsh, len(given["edges"])))


if __name__ == "__main__":
    try:
        _generate(*sys.argv[1:])
    except Exception as error:
        sys.exit(" ".join(str(error).split()))
