"""Go on condensing before MUMPS: each rank eliminates the unknowns that no other one touches.

MUMPS spends most of its time on the overhead of small fronts. It is left the ranks' borders, which
are dense, and what needs pivoting. The rest of the system is quasi-definite, and so needs none.
"""

import numpy as np
from dualporosity.solvers.native.fronts import Fronts
from dualporosity.solvers.native.substitution import replace_pc
from dualporosity.solvers.native.tiles import Tiles, is_halved, tiled_matrix
from dualporosity.solvers.system import Gather
from firedrake.petsc import PETSc

from dualporosity.base.parallel import anywhere, offset

#: MUMPS gets the whole matrix if the borders have more entries than this share of the factors', or
#: if the rounding errors of a row have grown by this factor.
_BORDER_SHARE, _GROWTH = 0.3, 1e6
_ROUGH = 1e-3


class Dissection:
    """Takes the place of a KSP's Cholesky factorisation, which it applies to what is left.

    Attributes:
        fronts: The rank's factors, or None if it has left all to MUMPS.
    """

    def __init__(self, exact: PETSc.PC, late: np.ndarray, rough: bool) -> None:
        self._exact, self._late, self._rough = exact, late, rough
        self._border: _Border | None = None
        self.fronts: Fronts | None = None

    @classmethod
    def attach(cls, ksp: PETSc.KSP, late: np.ndarray, rough: bool) -> None:
        """Give it to a KSP that it suits. `late` marks the unknowns with no pivot of their own.

        If a `rough` answer will do, its factors are kept in single precision, where that gives one.
        """
        exact, matrix = ksp.pc, ksp.getOperators()[1]
        suits = exact.getType() == PETSc.PC.Type.CHOLESKY and is_halved(matrix)
        if suits and PETSc.Options(exact.getOptionsPrefix()).getBool("pc_dissection", True):
            replace_pc(ksp, cls(exact, late, rough), "dissection_")

    def setUp(self, pc: PETSc.PC) -> None:
        """Factorise the matrix's present values."""
        tiles = Tiles(matrix := pc.getOperators()[1])
        if self._border is None:
            with PETSc.Log.Event("DissectAnalyse"):
                self._analyse(matrix, tiles)
        with PETSc.Log.Event("DissectFactor"):
            self._factorise(matrix, tiles)
            if self._rough and self.fronts is not None and not self._suffices(pc, matrix):
                self._rough = False
                self._factorise(matrix, tiles)
        pc.setFailedReason(self._exact.getFailedReason())

    def _analyse(self, matrix: PETSc.Mat, tiles: Tiles) -> None:
        comm, ghosts = matrix.comm.tompi4py(), len(tiles.ghosts)
        marks = PETSc.Vec().createMPI((tiles.count, None), comm=comm)
        reached = Gather(tiles.ghosts.astype(PETSc.IntType), marks)
        reached.add(np.ones(ghosts), marks)
        kept = np.append(marks.array_r > 0, np.ones(ghosts, bool))
        kept[tiles.count - 1 : tiles.count] = (
            True  # so that MUMPS reads its options on one rank too
        )
        late = np.pad(self._late.reshape(-1, tiles.width).any(axis=1), (0, ghosts))
        fronts = Fronts(comm, tiles, kept, late)

        own = fronts.kept[: tiles.count]
        marks.array_w[:] = offset(comm, own.sum()) + np.cumsum(own) - 1
        numbers = np.append(marks.array_r[own], reached.read(marks)).astype(PETSc.IntType)
        self._border = _Border(comm, tiles, fronts, numbers)
        border = sum((tiles.width * len(each)) ** 2 / 2 for each in fronts.cliques())
        if comm.allreduce(border) <= _BORDER_SHARE * comm.allreduce(fronts.size):
            self._border.allocate()
            self.fronts = fronts
            self._order = tiles.unknowns(fronts.order[: len(kept) - ghosts]).astype(np.intp)

    def _factorise(self, matrix: PETSc.Mat, tiles: Tiles) -> None:
        if self.fronts is not None and self._border is not None:
            updates, growth = self.fronts.factorise(tiles, np.float32 if self._rough else float)
            allowed = np.where(self._late, np.inf, _GROWTH * abs(matrix.getDiagonal().array_r))
            stable = np.isfinite(growth).all() and (growth[: tiles.count].ravel() <= allowed).all()
            if anywhere(matrix.comm.tompi4py(), not stable):
                self.fronts = None
                self._exact.reset()
            else:
                self._border.fill(tiles, updates)
                matrix = self._border.matrix
        self._exact.setOperators(matrix)
        self._exact.setUp()

    def _suffices(self, pc: PETSc.PC, matrix: PETSc.Mat) -> bool:
        """Try to find a known solution. Rounded factors may get the softest motions all wrong."""
        known, found = matrix.createVecs()
        known.array_w[:] = np.random.default_rng(0).random(known.getLocalSize())
        self.apply(pc, matrix @ known, found)
        found.axpy(-1.0, known)
        return found.norm(PETSc.NormType.INFINITY) < _ROUGH

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Solve."""
        fronts, border = self.fronts, self._border
        if fronts is None or border is None:
            self._exact.apply(b, x)
            return
        with PETSc.Log.Event("DissectSolve"):
            own, ghosts = np.split(fronts.x, [len(self._order)])
            size = b.norm(PETSc.NormType.INFINITY) or 1.0  # single precision has a narrow range
            np.divide(b.array_r.take(self._order), size, out=own, casting="same_kind")
            ghosts[:] = 0
            fronts.forward()
            border.solve(self._exact, fronts.x[len(fronts.x) - border.size :])
            fronts.backward()
            x.array_w[self._order] = own
            x.scale(size)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        """Show what MUMPS has."""
        self._exact.view(viewer)

    def destroy(self, pc: PETSc.PC) -> None:
        """Free the factors now."""
        self.__dict__.clear()


class _Border:
    """The Schur complement on the kept rows, which have these global `numbers`."""

    matrix: PETSc.Mat

    def __init__(self, comm: PETSc.Comm, tiles: Tiles, fronts: Fronts, numbers: np.ndarray) -> None:
        self._comm, self._numbers, self._width = comm, numbers, tiles.width
        self._count, self.size = len(numbers) - len(tiles.ghosts), len(numbers) * tiles.width
        self._unknowns, self._cliques = tiles.unknowns(numbers), list(fronts.cliques())
        place = np.where(fronts.kept, np.cumsum(fronts.kept) - 1, -1).astype("i4")
        own = place[tiles.rows()], place[tiles.columns]
        outer = place[tiles.outer_rows], place[tiles.count + tiles.outer_columns]
        #: The own and the outer tiles that join two kept rows, and those rows.
        self._among = [np.flatnonzero((i >= 0) & (j >= 0)) for i, j in (own, outer)]
        self._ends = np.hstack(
            [np.array(own)[:, self._among[0]], np.array(outer)[:, self._among[1]]]
        )

    def allocate(self) -> None:
        """Make the matrix, with some room to spare."""
        numbers, width = self._numbers, self._width
        work = PETSc.Vec().createMPI((self._count, None), comm=self._comm)
        ranges, gather = work.getOwnershipRanges(), Gather(numbers, work)
        owner, counts = np.searchsorted(ranges, numbers, side="right"), np.zeros((2, len(numbers)))
        np.add.at(counts, (np.not_equal(*owner[self._ends]).astype(int), self._ends[0]), 1)
        for clique in self._cliques:
            ends = np.searchsorted(owner[clique], owner[clique], side="right")
            counts[:, clique] += ends - np.arange(len(clique)), len(clique) - ends
        room, limits = [], (np.arange(self._count, 0, -1), ranges[-1] - work.owner_range[1])
        for each, limit in zip(counts, limits, strict=True):
            work.zeroEntries()
            gather.add(each, work)
            room.append(np.minimum(work.array_r, limit).astype(PETSc.IntType))
        self.matrix = tiled_matrix(self._comm, width, (self._count,) * 2, room, symmetric=True)
        self._b, self._x = self.matrix.createVecs()
        self._gather = Gather(self._unknowns, self._b)

    def fill(self, tiles: Tiles, updates: list[np.ndarray]) -> None:
        """Sum it. What lies below the diagonal is never read."""
        matrix, add = self.matrix, PETSc.InsertMode.ADD
        if matrix.isAssembled():
            matrix.zeroEntries()
        for clique, update in zip(self._cliques, updates, strict=True):
            matrix.setValuesBlocked(self._numbers[clique], self._numbers[clique], update, add)
        values = np.concatenate([tiles.values[self._among[0]], tiles.outer_values[self._among[1]]])
        if len(values):
            flat = values.swapaxes(1, 2).reshape(len(values), -1)
            matrix.setValuesBlockedRCV(*self._numbers[self._ends][..., None], flat, add)
        matrix.assemble()

    def solve(self, exact: PETSc.PC, values: np.ndarray) -> None:
        """Replace this rank's share of a right-hand side by the solution."""
        self._b.zeroEntries()
        self._gather.add(values, self._b)
        exact.apply(self._b, self._x)
        values[:] = self._gather.read(self._x)
