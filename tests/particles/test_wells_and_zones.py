"""Travel times to wells, and their isochrones, against exact solutions."""

from functools import cache

import firedrake as fd
import numpy as np
import pytest
from aquifers import CONDUCTIVITY, DAY, POROSITY, THICKNESS, aquifer, circle, grid, pumped, sand

import dualporosity as dp

RATE = 5e-3


def radial_time(distance, rate=RATE, radius=0.1):
    return np.pi * POROSITY * THICKNESS * (distance**2 - radius**2) / rate


def worst(found, exact):
    error = abs(np.divide(found, exact) - 1).max()
    print(f"error {error:.2e}")
    return error


@cache
def square(shake=0.25):
    """Cells of 100 m."""
    return grid([1200, 1200], [12, 12], shake)


@pytest.mark.parametrize("shake", [0, 0.25])
@pytest.mark.parametrize("at", [(0, 0), (50, 0), (31, 58), (-20, 7)])
def test_times_to_a_well_are_radial_on_coarse_cells(shake, at):
    solution = dp.solve(pumped(square(shake), at, RATE))
    for distance in (10, 100, 300):
        tracks = solution.track(dp.Particles(points=circle(at, distance)))
        assert set(tracks.end) == {"W"}
        assert worst(tracks.travel_time, radial_time(distance)) < 0.01


def test_anisotropic_rock_has_elliptic_isochrones():
    x, y = fd.SpatialCoordinate(square().mesh)
    head = RATE / (4 * np.pi * CONDUCTIVITY * THICKNESS) * fd.ln(x**2 / 2 + 2 * y**2)
    rock = sand(conductivity=np.diag([2, 0.5]) * CONDUCTIVITY)
    wells = {"W": dp.Well(at=[0, 0], radius=0.1, production_rate=RATE)}
    heads = dict.fromkeys(["x0", "x1", "y0", "y1"], head)
    solution = dp.solve(aquifer(square(), heads, rock, wells=wells))
    tracks = solution.track(dp.Particles(points=circle([0, 0], 100) * [2**0.5, 0.5**0.5]))
    assert worst(tracks.travel_time, radial_time(100)) < 0.01


@pytest.mark.parametrize("gap", [0.0, 30.0])
def test_a_well_beside_a_closed_wall_has_its_image(gap):
    x, y = fd.SpatialCoordinate(square().mesh)
    logarithms = sum(fd.ln(x**2 + (y + 600 + each) ** 2) for each in (gap, -gap))
    head = RATE / (4 * np.pi * CONDUCTIVITY * THICKNESS) * logarithms
    wells = {"W": dp.Well(at=[0, gap - 600], radius=0.1, production_rate=RATE)}
    solution = dp.solve(aquifer(square(), dict.fromkeys(["x0", "x1", "y1"], head), wells=wells))
    tracks = solution.track(dp.Particles(points=[[0, -470], [100, -600]]))
    # On the axis, the speed is 2y / (y² - gap²) times Q / 2πφb.
    exact = 130**2 - gap**2 - 2 * gap**2 * np.log(130 / (gap or 1))
    assert worst(tracks.travel_time[0], np.pi * POROSITY * THICKNESS * exact / (2 * RATE)) < 0.01
    assert tracks.end[0] == "W" and tracks.paths[1][:, 1].min() >= -600


@pytest.mark.parametrize("scaled_time", [0.5, 4, 40])
def test_isochrones_in_a_regional_flow_are_bear_and_jacobs(scaled_time):
    shapely = pytest.importorskip("shapely")
    at, reach = np.array([430.0, 20.0]), 20.0  # the distance to the stagnation point
    flux = RATE / (2 * np.pi * THICKNESS * reach)
    time = scaled_time * POROSITY * reach / flux
    solution = dp.solve(pumped(square(), at, RATE, flux / CONDUCTIVITY))
    tracks = solution.track(dp.Particles(well="W", backward=True, times=[time]))
    (ring,) = tracks.isochrones[time]
    zone = shapely.Polygon(ring)
    assert zone.is_valid and zone.exterior.is_ccw
    assert worst(zone.area, RATE * time / (POROSITY * THICKNESS)) < 0.01
    x, y = ((at - tracks.end_point) / reach).T
    assert worst(x - np.log(np.cos(y) + x * np.sinc(y / np.pi)), scaled_time) < 0.01
    assert set(tracks.end) == {"time"} and (tracks.travel_time == time).all()


def test_the_water_table_falls_towards_a_well():
    x, y = fd.SpatialCoordinate(square().mesh)
    slope = RATE / (np.pi * CONDUCTIVITY)
    head = fd.sqrt(25 + slope * fd.ln((x**2 + y**2) / 0.01) / 2)
    wells = {"W": dp.Well(at=[0, 0], radius=0.1, production_rate=RATE)}
    heads = dict.fromkeys(["x0", "x1", "y0", "y1"], head)
    solution = dp.solve(aquifer(square(), heads, sand(bottom=0), wells=wells, thickness=None))
    for distance in (20, 100):
        radii = np.linspace(0.1, distance, 4001)
        volume = np.trapezoid(2 * np.pi * radii * np.sqrt(25 + slope * np.log(radii / 0.1)), radii)
        tracks = solution.track(dp.Particles(points=circle([0, 0], distance)))
        assert worst(tracks.travel_time, POROSITY * volume / RATE) < 0.01


