"""Gauge files, as loggers and spreadsheets save them."""

import contextlib
import itertools
import tempfile
import warnings
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dualporosity.base import units
from dualporosity.case.gauges import read_gauge
from dualporosity.case.schema import Observation
from dualporosity.errors import InputError
from dualporosity.fitting.clock import Clock
from dualporosity.formats.tables import Unit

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


def read(content, si="m", name="gauge.csv", **keys):
    """Return the rows of a time and a value in SI units, and all warnings as one text."""

    def measure(unit):
        return Unit(unit, units.factor(unit, si)[0], units.offset(unit))

    spec = Observation(of="", file=name, **keys)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        path = Path(folder, name)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        found = read_gauge(path, spec, measure, si, run_start=0.0)
    values = found.unit.zero + found.unit.size * spec.scale * found.values
    rows = np.column_stack([found.times, values]).round(9).tolist()
    return rows, " ".join(str(each.message) for each in caught)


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
        (SOLINST, START, ""),
        (SOLINST, START | {"columns": ["Date", "Time", "level"]}, ""),
        (DIVER, START | {"columns": [1, 2, 3]}, ""),
        (HOBO, START | {"si": "kPa"}, ""),
        ("t,h\n23:59:00,1.5\nrestarted\n23:59:30,2.5\n00:01:00,3.5\n", START, "first on line 3"),
        ("23:59:00,1.5\nlow\n23:59:30,2.5\nlow\n00:01:00,3.5\n", START, "2 row(s)"),
        (
            "t,h\n" + "23:58:00,NaN\n" * 400 + "23:59:00,1.5\n23:59:30,2.5\n00:01:00,3.5\n",
            START | {"columns": ["t", "h"]},
            "400 row(s)",
        ),
        (
            "23:00 zeroed at 0.2 m\nt,h\n23:59:00,1.5\n23:59:30,2.5\n00:01:00,3.5\n",
            START,
            "1 line(s) above the first row start as a row does",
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
        (
            "2024-02-28 10:00,1\n2024-02-30 10:00,2\n",
            START,
            "line 2: '2024-02-30 10:00' is no date",
        ),
        ("01/02/2024,1\n03/04/2024,2\n05/01/2024,3\n", START, "day or the month may come first"),
    ],
)
def test_it_refuses(text, keys, message):
    with pytest.raises(InputError, match=message):
        read(text, **keys)


def table(header, *times, mark=",", after=""):
    """Write a file with these three times, and the values that `RIGHT` has."""
    rows = [f"{time}{mark}{value}{after}" for time, (_, value) in zip(times, RIGHT, strict=True)]
    return "\n".join([header, *rows]) + "\n"


RIGHT = [[0, 1.5], [30, 2.5], [120, 3.5]]
CLOCKS = ("23:59:00", "23:59:30", "00:01:00")
ISO = ("2024-03-01 23:59:00", "2024-03-01 23:59:30", "2024-03-02 00:01:00")
TWELVE = ("3/1/2024 11:59:00 PM", "3/1/2024 11:59:30 PM", "3/2/2024 12:01:00 AM")
IN_SITU = """Report Date:,3/5/2024 4:10:02 PM,,,
Log Notes:,,,,
Date and Time,Note,,,
3/1/2024 9:58:11 AM,Used Battery: 4%,,,
Record Count,3,,,
Time Zone: Central Standard Time,,,,
,Elapsed Time,SN#: 1,SN#: 1,SN#: 1
Date and Time,Seconds  ,Pressure (PSI),Depth (cm),Temperature (C)
3/1/2024 11:59:00 PM  ,    0.000,  2.1,  150.0,  9.1
3/1/2024 11:59:30 PM  ,   30.000,  3.6,  250.0,  9.1
3/2/2024 12:01:00 AM  ,  120.000,  5.0,  350.0,  9.1
"""
CHANNELS = """[Channel 1]
  Identification          =WATER HEAD (WC)
  Range                   =1750.0     cm
[Channel 2]
  Identification          =TEMPERATURE
  Unit                    =°C
[Data]"""
USGS = """# Data provided for site 01
#    TS   parameter     Description
#    11       62611     Groundwater level above NAVD 1988, centimeters
#    12       00010     Temperature, water, degrees Celsius
#
agency_cd\tsite_no\tdatetime\ttz_cd\t12_00010\t12_00010_cd\t11_62611\t11_62611_cd
5s\t15s\t20d\t6s\t14n\t10s\t14n\t10s
USGS\t01\t2023-11-05 01:59\tCDT\t9.1\tA\t150\tA
USGS\t01\t2023-11-05 01:59:30\tCDT\t9.1\tA\t250\tA
USGS\t01\t2023-11-05 01:00\tCST\t9.1\tA\tEqp\tA
USGS\t01\t2023-11-05 01:01\tCST\t9.1\tA\t350\tA
"""


