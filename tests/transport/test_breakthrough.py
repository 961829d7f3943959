"""Breakthrough curves and plumes against exact solutions, with the default settings."""

import numpy as np
import pytest
import tracer_curves as exact
import ufl
from scipy.special import erfc
from support import box_mesh
from tracer_problems import DAY, DUAL, SAND, column, curve, joints, problem, site

import dualporosity as dp

#: With these heads, water crosses the column's porosity of 0.25 at 1 m/day.
HEADS = {"x0": dp.Boundary(head=0.5), "x1": dp.Boundary(head=0)}
COLUMN = {"length": 20, "speed": 1 / DAY, "dispersion": 0.5 / DAY}
TIMES = DAY * np.arange(1.0, 81)
PULSE = {"x0": dp.Release(concentration=dp.Schedule([0, 5 * DAY], [1, 0]))}


def misfit(computed, truth):
    return abs(computed - truth).max() / truth.max()


def blocks(shape="lumped", shape_factor=1.0, **keys):
    return dp.Reservoir(
        fracture_conductivity=10 / DAY,
        matrix_conductivity=1e-12,
        matrix_flow=False,
        matrix_blocks=shape,
        shape_factor=shape_factor,
        **{"fracture_porosity": 0.25, "matrix_porosity": 0.125, "dispersivity": 0.5} | keys,
    )


SAND_COLUMN = dp.Darcy(**SAND | {"dispersivity": 0.5})
COLUMNS = {
    "plain": (SAND_COLUMN, {}, {}),
    "diffusion": (dp.Darcy(**SAND | {"dispersivity": 0}), {"diffusion": 0.5 / DAY}, {}),
    "decay and sorption": (
        SAND_COLUMN,
        {"half_life": 30 * DAY, "retardation": 2},
        {"decay": np.log(2) / (30 * DAY), "uptake": lambda s: 2 * s},
    ),
    "lumped": (
        blocks(),
        {"matrix_diffusion": 0.1 / DAY},
        {"uptake": exact.two_region(0.5, 0.1 / DAY)},
    ),
    "slabs": (
        blocks("slabs", 3 / 0.05**2),
        {"matrix_diffusion": 1e-9},
        {"uptake": exact.slabs(0.5, 1e-9, 0.05)},
    ),
    "spheres": (
        blocks("spheres", 15 / 0.1**2),
        {"matrix_diffusion": 1e-9},
        {"uptake": exact.spheres(0.5, 1e-9, 0.1)},
    ),
}


@pytest.mark.parametrize(("name", "dim"), [*((name, 2) for name in COLUMNS), ("slabs", 3)])
def test_column(name, dim):
    rock, keys, truth = COLUMNS[name]
    case = problem(column(dim=dim), rock, HEADS, tracers={"dye": dp.Tracer(at=PULSE, **keys)})
    computed = curve(dp.Simulation(case, report=TIMES, flow="steady"), "x1")
    assert misfit(computed, exact.after_pulse(TIMES, 5 * DAY, **COLUMN | truth)) < 0.01


def test_matrix_that_flows_carries_its_own_front():
    keys = {"fracture_porosity": 0.25, "matrix_porosity": 0.1, "dispersivity": 0.5}
    rock = dp.Reservoir(
        fracture_conductivity=10 / DAY, matrix_conductivity=2 / DAY, shape_factor=0, **keys
    )
    heads = {
        "x0": dp.Boundary(fracture_head=0.5, matrix_head=0.5),
        "x1": dp.Boundary(fracture_head=0, matrix_head=0),
    }
    case = problem(column(), rock, heads, tracers={"dye": dp.Tracer(at=PULSE)})
    slow = COLUMN | {"speed": 0.5 / DAY, "dispersion": 0.25 / DAY}
    truth = 5 * exact.after_pulse(TIMES, 5 * DAY, **COLUMN) + exact.after_pulse(
        TIMES, 5 * DAY, **slow
    )
    assert misfit(curve(dp.Simulation(case, report=TIMES, flow="steady"), "x1"), truth / 6) < 0.01


