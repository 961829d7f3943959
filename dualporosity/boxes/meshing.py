"""Take a box with its surfaces and blocks through all steps to its mesh."""

import math
from typing import NamedTuple

import numpy as np

from dualporosity.boxes import gmsh_process
from dualporosity.boxes.groups import Tetrahedra, face_of, named_facets, named_regions
from dualporosity.boxes.polygons import Polygon, flattened
from dualporosity.boxes.sizes import size_sources
from dualporosity.boxes.snapping import snap_blocks, snap_polygons
from dualporosity.boxes.surfaces import Surface
from dualporosity.errors import InputError
from dualporosity.maps.groups import MapMesh, MapRecord
from dualporosity.maps.report import Report, some_of
from dualporosity.maps.sizes import Sources
from dualporosity.maps.triangulation import run_gmsh
from dualporosity.maps.uses import Uses
from dualporosity.mesh.data import (
    MeshData,
    cell_facets,
    determinants,
    lengths,
    outer_facets,
    place,
    row_labels,
)

#: The default tolerance is the least of these shares of any cell size and of the shortest side.
_OF_CELLS, _OF_SIDE = 1 / 50, 1 / 1000
#: The tolerance is at least this share of the longest side. OpenCASCADE resolves little more.
_FINEST = 1e-6
#: Gmsh can fail on a dense network, and is then run with the next of these settings. Each has the
#: share of the tolerance within which OpenCASCADE joins shapes, and whether the cells beside short
#: edges are small too, which takes more cells.
_ATTEMPTS = ((1, False), (0.1, False), (0, False), (0.03, True), (0.003, True), (0, True))
#: A polygon has moved if a corner is this many tolerances from where it was given.
_MOVED = 1e-4


class Settings(NamedTuple):
    """The arguments of a `Box`, once they have been checked. All lengths are in m.

    Attributes:
        blocks: For each name, the lowest and the highest corner of its boxes.
        bores: The segments of the wells and then of the pipes, each with their cell size or None.
    """

    origin: np.ndarray
    size: np.ndarray
    cell_size: float
    tolerance: float | None
    length_unit: float
    surfaces: dict[str, Surface]
    blocks: dict[str, np.ndarray]
    bores: list[tuple[np.ndarray, float | None]]
    uses: Uses


def mesh_box(box: Settings, crs: str | None, crs_unit: float) -> MapMesh:
    """Mesh a box, and warn of all changes that leave input out. Its record gets the CRS."""
    tolerance = _tolerance(box)
    report = Report(box.origin, box.length_unit)
    names, blocks = _blocks(box, tolerance, report)
    polygons, files = _polygons(box, tolerance, report)
    walls = np.concatenate([[[np.zeros(3), box.size]], blocks])
    polygons, moves = snap_polygons(polygons, walls, tolerance)
    if moved := [str(polygons[i].given) for i in np.flatnonzero(moves > _MOVED * tolerance)]:
        report.note(
            f"{len(moved)} polygon(s) moved by up to {moves.max():.2g} m, to meet what they nearly "
            f"touched: {some_of(moved)}"
        )
    bores = [(segments - box.origin, size) for segments, size in box.bores]
    sources = size_sources(polygons, box.surfaces, bores, box.size, box.cell_size, tolerance)
    mesh = _tetrahedra(box, polygons, blocks, sources, tolerance, report)
    _report_clipped(box, polygons, mesh, tolerance, report)
    outlines = [polygon.given for polygon in polygons]
    regions = named_regions(mesh, names)
    boundaries, surfaces = named_facets(mesh, outlines, box.size, regions, box.uses, report)
    record = MapRecord(crs, crs_unit, tolerance, files, report.changes, [], surfaces)
    return MapMesh(mesh.points + box.origin, mesh.cells, regions, boundaries, record)


def _tolerance(box: Settings) -> float:
    """Return the tolerance in m, and check that it suits the box."""
    given = [
        size for each in box.surfaces.values() for size in (each.cell_size, each.tip_cell_size)
    ]
    smallest = min(box.cell_size, *filter(None, given), math.inf)
    finest = _FINEST * box.size.max()
    coarsest = box.size.min() / 10
    if finest > coarsest:
        raise InputError("the box is too thin for its length. Check the units of its size")
    if box.tolerance is None:
        return float(max(min(_OF_CELLS * smallest, _OF_SIDE * box.size.min()), finest))
    if not finest <= box.tolerance <= coarsest:
        raise InputError(f"tolerance must be from {finest:.3g} to {coarsest:.3g} m for this box")
    return box.tolerance


def _blocks(box: Settings, tolerance: float, report: Report) -> tuple[list[str], np.ndarray]:
    """Return the blocks' boxes, clipped and counted from the origin, and the name of each."""
    labels = [(name, index + 1) for name, own in box.blocks.items() for index in range(len(own))]
    given = np.concatenate([np.empty((0, 2, 3)), *box.blocks.values()]) - box.origin
    blocks = snap_blocks(given, box.size, tolerance)
    for (name, number), (low, high) in zip(labels, blocks, strict=True):
        if (low == high).any():
            raise InputError(
                f"blocks.{name}: box {number} is outside the mesh, or thinner than the tolerance "
                f"of {tolerance:.3g} m"
            )
    shift = abs(blocks - given.clip(0, box.size)).max(initial=0)
    if shift > _MOVED * tolerance:
        report.note(f"faces of blocks moved by up to {shift:.2g} m, to meet other faces")
    return [name for name, _ in labels], blocks


