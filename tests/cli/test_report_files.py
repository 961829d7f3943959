"""report.csv, history.png and well_test.png, as the command and a `Simulation` write them."""

from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
from picture_content import assert_shows_curves
from strip import IN_TIME, STEADY, column, summary, table, well_pressure

import dualporosity as dp

RUN = ("run", "case.toml", "--output", "out")
DATED = f"""{STEADY.replace("1e-5", '"0.6 L/min"')}
[initial]
fracture_pressure = "0 kPa"
[time]
origin = 2024-02-28 18:00:00
report = ["3 h", "6 h", "9 h"]
[observations.logger]
file = "gauge.csv"
of = "boundary_pressure.xmin"
"""


@pytest.fixture(autouse=True)
def titles(monkeypatch):
    """The title of each picture of the fields, none of which is drawn."""
    given = []
    monkeypatch.setattr(dp.Solution, "plot", lambda *_, title, **__: given.append(title))
    return given


def test_a_run_reports_in_its_own_units_with_dates_and_readings(cli, titles):
    Path("case.toml").write_text(DATED)
    Path("gauge.csv").write_text("time,p\n2024-02-28 22:00,-9e4\n2024-02-29 00:00,-1e5\n")
    cli(*RUN)
    assert summary()["warnings"] == [] and titles == ["2024-02-29 03:00:00"]
    rows = {row["date"]: row for row in table("out/report.csv")}
    readings = {date: row["reading logger (kPa)"] for date, row in rows.items()}
    assert {date: text for date, text in readings.items() if text} == {
        "2024-02-28 22:00:00": "-90",
        "2024-02-29 00:00:00": "-100",
    }
    assert rows["2024-02-29 03:00:00"]["outflow xmin (L/min)"] == "0.6"
    times = 3600 * column("out/report.csv", "time (h)")
    later = times > 3600
    pressures = 1e3 * column("out/report.csv", "pressure xmin (kPa)")
    assert pressures[later] == pytest.approx(well_pressure(times[later]), rel=1e-3)
    assert column("out/history.csv", "time")[-1] == 9 * 3600
    assert_shows_curves("out/history.png", "C0", "C1")
    assert Path("out/well_test.png").exists()


def test_a_users_own_report_is_left_alone_and_ours_is_replaced(cli):
    Path("case.toml").write_text(IN_TIME)
    cli(*RUN, "--no-plots")
    cli(*RUN, "--no-plots", "--set", "time.report=[1e4, 2e4, 3e4, 4e4]", "--restart")
    assert summary()["warnings"] == []
    assert column("out/report.csv", "time (s)").tolist() == [1e4, 2e4, 3e4, 4e4]

    annotated = Path("out/report.csv").read_text() + "checked against the meter\n"
    Path("out/report.csv").write_text(annotated)
    cli(*RUN, "--no-plots")
    assert summary()["warnings"] == [
        "out/report.csv is a file of your own, so the run's report is in report-model.csv"
    ]
    assert len(table("out/report-model.csv")) == 3
    Path("case.toml").write_text(STEADY)
    cli(*RUN, "--no-plots")
    assert [path.name for path in Path("out").glob("*report*")] == ["report.csv"]
    assert Path("out/report.csv").read_text() == annotated


def test_a_well_on_meter_readings_gets_no_well_test(cli):
    steps = [[1e3 * number, 1e-5 * (1 + number % 2)] for number in range(12)]
    Path("case.toml").write_text(IN_TIME.replace("1e-5", f"{{ schedule = {steps} }}"))
    cli(*RUN, "--set", "time.step=1e4")
    assert [path.name for path in Path("out").glob("*.png")] == ["history.png"]


def test_a_simulation_writes_the_same_from_python(tmp_path):
    (tmp_path / "case.toml").write_text(IN_TIME)
    problem = dp.load_case(tmp_path / "case.toml").problem
    run = dp.Simulation(problem, report=[1e4, 2e4], initial=dp.Initial(fracture_pressure=0))
    list(run)
    gauge = {"logger": dp.Observation("boundary_pressure.xmin", [-1e5], times=[1.5e4])}
    arguments = {"pressure": "bar", "rate": "mL/s"}, datetime(2024, 1, 1), gauge
    path = run.write_report(tmp_path / "mine.csv", *arguments)
    assert table(path)[1]["date"] == "2024-01-01 04:10:00"
    np.testing.assert_equal(column(path, "reading logger (bar)"), [np.nan, -1, np.nan])
    np.testing.assert_equal(column(path, "outflow xmin (mL/s)"), [10, np.nan, 10])
    assert_shows_curves(run.plot_history(tmp_path / "mine.png", *arguments), "C0")
