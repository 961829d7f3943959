"""Walls, faults, leaky boundaries, drains and holes, against resistances in series."""

from functools import cache

import firedrake as fd
import numpy as np
import pytest
from support import REST, box_mesh, turned

import dualporosity as dp
from benchmarks.faulted import with_facets

MOBILITY, HIGH, DROP = 1e-10, 3e7, 1e5
#: The resistance of one metre of the rock.
UNIT = 1 / MOBILITY
ROCKS = {
    "darcy": dp.Darcy(mobility=MOBILITY, storage=1e-9),
    "still": dp.Reservoir(
        fracture_mobility=MOBILITY, matrix_mobility=1e-13, shape_factor=1, matrix_flow=False
    ),
    "dual": dp.Reservoir(fracture_mobility=MOBILITY, matrix_mobility=1e-13, shape_factor=0),
}


@cache
def column_domain(dim, has_conduit, angle):
    along = [0, 1, 3, 4.5, 7, 10] + ([10.5, 11] if has_conduit else [])
    data = box_mesh([along, [0, 0.7, 2], [0, 1]][:dim], [[(10, 11), (0, 2), (0, 1)][:dim]])
    data = with_facets(data, a=lambda x, *_: x == 3, b=lambda x, *_: x == 7)
    return dp.Domain(turned(data, angle)[0])


def column(dim=2, rock="darcy", conduit=None, angle=0.4, **boundaries):
    """10 m of rock with a section of 2 m², turned, with planes a and b. A conduit may follow."""
    regions = {"reservoir": ROCKS.get(rock, rock) if isinstance(rock, str) else rock}
    if conduit is not None:
        regions["conduit"] = dp.Conduit(**conduit)
    boundaries = {name: dp.Boundary(**given) for name, given in boundaries.items()}
    domain = column_domain(dim, conduit is not None, angle)
    return dp.Problem(domain, viscosity=1e-9, regions=regions, boundaries=boundaries)


def solved(problem):
    solution = dp.solve(problem)
    assert not solution.warnings
    return solution


def exactly(value):
    return pytest.approx(value, rel=1e-9, abs=0)


@pytest.mark.parametrize("dim, rock", [(2, "darcy"), (2, "still"), (2, "dual"), (3, "darcy")])
@pytest.mark.parametrize("share", [0, 1e-12, 1e-3, 0.7, 40, 1e6, 1e12])
def test_in_series(dim, rock, share):
    resistance = share * UNIT
    problem = column(
        dim,
        rock,
        conduit={"wall_resistance": 3 * resistance},
        x0={"fracture_pressure": HIGH, "leakance": 1 / resistance if share else np.inf},
        a={"resistance": 2 * resistance},
        b={"resistance": 0.5 * resistance},
        x1={"pressure": HIGH - DROP},
    )
    solution, rate = solved(problem), 2 * DROP / (10 * UNIT + 6.5 * resistance)
    assert solution.outflow["x1"]["conduit"] == exactly(rate)
    assert -solution.outflow["x0"]["fracture"] == exactly(rate)
    assert set(solution.outflow).isdisjoint("ab")
    between = HIGH - solution.at([5 * np.cos(0.4), 5 * np.sin(0.4), 0.5][:dim])["pressure"]
    assert between == exactly(rate / 2 * (5 * UNIT + 3 * resistance))


@pytest.mark.parametrize("preset", ["fieldsplit", "multigrid"])
@pytest.mark.parametrize("share", [1e-6, 1e6])
def test_in_series_by_iteration_in_3d(preset, share):
    resistance = share * UNIT
    ends = {"x0": {"pressure": DROP, "leakance": 1 / resistance}, "x1": {"pressure": 0}}
    problem = column(
        3, "dual", {"wall_resistance": resistance}, a={"resistance": resistance}, **ends
    )
    rate = dp.solve(problem, preset=preset).outflow["x1"]["conduit"]
    assert rate == pytest.approx(2 * DROP / (10 * UNIT + 3 * resistance), rel=1e-6, abs=0)


@pytest.mark.parametrize("share", [1e-6, 1, 1e10])
def test_a_rate_through_a_wall_gives_its_pressure(share):
    rate = 1e-6 / (1 + share)
    conduit = {"wall_resistance": share * UNIT, "production_rate": rate}
    solution = solved(column(conduit=conduit, x0={"fracture_pressure": 0}))
    assert solution.mean_pressure["conduit"] == exactly(-rate / 2 * (10 + share) * UNIT)


