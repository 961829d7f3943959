"""The flux that converges on wells and pipes within a few cells, which the mesh does not have.

The mesh carries the flux towards each element's regularised source, a Gaussian of the width σ
(pipes/near_field.py). The flux of the true line source, less that of the Gaussian, is added here.
For a well of the rate q, that difference is radial:

    -q exp(-r²/2σ²) / 2πr.

The sum has the true source as its divergence, and the difference dies out within a few σ. It is
evaluated in each element's frame F, in which the rock is isotropic, and Piola's map det F F⁻¹
takes it back to the mesh. The walls around the element add mirror images.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.special import erf, exp1

from dualporosity.mesh.search import tree_of
from dualporosity.particles.mesh import WholeMesh
from dualporosity.pipes.frames import in_frame, is_upright, unit_vectors
from dualporosity.pipes.surroundings import INSET

#: The near field is cut off at this many widths.
_REACH = 4.5
#: A source is reflected at most so often along one axis, and an image below this weight is dropped.
_MOST_REFLECTIONS, _FAINT = 12, 1e-3
#: Inside a bore, the flux stops growing at this share of the radius.
_CORE = 0.05
#: A point takes the layer of a well from a height that is this share inside its own cell, so that
#: the flux is smooth up to the cell's top and bottom. Between two layers, it is raised by so many m.
_INSIDE, _ABOVE = 1e-4, 1e-9
#: The Gauss rule along an element, on which the mesh's source is centred too.
_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)

#: A source or its image, in its element's frame. It serves the cells whose centres lie in a box.
_IMAGE = np.dtype(
    [
        ("element", int),
        ("weight", float),
        ("centre", float, 3),
        ("direction", float, 3),
        ("low", float, 3),
        ("high", float, 3),
        ("is_real", bool),
    ]
)


class Nearest(NamedTuple):
    """For each of some points, the element whose axis is nearest in units of its radius.

    Attributes:
        element: That element, or -1 if none is in reach.
        radii: The distance in those units, or infinity.
        offset: The step from the nearest point of the axis, in the mesh's coordinates.
        gradient: The gradient of `radii`, in 1/m.
    """

    element: np.ndarray
    radii: np.ndarray
    offset: np.ndarray
    gradient: np.ndarray


class NearField:
    """The near field of n elements in a mesh.

    Args:
        elements: Their `ELEMENT` records, as their sources are spread.
        inflows: The rate from the rock into each, in m³/s.
        in_rock: Marks those that draw on the rock, and so have a near field.
        hosts: The cell that holds each one's centre.

    Attributes:
        centres, radii: Each element's centre in the mesh, and its radius in its frame.
        inverses: The inverse of each frame. All vectors in frames have three components.
        directions, lengths: Each element's axis in its frame.
        is_upright: Marks the wells whose flux is radial within a plane or a layer.
    """

    def __init__(
        self,
        mesh: WholeMesh,
        elements: np.ndarray,
        inflows: np.ndarray,
        in_rock: np.ndarray,
        hosts: np.ndarray,
    ) -> None:
        self._dim = mesh.dim
        self.is_upright = is_upright(elements)
        elements = elements.copy()
        heights = elements["thickness"] / elements["frame"][:, 2, 2] if mesh.dim == 2 else 1.0
        if mesh.dim == 2:
            elements["frame"][:, 2, 2] = 1
            elements["step"][:, 2] = 0
        else:  # the layers of a well's elements must meet, so their heights get no inset
            upright, levels = self.is_upright, elements["centre"][:, 2]
            middles = mesh.corners[hosts[upright], :, 2].mean(axis=1)
            levels[upright] = (levels[upright] - INSET * middles) / (1 - INSET)
        self._frames = elements["frame"]
        self._widths = elements["width"]
        self.inverses = np.linalg.inv(self._frames)
        self.centres = elements["centre"][:, : mesh.dim]
        self.radii = elements["radius"]
        steps = in_frame(elements, elements["step"])
        self.lengths = np.linalg.norm(steps, axis=1)
        self.directions = unit_vectors(steps)
        self._strengths = -inflows * abs(np.linalg.det(self._frames))
        if mesh.dim == 3:
            self._strengths[self.is_upright] /= self.lengths[self.is_upright]
        self._drops = inflows / (4 * np.pi * elements["mobility"] * heights)
        images = [self._images(row, elements["sides"][row]) for row in np.flatnonzero(in_rock)]
        self._sources = np.concatenate([np.empty(0, _IMAGE), *images])
        cells, self._listed, self._levels = self._pair_with_cells(mesh)
        self._first = np.searchsorted(cells, np.arange(mesh.count + 1))

    def _images(self, element: int, sides: np.ndarray) -> np.ndarray:
        """Return an element's own source, and its images in the walls on its `sides`."""
        width, direction = self._widths[element], self.directions[element]
        reach = _REACH * width + self.lengths[element] / 2
        by_axis = [_reflections(sides[axis], width, reach) for axis in range(3)]
        if self._dim == 2 or self.is_upright[element]:
            by_axis[2] = [(1.0, 0.0, 1.0, -np.inf, np.inf)]
        signs, shifts, weights, low, high = np.moveaxis(list(itertools.product(*by_axis)), 2, 0)
        images = np.zeros(len(signs), _IMAGE)
        images["element"] = element
        images["weight"] = weights.prod(axis=1)
        images["centre"] = shifts
        images["direction"] = signs * direction
        images["low"], images["high"] = low, high
        images["is_real"] = (signs > 0).all(axis=1) & (shifts == 0).all(axis=1)
        return images[abs(images["weight"]) > _FAINT]

    def _pair_with_cells(self, mesh: WholeMesh) -> tuple[np.ndarray, ...]:
        """Return the cell and the source of each pair that are in reach, sorted by the cell.

        A third array has the least and the greatest height of the cell in the source's frame.
        """
        levels = [np.empty((0, 2))]
        pairs = [np.empty((2, 0), int)]
        centres = mesh.corners.mean(axis=1)
        sizes = np.linalg.norm(mesh.corners - centres[:, None], axis=2).max(axis=1)
        # Cells of about one size share a tree, so that no search is as wide as the largest cell.
        classes = np.log2(sizes).astype(int)
        groups = [np.flatnonzero(classes == each) for each in np.unique(classes)]
        trees = [(cells, sizes[cells].max(), *tree_of(centres[cells])) for cells in groups]
        owners = self._sources["element"]
        for element in np.unique(owners):
            rows = np.arange(*np.searchsorted(owners, [element, element + 1]))
            sources, centre = self._sources[rows], self.centres[element]
            reach = np.full(3, _REACH * self._widths[element])
            reach[2] *= not self.is_upright[element]
            reach += abs(self.directions[element]) * self.lengths[element] / 2
            radius = np.linalg.norm(abs(self.inverses[element]) @ reach)
            cells = np.concatenate(
                [
                    own[tree.query_ball_point(centre - origin, radius + size)]
                    for own, size, tree, origin in trees
                ]
            )
            corners = (mesh.corners[cells] - centre) @ self._frames[element, :, : mesh.dim].T
            low, middle, high = (
                each(corners, axis=1)[:, None] for each in (np.min, np.mean, np.max)
            )
            reaches = (low <= sources["centre"] + reach) & (high >= sources["centre"] - reach)
            reaches &= (middle >= sources["low"]) & (middle < sources["high"])
            cell, source = np.nonzero(reaches.all(axis=2))
            pairs.append(np.array([cells[cell], rows[source]]))
            levels.append(np.hstack([low[cell, :, 2], high[cell, :, 2]]))
        joined = np.hstack(pairs)
        order = np.lexsort(joined[::-1])
        return *joined[:, order], np.vstack(levels)[order]

    def around(self, cells: np.ndarray, is_open: np.ndarray) -> "LocalNearField | None":
        """Return the near field of some cells, or None if they have none.

        `is_open` marks the entries that are in the rock's fractures. No others have a near field.
        """
        counts = (self._first[cells + 1] - self._first[cells]) * is_open
        if not counts.any():
            return None
        points = np.repeat(np.arange(len(cells)), counts)
        places = np.arange(len(points)) + (self._first[cells] + counts - counts.cumsum())[points]
        return LocalNearField(self, points, places, len(cells))


