"""Pipes against independent solutions."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy.optimize import root
from support import box_mesh

import dualporosity as dp
from benchmarks import pipes
from benchmarks.real_meshes import meshed

HELD = dp.Boundary(fracture_pressure=0)


@cache
def box_domain(size, cells):
    return dp.Domain(dp.box_mesh(size, cells))


def in_box(pipe, size=(100, 100, 10), cells=(7, 7, 2), held=("xmin",), rock=None, **others):
    return dp.Problem(
        box_domain(tuple(size), cells),
        viscosity=1e-3,
        regions={"rock": rock or dp.Darcy(permeability=1e-12)},
        boundaries=dict.fromkeys(held, HELD),
        pipes={"pipe": pipe},
        **others,
    )


def at(**pressures):
    return {name: dp.Boundary(pressure=value) for name, value in pressures.items()}


def heel_and_toe(solution):
    points = solution.pipes["well"]["at"]
    return points["start"]["outflow"], -points["end"]["pressure"]


def test_the_reference_is_the_published_one():
    assert pipes.slender() == pytest.approx((0.0288596, 2340.96), rel=1e-4)


@pytest.mark.parametrize(
    ("cells", "preset"), [(3, "direct"), (3, "fieldsplit"), (None, "multigrid")]
)
def test_a_long_turbulent_well(cells, preset):
    solution = dp.solve(pipes.long_well(pipes.prism(cells)), preset=preset)
    rate, toe = heel_and_toe(solution)
    assert rate == pytest.approx(0.0288596, rel=3e-3) and toe == pytest.approx(2340.96, rel=1e-2)
    assert solution.nonlinear_iterations <= 15
    assert abs(solution.imbalance) < 1e-8 * rate
    assert solution.pipes["well"]["inflow"] == pytest.approx(rate, rel=1e-12, abs=0)
    assert solution.mass_residual["fracture"] < 1e-12 * rate


def test_moving_it_within_a_cell_changes_little():
    domain = dp.Domain(dp.box_mesh([pipes.LENGTH, pipes.SIDE, pipes.SIDE], [16, 4, 4]))
    places = (20, 20), (21.5, 20), (21.3, 18.4)
    rates = [heel_and_toe(dp.solve(pipes.long_well(domain, *place)))[0] for place in places]
    assert np.ptp(rates) < 0.005 * rates[0]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_laminar_pipe_follows_hagen_and_poiseuille(sign):
    path = [[0, 0, 0], [60, 80, 0], [60, 80, 10]]
    pipe = dp.Pipe(path=path, diameter=0.01, cased=True, at=at(start=sign * 100, end=0))
    found = dp.solve(in_box(pipe)).pipes["pipe"]
    rate = np.pi * 0.01**4 * 100 / (128 * 1e-3 * 110)
    assert found["at"]["end"]["outflow"] == pytest.approx(sign * rate, rel=1e-9, abs=0)
    assert found["inflow"] == 0
    assert found["reynolds"] == pytest.approx(4e6 * rate / (np.pi * 0.01))


def test_a_cased_network_with_loops_and_a_dead_end():
    points, links = pipes.cave(60, [100, 100, 10], seed=2)
    diameter = np.random.default_rng(0).uniform(0.02, 0.2, len(links))
    ends = {1: dp.Boundary(pressure=0), 30: dp.Boundary(pressure=3e4)}
    ends[45] = dp.Boundary(outflow_rate=-2e-3)
    given = {"diameter": diameter, "roughness": 1e-3, "cased": True, "at": ends}
    solution = dp.solve(in_box(dp.Pipe(points=points, links=links, **given)))

    incidence = np.eye(len(points))[links[:, 0] - 1] - np.eye(len(points))[links[:, 1] - 1]
    lengths = np.linalg.norm(incidence @ points, axis=1)

    def equations(unknowns):
        rates, pressures = 1e-3 * unknowns[: len(links)], 1e4 * unknowns[len(links) :]
        balance = 1e3 * (rates @ incidence)
        balance[[0, 29, 44]] = pressures[0] / 1e4, pressures[29] / 1e4 - 3, balance[44] - 2
        losses = lengths * pipes.gradient(rates, diameter, 1e-3)
        return [*(incidence @ pressures - losses) / 1e4, *balance]

    truth = root(equations, np.ones(len(links) + len(points)), method="lm", tol=1e-14).x
    assert np.abs(equations(truth)).max() < 1e-11 and solution.nonlinear_iterations <= 15
    found = solution.pipes["pipe"]["at"]
    assert found["45"]["pressure"] == pytest.approx(1e4 * truth[len(links) + 44], rel=1e-7)
    outflow = -1e-3 * (truth[: len(links)] @ incidence)[0]
    assert found["1"]["outflow"] == pytest.approx(outflow, rel=1e-7)


@pytest.fixture(scope="module")
def cylinder():
    return meshed("""SetFactory("OpenCASCADE"); Cylinder(1) = {0, 0, 0, 0, 0, 20, 100};
        Physical Volume("rock") = {1}; Physical Surface("rim") = {1};
        Mesh.MeshSizeMin = 16; Mesh.MeshSizeMax = 16;""")


@pytest.mark.parametrize(("ratio", "skin"), [(1, 0), (1, -2), (9, 3)])
def test_a_vertical_pipe_follows_thiem(cylinder, ratio, skin):
    """In the coordinates where the rock is isotropic, its rim is a circle of 100 m."""
    stretch = np.array([ratio**0.25, ratio**-0.25, 1])
    data = replace(cylinder, points=cylinder.points * stretch)
    well = dp.Pipe(path=[[0, 0, 0], [0, 0, 20]], diameter=0.2, skin=skin, at=at(end=-1e5))
    problem = dp.Problem(
        data,
        viscosity=1e-3,
        regions={"rock": dp.Darcy(permeability=list(1e-14 * stretch**2))},
        boundaries={"rim": HELD},
        pipes={"well": well},
    )
    thiem = 2 * np.pi * 1e-11 * 20 * 1e5 / (np.log(1000 / stretch[:2].mean()) + skin)
    assert dp.solve(problem).pipes["well"]["inflow"] == pytest.approx(thiem, rel=0.01)


@pytest.mark.parametrize(
    ("height", "cells"), [(5, (9, 2)), *product([0.3, 2, 5], [(9, 2, 1), (9, 2, 2), (5, 2, 4)])]
)
def test_a_pipe_in_a_layer_follows_its_images(height, cells):
    """A line between two closed planes. In 2D it lies midway, and has only the one height."""
    dim = len(cells)
    path = np.array([[47, 0, height], [47, 30, height]])[:, :dim]
    pipe = dp.Pipe(path=path, diameter=0.1, at=at(start=-10))
    box = (100, 30, 10)[:dim], cells, ("xmin", "xmax")
    problem = in_box(pipe, *box, thickness=10 if dim == 2 else None)
    converging = np.log(10 / (2 * np.pi * 0.05 * np.sin(np.pi * height / 10))) / (2 * np.pi)
    expected = 1e-9 * 30 * 10 / (47 * 53 / 100 / 10 + converging)
    assert dp.solve(problem).pipes["pipe"]["inflow"] == pytest.approx(expected, rel=0.01)


def karst(dim, spring=None, link_count=80, **storages):
    size = [300, 200, 40][:dim]
    points, links = pipes.cave(link_count, size)
    ends = {1: spring or dp.Boundary(head=100)}
    cave = dp.Pipe(points=points, links=links, diameter=0.1, roughness=0.005, at=ends)
    rock = {"fracture_permeability": 1e-12, "matrix_permeability": 1e-15, "shape_factor": 0.1}
    rock = dp.Reservoir(**rock, **storages, matrix_source=0.01 / np.prod(size))
    return in_box(cave, size, (6, 4, 2)[:dim], held=(), rock=rock)


@pytest.mark.parametrize("preset", ["direct", "fieldsplit", "multigrid"])
@pytest.mark.parametrize("dim", [2, 3])
def test_all_recharge_reaches_the_spring(dim, preset):
    solution = dp.solve(karst(dim), preset=preset)
    spring = solution.pipes["pipe"]["at"]["1"]
    assert spring["outflow"] == pytest.approx(0.01, rel=1e-8) and spring["head"] == 100
    assert solution.nonlinear_iterations <= 15 and solution.pipes["pipe"]["reynolds"] > 1e5


def test_a_rate_in_sealed_rock_empties_its_storage_and_restarts(tmp_path):
    pumping = dp.Boundary(outflow_rate=dp.Schedule([0, 100], [0.03, -0.01]))
    problem = karst(2, pumping, 20, fracture_storage=1e-9, matrix_storage=1e-8)
    start = dp.Initial(fracture_pressure=1e7, matrix_pressure=1e7)
    run = dp.Simulation(problem, report=[50, 300], initial=start, tolerance=3e-2)
    next(iter(run))
    run.checkpoint(tmp_path / "run.h5")
    (last,) = run
    stored = 6e4 * np.dot([1e-9, 1e-8], np.subtract([*last.mean_pressure.values()][1:], 1e7))
    assert stored == pytest.approx(3 - 3 + 2, rel=1e-8)
    assert last.cumulative["pipes"]["pipe"]["inflow"] == pytest.approx(1, rel=1e-9)
    (again,) = dp.Simulation(problem, report=[50, 300], restart=tmp_path / "run.h5", tolerance=3e-2)
    assert again.pipes["pipe"]["at"]["1"] == pytest.approx(last.pipes["pipe"]["at"]["1"], rel=1e-8)
    assert dp.Solution.load(tmp_path / "run.h5", problem).plot_pipes(tmp_path / "p.png").exists()


def test_a_pipe_beside_a_resolved_conduit():
    mesh = box_mesh([np.linspace(0, 100, 11), [0, 20, 40, 58, 60]], [[(0, 100), (58, 60)]])
    pipe = dp.Pipe(path=[[50, 0], [50, 59]], diameter=0.1, at={1: dp.Boundary(outflow_rate=-1e-4)})
    problem = dp.Problem(
        mesh,
        viscosity=1e-3,
        regions={"conduit": dp.Conduit(), "reservoir": dp.Darcy(permeability=1e-12)},
        boundaries={"x0": dp.Boundary(pressure=1e6)},
        pipes={"injector": pipe},
    )
    with pytest.warns(UserWarning, match="inside a conduit region"):
        solution = dp.solve(problem)
    assert solution.outflow["x0"]["conduit"] == pytest.approx(1e-4, rel=1e-9, abs=0)


def test_new_conditions_need_no_new_set_up():
    problem = in_box(dp.Pipe(path=[[50, 50, 0], [50, 50, 10]], diameter=0.2, at=at(end=-1)))
    solver = dp.Solver(problem)
    first = solver.solve().pipes["pipe"]["inflow"]
    problem.pipes["pipe"] = dp.Pipe(path=[[50, 50, 0], [50, 50, 10]], diameter=0.2, at=at(end=3))
    second = solver.solve()
    assert second.pipes["pipe"]["inflow"] == pytest.approx(-3 * first, rel=1e-8, abs=0)
    assert second.seconds["set_up"] == 0


POINTS = [[10, 10, 5], [50, 10, 5], [50, 50, 5], [80, 80, 5]]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"points": [*POINTS[:3], [80, 180, 5]]}, r"point 4, at \(80, 180, 5\), lies outside"),
        ({"links": [[1, 2], [2, 7]]}, "link 2 goes to point 7"),
        ({"links": [[0, 1], [1, 2]]}, "link 1 goes to point 0"),
        ({"diameter": [0.1, 0]}, "diameter of link 2 must be positive"),
        ({"diameter": [0.1] * 3}, "3 values, for 2 links"),
        ({"cased": True}, "point 3.*has no condition"),
        ({"at": {9: dp.Boundary(pressure=0)}}, "at.9: there is no such point"),
        ({"at": {1: dp.Boundary(velocity=[0, 0, 1])}}, "pressure, head or outflow_rate"),
        ({"points": np.array(POINTS)[:, :2]}, "needs 3 coordinates"),
    ],
)
def test_bad_input_names_its_point_or_link(changes, message):
    given = {"points": POINTS, "links": [[1, 2], [3, 4]], "diameter": 0.1}
    with pytest.raises(dp.InputError, match=message):
        dp.solve(in_box(dp.Pipe(**given | {"at": {1: dp.Boundary(pressure=0)}} | changes)))
