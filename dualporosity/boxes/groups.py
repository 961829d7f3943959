"""Name the cells and the facets of a box's mesh, and keep the polygon that each facet is from."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from dualporosity.boxes.polygons import Outline
from dualporosity.boxes.surfaces import FACES
from dualporosity.errors import InputError
from dualporosity.maps.groups import MeshedLine
from dualporosity.maps.layer import ROCK
from dualporosity.maps.report import Report, some_of
from dualporosity.maps.uses import Uses
from dualporosity.mesh.data import Group, cell_facets, lengths, outer_facets, row_labels


class Tetrahedra(NamedTuple):
    """The mesh as Gmsh gives it.

    Attributes:
        points: The coordinates, in m from the box's origin.
        cells: The four points of each tetrahedron.
        blocks: For each cell, the index of the last of the blocks' boxes that holds it, or -1.
        facets: The three points of each facet on a polygon. It has a row for each such polygon.
        polygons: The index of that polygon, for each of those rows.
    """

    points: np.ndarray
    cells: np.ndarray
    blocks: np.ndarray
    facets: np.ndarray
    polygons: np.ndarray

    def areas(self, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return the areas of some rows of `facets`, or else of all."""
        corners = self.points[self.facets[rows]]
        sides = corners[:, 1:] - corners[:, :1]
        return lengths(np.cross(sides[:, 0], sides[:, 1])) / 2


def named_regions(mesh: Tetrahedra, names: Sequence[str]) -> list[Group]:
    """Make the regions, given the name of the block that each box belongs to."""
    of_cells = np.array([*names, ROCK])[mesh.blocks]
    regions = []
    for tag, name in enumerate(dict.fromkeys([ROCK, *names]), 1):
        members = np.flatnonzero(of_cells == name)
        if len(members):
            regions.append(Group(name, tag, members))
        elif name != ROCK:
            raise InputError(
                f"blocks.{name}: nothing is left of it, because later blocks cover it. List it "
                "after those"
            )
    return regions


