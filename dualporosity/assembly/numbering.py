"""Number the facet unknowns, with none for a boundary value or for the other subdomain.

Each rank numbers its reservoir block, then its conduit block, facet by facet. The fracture pressure
on the interface belongs to the conduit block, as that facet's normal stress. Idle unknowns fill
each facet's share, and that of no facet, to a multiple of the nodes on a facet.
"""

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from dualporosity.assembly.levels import Levels
from dualporosity.base.parallel import offset
from dualporosity.hdg.layout import Layout
from dualporosity.physics.fields import ROCK, Field
from dualporosity.physics.term import Trace
from dualporosity.solvers.system import Kind


class Block:
    """The facet unknowns of one subdomain. The masks are indexed by (row, facet, slot).

    A slot that is `counted` but `pinned` keeps its number, as an idle unknown.
    """

    def __init__(
        self,
        layout: Layout,
        cells: np.ndarray,
        counted: np.ndarray,
        pinned: np.ndarray,
        kinds: list[Kind],
    ) -> None:
        self._geometry, self.cells = layout.geometry, cells
        self.counted, self.free = counted, counted & ~pinned
        self.slot_kinds = np.array(kinds, np.int8)
        self._facets = facets = layout.geometry.facets[cells]
        rank = layout.comm.rank
        owner = layout.geometry.combine(facets, np.full(facets.shape, rank), largest=True)
        first = np.sort(np.unique(facets, return_index=True)[1])
        #: One (row, facet) pair for each facet that this rank owns.
        self.owned = np.unravel_index(first[owner.flat[first] == rank], facets.shape)
        self.kinds = np.where(pinned[self.owned], Kind.IDLE, self.slot_kinds)[counted[self.owned]]
        self.counts = counted[self.owned].sum(axis=1)

    def index(self, first: int) -> np.ndarray:
        """Return each slot's global number, or -1, given the number of this rank's first."""
        starts = np.full(self._facets.shape, -1)
        starts[self.owned] = first + np.cumsum(self.counts) - self.counts
        starts = self._geometry.combine(self._facets, starts, largest=True).astype(PETSc.IntType)
        within = np.cumsum(self.counted, axis=2, dtype=PETSc.IntType) - 1
        return np.where(self.free, starts[..., None] + within, -1)


