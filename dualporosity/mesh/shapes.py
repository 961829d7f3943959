"""Meshes that need no file: a box, and a disc around a well.

The disc is meshed in rings: regular polygons whose radii grow geometrically, joined by nearly
equilateral triangles. Radial flow varies with the logarithm of the radius, so it is resolved alike
at every distance.
"""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from itertools import pairwise
from numbers import Integral

import numpy as np

from dualporosity.base.limits import MAX_BOX_CELLS
from dualporosity.errors import InputError
from dualporosity.mesh.data import Group, MeshData
from dualporosity.mesh.grids import grid_mesh

#: The number of sides of the well, and of an outer edge whose radius is given.
_ROUND = 48
#: By degree, the number of sides of the usual rings, which gives accurate pressures at any point.
_SIDES = {1: 32, 2: 32, 3: 16, 4: 12, 5: 8}
#: The default outer radius, in well radii.
_INFINITE = 1e8
#: Beyond this many well radii, the rings of a disc of the default radius get half as many sides.
_FAR = 1e5
#: By degree, the thinnest boundary layer that the usual rings resolve, in well radii.
_RESOLVED = {1: 0.5, 2: 0.12, 3: 0.07, 4: 0.04, 5: 0.03}
#: By degree, how much wider each thin ring at the wall is than the one within it. At degree 1
#: thin rings do not suffice, because the usual rings beyond them are too wide as well.
_GROWTH = {2: 1.5, 3: 2.0, 4: 2.5, 5: 3.0}
#: The thinnest boundary layer that thin rings can resolve before round-off does harm, in radii.
_THINNEST = 1e-7


def box_mesh(size: Sequence[float], cells: Sequence[int]) -> MeshData:
    """Mesh a rectangle or a box that has one corner at the origin.

    Parameters
    ----------
    size : sequence of float
        The two or three lengths of the box, in m.
    cells : sequence of int
        The number of blocks along each axis. Each block is cut into 2 triangles or 6 tetrahedra.

    Returns
    -------
    MeshData
        The mesh, for a `Problem` or a `Domain`. Its region is `rock`, and its boundaries are
        `xmin`, `xmax`, `ymin`, `ymax` and, in 3D, `zmin` and `zmax`.

    Raises
    ------
    InputError
        If a length or a count is not positive, if their numbers differ, or if the mesh would have
        over 50 million cells.

    Examples
    --------
    >>> len(dp.box_mesh([100, 50], [20, 10]).cells)
    400
    """
    if np.ndim(size) != 1 or len(size) not in (2, 3) or np.shape(cells) != np.shape(size):
        raise InputError("a box needs two or three lengths in size, and as many counts in cells")
    if not all(0 < length < np.inf for length in size):
        raise InputError(f"the size of a box must be positive, not {list(size)}")
    if not all(isinstance(count, Integral) and count > 0 for count in cells):
        raise InputError(f"the cells of a box must be positive whole numbers, not {list(cells)}")
    if math.factorial(len(size)) * math.prod(map(int, cells)) > MAX_BOX_CELLS:
        raise InputError(f"a box may have at most {MAX_BOX_CELLS:,} triangles or tetrahedra")
    grid = grid_mesh([np.linspace(0, a, n + 1) for a, n in zip(size, cells, strict=True)], [])
    outer = grid.boundaries[0].members
    sides: list[Group] = []
    for axis, length in enumerate(size):
        for end, value in (("min", 0), ("max", length)):
            members = outer[(grid.points[outer, axis] == value).all(axis=1)]
            sides.append(Group("xyz"[axis] + end, len(sides) + 1, members))
    return MeshData(grid.points, grid.cells, [Group("rock", 1, grid.regions[0].members)], sides)


