"""Values that facets take from their features, and lines of maps as macrofractures."""

import tomllib
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import shapely
from gis_files import write_geojson, write_layer
from support import python

import dualporosity as dp
from dualporosity.attributes.features import Features
from dualporosity.case.reading import read_case

#: Two joints run from west to east. A third, which hardly conducts, crosses one at a sharp angle.
JOINTS = [[(0, 30), (100, 30)], [(0, 70), (100, 70)], [(10, 15), (90, 45)]]
CASE = """
[mesh]
shape = "map"
outline = [[0, 0], [100, 0], [100, 100], [0, 100]]
cell_size = 40

[mesh.lines]
west = [[0, 0], [0, 100]]
east = [[100, 0], [100, 100]]
joints = { file = "joints.csv" }

[fluid]
viscosity = 1e-3

[regions.rock]
model = "darcy"
permeability = 1e-12

[boundaries]
west.pressure = 1e5
east.pressure = 0

[macrofractures.joints]
aperture = { attribute = "width" }
"""
#: Two level planes run through a box from end to end, and a cave cuts across both.
BOX = """
degree = 1

[mesh]
shape = "box"
size = [10, 10, 10]
cell_size = 5
surfaces.planes = { file = "planes.csv" }
blocks.cave = [[4, 0, 0], [6, 10, 10]]

[fluid]
viscosity = 1e-3

[regions]
rock = { model = "darcy", permeability = 1e-16 }
cave = { model = "stokes" }

[boundaries]
xmin.pressure = 1e5
xmax.pressure = 0

[macrofractures.planes]
aperture = { attribute = "width" }
"""
TABLE = """x0;y0;x1;y1;width (mm);gappy;kind;signed;stage (barg)
0;30;100;30;1,5;2;open;1;1
0;70;100;70;0,5;NA;open;0;2
10;15;90;45;0,025;;vein;-1;3
"""


def flow(*apertures):
    """The flow through the rock and some joints from west to east, which lie side by side."""
    return 1e5 / 100 / 1e-3 * (100 * 1e-12 + sum(each**3 / 12 for each in apertures))


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    folder = tmp_path_factory.mktemp("joints")
    (folder / "joints.csv").write_text(TABLE)
    (folder / "case.toml").write_text(CASE)
    return folder / "case.toml"


@cache
def _study(case):
    return dp.load_case(case)


def varied(case, *overrides):
    """The case with some overrides, on the mesh that all tests share."""
    return _study(case).varied(read_case(case, list(overrides)))


def by_joint(domain, attribute):
    """The value on each joint, which all of that joint's facets must have."""
    mask = domain.cells.marked(domain.boundary("joints").members)
    assert mask.sum(axis=1).max() == 2  # so that no array by cell would do
    values = Features(domain, "joints").on_facets(attribute, mask)
    heights = domain.cells.facet_points(mask)[..., 1]
    joint = np.select([np.isclose(heights, y).all(axis=1) for y in (30, 70)], [0, 1], 2)
    return [np.unique(values[joint == number]).item() for number in range(3)]


def square(joints, **lines):
    outline = [[0, 0], [100, 0], [100, 100], [0, 100]]
    sides = {"west": [[0, 0], [0, 100]], "east": [[100, 0], [100, 100]]}
    return dp.Map(outline, 40, lines=sides | {"joints": {"file": joints, "crs": "none"}} | lines)


def problem(mesh, aperture, **boundaries):
    sides = {"west": dp.Boundary(pressure=1e5), "east": dp.Boundary(pressure=0)}
    return dp.Problem(
        mesh,
        viscosity=1e-3,
        regions={"rock": dp.Darcy(permeability=1e-12)},
        boundaries=sides | boundaries,
        macrofractures={"joints": dp.Macrofracture(aperture=aperture)},
    )


@pytest.mark.parametrize(
    "value, in_mm",
    [
        ('{attribute="width"}', [1.5, 0.5, 0.025]),
        ('{attribute="width", unit="mm", scale=2, offset=1}', [4, 2, 1.05]),
        ('{attribute="gappy", unit="cm", scale=2, default=3}', [40, 30, 30]),
        ('{attribute="gappy", scale=1e-3, default="0.1 mm"}', [2, 0.1, 0.1]),
    ],
)
def test_each_facet_has_the_value_of_its_own_row(case, value, in_mm):
    study = varied(case, f"macrofractures.joints.aperture={value}")
    aperture = study.problem.macrofractures["joints"].aperture
    assert by_joint(study.domain, aperture) == pytest.approx(1e-3 * np.array(in_mm))


def test_check_gives_the_range(case, cli):
    printed = cli("check", case, "--no-plots")
    assert "The aperture of its 3 feature(s) is 2.5e-05 to 0.0015 m." in printed


def test_a_gauge_unit_in_a_header_counts_from_the_atmosphere(case):
    study = varied(case, 'boundaries.joints.pressure={attribute="stage"}')
    found = by_joint(study.domain, study.problem.boundaries["joints"].pressure)
    assert found == pytest.approx([201_325, 301_325, 401_325])


