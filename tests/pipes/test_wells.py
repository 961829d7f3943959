"""Wells that the mesh does not know of, against exact solutions."""

from dataclasses import replace

import numpy as np
import pytest
from strips import BASE, stored_imbalance, strip
from support import box_mesh

import dualporosity as dp
from benchmarks import pumping, wells
from benchmarks.line_sources import Strip
from benchmarks.near_field import DRAWDOWN, MOBILITY, RADIUS, SIZE
from benchmarks.near_field import problem as walled
from benchmarks.pumping import DAY, RATE, WEIGHT
from benchmarks.wells import PLACES

LEVEL = dp.Initial(fracture_head=0)


@pytest.mark.parametrize(
    ("mesh", "name", "place"),
    [
        ("regular", "Theis", PLACES[0]),
        ("regular", "Hantush", PLACES[2]),
        ("graded", "Warren and Root", PLACES[3]),
        ("graded", "all together", PLACES[4]),
        ("3D", "storage and skin", PLACES[3]),
    ],
)
def test_a_pumping_test_from_the_first_second(mesh, name, place):
    assert wells.pumped(mesh, name, place).max() < 0.02


def test_a_negative_skin_widens_the_well():
    in_well, _ = wells.pumped("regular", "a skin of -4", PLACES[2])
    assert in_well < 0.02


def test_anisotropic_rock():
    assert wells.anisotropic("graded", 10, 0.6).max() < 0.02


def test_a_second_well_in_the_same_cell():
    assert wells.pumped("graded", "Theis", (1033, 1067), (1050, 1070)).max() < 0.02


@pytest.mark.parametrize("is_held", [False, True])
def test_a_boundary_within_the_wells_cell(is_held):
    assert wells.beside_a_boundary("graded", 30, is_held).max() < 0.02


def test_a_slug_test_follows_cooper_bredehoeft_and_papadopulos():
    slug = {"production_rate": None, "casing_radius": 0.1, "initial_head": 1}
    problem = wells.problem("graded", "Theis", PLACES[3:4], **slug)
    run = list(dp.Simulation(problem, report=[0, 1, 10, 30, 100], initial=LEVEL))
    heads = [solution.wells["W1"]["head"] for solution in run]
    assert heads == pytest.approx([1, 0.9296, 0.5935, 0.2697, 0.0453], abs=3e-3)
    given_up = -run[-1].cumulative["wells"]["W1"]["inflow"]
    assert given_up == pytest.approx(np.pi * 0.1**2 * (1 - heads[-1]), rel=1e-8)


def test_a_slug_test_that_starts_from_a_solution_and_restarts_at_once(tmp_path):
    problem = strip({"storage": 1e-9}, x0=BASE, x1=BASE + 1e4)
    steady = dp.solve(problem)
    problem.wells["W"] = dp.Well(
        at=[40, 4], radius=0.05, casing_radius=0.05, initial_pressure=2.1e7
    )
    run = dp.Simulation(problem, report=[0, 5], initial=steady)
    assert next(iter(run)).wells["W"]["pressure"] == 2.1e7
    run.checkpoint(tmp_path / "start.h5")
    (again,) = dp.Simulation(problem, report=[0, 5], restart=tmp_path / "start.h5")
    (whole,) = run
    assert BASE + 1e4 < whole.wells["W"]["pressure"] < 2.095e7
    assert again.wells["W"] == pytest.approx(whole.wells["W"], rel=1e-9)


def layers(**keys):
    """An aquifer over an aquitard over another aquifer, in cells of 55 m by 55 m by 5 m."""
    axes = [np.linspace(0, 600, 12)] * 2 + [np.linspace(0, 30, 7)]
    mesh = box_mesh(
        axes, [], deep=lambda x, y, z: z < 10, tight=lambda x, y, z: abs(z - 12.5) < 2.5
    )
    conductivities = {"reservoir": 10, "tight": 0.5, "deep": 20}
    regions = {
        name: dp.Darcy(conductivity=np.diag([k, k, k / 10]) / DAY, specific_storage=1e-4)
        for name, k in conductivities.items()
    }
    return dp.Problem(mesh, viscosity=1e-3, regions=regions, **keys)


