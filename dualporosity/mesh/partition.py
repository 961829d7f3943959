"""Choose the rank that owns each cell, by recursive coordinate bisection.

Conduit cells and rock cells differ in cost, and the solvers visit them in turn. So each bisection
cuts the two kinds by separate planes, and every rank gets an equal share of each kind.
"""

from itertools import product

import numpy as np
from scipy.sparse import coo_array

from dualporosity.mesh.data import MeshData


def partition(data: MeshData, graph: coo_array, in_conduit: np.ndarray, parts: int) -> np.ndarray:
    """Return the number of each cell's part, given the `cell_graph` and a mask of conduit cells."""
    if parts == 1:
        return np.zeros(len(in_conduit), int)
    centres = data.points.T[:, data.cells.T].mean(axis=1)
    upper = graph.row < graph.col
    pairs = np.array([graph.row[upper], graph.col[upper]], np.intp)
    return _bisect(centres, in_conduit, pairs, parts)


def _bisect(
    centres: np.ndarray, in_conduit: np.ndarray, pairs: np.ndarray, parts: int
) -> np.ndarray:
    """Partition cells recursively, and return the number of each one's part.

    `centres` has the shape (dim, cells). `pairs`, with shape (2, facets), lists neighbouring cells.
    """
    owners = np.zeros(len(in_conduit), int)
    left = parts // 2
    if parts == 1 or not len(in_conduit):
        return owners
    low = _best_cut(centres, in_conduit, pairs, left, parts)
    for side, first, count in ((low, 0, left), (~low, left, parts - left)):
        owners[side] = first
        if count > 1:
            renumbered = np.cumsum(side) - 1
            within = renumbered[pairs[:, side[pairs[0]] & side[pairs[1]]]]
            owners[side] += _bisect(centres[:, side], in_conduit[side], within, count)
    return owners


def _best_cut(
    centres: np.ndarray, in_conduit: np.ndarray, pairs: np.ndarray, left: int, parts: int
) -> np.ndarray:
    """Return a mask of the cells that go to the first `left` of `parts` parts.

    Each kind of cell is cut by a plane, in each of a few directions. The pair of planes that cuts
    the fewest facets is chosen, counting those between a conduit and the rock.
    """

    def candidates(kind: np.ndarray, normals: np.ndarray) -> tuple[np.ndarray, list[int]]:
        """Return, for each normal, the mask of the low side and the number of facets cut."""
        cells = np.flatnonzero(kind)
        own_centres = centres[:, cells]
        count = len(cells) * left // parts
        masks = np.zeros((len(normals), len(kind)), bool)
        if count:
            for mask, normal in zip(masks, normals, strict=True):
                mask[cells[np.argpartition(normal @ own_centres, count)[:count]]] = True
        one, other = pairs[:, kind[pairs[0]] & kind[pairs[1]]]
        return masks, [int(np.count_nonzero(mask[one] != mask[other])) for mask in masks]

    directions = _directions(len(centres))
    conduit, conduit_cuts = candidates(in_conduit, np.concatenate([directions, -directions]))
    rock, rock_cuts = candidates(~in_conduit, directions)
    interface = pairs[:, in_conduit[pairs[0]] != in_conduit[pairs[1]]]
    conduit_is_low = np.asarray(conduit[:, interface].any(axis=1))
    rock_is_low = rock[:, interface].any(axis=1)
    interface_cuts = (conduit_is_low[:, None] != rock_is_low).sum(axis=2)
    totals = np.add.outer(conduit_cuts, rock_cuts) + interface_cuts
    i, j = np.unravel_index(totals.argmin(), totals.shape)
    return conduit[i] | rock[j]


def _directions(dim: int) -> np.ndarray:
    """Return the normals to try: the axes, and the diagonals between two axes.

    They are tilted slightly. On a regular grid, many centres would otherwise lie in the cutting
    plane, and be scattered over both sides.
    """
    steps = (each for each in product((1, 0, -1), repeat=dim) if each > (0,) * dim)
    chosen = sorted((each for each in steps if np.count_nonzero(each) < 3), key=np.count_nonzero)
    return np.array(chosen) + 1e-5 ** np.linspace(1, 2, dim)
