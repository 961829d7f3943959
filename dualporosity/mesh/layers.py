"""The mesh of flat layers around one well, in r and z.

It has *columns* of triangles between vertical lines, whose radii grow geometrically. The points on
each line crowd towards the ends of the screen, where the flux is singular, and towards the faces of
the layers, where a tight layer has a boundary layer. Both kinds of detail fade with the distance
from the well, so each line has only some of the points of the line within it. The mesh does not
depend on the rock, and so stays the same while a fit varies that.
"""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from numbers import Real

import numpy as np

from dualporosity.errors import InputError
from dualporosity.mesh.data import Group, MeshData

#: The default outer radius, in well radii.
_INFINITE = 1e7
#: By degree, the factor by which the radii of the lines grow.
_GROWTH = {1: 1.12, 2: 1.4, 3: 1.9, 4: 2.4, 5: 3.0}
#: The width of the first column, in well radii.
_THINNEST = 0.008
#: The cells at an end of the screen are so many well radii high. Those at a face have this share of
#: the thinner layer's thickness.
_AT_ENDS, _AT_FACES = 0.25, 0.004
#: On a line of radius r, no point is nearer to an end of the screen, the top or the bottom than the
#: first share of r. None is nearer to a face than the second.
_FADING, _FADING_AT_FACES = 0.03, 0.001
#: Elevations that differ by less than this share of the whole thickness are the same.
SAME_LEVEL = 1e-7


