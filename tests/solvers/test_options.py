"""Dictionaries of PETSc options do what PETSc's manual says, or say why they cannot."""

import json
import re
import warnings
from functools import cache

import firedrake as fd
import numpy as np
import pytest
from dualporosity.solvers import DIRECT, FIELDSPLIT, MULTIGRID
from dualporosity.solvers.options import combined, flattened
from firedrake.petsc import PETSc
from strips import strip
from support import HERE, WELLS, headline, python, shared_well, small_case

import dualporosity as dp

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
LU = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
SELFP = {"pc_fieldsplit_type": "schur", "pc_fieldsplit_schur_precondition": "selfp"}
BLOCKS = {"pc_type": "fieldsplit", "fieldsplit_reservoir": LU, "fieldsplit_conduit": LU}
CONDUIT, ROCK = "mg_levels_fieldsplit_conduit", "mg_levels_fieldsplit_reservoir"


def solver_with(options, preset="fieldsplit", problem=None):
    parameters = {"condensed_field": options}
    return dp.Solver(problem or shared_well(n=4), preset=preset, solver_parameters=parameters)


def solved(*arguments, **others):
    return solver_with(*arguments, **others).solve()


@cache
def expected():
    return pytest.approx(headline(dp.solve(shared_well(n=4))), rel=1e-7)


def running(preset, options):
    """Return the facet solver's options, once a user's are laid over a preset."""
    found = combined(flattened(preset), flattened({"condensed_field": options})).options
    return {name.removeprefix("condensed_field_"): value for name, value in found.items()}


@pytest.mark.parametrize("ranks, seeds", [(1, (0, 40)), (2, (40, 80))])
def test_no_options_crash_or_give_a_wrong_answer(ranks, seeds):
    outcomes = json.loads(python(ranks, HERE / "solvers" / "option_sweep.py", *seeds).stdout)
    assert set(outcomes) == {"right", "refused", "unconverged"} and outcomes["right"] >= 10


@pytest.mark.parametrize(
    "options, most",
    [
        ({CONDUIT: {"pc_type": "fieldsplit"}}, 11),
        ({CONDUIT: {"pc_type": "fieldsplit", "pc_fieldsplit_type": "schur"}}, 11),
        ({ROCK: {"pc_type": "fieldsplit", "fieldsplit_fracture": LU, "fieldsplit_matrix": LU}}, 9),
        (BLOCKS | {"fieldsplit_conduit": {"pc_type": "fieldsplit"}}, 25),
        (BLOCKS | SELFP, 7),
        ({"mg_levels": SELFP}, 9),
        ({"mat_type": "aij"}, 12),
        ({"pc_mg_galerkin": "both"}, 10),
    ],
)
def test_splits_and_products_work_on_the_fine_level(options, most):
    solver = solver_with(options)
    solution = solver.solve()
    assert headline(solution) == expected() and solution.iterations <= most
    solver.problem.viscosity = 0.1
    assert headline(solver.solve()) == pytest.approx(headline(dp.solve(solver.problem)), rel=1e-7)


@pytest.mark.parametrize(
    "options, message",
    [
        (
            {"pc_type": "python", "pc_python_type": "firedrake.AssembledPC"},
            "AssembledPC needs a DM",
        ),
        ({"mg_levels_pc_python_type": "firedrake.ASMStarPC"}, "ASMStarPC needs a DM"),
        ({"mg_coarse_pc_type": "bddc"}, "mg_coarse_pc_type: 'bddc' needs .*MATIS"),
        ({"pc_type": "composite", "pc_composite_pcs": "jacobi,shell"}, "'shell' must be set up"),
        ({"mg_levels_pc_type": "composite"}, "needs .*mg_levels_pc_composite_pcs"),
        ({"pc_type": "bjacobi", "sub_pc_type": "fieldsplit"}, "sub_pc_type: 'fieldsplit' has no"),
        ({"pc_type": "hypre_"}, "hypre_"),
        ({"mat_type": "nest"}, "mat_type can only be 'aij'"),
    ],
)
def test_what_cannot_work_is_refused_by_name(options, message):
    with pytest.raises(dp.InputError, match=message):
        solved(options)


