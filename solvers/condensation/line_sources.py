"""Solve the facet system together with line sources, whose rates follow a nonlinear law.

The sources are the elements of pipes and wells. The cells stay condensed. With λ for the facet
unknowns and q for the rates out of the rock,

    K λ + Gᵀ q = b,     q = law(P₀ + G λ - D q).

The law sees a mean of the pressures around each source. P₀, called `rest` below, is that mean while
λ and q are zero. D q is the drop that the rates cause in it while λ stands still: within their
cells, and by interference on finer scales.

Each Newton step is FGMRES on (λ, q), with the preset's preconditioner for K. The sources may be all
that holds the pressure, so K is assembled with their conductances lumped onto its diagonal. The
matrix-vector product takes those out again.
"""

import math
from collections.abc import Iterator

import numpy as np
from dualporosity.solvers.condensation.elimination import CellPressures, Elimination, Entries
from dualporosity.solvers.convergence import FieldwiseSolver, Stalled
from dualporosity.solvers.newton import Estimate, Line, Strategy, newton
from dualporosity.solvers.system import CellVector, Gather, HybridSystem, Kind
from firedrake.petsc import PETSc
from mpi4py import MPI

from dualporosity.errors import SolverError

#: The most Newton steps on the sources' law.
_STEPS = 40
#: While the law's relative error is above `_NEAR`, a step's linear solve reduces its residual only
#: by the factor `_ROUGH`.
_ROUGH, _NEAR = 1e-2, 1e-5
#: A correction within a refinement reduces it by this factor, as nothing tests the law afterwards.
_CORRECTION = 1e-8
#: The preconditioner solves for the interference to this accuracy, in so many steps at most.
_INNER_GAIN, _INNER_STEPS = 0.05, 5