def face_of(facets: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Return the index in `FACES` of the face nearest to each facet, given its coordinates."""
    gaps = np.stack([abs(facets).max(axis=1), abs(facets - size).max(axis=1)], axis=-1)
    return gaps.reshape(-1, 6).argmin(axis=1)


def named_facets(
    mesh: Tetrahedra,
    outlines: Sequence[Outline],
    size: np.ndarray,
    regions: Sequence[Group],
    uses: Uses,
    report: Report,
) -> tuple[list[Group], dict[str, MeshedLine]]:
    """Make the groups of facets, and the surfaces' records."""
    outer = outer_facets(mesh.cells)[0]
    labels, outer_labels = np.split(
        row_labels(np.concatenate([mesh.facets, outer])), [len(mesh.facets)]
    )
    rows = _Rows(mesh, outlines, labels, report)
    rows.report_outside()
    rows.settle_outer(np.isin(labels, outer_labels), uses.inside)
    conduits = [region.members for region in regions if region.name in uses.conduits]
    if conduits and uses.in_rock:
        rows.settle_conduits(np.concatenate(conduits), uses.in_rock)
    rows.settle_shared(uses.exclusive)

    is_free = ~np.isin(outer_labels, labels[rows.is_kept])
    faces = face_of(mesh.points[outer], size)
    groups = [
        Group(name, face + 1, outer[is_free & (faces == face)]) for face, name in enumerate(FACES)
    ]
    records = {}
    numbers = np.array([outline.number for outline in outlines], int)
    for tag, name in enumerate(rows.names, len(FACES) + 1):
        own = np.flatnonzero(rows.of(name))
        distinct = own[np.unique(labels[own], return_index=True)[1]]
        if len(distinct) < len(own):
            repeated = np.setdiff1d(own, distinct)
            report.warn(
                f"surfaces.{name}: earlier polygons overlap {rows.describe(repeated)}. There the "
                "surface counts once, with the attributes of the earliest"
            )
        groups.append(Group(name, tag, mesh.facets[distinct]))
        records[name] = MeshedLine(
            (mesh.points[mesh.facets[own]] + report.origin).mean(axis=1),
            numbers[mesh.polygons[own]],
            {outlines[i].number: outlines[i].attributes for i in np.unique(mesh.polygons[own])},
        )
    return [group for group in groups if len(group.members)], records


class _Rows:
    """Decides which rows of `Tetrahedra.facets` stay in their surfaces.

    `labels` numbers the rows so that those of one facet have the same number.
    """

    def __init__(
        self, mesh: Tetrahedra, outlines: Sequence[Outline], labels: np.ndarray, report: Report
    ) -> None:
        self.names = list(dict.fromkeys(outline.surface for outline in outlines))
        self.is_kept = np.ones(len(labels), bool)
        self._mesh = mesh
        self._outlines = outlines
        self._labels = labels
        self._report = report
        surfaces = np.array([self.names.index(outline.surface) for outline in outlines], int)
        self._surfaces = surfaces[mesh.polygons]

    def of(self, name: str) -> np.ndarray:
        """Mark the rows that a surface still has."""
        return self.is_kept & (self._surfaces == self.names.index(name))

    def describe(self, rows: np.ndarray) -> str:
        """Give the area of some rows, and name their polygons."""
        area = self._mesh.areas(rows).sum()
        polygons = np.unique(self._mesh.polygons[rows])
        return f"{area:.4g} m² of {some_of([self._outlines[each].label for each in polygons])}"

    def report_outside(self) -> None:
        """Warn of the polygons that have no facets, and refuse a surface that has none."""
        meshed = set(self._mesh.polygons.tolist())
        for name in self.names:
            if not self.of(name).any():
                raise InputError(
                    f"surfaces.{name}: none of it is in the box. Check the box's origin, and the "
                    "unit of the coordinates"
                )
            lost = [
                outline.label
                for index, outline in enumerate(self._outlines)
                if outline.surface == name and index not in meshed
            ]
            if lost:
                self._report.warn(
                    f"surfaces.{name}: {len(lost)} polygon(s) have no area in the box, and were "
                    f"left out: {some_of(lost)}"
                )

    def settle_outer(self, is_outer: np.ndarray, inside: Collection[str]) -> None:
        """Take the outer facets from any surface that has inner ones too, and must be inside."""
        for name in self.names:
            outer = self.of(name) & is_outer
            if not outer.any() or not (self.of(name) & ~is_outer).any():
                continue
            message = f"surfaces.{name}: the box's faces hold {self.describe(outer)}"
            if name in inside:
                self._report.warn(f"{message}. This surface must be inside, so that was left out")
                self.is_kept &= ~outer
            else:
                self._report.note(f"{message}. The rest of the surface is inside")

    def settle_conduits(self, cells: np.ndarray, in_rock: Collection[str]) -> None:
        """Take the facets of the conduits' `cells` from any surface that must be in rock."""
        facets = self._mesh.facets
        of_cells = cell_facets(self._mesh.cells[cells]).reshape(-1, 3)
        labels = row_labels(np.concatenate([facets, of_cells]))
        at_conduit = np.isin(labels[: len(facets)], labels[len(facets) :])
        for name in self.names:
            lost = self.of(name) & at_conduit
            if name in in_rock and lost.any() and (self.of(name) & ~lost).any():
                self._report.warn(
                    f"surfaces.{name}: a conduit or its wall holds {self.describe(lost)}. A "
                    "macrofracture must be in rock, so that was left out"
                )
                self.is_kept &= ~lost

    def settle_shared(self, exclusive: Collection[str]) -> None:
        """Give a facet that two `exclusive` surfaces share to the later one."""
        is_repeated = np.bincount(self._labels)[self._labels] > 1
        names = [name for name in self.names if (self.of(name) & is_repeated).any()]
        for index, name in enumerate(names):
            for later in reversed(names[index + 1 :]):
                shared = self.of(name) & np.isin(self._labels, self._labels[self.of(later)])
                if not shared.any():
                    continue
                message = f"surfaces.{name}: surfaces.{later} overlaps {self.describe(shared)}"
                if name not in exclusive or later not in exclusive:
                    self._report.note(f"{message}. Those facets are in both groups")
                    continue
                self.is_kept &= ~shared
                if not self.of(name).any():
                    raise InputError(f"{message}, which leaves nothing. List it after that surface")
                self._report.warn(
                    f"{message}. A facet can have only one condition, so the later surface has it"
                )
