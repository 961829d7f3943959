"""Paths through rock, conduits, pipes and macrofractures."""

from collections import Counter
from functools import cache

import firedrake as fd
import numpy as np
import pytest
from aquifers import (
    CONDUCTIVITY,
    DAY,
    POROSITY,
    THICKNESS,
    aquifer,
    drained_by_a_conduit,
    grid,
    karst,
    pumped,
    sand,
)

import dualporosity as dp

#: The time to cross 1 km under a drop of 10 m.
CROSSING = 1000 * POROSITY / (CONDUCTIVITY * 0.01)


@cache
def solved_karst(dim):
    return dp.solve(karst(dim))


def close(found, exact, tolerance):
    error = abs(np.divide(found, exact) - 1).max()
    print(f"error {error:.2e}")
    return error < tolerance


@pytest.mark.parametrize("dim", [2, 3])
def test_particles_run_along_facets_and_walls_and_through_corners(dim):
    domain = grid([1000] * dim, [4] * dim, 0)
    solution = dp.solve(aquifer(domain, {"x0": 110, "x1": 100}))
    across = np.meshgrid(*[np.linspace(-500, 500, 9)] * (dim - 1))
    points = np.column_stack([np.full(across[0].size, -500), *(each.ravel() for each in across)])
    tracks = solution.track(dp.Particles(points=points))
    assert set(tracks.end) == {"x1"} and close(tracks.travel_time, CROSSING, 1e-4)
    assert abs(tracks.end_point - points)[:, 1:].max() < 0.1


def test_a_boundary_gives_stream_tubes_and_the_area_behind_its_front():
    shapely = pytest.importorskip("shapely")
    solution = dp.solve(aquifer(grid([1000, 400], [6, 4]), {"x0": 110, "x1": 100}))
    tracks = solution.track(dp.Particles(boundary="x0", count=4, times=[0.3 * CROSSING]))
    assert tracks.end_point == pytest.approx(np.array([[-200, y] for y in (-150, -50, 50, 150)]))
    ((ring,),) = tracks.isochrones.values()
    assert shapely.Polygon(ring).is_valid and close(shapely.Polygon(ring).area, 300 * 400, 0.01)


def test_dupuit_flow_with_recharge():
    recharge, length = 1e-8, 1000
    rock = sand(bottom=0, recharge=recharge)
    solution = dp.solve(aquifer(grid([length, 300], [10, 3]), {"x1": 10}, rock, thickness=None))
    starts = np.array([20, 200, 700])
    tracks = solution.track(dp.Particles(points=[[x - 500, 40] for x in starts]))
    # The integral of φh / Rx, where h² = a² - (R/K) x².
    a = np.sqrt(100 + recharge / CONDUCTIVITY * length**2)
    heads = np.sqrt(a**2 - recharge / CONDUCTIVITY * np.append(starts, length) ** 2)
    integrals = POROSITY / recharge * (heads - a * np.arctanh(heads / a))
    assert close(tracks.travel_time, integrals[-1] - integrals[:-1], 1e-3)
    assert solution.track(dp.Particles(points=[0, 0], backward=True)).end == ["sources"]


def test_backwards_undoes_forwards_in_uneven_rock():
    domain, random = grid([1200, 1200], [12, 12]), np.random.default_rng(1)
    rock = sand(
        conductivity=CONDUCTIVITY * 10 ** random.uniform(-1, 1, domain.cell_count),
        porosity=random.uniform(0.05, 0.3, domain.cell_count),
    )
    solution = dp.solve(pumped(domain, [31, 58], 1e-3, 0.01, rock=rock))
    starts = random.uniform(-400, 200, (200, 2))
    there = solution.track(dp.Particles(points=starts, duration=500 * DAY))
    kept = np.array(there.end) == "time"
    back = solution.track(
        dp.Particles(points=there.end_point[kept], backward=True, times=[500 * DAY])
    )
    misses = np.linalg.norm(back.end_point - starts[kept], axis=1)
    print("error", misses.max(), np.linalg.norm(there.end_point - starts, axis=1).mean())
    assert kept.sum() > 150 and misses.max() < 0.1


@pytest.mark.filterwarnings("ignore:.*Reynolds")
def test_poiseuille_flow_in_a_conduit():
    domain = grid([1, 0.1], [5, 4], conduits=[((-1, 1), (-1, 1))])
    _, y = fd.SpatialCoordinate(domain.mesh)
    inlet = dp.Boundary(velocity=fd.as_vector([1e-3 * (1 - 400 * y**2), 0]))
    solution = dp.solve(aquifer(domain, {"x0": inlet, "x1": dp.Boundary(pressure=0)}))
    across = np.array([0, 0.02, -0.045])
    tracks = solution.track(dp.Particles(points=[[-0.5, y] for y in across], duration=400))
    assert close(tracks.end_point[:, 0] + 0.5, 0.4 * (1 - 400 * across**2), 1e-3)


def test_a_fork_of_pipes_divides_particles_as_it_divides_the_flow():
    outlets = {2 + number: dp.Boundary(outflow_rate=1e-3 * number) for number in (1, 2)}
    fork = dp.Pipe(
        points=[[-300, 0], [0, 0], [0, 200], [400, 0]],
        links=[[1, 2], [2, 3], [2, 4]],
        diameter=0.4,
        cased=[False, True, True],
        at=outlets,
    )
    problem = aquifer(grid([1000, 600], [10, 6]), {"x0": 100}, pipes={"cave": fork})
    tracks = dp.solve(problem).track(dp.Particles(boundary="x0", count=1500))
    assert Counter(tracks.end).keys() == {"cave.3", "cave.4"}
    assert abs(tracks.end.count("cave.3") / 1500 - 1 / 3) < 0.04
    for end, times in zip(tracks.end, tracks.path_times, strict=True):
        assert times[-1] - times[-2] == pytest.approx(np.pi * 0.2**2 * 2e5, rel=1e-4), end


