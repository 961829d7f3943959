"""The near field of pipes, against series and boundary elements. The target is 2%."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import exp1, k0
from support import box_mesh

import dualporosity as dp
from benchmarks import near_field as cases
from benchmarks.line_sources import Strip, in_box

HELD = dp.Boundary(fracture_pressure=0)
SIDES = dict.fromkeys(["xmin", "xmax", "ymin", "ymax"], HELD)
WELL = [[45, 43, 0], [45, 43, 20]]
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def solved(mesh, regions, boundaries, path, **others):
    pipe = dp.Pipe(path=path, diameter=0.2, at={1: dp.Boundary(pressure=-1e3)})
    problem = dp.Problem(
        mesh, viscosity=1e-3, regions=regions, boundaries=boundaries, pipes={"w": pipe}, **others
    )
    solution = dp.solve(problem)
    flows = [flow for side in solution.outflow.values() for flow in side.values()]
    assert abs(solution.imbalance) < 1e-9 * np.abs(flows).sum()
    return solution


def rate(*arguments, **others):
    """Return the inflow for a unit drawdown and mobility, where those are 1e3 and 1e-13."""
    return solved(*arguments, **others).pipes["w"]["inflow"] / 1e-10


def test_the_references_agree_with_each_other_and_with_known_rates():
    def flow(wells, **rock):
        return 2e-5 * Strip(wall=99, **rock).rates(wells, 0.1)

    assert flow([(55, 43)]) == pytest.approx(2.0058e-5, rel=1e-4)
    assert flow([(55, 43)], leakage=0.1) == pytest.approx(3.5191e-5, rel=1e-4)
    assert flow([(49, 47), (51, 47)]) == pytest.approx(1.3119e-5, rel=1e-4)
    well = [[[55, 43, 0], [55, 43, 20]]]
    assert 1e-6 * in_box(well, 0.1, cases.SIZE) == pytest.approx(2.0058e-5, rel=1e-3)
    assert 1e-6 * in_box(well, 0.1, cases.SIZE, 0.1) == pytest.approx(3.5191e-5, rel=1e-3)


@pytest.mark.parametrize(("mesh", "length"), [("regular", 1e-3), ("graded", 0.3), ("regular", 8)])
def test_casing_and_stubs_of_any_length(mesh, length):
    assert cases.with_gap(mesh, length) == pytest.approx(0, abs=0.01)
    assert cases.with_stub(mesh, length) == pytest.approx(0, abs=0.01)


def test_nine_gaps_of_a_millimetre_change_nothing():
    heights = np.append(0, np.append(np.add.outer(np.arange(2, 20, 2), [0, 1e-3]), 20))
    points, links = [[45, 43, z] for z in heights], [[i, i + 1] for i in range(1, 20)]
    assert cases.network("regular", points, links, np.arange(19) % 2 == 1) == pytest.approx(
        0, abs=0.01
    )


@pytest.mark.parametrize(("mesh", "gap"), [("regular", 0.5), ("graded", 2), ("regular", 20)])
def test_wells_feel_each_other(mesh, gap):
    assert cases.wells(mesh, [(49, 47), (49 - gap, 47)]) == pytest.approx(0, abs=0.01)


def test_a_well_in_flat_cells_feels_one_in_tall_cells():
    places = [(49, 47), (29, 51)]
    solution = dp.solve(cases.problem("graded", Strip(), cases._vertical(places), degree=1))
    assert set(solution._fields.lines["is_layered"]) == {0, 1}
    assert cases.wells("graded", places, degree=1) == pytest.approx(0, abs=0.015)


@pytest.mark.parametrize(
    "neighbour", [[[39, 49, 0], [38, 49, 20]], [[44, 35, 6], [44, 60, 6]]], ids=["slanted", "level"]
)
def test_a_well_in_flat_cells_feels_a_pipe_that_is_not_vertical(neighbour):
    paths = [[[49, 47, 0], [49, 47, 20]], neighbour]
    pipes = [{"path": path} for path in paths]
    solution = dp.solve(cases.problem("regular", Strip(), pipes, degree=1))
    assert set(solution._fields.lines["is_layered"]) == {0, 1}
    total = cases._rates(solution).sum()
    assert total == pytest.approx(in_box(paths, cases.RADIUS, cases.SIZE), rel=0.01)


def test_a_slanted_lateral_with_branches_in_leaky_rock():
    assert cases.fishbone("graded", leakage=0.01) == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("leakage", [1e-3, 0.1])
def test_leaky_rock(leakage):
    assert cases.wells("regular", [(45, 43)], leakage=leakage) == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("resistance", [1e-9, 0.3, 10, 300, 1e12])
@pytest.mark.parametrize("x", [49.7, 46])
def test_a_drain_beside_a_fault(x, resistance):
    assert cases.drain(x, resistance=resistance) == pytest.approx(0, abs=0.015)


@pytest.mark.parametrize("resistance", [1e-9, 3, 1e12])
def test_a_drain_in_a_fault_is_open_to_both_sides(resistance):
    """By symmetry nothing crosses the fault, so the rate is that with none."""
    pipes = [{"path": [[50, 0], [50, 100]]}]
    solution = dp.solve(cases.problem("2D", Strip(resistance=resistance), pipes))
    expected = 1e-8 * 100 / Strip().in_layer(49.9, 50, 20)
    assert solution.pipes["0"]["inflow"] == pytest.approx(expected, rel=0.015)
    west, east = (solution.outflow[side]["fracture"] for side in ("xmin", "xmax"))
    assert west == pytest.approx(east, rel=0.015)


@pytest.mark.parametrize(
    ("x", "wall"),
    [
        (49, {"resistance": 5}),
        (49, {"beyond": 1e-3}),
        (48, {"beyond": 3}),
        (48, {"leakance": 0.3}),
        (2, {"end_leakance": 0.3}),
        (1, {}),
    ],
)
def test_a_well_beside_each_kind_of_wall(x, wall):
    assert cases.wells("graded", [(x, 43)], **wall) == pytest.approx(0, abs=0.01)


def test_a_well_through_thin_layers_of_any_contrast():
    heights, factors = np.array([0, 3, 4, 9, 10, 14, 20]), [1, 1e-5, 30, 0.4, 5, 0.1]
    layers = {
        f"layer {n}": lambda x, y, z, n=n: np.searchsorted(heights, z) == n + 1 for n in range(6)
    }
    mesh = box_mesh([np.linspace(0, 100, 5)] * 2 + [heights], [], **layers)
    regions = {n: dp.Darcy(mobility=1e-13 * k) for n, k in zip(layers, factors, strict=True)}
    found = rate(mesh, regions, dict.fromkeys(["x0", "x1", "y0", "y1"], HELD), WELL)
    expected = np.diff(heights) @ factors * Strip(wall=99).rates([(45, 43)], 0.1)
    assert found == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("skin", [-5, 4])
def test_a_skin_adds_to_the_logarithm(skin):
    problem = cases.problem("regular", Strip(), [{"path": WELL, "skin": skin}])
    expected = 1e-8 * 20 / (Strip(wall=99).in_square((45, 43), (45, 43), 0.1) + skin / (2 * np.pi))
    assert dp.solve(problem).pipes["0"]["inflow"] == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(("x", "skin"), [(0.05, 0), (5, -4.5)])
def test_a_pipe_that_touches_a_held_pressure_warns(x, skin):
    problem = cases.problem("regular", Strip(), [{"path": [[x, 40, 0], [x, 40, 20]], "skin": skin}])
    with pytest.warns(UserWarning, match="touches a held pressure"):
        dp.solve(problem)


@pytest.mark.parametrize("side", [1e3, 1e4])
def test_an_aquifer_under_a_leaky_top_follows_de_glee(side):
    """Its leakage factor is 100 m."""
    mesh, top = dp.box_mesh([side, side, 5], [4, 4, 1]), replace(HELD, leakance=5e-17)
    well = [[0.45 * side, 0.43 * side, z] for z in (0, 5)]
    found = rate(mesh, {"rock": dp.Darcy(mobility=1e-13)}, SIDES | {"zmax": top}, well)
    assert found == pytest.approx(2 * np.pi * 5 / k0(0.1 / 100), rel=0.01)


def test_a_partial_screen_in_anisotropic_rock():
    rock = {"rock": dp.Darcy(mobility=[1e-13, 1e-13, 1e-15])}
    found = rate(cases.domain("regular"), rock, SIDES, [[45, 43, 7], [45, 43, 12]])
    expected = in_box([[[45, 43, 70], [45, 43, 120]]], 0.1, [100, 100, 200]) / 10
    assert found == pytest.approx(expected, rel=0.01)


def test_a_matrix_that_flows_helps_beyond_its_exchange_length():
    """The mean pressure obeys Laplace's equation, and the difference is as in leaky rock."""
    rock = dp.Reservoir(fracture_mobility=1e-13, matrix_mobility=5e-14, shape_factor=0.1)
    sides = dict.fromkeys(SIDES, dp.Boundary(fracture_pressure=0, matrix_pressure=0))
    mean, difference = (
        Strip(wall=99, leakage=c).in_square(WELL[0][:2], (45, 43), 0.1) for c in (0, 0.15)
    )
    found = rate(cases.domain("regular"), {"rock": rock}, sides, WELL)
    assert found == pytest.approx(20 * 1.5 / (mean + 0.5 * difference), rel=0.01)


