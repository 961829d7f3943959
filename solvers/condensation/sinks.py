"""Solve the facet system together with sinks in the cells, whose rates follow a nonlinear law.

The cells stay condensed. With λ for the facet unknowns and q for the rates,

    K λ + Gᵀ q = b,     q = drain(P₀ + G λ - D q),

where the drain sees a mean of the pressures around each sink. D is what the sinks take from those
means while λ stands still, within their cells and on finer scales. Each Newton step is FGMRES on
(λ, q) with the preset's preconditioner. So that this knows what holds the pressure, K is assembled
with the sinks lumped onto its diagonal, which the product takes out again.
"""

import math
from collections.abc import Iterator

import numpy as np
from dualporosity.solvers.condensation.elimination import Elimination, Entries, Tap
from dualporosity.solvers.convergence import FieldwiseSolver, Stalled
from dualporosity.solvers.newton import Estimate, Line, Strategy, newton
from dualporosity.solvers.system import CellVector, Gather, HybridSystem, Kind
from firedrake.petsc import PETSc
from mpi4py import MPI

from dualporosity.errors import SolverError

_STEPS = 40
#: A step's solve gains this much, until the friction is `_NEAR` its tangent. A correction within a
#: refinement gains more, because nothing tests the drain's equations afterwards.
_ROUGH, _NEAR, _CORRECTION = 1e-2, 1e-5, 1e-8
#: The preconditioner solves for the sinks' interference to this accuracy, in so many steps at most.
_INNER_GAIN, _INNER_STEPS = 0.05, 5