def test_rock_of_one_porosity_has_no_fields_to_split():
    with pytest.raises(dp.InputError, match="cannot split the reservoir, which has no matrix"):
        solved({f"{ROCK}_pc_type": "fieldsplit"}, problem=strip(x0=1, x1=0))


class WantsContext(fd.PCBase):
    def initialize(self, pc):
        if self.get_appctx(pc) is None:
            raise LookupError("no context")

    update = apply = applyTranspose = initialize


def test_a_class_on_firedrakes_base_gets_an_error_and_no_crash():
    with pytest.raises((LookupError, AttributeError)):
        solved({"pc_type": "python", "pc_python_type": f"{__name__}.WantsContext"})


def test_a_new_type_inherits_only_what_it_shares_with_the_old():
    assert not [name for name in running(FIELDSPLIT, {"pc_type": "gamg"}) if "mg_" in name]
    for level in ("mg_levels", "mg_levels_1"):
        found = running(FIELDSPLIT, {f"{level}_fieldsplit_conduit_pc_type": "ilu"})
        assert f"{CONDUIT}_pc_factor_mat_solver_type" not in found
        assert found[f"{CONDUIT}_ksp_type"] == "preonly"
    found = running(FIELDSPLIT, {f"{CONDUIT}_pc_type": "lu", f"{ROCK}_pc_type": "sor"})
    assert (found[f"{CONDUIT}_mat_mumps_icntl_14"], found[f"{ROCK}_pc_sor_its"]) == (100, 4)
    found = running(MULTIGRID, {CONDUIT: {"pc_type": "asm", "ksp_type": "cg"}})
    assert found[f"{CONDUIT}_sub_pc_type"] == "icc" and f"{CONDUIT}_ksp_pc_side" not in found


@pytest.mark.parametrize("preset", ["fieldsplit", "none"])
def test_gamg_solves_rock_with_nothing_left_of_the_preset(preset):
    solution = solved({"pc_type": "gamg", "ksp_rtol": 1e-9}, preset, strip(x0=1e5, x1=0))
    assert solution.outflow["x1"]["fracture"] == pytest.approx(1e-4, rel=1e-7)
    assert solution.preset == preset


@pytest.mark.parametrize(
    "preset, options, ours, petscs",
    [
        ("direct", {}, ["Dissection"], []),
        ("direct", {"pc_type": "cholesky"}, [], ["cholesky"]),
        ("direct", {"pc_dissection": False}, [], ["cholesky"]),
        ("fieldsplit", {ROCK: {"pc_sor_its": 2}}, ["Dissection", "GaussSeidel"], []),
        ("fieldsplit", {ROCK: {"pc_type": "sor"}}, ["Dissection"], ["sor"]),
        ("fieldsplit", {ROCK: {"pc_sor_omega": 1.1}}, ["Dissection"], ["sor"]),
        ("multigrid", {}, ["GaussSeidel", "IncompleteCholesky"], []),
        ("multigrid", {CONDUIT: {"pc_type": "bjacobi"}}, ["GaussSeidel"], ["icc"]),
        ("multigrid", {CONDUIT: {"sub_pc_factor_levels": 1}}, ["GaussSeidel"], ["icc"]),
    ],
)
def test_petscs_names_mean_petscs_solvers(preset, options, ours, petscs, capfd):
    assert headline(solved(options | {"ksp_view": None}, preset)) == expected()
    view = capfd.readouterr().out
    assert sorted(set(re.findall(r"Python: dualporosity\.solvers\.(\w+)", view))) == ours
    assert all(f"type: {name}" in view for name in petscs)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"pc_mg_levels": 3}, "pc_mg_levels has no effect: this multigrid has two levels"),
        ({"mg_levels_pc_fieldsplit_block_size": 3}, "block_size has no effect"),
        ({"ksp_initial_guess_nonzero": True}, "nonzero has no effect"),
        ({"mg_levels_fieldsplit_0_pc_type": "lu"}, "did not use .*fieldsplit_0_pc_type"),
    ],
)
def test_an_option_with_no_effect_is_named(options, message):
    with pytest.warns(UserWarning, match=message):
        assert headline(solved(options)) == expected()


