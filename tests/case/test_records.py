"""Schedules from files: their times, values and gaps, and the runs and restarts that use them."""

import json
import time
import warnings
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pytest

import dualporosity as dp

DAY = 86400
CASE = """
mesh = { shape = "box", size = [100, 10], cells = [4, 2] }
fluid.viscosity = "1 cP"
regions.rock = { model = "darcy", permeability = 1e-12, storage = 1e-9 }
boundaries.xmax.pressure = 0
initial.fracture_pressure = 0
time = { origin = 2023-01-01, report = [2023-01-07] }
"""
RAIN = [4, 0, 2.5, 8, 1, 3]
FLUX = "ymax.fracture_outflux"
RATE = "xmin.outflow_rate"
MM_A_DAY = 1e-3 / DAY


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("case.toml").write_text(CASE)


def daily(values, header="Date,Rain (mm/day)", first=date(2023, 1, 1)):
    """A row for each day. None leaves its row out."""
    rows = [f"{first + timedelta(day)},{v}" for day, v in enumerate(values) if v is not None]
    return "\n".join([header, *rows, ""])


def load(text, key=FLUX, settings=None, **keys):
    """Return a boundary's schedule from a file with this text, and all warnings as one text."""
    Path("r.csv").write_text(text)
    overrides = {f"boundaries.{key}": {"schedule": {"file": "r.csv", **keys}}, **(settings or {})}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        (schedule,) = dp.load_case("case.toml", overrides).problem.schedules()
    return schedule, " ".join(str(each.message) for each in caught)


def by_day(schedule, days=6):
    return [schedule.at(DAY * (day + 0.5)) / MM_A_DAY for day in range(days)]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (daily(RAIN), {}),
        (daily(RAIN, "Date,Rain"), {"columns": ["Date", "Rain"], "unit": "mm/day"}),
        (daily(RAIN, "Date,Rain (mm)"), {}),
        (daily(RAIN, "Date,Rain (mm)"), {"unit": "mm/day"}),
        (daily(RAIN, "Date,Rain"), {"unit": "mm"}),
        (daily([-v / 10 for v in RAIN], "Date,Rain"), {"unit": "cm/d", "scale": -1}),
        (daily([v - 2 for v in RAIN]), {"offset": 2}),
        (daily([9, 9, *RAIN, 7], first=date(2022, 12, 30)), {}),
        (daily(RAIN, first=date(1990, 5, 1)), {"start": date(1990, 5, 1)}),
        (daily(np.cumsum([50, *RAIN]), "Date,Total (mm)"), {"cumulative": True}),
        ("t;Regen [mm/d]\n0;4\n24;0\n48;2,5\n72;8\n96;1\n120;3\n", {"time_unit": "h"}),
        ("day,r\n0,4\n1,4\n1,0\n2,0\n2,2.5\n3,8\n3,8\n4,1\n5,3\n", {"unit": "mm/d"}),
    ],
)
def test_each_value_holds_from_its_time_to_the_next(text, keys):
    schedule, doubts = load(text, **keys)
    assert by_day(schedule) == pytest.approx(RAIN, rel=1e-12, abs=1e-12) and doubts == ""
    assert {type(each) for each in [*schedule.times, *schedule.values]} == {float}


@pytest.mark.parametrize(
    ("key", "header", "keys", "values"),
    [
        ("xmin.head", "t (min),stage (cm)", {"offset": "280 m"}, [280.02, 280.05]),
        ("xmin.pressure", "t (min),p (barg)", {}, [301325, 601325]),
        (RATE, "t,q", {"unit": "L/s", "time_unit": "min"}, [2e-3, 5e-3]),
    ],
)
def test_units_are_those_of_gauges(key, header, keys, values):
    schedule, _ = load(f"{header}\n0,2\n90,5\n", key, **keys)
    assert schedule.times == [0, 5400] and schedule.values == pytest.approx(values, rel=1e-12)


