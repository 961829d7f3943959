"""Boxes with polygons and blocks: areas, volumes and contacts against their exact values."""

import numpy as np
import pytest
import shapely
from scipy.spatial.transform import Rotation

import dualporosity as dp
from dualporosity.mesh.data import cell_facets, outer_facets

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
FACES = ["xmin", "xmax", "ymin", "ymax", "zmin", "zmax"]


def rectangle(axis, at, first=(2, 8), second=(2, 8)):
    """Return the corners of a rectangle that is normal to an axis."""
    (a, b), (c, d) = first, second
    return np.insert(np.array([[a, c], [b, c], [b, d], [a, d]], float), axis, at, axis=1)


def cube(surfaces=None, cell_size=4, **keys):
    return dp.Box([10, 10, 10], cell_size, surfaces=surfaces or {}, **keys).mesh()


def facets(mesh, name):
    return next(group.members for group in mesh.boundaries if group.name == name)


def areas(mesh, name):
    a, b, c = mesh.points[facets(mesh, name)].transpose(1, 0, 2)
    return np.linalg.norm(np.cross(b - a, c - a), axis=1) / 2


def volumes(mesh):
    corners = mesh.points[mesh.cells]
    each = abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 6
    return {group.name: each[group.members].sum() for group in mesh.regions}


def as_set(rows):
    return set(map(frozenset, rows.reshape(-1, rows.shape[-1]).tolist()))


def contact(mesh, first, second):
    """Return the length of the edges that two groups share."""
    edges = [as_set(facets(mesh, name)[:, [[0, 1], [1, 2], [2, 0]]]) for name in (first, second)]
    return sum(np.linalg.norm(np.subtract(*mesh.points[[*e]])) for e in edges[0] & edges[1])


def size_near(mesh, point, reach):
    corners = mesh.points[mesh.cells]
    near = corners[np.linalg.norm(corners.mean(axis=1) - point, axis=1) < reach]
    return np.linalg.norm(near - np.roll(near, 1, axis=1), axis=2).mean()


def test_polygons_cross_end_on_each_other_and_are_clipped():
    # Two prongs of this concave polygon reach into the box, and its base is outside.
    fork = [[-3, 1], [2, 1], [2, 3], [-1, 3], [-1, 6], [3, 6], [3, 7], [-3, 7]]
    mesh = cube(
        {
            "large": rectangle(0, 5, (-1e4, 1e4), (-1e4, 1e4)),
            "crossing": rectangle(1, 5),
            "ending": rectangle(2, 9, (5, 7), (1, 4)),
            "fork": np.insert(fork, 2, 1, axis=1),
        }
    )
    expected = dict.fromkeys(FACES, 100) | {"large": 100, "crossing": 36, "ending": 6, "fork": 7}
    assert {g.name: areas(mesh, g.name).sum() for g in mesh.boundaries} == pytest.approx(expected)
    assert contact(mesh, "large", "crossing") == pytest.approx(6)
    assert contact(mesh, "large", "ending") == pytest.approx(3)
    assert contact(mesh, "fork", "xmin") == pytest.approx(3)


@pytest.mark.parametrize("gap", [-0.004, 0.004, 0.05])
def test_gaps_and_overshoots_within_the_tolerance_close(gap):
    mesh = cube({"wall": rectangle(0, 5), "floor": rectangle(2, 5, (5 + gap, 10 - gap), (3, 7))})
    touching = 4 if gap < mesh.map.tolerance else 0
    assert contact(mesh, "floor", "wall") == pytest.approx(touching)
    assert contact(mesh, "floor", "xmax") == pytest.approx(touching)
    assert areas(mesh, "wall").sum() == pytest.approx(36)


def test_a_random_network_far_from_the_origin_keeps_each_area_and_repeats():
    random = np.random.default_rng(3)
    origin = np.array([512_000.3, 5_123_000.7, -2500])
    polygons = []
    expected = []
    for axes in Rotation.random(15, random_state=3).as_matrix():
        centre = random.uniform(0, 100, 3)
        disc = shapely.Point(0, 0).buffer(random.uniform(15, 40), quad_segs=2)
        polygons.append((origin + centre + np.array(disc.exterior.coords) @ axes[:2]).round(2))
        for slope, at in zip(axes[:2].T, centre, strict=True):  # the box is three strips
            along = 1e3 * np.array([-slope[1], slope[0]]) / np.linalg.norm(slope)
            low, high = np.outer([-at, 100 - at], slope / (slope @ slope))
            disc &= shapely.Polygon([low - along, low + along, high + along, high - along])
        expected.append(disc.area)
    box = dp.Box([100] * 3, 20, origin=origin, surfaces={"network": polygons})
    mesh = box.mesh()
    numbers = mesh.map.feature_numbers("network", mesh.points[facets(mesh, "network")])
    assert np.bincount(numbers, areas(mesh, "network"))[1:] == pytest.approx(expected, rel=5e-3)
    assert volumes(mesh) == pytest.approx({"rock": 1e6})
    outer = as_set(outer_facets(mesh.cells)[0])
    assert as_set(facets(mesh, "network")) <= as_set(cell_facets(mesh.cells)) - outer
    assert outer == as_set(np.concatenate([facets(mesh, name) for name in FACES]))
    again = box.mesh()
    assert np.array_equal(mesh.points, again.points) and np.array_equal(mesh.cells, again.cells)


