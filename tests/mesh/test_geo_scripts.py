"""Gmsh scripts: where their files lie, and what they may not do."""

import re
import subprocess
import sys
import warnings
from contextlib import suppress

import numpy as np
import pytest

from dualporosity import InputError
from dualporosity.mesh.reading import read_mesh

# A rectangle of length L, with 8 cells.
BOX = """
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, L, 1};
Physical Surface("rock") = {1};
Transfinite Curve{:} = 3; Transfinite Surface{1};
"""
SQUARE = 'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 1, 1};\n'
SIZES = "0 0 0\n1 1 1\n1 1 1\n0.1\n"
FINER = SIZES.replace("0.1", "0.05")
FIELD = """Field[1] = Structured; Field[1].TextFormat = 1; Background Field = 1;
Field[1].FileName = StrCat("sizes", ".txt");
"""
VIEW = 'View "v" {SP(0, 0, 0){1};};\n'


@pytest.fixture
def mesh(tmp_path, monkeypatch):
    """Mesh main.geo from another folder, and check that no file is made, changed or removed."""
    folder = tmp_path / 'l\'été "1" Save'
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    monkeypatch.setenv("HOME", str(tmp_path))

    def state():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    def mesh(text, others=None):
        for name, content in {"main.geo": text, **(others or {})}.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            if isinstance(content, str):
                content = content.replace("TMP", str(tmp_path)).encode()
            (folder / name).write_bytes(content)
        before = state()
        try:
            return read_mesh(folder / "main.geo")
        finally:
            assert state() == before

    mesh.folder = folder
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        yield mesh


def length(data):
    return pytest.approx(np.ptp(data.points[:, 0]), rel=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        'L = 2;\nIf (FileExists("seven.geo"))\nInclude "seven.geo";\nEndIf',
        'L = 7;\nIf (FileExists("absent.geo"))\nInclude "absent.geo";\nEndIf',
        'L = 7;\nIf (0)\nInclude "bad.geo";\nMerge "main.geo";\nExit;\nElse\nL += 0;\nEndIf',
        'If (FileExists("absent"))\nL = 1;\nElseIf (FileExists("sub"))\nL = 7;\nEndIf',
        'd[] = ListFromFile("list.txt"); L = d[1];',
        'name = "list"; d() = ListFromFile[StrCat(name, ".txt")]; L = d(1);',
        'd[] = ListFromFile("marked.txt"); L = d[0];',
        "Include 'seven.geo';",
        'If (FileExists("seven.geo")) Include "seven.geo"; Else L = 1; EndIf',
        'If (FileExists("absent.geo")) Include "absent.geo"; Exit; Else L = 7; EndIf',
        'L = -1493;\nFor i In {1:1500}\nInclude "add.geo";\nEndFor',
        'Include /* a; */\n Sprintf("sub/part%g.geo", 1)\n;',
        'Include "sub/part1.geo"; L = L + 0;',
        'Merge "sub/part1.geo";',
        'Include StrCat(CurrentDirectory, "seven.geo");',
        'Include "sub/names.geo";\nInclude StrCat(folder, "part1.geo");',
        'Include "sub/names.geo";\nd[] = ListFromFile(fixed); L = d[0];',
        'Include "sub/names.geo";\nd[] = ListFromFile(absolute); L = d[0];',
        'Include "sub/names.geo";\nL = 7 + StrCmp(own, "names.geo");',
        'Include "sub/names.geo";\nCall Load;\n',
        'Merge "sub/names.geo";\nCall Load;\n',
        'Include StrCat(StrPrefix(General.FileName), ".par");',
        'L = 0;\nInclude "again.geo";',
        'Merge "main.par";',
        'L = 1;\nInclude "aborts.geo";\nMerge "aborts.geo";\nL += 2;',
        'Merge "options.geo";',
        'L = GetValue("How long?", 7); s = GetStringValue("Name?", "a");',
        'General.NoPopup = 1; General.Terminal = 0;\nInclude "seven.geo";',
    ],
)
def test_paths_are_relative_to_the_file_that_holds_them(mesh, text):
    others = {
        "seven.geo": "L = 7;",
        "main.par": "L = 7;",
        "bad.geo": b'SystemCall "touch ran"; // \xe9',
        "list.txt": "3 7",
        "marked.txt": "7\r\n3".encode("utf-16"),
        "aborts.geo": "L += 2;\nAbort;\nL = 0;",
        "add.geo": "L += 1;",
        "again.geo": 'L += 1;\nIf (L < 7)\nInclude "again.geo";\nEndIf',
        "options.geo": "L = 1;",
        "options.geo.opt": "L = 7;",
        "sub/part1.geo": 'Include "../sub/deep/part.geo";',
        "sub/deep/part.geo": 'd[] = ListFromFile("../list.txt"); L = d[0]*FileExists("../deep");',
        "sub/list.txt": "7 1",
        "sub/names.geo": """folder = CurrentDirectory; own = CurrentFileName;
            fixed = FixRelativePath("list.txt"); absolute = AbsolutePath("list.txt");
            Macro Load
              d[] = ListFromFile("list.txt"); L = d[0];
            Return""",
    }
    assert length(mesh(text + BOX, others)) == 7