def _polygons(box: Settings, tolerance: float, report: Report) -> tuple[list[Polygon], list[str]]:
    """Read and flatten all polygons. Return them, and a sentence on each file."""
    polygons: list[Polygon] = []
    files = []
    own_box = np.array([box.origin, box.origin + box.size])
    for name, surface in box.surfaces.items():
        outlines, stated = surface.read(box.length_unit)
        if not surface.listed:
            files.append(f"surfaces.{name}: {len(outlines):,} polygon(s) of {surface.keys['file']}")
        if stated is not None and abs(stated - own_box).max() > tolerance:
            report.warn(
                f"surfaces.{name}: the first row of its file has six numbers, and was taken for a "
                f"box from {place(stated[0])} to {place(stated[1])} m. The mesh has its own box, "
                f"from {place(own_box[0])} to {place(own_box[1])} m"
            )
        if (surface.cell_size or 0) > box.cell_size:
            report.note(
                f"surfaces.{name}: its cell_size was lowered to the mesh's, {box.cell_size:g} m"
            )
        flat, warps = zip(
            *(flattened(each, box.origin, tolerance) for each in outlines), strict=True
        )
        polygons += flat
        if max(warps) > _MOVED * tolerance:
            worst = outlines[int(np.argmax(warps))]
            message = f"surfaces.{name}: flattening moved corners by up to {max(warps):.2g} m"
            if max(warps) > tolerance:
                report.warn(
                    f"{message}, in {worst.label}. That is more than the tolerance, so polygons "
                    "may have come apart"
                )
            else:
                report.note(f"{message}, in {worst.label}")
    return polygons, files


def _report_clipped(
    box: Settings, polygons: list[Polygon], mesh: Tetrahedra, tolerance: float, report: Report
) -> None:
    clipped = [
        str(polygons[index].given)
        for index in np.unique(mesh.polygons)
        if (abs(polygons[index].corners - box.size / 2) > box.size / 2 + tolerance).any()
    ]
    if clipped:
        report.note(f"{len(clipped)} polygon(s) were clipped to the box: {some_of(clipped)}")


def _tetrahedra(
    box: Settings,
    polygons: list[Polygon],
    blocks: np.ndarray,
    sources: list[Sources],
    tolerance: float,
    report: Report,
) -> Tetrahedra:
    """Run Gmsh until it gives a sound mesh. The same input always gives the same mesh."""
    # OpenCASCADE's own tolerance is absolute. Scaling by a power of two changes no digit.
    scale = 2.0 ** round(math.log2(box.size.max()))
    nowhere = np.empty((0, 3))
    shapes = {
        "size": box.size / scale,
        "blocks": blocks / scale,
        "corners": np.concatenate([nowhere, *(each.corners for each in polygons)]) / scale,
        "corner_counts": np.array([len(each.corners) for each in polygons], int),
        "largest": box.cell_size / scale,
        "source_points": np.concatenate([nowhere, *(each.points for each in sources)]) / scale,
        "sources": np.array(
            [(len(each.points), each.size / scale, each.growth) for each in sources]
        ),
    }
    for share, follows_details in _ATTEMPTS:
        try:
            result = run_gmsh(
                gmsh_process,
                "box",
                tolerance=share * tolerance / scale,
                follows_details=follows_details,
                **shapes,
            )
            areas = result.pop("areas") * scale**2
            mesh = _checked(Tetrahedra(**result), scale, box.size, tolerance)
            _check_areas(mesh, polygons, areas, tolerance)
        except InputError as error:
            failure = error
            continue
        if share < 1:
            report.note(
                f"Gmsh failed at the full tolerance, so edges that pass each other were joined "
                f"only within {share * tolerance:.2g} m"
            )
        return mesh
    raise InputError(
        f"{failure}. Polygons that nearly touch, or meet at a very low angle, can cause this. Try "
        f"another tolerance than {tolerance:.3g} m, or a smaller cell_size"
    )


def _check_areas(
    mesh: Tetrahedra, polygons: list[Polygon], areas: np.ndarray, tolerance: float
) -> None:
    """Check that each polygon's facets have its area. A fuzzy operation can lose a piece."""
    meshed = np.bincount(mesh.polygons, mesh.areas(), minlength=len(polygons))
    for polygon, error in zip(polygons, abs(meshed - areas), strict=True):
        if error > tolerance * lengths(np.diff(polygon.edges, axis=1)).sum():
            raise InputError(f"{polygon.given} lost its shape when Gmsh cut it")


def _checked(raw: Tetrahedra, scale: float, size: np.ndarray, tolerance: float) -> Tetrahedra:
    """Scale Gmsh's mesh to metres, and check that it fills the box and follows the polygons."""
    if not len(raw.cells):
        raise InputError("Gmsh made no cells")
    labels = row_labels(np.concatenate([raw.facets, cell_facets(raw.cells).reshape(-1, 3)]))
    if not np.isin(labels[: len(raw.facets)], labels[len(raw.facets) :]).all():
        raise InputError("Gmsh's cells do not follow the polygons")
    used = np.unique(raw.cells)
    points = raw.points[used] * scale
    cells = np.searchsorted(used, raw.cells)
    # A point that OpenCASCADE has joined to a face may be off it by the tolerance.
    outer = outer_facets(cells)[0]
    axes, ends = np.divmod(face_of(points[outer], size)[:, None], 2)
    shift = abs(points[outer, axes] - ends * size[axes]).max()
    points[outer, axes] = ends * size[axes]
    volume = abs(determinants(points[cells[:, 1:]] - points[cells[:, :1]])).sum() / 6
    if shift > 4 * tolerance or not math.isclose(volume, size.prod(), rel_tol=1e-10):
        raise InputError("Gmsh's cells do not fill the box")
    MeshData(points, cells, [], []).check()
    return raw._replace(points=points, cells=cells, facets=np.searchsorted(used, raw.facets))