@pytest.mark.parametrize("share", [1e-3, 1e4])
def test_a_fault_holds_back_both_continua(share):
    ends = [{"fracture_pressure": p, "matrix_pressure": 2 * p} for p in (DROP, 0)]
    flows = solved(
        column(3, "dual", x0=ends[0], x1=ends[1], a={"resistance": share * UNIT})
    ).outflow
    assert flows["x1"]["fracture"] == exactly(2 * DROP / (10 + share) / UNIT)
    assert flows["x1"]["matrix"] == exactly(4 * DROP / (1e4 + share) / UNIT)


@pytest.mark.parametrize("resistance", [np.inf, 1e40, 1e13 * UNIT, UNIT])
def test_flow_along_a_fault_does_not_feel_it(resistance):
    data = with_facets(box_mesh([[0, 1, 3], [0, 0.7, 2]], []), fault=lambda x, y: y == 0.7)
    boundaries = {"x0": dp.Boundary(pressure=DROP), "x1": dp.Boundary(pressure=0)}
    boundaries["fault"] = dp.Boundary(resistance=resistance)
    regions = {"reservoir": ROCKS["darcy"]}
    problem = dp.Problem(turned(data, 1)[0], viscosity=1, regions=regions, boundaries=boundaries)
    assert solved(problem).outflow["x1"]["fracture"] == exactly(2 * DROP / 3 / UNIT)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("share", [None, 1e-9, 2, 1e9])
def test_a_river_draws_from_both_sides(dim, share):
    river = {"fracture_pressure": HIGH - DROP, "leakance": share and 1 / (share * UNIT)}
    solution = solved(column(dim, x0={"pressure": HIGH}, x1={"pressure": HIGH}, a=river))
    rate = 2 * DROP / UNIT / (3 * 7 / 10 + (share or 0))
    assert solution.outflow["a"] == {"conduit": 0, "fracture": exactly(rate), "matrix": 0}
    assert abs(solution.imbalance) < 1e-9 * rate and solution.sources == 0
    assert solution.outflow["x0"]["fracture"] == exactly(-0.7 * rate)


@pytest.mark.parametrize("dim, place, length", [(2, "x1", 10), (3, "x1", 10), (2, "b", 7)])
def test_a_total_rate_has_one_pressure(dim, place, length):
    domain = column(dim, angle=0).domain
    layers = MOBILITY * fd.conditional(domain.x[1] < 0.7, 10, 1)
    problem = dp.Problem(
        domain,
        viscosity=1,
        regions={"reservoir": dp.Darcy(mobility=layers)},
        boundaries={"x0": dp.Boundary(pressure=HIGH), place: dp.Boundary(outflow_rate=1e-5)},
    )
    solution = solved(problem)
    assert solution.outflow[place]["fracture"] == exactly(1e-5)
    assert HIGH - solution.boundary_pressure[place] == exactly(1e-5 * length * UNIT / 8.3)


def test_two_rates_in_sealed_rock_have_pressures_about_zero():
    solution = solved(column(x0={"outflow_rate": -2e-6}, x1={"outflow_rate": 2e-6}))
    assert solution.boundary_pressure == {"x0": exactly(5e4), "x1": exactly(-5e4)}


def test_one_rate_joins_the_pieces_that_it_drains():
    data = with_facets(box_mesh([[0, 1, 2], [0, 1, 2]], []), fault=lambda x, y: y == 1)
    boundaries = {"y0": {"pressure": 1}, "x1": {"outflow_rate": 0}, "fault": {"resistance": np.inf}}
    problem = dp.Problem(
        data,
        viscosity=1,
        regions={"reservoir": dp.Darcy(mobility=1)},
        boundaries={name: dp.Boundary(**given) for name, given in boundaries.items()},
    )
    assert solved(problem).at([0.5, 1.5])["pressure"] == exactly(1)


def test_a_rate_on_a_hole_follows_its_schedule_and_empties_the_storage():
    problem = column(x1={"outflow_rate": dp.Schedule([0, 50], [1e-6, 0])}, a={"resistance": UNIT})
    rest = dp.Initial(fracture_pressure=HIGH)
    during, after = dp.Simulation(problem, report=[50, 1e5], initial=rest)
    assert during.outflow["x1"]["fracture"] == exactly(1e-6)
    assert after.cumulative["storage_release"] == exactly(5e-5)
    assert HIGH - after.boundary_pressure["x1"] == pytest.approx(5e-5 / 20 / 1e-9, rel=1e-6)


@pytest.mark.parametrize("resistance", [np.inf, 1e30])
@pytest.mark.parametrize("rock", ROCKS)
def test_a_fault_that_seals_off_a_source(resistance, rock):
    fault = {"resistance": resistance}
    problem = column(2, rock, x0={"pressure": 1}, b=fault, x1={"fracture_outflux": 1e-9})
    with pytest.raises(dp.InputError, match=r"must balance.*sealed off by boundaries\.b\.resist"):
        dp.solve(problem)
    problem.boundaries["x1"] = dp.Boundary()
    problem.boundaries["a"] = dp.Boundary(**fault)
    solution = solved(problem)
    assert solution.mean_pressure["fracture"] == exactly(0.3)
    assert fd.norm(solution.velocity) < 1e-25


