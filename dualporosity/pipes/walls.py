"""Walls: the facets at which the rock ends or changes, and the rays that find them.

A wall is an outer boundary, the surface of a conduit, a fault, a river, or the contact with rock of
another mobility. Three numbers describe them all.
"""

import numpy as np

from dualporosity.base.parallel import large
from dualporosity.mesh.cells import barycentric
from dualporosity.physics.term import ConditionKind
from dualporosity.pipes.crossings import CellTree
from dualporosity.pipes.rock import Rock

#: Stands for infinity, which the compiled code cannot rely on.
HUGE = 1e100
#: Rock whose mobility differs by less than this factor makes no wall.
_LEAST_CONTRAST = 1.1001
#: Hits that are closer than this share of their ray are one, as where it passes through an edge.
_SAME_HIT = 1e-8
#: Orders a cell's facets in a way that does not depend on the ranks.
_ASKEW = np.array([1, np.e, np.pi**2])

#: Where a ray leaves a cell through a wall.
HIT = np.dtype(
    [
        ("ray", int),
        ("share", float),  # of the ray, before the wall
        ("normal", float, 3),
        ("beyond", float),  # the mobility behind the wall, or zero if no rock is joined there
        ("datum", int),  # the pressure datum of that rock
        ("resistance", float),  # that of a fault
        ("leakance", float),  # towards a pressure outside the rock; `HUGE` if that is held
        ("rank", int),  # the owner of the cell
        ("cell", int),  # the owner's number for it
        ("facet", int),
        ("tiebreak", float),
    ]
)


class Walls:
    """The walls of the owned cells, by (cell, facet). Making them is collective."""

    def __init__(self, rock: Rock) -> None:
        layout, geometry = rock.layout, rock.geometry
        self._geometry, self._comm = geometry, rock.comm
        own = np.broadcast_to(rock.mobility[:, None], geometry.facets.shape)
        # A sum less the cell's own value would lose a tight neighbour to round-off.
        larger = geometry.combine(geometry.facets, own, largest=True)
        smaller = geometry.combine(geometry.facets, np.where(own < larger, own, -1.0), largest=True)
        beyond = np.where((own < larger) | (smaller < 0), larger, smaller)

        conductance = _conductances(rock)
        cut = geometry.sides(layout.mask("fracture", ConditionKind.CUT)) > 0
        held = layout.mask("fracture", ConditionKind.SET, ConditionKind.UNIFORM) | (
            layout.interface & ~cut
        )
        fault = cut & ~layout.interface
        ends = geometry.exterior | layout.interface | held | (fault & (conductance == 0))
        self._beyond = np.where(ends, 0.0, beyond)
        datums = np.broadcast_to(rock.datum[:, None], geometry.facets.shape)
        self._datum_beyond = geometry.combine(geometry.facets, datums) - datums
        self._resistance = np.where(fault, 1 / np.maximum(conductance, 1 / HUGE), 0.0)
        self._leakance = np.where(held, HUGE, np.where(fault, 0.0, conductance))

        contrast = (self._beyond > _LEAST_CONTRAST * own) | (own > _LEAST_CONTRAST * self._beyond)
        self._is_wall = (contrast | fault | (self._leakance > 0)) & ~layout.free[:, None]
        self._tree = CellTree(geometry, np.flatnonzero(self._is_wall.any(axis=1)))

    def hits(self, starts: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Return a `HIT` for each wall that some rays meet, sorted by ray and then along it.

        It is collective. All ranks give the same rays, and get the same hits.
        """
        hits = np.concatenate(large(self._comm).allgather(self._own_hits(starts, steps)))
        hits = hits[np.lexsort((hits["share"], hits["ray"]))]
        distinct = np.diff(hits["share"], prepend=-1) > _SAME_HIT
        distinct |= np.diff(hits["ray"], prepend=-1) > 0
        order = np.lexsort((hits["tiebreak"], np.cumsum(distinct)))
        return hits[order[distinct]]

    def _own_hits(self, starts: np.ndarray, steps: np.ndarray) -> np.ndarray:
        geometry, dim = self._geometry, self._geometry.dim
        starts, steps = starts[:, :dim], steps[:, :dim]
        rays, cells, spans = self._tree.cross(starts, steps)
        gradients = geometry.gradients[cells]
        heights = barycentric(geometry.corners[cells], gradients, starts[rays])
        slopes = np.einsum("cij,cj->ci", gradients, steps[rays])
        leaving = slopes < -1e-7
        shares = -heights / np.where(leaving, slopes, 1)
        within = (shares > spans[:, :1] - 1e-7) & (shares < spans[:, 1:] + 1e-7)
        rows, facets = np.nonzero(leaving & within & self._is_wall[cells])
        where = cells[rows], facets

        hits = np.zeros(len(rows), HIT)
        hits["ray"] = rays[rows]
        hits["share"] = np.maximum(shares[rows, facets], 0)
        hits["normal"][:, :dim] = geometry.normals[where]
        hits["beyond"] = self._beyond[where]
        hits["datum"] = self._datum_beyond[where]
        hits["resistance"] = self._resistance[where]
        hits["leakance"] = self._leakance[where]
        hits["rank"] = self._comm.rank
        hits["cell"], hits["facet"] = where
        hits["tiebreak"] = geometry.index[cells[rows]] + hits["normal"] @ _ASKEW / 25
        return hits


def _conductances(rock: Rock) -> np.ndarray:
    """Return the conductance per area of each fault, conduit's wall and leaky boundary."""
    geometry = rock.geometry
    found = np.zeros(geometry.facets.shape)
    for matrix in rock.operator.matrices.values():
        term = matrix.place.term
        conducts = term.condition is ConditionKind.CUT or term.outside is not None
        if conducts and matrix.on_facets_alone and term.continuum == "fracture":
            assert matrix.values is not None
            found[matrix.place.facet_list()] += abs(matrix.values.sum(axis=(1, 2)))
    return geometry.combine(geometry.facets, found) / geometry.areas