@dataclass(frozen=True)
class Disc:
    """A well at the origin in a disc of rock, seen from above.

    Give it to a `Problem` as its mesh. Its regions are `well` and `rock`, and its boundary is
    `edge`.

    Parameters
    ----------
    well_radius : float
        The radius of the well, in m.
    radius : float, optional
        The outer radius of the rock, in m. The default, 1e8 times the well's, acts as infinite.
    skin : float, optional
        The well's skin factor. A negative one widens the meshed well by exp(-skin). A `Problem`
        that is given the disc sets it.
    degree : int, optional
        The polynomial degree, from 1 to 5, that the cells are sized for. A `Problem` sets it too.
    boundary_layer : float, optional
        The least distance from the wall, in m, over which the pressure varies, such as √(κt/S) at
        the first report. Where the usual cells are too wide for that, the wall gets thin rings. A
        solve that needs them says which value to give.

    Raises
    ------
    InputError
        If a length is not positive, the skin is -20 or less, the degree is out of range, or
        `radius` is not 1.01 to 1e12 times that of the meshed well.

    Examples
    --------
    >>> infinite = dp.Disc(well_radius=0.1)
    >>> bounded = dp.Domain(dp.Disc(well_radius=0.1, radius=500), conduits=["well"])
    """

    well_radius: float
    radius: float | None = None
    _: KW_ONLY
    skin: float = 0.0
    degree: int = 4
    boundary_layer: float | None = None

    def __post_init__(self) -> None:
        if not 0 < self.well_radius < np.inf:
            raise InputError(f"well_radius must be positive, not {self.well_radius:g}")
        if not self.skin > -20:
            raise InputError(f"a skin must be above -20, not {self.skin:g}")
        if self.degree not in _SIDES:
            raise InputError(f"degree must be one of {list(_SIDES)}, not {self.degree}")
        if self.boundary_layer is not None and not 0 < self.boundary_layer < np.inf:
            raise InputError(f"boundary_layer must be positive, not {self.boundary_layer:g}")
        if self.radius is not None and not 1.01 < self.radius / self.inner_radius <= 1e12:
            widened = ""
            if self.skin < 0:
                widened = f", which its skin widens to {self.inner_radius:.4g}"
            raise InputError(
                f"the disc's radius, {self.radius:g}, must be 1.01 to 1e12 times that of its "
                f"well, {self.well_radius:g}{widened}"
            )

    @property
    def inner_radius(self) -> float:
        """The radius of the well in the mesh, in m: `well_radius`, widened by a negative skin."""
        return self.well_radius * math.exp(max(-self.skin, 0))

    @property
    def _thin_rings(self) -> int:
        """The number of thin rings at the wall. It is all that `boundary_layer` changes."""
        if self.boundary_layer is None or self.degree not in _GROWTH:
            return 0
        thinnest = max(self.boundary_layer, self._thinnest_layer) / self.inner_radius
        return max(math.ceil(math.log(_RESOLVED[self.degree] / thinnest, _GROWTH[self.degree])), 0)

    @property
    def _thinnest_layer(self) -> float:
        """The least `boundary_layer` that has an effect."""
        return _THINNEST * self.inner_radius

    @property
    def _resolved_at_wall(self) -> float:
        """The thickness of the thinnest boundary layer at the wall that its mesh resolves."""
        return self.inner_radius * _RESOLVED[self.degree] * self._thinning(self._thin_rings)

    @property
    def _resolved_at_edge(self) -> float:
        """The thickness of the thinnest boundary layer at the edge that its mesh resolves."""
        return self._outer_radius * _RESOLVED[self.degree]

    @property
    def _outer_radius(self) -> float:
        return self.radius or _INFINITE * self.inner_radius

    def _thinning(self, rings: float) -> float:
        """Return the factor by which some thin rings shrink the cells at the wall."""
        return _GROWTH.get(self.degree, 1.0) ** -rings

    def _with_cell_count(self, count: int) -> "Disc":
        """Return this disc with as many thin rings as give it `count` cells, or else unchanged.

        A restart uses it to rebuild the mesh of a checkpoint.
        """
        plain = replace(self, boundary_layer=None)
        rings, rest = divmod(count - len(plain.mesh().cells), 2 * _ROUND)
        if rest or not 0 <= rings < 200 or rings == self._thin_rings:
            return self
        layer = plain._resolved_at_wall * self._thinning(rings - 0.5)
        other = replace(self, boundary_layer=float(f"{layer:.3g}")) if rings else plain
        return other if other._thin_rings == rings else self

    def mesh(self) -> MeshData:
        """Mesh the disc.

        Returns
        -------
        MeshData
            The triangles. The well's polygon has the perimeter of its circle, and the edge's
            polygon has the area of its circle.
        """
        sides, radii = self._rings()
        angle = np.pi / sides[[0, -1]]
        radii[0] *= angle[0] / np.sin(angle[0])
        radii[-1] *= np.sqrt(2 * angle[1] / np.sin(2 * angle[1]))
        # The angles of each ring's points, in turns. Every other ring is turned by half a side.
        turns = [(np.arange(count) + ring % 2 / 2) / count for ring, count in enumerate(sides)]
        # Thin rings are parallel to the wall, and lie within the sides of the next usual ring.
        room = radii[1] * np.cos(np.pi / sides[1]) - radii[0]
        thinnings = [self._thinning(ring) for ring in range(self._thin_rings, 0, -1)]
        distances = 0.6 * room * np.array(thinnings)
        radii = np.insert(radii, 1, radii[0] + distances)
        sides = np.insert(sides, 1, np.full(self._thin_rings, _ROUND))
        turns[1:1] = [turns[0] for _ in distances]
        rings = np.split(1 + np.arange(sides.sum()), np.cumsum(sides[:-1]))
        on_rings = np.repeat(radii, sides) * np.exp(2j * np.pi * np.hstack(turns))
        points = np.concatenate([[0], on_rings])  # as complex numbers
        wall, edge = (np.column_stack([ring, np.roll(ring, -1)]) for ring in (rings[0], rings[-1]))
        bands = map(_band, pairwise(rings), pairwise(turns))
        cells = np.concatenate([np.insert(wall, 0, 0, axis=1), *bands])
        well, rock = np.split(np.arange(len(cells)), [len(wall)])
        regions = [Group("well", 1, well), Group("rock", 2, rock)]
        return MeshData(points.view(float).reshape(-1, 2), cells, regions, [Group("edge", 3, edge)])

    def _rings(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the number of sides and the radius of each ring, except for the thin ones."""
        usual = _SIDES[self.degree]
        span = math.log(_INFINITE if self.radius is None else self.radius / self.inner_radius)

        def gaps(sides: list[int]) -> np.ndarray:
            """Return the steps in log(radius) between rings that make triangles equilateral."""
            return np.array([np.pi * 3**0.5 / math.sqrt(a * b) for a, b in pairwise(sides)])

        def filled(first: list[int], count: int, last: list[int], length: float) -> list[int]:
            """Put rings of `count` sides between others, to span a `length` in log(radius)."""
            left = length - gaps([*first, count, *last]).sum()
            more = max(math.ceil(left / gaps([count, count])[0]), 0)
            return [*first, *[count] * (1 + more), *last]

        narrowing = [n for n in (_ROUND, _ROUND // 2, _ROUND // 4) if n > usual]
        if self.radius is None:
            near = filled(narrowing, usual, [], math.log(_FAR))
            sides = filled(near, max(usual // 2, 6), [], span)
        elif gaps([*narrowing, usual, *narrowing[::-1]]).sum() < span:
            sides = filled(narrowing, usual, narrowing[::-1], span)
        else:
            sides = filled([_ROUND], _ROUND, [], span)
        steps = np.cumsum([0, *gaps(sides)])
        return np.array(sides), self.inner_radius * np.exp(span * steps / steps[-1])


def _band(rings: tuple[np.ndarray, np.ndarray], turns: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """Return the triangles between two rings, given their point numbers and angles in turns.

    Each side of either ring is the base of one triangle. They are taken in the order of the angles
    of their midpoints.
    """
    inner, outer = rings
    middles = np.hstack([angles + 0.5 / len(angles) for angles in turns])
    outside = np.argsort(middles.round(12), kind="stable") >= len(inner)
    i, j = np.cumsum([~outside, outside], axis=1) - [~outside, outside]
    third = np.where(outside, outer.take(j + 1, mode="wrap"), inner.take(i + 1, mode="wrap"))
    return np.column_stack([inner.take(i, mode="wrap"), outer.take(j, mode="wrap"), third])
