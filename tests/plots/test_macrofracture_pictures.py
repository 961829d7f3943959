"""What the pictures show of macrofractures: their pressure, their flow, and that they block."""

from functools import cache

import numpy as np
import pytest
from fractured import cube, darcy
from matplotlib.colors import to_rgba
from picture_content import assert_shows_fields

import dualporosity as dp
from dualporosity.plots import colours, macrofracture_lines
from dualporosity.plots.fields import draw
from dualporosity.plots.landmarks import Kind
from dualporosity.plots.macrofracture_cuts import Cuts
from dualporosity.plots.rasters import rasters

OPEN = {"aperture": 0.01, "permeability": 300}
TIGHT = {"aperture": 0.01, "permeability": 0.005}
ACROSS_X = {"x0": {"fracture_pressure": 2}, "x1": {"fracture_pressure": 4}}


@pytest.fixture(autouse=True)
def few_pixels(monkeypatch):
    monkeypatch.setattr("dualporosity.plots.rasters.PIXELS", 60)


@cache
def along_the_flow(dim):
    """The pressure is 3 + x, and 3 m²/s flow along the macrofracture."""
    return dp.solve(darcy(cube(dim), ACROSS_X, {"y": OPEN}))


def drawn(axes, gid):
    return [each for each in axes.collections if each.get_gid() == gid]


def legend_texts(figure):
    return [text.get_text() for legend in figure.legends for text in legend.get_texts()]


def test_an_open_macrofracture_has_its_pressure_its_flow_and_its_name():
    (plane,) = rasters(along_the_flow(2)._fields, {"length": "cm", "rate": "L/s"})
    cuts = plane.cuts
    assert cuts.pressure == pytest.approx(3 + cuts.segments[..., 0].mean(axis=1) / 100)
    assert cuts.rate == pytest.approx(3)
    figure = draw([plane])
    pressure, speed = figure.axes
    (band,) = drawn(pressure, "pressure")
    scale = colours.scale_for(np.array([2.0, 4.0]), "pressure")
    assert band.get_colors() == pytest.approx(scale.colours(cuts.pressure / 2 - 1), abs=0.02)
    assert "y" in [text.get_text() for text in pressure.texts]
    assert len(drawn(speed, "flow")) == 1
    assert legend_texts(figure) == [
        *("100", "500", "2,000 L/s: the flow along them"),
        "macrofractures (y), coloured by pressure",
    ]


def test_a_barrier_is_red_and_takes_no_contours():
    (plane,) = rasters(dp.solve(darcy(cube(), ACROSS_X, {"x": TIGHT}))._fields)
    assert plane.cuts.blocks.all() and plane.cuts.pressure == pytest.approx(3)
    figure = draw([plane])
    for axes in figure.axes:
        (walls,) = drawn(axes, "walls")
        assert tuple(walls.get_colors()[0]) == to_rgba(macrofracture_lines._BARRIER)
        assert not drawn(axes, "flow")
    assert legend_texts(figure) == ["macrofractures (x): barrier, coloured by pressure"]
    (contours,) = [each for each in figure.axes[0].lines if each.get_gid() == "contours"]
    assert np.nanmin(abs(contours.get_xdata())) > 0.1  # half of the drop lies at x = 0


def made_up(segments):
    zeros = np.zeros(len(segments))
    firsts = zeros.astype(int)
    return Cuts(["joints"], firsts, np.array(segments), zeros, zeros, zeros > 0, firsts)


@pytest.mark.parametrize(("beyond", "ends"), [(1, False), (0.7, False), (0.2, True), (-1, True)])
def test_streamlines_end_where_a_macrofracture_takes_up_their_fluid(beyond, ends):
    x = y = np.arange(20.0)
    cuts = made_up([[[10, row - 0.5], [10, row + 0.5]] for row in y])
    velocity = np.where(x < 10, 1, beyond) + np.full((20, 1), 1j)
    gaps = np.isnan(cuts.parting_streams(x, y, velocity))
    assert (gaps == (ends & (x == 10))).all()


def test_a_network_is_not_named_at_one_of_its_lines():
    for count, name in ((2, "joints"), (20, "")):
        (landmark,) = made_up([[[0, y], [1, y]] for y in np.linspace(0, 1, count)]).landmarks()
        assert (landmark.kind, landmark.name) == (Kind.MACROFRACTURE, name)


def test_in_3d_the_slices_cut_it_and_a_view_shows_it_whole(tmp_path):
    plan, section = rasters(along_the_flow(3)._fields)
    assert section.cuts is None  # which is parallel to it
    segments = plan.cuts.segments
    assert abs(segments[..., 1]).max() == 0
    assert abs(np.diff(segments[..., 0])).sum() == pytest.approx(2)
    assert plan.cuts.pressure == pytest.approx(3 + segments[..., 0].mean(axis=1))

    view = plan.view
    rows, columns = np.nonzero(np.isfinite(view.pressure))
    left, right = view.corners[:, :, 0, 0].mean(axis=1)
    assert view.pressure[rows, columns] == pytest.approx(2 + 2 * (columns - left) / (right - left))
    assert view.rate[rows, columns] == pytest.approx(3)
    height = np.diff(view.corners[0, 0, :, 1]).item()
    assert len(rows) == pytest.approx((right - left) * height, rel=0.01)
    assert view.outlines.sum() < 0.03 * len(rows)  # no edge between its triangles shows
    assert_shows_fields(along_the_flow(3).plot(tmp_path / "a.png"))


def test_a_nearer_surface_hides_a_farther_one():
    solution = dp.solve(darcy(cube(3), ACROSS_X, {"x": TIGHT, "y": OPEN}))
    view = rasters(solution._fields)[0].view
    # The eye is on the side of x > 0 and y < 0, so the barrier hides some of the other's x < 0.
    pressures = view.pressure[np.isfinite(view.pressure) & ~view.blocks]
    assert (pressures > 3).sum() > 1.5 * (pressures < 3).sum() > 0


def test_a_state_at_rest_has_no_scale_of_flows():
    problem = darcy(cube(), ACROSS_X, {"y": OPEN})
    simulation = dp.Simulation(problem, report=[1], initial=dp.Initial(fracture_pressure=3))
    figure = draw(rasters(simulation.solution._fields))
    assert legend_texts(figure) == ["macrofractures (y), coloured by pressure"]
