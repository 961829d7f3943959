"""Macrofractures in ParaView's files, in HDF5 files and in those for a GIS."""

import json
from functools import cache
from pathlib import Path
from xml.etree import ElementTree

import firedrake as fd
import fractured_run
import h5py
import meshio
import numpy as np
import pytest
from fractured import cube, darcy, sides
from fractured_run import REPORTS, STORING, from_rest
from support import python

import dualporosity as dp
from dualporosity.output import vtk

APERTURE, PERMEABILITY = 0.01, 300


@cache
def exact(dim=2, degree=2):
    """Solve for p = 3 + x, along a macrofracture on y = 0. Return the problem and its solution."""
    domain = cube(dim)
    x, *_ = fd.SpatialCoordinate(domain.mesh)
    boundaries = {side: {"fracture_pressure": 3 + x} for side in sides(domain)}
    along = {"y": {"aperture": APERTURE, "permeability": PERMEABILITY}}
    problem = darcy(domain, boundaries, along, degree=degree)
    return problem, dp.solve(problem)


def datasets(path):
    with h5py.File(path) as file:
        return {name: values[()] for name, values in file["macrofractures"].items()}


def listed(path):
    entries = ElementTree.parse(path).iter("DataSet")
    return {float(each.get("timestep")): path.parent / each.get("file") for each in entries}


@pytest.mark.parametrize(
    ("dim", "degree", "kind"), [(2, 1, "line"), (2, 2, "line3"), (3, 2, "triangle6")]
)
def test_paraview_has_the_exact_fields(dim, degree, kind, tmp_path):
    problem, solution = exact(dim, degree)
    solution.write_vtk(tmp_path / "a")
    grid = meshio.read(tmp_path / "a_macrofractures.vtu")
    (cells,) = grid.cells
    assert (cells.type, len(cells)) == (kind, 4 if dim == 2 else 32)
    assert abs(grid.points[:, 1]).max() == 0
    data = grid.point_data
    assert data.keys() == {"pressure", "flow", "velocity", "aperture"}
    assert data["pressure"] == pytest.approx(3 + grid.points[:, 0], abs=1e-9)
    assert abs(data["velocity"] - [-PERMEABILITY, 0, 0]).max() < 1e-6
    assert abs(data["flow"] - [-PERMEABILITY * APERTURE, 0, 0]).max() < 1e-8
    assert data["aperture"] == pytest.approx(APERTURE)
    assert set(grid.cell_data["macrofracture"][0]) == {0}
    assert grid.cell_data["equivalent_width"][0] == pytest.approx(APERTURE / PERMEABILITY)

    written = sum(path.stat().st_size for path in tmp_path.glob("*.vtu"))
    assert 0 < written - vtk.frame_bytes(solution._fields) < 3500  # the XML

    solution.save(tmp_path / "a.h5")
    loaded = dp.Solution.load(tmp_path / "a.h5", problem)
    loaded.write_vtk(tmp_path / "b")
    first, second = (tmp_path / f"{name}_macrofractures.vtu" for name in "ab")
    assert first.read_bytes() == second.read_bytes()
    assert loaded.macrofracture_pressure == {"y": pytest.approx(3)}
    assert vtk.frame_bytes(loaded._fields) == vtk.frame_bytes(solution._fields)


