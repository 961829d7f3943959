"""report.csv and history.png, from rows of a history that no solve has made."""

import csv
from datetime import datetime
from itertools import combinations

import numpy as np
import pytest
from picture_content import assert_shows_curves

import dualporosity as dp
from dualporosity.output.report import Gauge, Report
from dualporosity.plots import history
from dualporosity.plots.report_table import write_report

DAY = 86400.0
UNITS = {"time": "day", "rate": "L/s", "head": "ft"}


def catchment(days=4, wells=("PW1",)):
    """A history in which the well number n pumps n L/s, and twice that from the third day on."""
    rows = []
    for day in range(1, days + 1):
        factor, days_of_pumping = (1, day) if day <= 2 else (2, 2 * day - 2)
        row = {
            "time": day * DAY,
            "outflow.river.conduit": 0.0,
            "outflow.river.fracture": 3e-3 / day,
            "outflow.river.matrix": 1e-3 / day,
            "outflow.divide.fracture": 1e-19,
            "recharge": 2e-3 * (day % 2),
            "sources": 2e-3 * (day % 2),
            "leakage": 0.0,
            "production": factor * 1e-3 * sum(range(len(wells) + 1)),
            "sections.gorge": -1e-3,
            "region_flow.marl.sand": 5e-4,
            "region_flow.sand.marl": -5e-4,
            "mean_pressure.fracture": 3e5,
            "mean_head.fracture": 30.48,
            "probes.P.1.pressure": 3e5 - day,
            "probes.P.1.head": 0.3048 * (100 - day),
            "probes.P.1.velocity.x": 1e-6,
        }
        for number, name in enumerate(wells, 1):
            row[f"wells.{name}.rate"] = factor * 1e-3 * number
            row[f"wells.{name}.head"] = 0.3048 * (90 - number * day)
            row[f"wells.{name}.control"] = "production_rate"
            row[f"cumulative.wells.{name}.rate"] = days_of_pumping * DAY * 1e-3 * number
        rows.append(row)
    return rows


def written(folder, report, units=UNITS):
    """Return the columns of a report's table as text, by their headers."""
    write_report(folder / "report.csv", report, units)
    with open(folder / "report.csv", encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    assert len(set(header)) == len(header)
    return dict(zip(header, map(list, zip(*rows, strict=True)), strict=True))


def legend(axes):
    return [text.get_text().removeprefix("— ") for text in axes.texts]


def test_the_table_has_the_main_quantities_in_the_users_units(tmp_path):
    table = written(tmp_path, Report(catchment(2), 0.0, origin=datetime(2023, 12, 30)))
    assert table == {
        "date": ["2023-12-31", "2024-01-01"],
        "time (day)": ["1", "2"],
        "recharge (L/s)": ["2", "0"],
        "outflow river (L/s)": ["4", "2"],
        "section gorge (L/s)": ["-1", "-1"],
        "flow marl to sand (L/s)": ["0.5", "0.5"],
        "head P.1 (ft)": ["99", "98"],
        "head mean in rock (ft)": ["100", "100"],
        "rate PW1 (L/s)": ["1", "1"],
        "head PW1 (ft)": ["89", "88"],
    }


def test_without_heads_it_has_pressures_and_rates_follow_the_time(tmp_path):
    rows = [{"time": 7200.0, "production": 1 / 3600, "boundary_pressure.well": 301325.0}]
    table = written(tmp_path, Report(rows, 0.0), {"time": "h", "pressure": "barg"})
    assert table == {"time (h)": ["2"], "production (m^3/h)": ["1"], "pressure well (barg)": ["2"]}


def test_each_reading_is_kept_at_its_own_time_and_none_is_made_up(tmp_path):
    times = DAY * np.array([2.5, 1 + 1e-13, 2.5, 0.25])
    levels = 0.3048 * np.array([7, 8, 9, 6])
    gauges = [
        Gauge("dip", "probes.P.1.head", "m", times, levels),
        Gauge("meter", "probes.P.1.velocity.x", "m/s", times[:1], levels[:1], model=levels[1:2]),
    ]
    units = UNITS | {"velocity": "ft/s"}
    table = written(tmp_path, Report(catchment(3), 0.0, gauges, datetime(2023, 1, 1)), units)
    assert table["time (day)"] == ["0.25", "1", "2", "2.5", "2.5", "3"]
    assert table["date"][:2] == ["2023-01-01 06:00:00", "2023-01-02 00:00:00"]
    assert table["reading dip (ft)"] == ["6", "8", "", "7", "9", ""]
    assert table["head P.1 (ft)"] == ["", "99", "98", "", "", "97"]
    assert table["reading meter (ft/s)"] == ["", "", "", "7", "", ""]
    assert table["probes.P.1.velocity.x (ft/s)"][3:5] == ["8", ""]
    headers = list(table)
    assert headers.index("reading dip (ft)") == headers.index("head P.1 (ft)") + 1


def test_a_column_that_a_restart_has_added_is_empty_before_it(tmp_path):
    rows = catchment(3)
    rows[2]["probes.new.head"] = 0.3048
    assert written(tmp_path, Report(rows, 0.0))["head new (ft)"] == ["", "", "1"]


def test_names_stay_text(tmp_path):
    names = ("=SUM(A1)", "a;=1,b", "_Süd $\\x{$", "P.1")
    report = Report(catchment(wells=names), 0.0)
    headers = list(written(tmp_path, report))
    assert {"rate =SUM(A1) (L/s)", "rate a;'=1,b (L/s)", "rate _Süd $\\x{$ (L/s)"} <= set(headers)
    assert {"head well P.1 (ft)", "head probe P.1 (ft)", "production (L/s)"} <= set(headers)
    history.plot_history(tmp_path / "history.png", report, UNITS)
    assert_shows_curves(tmp_path / "history.png", "C0", "C1")
    assert names[2] in legend(history.draw(report).axes[0])


def test_the_picture_has_dates_steps_and_readings():
    gauge = Gauge("dip", "probes.P.1.head", "m", DAY * np.array([1.5]), np.array([0.3048]))
    figure = history.draw(Report(catchment(), 0.0, [gauge], datetime(1970, 1, 11)), UNITS)
    heads, rates, outflows, budget = figure.axes
    assert [axes.get_ylabel() for axes in (heads, rates)] == ["head (ft)", "pumping rate (L/s)"]
    assert [legend(axes) for axes in figure.axes] == [
        ["PW1", "P.1", "circles: readings"],
        ["PW1"],
        ["river", "section gorge"],
        ["recharge"],
    ]
    assert heads.lines[2].get_xydata() == pytest.approx(np.array([[11.5, 1]]))
    steps = [[10, 1], [11, 1], [11, 1], [12, 1], [12, 2], [13, 2], [13, 2], [14, 2]]
    assert rates.lines[0].get_xydata() == pytest.approx(np.array(steps))
    assert outflows.lines[0].get_ydata() == pytest.approx([4, 2, 4 / 3, 1])
    assert budget.get_xlabel() == "1970-01-11 to 1970-01-15"


def test_a_large_field_names_a_few_wells_and_keeps_all_in_the_table(tmp_path):
    names = [f"well number {number}" for number in range(1, 501)]
    report = Report(catchment(wells=names), 0.0)
    assert written(tmp_path, report)["rate well number 500 (L/s)"] == ["500", "500", "1000", "1000"]
    figure = history.draw(report, UNITS)
    heads, probes, rates, *_ = figure.axes
    assert legend(heads) == legend(rates) == [*names[-6:], "grey: range of 494 others"]
    assert legend(probes) == ["P.1"]
    band = rates.collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == pytest.approx((1, 988))
    boxes = [axes.get_tightbbox() for axes in figure.axes]
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))


