"""Results for a GIS, read back with rasterio and pyogrio and compared with exact solutions."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pyogrio
import pytest
import rasterio
import shapely
from gis_support import GRADED, ORIGIN, UTM, centres, north_up, write_tiff
from support import python

import dualporosity as dp
from dualporosity.formats.gis import exports
from dualporosity.plots import map_grid

WEST, SOUTH = ORIGIN
CASE = f"""
[mesh]
file = "graded.geo"
crs = "{UTM}"
thickness = 30
[fluid]
viscosity = "1 cP"
[regions]
west = {{ model = "darcy", conductivity = 1e-5 }}
east = {{ model = "darcy", conductivity = 1e-5 }}
[boundaries]
left.head = "10.2 m"
right.head = "14.2 m"
"""
FEATURES = """
[wells.PW1]
at = [500330, 5100060]
radius = 0.1
production_rate = "0.2 L/s"
[pipes.cave]
survey = { file = "cave.3d" }
at."cave.entrance.1".head = 9
"""


@pytest.fixture
def case(tmp_path):
    (tmp_path / "graded.geo").write_text(GRADED)
    shutil.copy(Path(__file__).parent / "surveys" / "cave-v8.3d", tmp_path / "cave.3d")
    (tmp_path / "case.toml").write_text(CASE)
    return tmp_path / "case.toml"


@pytest.fixture(scope="module")
def linear():
    """Pressures that rise by 1 bar for each 100 m along x, on a mesh in feet."""
    domain = dp.Domain(dp.box_mesh([1000, 500], [4, 2]), length_unit=0.3048, crs="EPSG:2222")
    sides = {"xmin": dp.Boundary(pressure=0), "xmax": dp.Boundary(pressure=304_800)}
    rock = dp.Darcy(permeability=1e-12)
    return dp.solve(dp.Problem(domain, viscosity=1e-3, regions={"rock": rock}, boundaries=sides))


def raster(path):
    """Return a GeoTIFF's values, its pixels' x and y, and its profile with its unit."""
    with rasterio.open(path) as dataset:
        x, y = centres(dataset.transform, dataset.shape)
        return dataset.read(1, masked=True), x, y, {**dataset.profile, "unit": dataset.units[0]}


def layer(path, name=None):
    """Return a layer's attributes, with its "geometry" and its "crs"."""
    meta, _, shapes, columns = pyogrio.raw.read(path, layer=name)
    found = dict(zip(meta["fields"], columns, strict=True))
    return found | {"geometry": shapely.from_wkb(shapes), "crs": meta["crs"]}


def gis_files(folder):
    suffixes = ".tif", ".geojson", ".gpkg", ".xml"
    return sorted(path.name for path in folder.iterdir() if path.suffix in suffixes)


def test_a_model_with_a_crs_writes_heads_and_contours(cli, case, tmp_path):
    assert cli.run(case)["warnings"] == []
    out = tmp_path / "out"
    assert gis_files(out) == ["solution_contours.geojson", "solution_head.tif"]
    heads, x, _, profile = raster(out / "solution_head.tif")
    assert (profile["crs"], profile["unit"]) == (UTM, "m")
    assert profile["transform"] == north_up(WEST, SOUTH + 300, 1)
    assert abs(heads.filled(0) - (10.2 + (x - WEST) / 100)).max() < 1e-8
    contours = layer(out / "solution_contours.geojson")
    assert contours["crs"] == UTM
    assert contours["head"] == pytest.approx(np.arange(10.4, 14.1, 0.2))
    for head, line in zip(contours["head"], contours["geometry"], strict=True):
        east = 100 * (head - 10.2)
        bounds = np.reshape(line.bounds, (2, 2)) - ORIGIN
        assert bounds.ravel() == pytest.approx([east, 0.5, east, 299.5], abs=1e-5)


def test_pressures_on_a_mesh_in_feet(linear, tmp_path):
    folder = tmp_path / "a.zip!b"
    paths = linear.write_gis(
        folder, pixel_size=3.048, contour_interval=1e5, units={"pressure": "bar"}
    )
    assert [path.name for path in paths] == ["solution_pressure.tif", "solution_contours.geojson"]
    plain = folder.rename(tmp_path / "plain")
    values, x, _, profile = raster(plain / paths[0].name)
    assert (profile["transform"], profile["unit"]) == (north_up(0, 500, 10), "bar")
    assert abs(values.filled(-1) - 0.003048 * x).max() < 1e-9
    contours = layer(plain / paths[1].name)
    assert list(contours["pressure"]) == [1, 2, 3]
    assert shapely.bounds(contours["geometry"])[:, 0] == pytest.approx(np.arange(1, 4) / 0.003048)


