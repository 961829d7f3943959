"""Unconfined rock in 2D, against exact solutions."""

import firedrake as fd
import numpy as np
import pytest
from scipy.optimize import brentq

import dualporosity as dp
from benchmarks import water_table as cases
from benchmarks.water_table import BASE, CONDUCTIVITY, DAY, LENGTH, POINTS, WIDTH, YIELD, problem

RIVERS = {"west": {"head": BASE + 12}, "east": {"head": BASE + 10}}
X = POINTS[:, 0]


def outflow(solution, name):
    return sum(solution.outflow[name].values())


def thickness(solution, points=POINTS):
    return solution.at(points)["head"] - BASE


def test_dupuits_mound():
    assert cases.mound_error() < 1e-3
    solution = dp.solve(problem({"recharge": 1e-8}, **RIVERS))
    exact = WIDTH * (1e-8 * LENGTH / 2 + CONDUCTIVITY * (12**2 - 10**2) / (2 * LENGTH))
    assert outflow(solution, "east") == pytest.approx(exact, rel=1e-9)
    assert abs(solution.imbalance) < 1e-12 * solution.recharge
    speeds = (exact / WIDTH - 1e-8 * (LENGTH - X)) / cases.mound(X, 12, 10, 1e-8)
    assert solution.at(POINTS)["velocity"][:, 0] == pytest.approx(speeds, abs=2e-3 * speeds.max())


def test_boussinesqs_recession():
    assert abs(cases.recession_error()) < 0.01


def test_the_order_holds_on_a_sloping_bottom():
    errors = [cases.on_a_slope(0.01, 1e-8, size)[0] for size in (50, 25)]
    assert errors[0] < 0.005
    assert errors[0] / errors[1] > 3.4


def test_a_film_follows_a_steep_slope():
    error, _ = cases.on_a_slope(0.05, 1e-8, cell_size=25)
    assert error < 0.06  # where the bottom falls by a metre across a cell


def test_rock_is_confined_above_its_top():
    sides = {"west": {"head": BASE + 20}, "east": {"head": BASE + 5}}
    solution = dp.solve(problem({"top": BASE + 10}, cell_size=25, **sides))
    potentials = np.interp(X, [0, LENGTH], [10 * 20 - 10**2 / 2, 5**2 / 2])
    exact = np.where(potentials > 50, potentials / 10 + 5, np.sqrt(2 * potentials))
    assert thickness(solution) == pytest.approx(exact, rel=1e-3)
    assert outflow(solution, "east") == pytest.approx(WIDTH * CONDUCTIVITY * 0.1375, rel=1e-8)


def test_a_region_of_confined_rock_joins_an_unconfined_one():
    confined = dp.Darcy(conductivity=CONDUCTIVITY)
    solution = dp.solve(problem({}, confined, thickness=4, **RIVERS))
    middle = brentq(lambda h: (12**2 - h**2) / 1200 - 4 * (h - 10) / 400, 10, 12)
    exact = WIDTH * CONDUCTIVITY * 4 * (middle - 10) / 400
    assert outflow(solution, "east") == pytest.approx(exact, rel=1e-8)


def test_water_spills_over_a_step_and_none_comes_back():
    upper = dp.Darcy(conductivity=CONDUCTIVITY, bottom=BASE + 30, recharge=1e-8)
    solution = dp.solve(problem({}, upper, west=RIVERS["west"]))
    on_top = POINTS[X > 680]
    exact = 30 + np.sqrt(1e-8 * (400**2 - (LENGTH - on_top[:, 0]) ** 2) / CONDUCTIVITY)
    assert thickness(solution, on_top) == pytest.approx(exact, abs=0.02)
    assert outflow(solution, "west") == pytest.approx(1e-8 * 400 * WIDTH, rel=1e-9)


def test_a_fault_passes_water_over_the_saturated_thickness():
    resistance = 1000 * 9.80665 * 500 / CONDUCTIVITY  # that of 500 m of rock
    solution = dp.solve(problem({}, middle={"resistance": resistance}, density=1000, **RIVERS))
    exact = WIDTH * CONDUCTIVITY * (12**2 - 10**2) / (2 * 1500)
    assert outflow(solution, "east") == pytest.approx(exact, rel=1e-8)


def test_a_still_lake_stays_still_on_a_rough_bottom():
    centres = cases.domain(50).cells.corners.mean(axis=1)
    x, y = fd.SpatialCoordinate(cases.domain(50).mesh)
    bottom = BASE + 0.02 * x + 4 * fd.sin(x / 60) * fd.cos(y / 45)
    lake = problem({"bottom": bottom}, west={"head": BASE + 10})
    (last,) = dp.Simulation(lake, report=[100 * DAY], initial=dp.Initial(fracture_head=BASE + 10))
    assert thickness(last, centres[centres[:, 0] < 200]) == pytest.approx(10, abs=1e-6)


