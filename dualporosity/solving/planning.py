"""Estimate what each preset costs, and choose one. The constants are fitted to the benchmarks."""

from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from dualporosity.base.machine import node_memory
from dualporosity.base.parallel import total, totals
from dualporosity.errors import InputError, suggestion
from dualporosity.solvers.linear import flattened
from dualporosity.solvers.multilevel.stretched import STIFF
from dualporosity.solvers.presets import (
    CHOICES,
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
#: The operations per facet unknown at which, in 3D, a factorisation stops paying.
_DIRECT_WORK, _DIRECT_WORK_IN_TIME, _CONDUIT_WORK = 2e6, 2e7, 5e5
#: The same in 2D, for a single solve by the usual options. Otherwise it always pays there. With
#: fewer unknowns than this, its further digits are worth the second that it costs.
_DIRECT_WORK_2D, _FEW_2D = 1.6e4, 5e5
#: Past these sizes MUMPS scales badly: on the whole system, and on the coarse level.
_DIRECT_UNKNOWNS, _FIELDSPLIT_UNKNOWNS = 4e6, {2: 1e8, 3: 2e7}
#: What the exact solve of stiff rock needs, for each entry in its rows.
_STIFF_BYTES = 30
#: Past this share of stiff unknowns, the rock is smoothed as stretched rock.
_STIFF_SHARE = 0.1
#: In time the solver's errors add up, and a spring sums them, so the default tolerance is tighter.
_RTOL, _RTOL_IN_TIME = "condensed_field_ksp_rtol", 1e-10
#: 'auto' moves on after this many iterations, if it has somewhere to go.
_MAX_IT, _PATIENCE = "condensed_field_ksp_max_it", 150
#: Past this share of the memory, FGMRES keeps fewer vectors.
_CRAMPED, _RESTART, _SHORT_RESTART = 0.6, "condensed_field_ksp_gmres_restart", 12


def checked_preset(preset: str) -> str:
    """Return a preset's name in small letters, or refuse it."""
    if (name := str(preset).lower()) not in CHOICES:
        raise InputError(f"there is no preset '{preset}'. {suggestion(preset, CHOICES)}")
    return name


class Plan:
    """The preset for a numbering, and the bytes that each preset would need on all ranks.

    Making one is collective. If the user `has_own_options` for the facet solver, 'auto' keeps to
    'direct' in 2D, since those options were probably tuned for it.
    """

    def __init__(self, discrete: Discretisation, preset: str, has_own_options: bool) -> None:
        numbering, anisotropy = discrete.numbering, discrete.anisotropy
        transient, symmetric = discrete.transient, discrete.operator.symmetric
        plain = not (has_own_options or discrete.needs_refinement)
        layout, comm = numbering.layout, numbering.layout.comm
        dim, nodes = layout.geometry.dim, numbering.stress.shape[-1]
        node = comm.Split_type(MPI.COMM_TYPE_SHARED)
        self.available = comm.size * comm.allreduce(node_memory() / node.size, op=MPI.MIN)
        node.Free()

        self.unknowns = count = numbering.count
        # The reservoir and the conduits: their unknowns, and how many of them share a facet.
        sizes = np.array([count - numbering.conduit_count, numbering.conduit_count])
        dual = total(comm, layout.flows["matrix"]) / max(total(comm, ~layout.free), 1)
        blocks = nodes * np.array([1 + dual, dim + 1])
        self._numbering, self._sizes, self._transient = numbering, sizes, transient
        self.symmetric, triangles = symmetric, 1 if symmetric else 2
        entries = (2 * dim + 1) * blocks * sizes

        def factorisation(cells: np.ndarray, rim: np.ndarray, parts: slice) -> tuple[float, float]:
            """Estimate the bytes and the operations per unknown."""
            across = 4.9 * total(comm, cells) / max(total(comm, rim), 1)  # cells over rim facets
            fill = 16 * across if dim == 3 else 16 * np.log2(max(across, 2))
            work = blocks[parts] ** 2 @ sizes[parts] * across ** (2 * dim - 3) / max(count, 1)
            size = 14 * entries[parts].sum() + fill * (blocks[parts] @ sizes[parts])
            return triangles * size, triangles * work

        exterior = layout.geometry.exterior
        whole, whole_work = factorisation(np.ones_like(layout.free), exterior, slice(None))
        rim = (exterior | layout.interface)[layout.free]
        conduit, conduit_work = factorisation(layout.free, rim, slice(1, 2))
        common = 3e8 * comm.size + 4.2 * triangles * entries.sum() + 800 * count
        self._automatic, self.bytes = preset == "auto", {"direct": common + whole}
        most = _DIRECT_WORK_IN_TIME if transient else _DIRECT_WORK
        if dim == 2:
            single = plain and symmetric and not transient and count > _FEW_2D
            most = _DIRECT_WORK_2D if single else np.inf
        pays = {
            "direct": count <= _DIRECT_UNKNOWNS
            and whole_work < most
            and self.bytes["direct"] < 0.8 * self.available
        }
        # The smoothers factorise what is stiff, so there 'multigrid' saves nothing on a conduit.
        stiff = np.zeros(2)
        if not (pays["direct"] and preset in ("auto", "direct")):
            stiff = self._stiff_shares(anisotropy())
        iterative = common + 4.2 * entries[0] + 700 * count + _STIFF_BYTES * stiff[0] * entries[0]
        self.bytes["fieldsplit"] = iterative + conduit
        self.bytes["multigrid"] = iterative + 4.2 * triangles * entries[1] + stiff[1] * conduit
        pays["fieldsplit"] = count <= _FIELDSPLIT_UNKNOWNS[dim] and (
            conduit_work * (dim == 3) < _CONDUIT_WORK or stiff[1] > 0.5
        )
        # When memory is short, multigrid is worth its time only if it saves much.
        room = max(0.8 * self.available, 1.15 * self.bytes["multigrid"])
        fitting = (name for name in pays if pays[name] and self.bytes[name] < room)
        self._best = next(fitting, "multigrid")
        self.preset = self._best if self._automatic else preset
        #: Whether 'auto' may have left 'direct' for speed alone, which must not cost its balance.
        self.replaces_direct = (
            self._automatic and most == _DIRECT_WORK_2D and count <= _DIRECT_UNKNOWNS
        )

    def _stiff_shares(self, anisotropy: np.ndarray) -> np.ndarray:
        comm, free = self._numbering.layout.comm, self._numbering.kinds > Kind.MATRIX
        return totals(comm, free, anisotropy > STIFF, 2) / np.maximum(self._sizes, 1)

    def options(self, anisotropy: Callable[[], np.ndarray], is_tight: bool) -> Options:
        """Return the preset's options, as they suit this problem.

        If it `is_tight`, or in time, the tolerance is tighter than the preset's.
        """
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
        sturdier = names[: names.index(self.preset)][::-1] if self._automatic else []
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
        """Refuse a direct solve that cannot fit."""
        if self.preset == "direct" and self.bytes["direct"] > self.available:
            needed, other = self.bytes["direct"] / GIB, self.bytes[self._best] / GIB
            raise InputError(
                f"the preset 'direct' needs about {needed:.1f} GiB for {self.unknowns:,} facet "
                f"unknowns, and there are {self.available / GIB:.1f} GiB. Use the preset "
                f"'{self._best}' (about {other:.1f} GiB), or more nodes"
            )

    def __str__(self) -> str:
        chosen = "'auto' chose" if self._automatic else "preset"
        return (
            f"{self.unknowns:,} facet unknowns; {chosen} '{self.preset}', which needs about "
            f"{self.bytes[self.preset] / GIB:.1f} of {self.available / GIB:.1f} GiB"
        )
