"""Navier-Stokes flow, and the force on a conduit's boundaries."""

import firedrake as fd
import numpy as np
import pytest
import ufl
from support import box_mesh

import dualporosity as dp
from benchmarks import convection, cylinder
from dualporosity.solving import planning

SIDES = ("x0", "x1", "y0", "y1")


def conduit(axes, density=1.0, viscosity=1.0, degree=2):
    domain = dp.Domain(box_mesh(axes, [[(axis[0], axis[-1]) for axis in axes]]))
    regions = {"conduit": dp.Conduit(convection=True)}
    return dp.Problem(domain, viscosity=viscosity, density=density, degree=degree, regions=regions)


def body_force(u, p, density, viscosity):
    stress = 2 * viscosity * ufl.sym(ufl.grad(u))
    return density * ufl.grad(u) * u - ufl.div(stress) + ufl.grad(p)


def error(found, exact):
    return fd.assemble(ufl.inner(found - exact, found - exact) * fd.dx(degree=10)) ** 0.5


def test_kovasznays_flow_converges_whatever_the_pressure():
    def errors(n, push=0.0):
        problem = conduit([np.linspace(-0.5, 1, n + 1), np.linspace(-0.5, 1.5, n + 1)], 40.0)
        (x, y), decay = problem.domain.x, 20 - (400 + 4 * np.pi**2) ** 0.5
        wave, turn = ufl.exp(decay * x), 2 * np.pi * y
        u = ufl.as_vector([1 - wave * ufl.cos(turn), decay / (2 * np.pi) * wave * ufl.sin(turn)])
        problem.boundaries = dict.fromkeys(SIDES, dp.Boundary(velocity=u))
        force = push * ufl.grad(x**2 * y)
        problem.regions["conduit"] = dp.Conduit(convection=True, force=force if push else None)
        solution = dp.solve(problem)
        assert solution.mass_residual["conduit"] < 1e-9 and solution.nonlinear_iterations <= 11
        return error(solution.velocity, u)

    coarse, fine = errors(12), errors(24)
    assert np.log2(coarse / fine) > 2.85
    assert errors(12, push=1e6) == pytest.approx(coarse, rel=1e-6)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_polynomial_flow_over_rock_is_exact(dim):
    """Fluid rises from the rock at a speed of 2, and slips along it as the interface demands."""
    axes = [[0, 0.4, 1], [-1, -0.3, 0, 0.6, 1], [0, 1]][:dim]
    domain = dp.Domain(box_mesh(axes, [[(0, 1)] * dim]))
    y = domain.x[1]
    u, p = ufl.as_vector([1 + y + 3 * y**2, 2, 0][:dim]), 5 - y
    seepage = dp.Boundary(velocity=u)
    problem = dp.Problem(
        domain,
        viscosity=1,
        density=7,
        regions={
            "conduit": dp.Conduit(convection=True, force=body_force(u, p, 7, 1)),
            "reservoir": dp.Darcy(permeability=1),
        },
        boundaries=dict.fromkeys(["x0", "x1", "y1", "z0", "z1"][: 2 * dim - 1], seepage)
        | {"y0": dp.Boundary(fracture_pressure=7)},
    )
    solution, free = dp.solve(problem), ufl.gt(y, 0)
    rising = ufl.as_vector([0, 2, 0][:dim])
    assert error(solution.velocity, ufl.conditional(free, u, rising)) < 1e-9
    assert error(solution.pressure, ufl.conditional(free, 5 - y, 5 - 2 * y)) < 1e-9
    # On the lid, the pressure is 4 and the shear stress 7.
    assert solution.force["y1"] == pytest.approx([-7, 4, 0][:dim], abs=1e-9)


def test_the_force_of_stokes_flow_counts_its_datum_and_thickness():
    domain = dp.Domain(box_mesh([[0, 1, 3], [0, 0.3, 1]], [[(0, 3), (0, 1)]]))
    y = domain.x[1]
    problem = dp.Problem(
        domain,
        viscosity=2,
        thickness=5,
        regions={"conduit": dp.Conduit()},
        boundaries={
            "x0": dp.Boundary(velocity=[y * (1 - y), 0]),
            "x1": dp.Boundary(traction=[-1e7, 2 * (1 - 2 * y)]),
        },
    )
    force = dp.solve(problem).summary()["force"]
    assert force["y0"] == pytest.approx([30, -15 * (1e7 + 6)], abs=1e-6)
    assert force["x0"] == pytest.approx([-5 * (1e7 + 12), 0], abs=1e-6)


def test_the_flow_past_a_cylinder_in_water():
    """With a thousandth of the speed, the Reynolds number is that of the benchmark."""
    problem = cylinder.problem(cylinder.mesh(160, 0.025), 3e-4, 2, density=1000)
    solution = dp.solve(problem)
    assert (abs(cylinder.steady_errors(solution, stress=1e-3)) < [1e-3, 3e-2, 5e-3]).all()
    assert solution.summary()["solver"]["nonlinear_iterations"] <= 12
    assert solution.warnings == []