@dataclass(frozen=True)
class Axisymmetric:
    """Flat layers around a well, in r and z. The top is at z = 0, and the well on the axis.

    Give it to a `Problem` as its mesh, together with exactly one `Well`. Its regions are the
    layers' names, and its boundaries are `top`, `bottom` and `edge`.

    Parameters
    ----------
    layers : sequence of (str, float)
        The region and the thickness, in m, of each layer from the top down. A region may be listed
        more than once.
    radius : float, optional
        The outer radius of the rock, in m. The default, 1e7 times the well's, acts as infinite.
    well_radius, screen, skin : optional
        Those of the well. A negative skin widens the meshed well by exp(-skin). A `Problem` that is
        given the layers sets them.
    degree : int, optional
        The polynomial degree, from 1 to 5, that the cells are sized for. A `Problem` sets it too.

    Raises
    ------
    InputError
        If a length is not positive, the screen is not within the layers, or `radius` is not 1.1 to
        1e9 times that of the meshed well.

    Examples
    --------
    >>> mesh = dp.Axisymmetric([("sand", 20), ("clay", 5), ("gravel", 12)])
    """

    layers: Sequence[tuple[str, float]]
    radius: float | None = None
    _: KW_ONLY
    well_radius: float | None = None
    screen: tuple[float, float] | None = None
    skin: float = 0.0
    degree: int = 4

    def __post_init__(self) -> None:
        object.__setattr__(self, "layers", _checked_layers(self.layers))
        if self.degree not in _GROWTH:
            raise InputError(f"degree must be one of {list(_GROWTH)}, not {self.degree}")
        if self.well_radius is None:
            return
        if not 0 < self.well_radius < np.inf:
            raise InputError(f"the well's radius must be positive, not {self.well_radius:g}")
        if not self.skin > -15:
            raise InputError(f"a skin must be above -15, not {self.skin:g}")
        if not 1.1 < self._outer_radius / self._inner_radius <= 1e9:
            raise InputError(
                f"the rock's radius, {self._outer_radius:g}, must be 1.1 to 1e9 times that of the "
                f"meshed well, {self._inner_radius:.4g}"
            )
        (low, high), depth = self._ends, -self._faces[-1]
        if low < -depth * (1 + SAME_LEVEL) or high > depth * SAME_LEVEL:
            raise InputError(
                f"the screen, from {low:g} to {high:g} m, is not within the layers, which reach "
                f"from {-depth:g} to 0 m. A screen's ends are elevations, with z = 0 at the top"
            )

    @property
    def _inner_radius(self) -> float:
        if self.well_radius is None:
            raise InputError("the layers need a well_radius, or a Problem that has their well")
        return self.well_radius * math.exp(max(-self.skin, 0))

    @property
    def _outer_radius(self) -> float:
        return _INFINITE * self._inner_radius if self.radius is None else self.radius

    @property
    def _faces(self) -> np.ndarray:
        """The elevations of the top, of the faces between the layers, and of the bottom."""
        return np.append(0, -np.cumsum([thickness for _, thickness in self.layers]))

    @property
    def _ends(self) -> np.ndarray:
        return np.sort(self._faces[[0, -1]] if self.screen is None else self.screen)

    def mesh(self) -> MeshData:
        """Mesh the layers.

        Returns
        -------
        MeshData
            The triangles, with r as the first coordinate and z as the second.
        """
        radii = self._radii()
        levels, reaches = self._levels()
        lines = [levels[reaches >= radius] for radius in radii]
        numbers = np.split(np.arange(sum(map(len, lines))), np.cumsum([*map(len, lines)])[:-1])
        points = np.column_stack([radii.repeat([*map(len, lines)]), np.concatenate(lines)])
        cells = np.concatenate([*map(_column, pairwise(numbers), pairwise(lines))])

        layer = np.searchsorted(-self._faces, -points[cells, 1].mean(axis=1)) - 1
        names = np.array([name for name, _ in self.layers])
        regions = [
            Group(name, tag, np.flatnonzero(names[layer] == name))
            for tag, name in enumerate(dict.fromkeys(names.tolist()), 1)
        ]
        sides = {
            "top": [line[-1] for line in numbers],
            "bottom": [line[0] for line in numbers],
            "edge": numbers[-1].tolist(),
        }
        boundaries = [
            Group(name, tag, np.array(list(pairwise(chain))))
            for tag, (name, chain) in enumerate(sides.items(), 1001)
        ]
        return MeshData(points, cells, regions, boundaries)

    def _radii(self) -> np.ndarray:
        """Return the radii of the lines. They crowd at the well's wall, and at any given edge."""
        growth = _GROWTH[self.degree]
        inner, outer = self._inner_radius, self._outer_radius
        span = math.log(outer / inner)
        thin = _steps(_THINNEST, min(math.log(growth), span / 3), growth**1.8)
        last = thin[-2:] if self.radius is not None else thin[:0]
        first, rest = thin[-1], span - last[-1:].sum()
        count = math.ceil((rest - first) / math.log(growth))
        logs = np.concatenate([[0], thin, np.linspace(first, rest, count + 1), span - last, [span]])
        radii = inner * np.exp(np.unique(logs.round(12)))
        radii[-1] = outer
        return radii

    def _levels(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the elevations of the points in rising order, and the radius that each reaches."""
        faces = self._faces[::-1]
        same = -SAME_LEVEL * faces[0]
        ends = [end for end in self._ends if abs(faces - end).min() > same]
        breaks = np.sort([*faces, *ends])
        thicknesses = np.diff(faces)
        thinner = np.minimum(thicknesses[:-1], thicknesses[1:])
        # For each break: the height of the first cell beside it, and how fast that detail fades.
        heights = np.full(len(breaks), np.inf)
        fading = np.full(len(breaks), _FADING)
        between = np.searchsorted(breaks, faces[1:-1])
        heights[between] = _AT_FACES * thinner
        fading[between] = _FADING_AT_FACES
        for end in self._ends:
            place = abs(breaks - end).argmin()
            heights[place] = min(heights[place], _AT_ENDS * self._inner_radius)
        heights[[0, -1]] = np.minimum(heights[[0, -1]], 0.02 * thicknesses[[0, -1]])

        levels, reaches = [breaks], [np.full(len(breaks), np.inf)]
        ratio = _GROWTH[self.degree] ** 1.6
        for lower, upper in pairwise(range(len(breaks))):
            half = (breaks[upper] - breaks[lower]) / 2
            for place, direction in (lower, 1), (upper, -1):
                distances = _steps(heights[place], half, ratio)
                if direction < 0:
                    distances = distances[:-1]
                levels.append(breaks[place] + direction * distances)
                reach = np.maximum(distances / fading[place], 3 * self._inner_radius)
                reaches.append(
                    np.where(distances < half, reach, half / fading[[lower, upper]].min())
                )
        order = np.argsort(np.concatenate(levels))
        return np.concatenate(levels)[order], np.concatenate(reaches)[order]


def _steps(first: float, last: float, ratio: float) -> np.ndarray:
    """Return distances up to `last` that grow by a ratio, and that start from at most `first`."""
    count = max(math.ceil(math.log(last / first, ratio) - 0.2), 0)
    return last * ratio ** np.arange(-count, 1.0)


def _column(numbers: tuple[np.ndarray, np.ndarray], levels: tuple[np.ndarray, ...]) -> np.ndarray:
    """Return the triangles between two lines, given their points' numbers and elevations.

    Each interval of either line is the base of one triangle. They are taken from the bottom up, in
    the order of their middles, so that no triangle crosses a level that both lines have.
    """
    inner, outer = numbers
    middles = np.concatenate([line[1:] + line[:-1] for line in levels])
    is_outer = np.argsort(middles, kind="stable") >= len(inner) - 1
    i, j = np.cumsum([~is_outer, is_outer], axis=1) - [~is_outer, is_outer]
    third = np.where(is_outer, outer.take(j + 1, mode="clip"), inner.take(i + 1, mode="clip"))
    return np.column_stack([inner[i], outer[j], third])


def _checked_layers(layers: Sequence[tuple[str, float]]) -> tuple[tuple[str, float], ...]:
    try:
        pairs = tuple((name, thickness) for name, thickness in layers)
    except (TypeError, ValueError):
        pairs = ()
    if not pairs or not all(isinstance(n, str) and isinstance(t, Real) for n, t in pairs):
        raise InputError("layers must list a region's name and a thickness for each layer")
    for name, thickness in pairs:
        if not 0 < thickness < np.inf:
            raise InputError(
                f"the layer '{name}' must have a positive thickness, not {thickness:g}"
            )
    return pairs
