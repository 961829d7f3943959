"""ParaView files, values at points, and the import paths that copies of the demos use."""

import subprocess
import sys
from functools import cache
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from support import well

import dualporosity as dp


@pytest.fixture(scope="module")
def solved():
    return cache(lambda shape, degree: dp.solve(well(shape, 4, degree)))


@pytest.mark.parametrize(
    "shape, degree, kind",
    [("horizontal", 1, "triangle"), ("horizontal", 2, "triangle6"), ("well3d", 2, "tetra10")],
)
def test_paraview_files_hold_the_fields(tmp_path, solved, shape, degree, kind):
    solution = solved(shape, degree)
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


def test_many_points_on_a_plane_through_the_origin(solved):
    solution = solved("horizontal", 2)
    points = np.random.default_rng(0).uniform(0, 0.1, (200, 2))
    points[:150, 0], points[150:, 0] = 0, 0.2
    singly = [solution.at(point)["pressure"] for point in points[::20]]
    assert solution.at(points)["pressure"][::20] == pytest.approx(singly, rel=1e-13)


def test_the_demos_import_paths_work_and_load_matplotlib_only_to_draw():
    script = """
import sys
from dualporosity.output.history import bourdet
from dualporosity.output.plots import new_figure, save_figure
from dualporosity.plots import readings
assert bourdet([0, 1, 3], [0, 1, 9]).tolist() == [1, 2, 4]
assert not {"matplotlib", "firedrake"} & set(sys.modules)
assert (new_figure.__module__, save_figure.__module__) == ("dualporosity.plots.figures",) * 2
"""
    subprocess.run([sys.executable, "-c", script], check=True)
