"""Eclipse decks: their syntax, their edits, and what is refused."""

import time
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dualporosity import InputError
from dualporosity.case.rock_data import deck_keywords, deck_kind
from dualporosity.case.value_schema import DataFile
from dualporosity.formats.eclipse.deck import Deck
from dualporosity.formats.eclipse.rock import Kind, read_property
from dualporosity.formats.eclipse.unused import check_unused

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
START = "PERMX\n1 2 3 4 /\n"
REGIONS = "MULTNUM\n1 1 2 2 /\nFLUXNUM\n1 2 1 2 /\n"
#: The cells of a grid of 2 x 1 x 2 on the unit square, in the deck's order.
CENTRES = [[0.25, 0.75], [0.75, 0.75], [0.25, 0.25], [0.75, 0.25]]


@pytest.fixture
def rock(tmp_path):
    def read(text, grid=(2, 1, 2), dim=2, kind="permeability", ignore=(), other=None, **keys):
        """`other` is an array that another key of the case asks for."""
        (tmp_path / "k.inc").write_text(text)
        deck = Deck(tmp_path / "k.inc", grid, ignore)
        keywords = deck_keywords(DataFile(file="k.inc", **keys).keyword)
        found = read_property(deck, keywords, dim, deck_kind(kind))
        check_unused(deck, [*keywords, *deck_keywords([other] if other else [])])
        return found

    return read


def sampled(rock, points=CENTRES):
    return rock.sample(np.array([[0, 1]] * len(points[0])), np.array(points))[0].tolist()


def test_layers_count_from_the_top(rock):
    text = "-- a / comment\nNOECHO\nPERMX\n 2*1 3 -- top\n 4 5 .6D1/ rest\n"
    text += "PERMY\n6*9 /\npermz\n3*7 3*8\n/\n"
    assert sampled(rock(text, (3, 1, 2))) == [[1, 7], [3, 7], [4, 8], [6, 8]]
    assert sampled(rock(text, (3, 2, 1), keyword="PERMX")) == [4, 6, 1, 3]
    assert sampled(rock(text, (1, 3, 2), dim=3), [[0.5, 0.9, 0.9]]) == [[3, 9, 7]]


