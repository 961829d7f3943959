"""The keys and units of table files, through the command."""

from pathlib import Path

import pytest

from dualporosity import InputError
from dualporosity.base import units
from dualporosity.case.reading import read_case
from dualporosity.case.study import Study

CASE = """
mesh = { shape = "box", size = [2, 1], cells = [1, 1] }
fluid.viscosity = "1 cP"
regions.rock = { model = "darcy", permeability = 1e-12, storage = 1e-9 }
initial.fracture_head = 0
probes.p = [1, 0.5]
[observations.p]
file = "gauge.csv"
of = "probes.p.head"
start = 2024-03-01T08:00:00Z
"""
GAUGE = """Date/time (UTC+1);Pressure[cmH2O];Temperature[C]
2024/03/01 08:50:00;90,0;9,1
2024/03/01 09:10:00;102,5;9,1
2024/03/01 09:20:00;205,0;9,1
"""
pytestmark = pytest.mark.filterwarnings("ignore:.*before the start of the run")


@pytest.fixture
def study(cli):
    Path("case.toml").write_text(CASE)
    Path("gauge.csv").write_text(GAUGE)
    return lambda *overrides: Study(read_case(Path("case.toml"), overrides), Path())


def test_check_shows_the_first_and_last_reading_as_understood(study, cli):
    printed = cli("check", "case.toml")
    assert "the time is in 'Date/time (UTC+1)', and the value in 'Pressure[cmH2O]'" in printed
    assert "first, on line 3: 2024/03/01 09:10:00 is t = 600 s, with 102.5 cmH2O" in printed
    assert "last, on line 4: 2024/03/01 09:20:00 is t = 1200 s, with 205 cmH2O = 2.05 m" in printed
    keys = [f"observations.p.{key}" for key in ("unit=cm", "scale=-1", "offset=5 m")]
    assert "205, which unit, scale and offset make 2.95 m" in cli(
        "check", "case.toml", "--set", *keys
    )


def test_a_column_of_water_is_a_pressure_or_the_fluids_head(study):
    assert study().observations["p"].values == pytest.approx([1.025, 2.05])
    assert study("fluid.density=1025").observations["p"].values == pytest.approx([1, 2])
    found = study("observations.p.of=probes.p.pressure").observations["p"]
    assert found.values == pytest.approx([102.5 * 98.0665, 205 * 98.0665])
    for name, pascals in {"mH2O": 9806.65, "ft H2O": 2989.067, "mmH₂O": 9.80665}.items():
        assert units.factor(name, "Pa")[0] == pytest.approx(pascals)


@pytest.mark.parametrize("keys", ["", "unit = 'mD',", "delimiter = ':', skip_rows = 1,"])
def test_rock_data_take_their_headers_unit(study, keys):
    mark = ":" if "delimiter" in keys else ","
    Path("k.csv").write_text(f"# cores\nkx (mD){mark}ky (mD)\n1{mark}2\n3{mark}4\n")
    found = study(f"regions.rock.permeability={{ {keys} file = 'k.csv', column = ['kx', 'ky'] }}")
    values = found.problem.regions["rock"].permeability / 9.869233e-16
    assert values.ravel() == pytest.approx([1, 2, 3, 4])


def test_a_scale_without_a_unit_keeps_its_meaning(study):
    Path("k.csv").write_text("k (mD)\n1\n3\n")
    with pytest.warns(UserWarning, match="k.csv: .*'mD'. That unit was not applied"):
        found = study("regions.rock.permeability={ file = 'k.csv', scale = 1e-15 }")
    assert found.problem.regions["rock"].permeability / 1e-15 == pytest.approx([1, 3])


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("observations.p.sigma=2", "sigma: 2 may be in cmH2O, as the file is, or in m"),
        ("observations.p.delimiter=ab", "delimiter: must be one character"),
        ("observations.p.skip_rows=-1", "skip_rows: must be greater"),
        ("observations.p.sheet=true", "sheet: must be a name, or a number"),
        ("regions.rock.permeability={file='k.csv', missing=-1}", "line 3: '-1' marks a missing"),
        ("regions.rock.permeability={file='k.inc', sheet=1}", "sheet is for tables"),
        ("regions.rock.permeability=[{file='k.csv'}, 1]", r'column = \["kx", "ky"\]'),
        ("boundaries.xmin.velocity=[{schedule=[[0, 1]]}, 0]", r"schedule = \[\[0, \[1, 0\]\]"),
    ],
)
def test_a_bad_key_is_refused_with_what_works(study, override, message):
    Path("k.csv").write_text("k\n1\n-1\n")
    with pytest.raises(InputError, match=message):
        study(override)
