"""The maps of the fields, with their streamlines, ticks and units."""

from itertools import combinations

import numpy as np
import pytest
from dualporosity.demos.common import CASES
from matplotlib import colormaps
from matplotlib.image import imread
from support import box_mesh, contrast, rock, well

import dualporosity as dp
from dualporosity.case.display import display_scales, display_units
from dualporosity.case.reading import read_case
from dualporosity.plots import colours, streamlines, ticks
from dualporosity.plots.fields import draw
from dualporosity.plots.figures import new_figure
from dualporosity.plots.rasters import Raster, rasters
from dualporosity.plots.scales import scales


@pytest.fixture(autouse=True)
def few_pixels(monkeypatch):
    monkeypatch.setattr("dualporosity.plots.rasters.PIXELS", 48)


@pytest.fixture
def bars(monkeypatch):
    """The label and the colour scale of each bar that is drawn."""
    drawn = []
    add_bar = colours.add_bar

    def keep(axes, inches, scale, label):
        drawn.append((label, scale))
        return add_bar(axes, inches, scale, label)

    monkeypatch.setattr(colours, "add_bar", keep)
    return drawn


def test_a_picture_has_its_layers_the_right_way_up(tmp_path, bars):
    data = box_mesh([np.linspace(0, 5, 6), np.linspace(0, 1, 3)], [], top=lambda x, y: y > 0.5)
    regions = {"reservoir": rock(), "top": rock(fracture_mobility=5.0)}
    ends = {"x0": dp.Boundary(fracture_pressure=1), "x1": dp.Boundary(fracture_pressure=0)}
    solution = dp.solve(dp.Problem(data, viscosity=1, regions=regions, boundaries=ends))
    figure = draw(rasters(solution._fields))
    (axes,) = [a for a in figure.axes if a.get_title() == "Permeability: fractures"]
    image = axes.images[0]
    assert image.origin == "lower" and image.get_extent() == pytest.approx([0, 5, 0, 1])
    (scale,) = [scale for label, scale in bars if label == "permeability (m²)"]
    assert [scale.low, scale.high] == pytest.approx([0.1, 5])

    pixels = imread(solution.plot(tmp_path / "layers.png"))[::-1]
    for height, end_of_scale in ((0.25, 0.0), (0.75, 1.0)):
        column, row = axes.transData.transform((2.5, height)).astype(int)
        assert pixels[row, column] == pytest.approx(colormaps["cividis"](end_of_scale), abs=0.01)


@pytest.mark.parametrize("width, height", [(100, 500), (5000, 10)])
def test_panels_keep_their_text_apart_and_their_arrows_downstream(width, height):
    x, y = np.linspace(0, width, 20), 6.2e6 + np.linspace(0, height, 20)
    ramp = np.add.outer(y - y[0], x)
    values = {"conduit": 0 * ramp, "fracture_permeability": 1e-12 + 0 * ramp}
    values["matrix_permeability"] = values["fracture_permeability"]
    for prefix in ("", "matrix_"):
        values[f"{prefix}pressure"] = -123456 - ramp / 1e4
        values[f"{prefix}velocity"] = np.multiply.outer(1 + ramp, [-width, height])
    figure = draw([Raster((0, 1), x, y, ", z = 1234.5 m", values, scales())])
    boxes = [axes.get_tightbbox() for axes in figure.axes]
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
    axes = figure.axes[1]
    tip = axes.collections[-1].get_paths()[0].vertices[0]
    shown = axes.bbox.size * [-1, 1]
    assert tip / np.linalg.norm(tip) == pytest.approx(shown / np.linalg.norm(shown))


def test_streamlines_follow_a_vortex_and_keep_out_of_a_gap():
    points = np.add.outer(1j * np.arange(200), np.arange(200)) - (99.5 + 99.5j)
    lines = streamlines.streamlines(np.where(abs(points) < 20, np.nan, 1e-30j * points))
    lines = [line - (99.5 + 99.5j) for line in lines]
    assert max(np.ptp(abs(line)) for line in lines) < 0.01
    assert all((np.angle(line[1:] / line[:-1]) > 0).all() for line in lines)
    radii = np.sort([abs(line[0]) for line in lines])
    assert 20 < radii[0] < 30 and radii[-1] > 110 and np.diff(radii).max() < 15
    assert streamlines.streamlines(0 * points) == []


@pytest.mark.parametrize(
    "limits, expected, marks",
    [((1.5e-3, 4.5e-3), "2×10⁻³ 3×10⁻³ 4×10⁻³", 0), ((0.95, 150), "10⁰ 10¹ 10²", 16)],
)
def test_the_ticks_of_a_log_axis(limits, expected, marks):
    axes = new_figure(3, 3).subplots()
    axes.set(yscale="log", ylim=limits)
    ticks.logarithmic(axes.yaxis, "left")
    labels = axes.get_yticklabels(which="both")
    shown = [t.get_text() for t in labels if limits[0] <= t.get_position()[1] <= limits[1]]
    assert " ".join(shown) == expected
    assert sum(len(line.get_ydata()) for line in axes.lines) == marks


