"""Triangulate a graph with Gmsh, which runs in a subprocess and is given numbers alone.

Gmsh meshes a convex frame around the outline, with all edges embedded in it. The cells outside the
outline are then dropped. So holes, separate parts and borders that touch need no special care.
"""

import subprocess
import sys
import tempfile
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from dualporosity.errors import InputError
from dualporosity.maps import gmsh_process
from dualporosity.maps.geometry import cross
from dualporosity.maps.graph import OUTSIDE, Graph
from dualporosity.maps.sizes import Sizes

_FRAME_SIDES = 12


class Triangles(NamedTuple):
    """The mesh within the outline.

    Attributes:
        points: The coordinates, in m from the report's origin.
        cells: The three points of each triangle.
        regions: The region of each triangle.
        facets: The two points of each facet that lies on an edge of the graph.
        edges: That edge, for each of those facets.
    """

    points: np.ndarray
    cells: np.ndarray
    regions: np.ndarray
    facets: np.ndarray
    edges: np.ndarray


def triangulate(graph: Graph, sizes: Sizes) -> Triangles:
    """Mesh the inside of a graph's outline. The same input always gives the same mesh."""
    largest = min(sizes.largest, np.ptp(graph.points, axis=0).max())
    sources = [each for each in sizes.sources if len(each.points) and each.size < largest]
    result = run_gmsh(
        gmsh_process,
        "map",
        points=graph.points,
        edges=graph.edges,
        frame=_frame(graph.points, largest),
        largest=np.array(largest),
        source_points=np.concatenate([np.empty((0, 2)), *(each.points for each in sources)]),
        sources=np.array([(len(each.points), each.size, each.growth) for each in sources]),
    )
    points, cells = result["points"], result["cells"]
    regions = graph.regions_at(points[cells].mean(axis=1))
    cells, regions = cells[regions != OUTSIDE], regions[regions != OUTSIDE]
    sides = points[cells[:, 1:]] - points[cells[:, :1]]
    area = abs(cross(sides[:, 0], sides[:, 1])).sum() / 2
    if not np.isclose(area, graph.area(), rtol=1e-8, atol=0):
        raise InputError("Gmsh's cells do not fill the outline. Try a larger tolerance")
    used = np.unique(cells)
    cells, facets = np.searchsorted(used, cells), np.searchsorted(used, result["facets"])
    return Triangles(points[used], cells, regions, facets, result["facet_edges"])


def _frame(points: np.ndarray, margin: float) -> np.ndarray:
    """Return the corners of a convex polygon that fits around some points, with a margin."""
    longest_axis = np.linalg.eigh(np.cov(points.T))[1][:, 1]
    # Whole degrees, so that the mesh does not depend on the last digits of LAPACK's result.
    start = np.degrees(np.arctan2(longest_axis[1], longest_axis[0])).round() % (360 / _FRAME_SIDES)
    angles = np.radians(start + np.arange(_FRAME_SIDES) * 360 / _FRAME_SIDES)
    normals = np.column_stack([np.cos(angles), np.sin(angles)])
    reach = np.array([(points * normal).sum(axis=1).max() + margin for normal in normals])
    next_normals, next_reach = np.roll(normals, -1, axis=0), np.roll(reach, -1)
    turned = reach[:, None] * next_normals - next_reach[:, None] * normals
    return turned[:, ::-1] * [1, -1] / cross(normals, next_normals)[:, None]


def run_gmsh(script: ModuleType, subject: str, **arrays: Any) -> dict[str, np.ndarray]:
    """Run a `script` on some arrays in a subprocess, and return the arrays that it writes."""
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "graph.npz"), Path(folder, "mesh.npz")
        np.savez(source, **arrays)
        command = [sys.executable, "-P", str(script.__file__), str(source), str(target)]
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True)
        if done.returncode or not target.exists():
            last = done.stderr.decode(errors="replace").strip().splitlines()[-1:]
            cause = last[0] if last else f"it stopped with status {done.returncode}"
            raise InputError(f"Gmsh could not mesh the {subject}: {cause}")
        with np.load(target) as result:
            return dict(result)
