"""The presets' smoothers in single precision: block symmetric Gauss-Seidel, and ICC(0).

Both work by tiles. A smoother is bound by memory traffic and need not be accurate, so it keeps a
copy of the matrix in single precision. The loops are in sweeps.c.
"""

import numpy as np
from dualporosity.solvers.native.base import Unknowns, petsc_pc, skip_empty_blocks
from dualporosity.solvers.native.tiles import Tiles, is_sbaij
from dualporosity.solvers.system import Gather, apply
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy.sparse import coo_array

from dualporosity.backend.compiler import Native
from dualporosity.base.parallel import anywhere

#: An incomplete factor with an entry this large would lose all its digits in single precision.
_GROWTH = 1e5


class _Sweeps:
    """A Python PC of symmetric sweeps, each forwards and then backwards, over two triangles."""

    #: Whether the triangles are those of an incomplete factorisation, or else the matrix's own.
    _incomplete: bool
    #: PETSc's PC, while that serves in the place of the sweeps.
    _counterpart: PETSc.PC | None = None
    _count = 1
    #: The lower and the upper triangle, each in CSR format.
    _triangles: list[tuple[np.ndarray, np.ndarray, np.ndarray]]

    def setUp(self, pc: PETSc.PC) -> None:
        """Take the matrix's present values, or give them to PETSc's PC if the sweeps cannot."""
        self._counterpart = None
        if not self._incomplete:
            self._count = PETSc.Options(pc.getOptionsPrefix()).getInt("pc_sor_its", 1)
        matrix = pc.getOperators()[1]
        if is_sbaij(matrix) and self._copy_triangles(matrix, Unknowns.of(pc)):
            return
        self._triangles = []
        self._counterpart = petsc_pc(pc, {"pc_type": "bjacobi" if self._incomplete else "sor"})
        self._counterpart.setOperators(*pc.getOperators())
        if self._incomplete:
            skip_empty_blocks(self._counterpart)

    def _copy_triangles(self, matrix: PETSc.Mat, unknowns: Unknowns) -> bool:
        """Make the two triangles in single precision, and tell whether that suffices for them."""
        self._comm = matrix.comm.tompi4py()
        self._triangles = []
        tiles = Tiles(matrix)
        count, width = tiles.count, tiles.width
        rows, columns = tiles.rows(), tiles.columns
        native = self._native = Native("sweeps", self._comm, width)
        incomplete = self._incomplete
        kept = rows != columns
        if not incomplete and unknowns.fields is not None:
            fields = unknowns.fields()[width - 1 :: width]  # a tile's first unknown may be idle
            kept &= fields[rows] == fields[columns]
        upper = tiles.values.copy() if incomplete else tiles.values
        self._inverses = np.empty((count, width, width))
        native.prepare(count, tiles.starts, columns, upper, self._inverses, incomplete)
        chosen = np.flatnonzero(kept).astype("i4")
        rows, columns = rows[chosen], columns[chosen]
        lanes = max(2 ** (width - 1).bit_length(), 4)  # LANES in sweeps.c
        # The lower triangle for the forward sweep, and the upper one with its rows reversed.
        for backwards, (i, j) in enumerate([(columns, rows), (count - 1 - rows, columns)]):
            part = coo_array((chosen, (i, j)), (count, count)).tocsr()
            own = part.tocoo().row
            own = (count - 1 - own if backwards else own).astype("i4")
            values = np.zeros(len(chosen) * width**2 + lanes, "f4")
            native.divide(len(chosen), own, part.data, not backwards, upper, self._inverses, values)
            self._triangles.append((part.indptr.astype("i4"), part.indices.astype("i4"), values))
        if incomplete:
            bounded = all(abs(values).max() < _GROWTH for _, _, values in self._triangles)
            if anywhere(self._comm, not bounded):
                return False
        self._work = np.zeros((3, count, lanes), "f4")
        self._border = None
        if self._comm.size > 1 and self._count > 1:
            self._set_up_border(tiles, matrix.createVecLeft())
        return True

    def _set_up_border(self, tiles: Tiles, like: PETSc.Vec) -> None:
        """Copy the tiles that couple ranks into a matrix of their own, on the rows with any."""
        comm = self._comm
        ghosts = Gather(tiles.unknowns(tiles.ghosts), like)
        ghosts.add(np.ones(len(tiles.ghosts) * tiles.width), like)
        near = like.array_r[:: tiles.width] > 0
        near[tiles.outer_rows] = True
        self._near = np.flatnonzero(near)
        size = tiles.width * len(self._near)
        self._near_values = PETSc.Vec().createMPI((size, None), comm=comm)
        first = self._near_values.owner_range[0] // tiles.width
        like.array_w[:] = (first + np.cumsum(near) - 1).repeat(tiles.width)
        columns = ghosts.read(like)[:: tiles.width][tiles.outer_columns].astype(PETSc.IntType)
        starts = np.searchsorted(tiles.outer_rows, [*self._near, tiles.count]).astype(PETSc.IntType)
        csr = starts, columns, tiles.outer_values.swapaxes(1, 2)
        self._border = PETSc.Mat().createBAIJ(((size, None),) * 2, tiles.width, csr=csr, comm=comm)
        self._near_sums = self._near_values.duplicate()

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Apply the symmetric sweeps to the right-hand side `b`, starting from x = 0."""
        if self._counterpart is not None:
            self._counterpart.apply(b, x)
            return
        with PETSc.Log.Event("Sweeps"):
            native = self._native
            count, width = self._inverses.shape[:2]
            divided, sums, found = self._work
            size = np.zeros(1)  # gets the largest entry of D⁻¹ b
            native.divide_vector(count, self._inverses, b.array_r, x.array_w, size)
            if self._border is not None:
                self._comm.Allreduce(MPI.IN_PLACE, size, op=MPI.MAX)
            size[size == 0] = 1
            # Dividing by the size keeps the values within the range of single precision.
            native.convert(count, True, 1 / size, x.array_r, divided)
            sums[:] = 0
            for done in range(self._count):
                if done and self._border is not None:
                    near = self._near
                    values = self._near_values
                    others = self._near_sums
                    values.array_w[:] = found[near, :width].ravel()
                    self._border.mult(values, others)
                    self._border.multTransposeAdd(values, others, others)
                    left = b.array_r.reshape(-1, width)[near] / size
                    left -= others.array_r.reshape(-1, width)
                    divided[near, :width] = apply(self._inverses[near], left)
                for backwards, triangle in enumerate(self._triangles):
                    native.sweep(count, backwards, *triangle, divided, sums, found)
            native.convert(count, False, size, x.array_w, found)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        """Describe the smoother, for -ksp_view."""
        if self._counterpart is None:
            viewer.printfASCII(
                f"  {self._count} symmetric sweep(s), by tiles in single precision\n"
            )
        else:
            self._counterpart.view(viewer)

    def destroy(self, pc: PETSc.PC) -> None:
        """Free the copy of the matrix, without waiting for Python's garbage collector."""
        self.__dict__.clear()


class GaussSeidel(_Sweeps):
    """Block symmetric Gauss-Seidel, as a Python PC whose counterpart is PETSc's `sor`.

    The option `pc_sor_its` is the number of sweeps. The ranks exchange the values on their borders
    between them. Where the fractures and the matrix are weakly coupled, that coupling is left out.

    Examples
    --------
    >>> smoother = {"pc_type": "python", "pc_python_type": "dualporosity.solvers.GaussSeidel"}
    >>> options = {"condensed_field_mg_levels_fieldsplit_reservoir": smoother | {"pc_sor_its": 2}}
    >>> dp.solve(problem, preset="fieldsplit", solver_parameters=options)
    """

    _incomplete = False


class IncompleteCholesky(_Sweeps):
    """ICC(0) of each rank's rows, as a Python PC whose counterpart is `bjacobi` with `icc`.

    It has no options. The counterpart takes over if the factors grow too much for single precision.

    Examples
    --------
    >>> name = "dualporosity.solvers.IncompleteCholesky"
    >>> options = {"condensed_field": {"pc_type": "python", "pc_python_type": name}}
    >>> dp.solve(problem, preset="none", solver_parameters=options)
    """

    _incomplete = True