@pytest.mark.parametrize("top", [None, BASE + 1])
def test_rain_wets_dry_rock_and_is_all_stored(top):
    rock = {"recharge": 1e-7, "top": top, "specific_storage": top and 1e-2}
    run = dp.Simulation(problem(rock), report=[2e6], initial=dp.Initial(fracture_head=0))
    (last,) = run
    # Up to the top, a metre stores the yield and half of the elastic storage.
    exact = 0.2 / YIELD if top is None else 1 + (0.2 - YIELD - 5e-3) / 1e-2
    assert thickness(last) == pytest.approx(exact, rel=1e-7)
    assert last.cumulative["storage_release"] == pytest.approx(-0.2 * LENGTH * WIDTH, rel=1e-11)


def dual(**others):
    rock = dp.Reservoir(
        fracture_conductivity=CONDUCTIVITY,
        matrix_conductivity=CONDUCTIVITY / 4,
        shape_factor=1e-3,
        bottom=BASE,
        specific_yield=0.01,
        matrix_specific_yield=0.09,
        **others,
    )
    both = {
        name: {"fracture_head": side["head"], "matrix_head": side["head"]}
        for name, side in RIVERS.items()
    }
    sides = {name: dp.Boundary(**keys) for name, keys in both.items()}
    regions = {"near": rock, "far": rock}
    return dp.Problem(cases.domain(50), viscosity=1e-3, regions=regions, boundaries=sides)


def test_both_continua_have_a_water_table():
    steady = dp.solve(dual())
    exact = 1.25 * WIDTH * CONDUCTIVITY * (12**2 - 10**2) / (2 * LENGTH)
    assert outflow(steady, "east") == pytest.approx(exact, rel=1e-8)
    start = dp.Initial(fracture_head=BASE + 10, matrix_head=BASE + 10)
    (last,) = dp.Simulation(dual(), report=[1e10], initial=start, tolerance=5e-3)
    mean = 2 * (12**3 - 10**3) / (3 * (12**2 - 10**2))
    stored = YIELD * (mean - 10) * LENGTH * WIDTH
    assert -last.cumulative["storage_release"] == pytest.approx(stored, rel=1e-4)


@pytest.mark.parametrize("preset", ["fieldsplit", "multigrid"])
def test_iterative_presets_agree_with_the_direct_one(preset):
    x, _ = fd.SpatialCoordinate(cases.domain(50).mesh)
    sloping = problem({"bottom": BASE + 0.03 * x, "recharge": 1e-8}, west={"head": BASE + 5})
    direct, found = (dp.solve(sloping, preset=name) for name in ("direct", preset))
    assert thickness(found) == pytest.approx(thickness(direct), abs=1e-4)
    assert abs(found.imbalance) < 1e-6 * found.recharge


def test_even_steps_follow_a_record_of_rain():
    days = np.arange(12)
    rain = np.random.default_rng(3).exponential(1e-7, 12) * (days % 3 > 0)
    rock = {"recharge": dp.Schedule(days * DAY, rain), "specific_yield": 0.005}
    wet = problem(rock, west={"head": BASE + 10})

    def outflows(**options):
        start = dp.Initial(fracture_head=BASE + 10)
        run = dp.Simulation(wet, report=(days + 1) * DAY, initial=start, **options)
        return np.array([each.total_outflow for each in run]), run

    (rough, run), (fine, _) = outflows(tolerance=5e-3), outflows(step=DAY / 24)
    assert rough == pytest.approx(fine, abs=5e-3 * fine.max())
    assert run.steps < 5 * len(days)
    volumes = run.solution.cumulative
    assert (
        abs(volumes["recharge"] + volumes["storage_release"] - volumes["total_outflow"])
        < 1e-11 * volumes["recharge"]
    )


def test_a_given_rate_out_of_dry_rock_is_doubted():
    run = dp.Simulation(
        problem({"recharge": -1e-7}), report=[2e6], initial=dp.Initial(fracture_head=BASE + 1)
    )
    with pytest.warns(UserWarning, match="taken out of dry rock"):
        (last,) = run
    assert thickness(last) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("rock", "message"),
    [
        ({"top": BASE - 1}, "bottom is not below its top"),
        ({"bottom": None, "specific_yield": None, "top": BASE}, "give its bottom"),
        ({"source": 1e-9}, "Give recharge"),
        ({"recharge": 1e-8}, "nothing fixes the level"),
    ],
)
def test_bad_input(rock, message):
    with pytest.raises(dp.InputError, match=message):
        dp.solve(problem(rock))


def test_a_bottom_in_3d_is_refused():
    regions = {"rock": dp.Darcy(conductivity=1e-4, bottom=0)}
    with pytest.raises(dp.InputError, match="for a 2D map"):
        dp.solve(dp.Problem(dp.box_mesh([1, 1, 1], [1, 1, 1]), viscosity=1e-3, regions=regions))


def test_a_run_in_time_needs_a_specific_yield():
    with pytest.raises(dp.InputError, match="specific_yield is missing"):
        dp.Simulation(
            problem({"specific_yield": None}), report=[1], initial=dp.Initial(fracture_head=BASE)
        )