def test_a_sealed_source_fills_the_storage_and_a_cased_well_gets_nothing():
    problem = column(x0={"pressure": 0}, b={"resistance": np.inf}, x1={"fracture_outflux": -1e-9})
    (solution,) = dp.Simulation(problem, report=[100], initial=dp.Initial(fracture_pressure=0))
    assert solution.mean_pressure["fracture"] == exactly(2e-7 / 20 / 1e-9)
    cased = column(conduit={"wall_resistance": np.inf, "production_rate": 1}, x0={"pressure": 0})
    with pytest.raises(dp.InputError, match=r"sealed off by regions\.conduit\.wall_resistance"):
        dp.solve(cased)


def test_a_solver_follows_resistances_from_open_to_tight_and_back():
    resistance, leakance = fd.Constant(0), fd.Constant(0)
    ends = {"x0": {"pressure": DROP, "leakance": leakance}, "x1": {"pressure": 0}}
    solver = dp.Solver(column(a={"resistance": resistance}, **ends), preset="fieldsplit")
    for first, second in [(0, 1e-6), (1e6, 1e-6), (2e6, 1e3), (1e-3, 1e-4)]:
        resistance.assign(first * UNIT), leakance.assign(1 / (second * UNIT))
        rate = solver.solve().outflow["x1"]["fracture"]
        assert rate == pytest.approx(2 * DROP / UNIT / (10 + first + second), rel=1e-6, abs=0)


@pytest.mark.parametrize("share", [1e-3, 1e3])
@pytest.mark.parametrize("place", [{"boundary": "a"}, {"interface": True}])
def test_a_users_term_on_a_cut_sees_each_sides_pressure(share, place):
    problem = column(
        conduit={"wall_resistance": share * UNIT},
        x0={"pressure": DROP},
        a={"resistance": share * UNIT},
    )
    form = lambda at: (at.fracture.p_bar - 7) * at.fracture.q_bar / UNIT * at.ds  # noqa: E731
    problem.terms = [dp.UserTerm(form, name="sink", **place)]
    solution = solved(problem)
    drawn = 1 / (1 + 1 / (1 + share)) + 3 if "boundary" in place else 11 + share
    assert -solution.terms["sink"] == exactly(2 * (DROP - 7) / UNIT / drawn)
    assert abs(solution.imbalance) < 1e-9 * abs(solution.terms["sink"])


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"a": {"resistance": -1}}, r"boundaries\.a\.resistance must not be negative"),
        ({"x1": {"resistance": 1}}, "facets on the outer boundary"),
        ({"a": {"resistance": 1, "fracture_pressure": 0}}, "only one of"),
        ({"a": {"resistance": 1, "pressure": 0}}, "same facets"),
        ({"x1": {"leakance": 1}}, r"x1\.fracture_pressure is missing"),
        ({"x1": {"leakance": -1, "pressure": 0}}, "leakance must not be negative"),
        ({"x1": {"pressure": 0, "fracture_head": 0}}, "only one of"),
        ({"x1": {"matrix_pressure": 0}}, "no matrix flows at 'x1'"),
        ({"rock": "still", "x1": {"matrix_outflux": 0}}, "no matrix flows"),
        ({"conduit": {"wall_resistance": -1}}, "wall_resistance must not be negative"),
        ({"conduit": {"skin": 2}}, "skin is for the well of a disc"),
        ({"conduit": {"skin": -2}}, "skin is for the well of a disc"),
        ({"conduit": {"skin": 2, "wall_resistance": 1}}, "only one of"),
        ({"conduit": {"casing_radius": 2, "wellbore_storage": 1}}, "only one of"),
    ],
)
def test_bad_input(settings, message):
    with pytest.raises(dp.InputError, match=message):
        dp.solve(column(x0={"pressure": 0}, **settings))


def test_a_region_cannot_gain_a_matrix_during_a_run():
    problem = column(x0={"pressure": 1})
    with pytest.warns(UserWarning, match="matrix_pressure has no effect"):
        run = iter(dp.Simulation(problem, report=[1, 2], initial=REST, step=1))
    next(run)
    problem.regions["reservoir"] = dp.Reservoir(
        **ROCKS["dual"].given(), fracture_storage=1, matrix_storage=1
    )
    with pytest.raises(dp.InputError, match="gain or lose its matrix"):
        next(run)