def test_the_presets_agree_behind_a_step():
    direct = dp.solve(problem := convection.step(500), preset="direct")
    split = dp.solve(problem, preset="fieldsplit")
    assert split.nonlinear_iterations <= 16
    assert split.iterations <= 9 * split.nonlinear_iterations
    assert split.force["bed"] == pytest.approx(direct.force["bed"], rel=1e-7, abs=0)
    assert direct.at([0.02, 0.002])["velocity"][0] < 0
    slow = convection.step(50, fine=4)
    found = [dp.solve(slow, preset=name).force["bed"] for name in ("direct", "multigrid")]
    assert found[1] == pytest.approx(found[0], rel=1e-7, abs=0)


def test_a_driven_cavity_agrees_with_botella_and_peyret():
    solution = dp.solve(convection.cavity(1000, 20, graded=True))
    assert solution.at([0.5, 0.1717])["velocity"][0] == pytest.approx(-0.38857, rel=2e-3)


def test_a_flow_with_no_steady_state_is_an_error():
    with pytest.raises(dp.SolverError, match=r"no steady flow.*\[time\]"):
        dp.solve(convection.cavity(1e8, 10, graded=True))


def test_a_preset_that_stalls_on_a_fast_flow_suggests_time_too():
    problem = convection.cavity(1e8, 6, graded=True)
    with pytest.raises(dp.SolverError, match=r"facet solver did not converge.*\[time\]"):
        dp.solve(problem, preset="multigrid", solver_parameters={"ksp_max_it": 40})


def test_steps_in_time_are_of_second_order_and_restart(tmp_path):
    problem = conduit([[0, 0.5, 1]] * 2, density=20)
    (x, y), t = problem.domain.x, problem.domain.time
    shape = ufl.as_vector([y**2, x**2])
    u = (1 + ufl.sin(3 * t)) * shape
    force = body_force(u, x, 20, 1) + ufl.as_vector([40 * y * ufl.cos(3 * t), 0])
    problem.regions["conduit"] = dp.Conduit(convection=True, force=force)
    problem.boundaries = dict.fromkeys(SIDES, dp.Boundary(velocity=u))
    start = dp.Initial(fracture_pressure=0, velocity=shape)

    def run(step, **given):
        return dp.Simulation(problem, report=[0.5, 1], step=step, **given or {"initial": start})

    coarse = run(1 / 8)
    next(iter(coarse))
    coarse.checkpoint(tmp_path / "half.h5")
    runs = coarse, run(1 / 16), run(1 / 32)
    ends = [list(each)[-1].at([0.3, 0.6])["velocity"] for each in runs]
    changes = np.linalg.norm(np.diff(ends, axis=0), axis=1)
    assert np.log2(changes[0] / changes[1]) > 1.85
    (last,) = run(1 / 8, restart=tmp_path / "half.h5")
    assert last.at([0.3, 0.6])["velocity"] == pytest.approx(ends[0], rel=1e-7)


@pytest.mark.parametrize("step", [None, 0.05])
def test_energy_never_grows_while_an_eddy_flows_back_through_an_outlet(step):
    problem = conduit([np.linspace(0, 1, 7)] * 2, viscosity=1e-4)
    problem.boundaries["x1"], (x, y) = dp.Boundary(pressure=0), problem.domain.x
    stream = (ufl.sin(0.6 * np.pi * x) * ufl.sin(np.pi * y)) ** 2 / 3
    start = dp.Initial(fracture_pressure=0, velocity=[stream.dx(1), -stream.dx(0)])
    times = np.linspace(0, 1.5, 31).tolist()
    with pytest.warns(UserWarning, match="turbulent past 2,000.*pipe"):
        run = dp.Simulation(problem, report=times, initial=start, step=step, tolerance=1e-2)
        energies = [fd.norm(solution.velocity) for solution in run]
    assert (np.diff(energies) < 0).all()


@pytest.mark.parametrize("density", [None, 0, -1])
def test_it_needs_a_positive_density(density):
    with pytest.raises(dp.InputError, match="density"):
        dp.solve(conduit([[0, 1]] * 2, density))


@pytest.fixture
def auto_starts_with_multigrid(monkeypatch):
    plan = planning.Plan.__init__

    def cramped(self, *arguments):
        plan(self, *arguments)
        self.preset = "multigrid"

    monkeypatch.setattr(planning.Plan, "__init__", cramped)


def test_auto_leaves_multigrid_past_its_reach(auto_starts_with_multigrid):
    assert dp.solve(convection.step(50, fine=4)).preset == "multigrid"
    with pytest.warns(UserWarning, match="needed continuation") as caught:
        assert dp.solve(convection.step(700, fine=4)).preset == "fieldsplit"
    assert len(caught) == 1