@pytest.mark.parametrize(
    ("values", "keys", "named"),
    [
        ([4, 0, None, 8, 1, 3], {}, r"a gap: no value for 2023-01-03 \(after line 3\)"),
        ([4, 0, "", "NaN", 1, 3], {}, r"no value for 2023-01-03 to 2023-01-04 \(on line 4\)"),
        (
            [4, -9999, 2, 8, "T", 3],
            {},
            "2 gaps: no value for 2023-01-02 .*; no value for 2023-01-05",
        ),
        ([4, 0, 2, 8, 1, ""], {}, r"2023-01-06 \(on line 7\)"),
        (["", 0, 2, 8, 1, 3], {"before": 0}, r"2023-01-01 \(on line 2\)"),
        ([4, 0, 2, 77, 1, 3], {"missing": 77}, "2023-01-04"),
    ],
)
def test_a_gap_is_an_error_that_names_it(values, keys, named):
    with pytest.raises(dp.InputError, match=f"{FLUX}: r.csv: it has a row every 1 day.*{named}"):
        load(daily(values), **keys)


@pytest.mark.parametrize("blank", [None, ""])
@pytest.mark.parametrize(
    ("fill", "filled"),
    [("previous", [2, 2]), ("linear", [4, 6]), (0, [0, 0]), ("1 cm/d", [10, 10])],
)
def test_a_gap_is_filled_as_the_case_says(blank, fill, filled):
    schedule, doubts = load(daily([4, 2, blank, blank, 8, 3, 1]), fill=fill)
    assert by_day(schedule) == pytest.approx([4, 2, *filled, 8, 3]) and doubts == ""


def test_rain_that_lists_only_wet_days_is_not_held_over_dry_ones():
    wet = [5, None, None, 2, None, None, None, None, None, 7]
    with pytest.raises(dp.InputError, match="not evenly spaced.*interval"):
        load(daily([*wet, None, 1, None, None, None, None, None, None, 3], "Date,Rain (mm)"))
    assert "fill has no effect" in load(daily(wet), fill=0)[1]
    schedule, _ = load(daily(wet), fill=0, interval="1 day")
    assert by_day(schedule) == pytest.approx([5, 0, 0, 2, 0, 0])


@pytest.mark.parametrize("unit", ["mm", "mm/month"])
def test_months_are_those_of_the_calendar(unit):
    months = {1: 62, 2: 28, 3: 93, 5: 31, 6: 60}
    text = "".join(f"2023-{month:02}-01,{depth}\n" for month, depth in months.items())
    settings = {"time.report": "2023-07-01"}
    with pytest.raises(dp.InputError, match="every 1 month, but a gap: no value for 2023-04-01 "):
        load(text, settings=settings, unit=unit)
    schedule, doubts = load(text, settings=settings, unit=unit, fill=0)
    assert schedule.times == [DAY * day for day in (0, 31, 59, 90, 120, 151)] and doubts == ""
    assert np.array(schedule.values) / MM_A_DAY == pytest.approx([2, 1, 3, 0, 1, 2])


def test_the_days_on_which_summer_time_changes_keep_their_rain():
    text = daily(RAIN, "Date,Rain (mm)", first=date(2023, 3, 24))
    settings = {"time": "{origin = 2023-03-24T00:00:00+01:00, report = '5 day'}"}
    schedule, doubts = load(text, settings=settings, time_zone="Europe/Paris")
    assert np.diff(schedule.times).tolist() == [DAY, DAY, DAY - 3600, DAY, DAY] and doubts == ""
    assert np.diff(schedule.times) * schedule.values[:-1] == pytest.approx(
        1e-3 * np.array(RAIN[:-1])
    )


@pytest.mark.parametrize(
    "minutes",
    [
        [0, 60, 120, 180, 240, 480],  # a step test and its recovery
        [*range(30), *range(30, 100, 10)],  # a logger that slows down
        [0, 7, 300, 1440],
    ],
)
def test_an_uneven_record_has_no_gaps_and_no_end(minutes):
    text = "".join(f"{minute},{row % 3}\n" for row, minute in enumerate(minutes))
    schedule, doubts = load(text, RATE, time_unit="min")
    assert schedule.times == [60 * minute for minute in minutes] and doubts == ""


