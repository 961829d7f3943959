"""Find the vertical wells and pipes that stand in layers, and the column of rock along each.

The method of images knows at most two walls on each side of an element, and a Gaussian that is
wider than the layers would spread fluid into other aquifers. So a vertical line in layered rock, or
in flat cells, gets the near field of layered.py. That needs the rock along the whole vertical
through it, which is divided here into *slices*.
"""

from typing import NamedTuple

import numpy as np

from dualporosity.pipes.elements import cut_at_facets
from dualporosity.pipes.frames import cell_size, cross_section_stretch
from dualporosity.pipes.rock import CELL, Rock, mesh_extent
from dualporosity.pipes.surroundings import ELEMENT, LEAST_RADII
from dualporosity.pipes.walls import HUGE, Walls

#: A column's width is this many times the size of its largest cell over the polynomial degree.
_BREADTH = 3.0
#: Its near field is cut off at this many widths.
_REACH = 12.0
#: The rock within this many widths of the screen, above and below, decides whether it is layered.
_NEARBY = 4.0
#: Cells are flat if their height in the frame is below this many widths.
_FLAT = 0.75
#: A wall that rises more steeply than this in the frame is no face of a layer.
_STEEP = 0.6
#: Mobilities that differ by the first factor make layers. A face with the second one shows the dip.
_CONTRAST, _CLEAR_CONTRAST = 1.1, 2.0
#: The slices at an end of the screen are this share of its length, and those at a clear face this
#: share of the layers there. From both, they grow by the last share of their distance.
_AT_ENDS, _AT_FACES, _GROWTH = 0.01, 0.2, 0.5
#: Two heights are the same if they differ by this share of the screen's length.
_SAME_HEIGHT = 1e-4


class Column(NamedTuple):
    """The vertical through one well, in N slices from the bottom up.

    Attributes:
        rows: The well's elements, among all elements.
        elements: Their `ELEMENT` records, as upright ones without sides. All have one width, and
            the first two rows of one frame. The third row measures the height above the dipping
            plane of a layer.
        edges: The N + 1 heights between the slices, in m.
        rock: The `CELL` record of each slice. It is zero where there is no rock.
        resistance, leakance: Those of any fault, river or boundary at each of the edges.
    """

    rows: np.ndarray
    elements: np.ndarray
    edges: np.ndarray
    rock: np.ndarray
    resistance: np.ndarray
    leakance: np.ndarray


class Verticals(NamedTuple):
    """The n elements of a 3D mesh, as far as the search for columns needs them.

    Attributes:
        line: Labels the elements of each vertical well or pipe. Any other element has -1.
        centres, steps: Each element's centre, and its end less its start, in m.
        radii: The radius of its pipe, widened by any negative skin.
        hosts: The `CELL` record at its centre.
    """

    line: np.ndarray
    centres: np.ndarray
    steps: np.ndarray
    radii: np.ndarray
    hosts: np.ndarray


def find_columns(verticals: Verticals, rock: Rock, walls: Walls, degree: int) -> list[Column]:
    """Return the column of each vertical line that stands in layers. This is collective."""
    order = np.argsort(verticals.line, kind="stable")
    order = order[verticals.line[order] >= 0]
    if not len(order):
        return []
    lines = np.split(order, np.flatnonzero(np.diff(verticals.line[order])) + 1)
    (*_, low), (*_, high) = mesh_extent(rock)
    starts = verticals.centres[[rows[0] for rows in lines]] * [1, 1, 0] + [0, 0, low]
    steps = np.tile([0, 0, high - low], (len(lines), 1))
    pieces, _ = cut_at_facets(starts, steps, rock)
    pieces = pieces[pieces.host["datum"] >= 0]
    # A ray meets only the walls that it leaves a cell through, so the bottoms need a ray downwards.
    upwards = walls.hits(starts, steps)
    downwards = walls.hits(starts + steps, -steps)
    downwards["fraction"] = 1 - downwards["fraction"]
    hits = np.concatenate([upwards, downwards[downwards["beyond"] == 0]])
    hits = hits[np.argsort(hits["ray"], kind="stable")]
    piece_cuts = np.searchsorted(pieces.link, np.arange(len(lines) + 1))
    hit_cuts = np.searchsorted(hits["ray"], np.arange(len(lines) + 1))

    columns = []
    for number, rows in enumerate(lines):
        own_pieces = pieces[slice(*piece_cuts[number : number + 2])]
        own_hits = hits[slice(*hit_cuts[number : number + 2])]
        line = _Line(
            Verticals(*(each[rows] for each in verticals)),
            degree,
            low + (high - low) * own_pieces.span,
            own_pieces.host,
            low + (high - low) * own_hits["fraction"],
            own_hits,
        )
        if line.is_layered():
            columns.append(line.column(rows))
    return columns