def test_a_wells_cone_is_thiems_and_there_is_no_data_off_the_mesh(tmp_path, monkeypatch):
    (tmp_path / "round.geo").write_text(
        'SetFactory("OpenCASCADE"); Disk(1) = {300, 700, 0, 200}; Mesh.MeshSizeMax = 20;\n'
        'Physical Surface("rock") = {1}; Physical Curve("edge") = {1};\n'
    )
    problem = dp.Problem(
        tmp_path / "round.geo",
        viscosity=1e-3,
        thickness=10,
        regions={"rock": dp.Darcy(conductivity=1e-4)},
        boundaries={"edge": dp.Boundary(head=50)},
        wells={"PW1": dp.Well(at=[300, 700], radius=0.1, production_rate=2e-3 * np.pi)},
    )
    solution = dp.solve(problem)
    monkeypatch.setattr(map_grid, "_STRIP", 5000)
    solution.write_gis(tmp_path, format="gpkg", pixel_size=2, contour_interval=1)
    heads, x, y, profile = raster(tmp_path / "solution_head.tif")
    radii = np.hypot(x - 300, y - 700)
    assert profile["crs"] is None
    assert heads.mask[radii > 200].all() and not heads.mask[radii < 199].any()
    # The mesh's own error is largest just beyond the near field. The well's drawdown is 7.6 m.
    errors = abs(heads - (50 + np.log(radii / 200)))
    assert errors.max() < 0.025 and errors.mean() < 0.002
    probed = solution.at(np.column_stack([x[100, 1:-1], y[100, 1:-1]]))["head"]
    assert heads.data[100, 1:-1] == pytest.approx(probed, abs=1e-10)
    contours = layer(tmp_path / "solution.gpkg", "contours")
    assert list(contours["head"]) == [46, 47, 48, 49]
    assert shapely.is_closed(contours["geometry"]).all()
    circles = 2 * np.pi * 200 * np.exp(contours["head"] - 50)
    assert shapely.length(contours["geometry"]) == pytest.approx(circles, rel=0.02)
    wells = layer(tmp_path / "solution.gpkg", "wells")
    assert (wells["name"][0], wells["geometry"][0].coords[0]) == ("PW1", (300, 700))
    assert wells["head"] == pytest.approx([50 + np.log(0.1 / 200)], abs=0.01)
    assert wells["rate"] == pytest.approx([2e-3 * np.pi])


def test_the_matrix_has_no_data_where_there_is_none(case, tmp_path):
    dual = {"model": "dual-porosity", "fracture_conductivity": 1e-5, "matrix_conductivity": 1e-9}
    study = dp.load_case(case, {"regions.east": dual | {"shape_factor": 1, "matrix_flow": False}})
    study.solve().write_gis(tmp_path, pixel_size=10)
    heads, x, y, _ = raster(tmp_path / "solution_matrix_head.tif")
    assert np.array_equal(heads.mask, x - WEST < 150 + (y - SOUTH) * 80 / 300)
    assert abs(heads - (10.2 + (x - WEST) / 100)).max() < 1e-7


def test_rasters_a_cave_and_a_well_on_two_ranks(cli, case, tmp_path):
    rain = np.random.default_rng(0).uniform(100, 300, (30, 40))
    write_tiff(tmp_path / "rain.tif", rain, north_up(WEST, SOUTH + 300, 10), UTM)
    recharge = '1e-5, recharge = { file = "rain.tif", unit = "mm/year" }'
    text = CASE.replace("1e-5", recharge).replace('"10.2 m"', '{ file = "rain.tif", unit = "dm" }')
    case.write_text(text + FEATURES + '[output]\ngis_format = "gpkg"\npixel_size = 5\n')
    summary = cli.run(case)
    assert summary["recharge"] == pytest.approx(rain.sum() * 0.1 / (365.25 * 86400), rel=1e-10)
    package = tmp_path / "out" / "solution.gpkg"
    spring = summary["pipes"]["cave"]["at"]["cave.entrance.1"]
    points, pipes = layer(package, "pipe_points"), layer(package, "pipes")
    assert (points["point"][0], points["rate_unit"][0]) == ("cave.entrance.1", "L/s")
    assert points["outflow"] == pytest.approx([1000 * spring["outflow"]])
    assert pipes["crs"] == UTM and set(pipes["name"]) == {"cave"}
    assert shapely.length(pipes["geometry"]).sum() == pytest.approx(280, abs=0.01)
    # The first leg is drawn from the spring, and so against the flow.
    (first,) = np.flatnonzero(shapely.intersects(pipes["geometry"], points["geometry"][0]))
    assert pipes["geometry"][first].coords[0] == (WEST + 100, SOUTH + 100)
    assert pipes["rate"][first] == pytest.approx(-1000 * spring["outflow"])

    python(2, "-m", "dualporosity", "run", case, "--output", "two", "--no-plots", cwd=tmp_path)
    assert json.loads((tmp_path / "two" / "summary.json").read_text())["warnings"] == []
    one, two = (raster(tmp_path / name / "solution_head.tif")[0] for name in ("out", "two"))
    assert two.filled(0) == pytest.approx(one.filled(0), rel=1e-7)
    wells = layer(tmp_path / "two" / "solution.gpkg", "wells")
    assert wells["rate"] == pytest.approx([0.2])
    assert wells["head"] == pytest.approx([summary["wells"]["PW1"]["head"] / 0.1])