def test_a_logger_may_jitter_and_write_messages():
    rows = [f"{900 * row + row % 3},{row % 2}\n" for row in range(20)]
    settings = {"time.report": 18000}
    assert load("".join(rows), RATE, settings)[1] == ""
    assert "between its regular times" in load("".join([*rows, "1000,door\n"]), RATE, settings)[1]
    with pytest.raises(dp.InputError, match="a gap: no value for 2023-01-01 01:15:0"):
        load("".join(rows[:5] + rows[6:]), RATE, settings)


def test_an_early_end_gets_a_warning_and_the_last_value_holds():
    later = {"time.report": "2023-01-08"}
    schedule, doubts = load(daily(RAIN), settings=later)
    assert "last value is for 2023-01-06, but the run goes on until 2023-01-08" in doubts
    assert by_day(schedule, 7)[-1] == pytest.approx(3)
    for after, value in (("last", 3), (0, 0), ("mean", np.mean(RAIN))):
        schedule, doubts = load(daily(RAIN), settings=later, after=after)
        assert by_day(schedule, 7) == pytest.approx([*RAIN, value]) and doubts == ""


def test_a_gap_outside_the_run_gets_only_a_warning():
    schedule, doubts = load(daily([*RAIN, None, 5]))
    assert by_day(schedule) == pytest.approx(RAIN) and "1 gap(s) outside the run" in doubts


def test_what_holds_before_a_record_must_be_given():
    late = daily([2, 6, 1, 3], first=date(2023, 1, 3))
    with pytest.raises(dp.InputError, match="first value is for 2023-01-03, .* before = 0"):
        load(late)
    for before, value in ((0, 0), ("first", 2), ("mean", 3)):
        assert by_day(load(late, before=before)[0]) == pytest.approx([value, value, 2, 6, 1, 3])
    schedule, _ = load(daily([9, *RAIN], first=date(2022, 12, 31)), before="365.25 mm/year")
    assert schedule.at(0, before=True) == pytest.approx(MM_A_DAY)
    assert by_day(schedule) == pytest.approx(RAIN)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (daily([1, 3, 3, 7, 9, 9], "Date,r (mm)"), {}, "cumulative = true.*cumulative = false"),
        (
            daily([1, 3, 0, 7], "Date,r (mm)"),
            {"cumulative": True},
            "line 4: the running total falls",
        ),
        (daily(RAIN), {"cumulative": True}, "cumulative is for the running total"),
        (daily(RAIN), {"unit": "in/day"}, "the file gives 'Rain .* but the case gives unit"),
        (daily(RAIN, "Date,r"), {"unit": "bar"}, "needs a unit like m/s"),
        (daily(RAIN), {"fill": "zero"}, "fill: 'zero' is unknown. Give a value, or \"previous\""),
        (daily(RAIN), {"interval": "1 week"}, "lines 2 and 3 are less than 7 days apart"),
        (daily(RAIN), {"colums": [1, 2]}, "schedule.colums: unknown key. Did you mean 'columns'"),
        (daily(RAIN) + "2023-01-02,5\n", {}, "lines 3 and 8 have the same time"),
        ("Date,a,b\n2023-01-01,1,2\n2023-01-02,1,2\n", {}, "may be in 'a' or 'b'"),
        ("0,1e-9\n77,0\n", {"after": 0}, "after: the rows are not evenly spaced"),
        (daily(RAIN), {"settings": {"time": {"report": 5}}}, "it has dates, so .* origin"),
        (daily(RAIN), {"key": "xmin.velocity"}, "this is a vector"),
        (daily(RAIN), {"key": "xmin.resistance"}, "cannot follow a schedule"),
    ],
)
def test_bad_records_are_named(text, keys, message):
    with pytest.raises(dp.InputError, match=message):
        load(text, **keys)


def test_rain_without_a_unit_gets_a_warning():
    assert 'unit = "mm/day"' in load(daily(RAIN, "Date,Rain"))[1]


