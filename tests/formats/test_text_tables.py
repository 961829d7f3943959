"""Tables of numbers, as spreadsheets, R, pandas and people write them."""

import csv
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dualporosity import InputError
from dualporosity.formats.tables import Options, Request, read_numbers
from dualporosity.formats.tables.delimited import text_table
from dualporosity.formats.tables.numbers import only_numeric_column

pytestmark = pytest.mark.filterwarnings("error:a table")


def read_columns(text, wanted, decimal, source="a table", **keys):
    table = text_table(text, Options(decimal=decimal, **keys), Request(columns=wanted or ()))
    if wanted:
        columns = [table.column(each) for each in wanted]
    else:
        columns = [only_numeric_column(table, table.numeric())]
    numbers = read_numbers(table, columns)
    table.warn(source)
    return numbers


def column(text, name=None, decimal=None):
    return read_columns(text, None if name is None else [name], decimal).ravel().tolist()


@pytest.mark.parametrize(
    "text, name",
    [
        ("1.5\n20\n0.25\n", None),
        ("Permeability of the sand\n\nk\n1,5\n\n20\n0,25", None),
        ("# k\n# 3 cores\n1.5\n20\n0.25", None),
        ("# 7.5\n1.5\n20\n0.25", None),
        ("```csv\nk\n1.5\n20\n0.25\n```", None),
        ("1  1.5\n2\t20\n3\t0.25", 2),
        ("# mD\n1,5\n20\n2,5E-01\n", None),
        ('"1,5"\n"20"\n"0,25"\n', None),
        ("cell,k\n1,1.5\n2,20\n3,.25\n,\n", "k"),
        ("sep=;\nmaille;Perméabilité\n1;1,5\n2;20\n3;0,25\n", "perme\u0301abilité"),
        ("1\t1.5\n2\t20\n3\t0.25\n", 2),
        ("  1  1.5\n  2  20\n  3  0.25\n", 2),
        ("k,remark\n1.5,cored\n20,\n0.25,\n", None),
        ("cell;k\n-;-\n1;1,5\n2;20\n3;0,25\n", "k"),
        ("k;\n1,5;\n20;\n0,25;\n", None),
        ("depth;k\nm;mD\n1;1,5\n2;20\n3;0,25\n", "k"),
        ("depth k\n[m] [mD]\n----- ----\n1 1.5\n2 20\n3 0.25\n", "k"),
        ("Survey 2024\n1.5\n20\n0.25", None),
        ("Survey of 2024, well 7\nid k\n1 1.5\n2 20\n3 0.25", "k"),
        ("Well;12\nDate;2024\nid;k\n1;1.5\n2;20\n3;0.25", 2),
        ("Permeability, by layer\n1,0,1.5\n2,0,20\n3,0,0.25", 3),
        ("id k\n1 1,5\n2 20\n3 0,25", "k"),
        ("0,5 1,5\n1,5 20\n2,5 0,25", 2),
        ("id\t\tk\n1\t\t1.5\n200000000\t20\n3\t\t0.25", "k"),
        ("id k\n1\t1.5\n2\t20\n3\t0.25", "k"),
        ("time,k\n2024-01-01 12:00,1.5\n2024-01-01 13:00,20\n2024-01-01 14:00,0.25", "k"),
        ("time  k\n2024-01-01 12:00  1.5\n2024-01-01 13:00  20\n2024-01-01 14:00  0.25", "k"),
        ("2024-01-01 12:00  1.5\n2024-01-01 13:00  20\n2024-01-01 14:00  0.25", 3),
        ("well  k\nNorth 1  1.5\nSouth  20\nFar East 2  0.25", "k"),
        ("1.5D+00\n2.0d+01\n2.5D-01", None),
        ("depth,2020,2021\n1,1.5,0\n2,20,0\n3,0.25,0", "2020"),
        ("# time (d), head (m)\n1 1.5\n2 20\n3 0.25", "head"),
    ],
)
def test_tables_as_people_save_them(text, name):
    assert column(text, name) == [1.5, 20, 0.25]


@pytest.mark.parametrize(
    "header, name",
    [
        ("depth (m)  kx  ky", "kx"),
        ("depth (m) kx (mD) ky (mD)", "kx"),
        ("depth (m) kx (mD) ky (mD)", "KX (mD)"),
        ("depth [m]  kx  [mD] ky[mD]", "kx"),
        ("depth (m below sea) kx (1e-15 m2) ky", "kx"),
        ("depth m kx mD ky mD", "kx"),
        ("depth, m   kx, mD   ky, mD", "kx"),
        ("depth/m kx/mD ky/mD", "kx"),
        ("True depth  Perm X  Perm Y", "Perm X"),
        ("depth Perm X Perm Y", "perm x"),
        ("depth Perm X (mD) Perm Y (mD)", "Perm X"),
        ("depth fracture k porosity", "fracture k"),
        ("depth  Layer 1  Layer 2", "Layer 1"),
        ('"true depth" "k x" "k y"', "k x"),
        ("True depth\tkx\tky", "kx"),
        ("A title of five words\ndepth (m)  kx  ky", "kx"),
        ("Some words about it\ndepth (m)  kx  ky", 2),
    ],
)
@pytest.mark.parametrize("depths", [(0.5, 1.5), (1, 2)])
def test_names_with_units_and_spaces(header, name, depths):
    assert column(header + "\n{} 100.5 1.5\n{} 7 2".format(*depths), name) == [100.5, 7]


