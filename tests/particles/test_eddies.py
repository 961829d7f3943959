"""Particles get out of the false eddies of very uneven rock, and stay in a conduit's real ones."""

from collections import Counter
from functools import cache

import firedrake as fd
import numpy as np
import pytest
from aquifers import POROSITY, THICKNESS, aquifer, grid, random_rock, sand
from parallel_particles import in_uneven_rock

import dualporosity as dp
from dualporosity.particles import tracker
from dualporosity.particles.random_walk import RandomWalk

SIZE = np.array([1000, 600, 200])
WELLS = np.array([[266, 182], [515, 174], [798, 434]])


@cache
def graded(dim):
    """An unstructured mesh with a fault. It is graded towards two wells, or in 3D the fault."""
    if dim == 3:
        corners = [[500, 0, 0], [560, 300, 0], [560, 300, 200], [500, 0, 200]]
        fault = {"points": corners, "cell_size": 120}
        return dp.Domain(dp.Box(SIZE, cell_size=300, surfaces={"fault": fault}))
    outline = [[0, 0], [1000, 0], [1000, 600], [0, 600]]
    lines = {"xmin": outline[::3], "xmax": outline[1:3], "fault": [[500, 0], [560, 350]]}
    return dp.Domain(dp.Map(outline, 150, lines=lines, wells=WELLS[:2], well_cell_size=15))


@pytest.fixture
def walkers(monkeypatch):
    """The rows of the particles that have taken the random walk."""
    rows_seen = set()
    advance = RandomWalk.advance

    def noting(self, swarm, rows, limits):
        rows_seen.update(rows.tolist())
        advance(self, swarm, rows, limits)

    monkeypatch.setattr(RandomWalk, "advance", noting)
    return rows_seen


@pytest.mark.parametrize(("dim", "seeds"), [(2, [0, 3, 5]), (3, [0, 2])])
def test_no_particle_stalls_or_leaks_in_random_rock(dim, seeds, walkers):
    domain, size = graded(dim), SIZE[:dim]
    corners = np.unique(domain.cells.corners.reshape(-1, dim), axis=0)
    points = np.vstack([corners, np.random.default_rng(0).uniform(0, size, (100, dim))])
    for seed in seeds:
        solution = dp.solve(random_rock(domain, seed, {"xmin": 110, "xmax": 100}, WELLS))
        for backward, wells in {False: {"out", "weak"}, True: {"in"}}.items():
            tracks = solution.track(dp.Particles(points=points, backward=backward))
            print("error", Counter(tracks.end))
            assert set(tracks.end) <= {"xmin", "xmax"} | wells
            assert (abs(np.concatenate(tracks.paths) - size / 2) <= size / 2 + 1e-6).all()
            assert all((np.diff(times) >= 0).all() for times in tracks.path_times)
    assert walkers, "no particle was caught, so these seeds test nothing"


def test_the_steps_that_a_caught_particle_wastes_change_no_result(monkeypatch, walkers):
    solution, particles = in_uneven_rock()
    usual = solution.track(particles)
    monkeypatch.setattr("dualporosity.particles.eddies._MOST_STEPS_IN_ROCK", 400)
    sooner = solution.track(particles)
    assert walkers and sooner.end == usual.end
    assert sooner.travel_time == pytest.approx(usual.travel_time, rel=1e-9)


@pytest.mark.parametrize("backward", [False, True])
def test_the_walk_alone_divides_as_the_water_and_takes_its_mean_time(monkeypatch, backward):
    def walk(self, swarm, rows, limits):
        self._walk.advance(swarm, rows, limits)

    monkeypatch.setattr(tracker.Tracker, "_follow_velocity", walk)
    domain = grid([1000, 600], [10, 6])
    exponents = np.random.default_rng(0).uniform(-0.5, 0.5, domain.cell_count)
    rate = -2e-3 if backward else 2e-3
    wells = {"W": dp.Well(at=[130, 40], radius=0.1, production_rate=rate)}
    heads = {"x0": 100, "x1": 110} if backward else {"x0": 110, "x1": 100}
    rock = sand(conductivity=1e-4 * 10**exponents)
    solution = dp.solve(aquifer(domain, heads, rock, wells=wells))
    count, flow = 4000, abs(solution.outflow["x0"]["fracture"])
    tracks = solution.track(dp.Particles(boundary="x0", count=count, backward=backward))
    share, mean = tracks.end.count("W") / count, POROSITY * THICKNESS * 1000 * 600 / flow
    print("error", share, abs(rate) / flow, tracks.travel_time.mean() / mean - 1)
    assert set(tracks.end) == {"W", "x1"}
    assert abs(share - abs(rate) / flow) < 3 * np.sqrt(share * (1 - share) / count)
    assert abs(tracks.travel_time.mean() - mean) < 3 * tracks.travel_time.std() / np.sqrt(count)


def test_still_water_holds_a_particle():
    solution = dp.solve(aquifer(grid([100, 100], [2, 2]), {"x0": 0}))
    tracks = solution.track(dp.Particles(points=[[10, 20]]))
    assert tracks.end == ["stagnation"] and tracks.travel_time[0] == 0


def test_a_particle_ends_in_the_real_eddy_of_a_conduit():
    domain = grid([1, 1], [4, 4], conduits=[((-1, 1), (-1, 1))])
    x, _ = fd.SpatialCoordinate(domain.mesh)
    lid = dp.Boundary(velocity=fd.as_vector([1e-7 * (1 - 4 * x**2), 0]))
    solution = dp.solve(aquifer(domain, {"y1": lid}))
    with pytest.warns(UserWarning, match="kept circulating"):
        assert solution.track(dp.Particles(points=[[0, 0]])).end == ["circulation"]