class SinkSolver:
    """Also the context of its matrix. The first rank holds q, after its scaled facet unknowns."""

    def __init__(
        self, system: HybridSystem, eliminations: list[Elimination], like: PETSc.Vec
    ) -> None:
        assert system.sinks is not None
        self.sinks, self._system, self._comm = system.sinks, system, system.comm
        self._drain, self._count = self.sinks.drain, len(self.sinks.drain.resistance)
        self._taps = [
            (number, weights, Tap(eliminations[number], rows, slots, like))
            for number, rows, slots, weights in self.sinks.parts
        ]
        self._facets, self._image = like.duplicate(), like.duplicate()
        self._contacts = Gather(self.sinks.facet_index, like)
        self._own = len(system.kinds)
        size = self._own + self._count * (self._comm.rank == 0), None
        self._b, self._z, self._left, self._step = (
            PETSc.Vec().createMPI(size, comm=self._comm) for _ in range(4)
        )
        self.iterations = self.steps = 0

    def entries(self) -> Iterator[Entries]:
        """Once the cells are condensed, yield what the sinks add to the facet matrix."""
        for _, _, tap in self._taps:
            tap.update()
        even = self.sinks.unresolved.even_inflow
        self._added = np.maximum(-self._means(None, even) / even, 0)
        self._row_sums = self._interference(even) / even
        self._resistance = (self._drain.resistance + self._added) * self.sinks.depth
        self._image.zeroEntries()
        for _, weights, tap in self._taps:
            tap.lump((1 / self._resistance) @ weights, self._image)
        self._lumped = self._image.array_r * (self._system.kinds == Kind.FRACTURE)
        width, first = self._system.width, self._image.getOwnershipRange()[0]
        tiles = np.flatnonzero(self._lumped.reshape(-1, width).any(axis=1))
        rows = width * tiles[:, None] + np.arange(width)
        index = (first + rows).astype(PETSc.IntType)
        if len(tiles):
            yield index, index, -self._lumped[rows][..., None] * np.eye(width)

    def set_up(self, inner: PETSc.KSP, scale: np.ndarray) -> None:
        """Take the solver of the scaled facet matrix, whose tolerances and monitors hold here."""
        self._inner, self._scale = inner, scale
        self._weight = np.sqrt(self._resistance) / self.sinks.depth
        size = self._b.getSizes()
        matrix = PETSc.Mat().createPython((size, size), self, self._comm)
        matrix.assemble()
        self.free()
        ksp = self._ksp = PETSc.KSP().create(self._comm)
        ksp.setOptionsPrefix(inner.getOptionsPrefix())
        ksp.setType(PETSc.KSP.Type.FGMRES)
        ksp.setGMRESRestart(50)
        ksp.setFromOptions()
        ksp.setType(PETSc.KSP.Type.FGMRES)
        ksp.setPCSide(PETSc.PC.Side.RIGHT)
        ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        ksp.setPC(PETSc.PC().createPython(_Preconditioner(self), self._comm))
        ksp.setOperators(matrix)
        direct = inner.getType() == PETSc.KSP.Type.PREONLY
        ksp.setTolerances(inner.rtol, inner.atol, max_it=500 if direct else inner.max_it)
        kinds = np.full(self._b.getLocalSize(), Kind.FRACTURE)
        kinds[: self._own] = self._system.kinds
        self._solver = FieldwiseSolver(ksp, kinds)

    def free(self) -> None:
        """Free the Krylov vectors, and break the cycle through PETSc."""
        if hasattr(self, "_ksp"):
            self._ksp.destroy()

    def _means(self, scaled: np.ndarray | None, rates: np.ndarray | None) -> np.ndarray:
        """Return G λ - D q."""
        means = np.zeros(self._count)
        if scaled is not None:
            self._facets.array_w[:] = self._scale * scaled
            means += self.sinks.facet_weights @ self._contacts.read(self._facets)
        if rates is not None:
            means -= self.sinks.unresolved.interference(rates)
        for _, weights, tap in self._taps:
            if scaled is not None:
                means += weights @ tap.following(self._facets)
            if rates is not None:
                means += weights @ tap.yielding(rates / self.sinks.depth @ weights)
        self._comm.Allreduce(MPI.IN_PLACE, means)
        return means

    def _drawn(self, rates: np.ndarray) -> np.ndarray:
        """Return Gᵀ q, scaled."""
        self._image.zeroEntries()
        for _, weights, tap in self._taps:
            tap.draw(rates / self.sinks.depth @ weights, self._image)
        self.draw_on_facets(rates, self._image)
        return self._scale * self._image.array_r

    def draw_on_facets(self, rates: np.ndarray, rows: PETSc.Vec) -> None:
        """Add the part of Gᵀ q that passes through no cell."""
        self._contacts.add(rates / self.sinks.depth @ self.sinks.facet_weights, rows)

    def _split(self, z: PETSc.Vec) -> tuple[np.ndarray, np.ndarray]:
        rates = z.array_r[self._own :].copy() if self._comm.rank == 0 else np.empty(self._count)
        self._comm.Bcast(rates)
        return z.array_r[: self._own], rates / self._weight

    def _join(self, scaled: np.ndarray, rates: np.ndarray, z: PETSc.Vec) -> None:
        z.array_w[:] = np.append(scaled, rates * self._weight) if self._comm.rank == 0 else scaled

    def _seen(self, scaled: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """The drain has D's row sums among its resistances, so its pressures get them back."""
        return self._means(scaled, rates) + self._added * rates

    def _response(self, pressures: np.ndarray) -> np.ndarray:
        return self._drain.inflows(self._drain.solved(pressures, given=False))

    def mult(self, _: PETSc.Mat, z: PETSc.Vec, y: PETSc.Vec) -> None:
        """Apply the linearised system."""
        scaled, rates = self._split(z)
        self._facets.array_w[:] = scaled
        self._inner.getOperators()[0].mult(self._facets, self._image)
        rows = self._image.array_r - self._lumped * self._scale**2 * scaled
        rows += self._drawn(rates)
        self._join(rows, rates - self._response(self._seen(scaled, rates)), y)

    def precondition(self, r: PETSc.Vec, z: PETSc.Vec) -> None:
        """Eliminate q, as if D were diagonal. Then let the sinks interfere."""
        rows, rates = self._split(r)
        self._facets.array_w[:] = rows - self._drawn(rates)
        self._inner.pc.apply(self._facets, self._image)
        scaled = self._image.array_r.copy()
        rates += self._response(self._means(scaled, None))
        self._join(scaled, self._with_interference(rates), z)

    def _interference(self, rates: np.ndarray) -> np.ndarray:
        drops = self.sinks.unresolved.interference(rates)
        self._comm.Allreduce(MPI.IN_PLACE, drops)
        return drops

    def _with_interference(self, lumped: np.ndarray) -> np.ndarray:
        """Correct rates that were found with the interference lumped into its row sums.

        In a dense network those sums are far too large for rates that vary from sink to sink. A few
        steps of the generalised conjugate residual method mend that, and need no facet unknown.
        """

        def excess(rates: np.ndarray) -> np.ndarray:
            return self._weight * self._response(self._interference(rates) - self._row_sums * rates)

        rates, residual = lumped.copy(), -excess(lumped)
        enough = _INNER_GAIN * np.linalg.norm(self._weight * lumped)
        earlier: list[tuple[np.ndarray, np.ndarray]] = []
        while len(earlier) < _INNER_STEPS and self._comm.bcast(np.linalg.norm(residual) > enough):
            step = residual / self._weight
            image = residual + excess(step)
            for old_step, old_image in earlier:
                overlap = old_image @ image
                step -= overlap * old_step
                image -= overlap * old_image
            size = np.linalg.norm(image) + np.finfo(float).tiny
            earlier.append((step / size, image / size))
            length = image @ residual / size
            rates += length / size * step
            residual = residual - length / size * image
        return rates

    def solve(
        self, loads: list[CellVector], b: PETSc.Vec, x: PETSc.Vec, correction: bool
    ) -> np.ndarray:
        """Solve after the forward elimination, and add the rates to the cells' loads.

        Return the drain's state. A `correction` is for the last tangent, with no conditions.
        """
        drain, rest = self._drain, np.zeros(self._count)
        for number, weights, tap in self._taps:
            rest += weights @ tap.loaded(loads[number])
        self._comm.Allreduce(MPI.IN_PLACE, rest)
        self._z.zeroEntries()
        self.iterations = self.steps = 0
        if correction:
            self._join(b.array_r, self._response(rest), self._b)
            state = self._improved(rest, _CORRECTION, given=False)
        else:
            state = self._newton(b, rest)
        x.array_w[:] = self._z.array_r[: self._own]
        for _, weights, tap in self._taps:
            tap.add_load(drain.inflows(state) / self.sinks.depth @ weights)
        return state

    def _newton(self, b: PETSc.Vec, rest: np.ndarray) -> np.ndarray:
        """Solve with the drain's own law, and return its state."""
        tolerance = max(self._ksp.rtol, 1e-11)
        equations = _DrainEquations(self, b, rest, tolerance)
        guess = self._drain.start(self._added, rest), self._z.array_r.copy()
        (state, _), converged, error = newton(equations, guess, Strategy(tolerance, _STEPS))
        self.steps = 0 if self._drain.is_linear else equations.steps
        if not converged:
            raise SolverError(
                f"the flow in the pipes did not converge: after {_STEPS} Newton steps its friction "
                f"is off by {error:.1e}. Check their diameters and conditions"
            )
        return state

    def _improved(self, rest: np.ndarray, gain: float | None, given: bool = True) -> np.ndarray:
        """Solve from the present unknowns: by a gain, or else to the tolerance."""
        if gain is None:
            self._solver.solve(self._b, self._z, guessed=True)
        else:
            self.mult(None, self._z, self._left)
            self._left.aypx(-1.0, self._b)
            self._solver.approximate(self._left, self._step, gain)
            self._z.axpy(1.0, self._step)
        self.iterations += self._solver.iterations
        if not np.isfinite(self._z.norm()):
            raise Stalled("the preconditioner broke down")
        return self._drain.solved(rest + self._seen(*self._split(self._z)), given)


#: An iterate: the drain's state, and this rank's part of (λ, q).
_Point = tuple[np.ndarray, np.ndarray]


class _DrainEquations:
    """The `Equations` of the facet system with its drain, solved by an inexact Newton method.

    The first rank's numbers decide, so that all ranks stay in step whatever their round-off.
    """

    accuracy = 0.0

    def __init__(
        self, solver: SinkSolver, b: PETSc.Vec, rest: np.ndarray, tolerance: float
    ) -> None:
        self._solver = solver
        self._drain = solver._drain
        self._comm = solver._comm
        self._b = b
        self._rest = rest
        self._tolerance = tolerance
        self._error = 0.0 if self._drain.is_linear else math.inf
        self.steps = 0

    def linearise(self, point: _Point, picard: bool) -> _Point:
        self._drain.linearise(point[0])
        return point

    def solve(self, point: _Point) -> _Point:
        """Solve roughly while the law is far off its tangent, but never end on a rough solve."""
        solver, drain = self._solver, self._drain
        self.steps += 1
        solver._z.array_w[:] = point[1]
        solver._join(self._b.array_r, drain.inflows(drain.solved(self._rest)), solver._b)
        is_rough = not self._error < _NEAR
        state = self._improved(_ROUGH if is_rough else None)
        if is_rough and self._error <= self._tolerance:
            state = self._improved(None)
        return state, solver._z.array_r.copy()

    def _improved(self, gain: float | None) -> np.ndarray:
        state = self._solver._improved(self._rest, gain)
        self._error = self._comm.bcast(self._drain.error(state))
        return state

    def estimates(self, old: _Point, new: _Point) -> list[Estimate]:
        return [Estimate(residual=self._error, change=math.inf)]

    def line(self, old: _Point, new: _Point) -> Line | None:
        # The guess does not meet this solve's conditions, so the first step must be whole.
        if self.steps == 1 or not self._error > _NEAR:
            return None
        own, shared = self._drain.line(old[0], new[0]), self._comm.bcast
        return Line(shared(own.curvature), lambda t: shared(own.beyond_tangent(t)), own.longest)

    def between(self, old: _Point, new: _Point, length: float) -> _Point:
        return old[0] + length * (new[0] - old[0]), old[1] + length * (new[1] - old[1])


class _Preconditioner:
    def __init__(self, solver: SinkSolver) -> None:
        self._solver = solver

    def apply(self, _: PETSc.PC, r: PETSc.Vec, z: PETSc.Vec) -> None:
        self._solver.precondition(r, z)