@pytest.mark.parametrize(
    "value, message",
    [
        ('{attribute="widht"}', "has the attribute 'widht'. Did you mean 'width'"),
        ('{atribute="width"}', "Did you mean 'attribute'"),
        ('{attribute="width", defualt=1}', "Did you mean 'default'"),
        ('{attribute="gappy"}', r"2 of the 3 feature\(s\) of 'joints' have no gappy: number 2, 3"),
        ('{attribute="kind"}', "joints.csv, column 'kind': line 2: 'open' is not a number"),
        ('{attribute="signed"}', "positive, but signed gives 0 for feature 2, -1 for feature 3"),
        ('{attribute="gappy", default=0}', "default must be positive"),
        ('{attribute="gappy", default="1 bar"}', ": default: "),
        ('{attribute="width", unit="cm"}', "the file gives .* in 'mm'"),
        ('{attribute="stage"}', "a unit like m is needed"),
        ('[{attribute="width"}]', "must be the whole value"),
    ],
)
def test_a_bad_attribute_is_refused(case, value, message):
    with pytest.raises(dp.InputError, match=f"macrofractures.joints.aperture.*{message}"):
        varied(case, f"macrofractures.joints.aperture={value}")


@pytest.mark.parametrize(
    "key, message",
    [
        ("regions.rock.permeability", "only a macrofracture or a boundary"),
        ("mesh.thickness", "only a macrofracture or a boundary"),
        ("boundaries.joints.velocity", "this is a vector"),
        ("boundaries.joints.outflow_rate", "one number for the whole group"),
        ("boundaries.edge.pressure", "'edge' has no attributes"),
        ("boundaries.west.pressure", "no feature of 'west' has the attribute"),
    ],
)
def test_only_some_keys_take_an_attribute(case, key, message):
    with pytest.raises(dp.InputError, match=f"{key}: .*{message}"):
        varied(case, f'{key}={{attribute="width"}}')


def test_python_refuses_what_it_cannot_convert(case):
    domain = _study(case).domain
    with pytest.raises(dp.InputError, match="joints.aperture: the file gives .* in 'mm'"):
        dp.solve(problem(domain, dp.Attribute("width")))
    with pytest.raises(dp.InputError, match="scale must be a finite number"):
        dp.Attribute("width", scale="mm")
    in_region = problem(domain, 1e-3)
    in_region.regions["rock"] = dp.Darcy(permeability=dp.Attribute("width"))
    with pytest.raises(dp.InputError, match="regions.rock.permeability cannot be an Attribute"):
        dp.solve(in_region)


@pytest.mark.parametrize("suffix", ["geojson", "gpkg"])
def test_gis_files_have_numbers_texts_and_nulls(tmp_path, suffix):
    write = write_geojson if suffix == "geojson" else write_layer
    null = None if suffix == "geojson" else np.nan
    attributes = {"W": [2.0, null, 3.0], "TEXT": ["1.5", " ", "2e0"], "KIND": ["1", "vein", "2"]}
    path = write(tmp_path / f"joints.{suffix}", [*map(shapely.LineString, JOINTS)], **attributes)
    domain = dp.Domain(square(path))
    assert by_joint(domain, dp.Attribute("W", scale=2, default=7)) == [4, 7, 6]
    assert by_joint(domain, dp.Attribute("TEXT", default=7)) == [1.5, 7, 2]
    with pytest.raises(dp.InputError, match="feature 2 of 'joints' has KIND = 'vein'"):
        by_joint(domain, dp.Attribute("KIND"))


def test_a_boundary_takes_an_attribute_also_as_a_factor(case):
    stages = dp.Schedule([0], [1e5], factor=dp.Attribute("gappy", default=3))
    ditches = problem(_study(case).domain, 1e-3)
    ditches.macrofractures.clear()
    ditches.boundaries = {"joints": dp.Boundary(pressure=stages, leakance=1e-14)}
    # Such tight beds leave the rock at one pressure: the stages' mean over their length.
    lengths = [100, 100, np.hypot(80, 30)]
    mean = np.average([2e5, 3e5, 3e5], weights=lengths)
    assert dp.solve(ditches).mean_pressure["fracture"] == pytest.approx(mean, rel=1e-4)
    assert stages.at(0) == dp.Attribute("gappy", scale=1e5, default=3e5)


def test_joints_conduct_by_their_own_apertures_on_any_ranks(case, cli):
    summary = cli.run(case)
    assert summary["outflow"]["east"]["fracture"] == pytest.approx(flow(1.5e-3, 0.5e-3), rel=2e-3)
    aperture = summary["case"]["macrofractures"]["joints"]["aperture"]
    assert aperture == {"attribute": "width", "unit": "mm"}
    script = (
        "import sys, dualporosity as dp\n"
        "outflow = dp.load_case(sys.argv[1]).solve().outflow['east']['fracture']\n"
        f"assert abs(outflow / {summary['outflow']['east']['fracture']!r} - 1) < 1e-8"
    )
    python(3, "-c", script, case)


