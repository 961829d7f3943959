"""A parallel direct solver by substructuring: each rank eliminates its interior, MUMPS the rest.

MUMPS spends most of its time on the overhead of small fronts. So each rank first eliminates the
unknowns that no other rank touches, by the multifrontal method in nested-dissection order
(`fronts`). MUMPS gets the Schur complement on the *border*: the unknowns between ranks, and those
that need pivoting. The interior is quasi-definite, and so needs none. If that fails or would not
pay, MUMPS gets the whole matrix.
"""

import numpy as np
from dualporosity.solvers.native.base import Unknowns, petsc_pc
from dualporosity.solvers.native.fronts import Fronts
from dualporosity.solvers.native.tiles import Tiles, is_sbaij, tiled_matrix
from dualporosity.solvers.system import Gather
from firedrake.petsc import PETSc

from dualporosity.base.parallel import anywhere, offset

#: MUMPS gets the whole matrix if the border has more entries than this share of the factors'.
_BORDER_SHARE = 0.3
#: MUMPS also gets the whole matrix if a row's rounding errors have grown by this factor.
_GROWTH = 1e6
#: The error of a trial solve above which the factors are kept in double precision after all.
_SINGLE_PRECISION_ERROR = 1e-3
#: The tile rows of the border that are inserted at a time.
_STRIP = 32


class Dissection:
    """A sparse LDLᵀ factorisation of a symmetric, quasi-definite matrix, as a Python PC.

    Its counterpart is PETSc's `cholesky` with MUMPS, which it applies to the border. So it reads
    the options `pc_factor_` and `mat_mumps_`. A matrix that is not SBAIJ goes to MUMPS's LU.

    Attributes
    ----------
    fronts
        The factors of this rank's interior, or None if MUMPS has the whole matrix.

    Examples
    --------
    >>> options = {"pc_type": "python", "pc_python_type": "dualporosity.solvers.Dissection"}
    >>> dp.solve(problem, preset="none", solver_parameters={"condensed_field": options})
    """

    def __init__(self) -> None:
        self._mumps: PETSc.PC | None = None
        self._border: _Border | None = None
        self.fronts: Fronts | None = None

    def setUp(self, pc: PETSc.PC) -> None:
        """Factorise the matrix's present values."""
        matrix = pc.getOperators()[1]
        if self._mumps is None:
            kind = "cholesky" if is_sbaij(matrix) else "lu"
            self._mumps = petsc_pc(pc, {"pc_type": kind, "pc_factor_mat_solver_type": "mumps"})
            self._multipliers, _, self._single_precision = Unknowns.of(pc)
        if is_sbaij(matrix):
            self._dissect(pc, matrix)
        else:
            self._exact.setOperators(matrix)
            self._exact.setUp()
        pc.setFailedReason(self._exact.getFailedReason())

    @property
    def _exact(self) -> PETSc.PC:
        """MUMPS's factorisation of the border, or of the whole matrix."""
        assert self._mumps is not None
        return self._mumps

    def _dissect(self, pc: PETSc.PC, matrix: PETSc.Mat) -> None:
        tiles = Tiles(matrix)
        if self._border is None:
            with PETSc.Log.Event("DissectAnalyse"):
                self._analyse(matrix, tiles)
        with PETSc.Log.Event("DissectFactor"):
            self._factorise(matrix, tiles)
            if (
                self._single_precision
                and self.fronts is not None
                and not self._is_accurate(pc, matrix)
            ):
                self._single_precision = False
                self._factorise(matrix, tiles)

    def _analyse(self, matrix: PETSc.Mat, tiles: Tiles) -> None:
        """Choose the border and order the interior. Leave `fronts` None if the border is large."""
        comm = matrix.comm.tompi4py()
        ghosts = len(tiles.ghosts)
        marks = PETSc.Vec().createMPI((tiles.count, None), comm=comm)
        reached = Gather(tiles.ghosts.astype(PETSc.IntType), marks)
        reached.add(np.ones(ghosts), marks)
        kept = np.append(marks.array_r > 0, np.ones(ghosts, bool))
        # The border is never empty, so that MUMPS reads its options on one rank too.
        kept[tiles.count - 1 : tiles.count] = True
        multipliers = np.pad(self._multipliers.reshape(-1, tiles.width).any(axis=1), (0, ghosts))
        fronts = Fronts(comm, tiles, kept, multipliers)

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
        """Factorise the interior and then the border, or the whole matrix if that is unstable."""
        if self.fronts is not None and self._border is not None:
            dtype = np.float32 if self._single_precision else float
            updates, growth = self.fronts.factorise(tiles, dtype)
            allowed = np.where(
                self._multipliers, np.inf, _GROWTH * abs(matrix.getDiagonal().array_r)
            )
            stable = np.isfinite(growth).all() and (growth[: tiles.count].ravel() <= allowed).all()
            if anywhere(matrix.comm.tompi4py(), not stable):
                self.fronts = None
                self._exact.reset()
            else:
                self._border.fill(tiles, updates)
                matrix = self._border.matrix
        self._exact.setOperators(matrix)
        self._exact.setUp()

    def _is_accurate(self, pc: PETSc.PC, matrix: PETSc.Mat) -> bool:
        """Tell whether a trial solve finds a known solution. Rounding can ruin soft modes."""
        known, found = matrix.createVecs()
        known.array_w[:] = np.random.default_rng(0).random(known.getLocalSize())
        self.apply(pc, matrix @ known, found)
        found.axpy(-1.0, known)
        return found.norm(PETSc.NormType.INFINITY) < _SINGLE_PRECISION_ERROR

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Solve: eliminate the interior, solve on the border, and substitute back."""
        fronts = self.fronts
        border = self._border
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
        """Show MUMPS's factorisation, for -ksp_view."""
        if self._mumps is not None:
            part = "the whole matrix" if self.fronts is None else "the borders between the ranks"
            viewer.printfASCII(f"  MUMPS factorises {part}:\n")
            self._mumps.view(viewer)

    def destroy(self, pc: PETSc.PC) -> None:
        """Free the factors, without waiting for Python's garbage collector."""
        self.__dict__.clear()