@pytest.mark.parametrize(("thickness", "cells"), [(1, 3), (40, 3), (40, 25)])
def test_in_2d_the_layer_may_be_thinner_or_thicker_than_the_cells(thickness, cells):
    mesh, rock = dp.box_mesh([100, 12], [cells, 3]), {"rock": dp.Darcy(mobility=1e-13)}
    ends = {"xmin": HELD, "xmax": HELD}
    found = rate(mesh, rock, ends, [[31, 0], [31, 12]], thickness=thickness)
    assert found == pytest.approx(12 / Strip().in_layer(31.1, 31, thickness), rel=0.015)


@pytest.mark.parametrize("anchored", [True, False])
@pytest.mark.parametrize("resistance", [0, 4])
def test_a_drain_draws_on_a_conduit_beside_it(resistance, anchored):
    """The conduit's pressure is given, or else follows from the rate that it is fed with."""
    mesh = box_mesh([[-2, *np.linspace(0, 100, 6)], [0, 10, 20]], [[(-2, 0), (0, 20)]])
    strip = Strip(end_leakance=1 / max(resistance, 1e-30))
    drop = np.mean([strip.in_layer(x, 3, 10) for x in (2.9, 3.1)])
    fed = 1e-10 * 20 / drop * 97 / (100 + resistance)
    source = dp.Boundary(pressure=0) if anchored else dp.Boundary(outflow_rate=-fed)
    regions = {"conduit": dp.Conduit(wall_resistance=1e13 * resistance)}
    regions["reservoir"] = dp.Darcy(mobility=1e-13)
    solution = solved(mesh, regions, {"x0": source, "x1": HELD}, [[3, 0], [3, 20]], thickness=10)
    assert solution.pipes["w"]["inflow"] == pytest.approx(1e-10 * 20 / drop, rel=0.01)
    assert solution.interface_flow == pytest.approx(-fed, rel=0.01)
    assert solution.interface_flow == pytest.approx(solution.outflow["x0"]["conduit"], rel=1e-7)
    assert abs(solution.mean_pressure["conduit"]) < 10


