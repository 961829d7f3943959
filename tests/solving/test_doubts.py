"""Reynolds numbers, doubts about the balance, and what `auto` does when it stalls."""

import numpy as np
import pytest
from dualporosity.demos import wellbore
from dualporosity.demos.common import CASES
from support import REST, box_mesh, headline, lens, shared_well

import dualporosity as dp
from dualporosity.case.reading import read_case
from dualporosity.case.study import Study
from dualporosity.solving import planning


def poiseuille(peak, **fluid):
    """A channel 0.5 wide, whose hydraulic diameter is 1."""
    domain = dp.Domain(box_mesh([np.linspace(0, 2, 5), np.linspace(0, 0.5, 3)], [[(0, 2), (0, 1)]]))
    y = domain.x[1]
    ends = dp.Boundary(velocity=[16 * peak * y * (0.5 - y), 0])
    boundaries = {"x0": ends, "x1": ends, "y0": dp.Boundary(velocity=[0, 0])}
    regions = {"conduit": dp.Conduit()}
    return dp.Problem(domain, viscosity=2.0, regions=regions, boundaries=boundaries, **fluid)


@pytest.mark.filterwarnings("error::UserWarning")
def test_slow_flow_and_flow_with_no_density_give_no_warning():
    slow = dp.solve(poiseuille(0.1, density=10))
    assert slow.reynolds == {"conduit": pytest.approx(0.5, rel=1e-10)} and slow.warnings == []
    assert dp.solve(poiseuille(1e6)).summary()["reynolds"] == {"conduit": None}


def test_fast_flow_gives_one_warning_that_is_stored(tmp_path):
    problem = poiseuille(5, reference_density=1000)
    with pytest.warns(UserWarning, match="regions.conduit: the Reynolds number reaches 2,500"):
        solution = dp.solve(problem)
    assert solution.reynolds["conduit"] == pytest.approx(2500, rel=1e-10)
    solution.save(tmp_path / "s.h5")
    assert dp.Solution.load(tmp_path / "s.h5", problem).warnings == solution.warnings


def test_a_run_in_time_warns_once():
    problem = shared_well(fracture_storage=1, matrix_storage=1)
    problem.reference_density = 1.0
    run = dp.Simulation(problem, report=[1, 2, 3], initial=REST, step=1)
    with pytest.warns(UserWarning, match="Reynolds") as caught:
        *_, last = run
    assert [str(each.message) for each in caught] == last.warnings and len(caught) == 1
    assert len({row["reynolds.conduit"] for row in run.history}) == 3


FEW = {"ksp_max_it": 4}


@pytest.fixture
def steer_auto(monkeypatch):
    """Change the limits by which `auto` chooses a preset, so that small problems reach them."""

    def steer(zero=(), no_room_for_direct=None):
        for limit in zero:
            monkeypatch.setattr(planning, limit, 0)
        if no_room_for_direct is not None:
            needs = dp.Solver(no_room_for_direct)._solver.set_up.plan.bytes
            monkeypatch.setattr(planning, "node_memory", lambda: needs["direct"])

    return steer


@pytest.mark.filterwarnings("ignore:PETSc did not use")
def test_auto_moves_on_until_a_preset_converges(steer_auto):
    steer_auto(zero=["_DIRECT_UNKNOWNS", "_CONDUIT_WORK"])
    solver = dp.Solver(shared_well(), preset="AUTO", solver_parameters=FEW)
    with pytest.warns(UserWarning, match="stalled"):
        solution = solver.solve()
    assert solution.preset == "direct"
    assert headline(solution) == pytest.approx(headline(dp.solve(shared_well())), rel=1e-10)
    first, second = solution.warnings
    assert "'multigrid' stalled" in first and "went on with 'fieldsplit'" in first
    assert "'fieldsplit' stalled" in second and "went on with 'direct'" in second
    assert solver.solve().warnings == []


@pytest.mark.parametrize("preset", ["fieldsplit", "multigrid"])
def test_a_named_preset_is_never_changed_nor_advised(preset):
    with pytest.raises(dp.SolverError, match="did not converge.*'direct'") as caught:
        dp.solve(shared_well(), preset=preset, solver_parameters=FEW)
    assert preset not in str(caught.value)


def test_a_true_imbalance_warns_without_advising_the_preset_in_use():
    with pytest.warns(UserWarning):
        solution = dp.solve(lens(1e30, count=4), preset="direct")
    assert "does not balance" in solution.warnings[0]
    assert not any("direct" in message for message in solution.warnings)


def test_a_well_with_skin_that_is_shut_in_gets_no_warning():
    rates = dp.Schedule(3600 * np.arange(5), np.array([300, 600, 900, 1200, 0]) / 86400)
    regions = {
        "well": dp.Conduit(production_rate=rates, skin=2),
        "rock": dp.Darcy(conductivity=12 / 86400, specific_storage=2e-5),
    }
    problem = dp.Problem(dp.Disc(0.15), viscosity=1e-3, thickness=20, regions=regions)
    *_, last = dp.Simulation(problem, report=[14700, 21600], initial=dp.Initial(fracture_head=0))
    assert last.warnings == []


def test_auto_does_not_move_to_a_preset_that_cannot_fit(steer_auto):
    problem = wellbore.problem(0.06)
    steer_auto(no_room_for_direct=problem)
    with pytest.raises(dp.SolverError, match="did not converge"):
        dp.solve(problem, solver_parameters=FEW)


@pytest.mark.filterwarnings("ignore:.*Reynolds")
def test_auto_keeps_the_balance_of_direct_where_it_iterates_in_2d(steer_auto):
    steer_auto(zero=["_FEW_2D"])
    solution = Study(read_case(CASES / "karst.toml", []), CASES).steady()
    flow = max(abs(rate) for rates in solution.outflow.values() for rate in rates.values())
    assert solution.preset == "fieldsplit" and abs(solution.imbalance) < 1e-8 * flow
