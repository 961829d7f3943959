"""Particles from case files, their files and their errors, and on several ranks."""

import json
from pathlib import Path

import numpy as np
import pytest
from aquifers import aquifer, grid, sand
from parallel_particles import track_all
from support import HERE, python

import dualporosity as dp

CASE = """
mesh = { shape = "box", size = [600, 400], cells = [6, 4], thickness = 10 }
fluid.viscosity = "1 cP"
regions.rock = { model = "darcy", conductivity = 1e-4, porosity = 0.2, specific_storage = 1e-5 }
boundaries.xmin.head = 100
wells.W = { at = [320, 210], radius = 0.1, production_rate = "5 L/s" }
particles.p.points = [["0.3 km", 210]]
"""


@pytest.fixture
def case(cli):
    Path("case.toml").write_text(CASE)
    return "case.toml"


def test_the_example_gives_nested_zones_and_the_ends_of_its_spill(cli):
    shapely = pytest.importorskip("shapely")
    cli("init", "--example", "protection_zone")
    printed = cli("run", "protection_zone.toml", "--output", "out")
    assert "particles zone: travel times of 5 year. Ends: time (20)" in printed
    summary = json.loads(Path("out/summary.json").read_text())
    assert summary["warnings"] == [] and Path("out/particles.vtu").exists()
    assert summary["particles"]["spill"]["end"] == ["farm", "PW1", "xmin"]
    assert len(summary["particles"]["zone"]["travel_time"]) == 20
    features = json.loads(Path("out/particles.geojson").read_text())["features"]
    assert [each["properties"]["kind"] for each in features] == 3 * ["isochrone"] + 23 * ["path"]
    outer, middle, inner = (shapely.geometry.shape(each["geometry"]) for each in features[:3])
    assert outer.is_valid and outer.buffer(1).contains(middle) and middle.buffer(1).contains(inner)


def test_a_run_in_time_that_holds_its_flow_steady_has_the_steady_paths(cli, case):
    steady = cli.run(case)["particles"]["p"]
    in_time = cli.run(case, "--set", 'time={ flow = "steady", report = [1, 2] }')
    assert in_time["warnings"] == []
    assert in_time["particles"]["p"]["travel_time"] == pytest.approx(steady["travel_time"])


def test_the_geojson_is_in_the_crs_and_its_unit(cli, case):
    pyogrio = pytest.importorskip("pyogrio")
    in_feet = ["--set", "mesh.crs=EPSG:2263", "--set", "mesh.size=['600 m', '400 m']"]
    cli.run(case, *in_feet, "--set", "output.gis=false")
    assert pyogrio.read_info("out/particles.geojson")["crs"] == "EPSG:2263"
    (line,) = json.loads(Path("out/particles.geojson").read_text())["features"]
    assert line["geometry"]["coordinates"][0] == pytest.approx([984.25, 688.975])


def test_a_run_in_time_tracks_in_its_last_flow_and_says_so(cli, case):
    steady = cli.run(case)["particles"]["p"]
    in_time = ["--set", "time.report=[1e3, 1e7]", "--set", "initial.fracture_head=100"]
    summary = cli.run(case, *in_time)
    assert summary["particles"]["p"]["travel_time"] == pytest.approx(steady["travel_time"], 1e-3)
    assert "flow of the last report" in summary["warnings"][0]
    restarted = cli.run(case, *in_time, "--restart")
    assert "particles" not in restarted and "left out" in restarted["warnings"][-1]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("regions.rock={model='darcy', conductivity=1}", "regions.rock.porosity is missing"),
        ("regions.rock.porosity=25", "porosity must be above 0 and at most 1, not 25"),
        ("regions.rock.porosity=0", "porosity must be above 0"),
        ("particles.p.points=[[700, 0]]", "particles.p: the point (700, 0) lies outside"),
        ("particles.p.points=[[1, 1, 1]]", "needs 2 coordinates"),
        ("particles.p.points=[[1, 1], [1]]", "each with all its coordinates"),
        ("particles.p={well='w'}", "there is no well 'w'"),
        ("particles.p={boundary='river'}", "no boundary called 'river'"),
        ("particles.p.well=W", "give one of points, well and boundary"),
        ("particles.p.times=['-1 day']", "times must be positive"),
        ("particles.p.times=['1 m']", "particles.p.times"),
        ("particles.p.count=3", "count is for a well or a boundary"),
    ],
)
def test_check_finds_bad_input(cli, case, setting, message):
    assert message in cli("check", case, "--set", setting, status=2)


def test_a_start_without_flow_and_a_saved_solution_are_refused(tmp_path):
    problem = aquifer(grid([100, 100], [2, 2]), {"x0": 1, "x1": 0}, sand())
    solution = dp.solve(problem)
    for particles, message in [
        (dp.Particles(boundary="x1"), "set backward = true"),
        (dp.Particles(boundary="y0"), "no water enters at the boundary 'y0'"),
        (dp.Particles(points=[0, 0], continuum="matrix"), "no matrix that flows"),
    ]:
        with pytest.raises(dp.InputError, match=message):
            solution.track(particles)
    solution.save(tmp_path / "saved.h5")
    with pytest.raises(dp.InputError, match="lacks the fluxes"):
        dp.Solution.load(tmp_path / "saved.h5", problem).track(dp.Particles(points=[0, 0]))


@pytest.mark.filterwarnings("ignore:.*Reynolds")
def test_ranks_give_the_same_paths_and_errors():
    serial, errors = track_all()
    parallel = json.loads(python(3, HERE / "parallel_particles.py").stdout.splitlines()[-1])
    assert len(errors) == 2 and parallel == 3 * parallel[:1] and parallel[0][1] == errors
    for name, lists in serial.items():
        other = parallel[0][0][name]
        assert other["end"] == lists["end"]
        print("error", abs(np.divide(other["travel_time"], lists["travel_time"]) - 1).max())
        assert other["travel_time"] == pytest.approx(lists["travel_time"], rel=1e-6)
        assert np.allclose(other["end_point"], lists["end_point"], rtol=0, atol=1e-3)
