"""Field cases through the command: heads, surface volumes, shapes, and restart."""

import csv
import json
from pathlib import Path

import pytest
from dualporosity.demos.common import CASES
from matplotlib.figure import Figure
from support import python

WEIGHT = 1025 * 9.80665
CASE = """
[mesh]
file = "field.geo"
thickness = "12 m"
[fluid]
viscosity = "1.3 cP"
density = 1025
[regions.well]
model = "stokes"
production_rate = {{ schedule = [[0, 1e-5], [2000, 0]] }}
{well}
[regions.carbonate]
model = "dual-porosity"
shape_factor = 0.1
{carbonate}
[regions.sand]
model = "darcy"
{sand}
[boundaries.fault]
{fault}
[boundaries.river]
{river}
[boundaries.west]
{west}
[boundaries.hole]
outflow_rate = "0.1 m^2/day"
[initial]
{initial}
[probes]
gauge = [12, 15]
[time]
report = [100, 2000, 3000]
step = 500
"""
GEOMETRY = """
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 20, 20};
Rectangle(2) = {20, 0, 0, 10, 20};
Rectangle(3) = {30, 0, 0, 20, 20};
Disk(4) = {10, 10, 0, 0.5};
Disk(5) = {40, 10, 0, 0.5};
BooleanDifference{Surface{3}; Delete;}{Surface{5}; Delete;}
BooleanFragments{Surface{:}; Delete;}{}
well[] = Surface In BoundingBox{9, 9, -1, 11, 11, 1};
west[] = Surface In BoundingBox{-1, -1, -1, 21, 21, 1};
west[] -= well[];
Physical Surface("well") = well[];
Physical Surface("carbonate") = west[];
Physical Surface("sand") = Surface In BoundingBox{19, -1, -1, 51, 21, 1};
Physical Curve("west") = Curve In BoundingBox{-1, -1, -1, 1, 21, 1};
Physical Curve("fault") = Curve In BoundingBox{19, -1, -1, 21, 21, 1};
Physical Curve("river") = Curve In BoundingBox{29, -1, -1, 31, 21, 1};
Physical Curve("hole") = Curve In BoundingBox{39, 9, -1, 41, 11, 1};
Mesh.MeshSizeMax = 5;
"""
IN_HEADS = {
    "well": 'casing_radius = "10 cm"\nwall_resistance = "2 hour"',
    "carbonate": 'fracture_conductivity = ["2 m/day", "1 m/day"]\nmatrix_conductivity = 1e-8\n'
    "fracture_specific_storage = 1e-5\nmatrix_specific_storage = 1e-4",
    "sand": 'conductivity = "1e-4*(1 + x/50)"\nspecific_storage = 1e-4\n'
    'aquitard_resistance = "50 day"\nleakage_head = "11 m"',
    "fault": 'resistance = "30 d"',
    "river": 'fracture_head = { schedule = [[0, 9], [1000, "30 ft"]] }\nleakance = "0.5 1/day"',
    "west": "head = 10\nmatrix_head = 10",
    "initial": "fracture_head = 10\nmatrix_head = 10\nconduit_head = 9.5",
}
K, DAY = 1.3e-3 / WEIGHT, 86400
IN_PRESSURES = {
    "well": f'wellbore_storage = "pi/100/{WEIGHT}"\nwall_resistance = {7200 * WEIGHT}',
    "carbonate": f"fracture_permeability = [{2 * K / DAY}, {K / DAY}]\n"
    f"matrix_permeability = {1e-8 * K}\n"
    f"fracture_storage = {1e-5 / WEIGHT}\nmatrix_storage = {1e-4 / WEIGHT}",
    "sand": f'permeability = "{1e-4 * K}*(1 + x/50)"\nstorage = {1e-4 / WEIGHT}\n'
    f"leakage = {1 / (50 * DAY * 12 * WEIGHT)}\nleakage_pressure = {11 * WEIGHT}",
    "fault": f"resistance = {30 * DAY * WEIGHT}",
    "river": f"fracture_pressure = {{ schedule = [[0, {9 * WEIGHT}], [1000, {9.144 * WEIGHT}]] }}\n"
    f"leakance = {0.5 / DAY / WEIGHT}",
    "west": f"pressure = {10 * WEIGHT}\nmatrix_pressure = {10 * WEIGHT}",
    "initial": f"fracture_pressure = {10 * WEIGHT}\nmatrix_pressure = {10 * WEIGHT}\n"
    f"conduit_pressure = {9.5 * WEIGHT}",
}


def written(folder, values):
    (folder / "field.geo").write_text(GEOMETRY)
    (folder / "case.toml").write_text(CASE.format(**values))
    return folder / "case.toml"


def history(folder):
    with open(Path(folder, "history.csv"), newline="") as file:
        rows = list(csv.DictReader(file))
    kept = ("outflow", "mean_", "region_", "boundary_", "probes", "leakage", "cumulative")
    # An imbalance is round-off, which differs from run to run.
    keys = [key for key in rows[0] if key.startswith(kept) and not key.endswith(".imbalance")]
    return [{key: float(row[key]) for key in keys} for row in rows]


def assert_same(rows, others):
    for row, other in zip(rows, others, strict=True):
        assert {key: row[key] for key in other} == pytest.approx(other, rel=1e-8, abs=1e-13)


