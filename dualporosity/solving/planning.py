"""Estimate the memory and the work of each solver preset, and choose one for 'auto'.

'auto' takes the most robust preset that pays and fits in memory: 'direct', then 'fieldsplit', then
'multigrid'. The estimates need only the numbering and the shape of the domain, so they come before
any assembly. Their constants are fitted to the benchmark `memory`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from dualporosity.base.machine import node_memory
from dualporosity.base.parallel import total, totals
from dualporosity.errors import InputError, suggestion
from dualporosity.physics.fields import MATRIX
from dualporosity.solvers.multilevel.stretched import STIFF
from dualporosity.solvers.options import flattened
from dualporosity.solvers.presets import (
    CHOICES,
    NONE,
    PRESETS,
    Options,
    in_stretched_rock,
    without_symmetry,
)
from dualporosity.solvers.system import Kind
from dualporosity.solving.discretisation import Discretisation

GIB = 2**30
#: The Reynolds number of a conduit up to which 'multigrid' copes with convection, with a margin.
MULTIGRID_REYNOLDS = 1000
#: The operations per facet unknown at which, in 3D, factorising the whole system stops paying:
#: for steady flow, and in time.
_DIRECT_WORK, _DIRECT_WORK_IN_TIME = 2e6, 2e7
#: The operations per facet unknown at which, in 3D, factorising the conduits' block stops paying.
_CONDUIT_WORK = 5e5
#: The operations per facet unknown at which, in 2D, a factorisation stops paying for a single solve
#: by the usual options. In any other case it always pays there.
_DIRECT_WORK_2D = 1.6e4
#: With fewer unknowns in 2D, a factorisation's further digits are worth the second that it costs.
_FEW_2D = 5e5
#: Past this many unknowns, MUMPS scales badly on the whole system.
_DIRECT_UNKNOWNS = 4e6
#: Past this many unknowns in each dimension, MUMPS scales badly on the coarse level.
_FIELDSPLIT_UNKNOWNS = {2: 1e8, 3: 2e7}
#: The bytes that the exact solve of stiff rock needs, for each entry in its rows.
_STIFF_BYTES = 30
#: Past this share of stiff unknowns, the rock is smoothed as stretched rock.
_STIFF_SHARE = 0.1
#: In time the solver's errors add up, and a spring sums them, so the default tolerance is tighter.
_RTOL_IN_TIME = 1e-10
#: 'auto' moves on after this many iterations, if there is a more robust preset.
_PATIENCE = 150
#: If a preset needs more than this share of the memory, FGMRES restarts after so many vectors.
_CRAMPED, _SHORT_RESTART = 0.6, 12

_RTOL = "condensed_field_ksp_rtol"
_MAX_IT = "condensed_field_ksp_max_it"
_RESTART = "condensed_field_ksp_gmres_restart"


def checked_preset(preset: str) -> str:
    """Return a preset's name in small letters, or refuse it."""
    if (name := str(preset).lower()) not in CHOICES:
        raise InputError(f"there is no preset '{preset}'. {suggestion(preset, CHOICES)}")
    return name