@pytest.mark.parametrize("dim", [2, 3])
def test_a_macrofracture_along_the_flow_carries_its_share_at_its_own_speed(dim):
    domain = grid([1000, 100, 100][:dim], [4, 2, 2][:dim], 0.1, crack=lambda x, y, *_: y == 0)
    permeability = CONDUCTIVITY * 1e-3 / (1000 * 9.80665)
    crack = dp.Macrofracture(aperture=0.01, permeability=1e4 * permeability)
    problem = aquifer(domain, {"x0": 110, "x1": 100}, macrofractures={"crack": crack})
    times = np.sort(dp.solve(problem).track(dp.Particles(boundary="x0", count=40)).travel_time)
    assert close(times[:20], CROSSING / POROSITY / 1e4, 1e-3) and close(times[20:], CROSSING, 1e-4)


@pytest.mark.filterwarnings("ignore:.*Reynolds")
def test_a_macrofracture_feeds_a_conduit_and_its_pump():
    solution = dp.solve(drained_by_a_conduit(production_rate=1e-2))
    tracks = solution.track(dp.Particles(boundary="x1", count=200))
    assert set(tracks.end) == {"production"} and (tracks.end_point[:, 0] < -375).all()


def test_plane_flow_keeps_its_speed_up_to_a_pipe_inside_the_cells():
    cave = dp.Pipe(path=[[30, -200], [30, 200]], diameter=0.5, at={"end": dp.Boundary(head=100)})
    solution = dp.solve(aquifer(grid([1000, 400], [10, 4]), {"x0": 110}, pipes={"cave": cave}))
    speed = -solution.outflow["x0"]["fracture"] / (400 * THICKNESS * POROSITY)
    tracks = solution.track(dp.Particles(points=[[-70, y] for y in range(-190, 200, 20)]))
    arrivals = [
        times[(path[:, 0] > 29.7).argmax()]
        for path, times in zip(tracks.paths, tracks.path_times, strict=True)
    ]
    assert set(tracks.end) == {"cave.end"} and close(arrivals, 99.75 / speed, 0.01)


def test_a_cased_pipe_lets_particles_pass():
    heads = {"start": dp.Boundary(head=90.001), "end": dp.Boundary(head=90)}
    pipes = {"main": dp.Pipe(path=[[-300, 30], [300, -20]], diameter=0.4, cased=True, at=heads)}
    solution = dp.solve(aquifer(grid([1000, 200], [4, 2]), {"x0": 110, "x1": 100}, pipes=pipes))
    tracks = solution.track(dp.Particles(boundary="x0", count=5))
    assert set(tracks.end) == {"x1"} and close(tracks.travel_time, CROSSING, 1e-4)


def test_a_weak_river_takes_its_share():
    domain = grid([1000, 200], [4, 2], river=lambda x, y: x == 0)
    solution = dp.solve(aquifer(domain, {"x0": 110, "river": 102, "x1": 100}))
    ends = solution.track(dp.Particles(boundary="x0", count=1000)).end
    assert abs(ends.count("river") / 1000 - 0.75) < 0.04 and set(ends) == {"river", "x1"}


def test_the_mean_travel_time_through_two_porosities_is_their_volume_over_the_flow():
    rock = dp.Reservoir(
        fracture_conductivity=CONDUCTIVITY,
        matrix_conductivity=CONDUCTIVITY,
        shape_factor=1e-3,
        fracture_porosity=0.02,
        matrix_porosity=0.2,
    )
    heads = {"x0": dp.Boundary(fracture_head=110), "x1": dp.Boundary(fracture_head=100)}
    solution = dp.solve(aquifer(grid([1000, 100], [40, 1], 0), heads, rock))
    tracks = solution.track(dp.Particles(boundary="x0", count=4000))
    assert set(tracks.end) == {"x1"}
    volume = 0.22 * 1000 * 100 * THICKNESS
    assert close(tracks.travel_time.mean(), volume / solution.outflow["x1"]["fracture"], 0.04)


@pytest.mark.parametrize("dim", [2, 3])
def test_particles_leave_karst_where_its_water_does(dim):
    solution = solved_karst(dim)
    rates = {name: well["rate"] for name, well in solution.wells.items()}
    rates["cave.end"] = solution.pipes["cave"]["at"]["end"]["outflow"]
    rates["x0"] = solution.outflow["x0"]["fracture"]
    count = 2000 if dim == 2 else 200
    ends = Counter(solution.track(dp.Particles(boundary="x1", count=count)).end)
    print("error", ends, {name: count * rate / sum(rates.values()) for name, rate in rates.items()})
    assert ends.keys() == rates.keys()
    for name, rate in rates.items():
        expected = count * rate / sum(rates.values())
        assert abs(ends[name] - expected) < 3 * np.sqrt(expected), name
    for well in solution.wells:
        assert set(solution.track(dp.Particles(well=well, backward=True)).end) == {"x1"}


def test_isochrones_whose_paths_branch_are_valid_and_hold_those_paths():
    shapely = pytest.importorskip("shapely")
    zone = dp.Particles(well="on_crack", backward=True, times=[200 * DAY])
    tracks = solved_karst(2).track(zone)
    polygons = shapely.MultiPolygon(list(map(shapely.Polygon, tracks.isochrones[200 * DAY])))
    assert polygons.is_valid
    assert shapely.distance(polygons, shapely.points(tracks.end_point)).max() < 10