class Numbering:
    """The global number of every trace value of the owned cells, or -1 for a known one.

    Attributes:
        conduit: Indexed by (row, facet, node, component), with the pressure as last component.
        stress: The normal stress on the interface, symmetry planes and rate-controlled outlets,
            by (row, facet, node). An outlet has one unknown for all of its nodes.
        traces: For each subdomain and field, by (row, facet, node, any component).
        levels: The number of each level.
        floating: Whether any level is unknown.
        kinds: The `Kind` of each owned unknown.
        count: The number of unknowns on all ranks, without the idle ones.
    """

    def __init__(self, layout: Layout, levels: Levels, nodes: int) -> None:
        self.layout, self.structure, comm = layout, levels.structure(), layout.comm
        geometry, free = layout.geometry, layout.free
        dim, sides = geometry.dim, geometry.dim + 1
        pins = self._pins(levels)

        rock = np.ones((np.count_nonzero(~free), sides, 2, nodes), bool)
        for i, name in enumerate(ROCK):
            rock[:, :, i] = ~layout.offset(Field(name, "p_bar"))[~free, :, None]
        slots = rock.reshape(-1, sides, 2 * nodes)
        pinned = np.zeros_like(slots)
        pinned[..., 0], pinned[..., nodes] = pins["fracture"], pins["matrix"]
        kinds = [Kind.FRACTURE] * nodes + [Kind.MATRIX] * nodes
        reservoir = Block(layout, layout.cells["fracture"], slots, pinned, kinds)

        moving = ~layout.known(Field("conduit", "u_bar"))
        slots = np.ones((np.count_nonzero(free), sides, nodes, dim + 1), bool)
        slots[..., :dim] = moving[free, :, None, None]
        stressed = layout.interface | layout.mask("conduit", Trace.STRESS)
        stressed = stressed[free, :, None].repeat(nodes, axis=2)
        slots = np.concatenate([slots.reshape(-1, sides, nodes * (dim + 1)), stressed], axis=2)
        kinds = ([Kind.VELOCITY] * dim + [Kind.PRESSURE]) * nodes + [Kind.STRESS] * nodes
        pinned = np.zeros_like(slots)
        pinned[..., dim] = pins["conduit"]
        conduit = Block(layout, layout.cells["conduit"], slots, pinned, kinds)
        self.blocks = {"reservoir": reservoir, "conduit": conduit}

        # Unknowns that belong to no facet come last, on a rank that has a facet that they touch.
        outlets = [c for c in layout.conditions if c.term.trace is Trace.UNIFORM_STRESS]
        hosts = [comm.allreduce(comm.rank * bool(c.mask.any()), op=MPI.MAX) for c in outlets]
        own_outlets = np.flatnonzero(np.array(hosts) == comm.rank)
        own_levels = layout.level["conduit"][pins["conduit"].any(axis=1)]
        own_levels = own_levels[levels.unknown[own_levels]]
        counts = [-(len(own_outlets) + len(own_levels)) % nodes, len(own_outlets), len(own_levels)]
        self.extra_kinds = np.repeat([Kind.IDLE, Kind.STRESS, Kind.LEVEL], counts)
        self.kinds = np.concatenate([reservoir.kinds, conduit.kinds, self.extra_kinds]).astype("i1")
        self.first = offset(comm, len(self.kinds))
        self.count: int = comm.allreduce(int(np.sum(self.kinds != Kind.IDLE)))
        rock_count = comm.allreduce(int(np.sum(self.kinds <= Kind.MATRIX)))
        self.conduit_count: int = self.count - rock_count

        extras = np.full(len(outlets) + layout.level_count, -1, PETSc.IntType)
        own = np.concatenate([own_outlets, len(outlets) + own_levels])
        extras[own] = self.first + len(self.kinds) - len(own) + np.arange(len(own))
        comm.Allreduce(MPI.IN_PLACE, extras, op=MPI.MAX)
        self.levels = extras[len(outlets) :]
        self.floating = bool((self.levels >= 0).any())

        index = conduit.index(self.first + len(reservoir.kinds))
        self.conduit = index[..., :-nodes].reshape(-1, sides, nodes, dim + 1)
        self.stress = index[..., -nodes:]
        starts = np.full(geometry.facets.shape, -1)
        starts[free] = self.stress[..., 0]
        starts = geometry.combine(geometry.facets, starts, largest=True)[~free]
        index = reservoir.index(self.first).reshape(rock.shape)
        side = layout.interface[~free]
        index[side, 0] = starts[side][:, None] + np.arange(nodes)
        for condition, number in zip(outlets, extras, strict=False):
            self.stress[condition.mask[free]] = number
        self.traces = {
            "conduit": {
                Field("conduit", "u_bar"): self.conduit[..., :dim],
                Field("conduit", "p_bar"): self.conduit[..., dim],
                Field("fracture", "p_bar"): self.stress,
            },
            "reservoir": {Field(name, "p_bar"): index[:, :, i] for i, name in enumerate(ROCK)},
        }

    def owned_levels(self) -> tuple[np.ndarray, np.ndarray]:
        """Mark the unknown levels that this rank owns, and return their rows on it."""
        rows = self.levels - self.first
        own = (rows >= 0) & (rows < len(self.kinds))
        return own, rows[own]

    def _pins(self, levels: Levels) -> dict[str, np.ndarray]:
        """Mark one facet on the rim of each pinned piece. It has just one cell in its subdomain."""
        layout, pins = self.layout, {}
        rim = layout.geometry.exterior | layout.interface
        for name, cells in layout.cells.items():
            level = layout.level[name]
            rows, facets = np.nonzero(rim[cells] & levels.pinned[level, None])
            keys = layout.geometry.index[cells[rows]] * rim.shape[1] + facets
            best = np.full(layout.level_count, -1)
            np.maximum.at(best, level[rows], keys)
            layout.comm.Allreduce(MPI.IN_PLACE, best, op=MPI.MAX)
            pins[name] = np.zeros((len(cells), rim.shape[1]), bool)
            pins[name][rows, facets] = keys == best[level[rows]]
        return pins
