"""Seeded random catchments on a steep, rough bottom converge with no tuning."""

import pytest

import dualporosity as dp
from benchmarks import rough


@pytest.mark.parametrize("seed", range(12))
def test_steady_flow(seed):
    solution = dp.solve(rough.catchment(seed))
    gross = solution.recharge + sum(abs(each["fracture"]) for each in solution.outflow.values())
    assert solution.total_outflow == pytest.approx(solution.recharge, abs=1e-7 * gross)


@pytest.mark.parametrize("is_dry", [False, True])
def test_a_storm(is_dry):
    problem = rough.catchment(2)
    run = rough.storm(problem, dp.Initial(fracture_head=0) if is_dry else dp.solve(problem))
    volumes = run.solution.cumulative
    assert (
        abs(volumes["recharge"] + volumes["storage_release"] - volumes["total_outflow"])
        < 1e-9 * volumes["recharge"]
    )
    assert volumes["storage_release"] < 0
