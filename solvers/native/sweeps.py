"""The presets' smoothers, SSOR and ICC(0), in single precision. The loops are in sweeps.c."""

import re
from collections.abc import Callable

import numpy as np
from dualporosity.solvers.native.substitution import replace_pc, skip_empty_blocks
from dualporosity.solvers.native.tiles import Tiles, is_halved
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
    others = _names(options, "pc_sor_") - {"pc_sor_its"}
    return options.getString("pc_type", "") == PETSc.PC.Type.SOR and not others


def _is_plain_icc(options: PETSc.Options) -> bool:
    others = _names(options, "pc_bjacobi_", "sub_") - {"sub_pc_type"}
    kinds = options.getString("pc_type", ""), options.getString("sub_pc_type", "")
    return kinds == (PETSc.PC.Type.BJACOBI, PETSc.PC.Type.ICC) and not others


def _names(options: PETSc.Options, *starts: str) -> set[str]:
    """PETSc also reads an option whose prefix lacks the number of the level."""
    general = PETSc.Options(re.sub(r"mg_levels_\d+_", "mg_levels_", options.prefix or "") or None)
    return {name for name in (*options.getAll(), *general.getAll()) if name.startswith(starts)}


class Sweeps:
    """Takes the place of a KSP's `sor`, or of its `bjacobi` with `icc`.

    Args:
        count: The pairs of sweeps. Ranks exchange their borders between them.
        fields: Labels the unknowns, for SSOR, which does as well without the tiles that join two
            labels. With None, one pair of sweeps applies an incomplete factorisation.
        original: The preconditioner that takes over again if that factorisation grows too much.
    """

    def __init__(
        self, count: int, fields: Callable[[], np.ndarray] | None, original: PETSc.PC
    ) -> None:
        self._count, self._fields, self._original, self._unstable = count, fields, original, False

    @classmethod
    def attach(cls, ksp: PETSc.KSP, fields: Callable[[], np.ndarray]) -> None:
        """Give it to a KSP that it suits."""
        sor = is_plain_sor(options := PETSc.Options(ksp.pc.getOptionsPrefix()))
        if is_halved(ksp.getOperators()[1]) and (sor or _is_plain_icc(options)):
            count = options.getInt("pc_sor_its", 1) if sor else 1
            replace_pc(ksp, cls(count, fields if sor else None, ksp.pc), "sweeps_")

    def setUp(self, pc: PETSc.PC) -> None:
        """Copy the matrix's present values."""
        matrix = pc.getOperators()[1]
        tiles, self._triangles, self._comm = Tiles(matrix), [], matrix.comm.tompi4py()
        count, width, rows, columns = tiles.count, tiles.width, tiles.rows(), tiles.columns
        native = self._native = Native("sweeps", self._comm, width)
        kept, incomplete = rows != columns, self._fields is None
        if self._fields is not None:
            fields = self._fields()[width - 1 :: width]  # a tile's first unknown may be idle
            kept &= fields[rows] == fields[columns]
        upper = tiles.values.copy() if incomplete else tiles.values
        self._inverses, chosen = np.empty((count, width, width)), np.flatnonzero(kept).astype("i4")
        native.prepare(count, tiles.starts, columns, upper, self._inverses, incomplete)
        rows, columns, lanes = rows[chosen], columns[chosen], max(2 ** (width - 1).bit_length(), 4)
        for backwards, (i, j) in enumerate([(columns, rows), (count - 1 - rows, columns)]):
            part = coo_array((chosen, (i, j)), (count, count)).tocsr()
            own = part.tocoo().row
            own = (count - 1 - own if backwards else own).astype("i4")
            values = np.zeros(len(chosen) * width**2 + lanes, "f4")
            native.divide(len(chosen), own, part.data, not backwards, upper, self._inverses, values)
            self._triangles.append((part.indptr.astype("i4"), part.indices.astype("i4"), values))
        large = [not abs(each[2]).max() < _GROWTH for each in self._triangles if incomplete]
        self._unstable = incomplete and anywhere(self._comm, any(large))
        if self._unstable:
            self._triangles = []
            self._original.setOperators(*pc.getOperators())
            skip_empty_blocks(self._original)
        self._work, self._border = np.zeros((3, count, lanes), "f4"), None
        if self._comm.size > 1 and self._count > 1:
            self._set_up_border(tiles, matrix.createVecLeft())

    def _set_up_border(self, tiles: Tiles, like: PETSc.Vec) -> None:
        """Put the tiles between the ranks in a matrix of their own, on the rows that have any."""
        comm, ghosts = self._comm, Gather(tiles.unknowns(tiles.ghosts), like)
        ghosts.add(np.ones(len(tiles.ghosts) * tiles.width), like)
        near = like.array_r[:: tiles.width] > 0
        near[tiles.outer_rows] = True
        self._near, size = np.flatnonzero(near), tiles.width * np.count_nonzero(near)
        self._near_values = PETSc.Vec().createMPI((size, None), comm=comm)
        first = self._near_values.owner_range[0] // tiles.width
        like.array_w[:] = (first + np.cumsum(near) - 1).repeat(tiles.width)
        columns = ghosts.read(like)[:: tiles.width][tiles.outer_columns].astype(PETSc.IntType)
        starts = np.searchsorted(tiles.outer_rows, [*self._near, tiles.count]).astype(PETSc.IntType)
        csr = starts, columns, tiles.outer_values.swapaxes(1, 2)
        self._border = PETSc.Mat().createBAIJ(((size, None),) * 2, tiles.width, csr=csr, comm=comm)
        self._near_sums = self._near_values.duplicate()

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Sweep forwards and backwards, from zero."""
        if self._unstable:
            self._original.apply(b, x)
            return
        with PETSc.Log.Event("Sweeps"):
            native, (count, width) = self._native, self._inverses.shape[:2]
            (divided, sums, found), size = self._work, np.zeros(1)
            native.divide_vector(count, self._inverses, b.array_r, x.array_w, size)
            if self._border is not None:
                self._comm.Allreduce(MPI.IN_PLACE, size, op=MPI.MAX)
            size[size == 0] = 1  # which keeps single precision within its range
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
        """Describe it."""
        kind = "bjacobi with icc" if self._fields is None else f"sor, {self._count} times"
        viewer.printfASCII(f"  {kind}, by tiles in single precision\n")

    def destroy(self, pc: PETSc.PC) -> None:
        """Free the copy now."""
        self.__dict__.clear()
