"""One linear solve: its datums, its right-hand side, and the digits that it may have lost."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from dualporosity.assembly.datums import Datums
from dualporosity.assembly.right_side import Loads
from dualporosity.assembly.vectors import Vectors
from dualporosity.discretisation.loads import Moments
from dualporosity.discretisation.packing import Arrays
from dualporosity.physics.fields import CONTINUA, ROCK, Field
from dualporosity.pipes.flow import impose
from dualporosity.results.balance import doubts, imbalances, promised
from dualporosity.results.forces import Forces
from dualporosity.results.state import State
from dualporosity.solvers.linear import LinearSolver
from dualporosity.solving.recovery import recovered, with_balanced_exchange

#: A floating piece is solved again, about a better datum, if its mean is this many times its range.
_FAR_FROM_DATUM = 1e3
#: A solution, and the guess at the datums that it is relative to.
Solved = tuple[np.ndarray, np.ndarray | None]


class LinearSolve:
    """A solve with a solver that is set up. It may correct the solution of a system `near` it.

    Attributes:
        state: The result, before `finished`.
        refined: Whether `vet` had to refine it.
        rtol: The solver's tolerance.
    """

    def __init__(
        self,
        linear: LinearSolver,
        vectors: Vectors,
        datums: Datums,
        loads: Loads,
        history: Mapping[str, np.ndarray] | None = None,
        reference_pressure: float = 0.0,
        extra: Moments | None = None,
        near: Solved | None = None,
    ) -> None:
        self._linear, self._vectors, self._datums, self._loads = linear, vectors, datums, loads
        layout, guess, self.refined = vectors.layout, None if near is None else near[1], False
        self.rtol = linear.rtol
        if history is not None:
            weights = vectors.spaces.pressure_basis.means
            sums = {n: layout.volumes[n] * (history[n] @ weights) for n in CONTINUA}
            guess = reference_pressure + layout.per_datum(sums) / layout.datum_volumes
        for _ in range(3):
            self._references = references = datums.references(loads, guess)
            self._past: Arrays = {}
            if history is not None:
                self._past[Field("conduit", "u")] = history["velocity"]
                for name in CONTINUA:
                    datum = (references - reference_pressure)[layout.datum_index[name], None]
                    self._past[Field(name, "p")] = history[name] - datum
            load = self._load = vectors.load_vector(loads, references, self._past, extra)
            if loads.piped is not None:
                impose(loads.piped, references)
            if near is None:
                self._vector = linear.solve(load)
            else:
                self._vector = near[0] + linear.solve(load - linear.multiply(near[0]))
            self.solved: Solved = self._vector, guess
            self.state = self._read()
            self._means = self.state.datum_means()
            if near is not None or not self._far_from_datums():
                break
            guess = self.state.datums + self._means

    def _read(self) -> State:
        return recovered(self._vectors, self._vector, self._loads, self._references, self._past)

    def traces(self) -> Arrays:
        """Return those of the conduits."""
        return self._vectors.traces(self._vector, self._loads, self.state.datums, "conduit")

    def _far_from_datums(self) -> bool:
        state, layout, means = self.state, self._vectors.layout, self._means
        floating = ~self._datums.anchored & (np.arange(len(means)) >= layout.conduit_datums)
        if not floating.any():
            return False
        spread = np.zeros(len(means))
        for name in ROCK:
            datum, has = layout.datum_index[name], layout.has[name]
            distances = abs(state.relative[name] - means[datum, None]).max(axis=1)
            np.maximum.at(spread, datum, distances * has)
        layout.comm.Allreduce(MPI.IN_PLACE, spread, op=MPI.MAX)
        resolved = np.maximum(_FAR_FROM_DATUM * spread, 1e-15 * abs(state.datums))
        return bool((floating & (abs(means) > resolved)).any())

    def vet(self, has_lenses: bool, strict: bool, preset: str) -> bool:
        """Refine it if it may have lost digits. Note the doubts that remain, and tell of any.

        If `strict`, it must balance as well as an exact solve, whatever its tolerance. The
        doubts' advice does not name the `preset` that is in use.
        """
        assembly, allowed = self._vectors.assembly, promised(0 if strict else self.rtol)

        def lagging() -> dict[str, float]:
            force, history = self._loads.force(), self._past.get(Field("conduit", "u"))
            shares = imbalances(self.state, assembly.operator, force, assembly.shift, history)
            return {name: share for name, share in shares.items() if not share <= allowed}

        # A lens can be wrong while the sums are right. Elsewhere one correction mostly does.
        unbalanced, unsettled = {} if has_lenses else lagging(), 0.0
        for accuracy in [allowed / 10] if has_lenses else [max(1e-4, allowed), allowed / 10]:
            if has_lenses or unbalanced:
                unsettled = self._linear.refine(self._load, self._vector, accuracy)
                self.state = with_balanced_exchange(self._read(), assembly.operator.tie)
                unbalanced, unsettled = lagging(), unsettled * (unsettled > max(accuracy, allowed))
                self.refined, self._means = True, self.state.datum_means()
        self.state.doubts = doubts(unbalanced, allowed, unsettled, preset)
        return bool(unbalanced or unsettled)

    def finished(self, forces: Forces | None) -> State:
        """Return the state with its final datums, and with all that the results need."""
        state, terms = self.state, self._vectors.assembly.operator.terms
        datums = self._datums.centred(state.datums, self._means)
        if state.piped is not None:
            state.piped.shift(datums - state.datums)
        names = [each.place.own_name for each in terms if each.place.own_name]
        holes = self._vectors.hole_pressures(self._vector, datums)
        state = replace(state, datums=datums, holes=holes, names=names)
        if forces is not None and forces.names:
            state.forces = forces(state, self.traces())
        return state