def test_flow_that_changes_in_time_moves_the_tracer_by_its_volume():
    """With mechanical dispersion alone, the curve depends only on the water that has passed."""
    domain = column()
    inflow = -0.25 / DAY * (1 + 0.8 * ufl.sin(domain.time / (4 * DAY)))
    rock = dp.Darcy(**SAND | {"dispersivity": 0.5}, specific_storage=1e-9)
    heads = HEADS | {"x0": dp.Boundary(fracture_outflux=inflow)}
    case = problem(domain, rock, heads, tracers={"dye": dp.Tracer(at={"x0": dp.Release(mass=1)})})
    times = TIMES[3:40:4]
    passed = times + 0.8 * 4 * DAY * (1 - np.cos(times / (4 * DAY)))
    truth = exact.inverted(exact.response(**COLUMN), passed) / (0.25 / DAY)
    simulation = dp.Simulation(case, report=times, initial=dp.Initial(fracture_head=0), step=DAY)
    assert misfit(curve(simulation, "x1"), truth) < 0.01


def cave_with_pools():
    at = {"start": dp.Boundary(outflow_rate=-0.05), "end": dp.Boundary(head=10)}
    pools = {"dispersivity": 15, "stagnant_fraction": 0.1, "stagnant_rate": 2 / 3600}
    pipe = dp.Pipe(path=[[5, 30], [95, 30]], length=[3000], diameter=1, cased=True, at=at, **pools)
    dye = dp.Tracer(at={"cave.start": dp.Release(mass=2, time=7 * 3600)})
    speed = 0.05 / (0.9 * np.pi / 4)
    pools = exact.two_region(0.1 / 0.9, 2 / 3600)
    transform = exact.response(length=3000, speed=speed, dispersion=15 * speed, uptake=pools)
    case = problem(site(), dp.Darcy(**SAND), pipes={"cave": pipe}, tracers={"dye": dye})
    return case, lambda times: 2 / 0.05 * exact.inverted(transform, times - 7 * 3600, 2000)


def test_cave_with_pools():
    case, truth = cave_with_pools()
    times = 3600 * np.arange(8, 36, 0.25)
    computed = curve(dp.Simulation(case, report=times, flow="steady"), "cave.end")
    assert misfit(computed, truth(times)) < 0.01


def test_curve_is_summed_up_from_the_steps_and_a_fast_cave_does_not_keep_them_short():
    case, truth = cave_with_pools()
    simulation = dp.Simulation(case, report=[3650 * DAY], flow="steady")
    (spring,) = (each.tracers["dye"]["at"]["cave.end"] for each in simulation)
    times = 3600 * np.arange(14, 24, 0.01)
    values = truth(times)
    assert spring["peak"] == pytest.approx(values.max(), rel=0.005)
    assert spring["peak_time"] == pytest.approx(times[values.argmax()], rel=0.003)
    assert spring["first_arrival"] == pytest.approx(
        times[(values > values.max() / 100).argmax()], rel=0.003
    )
    assert spring["mean_travel_time"] == pytest.approx(3000 * np.pi / 4 / 0.05, rel=1e-3)
    assert spring["recovery"] == pytest.approx(1, abs=1e-6)
    assert simulation.steps < 100


def test_junction_mixes_and_a_cave_that_gains_water_loses_no_dye():
    at = {
        1: dp.Boundary(outflow_rate=-0.01),
        2: dp.Boundary(outflow_rate=-0.03),
        4: dp.Boundary(head=9),
    }
    points, links = [[10, 50], [10, 10], [50, 30], [90, 30]], [[1, 3], [2, 3], [3, 4]]
    pipe = dp.Pipe(points=points, links=links, diameter=1, at=at, dispersivity=2)
    tracers = {
        "salt": dp.Tracer(at={"cave.1": dp.Release(concentration=1)}),
        "dye": dp.Tracer(at={"cave.3": dp.Release(mass=1)}),
    }
    case = problem(site(), dp.Darcy(**SAND), pipes={"cave": pipe}, tracers=tracers, thickness=20)
    (last,) = dp.Simulation(case, report=[DAY], flow="steady")
    outflow = last.pipes["cave"]["at"]["4"]["outflow"]
    assert outflow > 0.05
    assert last.tracers["salt"]["at"]["cave.4"]["concentration"] == pytest.approx(
        0.01 / outflow, rel=1e-4
    )
    assert last.tracers["dye"]["at"]["cave.4"]["recovery"] == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("dim", [2, 3])
