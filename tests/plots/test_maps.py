"""What the picture of a field shows as a map does: contours, landmarks, names and coordinates."""

from functools import cache
from itertools import combinations

import numpy as np
import pytest
import site_map
from matplotlib.backends.backend_agg import FigureCanvasAgg
from support import python, shared_well

import dualporosity as dp
from dualporosity.plots import colours, ticks
from dualporosity.plots.fields import draw
from dualporosity.plots.landmarks import Kind, Landmark
from dualporosity.plots.rasters import Raster, rasters
from dualporosity.plots.scales import scales

site = cache(site_map.site)
CORNER = np.array([513_000, 5_123_400])


@pytest.fixture(autouse=True)
def few_pixels(monkeypatch):
    monkeypatch.setattr("dualporosity.plots.rasters.PIXELS", 40)


def names(axes):
    return [text.get_text() for text in axes.texts if text.get_gid() == "name"]


def numbers(axes, gid):
    (found,) = [each for each in axes.collections if each.get_gid() == gid]
    return found


def extents(plane):
    """Return each landmark's kind, and its left, bottom, right and top, by its name."""
    found = {}
    for kind, name, segments, point, _ in plane.landmarks:
        points = segments.reshape(-1, 2) if len(segments) else point[None]
        found[name] = kind, np.round([*points.min(axis=0), *points.max(axis=0)], 9).tolist()
    return found


def valley(landmarks=()):
    """A map in UTM coordinates, whose head rises by 1 m in each 100 m to the east."""
    x, y = CORNER[:, None] + np.outer([1200, 800], np.arange(40) + 0.5) / 40
    head = 280 + np.add.outer(0 * y, x - CORNER[0]) / 100
    values = {"head": head, "velocity": np.zeros((40, 40, 2)), "conduit": 0 * head}
    values["fracture_conductivity"] = np.ones((40, 40))
    return Raster((0, 1), x, y, "", values, scales(), landmarks)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_pixels_have_the_fields_values(dim):
    for plane in rasters(site(dim)):
        points = np.zeros((40, 40, dim))
        if dim == 3:
            points += np.sqrt(plane.values["velocity"][0, 0])  # which gives the slice's place
        points[..., plane.axes[0]], points[..., plane.axes[1]] = np.meshgrid(plane.x, plane.y)
        assert plane.values["pressure"] == pytest.approx(site_map.pressure(points), rel=1e-11)
        assert plane.values["velocity"] == pytest.approx(points**2, rel=1e-10)
        lower, upper = np.array([[0, 10, 0], [10, 20, 10]])[:, :dim]
        assert (plane.values["conduit"] == ((lower < points) & (points < upper)).all(axis=2)).all()


def test_a_map_has_each_landmark_in_its_place_and_by_its_name():
    planes = rasters(site(2), {"length": "dm"}, {"=P1": [60, 10]})
    assert extents(planes[0]) == {
        "x1": (Kind.RIVER, [800, 0, 800, 400]),
        "fault": (Kind.FAULT, [500, 0, 500, 400]),
        "conduit": (Kind.CONDUIT, [0, 100, 100, 200]),
        "drain": (Kind.PIPE, [200, 300, 400, 350]),
        "drain at end": (Kind.OUTLET, [400, 350, 400, 350]),
        "=P1": (Kind.PROBE, [600, 100, 600, 100]),
        "far": (Kind.WELL, [700, 350, 700, 350]),
        "_Süd $1": (Kind.WELL, [300, 150, 300, 150]),
    }
    figure = draw(planes)
    FigureCanvasAgg(figure).draw()
    assert sorted(names(figure.axes[0])) == sorted(extents(planes[0]))


def test_slices_cut_boundaries_and_a_section_has_only_the_wells_near_it():
    plan, section = map(extents, rasters(site(3), probes={"near": [9, 15, 3], "off": [9, 39, 3]}))
    assert plan["fault"][1] == [50, 0, 50, 40] and section["fault"][1] == [50, 0, 50, 20]
    assert plan["z1"][1] == [0, 0, 80, 40] and section["z1"][1] == [0, 20, 80, 20]
    assert section["_Süd $1"][1] == [30, 4, 30, 12] and section["drain"][1] == [20, 5, 40, 15]
    assert plan.keys() - section.keys() == {"far", "off"}