def horizontal_mobility(records: np.ndarray) -> np.ndarray:
    """Return the geometric mean of the two horizontal mobilities, for `CELL` records."""
    tensors = records["tensor"]
    return np.sqrt(tensors[..., 0, 0] * tensors[..., 1, 1] - tensors[..., 0, 1] ** 2)


class _Line:
    """One vertical line, with the rock and the walls along it.

    Args:
        own: Its elements.
        spans, cells: The two heights and the `CELL` record of each piece of rock on the vertical.
        heights, hits: The height and the `HIT` of each wall on it.
    """

    def __init__(
        self,
        own: Verticals,
        degree: int,
        spans: np.ndarray,
        cells: np.ndarray,
        heights: np.ndarray,
        hits: np.ndarray,
    ) -> None:
        lengths = abs(own.steps[:, 2])
        self._ends = own.centres[:, 2:] + np.outer(lengths, [-0.5, 0.5])
        self._length = lengths.sum()
        self._same = _SAME_HEIGHT * self._length
        is_whole = np.diff(spans)[:, 0] > self._same
        self._spans, self._cells = spans[is_whole], cells[is_whole]
        self._heights, self._hits = heights, hits

        tensor = np.tensordot(lengths, own.hosts["tensor"], 1)
        values, vectors = np.linalg.eigh(tensor[:2, :2])
        mobility = np.sqrt(values.prod())
        self._stretch = np.sqrt(mobility / tensor[2, 2])
        elements = self._elements = np.zeros(len(lengths), ELEMENT)
        elements["centre"] = own.centres + 1e-5 * (own.hosts["corners"].mean(axis=1) - own.centres)
        elements["step"][:, 2] = lengths
        elements["frame"][:, :2, :2] = vectors / np.sqrt(values / mobility) @ vectors.T
        elements["frame"][:, 2, 2] = self._stretch
        elements["radius"] = own.radii * cross_section_stretch(elements)
        resolved = _BREADTH / degree * cell_size(elements, own.hosts["corners"]).max()
        elements["width"] = self._width = max(resolved, LEAST_RADII * elements["radius"].max())
        elements["reach"] = _REACH
        elements["mobility"] = own.hosts["mobility"]
        elements["thickness"] = 1

        #: How clearly each wall is the face of a layer, and its slopes along x and y.
        self._clearness = self._clearness_of_walls()
        normals = hits["normal"]
        self._slopes = -normals[:, :2] / normals[:, 2:]

    def _distances(self, heights: np.ndarray) -> np.ndarray:
        """Return how far some heights lie above or below the screen."""
        return np.maximum(np.maximum(self._ends.min() - heights, heights - self._ends.max()), 0)

    def _is_near(self, heights: np.ndarray) -> np.ndarray:
        return self._stretch * self._distances(heights) < _NEARBY * self._width

    def _cells_at(self, heights: np.ndarray) -> np.ndarray:
        """Return the `CELL` record at each height, or zeros where there is no rock."""
        rows = np.maximum(np.searchsorted(self._spans[:, 0], heights) - 1, 0)
        bottoms, tops = self._spans[rows].T
        records = np.zeros(len(heights), CELL)
        in_rock = (heights > bottoms - 2 * self._same) & (heights < tops + 2 * self._same)
        records[in_rock] = self._cells[rows[in_rock]]
        return records

    def _clearness_of_walls(self) -> np.ndarray:
        """Return each wall's weight: 0 for a slight change of rock, and most for a great one."""
        hits = self._hits
        below = self._cells_at(self._heights - 3 * self._same)["mobility"]
        contrasts = abs(np.log((hits["beyond"] + 1e-300) / (below + 1e-300)))
        weights = np.where(contrasts > np.log(_CLEAR_CONTRAST), np.minimum(contrasts, 3), 0)
        weights = np.where((hits["resistance"] > 0) | (hits["leakance"] > 0), 1, weights)
        # The top of the rock may be the ground, which need not follow the layers.
        return np.where(hits["beyond"] == 0, 0.1, weights)

    def is_layered(self) -> bool:
        """Tell whether the rock changes with height or has flat cells, and no wall is steep."""
        in_frame = self._slopes @ np.linalg.inv(self._elements["frame"][0, :2, :2]) * self._stretch
        is_steep = np.linalg.norm(in_frame, axis=1) > _STEEP
        if (is_steep & (self._clearness > 0) & self._is_near(self._heights)).any():
            return False
        middle = self._ends.mean()
        cells = self._cells[self._is_near(np.clip(middle, *self._spans.T))]
        mobilities = np.array([horizontal_mobility(cells), cells["tensor"][:, 2, 2]])
        if (mobilities.max(axis=1) > _CONTRAST * mobilities.min(axis=1)).any():
            return True
        tallest = np.ptp(cells["corners"][:, :, 2], axis=1).max()
        return bool(self._stretch * tallest < _FLAT * self._width)

    def column(self, rows: np.ndarray) -> Column:
        """Slice the vertical."""
        weights = self._clearness * self._is_near(self._heights)
        weights /= 1 + self._distances(self._heights) / self._length
        dip = weights @ self._slopes / (weights.sum() + 1e-300)
        self._elements["frame"][:, 2, :2] = -self._stretch * dip

        edges = self._edges()
        resistance, leakance = np.zeros((2, len(edges)))
        nearest = abs(edges - self._heights[:, None]).argmin(axis=1)
        hits = self._hits
        resistance[nearest] = np.where(hits["beyond"] == 0, HUGE, hits["resistance"])
        leakance[nearest] = hits["leakance"]
        rock = self._cells_at((edges[:-1] + edges[1:]) / 2)
        return Column(rows, self._elements, edges, rock, resistance, leakance)

    def _edges(self) -> np.ndarray:
        """Cut at the ends of cells and elements, and grade towards the screen's ends and faces."""
        breaks = np.sort(np.append(self._spans, self._ends))
        breaks = breaks[np.diff(breaks, prepend=-np.inf) > 3 * self._same]
        ends = self._ends.ravel()
        tips = ends[(abs(ends - ends[:, None]) < self._same).sum(axis=1) == 1]
        # The flow is not singular where a screen ends on a closed top or bottom.
        closed = self._heights[(self._hits["beyond"] == 0) & (self._hits["leakance"] == 0)]
        tips = tips[abs(tips[:, None] - closed).min(axis=1, initial=np.inf) > 3 * self._same]
        faces = np.sort(self._heights[(self._clearness > 0.5) & self._is_near(self._heights)])
        gaps = np.diff(np.concatenate([breaks[:1], faces, breaks[-1:]]))
        gaps[gaps < 3 * self._same] = np.inf
        marks = np.concatenate([tips, faces, self._ends.mean(axis=1)])
        sizes = np.concatenate(
            [
                np.full(len(tips), _AT_ENDS * self._length),
                np.maximum(_AT_FACES * np.minimum(gaps[:-1], gaps[1:]), _AT_ENDS * self._length),
                np.diff(self._ends)[:, 0],
            ]
        )
        # Equidistribute the slices over each interval, from samples that crowd towards its ends.
        shares = (1 - np.cos(np.linspace(0, np.pi, 25))) / 2
        samples = breaks[:-1, None] + np.outer(np.diff(breaks), shares)
        middles = (samples[:, 1:] + samples[:, :-1]) / 2
        wanted = (sizes + _GROWTH * abs(middles[..., None] - marks)).min(axis=2)
        needed = np.pad(np.cumsum(np.diff(samples) / wanted, axis=1), [(0, 0), (1, 0)])
        edges = [breaks[:1]]
        for heights, counts in zip(samples, needed, strict=True):
            count = max(int(counts[-1] + 0.77), 1)
            edges.append(np.interp(counts[-1] / count * np.arange(1, count + 1), counts, heights))
        return np.concatenate(edges)
