"""The solver presets: plain dictionaries of PETSc options, nested as Firedrake nests them.

Every preset eliminates the cell unknowns with `StaticCondensation`. They differ in the options
under `condensed_field`, which configure the solver of the facet system.

DIRECT
    A sparse LDLᵀ factorisation, with iterative refinement. It is the most robust, and suits small
    problems and runs in time.
FIELDSPLIT
    FGMRES with a two-level preconditioner. The coarse level and the conduits are factorised, and
    the reservoir is smoothed by block symmetric Gauss-Seidel. It suits large problems with wells or
    thin conduits.
MULTIGRID
    The same two levels, with algebraic multigrid on the coarse one and incomplete Cholesky in the
    conduits. It needs the least memory, and suits bulky conduits and many ranks.

The preset "none" sets no option of the facet solver. The presets name three preconditioners of our
own, which `native` holds. Each is a faster form of one of PETSc's, its *counterpart*.

Examples
--------
Name a preset, and override any of its options:

>>> options = {"condensed_field": {"ksp_rtol": 1e-11}}
>>> solution = dp.solve(problem, preset="fieldsplit", solver_parameters=options)
"""

from typing import Any

Options = dict[str, Any]

DISSECTION = "dualporosity.solvers.Dissection"
GAUSS_SEIDEL = "dualporosity.solvers.GaussSeidel"
INCOMPLETE_CHOLESKY = "dualporosity.solvers.IncompleteCholesky"
#: The `pc_python_type` of each of our preconditioners, with the `pc_type` of its counterpart.
COUNTERPARTS = {DISSECTION: "cholesky", GAUSS_SEIDEL: "sor", INCOMPLETE_CHOLESKY: "bjacobi"}


def _condensed(facet_solver: Options) -> Options:
    """Return the options of the whole solver, given those of the facet solver."""
    return {
        "ksp_type": "preonly",
        "pc_type": "python",
        "pc_python_type": "dualporosity.solvers.StaticCondensation",
        "condensed_field": facet_solver,
    }


#: A symmetric indefinite factorisation. Beside tight rock, pivots are delayed and need room.
_FACTORS: Options = {
    "ksp_type": "preonly",
    "pc_type": "python",
    "pc_python_type": DISSECTION,
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 100,
}

#: The same without MUMPS's scaling, for the facet matrix or a part of it, which is scaled already.
SCALED_FACTORS: Options = _FACTORS | {"mat_mumps_icntl_8": 0}

_LU: Options = {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}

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
    # Jacobi treats short waves in the pressure, and AMG long ones. See multilevel/coarse_level.py.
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

#: What the presets add where a user splits the conduits' fine level into velocity and pressure.
#: PETSc's default, a multiplicative split, does not converge on a saddle point.
STOKES_SPLIT: Options = {
    "pc_fieldsplit_type": "schur",
    "pc_fieldsplit_schur_precondition": "selfp",
    "fieldsplit_velocity": {"ksp_type": "preonly", **_LU},
    "fieldsplit_pressure": {"ksp_type": "gmres", "ksp_rtol": 1e-2, "ksp_max_it": 100, **_LU},
}

#: Block Gauss-Seidel over the reservoir and the conduits.
_BLOCKS: Options = {"pc_type": "fieldsplit", "pc_fieldsplit_type": "multiplicative"}

#: An inexact solve of the coarse level. It takes many iterations, but on a small system.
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
    "pc_type": "python",
    "pc_python_type": INCOMPLETE_CHOLESKY,
    "sub_pc_type": "icc",
}


def _two_level(conduit: Options, coarse: Options) -> Options:
    """Return the options of FGMRES with a two-level preconditioner.

    It applies a coarse correction of all fields at once, and then one block Gauss-Seidel sweep: the
    reservoir, and then the conduits. `conduit` and `coarse` configure the solvers of those names.
    """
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
                    "pc_type": "python",
                    "pc_python_type": GAUSS_SEIDEL,
                    "pc_sor_its": 4,
                },
                "fieldsplit_conduit": conduit,
            },
        }
    )


#: A factorisation of the whole facet system. ICNTL(13) keeps MUMPS's root front from ScaLAPACK,
#: which would ignore its symmetry.
DIRECT: Options = _condensed({"ksp_rtol": 1e-12, **SCALED_FACTORS, "mat_mumps_icntl_13": 1})

#: Multigrid on the reservoir, and a factorisation of the conduits with their interface.
FIELDSPLIT: Options = _two_level(SCALED_FACTORS, _FACTORS)

#: Multigrid on the reservoir and the conduits, with no large factorisation.
MULTIGRID: Options = _two_level(_STOKES_SMOOTHER, _COARSE_AMG)

#: The presets by name, from the most robust to the least.
PRESETS = {"direct": DIRECT, "fieldsplit": FIELDSPLIT, "multigrid": MULTIGRID}
#: Static condensation alone, with PETSc's defaults for the facet solver.
NONE: Options = _condensed({})
CHOICES = ("auto", *PRESETS, "none")


def without_symmetry(options: Options) -> Options:
    """Adapt a preset to a system that is not symmetric.

    Parameters
    ----------
    options : dict
        A preset, flattened so that no value is a dictionary.

    Returns
    -------
    dict
        A copy with PETSc's LU, ILU and SOR in the place of our preconditioners. An iterative
        conduit smoother takes 20 steps, because the coarse level represents convection poorly.
    """
    unsymmetric = {"cholesky": "lu", "icc": "ilu"}
    adapted = dict(options)
    for name, value in options.items():
        if name.endswith("pc_type"):
            python_type = name.removesuffix("type") + "python_type"
            if options.get(python_type) in COUNTERPARTS:
                value = COUNTERPARTS[adapted.pop(python_type)]
            adapted[name] = unsymmetric.get(value, value)
        elif name.endswith("fieldsplit_conduit_ksp_max_it"):
            adapted[name] = 20
    return adapted


def in_stretched_rock(beside_conduits: bool) -> Options:
    """Return the overrides of the iterative presets for rock whose cells are mostly anisotropic.

    More Gauss-Seidel sweeps gain nothing there. The reservoir's smoother becomes three steps of
    FGMRES, each with one sweep and the exact solve of `multilevel.stretched`.

    Parameters
    ----------
    beside_conduits : bool
        Whether the problem has conduits. Without them there is no field split, so the KSP of the
        fine level itself takes the FGMRES steps.

    Returns
    -------
    dict
        Nested options, to lay over `FIELDSPLIT` or `MULTIGRID`.
    """
    # FGMRES needs no ksp_pc_side, which PETSc would refuse beside a ksp_type of the user's.
    rounds = {"ksp_type": "fgmres", "ksp_max_it": 3, "ksp_convergence_test": "skip"}
    if beside_conduits:
        smoother = {
            "pc_fieldsplit_diag_use_amat": True,
            "fieldsplit_reservoir": {"pc_sor_its": 1} | rounds,
        }
    else:
        smoother = {"fieldsplit_reservoir": {"pc_sor_its": 1}} | rounds
    return {"condensed_field_mg_levels": smoother}