def test_a_pipe_at_the_pressure_of_a_regional_flow_takes_nothing():
    """It lies close to the upstream boundary, whose pressure varies along it too."""
    domain = dp.Domain(dp.box_mesh([100, 100, 20], [4, 4, 1]))
    x, y, _ = domain.x
    regional = dict.fromkeys(SIDES, dp.Boundary(fracture_pressure=-100 * x - 10 * y))
    rock = {"rock": dp.Darcy(mobility=1e-13)}
    assert abs(rate(domain, rock, regional, [[6, 40, 0], [6, 40, 20]])) < 0.02 * 20


@pytest.mark.parametrize(
    ("mesh", "rock"), [("regular", {"leakage": 0.01}), ("graded", {"resistance": 5})]
)
def test_probes_have_the_near_field(mesh, rock):
    assert cases.probes(mesh, (48, 43), **rock) == pytest.approx(0, abs=0.006)


def test_a_saved_solution_keeps_its_near_field(tmp_path):
    problem = cases.problem("2D", Strip(), [{"path": [[30, 0], [30, 100]]}])
    problem.regions["east"] = replace(problem.regions["east"], mobility=None, conductivity=9.81e-10)
    solution, points = dp.solve(problem), [[30, 50], [30.5, 50], [36, 20]]
    solution.save(tmp_path / "drain.h5")
    found = dp.Solution.load(tmp_path / "drain.h5", problem).at(points)
    assert found["pressure"] == pytest.approx(solution.at(points)["pressure"], rel=1e-12)
    assert found["head"] == pytest.approx(found["pressure"] / solution._fields.weight, rel=1e-12)
    drops = [Strip().in_layer(x, 30, 20) for x in (30.1, 30.5, 36)]
    assert 3e7 - found["pressure"] == pytest.approx(1e5 * np.divide(drops, drops[0]), rel=0.01)


