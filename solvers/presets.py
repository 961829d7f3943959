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

#: The same, for the facet matrix or a part of it, which is scaled already.
SCALED_MUMPS: Options = _MUMPS | {"mat_mumps_icntl_8": 0}

#: One V-cycle of smoothed aggregation, for a pressure.
_GAMG: Options = {
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.02,
    "pc_gamg_esteig_ksp_type": "gmres",
    "mg_levels": {"ksp_type": "richardson", "ksp_max_it": 1, "pc_type": "sor"},
}

#: A Schur complement split of the conduits' coarse level, with AMG on both parts.
_STOKES_AMG: Options = {
    "ksp_type": "preonly",
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "schur",
    "pc_fieldsplit_schur_fact_type": "upper",
    "pc_fieldsplit_schur_precondition": "selfp",
    # Jacobi answers short waves in the pressure, and AMG long ones. See coarse_level.py.
    "fieldsplit_pressure": {
        "ksp_type": "preonly",
        "pc_type": "composite",
        "pc_composite_pcs": "jacobi,gamg",
        "sub_1": _GAMG,
    },
    # A small aggregate cannot hold all rigid motions, and SOR fails on its singular block.
    "fieldsplit_velocity": _GAMG
    | {
        "ksp_type": "preonly",
        "pc_gamg_threshold": 0.0,
        "mg_levels": {"ksp_type": "chebyshev", "esteig_ksp_type": "gmres", "pc_type": "jacobi"},
    },
}

_BLOCKS: Options = {"pc_type": "fieldsplit", "pc_fieldsplit_type": "multiplicative"}

#: A loose solve of the coarse level. Its iterations are many, but it is small.
_COARSE_AMG: Options = {
    "ksp_type": "fgmres",
    "ksp_rtol": 5e-2,
    "ksp_max_it": 200,
    "ksp_gmres_restart": 200,
    **_BLOCKS,
    "fieldsplit_reservoir": {"ksp_type": "preonly", **_GAMG},
    "fieldsplit_conduit": _STOKES_AMG,
}

#: A few steps of GMRES with an incomplete LDLᵀ, which alone can diverge on a saddle point.
_STOKES_SMOOTHER: Options = {
    "ksp_type": "gmres",
    "ksp_pc_side": "right",
    "ksp_max_it": 6,
    "ksp_convergence_test": "skip",
    "pc_type": "bjacobi",
    "sub_pc_type": "icc",
}


def _two_level(conduit: Options, coarse: Options) -> Options:
    """FGMRES on a coarse correction of all fields at once, and then one sweep over the blocks."""
    return _condensed(
        {
            "ksp_type": "fgmres",
            "ksp_rtol": 1e-8,
            "ksp_max_it": 500,
            "ksp_gmres_restart": 50,
            "pc_type": "mg",
            "pc_mg_type": "kaskade",
            "mg_coarse": coarse,
            "mg_levels": {
                "ksp_type": "richardson",
                "ksp_max_it": 1,
                **_BLOCKS,
                "fieldsplit_reservoir": {
                    "ksp_type": "preonly",
                    "pc_type": "sor",
                    "pc_sor_its": 4,
                },
                "fieldsplit_conduit": conduit,
            },
        }
    )


#: MUMPS on the whole facet system. Its root is split, not given to ScaLAPACK, which would ignore
#: the symmetry.
DIRECT: Options = _condensed({"ksp_rtol": 1e-12, **SCALED_MUMPS, "mat_mumps_icntl_13": 1})

#: Multigrid on the reservoir, and MUMPS on the conduits with their interface.
FIELDSPLIT: Options = _two_level(SCALED_MUMPS, _MUMPS)

#: Multigrid on everything.
MULTIGRID: Options = _two_level(_STOKES_SMOOTHER, _COARSE_AMG)

#: From the most robust to the least.
PRESETS = {"direct": DIRECT, "fieldsplit": FIELDSPLIT, "multigrid": MULTIGRID}
CHOICES = ("auto", *PRESETS)


def without_symmetry(options: Options) -> Options:
    """Put LU for each symmetric factorisation among a preset's flat options.

    The coarse level misjudges convection, so a conduit's smoother that iterates takes more steps.
    """
    swaps, steps = {"cholesky": "lu", "icc": "ilu"}, "fieldsplit_conduit_ksp_max_it"
    longer = {name: 20 for name in options if name.endswith(steps)}
    swapped = {name: swaps.get(v, v) for name, v in options.items() if name.endswith("pc_type")}
    return options | swapped | longer


def in_stretched_rock(beside_conduits: bool) -> Options:
    """Return what changes in the iterative presets when much of the rock is stiff.

    More sweeps gain nothing there. The exact solve has to alternate with them, and GMRES combines
    the rounds. Without conduits there is no split, and the level's own KSP takes that part.
    """
    # FGMRES needs no ksp_pc_side, which PETSc would refuse beside a ksp_type of the user's.
    rounds = {"ksp_type": "fgmres", "ksp_max_it": 3, "ksp_convergence_test": "skip"}
    smoother = {"fieldsplit_reservoir": {"pc_sor_its": 1}} | rounds
    if beside_conduits:
        smoother = {
            "pc_fieldsplit_diag_use_amat": True,
            "fieldsplit_reservoir": {"pc_sor_its": 1} | rounds,
        }
    return {"condensed_field_mg_levels": smoother}
