"""ParaView files and pictures."""

from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from support import box_mesh, rock, well

import dualporosity as dp
from dualporosity.output import history, plots


@pytest.mark.parametrize(
    "shape, degree, kind",
    [("horizontal", 1, "triangle"), ("horizontal", 2, "triangle6"), ("well3d", 2, "tetra10")],
)
def test_paraview_files_hold_the_fields(tmp_path, shape, degree, kind):
    solution = dp.solve(well(shape, 4, degree))
    path = solution.write_vtk(tmp_path / 'a "b" & c.pvtu')
    piece = meshio.read(tmp_path / ElementTree.parse(path).find(".//Piece").get("Source"))
    dim, cells = solution.domain.cells.dim, piece.cells_dict[kind]
    points = piece.points[cells][..., :dim]
    assert (np.linalg.det(points[:, 1 : dim + 1] - points[:, :1]) > 0).all()
    if degree == 2:
        assert points[:, dim + 2] == pytest.approx((points[:, 1] + points[:, 2]) / 2)
    centres = points.mean(axis=1, keepdims=True)
    expected = solution.at(points + 1e-7 * (centres - points))
    for name, values in expected.items():
        stored = piece.point_data[name][cells]
        stored = stored[..., :dim] if stored.ndim == 3 else stored
        assert stored == pytest.approx(values, abs=1e-6 * np.nanmax(abs(values)), nan_ok=True)
    assert set(piece.cell_data["region"][0]) == {1, 2}


def test_a_picture_has_its_layers_the_right_way_up():
    data = box_mesh([np.linspace(0, 5, 6), np.linspace(0, 1, 3)], [], top=lambda x, y: y > 0.5)
    regions = {"reservoir": rock(), "top": rock(fracture_mobility=5.0)}
    ends = {"x0": dp.Boundary(fracture_pressure=1), "x1": dp.Boundary(fracture_pressure=0)}
    solution = dp.solve(dp.Problem(data, viscosity=1, regions=regions, boundaries=ends))
    figure = plots.draw(plots.rasters(solution._fields))
    (axes,) = [a for a in figure.axes if a.get_title() == "Permeability: fracture"]
    (image,) = axes.images
    assert image.origin == "lower" and image.get_extent() == pytest.approx([0, 5, 0, 1])
    assert [image.get_array()[0, 0], image.get_array()[-1, 0]] == pytest.approx([0.1, 5])


def test_a_build_up_in_radial_flow_has_a_flat_derivative():
    def row(time):
        shut = np.log(time - 10) if time > 10 else 0
        return {
            "time": time,
            "p": shut - np.log(time) - 9 * (time <= 10),
            "production": float(time <= 10),
        }

    rows = [row(time) for time in (0.1, 1, 10, 10.1, 11, 20, 110)]
    axes = plots.new_figure(3, 3).subplots()
    history.draw_well_test(axes, rows, [{"time": 0, "p": 0}, row(10)], "p")
    derivatives = [line.get_ydata() for line in axes.lines if "Bourdet" in line.get_label()]
    assert np.concatenate(derivatives) == pytest.approx(np.ones(7))


def test_many_points_on_a_plane_through_the_origin():
    solution = dp.solve(well())
    points = np.random.default_rng(0).uniform(0, 0.1, (200, 2))
    points[:150, 0], points[150:, 0] = 0, 0.2
    singly = [solution.at(point)["pressure"] for point in points[::20]]
    assert solution.at(points)["pressure"][::20] == pytest.approx(singly, rel=1e-13)