def test_a_fit_finds_a_fault_beside_a_drain():
    """Its resistance moves the drain's sample points, so it needs wide differences."""
    strip, places = Strip(resistance=8), {"wall": 46.1, "before": 49, "behind": 53, "far": 70}
    drops = np.array([strip.in_layer(x, 46, 20) for x in places.values()])
    problem = cases.problem("2D", strip, [{"path": [[46, 0], [46, 100]]}])
    problem.boundaries["wall"] = dp.Boundary(resistance=dp.Free(2e13))
    readings = {
        name: dp.Observation(f"probes.{name}.pressure", 3e7 - 1e5 * drop / drops[0], sigma=500)
        for name, drop in zip(places, drops, strict=True)
    }
    fit = dp.fit(problem, readings, probes={name: [x, 50] for name, x in places.items()})
    (found,) = fit.parameters.values()
    assert found.value == pytest.approx(8e13, rel=0.03)

    nearby = np.array([Strip(resistance=8.008).in_layer(x, 46, 20) for x in places.values()])
    slopes = 1e5 * (nearby / nearby[0] - drops / drops[0]) / 8e10
    assert found.standard_error == pytest.approx(500 / np.linalg.norm(slopes), rel=0.05)


def test_a_pipe_follows_theis_long_before_its_cells_feel_it():
    side, diffusivity = 1500, 0.1
    pumping = {1: dp.Boundary(outflow_rate=4e-13 * np.pi * 20)}
    well = dp.Pipe(path=[[740, 730, 0], [740, 730, 20]], diameter=0.2, at=pumping)
    problem = dp.Problem(
        dp.box_mesh([side, side, 20], [12, 12, 1]),
        viscosity=1e-3,
        regions={"rock": dp.Darcy(mobility=1e-13, storage=1e-13 / diffusivity)},
        pipes={"well": well},
    )
    rest = dp.Initial(fracture_pressure=0)
    times = np.geomspace(60, 6e5, 5)
    run = list(dp.Simulation(problem, report=times, initial=rest))
    in_pipe, at_probe = exp1(np.array([[0.1], [10]]) ** 2 / (4 * diffusivity * times))
    assert [-s.pipes["well"]["at"]["1"]["pressure"] for s in run] == pytest.approx(
        in_pipe, rel=0.01
    )
    probed = [-s.at([750, 730, 7])["pressure"] for s in run]
    assert probed == pytest.approx(at_probe, abs=0.01 * at_probe[-1])
    assert not run[-1].warnings


def test_a_run_from_steady_flow_keeps_its_near_field():
    problem = cases.problem("2D", Strip(), [{"path": [[30, 0], [30, 100]]}])
    problem.regions = {name: replace(rock, storage=1e-9) for name, rock in problem.regions.items()}
    steady = dp.solve(problem)
    (later,) = dp.Simulation(problem, report=[1], initial=steady, step=1)
    assert later.pipes["0"]["inflow"] == pytest.approx(steady.pipes["0"]["inflow"], rel=1e-6)