def test_blocks_are_regions_and_polygons_in_a_face_are_outer_groups():
    mesh = cube(
        {"inlet": rectangle(0, 0, (-5, 15), (9, 12)), "bed": rectangle(2, 2)},
        blocks={
            "layer": [[-5, -5, 2], [15, 15, -5]],
            "lenses": [[[0, 0, 1], [5, 5, 3]], [[6, 6, 6], [8, 8, 9.999]]],
        },
    )
    assert volumes(mesh) == pytest.approx({"rock": 759, "layer": 175, "lenses": 66})
    found = [areas(mesh, name).sum() for name in ("inlet", "xmin", "bed")]
    assert found == pytest.approx([10, 90, 36])
    assert as_set(facets(mesh, "inlet")) <= as_set(outer_facets(mesh.cells)[0])


def test_overlaps_in_a_plane_count_once():
    first, second = rectangle(2, 5, (1, 6)), rectangle(2, 5.003, (4, 9))
    with pytest.warns(UserWarning, match="overlap 12 m² of polygon 2"):
        mesh = cube({"both": [first, second]})
    numbers = mesh.map.feature_numbers("both", mesh.points[facets(mesh, "both")])
    assert np.bincount(numbers, areas(mesh, "both"))[1:] == pytest.approx([30, 18])
    assert areas(cube({"a": first, "b": second}), "a").sum() == pytest.approx(30)
    with pytest.warns(UserWarning, match="the later surface has it"):
        mesh = cube({"a": first, "b": second}, exclusive=["a", "b"])
    assert [areas(mesh, name).sum() for name in "ab"] == pytest.approx([18, 30])


def test_what_is_left_out_gets_a_warning():
    with pytest.warns(UserWarning, match="no area in the box, and were left out: polygon 2"):
        cube({"f": [rectangle(0, 5), rectangle(0, 50)]})
    with pytest.warns(UserWarning, match="faces hold 36 m² of polygon 2"):
        mesh = cube({"f": [rectangle(0, 5), rectangle(0, 10)]}, inside=["f"])
    assert [areas(mesh, name).sum() for name in ("f", "xmax")] == pytest.approx([36, 100])


def test_cells_are_graded_from_surfaces_tips_and_crossings():
    surface = {"points": rectangle(0, 2), "cell_size": 0.8}
    plain = cube({"f": surface})
    assert size_near(plain, [2, 5, 5], 1) < 1.3 < 2.5 < size_near(plain, [9, 5, 5], 3)
    tips = cube({"f": surface | {"tip_cell_size": 0.25}})
    assert size_near(tips, [2, 2, 5], 0.4) < 0.5 < size_near(tips, [2, 5, 5], 1)
    rock = {"rock": dp.Darcy(permeability=1e-12)}
    problem = dp.Problem(
        dp.Box([10] * 3, 4, surfaces={"f": rectangle(0, 2), "g": rectangle(2, 5, (4, 9))}),
        viscosity=1e-3,
        regions=rock,
        pipes={"p": dp.Pipe(path=[[1, 5, 3], [3, 5, 3]], diameter=0.01)},
        wells={"w": dp.Well(at=[7, 5], radius=0.01)},
    )
    middles = problem.domain.cells.corners.mean(axis=1)
    counts = [
        (np.linalg.norm(middles - point, axis=1) < 1).sum()
        for point in ([2, 5, 3], [7, 5, 5], [7, 5, 9])
    ]
    assert min(counts[:2]) > 2 * counts[2]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"f": [[1, 1, 1], [9, 1, 1], [9, 9, 3], [1, 9, 1]]}, "f: polygon 1 is not flat"),
        ({"f": [rectangle(0, 1), rectangle(0, 5)[[0, 2, 1, 3]]]}, "polygon 2 crosses itself"),
        ({"f": [[1, 1, 1], [2, 2, 2], [3, 3, 3]]}, "polygon 1 has no area"),
        ({"f": [[1, 1, 1], [2, 2, np.nan], [3, 3, 1]]}, "not a finite number"),
        ({"f": [[1, 1], [2, 2], [3, 1]]}, "polygon 1 must be 3 or more points"),
        ({"f": rectangle(0, 50)}, "f: none of it is in the box"),
        ({"xmin": rectangle(0, 0)}, "name of a face"),
        ({"f": {"points": rectangle(0, 5), "cellsize": 1}}, "Did you mean 'cell_size'"),
        ({"f": {"points": rectangle(0, 5), "cell_size": 1e-4}}, "Check its unit"),
        ({"cell_size": 1e-3}, "Check its unit"),
        ({"tolerance": 5}, "tolerance must be from"),
        ({"origin": [0, 0]}, "origin must be three"),
        ({"blocks": {"b": [[0, 0, 0]]}}, "blocks.b: box 1 must be two opposite corners"),
        ({"blocks": {"b": [[0, 0, 11], [5, 5, 12]]}}, "blocks.b: box 1 is outside"),
        ({"blocks": dict.fromkeys("ab", [[0, 0, 0], [5, 5, 5]])}, "blocks.a: nothing is left"),
    ],
)
def test_bad_geometry_is_named(keys, message):
    with pytest.raises(dp.InputError, match=message):
        cube(keys) if keys.keys() & {"f", "xmin"} else cube(**keys)
