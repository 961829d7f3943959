"""In any flow, mass balances, a uniform concentration stays so, and fronts keep their bounds."""

import numpy as np
import pytest
from tracer_problems import (
    DAY,
    DUAL,
    HEADS,
    SAND,
    STORES,
    cave,
    column,
    everything,
    joints,
    problem,
    site,
    with_tracers,
)

import dualporosity as dp

REST = dp.Initial(fracture_head=10.5, matrix_head=10.5)
PUMP = dp.Schedule([0, 3 * DAY], [2e-3, -1e-3])


def blocks():
    rock = dp.Reservoir(
        **DUAL, **STORES, matrix_flow=False, matrix_blocks="spheres", leakage=1e-12, leakage_head=11
    )
    river = dp.Boundary(leakance=1e-10, fracture_head=10.4)
    fault = dp.Boundary(resistance=1e9)
    return problem(site(), rock, HEADS | {"river": river, "cross": fault}), "x0"


def storing_joints():
    rock = dp.Darcy(**SAND, specific_storage=1e-4)
    storing = {"joint": dp.Macrofracture(aperture=1e-3, storage=1e-5)}
    boundaries = HEADS | {"x1": dp.Boundary(fracture_outflux=1e-6)}
    return problem(site(), rock, boundaries, macrofractures=storing), "x0"


def water_table(bottom=0.0):
    rock = dp.Darcy(**SAND, bottom=bottom, specific_yield=0.2, recharge=1e-7)
    wells = {"pump": dp.Well(at=[25, 35], radius=0.1, production_rate=PUMP)}
    return problem(site(), rock, wells=wells, pipes={"cave": cave()}, macrofractures=joints()), "x0"


def falling_dry():
    domain = site()
    bottom = np.where(domain.cells.corners[:, :, 1].mean(axis=1) > 40, 10.45, 0)
    rock = dp.Darcy(
        **SAND | {"porosity": 0.2},
        bottom=bottom[np.argsort(domain.cells.index)],
        specific_yield=0.2,
    )
    heads = {"x0": dp.Boundary(head=dp.Schedule([0, 3 * DAY], [9, 11])), "x1": dp.Boundary(head=9)}
    return problem(domain, rock, heads), "reservoir"


def in_r_and_z():
    rock = dp.Darcy(**SAND, specific_storage=1e-5)
    well = dp.Well(radius=0.1, screen=[-10, -4], casing_radius=0.1, production_rate=PUMP)
    boundaries = {
        "edge": dp.Boundary(head=10.5),
        "top": dp.Boundary(specific_yield=0.2, recharge=1e-7),
    }
    settings = {"regions": {"sand": rock}, "boundaries": boundaries, "wells": {"pump": well}}
    return dp.Problem(
        dp.Axisymmetric([("sand", 10)], 30), viscosity=1e-3, degree=2, **settings
    ), "top"


def crossflow():
    rock = dp.Darcy(**SAND)
    heads = {"z0": dp.Boundary(head=11), "z1": dp.Boundary(head=10)}
    return problem(
        site(3), rock, heads, wells={"idle": dp.Well(at=[50, 30], radius=0.1, production_rate=0)}
    ), "idle"


CASES = {
    "everything, steady": (lambda: (everything(), "cave.1"), "steady"),
    "everything": (lambda: (everything(), "x0"), "transient"),
    "everything in 3D": (lambda: (everything(3), "x0"), "steady"),
    "blocks": (blocks, "transient"),
    "storing joints": (storing_joints, "transient"),
    "water table": (water_table, "transient"),
    "water table, steady": (water_table, "steady"),
    "falling dry": (falling_dry, "transient"),
    "r and z": (in_r_and_z, "transient"),
    "crossflow": (crossflow, "steady"),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", CASES)
def test_mass_balances_and_a_uniform_concentration_stays_so(name):
    make, flow = CASES[name]
    case = with_tracers(*make())
    times = [0, 2 * DAY, 5 * DAY]
    simulation = dp.Simulation(
        case, report=times, initial=REST, flow=flow, preset="direct", step=DAY
    )
    for solution in simulation:
        uniform, dye = solution.tracers["uniform"], solution.tracers["dye"]
        # The limiter would hide an error in what is reported, so read the unknowns themselves.
        drift = abs(simulation._solutes.tracers._runs["uniform"].now.values - 1).max()
        assert drift < 1e-10
        assert abs(uniform["imbalance"]) < 1e-10 * uniform["mass"]
        assert abs(dye["imbalance"]) <= 1e-10 * dye["injected"]
        assert dye["recovered"] >= 0 and solution._fields.tracers["dye"].mobile.min() >= 0
    assert dye["injected"] >= 5 and dye["decayed"] > 0
    # The water is the porosity plus what the flow has stored.
    first = simulation.history[0]["tracers.uniform.mass"]
    released = solution.cumulative["storage_release"]
    assert uniform["mass"] == pytest.approx(first - released, abs=1e-6 * first)
    by_place = sum(each["recovered"] for each in uniform["at"].values())
    assert by_place == pytest.approx(uniform["recovered"], rel=1e-8)


def test_sharp_fronts_keep_their_bounds_everywhere():
    rock = dp.Reservoir(**DUAL | {"dispersivity": 0})
    pulse = dp.Release(concentration=dp.Schedule([0, DAY / 2], [3, 2]))
    dye = dp.Tracer(initial=2, at={"x0": pulse, "cave.1": pulse})
    fractures = {"joint": dp.Macrofracture(aperture=1e-4)}
    case = problem(
        site(),
        rock,
        pipes={"cave": cave(dispersivity=0)},
        macrofractures=fractures,
        tracers={"dye": dye},
    )
    points = np.random.default_rng(0).uniform(0, [100, 60], (900, 2))
    for solution in dp.Simulation(case, report=DAY * np.geomspace(0.05, 40, 12), flow="steady"):
        numbers, fields, probes = (
            solution.tracers["dye"],
            solution._fields.tracers["dye"],
            solution.at(points),
        )
        at_outlets = [
            each.get(key, 2) for each in numbers["at"].values() for key in ("concentration", "peak")
        ]
        reported = [at_outlets, probes["tracers.dye"], probes["matrix_tracers.dye"]]
        reported += [fields.mobile, fields.matrix, fields.pipes, fields.macrofractures]
        assert all(np.min(each) >= 2 and np.max(each) <= 3 for each in reported)
        assert abs(numbers["imbalance"]) < 1e-10 * numbers["injected"]


def test_limited_front_has_the_right_place_and_the_reported_mass():
    dye = dp.Tracer(at={"x0": dp.Release(concentration=1)})
    case = problem(column(), dp.Darcy(**SAND | {"dispersivity": 0}), tracers={"dye": dye})
    (last,) = dp.Simulation(case, report=[5 * DAY], flow="steady")
    values = last.at([[x, 0.4] for x in (1, 7, 10, 13, 19)])["tracers.dye"]
    assert values == pytest.approx([1, 1, 0.5, 0, 0], abs=0.1)
    fields = last._fields.tracers["dye"]
    mass = 0.25 * column().cells.volumes @ fields.mobile @ fields.basis.means
    assert [mass, last.tracers["dye"]["mass"]] == pytest.approx([2.5, 2.5], rel=1e-6)
