"""Macrofractures in case files: their values, the commands, the results and fits."""

import csv
import json
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from gis_support import north_up, write_tiff

import dualporosity as dp

#: A crack runs along the middle of a strip, from end to end.
GEOMETRY = """
Point(1) = {0, 0, 0, 20}; Point(2) = {100, 0, 0, 20}; Point(3) = {100, 10, 0, 20};
Point(4) = {100, 20, 0, 20}; Point(5) = {0, 20, 0, 20}; Point(6) = {0, 10, 0, 20};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5}; Line(5) = {5, 6};
Line(6) = {6, 1}; Line(7) = {6, 3};
Curve Loop(1) = {1, 2, -7, 6}; Plane Surface(1) = {1};
Curve Loop(2) = {7, 3, 4, 5}; Plane Surface(2) = {2};
Physical Surface("rock") = {1, 2};
Physical Curve("west") = {5, 6}; Physical Curve("east") = {2, 3}; Physical Curve("crack") = {7};
Physical Curve("south") = {1};
"""
CASE = """
[mesh]
file = "strip.geo"

[fluid]
viscosity = "1 cP"

[regions.rock]
model = "darcy"
conductivity = 1e-6
specific_storage = 1e-5

[boundaries]
west.head = "10 m"
east.head = 0

[macrofractures.crack]
aperture = "5 mm"  # between its walls
conductivity = "2 cm/s"
"""
IN_TIME = """
[initial]
fracture_head = 0

[time]
report = ["20 s", "100 s"]
"""
WEIGHT = 9806.65


def flow(transmissivity):
    return 10 / 100 * (20 * 1e-6 + transmissivity)


@pytest.fixture
def case(tmp_path):
    (tmp_path / "strip.geo").write_text(GEOMETRY)
    (tmp_path / "case.toml").write_text(CASE)
    return tmp_path / "case.toml"


def sets(*overrides):
    return [word for each in overrides for word in ("--set", each)]


def test_a_run_reports_the_macrofracture(cli, case, tmp_path):
    printed = cli("run", case, "--output", "out", "--no-plots")
    (row,) = (line.split() for line in printed.splitlines() if line.startswith("head crack"))
    assert float(row[3]) == pytest.approx(5)
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["outflow"]["east"]["fracture"] == pytest.approx(flow(5e-3 * 0.02))
    assert summary["macrofracture_head"] == {"crack": pytest.approx(5)}
    assert summary["macrofracture_pressure"] == {"crack": pytest.approx(5 * WEIGHT)}
    given = summary["case"]["macrofractures"]["crack"]
    assert given == pytest.approx({"aperture": 5e-3, "conductivity": 0.02})


@pytest.mark.parametrize(
    "value",
    ['{expression="0.3 * y", unit="mm"}', '{file="widths.tif", unit="mm"}', '"3e-4 * y + z"'],
)
def test_an_aperture_may_be_a_field(case, value):
    # The raster covers the crack, but not all of the cells beside it.
    write_tiff(case.with_name("widths.tif"), np.full((2, 100), 3.0), north_up(0, 11, 1))
    solution = dp.load_case(case, {"macrofractures.crack.aperture": toml(value)}).solve()
    assert solution.outflow["east"]["fracture"] == pytest.approx(flow(3e-3 * 0.02))


def toml(value):
    return tomllib.loads(f"value = {value}")["value"]


def test_check_describes_it(cli, case):
    printed = cli("check", case)
    assert "Macrofractures\n  crack: 5 elements, 100 m\n      aperture: 0.005 m\n" in printed
    assert "not on the outer boundary" not in printed


@pytest.mark.parametrize(
    "override, message",
    [
        ("macrofracture.crack.aperture=1", "Did you mean 'macrofractures'"),
        ("macrofractures.crack.apperture=1", "Did you mean 'aperture'"),
        ("macrofractures.crak.aperture=1", "Did you mean 'crack'"),
        ("macrofractures.west.storage=0", "macrofractures.west.aperture: this key is missing"),
        ("macrofractures.crack.aperture=1 bar", "macrofractures.crack.aperture: "),
        ("macrofractures.crack.aperture=0", "macrofractures.crack.aperture must be positive"),
        ("macrofractures.crack.aperture=1 + t", "cannot depend on time"),
        ("macrofractures.crack.aperture={schedule=[[0, 1]]}", "cannot follow a schedule"),
        ('macrofractures.crack.aperture={attribute="W"}', "'crack' has no attributes"),
        ("macrofractures.crack.permeability=1 D", "give only one of"),
        ("macrofractures.crack.normal_conductivity=-1", "normal_conductivity must be positive"),
        ("macrofractures.south.aperture=1", "macrofractures.south"),
        ("boundaries.crack.resistance=1", "macrofractures.crack"),
    ],
)
def test_check_refuses_bad_input(cli, case, override, message):
    assert message in cli("check", case, "--set", override, status=2)


