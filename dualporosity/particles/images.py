"""The mirror images of a well's or a pipe's element in the walls around it, and their reach.

All lengths are in the element's frame, from its centre (pipes/frames.py).
"""

import numpy as np

from dualporosity.mesh.search import tree_of
from dualporosity.particles.mesh import WholeMesh

#: A source is reflected at most so often along one axis, and an image below this weight is dropped.
_MOST_REFLECTIONS, _FAINT = 60, 1e-3
#: An element keeps at most so many images. Only walls on many sides give it more.
_MOST_IMAGES = 128
#: A source or its image. `signs` says which axes it is flipped along. It serves the cells whose
#: centres lie in the box from `low` to `high`.
IMAGE = np.dtype(
    [
        ("weight", float),
        ("centre", float, 3),
        ("signs", float, 3),
        ("low", float, 3),
        ("high", float, 3),
    ]
)


def mirror_images(sides: np.ndarray, width: float, reach: float) -> np.ndarray:
    """Return an element's own source, and the images that matter most.

    `sides` has its `SIDE` records along the first two axes, or along all three.
    """
    by_axis = [_reflections(pair, width, reach) for pair in sides]
    by_axis += [[(1.0, 0.0, 1.0, -np.inf, np.inf)]] * (3 - len(sides))
    choices = np.indices([len(each) for each in by_axis]).reshape(3, -1)
    table = np.stack([np.array(each)[rows] for each, rows in zip(by_axis, choices, strict=True)], 1)
    images = np.zeros(len(table), IMAGE)
    images["signs"], images["centre"], weights, images["low"], images["high"] = np.moveaxis(
        table, 2, 0
    )
    images["weight"] = weights.prod(axis=1)
    gaps = images["centre"] - np.clip(images["centre"], images["low"], images["high"])
    effects = abs(images["weight"]) * np.exp(-(gaps**2).sum(axis=1) / (2 * width**2))
    kept = np.sort(np.argsort(-effects, kind="stable")[:_MOST_IMAGES])
    return images[kept[effects[kept] > _FAINT / 10]]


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
            if abs(walls[side] - place) > reach or abs(weight) < _FAINT:
                break
            if transmitted[side] > _FAINT:
                found.append((sign, place, weight * transmitted[side], *behind[side]))
            sign, place, weight = -sign, 2 * walls[side] - place, weight * reflected[side]
            found.append((sign, place, weight, *walls))
            side = 1 - side
    return found


class CellSearch:
    """Finds the cells that images reach. Cells of about one size share a k-d tree."""

    def __init__(self, mesh: WholeMesh) -> None:
        self._mesh = mesh
        centres = mesh.corners.mean(axis=1)
        sizes = np.linalg.norm(mesh.corners - centres[:, None], axis=2).max(axis=1)
        classes = np.log2(sizes).astype(int)
        groups = [np.flatnonzero(classes == each) for each in np.unique(classes)]
        self._trees = [(cells, sizes[cells].max(), *tree_of(centres[cells])) for cells in groups]

    def pairs(
        self, centre: np.ndarray, frame: np.ndarray, images: np.ndarray, reach: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Pair one element's images with the cells that are within a `reach` along each axis.

        Returns:
            For each pair, the cell, the image, and the cell's least and greatest height.
        """
        radius = np.linalg.norm(abs(np.linalg.inv(frame)) @ reach)
        cells = np.concatenate(
            [
                own[tree.query_ball_point(centre - origin, radius + size)]
                for own, size, tree, origin in self._trees
            ]
        )
        corners = (self._mesh.corners[cells] - centre) @ frame[:, : self._mesh.dim].T
        low, middle, high = (each(corners, axis=1)[:, None] for each in (np.min, np.mean, np.max))
        reaches = (low <= images["centre"] + reach) & (high >= images["centre"] - reach)
        reaches &= (middle >= images["low"]) & (middle < images["high"])
        rows, chosen = np.nonzero(reaches.all(axis=2))
        return cells[rows], chosen, np.hstack([low[rows, :, 2], high[rows, :, 2]])