def in_cm(text):
    return text.replace("1.5", "150").replace("2.5", "250").replace("3.5", "350")


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (IN_SITU, START),
        (IN_SITU, {"start": "2024-03-02T05:59:00Z"}),
        (IN_SITU, {"columns": ["Seconds", "Depth"]}),
        (IN_SITU, START | {"skip_rows": 7}),
        (in_cm(DIVER.replace("[Data]", CHANNELS)), START),
        (in_cm(SOLINST.replace("UNIT: m", "UNIT: cm")), START),
        (in_cm(SOLINST.replace("UNIT: m", "\tUnit\n\t\tcm")), START | {"skip_rows": 8}),
        (in_cm(CAMPBELL.replace('"m"', '"cm"').replace('"NAN"', "-7999")), START),
        (CAMPBELL.replace(",", ";").replace('"', ""), START | {"columns": ["TIMESTAMP", "Lvl"]}),
        (in_cm(CAMPBELL.replace('"m"', '"cm"')), START | {"skip_rows": 1}),
        (USGS, {"start": "2023-11-05 01:59"}),
        (USGS, {"start": "2023-11-05T06:59Z", "columns": ["datetime", "11_62611"]}),
        (HOBO, {"si": "kPa", "start": "2024-03-01T22:59Z", "columns": ["Date Time", "Abs Pres"]}),
        (
            table(
                "#\tDate Time, GMT-05:00\tLevel, m", *map("{}\t{}".format, "123", ISO), mark="\t"
            ),
            {"start": "2024-03-02T00:59-04:00"},
        ),
        (
            in_cm(table("Date/time;Pressure[cmH2O];Temperature[°C]", *ISO, mark=";", after=";9,5")),
            START,
        ),
    ],
)
def test_loggers_files_are_read_with_their_units_and_zones(text, keys):
    assert read(text, **keys)[0] == RIGHT


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (
            table(
                "Fecha,Nivel", *(t.replace("PM", "p. m.").replace("AM", "a.\xa0m.") for t in TWELVE)
            ),
            START,
        ),
        (table("Date,Time,,Level", *(t.replace(" ", ",") for t in TWELVE)), START),
        (
            table("Date,Time,AM/PM,h", *(t.replace(" ", ",") for t in TWELVE)),
            START | {"columns": [1, 2, 4]},
        ),
        (table("when level", *TWELVE, mark=" "), START | {"columns": ["when", "level"]}),
        (table("", "1 Mar 2024 23:59", "1 Mar 2024 23:59:30", "2 Mar 2024 0:01", mark=" "), START),
        (table("Time;Date;Level", *(f"{t[11:]};{t[:10]}" for t in ISO), mark=";"), START),
        (
            table("Date,Well,Time,h", *(t.replace(" ", ",P1,") for t in ISO)),
            START | {"columns": ["Time", "h"]},
        ),
        (
            table("Date,Time,h", *(t.replace(" ", ",") for t in ISO)).replace(
                "\n2024-03-01,23:59:30", "\n,23:59:30"
            ),
            START,
        ),
        (
            table("Date,Time,h", *(t.replace(" ", " 00:00:00,1899-12-30 ") for t in ISO)),
            START | {"columns": [1, 2, 3]},
        ),
        (table("Date,Time,Stamp,h", *(f"{t.replace(' ', ',')},{t}" for t in ISO)), START),
        (
            table(
                "Year,Month,Day,Hour,Min,Sec,h",
                "2024,3,1,23,59,0",
                "2024,3,1,23,59,30",
                "2024,3,2,0,1,0",
            ),
            START,
        ),
        (table("Date,Time,h", "45352,23:59", "45352,23:59:30", "45353,0:01"), START),
        (
            table("Date,Time,h", "45352,0.999305556", "45352,0.999652778", "45353,0.000694444"),
            START,
        ),
        (table("Date,h", 45352.99930556, 45352.99965278, 45353.00069444), START),
        (table("epoch,h", 1709337540, 1709337570, 1709337660), {"start": "2024-03-02T00:59+01"}),
        (table("t,h", *(t + "+00" for t in ISO)), {"start": "2024-03-01T23:59Z"}),
        (table("t (UTC),h", *ISO), {"start": "2024-03-01 18:59 EST"}),
        (table("t,h", *ISO), {"start": "2024-03-01T22:59Z", "time_zone": "Europe/Berlin"}),
        (table("t,h", *ISO), {"start": "2024-03-02T05:29+05:30", "time_zone": "UTC"}),
        (
            table("t,h", "2024-03-31 01:59", "2024-03-31 01:59:30", "2024-03-31 03:01"),
            {"start": "2024-03-31 01:59", "time_zone": "Europe/Paris"},
        ),
        (
            table("t,h", "2024-10-27 02:59", "2024-10-27 02:59:30", "2024-10-27 02:01"),
            {"start": "2024-10-27 02:59", "time_zone": "Europe/Paris"},
        ),
        (table("t,h", *(t[2:].replace("-", "/") for t in ISO)), START),
        (table("t,h", *TWELVE), START | {"date_format": "%m/%d/%Y"}),
        (table("t,h", *TWELVE), START | {"date_format": "%m/%d/%Y %I:%M:%S %p"}),
        (
            table("Y,D,T,h", "2024,61,235900", "2024,61,235930", "2024,62,000100"),
            START | {"columns": [1, 2, 3, 4], "date_format": "%Y %j %H%M%S"},
        ),
        (
            table("Date,Time,h", *(t.replace(" ", ",").replace(":", ".") for t in ISO)),
            START | {"date_format": "%H.%M.%S"},
        ),
        (
            table(
                "t,h",
                "Fri Mar  1 23:59:00 2024",
                "Fri Mar  1 23:59:30 2024",
                "Sat Mar  2 00:01:00 2024",
            ),
            START | {"date_format": "%c"},
        ),
        (table("Time (mm:ss),h", "0:00", "0:30", "2:00"), {}),
        (table("Time,h\nmin:sec,m", "0:00", "0:30", "2:00"), {}),
        (table("t,h", "00:00.0", "00:30.0", "02:00.0"), {}),
        (table("t,h", "0:00", "0:30", "2:00"), {"date_format": "%M:%S"}),
        (table("t,h", "0 days 00:00:00", "0 days 00:00:30", "0 days 00:02:00"), {}),
        (table("time_min,head_m", 0, 0.5, 2), {}),
        (table("Minutes,Level (m AOD)", 0, 0.5, 2), {"unit": "m", "time_unit": "min"}),
        (table("t,h\nmin,m", 0, 0.5, 2), {}),
        (table("t,h", 0, 30, 120, after=" m"), {}),
        (table("Time (min),101", 0, 0.5, 2), {}),
        (in_cm(table("Elapsed time (min) Water level (cm)", 0, 0.5, 2, mark=" ")), {}),
        (in_cm(table("t,h (cm)", 0, 30, 120)), {"unit": "cmH2O"}),
        ("Level,Time (min)\n1.5,0\n2.5,0.5\n3.5,2\n", {}),
        (table("t:h", 0, 30, 120, mark=":"), {"delimiter": ":"}),
        (table("Radius,Depth\n0.1,20\nt,h", 0, 30, 120), {"skip_rows": 2}),
        (table("time,Data,T", 0, 30, 120, after=",9"), {}),
        ("t,h,remark\n0,1.5,ok\n30,2.5,10:30\n120,3.5,ok\n", {}),
        (table("Date Time AM/PM h", *TWELVE, mark=" "), START | {"columns": ["Date", "h"]}),
        (
            table("Date,Hour,Minute,Sec,h", *(t.replace(" ", ",").replace(":", ",") for t in ISO)),
            START,
        ),
        (
            table("t,h", "01.03.24 23:59", "01.03.24 23:59:30", "02.03.24 00:01"),
            {"start": "01.03.24 23:59"},
        ),
        (
            table("t (EST/EDT),h", "3/10/2024 1:59", "3/10/2024 1:59:30", "3/10/2024 3:01"),
            {"start": "2024-03-10 01:59"},
        ),
        (table("Date (yyyy-mm-dd),h", *TWELVE), START),
        ("0   1.5\n30\t2.5\n120 \t3.5\n", {}),
        (table("No,t,Temp,h,Batt", "1,0,9", "2,30,9", "3,120,9", after=",12"), {}),
    ],
)
def test_what_a_file_or_its_case_settles_is_read_without_a_warning(text, keys):
    assert read(text, **keys) == (RIGHT, "")