def _available_memory(comm: MPI.Comm) -> float:
    """Return the bytes that all ranks have, if each has as little as the one with the least."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    per_rank = comm.allreduce(node_memory() / node.size, op=MPI.MIN)
    node.Free()
    return comm.size * per_rank


class _Cost(NamedTuple):
    """The estimated cost of a sparse factorisation."""

    #: Its memory on all ranks, in bytes.
    memory: float
    #: Its operations, per facet unknown of the whole system.
    work: float


class Plan:
    """The preset for a discrete problem, and the memory that each preset would need.

    Making one is collective. If the user `has_own_options` for the facet solver, 'auto' keeps to
    'direct' in 2D, since those options were probably tuned for it.

    Attributes:
        preset: The preset to use. It is never "auto".
        is_automatic: Whether 'auto' has chosen it.
        unknowns: The number of facet unknowns.
        bytes: The estimated memory of each preset, on all ranks together.
        available: The memory that the ranks have together, in bytes.
        replaces_direct: Whether 'auto' may have left 'direct' for speed alone. The mass balance
            must then be as good as with 'direct'.
    """

    def __init__(self, discrete: Discretisation, preset: str, has_own_options: bool) -> None:
        numbering = self._numbering = discrete.numbering
        layout = numbering.layout
        self._dim = layout.geometry.dim
        self._transient = discrete.transient
        self.is_automatic = preset == "auto"
        self.symmetric = discrete.operator.symmetric
        #: How many triangles of a matrix are stored.
        self._triangles = 1 if self.symmetric else 2
        self.available = _available_memory(layout.comm)
        self.unknowns = numbering.count
        self._measure_blocks()

        exterior = layout.geometry.exterior
        whole = self._factorisation(np.ones_like(layout.free), exterior, slice(None))
        rim = (exterior | layout.interface)[layout.free]
        conduit = self._factorisation(layout.free, rim, slice(1, 2))
        common = self._common_bytes()
        self.bytes = {"direct": common + whole.memory}
        work_limit = self._direct_work_limit(has_own_options or discrete.needs_refinement)
        is_small = self.unknowns <= _DIRECT_UNKNOWNS
        direct_pays = (
            is_small and whole.work < work_limit and self.bytes["direct"] < 0.8 * self.available
        )

        stiff = np.zeros(2)
        if not (direct_pays and preset in ("auto", "direct")):
            stiff = self._stiff_shares(discrete.anisotropy())
        self.bytes |= self._iterative_bytes(common, conduit, stiff)
        # The smoothers factorise what is stiff, so there 'multigrid' saves nothing on a conduit.
        conduit_work = conduit.work if self._dim == 3 else 0.0
        fieldsplit_pays = self.unknowns <= _FIELDSPLIT_UNKNOWNS[self._dim] and (
            conduit_work < _CONDUIT_WORK or stiff[1] > 0.5
        )

        self._best = self._first_that_fits({"direct": direct_pays, "fieldsplit": fieldsplit_pays})
        self.preset = self._best if self.is_automatic else preset
        self.replaces_direct = self.is_automatic and work_limit == _DIRECT_WORK_2D and is_small

    def _measure_blocks(self) -> None:
        """Size the two blocks of the facet system: the reservoir's, and then the conduits'."""
        numbering, layout = self._numbering, self._numbering.layout
        with_matrix = total(layout.comm, layout.flows[MATRIX])
        matrix_share = with_matrix / max(total(layout.comm, ~layout.free), 1)
        nodes = numbering.stress.shape[-1]
        #: Each block's unknowns, how many of them share a facet, and its matrix's entries.
        self._sizes = np.array([self.unknowns - numbering.conduit_count, numbering.conduit_count])
        self._per_facet = nodes * np.array([1 + matrix_share, self._dim + 1])
        self._entries = (2 * self._dim + 1) * self._per_facet * self._sizes

    def _factorisation(self, cells: np.ndarray, rim: np.ndarray, blocks: slice) -> _Cost:
        """Estimate the cost of factorising some blocks, from masks of their cells and rim."""
        comm = self._numbering.layout.comm
        per_facet, sizes = self._per_facet[blocks], self._sizes[blocks]
        # The number of cells across the domain follows from the ratio of cells to rim facets.
        across = 4.9 * total(comm, cells) / max(total(comm, rim), 1)
        fill = 34 * (across if self._dim == 3 else np.log2(max(across, 2)))
        work = per_facet**2 @ sizes * across ** (2 * self._dim - 3) / max(self.unknowns, 1)
        memory = fill * (per_facet @ sizes)
        return _Cost(self._triangles * memory, self._triangles * work)

    def _common_bytes(self) -> float:
        """Estimate the memory that every preset needs, whatever its preconditioner."""
        ranks = self._numbering.layout.comm.size
        return 2.75e8 * ranks + 4.2 * self._triangles * self._entries.sum() + 300 * self.unknowns

    def _iterative_bytes(
        self, common: float, conduit: _Cost, stiff: np.ndarray
    ) -> dict[str, float]:
        """Estimate the memory of the iterative presets, given each block's `stiff` share."""
        in_rock, in_conduits = self._entries
        shared = common + 950 * self.unknowns + _STIFF_BYTES * stiff[0] * in_rock
        # A symmetric smoother keeps its factors in single precision.
        factors = conduit.memory * (0.45 if self.symmetric else 1.0)
        return {
            "fieldsplit": shared + factors,
            "multigrid": shared + 11 * self._triangles * in_conduits + stiff[1] * factors,
        }

    def _direct_work_limit(self, favours_direct: bool) -> float:
        """Return the operations per unknown up to which a factorisation of all blocks pays."""
        if self._dim == 3:
            return _DIRECT_WORK_IN_TIME if self._transient else _DIRECT_WORK
        is_single_solve = not favours_direct and self.symmetric and not self._transient
        return _DIRECT_WORK_2D if is_single_solve and self.unknowns > _FEW_2D else np.inf

    def _first_that_fits(self, pays: dict[str, bool]) -> str:
        """Return the first preset that pays and fits in memory, or else 'multigrid'."""
        # When memory is short, multigrid is worth its time only if it saves much.
        room = max(0.8 * self.available, 1.15 * self.bytes["multigrid"])
        fitting = (name for name in pays if pays[name] and self.bytes[name] < room)
        return next(fitting, "multigrid")

    def _stiff_shares(self, anisotropy: np.ndarray) -> np.ndarray:
        """Return the share of each block's unknowns whose anisotropy is above `STIFF`."""
        in_conduit = self._numbering.kinds > Kind.MATRIX
        counts = totals(self._numbering.layout.comm, in_conduit, anisotropy > STIFF, 2)
        return counts / np.maximum(self._sizes, 1)

    def options(self, anisotropy: Callable[[], np.ndarray], is_tight: bool) -> Options:
        """Return the preset's PETSc options, adapted to this problem. This is collective.

        In time, or if the caller says that the solve `is_tight`, the tolerance is at most
        `_RTOL_IN_TIME`.
        """
        if self.preset == "none":
            return flattened(NONE)
        options = flattened(PRESETS[self.preset])
        if self._transient or is_tight:
            options[_RTOL] = min(options[_RTOL], _RTOL_IN_TIME)
        if self.next_preset is not None:
            options[_MAX_IT] = _PATIENCE
        if self.preset != "direct" and self.bytes[self.preset] > _CRAMPED * self.available:
            options[_RESTART] = _SHORT_RESTART
        if self.preset != "direct" and self._stiff_shares(anisotropy())[0] > _STIFF_SHARE:
            options |= flattened(in_stretched_rock(beside_conduits=bool(self._sizes[1])))
        return options if self.symmetric else without_symmetry(options)

    @property
    def next_preset(self) -> str | None:
        """The next more robust preset that fits in memory, if 'auto' may choose one."""
        names = list(PRESETS)
        sturdier = names[: names.index(self.preset)][::-1] if self.is_automatic else []
        return next((name for name in sturdier if self.bytes[name] < 0.9 * self.available), None)

    @property
    def minds_convection(self) -> bool:
        """Whether 'auto' should leave this preset past `MULTIGRID_REYNOLDS`."""
        return self.preset == "multigrid" and self.next_preset is not None

    def fall_back(self) -> bool:
        """Move to `next_preset`, and tell whether there was one."""
        following = self.next_preset
        self.preset = following or self.preset
        return following is not None

    def check_memory(self) -> None:
        """Check that a direct solve fits in memory, and otherwise name a preset to use."""
        if self.preset == "direct" and self.bytes["direct"] > self.available:
            needed = self.bytes["direct"] / GIB
            other = self.bytes[self._best] / GIB
            raise InputError(
                f"the preset 'direct' needs about {needed:.1f} GiB for {self.unknowns:,} facet "
                f"unknowns, and there are {self.available / GIB:.1f} GiB. Use the preset "
                f"'{self._best}' (about {other:.1f} GiB), or more nodes"
            )

    def __str__(self) -> str:
        if self.preset == "none":
            return f"{self.unknowns:,} facet unknowns; no preset, so the memory is not estimated"
        chosen = "'auto' chose" if self.is_automatic else "preset"
        return (
            f"{self.unknowns:,} facet unknowns; {chosen} '{self.preset}', which needs about "
            f"{self.bytes[self.preset] / GIB:.1f} of {self.available / GIB:.1f} GiB"
        )
