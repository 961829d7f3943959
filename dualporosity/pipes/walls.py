"""Find the walls of the rock, and where rays meet them.

A wall is a facet at which the rock ends or changes: an outer boundary, the surface of a conduit, a
fault, a river, or the face of rock with another mobility. Three numbers describe every kind:

    wall                                 mobility behind it    resistance    leakance
    a closed boundary, a sealed fault    0                     any           0
    a held pressure, an open conduit     0                     0             infinite
    a leaky boundary, a lined conduit    0                     0             c
    other rock                           κ'                    0             0
    a fault                              κ'                    R             0
    a river within the rock              κ'                    0             c
    a macrofracture that blocks          κ'                    R             0
    a macrofracture that conducts        κ'                    0             T/σ²

A macrofracture of the transmissivity T carries a disturbance of the width σ away as a river of that
leakance would, towards its own mean pressure.
"""

import numpy as np

from dualporosity.base.parallel import large
from dualporosity.discretisation.macrofractures.flow import TangentialFlow
from dualporosity.mesh.cells import barycentric
from dualporosity.physics.fields import FRACTURE
from dualporosity.physics.term import ConditionKind
from dualporosity.pipes.crossings import CellTree
from dualporosity.pipes.rock import Rock

#: Stands for infinity, which the compiled code cannot rely on.
HUGE = 1e100
#: Two cells whose mobilities differ by less than this factor have no wall between them.
_LEAST_CONTRAST = 1.1001
#: Hits that are closer than this fraction of their ray count as one, as at an edge of the mesh.
_SAME_HIT = 1e-8
#: A macrofracture conducts if it carries as much as this share of a cell of its rock does.
_LEAST_CONDUCTING = 0.02
#: A macrofracture that does not conduct blocks if it resists as this share of a cell of rock does.
_LEAST_BLOCKING = 0.05
#: A direction that lines up with no mesh. It orders a cell's facets alike on any number of ranks.
_GENERIC_DIRECTION = np.array([1, np.e, np.pi**2])

#: The place where a ray leaves a cell through a wall.
HIT = np.dtype(
    [
        ("ray", int),
        ("fraction", float),  # of the ray that lies before the wall
        ("normal", float, 3),  # out of the cell
        ("beyond", float),  # the mobility behind the wall, or zero if no rock is joined there
        ("datum", int),  # the number of that rock's pressure datum
        ("resistance", float),  # of a fault, Pa s/m
        ("leakance", float),  # to a pressure outside the rock, m/(Pa s); `HUGE` if that is held
        ("scale", float),  # the width σ for which a macrofracture has that leakance, or else zero
        ("rank", int),  # the owner of the cell
        ("cell", int),  # the owner's number for the cell
        ("facet", int),  # the facet's number in the cell
        ("tiebreak", float),  # chooses among coincident hits, whatever the partition
    ]
)