def test_a_partial_screen_in_layers():
    """The values are those of a solution in Laplace space, in vertical modes."""
    pump = dp.Well(at=[300, 300], screen=[20, 30], radius=0.15, production_rate=500 / DAY)
    run = dp.Simulation(layers(wells={"W": pump}), report=[60, 600, 12000], initial=LEVEL)
    probes = [[310, 300, 25], [310, 300, 5], [360, 300, 25]]
    in_well, *probed = -np.transpose([[s.wells["W"]["head"], *s.at(probes)["head"]] for s in run])
    assert in_well == pytest.approx([3.3778, 4.0472, 4.6924], rel=0.01)
    wanted = [0.2912, 0.8927, 1.5304], [0, 0.0003, 0.1210], [0, 0.0364, 0.4629]
    for found, exact in zip(probed, wanted, strict=True):
        assert found == pytest.approx(exact, abs=0.02 * exact[-1])


def test_a_shut_well_lets_water_from_one_aquifer_into_another():
    axes = [np.linspace(0, 100, 6)] * 2 + [[0, 8, 12, 20]]
    upper, seal = (lambda x, y, z: z > 12), (lambda x, y, z: abs(z - 10) < 2)
    leaky = {"mobility": MOBILITY, "leakage": MOBILITY / 100}
    problem = dp.Problem(
        box_mesh(axes, [], upper=upper, seal=seal),
        viscosity=1e-3,
        regions={
            "reservoir": dp.Darcy(**leaky, leakage_pressure=3e7 + DRAWDOWN),
            "seal": dp.Darcy(mobility=1e-9 * MOBILITY),
            "upper": dp.Darcy(**leaky, leakage_pressure=3e7),
        },
        wells={"W": dp.Well(at=[47, 52], radius=RADIUS)},
    )
    well = dp.solve(problem).wells["W"]
    de_glee = 2 * np.pi * 8 * MOBILITY * (DRAWDOWN / 2) / np.log(1.1229 * 10 / RADIUS)
    assert well["rate"] == 0 and well["crossflow"] == pytest.approx(de_glee, rel=0.01)
    assert well["pressure"] - 3e7 == pytest.approx(DRAWDOWN / 2, rel=0.01)


@pytest.mark.parametrize("rock", [{"resistance": 10}, {"beyond": 1e3}])
def test_a_well_at_a_pressure_beside_a_fault_or_other_rock(rock):
    problem = walled("graded", Strip(**rock), [])
    problem.wells["W"] = dp.Well(at=[47, 43], radius=RADIUS, pressure=3e7 - DRAWDOWN)
    solution = dp.solve(problem)
    exact = SIZE[2] * MOBILITY * DRAWDOWN * Strip(**rock).rates([(47, 43)], RADIUS)[0]
    assert solution.wells["W"]["rate"] == solution.production == pytest.approx(exact, rel=0.01)
    assert abs(solution.imbalance) < 1e-9 * exact


def test_a_well_and_a_pipe_interfere_as_two_wells_do():
    problem = walled("regular", Strip(), [{"path": [[49, 47, 0], [49, 47, 20]]}])
    problem.wells["W"] = dp.Well(at=[45, 48], radius=RADIUS, pressure=3e7 - DRAWDOWN)
    solution = dp.solve(problem)
    exact = SIZE[2] * MOBILITY * DRAWDOWN * Strip(wall=99).rates([(49, 47), (45, 48)], RADIUS)
    found = solution.pipes["0"]["inflow"], solution.wells["W"]["rate"]
    assert found == pytest.approx(exact, rel=0.01)


def steady_head(rock=None, thickness=pumping.THICKNESS, **keys):
    problem = dp.Problem(
        wells.domain("graded"),
        viscosity=1e-3,
        density=1000,
        thickness=thickness,
        regions={"rock": dp.Darcy(**{"mobility": pumping.MOBILITY} | (rock or {}))},
        boundaries={"xmin": dp.Boundary(fracture_head=0)},
        wells=wells.problem("graded", "Theis", PLACES[3:4], **keys).wells,
    )
    return dp.solve(problem).wells["W1"]["head"]


@pytest.mark.parametrize("sign", [1, -1])
def test_the_well_loss_is_quadratic_and_opposes_the_flow(sign):
    rate = sign * RATE
    loss = steady_head(production_rate=rate) - steady_head(production_rate=rate, well_loss=900)
    assert loss == pytest.approx(900 * rate * RATE, rel=1e-6)


def test_forchheimers_law_adds_the_loss_of_radial_flow():
    beta, flux = 1e7, RATE / (2 * np.pi * pumping.THICKNESS)
    loss = steady_head() - steady_head({"forchheimer_coefficient": beta})
    assert loss == pytest.approx(1000 * beta * flux**2 / RADIUS / WEIGHT, rel=0.01)


