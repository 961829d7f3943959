"""Rock of one porosity, a matrix that does not flow, and leakage."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from support import REST, box_mesh, rock, shared_well

import dualporosity as dp
from benchmarks.faulted import with_facets

PRESETS = ("direct", "fieldsplit", "multigrid")
FAR = {"fracture_pressure": 1e4}


@pytest.mark.parametrize("shape, n", [("horizontal", 8), ("well3d", 4)])
def test_one_porosity_is_the_fractures_alone(shape, n):
    problem = shared_well(shape, n, farfield=FAR, shape_factor=0, fracture_source=3.0)
    dual = dp.solve(problem)
    problem.regions["reservoir"] = dp.Darcy(mobility=rock().fracture_mobility, source=3.0)
    for preset in PRESETS:
        single = dp.solve(problem, preset=preset)
        assert single.interface_flow == pytest.approx(dual.interface_flow, rel=1e-7), preset
        assert single.mean_pressure["matrix"] is None and single.exchange == 0
        assert np.isnan(single.at([0.1] * problem.domain.cells.dim)["matrix_pressure"])
        assert single.facet_unknowns < 0.7 * dual.facet_unknowns
        assert single.iterations <= 13, preset


def test_a_still_matrix_is_the_limit_of_a_tight_one():
    storages = {"fracture_storage": 0.1, "matrix_storage": 1.0, "matrix_source": 50.0}
    problem = shared_well(farfield=FAR, matrix_mobility=1e-13, shape_factor=1e13, **storages)

    def run(**options):
        (found,) = dp.Simulation(problem, report=[1], step=0.25, initial=REST, **options)
        return found, [found.exchange, found.storage_release, *found.mean_pressure.values()]

    tight, expected = run()
    problem.regions["reservoir"] = replace(problem.regions["reservoir"], matrix_flow=False)
    for preset in PRESETS:
        still, found = run(preset=preset)
        assert found == pytest.approx(expected, rel=1e-7), preset
        assert fd.norm(still.matrix_velocity) == 0
        assert still.facet_unknowns < 0.7 * tight.facet_unknowns and not still.warnings
        assert max(still.mass_residual.values()) < 1e-8, preset


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("shape_factor", [0, 2])
def test_all_models_side_by_side(preset, shape_factor):
    """A matrix that only other rock surrounds passes its source on to its fractures."""
    data = box_mesh(
        [np.linspace(0, 4, 9), np.linspace(0, 3, 7)],
        [[(3.5, 4), (0, 3)]],
        dual=lambda x, y: (abs(x - 1.5) < 0.5) & (abs(y - 1.5) < 0.5),
        still=lambda x, y: abs(x - 2.5) < 0.5,
    )
    both = {"fracture_mobility": 2.0, "matrix_mobility": 0.5}
    regions = {
        "conduit": dp.Conduit(),
        "reservoir": dp.Darcy(mobility=2.0, source=1.0),
        "dual": dp.Reservoir(
            **both,
            shape_factor=shape_factor,
            matrix_source=shape_factor / 2,
            fracture_source=1 - shape_factor / 2,
        ),
        "still": dp.Reservoir(**both, shape_factor=4, matrix_source=1.0, matrix_flow=False),
    }
    boundaries = {"x1": dp.Boundary(pressure=0)}
    problem = dp.Problem(data, viscosity=1e-12, degree=3, regions=regions, boundaries=boundaries)
    solution = dp.solve(problem, preset=preset)
    assert solution.outflow["x1"]["conduit"] == pytest.approx(10.5, rel=1e-7)
    assert solution.exchange == pytest.approx(3 + shape_factor / 2, rel=1e-7)
    means = solution.region_pressure
    assert means["still"]["matrix"] - means["still"]["fracture"] == pytest.approx(0.5, rel=1e-7)
    gap = means["dual"]["matrix"] - means["dual"]["fracture"] * bool(shape_factor)
    assert gap == pytest.approx(shape_factor / 2, abs=1e-7)
    assert list(means["reservoir"]) == ["fracture"] and not solution.warnings
    if not shape_factor:
        assert solution.at([0.3, 1])["pressure"] == pytest.approx((3.5**2 - 0.3**2) / 4, rel=1e-7)


def exact_problem(dim, n, degree, share):
    """Smooth flow through a leaky end, a fault, a river and a wall, whose coefficients all vary."""
    axes = [np.linspace(0, 2, 2 * n + 1), *[np.linspace(0, 1, n + 1)] * (dim - 1)]
    data = with_facets(
        box_mesh(axes, [], east=lambda x, *_: x > 1),
        fault=lambda x, *_: x == 1,
        river=lambda x, *_: x == 1.5,
    )
    domain = dp.Domain(data)
    x, y, *z = domain.x
    resistance, leakance, leakage = share * (1 + y * y), (2 + y) / share, 3 + x * y
    wave = 2 + fd.sin(2 * y + sum(z))
    west = fd.exp(x - 1) * wave
    kink = fd.max_value(x - 1.5, 0) * fd.cos(y)
    east = west + resistance * wave
    pressures = {"reservoir": west, "east": east + kink}
    regions = {
        name: dp.Darcy(
            mobility=1,
            leakage=leakage,
            leakage_pressure=y,
            source=leakage * (p - y)
            - fd.div(fd.grad(east if name == "east" else west))
            + kink * (name == "east"),
        )
        for name, p in pressures.items()
    }
    whole = fd.conditional(x < 1, west, pressures["east"])
    sides = [f"{axis}{end}" for axis in "xyz"[:dim] for end in "01"][1:]
    boundaries = {name: dp.Boundary(pressure=whole) for name in sides}
    boundaries["x0"] = dp.Boundary(pressure=west - west.dx(0) / leakance, leakance=leakance)
    boundaries["river"] = dp.Boundary(pressure=east - fd.cos(y) / leakance, leakance=leakance)
    boundaries["fault"] = dp.Boundary(resistance=resistance)
    problem = dp.Problem(domain, viscosity=1, degree=degree, regions=regions, boundaries=boundaries)
    slope = fd.grad(
        fd.conditional(x < 1, west, east + fd.conditional(x < 1.5, 0, x - 1.5) * fd.cos(y))
    )
    return problem, whole, -slope


@pytest.mark.parametrize(
    "dim, degree, n, share",
    [(2, 1, 8, 2.0), (2, 2, 4, 0.01), (2, 2, 4, 2.0), (2, 3, 4, 2.0), (3, 2, 2, 2.0)],
)
def test_orders_of_convergence(dim, degree, n, share):
    errors = []
    for size in (n, 2 * n):
        problem, pressure, velocity = exact_problem(dim, size, degree, share)
        solution, dx = dp.solve(problem), fd.dx(degree=2 * degree + 4)
        gaps = (solution.pressure - pressure, solution.velocity - velocity)
        errors.append([fd.assemble(fd.inner(gap, gap) * dx) ** 0.5 for gap in gaps])
        assert abs(solution.imbalance) < 1e-11 and solution.mass_residual["fracture"] < 1e-11
    assert np.log2(np.divide(*errors)) == pytest.approx([degree, degree + 1], abs=0.2)


@pytest.mark.parametrize("leakage", [1e-24, 1e-12, 1e-6])
@pytest.mark.parametrize("preset", PRESETS)
def test_leakage_alone_fixes_the_pressure_and_keeps_its_digits(leakage, preset):
    layer = dp.Darcy(mobility=1e-10, leakage=leakage, leakage_pressure=3e7, source=leakage * 100)
    problem = dp.Problem(
        dp.box_mesh([30, 20], [5, 4]), viscosity=1, regions={"rock": layer}, thickness=2
    )
    solution = dp.solve(problem, preset=preset)
    assert solution.mean_pressure["fracture"] - 3e7 == pytest.approx(100, rel=1e-9)
    assert solution.leakage == pytest.approx(1200 * 100 * leakage, rel=1e-9, abs=0)
    assert abs(solution.imbalance) < 1e-9 * solution.leakage and not solution.warnings


def test_leakage_follows_a_schedule_and_is_summed_in_time():
    outside = dp.Schedule([0, 1], [0, 5])
    layer = dp.Darcy(
        mobility=1, storage=2, aquitard_resistance=1 / 9806.65, leakage_pressure=outside
    )
    problem = dp.Problem(
        dp.box_mesh([1, 1], [2, 2]), viscosity=1, regions={"rock": layer}, thickness=1
    )
    (solution,) = dp.Simulation(problem, report=[3], initial=dp.Initial(fracture_pressure=0))
    assert solution.mean_pressure["fracture"] == pytest.approx(5 - 5 / np.e, rel=1e-9)
    stored = 2 * solution.mean_pressure["fracture"]
    assert solution.cumulative["leakage"] == pytest.approx(-stored, rel=1e-12)


@pytest.mark.parametrize(
    "make, dim, message",
    [
        (lambda: dp.Darcy(), 2, "give permeability or mobility or conductivity"),
        (lambda: dp.Darcy(permeability=1, conductivity=1), 2, "only one of permeability and cond"),
        (lambda: dp.Darcy(mobility=1, conductivity=1), 2, "only one of conductivity and mobility"),
        (lambda: dp.Darcy(conductivity=-1), 2, r"rock\.conductivity must be positive"),
        (lambda: dp.Darcy(mobility=1, storage=1, specific_storage=1), 2, "only one of storage"),
        (lambda: dp.Darcy(mobility=1, leakage=-1), 2, "leakage must not be negative"),
        (lambda: dp.Darcy(mobility=1, leakage_head=1), 2, "leakage_head needs leakage"),
        (lambda: dp.Darcy(mobility=1, leakage=1, aquitard_resistance=1), 2, "only one of"),
        (lambda: dp.Darcy(mobility=1, aquitard_resistance=1), 2, "aquifer's thickness"),
        (lambda: dp.Darcy(mobility=1, aquitard_resistance=1), 3, "needs a 2D model"),
        (lambda: rock(matrix_flow=False, shape_factor=0), 2, "positive shape_factor"),
    ],
)
def test_bad_input(make, dim, message):
    with pytest.raises(dp.InputError, match=message):
        dp.solve(
            dp.Problem(dp.box_mesh([1] * dim, [1] * dim), viscosity=1, regions={"rock": make()})
        )


def test_users_terms_on_a_matrix_that_does_not_flow():
    problem = shared_well(farfield=FAR, matrix_flow=False)
    problem.terms = [
        dp.UserTerm(lambda at: 0.3 * at.matrix.p * at.matrix.q * at.dx, region="reservoir")
    ]
    expected = dp.solve(problem).sources
    both = lambda at: (0.3 * at.matrix.p + 1e-30 * at.u[0]) * at.matrix.q * at.dx  # noqa: E731
    problem.terms = [dp.UserTerm(both, region="reservoir")]
    assert dp.solve(problem).sources == pytest.approx(expected, rel=1e-9) and expected < 0
    problem.terms = [dp.UserTerm(lambda at: at.matrix.u[0] * at.q * at.dx, region="reservoir")]
    with pytest.raises(dp.InputError, match="there is no at.matrix.u"):
        dp.solve(problem)
