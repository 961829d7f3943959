"""The static condensation preconditioner, and the matrix-free operator that it inverts.

An application has the three steps of Firedrake's `SCPC`: forward elimination of the cell unknowns,
a solve for the facet unknowns, and backward substitution. Only the facet system, the Schur
complement, is ever assembled. It is negated, and scaled symmetrically by its pivots.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import firedrake as fd
import numpy as np
from dualporosity.solvers.condensation.elimination import Elimination, Entries
from dualporosity.solvers.condensation.exported import CondensedSystem, index_sets
from dualporosity.solvers.condensation.facet_matrix import FacetMatrix
from dualporosity.solvers.condensation.line_sources import LineSourceSolver
from dualporosity.solvers.condensation.scaling import field_weights, pivot_parts
from dualporosity.solvers.condensation.storage import Needs
from dualporosity.solvers.convergence import FieldwiseSolver, Stalled
from dualporosity.solvers.multilevel.hierarchy import Hierarchy
from dualporosity.solvers.native.tiles import aij_copy
from dualporosity.solvers.options import pc_types
from dualporosity.solvers.system import Gather, HybridSystem, Kind, apply
from firedrake.petsc import PETSc

from dualporosity.backend.kernels import batches


class HybridOperator:
    """The context of a matrix-free PETSc matrix for the uncondensed system."""

    def __init__(self, system: HybridSystem) -> None:
        self.system = system
        self.facets = PETSc.Vec().createMPI((len(system.kinds), None), comm=system.comm)
        self.eliminations = [Elimination(part, self.facets) for part in system.parts]
        self.gathers = [Gather(term.index, self.facets) for term in system.facet_terms]
        self.idle = np.flatnonzero(system.kinds == Kind.IDLE)
        #: Their diagonal entries have the sign that keeps the reservoir block definite.
        self.idle_signs = np.where(self.idle < system.reservoir_size, -1.0, 1.0)
        #: Set by the preconditioner, if the system has line sources.
        self.source_solver: LineSourceSolver | None = None

    @cached_property
    def _image(self) -> PETSc.Vec:
        return self.facets.duplicate()

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Compute y = A x. This is collective."""
        inputs, self.facets.array_w[:] = self.system.split(x.array_r)
        outputs, rows = self.system.split(y.array_w)
        self._image.zeroEntries()
        for elimination, given, result in zip(self.eliminations, inputs, outputs, strict=True):
            elimination.multiply(given, self.facets, result, self._image)
        for term, gather in zip(self.system.facet_terms, self.gathers, strict=True):
            gather.add(apply(term.values, gather.read(self.facets)), self._image)
        if self.source_solver is not None:
            rates = self.source_solver.sources.law.inflows(self.system.source_state(x.array_r))
            self.source_solver.draw_on_facets(-rates, self._image)
            self.source_solver.draw_on_cells(-rates, outputs)
        rows[:] = self._image.array_r
        rows[self.idle] = self.idle_signs * self.facets.array_r[self.idle]


