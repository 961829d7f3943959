"""With `[time] origin`, any time may be a date, and files with dates need no `start`."""

import json
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest

import dualporosity as dp

DAY = 86400
CASE = """
mesh = { shape = "box", size = [100, 10], cells = [4, 2] }
fluid.viscosity = "1 cP"
regions.rock = { model = "darcy", permeability = 1e-12, storage = 1e-9 }
boundaries.xmax.pressure = 0
boundaries.xmin.outflow_rate = 1e-5
initial.fracture_pressure = 0
time = { origin = 2024-01-01, report = [2024-03-01] }
"""
CET = timezone(timedelta(hours=1))


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("case.toml").write_text(CASE)
    return lambda **time: dp.load_case("case.toml", {f"time.{k}": v for k, v in time.items()})


@pytest.mark.parametrize(
    ("given", "origin"),
    [
        ("2024-01-01", datetime(2024, 1, 1)),
        ("2024-01-01T08:30:00", datetime(2024, 1, 1, 8, 30)),
        ("2024-01-01 08:30", datetime(2024, 1, 1, 8, 30)),
        ("2024-01-01T08:30:00+01:00", datetime(2024, 1, 1, 8, 30, tzinfo=CET)),
        ("'2024-01-01 08:30 UTC'", datetime(2024, 1, 1, 8, 30, tzinfo=UTC)),
        ("2.1.2024", datetime(2024, 1, 2)),
        ("1/13/2024 8:30 pm", datetime(2024, 1, 13, 20, 30)),
        ("2 Jan 2024", datetime(2024, 1, 2)),
        (np.datetime64("2024-01-02T03:00", "ns"), datetime(2024, 1, 2, 3)),
    ],
)
def test_the_origin_takes_any_usual_form(load, given, origin):
    case = load(origin=given)
    assert case.origin == origin and case.origin.tzinfo == origin.tzinfo
    assert case.report_times() == [
        (datetime(2024, 3, 1) - origin.replace(tzinfo=None)).total_seconds()
    ]


@pytest.mark.parametrize(
    ("time", "days"),
    [
        (
            {"report": "[2024-01-02, '2024-10-11', '300 day', 2025-01-01 12:00:00]"},
            [1, 284, 300, 366.5],
        ),
        ({"report": "2024-02-01"}, [31]),
        ({"report": "{first = 2024-01-03, last = 2024-01-07, count = 3}"}, [2, 4, 6]),
        ({"report": "{every = '1 day', last = 2024-01-04}"}, [1, 2, 3]),
        ({"report": "{every = '2 day', last = '5 day'}", "start": "2023-12-31"}, [1, 3, 5]),
        ({"report": "{every = '2 day', first = 0, last = '5 day'}"}, [0, 2, 4, 5]),
        ({"report": "{every = '0.1 day', last = '0.3 day'}"}, [0.1, 0.2, 0.3]),
        ({"report": "{every = '1 month', last = 2024-04-10}"}, [31, 60, 91, 100]),
        ({"report": "{every = '1 month', first = 2024-01-31, last = 2024-03-31}"}, [30, 59, 90]),
        ({"report": "{every = '1 year', last = 2026-01-01}"}, [366, 731]),
        ({"origin": "2024-01-01T00:00:00+01:00", "report": "[2024-01-02T11:00:00Z]"}, [1.5]),
        (
            {
                "origin": datetime(2024, 1, 1, tzinfo=ZoneInfo("Europe/Paris")),
                "report": [datetime(2024, 7, 1, 1, tzinfo=ZoneInfo("Europe/Paris"))],
            },
            [182],
        ),
    ],
)
def test_report_times_may_be_dates(load, time, days):
    assert load(**time).report_times() == pytest.approx(DAY * np.array(days), rel=1e-14)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("time", "{report = [2024-03-01]}", "time.report: 2024-03-01 is a date, but .* no origin"),
        ("time", "{report = ['2024-10-11']}", "is a date, but the case has no origin"),
        ("time.origin", "5", "time.origin: must be a date"),
        ("time.origin", "08:30:00", "time.origin: must be a date"),
        ("time.origin", "soon", "'soon' is no date"),
        ("time.start", "2024-02-30", "time.start: '2024-02-30' is no date"),
        ("time.start", "2/1/2024", "may be 2 January 2024 or 1 February 2024"),
        ("time.start", "2024-01-02T00:00:00Z", "has a time zone, but time.origin has none"),
        ("time.start", "2024-01-02 00:00 CST", "'CST' names no single zone"),
        ("time.step", "'2024-10-11'", "time.step: must be a length of time"),
        ("time.report", "{every = 0, last = 5}", "every: must be positive"),
        ("time.report", "{every = 1, last = 2025-01-01}", "more than 100,000"),
        ("time.report", "{every = 1, last = 2023-01-01}", "2023-01-01, must come after the start"),
        ("time.report", "{every = 1, last = 5, count = 3}", "either every, or count"),
        ("time.report", "{first = 1, last = 5}", "count: this key is missing. .* every"),
    ],
)
def test_bad_times_are_named(load, key, value, message):
    with pytest.raises(dp.InputError, match=message):
        dp.load_case("case.toml", {key: value})