def test_heads_and_pressures_give_the_same(cli, tmp_path):
    plain = cli.run(written(tmp_path, IN_PRESSURES))
    expected = history("out")
    assert "mean_head" not in plain and "head" not in plain["probes"]["gauge"]
    assert plain["outflow"]["hole"]["fracture"] == pytest.approx(1.2 / DAY)
    assert abs(plain["imbalance"]) < 1e-10 * abs(plain["leakage"])
    summary = cli.run(written(tmp_path, IN_HEADS))
    assert_same(rows := history("out"), expected)
    heads = [key for key in rows[0] if "head" in key]
    assert {"mean_head.conduit", "region_head.sand.fracture", "probes.gauge.head"} < set(heads)
    for key in heads:
        assert rows[-1][key] * WEIGHT == pytest.approx(rows[-1][key.replace("head", "pressure")])
    assert summary["boundary_head"]["hole"] == rows[-1]["boundary_head.hole"]
    frame = Path("out/paraview/solution_00002.pvtu").read_text()
    assert '"head"' in frame and '"fracture_conductivity"' in frame
    text = cli("check", "case.toml")
    assert "river (inside the rock): 4 facets, 20 m" in text and "leakage_head: 11 m" in text


def test_a_restart_on_other_ranks_with_another_preset(cli, tmp_path):
    case = written(tmp_path, IN_HEADS)
    cli.run(case)
    expected = history("out")
    cli.run(case, "--set", "time.report=[100]")
    arguments = ["run", case, "--output", "out", "--restart", "--no-plots"]
    python(2, "-m", "dualporosity", *arguments, "--set", "solver.preset=fieldsplit", cwd=tmp_path)
    assert_same(history("out"), expected)


def test_init_mentions_what_inner_facets_can_be(cli, tmp_path):
    written(tmp_path, IN_HEADS)
    cli("init", "field.geo")
    text = Path("field.toml").read_text("utf-8")
    for word in ("# [boundaries.fault]", "# resistance =", "leakance", "darcy", "matrix_flow"):
        assert word in text
    cli("check", "field.toml")


@pytest.mark.parametrize(
    "name, labels",
    [
        ("pumping_test", {"head (m)", "head change and derivative (m)", "elapsed time (min)"}),
        ("oil_buildup", {"x (ft)", "pressure change and derivative (psi)", "elapsed time (hour)"}),
    ],
)
def test_the_examples_are_short_and_drawn_in_their_units(cli, monkeypatch, name, labels):
    found, save = set(), Figure.savefig

    def spy(figure, *arguments, **options):
        for axes in [*figure.axes, *(bar for panel in figure.axes for bar in panel.child_axes)]:
            found.update([axes.get_xlabel(), axes.get_ylabel()])
        save(figure, *arguments, **options)

    monkeypatch.setattr(Figure, "savefig", spy)
    text = cli("run", CASES / f"{name}.toml", "--output", "out", "--set", "time.tolerance=0.01")
    assert len((CASES / f"{name}.toml").read_text().splitlines()) < 40 and labels <= found
    assert ("mean head" in text) == (name == "pumping_test")
    assert json.loads(Path("out/summary.json").read_text())["warnings"] == []


BOX = """
[mesh]
shape = "box"
size = ["100 ft", 20, 5]
cells = [2, 1, 1]
[fluid]
viscosity = "1 cP"
formation_volume_factor = "1.25 rb/stb"
[regions.rock]
model = "darcy"
permeability = "100 mD"
[boundaries.xmin]
pressure = "200 bar"
[boundaries.xmax]
outflow_rate = "1 sm3/s"
"""


@pytest.mark.parametrize(
    "rate, expected",
    [
        ('"86400 stb/day"', 1.25 * 0.158987294928),
        ('"86400 STBD"', 1.25 * 0.158987294928),
        ('{ expression = "2", unit = "Sm^3/s" }', 2.5),
        ('"86400 bbl/day"', 0.158987294928),
        ('"1 rm3/s"', 1),
        ("1", 1),
    ],
)
def test_only_surface_volumes_are_multiplied(cli, rate, expected):
    Path("box.toml").write_text(BOX)
    summary = cli.run("box.toml", "--set", f"boundaries.xmax.outflow_rate={rate}")
    assert summary["outflow"]["xmax"]["fracture"] == pytest.approx(expected, rel=1e-10)
    drop = expected * 1e-3 * 30.48 / (100 * 9.869232667e-14)
    assert 2e7 - summary["boundary_pressure"]["xmax"] == pytest.approx(drop, rel=1e-6)
    assert len(summary["warnings"]) == ("s" not in rate.lower().partition("/")[0])


@pytest.mark.parametrize(
    "setting, message",
    [
        ("regions.rock.conductivity=1", "only one of permeability and conductivity"),
        ("boundaries.xmin.head=1", "only one of pressure and head"),
        ("regions.rock.fracture_storage=1", "for a 'dual-porosity' region"),
        ("regions.rock.aquitard_resistance='1 day'", "needs a 2D model"),
        ("boundaries.ymin.resistance=inf", "fault inside the rock"),
        ("boundaries.xmin.leakance='1 m'", "has the dimension"),
        ("fluid.formation_volume_factor=0", "must be positive"),
        ("mesh.file=a.msh", "not both"),
        ("mesh.radius=1", "for shape = 'disc'"),
        ("mesh.shape=ball", "unknown"),
        ("mesh.cells=[1, 1]", "as many counts"),
        ("mesh={shape='disc'}", "mesh.well_radius: this key is missing"),
    ],
)
def test_bad_input(cli, setting, message):
    Path("box.toml").write_text(BOX)
    assert message in cli("check", "box.toml", "--set", setting, status=2)
