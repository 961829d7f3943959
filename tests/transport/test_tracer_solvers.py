"""The choice of a tracer's solver, and the iterative one against the direct one."""

import numpy as np
import pytest
from firedrake.petsc import PETSc
from tracer_problems import DAY, DUAL, SAND, cave, column, joints, problem, site, tracer_options

import dualporosity as dp
from dualporosity.transport import solver_options

INLET = {"x0": dp.Release(concentration=1)}


@pytest.fixture
def no_room_for_factors(monkeypatch):
    monkeypatch.setattr(solver_options, "_MEMORY_SHARE", 1e-12)


def run(case, **settings):
    (last,) = dp.Simulation(case, report=[5 * DAY], flow="steady", **settings)
    return last


def mixed_site():
    """Two porosities with a cave, a well and macrofractures, so that ILU is far from exact."""
    releases = INLET | {"cave.1": dp.Release(mass=5)}
    return problem(
        site(),
        dp.Reservoir(**DUAL),
        wells={"pump": dp.Well(at=[25, 35], radius=0.1, production_rate=3e-4)},
        pipes={"cave": cave()},
        macrofractures=joints(),
        tracers={"dye": dp.Tracer(at=releases, matrix_diffusion=1e-7, tolerance=0.1)},
    )


@pytest.mark.usefixtures("no_room_for_factors")
def test_iterations_give_the_direct_result_and_balance_the_mass():
    direct, iterative = (run(mixed_site(), preset=preset) for preset in ("direct", "auto"))
    dye = iterative.tracers["dye"]
    assert abs(dye["imbalance"]) < 1e-10 * dye["injected"]
    assert dye["at"]["pump"] == pytest.approx(direct.tracers["dye"]["at"]["pump"], rel=1e-7)
    fields = [each._fields.tracers["dye"].mobile for each in (direct, iterative)]
    assert 0 < np.abs(fields[0] - fields[1]).max() < 1e-8


@pytest.mark.usefixtures("no_room_for_factors")
def test_an_unconverged_solve_says_what_to_do_and_both_remedies_work():
    case = problem(site(), dp.Darcy(**SAND), tracers={"dye": dp.Tracer(at=INLET)})
    with tracer_options(ksp_max_it=1, sub_pc_type="jacobi"):
        with pytest.raises(dp.SolverError, match="not converge in 1 it.*MAX_IT.*preset 'direct'"):
            run(case)
        named = run(case, preset="direct").tracers["dye"]
        with tracer_options(pc_type="lu"):
            assert run(case).tracers["dye"]["mass"] == pytest.approx(named["mass"], rel=1e-10)


def test_options_override_the_preset_and_no_default_is_left_in_petscs_database():
    case = problem(column(), dp.Darcy(**SAND), tracers={"dye": dp.Tracer(at=INLET)})
    with tracer_options(pc_type="jacobi", ksp_max_it=2):
        with pytest.raises(dp.SolverError, match="not converge in 2 it"):
            run(case, preset="direct")
        assert PETSc.Options("tracer_").getAll().keys() == {"pc_type", "ksp_max_it"}


def test_solver_parameters_reach_the_tracers_and_a_misspelt_one_is_named():
    case = problem(column(), dp.Darcy(**SAND), tracers={"dye": dp.Tracer(at=INLET)})
    with pytest.raises(dp.SolverError, match="not converge in 2 it"):
        run(case, solver_parameters={"tracer": {"pc_type": "jacobi", "ksp_max_it": 2}})
    given = {"tracer_pc_type": "asm", "tracer_sub_pc_factor_levels": 2, "tracer_ksp_rtoll": 1}
    with pytest.warns(UserWarning, match="did not use these options: tracer_ksp_rtoll$"):
        run(case, solver_parameters=given)