@pytest.mark.parametrize("mark", ",;\t|")
def test_a_name_may_be_given_without_its_unit(mark):
    text = "kx (mD),ky [mD],kz,kz (m2)\n1.5,2,3,4".replace(",", mark)
    assert read_columns(text, ["kx", "ky", "kz", "kz (m2)"], None).tolist() == [[1.5, 2, 3, 4]]


@pytest.mark.parametrize(
    "text",
    [
        '"kx" "ky"\n"1" 100.5 1.5\n"2" 7 2',
        '"kx" "ky"\n"17" 100,5 1,5\n"4" 7 2',
        '"kx"\t"ky"\n"a b"\t100.5\t1.5\n"c"\t7\t2',
        '"kx","rock"\n"1",100.5,"5\\" core"\n"2",7,"clay"',
        '"id" "kx"\n"1" 5 100.5\n"2" 6 7',
        "kx ky\n1 100.5 1.5\n2 7 2",
        "kx rock\n1 100.5 sand\n2 7 clay",
        "kx ky\nA 100.5 1.5\nB 7 2",
        "kx,ky\n0,100.5,1.5\n1,7.0,2.0",
        '"","kx","ky"\n"1",100.5,1.5\n"2",7,2',
        '"";"kx";"ky"\n"1";100,5;1,5\n"2";7;2',
        ",kx,ky\n0,100.5,1.5\n1,7.0,2.0",
        "\tkx\tky\n0\t100.5\t1.5\n1\t7.0\t2.0",
        "       kx   ky\n12  100.5  1.5\n40    7.0  2.0",
        "       kx   Perm Y\n12  100.5  1.5\n40    7.0  2.0",
        "         kx   ky\ncell\n0     100.5  1.5\n1       7.0  2.0",
    ],
)
def test_row_names_shift_no_column(text):
    assert column(text, "kx") == [100.5, 7]


@pytest.mark.parametrize(
    "text",
    ['"x"\n"1" 100.5\n"2" 7', '"","x"\n"1",100.5\n"2",7', ",k\n0,100.5\n1,7", ",0\n0,100.5\n1,7"],
)
def test_row_names_are_no_column_to_choose_from(text):
    assert column(text) == column(text, 2) == [100.5, 7]


@pytest.mark.parametrize(
    "text, name, message",
    [
        ("id,k\n1,950\n2,1,200", "k", "line 3: it has 3 cells, but the header, on line 1, has 2"),
        ("id,k\n1,1,200\n2,1,300\n3,950", 2, "line 2: it has 3 cells.*quotation marks"),
        ("id,k\n1,1,200\n2,1,300", "k", "line 2: it has 3 cells"),
        ("x,k\n1,1,200\n2,1,300", "k", "line 2: it has 3 cells"),
        ("x,k\n1,1,200\n2,1,300", 2, "line 2: it has 3 cells"),
        ("id,k,note\n1,950,\n2,1,200,", "k", "line 3: it has 4 cells"),
        ("id,k,note\n1,950,a\n2,1,200,b", "k", "line 3: it has 4 cells"),
        ("id,k,poro\n1,950,0.2\n2,0.3\n3,5,0.1", "k", "line 3: it has 2 cells"),
        ("id;k;poro\n1;950;0,2\n\n2", "id", "line 4: it has 1 cell,"),
        ("id\tk\tporo\n1\t950\t0.2\n2\t0.3", "k", "line 3: it has 2 cells"),
        ("id k poro\n1 950 0.2\n2     0.3", "k", "line 3: it has 2 cells"),
        ("id k poro\n1 0.3\n2 950 0.2\n3 9 0.2", "k", "line 2: it has 2 cells"),
        ("x k poro\n5 950\n6 900", "k", "line 2: it has 2 cells"),
        ("x k\n5 950 1\n3 900 1", "k", "line 2: it has 3 cells"),
        ("x k\n0.5 950\n1.5 1 200", "k", "line 3: it has 3 cells"),
        ("1 2 3\n4 5\n6 7 8", 2, "line 2: it has 2 cells, but line 1 has 3"),
        ("1,2.5\n3,4.5,6\n7,8.5", 2, "line 2: it has 3 cells"),
        ("k\n1.5\n2.5 3.5\n4.5", None, "line 3: it has 2 cells"),
        ('"kx" "ky"\n"1" 5 6\n"2" 7\n"3" 8 9', "kx", "line 3: it has 2 cells"),
    ],
)
def test_a_ragged_row_is_named(text, name, message):
    with pytest.raises(InputError, match=message):
        column(text, name)