@pytest.mark.parametrize(("unit", "shown"), [("L/s", "L/s"), ("m³/d", "m3/d")])
def test_rates_are_in_the_unit_of_a_file_of_wells(cli, case, tmp_path, unit, shown):
    rows = f"Well,x,y,radius (in),production rate ({unit})\nPW1,500330,5100060,4,0.2\n"
    (tmp_path / "wells.csv").write_text(rows, "utf-8")
    text = CASE.replace("1e-5", '1e-5, specific_storage = 1e-5, recharge = "200 mm/year"')
    text += '[wells.field]\nfile = "wells.csv"\n[output]\ngis_format = "gpkg"\npixel_size = 20\n'
    case.write_text(text + '[time]\nreport = ["1 day"]\n[initial]\nsteady = true\n')
    cli.run(case)
    wells = layer(tmp_path / "out" / "solution.gpkg", "wells")
    assert (wells["rate_unit"][0], wells["head_unit"][0]) == (shown, "m")
    assert wells["rate"] == pytest.approx([0.2])
    header = (tmp_path / "out" / "report.csv").read_text("utf-8").splitlines()[0]
    assert f"({shown})" in header and "year" not in header


def test_earlier_files_go_and_the_users_own_stay(cli, case, tmp_path):
    out = tmp_path / "out"
    cli.run(case, "--set", "output.pixel_size=10")
    (out / "wells.geojson").write_text("mine")
    (out / "solution_head.tif.aux.xml").write_text("<PAMDataset/>")
    before = (out / "solution_head.tif").read_bytes()
    start = 'boundaries.left.head={ file = "out/solution_head.tif" }'
    summary = cli.run(case, "--set", start, "--set", "output.gis_format=gpkg")
    assert "is a file of your own" in summary["warnings"][0]
    assert (out / "solution_head.tif").read_bytes() == before
    expected = ["solution.gpkg", "solution_head-model.tif", "solution_head.tif", "wells.geojson"]
    assert gis_files(out) == expected
    cli.run(case, "--set", "output.gis=false")
    assert gis_files(out) == ["wells.geojson"]


def test_a_failure_costs_no_result(cli, case, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(exports.shutil, "copyfile", full)
    summary = cli.run(case, "--set", "output.pixel_size=10")
    assert "GIS could not all be written, but the results are whole" in summary["warnings"][0]
    assert summary["mean_head"]["fracture"] == pytest.approx(12.2)
    assert gis_files(tmp_path / "out") == []


def test_without_the_extra_only_a_request_is_an_error(cli, case, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    assert "needs the package pyogrio" in cli("run", case, "--set", "output.gis=true", status=2)
    assert not (tmp_path / "results").exists()
    assert cli.run(case)["warnings"] == []
    assert gis_files(tmp_path / "out") == []


@pytest.mark.parametrize(
    "settings, message",
    [
        (["output.pixel_size=0"], "pixel_size must be a positive number"),
        (["output.pixel_size=1 mm"], "more than 50,000,000 pixels"),
        (["output.pixel_size=1 km"], "at most half the mesh's width"),
        (["output.contour_interval=1 day"], "output.contour_interval: 'day' has the dimension"),
        (["output.gis=true", "mesh.crs=EPSG:4326"], "is in degrees"),
        (["output.gis=true", "mesh.crs=Mars"], "not a known coordinate reference system"),
        (["output.gis=true", "mesh.size=[9,9,9]", "mesh.cells=[1,1,1]"], "this model is in 3D"),
    ],
)
def test_bad_settings_are_refused_before_the_solve(cli, case, settings, message):
    case.write_text(
        'mesh = { shape = "box", size = [400, 300], cells = [2, 2] }\nfluid.viscosity = 1e-3\n'
        'regions.rock = { model = "darcy", conductivity = 1e-5 }\n'
    )
    options = [word for setting in settings for word in ("--set", setting)]
    assert message in cli("check", case, *options, status=2)


def test_doubts_about_the_layers(linear, tmp_path, monkeypatch):
    with pytest.raises(dp.InputError, match="more than 2,000 contours"):
        linear.write_gis(tmp_path, pixel_size=10, contour_interval=1)
    monkeypatch.setattr(linear.domain, "crs", "+proj=tmerc +lon_0=11.3 +ellps=GRS80 +units=ft")
    with pytest.warns(UserWarning, match="only by a code"):
        linear.write_gis(tmp_path, pixel_size=10)
    linear.write_gis(tmp_path, format="gpkg", pixel_size=10, contour_interval=1e7)
    contours = layer(tmp_path / "solution.gpkg")
    assert "11.3" in contours["crs"] and not len(contours["geometry"])
