"""Recharge on a 2D map and on the top of a 3D model, and schedules that multiply a map."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import dualporosity as dp

DAY = 86400
RAIN = 2e-8
MOBILITY = 1e-9
CASE = """
mesh = { shape = "box", size = [100, 10], cells = [4, 2], thickness = 5 }
fluid.viscosity = "1 cP"
regions.rock = { model = "darcy", permeability = 1e-12, storage = 1e-9 }
boundaries.xmax.pressure = 0
initial.fracture_pressure = 0
time = { origin = 2023-01-01, report = [2023-01-04] }
"""


@cache
def domain(dim, dip):
    """A strip of 100 m by 10 m. In 3D it is 5 m thick at x = 0, and its top rises by `dip`."""
    mesh = dp.box_mesh([100, 10, 5][:dim], [4, 2, 2][:dim])
    points = mesh.points.copy()
    points[:, 2:] *= 1 + dip * points[:, :1] / 5
    return dp.Domain(replace(mesh, points=points))


def strip(rock=None, dim=2, dip=0.0, thickness=None, **boundaries):
    return dp.Problem(
        domain(dim, dip),
        viscosity=1e-3,
        thickness=thickness,
        regions={"rock": dp.Darcy(mobility=MOBILITY, storage=1e-9, **rock or {})},
        boundaries={name: dp.Boundary(**given) for name, given in boundaries.items()},
    )


def exactly(value):
    return pytest.approx(value, rel=1e-9, abs=0)


@pytest.mark.parametrize("thickness", [1, 20])
def test_the_mound_of_a_strip_is_a_parabola(thickness):
    """p = R (L² - x²) / (2 κ b), whose mean is R L² / (3 κ b)."""
    problem = strip({"recharge": RAIN, "source": 1e-9}, thickness=thickness, xmax={"pressure": 0})
    solution = dp.solve(problem)
    inflow = RAIN + 1e-9 * thickness
    assert solution.mean_pressure["fracture"] == exactly(
        inflow * 100**2 / (3 * MOBILITY * thickness)
    )
    assert solution.recharge == exactly(RAIN * 1000)
    assert [solution.sources, solution.total_outflow] == exactly([inflow * 1000] * 2)
    assert abs(solution.imbalance) < 1e-9 * solution.sources and "recharge" in str(solution)


def test_a_varying_thickness_takes_the_same_recharge():
    thickness = 10 + domain(2, 0.0).x[0] / 10
    solution = dp.solve(strip({"recharge": RAIN}, thickness=thickness, xmax={"pressure": 0}))
    assert [solution.recharge, solution.total_outflow] == exactly([RAIN * 1000] * 2)
    assert solution.at([60, 3])["velocity"][0] == pytest.approx(RAIN * 60 / 16, rel=1e-3)


def test_recharge_enters_the_fractures():
    problem = strip(xmax={"fracture_pressure": 0, "matrix_pressure": 0})
    problem.regions["rock"] = dp.Reservoir(
        fracture_mobility=MOBILITY, matrix_mobility=MOBILITY, shape_factor=0, recharge=RAIN
    )
    outflow = dp.solve(problem).outflow["xmax"]
    assert outflow["fracture"] == exactly(RAIN * 1000) and abs(outflow["matrix"]) < 1e-20


@pytest.mark.parametrize(("top", "base"), [("zmax", "zmin"), ("zmin", "zmax")])
def test_in_3d_it_flows_down_from_the_top_and_is_a_source(top, base):
    solution = dp.solve(strip(dim=3, **{top: {"recharge": RAIN}, base: {"pressure": 0}}))
    assert solution.mean_pressure["fracture"] == exactly(RAIN * 2.5 / MOBILITY)
    assert [solution.recharge, solution.sources, solution.total_outflow] == exactly(
        [RAIN * 1e3] * 3
    )
    assert abs(solution.outflow[top]["fracture"]) < 1e-9 * solution.recharge
    assert not solution.warnings


def test_a_sloping_top_takes_it_per_unit_of_map_area_beside_another_condition():
    top = {"recharge": RAIN, "pressure": 0, "leakance": 1e-12}
    solution = dp.solve(strip(dim=3, dip=0.75, zmax=top, xmin={"pressure": 0}))
    leaving = [solution.outflow[name]["fracture"] for name in ("zmax", "xmin")]
    assert [solution.recharge, sum(leaving)] == exactly([RAIN * 1000] * 2)
    assert min(leaving) > 0.1 * solution.recharge and not solution.warnings


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"dim": 3, "rock": {"recharge": RAIN}}, "rock.recharge: in 3D, .* key of the boundary"),
        ({"ymax": {"recharge": RAIN}}, "ymax.recharge: in 2D, .* key of a rock region"),
        ({"dim": 3, "ymax": {"recharge": RAIN}}, "no effect: .* this boundary is vertical"),
        ({"xmin": {"outflow_rate": dp.Schedule([0], [1], np.ones(16))}}, "must be a single number"),
    ],
)
def test_misplaced_values_are_refused(settings, message):
    with pytest.raises(dp.InputError, match=message):
        dp.solve(strip(**settings, xmax={"pressure": 0}))


def test_a_schedule_multiplies_its_factor():
    shares = np.linspace(0, 1, 16)
    rain = dp.Schedule(DAY * np.arange(3), RAIN * np.array([1, 0, 3]), factor=shares)
    assert rain.at(2.5 * DAY) == exactly(3 * RAIN * shares)
    listed = dp.Schedule(rain.times, [value * shares for value in rain.values])
    start = dp.Initial(fracture_pressure=0)
    found, expected = (
        next(iter(dp.Simulation(problem, initial=start, report=[3 * DAY])))
        for problem in (
            strip({"recharge": rain}, xmax={"pressure": 0}),
            strip({"source": listed}, xmax={"pressure": 0}),
        )
    )
    assert found.cumulative["recharge"] == exactly(4 * RAIN * DAY * 500)
    assert found.mean_pressure["fracture"] == pytest.approx(
        expected.mean_pressure["fracture"], rel=2e-4
    )
    with pytest.raises(dp.InputError, match="needs a single number for each time"):
        dp.Schedule([0], [shares], factor=shares)


@pytest.fixture
def rain(tmp_path, monkeypatch):
    """A case, and 12 mm of rain in its three days."""
    monkeypatch.chdir(tmp_path)
    Path("case.toml").write_text(CASE)
    Path("rain.csv").write_text("Date,Rain (mm)\n2023-01-01,8\n2023-01-02,0\n2023-01-03,4\n")
    np.save("zones.npy", np.linspace(0, 0.5, 16))
    return "schedule = {file = 'rain.csv'}"


@pytest.mark.parametrize(
    ("value", "millimetres"),
    [
        ("{RAIN}", 12),
        ("{RAIN, factor = {file = 'zones.npy'}}", 3),
        ("{RAIN, file = 'zones.npy', scale = 2}", 6),
        ("{RAIN, expression = 'x / 100'}", 6),
        ("{schedule = [[0, 2], [2023-01-02, 1]], factor = {file = 'zones.npy', unit = 'mm/d'}}", 1),
    ],
)
def test_a_case_gives_a_map_times_a_record(rain, value, millimetres):
    case = dp.load_case("case.toml", {"regions.rock.recharge": value.replace("RAIN", rain)})
    volumes = case.solve().cumulative
    assert [volumes["recharge"], volumes["sources"]] == exactly([millimetres] * 2)


def test_the_share_of_the_rain_can_be_fitted(rain, cli):
    Path("total.csv").write_text("Date,V (m3)\n2023-01-02,2.4\n2023-01-04,3.6\n")
    settings = [
        f"regions.rock.recharge={{{rain}, factor = {{fit = 1}}}}",
        "observations.v={file = 'total.csv', of = 'cumulative.recharge', sigma = '0.1 m^3'}",
    ]
    cli("fit", "case.toml", "--output", "out", "--no-plots", *(f"--set={s}" for s in settings))
    (schedule,) = dp.load_case("out/fitted.toml").problem.schedules()
    assert schedule.factor == pytest.approx(0.3, rel=1e-5)

    marked = dp.Schedule([0], [RAIN], factor=dp.Free(1))
    flow = dp.Observation("total_outflow", 0.3 * RAIN * 1000, sigma=1e-7)
    found = dp.fit(strip({"recharge": marked}, xmax={"pressure": 0}), {"flow": flow})
    assert found.parameters["regions.rock.recharge.factor"].value == pytest.approx(0.3, rel=1e-5)
