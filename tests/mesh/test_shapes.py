"""The box and the disc."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dualporosity as dp
from dualporosity.mesh.data import cell_facets, row_labels


def areas(data):
    corners = data.points[data.cells]
    return np.linalg.det(corners[:, 1:] - corners[:, :1]) / 2


LAYERS = st.none() | st.floats(-12, 1, allow_subnormal=False).map(lambda exponent: 10**exponent)


@given(st.floats(0.011, 27), st.integers(1, 5), LAYERS)
def test_a_disc_is_tiled_once_with_the_true_perimeter_and_area(logarithm, degree, layer):
    data = dp.Disc(0.3, 0.3 * np.exp(logarithm), degree=degree, boundary_layer=layer).mesh()
    data.check()
    assert (areas(data) > 0).all()
    assert areas(data).sum() == pytest.approx(np.pi * 0.09 * np.exp(2 * logarithm), rel=1e-9)
    labels = row_labels(cell_facets(data.cells).reshape(-1, 2))
    assert np.count_nonzero(np.bincount(labels) == 1) == len(data.boundaries[0].members)
    wall = data.points[data.cells[data.regions[0].members, 1:]]
    assert np.linalg.norm(wall[:, 1] - wall[:, 0], axis=1).sum() == pytest.approx(0.6 * np.pi)


@given(st.integers(1, 5), LAYERS, LAYERS)
def test_the_count_of_cells_tells_a_discs_thin_rings(degree, saved, wanted):
    data = dp.Disc(0.1, 30, degree=degree, boundary_layer=saved).mesh()
    found = dp.Disc(0.1, 30, degree=degree, boundary_layer=wanted)._with_cell_count(len(data.cells))
    assert np.array_equal(found.mesh().points, data.points)


def test_the_default_disc_is_small():
    data = dp.Disc(0.1).mesh()
    assert len(data.cells) < 900 and (areas(data) > 0).all()
    assert areas(data)[data.regions[0].members].sum() == pytest.approx(np.pi / 100, rel=2e-3)


@pytest.mark.parametrize("size, cells", [([3, 0.7], [4, 2]), ([3, 0.7, 0.1], [3, 2, 1])])
def test_a_box_names_its_sides(size, cells):
    domain = dp.Domain(dp.box_mesh(size, cells))
    assert domain.cells.volumes[domain.region("rock").members].sum() == pytest.approx(np.prod(size))
    for axis, length in enumerate(size):
        for end, value in (("min", 0), ("max", length)):
            side = domain.cells.marked(domain.boundary("xyz"[axis] + end).members)
            assert (domain.cells.facet_points(side)[..., axis] == value).all()
            assert domain.cells.areas[side].sum() == pytest.approx(np.prod(size) / length)


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: dp.box_mesh([1], [1]), "two or three"),
        (lambda: dp.box_mesh([1, 1], [1, 1, 1]), "two or three"),
        (lambda: dp.box_mesh([1, -1], [1, 1]), "must be positive"),
        (lambda: dp.box_mesh([1, 1], [1, 0]), "whole numbers"),
        (lambda: dp.box_mesh([1, 1], [1, 1.5]), "whole numbers"),
        (lambda: dp.box_mesh([1, 1], [10**10, 10**10]), "at most"),
        (lambda: dp.Disc(0), "well_radius must be positive"),
        (lambda: dp.Disc(1, 0.5), "times that of its well"),
        (lambda: dp.Disc(1, skin=-1000), "above -20"),
        (lambda: dp.Disc(1, boundary_layer=0), "boundary_layer must be positive"),
    ],
)
def test_bad_shapes(make, message):
    with pytest.raises(dp.InputError, match=message):
        make()