def test_init_offers_a_table_that_works(cli, case, tmp_path):
    cli("init", "strip.geo", "--output", "new.toml")
    text = (tmp_path / "new.toml").read_text()
    start = text.index("# [macrofractures.crack]")
    table = text[start : text.index("# For the flow", start)]
    uncommented = "".join(line[2:] for line in table.splitlines(keepends=True))
    (tmp_path / "new.toml").write_text(text.replace(table, uncommented))
    assert "crack: 5 elements" in cli("check", "new.toml")


def test_inactive_cells_beside_it_get_a_warning(case):
    case.with_name("rock.grdecl").write_text("DIMENS\n2 1 1 /\nPERMX\n2*100 /\nACTNUM\n1 0 /\n")
    case.write_text(CASE.replace("conductivity = 1e-6", ""))
    deck = {"file": "rock.grdecl", "keyword": "PERMX", "grid": [2, 1, 1]}
    with pytest.warns(UserWarning, match="macrofractures.crack touches .* inactive cell"):
        dp.load_case(case, {"regions.rock.permeability": deck})


def test_a_run_in_time_has_its_columns_and_a_restart_notices_a_change(cli, case, tmp_path):
    case.write_text(CASE.replace('"10 m"', '"1000 cm"') + IN_TIME)
    head = cli.run(case)["macrofracture_head"]["crack"]
    assert 0 < head < 5
    history, report = (
        list(csv.DictReader((tmp_path / "out" / name).read_text("utf-8-sig").splitlines()))[-1]
        for name in ("history.csv", "report.csv")
    )
    assert float(history["macrofracture_pressure.crack"]) == pytest.approx(head * WEIGHT)
    assert float(history["macrofracture_head.crack"]) == pytest.approx(head)
    assert float(report["head crack (cm)"]) == pytest.approx(100 * head, rel=1e-5)
    changes = sets("macrofractures.crack.aperture=6 mm", "time.report=[20, 100, 200]")
    (change,) = cli.run(case, "--restart", *changes)["changed_on_restart"]
    assert change == {"time": 100, "keys": ["macrofractures.crack.aperture"]}


def test_a_steady_fit_writes_the_aperture_back(cli, case, tmp_path):
    spring = f'[observations.spring]\nof = "outflow.east.fracture"\nvalue = {flow(8e-3 * 0.02)}\n'
    case.write_text(CASE.replace('"5 mm"', '{ fit = "5 mm", max = "2 cm" }') + spring)
    cli("fit", case, "--output", "out", "--no-plots")
    found = json.loads((tmp_path / "out" / "fit.json").read_text())["parameters"]
    assert found["macrofractures.crack.aperture"]["value"] == pytest.approx(8e-3, rel=1e-4)
    text = (tmp_path / "out" / "fitted.toml").read_text()
    assert 'mm"  # between its walls' in text
    aperture = dp.load_case("out/fitted.toml").problem.macrofractures["crack"].aperture
    assert aperture == pytest.approx(8e-3, rel=1e-4)


def test_its_pressure_gives_the_permeability_across_it(case):
    problem = dp.load_case(case).problem
    problem.boundaries = {"south": dp.Boundary(pressure=1e5), "east": dp.Boundary(pressure=0)}
    crack = dp.Macrofracture(aperture=0.1, permeability=1e-11, normal_permeability=2e-15)
    problem.macrofractures["crack"] = crack
    pressure = dp.solve(problem).macrofracture_pressure["crack"]
    problem.macrofractures["crack"] = replace(crack, normal_permeability=dp.Free(1e-14))
    found = dp.fit(problem, {"gauge": dp.Observation("macrofracture_pressure.crack", pressure)})
    across = found.parameters["macrofractures.crack.normal_permeability"]
    assert across.value == pytest.approx(2e-15, rel=1e-3, abs=0)


def test_a_fit_in_time_finds_the_conductivity_and_the_storage(cli, case, tmp_path):
    case.write_text(CASE + "specific_storage = 0.02\n" + IN_TIME)
    times = np.geomspace(20, 2000, 8).round().tolist()
    run = dp.load_case(case, {"time.report": times, "probes.near": [20, 12]})
    rows = [run.history_row(each) for each in run.simulation()]
    overrides = ["probes.near=[20, 12]"]
    for name, column in {"mean": "macrofracture_head.crack", "near": "probes.near.head"}.items():
        readings = "".join(f"{row['time']},{row[column]}\n" for row in rows)
        (tmp_path / f"{name}.csv").write_text(f"time,head\n{readings}")
        overrides.append(f'observations.{name}={{of="{column}", file="{name}.csv"}}')
    overrides.append('macrofractures.crack.conductivity={fit="1 cm/s"}')
    overrides.append("macrofractures.crack.specific_storage={fit=0.05}")
    cli("fit", case, "--output", "out", "--no-plots", *sets(*overrides))
    found = json.loads((tmp_path / "out" / "fit.json").read_text())
    values = [each["value"] for each in found["parameters"].values()]
    assert values == pytest.approx([0.02, 0.02], rel=1e-2)
    assert "full model" not in found["method"]
