"""Gmsh files, as Gmsh itself writes them."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import python

import dualporosity as dp
from dualporosity.mesh.reading import read_mesh

GEOMETRY = """
Point(1) = {0, 0, 0}; Point(2) = {2, 0, 0}; Point(3) = {2, 1, 0}; Point(4) = {0, 1, 0};
Point(5) = {2, 2, 0}; Point(6) = {0, 2, 0}; Point(7) = {5, 5, 0}; Point(8) = {6, 5, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Line(5) = {3, 5}; Line(6) = {5, 6}; Line(7) = {6, 4}; Line(8) = {7, 8};
Curve Loop(1) = {1, 2, 3, 4}; Plane Surface(1) = {1};
Curve Loop(2) = {-7, -6, -5, 3}; Plane Surface(2) = {2}; // clockwise
Physical Surface("grès fissuré", 1000) = {1};
Physical Surface(300) = {2};
Physical Surface("everything", 5) = {1, 2};
Physical Curve("left side", 200) = {4};
Physical Curve("right", 456) = {2};
Physical Curve("both", 9) = {2, 4};
Physical Curve("interface", 3) = {3};
Physical Curve("stray", 4) = {8};
Physical Point("right", 200) = {7, 1};
Mesh.MeshSizeMax = 0.6;
"""
WRITER = """
import gmsh
gmsh.initialize(readConfigFiles=False)
gmsh.open("two.geo")
gmsh.model.mesh.generate(2)
def write(name, **options):
    for key, value in options.items():
        gmsh.option.setNumber("Mesh." + key, value)
    gmsh.write(name + ".msh")
for version in (2.2, 4.1):
    for binary in (0, 1):
        write(f"{version}-{binary}", MshFileVersion=version, Binary=binary, SaveParametric=0)
        write(f"{version}-{binary}-uv", SaveParametric=1)
write("all", SaveAll=1, SaveParametric=1, Binary=0)
write("old", MshFileVersion=4.0, SaveAll=0, SaveParametric=0)
gmsh.model.mesh.setOrder(2)
write("curved", MshFileVersion=4.1)
gmsh.model.mesh.setOrder(1)
gmsh.model.mesh.recombine()
write("quads")
gmsh.clear()
gmsh.model.occ.addSphere(0, 0, 0, 1)
gmsh.model.occ.synchronize()
gmsh.model.mesh.generate(3)
write("ball", MshFileVersion=4.1, SaveParametric=0)
for version in (2.2, 4.1):
    for binary in (0, 1):
        gmsh.option.setNumber("Mesh.SaveParametric", 1)
        write(f"ball-{version}-{binary}-uv", MshFileVersion=version, Binary=binary)
"""
FORMATS = ["2.2-0.msh", "2.2-1.msh", "4.1-0.msh", "4.1-1.msh"]
PARAMETRIC = [name.replace(".msh", "-uv.msh") for name in FORMATS]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("maillés")
    (path / "two.geo").write_text(GEOMETRY, encoding="utf-8")
    python(1, "-c", WRITER, cwd=path)
    return path


@pytest.mark.parametrize("name", [*FORMATS[1:], *PARAMETRIC, "all.msh", "two.geo"])
def test_every_format_gives_the_same_mesh_and_groups(folder, name):
    def groups(data):
        regions = {(group.name, group.tag): sorted(group.members) for group in data.regions}
        boundaries = {}
        for group in data.boundaries:
            on_mesh = group.members[(group.members >= 0).all(axis=1)]
            centres = data.points[on_mesh].mean(axis=1).round(6)
            boundaries[group.name, group.tag] = sorted(centres.tolist())
        return regions, boundaries

    data, first = read_mesh(folder / name), read_mesh(folder / FORMATS[0])
    assert data.points[data.cells] == pytest.approx(first.points[first.cells], abs=1e-14)
    assert groups(data) == groups(first)


@pytest.mark.parametrize("name", [FORMATS[0], "two.geo"])
def test_a_file_gives_the_exact_flow(folder, name):
    rock = dp.Reservoir(fracture_mobility=1, matrix_mobility=3, shape_factor=0)
    ends = {"left side": dp.Boundary(matrix_pressure=4), 456: dp.Boundary(matrix_pressure=0)}
    regions = {"gre\u0300s fissuré": rock, 300: dp.Conduit()}
    solution = dp.solve(dp.Problem(folder / name, viscosity=1, regions=regions, boundaries=ends))
    flows = {group: flow["matrix"] for group, flow in solution.outflow.items()}
    assert flows == pytest.approx({"left side": -6, "right": 6, "both": 0}, abs=1e-11)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("name", ["2.2-0.msh", "4.1-0.msh", "two.geo"])
def test_text_as_windows_saves_it(folder, tmp_path, recwarn, name, encoding):
    text = (folder / name).read_text(encoding="utf-8").replace("\n", "\r\n")
    (tmp_path / name).write_bytes(text.encode(encoding))
    data = read_mesh(tmp_path / name)
    assert np.array_equal(data.cells, read_mesh(folder / name).cells)
    assert "grès fissuré" in [group.name for group in data.regions]
    said = [str(warning.message) for warning in recwarn]
    assert len(said) == (encoding == "cp1252")
    line = text[: text.index("grès")].count("\n") + 1
    assert all(f"{name} is not Unicode" in text and f"line {line} " in text for text in said)


@pytest.mark.parametrize("name", [*FORMATS, *PARAMETRIC])
def test_binary_numbers_are_not_taken_for_text(folder, tmp_path, recwarn, name):
    warnings.simplefilter("always")
    read_mesh(folder / name)
    assert not recwarn
    raw = (folder / name).read_bytes()
    (tmp_path / name).write_bytes(raw.replace("grès fissuré".encode(), b"gr\xe8s"))
    (tmp_path / "merges.geo").write_text(f'Merge "{name}";')
    for path in (tmp_path / name, tmp_path / "merges.geo"):
        assert "grès" in [group.name for group in read_mesh(path).regions]
        assert f"{name} is not Unicode" in str(recwarn.pop().message) and not recwarn


@pytest.mark.parametrize("name", PARAMETRIC)
def test_parametric_nodes_of_points_curves_surfaces_and_volumes(folder, name):
    data, plain = read_mesh(folder / f"ball-{name}"), read_mesh(folder / "ball.msh")
    assert data.points[data.cells] == pytest.approx(plain.points[plain.cells], abs=1e-14)


@pytest.mark.parametrize(
    "name, message",
    [
        ("curved", "second-order"),
        ("quads", "quadrilaterals"),
        ("old", "version 4"),
        ("none", "No such file"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(folder, name, message):
    with pytest.raises(dp.InputError, match=message):
        read_mesh(folder / f"{name}.msh")


@pytest.mark.filterwarnings("ignore:.*damaged.msh is")
@pytest.mark.parametrize("name", [*FORMATS, *PARAMETRIC[:2]])
@given(permille=st.integers(0, 995), byte=st.integers(0, 255))
def test_damage_is_an_input_error(folder, name, permille, byte):
    whole, path = (folder / name).read_bytes(), folder / "damaged.msh"
    at = permille * len(whole) // 1000
    path.write_bytes(whole[:at])
    with pytest.raises(dp.InputError, match="damaged.msh"):
        read_mesh(path)
    path.write_bytes(whole[:at] + bytes([byte]) + whole[at + 1 :])
    try:
        data = read_mesh(path)
    except dp.InputError:
        return
    assert 0 <= data.cells.min() <= data.cells.max() < len(data.points)


def test_a_geometry_may_include_another(folder, tmp_path):
    (tmp_path / "outer.geo").write_text(
        f'// no SystemCall here\nInclude "{folder / "two.geo"}";', "utf-8"
    )
    assert len(read_mesh(tmp_path / "outer.geo").cells) == len(read_mesh(folder / "two.geo").cells)


def test_two_circles_that_were_not_fragmented(tmp_path):
    (tmp_path / "apart.geo").write_text("""
        SetFactory("OpenCASCADE");
        Rectangle(1) = {-3, -3, 0, 6, 6}; Disk(2) = {0, 0, 0, 1}; Disk(3) = {0, 0, 0, 1};
        BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}
        MeshSize{PointsOf{Surface{1};}} = 0.7; MeshSize{PointsOf{Surface{3};}} = 0.3;
        Physical Surface("rock") = {1}; Physical Surface("well") = {3};
    """)
    with pytest.raises(dp.InputError, match="touch near.*without sharing nodes"):
        dp.Domain(tmp_path / "apart.geo")