@pytest.mark.parametrize(
    "text, expected",
    [
        ("MULTIPLY\nPERMX 10 /\n/", [10, 20, 30, 40]),
        ("add\n'permx' 1D1 2 2 1 1 1 2 / why not\n/", [1, 12, 3, 14]),
        ("EQUALS\nPERMX 7 4* 1 1 /\nPERMX 8 4* 2 2 /\n/", [7, 7, 8, 8]),
        ("MULTIPLY\nPERMX 10 1 1 1 1 1 1 /\nPERMX 10 /\n/", [100, 2, 3, 4]),
        ("ADD\nPERMX 1 1 1 1 1 1 1 /\n/\nADD\nPERMX 1 /\n/", [3, 3, 4, 5]),
        ("BOX\n2 2 1 1 1 2 /\nPERMX\n7 8 /\nADD\nPERMX 1 /\n/\nENDBOX", [1, 8, 3, 9]),
        ("BOX\n2 2 1 1 1 2 /\nENDBOX\nPERMX\n4*5 /", [5, 5, 5, 5]),
        ("GRID\nBOX\n2 2 1 1 1 2 /\nEDIT\nADD\nPERMX 1 /\n/", [2, 3, 4, 5]),
        ("PERMX\n2* 7 1* /", [1, 2, 7, 4]),
        ("MINVALUE\nPERMX 2 /\n/\nMAXVALUE\nPERMX 3 /\n/", [2, 2, 3, 3]),
        ("PERMF\n4*9 /\nCOPY\nPERMF PERMX 1 2 1 1 2 2 /\n/", [1, 2, 9, 9]),
        ("OPERATE\nPERMX 6* MULTA PERMX 10 1 /\n/", [11, 21, 31, 41]),
        ("OPERATE\nPERMX 6* POLY PERMX 3 2 /\n/", [4, 14, 30, 52]),
        ("PORO\n4*.5 /\nOPERATE\nPERMX 1 1 4* 'SLOG' PORO 1 2 /\n/", [100, 2, 100, 4]),
        ("OPERNUM\n1 2 2 1 /\nOPERATER\nPERMX 1 MULTP PERMX 2 2 /\n/", [2, 2, 3, 32]),
        (f"{REGIONS}OPERATER\nPERMX 2 MULTX PERMX 2 1* FLUXNUM /\n/", [1, 4, 3, 8]),
        (f"{REGIONS}MULTIREG\nPERMX 10 1 M /\nPERMX 2 2 F /\n/", [10, 40, 3, 8]),
        (f"{REGIONS}ADDREG\nPERMX 10 2 'M' /\n/", [1, 2, 13, 14]),
        (f"{REGIONS}A\n4*9 /\nCOPYREG\nA PERMX 1 F /\n/", [9, 2, 9, 4]),
        (f"GRIDOPTS\nYES 2 /\n{REGIONS}EQUALREG\nPERMX 9 1 /\n/", [9, 9, 3, 4]),
        (f"GRIDOPTS\nYES /\n{REGIONS}EQUALREG\nPERMX 9 1 /\n/", [9, 2, 9, 4]),
        (f"RUNSPEC\nGRID\n{REGIONS}EQUALREG\nPERMX 9 1 /\n/", [9, 2, 9, 4]),
        ("MULTNUM\n1 1 2 2 /\nEQUALREG\nPERMX 9 1 /\n/", [9, 9, 3, 4]),
        ("NEWTRAN\nMULTIPLY\nPERMX 10 /\n/", [10, 20, 30, 40]),
        ("NOECHO PERMX 4*5 /", [5, 5, 5, 5]),
        ("GRID =====\nINIT\nPERMX--mD\n4*5 /\n/", [5, 5, 5, 5]),
        ("TITLE\nEND of a 1/2 'test\nPERMX\n4*5 /", [5, 5, 5, 5]),
        ("TITLE\n\nPERMX\n4*5 /", [5, 5, 5, 5]),
        ("RPTGRID\nPERMX\nTRANX=1 /\nMAPUNITS\nMETRES\n/", [1, 2, 3, 4]),
        ("SKIP\nPERMX\n4*5 /\nwhatever\nENDSKIP\nADD\nPERMX 1 /\n/", [2, 3, 4, 5]),
        ("SKIP300\nPERMX\n4*5 /\nENDSKIP", [5, 5, 5, 5]),
        ("END\nPERMZ\n4*1 /\n?", [1, 2, 3, 4]),
        ("DIMENS\n2 1 2 /\nSPECGRID\n2 1 2 1 F /", [1, 2, 3, 4]),
        ("FAULTS\n'A/B' 1 1 1 1 1 2 X /\nF2 1 1 1 1 1 2 X /\n/\nPERMX\n4*5 /", [5, 5, 5, 5]),
        ("MULTFLT\n'A/B--C' 1.0 /\n/\nMULTREGT\n1 2 1 /\n/\nNNC\n/\nMULTX\n4*1 /", [1, 2, 3, 4]),
        ("MULTY\n4*0 /\nMULTZ\n1 1 0 0 /\nMULTIPLY\nTRANX 1 /\n/\nPINCH\n/", [1, 2, 3, 4]),
        ("SATNUM\n3*1 /\nREGIONS\nCOPY\nSWL SWCR /\n/", [1, 2, 3, 4]),
        ("EQUALS\nKRW 1 /\nFIPZONE 2 /\n/\nREGIONS\nZONES\n4*1 /", [1, 2, 3, 4]),
        ("EQUALS\nPERMX, 25 /\n/", [25, 25, 25, 25]),
        ("EQUALS\n'PERMX',7,2,2,1,1,1,2,/\n,PERMX, 8, 1,2, 1,1, 2,2 /\n/", [1, 7, 8, 8]),
        ("PERMX,\n5,6,\n,2*7.5, /", [5, 6, 7.5, 7.5]),
        ("PERMX\n5,6 7,8 /", [5, 6, 7, 8]),
        ("BOX\n2,2 1,1 1,2 /\nPERMX 7,,8 /\nENDBOX", [1, 7, 3, 8]),
        ("MULTIPLY\nPERMX 10 1,1 1,1 1,2 /\n/", [10, 2, 30, 4]),
        ("MULTFLT\n'A,B', 1 /\n/\nDIMENS\n2, 1, 2 /", [1, 2, 3, 4]),
        ("ADD\nPERMX 1 9* /\n/", [2, 3, 4, 5]),
    ],
)
def test_keywords(rock, text, expected):
    assert sampled(rock(START + text)) == pytest.approx(expected, rel=1e-14)


