"""The layouts of a table of polygons."""

import pytest

import dualporosity as dp
from dualporosity.boxes.surfaces import checked_surface
from dualporosity.formats.tables.attributes import numbers_of

TRIANGLE = [[1, 1, 2.5], [9, 1, 2.5], [9, 9, 2.5]]
SQUARE = [[5, 1, 1], [5, 9, 1], [5, 9, 9], [5, 1, 9]]
T, S = (",".join(map(str, sum(each, []))) for each in (TRIANGLE, SQUARE))
THREE = "x1,y1,z1,x2,y2,z2,x3,y3,z3"
CORNERS = [
    f"{name},{x},{y},{z}" for name, own in enumerate([TRIANGLE, SQUARE], 1) for x, y, z in own
]


@pytest.fixture
def read(tmp_path):
    def call(text, length_unit=1, **keys):
        path = tmp_path / "f.csv"
        path.write_text(text, encoding="utf-8")
        return checked_surface("f", {"file": path, **keys}).read(length_unit)[0]

    return call


@pytest.mark.filterwarnings("ignore:.*column 1 was taken")
@pytest.mark.parametrize(
    "text",
    [
        f"{T}\n{S}\n",
        f"{T},,,\n{S}\n",
        f"{T}\n{S}\n".replace(",", " "),
        f"\ufeff{T}\n{S}\n".replace(",", ";").replace(".", ","),
        f"0,0,0,10,10,10\n{T}\n{S}\n",
        f"a,{T}\nb,{S}\n",
        f"1,{T}\n2,{S}\n",
        f"id,{THREE}\n1,{T}\n2,{S}\n",
        f"{THREE},x4,y4,z4,aperture\n{T},,,,1e-3\n{S},2e-3\n",
        f"x,y,z,x,y,z,x,y,z,x,y,z\n{T}\n{S}\n",
        "\n".join(["fracture,X,Y,Z", *CORNERS]),
        "\n".join(CORNERS),
        "\n".join(row[2:] for row in [*CORNERS[:3], "", *CORNERS[3:]]),
    ],
)
def test_each_layout_gives_the_same_polygons(read, text):
    assert [each.corners.tolist() for each in read(text)] == [TRIANGLE, SQUARE]


def test_attributes_units_and_where(read):
    text = f"name,set,aperture,{THREE}\na,N,0.1,{T}\nb,E,0.2,{S}\n"
    (polygon,) = read(text, 2, where={"set": "E"})
    assert (polygon.number, polygon.corners[0, 0]) == (2, 10)
    assert polygon.attributes == {"name": "b", "set": "E", "aperture": "0.2"}
    assert str(polygon) == "surfaces.f: polygon 'b' (line 3 of f.csv)"
    in_feet = read("\n".join(["id,x (ft),y (ft),z", *CORNERS]), 2)
    assert in_feet[0].corners[0] == pytest.approx([0.3048, 0.3048, 5])
    chosen = read("\n".join(["id,u,v,w", *CORNERS]), columns=["v", "u", "w"])
    assert chosen[1].corners[0].tolist() == [1, 5, 1]


def test_a_spreadsheets_total_is_no_polygon_and_its_attributes_are_numbers(read):
    text = f"name,aperture,{THREE}\na,0.25,{T}\nb,0.5,{T}\nTotal,0.75,{T}\n"
    with pytest.warns(UserWarning, match="line 4 was skipped"):
        polygons = read(text.replace(",", ";").replace(".", ","))
    assert list(numbers_of([each.attributes["aperture"] for each in polygons], True)) == [0.25, 0.5]


def test_a_header_may_name_fewer_corners_than_most_rows_have(read):
    polygons = read(f"{THREE}\n{S}\n{S}\n{T}\n")
    assert [each.corners.tolist() for each in polygons] == [SQUARE, SQUARE, TRIANGLE]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{S}\n{S}\n{T},1\n", "line 3: it has 10 coordinates"),
        (f"{S}\n0,0,0,1,1,1\n{S}\n", "line 2: it has 6 coordinates"),
        (f"{S}\n{S.replace('9', '', 1)}\n", "line 2: coordinate 5 is missing"),
        (f"{S}\n{S.replace('9', 'q', 1)}\n", "line 2: 'q' is not a number"),
        (f"{S},0.1\n{S},0.2\n", "unclear which columns"),
        (f"{THREE},x4,y4,z4,a,b,c\n{S},1,2,3\n{T},1,2,3\n", "line 3: it has 12 cells"),
        ("x,y,w\n1,2,3\n3,4,5\n", "1 for y and 0 for z"),
        ("\n".join(["id,x,y,z", *CORNERS[1:]]), "line 2: its polygon has 2 corner"),
    ],
)
def test_a_faulty_row_is_named(read, text, message):
    with pytest.raises(dp.InputError, match=message):
        read(text)


def test_a_first_row_with_another_box_gets_a_warning(tmp_path):
    (tmp_path / "f.csv").write_text(f"0,0,0,10,10,20\n{S}\n")
    with pytest.warns(UserWarning, match=r"a box from \(0, 0, 0\) to \(10, 10, 20\)"):
        dp.Box([10] * 3, 5, surfaces={"f": tmp_path / "f.csv"}).mesh()