@pytest.mark.parametrize("layers", [1, 2])
def test_a_well_in_3d(layers):
    domain = grid([1000, 1000, THICKNESS], [10, 10, layers], 0)
    solution = dp.solve(pumped(domain, [31, 58], RATE))
    points = np.column_stack([circle([31, 58], 100), np.linspace(-5, 5, 24)])
    tracks = solution.track(dp.Particles(points=points))
    assert set(tracks.end) == {"W"}
    assert worst(tracks.travel_time, radial_time(100)) < 0.01
    back = solution.track(dp.Particles(well="W", backward=True, duration=radial_time(100)))
    assert worst(np.hypot(*(back.end_point[:, :2] - [31, 58]).T), 100) < 0.01


@pytest.mark.parametrize("shake", [0, 0.15])
def test_a_horizontal_pipe_in_3d(shake):
    domain = grid([200, 800, 800], [2, 8, 8], shake)
    _, y, z = fd.SpatialCoordinate(domain.mesh)
    head = RATE / (4 * np.pi * CONDUCTIVITY * 200) * fd.ln((y - 31) ** 2 + (z - 58) ** 2)
    pump = {"end": dp.Boundary(outflow_rate=RATE)}
    pipe = dp.Pipe(path=[[-100, 31, 58], [100, 31, 58]], diameter=0.4, at=pump)
    heads = dict.fromkeys(["y0", "y1", "z0", "z1"], head)
    solution = dp.solve(aquifer(domain, heads, pipes={"drain": pipe}))
    for distance in (100, 250):
        points = np.column_stack([np.linspace(-95, 95, 24), circle([31, 58], distance)])
        tracks = solution.track(dp.Particles(points=points))
        assert set(tracks.end) == {"drain.end"}
        assert worst(tracks.travel_time, radial_time(distance) * 200 / THICKNESS) < 0.01


@pytest.mark.parametrize("dim", [2, 3])
def test_the_flow_depends_neither_on_a_porosity_nor_on_tracking(dim):
    domain = grid([600, 600, THICKNESS][:dim], [4, 4, 1][:dim], 0)
    path = np.array([[-200, -130, 1], [120, -170, -2]])[:, :dim]
    pipes = {"drain": dp.Pipe(path=path, diameter=0.4, at={"end": dp.Boundary(head=1)})}
    without, porous = (
        dp.solve(pumped(domain, [31, 58], RATE, rock=rock, pipes=pipes), preset="direct")
        for rock in (dp.Darcy(conductivity=CONDUCTIVITY), sand())
    )
    porous.track(dp.Particles(well="W", backward=True, count=1, duration=DAY))
    assert porous.wells["W"]["head"] == pytest.approx(without.wells["W"]["head"], rel=1e-12)
    inflow = without.pipes["drain"]["inflow"]
    assert porous.pipes["drain"]["inflow"] == pytest.approx(inflow, rel=1e-12)
    assert np.allclose(porous.velocity.dat.data_ro, without.velocity.dat.data_ro, 1e-9, 1e-16)


def test_a_well_in_3d_cells_that_are_not_flat():
    rate = 20 * RATE
    domain = grid([1000, 1000, 200], [10, 10, 2], 0)
    problem = pumped(domain, [31, 58], RATE)
    problem.wells["W"] = dp.Well(at=[31, 58], radius=0.1, production_rate=rate)
    points = np.column_stack([circle([31, 58], 100), np.linspace(-100, 100, 24)])
    tracks = dp.solve(problem).track(dp.Particles(points=points))
    assert worst(tracks.travel_time, radial_time(100)) < 0.01


def test_a_well_in_r_and_z():
    wells = {"W": dp.Well(radius=0.1, production_rate=RATE)}
    mesh = dp.Axisymmetric([("sand", THICKNESS)], radius=500)
    problem = dp.Problem(
        mesh,
        regions={"sand": sand()},
        boundaries={"edge": dp.Boundary(head=50)},
        wells=wells,
        viscosity=1e-3,
        density=1000,
    )
    solution = dp.solve(problem)
    middle = problem.domain.cells.bounds()[1].mean()
    tracks = solution.track(dp.Particles(points=[[3, middle], [100, middle + 4]]))
    assert tracks.end == ["W", "W"]
    assert worst(tracks.travel_time, radial_time(np.array([3, 100]))) < 1e-4
    back = solution.track(dp.Particles(well="W", backward=True, count=5, duration=50 * DAY))
    assert worst(radial_time(back.end_point[:, 0]), 50 * DAY) < 1e-4


def test_a_graded_map_in_real_coordinates():
    at = np.array([512_400.0, 5_123_000.0])
    wells = {"W": dp.Well(at=at, radius=0.1, production_rate=RATE)}
    mesh = dp.Map(circle(at + [130, -70], 1500, 9), cell_size=300, wells=[at], well_cell_size=5)
    domain = dp.Domain(mesh)
    x, y = fd.SpatialCoordinate(domain.mesh)
    head = (
        RATE / (4 * np.pi * CONDUCTIVITY * THICKNESS) * fd.ln((x - at[0]) ** 2 + (y - at[1]) ** 2)
    )
    solution = dp.solve(aquifer(domain, {"edge": head}, wells=wells))
    for distance in (5, 50, 1000):
        tracks = solution.track(dp.Particles(points=circle(at, distance)))
        assert worst(tracks.travel_time, radial_time(distance)) < 0.01