def test_untidy_traces_run_with_warnings(tmp_path):
    traces = [
        [(-20, 30), (120, 30)],  # which leaves the outline at both ends
        [(10, 90), (20, 100), (60, 100)],  # which runs along it
        [(40, 30), (60, 30)],  # which lies on the first
        [(30, 60), (70, 60)],  # which a drain follows in part
        [(200, 0), (200, 50)],  # which is outside, and so needs no width
    ]
    widths = [1.0, 0.1, 0.2, 0.1, None]
    path = write_geojson(tmp_path / "traces.geojson", [*map(shapely.LineString, traces)], W=widths)
    mesh = square(path, drain=[[50, 60], [80, 60]])
    with pytest.warns(UserWarning) as caught:
        untidy = problem(
            mesh, dp.Attribute("W", scale=1e-3), drain=dp.Boundary(pressure=3.5e4, leakance=1e-15)
        )
        solution = dp.solve(untidy)
    warned = "\n".join(str(each.message) for each in caught)
    assert "runs along the outline for 40 m" in warned
    assert "that part went to lines.drain" in warned
    assert "parts of lines.joints run together for 20 m" in warned
    assert "share facets but differ in W: 1 and 3" in warned
    assert solution.outflow["east"]["fracture"] == pytest.approx(flow(1e-3), rel=1e-2)


def test_a_trace_through_a_cave_ends_on_its_walls():
    cave = {"cave": [[40, 20], [60, 20], [60, 40], [40, 40]]}
    outline = [[0, 0], [100, 0], [100, 100], [0, 100]]
    lines = {"west": [[0, 0], [0, 100]], "east": [[100, 0], [100, 100]], "joints": JOINTS[0]}
    with pytest.warns(UserWarning, match="runs through a conduit or along its wall for 20 m"):
        karst = dp.Problem(
            dp.Map(outline, 40, areas=cave, lines=lines),
            viscosity=1e-3,
            regions={"rock": dp.Darcy(permeability=1e-16), "cave": dp.Conduit()},
            boundaries={"west": dp.Boundary(pressure=1e5), "east": dp.Boundary(pressure=0)},
            macrofractures={"joints": dp.Macrofracture(aperture=1e-3)},
        )
    outflow = dp.solve(karst).outflow["east"]["fracture"]
    assert outflow == pytest.approx(1e5 / 80 / 1e-3 * 1e-9 / 12, rel=1e-3)


def test_polygons_conduct_by_their_own_apertures_and_end_on_a_cave(tmp_path):
    corners = ",".join(f"{axis}{corner}" for corner in range(1, 5) for axis in "xyz")
    rows = [f"0,0,{z},10,0,{z},10,10,{z},0,10,{z},{width}" for z, width in ((3, 2), (7, 1))]
    (tmp_path / "planes.csv").write_text("\n".join([f"{corners},width (mm)", *rows]))
    (tmp_path / "case.toml").write_text(BOX)
    with pytest.warns(UserWarning, match="a conduit or its wall holds 40 m²"):
        study = dp.load_case(tmp_path / "case.toml")
    expected = 1e5 / 8 / 1e-3 * 10 * (2e-3**3 + 1e-3**3) / 12
    assert study.solve().outflow["xmax"]["fracture"] == pytest.approx(expected, rel=1e-2)


def test_a_scale_is_fitted_and_written_back(case, cli, tmp_path):
    aperture = "macrofractures.joints.aperture"
    reading = f'observations.spring={{of="outflow.east.fracture", value={flow(3e-3, 1e-3)}}}'
    marked = f'{aperture}={{attribute="width", unit="mm", scale={{fit=1}}}}'
    cli("fit", case, "--set", marked, "--set", reading, "--output", "out", "--no-plots")
    fitted = tomllib.loads((tmp_path / "out" / "fitted.toml").read_text())
    expected = {"attribute": "width", "unit": "mm", "scale": pytest.approx(2, rel=1e-3)}
    assert fitted["macrofractures"]["joints"]["aperture"] == expected
    bare = f'{aperture}={{attribute="gappy", unit="mm", default={{fit=1}}}}'
    assert 'fit = "1 mm"' in cli("fit", case, "--set", bare, "--set", reading, status=2)


def test_a_default_is_fitted_from_python(case):
    aperture = dp.Attribute("gappy", scale=1e-3, default=dp.Free(1e-3))
    domain = _study(case).domain
    truth = dp.solve(problem(domain, replace(aperture, default=1.7e-3)))
    spring = dp.Observation("outflow.east.fracture", truth.outflow["east"]["fracture"])
    found = dp.fit(problem(domain, aperture), {"spring": spring})
    default = found.parameters["macrofractures.joints.aperture.default"]
    assert default.value == pytest.approx(1.7e-3, rel=1e-3)
