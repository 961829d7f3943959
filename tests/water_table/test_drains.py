"""Drains that fall dry, and rivers that lose touch with the water table."""

import numpy as np
import pytest

import dualporosity as dp
from benchmarks.water_table import BASE, CONDUCTIVITY, DAY, LENGTH, POINTS, WIDTH, problem

WEST = {"head": BASE + 12}
WEIGHT = 1000 * 9.80665
CONFINED = {"bottom": None, "specific_yield": None, "specific_storage": 1e-4}


def outflow(solution, name):
    return solution.outflow[name]["fracture"]


@pytest.mark.parametrize(("level", "depth"), [(10, 10), (13, 12), (-5, 0)])
def test_a_drain_only_takes_water_out(level, depth):
    solution = dp.solve(problem({}, west=WEST, east={"head": BASE + level, "drain": True}))
    exact = WIDTH * CONDUCTIVITY * (12**2 - depth**2) / (2 * LENGTH)
    assert outflow(solution, "east") == pytest.approx(exact, rel=1e-5, abs=1e-13)


@pytest.mark.parametrize("level", [10, 13])
def test_a_ditch_drains_confined_rock_too(level):
    ditch = {"head": BASE + level, "drain": True}
    solution = dp.solve(problem(CONFINED, west=WEST, middle=ditch, thickness=5))
    exact = 5 * WIDTH * CONDUCTIVITY * max(12 - level, 0) / 600
    assert outflow(solution, "middle") == pytest.approx(exact, rel=1e-5, abs=1e-13)


def test_a_spring_falls_dry_and_flows_again():
    rain = dp.Schedule([0, 200 * DAY, 1200 * DAY], [5e-8, 0, 5e-8])
    spring = {"head": BASE + 13, "drain": True}
    catchment = problem({"recharge": rain, "specific_yield": 0.02}, west=WEST, east=spring)
    times = np.array([200, 1200, 3000]) * DAY
    run = dp.Simulation(
        catchment, report=times, initial=dp.Initial(fracture_head=BASE + 12), tolerance=5e-3
    )
    wet, dry, steady = (outflow(each, "east") for each in run)
    assert wet > 0.5 * steady
    assert dry == pytest.approx(0, abs=1e-13)
    exact = WIDTH * (5e-8 * LENGTH / 2 + CONDUCTIVITY * (12**2 - 13**2) / (2 * LENGTH))
    assert steady == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize("bed", [14, 19])
def test_a_perched_river_loses_no_more_than_its_bed_passes(bed):
    conductance = 1e-6  # in m/s, for each metre of the river
    river = {"head": BASE + 20, "bed_head": BASE + bed, "leakance": conductance / WEIGHT}
    solution = dp.solve(problem({}, west=WEST, east=river, density=1000))
    # The river's loss c (20 - h) is the flow K (h² - 12²) / 2L, unless h is below the bed.
    depth = max(np.roots([CONDUCTIVITY / (2 * LENGTH), conductance, -20 * conductance - 72e-7]))
    assert 14 < depth < 19
    exact = WIDTH * conductance * (20 - max(depth, bed))
    assert outflow(solution, "east") == pytest.approx(-exact, rel=1e-8)


def cave(**ends):
    at = {name: dp.Boundary(**keys) for name, keys in ends.items()}
    return {"cave": dp.Pipe(path=[[700, 0], [700, 400]], diameter=0.5, at=at)}


@pytest.mark.parametrize("rock", [{}, CONFINED], ids=["unconfined", "confined"])
def test_a_caves_upper_spring_flows_only_in_floods(rock):
    def springs(recharge):
        pipes = {
            "cave": dp.Pipe(
                path=[[700, 10], [700, 390]],
                diameter=0.1,
                at={
                    "start": dp.Boundary(head=BASE + 12, drain=True),
                    "end": dp.Boundary(head=BASE + 12.5, drain=True),
                },
            )
        }
        solution = dp.solve(
            problem(rock | {"recharge": recharge}, pipes=pipes, density=1000, thickness=10)
        )
        points = solution.pipes["cave"]["at"]
        total = points["start"]["outflow"] + points["end"]["outflow"]
        assert total == pytest.approx(recharge * LENGTH * WIDTH, rel=1e-9)
        return points["end"]

    low, flood = springs(2e-9), springs(1e-7)
    assert low["outflow"] == 0
    assert BASE + 12 < low["head"] < BASE + 12.5
    assert flood["outflow"] > 0.01
    assert flood["head"] == pytest.approx(BASE + 12.5, abs=1e-9)


def test_a_spring_above_the_water_table_is_dry():
    pipes = cave(start={"head": BASE + 15, "drain": True})
    solution = dp.solve(problem({}, west=WEST, pipes=pipes, density=1000))
    assert solution.pipes["cave"]["at"]["start"]["outflow"] == 0
    assert solution.at(POINTS)["head"] == pytest.approx(BASE + 12, abs=1e-7)


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"drain": True}, "drain needs the"), ({"head": 1, "bed_head": 0}, "needs a leakance")],
)
def test_bad_boundaries(keys, message):
    with pytest.raises(dp.InputError, match=message):
        dp.solve(problem({}, west=keys))


def test_a_drain_in_a_pipe_needs_a_head():
    with pytest.raises(dp.InputError, match="drain needs the"):
        cave(start={"drain": True, "outflow_rate": 1})
