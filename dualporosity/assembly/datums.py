"""Decide which pressure datums a boundary fixes, which are unknown, and which are arbitrary.

In real rock, a conduit's pressure may vary by 1e-15 of its size, which a float cannot resolve. So
every connected *piece* of each continuum has a *datum*: one constant pressure, from which the
piece's pressure unknowns are the differences. There are three cases.

- A boundary that sets a pressure *anchors* its piece, and gives the datum its value.
- Any other piece of rock gets a guess at its pressure as its datum. Any other conduit also gets a
  correction to that guess as one more unknown. In return, one of its pressure traces is *pinned*:
  it is held at the datum.
- The pressure of a *sealed* group of pieces is arbitrary, since nothing in it feels a constant. One
  trace of the group is pinned, its sources must balance, and its mean pressure is set to zero.
"""

import numpy as np
from mpi4py import MPI

from dualporosity.assembly.coupling import Coupling
from dualporosity.assembly.cuts import Cuts
from dualporosity.assembly.datum_graph import DatumGraph
from dualporosity.assembly.right_side import Loads
from dualporosity.base.parallel import anywhere, totals
from dualporosity.discretisation.layout import Layout
from dualporosity.discretisation.operator import Operator
from dualporosity.errors import InputError
from dualporosity.physics.fields import CONTINUA, FRACTURE, MATRIX
from dualporosity.physics.term import ConditionKind, PseudoStore

#: The share of the gross rate that quadrature may leave unbalanced in a sealed group.
BALANCE_TOLERANCE = 1e-6