def test_a_long_record_is_thinned_for_the_picture_but_keeps_its_peak(tmp_path):
    rows = [{"time": DAY * day, "recharge": 1e-3 * (day % 7)} for day in range(1, 11001)]
    rows[4321]["recharge"] = 0.05
    report = Report(rows, 0.0)
    line = history.draw(report, UNITS).axes[0].lines[0]
    assert len(line.get_xdata()) < 1500
    assert line.get_xydata()[line.get_ydata().argmax()] == pytest.approx([4322, 50])
    assert len(written(tmp_path, report)["recharge (L/s)"]) == 11000


@pytest.mark.parametrize(
    "times, rates, scale",
    [
        (np.logspace(0, 4, 9), np.logspace(0, -2, 9), "log"),
        (np.logspace(0, 4, 9), [*np.logspace(0, -8, 8), 0], "log"),
        (np.logspace(0, 4, 9), np.logspace(0, -0.5, 9), "linear"),
        (np.logspace(0, 4, 9), np.logspace(-2, 0, 9), "linear"),
        (np.logspace(0, 4, 9), [1, -0.1, *np.logspace(-1, -2, 7)], "linear"),
        (np.arange(1, 10), np.logspace(0, -2, 9), "linear"),
    ],
)
def test_only_a_decline_curve_is_log_log(tmp_path, times, rates, scale):
    rows = [{"time": t, "outflow.heel.conduit": q} for t, q in zip(times, rates, strict=True)]
    report = Report(rows, 0.0)
    (axes,) = history.draw(report).axes
    assert axes.get_yscale() == scale
    assert scale == "linear" or 1e-7 < axes.get_ylim()[0] < 0.01
    history.plot_history(tmp_path / "history.png", report, None)
    assert_shows_curves(tmp_path / "history.png", "C0")


def test_dates_beyond_the_calendar_are_drawn_as_elapsed_time():
    rows = [{"time": 3.15576e11 * number, "recharge": 1.0} for number in (1, 2)]
    (axes,) = history.draw(Report(rows, 0.0, origin=datetime(2023, 1, 1)), {"time": "year"}).axes
    assert axes.get_xlabel() == "time (year)"


@pytest.mark.parametrize(
    "rows, observation, origin, message",
    [
        ([], None, None, "no report yet"),
        (catchment(), None, "2023-01-01", "origin must be a datetime"),
        (catchment(), dp.Observation("recharge", 1), None, "gauge must be an Observation with t"),
        (catchment(), dp.Observation("wells.PW2.head", 1, times=1), None, "mean 'wells.PW1.head'"),
    ],
)
def test_bad_input(rows, observation, origin, message):
    with pytest.raises(dp.InputError, match=message):
        Report.with_observations(rows, 0.0, {"gauge": observation} if observation else {}, origin)


def test_the_solvers_error_is_not_drawn_as_a_rate(tmp_path):
    """A slug test has no rate but that through its screen. A closed boundary has only noise."""
    slug = [
        {"time": t, "storage_release": 1e-15 * t, "wells.W.inflow": -1e-4, "mean_head.fracture": 1}
        for t in (1.0, 2.0)
    ]
    assert list(written(tmp_path, Report(slug, 0))) == ["time (day)", "head mean in rock (ft)"]
    pumped = [row | {"storage_release": 1e-2, "outflow.top.fracture": 2e-10} for row in slug]
    assert [title for title, _ in history._panels(Report(pumped, 0).curves)] == ["head", "rate"]