def test_a_copy_makes_the_rock_anisotropic(rock):
    text = f"{START}COPY\nPERMX PERMY /\nPERMX PERMZ /\n/\nMULTIPLY\nPERMZ 0.5 /\n/"
    assert sampled(rock(text)) == [[1, 0.5], [2, 1], [3, 1.5], [4, 2]]


@pytest.mark.parametrize("data", ["", "1 2 /\n", "1 2\n", "'A' 1 /\nB C /\n/\n", "YES /\n"])
@pytest.mark.parametrize("following", ["PERMX\n4*5 /", "EQUALS\nPERMX 5 /\n/", "PERMX 4*5 /"])
def test_an_unknown_keyword_swallows_nothing(rock, data, following):
    with pytest.warns(UserWarning, match=r"k\.inc: line 3: NOVEL .* no effect"):
        assert sampled(rock(f"{START}NOVEL\n{data}{following}")) == [5] * 4


@pytest.mark.parametrize(
    "text, message",
    [
        ("PERMZZ\n4*9 /", "line 3: PERMZZ is not a keyword that is read"),
        ("MUTLX\n4*0 /\nPERMAVG\n4*2 /", "line 3: MUTLX is not .* holds for PERMAVG"),
        ("EQUALS\nKH 25 /\n/", "line 4: KH is not a keyword that is read"),
        ("K\n1 2 3 4 /\nCOPY\nK PERMX /\n/\nADD\nK 1 /\n/", "line 9: K .* after this line"),
        ("ADD\nPERMX 0 / PERMX, 2 /\n/", "line 4: 'PERMX, 2 /' follows a /"),
        ("DZ\n2*1 /\nADD\nDZ 1 4* 2 2 /\n/", "line 6: ADD leaves DZ with no value"),
        ("DXV\n2*5 /\nEQUALS\nDX 1 /\n/", "line 6: DX has no effect, because DXV"),
        ("PORO\n4*1 / PERMZ 4*1 /", "line 4: 'PERMZ 4.1 /' follows a /"),
        (f"{REGIONS}ADDREG\nPERMX 1 7 M /\n/", "line 8: .* no cell has MULTNUM = 7"),
        ("PROPS\nSWOF\n0 1 /\n1 0 /\nSCHEDULE\nGCONPROD\nFIELD ORAT 1 /\n/", "PROPS, SCHEDULE"),
        ("DZ\n1 2 1 2 /", "line 3: DZ is not the same across each layer"),
        ("TOPS\n0 5 /", "line 3: the layers of TOPS are not flat"),
        ("ZCORN\n0 0 0 1 0 0 0 1 16*2 8*4 /", "line 3: the layers of ZCORN are not flat"),
        ("MAPAXES\n0 -1 0 0 1 0 /", "line 4: MAPAXES turns or mirrors"),
    ],
)
def test_what_is_left_out_is_named(rock, text, message):
    with pytest.warns(UserWarning, match=message):
        assert sampled(rock(START + text)) == [1, 2, 3, 4]


