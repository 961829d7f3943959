"""Snapping, overlay and grading, against areas, lengths and contacts that are known beforehand."""

import re
from itertools import combinations

import numpy as np
import pytest
import shapely
from untidy import (
    CORNER,
    SQUARE,
    angles,
    areas,
    at,
    box,
    cell_areas,
    densified,
    facet_lengths,
    facets,
    lengths,
    meshed,
    touch,
    untidy_map,
)

import dualporosity as dp


def test_a_tidy_map_is_meshed_exactly_and_in_silence():
    lines = {
        "river": {"points": at([0, 300], [1000, 300]), "cell_size": 20},
        "fault": at([200, 100], [800, 900]),
        "coast": at([0, 0], [1000, 0]),
    }
    keys = {"areas": {"marl": box(500, 500, 1000, 800)}, "lines": lines, "wells": at([200, 800])}
    data, warned = meshed(**keys)
    assert (warned, data.map.changes) == ("", [])
    assert areas(data) == pytest.approx({"rock": 850e3, "marl": 150e3}, rel=1e-10)
    expected = {"edge": 3000, "river": 1000, "fault": 1000, "coast": 1000}
    assert lengths(data) == pytest.approx(expected, rel=1e-10)
    assert touch(data, "river", "fault") and not touch(data, "fault", "edge")
    assert angles(data).min() > 20

    assert 16 < facet_lengths(data, "river").mean() <= 20.01
    assert 30 < facet_lengths(data, "coast").mean() <= 50.01
    sides = np.sqrt(cell_areas(data) / 0.433)
    from_well = np.linalg.norm(data.points[data.cells].mean(axis=1) - at([200, 800]), axis=1)
    assert sides[from_well.argmin()] == pytest.approx(25, rel=0.25)
    assert sides.max() == pytest.approx(100, rel=0.25)

    again, _ = meshed(**keys)
    assert np.array_equal(again.points, data.points) and np.array_equal(again.cells, data.cells)


def test_an_area_has_its_own_cell_size_throughout():
    data, _ = meshed(areas={"fine": {"points": box(200, 200, 800, 800), "cell_size": 25}})
    (fine,) = (group for group in data.regions if group.name == "fine")
    sides = np.sqrt(cell_areas(data)[fine.members] / 0.433)
    assert sides.mean() == pytest.approx(25, rel=0.1)
    assert sides.max() < 32


def test_only_gaps_within_the_tolerance_close_and_each_is_reported():
    lines = {
        "main": at([0, 500], [999.99, 500]),  # it touches the outline at one end already
        "short": at([200, 100], [200, 499.99]),
        "over": at([400, 100], [400, 500.01]),
        "apart": at([600, 100], [600, 497]),
        "loop": at([100, 700], [300, 700], [300, 900], [100, 900], [100, 700.01]),
    }
    data, warned = meshed(lines=lines)
    assert data.map.tolerance == 1
    assert [touch(data, "main", name) for name in ("short", "over", "apart")] == [True, True, False]
    found = {join.layers: np.array(join.at) - CORNER for join in data.map.joins}
    expected = {
        ("outline", "lines.main"): [1000, 500],
        ("lines.main", "lines.short"): [200, 500],
        ("lines.loop", "lines.loop"): [100, 700],
    }
    assert found.keys() == expected.keys()
    for layers, place in expected.items():
        assert found[layers] == pytest.approx(place, abs=0.011)
    assert "lines.main and lines.short were less than the tolerance of 1 m apart" in warned
    assert "(512200, 5123500)" in warned
    assert lengths(data)["over"] == pytest.approx(400, abs=1e-6)
    assert areas(data)["rock"] == pytest.approx(1e6, rel=1e-12)  # the outline has not moved

    data, warned = meshed(lines=lines, tolerance=0.004)
    assert (warned, data.map.joins) == ("", [])
    assert not touch(data, "main", "short")
    assert lengths(data)["over"] == pytest.approx(400.01, abs=1e-6)


def test_a_vertex_every_metre_costs_few_cells_and_keeps_the_corners():
    river = at([100, 100], [500, 700], [900, 650])
    plain, _ = meshed(lines={"river": river})
    dense = densified(river, 1, 0.3, np.random.default_rng(0))
    data, warned = meshed(densified([*SQUARE, SQUARE[0]], 0.5), lines={"river": dense})
    assert warned == ""
    assert len(data.cells) < 1.5 * len(plain.cells)
    assert areas(data)["rock"] == pytest.approx(1e6, rel=1e-12)
    line = shapely.multilinestrings(data.points[facets(data, "river")])
    assert shapely.distance(shapely.points(dense), line).max() <= data.map.tolerance