@pytest.mark.parametrize(
    ("text", "keys", "doubt"),
    [
        (table("t,h", 0, 30, 120) + "Total,7.5\n", {}, "line 5 sums up"),
        (table("t h", 0, 30, 120, mark=" ") + "Supply lost at 220920 1501\n" * 9, {}, "9 row(s)"),
        (table("", 0, 30, 120, mark=";") + "Supply lost at 220920 1501\n" * 9, {}, "9 row(s)"),
        (table("t,h", 0, 30, 120) + "150,0\n160,1 dry", {"missing": [0, "1 DRY"]}, "missing value"),
        (table("t,h", 0, 30, 120) + "150,99999\n", {}, "99999 was taken for a gap"),
        (in_cm(table("t,h (cm)", 0, 30, 120)), {"scale": 0.01}, "That unit was not applied"),
        (in_cm(table("t,h (cm)", 0, 30, 120)), {"scale": 0.01, "unit": "m"}, "was not applied"),
        (in_cm(table("t,p (hPa)", 0, 30, 120)), {"scale": 0.01}, "was not applied"),
        (table("t,h (Fuss)", 0, 30, 120), {}, "'Fuss' is not a known unit"),
        (table("Times are in minutes, from the start\nt,h", 0, 30, 120), {}, "mentions 'minutes'"),
        (table("t,h", *ISO), {"start": "2024-03-01T23:59+01:00"}, "Give time_zone"),
        (table("Well,t,h", "A,0", "A,30", "B,120"), {}, "several places"),
        (table("Rate,Radius\n5,0.1\nt,h", 0, 30, 120), {"columns": ["t", "h"]}, "skip_rows = 2"),
    ],
)
def test_a_doubt_is_warned_of(text, keys, doubt):
    rows, doubts = read(text, **keys)
    assert rows == RIGHT and doubt in doubts


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (table("t,a,b", "0,1", "1,1", "2,1"), {}, "may be in 'a' or 'b'.* columns = ."),
        (DIVER, START, "may be in column 3 or column 4"),
        (table("t,Level,Temp", "0,", "1,", "2,"), {}, "in none of its columns"),
        (
            table("Local,UTC,h", *(f"{t},{t.replace(':59', ':29')}" for t in ISO)),
            START,
            "'Local' or in 'UTC'",
        ),
        (table("t,h (ft)", 0, 1, 2), {"unit": "m"}, "in 'ft', but the case gives unit = \"m\""),
        (table("t,h (ft)", 0, 1, 2), {"unit": "m", "scale": -1.0}, 'write unit = "ft"'),
        (table("t,p (kPa)", 0, 1, 2), {}, "in 'kPa', but a unit like m"),
        (table("t (d),h", 0, 1, 2), {"time_unit": "min"}, "in 'd', but the case gives time_unit"),
        (table("t,h", "0:00", "0:30", "2:00"), {"time_unit": "min"}, "%H:%M.*%M:%S"),
        (
            table("t,h", "59:00.0", "59:30.0", "01:00.0"),
            {},
            "line 4: .*hours seem to have been cut",
        ),
        (table("Date,h", 45352.1, 45352.2, 45352.3), {}, "dates as numbers, or seconds"),
        (
            table("Date,Time,h", *(t.replace(" ", ",") for t in ISO)),
            {"columns": [2, 3]},
            "date of t = 0",
        ),
        (
            table("Date,Time,h", *(t.replace(" ", ",下午") for t in ISO)),
            START,
            "line 2: .*'Time'.*date_format",
        ),
        (
            table("Date,Time,h", "2024-03-02,830", "2024-03-02,900", "2024-03-02,930"),
            START,
            "no clock times",
        ),
        (table("t,h", *ISO), START | {"date_format": "%d/%m/%Y"}, "line 2: .* does not fit"),
        (table("t,h", ISO[0], "2024-03-01 23:61", ISO[2]), START, "line 3: .* is no time"),
        (
            HOBO,
            START | {"si": "kPa", "time_zone": "UTC"},
            "GMT.01:00, but the case gives time_zone",
        ),
        (
            table("t (IST),h", *ISO),
            {"start": "2024-03-01T00:00Z"},
            "'IST', is unknown or has several",
        ),
        (table("t,h", *ISO), START | {"time_zone": "Mars/Olympus"}, "names no single zone"),
        (
            table("t,h", *["2024-03-31 02:30"] * 3),
            START | {"time_zone": "Europe/Paris"},
            "skip this time",
        ),
        (table("t,h", *ISO), {"start": "2024-03-03"}, "before the start.*2024-03-02 00:01:00"),
        (table("t (s),h\n5,1\nt (min),h", 0, 1, 2), {}, "line 3 is the header of another table"),
        (USGS.replace("01\t2023-11-05 01:01", "02\t2023-11-05 01:01"), START, "2 sites"),
        (table("t (s),h", 45352, 45353, 45354), START, "start is for a file with dates"),
        (table("t,h", 0, 1, 2), {"sheet": 1}, "a text file, so the key sheet"),
        (table("t,h", 0, 1, 2), {"skip_rows": 10**12}, "leaves none"),
    ],
)
def test_two_readings_or_none_are_refused(text, keys, message):
    with pytest.raises(InputError, match=message):
        read(text, **keys)


