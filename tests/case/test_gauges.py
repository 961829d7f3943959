"""Gauge files, as loggers and spreadsheets save them."""

from datetime import datetime

import numpy as np
import pytest

from dualporosity.case.gauges import read_gauge
from dualporosity.case.schema import Observation
from dualporosity.errors import InputError
from dualporosity.fitting.clock import Clock

START = {"start": "2024-03-01 23:59:00"}
SOLINST = """Serial_number:
2012345
Project ID:
Test of 1/3/2024 at 23:59
LEVEL
UNIT: m
Offset: 0.000000 m
Date,Time,ms,LEVEL,TEMPERATURE
3/1/2024,11:59:00 pm,0,1.5,8.1
3/1/2024,11:59:30 pm,0,2.5,8.1
3/2/2024,12:01:00 am,0,3.5,8.2
"""
DIVER = """Data file for DataLogger.
==========================
DATE       : 05/03/2024
TIME       : 10:11:12
[Logger settings]
  Sample period           =00 00:00:30 0
  Range                   =17.50     m
[Series settings]
  Start date / time    =00:59:23 01/03/24
[Data]
3
2024/03/01 23:59:00.0      1.5      8.1
2024/03/01 23:59:30.0      2.5      8.1
2024/03/02 00:01:00.0      3.5      8.2
END OF DATA FILE OF DATALOGGER FOR WINDOWS
"""
HOBO = """"Plot Title: 10345678"
"#","Date Time, GMT+01:00","Abs Pres, kPa (LGR S/N: 10345678)","Coupler Detached"
1,03/01/24 11:59:00 PM,1.5,Logged
2,03/01/24 11:59:30 PM,2.5,
3,03/02/24 12:01:00 AM,3.5,
"""
CAMPBELL = """"TOA5","Well7","CR1000","4711","CR1000.Std.32","CPU:level.CR1","1234","Table1"
"TIMESTAMP","RECORD","Lvl"
"TS","RN","m"
"","","Smp"
"2024-03-01 23:59:00",10,1.5
"2024-03-01 23:59:30",11,2.5
"2024-03-02 00:00:00",12,"NAN"
"2024-03-02 00:01:00",13,3.5
"""


def read(text, **keys):
    doubts = []
    found = read_gauge(text, Observation(of="", file="", **keys), 1.0, doubts.append)
    return np.transpose(found).tolist(), " ".join(doubts)