def readings(text, origin="2024-01-01 08:00", **keys):
    Path("gauge.csv").write_text(text)
    table = {"file": "gauge.csv", "of": "boundary_pressure.xmin", **keys}
    case = dp.load_case("case.toml", {"time.origin": origin, "observations.gauge": table})
    return list(case.observations["gauge"].times)


@pytest.mark.filterwarnings("ignore:.*Unix times")
@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("Date,p\n2024-01-01 09:00,1\n2024-01-01 10:00,2\n", {}),
        ("Date,Time,p\n01.01.2024,09:00,1\n01.01.2024,10:00,2\n", {"columns": ["Time", "p"]}),
        ("Year,Month,Day,Hour,p\n2024,1,1,9,1\n2024,1,1,10,2\n", {}),
        ("Date,p\n45292.375,1\n45292.41666667,2\n", {}),
        ("time,p\n1704099600,1\n1704103200,2\n", {}),
        ("Time,p\n09:00:00,1\n10:00:00,2\n", {}),
        ("Time,p\n01:00:00,1\n02:00:00,2\n", {"start": "00:00"}),
        ("Elapsed,p\n01:00:00,1\n02:00:00,2\n", {}),
        ("t (h),p\n1,1\n2,2\n", {}),
        ("3600,1\n7200,2\n", {}),
        ("Date,p\n2020-05-05 01:00,1\n2020-05-05 02:00,2\n", {"start": "2020-05-05"}),
        ("t (h),p\n0.5,1\n1,1\n2,2\n3,2\n", {"window": ["1 h", "2024-01-01 10:00"]}),
    ],
)
def test_the_origin_is_the_default_start_of_readings(load, text, keys):
    assert readings(text, **keys) == pytest.approx([3600, 7200], abs=1e-3)


def test_readings_that_cannot_be_placed_are_refused(load):
    with pytest.raises(dp.InputError, match='may be a time of day or .* start = "00:00"'):
        readings("Time,p\n00:00:10,1\n00:00:20,2\n")
    with pytest.raises(dp.InputError, match="window: no reading lies from 2024-02-01 to"):
        readings("t (h),p\n1,1\n2,2\n", window=["2024-02-01", "2024-02-02"])


def test_a_run_with_dates_pumps_for_the_right_time(load, cli):
    Path("gauge.csv").write_text("Date,p\n2024-02-10,-1e4\n")
    settings = [
        "time.start=2024-01-11",
        "boundaries.xmin.outflow_rate={schedule=[[2024-01-01, 1e-5], ['2024-02-01 12:00', 0]]}",
        "observations.g={file='gauge.csv', of='total_outflow', window=[0, 2024-03-01]}",
    ]
    flags = [word for setting in settings for word in ("--set", setting)]
    printed = cli("check", "case.toml", *flags)
    assert "t = 0 is 2024-01-01. The run goes from 2024-01-11 to 2024-03-01." in printed
    summary = cli.run("case.toml", *flags)
    assert summary["time"] == 60 * DAY
    volume = summary["cumulative"]["outflow"]["xmin"]["fracture"]
    assert volume == pytest.approx(1e-5 * 21.5 * DAY, rel=1e-9)
    assert summary["case"]["time"]["origin"] == "2024-01-01T00:00:00"
    assert json.dumps(summary["case"]["observations"]["g"]["window"]) == '[0, "2024-03-01"]'
