"""Number the facet unknowns, with none for a boundary value, or for a field that is not there.

Each rank numbers its reservoir block, then its conduit block, facet by facet. The fracture pressure
on the interface belongs to the conduit block, as that facet's normal stress. Idle unknowns fill
each facet's share, and that of no facet, to a multiple of the nodes on a facet.
"""

from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from dualporosity.assembly.datums import Datums
from dualporosity.base.parallel import anywhere, offset
from dualporosity.discretisation.conditions import Condition
from dualporosity.discretisation.layout import Layout
from dualporosity.discretisation.packing import Arrays
from dualporosity.physics.fields import ROCK, Field
from dualporosity.physics.term import ConditionKind
from dualporosity.solvers.system import Kind

#: A facet may be pinned if its size, and its rock's conductance, are this share of the largest.
_LEAST_PIN_SHARE = 0.03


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
        #: The kinds of the owned unknowns that follow, on no facet, and their datums.
        self.extras = self.extra_datums = np.empty(0, int)

    def index(self, first: int) -> np.ndarray:
        """Return each slot's global number, or -1, given the number of this rank's first."""
        starts = np.full(self._facets.shape, -1)
        starts[self.owned] = first + np.cumsum(self.counts) - self.counts
        starts = self._geometry.combine(self._facets, starts, largest=True).astype(PETSc.IntType)
        within = np.cumsum(self.counted, axis=2, dtype=PETSc.IntType) - 1
        return np.where(self.free, starts[..., None] + within, -1)


class Column(NamedTuple):
    """A run of the rock's slots, one to a node: a continuum's trace, or the unknown of a cut."""

    continuum: str
    cut: bool