@pytest.mark.parametrize(
    "text",
    [
        "id,k,remark\n1,5,cored\n2,7",
        "id,k,remark\n1,5\n2,7",
        "id,k,remark\n1,5,cored, twice\n2,7,no",
        "id k\n1 5 # plug 3\n2 7",
        "id;k\n1;5;\n2;7;",
        "id;k;;\n1;5\n2;7;",
    ],
)
def test_remarks_and_empty_cells_at_the_end_may_be_uneven(text):
    assert column(text, "k") == [5, 7]


@pytest.mark.parametrize(
    "text, expected",
    [
        ("poro;k\n0,15;1.200\n0,2;1.200", [1200, 1200]),
        ("poro;k\n0.15;1,200\n0.2;950", [1200, 950]),
        ("poro;k\n0,15;1,200\n0,2;950", [1.2, 950]),
        ("poro;k\n0.15;1.200\n0.2;950", [1.2, 950]),
        ('poro,k\n0.15,"1,200"\n0.2,950', [1200, 950]),
        ('poro,k\n"0,15",1.200\n"0,2",950', [1200, 950]),
        ("poro k\n0,15 1.200\n0,2 950", [1200, 950]),
        ("id;k\n1;1.250,5\n2;1.250", [1250.5, 1250]),
        ("id;k\n1;1,250.5\n2;1,250", [1250.5, 1250]),
        ("id;k\n1;1.200\n2;1.200.000", [1200, 1200000]),
        ("id;k\n1;1,200\n2;12,34,567", [1200, 1234567]),
        ("id;k\n1;1 200,5\n2;-1\u202f200\xa0000", [1200.5, -1200000]),
        ("id,k\n1,1'200.5\n2,1’200", [1200.5, 1200]),
        ("id,k\n1,1 200\n2,950", [1200, 950]),
        ("id\tk\n1\t1 200\n2\t1 300", [1200, 1300]),
        ("x  k\n0.5  1 200\n1.5  1 300", [1200, 1300]),
        ("x  k\n0.5  1 200\n1.5    950", [1200, 950]),
        ("k\n1 200\n950", [1200, 950]),
        ("k (mD)\n1 200,5\n1 300", [1200.5, 1300]),
        ("k\n1,250.5\n950", [1250.5, 950]),
        ("k\n1.250,5\n1.300,5", [1250.5, 1300.5]),
        ("k, mD\n1,5\n20", [1.5, 20]),
        ("date,k\n01.02.2024,1.200\n02.02.2024,950", [1.2, 950]),
        ('layers,k\n"1,2",1.200\nall,950\ntop,5', [1.2, 950, 5]),
        ("poro;k\n0,15;1.5\n0,2;1.200", [1.5, 1.2]),
    ],
)
def test_the_whole_file_tells_thousands_from_decimals(text, expected):
    assert column(text, "k") == expected


@pytest.mark.parametrize(
    "text, name, message",
    [
        ("1,5\n2,25\n", None, "line 1: .* one number or two columns"),
        ("k, mD\n1,5\n2,25\n", "k", "line 2: .* one number or two columns"),
        ("k\n1,100.5\n2,100.5\n", "k", "line 2: .* one number or two columns"),
        ("k\n1 200\n2 300\n", "k", "line 2: .* a row's name and a number"),
        ("1,5 200\n2,5 300\n", 2, "line 1: .* by its commas or by its spaces"),
        ("k\n1,500\n20\n", None, "line 2: .* decimals or thousands"),
        ("a;b;k\n0,5;0.5;1.200", "k", "line 2: .* decimals or thousands"),
        ("id;k\n1;1,200\n2;1.200", "k", "decimals or thousands"),
        ("id;k\n1;1,5\n2;2.5", "k", "line 3: '2.5' is not a number where ',' marks"),
        ("id;k\n1;1.5\n2;12,00.5", "k", "line 3: '12,00.5' is not a number"),
        ("a;b\n1;2\n", None, r"2 columns \(a, b\)"),
        ("k (mD);k (m2)\n1;2\n", "k", "no single column 'k'"),
        ("k\n1\nn/a\n", None, "line 3: 'n/a' is not a number"),
        ("k\nn/a\n1\n", None, "line 2: 'n/a' is not a number"),
        ("NA\n1\n2", None, "line 1: 'NA' is not a number"),
        ("k\n<0.01\n1", "k", "line 2: '<0.01' is not a number"),
        ("k\n1O0\n1", None, "line 2: '1O0' is not a number"),
        ("k\n1\n#N/A\n2", None, "line 3: '#N/A' is not a number"),
        ("k;id\n#DIV/0!;1\n2;2", "k", "line 2: '#DIV/0!' is not a number"),
        ("well;k\nA;n/a\nB;5", 2, "line 2: 'n/a' is not a number"),
        ("id;k\n1;2\nn/a;n/a\n3;4", 2, "line 3: 'n/a' is not a number"),
        ("id;k\n1;dry\nid;k\n3;4\n5;6", "k", "line 2: 'dry' is not a number"),
        ("id,k\n1,\n2,5", "k", "line 2: a value is missing"),
        ('id,k,note\n1,5,"a\n2,6,b\n3,7,"c"', "k", "line 2: .*unclosed quotation mark"),
        ('id,"k\n(mD)",note\n1,5,"a\n\n# b"\n2,x,c', "k", "line 6: 'x' is not a number"),
        ("k\n", None, "no numbers"),
    ],
)
def test_what_cannot_be_read_names_the_line_and_the_cause(text, name, message):
    with pytest.raises(InputError, match=message):
        column(text, name)