def test_simplifying_takes_no_line_past_another_or_past_a_well():
    def bump(y):
        return at([100, y], [480, y], [500, y + 9.9], [520, y], [900, y])

    lines = {"plain": bump(200), "by_well": bump(500), "by_line": bump(800)}
    lines["stub"] = at([500, 700], [500, 798])
    lines = {name: {"points": points, "cell_size": 1000} for name, points in lines.items()}
    data, warned = meshed(cell_size=1000, lines=lines, tolerance=10, wells=at([500, 505]))
    heights = {name: np.ptp(data.points[facets(data, name), 1]) for name in lines}
    assert heights["plain"] == 0
    assert heights["by_well"] == pytest.approx(9.9)
    assert (warned, touch(data, "by_line", "stub")) == ("", False)


def test_a_well_that_snapping_puts_on_the_other_side_is_reported():
    lines = {"first": at([0, 500], [1000, 500]), "second": at([300, 501.5], [700, 501.5])}
    _, warned = meshed(lines=lines, wells=at([500, 501]), tolerance=2)
    assert (
        "snapping moved lines.second past a well or a pipe's point, at (512500, 5123501)" in warned
    )


def test_areas_that_overlap_almost_meet_or_reach_beyond_the_outline():
    border = densified(at([500.02, 1000], [500.02, 0]), 3, 0.05, np.random.default_rng(1))
    data, warned = meshed(
        areas={
            "west": box(-5e4, -5e4, 500, 5e4),
            "east": [*border, *at([1000, 0], [1000, 1000])],
            "lens": box(400, 400, 700, 500),
        }
    )
    between_borders = 0.07 * 1000
    expected = {"west": 490e3, "east": 480e3, "lens": 30e3}
    assert areas(data) == pytest.approx(expected, abs=between_borders)
    assert sum(areas(data).values()) == pytest.approx(1e6, rel=1e-12)
    overlaps = dict(re.findall(r"areas.(\w+) and areas.lens overlap by (\S+) m", warned))
    assert float(overlaps["west"]) == pytest.approx(10e3, abs=between_borders / 10)
    assert float(overlaps["east"]) == pytest.approx(20e3, abs=between_borders / 10)
    assert "areas.west reaches beyond the outline, and was cut off there" in data.map.changes
    assert len(data.cells) < 500


def test_a_neck_that_closes_is_reported():
    outline = at([0, 0], [400, 0], [400, 200], [600, 200], [600, 0], [1000, 0], [1000, 400])
    outline = [*outline, *at([600, 400], [600, 200.5], [400, 200.5], [400, 400], [0, 400])]
    data, warned = meshed(outline)
    assert "parts of outline were less than the tolerance of 1 m apart in 1 place(s)" in warned
    assert areas(data)["rock"] == pytest.approx(320e3, rel=1e-3)


def test_lines_along_the_outline_and_along_each_other():
    lines = {
        "river": at([0, -0.01], [400, 0.01], [400, 600], [400, 1300]),
        "fault": at([100, 0], [200, 0], [400.01, 200], [400.01, 500]),
    }
    data, warned = meshed(lines=lines)
    expected = {"edge": 3600, "river": 1400, "fault": 400 + 200 * 2**0.5}
    assert lengths(data) == pytest.approx(expected, abs=0.02)
    assert "lines.river reaches beyond the outline, and was cut off at (512400, 5124000)" in warned

    data, warned = meshed(lines=lines, inside=["fault"], exclusive=["river", "fault"])
    expected = {"edge": 3600, "river": 1100, "fault": 300 + 200 * 2**0.5}
    assert lengths(data) == pytest.approx(expected, abs=0.02)
    assert "lines.fault runs along the outline for 100 m" in warned
    assert "run together for 300 m" in warned and "went to lines.fault" in warned
    assert "can now cross" not in warned
    _, warned = meshed(lines=dict(reversed(lines.items())), inside=["fault"], exclusive=list(lines))
    assert "Water can now cross lines.fault there" in warned


