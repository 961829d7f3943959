"""Cases and problems on maps: exact solutions, the command, restart, fits and ranks."""

import json

import pytest
import shapely
from gis_files import write_geojson
from matplotlib.image import imread
from support import python
from untidy import SQUARE, at, size_near

import dualporosity as dp

#: Water flows from west to east, through the rock, a fault and a band of marl in series.
CASE = """
[mesh]
shape = "map"
outline = [[512000, 5123000], [513000, 5123000], [513000, 5124000], [512000, 5124000]]
cell_size = "250 m"
thickness = "10 m"

[mesh.areas]
marl = [[512600, 5122000], [512800, 5122000], [512800, 5125000], [512600, 5125000]]

[mesh.lines]
west = [[512000, 5123000], ["512 km", 5124000]]
east = { file = "east.csv", cell_size = "0.1 km" }
fault = [[512300, 5123000.01], [512300, 5124000.01]]

[fluid]
viscosity = "1 cP"

[regions.rock]
model = "darcy"
conductivity = 1e-4
specific_storage = 1e-5

[regions.marl]
model = "darcy"
conductivity = 1e-5
specific_storage = 1e-5

[boundaries]
west.head = 110
east.head = 100
fault.resistance = "2e6 s"
"""
FLOW = 10 * 1000 * 10 / (800 / 1e-4 + 200 / 1e-5 + 2e6)
SITES = """
[wells.field]
file = "wells.csv"
radius = 0.1
production_rate = 1e-3

[pipes.cave]
path = { file = "cave.csv" }
diameter = 0.2
"""


@pytest.fixture
def case(tmp_path):
    (tmp_path / "east.csv").write_text("x0,y0,x1,y1\n513000,5123000,513000,5124000\n")
    (tmp_path / "wells.csv").write_text("name,x,y\nW1,512150,5123500\n")
    (tmp_path / "cave.csv").write_text("x,y\n512450,5123300\n512450,5123700\n")
    (tmp_path / "case.toml").write_text(CASE)
    return tmp_path / "case.toml"


def test_flow_in_series_is_exact_and_the_changes_are_recorded(cli, case):
    summary = cli.run(case)
    assert summary["outflow"]["east"]["fracture"] == pytest.approx(FLOW, rel=1e-7)
    record = summary["case"]["mesh"]
    assert (record["tolerance"], record["lines"]["east"]["cell_size"]) == (1, 100)
    (join,) = record["joins"]
    assert join["layers"] == ["outline", "lines.fault"]
    assert join["at"] == pytest.approx([512300, 5123000], abs=1e-6)
    assert any("outline and lines.fault were less than" in each for each in record["changes"])


def test_two_ranks_agree_and_share_an_error(case, tmp_path):
    script = """
import dualporosity as dp
from dualporosity.cli.main import main
assert main(["check", "case.toml"]) == 0
case = dp.load_case("case.toml", {"wells.W.at": [512100, 5123500], "wells.W.radius": 0.1})
assert len(case.problem.domain.map.joins) == 1
flow = case.solve().outflow["east"]["fracture"]
try:
    dp.load_case("case.toml", {"mesh.lines.far": [[0, 0], [9, 9]]})
except dp.InputError as error:
    assert "lies outside the outline" in str(error)
    with open(f"flow{case.problem.domain.comm.rank}", "w") as file:
        file.write(str(flow))
"""
    python(2, "-c", script, cwd=tmp_path)
    for rank in (0, 1):
        assert float((tmp_path / f"flow{rank}").read_text()) == pytest.approx(FLOW, rel=1e-7)
    assert (tmp_path / "results" / "case" / "mesh.png").exists()


def test_lists_and_tables_need_no_gis_library_and_a_box_no_map(case, tmp_path):
    write_geojson(tmp_path / "outline.geojson", [shapely.Polygon(SQUARE)])
    box_case = 'fluid.viscosity = 1\nregions.rock = { model = "darcy", mobility = 1 }\n'
    box_case += 'mesh = { shape = "box", size = [1, 1], cells = [1, 1] }'
    (tmp_path / "box.toml").write_text(box_case)
    script = """
import sys
sys.modules.update(dict.fromkeys(["shapely", "pyogrio", "pyproj"]))
import dualporosity as dp
import dualporosity.cli.check
dp.load_case("box.toml")
assert not [name for name in sys.modules if name.startswith("dualporosity.") and "map" in name]
print(dp.load_case("case.toml").problem.domain.cells.volumes.sum().round())
try:
    dp.Map("outline.geojson", 100).mesh()
except dp.InputError as error:
    print(error)
"""
    area, error = python(1, "-c", script, cwd=tmp_path).stdout.splitlines()
    assert float(area) == 1e6
    assert "needs the package shapely" in error and "[maps]" in error