class Datums:
    """The datums of a layout, in groups that exchange fluid.

    Making one is collective. Arrays by datum, or by group, are the same on all ranks.

    Attributes:
        cuts: How tight the faults and walls between the pieces are.
        group: The group of each datum.
        anchored: For each datum, whether a boundary sets a pressure on its piece.
        unknown: For each datum, whether it is an unknown of the facet system.
        pinned: For each datum, whether one pressure trace of its piece is held at it.
        floating_components: For each datum, its component in the `DatumGraph` if only weak links
            or storage hold that in place, or else -1.
        sealed: For each group, whether its pressure is arbitrary: it has no anchor, and no term
            such as storage that feels a constant pressure.
        held_linearly: For each group, whether it would have a pressure without the nonlinear terms.
        held_in_pseudo_time_alone: For each group, whether it would be sealed without the stores
            that lead a steady solve.
        resistance: The mean resistance of each row, for each continuum of the rock.
    """

    def __init__(self, layout: Layout, operator: Operator, coupling: Coupling | None) -> None:
        self.layout = layout
        self.resistance = operator.mean_resistance
        self.anchored = _anchored(layout)
        self.cuts = Cuts(operator)
        self._graph = DatumGraph(operator, self.cuts, coupling)
        self.group = self._graph.group

        by_linear_terms, by_jacobians, in_pseudo_time = _felt(layout, operator)
        if coupling is not None:
            by_linear_terms[coupling.held_datums()] = True
        self.held_linearly = self._per_group(self.anchored | by_linear_terms) > 0
        is_loose = ~self.held_linearly & (self._per_group(by_jacobians) == 0)
        self.sealed = is_loose & (self._per_group(in_pseudo_time) == 0)
        self.held_in_pseudo_time_alone = is_loose & ~self.sealed

        # Datums are numbered conduits first, so a sealed group is held at a conduit if it has one.
        _, first_of_group = np.unique(self.group, return_index=True)
        arbitrary = np.zeros(layout.datum_count, bool)
        arbitrary[first_of_group[self.sealed]] = True
        is_conduit = np.arange(layout.datum_count) < layout.conduit_datums
        self.unknown = is_conduit & ~self.anchored & ~arbitrary
        self.pinned = self.unknown | arbitrary
        component = self._graph.component
        is_fixed = np.isin(component, component[self.anchored | arbitrary])
        self.floating_components = np.where(is_fixed, -1, component)

    def _per_group(self, values: np.ndarray) -> np.ndarray:
        """Sum values by datum over each group."""
        return np.bincount(self.group, values, self._graph.group_count)

    def structure(self) -> tuple[object, ...]:
        """Return what the numbering of the unknowns depends on, apart from the cuts."""
        return self.unknown.tolist(), self.pinned.tolist()

    def references(self, loads: Loads, guess: np.ndarray | None) -> np.ndarray:
        """Choose the value of each datum. This is collective.

        An anchored datum takes a pressure from its boundary. The others take the `guess` or, if
        there is none, that of the `DatumGraph`.
        """
        layout = self.layout
        values = np.full(layout.datum_count, -np.inf)
        for load in loads.terms:
            if load.place.term.anchor:
                # The largest value, unlike a mean, leaves exactly zero of a constant pressure.
                datums = layout.datum_index[load.place.term.continuum][load.where[0]]
                np.maximum.at(values, datums, load.given_pressure().max(axis=1))
        layout.comm.Allreduce(MPI.IN_PLACE, values, op=MPI.MAX)
        if guess is None:
            known = values.copy()
            if loads.coupled is not None:
                loads.coupled.guess_datums(known)
            known = np.where(self.anchored, values, known)
            guess = self._graph.guess(loads, known, np.isfinite(known)) * ~self.sealed[self.group]
        return np.where(self.anchored, values, guess)

    def excess(self, net: np.ndarray, gross: np.ndarray) -> np.ndarray:
        """Return, by datum, the source per unit volume that is left over in a sealed group.

        `net` and `gross` are those of `Loads.supply`. An imbalance that is more than an error of
        quadrature is refused. This is collective.
        """
        layout = self.layout
        net = self._per_group(net) * self.sealed
        gross = self._per_group(gross) * self.sealed
        unbalanced = np.flatnonzero(abs(net) > BALANCE_TOLERANCE * gross)
        if len(unbalanced):
            group = int(unbalanced[0])
            raise InputError(
                f"no boundary fixes a pressure in {self._region_names(group)}, so its sources and "
                "flows must balance, but their imbalance is a net inflow of "
                f"{net[group] * layout.thickness:.6g}. Balance them, or set a pressure"
                + self._sealed_by(group)
            )
        return (net / self._per_group(layout.datum_volumes))[self.group]

    def _region_names(self, group: int) -> str:
        """Name the regions and continua of a group, for a message."""
        layout = self.layout
        names = []
        for continuum in CONTINUA:
            inside = (self.group[layout.datum_index[continuum]] == group) & layout.has[continuum]
            regions = layout.region[layout.cells[continuum]][inside]
            counts = totals(layout.comm, regions, np.ones(len(regions)), len(layout.region_names))
            names += [f"'{layout.region_names[i]}' ({continuum})" for i in np.flatnonzero(counts)]
        return ", ".join(names)

    def _sealed_by(self, group: int) -> str:
        """Return a sentence that names the faults and walls around a group, if it has any."""
        layout = self.layout
        displaced = layout.displaced[FRACTURE]
        rock = ~layout.free
        far = layout.datum_index[FRACTURE][np.nonzero(displaced)[0]]
        near = layout.beyond[FRACTURE]
        around = (self.group[far] == group) != (self.group[near] == group)
        names = []
        for condition in layout.conditions.of(FRACTURE, ConditionKind.CUT):
            if anywhere(layout.comm, around & condition.mask[rock][displaced]):
                names.append(condition.name)
        return f". It is sealed off by {' and '.join(names)}" if names else ""

    def centred(self, values: np.ndarray, means: np.ndarray) -> np.ndarray:
        """Shift the datums' `values` so that each sealed group has a mean pressure of zero.

        `means` is the mean pressure of each piece, relative to its datum. The matrix counts only
        in a group that has neither conduits nor fractures.
        """
        layout = self.layout
        not_matrix = ~np.isin(np.arange(layout.datum_count), layout.datum_range(MATRIX))
        counted = not_matrix | (self._per_group(not_matrix) == 0)[self.group]
        weights = layout.datum_volumes * counted
        shift = self._per_group(weights * (values + means)) / self._per_group(weights)
        return values - (shift * self.sealed)[self.group]


def _anchored(layout: Layout) -> np.ndarray:
    """Mark the datums on whose pieces a boundary sets a pressure. This is collective."""
    anchored = np.zeros(layout.datum_count, bool)
    for condition in layout.conditions:
        if condition.term.anchor:
            anchored[layout.facet_datums(condition.term.continuum, condition.mask)] = True
    layout.comm.Allreduce(MPI.IN_PLACE, anchored, op=MPI.LOR)
    return anchored


def _felt(layout: Layout, operator: Operator) -> np.ndarray:
    """Mark the datums where a matrix responds to a constant pressure. This is collective.

    The rows of the result are for the linear terms, the Jacobians, and the stores in pseudo-time.
    """
    felt = np.zeros((3, layout.datum_count), bool)
    by_linear_terms, by_jacobians, in_pseudo_time = felt
    for matrix in operator.matrices.values():
        marks = by_jacobians if matrix.integral.is_jacobian else by_linear_terms
        if isinstance(matrix.place.term, PseudoStore):
            marks = in_pseudo_time
        for field in matrix.trials:
            if field.is_pressure:
                marks[matrix.datum(field.continuum)[matrix.response.any(axis=1)]] = True
    layout.comm.Allreduce(MPI.IN_PLACE, felt, op=MPI.LOR)
    return felt
