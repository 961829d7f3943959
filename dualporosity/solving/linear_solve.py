"""One linear solve: its datums, its right-hand side, and the digits that it may have lost."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from dualporosity.assembly.coupling import CoupledStage
from dualporosity.assembly.right_side import Loads
from dualporosity.assembly.vectors import Vectors
from dualporosity.discretisation.blocks import DEVIATIONS
from dualporosity.discretisation.packing import Arrays
from dualporosity.discretisation.stores import BLOCKS, COUPLED, Values
from dualporosity.physics.fields import CONDUIT, CONTINUA, RESERVOIR, ROCK, SUBDOMAINS, Field
from dualporosity.results.balance import balance_doubts, imbalances
from dualporosity.results.forces import Forces
from dualporosity.results.state import State
from dualporosity.solvers.linear import LinearSolver
from dualporosity.solving.discretisation import Discretisation
from dualporosity.solving.recovery import recovered, with_balanced_exchange

#: A floating piece is solved again, about a better datum, if its mean is this many times its range.
_FAR_FROM_DATUM = 1e3
_MOST_DATUM_CHOICES = 3


class Stage(NamedTuple):
    """An implicit stage, in which each time derivative of y is shift × (y - history).

    Attributes:
        shift: One over the stage's length in time, in 1/s.
        history: The history of each store.
        reference_pressure: The pressure that the history's pressures are relative to.
        slack: The share by which the flow below a water table may miss its law. Mass is conserved
            all the same.
    """

    shift: float
    history: Values
    reference_pressure: float
    slack: float = 0.0


class Solved(NamedTuple):
    """The system's solution vector, and the guess at the datums that it is relative to."""

    vector: np.ndarray
    datum_guess: np.ndarray | None