def test_check_describes_and_draws_the_mesh(cli, case, tmp_path):
    assert "mesh.png" not in cli("check", case, "--no-plots")
    assert "mesh.png" not in cli("check", case, "--set", "output.plots=false")
    assert not (tmp_path / "results").exists()
    printed = cli("check", case, "--output", "look")
    assert "The mesh is drawn in look/mesh.png" in printed
    assert "lines.east: 1 feature(s) of east.csv with the ends of segments in 'x0'" in printed
    assert "Changes, with a tolerance of 1 m:" in printed
    pixels = (255 * imread(tmp_path / "look" / "mesh.png")[..., :3]).round()
    rock, marl = (
        (pixels == colour).all(axis=2).sum() for colour in ([243, 238, 223], [191, 224, 176])
    )
    assert marl / rock == pytest.approx(200 / 800, rel=0.1)


def test_cells_follow_wells_and_pipes_from_files_and_a_fit_keeps_them(case):
    case.write_text(CASE + SITES)
    sizes = {"mesh.well_cell_size": 10, "mesh.pipe_cell_size": 20}
    with pytest.warns(UserWarning, match="now touch"):
        study = dp.load_case(case, sizes | {"wells.W1.radius": {"fit": 0.1}})
    assert size_near(study.domain, at([150, 500])) == pytest.approx(10, rel=0.3)
    assert size_near(study.domain, at([450, 400])) == pytest.approx(20, rel=0.3)
    moved = study.varied(study.case.with_values([0.2]))
    assert moved.problem.wells["W1"].radius == 0.2
    assert moved.domain is study.domain
    assert moved.resolved["mesh"] == study.resolved["mesh"]


def test_a_restart_finds_the_same_mesh(cli, case, tmp_path):
    in_time = '[initial]\nfracture_head = 105\n[time]\nreport = ["1 h", "2 h"]\nstep = "1 h"\n'
    case.write_text(CASE + SITES + in_time + "[output]\ncheckpoint = true\n")
    whole = cli.run(case)
    cli.run(case, "--set", 'time.report=["1 h"]')
    printed = cli("run", case, "--output", "out", "--no-plots", "--restart")
    resumed = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert "other values" not in printed and "starts again" not in printed
    assert resumed["wells"]["W1"]["head"] == pytest.approx(whole["wells"]["W1"]["head"], abs=1e-6)


def test_other_shapes_check_their_crs(cli, tmp_path):
    text = 'fluid.viscosity = 1\nregions.rock = { model = "darcy", mobility = 1 }\n[mesh]\n'
    path = tmp_path / "box.toml"
    path.write_text(text + 'shape = "box"\nsize = [1, 1]\ncells = [1, 1]\ncrs = "EPSG:2277"\n')
    with pytest.warns(UserWarning, match="the unit of the CRS is 0.3048 m"):
        assert dp.load_case(path).domain.length_unit == pytest.approx(1200 / 3937, rel=1e-12)
    assert dp.load_case(path, {"mesh.length_unit": "ft"}).domain.length_unit == pytest.approx(
        0.3048
    )
    error = cli("check", path, "--set", "mesh.crs=EPSG:4326", status=2)
    assert "mesh.crs: EPSG:4326 (WGS 84) is in degrees" in error
    path.write_text(text + 'shape = "disc"\nwell_radius = 1\ncrs = "EPSG:32633"\n')
    assert "mesh.crs: a model around one well has none" in cli("check", path, status=2)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        (
            "mesh.outline=a.shp",
            'mesh.outline: must be a list of points, or a file as in { file = "a.shp" }',
        ),
        ("mesh.lines.west=[[1, 2, 3], [4, 5, 6]]", "mesh.lines.west: point 1 must be a pair"),
        ("mesh.lines.east.were=1", "mesh.lines.east.were: unknown key. Did you mean 'where'"),
        ("mesh.lines.east.cell_size=2 kg", "mesh.lines.east.cell_size"),
        ("mesh.lines.east.file=none.csv", "lines.east: cannot read"),
        ("mesh.size=[1, 1]", "mesh.size: this key is for shape = 'box'"),
    ],
)
def test_bad_keys_are_named(cli, case, setting, message):
    assert message in cli("check", case, "--set", setting, status=2)


def test_init_copies_every_layer_of_an_example(cli, tmp_path, monkeypatch):
    cases = tmp_path / "bundle" / "cases"
    cases.mkdir(parents=True)
    (cases / "site.toml").write_text(
        "# A site\n[mesh.lines]\na = {file='a.shp'}\nb.file = 'b.csv'\n"
    )
    needed = {"a.shp": b"\0\xff", "a.shx": b"\xfe", "a.prj": b"p", "b.csv": b"x,y"}
    for name, content in (needed | {"other.shx": b""}).items():
        (cases / name).write_bytes(content)
    monkeypatch.setattr("dualporosity.cli.init.resources.files", lambda package: cases.parent)
    cli("init", "--example", "site", "--output", "copy")
    copied = {path.name: path.read_bytes() for path in (tmp_path / "copy").iterdir()}
    assert copied == needed | {"site.toml": (cases / "site.toml").read_bytes()}