@pytest.fixture(scope="module")
def shapes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shapes")
    (folder / "box.geo").write_text("L = 7;" + BOX + "Mesh 2;")
    names = ["a.step", "a.brep", "a.stl", "a.msh", "a.vtk"]
    code = f"import gmsh; gmsh.initialize(); gmsh.open('box.geo'); [*map(gmsh.write, {names})]"
    subprocess.run([sys.executable, "-c", code], cwd=folder, check=True, capture_output=True)
    files = {f"sub/{name}": (folder / name).read_bytes() for name in names}
    return files | {"sub/b.Step": files["sub/a.step"], "sub/b.STL": files["sub/a.stl"]}


@pytest.mark.parametrize(
    "text",
    [
        'SetFactory("OpenCASCADE"); s() = ShapeFromFile(StrCat("a", ".step"));',
        'SetFactory("OpenCASCADE"); name = "a.brep"; s() = ShapeFromFile(name);',
        *(f'Merge "{name}";' for name in ["a.step", "b.Step", "b.STL", "a.msh", "a.vtk"]),
    ],
)
def test_shapes_and_meshes_are_merged(mesh, shapes, text):
    assert length(mesh('Include "sub/load.geo";', shapes | {"sub/load.geo": text})) == 7


def test_sizes_come_from_files(mesh):
    count = len(
        mesh(SQUARE + 'Field[1] = MathEval; Field[1].F = "0.1"; Background Field = 1;').cells
    )
    others = {"sub/field.geo": FIELD, "sub/sizes.txt": SIZES, "sizes.txt": FINER}
    assert len(mesh(SQUARE + 'Include "sub/field.geo";', others).cells) == count
    finer = len(mesh(SQUARE + FIELD).cells)
    assert finer > 3 * count
    view = 'View "h" {ST(-1, -1, 0, 9, -1, 0, -1, 9, 0){0.05, 0.05, 0.05};};'
    text = SQUARE + 'Merge "sub/h.pos";\nBackground Mesh View[0];'
    assert len(mesh(text, {"sub/h.pos": view}).cells) == pytest.approx(finer, rel=0.05)


def test_a_field_finds_its_file_in_the_working_folder_too(mesh):
    with pytest.warns(UserWarning, match="line 3: 'sizes.txt' does not lie beside this file"):
        data = mesh(SQUARE + FIELD, {"../elsewhere/sizes.txt": FINER})
    assert len(data.cells) > 800


