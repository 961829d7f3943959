"""The flow in networks of pipes: exact at any contrast, and found from any start."""

import numpy as np
import pytest

import dualporosity as dp
from benchmarks import pipes

SIZE = [300, 200]


@pytest.fixture(scope="module")
def domain():
    return dp.Domain(dp.box_mesh(SIZE, [4, 3]))


def in_rock(domain, pipe, permeability=1e-12, pressure=0.0, **storage):
    return dp.Problem(
        domain,
        viscosity=1e-3,
        thickness=10,
        regions={"rock": dp.Darcy(permeability=permeability, **storage)},
        boundaries={"xmax": dp.Boundary(fracture_pressure=pressure)},
        pipes={"cave": pipe},
    )


@pytest.mark.parametrize("diameters", [[10, 1e-3, 10, 1e-3], [1e-4, 30, 30, 2e-4]])
def test_changes_of_diameter_are_exact(domain, diameters):
    places = np.array([10, 30, 30.001, 70, 90])
    ends = {"start": dp.Boundary(pressure=3e7 + 1e5), "end": dp.Boundary(pressure=3e7)}
    pipe = dp.Pipe(path=[[x, 10] for x in places], diameter=diameters, cased=True, at=ends)
    found = dp.solve(in_rock(domain, pipe)).pipes["cave"]
    rate = 1e5 * np.pi / (0.128 * (np.diff(places) / np.power(diameters, 4.0)).sum())
    assert found["at"]["end"]["outflow"] == pytest.approx(rate, rel=1e-11, abs=0)
    assert found["at"]["start"]["outflow"] == pytest.approx(-rate, rel=1e-11, abs=0)
    assert found["length"] == pytest.approx(80, rel=1e-14)


def test_wide_pipes_in_parallel_share_a_trickle_exactly(domain):
    """Their drops are far below the round-off of their pressures."""
    points, links = [[10, 10], [30, 10], [70, 10], [50, 25], [90, 10]], [[1, 2], [2, 3], [2, 4]]
    ends = {1: dp.Boundary(pressure=1e5), 5: dp.Boundary(pressure=0)}
    given = {"diameter": [1e-3, 10, 5, 5, 1e-3], "cased": True, "at": ends}
    pipe = dp.Pipe(points=points, links=[*links, [4, 3], [3, 5]], **given)
    rates = dp.solve(in_rock(domain, pipe))._fields.lines["rate"]
    assert rates[1] / rates[2] == pytest.approx(2**4 * 50 / 40, rel=1e-9)
    assert rates[1] + rates[2] == pytest.approx(rates[0], rel=1e-12, abs=0)


@pytest.mark.filterwarnings("ignore:pipes.cave.*merged")
@pytest.mark.parametrize("seed", range(24))
def test_newton_converges_on_a_random_network(domain, seed):
    """Diameters span two decades, and the drive is from creeping flow to fully rough."""
    random = np.random.default_rng(seed)
    points, links = pipes.cave(60, SIZE, seed)
    diameter, roughness = 10 ** random.uniform(-2, 0, len(links)), random.choice([0, 1e-3, 0.2])
    datum = random.choice([0, 3e7])
    drive = 10.0 ** (seed % 8)
    first, second, third = random.choice(len(points), 3, replace=False) + 1
    ends = {
        point: dp.Boundary(pressure=datum + drive * random.normal()) for point in (first, second)
    }
    ends[third] = dp.Boundary(outflow_rate=1e-8 * drive * random.normal())
    given = {"diameter": diameter, "roughness": roughness * diameter, "at": ends}
    cave = dp.Pipe(
        points=points, links=links, cased=random.random(len(links)) < seed % 3 / 2, **given
    )
    solution = dp.solve(in_rock(domain, cave, 10 ** random.uniform(-17, -10), datum))

    lines = solution._fields.lines
    starts, stops = lines["edges"].T
    lengths = np.linalg.norm(lines["points"][starts] - lines["points"][stops], axis=1)
    losses = lengths * pipes.gradient(
        lines["rate"], lines["diameter"], roughness * lines["diameter"]
    )
    drops = lines["pressure"][starts] - lines["pressure"][stops]
    assert drops == pytest.approx(losses, rel=0, abs=1e-9 * abs(drops).max() + 1e-15 * datum)
    assert abs(solution.imbalance) < 1e-9 * abs(lines["rate"]).max()
    assert solution.nonlinear_iterations <= 15


@pytest.mark.filterwarnings("ignore:pipes.cave is reported too early")
def test_a_turbulent_drain_is_shut_in_at_depth():
    """Newton's first steps solve the rock only roughly, which must not mislead the line search."""
    pumping = {"start": dp.Boundary(outflow_rate=dp.Schedule([0, 3600], [1e-3, 0]))}
    pipe = dp.Pipe(path=[[53, 10], [47, 90]], diameter=0.1, at=pumping)
    problem = in_rock(dp.box_mesh([100, 100], [5, 5]), pipe, storage=1e-9)
    problem.boundaries["xmin"] = problem.boundaries["xmax"]
    start = dp.Initial(fracture_pressure=3e7)
    *_, last = dp.Simulation(problem, report=[3600, 4000], initial=start, tolerance=1e-2)
    assert last.cumulative["pipes"]["cave"]["inflow"] == pytest.approx(3.6, rel=1e-9)