class LineSourceSolver:
    """Solves for the facet unknowns λ and the sources' rates q. Its methods are collective.

    It is also the Python context of the PETSc matrix of that system. A vector holds each rank's
    scaled facet unknowns and then, on the first rank, the weighted rates.

    Args:
        system: A system that has line sources.
        eliminations: The condensation of each of its parts.
        like: A vector with the facet unknowns' layout.

    Attributes:
        iterations, steps: The Krylov iterations and the Newton steps of the last solve.
    """

    def __init__(
        self, system: HybridSystem, eliminations: list[Elimination], like: PETSc.Vec
    ) -> None:
        assert system.line_sources is not None
        self.sources = system.line_sources
        self.comm = system.comm
        self._system = system
        self._law = self.sources.law
        self._count = len(self._law.resistance)
        #: For each part: its number, the sources' weights, and the pressures that they weight.
        self._parts = [
            (number, weights, CellPressures(eliminations[number], rows, slots, like))
            for number, rows, slots, weights in self.sources.parts
        ]
        self._facets, self._image = like.duplicate(), like.duplicate()
        self._contacts = Gather(self.sources.facet_index, like)
        self._own = len(system.kinds)
        local_size = self._own + (self._count if self.comm.rank == 0 else 0)
        self._b, self._z, self._residual, self._step = (
            PETSc.Vec().createMPI((local_size, None), comm=self.comm) for _ in range(4)
        )
        self.iterations = self.steps = 0

    def entries(self) -> Iterator[Entries]:
        """Yield the sources' lumped conductances, for the diagonal of the facet matrix.

        The cells must have been condensed first.
        """
        for _, _, cells in self._parts:
            cells.update()
        even = self.sources.unresolved.even_inflow
        drops = self.sources.unresolved.interference(even)
        #: The row sums of D, and those of its interference alone, both weighted by an even inflow.
        self._added = np.maximum(-self._mean_pressures(None, even, drops) / even, 0)
        self.comm.Allreduce(MPI.IN_PLACE, drops)
        self._row_sums = drops / even
        self._resistance = (self._law.resistance + self._added) * self.sources.thickness
        self._image.zeroEntries()
        conductances = self._law.grounding / self._resistance
        for _, weights, cells in self._parts:
            cells.lump(conductances @ weights, self._image)
        self._contacts.add(conductances @ abs(self.sources.facet_weights), self._image)
        self._lumped = self._image.array_r * (self._system.kinds == Kind.FRACTURE)
        width = self._system.width
        first = self._image.getOwnershipRange()[0]
        tiles = np.flatnonzero(self._lumped.reshape(-1, width).any(axis=1))
        rows = width * tiles[:, None] + np.arange(width)
        index = (first + rows).astype(PETSc.IntType)
        if len(tiles):
            yield index, index, -self._lumped[rows][..., None] * np.eye(width)

    def set_up(self, inner: PETSc.KSP, scale: np.ndarray) -> None:
        """Make the FGMRES solver, from the facet matrix's own solver and that matrix's scaling.

        The preconditioner, the tolerances and the monitors of `inner` hold here too.
        """
        self._inner = inner
        self._scale = scale
        #: Scales the rates in a vector, as `scale` does the facet unknowns.
        self._weight = np.sqrt(self._resistance) / self.sources.thickness
        size = self._b.getSizes()
        matrix = PETSc.Mat().createPython((size, size), self, self.comm)
        matrix.assemble()
        self.free()
        ksp = self._ksp = PETSc.KSP().create(self.comm)
        ksp.setOptionsPrefix(inner.getOptionsPrefix())
        ksp.setType(PETSc.KSP.Type.FGMRES)
        ksp.setGMRESRestart(50)
        ksp.setFromOptions()
        ksp.setType(PETSc.KSP.Type.FGMRES)
        ksp.setPCSide(PETSc.PC.Side.RIGHT)
        ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        ksp.setPC(PETSc.PC().createPython(_Preconditioner(self), self.comm))
        ksp.setOperators(matrix)
        direct = inner.getType() == PETSc.KSP.Type.PREONLY
        ksp.setTolerances(inner.rtol, inner.atol, max_it=500 if direct else inner.max_it)
        kinds = np.full(self._b.getLocalSize(), Kind.FRACTURE)
        kinds[: self._own] = self._system.kinds
        self._solver = FieldwiseSolver(ksp, kinds, self._system.in_macrofractures)

    def free(self) -> None:
        """Free the Krylov vectors, and break the reference cycle through PETSc."""
        if hasattr(self, "_ksp"):
            self._ksp.destroy()

    def _mean_pressures(
        self, scaled: np.ndarray | None, rates: np.ndarray | None, drops: np.ndarray | None = None
    ) -> np.ndarray:
        """Return G λ - D q, for `scaled` facet unknowns and `rates`. None stands for zero.

        `drops` is this rank's share of the rates' interference, if the caller already has it.
        """
        means = np.zeros(self._count)
        if scaled is not None:
            self._facets.array_w[:] = self._scale * scaled
            means += self.sources.facet_weights @ self._contacts.read(self._facets)
        if rates is not None:
            means -= self.sources.unresolved.interference(rates) if drops is None else drops
        for _, weights, cells in self._parts:
            if scaled is not None:
                means += weights @ cells.from_facets(self._facets)
            if rates is not None:
                means += weights @ cells.from_loads(rates / self.sources.thickness @ weights)
        self.comm.Allreduce(MPI.IN_PLACE, means)
        return means

    def _facet_loads(self, rates: np.ndarray) -> np.ndarray:
        """Return Gᵀ q, scaled as the rows of the facet matrix are."""
        self._image.zeroEntries()
        for _, weights, cells in self._parts:
            cells.add_condensed(rates / self.sources.thickness @ weights, self._image)
        self.draw_on_facets(rates, self._image)
        return self._scale * self._image.array_r

    def draw_on_facets(self, rates: np.ndarray, rows: PETSc.Vec) -> None:
        """Add to `rows` the part of Gᵀ q that acts on facet unknowns directly, through no cell."""
        self._contacts.add(rates / self.sources.thickness @ self.sources.facet_weights, rows)

    def draw_on_cells(self, rates: np.ndarray, rows: list[CellVector]) -> None:
        """Add the rates, as they are spread, to the equations of each part's cell pressures."""
        for number, cells, slots, weights in self.sources.parts:
            spread = rates / self.sources.thickness @ weights
            rows[number].pressures[cells[:, None], slots] += spread.reshape(len(cells), len(slots))

    def _split(self, z: PETSc.Vec) -> tuple[np.ndarray, np.ndarray]:
        """Return a vector's owned, scaled facet unknowns, and its rates on every rank."""
        rates = z.array_r[self._own :].copy() if self.comm.rank == 0 else np.empty(self._count)
        self.comm.Bcast(rates)
        return z.array_r[: self._own], rates / self._weight

    def _join(self, scaled: np.ndarray, rates: np.ndarray, z: PETSc.Vec) -> None:
        """Write scaled facet unknowns and rates into a vector. This undoes `_split`."""
        z.array_w[:] = np.append(scaled, rates * self._weight) if self.comm.rank == 0 else scaled

    def _law_pressures(self, scaled: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """Return G λ - D q, without the row sums of D that the law has among its resistances."""
        return self._mean_pressures(scaled, rates) + self._added * rates

    def _response(self, pressures: np.ndarray) -> np.ndarray:
        """Return the change in the rates that the linearised law gives for one in the pressures."""
        return self._law.inflows(self._law.solved(pressures, given=False))

    def mult(self, _: PETSc.Mat, z: PETSc.Vec, y: PETSc.Vec) -> None:
        """Compute y = A z, for the linearised system in (λ, q)."""
        scaled, rates = self._split(z)
        self._facets.array_w[:] = scaled
        self._inner.getOperators()[0].mult(self._facets, self._image)
        rows = self._image.array_r - self._lumped * self._scale**2 * scaled
        rows += self._facet_loads(rates)
        self._join(rows, rates - self._response(self._law_pressures(scaled, rates)), y)

    def precondition(self, r: PETSc.Vec, z: PETSc.Vec) -> None:
        """Apply the preconditioner: eliminate q as if D were diagonal, then add interference."""
        rows, rates = self._split(r)
        self._facets.array_w[:] = rows - self._facet_loads(rates)
        self._inner.pc.apply(self._facets, self._image)
        scaled = self._image.array_r.copy()
        rates += self._response(self._mean_pressures(scaled, None))
        self._join(scaled, self._with_interference(rates), z)

    def _interference(self, rates: np.ndarray) -> np.ndarray:
        """Return the drop in pressure that the rates cause at each source, summed over ranks."""
        drops = self.sources.unresolved.interference(rates)
        self.comm.Allreduce(MPI.IN_PLACE, drops)
        return drops

    def _with_interference(self, lumped: np.ndarray) -> np.ndarray:
        """Correct rates that were found with the interference lumped into its row sums.

        In a dense network those sums are far too large for rates that vary from source to source. A
        few steps of the generalised conjugate residual method mend that, and need no facet unknown.
        """

        def excess(rates: np.ndarray) -> np.ndarray:
            return self._weight * self._response(self._interference(rates) - self._row_sums * rates)

        rates = lumped.copy()
        residual = -excess(lumped)
        enough = _INNER_GAIN * np.linalg.norm(self._weight * lumped)
        earlier: list[tuple[np.ndarray, np.ndarray]] = []
        while len(earlier) < _INNER_STEPS and self.comm.bcast(np.linalg.norm(residual) > enough):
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
        """Solve for the scaled facet unknowns `x`, and return the law's state.

        It follows the forward elimination of `loads`, which gave `b`. The rates are added to the
        cells' loads for the backward substitution. A `correction`, within iterative refinement, is
        one linear solve with the last linearisation and without the law's own conditions.
        """
        rest = np.zeros(self._count)
        for number, weights, cells in self._parts:
            rest += weights @ cells.at_zero_traces(loads[number])
        self.comm.Allreduce(MPI.IN_PLACE, rest)
        self._z.zeroEntries()
        self.iterations = self.steps = 0
        if correction:
            self._join(b.array_r, self._response(rest), self._b)
            state = self.improve(rest, _CORRECTION, given=False)
        else:
            state = self._newton(b, rest)
        x.array_w[:] = self._z.array_r[: self._own]
        for _, weights, cells in self._parts:
            cells.add_load(self._law.inflows(state) / self.sources.thickness @ weights)
        return state

    def _newton(self, b: PETSc.Vec, rest: np.ndarray) -> np.ndarray:
        """Solve with the nonlinear law by Newton's method, and return its state."""
        tolerance = max(self._ksp.rtol, 1e-11)
        equations = _SourceEquations(self, b, rest, tolerance)
        guess = self._law.start(self._added, rest), self.unknowns()
        (state, _), converged, error = newton(equations, guess, Strategy(tolerance, _STEPS))
        self.steps = 0 if self._law.is_linear else equations.steps
        if not converged:
            raise SolverError(
                f"the flow in the pipes or wells did not converge: after {_STEPS} Newton steps its "
                f"friction is off by {error:.1e}. Check their diameters and conditions"
            )
        return state

    def unknowns(self) -> np.ndarray:
        """Return a copy of this rank's part of the present (λ, q). This needs no other rank."""
        return self._z.array_r.copy()

    def start_from(self, unknowns: np.ndarray, b: PETSc.Vec, rest: np.ndarray) -> None:
        """Set the guess for `improve`, and its right-hand side for the present linearisation."""
        self._z.array_w[:] = unknowns
        self._join(b.array_r, self._law.inflows(self._law.solved(rest)), self._b)

    def improve(self, rest: np.ndarray, gain: float | None, given: bool = True) -> np.ndarray:
        """Iterate on the linearised system from the present (λ, q), and return the law's state.

        The residual falls by the factor `gain` or, if that is None, to the solver's tolerance.
        `given` is passed on to `SourceLaw.solved`.
        """
        if gain is None:
            self._solver.solve(self._b, self._z, guessed=True)
        else:
            self.mult(None, self._z, self._residual)
            self._residual.aypx(-1.0, self._b)
            self._solver.approximate(self._residual, self._step, gain)
            self._z.axpy(1.0, self._step)
        self.iterations += self._solver.iterations
        if not np.isfinite(self._z.norm()):
            raise Stalled("the preconditioner broke down")
        return self._law.solved(rest + self._law_pressures(*self._split(self._z)), given)


#: An iterate: the law's state, and this rank's part of (λ, q).
_Point = tuple[np.ndarray, np.ndarray]


class _SourceEquations:
    """The `Equations` of the facet system with its line sources, for an inexact Newton method.

    The first rank's numbers decide, so that all ranks stay in step whatever their round-off.
    """

    accuracy = 0.0

    def __init__(
        self, solver: LineSourceSolver, b: PETSc.Vec, rest: np.ndarray, tolerance: float
    ) -> None:
        self._solver = solver
        self._law = solver.sources.law
        self._comm = solver.comm
        self._b = b
        self._rest = rest
        self._tolerance = tolerance
        self._error = 0.0 if self._law.is_linear else math.inf
        self.steps = 0

    def linearise(self, point: _Point, picard: bool) -> _Point:
        self._law.linearise(point[0])
        return point

    def solve(self, point: _Point) -> _Point:
        """Take a Newton step. Its solve is rough while the law's error is large, but never last."""
        self.steps += 1
        self._solver.start_from(point[1], self._b, self._rest)
        is_rough = not self._error < _NEAR
        state = self._improved(_ROUGH if is_rough else None)
        if is_rough and self._error <= self._tolerance:
            state = self._improved(None)
        return state, self._solver.unknowns()

    def _improved(self, gain: float | None) -> np.ndarray:
        """Run the linear solver, note the law's error, and return the law's state."""
        state = self._solver.improve(self._rest, gain)
        self._error = self._comm.bcast(self._law.error(state))
        return state

    def estimates(self, old: _Point, new: _Point) -> list[Estimate]:
        return [Estimate(residual=self._error, change=math.inf)]

    def line(self, old: _Point, new: _Point) -> Line | None:
        # The guess does not meet this solve's conditions, so the first step must be whole.
        if self.steps == 1 or not self._error > _NEAR:
            return None
        own = self._law.line(old[0], new[0])
        shared = self._comm.bcast
        return Line(shared(own.curvature), lambda t: shared(own.beyond_tangent(t)), own.longest)

    def between(self, old: _Point, new: _Point, length: float) -> _Point:
        return old[0] + length * (new[0] - old[0]), old[1] + length * (new[1] - old[1])


class _Preconditioner:
    """The Python context of the PC that applies `LineSourceSolver.precondition`."""

    def __init__(self, solver: LineSourceSolver) -> None:
        self._solver = solver

    def apply(self, _: PETSc.PC, r: PETSc.Vec, z: PETSc.Vec) -> None:
        self._solver.precondition(r, z)