def test_hdf5_values_lie_at_the_documented_nodes(tmp_path):
    exact(3)[1].save(tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5") as file:
        nodes = file["nodes/macrofracture"][()]
        assert json.loads(file["header"][()].tobytes())["macrofractures"] == ["y"]
    stored = datasets(tmp_path / "a.h5")
    assert stored["pressure"] == pytest.approx(3 + (nodes @ stored["corners"])[..., 0], abs=1e-9)
    assert all(corners == sorted(corners) for corners in stored["corners"].tolist())


def test_a_solution_without_them_leaves_no_trace_of_them(tmp_path):
    exact()[1].write_vtk(tmp_path / "a")
    plain = dp.solve(darcy(cube(), {"x0": {"fracture_pressure": 1}}, {}))
    plain.write_vtk(tmp_path / "a")
    plain.save(tmp_path / "a.h5")
    assert not list(tmp_path.glob("*macrofractures*"))
    assert b"macrofracture" not in (tmp_path / "a.h5").read_bytes()


def test_heads_and_the_layer_for_a_gis(tmp_path):
    pytest.importorskip("rasterio")
    boundaries = {"x0": {"fracture_head": 2}, "x1": {"fracture_head": 4}}
    along = {"y": {"aperture": APERTURE, "permeability": PERMEABILITY}}
    solution = dp.solve(darcy(cube(), boundaries, along, thickness=5, density=1 / 9.80665))
    solution.write_vtk(tmp_path / "a")
    grid = meshio.read(tmp_path / "a_macrofractures.vtu")
    assert grid.point_data["head"] == pytest.approx(3 + grid.points[:, 0])

    solution.write_gis(tmp_path, pixel_size=0.1, units={"head": "cm", "rate": "L/s"})
    features = json.loads((tmp_path / "solution_macrofractures.geojson").read_text())["features"]
    assert len(features) == 4
    for feature in features:
        (start, _), (end, _) = feature["geometry"]["coordinates"]
        assert feature["properties"] == {
            "name": "y",
            "head": pytest.approx(100 * (3 + (start + end) / 2)),
            "rate": pytest.approx(-1000 * 5 * APERTURE * PERMEABILITY * np.sign(end - start)),
            "aperture_m": pytest.approx(APERTURE),
            "head_unit": "cm",
            "rate_unit": "L/s",
        }


def test_a_restart_on_three_ranks_is_the_unbroken_run(tmp_path):
    simulation = from_rest(fractured_run.problem())
    for solution in simulation.record(tmp_path / "unbroken"):
        if solution.time == REPORTS[1]:
            simulation.checkpoint(tmp_path / "half.h5")
            solution.write_vtk(tmp_path / "half")
    list(from_rest(fractured_run.problem(), REPORTS[:2]).record(tmp_path / "run"))
    python(3, Path(fractured_run.__file__), cwd=tmp_path)

    half, loaded = (tmp_path / f"{name}_macrofractures.vtu" for name in ("half", "loaded"))
    assert half.read_bytes() == loaded.read_bytes()
    np.testing.assert_equal(datasets(tmp_path / "saved_again.h5"), datasets(tmp_path / "half.h5"))
    unbroken, restarted = (
        listed(tmp_path / name / "macrofractures.pvd") for name in ("unbroken", "run")
    )
    assert list(unbroken) == list(restarted) == REPORTS
    for time in REPORTS:
        one, other = meshio.read(unbroken[time]), meshio.read(restarted[time])
        assert np.array_equal(one.points, other.points)
        for name, values in one.point_data.items():
            assert other.point_data[name] == pytest.approx(values, rel=1e-7, abs=1e-10)


@pytest.mark.parametrize(
    ("before", "after"),
    [({}, {"corner": STORING}), ({"corner": STORING}, {}), ({"corner": STORING}, {"x": STORING})],
    ids=["gained", "lost", "moved"],
)
def test_a_restart_with_other_macrofractures(before, after, tmp_path):
    earlier = from_rest(fractured_run.problem(before))
    for solution in earlier.record(tmp_path):
        if solution.time == REPORTS[1]:
            earlier.checkpoint(tmp_path / "half.h5")
            half = solution
    problem = fractured_run.problem(after)
    *_, last = dp.Simulation(problem, report=REPORTS, restart=tmp_path / "half.h5").record(tmp_path)
    *_, afresh = dp.Simulation(problem, report=REPORTS[2:], initial=half, start=half.time)
    assert last.macrofracture_pressure.keys() == after.keys()
    assert last.total_outflow == pytest.approx(afresh.total_outflow, rel=5e-3)
    assert abs(last.imbalance) < 1e-10
    times = REPORTS[:2] * bool(before) + REPORTS[2:] * bool(after)
    assert list(listed(tmp_path / "macrofractures.pvd")) == times
