"""Pressure datums: which ones a boundary fixes, which are unknown, and which are arbitrary.

In real rock a conduit's pressure may vary by 1e-15 of its size. So every connected piece of each
continuum has a datum, and its unknowns are differences from that datum. A conduit that no boundary
anchors gets its datum as one more unknown, in place of one of its pressure traces.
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
from dualporosity.physics.fields import CONTINUA
from dualporosity.physics.term import ConditionKind

#: The share of the gross rate that quadrature may leave unbalanced in a sealed piece.
BALANCE_TOLERANCE = 1e-6


class Datums:
    """The datums of a layout, in groups that exchange fluid.

    Attributes:
        group: The group of each datum.
        cuts: How tight the faults and walls between them are.
        anchored: Whether a boundary sets a pressure on the datum's piece.
        sealed: For each group, whether its pressure is arbitrary: no anchor, and no term such as
            storage that feels it.
        held_linearly: For each group, whether it would have a pressure without the nonlinear terms.
        unknown: Whether the datum is an unknown of the facet system.
        floating_components: The datum's component in the `DatumGraph` if only weak links or
            storage hold that, or else -1.
        pinned: Whether one pressure trace of the datum's piece is held at the datum.
        resistance: The mean resistance of each cell, for each continuum of the rock.
    """

    def __init__(self, layout: Layout, operator: Operator, coupling: Coupling | None) -> None:
        self.layout, count = layout, layout.datum_count
        self.anchored = np.zeros(count, bool)
        for condition in layout.conditions:
            if condition.term.anchor:
                self.anchored[layout.facet_datums(condition.term.continuum, condition.mask)] = True
        layout.comm.Allreduce(MPI.IN_PLACE, self.anchored, op=MPI.LOR)

        self.cuts = Cuts(operator)
        self._network = DatumGraph(operator, self.cuts, coupling)
        groups, self.group = self._network.groups
        felt = np.zeros((2, count), bool)
        by_linear_terms, by_jacobians = felt
        for matrix in operator.matrices.values():
            own = by_jacobians if matrix.integral.is_jacobian else by_linear_terms
            for field in (field for field in matrix.trials if field.is_pressure):
                own[matrix.datum(field.continuum)[matrix.response.any(axis=1)]] = True
        layout.comm.Allreduce(MPI.IN_PLACE, felt, op=MPI.LOR)
        if coupling is not None:
            by_linear_terms[coupling.held_datums()] = True

        self.held_linearly = np.bincount(self.group, self.anchored | by_linear_terms, groups) > 0
        self.sealed = ~self.held_linearly & (np.bincount(self.group, by_jacobians, groups) == 0)
        # Datums are numbered conduits first, so a sealed group is held at a conduit if it has one.
        held = np.zeros(count, bool)
        held[np.unique(self.group, return_index=True)[1][self.sealed]] = True
        conduit = np.arange(count) < layout.conduit_datums
        self.unknown = conduit & ~self.anchored & ~held
        self.pinned = self.unknown | held
        self.resistance = operator.mean_resistance
        lump = self._network.lump
        self.floating_components = np.where(np.isin(lump, lump[self.anchored | held]), -1, lump)

    def structure(self) -> tuple[object, ...]:
        """Return what the numbering of the unknowns depends on."""
        return self.unknown.tolist(), self.pinned.tolist()

    def references(self, loads: Loads, guess: np.ndarray | None) -> np.ndarray:
        """Choose each datum's value: from its boundary, or the guess, or the rest of its group."""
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
            guess = self._network.guess(loads, known, np.isfinite(known)) * ~self.sealed[self.group]
        return np.where(self.anchored, values, guess)

    def excess(self, net: np.ndarray, gross: np.ndarray) -> np.ndarray:
        """Return the source, per unit volume, that a sealed group's round-off leaves over."""
        layout, groups = self.layout, len(self.sealed)
        net, gross = (
            np.bincount(self.group, rates, groups) * self.sealed for rates in (net, gross)
        )
        for group in np.flatnonzero(abs(net) > BALANCE_TOLERANCE * gross):
            names = []
            for name in CONTINUA:
                inside = (self.group[layout.datum_index[name]] == group) & layout.has[name]
                regions = layout.region[layout.cells[name]][inside]
                found = totals(
                    layout.comm, regions, np.ones(len(regions)), len(layout.region_names)
                )
                names += [f"'{layout.region_names[i]}' ({name})" for i in np.flatnonzero(found)]
            raise InputError(
                f"no boundary fixes a pressure in {', '.join(names)}, so its sources and flows "
                f"must balance, but their imbalance is a net inflow of "
                f"{net[group] * layout.thickness:.6g}. Balance them, or set a pressure"
                + self._seals(int(group))
            )
        return (net / np.bincount(self.group, layout.datum_volumes, groups))[self.group]

    def _seals(self, group: int) -> str:
        """Name the faults and walls that shut a group in."""
        layout, names = self.layout, []
        displaced, rock = layout.displaced["fracture"], ~layout.free
        sides = layout.datum_index["fracture"][np.nonzero(displaced)[0]], layout.beyond["fracture"]
        around = np.not_equal(*(self.group[datums] == group for datums in sides))
        for condition in layout.conditions.of("fracture", ConditionKind.CUT):
            if anywhere(layout.comm, around & condition.mask[rock][displaced]):
                names.append(condition.name)
        return f". It is sealed off by {' and '.join(names)}" if names else ""

    def centred(self, values: np.ndarray, means: np.ndarray) -> np.ndarray:
        """Give sealed groups zero mean pressure: in conduits and fractures, if they have any."""
        layout, groups = self.layout, len(self.sealed)
        flowing = ~np.isin(np.arange(layout.datum_count), layout.datum_range("matrix"))
        counted = flowing | (np.bincount(self.group, flowing, groups) == 0)[self.group]
        weights = layout.datum_volumes * counted
        shift = np.bincount(self.group, weights * (values + means)) / np.bincount(
            self.group, weights
        )
        return values - (shift * self.sealed)[self.group]
