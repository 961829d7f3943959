"""The files, the pictures and the printed tables of runs with tracers, against exact curves."""

import csv
import json
from pathlib import Path

import meshio
import numpy as np
import pyogrio
import pytest
import rasterio
from picture_content import assert_shows_curves
from support import run_until_killed
from tracer_columns import CAVE, DAY, ROCK, cave_curve, rock_curve, written
from tracer_problems import SAND, problem, site

import dualporosity as dp
from dualporosity.plots import fields
from dualporosity.plots.rasters import rasters


def columns(path):
    with open(path, encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    return dict(zip(header, zip(*rows, strict=True), strict=True))


def numbers(cells):
    return np.array([float(cell or "nan") for cell in cells])


def test_a_pulse_through_rock(cli):
    printed = cli("run", written(ROCK), "--output", "out")
    summary = json.loads(Path("out/summary.json").read_text())
    dye, history = summary["tracers"]["dye"], columns("out/history.csv")
    assert summary["warnings"] == []
    assert dye["injected"] == pytest.approx(40e-6 * 0.25 * 5, rel=1e-9)
    assert dye["mass"] + dye["recovered"] + dye["decayed"] == pytest.approx(dye["injected"])
    curve = numbers(history["tracers.dye.at.xmax.concentration"])
    exact = rock_curve(numbers(history["time"]))
    assert abs(curve - exact).max() < 0.01 * exact.max()
    probe = numbers(history["probes.middle.tracers.dye"])
    assert probe[-1] == summary["probes"]["middle"]["tracers"]["dye"]

    report = columns("out/report.csv")
    assert numbers(report["concentration dye at xmax (µg/L)"]) == pytest.approx(1e6 * curve)
    assert numbers(report["concentration dye at middle (µg/L)"]) == pytest.approx(1e6 * probe)
    assert float(report["recovered dye at xmax (kg)"][-1]) == pytest.approx(dye["recovered"])
    arrival, peak_time, peak, mean, _, recovery = map(
        float, printed.partition("\nat xmax")[2].split()[:6]
    )
    assert 5 < arrival < peak_time == pytest.approx(21, abs=0.5)
    assert [peak, mean, recovery] == pytest.approx([1e6 * exact.max(), 20, 100], rel=0.01)
    for picture in ("breakthrough", "history"):
        assert_shows_curves(f"out/{picture}.png", "C0", "C1")

    frame = meshio.read(sorted(Path("out/paraview").glob("solution_00011*.vtu"))[0])
    values = frame.point_data["tracers.dye"]
    assert values.min() >= 0 and 8 < frame.points[values.argmax(), 0] < 11


def layer(path):
    meta, _, _, values = pyogrio.raw.read(path)
    return dict(zip(meta["fields"], values, strict=True))


def test_a_mass_through_a_cave_with_pools(cli):
    name = "=1+$x^$"  # neither a spreadsheet nor Matplotlib may take it for a formula
    text = CAVE.replace("tracers.dye", f'tracers."{name}"')
    cli("run", written(text), "--output", "out", "--set", "output.frames=10")
    assert json.loads(Path("out/summary.json").read_text())["warnings"] == []
    history, report = columns("out/history.csv"), columns("out/report.csv")
    assert all(header[0].isalpha() for header in [*history, *report])
    curve = numbers(report[f"concentration {name} at cave.1 (mg/L)"])
    exact = 1e3 * cave_curve(numbers(history["time"]))
    assert abs(curve - exact).max() < 0.01 * exact.max()
    assert float(report[f"recovered {name} at cave.1 (g)"][-1]) == pytest.approx(20, rel=1e-3)
    frames = map(meshio.read, Path("out/paraview").glob("*_pipes.vtu"))
    assert max(frame.cell_data[f"tracers.{name}"][0].max() for frame in frames) > 1e-3 * curve.max()


def test_the_map_colours_the_pipes_by_their_own_water(tmp_path):
    case = dp.load_case(written(CAVE, tmp_path / "case.toml"), {"time.report": ["2 h"]})
    solution = case.solve()
    assert "Tracer dye: 0.02000 kg injected" in str(solution)
    figure = fields.draw(rasters(solution._fields, {"concentration": "ppb"}))
    (axes,) = (each for each in figure.axes if each.get_title() == "Concentration of dye")
    _, pipes = (each for each in axes.collections if each.get_gid() == "pipes")
    darkest = pipes.get_segments()[pipes.get_colors()[:, 1].argmin()]
    assert 170 < darkest[:, 0].mean() < 260


def test_concentrations_go_to_the_gis(tmp_path):
    """One tracer is still the field x at the start, and the other is uniform."""
    fields = {"tracers.ramp.initial": "x", "tracers.a/b.initial": 2, "time.report": [0]}
    dual = {"model": "dual-porosity", "shape_factor": 1, "matrix_flow": False}
    for name in ("fracture", "matrix"):
        dual |= {f"{name}_conductivity": 1e-5, f"{name}_porosity": 0.1}
    well = {"at": [150, 150], "radius": 0.1, "production_rate": 1e-4}
    settings = fields | {"regions.rock": dual, "wells.pump": well}
    text = CAVE.partition("[tracers")[0]
    solution = dp.load_case(written(text, tmp_path / "case.toml"), settings).solve()
    solution.write_gis(tmp_path, pixel_size=20, units={"concentration": "mg/L"})
    for name in ("concentration", "matrix_concentration"):
        with rasterio.open(tmp_path / f"solution_{name}.tif") as raster:
            assert (raster.descriptions, raster.units) == (("ramp", "a/b"), ("mg/L", "mg/L"))
            inner = raster.read(1)[:, 5:15]  # The limiter acts in the outer cells.
            assert inner == pytest.approx(np.tile(1e3 * np.arange(110, 300, 20), (10, 1)))
            assert raster.read(2) == pytest.approx(2000)
    points, wells = (
        layer(tmp_path / f"solution_{name}.geojson") for name in ("pipe_points", "wells")
    )
    assert list(points["point"]) == ["7", "1"] and points["concentration_unit"][0] == "mg/L"
    assert points["concentration_of_ramp"] == pytest.approx([np.nan, 380e3], nan_ok=True)
    assert wells["concentration_of_a/b"] == pytest.approx([2000])
    along = np.sort(layer(tmp_path / "solution_pipes.geojson")["concentration_of_ramp"])
    assert 20e3 < along[0] < along[-1] < 380e3 and along.mean() == pytest.approx(200e3)


def test_the_table_has_each_end_of_a_path_once():
    at = {1: dp.Boundary(outflow_rate=-0.05), "end": dp.Boundary(head=10), 2: dp.Boundary()}
    pipe = dp.Pipe(path=[[5, 30], [95, 30]], diameter=1, cased=True, at=at)
    table = str(dp.solve(problem(site(), dp.Darcy(**SAND), pipes={"cave": pipe})))
    rows = [line.split()[3:] for line in table.splitlines() if line.startswith("outflow cave")]
    assert {label: float(rate) for label, rate in rows} == pytest.approx({"1": -0.05, "end": 0.05})
    assert len(rows) == table.count("head cave at") == 2


def test_flow_in_time_with_a_macrofracture(cli):
    """A fracture along the flow leads the dye, and the boundary that lets it in is no outlet."""
    settings = [
        'mesh={shape = "map", outline = [[0, 0], [20, 0], [20, 6], [0, 6]], cell_size = 3}',
        "mesh.lines={xmin = [[0, 0], [0, 6]], xmax = [[20, 0], [20, 6]]}",
        "mesh.lines.joint=[[2, 3], [18, 3]]",
        "macrofractures.joint.aperture=1 mm",
        "regions.rock.specific_storage=1e-4",
        "initial.steady=true",
        'time={report = ["2 day", "4 day"]}',
    ]
    cli("run", written(ROCK), "--output", "out", "--set", *settings)
    assert json.loads(Path("out/summary.json").read_text())["warnings"] == []
    report = columns("out/report.csv")
    assert "concentration dye at xmax (µg/L)" in report
    assert "concentration dye at xmin (µg/L)" not in report
    joint = meshio.read(sorted(Path("out/paraview").glob("*_macrofractures.vtu"))[-1])
    along = joint.points[joint.cells[0].data, 0].mean(axis=1)
    values = joint.cell_data["tracers.dye"][0][np.argsort(along)]
    assert 40e-6 >= values[0] > values[-1] > 1e-6
    on_map = layer("out/solution_macrofractures.geojson")["concentration_of_dye"]
    assert np.sort(on_map) == pytest.approx(1e6 * np.sort(values))


def test_a_run_that_is_killed_goes_on_with_other_ranks(cli, tmp_path):
    case = written(ROCK.replace('"1 day"', '"2 day"'))
    whole = cli.run(case)["tracers"]["dye"]
    arguments = ["run", case, "--output", "killed", "--no-plots"]
    run_until_killed(2, 15, *arguments, cwd=tmp_path)
    assert len(columns("killed/history.csv")["time"]) == 14
    cli(*arguments, "--restart")
    ours = json.loads(Path("killed/summary.json").read_text())["tracers"]["dye"]
    assert ours["at"]["xmax"] == pytest.approx(whole["at"]["xmax"], rel=1e-3, abs=1e-12)
    key = "concentration dye at xmax (µg/L)"
    curves = [numbers(columns(f"{folder}/report.csv")[key]) for folder in ("killed", "out")]
    assert curves[0] == pytest.approx(curves[1], abs=1e-3 * curves[1].max())

    longer = f"time.report=[{70 * DAY}]", "tracers.dye.half_life=9 day"
    assert "other values of tracers.dye.half_life" in cli(*arguments, "--restart", "--set", *longer)
