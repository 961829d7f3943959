"""The presets' smoothers in single precision: block symmetric Gauss-Seidel, and ICC(0).

Both work by tiles, and replace PETSc's `sor` and `bjacobi` with `icc`. A smoother is bound by
memory traffic and need not be accurate, so it keeps a copy of the matrix in single precision. The
loops are in sweeps.c.
"""

import re
from collections.abc import Callable

import numpy as np
from dualporosity.solvers.native.substitution import replace_pc, skip_empty_blocks
from dualporosity.solvers.native.tiles import Tiles, is_sbaij
from dualporosity.solvers.system import Gather, apply
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy.sparse import coo_array

from dualporosity.backend.compiler import Native
from dualporosity.base.parallel import anywhere

#: An incomplete factor with an entry this large would lose all its digits in single precision.
_GROWTH = 1e5


def is_plain_sor(options: PETSc.Options) -> bool:
    """Tell whether options ask for SOR, and set nothing of it but the number of sweeps."""
    others = _option_names(options, "pc_sor_") - {"pc_sor_its"}
    return options.getString("pc_type", "") == PETSc.PC.Type.SOR and not others


def _is_plain_icc(options: PETSc.Options) -> bool:
    """Tell whether options ask for block Jacobi with ICC, and set nothing else of either."""
    others = _option_names(options, "pc_bjacobi_", "sub_") - {"sub_pc_type"}
    kinds = options.getString("pc_type", ""), options.getString("sub_pc_type", "")
    return kinds == (PETSc.PC.Type.BJACOBI, PETSc.PC.Type.ICC) and not others


def _option_names(options: PETSc.Options, *starts: str) -> set[str]:
    """Return the names of the options that begin with any of `starts`.

    In multigrid, PETSc also reads options whose prefix lacks the number of the level, so those
    count.
    """
    general = PETSc.Options(re.sub(r"mg_levels_\d+_", "mg_levels_", options.prefix or "") or None)
    return {name for name in (*options.getAll(), *general.getAll()) if name.startswith(starts)}


class Sweeps:
    """A PETSc Python PC that replaces `sor`, or `bjacobi` with `icc`, on an SBAIJ matrix.

    Parameters
    ----------
    count
        The number of symmetric sweeps, each forwards and then backwards. Ranks exchange the values
        on their borders between them.
    fields
        For Gauss-Seidel, a function that labels the owned unknowns. Tiles that join two labels are
        left out, which saves time where the fields are weakly coupled. If it is None, one symmetric
        sweep applies an incomplete Cholesky factorisation.
    original
        The replaced preconditioner, which takes over again if the incomplete factors grow too much.
    """

    def __init__(
        self, count: int, fields: Callable[[], np.ndarray] | None, original: PETSc.PC
    ) -> None:
        self._count = count
        self._fields = fields
        self._original = original
        self._unstable = False

    @classmethod
    def attach(cls, ksp: PETSc.KSP, fields: Callable[[], np.ndarray]) -> None:
        """Replace a KSP's preconditioner, if it is plain SOR or ICC on an SBAIJ matrix."""
        if not is_sbaij(ksp.getOperators()[1]):
            return
        options = PETSc.Options(ksp.pc.getOptionsPrefix())
        if is_plain_sor(options):
            replace_pc(ksp, cls(options.getInt("pc_sor_its", 1), fields, ksp.pc), "sweeps_")
        elif _is_plain_icc(options):
            replace_pc(ksp, cls(1, None, ksp.pc), "sweeps_")

    def setUp(self, pc: PETSc.PC) -> None:
        """Copy the matrix's two triangles in single precision, after factorising it if for ICC."""
        matrix = pc.getOperators()[1]
        self._comm = matrix.comm.tompi4py()
        self._triangles = []
        tiles = Tiles(matrix)
        count, width = tiles.count, tiles.width
        rows, columns = tiles.rows(), tiles.columns
        native = self._native = Native("sweeps", self._comm, width)
        incomplete = self._fields is None
        kept = rows != columns
        if self._fields is not None:
            fields = self._fields()[width - 1 :: width]  # a tile's first unknown may be idle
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
            self._unstable = anywhere(self._comm, not bounded)
        if self._unstable:
            self._triangles = []
            self._original.setOperators(*pc.getOperators())
            skip_empty_blocks(self._original)
        self._work = np.zeros((3, count, lanes), "f4")
        self._border = None
        if self._comm.size > 1 and self._count > 1:
            self._set_up_border(tiles, matrix.createVecLeft())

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
        if self._unstable:
            self._original.apply(b, x)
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
                    near, values, others = self._near, self._near_values, self._near_sums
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
        kind = "bjacobi with icc" if self._fields is None else f"sor, {self._count} times"
        viewer.printfASCII(f"  {kind}, by tiles in single precision\n")

    def destroy(self, pc: PETSc.PC) -> None:
        """Free the copy of the matrix, without waiting for Python's garbage collector."""
        self.__dict__.clear()