def test_macrofracture_in_tight_rock(dim):
    rock = dp.Darcy(conductivity=1e-16, porosity=0.01)
    joint = {"joint": dp.Macrofracture(aperture=1e-3, dispersivity=10)}
    speed = 1e-6 / 12 / 1e-3 * 9806.65 / 100
    times = np.linspace(0.05, 3, 60) * 100 / speed
    dye = dp.Tracer(at={"x0": dp.Release(concentration=dp.Schedule([0, 50 / speed], [1, 0]))})
    case = problem(site(dim), rock, macrofractures=joint, tracers={"dye": dye})
    truth = exact.after_pulse(times, 50 / speed, length=100, speed=speed, dispersion=10 * speed)
    assert misfit(curve(dp.Simulation(case, report=times, flow="steady"), "x1"), truth) < 0.01


def test_mean_travel_time_is_the_water_over_the_rate():
    """The water is that of the fractures, the matrix, a conduit and two macrofractures."""
    dye = dp.Tracer(at={"x0": dp.Release(mass=1)}, matrix_diffusion=1e-5)
    rock = dp.Reservoir(**DUAL)
    case = problem(site(2, True), rock, macrofractures=joints(), tracers={"dye": dye})
    (last,) = dp.Simulation(case, report=[1e5 * DAY], flow="steady")
    water = 80 * 60 * (0.02 + 0.2) + 20 * 60 + (80 + 40) * 1e-3
    travel_time = last.tracers["dye"]["at"]["x1"]["mean_travel_time"]
    assert travel_time == pytest.approx(water / last.outflow["x1"]["conduit"], rel=1e-5)


def test_injected_water_fills_a_cylinder_in_r_and_z():
    """The front is compared with Gelhar and Collins's approximation, and its place is exact."""
    rock = dp.Darcy(**SAND | {"dispersivity": 0.5})
    well = dp.Well(radius=0.1, production_rate=-1e-2)
    dye = dp.Tracer(at={"well": dp.Release(concentration=1)})
    mesh, edge = dp.Axisymmetric([("sand", 10)], 20), {"edge": dp.Boundary(head=0)}
    settings = {"regions": {"sand": rock}, "boundaries": edge, "wells": {"well": well}}
    case = dp.Problem(mesh, viscosity=1e-3, degree=2, tracers={"dye": dye}, **settings)
    filling = (0.25 * np.pi * (20**2 - 0.1**2) + np.pi * 0.1**2) * 10 / 1e-2
    case.tracers["slug"] = dp.Tracer(at={"well": dp.Release(mass=1)})
    early, late = dp.Simulation(case, report=[filling / 4, 10 * filling], flow="steady")
    radii = np.linspace(6, 14, 9)
    truth = erfc((radii**2 - 100) / np.sqrt(16 / 3 * 0.5 * 10**3)) / 2
    assert misfit(early.at([[r, -4] for r in radii])["tracers.dye"], truth) < 0.06
    assert late.tracers["slug"]["at"]["edge"]["mean_travel_time"] == pytest.approx(
        filling, rel=1e-3
    )


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_order_in_the_tracers_own_degree(degree):
    def plume(x, y, days):
        along, across = 64 + 4 * days, 64 + 0.4 * days
        exponent = (x - 50 - days) ** 2 / along + (y - 50) ** 2 / across
        return 64 / np.sqrt(along * across) * ufl.exp(-exponent / 2)

    errors = []
    for cells in (12, 24):
        domain = dp.Domain(
            box_mesh([np.linspace(0, 140, cells * 3 // 2 + 1), np.linspace(0, 100, cells + 1)], [])
        )
        x, y = ufl.SpatialCoordinate(domain.mesh)
        dye = dp.Tracer(initial=plume(x, y, 0), degree=degree, tolerance=1e-6)
        case = problem(
            domain, dp.Darcy(**SAND), HEADS | {"x0": dp.Boundary(head=3.5)}, tracers={"dye": dye}
        )
        (last,) = dp.Simulation(case, report=[20 * DAY], flow="steady")
        points = np.random.default_rng(0).uniform([20, 20], [120, 80], (4000, 2))
        along, across = 64 + 4 * 20, 64 + 0.4 * 20
        exponent = (points - [70, 50]) ** 2 @ [1 / along, 1 / across]
        truth = 64 / np.sqrt(along * across) * np.exp(-exponent / 2)
        errors.append(np.sqrt(np.mean((last.at(points)["tracers.dye"] - truth) ** 2)))
    assert np.log2(errors[0] / errors[1]) > degree + 0.85