class LocalNearField:
    """The near field for a list of cells, to be evaluated at one point in each.

    Its arrays have a row for each pair of such a point and a source that reaches its cell.
    """

    def __init__(self, whole: NearField, points: np.ndarray, pairs: np.ndarray, count: int) -> None:
        sources = whole._sources[whole._listed[pairs]]
        dim, elements = whole._dim, sources["element"]
        self._points, self._sources, self._count = points, sources, count
        self._centres = whole.centres[elements]
        self._frames = whole._frames[elements, :dim, :dim]
        self._inverses = whole.inverses[elements, :dim, :dim]
        self._shifts = sources["centre"][:, :dim].copy()
        self._directions = sources["direction"][:, :dim].copy()
        self._lengths = whole.lengths[elements]
        self._widths = whole._widths[elements]
        self._radii = whole.radii[elements]
        self._is_upright = whole.is_upright[elements]
        self._levels = whole._levels[pairs] @ [[1 - _INSIDE, _INSIDE], [_INSIDE, 1 - _INSIDE]]
        self._strengths = sources["weight"] * whole._strengths[elements]
        self._drops = whole._drops[elements]

    def _offsets(self, points: np.ndarray) -> np.ndarray:
        """Return the step from each source's centre to its point, in the frame."""
        steps = points[self._points] - self._centres
        return np.einsum("pij,pj->pi", self._frames, steps) - self._shifts

    def _summed(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._points, values, self._count)

    def flux(self, points: np.ndarray) -> np.ndarray:
        """Return the flux to add at each point: in m/s, or in 2D through the whole thickness."""
        offsets, upright = self._offsets(points), self._is_upright
        if offsets.shape[1] == 3:
            levels = np.clip(offsets[:, 2] + _ABOVE, *self._levels.T)
            offsets[upright, 2] = levels[upright]
        shapes = offsets, self._directions, self._lengths, self._widths, _CORE * self._radii
        if upright.all():
            fields = _radial(*shapes)
        else:
            fields = np.empty(offsets.shape)
            fields[upright] = _radial(*(each[upright] for each in shapes))
            fields[~upright] = _of_segments(*(each[~upright] for each in shapes))
        fields = np.einsum("pij,pj->ip", self._inverses, fields) * self._strengths
        return np.column_stack([self._summed(component) for component in fields])

    def drops(self, points: np.ndarray) -> np.ndarray:
        """Return by how much the wells of a 2D model lower the pressure at each point, in Pa.

        Below a water table this is the drop in the scaled potential Ψ of pipes/unconfined.py.
        """
        squares = np.maximum((self._offsets(points) ** 2).sum(axis=1), self._radii**2)
        factors = self._drops * self._sources["weight"] * self._is_upright
        return self._summed(factors * exp1(squares / (2 * self._widths**2)))

    def nearest(self, points: np.ndarray) -> Nearest:
        """Find the element that is nearest to each point."""
        offsets = self._offsets(points)
        along = np.einsum("pi,pi->p", offsets, self._directions)
        offsets -= np.clip(along, -self._lengths / 2, self._lengths / 2)[:, None] * self._directions
        radii = np.linalg.norm(offsets, axis=1) / self._radii
        radii[~self._sources["is_real"]] = np.inf
        found = Nearest(
            np.full(self._count, -1), np.full(self._count, np.inf), *np.zeros((2, *points.shape))
        )
        np.minimum.at(found.radii, self._points, radii)
        pairs = np.flatnonzero((radii == found.radii[self._points]) & np.isfinite(radii))
        rows, offsets = self._points[pairs], offsets[pairs]
        found.element[rows] = self._sources["element"][pairs]
        found.offset[rows] = np.einsum("pij,pj->pi", self._inverses[pairs], offsets)
        outwards = unit_vectors(offsets) / self._radii[pairs, None]
        found.gradient[rows] = np.einsum("pij,pi->pj", self._frames[pairs], outwards)
        return found


