"""Flow in r and z, against solutions in Laplace space and closed forms."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.special import exp1

import dualporosity as dp
from benchmarks import layers, pumping
from benchmarks.layered_well import LayeredWell
from benchmarks.real_meshes import meshed

LEVEL = dp.Initial(fracture_head=0)
CASE = """
fluid.viscosity = "1 cP"
initial.fracture_head = 0
time.report = ["1 min", "1 h"]
[mesh]
shape = "axisymmetric"
layers = [["sand", "20 m"], ["clay", "5 m"], ["sand", "12 m"]]
[regions.sand]
model = "darcy"
conductivity = ["12 m/day", "2 m/day"]
specific_storage = 1e-5
[regions.clay]
model = "darcy"
conductivity = "1e-3 m/day"
specific_storage = 1e-4
[boundaries.top]
specific_yield = 0.2
[wells.pumped]
radius = "0.1 m"
screen = ["-18 m", "-6 m"]
production_rate = "10 L/s"
[probes]
shallow = ["30 m", "-2 m"]
screened = ["5 m", ["-24 m", "-12 m"]]
"""


def test_the_reference_gives_theis_curve():
    times = np.geomspace(100, 1e6, 5)
    found = LayeredWell([(20, 1e-4, 1e-5, 1e-5)], rate=0.01).drawdowns(times, [(30, -2)])[:, 1]
    theis = 0.01 / (4 * np.pi * 20e-4) * exp1(30**2 * 1e-5 / (4e-4 * times))
    assert found == pytest.approx(theis, rel=1e-3)


@pytest.mark.parametrize(
    "name",
    [
        "Hantush: a leaky top",
        "a water table over a partial screen",
        "an aquitard 1e5 times tighter",
        "a screen that crosses it",
        "a slug",
    ],
)
def test_six_decades_on_the_default_mesh(name):
    test = layers.TESTS[name]
    test = test._replace(times=test.times[::3])
    found, last = layers.drawdowns(layers.problem(test.well), test)
    assert max(layers.errors(found, test.well.drawdowns(test.times, test.probes))) < 0.01
    # A slug's rate dies away, so its scale is the mean rate up to the first report.
    drained = np.pi * test.well.casing_radius**2 * abs(test.well.slug + found[0, 0])
    rate = test.well.rate or drained / test.times[0]
    assert abs(last.imbalance) < 1e-8 * rate and last.warnings == []


def one_layer(rock, mesh=None, boundaries=None, **well):
    well = {"radius": pumping.RADIUS, "production_rate": pumping.RATE} | well
    return dp.Problem(
        mesh or dp.Axisymmetric([("rock", pumping.THICKNESS)]),
        viscosity=1e-3,
        regions={"rock": rock},
        boundaries=boundaries,
        wells={"well": dp.Well(**well)},
        axisymmetric=True,
    )


@pytest.mark.parametrize("name", ["all together", "a skin of -4", "spheres, with storage and skin"])
def test_dual_porosity_leakage_storage_and_skin(name):
    given = pumping.TESTS[name]
    problem = one_layer(pumping.rock(name), **{k: given[k] for k in ("wellbore_storage", "skin")})
    rest = dp.Initial(fracture_pressure=0, matrix_pressure=0)
    run = dp.Simulation(problem, report=pumping.TIMES, initial=rest)
    found = np.array([[s.wells["well"]["pressure"], s.at([50, -7])["pressure"]] for s in run])
    exact = np.transpose([pumping.exact(distance, **given) for distance in (None, 50)])
    assert max(layers.errors(-found, exact)) < 3e-3


def thiem(mesh=None, **well):
    """Return the well of a steady test, with the edge held at 300 m."""
    mesh = mesh or dp.Axisymmetric([("rock", 20)], radius=300)
    edge = {"edge": dp.Boundary(fracture_head=0)}
    return dp.solve(one_layer(dp.Darcy(conductivity=1e-4), mesh, edge, **well)).wells["well"]


#: The drawdown of that test for a unit rate.
RESISTANCE = np.log(300 / pumping.RADIUS) / (2 * np.pi * 20e-4)


@pytest.mark.filterwarnings("ignore:.*has reached its")
def test_a_well_has_all_its_keys():
    rate = pumping.RATE
    lossy = thiem(well_loss=9e3)["head"]
    assert lossy == pytest.approx(-RESISTANCE * rate - 9e3 * rate**2, rel=1e-4)
    assert thiem(production_rate=None, head=-2)["rate"] == pytest.approx(2 / RESISTANCE, rel=1e-4)
    limited = thiem(lowest_head=-3)
    assert limited["control"] == "lowest"
    assert limited["rate"] == pytest.approx(3 / RESISTANCE, rel=1e-4)


def test_a_graded_mesh_from_gmsh():
    data = meshed("""
        SetFactory("OpenCASCADE");
        Rectangle(1) = {0.1, -20, 0, 299.9, 20};
        Physical Surface("rock") = {1}; Physical Curve("edge") = {2};
        Field[1] = MathEval; Field[1].F = "0.15 + 0.4 * x";
        Background Field = 1; Mesh.MeshSizeExtendFromBoundary = 0;
    """)
    assert thiem(data)["head"] == pytest.approx(-RESISTANCE * pumping.RATE, rel=2e-3)
    with pytest.raises(dp.InputError, match="no boundary at the well's wall, r = 0.2 m"):
        thiem(data, radius=0.2)
    with pytest.raises(dp.InputError, match="needs a node at each of its ends"):
        thiem(data, screen=(-7.03, -3.01))


def test_recharge_and_a_leaky_bottom_are_per_unit_of_map_area():
    boundaries = {
        "top": dp.Boundary(recharge=1e-8),
        "bottom": dp.Boundary(fracture_head=0, leakance=1e-8 / pumping.WEIGHT),
    }
    mesh = dp.Axisymmetric([("rock", 20)], radius=300)
    rock = dp.Darcy(conductivity=[1e-4, 1e-6])
    solution = dp.solve(one_layer(rock, mesh, boundaries, production_rate=None, screen=(-2, -1.9)))
    assert solution.recharge == pytest.approx(1e-8 * np.pi * (300**2 - 0.1**2), rel=1e-9)
    assert solution.at([200, -5])["head"] == pytest.approx(1 + 15e-2, rel=1e-5)


def test_a_water_table_in_three_dimensions():
    """A column drains through its floor, as a store behind the rock's resistance."""
    problem = dp.Problem(
        dp.box_mesh([3, 2, 10], [1, 1, 2]),
        viscosity=1e-3,
        degree=1,
        regions={"rock": dp.Darcy(conductivity=1e-4, specific_storage=1e-12)},
        boundaries={"zmax": dp.Boundary(specific_yield=0.2), "zmin": dp.Boundary(head=0)},
    )
    (last,) = dp.Simulation(problem, report=[2e4], initial=dp.Initial(fracture_head=1))
    assert last.cumulative["storage_release"] == pytest.approx(0.2 * 6 * (1 - 1 / np.e), rel=1e-3)