class LinearSolve:
    """Solves with a solver that is set up. Making one is collective, and so are its methods.

    Given the solution of a system that is `near` this one, it makes a single correction to that.

    Attributes:
        state: The result, before `finished` completes it.
        solved: The same result as the system's vector.
        rtol: The solver's relative tolerance.
        was_refined: Whether `refine` has had to improve the result.
    """

    def __init__(
        self,
        discrete: Discretisation,
        linear: LinearSolver,
        vectors: Vectors,
        loads: Loads,
        stage: Stage | None = None,
        near: Solved | None = None,
    ) -> None:
        self._layout = discrete.layout
        self._datums = discrete.datums
        self._stores = discrete.stores
        self._linear = linear
        self._vectors = vectors
        if stage is not None and loads.coupled is not None and COUPLED in stage.history:
            own_stage = CoupledStage(
                stage.shift, stage.history[COUPLED], stage.reference_pressure, stage.slack
            )
            loads = replace(loads, coupled=loads.coupled.in_stage(own_stage))
        self._loads = loads
        self._stage = stage
        self.rtol = linear.rtol
        self.was_refined = False
        guess = None if near is None else near.datum_guess
        if stage is not None:
            guess = self._mean_history(stage)
        for _ in range(_MOST_DATUM_CHOICES):
            self._solve(guess, near)
            if near is not None or not self._far_from_datums():
                break
            guess = self.state.datums + self._means

    def _mean_history(self, stage: Stage) -> np.ndarray:
        """Return the mean of the history's pressure over each datum's piece."""
        layout, weights = self._layout, self._vectors.spaces.pressure_basis.means
        sums = {name: layout.volumes[name] * (stage.history[name] @ weights) for name in CONTINUA}
        return stage.reference_pressure + layout.per_datum(sums) / layout.datum_volumes

    def _solve(self, guess: np.ndarray | None, near: Solved | None) -> None:
        """Solve relative to datums at any `guess`, and only for the change from any `near` one."""
        loads, linear = self._loads, self._linear
        self._references = self._datums.references(loads, guess)
        self._history: dict[str, Arrays] = {subdomain: {} for subdomain in SUBDOMAINS}
        if self._stage is not None:
            offsets = self._stage.reference_pressure - self._references
            for subdomain, arrays in self._stores.unknowns(self._stage.history).items():
                self._history[subdomain] = self._layout.raised(subdomain, arrays, offsets)
            if self._stores.blocks is not None:
                self._history[RESERVOIR][DEVIATIONS] = self._stage.history[BLOCKS]
        self._load = self._vectors.load_vector(loads, self._references, self._history)
        if loads.coupled is not None:
            loads.coupled.impose(self._references)
        if near is None:
            vector = linear.solve(self._load)
        else:
            vector = near.vector + linear.solve(self._load - linear.multiply(near.vector))
        self.solved = Solved(vector, guess)
        self.state = self._read()
        self._means = self.state.datum_means()

    def _read(self) -> State:
        vector = self.solved.vector
        return recovered(self._vectors, vector, self._loads, self._references, self._history)

    def _far_from_datums(self) -> bool:
        """Tell whether some unanchored rock lies so far from its datum as to lose digits."""
        state = self.state
        layout = self._layout
        means = self._means
        floating = ~self._datums.anchored & (np.arange(len(means)) >= layout.conduit_datums)
        if not floating.any():
            return False
        spread = np.zeros(len(means))
        for name in ROCK:
            datum = layout.datum_index[name]
            distances = abs(state.relative[name] - means[datum, None]).max(axis=1)
            np.maximum.at(spread, datum, distances * layout.has[name])
        layout.comm.Allreduce(MPI.IN_PLACE, spread, op=MPI.MAX)
        resolved = np.maximum(_FAR_FROM_DATUM * spread, 1e-15 * abs(state.datums))
        return bool((floating & (abs(means) > resolved)).any())

    def unknowns(
        self, subdomain: str, fields: Iterable[Field], reference_pressure: float = 0.0
    ) -> Arrays:
        """Return some fields on all of a subdomain's cells, less a reference pressure."""
        fields = list(fields)
        found = self._vectors.cell_fields(self.solved.vector)
        if any(field.is_trace for field in fields):
            found |= self._traces(subdomain)
        offsets = self._datums.centred(self.state.datums, self._means) - reference_pressure
        return self._layout.raised(subdomain, {field: found[field] for field in fields}, offsets)

    def _traces(self, subdomain: str) -> Arrays:
        return self._vectors.traces(self.solved.vector, self._loads, self.state.datums, subdomain)

    def refine(self, allowed: float, always: bool, preset: str) -> None:
        """Check the mass balance, refine the result if it fails, and note the doubts that remain.

        Args:
            allowed: The share of each continuum's flow that may stay unbalanced.
            always: Whether to refine even a result that balances. The flow in a permeable lens can
                be wrong while all sums are right.
            preset: The preset in use, which the advice will not name.
        """
        unbalanced = {} if always else self._unbalanced(allowed)
        uncertainty = 0.0
        # Without a lens, one rough correction is mostly enough.
        accuracies = [allowed / 10] if always else [max(1e-4, allowed), allowed / 10]
        for accuracy in accuracies:
            if not (always or unbalanced):
                break
            change = self._linear.refine(self._load, self.solved.vector, accuracy)
            uncertainty = change if change > max(accuracy, allowed) else 0.0
            self._read_refined()
            unbalanced = self._unbalanced(allowed)
        self.state.doubts = balance_doubts(unbalanced, allowed, uncertainty, preset)

    def rebalance(self, wanted: float) -> None:
        """Correct the result while more than the share `wanted` of a continuum's flow is lost.

        It stops once a correction gains less than a digit.
        """
        before = np.inf
        while 0 < (lost := max(self._unbalanced(wanted).values(), default=0)) < before / 10:
            self._linear.rebalance(self._load, self.solved.vector)
            self._read_refined()
            before = lost

    def _read_refined(self) -> None:
        self.state = with_balanced_exchange(self._read(), self._vectors.assembly.operator.tie)
        self._means = self.state.datum_means()
        self.was_refined = True

    def _unbalanced(self, allowed: float) -> dict[str, float]:
        """Return the continua whose imbalance is too great, with its share of their flow."""
        assembly = self._vectors.assembly
        history = self._history[CONDUIT].get(Field(CONDUIT, "u"))
        force = self._loads.force()
        shares = imbalances(self.state, assembly.operator, force, assembly.shift, history)
        return {name: share for name, share in shares.items() if not share <= allowed}

    def finished(self, forces: Forces | None) -> State:
        """Return the state with its final datums, and with all that the results need."""
        state, terms = self.state, self._vectors.assembly.operator.terms
        datums = self._datums.centred(state.datums, self._means)
        if state.coupled is not None:
            state.coupled.follow_datums(datums - state.datums)
        names = [term.place.own_name for term in terms if term.place.own_name]
        holes = self._vectors.hole_pressures(self.solved.vector, datums)
        state = replace(state, datums=datums, holes=holes, names=names)
        if forces is not None and forces.names:
            state.forces = forces(state, self._traces(CONDUIT))
        if self._stage is not None:
            reference = self._stage.reference_pressure
            for store in (store for store in self._stores.further if store.content_of is None):
                values = self.unknowns(store.subdomain, [store.field], reference)
                state.stores[store.name] = values[store.field]
            if (blocks := self._stores.blocks) is not None:
                pressures = self.unknowns(RESERVOIR, [Field(name, "p") for name in ROCK], reference)
                shift, history = self._stage.shift, self._stage.history[BLOCKS]
                state.stores[BLOCKS] = blocks.advanced(shift, pressures, history)
        return state
