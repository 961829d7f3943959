"""Wells and pipes in unconfined rock, and in rock whose thickness varies."""

from types import SimpleNamespace

import firedrake as fd
import numpy as np
import pytest

import dualporosity as dp
from benchmarks import water_table as cases
from benchmarks.water_table import BASE, CONDUCTIVITY, DAY, WELL, WELL_RADIUS, WIDTH, problem
from dualporosity.plots import rasters
from dualporosity.plots.map_grid import MapGrid, sampled

#: The rate at which Thiem's well is empty.
GREATEST = 400 * np.pi * CONDUCTIVITY / np.log(500 / WELL_RADIUS)


@pytest.mark.parametrize("share", [0.1, 0.9])
def test_a_well_follows_dupuit_and_thiem(share):
    rate = share * GREATEST
    solution = dp.solve(cases.around_a_well(rate, production_rate=rate))
    found = solution.wells["pump"]["head"], solution.at([WELL[0] + 3, WELL[1]])["head"]
    exact = [np.sqrt(cases.thiem(radius, rate)) for radius in (WELL_RADIUS, 3.0)]
    assert BASE + 20 - np.array(found) == pytest.approx(20 - np.array(exact), rel=3e-3)
    assert solution.wells["pump"]["control"] == "rate"


def test_maps_and_plots_show_the_cone_that_probes_do():
    solution = dp.solve(cases.around_a_well(GREATEST / 2, production_rate=GREATEST / 2))
    grid = MapGrid.covering(np.add.outer(WELL, [-6.0, 6.0]), 2.0, 1.0)
    points = np.stack(np.meshgrid(grid.x, grid.y), axis=-1)
    probed = solution.at(points)
    mapped = sampled(solution._fields, ["head"], grid)["head"]
    assert mapped == pytest.approx(probed["head"], abs=1e-9)
    plane = SimpleNamespace(axes=(0, 1), through=np.zeros(2))
    x, y = (np.linspace(each[0], each[-1], rasters.PIXELS) for each in (grid.x, grid.y))
    plotted = rasters._sampled(solution._fields, plane, x, y)["head"]
    assert plotted[0, 0] == pytest.approx(probed["head"][0, 0], abs=1e-9)


def test_a_head_below_the_bottom_draws_no_more_than_one_at_it():
    solution = dp.solve(cases.around_a_well(GREATEST, head=BASE - 10))
    assert solution.wells["pump"]["rate"] == pytest.approx(GREATEST, rel=2e-3)


def test_a_well_that_runs_dry_cuts_its_rate_back():
    with pytest.warns(UserWarning, match="wells.pump has run dry"):
        solution = dp.solve(cases.around_a_well(GREATEST, production_rate=5 * GREATEST))
    well = solution.wells["pump"]
    assert well["control"] == "dry"
    assert well["rate"] == pytest.approx(GREATEST, rel=2e-3)


def test_a_pumping_test_agrees_with_fine_rings():
    assert abs(cases.pumping_errors()).max() < 0.005


def test_a_well_runs_dry_and_recovers():
    rate = dp.Schedule([0, 10 * DAY], [0.025, 0.002])
    well = dp.Well(at=WELL, radius=WELL_RADIUS, casing_radius=0.1, production_rate=rate)
    pumped = problem({}, wells={"pump": well}, density=1000)
    start = dp.Initial(fracture_head=BASE + 20)
    run = dp.Simulation(pumped, report=[10 * DAY, 20 * DAY], initial=start, tolerance=2e-3)
    with pytest.warns(UserWarning, match="has run dry"):
        dry, later = (each.wells["pump"] for each in run)
    assert dry["head"] == pytest.approx(BASE + 0.05)
    assert 0.015 < dry["rate"] < 0.025
    assert [switch["control"] for switch in later["switches"]] == ["dry", "rate"]
    assert later["rate"] == pytest.approx(0.002)
    volumes = run.solution.cumulative
    assert volumes["storage_release"] == pytest.approx(volumes["production"], rel=1e-9)


def test_a_well_in_dry_rock_gives_nothing():
    upper = dp.Darcy(conductivity=CONDUCTIVITY, bottom=BASE + 30)
    wells = {"pump": dp.Well(at=(850, 200), radius=0.1, production_rate=1e-3)}
    with pytest.warns(UserWarning, match="has run dry"):
        solution = dp.solve(problem({}, upper, west={"head": BASE + 12}, wells=wells))
    assert solution.wells["pump"]["rate"] == 0


def gallery(head):
    at = {"start": dp.Boundary(head=head)}
    return {"gallery": dp.Pipe(path=[[300, 0], [300, WIDTH]], diameter=0.6, at=at)}


@pytest.mark.parametrize("depth", [18, -3])
def test_a_gallery_drains_the_potential(depth):
    solution = dp.solve(
        problem({}, west={"head": BASE + 20}, pipes=gallery(BASE + depth), density=1000)
    )
    # Water that converges on the pipe within the thickness b has b ln(b / πd) / 2π further to go.
    further = 18 * np.log(18 / (np.pi * 0.6)) / (2 * np.pi) if depth > 0 else 0
    exact = WIDTH * CONDUCTIVITY * (20**2 - max(depth, 0) ** 2) / (2 * (300 + further))
    assert solution.pipes["gallery"]["inflow"] == pytest.approx(exact, rel=0.01)


def test_a_gallery_in_confined_rock_whose_thickness_varies():
    x, _ = fd.SpatialCoordinate(cases.domain(50).mesh)
    rock = {"bottom": None, "specific_yield": None}
    wedge = problem(rock, west={"head": 20}, pipes=gallery(10), density=1000, thickness=30 + x / 10)
    resistance = 10 * np.log(60 / 30) + np.log(60 / (np.pi * 0.6)) / (2 * np.pi)
    exact = WIDTH * CONDUCTIVITY * 10 / resistance
    assert dp.solve(wedge).pipes["gallery"]["inflow"] == pytest.approx(exact, rel=0.01)


def test_a_fit_finds_the_conductivity_and_the_yield():
    def pumped(**rock):
        far = dp.Darcy(conductivity=CONDUCTIVITY, bottom=BASE, specific_yield=cases.YIELD)
        wells = {"pump": dp.Well(at=WELL, radius=0.1, production_rate=4e-3)}
        return problem(rock, far, wells=wells)

    times, start = np.array([0.1, 0.3, 1]) * DAY, dp.Initial(fracture_head=BASE + 20)
    options = {"initial": start, "step": DAY / 2}
    heads = [
        each.wells["pump"]["head"] for each in dp.Simulation(pumped(), report=times, **options)
    ]
    free = pumped(conductivity=dp.Free(2e-4), specific_yield=dp.Free(0.05))
    found = dp.fit(free, {"well": dp.Observation("wells.pump.head", heads, times=times)}, **options)
    values = [each.value for each in found.parameters.values()]
    assert values == pytest.approx([CONDUCTIVITY, cases.YIELD], rel=0.01)