def test_a_picture_names_its_units_and_is_drawn_in_them(bars):
    solution = dp.solve(contrast(well("well3d", 4), 10))
    units = {"length": "ft", "time": "day", "pressure": "barg", "permeability": "mD"}
    si, field = (draw(rasters(solution._fields, each)) for each in (None, units))
    expected = {
        "Pressure": ("pressure (Pa)", "pressure (barg)", lambda p: (p - 101325) / 1e5),
        "Speed": ("speed (m/s)", "speed (ft/day)", lambda u: u * 86400 / 0.3048),
        "Permeability": ("permeability (m²)", "permeability (mD)", lambda k: k * 101325e10),
    }
    assert len(si.axes) == 12
    for plain, axes, *own in zip(si.axes, field.axes, bars[:12], bars[12:], strict=True):
        *labels, convert = expected[axes.get_title().partition(":")[0]]
        before, image = plain.images[0], axes.images[0]
        assert [label for label, _ in own] == labels
        assert own[1][1].high == pytest.approx(convert(own[0][1].high), rel=1e-12, abs=0)
        assert np.multiply(image.get_extent(), 0.3048) == pytest.approx(before.get_extent())
        assert (plain.get_xlabel(), axes.get_xlabel()) == ("x (m)", "x (ft)")
        assert axes.get_ylabel() in ("y (ft)", "z (ft)")
        (metres, m), (feet, ft) = (each.get_title().split()[-2:] for each in (plain, axes))
        assert (m, ft) == ("m", "ft") and float(feet) * 0.3048 == pytest.approx(float(metres), 1e-3)
    for wrong, message in (({"lenght": "ft"}, "mean 'length'"), ({"time": "m"}, "time: 'm' has")):
        with pytest.raises(dp.InputError, match=message):
            solution.plot("never.png", units=wrong)


@pytest.mark.parametrize(
    "name, overrides, expected",
    [
        ("horizontal", ["boundaries.outlet.pressure=2 * x"], {}),
        (
            "buildup",
            [],
            {
                "length": "ft",
                "time": "hour",
                "pressure": "psi",
                "permeability": "mD",
                "rate": "bbl/day",
            },
        ),
        ("karst", [], {"pressure": "bar", "permeability": "darcy"}),
        (
            "horizontal",
            [
                "boundaries.outlet={velocity = [0, '3 cm/min']}",
                "boundaries.farfield.matrix_pressure={expression = 'x', unit = 'psig'}",
                "regions.reservoir.matrix_permeability={file = 'k.grdecl', keyword = 'PERMX'}",
                "time.report={first = '1 min', last = '3 day', count = 9}",
            ],
            {"velocity": "cm/min", "pressure": "psig", "permeability": "mD", "time": "day"},
        ),
        (
            "horizontal",
            ["boundaries.outlet.pressure={schedule = [[0, '1 MPa'], ['1 year', 0]]}"],
            {"pressure": "MPa", "time": "year"},
        ),
    ],
)
def test_the_units_that_a_case_is_written_in(name, overrides, expected):
    assert display_units(read_case(CASES / f"{name}.toml", overrides)) == {"length": "m"} | expected


@pytest.mark.parametrize(
    "tables, expected",
    [
        (
            """[boundaries.xmin]
            outflow_rate = { schedule = { file = "meter.csv", time_unit = "min" } }""",
            {"rate": ("L/s", 1e-3), "time": ("min", 60), "head": ("m", 1)},
        ),
        (
            """[time]
            origin = 2023-01-01
            report = { every = "6 h", last = 2023-01-02 }
            [initial]
            steady = true
            [wells.A]
            at = [0.5, 0.5]
            radius = "6 in"
            production_rate = "90 stb/day"
            lowest_head = "-3 ft"
            """,
            {"rate": ("stb/day", 1.5 * 0.158987294928 / 86400), "head": ("ft", 0.3048)}
            | {"time": ("h", 3600), "length": ("km", 1000), "velocity": ("m/h", 1 / 3600)},
        ),
    ],
)
def test_the_units_of_records_and_wells(tmp_path, tables, expected):
    (tmp_path / "meter.csv").write_text("Time,Q (L/s)\n0,1\n5,2\n")
    (tmp_path / "case.toml").write_text(f"""
        mesh = {{ shape = "box", size = ["1 km", "1 km"], cells = [1, 1] }}
        fluid = {{ viscosity = 1e-3, formation_volume_factor = {1.5 if "stb" in tables else 1} }}
        regions.rock = {{ model = "darcy", mobility = 1 }}
        {tables}""")
    study = dp.load_case(tmp_path / "case.toml")
    shown = scales(display_scales(study.case, study.convert))
    for quantity, (name, size) in expected.items():
        assert (shown[quantity].name, shown[quantity].size) == (name, pytest.approx(size))


@pytest.mark.filterwarnings("error")
def test_chosen_units_come_first_and_may_be_at_the_surface():
    chosen = {"output.units": {"rate": "stb/day", "pressure": "psi"}}
    study = dp.load_case(CASES / "lateral.toml", chosen | {"fluid.formation_volume_factor": 1.5})
    shown = scales(display_scales(study.case, study.convert))
    assert shown["pressure"].name == "psi"
    assert shown["rate"].size == pytest.approx(1.5 * 0.158987294928 / 86400)


@pytest.mark.parametrize(
    "chosen, message",
    [
        ({"rates": "L/s"}, "output.units.rates: .*Did you mean 'rate'"),
        ({"rate": "psi"}, "output.units.rate: "),
        ({"time": 3}, "output.units.time: "),
        ("field", "output.units: "),
    ],
)
def test_a_bad_choice_of_units_is_refused_before_the_solve(chosen, message):
    with pytest.raises(dp.InputError, match=message):
        dp.load_case(CASES / "lateral.toml", {"output.units": chosen})
