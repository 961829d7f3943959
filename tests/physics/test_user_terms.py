"""Users' terms against exact solutions, in regions and on boundaries, facets and the interface."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from support import box_mesh, headline, rock, shared_well
from ufl import as_vector, cosh, dot, grad, inner

import dualporosity as dp
from benchmarks.convection import convection
from benchmarks.real_meshes import layered_field, obstacles
from dualporosity.mesh.data import Group, cell_facets

PRESETS = ["direct", "fieldsplit", "multigrid"]
UNEVEN = [0, 0.15, 0.5, 0.7, 1]


def solved(problem, preset="direct"):
    """Solve tightly. Whatever the terms, every cell and the whole domain must balance."""
    tight = {} if preset == "direct" else {"ksp_rtol": 1e-11}
    solution = dp.solve(problem, preset=preset, solver_parameters=tight)
    rates = [*solution.terms.values(), *(r for g in solution.outflow.values() for r in g.values())]
    scale = max(map(abs, rates))
    assert abs(solution.imbalance) < 1e-8 * scale and solution.warnings == []
    assert max(solution.mass_residual.values()) < 1e-9 * scale
    return solution


def error(found, exact):
    return fd.norm(found - exact) / fd.norm(found)


def slab(*terms, dim=2, data=None, **boundaries):
    """Rock alone in the unit box, with κ_f = 2 and κ_m = 1/2 and no exchange."""
    return dp.Problem(
        data or box_mesh([UNEVEN] * dim, []),
        viscosity=1,
        regions={"reservoir": rock(fracture_mobility=2, matrix_mobility=0.5, shape_factor=0)},
        boundaries={name: dp.Boundary(**values) for name, values in boundaries.items()},
        terms=terms,
    )


def channel(n, *terms, exact, pressure, force=None):
    """A conduit alone, with μ = 1 and the exact velocity on all sides but one."""
    domain = dp.Domain(box_mesh([np.linspace(0, 1, n + 1) ** 1.3] * 2, [[(0, 1), (0, 1)]]))
    u, p = exact(*domain.x), pressure(*domain.x)
    boundaries = {name: dp.Boundary(velocity=u) for name in ("x0", "y0", "y1")}
    boundaries["x1"] = dp.Boundary(traction=(2 * fd.sym(grad(u)) - p * fd.Identity(2))[:, 0])
    regions = {"conduit": dp.Conduit(force=force and force(u, p))}
    return dp.Problem(domain, viscosity=1, regions=regions, boundaries=boundaries, terms=terms), u


def drag(factor):
    return dp.UserTerm(lambda at: factor * inner(at.u, at.v) * at.dx, region="conduit")


def test_brinkman_flow_converges_at_the_full_order():
    def profile(x, y):
        return as_vector([(1 - cosh(5 * y - 2.5) / np.cosh(2.5)) / 25, 0])

    cases = (channel(n, drag(25), exact=profile, pressure=lambda x, y: 1 - x) for n in (8, 16))
    coarse, fine = (error(solved(problem).velocity, u) for problem, u in cases)
    assert np.log2(coarse / fine) > 2.8 and fine < 2e-4


def test_a_drag_holds_fluid_that_would_slide():
    ends = {"x0": dp.Boundary(pressure=3), "x1": dp.Boundary(pressure=0)}
    problem = dp.Problem(
        box_mesh([UNEVEN] * 2, [[(0, 1), (0, 1)]]),
        viscosity=1,
        regions={"conduit": dp.Conduit()},
        boundaries=ends | dict.fromkeys(("y0", "y1"), dp.Boundary(symmetry=True)),
        terms=[drag(6)],
    )
    assert solved(problem).outflow["x1"]["conduit"] == pytest.approx(0.5, rel=1e-10)


@pytest.mark.parametrize("preset", PRESETS)
def test_oseen_flow_is_exact_for_a_polynomial(preset):
    wind = fd.Constant([30.0, 10.0])
    problem, u = channel(
        6,
        convection(wind),
        exact=lambda x, y: as_vector([y * y + x, x * x - y]),
        pressure=lambda x, y: 2 * x - y,
        force=lambda u, p: dot(grad(u), wind) - fd.div(2 * fd.sym(grad(u))) + grad(p),
    )
    assert error(solved(problem, preset).velocity, u) < 1e-9


@pytest.mark.parametrize("preset", PRESETS)
def test_terms_that_join_the_continua_one_way(preset):
    problem = slab(
        dp.UserTerm(lambda at: 0.25 * inner(at.u, at.matrix.v) * at.dx, region="reservoir"),
        dp.UserTerm(lambda at: 3 * at.matrix.p.dx(0) * at.q * at.dx, region="reservoir", name="a"),
        dp.UserTerm(lambda at: at.u[1] * at.matrix.q * at.dx, region="reservoir", name="b"),
    )
    x, y = problem.domain.x
    linear = dp.Boundary(fracture_pressure=3e3 + x - 2 * y, matrix_pressure=4 * x + y - 1e3)
    problem.boundaries = dict.fromkeys(("x0", "x1", "y0", "y1"), linear)
    sources = {"fracture_source": 12, "matrix_source": 4}
    problem.regions["reservoir"] = replace(problem.regions["reservoir"], **sources)
    solution = solved(problem, preset)
    assert error(solution.velocity, as_vector([-2, 4])) < 1e-9
    assert error(solution.matrix_velocity, as_vector([-1.75, -1])) < 1e-9
    assert solution.terms == pytest.approx({"<lambda>": 0, "a": -12, "b": -4}, rel=1e-9)


@pytest.mark.parametrize("dim, preset", [(2, "direct"), (2, "multigrid"), (3, "fieldsplit")])
def test_a_leaky_boundary_is_a_resistance_in_series(dim, preset):
    def river(at):
        return 4 * (at.p_bar - 3e7) * at.q_bar * at.ds

    problem = slab(dp.UserTerm(river, boundary="x1"), dim=dim, x0={"fracture_pressure": 3e7 + 6e3})
    solution, rate = solved(problem, preset), 6e3 / (1 / 2 + 1 / 4)
    assert solution.outflow["x1"]["fracture"] == pytest.approx(rate, rel=1e-9, abs=0)
    assert solution.terms["river"] == pytest.approx(-rate, rel=1e-9) and solution.sources == 0


def test_navier_slip_on_a_plane_of_symmetry():
    def profile(x, y):
        return as_vector([(1 - y) * (y + 0.25) / 2, 0])  # u' = 3u at y = 0

    slip = dp.UserTerm(lambda at: 3 * inner(at.u_bar, at.v_bar) * at.ds, boundary="y0")
    problem, u = channel(3, slip, exact=profile, pressure=lambda x, y: -x)
    problem.boundaries["y0"] = dp.Boundary(symmetry=True)
    assert error(solved(problem).velocity, u) < 1e-10


def cut_at_a_half():
    data = box_mesh([UNEVEN] * 2, [])
    facets = np.unique(np.sort(cell_facets(data.cells).reshape(-1, 2)), axis=0)
    data.boundaries.append(Group("cut", 9, facets[(data.points[facets, 0] == 0.5).all(axis=1)]))
    return data


def test_a_fault_and_a_drain_inside_the_rock_count_from_both_sides():
    ends = {"x0": {"fracture_pressure": 7}, "x1": {"fracture_pressure": 0}}
    fault = dp.UserTerm(lambda at: 1.5 * dot(at.u, at.n) * dot(at.v, at.n) * at.ds, boundary="cut")
    problem = slab(fault, data=cut_at_a_half(), **ends)
    assert solved(problem).outflow["x1"]["fracture"] == pytest.approx(7 / (0.5 + 3), rel=1e-10)

    problem.terms = [dp.UserTerm(lambda at: 3 * at.p_bar * at.q_bar * at.ds, boundary="cut")]
    solution, middle = solved(problem), 4 * 7 / (4 + 4 + 6)
    assert solution.outflow["x1"]["fracture"] == pytest.approx(4 * middle, rel=1e-10)
    assert solution.sources == pytest.approx(-6 * middle, rel=1e-10)


def under_a_conduit(*terms, **top):
    """Fluid rises through tight rock, with κ_f = 1e-12 and 300 bar below, into a conduit."""
    sides = dict.fromkeys(("x0", "x1"), dp.Boundary(symmetry=True))
    ends = {"y0": dp.Boundary(fracture_pressure=3e7), "y1": dp.Boundary(**top)}
    tight = rock(fracture_mobility=1e-12, matrix_mobility=1e-16, shape_factor=0)
    return dp.Problem(
        box_mesh([UNEVEN, [0, 0.3, 1, 1.2, 2]], [[(0, 1), (1, 2)]]),
        viscosity=1e-3,
        regions={"conduit": dp.Conduit(), "reservoir": tight},
        boundaries=sides | ends,
        terms=terms,
    )


@pytest.mark.parametrize(
    "form, rate",
    [
        (lambda at: 3e12 * dot(at.fracture.u, at.n) * dot(at.fracture.v, at.n) * at.ds, 2.5e-8),
        (lambda at: 4e4 * dot(at.fracture.v, at.n) * at.ds, 1.4e-7),  # n is out of the conduit
        (lambda at: -4e4 * dot(at.v_bar, at.n) * at.ds, 6e-8),
    ],
)
def test_a_resistance_or_a_step_in_pressure_on_the_interface(form, rate):
    problem = under_a_conduit(dp.UserTerm(form, interface=True), pressure=3e7 - 1e5)
    assert solved(problem).interface_flow == pytest.approx(rate, rel=1e-9, abs=0)


def test_friction_on_the_interface_is_a_slip_coefficient():
    def friction(at):
        tangential = inner(at.u_bar, at.v_bar) - dot(at.u_bar, at.n) * dot(at.v_bar, at.n)
        return 9 * 1e-3 / np.sqrt(0.1) * tangential * at.ds

    problem = shared_well()
    problem.terms.append(dp.UserTerm(friction, interface=True))
    expected = headline(dp.solve(shared_well(slip_coefficient=10)))
    assert headline(solved(problem)) == pytest.approx(expected, rel=1e-10)
    assert expected != pytest.approx(headline(dp.solve(shared_well())), rel=1e-3)


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize(
    "place, pressure",
    [
        ({"region": "conduit"}, lambda at: (at.p, at.q, at.dx)),
        ({"boundary": "y1"}, lambda at: (at.p_bar, at.q_bar, at.ds)),
        ({"interface": True}, lambda at: (at.fracture.p_bar, at.fracture.q_bar, at.ds)),
    ],
)
def test_a_pump_curve_in_a_closed_well_in_tight_rock(place, pressure, preset):
    def pump(at):
        p, q, measure = pressure(at)
        return 3e-12 * (p - 2e7) * q * measure

    solution = solved(under_a_conduit(dp.UserTerm(pump, **place)), preset)
    assert solution.terms["pump"] == pytest.approx(-1e7 / (1e12 + 1 / 3e-12), rel=1e-9, abs=0)
    assert solution.mean_pressure["conduit"] == pytest.approx(2.25e7, rel=1e-9)


def test_leakage_fixes_a_pressure_that_no_boundary_does():
    leak = dp.UserTerm(lambda at: 8 * (at.p - 3e7) * at.q * at.dx, region="reservoir")
    problem = slab(leak, data=box_mesh([np.linspace(0, 1, 33), [0, 1]], []))
    problem.boundaries["x0"] = dp.Boundary(fracture_outflux=-1)
    solution, x = dp.solve(problem), problem.domain.x[0]
    assert solution.sources == pytest.approx(-1, rel=1e-8)
    assert error(solution.velocity[0], fd.sinh(2 - 2 * x) / np.sinh(2)) < 5e-6
    assert solution.mean_pressure["fracture"] - 3e7 == pytest.approx(1 / 8, rel=1e-6)


@pytest.mark.parametrize("preset", PRESETS)
def test_in_time_with_a_restart(preset, tmp_path):
    """3 dp/dt + 6p = 6t, with a term that needs the velocity and is zero for this solution."""

    def leak(at):
        return (6 * (at.p - at.time) + at.u[0]) * at.q * at.dx

    problem = slab(dp.UserTerm(leak, region="reservoir"))
    stores = {"fracture_storage": 3, "matrix_storage": 1}
    problem.regions["reservoir"] = replace(problem.regions["reservoir"], **stores)
    settings = {"report": [0.5, 1], "step": 1 / 8, "preset": preset}
    start = dp.Initial(fracture_pressure=2, matrix_pressure=0)
    run = dp.Simulation(problem, initial=start, **settings)
    next(iter(run))
    run.checkpoint(tmp_path / "half.h5")
    (whole,), (resumed,) = run, dp.Simulation(problem, restart=tmp_path / "half.h5", **settings)
    found = whole.mean_pressure["fracture"]
    # In p = t - 1/2 + 2.5 exp(-2t), TR-BDF2 replaces each step's exp(z) by its stability function.
    z, diagonal = -2 / 8, 1 - 0.5**0.5
    decay = (1 + (1 - 2 * diagonal) * z) / (1 - diagonal * z) ** 2
    assert found == pytest.approx(0.5 + 2.5 * decay**8, rel=1e-9) and run.set_ups == 1
    assert whole.cumulative["terms"]["leak"] == pytest.approx(3 * (found - 2), rel=1e-9)
    assert resumed.cumulative["terms"] == pytest.approx(whole.cumulative["terms"], rel=1e-10)
    assert run.history[-1]["terms.leak"] == whole.terms["leak"] == whole.sources


def real_problem(name):
    """Gmsh meshes in real rock, with terms that change the flow and are not symmetric."""
    if name == "obstacles":
        problem = obstacles(1, size=0.3)
        problem.terms = [convection([2e-2, 1e-2, 0])]
        return problem
    problem = layered_field(1, sides=8, layers=3)
    region = next(n for n, each in problem.regions.items() if isinstance(each, dp.Reservoir))
    one_way = dp.UserTerm(lambda at: 1e-11 * (at.p - at.matrix.p) * at.q * at.dx, region=region)
    problem.terms = [one_way]
    return problem


@pytest.mark.parametrize("name, limits", [("obstacles", (19, 20)), ("field", (17, 60))])
def test_every_preset_solves_a_non_symmetric_problem_on_a_real_mesh(name, limits):
    problem = real_problem(name)
    direct, *others = (dp.solve(problem, preset=preset) for preset in PRESETS)
    for solution, limit in zip(others, limits, strict=True):
        assert error(solution.velocity, direct.velocity) < 1e-6
        assert solution.iterations <= limit and solution.warnings == []
    problem.terms = []
    assert error(dp.solve(problem).velocity, direct.velocity) > 1e-3
