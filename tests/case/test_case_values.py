"""Units, expressions and rock data."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dualporosity import InputError
from dualporosity.case.expressions import parse
from dualporosity.case.rock_data import read_values
from dualporosity.case.schema import DataFile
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


@pytest.mark.parametrize(
    "spellings, unit, expected",
    [
        ("MD, md, Md, MILLIDARCY, MilliDarcy, MDARCY", "m^2", 1e-10 / 101325),
        ("D, DARCY, Darcies", "m^2", 1e-7 / 101325),
        ("MD/CP, mD/cp", "m^2/(Pa*s)", 1e-7 / 101325),
        ("CP, Cp, cps, mPas, mpa.s, MPA.S, mPa-s, mPa s, CENTIPOISE", "Pa*s", 1e-3),
        ("BAR, Bar, BARS, BARSA, bara, bar(a), bar abs", "Pa", 1e5),
        ("PSI, PSIA, psi (a)", "Pa", PSI),
        ("PA, pa, N/M2", "Pa", 1),
        ("KPA, kpa, KPa, kN/m^2", "Pa", 1e3),
        ("MPA, Mpa, MPa, MEGAPASCAL", "Pa", 1e6),
        ("hPa, mbar, MBAR", "Pa", 100),
        ("mmHg", "Pa", 133.322387415),
        ("psig, PSIG, psi(g), psi g", "Pa", PSI + 101325),
        ("barg, BARG, bar(g), bar gauge", "Pa", 201325),
        ("kPag, KPAG, kPa (g)", "Pa", 102325),
        ("MPag, MPa(g)", "Pa", 1101325),
        ("1/psig, /PSI, PSI-1", "1/Pa", 1 / PSI),
        ("1/Mbar, Mbar^-1", "1/Pa", 1e-11),
        ("psig/ft, PSI/FT", "N/m^3", PSI / 0.3048),
        ("RB/PSIG, stb/psi", "m^3/Pa", BARREL / PSI),
        ("rm3/day, RM3/DAY, Rm3/d, sm3/day, Sm³/d, SM^3/D, M3/D, kL/day", "m^3/s", 1 / 86400),
        ("STB/D, stb/day, RB/DAY, BBL/D, BPD, bopd", "m^3/s", BARREL / 86400),
        ("ML/day, ML/D, dam3/d", "m^3/s", 1e3 / 86400),
        ("cm3/s, CC/SEC, mL/s, ml/s, CM3/S", "m^3/s", 1e-6),
        ("gal/min, GAL/MIN, gpm", "m^3/s", 3.785411784e-3 / 60),
        ("cft/s, cfs, FT3/S", "m^3/s", 0.3048**3),
        ("FT, Ft, FEET", "m", 0.3048),
        ("M, METRES, Meter", "m", 1),
        ("MM, mm, Millimetre", "m", 1e-3),
        ("DAY, Days, D, d", "s", 86400),
        ("HR, H, HOURS, hrs", "s", 3600),
        ("a, yr, YEARS, YR", "s", 365.25 * 86400),
        ("Ma, Myr", "s", 365.25e6 * 86400),
        ("KG/M3, g/L", "kg/m^3", 1),
        ("G/CC, t/m3, gm/cm3", "kg/m^3", 1e3),
        ("um^2, µm², UM2", "m^2", 1e-12),
    ],
)
def test_units_as_decks_and_engineers_write_them(spellings, unit, expected):
    for spelling in spellings.split(", "):
        assert scalar(f"1 {spelling}", unit) == pytest.approx(expected, rel=1e-12, abs=0), spelling


@pytest.mark.parametrize("prefix", [*"rRqQyYzZaEfpPT", "ronto", "quetta", "femto", "Ki", "semi"])
@pytest.mark.parametrize("name, unit", [("m^2", "m^2"), ("bar", "Pa"), ("day", "s")])
def test_a_prefix_that_nobody_means_is_refused(prefix, name, unit):
    with pytest.raises(InputError, match="unknown unit|has the dimension|ambiguous"):
        scalar(f"1 {prefix}{name}", unit)


@pytest.mark.parametrize("prefix", ["M", "m", "MM", "k"])
@pytest.mark.parametrize("name", ["stb", "STB", "bbl", "rb", "Sm3", "rm3", "cf", "scf"])
def test_a_multiple_of_an_oilfield_volume_is_refused(prefix, name):
    with pytest.raises(InputError, match="ambiguous; write the"):
        scalar(f"1 {prefix}{name}/day", "m^3/s")


@pytest.mark.parametrize(
    "text, unit",
    [
        ("1 Mm3/d", "m^3/s"),
        ("1 nm3/h", "m^3/s"),
        ("1 mgal/d", "m^3/s"),
        ("1 mpa", "Pa"),
        ("1 Mbar", "Pa"),
        ("1 Mpsi", "Pa"),
        ("1 gr/cc", "kg/m^3"),
        ("1 ton/m3", "kg/m^3"),
        ("1 ML/MIN", "m^3/s"),
        ("1 hs", "s"),
        ("1 rm", "m"),
    ],
)
def test_other_accidents_of_spelling_are_refused(text, unit):
    with pytest.raises(InputError, match="ambiguous|unlikely to be meant"):
        scalar(text, unit)


def test_expressions_are_taken_in_any_letter_case():
    assert parse("SQRT(Y) * Cos(PI)", {"y": 4.0}) == -2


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


def test_npy_files_hold_only_numbers(tmp_path):
    path = tmp_path / "k.npy"
    np.save(path, np.array([{}, {}]))
    with pytest.raises(InputError, match="not a whole .npy file of numbers"):
        read_values(path, DataFile(file="k.npy"), 2, 2)
    np.save(path, np.arange(6))
    assert read_values(path, DataFile(file="k.npy", grid=[3, 2]), 2, 0)[2, 0] == 2
    with pytest.raises(InputError, match="the mesh has 5 cells"):
        read_values(path, DataFile(file="k.npy"), 2, 5)
