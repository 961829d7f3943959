"""The solver presets: plain dictionaries of PETSc options, nested as Firedrake nests them."""

from typing import Any

Options = dict[str, Any]


def _condensed(facet_solver: Options) -> Options:
    return {
        "ksp_type": "preonly",
        "pc_type": "python",
        "pc_python_type": "dualporosity.solvers.StaticCondensation",
        "condensed_field": facet_solver,
    }


#: A symmetric indefinite factorisation. Beside tight rock, pivots are delayed and need room.
_MUMPS: Options = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 100,
}

#: One V-cycle of smoothed aggregation.
_GAMG: Options = {
    "ksp_type": "preonly",
    "pc_type": "gamg",
    "pc_gamg_reuse_interpolation": False,
    "pc_gamg_threshold": 0.01,
    "pc_gamg_aggressive_coarsening": 0,
    "mg_levels": {"ksp_type": "richardson", "ksp_max_it": 1, "pc_type": "sor"},
}

_RESERVOIR: Options = {
    "ksp_type": "preonly",
    "pc_type": "mg",
    "mg_levels": {"ksp_type": "richardson", "ksp_max_it": 1, "pc_type": "sor"},
    "mg_coarse": _GAMG,
}

_TWO_BLOCKS: Options = {
    "mat_type": "nest",
    "ksp_type": "fgmres",
    "ksp_rtol": 1e-8,
    "ksp_max_it": 500,
    "ksp_gmres_restart": 100,
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "multiplicative",
    "fieldsplit_reservoir": _RESERVOIR,
}

#: MUMPS on the whole facet system.
DIRECT: Options = _condensed({"mat_type": "aij", "ksp_rtol": 1e-12, **_MUMPS})

#: Multigrid on the reservoir, and MUMPS on the conduits with their interface.
FIELDSPLIT: Options = _condensed({**_TWO_BLOCKS, "fieldsplit_conduit": _MUMPS})

#: Multigrid on both blocks.
MULTIGRID: Options = _condensed(
    {
        **_TWO_BLOCKS,
        "fieldsplit_conduit": {
            "ksp_type": "preonly",
            "pc_type": "mg",
            "mg_levels": {"ksp_type": "gmres", "ksp_max_it": 2, "pc_type": "bjacobi"},
            "mg_coarse": _MUMPS,
        },
    }
)

PRESETS = {"direct": DIRECT, "fieldsplit": FIELDSPLIT, "multigrid": MULTIGRID}
