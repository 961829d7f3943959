"""Units, expressions and rock data."""

import math
from dataclasses import fields

import numpy as np
import pytest
from dualporosity.solvers.presets import PRESETS
from hypothesis import given
from hypothesis import strategies as st

from dualporosity import Boundary, Conduit, InputError, Reservoir
from dualporosity.case import schema
from dualporosity.case.expressions import parse
from dualporosity.case.rock_data import read_values, sample_grid
from dualporosity.case.schema import DataFile
from dualporosity.case.tables import read_columns
from dualporosity.case.values import scalar

BARREL, PSI = 0.158987294928, 6894.757293168362


@pytest.mark.parametrize(
    "text, unit, expected",
    [
        ("100 mD", "m^2", 1e-1 * 1e-7 / 101325),
        ("2darcy", "m^2", 2e-7 / 101325),
        ("1 cp", "Pa*s", 1e-3),
        ("1.5 mPa.s", "Pa*s", 1.5e-3),
        ("-90 bar", "Pa", -9e6),
        ("3e3 psi", "Pa", 3e3 * PSI),
        ("500 bbl/day", "m^3/s", 500 * BARREL / 86400),
        ("24 m3/d", "m^3/s", 1 / 3600),
        ("1 m³/h", "m^3/s", 1 / 3600),
        ("1e-5 1/psi", "1/Pa", 1e-5 / PSI),
        ("1e-5/psi", "1/Pa", 1e-5 / PSI),
        ("1 ft^-2", "1/m^2", 0.3048**-2),
        ("1 mD/cP", "m^2/(Pa*s)", 1e-7 / 101325),
        ("2^3 * pi", "s", 8 * math.pi),
    ],
)
def test_quantities(text, unit, expected):
    assert scalar(text, unit) == pytest.approx(expected, rel=1e-12, abs=0)


def test_a_2d_rate_may_be_per_unit_thickness():
    assert scalar("2 m^2/s", "m^3/s", thickness=5.0) == scalar("10 m^3/s", "m^3/s", thickness=5.0)


@pytest.mark.parametrize(
    "text, message",
    [
        ("100 mD", "has the dimension"),
        ("1 barr", "Did you mean 'bar'"),
        ("1,5 bar", "decimal point"),
        ("1 kbbl", "ambiguous"),
        ("1 Pa**9**9**9", "cannot read the unit"),
        ("1e999 Pa", "no finite value"),
        ("9^9^9^9", "no finite value"),
        ("sqrt(-1)", "no finite value"),
        ("sinn(1)", "Did you mean 'sin'"),
        ("__import__('os').system('true')", "may only hold"),
        ("(1).real", "may only hold"),
        ("[1 for a in (1,)]", "may only hold"),
        ("(1 if 1 else 2)", "may only hold"),
        ("-" * 150 + "1", "at most 100 levels"),
        ("(" * 900 + "1" + ")" * 900, "nested"),
        ("1+" * 2000 + "1", "at most"),
    ],
)
def test_bad_quantities_and_expressions(text, message):
    with pytest.raises(InputError, match=message):
        scalar(text, "Pa")


def test_operators_bind_as_in_mathematics():
    assert parse("-2^2 + 3*y^2^3/4 - max(1, abs(-y))", {"y": 2.0}) == -4 + 3 * 256 / 4 - 2


@given(st.text("0123456789.+-*/^(),<> xyepinsqrtmDbar'[]", max_size=14))
def test_any_text_is_a_number_or_an_input_error(text):
    try:
        assert math.isfinite(scalar(text, "Pa", {"x": 0.5, "y": 2.0}))
    except InputError as error:
        assert str(error)


