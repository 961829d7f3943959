"""Give the facet unknowns their global numbers.

A value that a boundary sets gets no number, and nor does a field where it does not exist. Each rank
numbers its reservoir *block* and then its conduit block. Within a block, it goes facet by facet.

A *slot* is one value that a facet of a block may have. With n nodes on a facet, the slots are:

- in the reservoir, n for each `Column`;
- in a conduit, the velocity's components and the pressure at each node in turn, and then n for the
  normal stress. On the interface that stress is the fracture pressure, so the conduit block has it.

The ridges of any macrofractures follow the reservoir's facets.

The *extra* unknowns of a block come last. They belong to no single facet: the one pressure of a
boundary whose rate is given, and the datum of a conduit that nothing anchors.

*Idle* unknowns, whose equation is the identity, stand in for pinned traces and pad the extras. So
each facet, and the extras, have a multiple of n unknowns, and the matrix can be stored in tiles.
"""

from typing import NamedTuple

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from dualporosity.assembly.datums import Datums
from dualporosity.assembly.macrofractures.ridges import Ridges
from dualporosity.base.parallel import anywhere, offset
from dualporosity.discretisation.conditions import Condition
from dualporosity.discretisation.layout import Layout
from dualporosity.discretisation.packing import Arrays
from dualporosity.discretisation.spaces import Spaces
from dualporosity.physics.fields import CONDUIT, FRACTURE, RESERVOIR, ROCK, Field
from dualporosity.physics.term import ConditionKind
from dualporosity.solvers.system import Kind

#: A facet may be pinned if its size, and its rock's conductance, are this share of the largest.
_LEAST_PIN_SHARE = 0.03