class _Border:
    """The Schur complement on the border: the tile rows that `Fronts` has kept on all ranks.

    `numbers` has the global number, within the border, of each tile row that this rank has kept:
    its own, and then its ghosts.
    """

    matrix: PETSc.Mat

    def __init__(self, comm: PETSc.Comm, tiles: Tiles, fronts: Fronts, numbers: np.ndarray) -> None:
        self._comm = comm
        self._numbers = numbers
        self._width = tiles.width
        self._count = len(numbers) - len(tiles.ghosts)
        #: The number of border unknowns that this rank holds, with its ghosts.
        self.size = len(numbers) * tiles.width
        self._unknowns = tiles.unknowns(numbers)
        self._cliques = list(fronts.cliques())
        place = np.where(fronts.kept, np.cumsum(fronts.kept) - 1, -1).astype("i4")
        own = place[tiles.rows()], place[tiles.columns]
        outer = place[tiles.outer_rows], place[tiles.count + tiles.outer_columns]
        #: The own tiles and the outer tiles that join two rows of the border.
        self._among = [np.flatnonzero((i >= 0) & (j >= 0)) for i, j in (own, outer)]
        #: The row and the column of each of those, as indices into `numbers`.
        self._ends = np.hstack(
            [np.array(own)[:, self._among[0]], np.array(outer)[:, self._among[1]]]
        )

    def allocate(self) -> None:
        """Create the matrix, preallocated by an upper bound. It is collective."""
        numbers = self._numbers
        work = PETSc.Vec().createMPI((self._count, None), comm=self._comm)
        ranges = work.getOwnershipRanges()
        gather = Gather(numbers, work)
        owner = np.searchsorted(ranges, numbers, side="right")
        counts = np.zeros((2, len(numbers)))  # each row's tiles in its owner's columns, and others
        np.add.at(counts, (np.not_equal(*owner[self._ends]).astype(int), self._ends[0]), 1)
        for clique in self._cliques:
            ends = np.searchsorted(owner[clique], owner[clique], side="right")
            counts[:, clique] += ends - np.arange(len(clique)), len(clique) - ends
        limits = np.arange(self._count, 0, -1), ranges[-1] - work.owner_range[1]
        room = []
        for each, limit in zip(counts, limits, strict=True):
            work.zeroEntries()
            gather.add(each, work)
            room.append(np.minimum(work.array_r, limit).astype(PETSc.IntType))
        shape = self._count, self._count
        self.matrix = tiled_matrix(self._comm, self._width, shape, room, symmetric=True)
        self._b, self._x = self.matrix.createVecs()
        self._gather = Gather(self._unknowns, self._b)

    def fill(self, tiles: Tiles, updates: list[np.ndarray]) -> None:
        """Assemble the border's original tiles, and the updates from eliminating the interior.

        What lies below the diagonal is never read. The call is collective.
        """
        matrix = self.matrix
        add = PETSc.InsertMode.ADD
        if matrix.isAssembled():
            matrix.zeroEntries()
        for clique, update in zip(self._cliques, updates, strict=True):
            numbers = self._numbers[clique]
            square = update.reshape(self._width * len(clique), -1)
            # Strips of the upper triangle halve what PETSc must sort and send to other ranks.
            for first in range(0, len(clique), _STRIP):
                start = self._width * first
                strip = square[start : start + self._width * _STRIP, start:]
                matrix.setValuesBlocked(
                    numbers[first:][:_STRIP], numbers[first:], strip.ravel(), add
                )
        values = np.concatenate([tiles.values[self._among[0]], tiles.outer_values[self._among[1]]])
        if len(values):
            flat = values.swapaxes(1, 2).reshape(len(values), -1)
            matrix.setValuesBlockedRCV(*self._numbers[self._ends][..., None], flat, add)
        matrix.assemble()

    def solve(self, exact: PETSc.PC, values: np.ndarray) -> None:
        """Sum the ranks' parts of a right-hand side, solve, and put the solution in `values`."""
        self._b.zeroEntries()
        self._gather.add(values, self._b)
        exact.apply(self._b, self._x)
        values[:] = self._gather.read(self._x)
