"""Take a map's drawing through all steps to its mesh."""

from typing import NamedTuple

import numpy as np

from dualporosity.errors import InputError
from dualporosity.maps.connections import check_rings, report_connections
from dualporosity.maps.drawing import Drawing
from dualporosity.maps.graph import Graph, Overlay
from dualporosity.maps.groups import MapMesh, Uses, named_mesh
from dualporosity.maps.openings import with_openings
from dualporosity.maps.paths import drawn_paths
from dualporosity.maps.report import Report
from dualporosity.maps.shifts import report_shifts
from dualporosity.maps.simplifying import simplify
from dualporosity.maps.sizes import Sizes
from dualporosity.maps.snapping import snap
from dualporosity.maps.triangulation import triangulate

#: The default tolerance is the least of these shares of any cell size and of the outline's extent.
_OF_CELLS, _OF_EXTENT = 1 / 50, 1 / 1000
#: The share of the extent for a map with macrofractures, whose small gaps decide where water goes.
_OF_FRACTURED_EXTENT = 1 / 5000
#: The tolerance is at least this share of the outline's extent. Gmsh fails on finer detail.
_FINEST = 1e-7
#: Points are the same if they differ by less than this share of their coordinates.
_ROUND_OFF = 1e-12


class Settings(NamedTuple):
    """The arguments of a `Map` that are not layers, once they have been checked."""

    cell_size: float
    tolerance: float | None
    well_cell_size: float
    pipe_cell_size: float
    wells: np.ndarray
    pipes: np.ndarray
    uses: Uses


def mesh_drawing(drawing: Drawing, settings: Settings) -> MapMesh:
    """Mesh a drawing, and warn of all changes that alter a connection or leave input out."""
    bounds = drawing.bounds(0)
    tolerance = _tolerance(drawing, settings, bounds)
    report = Report(bounds.mean(axis=0).round(), drawing.length_unit)
    for doubt in drawing.doubts:
        report.warn(doubt)
    # Wells and pipes that are far outside must not cost any cells before they are refused.
    box = bounds + np.array([[-1], [1]]) * (4 * tolerance + 0.01 * np.ptp(bounds, axis=0).max())
    wells = _within(settings.wells[:, None], box)[:, 0] - report.origin
    pipes = _within(settings.pipes, box) - report.origin
    sites = np.concatenate([wells, pipes.reshape(-1, 2)])

    sizes = Sizes(drawing, settings.cell_size, tolerance, report)
    graph = _tidy_graph(drawing, box, sites, sizes, tolerance, report)
    at_wells = wells[:, None].repeat(2, axis=1)
    bores = np.concatenate([at_wells, pipes])
    graph, opened = with_openings(graph, drawing, settings.uses.in_rock, bores, tolerance)
    sizes.refine_layers(graph)
    sizes.refine_along(at_wells, settings.well_cell_size)
    sizes.refine_along(pipes, settings.pipe_cell_size)
    sizes.refine_open_fractures(graph, opened)
    sizes.refine_details(graph)
    triangles = triangulate(graph, sizes)
    return named_mesh(drawing, graph, triangles, tolerance, settings.uses, report)


def _tolerance(drawing: Drawing, settings: Settings, bounds: np.ndarray) -> float:
    """Return the tolerance in m, and check that it and the cells suit the outline."""
    extent = np.ptp(bounds, axis=0).max()
    if extent == 0:
        raise InputError("outline: it encloses no area")
    if settings.cell_size > 20 * extent and drawing.looks_like_degrees(0):
        raise InputError(
            f"outline: it is only {extent:.3g} m across, and cell_size {settings.cell_size:g} m. "
            'If it is in degrees, give it crs = "EPSG:4326", and the mesh a crs to project it to'
        )
    given = [layer.cell_size for layer in drawing.layers if layer.cell_size is not None]
    smallest = min([settings.cell_size, *given])
    finest = max(_FINEST * extent, 100 * _ROUND_OFF * abs(bounds).max())
    if settings.tolerance is None:
        of_extent = _OF_FRACTURED_EXTENT if settings.uses.in_rock else _OF_EXTENT
        return float(max(min(_OF_CELLS * smallest, of_extent * extent), finest))
    if settings.tolerance < finest:
        raise InputError(f"tolerance must be at least {1.05 * finest:.2g} m for this outline")
    return settings.tolerance


def _within(groups: np.ndarray, box: np.ndarray) -> np.ndarray:
    """Return those groups of points, of shape (groups, points, 2), that lie wholly in a box."""
    return groups[((box[0] <= groups) & (groups <= box[1])).all(axis=(1, 2))]


def _tidy_graph(
    drawing: Drawing,
    box: np.ndarray,
    sites: np.ndarray,
    sizes: Sizes,
    tolerance: float,
    report: Report,
) -> Graph:
    """Snap, overlay and simplify the layers. No line is simplified past one of the `sites`."""
    # Snapping within round-off moves nothing, and shows what touches as it was drawn.
    drawn = snap(drawn_paths(drawing, report.origin, box), _ROUND_OFF * abs(box).max()).paths
    check_rings(drawing, drawn, tolerance, report)
    snapped = snap(drawn, tolerance)
    overlay = Overlay(drawing, snapped.paths, tolerance, report)
    report_connections(drawing, drawn, snapped, overlay.vertices_in_model(), tolerance, report)
    report_shifts(drawing, drawn, snapped.paths, sites, tolerance, report)

    detailed = overlay.graph()
    graph = simplify(detailed, drawn.points, sites, sizes.on_edges(detailed), tolerance)
    if removed := len(detailed.edges) - len(graph.edges):
        report.note(f"simplifying removed {removed:,} vertices, and kept {len(graph.points):,}")
    return graph
