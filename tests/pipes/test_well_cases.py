"""Wells from a case file."""

import csv
from pathlib import Path

import pytest

CASE = """
[mesh]
shape = "box"
size = [2, 1]
length_unit = "km"
cells = [8, 4]
thickness = "20 m"
[fluid]
viscosity = "1 cP"
[regions.rock]
model = "darcy"
conductivity = "10 m/day"
[boundaries.xmin]
head = "100 m"
"""
FIELD = """
[wells.field]
file = "wells.csv"
radius = "10 cm"
production_rate = "2 L/s"
"""
TABLE = """Well,Easting (m),Northing (m),production rate (m3/h),skin,head (m)
A,400,300,18,2,
B,900,650,,,
C,1500,420,,,95
"""
ONE_BY_ONE = """
[wells]
A = { at = [0.4, 0.3], radius = 0.1, production_rate = 0.005, skin = 2 }
B = { at = ["900 m", "650 m"], radius = 0.1, production_rate = 0.002, skin = 7 }
C = { at = [1.5, 0.42], radius = 0.1, head = 95 }
"""


def test_a_field_from_a_table_is_its_wells_one_by_one(cli):
    Path("wells.csv").write_text(TABLE)
    Path("field.toml").write_text(CASE + FIELD + "[wells.B]\nskin = 7\n")
    Path("single.toml").write_text(CASE + ONE_BY_ONE)
    field, single = (cli.run(name) for name in ("field.toml", "single.toml"))
    assert list(field["wells"]) == ["A", "B", "C"] and not field["warnings"]
    for name, well in single["wells"].items():
        assert field["wells"][name] == pytest.approx(well, rel=1e-9)
    assert field["production"] == pytest.approx(-field["total_outflow"], rel=1e-9)
    assert "production_rate from" in cli("check", "field.toml")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("B,900", "A,900", "lines 2 and 3 both have the well 'A'"),
        ("900,650", "900,", "line 3: the well needs both x and y"),
        ("1500,420,,", "1500,420,5,", "wells.C: give only one of production_rate and head"),
        ("1500,420", "2500,420", "wells.C: the well at (2500, 420) lies outside the rock"),
        ("300,18", "300,~18", "line 2: '~18' is not a number"),
        ("300,18", "300,#REF!", "line 2: '#REF!' is not a number"),
        ("900,650", "inf,650", "line 3: 'inf' is not a number"),
        (TABLE, "", "wells.field: wells.csv: it has no numbers"),
        ("Easting", "Along", "it has no column 'x'"),
    ],
)
def test_a_bad_row_is_named(cli, old, new, message):
    Path("wells.csv").write_text(TABLE.replace(old, new))
    Path("field.toml").write_text(CASE + FIELD)
    assert message in cli("check", "field.toml", status=2)


def test_a_column_that_is_no_key_is_not_dropped_in_silence(cli):
    Path("wells.csv").write_text(TABLE.replace("skin", "yield"))
    Path("field.toml").write_text(CASE + FIELD)
    (warning,) = cli.run("field.toml")["warnings"]
    assert "yield" in warning and "was not used" in warning


def test_a_last_row_of_totals_is_no_well(cli):
    Path("wells.csv").write_text(TABLE + "Total,,,18,,\n")
    Path("field.toml").write_text(CASE + FIELD)
    summary = cli.run("field.toml")
    assert list(summary["wells"]) == ["A", "B", "C"]
    assert ["line 5 was skipped" in text for text in summary["warnings"]] == [True]


def test_the_wellfield_pumps_what_its_meters_say_and_spares_the_farms_pump(cli):
    cli("init", "--example", "wellfield")
    assert len(Path("wellfield.toml").read_text().splitlines()) < 50
    summary = cli.run("wellfield.toml", "--set", "output.paraview=false")
    with open("wellfield_meters.csv") as file:
        *weeks, last_day = (float(row["PW1 (L/s)"]) for row in csv.DictReader(file))
    pumped = 86.4 * (7 * sum(weeks) + last_day)
    assert summary["cumulative"]["wells"]["PW1"]["rate"] == pytest.approx(pumped, rel=1e-9)
    assert [each["control"] for each in summary["wells"]["farm"]["switches"]] == ["lowest", "rate"]
    with open("out/report.csv") as file:
        heads = {row["date"]: float(row["head farm (m)"]) for row in csv.DictReader(file)}
    assert min(heads.values()) == heads["2023-09-15"] == 288