@pytest.mark.parametrize(
    "text, name, expected, message",
    [
        ("id;k\n1;1.200\n2;950", "k", [1.2, 950], "line 2: .* was taken for decimals"),
        ("k\n1,500\n2000", "k", [1.5, 2000], "line 2: .* was taken for decimals"),
        ("well;k\nA;dry\nB;5", 2, [5], "line 2 was skipped: 'dry'"),
        ("id;k\n1;5\n;\n3;7", "k", [5, 7], "empty cells were skipped, the first on line 3"),
        ('id,k,note\n1,5,"\n2,6,"\n3,7,', "k", [5, 7], "line 2: '2,6,' is within quotation"),
        ("x,2020\n1,5\n2,6", 2, [2020, 5, 6], "line 1 may be a header"),
        ("1.5x\n5\n6", None, [5, 6], "line 1: '1.5x' was taken for a name"),
    ],
)
def test_a_doubtful_reading_is_warned_of(text, name, expected, message):
    with pytest.warns(UserWarning, match=f"k.csv: .*{message}") as caught:
        found = read_columns(text, name and [name], None, "k.csv")
    assert (found.ravel().tolist(), len(caught)) == (expected, 1)


def test_the_decimal_key_settles_an_ambiguity():
    assert column("1,5\n2,25\n", None, ",") == [1.5, 2.25]
    assert column("1,5\n2,25\n", 1, ".") == [1, 2]
    assert column('"1,500"\n20\n', None, ".") == column("k\n1,500\n20", "k", ".") == [1500, 20]
    assert column("id;k\n1;1.200", "k", ",") == column('id,k\n1,"1200,0"', "k", ",") == [1200]
    with pytest.raises(InputError, match="line 1: '0,123' is not a number"):
        column('"0,123"', None, ".")


@pytest.mark.filterwarnings("ignore:a table.*within quotation marks")
@given(
    rows=st.lists(
        st.tuples(st.integers(-(10**9), 10**9), st.text('ab1 ,;"#\n\t', max_size=8)),
        min_size=1,
        max_size=5,
    ),
    delimiter=st.sampled_from(",;\t|"),
    marks=st.sampled_from([".", ",", ".,", ",.", ", ", ".'"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_what_a_csv_writer_writes_is_read_back(rows, delimiter, marks, quoting):
    spelling, file = {ord("."): marks[0], ord(","): marks[1:]}, io.StringIO()
    writer = csv.writer(file, delimiter=delimiter, quoting=quoting)
    writer.writerow(["id", "a remark", "Perm X\n(mD)"])
    for n, (cents, remark) in enumerate(rows):
        writer.writerow([n, remark, f"{cents / 100:,.2f}".translate(spelling)])
    assert column(file.getvalue(), "Perm X") == [cents / 100 for cents, _ in rows]


@pytest.mark.filterwarnings("ignore:a table")
@given(st.text('01k,.; \t\n"#(', max_size=20), st.sampled_from([None, "k", 1, 2]))
def test_any_text_is_a_table_or_an_input_error(text, name):
    try:
        assert 0 < len(column(text, name)) <= text.count("\n") + 1
    except InputError as error:
        assert str(error)


@pytest.mark.parametrize("row", ["{0},{1:.1f}", "{0}  {1:.1f}", '"{0}";"{1:,.1f}"'])
def test_a_long_table_is_read_whole(row):
    expected = np.arange(5_000) / 2
    text = "\n".join(row.format(n, value) for n, value in enumerate(expected))
    assert np.array_equal(column(text, 2), expected)