@pytest.mark.parametrize(
    "text, name, line",
    [
        ("MULTZ\n0.1 3*1 /", "MULTZ", 3),
        ("MULTX-\n1 0 1 1 /", "MULTX-", 3),
        ("EQUALS\nMULTX 0 /\n/", "MULTX", 4),
        ("GRID\nMULTZ\n4*.5 /\nEDIT\nMULTZ\n4*1 /", "MULTZ", 4),
        ("MULTFLT\nA 1 /\nB 0.1 /\n/", "MULTFLT", 5),
        ("SCHEDULE\nMULTFLT\nB 0.1 /\n/", "MULTFLT", 5),
        ("MULTREGT\n1 2 0 /\n/", "MULTREGT", 4),
        ("TRANX\n4*1 /", "TRANX", 3),
        ("MULTIPLY\nTRANZ 0.1 /\n/", "TRANZ", 4),
        ("NNC\n1 1 1 2 1 2 5 /\n/", "NNC", 4),
        ("EDITNNC\n1 1 1 2 1 2 5 /\n/", "EDITNNC", 4),
        ("MULTPV\n4*2 /", "MULTPV", 3),
        ("MINPV\n10 /", "MINPV", 4),
        ("AQUANCON\n1 1 1 1 1 1 1 I- /\n/", "AQUANCON", 4),
        ("DUALPORO", "DUALPORO", 3),
        ("CARFIN\nL 1 1 1 1 1 1 3 3 3 /\nPERMX\n4*9 /\nENDFIN", "CARFIN", 3),
        ("PERMXY\n4*1 /", "PERMXY", 3),
        ("IMPORT\n'a/b.bin' /", "IMPORT", 3),
        ("ACTNUM\n1 2 1 1 /", "ACTNUM", 3),
        ("EQUALS\nPREMX 25 /\n/", "PREMX", 4),
        ("EQUALS\nNGT 0.5 /\n/", "NGT", 4),
        ("EQUALS\nACTNM 0 1 1 1 1 1 1 /\n/", "ACTNM", 4),
        ("EQUALS\nTRANSX 0 /\n/", "TRANSX", 4),
        ("EQUALS\n'PERM X' 25 /\n/", "PERM X", 4),
        ("COPY\nPERMX PREMZ /\n/\nMULTIPLY\nPREMZ 0.1 /\n/", "PREMZ", 4),
        ("OPERATE\nPERM 6* MULTX PERMX 2 /\n/", "PERM", 4),
        ("EQUALREG\nPERMXX 2 1 M /\n/", "PERMXX", 4),
        ("SCHEDULE\nEQUALS\nMUTLZ 0 /\n/", "MUTLZ", 5),
        ("DZNET\n4*1 /", "DZNET", 3),
        ("DZ\n4*2 /\nDZNET\n4*-1 /", "DZNET", 5),
    ],
)
def test_what_changes_the_flow_is_refused_unless_it_is_ignored(rock, text, name, line):
    with pytest.raises(InputError, match=rf'k\.inc: line {line}: .*ignore = \["{name}"\]'):
        rock(START + text)
    assert sampled(rock(START + text, ignore={name})) == [1, 2, 3, 4]