@pytest.mark.parametrize(
    "text",
    [
        'Mesh 2;\nSave "mine.msh";\nExit;',
        'Mesh 2; Save "TMP/new.msh"; Save StrCat(CurrentDir, "mine.msh"); Exit 0; Rubbish',
        'Save "absent/a.step"; Save "a.unknown"; Print "a.png"; Print.Width = 100;',
        "Exit;\nSave this for later: it's not done",
        "Abort;\n/* notes",
        'Include "leaves.geo"; Delete All;',
        'Merge "leaves.geo";\nDelete All;',
        "For i In {1:3}\nIf (i == 2)\nExit;\nEndIf\nEndFor\nDelete All;",
        "Macro Save\nDelete All;\nReturn\n",
        "Macro Leave\nExit;\nReturn\nCall Leave;\nDelete All;",
        'Printf("a") > "mine.msh"; Printf("%g", 1 > 0) >> "TMP/a.txt"; Printf("b") >> "mine.msh";',
        'CreateDir "TMP/new"; CreateDir "sub"; Printf("a") > "sub/a"; SetName "TMP/name";',
        'General.LogFileName = "TMP/log"; S2N["General"] . LogFileName = "mine.msh";',
        "General.Verbosity = 99; Mesh 2;",
        VIEW + 'Save View[0] "TMP/v.pos"; name = "TMP/w.pos"; Save View[1 - 1] name;',
        'Mesh 2; Plugin(Bubbles).OutputFile = "TMP/b.geo"; Plugin(Bubbles).Run;',
        """Mesh 2; Plugin(BoundaryAngles).Save = 1; Plugin(BoundaryAngles).Dir = "TMP/new";
        Plugin(BoundaryAngles).Filename = "TMP/a"; Plugin(BoundaryAngles).Run;""",
        "SplitCurrentWindowVertical 0.5; SetCurrentWindow 1; UnsplitWindow; Draw;",
        'Save = 1; Merge = 2; Dir = "a"; S2N["Print"] = 3; x = Save + Merge + Print;',
        'Printf("No SystemCall, no Exit"); // ExternalProcess',
    ],
)
def test_commands_that_write_or_leave_do_no_harm(mesh, text):
    others = {"mine.msh": "mine", "leaves.geo": 'Include "exit.geo";\nDelete All;'}
    data = mesh("L = 7;" + BOX + text, others | {"exit.geo": "Exit;"})
    assert (len(data.cells), length(data), data.regions[0].name) == (8, 7, "rock")


def test_exit_leaves_the_mesh_that_the_end_of_the_file_would(mesh):
    corners = "Point(1) = {0, 0, 0}; Point(2) = {500, 0, 0}; Point(3) = {0, 300, 0};"
    sides = "Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 1};"
    text = corners + sides + "Curve Loop(1) = {1:3}; Plane Surface(1) = {1};"
    assert np.array_equal(mesh(text + "Exit;").points, mesh(text).points)


@pytest.mark.parametrize(
    "text",
    [
        'Printf("L = %g;", 7) > "mine.geo";\nInclude "./mine.geo";' + BOX,
        'Printf("L += 3;") >> "mine.geo"; Printf("L += 3;") >> "mine.geo"; Include "mine.geo";'
        + BOX,
        'Printf("7") > "new.txt"; d[] = ListFromFile("new.txt"); L = d[0];' + BOX,
        "L = 7;" + BOX + 'Save "a.brep";\nDelete All;\nMerge "a.brep";',
        "L = 7;" + BOX + 'Mesh 2; Save "a.msh";\nDelete All;\nMerge "a.msh";',
        'General.TmpFileName = "../../../../..TMP/precious";\nDelete All;\nL = 7;' + BOX,
    ],
)
def test_a_script_reads_what_it_wrote(mesh, text):
    assert length(mesh(text, {"mine.geo": "L = 1;\n", "../precious": "mine"})) == 7


@pytest.mark.parametrize(
    "text, message",
    [
        ('SystemCall "touch TMP/ran";', "main.geo: line 2: SystemCall"),
        ('NonBlockingSystemCall "touch TMP/ran";', "line 2: NonBlockingSystemCall"),
        ('OnelabRun("a", "touch TMP/ran");', "line 2: OnelabRun"),
        (
            'Field[1] = ExternalProcess; Field[1].CommandLine = "touch TMP/ran";\n'
            "Background Field = 1;",
            "line 2: ExternalProcess",
        ),
        ('S2N[StrCat("Sys", "tem")] "touch TMP/ran";', "line 2: S2N"),
        ('StringToName["Save"] /**/ StrCat("TMP/", "a.msh");', "line 2: StringToName"),
        ('x = "\\"; System "touch TMP/ran"; // ";', "line 2: System"),
        ('Include "inner.geo";', "inner.geo: line 2: System"),
        ('Include StrCat("inner", ".geo");', "inner.geo: line 2: System"),
        ('Merge "inner.pos";', "inner.pos: line 2: System"),
        ('Merge "a.step";', "a.step.opt: line 2: System"),
        ('Merge "a.py";', "line 2: to merge a.py"),
        ('Merge "a.msh.gz";', "line 2: to merge a.msh.gz"),
        (
            """Printf(StrCat("Sys", "tem 'touch TMP/ran';")) > "new.geo";\nInclude "new.geo";""",
            "new.geo: line 1: System",
        ),
    ],
)
def test_a_script_runs_no_program(mesh, text, message):
    inner = '/* a\n */ System "touch TMP/ran";'
    others = dict.fromkeys(["inner.geo", "inner.pos", "a.step", "a.step.opt", "a.py"], inner)
    with pytest.raises(InputError, match=f"{message}.*runs other programs"):
        mesh(SQUARE + text, others)