@pytest.mark.parametrize("spacing", [1, 15])
def test_lines_that_meet_at_a_sharp_angle_share_only_a_point(spacing):
    """A shared facet would go to the river, and leave a gap in the fault."""
    random = np.random.default_rng(2)
    drawn = {
        "fault": at([-50, 500], [500, 500], [1100, 200]),
        "river": at([0, 440], [400, 560]),
        "brook": at([300, 400], [500, 499.99]),
    }
    lines = {name: densified(points, spacing, 0.1, random) for name, points in drawn.items()}
    data, warned = meshed(lines=lines, tolerance=2, inside=["fault"], exclusive=list(lines))
    assert touch(data, "fault", "river") and touch(data, "fault", "brook")
    assert "run together" not in warned and "along the outline" not in warned
    assert lengths(data)["fault"] == pytest.approx(500 + np.hypot(500, 250), abs=0.5)


def test_a_ring_may_touch_itself_and_have_a_tiny_knot():
    touching = at([0, 0], [500, 0], [500, 500], [1000, 500], [1000, 1000], [500, 1000], [500, 500])
    knot = at([0.3, 500], [-0.2, 500.2], [0, 500.3], [0, 499.5])
    data, _ = meshed([*touching, *knot])
    assert areas(data)["rock"] == pytest.approx(500e3, rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"outline": SQUARE[[0, 1, 3, 2]]}, r"crosses itself at \(512500, 5123500\)"),
        (
            {"outline": at([0, 0], [500, 500], [900, 900], [900, 100], [500, 500], [0, 1000])},
            r"crosses itself at \(512500, 5123500\)",
        ),
        ({"outline": at([0, 0], [500, 500], [1000, 1000])}, "outline: it encloses no area"),
        ({"outline": [[15, 46], [15.1, 46], [15, 46.1]]}, "If it is in degrees"),
        ({"outline": [[0, 0], [1, 1]]}, "at least 3 points"),
        (
            {"lines": {"a": [[0, 0], [900, 900]]}},
            r"lines.a: it lies outside.*\(0, 0\) to \(900, 900\)",
        ),
        (
            {"lines": {"a": at([5, 5], [5, 5.5])}},
            "lines.a: all of it is shorter than the tolerance",
        ),
        ({"lines": {"a": at([5, 5], [5, np.nan])}}, "lines.a: .* not a finite number"),
        ({"lines": {"edge": SQUARE}}, "that is the name of the outline"),
        ({"lines": {"a": {"points": SQUARE, "size": 1}}}, "Did you mean 'cell_size'"),
        ({"areas": {"a": box(1000, 0, 2000, 1000)}}, "areas.a: it lies outside the outline"),
        ({"areas": {"a": box(100, 100, 100.5, 900)}}, "areas.a: all of it is narrower"),
        ({"areas": {"a": box(5, 5, 50, 50), "b": SQUARE}}, "areas.a: nothing is left of it"),
        ({"cell_size": 0.01}, "would give about 2.3e\\+10 cells"),
        ({"cell_size": -1}, "cell_size must be a positive length"),
        ({"tolerance": 1e-9}, "tolerance must be at least"),
    ],
)
def test_bad_maps_are_refused(keys, message):
    with pytest.raises(dp.InputError, match=message):
        meshed(**keys)


@pytest.mark.parametrize(("seed", "tolerance"), [(0, 2), (7, 2), (13, 2), (34, 15), (35, 15)])
def test_random_untidy_layers_agree_with_shapely(seed, tolerance):
    outline, polygons, lines = untidy_map(seed)
    data, _ = meshed(outline, 200, areas=polygons, lines=lines, tolerance=tolerance)
    data.check()
    assert len(data.cells) < 5000
    assert np.mean(angles(data).min(axis=1) < 15) < 0.02

    model = shapely.Polygon(outline)
    left = model
    for name in reversed(polygons):
        region = left & shapely.make_valid(shapely.Polygon(polygons[name]))
        left -= region
        assert areas(data)[name] == pytest.approx(region.area, abs=0.5 * tolerance * region.length)

    drawn = {name: shapely.LineString(points) for name, points in lines.items()}
    core = model.buffer(-2 * tolerance)
    for name, line in drawn.items():
        ends = data.points[facets(data, name)]
        assert shapely.distance(shapely.points(ends), line).max() < 2 * tolerance
        vertices = shapely.points(shapely.get_coordinates(line & core))
        assert (shapely.distance(vertices, shapely.multilinestrings(ends)) < 2 * tolerance).all()

    reported = {join.layers for join in data.map.joins}
    for first, second in combinations(lines, 2):
        contact = drawn[first] & drawn[second]
        if contact.intersects(core):
            assert touch(data, first, second)
        elif touch(data, first, second) and not contact.intersects(model.buffer(2 * tolerance)):
            assert (f"lines.{first}", f"lines.{second}") in reported