@pytest.mark.parametrize(
    "text, message",
    [
        ("PERMX\n99999999999999999999*1 /", "line 1: PERMX has .* but needs 4"),
        ("PERMX\n4*1", "line 1: PERMX is not closed"),
        ("PORO\n4*1\nPERMX\n4*1 /", "line 1: PORO is not closed by a / before line 3"),
        ("PERMX\n1 1 -- a\n1 1;5 /", "line 3: '1;5' in PERMX is not a number"),
        ("PERMX\n1 1 1 1,5 /", "line 1: PERMX: '1,5' may be one number or two.* 1.5 or 1 5"),
        (f"{START}DZ\n1,5 1,5 /", "line 3: DZ: '1,5' may be one number or two"),
        (f"{START}MULTIPLY\nPERMX 0,2 /\n/", "line 4: MULTIPLY: '0,2' may be one number"),
        (f"{START}ADD\nPERMX 0,1 1 1 1 1 1 1 /\n/", "line 4: .* '0,1' may be one number"),
        (f"{START}MULTFLT\nA 1,5 /\n/", "line 4: MULTFLT: '1,5' may be one number"),
        (f"{START}ADD\nPERMX 1 6*\nPERMX 2 /\n/", "line 4: ADD .* 'PERMX' would have no effect"),
        (f"{START}MULTFLT\nA 1\nB 0 /\n/", "line 4: MULTFLT takes at most 3"),
        (f"{START}INCLUDE\n'a.inc' 'b.inc' /", "line 4: INCLUDE .* 'b.inc' would have no"),
        (f"{START}DZ\n4*2 /\nNTG\n4*1 /\nDZNET\n4*1 /", "line 7: DZNET .* 0.5, but NTG gives 1"),
        ("PERMX\n3*1 1* /", r"line 1: PERMX has no finite value in cell \(2, 1, 2\)"),
        ("PERMX\n1 -9 1 1 /", r"line 1: PERMX is negative, -9, in cell \(2, 1, 1\)"),
        ("PERMX\n4*0 /", "line 1: PERMX is not positive in any active cell"),
        ("PORO\n4*1 /", "no keyword PERMX"),
        (f"{START}4*1 /", "line 3: expected a keyword"),
        (f"{START}DIMENS\n2 2 1 /", r"line 4: DIMENS: the deck's grid is \[2, 2, 1\]"),
        (f"{START}ADD\nPERMXX 1 /\n/", "line 4: ADD: PERMXX has not been given.* 'PERMX'"),
        (f"{START}ADD\nPERMX /\n/", "line 4: ADD: item 2 is missing"),
        (f"{START}ADD\nPERMX 1 1 3 /\n/", "line 4: ADD: I from 1 to 3 is not within"),
        (f"{START}ADD\nPERMX 1 /\nPERMZ\n4*1 /\n/", "line 3: ADD is not closed"),
        (f"{START}ADD\n'PERMX 1 /\n/", "line 4: a quotation mark is not closed"),
        (f"{START}RPTGRID\nPERMZ\n4*1 /", "line 3: RPTGRID is not closed"),
        (f"{START}BOX\n4* 2 2 /\nADD\nPERMX 1 1 1 /\n/", "line 6: .* give all six ends"),
        (f"{START}{REGIONS}ADDREG\nPERMX 1 1 /\n/", "line 8: .* end the line with M or F"),
        (f"{START}ADDREG\nPERMX 1 1 F /\n/", "line 4: ADDREG: FLUXNUM has not been given"),
        (f"{START}OPERATE\nPERMX 6* SIN PERMX /\n/", "line 4: OPERATE: unknown operation"),
        (f"{START}SKIP\nPERMZ\n4*1 /", "line 3: SKIP needs"),
        (f"{START}INCLUDE\n'absent.inc' /", "line 3: INCLUDE: there is no file"),
        (f"{START}INCLUDE\n'./k.inc' /", "line 3: INCLUDE: .* includes itself"),
        (f"{START}ACTNUM\n4*0 /", "every cell is inactive"),
    ],
)
def test_bad_decks(rock, text, message):
    with pytest.raises(InputError, match=rf"k\.inc: .*{message}"):
        sampled(rock(text))