def test_a_thickness_that_varies_counts_as_its_transmissivity():
    x, _ = wells.domain("graded").x
    share = 0.5 + x / 2000
    as_mobility = steady_head({"mobility": pumping.MOBILITY * share})
    assert steady_head(thickness=20 * share) == pytest.approx(as_mobility, rel=2e-3)


def test_volumes_balance_in_rock_that_varies_from_cell_to_cell():
    problem = wells.problem("graded", "all together", PLACES[2:], well_loss=2000)
    scatter = 10 ** np.random.default_rng(0).uniform(-1, 1, problem.domain.cell_count)
    rock = problem.regions["rock"]
    problem.regions["rock"] = replace(rock, fracture_mobility=pumping.MOBILITY * scatter)
    (last,) = dp.Simulation(problem, report=[600], initial=wells.rest("all together"), step=100)
    assert last.cumulative["production"] == pytest.approx(3 * 600 * RATE, rel=1e-12)
    assert stored_imbalance(last) < 1e-9


@pytest.mark.parametrize("settings", [{}, {"step": 40}])
def test_a_restart_gives_the_numbers_of_a_run_that_never_stopped(settings, tmp_path):
    problem = wells.problem("graded", "all together", PLACES[3:])
    settings = settings | {"report": [30, 70, 200]}
    run = dp.Simulation(problem, initial=wells.rest("all together"), **settings)
    next(iter(run))
    run.checkpoint(tmp_path / "run.h5")
    *_, again = dp.Simulation(problem, restart=tmp_path / "run.h5", **settings)
    *_, whole = run
    assert again.wells["W1"] == pytest.approx(whole.wells["W1"], rel=1e-10)
    assert again.at([1040, 1070])["pressure"] == pytest.approx(whole.at([1040, 1070])["pressure"])


@pytest.mark.parametrize("restarts", [False, True])
def test_a_well_that_is_drilled_during_a_run_leaves_the_others_near_field(restarts, tmp_path):
    problem = wells.problem("graded", "Theis", PLACES[3:4])
    run = dp.Simulation(problem, report=[100, 101, 400], initial=LEVEL)
    next(iter(run))
    problem.wells = {"new": replace(problem.wells["W1"], at=[1053, 1067])} | problem.wells
    if restarts:
        run.checkpoint(tmp_path / "run.h5")
        run = dp.Simulation(problem, report=[101, 400], restart=tmp_path / "run.h5")
    times = np.array([101.0, 400.0])
    exact = pumping.exact(None, times=times) + pumping.exact(20, times=times - 100)
    assert [-s.wells["W1"]["pressure"] for s in run] == pytest.approx(exact, rel=5e-3)


def test_a_step_test_gives_back_the_skin_and_the_well_loss():
    times, shares = np.array([900.0, 1800, 2700]), np.array([0.5, 1, 1.5])
    unit_steps = pumping.exact(None, skin=3, times=times) / WEIGHT
    drawdown = 0.5 * np.cumsum(unit_steps) + 2e4 * (RATE * shares) ** 2
    rates = dp.Schedule(times - 900, (RATE * shares).tolist())
    keys = {"production_rate": rates, "skin": dp.Free(1.0), "well_loss": dp.Free(5e3)}
    problem = wells.problem("graded", "Theis", PLACES[3:4], **keys)
    gauge = dp.Observation("wells.W1.head", -drawdown, times=times)
    fit = dp.fit(problem, {"level": gauge}, initial=LEVEL, step=150)
    found = {name: each.value for name, each in fit.parameters.items()}
    assert found == pytest.approx({"wells.W1.skin": 3, "wells.W1.well_loss": 2e4}, rel=0.02)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"at": [2100, 50]}, r"wells.W2: the well at \(2100, 50\) lies outside the rock"),
        ({"at": [1000.1, 1000]}, "wells.W1 and wells.W2 are in one place"),
        ({"screen": [-40, -25]}, "misses the rock, which lies from 0 to 20 m"),
        ({"pressure": 0, "production_rate": 1}, "only one of production_rate and pressure"),
        ({"lowest_head": 0}, "lowest_head limits a rate"),
        ({"initial_head": 1}, "initial_head needs a well that stores water"),
        ({"radius": -1}, "wells.W2.radius"),
        ({"production_rate": -RATE, "highest_head": 9}, "a limit needs rock whose pressure"),
    ],
)
def test_a_bad_well_is_refused(keys, message):
    problem = wells.problem("3D", "Theis", PLACES[:1])
    with pytest.raises(dp.InputError, match=message):
        problem.wells["W2"] = dp.Well(**{"at": [500, 500], "radius": 0.1} | keys)
        dp.solve(problem)
