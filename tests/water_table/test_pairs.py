"""A water table together with the other features."""

from dataclasses import replace

import numpy as np
import pytest

import dualporosity as dp
from benchmarks import rough
from benchmarks import water_table as cases
from benchmarks.water_table import BASE, CONDUCTIVITY, DAY, LENGTH, POINTS, WELL, WIDTH, problem


def test_a_conduit_holds_the_water_table_as_a_river_does():
    rock = dp.Darcy(conductivity=CONDUCTIVITY, bottom=BASE)
    sides = {"west": dp.Boundary(head=BASE + 12), "east": dp.Boundary(head=BASE + 10)}
    regions = {"near": rock, "far": dp.Conduit()}
    solution = dp.solve(
        dp.Problem(cases.domain(50), viscosity=1e-3, regions=regions, boundaries=sides, thickness=3)
    )
    exact = WIDTH * CONDUCTIVITY * (12**2 - 10**2) / 1200
    assert solution.outflow["east"]["conduit"] == pytest.approx(exact, rel=1e-6)


def test_an_aquitard_alone_holds_the_water_table():
    rock = {"recharge": 1e-8, "aquitard_resistance": 3e8, "leakage_head": BASE + 5}
    solution = dp.solve(problem(rock))
    assert solution.at(POINTS)["head"] == pytest.approx(BASE + 8, abs=1e-7)
    assert solution.leakage == pytest.approx(1e-8 * LENGTH * WIDTH, rel=1e-9)


def test_a_well_in_tightly_joined_continua_sees_their_sum():
    def drawdowns(rock, **start):
        wells = {"pump": dp.Well(at=WELL, radius=0.1, production_rate=2e-3)}
        regions = {"near": rock, "far": rock}
        pumped = dp.Problem(cases.domain(50), viscosity=1e-3, regions=regions, wells=wells)
        start = dp.Initial(fracture_head=BASE + 20, **start)
        run = dp.Simulation(pumped, report=[DAY, 3 * DAY], initial=start, tolerance=2e-3)
        return np.array([BASE + 20 - each.wells["pump"]["head"] for each in run])

    dual = dp.Reservoir(
        fracture_conductivity=CONDUCTIVITY,
        matrix_conductivity=1e-7,
        matrix_flow=False,
        shape_factor=1e3,
        bottom=BASE,
        specific_yield=0.01,
        matrix_specific_yield=0.09,
    )
    single = dp.Darcy(conductivity=CONDUCTIVITY, bottom=BASE, specific_yield=0.1)
    assert drawdowns(dual, matrix_head=BASE + 20) == pytest.approx(drawdowns(single), rel=5e-3)


def test_a_seepage_face_in_3d():
    box = dp.box_mesh([100, 10, 10], [4, 1, 2])
    regions = {"rock": dp.Darcy(conductivity=CONDUCTIVITY)}

    def outflow(level):
        sides = {"xmin": dp.Boundary(head=12), "xmax": dp.Boundary(head=level, drain=True)}
        solution = dp.solve(dp.Problem(box, viscosity=1e-3, regions=regions, boundaries=sides))
        return solution.outflow["xmax"]["fracture"]

    assert outflow(10) == pytest.approx(2 * CONDUCTIVITY, rel=1e-5)
    assert outflow(13) == pytest.approx(0, abs=1e-15)


@pytest.mark.filterwarnings("ignore:.*has run dry")
@pytest.mark.parametrize("seed", range(6))
def test_wells_and_a_cave_on_a_rough_bottom(seed):
    catchment = rough.catchment(seed)
    catchment.density = 1000
    spring = dp.Boundary(head=float(np.quantile(catchment.regions["rock"].bottom, 0.2)), drain=True)
    path = [[200, 400], [1400, 600], [2500, 300]]
    catchment.pipes = {"cave": dp.Pipe(path=path, diameter=0.5, at={"start": spring})}
    places = np.random.default_rng(seed).uniform([200, 800], [2800, 1800], (3, 2))
    well = dp.Well(at=(0, 0), radius=0.1, production_rate=2e-3)
    catchment.wells = {f"W{n}": replace(well, at=tuple(at)) for n, at in enumerate(places)}
    solution = dp.solve(catchment)
    assert all(0 <= each["rate"] <= 2e-3 for each in solution.wells.values())
    assert solution.pipes["cave"]["at"]["start"]["outflow"] >= 0
    gross = solution.recharge + sum(abs(each["fracture"]) for each in solution.outflow.values())
    left = solution.total_outflow + solution.production
    assert left == pytest.approx(solution.recharge, abs=1e-7 * gross)