def test_a_clock_that_goes_back_is_warned_of():
    text = table("t,h", "2024-03-01 11:30", "2024-03-01 12:30", "2024-03-01 01:30")
    assert "line 4: its time is before" in read(text, start="2024-03-01")[1]


def test_a_clock_without_dates_may_start_before_midnight_and_run_backwards():
    assert read("00:20,1\n00:30,2\n", start="23:50") == ([[1800, 1], [2400, 2]], "")
    rows, doubts = read("00:10,4\n00:00,3\n23:55,2\n23:50,1\n23:45,0\n", start="23:45")
    assert (rows, doubts) == ([[0, 0], [300, 1], [600, 2], [900, 3], [1500, 4]], "")


def test_the_key_missing_turns_the_guess_off():
    assert read("0 1\n1 -999\n2 3", missing=[]) == ([[0, 1], [1, -999], [2, 3]], "")


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m-%d-%y", "%y/%m/%d"])
@pytest.mark.parametrize("step", [timedelta(hours=7), timedelta(days=1), "month"])
def test_the_order_of_a_date_is_right_or_asked_for(form, step):
    """A record that begins at the start is read, unless both readings begin there."""
    for month, day, lead in itertools.product((1, 3), (1, 2, 25), (0, 1, 2)):
        start = datetime(2024, month, day)
        if step == "month":
            moments = [start.replace(month=month + n) for n in range(lead, lead + 6)]
        else:
            moments = [start + n * step for n in range(lead, lead + 6)]
        text = "".join(f"{moment:{form} %H:%M},1\n" for moment in moments)
        right = [[(moment - start).total_seconds(), 1] for moment in moments]
        try:
            assert read(text, start=start)[0] == right
        except InputError as error:
            assert f'date_format = "{form}"' in str(error)
            assert step != timedelta(hours=7) and (lead or day == month)
            assert read(text, start=start, date_format=form)[0] == right
            assert read(f"Date ({form.replace('%', '')}),h\n{text}", start=start)[0] == right


@given(
    st.text('019-/:.,; \t\n"#aTZ', max_size=40), st.sampled_from([{}, START, {"columns": [1, 2]}])
)
def test_any_text_is_a_record_or_an_input_error(text, keys):
    with contextlib.suppress(InputError):
        assert 0 < len(read(text, **keys)[0]) <= text.count("\n") + 1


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