class Block:
    """The facet unknowns of one subdomain. Making one is collective.

    Attributes:
        cells: The subdomain's owned cells, one to a row.
        counted: Marks, by (row, facet, slot), the slots that take up a number.
        free: Marks the counted slots that are not pinned. A pinned one is an idle unknown.
        slot_kinds: The `Kind` of each slot.
        owned: The rows and the facets that list each facet of this rank's once.
        counts: The number of unknowns on each owned facet.
        kinds: The `Kind` of each of those unknowns.
        ridge_kinds: The `Kind` of each owned unknown on a macrofracture's ridge.
        extras: The `Kind` of each owned extra unknown.
        extra_datums: The datum that each owned extra unknown rises with, or -1.
    """

    def __init__(
        self,
        layout: Layout,
        cells: np.ndarray,
        counted: np.ndarray,
        pinned: np.ndarray,
        kinds: list[Kind],
    ) -> None:
        self._geometry = layout.geometry
        self.cells = cells
        self.counted = counted
        self.free = counted & ~pinned
        self.slot_kinds = np.array(kinds, np.int8)
        self._facets = facets = layout.geometry.facets[cells]
        # A facet belongs to the highest rank that owns one of its cells in this subdomain.
        rank = layout.comm.rank
        owner = layout.geometry.combine(facets, np.full(facets.shape, rank), largest=True)
        first = np.sort(np.unique(facets, return_index=True)[1])
        self.owned = np.unravel_index(first[owner.flat[first] == rank], facets.shape)
        self.kinds = np.where(pinned[self.owned], Kind.IDLE, self.slot_kinds)[counted[self.owned]]
        self.counts = counted[self.owned].sum(axis=1)
        self.ridge_kinds = np.empty(0, int)
        self.extras = np.empty(0, int)
        self.extra_datums = np.empty(0, int)

    def index(self, first: int) -> np.ndarray:
        """Return the global number of each (row, facet, slot), or -1. This is collective.

        `first` is the number of this rank's first unknown in the block.
        """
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

    Making one is collective.

    Attributes:
        blocks: The `Block` of each subdomain.
        columns: What the slots of the reservoir block are.
        traces: For each subdomain and field, the numbers by (row, facet, node, any component).
        conduit: The conduits' numbers by (row, facet, node, component). The pressure is the last
            component.
        stress: The numbers of the normal stress, by (row, facet, node) of the conduits. It exists
            on the interface, on symmetry planes and on outlets whose rate is given. Such an outlet
            has one unknown for all of its nodes.
        tight: The `Cuts.tight` that the numbers were made for.
        cuts: For each continuum with cuts, the numbers of the near side's trace and of the cut's
            own unknown. On the far side, `traces` has the first if the cut is open, or else the
            second.
        jumps: The numbers of the open cuts' unknowns, which are added to `traces` on the far side.
        ridges: The unknowns on the macrofractures' ridges, if there are any.
        ridge_index: Their numbers, by (element, ridge, slot).
        holes: For each boundary of the rock that has one unknown pressure: its condition, the
            number of that unknown, and its datum.
        datums: The number of each datum, or -1 if it is no unknown.
        floating: Whether any datum is an unknown.
        beside: By (row, facet) of the rock, the number of the datum across the interface, or -1.
        kinds: The `Kind` of each owned unknown.
        first: The global number of the first owned unknown.
        reservoir_size: How many owned unknowns are in the reservoir block.
        count: The number of unknowns on all ranks, without the idle ones.
        conduit_count: How many of those are in the conduit block.
    """

    def __init__(self, layout: Layout, datums: Datums, spaces: Spaces) -> None:
        self.layout = layout
        self.structure = datums.structure()
        self.tight = datums.cuts.tight
        nodes = self._nodes = spaces.trace_basis.size
        pins = _pins(layout, datums)
        self.columns = _columns(layout)
        self.blocks = {
            RESERVOIR: self._rock_block(pins),
            CONDUIT: self._conduit_block(pins[CONDUIT]),
        }

        self.ridges: Ridges | None = None
        if layout.macrofractures is not None and layout.mouths is not None:
            self.ridges = Ridges(layout.macrofractures, layout.mouths, nodes, spaces.degree)
            self.blocks[RESERVOIR].ridge_kinds = self.ridges.kinds

        holes = layout.conditions.of(FRACTURE, ConditionKind.UNIFORM)
        outlets = layout.conditions.of(CONDUIT, ConditionKind.UNIFORM)
        extras, extra_datums = self._number_extras(holes, outlets, datums.unknown, pins[CONDUIT])
        self.holes = list(zip(holes, extras, extra_datums, strict=False))
        self.datums = extras[len(holes) + len(outlets) :]
        self.floating = bool((self.datums >= 0).any())
        self.count: int = layout.comm.allreduce(int(np.sum(self.kinds != Kind.IDLE)))
        rock_count = layout.comm.allreduce(int(np.sum(self.kinds <= Kind.MATRIX)))
        self.conduit_count: int = self.count - rock_count

        dim = layout.geometry.dim
        index = self.blocks[CONDUIT].index(self.first + self.reservoir_size)
        self.conduit = index[..., :-nodes].reshape(-1, dim + 1, nodes, dim + 1)
        self.stress = index[..., -nodes:]
        self.traces = {
            CONDUIT: {
                Field(CONDUIT, "u_bar"): self.conduit[..., :dim],
                Field(CONDUIT, "p_bar"): self.conduit[..., dim],
                Field(FRACTURE, "p_bar"): self.stress,
            },
            RESERVOIR: self._rock_traces(),
        }
        for outlet, number in zip(outlets, extras[len(holes) :], strict=False):
            self.stress[outlet.mask[layout.free]] = number
        if self.ridges is not None:
            self.ridge_index = self.ridges.index(self.first + len(self.blocks[RESERVOIR].kinds))

    def _rock_block(self, pins: dict[str, np.ndarray]) -> Block:
        counted, pinned = [], []
        for column in self.columns:
            counted.append(self._facets_with(column))
            pinned.append(self._pinned_facets(column, pins[column.continuum]))
        slots = np.stack(counted, axis=2).repeat(self._nodes, axis=2)
        pinned_slots = np.zeros_like(slots)
        pinned_slots[..., :: self._nodes] = np.stack(pinned, axis=2)  # the facet's first node
        kinds = [Kind[name.upper()] for name, _ in self.columns for _ in range(self._nodes)]
        return Block(self.layout, self.layout.cells[FRACTURE], slots, pinned_slots, kinds)

    def _facets_with(self, column: Column) -> np.ndarray:
        """Mark, by (row, facet) of the rock, where a column has unknowns of its own."""
        layout = self.layout
        name = column.continuum
        if column.cut:
            marked = layout.mask(name, ConditionKind.CUT)
        else:
            marked = ~layout.mask(name, ConditionKind.SET, ConditionKind.UNIFORM)
            if name == FRACTURE:
                marked &= ~layout.interface
        if anywhere(layout.comm, ~layout.flows[name]):  # both cells of a facet must agree
            flowing = marked & layout.cells_with(Field(name, "u"))[:, None]
            marked = layout.geometry.sides(flowing) > 0
        return marked[~layout.free]

    def _pinned_facets(self, column: Column, pins: np.ndarray) -> np.ndarray:
        """Mark a column's pins from both sides. A far side's pin is on the unknown of its cut."""
        layout = self.layout
        rock = ~layout.free
        marked = np.zeros_like(layout.interface)
        marked[rock] = pins & (layout.displaced[column.continuum] == column.cut)
        if anywhere(layout.comm, marked):
            marked = layout.geometry.sides(marked) > 0
        return marked[rock]

    def _conduit_block(self, pins: np.ndarray) -> Block:
        layout = self.layout
        nodes = self._nodes
        dim = layout.geometry.dim
        in_conduit = layout.free
        has_velocity = ~layout.known(Field(CONDUIT, "u_bar"))
        slots = np.ones((np.count_nonzero(in_conduit), dim + 1, nodes, dim + 1), bool)
        slots[..., :dim] = has_velocity[in_conduit, :, None, None]
        has_stress = layout.interface | layout.mask(CONDUIT, ConditionKind.STRESS)
        stresses = has_stress[in_conduit, :, None].repeat(nodes, axis=2)
        slots = np.concatenate([slots.reshape(-1, dim + 1, nodes * (dim + 1)), stresses], axis=2)
        kinds = ([Kind.VELOCITY] * dim + [Kind.PRESSURE]) * nodes + [Kind.STRESS] * nodes
        pinned = np.zeros_like(slots)
        pinned[..., dim] = pins  # the pressure at the facet's first node
        return Block(layout, layout.cells[CONDUIT], slots, pinned, kinds)

    def _number_extras(
        self,
        holes: list[Condition],
        outlets: list[Condition],
        unknown: np.ndarray,
        pins: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Put each extra unknown last in its block, on a rank that has a facet that it touches.

        Return two arrays, over the holes, the outlets and all datums in turn: the global number of
        each, or -1, and the datum that it rises with. This settles `kinds` and `first` too.
        """
        layout = self.layout
        comm = layout.comm
        all_datums = np.arange(layout.datum_count)
        owners = [
            comm.allreduce(comm.rank if condition.mask.any() else 0, MPI.MAX)
            for condition in holes + outlets
        ]
        has_pin = np.isin(all_datums, layout.datum_index[CONDUIT][pins.any(axis=1)])
        is_owned = np.append(np.array(owners) == comm.rank, has_pin & unknown)
        counts = len(holes), len(outlets), len(all_datums)
        kinds = np.repeat([Kind.FRACTURE, Kind.STRESS, Kind.DATUM], counts)
        hole_datums = [
            comm.allreduce(layout.facet_datums(FRACTURE, hole.mask).max(initial=-1), MPI.MAX)
            for hole in holes
        ]
        datums = np.array([*hole_datums, *[-1] * len(outlets), *all_datums])

        in_rock = kinds == Kind.FRACTURE
        by_block = np.flatnonzero(is_owned & in_rock), np.flatnonzero(is_owned & ~in_rock)
        for block, extras in zip(self.blocks.values(), by_block, strict=True):
            padding = -len(extras) % self._nodes, 0
            block.extras = np.pad(kinds[extras], padding, constant_values=Kind.IDLE)
            block.extra_datums = np.pad(datums[extras], padding, constant_values=-1)
        rock, conduit = (
            np.concatenate([block.kinds, block.ridge_kinds, block.extras])
            for block in self.blocks.values()
        )
        self.kinds = np.append(rock, conduit).astype(np.int8)
        self.reservoir_size = len(rock)
        self.first = offset(comm, len(self.kinds))

        numbers = np.full(len(kinds), -1, PETSc.IntType)
        for extras, end in zip(by_block, (len(rock), len(self.kinds)), strict=True):
            numbers[extras] = self.first + end - len(extras) + np.arange(len(extras))
        comm.Allreduce(MPI.IN_PLACE, numbers, op=MPI.MAX)
        return numbers, datums

    def _rock_traces(self) -> Arrays:
        """Return the numbers of the rock's traces, and set `beside`, `cuts` and `jumps`."""
        layout = self.layout
        runs = np.split(self.blocks[RESERVOIR].index(self.first), len(self.columns), axis=2)
        index = dict(zip(self.columns, runs, strict=True))
        self._fill_shared(index[Column(FRACTURE, cut=False)])
        displaced = layout.displaced[FRACTURE]
        self.beside = np.full(displaced.shape, -1, PETSc.IntType)
        self.beside[displaced] = self.datums[layout.beyond[FRACTURE]]

        traces: Arrays = {}
        self.cuts: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        self.jumps: Arrays = {}
        for name in [column.continuum for column in self.columns if not column.cut]:
            field = Field(name, "p_bar")
            near = traces[field] = index[Column(name, cut=False)]
            if (of_cut := index.get(Column(name, cut=True))) is not None:
                tight = self.tight[name][..., None]
                is_open = layout.displaced[name][..., None] & ~tight
                self.cuts[name] = near, of_cut
                traces[field] = np.where(tight, of_cut, near)
                self.jumps[field] = np.where(is_open, of_cut, -1)
        return traces

    def _fill_shared(self, fracture: np.ndarray) -> None:
        """Write the numbers of the interface's stresses, and of holes, into the fractures'."""
        layout = self.layout
        geometry = layout.geometry
        rock = ~layout.free
        if CONDUIT in layout.present:
            interface = layout.interface[rock]
            starts = np.full(geometry.facets.shape, -1)
            starts[layout.free] = self.stress[..., 0]
            starts = geometry.combine(geometry.facets, starts, largest=True)[rock]
            fracture[interface] = starts[interface][:, None] + np.arange(self._nodes)
        for hole, number, _ in self.holes:
            fracture[hole.mask[rock]] = number

    def in_macrofractures(self) -> np.ndarray:
        """Return the local positions of the owned unknowns on macrofractures and their ridges."""
        if (elements := self.layout.macrofractures) is None:
            return np.empty(0, int)
        on_facets = self.near_traces()[elements.mask[~self.layout.free]]
        return np.unique(self.owned(np.append(on_facets, self.ridge_index))[1])

    def near_traces(self) -> np.ndarray:
        """Return the numbers of the fractures' traces, with those of the near side on each cut."""
        if FRACTURE in self.cuts:
            return self.cuts[FRACTURE][0]
        return self.traces[RESERVOIR][Field(FRACTURE, "p_bar")]

    def addends(self) -> list[Arrays]:
        """List the numbers of the unknowns that are added to the rock's displaced `traces`.

        They are the datum of the conduit across the interface, and the jump of an open cut.
        """
        addends = []
        if self.floating:
            datums = np.where(self.tight[FRACTURE], -1, self.beside)
            addends.append({Field(FRACTURE, "p_bar"): datums[..., None]})
        if self.jumps:
            addends.append(self.jumps)
        return addends

    def owned(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Mark the global numbers that this rank owns, and return their local positions."""
        positions = numbers - self.first
        is_owned = (positions >= 0) & (positions < len(self.kinds))
        return is_owned, positions[is_owned]


def _columns(layout: Layout) -> list[Column]:
    """List the traces of the continua that flow, always with the fractures', and then the cuts."""
    traces = [Column(name, False) for name in ROCK if name == FRACTURE or name in layout.flowing]
    cuts = [Column(name, True) for name in ROCK if layout.conditions.of(name, ConditionKind.CUT)]
    return traces + cuts


def _pins(layout: Layout, datums: Datums) -> dict[str, np.ndarray]:
    """Mark, by (row, facet) of each continuum, one facet of each piece that needs a pin."""
    rim = layout.geometry.exterior | layout.interface
    return {name: _pins_in(layout, datums, name, rim) for name in layout.cells}


def _pins_in(layout: Layout, datums: Datums, continuum: str, rim: np.ndarray) -> np.ndarray:
    """Choose one continuum's pins: large facets in permeable rock, at best on the `rim`.

    A tiny facet, or one in tight rock, barely holds the rest of its piece. The system would be
    nearly singular, and an iteration could add any constant to the piece's other pressures.
    This is collective.
    """
    geometry = layout.geometry
    sides = geometry.dim + 1
    datum = layout.datum_index[continuum]
    eligible = (datums.pinned[datum] & layout.flows[continuum])[:, None].repeat(sides, axis=1)
    if continuum in ROCK:  # a pin needs a trace of the piece's own
        shared = layout.displaced[continuum] & ~datums.cuts.tight[continuum]
        in_hole = layout.mask(continuum, ConditionKind.UNIFORM)[layout.cells[continuum]]
        eligible &= ~shared & ~in_hole
    rows, facets = np.nonzero(eligible)
    cells = layout.cells[continuum][rows]
    pieces = datum[rows]

    permeable = np.ones(len(rows), bool)
    if continuum in ROCK:
        conductances = geometry.volumes[cells] ** (1 - 2 / geometry.dim)
        conductances /= datums.resistance[continuum][rows]
        permeable = conductances >= _LEAST_PIN_SHARE * _largest(layout, pieces, conductances)
    on_rim = permeable & rim[cells, facets]
    outermost = permeable & (on_rim == _largest(layout, pieces, on_rim))
    sizes = np.where(outermost, geometry.areas[cells, facets] * geometry.volumes[cells], 0)
    large = sizes >= _LEAST_PIN_SHARE * _largest(layout, pieces, sizes)
    # Take the last of these, in an order that does not depend on the ranks.
    order = np.where(large, geometry.index[cells] * sides + facets, -1)
    pins = np.zeros(eligible.shape, bool)
    pins[rows, facets] = order == _largest(layout, pieces, order)
    return pins


def _largest(layout: Layout, pieces: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Replace each value by the largest in its piece, on any rank. This is collective."""
    largest = np.zeros(layout.datum_count)
    np.maximum.at(largest, pieces, values)
    layout.comm.Allreduce(MPI.IN_PLACE, largest, op=MPI.MAX)
    return largest[pieces]