def test_three_ranks_sample_what_one_does():
    assert python(3, site_map.__file__).stdout.count("the same") == 3


@pytest.mark.parametrize("probes", [{"a": [1, 2, 3]}, {"a": "here"}, {"a": [1, np.nan]}, [[1, 2]]])
def test_a_probe_must_be_a_named_point(probes):
    with pytest.raises(dp.InputError, match="probes"):
        rasters(site(2), probes=probes)


def test_contours_carry_their_values_and_map_coordinates_are_whole():
    (axes,) = draw([valley()]).axes  # the water is at rest, so there is no map of speeds
    labels = numbers(axes, "contours")
    assert labels.texts == [str(head) for head in range(281, 292)]
    assert 280 + 12 * labels.get_offsets()[:, 0] == pytest.approx(range(281, 292))
    (contours,) = [line for line in axes.lines if line.get_gid() == "contours"]
    x = contours.get_xdata()
    assert set(np.round(x[np.isfinite(x)] - CORNER[0], 6)) == set(range(100, 1200, 100))
    assert numbers(axes, "bottom").texts[:2] == ["513000", "513200"]
    assert numbers(axes, "left").texts[:2] == ["5123400", "5123500"]


def test_among_500_wells_the_first_are_named_and_no_labels_overlap():
    points = CORNER + np.random.default_rng(1).random((500, 2)) * [1200, 800]
    wells = [Landmark(Kind.WELL, f"PW{number}", point=at) for number, at in enumerate(points)]
    river = Landmark(Kind.RIVER, "Avon", CORNER + np.array([[[0, 0], [0, 800]]]))
    figure = draw([valley([*wells, river])])
    (axes,) = figure.axes
    markers = [line for line in axes.lines if line.get_marker() == "o"]
    assert sum(len(line.get_xdata()) for line in markers) == 500
    river_name, *well_names = names(axes)
    assert river_name == "Avon" and 10 <= len(well_names) <= 20
    assert max(int(name[2:]) for name in well_names) < 60
    boxes = [text.get_window_extent() for text in axes.texts if text.get_gid() == "name"]
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
    places = axes.transAxes.transform(numbers(axes, "contours").get_offsets())
    assert not any(box.count_contains(places) for box in boxes)


def test_a_matrix_that_does_not_flow_has_no_map_of_speeds():
    farfield = {"fracture_pressure": 1e4}
    solution = dp.solve(shared_well(matrix_flow=False, farfield=farfield))
    assert [axes.get_title() for axes in draw(rasters(solution._fields)).axes] == [
        "Pressure: conduits and fractures",
        "Speed: conduits and fractures",
        "Pressure: matrix",
    ]


def test_a_colour_bar_covers_its_values_or_ends_in_an_arrow():
    values = np.append(np.geomspace(1e-9, 1, 1000), [0, np.nan])
    heads, speeds = (colours.scale_for(values, quantity) for quantity in ("head", "speed"))
    assert (heads.low, heads.high, heads.has_lower) == (0, 1, False)
    assert (speeds.high, speeds.is_logarithmic, speeds.has_lower) == (1, True, True)
    still = colours.scale_for(np.array([300, 300 + 1e-12]), "head")
    assert still.is_uniform and still.low < 299 and still.high > 301


@pytest.mark.parametrize(
    "low, high, expected",
    [
        (-0.011, 0.011, ["−0.01", "0", "0.01"]),
        (2.9e7 - 10, 2.9e7 + 210, ["29000000", "29000100", "29000200"]),
        (0.9e-6, 2.1e-6, ["1.0×10⁻⁶", "1.5×10⁻⁶", "2.0×10⁻⁶"]),
    ],
)
def test_ticks_need_no_offset(low, high, expected):
    assert ticks.round_numbers(low, high, 1, "left")[1] == expected


def test_no_contour_traces_the_noise_on_undisturbed_heads():
    plane = valley()
    noise = np.random.default_rng(0).normal(0, 1e-7, (40, 40))
    plane.values["head"] = np.maximum(plane.values["head"], 286) + noise
    (contours,) = [line for line in draw([plane]).axes[0].lines if line.get_gid() == "contours"]
    assert np.nanmin(contours.get_xdata()) - CORNER[0] == pytest.approx(650, abs=1e-3)