@pytest.mark.parametrize("options", [DIRECT, FIELDSPLIT, MULTIGRID])
def test_a_copy_of_a_preset_needs_nothing_else(options):
    # GAMG reads this option only where it has no estimate of the eigenvalues of its own.
    warnings.filterwarnings("ignore", r"PETSc did not use these options: \w+_esteig_ksp_type$")
    solution = dp.solve(shared_well(n=16), preset="none", solver_parameters=options)
    assert headline(solution) == pytest.approx(WELLS["horizontal", 16], rel=1e-7)


@pytest.mark.parametrize(
    "options, ours, stiff",
    [({}, 2, True), ({"stiff_pc_type": "lu"}, 1, True), ({"pc_stiff_first": False}, 1, False)],
)
def test_the_exact_solve_of_stiff_rock_takes_options(options, ours, stiff, capfd):
    problem = strip({"permeability": [1e-11, 1e-14], "source": 1e-7}, x1=0)
    solution = solved({ROCK: options, "ksp_view": None}, problem=problem)
    assert solution.outflow["x1"]["fracture"] == pytest.approx(1e-4, rel=1e-7)
    view = capfd.readouterr().out
    assert (view.count("solvers.Dissection"), "stiff_first_" in view) == (ours, stiff)


def test_the_command_line_chooses_petscs_solver_too_and_is_left_as_it_was(capfd):
    database = PETSc.Options("line_condensed_field_")
    given = {f"{ROCK}_pc_sor_omega": "1.1", "pc_mg_levels": "3"}
    for name, value in given.items():
        database[name] = value
    try:
        with pytest.warns(UserWarning, match="pc_mg_levels has no effect"):
            arguments = {"solver_parameters": {"ksp_view": None}, "options_prefix": "line_"}
            dp.solve(shared_well(n=4), preset="fieldsplit", **arguments)
        assert "omega = 1.1" in capfd.readouterr().out and database.getAll() == given
    finally:
        for name in given:
            del database[name]


def test_a_misspelt_option_on_the_command_line_is_a_warning_in_the_summary(tmp_path):
    small_case(tmp_path, n=4)
    words = "run case.toml --output out --no-plots -ksp_rtol 1e-9 -condensed_field_ksp_rtoll 1e-3"
    python(1, "-m", "dualporosity", *words.split(), cwd=tmp_path)
    printed = json.loads((tmp_path / "out" / "summary.json").read_text())["warnings"]
    assert [text for text in printed if "PETSc" in text] == [
        "PETSc did not use these options: -condensed_field_ksp_rtoll"
    ]


def test_options_survive_an_early_import_of_petsc():
    script = (
        "import dualporosity as dp; from petsc4py import PETSc; "
        "from dualporosity.demos import wells; dp.solve(wells.problem('horizontal', 4))"
    )
    done = python(1, "-c", script, "-condensed_field_ksp_converged_reason")
    assert "condensed_field_ solve converged" in done.stdout


def test_a_case_file_may_name_our_preconditioners(cli, tmp_path):
    small_case(tmp_path, n=4)
    facets = "{pc_type = 'python', pc_python_type = 'dualporosity.solvers.Dissection'}"
    settings = "solver.preset=none", f"solver.condensed_field={facets}"
    assert cli.run("case.toml", "--set", *settings)["solver"]["iterations"] <= 2