@pytest.mark.filterwarnings("ignore:a near field reaches")
@pytest.mark.parametrize(
    ("screen", "vertical", "is_doubted"),
    [((70, 78), 1e-4, True), ((2, 10), 1e-4, False), ((2, 10), 1e-2, True)],
)
def test_a_near_field_that_reaches_the_water_table_is_doubted(screen, vertical, is_doubted):
    rock = dp.Darcy(conductivity=[1e-4, 1e-4, vertical], specific_storage=1e-5)
    problem = dp.Problem(
        dp.box_mesh([12, 12, 80], [2, 2, 10]),
        viscosity=1e-3,
        degree=1,
        regions={"rock": rock},
        boundaries={"zmax": dp.Boundary(specific_yield=0.2), "zmin": dp.Boundary(head=0)},
        wells={"well": dp.Well(at=[5, 4], radius=0.1, screen=screen, production_rate=1e-3)},
    )
    (last,) = dp.Simulation(problem, report=[100], initial=LEVEL, tolerance=1e-2)
    assert ["at x = 5" in text for text in last.warnings] == [True] * is_doubted
    assert dp.solve(problem).warnings == []


def test_a_case_with_a_screen_as_a_probe_and_a_restart(cli):
    Path("case.toml").write_text(CASE)
    cli("run", "case.toml", "--output", "whole")
    whole = json.loads(Path("whole/summary.json").read_text())
    assert whole["warnings"] == [] and Path("whole/solution.png").exists()

    sand, clay = (12 / 86400, 2 / 86400, 1e-5), (1e-3 / 86400, 1e-3 / 86400, 1e-4)
    well = LayeredWell([(20, *sand), (5, *clay), (12, *sand)], 0.1, (-18, -6), 0.01)
    points = [(30, -2), *((5, z) for z in np.linspace(-23.99, -12.01, 600))]
    _, shallow, *along = replace(well, specific_yield=0.2).drawdowns(np.array([3600]), points)[0]
    assert whole["probes"]["shallow"]["head"] == pytest.approx(-shallow, rel=0.01)
    assert whole["probes"]["screened"]["head"] == pytest.approx(-np.mean(along), rel=0.01)
    for budget in whole["region_budget"].values():
        assert abs(budget["imbalance"]) < 1e-10

    cli.run("case.toml", "--set", "time.report=[60]")
    again = cli.run("case.toml", "--restart")
    assert again["wells"]["pumped"] == pytest.approx(whole["wells"]["pumped"], rel=2e-4)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("wells.pumped.screen=[-40, -6]", "not within the layers"),
        ("wells.pumped.screen=[6, 18]", "elevations, with z = 0 at the top"),
        ("wells.pumped.at=[0, 0]", "on the axis, so leave out at"),
        ("wells.second.radius=0.1", "exactly one well"),
        ("probes.shallow=[30, 2]", "probes.shallow"),
        ("probes.shallow=[30, [-50, -2]]", "probes.shallow"),
        ("mesh.layers=[['sand', 20], ['clay', 5], ['gravel', 3]]", "[regions.gravel]"),
        ("mesh.layers=[['sand', 20], ['clay', 0]]", "positive thickness"),
        ("mesh.thickness=3", "its layers have thicknesses"),
        ("regions.clay={model='stokes'}", "no conduit"),
        ("boundaries.edge.specific_yield=0.1", "this boundary is vertical"),
    ],
)
def test_bad_input(cli, setting, message):
    Path("case.toml").write_text(CASE)
    assert message in cli("check", "case.toml", "--set", setting, status=2)