@pytest.mark.parametrize(
    "text, column",
    [
        ("1.5\n20\n0.25\n", None),
        ("Permeability of the sand\n\nk\n1,5\n\n20\n0,25", None),
        ("# mD\n1,5\n20\n2,5E-01\n", None),
        ('"1,5"\n"20"\n"0,25"\n', None),
        ("cell,k\n1,1.5\n2,20\n3,.25\n,\n", ["k"]),
        ("sep=;\nmaille;Perméabilité\n1;1,5\n2;20\n3;0,25\n", ["perme\u0301abilité"]),
        ("1\t1.5\n2\t20\n3\t0.25\n", [2]),
        ("  1  1.5\n  2  20\n  3  0.25\n", [2]),
        ("k,remark\n1.5,cored\n20,\n0.25,\n", None),
        ("cell;k\n-;-\n1;1,5\n2;20\n3;0,25\n", ["k"]),
        ("k;\n1,5;\n20;\n0,25;\n", None),
    ],
)
def test_csv_as_people_save_it(text, column):
    assert read_columns(text, column, None).ravel().tolist() == [1.5, 20, 0.25]


@pytest.mark.parametrize(
    "text, message",
    [
        ("1,5\n2,25\n", "one number or two columns"),
        ("k\n1,500\n20\n", "decimals or thousands"),
        ("a;b\n1;2\n", r"2 columns \(a, b\)"),
        ("k\n1\nn/a\n", "line 3: 'n/a' is not a number"),
        ("k\nn/a\n1\n", "line 2: 'n/a' is not a number"),
        ("k\n", "no numbers"),
    ],
)
def test_an_ambiguous_csv_names_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        read_columns(text, None, None)


def test_the_decimal_key_settles_an_ambiguity():
    assert read_columns("1,5\n2,25\n", None, ",").ravel().tolist() == [1.5, 2.25]
    assert read_columns('"1,500"\n20\n', None, ".").ravel().tolist() == [1500, 20]


def eclipse(tmp_path, text, grid, dim=2, **keys):
    path = tmp_path / "k.inc"
    path.write_text(text)
    return read_values(path, DataFile(file=path.name, grid=grid, **keys), dim, 0, True)


def test_eclipse_layers_count_from_the_top(tmp_path):
    text = "-- a / comment\nNOECHO\nPERMX\n 2*1 3 -- top\n 4 5 .6D1/ rest\n"
    text += "PERMY\n6*9 /\npermz\n3*7 3*8\n/\n"
    values = eclipse(tmp_path, text, [3, 1, 2])
    corners = np.array([[0.1, 1.9], [2.9, 1.9], [0.1, 0.1], [2.9, 0.1]])
    found = sample_grid(values, np.array([[0, 3], [0, 2]]), corners)
    assert found.tolist() == [[1, 7], [3, 7], [4, 8], [6, 8]]
    assert eclipse(tmp_path, text, [3, 2, 1], keyword="PERMX").tolist() == [[1, 4], [1, 5], [3, 6]]
    assert eclipse(tmp_path, text, [1, 3, 2], dim=3)[0, 2, 1].tolist() == [3, 9, 7]


@pytest.mark.parametrize(
    "text, message",
    [
        ("PERMX\n99999999999999999999*1 /", "but the grid has 6"),
        ("PERMX\n6*1", "not closed"),
        ("PERMX\n6* /", r"line 2: '6\*'"),
        ("PERMX\n6*1 /\nMULTIPLY\nPERMX 2 /\n/", "MULTIPLY is not supported"),
        ("PORO\n6*1 /", "no keyword PERMX"),
    ],
)
def test_bad_eclipse_files(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        eclipse(tmp_path, text, [3, 1, 2])


def test_npy_files_hold_only_numbers(tmp_path):
    path = tmp_path / "k.npy"
    np.save(path, np.array([{}, {}]))
    with pytest.raises(InputError, match="not a whole .npy file of numbers"):
        read_values(path, DataFile(file="k.npy"), 2, 2, True)
    np.save(path, np.arange(6))
    assert read_values(path, DataFile(file="k.npy", grid=[3, 2]), 2, 0, True)[2, 0] == 2
    with pytest.raises(InputError, match="the mesh has 5 cells"):
        read_values(path, DataFile(file="k.npy"), 2, 5, True)


@pytest.mark.parametrize(
    "table, settings",
    [(schema.Stokes, Conduit), (schema.DualPorosity, Reservoir), (schema.Boundary, Boundary)],
)
def test_case_files_have_the_keys_of_the_python_interface(table, settings):
    assert set(table.model_fields) - {"model"} == {field.name for field in fields(settings)}


def test_case_files_know_every_preset():
    assert set(schema.PRESETS) == {"auto", *PRESETS}
