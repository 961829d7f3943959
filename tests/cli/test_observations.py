"""observations.csv: each reading beside the model's value."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from strip import IN_TIME, STEADY, column, summary, table, well_pressure

import dualporosity as dp
from dualporosity.fitting.comparison import compare
from dualporosity.output import readings

TABLE = "out/observations.csv"
GAUGE = """
[observations.well]
file = "gauge.csv"
of = "boundary_pressure.xmin"
unit = "bar"
time_unit = "min"
scale = -1
"""
LEVELS = """
[observations]
well = { of = "boundary_pressure.xmin", value = "-0.9 bar", sigma = 100 }
"=1+1" = { of = "outflow.xmax.fracture", value = "-0.02 L/s", sigma = 1e-7 }
"""


def write_gauge(times, name="gauge.csv"):
    rows = (f"{time / 60:.17g},{-well_pressure(time) / 1e5:.17g}\n" for time in times)
    Path(name).write_text("time,drawdown\n" + "".join(rows))


def test_a_steady_run_writes_it_in_si_units_and_the_next_run_removes_it(cli):
    Path("case.toml").write_text(STEADY + LEVELS)
    cli.run("case.toml")
    assert [list(row.values())[:2] for row in table(TABLE)] == [["well", ""], ["'=1+1", ""]]
    assert list(table(TABLE)[0]) == ["name", "time", "reading", "model", "residual"]
    expected = {"reading": [-9e4, -2e-5], "model": [-1e5, -1e-5], "residual": [1e4, -1e-5]}
    for name, values in expected.items():
        assert column(TABLE, name) == pytest.approx(values, rel=1e-8, abs=0)
    cli.run("case.toml", "--set", "observations={}")
    assert not Path(TABLE).exists()


def test_more_readings_than_reports_also_after_a_restart(cli):
    times = np.linspace(2000, 30000, 701)
    Path("case.toml").write_text(IN_TIME.replace("2e4, 3e4", "") + GAUGE)
    for last, restart in ((400, []), (701, ["--restart"])):
        write_gauge(times[:last])
        assert cli.run("case.toml", "--set", "output.paraview=false", *restart)["warnings"] == []
        assert column(TABLE, "time") == pytest.approx(times[:last])
        assert column(TABLE, "model") == pytest.approx(well_pressure(times[:last]), rel=5e-4)
    assert len(table("out/history.csv")) < 50

    # The checkpoint knows nothing of a probe that is new.
    write_gauge([1e4, 4e4])
    probe = ("--set", "probes.p=[0, 5]", "observations.well.of=probes.p.pressure")
    (warning,) = cli.run("case.toml", "--restart", *probe)["warnings"]
    assert "does not cover 1 reading" in warning
    assert [row["model"] == row["residual"] == "" for row in table(TABLE)] == [True, False]


def test_a_spline_that_cannot_follow_the_model_gets_a_warning():
    rows = [{"time": time, "production": np.sin(time)} for time in np.geomspace(1, 100, 27)]
    gauge = dp.Observation("production", np.zeros(500), times=np.linspace(1, 100, 500))
    with pytest.warns(UserWarning, match="observations.tide: the model changes too fast"):
        compare({"tide": gauge}, rows, np.zeros(1))


def test_no_spline_crosses_a_jump():
    def curve(times):
        return np.log(np.where(times > 10, times - 10, times)) + 5 * (times > 10)

    reports = np.append(np.geomspace(0.1, 10, 20), 10 + np.geomspace(0.1, 10, 20))
    rows = [{"time": t, "production": y} for t, y in zip(reports, curve(reports), strict=True)]
    times = np.array([15, 10, 0.2, 10.11, 9.99])
    gauge = dp.Observation("production", curve(times), times=times)
    (trace,) = compare({"q": gauge}, rows, np.array([0, 10.0]))
    assert trace.residuals == pytest.approx(0, abs=1e-12)


def test_a_fit_writes_the_residuals_of_its_best_values(cli):
    times = [3e3, 6e3, 1e4, 3e4]
    write_gauge(times)
    Path("case.toml").write_text(IN_TIME + GAUGE)
    start = ("--set", "regions.rock.mobility={fit=1.5e-9}")
    cli("fit", "case.toml", "--output", "out", "--no-plots", *start)
    rmse = json.loads(Path("out/fit.json").read_text())["rmse"]
    assert np.sqrt(np.mean(column(TABLE, "residual") ** 2)) == pytest.approx(rmse, rel=1e-6)
    assert column(TABLE, "model") == pytest.approx(well_pressure(times), rel=5e-4)


def test_python_gets_the_same_table():
    problem = dp.Problem(
        dp.box_mesh([100, 10], [2, 1]),
        viscosity=1e-3,
        regions={"rock": dp.Darcy(mobility=dp.Free(2e-9))},
        boundaries={
            "xmin": dp.Boundary(fracture_outflow_rate=1e-5),
            "xmax": dp.Boundary(fracture_pressure=0),
        },
    )
    found = dp.fit(problem, {"well": dp.Observation("boundary_pressure.xmin", [-99e3, -101e3])})
    columns = found.table()
    assert list(columns) == ["name", "time", "reading", "model", "residual"]
    assert list(columns["name"]) == ["well", "well"] and np.isnan(columns["time"]).all()
    assert columns["model"] == pytest.approx(-1e5, abs=50)
    assert columns["residual"] == pytest.approx(found.residuals["well"])


@pytest.mark.parametrize("is_read", [True, False])
def test_a_users_own_file_of_that_name_is_left_alone(cli, is_read):
    Path("out").mkdir()
    write_gauge([1e4], TABLE)
    write_gauge([1e4])
    own = Path(TABLE).read_text()
    Path("case.toml").write_text(
        IN_TIME + (GAUGE.replace("gauge.csv", TABLE) if is_read else GAUGE)
    )
    cli.run("case.toml")
    assert "observations-model.csv" in summary()["warnings"][0]
    assert Path(TABLE).read_text() == own and len(table("out/observations-model.csv")) == 1


def test_no_cell_is_a_formula_however_a_spreadsheet_splits_the_rows(tmp_path):
    harmless = ["P-1", "côté sud", 'a "b", c', "x=1"]
    others = [
        "=A1",
        "+1",
        "-1+2",
        "@SUM(1)",
        " =1",
        "\t=1",
        "\r=1",
        "＝1",
        "a;=1",
        'a;"=1',
        "a\n=1",
    ]
    one = np.ones(1)
    path = tmp_path / "table.csv"
    readings.write_table(
        path, [readings.Comparison(n, "m", one, one, one) for n in harmless + others]
    )
    names = [row["name"] for row in table(path)]
    assert names[: len(harmless)] == harmless
    assert [name.replace("'", "") for name in names[len(harmless) :]] == others
    for cell in re.split("[,;\t\r\n]", path.read_text("utf-8")):
        assert not cell.lstrip(' "').startswith(("=", "+", "-", "@", "＝"))