@pytest.mark.parametrize(
    ("text", "keys", "doubt"),
    [
        ("# time (s), head (m)\n0 1.5\n30 2.5\n120 3.5\n", {}, ""),
        ("Well 7, test 2\n\nt [s];s [m]\n120;3,5\n0;1,5\n30;2,5\n", {}, ""),
        ("\ufefft\th\r\n0\t1.5\r\n30\t2.5\r\n60\t\r\n120\t3.5\r\n", {}, "first on line 4"),
        ("0,1.5\n10,NaN\n20,#N/A\n25,dry\n30,2.5\n,7\n120,3.5\n", {}, "4 row(s)"),
        ("0 1.5\n10\n30 2.5\n120 3.5\nend of test\n", {}, "2 row(s)"),
        ("0 1.5\n10 -9999\n30 2.5\n120 3.5\n", {}, "-9999 was taken for a gap"),
        (",t,h\n0,0,1.5\n1,30,2.5\n2,120,3.5\n", {}, ""),
        ("t,a,b\n0,,1.5\n30,8,2.5\n120,9,3.5\n", {"columns": ["t", "b"]}, ""),
        ("t a b\n0 7 1.5\n10 4\n30 8 2.5\n120 9 3.5\n", {"columns": [1, 3]}, "1 row(s)"),
        ("t,a,b\n0,1.5,7\n30,2.5,8\n120,3.5,9\n", {}, "'t' and 'a' were taken"),
        ("0:00:00 1.5\n0:00:30 2.5\n0:02:00 3.5\n", {}, ""),
        ("23:59:00,1.5\n23:59:30,2.5\n00:01:00,3.5\n", START, ""),
        ("2024-03-01 23:59,1.5\n2024-03-01 23:59:30,2.5\n2024-03-02 00:01,3.5\n", START, ""),
        ("2024-03-01 23:59:00 1.5\n2024-03-01 23:59:30 2.5\n2024-03-02 00:01:00 3.5\n", START, ""),
        (
            "Datum;Zeit;Pegel\n01.03.2024;23:59:00;1,5\n01.03.2024;23:59:30;2,5\n"
            "02.03.2024;00:01:00;3,5\n",
            {"start": datetime(2024, 3, 1, 23, 59), "columns": ["Datum", "Pegel"]},
            "",
        ),
        (
            "when\th\n01/03/2024 23:59\t1,5\n01/03/2024 23:59:30\t2,5\n02/03/2024 00:01\t3,5\n",
            {"start": "01/03/2024 23:59"},
            "",
        ),
        (
            "t,h\n2024-03-01T22:59:00Z,1.5\n2024-03-01T22:59:30Z,2.5\n2024-03-02T01:01:00+02:00,3.5",
            {"start": "2024-03-01T23:59:00+01:00"},
            "",
        ),
        ("1-Mar-24 23:59;1.5\n1-Mar-24 23:59:30;2.5\n2-Mar-24 0:01;3.5\n", START, ""),
        (
            "20240301235900 1.5\n20240301235930 2.5\n20240302000100 3.5\n",
            START | {"date_format": "%Y%m%d%H%M%S"},
            "",
        ),
        (SOLINST, START, "'Date' and 'LEVEL' were taken"),
        (SOLINST, START | {"columns": ["Date", "Time", "level"]}, ""),
        (DIVER, START, "of its 3 columns"),
        (HOBO, START, ""),
        ("t,h\n23:59:00,1.5\nrestarted\n23:59:30,2.5\n00:01:00,3.5\n", START, "first on line 3"),
        ("23:59:00,1.5\nlow\n23:59:30,2.5\nlow\n00:01:00,3.5\n", START, "2 row(s)"),
        (
            "t,h\n" + "23:58:00,NaN\n" * 400 + "23:59:00,1.5\n23:59:30,2.5\n00:01:00,3.5\n",
            START | {"columns": ["t", "h"]},
            "400 dated line(s)",
        ),
        (
            "23:00 zeroed at 0.2 m\nt,h\n23:59:00,1.5\n23:59:30,2.5\n00:01:00,3.5\n",
            START,
            "1 dated line(s) above the first reading were left out, the first on line 1",
        ),
        (CAMPBELL, START | {"columns": ["TIMESTAMP", "Lvl"]}, "1 row(s)"),
    ],
)
def test_it_reads(text, keys, doubt):
    rows, doubts = read(text, **keys)
    assert rows == [[0, 1.5], [30, 2.5], [120, 3.5]]
    assert doubt in doubts if doubt else not doubts


def test_repeated_times_are_all_kept():
    assert read("5 1\n2 2\n5 3\n")[0] == [[2, 2], [5, 1], [5, 3]]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("1\n2\n3\n", {}, "a column of times and one of values"),
        ("t,level\n1,2\n2,3\n", {"columns": ["t", "levl"]}, "Did you mean 'level'"),
        ("0 1.5\n1 2.5.1\n2 3.5\n", {}, "line 2: '2.5.1' is not a number"),
        ("t,h\n0,1.5\n1,2,5\n2,3.5\n3,4.5\n", {}, "line 3: it has 3 cells"),
        (HOBO, {}, "give the date of t = 0"),
        (HOBO, {"start": "noon"}, "start: write it like"),
        ("0 1\n1 2\n", START, "start is for a file with dates"),
        ("2024-02-28 10:00,1\n2024-02-30 10:00,2\n", START, "line 2: '2024-02-30' is no date"),
        ("01/02/2024,1\n03/04/2024,2\n05/01/2024,3\n", START, "day or the month may come first"),
    ],
)
def test_it_refuses(text, keys, message):
    with pytest.raises(InputError, match=message):
        read(text, **keys)


def test_many_readings_need_few_reports_unless_the_model_is_rough():
    times = np.random.default_rng(0).permutation(np.arange(100_000.0))

    def smooth(t):
        return np.log1p(t) - 2 * np.log1p(np.maximum(t - 5e4, 0))

    for curve, most in ((smooth, 150), (lambda t: smooth(t) + np.sin(t / 2e3), 3000)):
        clock = Clock(times, [0, 5e4])
        while clock.refine(curves := curve(np.array(clock.reports))[:, None], 2e-4):
            pass
        assert len(clock.reports) < most
        assert clock.at_readings(curves)[:, 0] == pytest.approx(curve(times), abs=5e-3)
