"""The mirror images of a well's or a pipe's element in the walls around it, and their reach.

All lengths are in the element's frame, from its centre (pipes/frames.py).
"""

from typing import NamedTuple

import numpy as np

from dualporosity.mesh.search import tree_of
from dualporosity.particles.mesh import WholeMesh

#: A source is reflected at most so often along one axis.
_MOST_REFLECTIONS = 60
#: An image below this weight is not reflected further.
_LEAST_WEIGHT = 1e-3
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


class _AxisImage(NamedTuple):
    """A source or its image along one axis. The attributes are that axis's parts of an `IMAGE`."""

    sign: float = 1.0
    centre: float = 0.0
    weight: float = 1.0
    low: float = -np.inf
    high: float = np.inf


def mirror_images(sides: np.ndarray, width: float, reach: float) -> np.ndarray:
    """Return an element's own source, and the images that matter most.

    `sides` has its `SIDE` records along the first two axes, or along all three.
    """
    by_axis = [_reflections(pair, width, reach) for pair in sides]
    if len(sides) == 2:
        by_axis.append([_AxisImage()])
    # Each combination of one image from every axis is an image in space.
    choices = np.indices([len(each) for each in by_axis]).reshape(3, -1)
    chosen = [np.array(each)[rows] for each, rows in zip(by_axis, choices, strict=True)]
    signs, centres, weights, lows, highs = np.transpose(chosen, (2, 1, 0))
    images = np.zeros(len(signs), IMAGE)
    images["signs"] = signs
    images["centre"] = centres
    images["low"] = lows
    images["high"] = highs
    images["weight"] = weights.prod(axis=1)
    gaps = images["centre"] - np.clip(images["centre"], images["low"], images["high"])
    effects = abs(images["weight"]) * np.exp(-(gaps**2).sum(axis=1) / (2 * width**2))
    kept = np.sort(np.argsort(-effects, kind="stable")[:_MOST_IMAGES])
    return images[kept[effects[kept] > _LEAST_WEIGHT / 10]]


def _reflections(sides: np.ndarray, width: float, reach: float) -> list[_AxisImage]:
    """List a source and its images along one axis, between the two walls of some `SIDE` records.

    A wall reflects as it does at the wavenumber 1/σ (pipes/sides.py), and what it lets through acts
    behind it.
    """
    is_near = sides["inner"] < reach
    walls = np.where(is_near, sides["inner"], np.inf) * [-1, 1]
    passing = sides["ratio"] / (1 + sides["ratio"] * sides["jump"] / width)
    admittance = passing + sides["leak"] * width
    reflected = (1 - admittance) / (1 + admittance)
    transmitted = 2 * passing / (1 + admittance)
    behind = [(-np.inf, walls[0]), (walls[1], np.inf)]
    found = [_AxisImage(low=walls[0], high=walls[1])]
    for side in np.flatnonzero(is_near):
        sign, place, weight = 1.0, 0.0, 1.0
        for _ in range(_MOST_REFLECTIONS):
            if abs(walls[side] - place) > reach or abs(weight) < _LEAST_WEIGHT:
                break
            if transmitted[side] > _LEAST_WEIGHT:
                found.append(_AxisImage(sign, place, weight * transmitted[side], *behind[side]))
            sign = -sign
            place = 2 * walls[side] - place
            weight *= reflected[side]
            found.append(_AxisImage(sign, place, weight, *walls))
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