class StaticCondensation(fd.SCPC):
    """Eliminates the cell unknowns of each part, and solves for the facet unknowns.

    Firedrake's `SCPC` condenses at most three fields on all cells of a mesh. This one takes a
    `HybridOperator`. Its facet solver has the same prefix, `condensed_field_`.
    """

    condensed_ksp: PETSc.KSP
    #: Whether to skip the stopping test, because the result is a correction within a refinement.
    rough = False
    #: The Krylov iterations and the Newton steps of the last solve.
    iterations = steps = 0
    _source_solver: LineSourceSolver | None = None

    def initialize(self, pc: PETSc.PC) -> None:
        """Allocate the facet system and make its solver."""
        self.operator: HybridOperator = pc.getOperators()[1].getPythonContext()
        system = self.system = self.operator.system
        self._prefix = (pc.getOptionsPrefix() or "") + "condensed_field_"
        needs = self._needs = Needs.of(self._prefix)
        self._rhs, self._scaled = (self.operator.facets.duplicate() for _ in range(2))
        pattern = [pair for part in self.operator.eliminations for pair in part.pattern()]
        pattern += [(index, index) for index, _ in self._facet_terms()]
        self._cliques = system.cliques if needs.cliques else system.cliques[:0]
        pattern.append((self._cliques, self._cliques))
        tile_product = PETSc.Options(self._prefix).getBool("mat_tile_product", True)
        with PETSc.Log.Event("SCAllocate"):
            self._matrix = FacetMatrix(system, pattern, needs.split, tile_product)
        self._new_solver(pc)
        self.update(pc)

    def _facet_terms(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return the indices and values of the local matrices that come from no cell."""
        first = self._rhs.getOwnershipRange()[0]
        idle = (first + self.operator.idle[:, None]).astype(PETSc.IntType)
        terms = [(term.index, term.values) for term in self.system.facet_terms]
        return [*terms, (idle, self.operator.idle_signs[:, None, None])]

    def _entries(self) -> Iterator[Entries]:
        """Condense the cells, and yield all local matrices of the facet system in batches."""
        for elimination in self.operator.eliminations:
            yield from elimination.condense()
        for index, values in self._facet_terms():
            for batch in batches(len(index), index.shape[1] ** 2):
                yield index[batch], index[batch], values[batch]
        if self._source_solver:
            yield from self._source_solver.entries()

    def _new_solver(self, pc: PETSc.PC) -> None:
        """Make the facet system's KSP from the options, in place of any earlier one."""
        if hasattr(self, "condensed_ksp"):
            self.condensed_ksp.destroy()
        ksp = self.condensed_ksp = PETSc.KSP().create(comm=pc.comm)
        ksp.incrementTabLevel(1, parent=pc)
        ksp.setOptionsPrefix(self._prefix)
        ksp.setFromOptions()
        # PETSc reads no tolerance for preonly, but ours steers the refinement.
        ksp.setTolerances(rtol=PETSc.Options(self._prefix).getReal("ksp_rtol", ksp.rtol))
        self._hierarchy = Hierarchy(self.system, self._matrix, self._needs, self._prefix)
        self.facet_solver = FieldwiseSolver(ksp, self.system.kinds, self.system.in_macrofractures)

    def update(self, pc: PETSc.PC) -> None:
        """Condense the cells with their present coefficients, and set the facet solver up."""
        system, matrix = self.system, self._matrix
        if self._hierarchy.outdated():
            self._new_solver(pc)
        sources_in_use = self._source_solver.sources if self._source_solver else None
        if sources_in_use is not system.line_sources:
            self._free_source_solver()
            self._source_solver = LineSourceSolver(system, self.operator.eliminations, self._rhs)
            self.operator.source_solver = self._source_solver
        with PETSc.Log.Event("SCCondense"):
            self._assemble()

        diagonal, compliance = pivot_parts(system, matrix.matrix, self.operator.gathers)
        pivots = diagonal + compliance
        self._scale = 1 / np.sqrt(pivots)
        if self.condensed_ksp.getType() != PETSc.KSP.Type.PREONLY:
            self._scale *= field_weights(system, pivots)
        matrix.scale(self._scale)
        with PETSc.Log.Event("SCSetUpSolver"), self._abandoned_on_error():
            self._hierarchy.update(self.condensed_ksp, self._scale, compliance)
            if self._source_solver:
                self._source_solver.set_up(self.condensed_ksp, self._scale)

    @contextmanager
    def _abandoned_on_error(self) -> Iterator[None]:
        """Never free a solver with multigrid in it, once an exception has passed through it.

        PCMG borrows its right-hand side. After an error it frees that vector too, and crashes.
        """
        try:
            yield
        except BaseException as error:
            types = pc_types(PETSc.Options(self._prefix).getAll()).values()
            if any("mg" in kind for kind in types) and not isinstance(error, Stalled):
                self.condensed_ksp.incRef()
            raise

    def _assemble(self) -> None:
        """Assemble the facet matrix, and any coarse matrix, in one pass over the cells."""
        targets = [each for each in (self._matrix, self._hierarchy.coarse) if each is not None]
        for target in targets:
            target.clear()
        for rows, columns, values in self._entries():
            negated = -values  # which makes the reservoir block positive definite
            for target in targets:
                target.add(rows, columns, negated)
        # Explicit zeros keep room for the fill of an incomplete factorisation.
        for batch in batches(len(self._cliques), self._cliques.shape[1] ** 2):
            room = self._cliques[batch]
            self._matrix.add(room, room, np.zeros((*room.shape, room.shape[1])))
        for target in targets:
            target.assemble()

    def _free_source_solver(self) -> None:
        if self._source_solver:
            self._source_solver.free()

    def forward_elimination(self, pc: PETSc.PC, x: PETSc.Vec) -> None:
        """Form the right-hand side of the facet system."""
        self._loads, self._rhs.array_w[:] = self.system.split(x.array_r)
        for elimination, load in zip(self.operator.eliminations, self._loads, strict=True):
            elimination.forward(load, self._rhs)

    def exported(self, pc: PETSc.PC, load: PETSc.Vec) -> CondensedSystem:
        """Return a copy of the facet system for an uncondensed right-hand side."""
        self.forward_elimination(pc, load)
        rhs, scaling = self._rhs.duplicate(), self._rhs.duplicate()
        rhs.array_w[:] = -self._scale * self._rhs.array_r
        scaling.array_w[:] = self._scale
        fields = index_sets(self.system, pc.comm)
        return CondensedSystem(aij_copy(self._matrix.matrix), rhs, scaling, fields)

    def sc_solve(self, pc: PETSc.PC) -> None:
        """Solve the scaled facet system, together with any line sources."""
        self._rhs.array *= -self._scale
        solver, sources = self.facet_solver, self._source_solver
        with self._abandoned_on_error():
            if sources:
                self._source_state = sources.solve(self._loads, self._rhs, self._scaled, self.rough)
                self.iterations, self.steps = sources.iterations, sources.steps
            else:
                solve = solver.approximate if self.rough else solver.solve
                solve(self._rhs, self._scaled)
                self.iterations = solver.iterations
        self.operator.facets.array_w[:] = self._scale * self._scaled.array_r

    def backward_substitution(self, pc: PETSc.PC, y: PETSc.Vec) -> None:
        """Write the whole solution into `y`, recovering the cell unknowns from the facets'."""
        results, facets = self.system.split(y.array_w)
        facets[:] = self.operator.facets.array_r
        if self._source_solver:
            self.system.source_state(y.array)[:] = self._source_state
        eliminations = self.operator.eliminations
        for elimination, load, result in zip(eliminations, self._loads, results, strict=True):
            elimination.backward(load, self.operator.facets, result)

    def destroy(self, pc: PETSc.PC) -> None:
        """Let go of the facet system and its solver, which PETSc's contexts could keep alive."""
        if hasattr(self, "condensed_ksp"):
            self.condensed_ksp.destroy()
        self._free_source_solver()
        self.__dict__.clear()