def test_a_whole_deck(rock):
    text = """RUNSPEC
TITLE
  WATER flood, 1/4 of a five-spot
DIMENS
  2 1 2 /
OIL
FIELD
EQLOPTS
  THPRES IRREVERS /
ACTDIMS
  2 50 /
START
  1 'JAN' 2015 /
GRID      ==========
EQUALS
  'DX' 100 /
  'PERMX' 500 /
  'PERMX' 50 1 2 1 1 2 2 / the lower layer
/
PROPS
PVTW
  4017 1.04 3E-6 0.3 0 /
SOLUTION
RPTRST
  BASIC=2
  PORO
/
SUMMARY
FOPR
WBHP
/
SCHEDULE
WELSPECS
  PROD G1 2 1 8400 OIL /
/
UDQ
  DEFINE FU1 FOPR / 2 /
/
END
"""
    with pytest.warns(UserWarning, match=r'line 21: .*ignore = \["PROPS", "SCHEDULE"\]'):
        found = rock(text)
    assert sampled(found) == [500, 500, 50, 50]
    assert found.misfit(np.array([[0, 60.96], [0, 1]])) is None
    assert sampled(rock(text, ignore={"PROPS", "SCHEDULE"})) == [500, 500, 50, 50]


def test_included_files(rock, tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub/a.inc").write_text("INCLUDE\n'sub\\b.inc' /\nINCLUDE\nb.inc /\nENDINC\n?")
    (tmp_path / "sub/b.inc").write_text("MULTIPLY\nPERMX 2 /\n/")
    text = f"{START}PATHS\n'S' 'sub' /\n/\nINCLUDE\n'$S/a.inc' /\nINCLUDE\n./sub/b.inc /"
    assert sampled(rock(text)) == [8, 16, 24, 32]
    (tmp_path / "sub/b.inc").write_text("END")
    assert sampled(rock(f"{text}\nPERMX\n4*9 /")) == [1, 2, 3, 4]
    (tmp_path / "sub/b.inc").write_text("\nMULTZ\n4*0 /")
    with pytest.raises(InputError, match=r"b\.inc: line 2: MULTZ"):
        rock(text)


def test_net_to_gross_scales_horizontal_flow_and_storage(rock):
    text = f"{START}PORO\n4*0.5 /\nNTG\n0.5 3*1 /"
    assert sampled(rock(text))[:2] == [[0.5, 1], [2, 2]]
    assert sampled(rock(text, kind="storage", keyword="PORO")) == [0.25, 0.5, 0.5, 0.5]
    assert sampled(rock(text, kind="factor", keyword="PORO")) == [0.5] * 4


@pytest.mark.parametrize(
    "geometry",
    [
        "DZ\n2*2 2*8 /",
        "DZV\n2 8 /",
        "ZCORN\n8*0 16*2 8*10 /",
        "DZV\n2 8 /\nNTG\n.5 1 .25 .75 /",
    ],
)
def test_a_net_thickness_acts_as_its_share_of_the_whole(rock, geometry):
    text = f"{START}PORO\n4*0.5 /\n{geometry}\nDZNET\n1 2 2 6 /"
    assert sampled(rock(text), [[0.25, 0.9], [0.75, 0.9], *CENTRES[2:]]) == [
        [0.5, 1],
        [2, 2],
        [0.75, 3],
        [3, 4],
    ]
    assert sampled(rock(text, kind="storage", keyword="PORO"))[2:] == [0.125, 0.375]


def test_a_net_thickness_may_be_edited_in_a_box(rock):
    text = f"{START}DZ\n2*4 /\nEQUALS\nDZNET 1 1 1 1 1 2 2 /\nDZNET 0 2 2 1 1 2 2 /\n/"
    with pytest.warns(UserWarning, match="line 7: DZNET is 0 in 1 cell"):
        found = rock(text)
    assert sampled(found)[:3] == [[1, 1], [2, 2], [0.75, 3]]
    assert found.inactive[1, 0, 1]


def test_an_array_of_the_users_own_counts_as_used_if_any_key_asks_for_it(rock):
    text = f"{START}EQUALS\nPERMF 9 /\n/"
    assert sampled(rock(text, other="permf")) == [1, 2, 3, 4]
    with pytest.raises(InputError, match="line 4: EQUALS sets PERMF.* Did you mean PERM"):
        rock(text, keyword="PERMX")
    with pytest.warns(UserWarning, match="line 3: PERMM is not a keyword"):
        assert sampled(rock("EQUALS\nPERMF 9 /\nPERMM 1 /\n/", keyword="PERMF")) == [9] * 4


def test_inactive_cells_and_zeros_are_all_but_shut(rock):
    found = rock("PERMX\n5 0 -999 1* /\nACTNUM\n1 3*0 /")
    assert sampled(found) == [5, 5e-12, 5e-12, 5e-12]
    assert found.inactive.ravel(order="F").tolist() == [False, True, True, True]
    with pytest.warns(UserWarning, match="line 1: PERMX is 0 in active cells"):
        assert sampled(rock("PERMX\n5 0 6 7 /")) == [5, 5e-12, 6, 7]
    with pytest.warns(UserWarning, match="line 3: PORO is 0 in 1 cell"):
        assert rock(f"{START}PORO\n0 3*.2 /").inactive[0, 0, 0]


def test_pinch_is_refused_where_it_could_bridge_an_inactive_cell(rock):
    text = "PERMX\n3*1 /\nACTNUM\n1 0 1 /\nPINCH\n0.5 /\n"
    with pytest.raises(InputError, match=r"line 6: PINCH may join .* cell \(1, 1, 2\)"):
        rock(text, (1, 1, 3))
    assert rock(f"{text}DZ\n3*1 /", (1, 1, 3)).inactive.sum() == 1


@pytest.mark.parametrize(
    "geometry",
    [
        "DXV\n1 9 /\nDZV\n2 8 /",
        "DX\n1 9 /\nDZ\n2*2 2*8 /\nTOPS\n2*100 2*102 /",
        "COORD\n"
        + " ".join(f"{x} {y} 0 {x} {y} 10" for y in (0, 1) for x in (0, 1, 10))
        + " /\nZCORN\n8*0 16*2 8*10 /",
    ],
)
def test_uneven_spacing_is_honoured(rock, geometry):
    found = rock(START + geometry)
    assert sampled(found, [[0.09, 0.81], [0.11, 0.81], [0.09, 0.79], [0.11, 0.79]]) == [1, 2, 3, 4]
    assert found.misfit(np.array([[0, 3.048], [0, 3.048]])) is None
    assert "measures 10 by 10" in found.misfit(np.array([[0, 10], [0, 5]]))


def test_a_million_values_are_read_quickly(rock):
    text = "PERMX\n" + "123.456\n2*7.5\n1D2\n" * 250_000 + "/\nMULTIPLY\nPERMX 2 /\n/"
    start = time.process_time()
    found = rock(text, (100, 100, 100), dim=3)
    assert time.process_time() - start < 10
    assert found.values[:4, 0, 0, 0].tolist() == [246.912, 15, 15, 200]


WORDS = "PERMX ACTNUM DZ DZNET NTG BOX ADD COPY OPERATE ADDREG MULTFLT TITLE INCLUDE SKIP PROPS X"
MARKS = "/ / , 1,2 4*1 1 2* -1 0* ' -- \n \n"


@given(st.lists(st.sampled_from(f"{WORDS} {MARKS}".split(" "))))
def test_any_deck_is_read_or_refused(tmp_path_factory, words):
    path = tmp_path_factory.getbasetemp() / "any.inc"
    path.write_text(START + " ".join(words))
    try:
        with warnings.catch_warnings(action="ignore"):
            found = read_property(Deck(path, (2, 1, 2)), [], 2, Kind.PERMEABILITY)
        assert np.min(sampled(found)) > 0
    except InputError as error:
        assert "any.inc" in str(error)
