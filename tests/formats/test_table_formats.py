"""Workbooks and .xle files, the formats that are not read, and the limits of size."""

import io
import subprocess
import sys
import zipfile
from datetime import date, datetime, time, timedelta

import openpyxl
import pytest

from dualporosity import InputError
from dualporosity.formats.tables import (
    Options,
    Request,
    TimeOptions,
    read_numbers,
    read_series,
    read_table,
    series_request,
)

START = datetime(2024, 3, 1, 23, 59)
RIGHT = [[0, 30, 120], [1.234, 2.0, 3.5]]
SHEET = "xl/worksheets/sheet1.xml"
XLE = """<?xml version="1.0" ?>
<Body_xle><Location>Smith & Sons</Location>
<Ch1_data_header><Identification>LEVEL</Identification><Unit>ft</Unit></Ch1_data_header>
<Ch2_data_header><Identification>TEMPERATURE</Identification><Unit>°C</Unit></Ch2_data_header>
<Data>
<Log id="1"><Date>2024/03/01</Date><Time>23:59:00</Time><ms>0</ms><ch1>1,5</ch1><ch2>9</ch2></Log>
<Log id="2"><Date>2024/03/01</Date><Time>23:59:00</Time><ms>125</ms><ch1/><ch2>9</ch2></Log>
<Log id="3"><Date>2024/03/01</Date><Time>23:59:00</Time><ms>250</ms><ch1>2</ch1><ch2>9</ch2></Log>
</Data></Body_xle>
"""


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def archive(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as packed:
        for name, content in members.items():
            packed.writestr(name, content)
    return file.getvalue()


def with_sheet(change):
    with zipfile.ZipFile(io.BytesIO(workbook(data=[["t", "h"], [0, 1]]))) as packed:
        members = {name: packed.read(name) for name in packed.namelist()}
    return archive(members | {SHEET: change(members[SHEET])})


@pytest.fixture
def table(tmp_path):
    def read(content, request=None, name="data.bin", **keys):
        (tmp_path / name).write_bytes(content)
        return read_table(tmp_path / name, Options(**keys), request or series_request(None))

    return read


def record(table, start=None, columns=None):
    series = read_series(table, columns, TimeOptions(start=start))
    return [series.times.tolist(), series.values.tolist()]


@pytest.mark.parametrize(
    ("header", "times", "start"),
    [
        (["Time (min)"], [[0], [0.5], [2]], None),
        (["Time"], [[timedelta(seconds=n)] for n in RIGHT[0]], None),
        (["Time"], [[time(0, 0, 0)], [time(0, 0, 30)], [time(0, 2)]], None),
        (["When"], [[START + timedelta(seconds=n)] for n in RIGHT[0]], START),
        (
            ["Date", "Time"],
            [[date(2024, 3, 1), time(23, 59)], [None, time(23, 59, 30)], ["2024-03-02", "0:01"]],
            START,
        ),
    ],
)
def test_a_workbooks_times(table, header, times, start):
    rows = [[None, *cells, value] for cells, value in zip(times, RIGHT[1], strict=True)]
    rows[1].append('a | b "c"\nd')
    content = workbook(cover=[["Well", 7]], data=[["Test 2"], [], [None, *header, "h"], *rows])
    found = table(content)
    assert record(found, start) == RIGHT
    assert (found.lines.tolist(), found.doubts) == ([4, 5, 6], [])


def test_a_workbooks_numbers_do_not_depend_on_the_decimal_key(table):
    content = workbook(data=[["k"], [1.234], ["2,5"], [1e-15]])
    found = table(content, Request(), decimal=",")
    assert read_numbers(found, found.columns[:1]).ravel().tolist() == [1.234, 2.5, 1e-15]


def test_a_sheet_is_chosen_by_the_case_or_by_its_columns(table):
    content = workbook(P1=[["t", "a"], [0, 1]], P2=[["t", "b"], [5, 2]])
    with pytest.raises(InputError, match="'P1', 'P2' each have a table.*sheet = "):
        table(content)
    with pytest.raises(InputError, match="no sheet 'P3'.*P1, P2"):
        table(content, sheet="P3")
    by_columns = table(content, series_request(["t", "b"]))
    for found in (table(content, sheet="p2"), table(content, sheet=2), by_columns):
        assert record(found) == [[5], [2]]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
def test_an_xle_file(table, encoding):
    found = table(XLE.encode(encoding))
    assert record(found, START, ["Date", "Level"]) == [[0, 0.25], [1.5, 2]]
    assert [column.unit for column in found.columns[3:]] == ["ft", "°C"]
    assert found.doubts == ["1 row(s) without a time or a value were left out, the first on line 7"]


LAUGHS = b'<!DOCTYPE x [<!ENTITY a "aaaaaaaa"><!ENTITY b "&a;&a;&a;&a;&a;&a;">]>'
REFUSALS = {
    "old Excel workbook": (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(99), "a.xls"),
    "OpenDocument": (archive({"content.xml": "<a/>"}), "a.ods"),
    "binary Excel workbook": (archive({"xl/workbook.bin": ""}), "a.xlsb"),
    "a zip archive, .*Unpack": (archive({"a.csv": "1,2"}), "a.zip"),
    "a PDF document": (b"%PDF-1.7\n1 0 obj\n", "a.csv"),
    "HOBO logger's own file.*HOBOware": (b"HOBO\x88\x01\x02\x00\x03\x04", "a.hobo"),
    "Win-Situ": (b"\x01\x00\x00\x00\x05\xf0 12\n", "a.WSL"),
    "binary Levelogger": (bytes(range(256)), "a.lev"),
    "binary Campbell table": (b'"TOB1","a"\n', "a.dat"),
    "binary file of an unknown format": (bytes(range(2, 256)), "a.dat"),
    "an HTML page": (b"<html><table><tr><td>1</td></tr>", "a.xls"),
    "an XML file, but not": (b'<?xml version="1.0"?><a>1</a>', "a.xml"),
    "a JSON file": (b'{"value": [1, 2]}', "a.txt"),
    "line 2: a row may have at most": (b"t,h\n" + b"1," * 30_000, "a.csv"),
    "damaged workbook": (workbook(data=[[0, 1]])[:-40], "a.xlsx"),
    "not a whole .xle": (XLE[:-40].encode(), "a.xle"),
    "declares entities": (with_sheet(lambda xml: LAUGHS + xml), "a.xlsx"),
    "XML declares entities": (LAUGHS + b"<Body_xle>&b;</Body_xle>", "a.xle"),
    "nested more than 100": (b"<Body_xle>" + b"<a>" * 5000, "a.xle"),
    "XML is nested": (with_sheet(lambda xml: b"<a>" * 5000 + xml), "a.xlsx"),
    "100 times its size": (with_sheet(lambda xml: xml + b" " * 3_000_000), "a.xlsx"),
    "1,048,576 rows": (with_sheet(lambda xml: xml.replace(b'r="2"', b'r="999999999"')), "a.xlsx"),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_what_is_not_read_is_named(table, message):
    content, name = REFUSALS[message]
    with pytest.raises(InputError, match=message):
        table(content, name=name)


def test_text_is_read_under_any_suffix(table):
    assert record(table(b"t\th\n0\t1\n" + bytes(500), name="a.xls")) == [[0], [1]]


def test_the_libraries_are_imported_only_for_their_formats():
    script = (
        "import sys, dualporosity.formats.tables;"
        "sys.exit(len({'openpyxl', 'defusedxml', 'firedrake', 'pint'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