@pytest.mark.parametrize(
    "text",
    [
        # The second pass starts on the line after For, and the search for EndIf misses a quote.
        """For i In {1:2} s = "\nSystem 'touch TMP/ran'; //";\nEndFor""",
        """If (0)\nE"; EndIf System 'touch TMP/ran'; //";\nEndIf""",
    ],
)
def test_a_string_cannot_become_a_command(mesh, tmp_path, text):
    with suppress(InputError):
        mesh(SQUARE + text)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    "text, message",
    [
        ("Point(1) = {0, 0;", r"main.geo: Gmsh could not mesh it: line 2: syntax error"),
        ('Include "fine.geo"; s = "a\nb"; /*\n*/ Save "a.msh";\nx = y;', "it: line 5: .*'y'"),
        ('Include "sub/bad.geo";', r"it: .*sub/bad.geo: line 3: Unknown variable 'y'"),
        ("Line(9) = {1, 99};", "Unknown.*99.*line 2: Could not add line"),
        ("\nMesh.Sise = 1;", "line 3: Unknown number option 'Mesh.Sise'"),
        ('\nInclude "absent.geo";', "main.geo: line 3: cannot read .*absent.geo"),
        ('Merge "absent.step";', "main.geo: line 2: cannot read .*absent.step"),
        ('d[] = ListFromFile("absent.txt");', "line 2: Could not open file '.*/absent.txt'"),
        (FIELD, "line 3: .* file '.*/sizes.txt'"),
        ('Include "loop.geo";', "loop.geo: line 1: loop.geo includes itself"),
        ("x = y;\nMesh 2;\nExit;", "line 2: Unknown variable 'y'"),
        ("\nExit 3;", "it: line 3: it exits with status 3"),
        ('Error("too thin");', "line 2: too thin"),
        ('If (1)\nError(StrCat("%g", " m"), 2); Abort;\nEndIf', "line 3: 2 m"),
        ('\nSave "a.msh"\n', "line 3: .*not closed"),
        ('\nx = "a;', "line 3: .*not closed"),
        ('RenameFile["fine.geo", "b.geo"];', "line 2: RenameFile is not supported"),
    ],
)
def test_an_error_names_the_file_and_the_line(mesh, text, message):
    others = {"fine.geo": "\n\na = 1;", "sub/bad.geo": "\n\nx = y;"}
    with pytest.raises(InputError, match=message) as caught:
        mesh(SQUARE + text, others | {"loop.geo": 'Include "loop.geo";'})
    assert not re.search(r"dp\d", str(caught.value))


@pytest.mark.parametrize(
    "text, others, message",
    [
        ("", {"main.geo.opt": 'System "touch TMP/ran";'}, "main.geo.opt is not read"),
        ('d[] = ListFromFile("a");', {"a": "x y\n1 2"}, "line 6: Ignoring 'x' in file '.*/a'"),
        ("General.AbortOnError = 0;\nx = y;", {}, "went on after an error: line 7"),
        (
            'Include "a.geo";\nInclude "./a.geo";\nSave "a.brep"; x = FileExists("a.brep");',
            {"a.geo": b"// gr\xe8s"},
            "a.geo is not Unicode",
        ),
    ],
)
def test_what_is_passed_over_or_guessed_is_said_once(mesh, text, others, message):
    with pytest.warns(UserWarning, match=message) as caught:
        data = mesh("L = 7;" + BOX + text, others)
    assert (len(caught), length(data)) == (1, 7)