def test_a_slow_method_is_not_cut_short(capfd):
    minres = {"ksp_type": "minres", "pc_type": "jacobi", "pc_jacobi_abs": True, "ksp_max_it": 9000}
    solution = solved(minres | {"ksp_converged_reason": None})
    assert headline(solution) == expected()
    passes = re.findall(r"due to (\w+) iterations (\d+)", capfd.readouterr().out)
    assert {reason for reason, _ in passes} == {"CONVERGED_RTOL"}
    assert solution.iterations == 1 + sum(int(count) for _, count in passes)


@pytest.mark.parametrize(
    "options, message",
    [
        (
            {"ksp_type": "cg", "pc_type": "icc"},
            r"\(DIVERGED_INDEFINITE_MAT\). Try fgmres or minres",
        ),
        ({"ksp_type": "richardson", "pc_type": "jacobi"}, r"\(DIVERGED_DTOL\). Try fgmres"),
        ({"ksp_max_it": 3}, r"after 4 iterations .*\(DIVERGED_ITS\). Try a larger .*ksp_max_it"),
        ({"ksp_type": "preonly", "pc_type": "jacobi"}, "Try a Krylov method"),
    ],
)
def test_a_failure_gives_petscs_reason_and_advice_that_fits(options, message):
    with pytest.raises(dp.SolverError, match=message) as raised:
        solved(options)
    assert ("ksp_max_it" in str(raised.value)) == ("ksp_max_it" in options)


def dense(matrix):
    return matrix.convert("dense", PETSc.Mat()).getDenseArray().copy()


def test_the_condensed_system_is_what_the_facet_solver_gets(tmp_path):
    unscaled = []
    for preset in ("direct", "fieldsplit"):
        files = {name: f"binary:{tmp_path / (preset + name)}" for name in ("mat", "rhs")}
        solver = solver_with({"ksp_view": files, "ksp_rtol": 1e-6}, preset)
        system = solver.condensed_system()
        matrix, scaling = dense(system.matrix), system.scaling.array
        unscaled.append((matrix / np.outer(scaling, scaling), system.rhs.array / scaling))
        assert len(matrix) >= solver.solve().facet_unknowns
        viewed = PETSc.Mat().load(PETSc.Viewer().createBinary(str(tmp_path / f"{preset}mat")))
        assert np.array_equal(dense(viewed), matrix) and np.allclose(matrix, matrix.T, atol=1e-14)
    for first, second in zip(*unscaled, strict=True):
        assert np.allclose(first, second, rtol=1e-12, atol=0)

    rows = {name: set(each.indices) for name, each in system.fields.items()}
    assert rows["reservoir"] == rows["fracture"] | rows["matrix"]
    assert rows["conduit"] == rows["velocity"] | rows["pressure"]
    assert sum(len(rows[block]) for block in ("reservoir", "conduit")) == len(matrix)
    rock = system.fields["reservoir"].indices
    assert np.linalg.eigvalsh(matrix[np.ix_(rock, rock)]).min() > 0


def test_the_condensed_system_of_a_column_has_its_linear_pressure():
    system = dp.Solver(strip(x0=1e5, x1=0)).condensed_system()
    assert set(system.fields) == {"reservoir", "fracture"}
    pressures = system.scaling.array * np.linalg.solve(dense(system.matrix), system.rhs.array)
    # The nodes next to the two ends lie within a cell of them.
    assert 0.97e5 < np.ptp(pressures) < 1e5


def test_a_nonlinear_problem_has_no_one_condensed_system():
    with pytest.raises(dp.InputError, match="forchheimer_coefficient.*changes with the flow"):
        dp.Solver(strip({"forchheimer_coefficient": 1e6}, x0=1, x1=0)).condensed_system()


def test_the_manuals_recipes():
    text = (HERE.parent / "docs" / "tuning.md").read_text("utf-8")
    code = "\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))
    printed = python(1, "-c", code).stdout
    assert printed == "".join(re.findall(r"```text\n(.*?)```", text, re.DOTALL))