class Numbering:
    """The global number of every trace value of the owned cells, or -1 for a known one.

    Attributes:
        conduit: Indexed by (row, facet, node, component), with the pressure as last component.
        stress: The normal stress on the interface, symmetry planes and rate-controlled outlets,
            by (row, facet, node). An outlet has one unknown for all of its nodes.
        traces: For each subdomain and field, by (row, facet, node, any component).
        columns: What the slots of the reservoir block are.
        cuts: For each continuum with cuts, the near side's trace and the cut's own unknown, both
            on the far side. `traces` has one of the two, and `jumps` what is to be added to it.
        holes: Each boundary of the rock that has a uniform pressure, its unknown and its datum.
        datums: The number of each datum.
        floating: Whether any datum is unknown.
        beside: The number of the conduit's datum, by (row, facet) of the rock.
        kinds: The `Kind` of each owned unknown.
        count: The number of unknowns on all ranks, without the idle ones.
    """

    def __init__(self, layout: Layout, datums: Datums, nodes: int) -> None:
        self.layout, self.structure, comm = layout, datums.structure(), layout.comm
        self.tight, self._nodes, pins = datums.cuts.tight, nodes, _pins(layout, datums)
        self.columns = [
            Column(name, False) for name in ROCK if name in ("fracture", *layout.flowing)
        ]
        self.columns += [
            Column(name, True) for name in ROCK if layout.conditions.of(name, ConditionKind.CUT)
        ]
        reservoir, conduit = self._rock_block(pins), self._conduit_block(pins["conduit"])
        self.blocks = {"reservoir": reservoir, "conduit": conduit}

        holes, outlets = (
            layout.conditions.of(n, ConditionKind.UNIFORM) for n in ("fracture", "conduit")
        )
        extras, extra_datums = self._number_extras(holes, outlets, datums.unknown, pins["conduit"])
        self.holes = list(zip(holes, extras, extra_datums, strict=False))
        self.datums = extras[len(holes) + len(outlets) :]
        self.floating = bool((self.datums >= 0).any())
        self.count: int = comm.allreduce(int(np.sum(self.kinds != Kind.IDLE)))
        rock_count = comm.allreduce(int(np.sum(self.kinds <= Kind.MATRIX)))
        self.conduit_count: int = self.count - rock_count

        index, dim = conduit.index(self.first + self.reservoir_size), layout.geometry.dim
        self.conduit = index[..., :-nodes].reshape(-1, dim + 1, nodes, dim + 1)
        self.stress = index[..., -nodes:]
        self.traces = {
            "conduit": {
                Field("conduit", "u_bar"): self.conduit[..., :dim],
                Field("conduit", "p_bar"): self.conduit[..., dim],
                Field("fracture", "p_bar"): self.stress,
            },
            "reservoir": self._rock_traces(),
        }
        for condition, number in zip(outlets, extras[len(holes) :], strict=False):
            self.stress[condition.mask[layout.free]] = number

    def _number_extras(
        self,
        holes: list[Condition],
        outlets: list[Condition],
        unknown: np.ndarray,
        pins: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Put what is on no facet last in its block, on a rank that has a facet that it touches.

        Return the number of each hole, outlet and datum, and the datum that each rises with.
        """
        layout, comm, every = self.layout, self.layout.comm, np.arange(self.layout.datum_count)
        hosts = [comm.allreduce(comm.rank * bool(c.mask.any()), MPI.MAX) for c in holes + outlets]
        pinned = np.isin(every, layout.datum_index["conduit"][pins.any(axis=1)])
        mine = np.append(np.array(hosts) == comm.rank, pinned & unknown)
        counts = len(holes), len(outlets), len(every)
        kinds = np.repeat([Kind.FRACTURE, Kind.STRESS, Kind.DATUM], counts)
        around = [layout.facet_datums("fracture", hole.mask).max(initial=-1) for hole in holes]
        datums = np.array(
            [*(comm.allreduce(n, MPI.MAX) for n in around), *[-1] * len(outlets), *every]
        )
        own = [np.flatnonzero(mine & ((kinds == Kind.FRACTURE) == rock)) for rock in (True, False)]
        for block, chosen in zip(self.blocks.values(), own, strict=True):
            idle = -len(chosen) % self._nodes, 0
            block.extras = np.pad(kinds[chosen], idle, constant_values=Kind.IDLE)
            block.extra_datums = np.pad(datums[chosen], idle, constant_values=-1)
        rock, conduit = (np.append(block.kinds, block.extras) for block in self.blocks.values())
        self.kinds, self.reservoir_size = np.append(rock, conduit).astype("i1"), len(rock)
        self.first = offset(comm, len(self.kinds))
        numbers = np.full(len(kinds), -1, PETSc.IntType)
        for chosen, end in zip(own, (len(rock), len(self.kinds)), strict=True):
            numbers[chosen] = self.first + end - len(chosen) + np.arange(len(chosen))
        comm.Allreduce(MPI.IN_PLACE, numbers, op=MPI.MAX)
        return numbers, datums

    def _rock_block(self, pins: dict[str, np.ndarray]) -> Block:
        layout, geometry, rock = self.layout, self.layout.geometry, ~self.layout.free
        counted, pinned = [], []
        for name, cut in self.columns:
            cuts = layout.mask(name, ConditionKind.CUT)
            slots = cuts if cut else ~layout.mask(name, ConditionKind.SET, ConditionKind.UNIFORM)
            if not cut and name == "fracture":
                slots &= ~layout.interface
            marked = np.zeros_like(cuts)
            marked[rock] = pins[name] & (layout.displaced[name] == cut)
            if anywhere(layout.comm, ~layout.flows[name]):  # both cells of a facet must agree
                own = slots & layout.cells_with(Field(name, "u"))[:, None]
                slots = geometry.sides(own) > 0
            counted.append(slots[rock])
            pinned.append(
                (geometry.sides(marked) > 0 if anywhere(layout.comm, marked) else marked)[rock]
            )
        slots = np.stack(counted, axis=2).repeat(self._nodes, axis=2)
        held = np.zeros_like(slots)
        held[..., :: self._nodes] = np.stack(pinned, axis=2)
        kinds = [Kind[name.upper()] for name, _ in self.columns for _ in range(self._nodes)]
        return Block(layout, layout.cells["fracture"], slots, held, kinds)

    def _conduit_block(self, pins: np.ndarray) -> Block:
        layout, nodes, free, dim = (
            self.layout,
            self._nodes,
            self.layout.free,
            self.layout.geometry.dim,
        )
        moving = ~layout.known(Field("conduit", "u_bar"))
        slots = np.ones((np.count_nonzero(free), dim + 1, nodes, dim + 1), bool)
        slots[..., :dim] = moving[free, :, None, None]
        stressed = layout.interface | layout.mask("conduit", ConditionKind.STRESS)
        stressed = stressed[free, :, None].repeat(nodes, axis=2)
        slots = np.concatenate([slots.reshape(-1, dim + 1, nodes * (dim + 1)), stressed], axis=2)
        kinds = ([Kind.VELOCITY] * dim + [Kind.PRESSURE]) * nodes + [Kind.STRESS] * nodes
        pinned = np.zeros_like(slots)
        pinned[..., dim] = pins
        return Block(layout, layout.cells["conduit"], slots, pinned, kinds)

    def _rock_traces(self) -> Arrays:
        layout, geometry, rock = self.layout, self.layout.geometry, ~self.layout.free
        runs = np.split(self.blocks["reservoir"].index(self.first), len(self.columns), axis=2)
        index = dict(zip(self.columns, runs, strict=True))
        fracture, side = index[Column("fracture", False)], layout.interface[rock]
        if "conduit" in layout.present:
            starts = np.full(geometry.facets.shape, -1)
            starts[layout.free] = self.stress[..., 0]
            starts = geometry.combine(geometry.facets, starts, largest=True)[rock]
            fracture[side] = starts[side][:, None] + np.arange(self._nodes)
        for condition, number, _ in self.holes:
            fracture[condition.mask[rock]] = number
        self.beside = np.full(side.shape, -1, PETSc.IntType)
        self.beside[layout.displaced["fracture"]] = self.datums[layout.beyond["fracture"]]

        traces: Arrays = {}
        self.cuts: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        self.jumps: Arrays = {}
        for name in (name for name, cut in self.columns if not cut):
            field = Field(name, "p_bar")
            near = traces[field] = index[Column(name, False)]
            if (own := index.get(Column(name, True))) is not None:
                self.cuts[name], tight = (near, own), self.tight[name][..., None]
                traces[field] = np.where(tight, own, near)
                self.jumps[field] = np.where(layout.displaced[name][..., None] & ~tight, own, -1)
        return traces

    def addends(self) -> list[Arrays]:
        """List the unknowns that are added to some of the rock's `traces`."""
        datum = np.where(self.tight["fracture"], -1, self.beside)[..., None]
        datums = {Field("fracture", "p_bar"): datum} if self.floating else {}
        return [each for each in (datums, self.jumps) if each]

    def owned(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Mark those of some unknowns that this rank owns, and return their rows on it."""
        rows = numbers - self.first
        own = (rows >= 0) & (rows < len(self.kinds))
        return own, rows[own]


def _pins(layout: Layout, datums: Datums) -> dict[str, np.ndarray]:
    """Mark one (row, facet) of each pinned piece that has its own trace, at best on its rim.

    A tiny facet, or one in tight rock, barely holds the rest of its piece. The system would be
    nearly singular, and an iteration could add any constant to the piece's other pressures.
    """
    geometry, pins = layout.geometry, {}
    rim, sides = geometry.exterior | layout.interface, geometry.dim + 1
    for name, cells in layout.cells.items():
        datum = layout.datum_index[name]
        fit = (datums.pinned[datum] & layout.flows[name])[:, None].repeat(sides, axis=1)
        if name in ROCK:
            shared = layout.displaced[name] & ~datums.cuts.tight[name]
            fit &= ~shared & ~layout.mask(name, ConditionKind.UNIFORM)[cells]
        rows, facets = np.nonzero(fit)
        own, pieces = cells[rows], datum[rows]
        strong = np.ones(len(rows), bool)
        if name in ROCK:
            conductances = geometry.volumes[own] ** (1 - 2 / geometry.dim)
            conductances /= datums.resistance[name][rows]
            strong = conductances >= _LEAST_PIN_SHARE * _largest(layout, pieces, conductances)
        on_rim = strong & rim[own, facets]
        outermost = strong & (on_rim == _largest(layout, pieces, on_rim))
        sizes = np.where(outermost, geometry.areas[own, facets] * geometry.volumes[own], 0)
        large = sizes >= _LEAST_PIN_SHARE * _largest(layout, pieces, sizes)
        keys = np.where(large, geometry.index[own] * sides + facets, -1)
        pins[name] = np.zeros(fit.shape, bool)
        pins[name][rows, facets] = keys == _largest(layout, pieces, keys)
    return pins


def _largest(layout: Layout, pieces: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Replace each value by the largest in its piece, on any rank. It is collective."""
    largest = np.zeros(layout.datum_count)
    np.maximum.at(largest, pieces, values)
    layout.comm.Allreduce(MPI.IN_PLACE, largest, op=MPI.MAX)
    return largest[pieces]