def _reflections(sides: np.ndarray, width: float, reach: float) -> list[tuple[float, ...]]:
    """List a source and its images along one axis, between the two walls of some `SIDE` records.

    Each has its orientation, its place, its weight, and the two bounds between which it acts. A
    wall reflects as it does at the wavenumber 1/σ (pipes/sides.py), and what it lets through acts
    behind it.
    """
    is_near = sides["inner"] < reach
    walls = np.where(is_near, sides["inner"], np.inf) * [-1, 1]
    passing = sides["ratio"] / (1 + sides["ratio"] * sides["jump"] / width)
    admittance = passing + sides["leak"] * width
    reflected = (1 - admittance) / (1 + admittance)
    transmitted = 2 * passing / (1 + admittance)
    behind = [(-np.inf, walls[0]), (walls[1], np.inf)]
    found = [(1.0, 0.0, 1.0, *walls)]
    for side in np.flatnonzero(is_near):
        sign, place, weight = 1.0, 0.0, 1.0
        for _ in range(_MOST_REFLECTIONS):
            if abs(walls[side] - place) > reach:
                break
            if transmitted[side] > _FAINT:
                found.append((sign, place, weight * transmitted[side], *behind[side]))
            sign, place, weight = -sign, 2 * walls[side] - place, weight * reflected[side]
            found.append((sign, place, weight, *walls))
            side = 1 - side
    return found