def test_python_reads_thirty_years_of_days_quickly():
    rain = np.random.default_rng(0).exponential(2, 11000).round(2) + 0.001 * (np.arange(11000) % 2)
    Path("r.csv").write_text(daily(rain))
    seconds = []
    for _ in range(3):
        began = time.process_time()
        schedule = dp.read_schedule("r.csv", "m/s", start=date(2023, 1, 1))
        seconds.append(time.process_time() - began)
    assert min(seconds) < 0.3
    assert schedule.times == (DAY * np.arange(11000)).tolist()
    assert schedule.values == pytest.approx(MM_A_DAY * rain, rel=1e-12)
    Path("r.csv").write_text(daily([1, 2, 3, None, 5, 6]))
    with pytest.raises(dp.InputError, match="a gap: no value for 2023-01-04"):
        dp.read_schedule("r.csv", "m/s", start="2023-01-01")
    with pytest.raises(dp.InputError, match="fil: unknown key"):
        dp.read_schedule("r.csv", "m/s", fil=0)
    with pytest.raises(dp.InputError, match="numbers of seconds"):
        dp.Schedule(np.array(["2023-01-01"], "M8[ns]"), [1])


METER = f"boundaries.{RATE}={{schedule = {{file = 'r.csv', start = 2023-01-01}}}}"


def pumped(summary):
    return summary["cumulative"]["outflow"]["xmin"]["fracture"]


def test_the_command_describes_a_record_and_pumps_its_volume(cli):
    Path("r.csv").write_text(daily([9, *RAIN], "Date,Q (m3/d)", first=date(2022, 12, 31)))
    printed = cli("check", "case.toml", "--set", METER)
    for phrase in (
        "r.csv: the time is in 'Date', and the value in 'Q (m3/d)'",
        "7 values, one every 1 day",
        "first, on line 2: 2022-12-31 is t = -86400 s, with 9 m3/d",
        "the run uses 6 of its 7 values; 1 end before its start",
    ):
        assert phrase in printed
    summary = cli.run("case.toml", "--set", METER)
    assert pumped(summary) == pytest.approx(sum(RAIN), rel=1e-9)
    recorded = summary["case"]["boundaries"]["xmin"]["outflow_rate"]
    assert recorded == {"schedule": {"file": "r.csv", "start": "2023-01-01"}}


def test_a_restart_accepts_a_record_that_has_grown_and_notices_a_changed_one(cli):
    def restarted(values, last):
        Path("r.csv").write_text(daily(values, "Date,Q (m3/d)"))
        flags = ["--set", METER, "--set", f"time.report={last}", "--restart"]
        printed = cli("run", "case.toml", "--output", "out", "--no-plots", *flags)
        return printed, pumped(json.loads(Path("out/summary.json").read_text()))

    Path("r.csv").write_text(daily(RAIN[:2], "Date,Q (m3/d)"))
    cli.run("case.toml", "--set", METER, "--set", "time.report=2023-01-03")
    printed, volume = restarted(RAIN[:4], "2023-01-05")
    assert "other values" not in printed and volume == pytest.approx(sum(RAIN[:4]), rel=1e-9)
    printed, volume = restarted([5, *RAIN[1:4]], "2023-01-05")
    assert f"other values of boundaries.{RATE}, so it starts again" in printed
    assert volume == pytest.approx(1 + sum(RAIN[:4]), rel=1e-9)


def test_pipes_and_wells_take_records_too():
    Path("r.csv").write_text("t (min),Q (L/s)\n0,2\n30,0\n")
    meter = {"schedule": {"file": "r.csv"}}
    pipe = {"path": [[20, 3], [70, 6]], "diameter": 0.1, "at": {"end": {"outflow_rate": meter}}}
    well = {"at": [80, 5], "radius": 0.1, "production_rate": meter}
    schedules = list(
        dp.load_case("case.toml", {"pipes.p": pipe, "wells.w": well}).problem.schedules()
    )
    assert [each.times for each in schedules] == [[0, 1800]] * 2
    assert [each.values for each in schedules] == [pytest.approx([2e-3, 0])] * 2