def parts_rock(wall_resistance: np.ndarray, mobility: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Tell whether each wall of a macrofracture resists more than a cell of its rock does."""
    return wall_resistance * mobility > size


def _of_macrofractures(flow: TangentialFlow, mobility: np.ndarray) -> np.ndarray:
    """Return the resistance, the leakance and its scale on the macrofractures, by (cell, facet)."""
    elements = flow.elements
    geometry = elements.geometry
    beside = mobility[elements.where], elements.sizes
    conducts = flow.transmissivity > _LEAST_CONDUCTING * np.prod(beside, axis=0)
    conducts &= ~parts_rock(flow.wall_resistances, *beside)
    blocks = ~conducts & parts_rock(2 * flow.wall_resistances / _LEAST_BLOCKING, *beside)
    values = np.zeros((*geometry.facets.shape, 3))
    resistance = blocks * 2 * flow.wall_resistances
    leakance = conducts / (elements.sizes**2 / flow.transmissivity + flow.wall_resistances)
    values[elements.where] = np.column_stack([resistance, leakance, conducts * elements.sizes])
    return np.moveaxis(geometry.combine(geometry.facets, values), -1, 0)


class Walls:
    """The walls among the facets of this rank's cells. Construction is collective."""

    def __init__(self, rock: Rock) -> None:
        layout, geometry = rock.layout, rock.geometry
        self._geometry = geometry
        self._comm = rock.comm
        # All arrays are by (cell, facet). The neighbour's mobility is found from maxima, because a
        # sum less the cell's own value would lose a tight neighbour to round-off.
        own = np.broadcast_to(rock.mobility[:, None], geometry.facets.shape)
        larger = geometry.combine(geometry.facets, own, largest=True)
        smaller = geometry.combine(geometry.facets, np.where(own < larger, own, -1.0), largest=True)
        neighbour = np.where((own < larger) | (smaller < 0), larger, smaller)

        leakance = rock.operator.facet_conductances()
        is_cut = geometry.sides(layout.mask(FRACTURE, ConditionKind.CUT)) > 0
        is_held = layout.mask(FRACTURE, ConditionKind.SET, ConditionKind.UNIFORM)
        is_held = is_held | (layout.interface & ~is_cut)
        is_fault = is_cut & ~layout.interface
        rock_ends = geometry.exterior | layout.interface | is_held | (is_fault & (leakance == 0))
        self._beyond = np.where(rock_ends, 0.0, neighbour)
        datums = np.broadcast_to(rock.datum[:, None], geometry.facets.shape)
        self._datum_beyond = geometry.combine(geometry.facets, datums) - datums
        self._resistance = np.where(is_fault, 1 / np.maximum(leakance, 1 / HUGE), 0.0)
        self._leakance = np.where(is_fault, 0.0, leakance)
        self._leakance[is_held] = HUGE

        self._scale: np.ndarray = np.zeros(own.shape)
        if (flow := rock.operator.macrofractures) is not None:
            resistance, leakance, self._scale = _of_macrofractures(flow, larger)
            self._resistance += resistance
            self._leakance += leakance
            is_fault = is_fault | (resistance > 0)

        #: By (cell, facet), marks where the rock ends, or a fault resists the flow.
        self.is_barrier = (self._beyond == 0) | (self._resistance > 0)
        differs = (self._beyond > _LEAST_CONTRAST * own) | (own > _LEAST_CONTRAST * self._beyond)
        self._is_wall = (differs | is_fault | (self._leakance > 0)) & ~layout.free[:, None]
        self._tree = CellTree(geometry, np.flatnonzero(self._is_wall.any(axis=1)))

    def hits(self, starts: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Return a `HIT` for each wall that some rays meet, sorted by ray and then along it.

        Ray i runs from starts[i] to starts[i] + steps[i]. The call is collective. All ranks give
        the same rays, and get the same hits.
        """
        hits = np.concatenate(large(self._comm).allgather(self._local_hits(starts, steps)))
        hits = hits[np.lexsort((hits["fraction"], hits["ray"]))]
        distinct = np.diff(hits["fraction"], prepend=-1) > _SAME_HIT
        distinct |= np.diff(hits["ray"], prepend=-1) > 0
        order = np.lexsort((hits["tiebreak"], np.cumsum(distinct)))
        return hits[order[distinct]]

    def _local_hits(self, starts: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Return the hits on this rank's cells, in no particular order."""
        geometry = self._geometry
        dim = geometry.dim
        starts, steps = starts[:, :dim], steps[:, :dim]
        rays, cells, spans = self._tree.cross(starts, steps)
        # A ray leaves through a facet where the opposite barycentric coordinate falls to zero.
        gradients = geometry.gradients[cells]
        heights = barycentric(geometry.corners[cells], gradients, starts[rays])
        slopes = np.einsum("cij,cj->ci", gradients, steps[rays])
        leaving = slopes < -1e-7
        fractions = -heights / np.where(leaving, slopes, 1)
        in_cell = (fractions > spans[:, :1] - 1e-7) & (fractions < spans[:, 1:] + 1e-7)
        crossings, facets = np.nonzero(leaving & in_cell & self._is_wall[cells])
        where = cells[crossings], facets

        hits = np.zeros(len(crossings), HIT)
        hits["ray"] = rays[crossings]
        hits["fraction"] = np.maximum(fractions[crossings, facets], 0)
        hits["normal"][:, :dim] = geometry.normals[where]
        hits["beyond"] = self._beyond[where]
        hits["datum"] = self._datum_beyond[where]
        hits["resistance"] = self._resistance[where]
        hits["leakance"] = self._leakance[where]
        hits["scale"] = self._scale[where]
        hits["rank"] = self._comm.rank
        hits["cell"], hits["facet"] = where
        facet_order = hits["normal"] @ _GENERIC_DIRECTION / 25
        hits["tiebreak"] = geometry.index[hits["cell"]] + facet_order
        return hits