def _radial(
    offsets: np.ndarray,
    directions: np.ndarray,
    lengths: np.ndarray,
    widths: np.ndarray,
    cores: np.ndarray,
) -> np.ndarray:
    """Return the near field of upright sources of unit strength, each within its own layer."""
    along = np.einsum("pi,pi->p", offsets, directions)
    across = offsets - along[:, None] * directions
    squares = np.maximum(np.einsum("pi,pi->p", across, across), cores**2)
    in_layer = abs(along) <= lengths / 2
    return across * (in_layer * np.exp(-squares / (2 * widths**2)) / (2 * np.pi * squares))[:, None]


def _of_segments(
    offsets: np.ndarray,
    directions: np.ndarray,
    lengths: np.ndarray,
    widths: np.ndarray,
    cores: np.ndarray,
) -> np.ndarray:
    """Return the near field of straight sources of unit strength, in a plane or in space."""
    is_plane = offsets.shape[1] == 2
    along = np.einsum("pi,pi->p", offsets, directions)
    across = offsets - along[:, None] * directions
    squares = np.maximum(np.einsum("pi,pi->p", across, across), cores**2)
    from_start, from_end = along + lengths / 2, along - lengths / 2
    to_start, to_end = np.sqrt(squares + from_start**2), np.sqrt(squares + from_end**2)
    # The flux is `axial` times the direction, plus `radial` times the step across the axis.
    if is_plane:
        angles = np.arctan2(np.sqrt(squares) * lengths, squares + from_start * from_end)
        axial = np.log(to_start / to_end) / (2 * np.pi * lengths)
        radial = angles / (2 * np.pi * lengths * np.sqrt(squares))
    else:
        axial = (1 / to_end - 1 / to_start) / (4 * np.pi * lengths)
        radial = (from_start / to_start - from_end / to_end) / (4 * np.pi * lengths * squares)
    for point, weight in zip(_GAUSS_POINTS, _GAUSS_WEIGHTS / 2, strict=True):
        beyond = along - point * lengths / 2
        distances = np.sqrt(squares + beyond**2)
        scaled = distances / (np.sqrt(2) * widths)
        if is_plane:
            spread = -np.expm1(-(scaled**2)) / (2 * np.pi * distances**2)
        else:
            enclosed = erf(scaled) - 2 / np.sqrt(np.pi) * scaled * np.exp(-(scaled**2))
            spread = enclosed / (4 * np.pi * distances**3)
        axial -= weight * spread * beyond
        radial -= weight * spread
    return axial[:, None] * directions + radial[:, None] * across
