"""Solutions that the scheme must reproduce to round-off."""

import firedrake as fd
import numpy as np
import pytest
from support import box_mesh, rock, turned
from ufl import as_vector, dot, grad

import dualporosity as dp

PRESETS = ["direct", "fieldsplit", "multigrid"]
TIGHT = {"condensed_field_ksp_rtol": 1e-12}


def channel(dim=2, degree=2, permeability=0.04, length=1.0, base=0.0, drop=3.0, angle=0.0):
    """Flow over a porous bed. Return the problem, the exact flow rate, and the bed's speed."""
    mu, alpha, h, gradient = 0.5, 2.0, 0.5 * length, drop / (2 * length)
    axes = [np.linspace(0, 2, 5), np.linspace(-1, 0.5, 4), [0, 1]][:dim]
    box = [(0, 2 * length), (0, h), (0, length)][:dim]
    data, rotation = turned(box_mesh([length * np.array(a) for a in axes], [box]), angle)
    domain = dp.Domain(data)
    along, up = (as_vector(rotation[:, i].tolist()) for i in range(2))
    slip = permeability**0.5 / alpha
    y = dot(domain.x, up)
    shear = gradient * (h - 2 * y - h * slip / (h + slip)) / 2
    ends = {
        name: dp.Boundary(
            traction=sign * (shear * up - pressure * along),
            fracture_pressure=pressure,
            matrix_pressure=pressure,
        )
        for name, sign, pressure in (("x0", -1, base + drop), ("x1", 1, base))
    }
    if dim == 3:
        ends |= {side: dp.Boundary(symmetry=True) for side in ("z0", "z1")}
    # Across the bed the permeability is larger, which must not enter the slip.
    tensor = rotation @ np.diag([permeability, 7 * permeability, permeability][:dim]) @ rotation.T
    bed = dp.Reservoir(
        fracture_permeability=(tensor + tensor.T) / 2,
        matrix_permeability=permeability / 100,
        shape_factor=3 / length**2,
        slip_coefficient=alpha,
    )
    regions = {"conduit": dp.Conduit(), "reservoir": bed}
    problem = dp.Problem(domain, viscosity=mu, degree=degree, regions=regions, boundaries=ends)
    depth = length ** (dim - 2)
    rate = gradient * h**3 * (h + 4 * slip) / (12 * mu * (h + slip))
    return problem, rate * depth, permeability / mu * gradient * length * depth


@pytest.mark.parametrize("dim, degree", [(2, 2), (2, 3), (2, 4), (3, 2), (3, 3), (3, 4)])
def test_channel_over_a_porous_bed(dim, degree):
    problem, rate, seepage = channel(dim, degree, angle=0.4)
    outflow = dp.solve(problem, preset="direct").outflow["x1"]
    expected = {"conduit": rate, "fracture": seepage, "matrix": seepage / 100}
    assert outflow == pytest.approx(expected, rel=1e-10, abs=0)


@pytest.mark.parametrize("preset", PRESETS)
def test_channel_over_real_rock(preset):
    """The conduit carries 1e20 times what the matrix does, and both must be right."""
    problem, rate, seepage = channel(permeability=1e-19, length=1e3, base=3e7, drop=1e4)
    outflow = dp.solve(problem, preset=preset).outflow["x1"]
    expected = {"conduit": rate, "fracture": seepage, "matrix": seepage / 100}
    assert outflow == pytest.approx(expected, rel=1e-9 if preset == "direct" else 1e-6, abs=0)


@pytest.mark.parametrize("dim, degree", [(2, 1), (2, 2), (3, 1)])
def test_a_gradient_force_moves_no_fluid(dim, degree):
    domain = dp.Domain(box_mesh([np.linspace(0, 1, 4)] * dim, [[(0, 1)] * dim]))
    x, y = domain.x[0], domain.x[1]
    force = grad(1e3 * (x**5 * y - y**4))
    problem = dp.Problem(
        domain, viscosity=1e-3, degree=degree, regions={"conduit": dp.Conduit(force=force)}
    )
    solution = dp.solve(problem)
    # A scheme that is not pressure-robust would give about 1e6 h^k.
    assert abs(solution.velocity.dat.data_ro).max() < 1e-8
    assert abs(solution.pressure.dat.data_ro).max() > 100
    assert solution.mean_pressure["conduit"] == pytest.approx(0, abs=1e-10)


@pytest.mark.parametrize("preset", PRESETS)
def test_symmetry_on_an_oblique_plane_gives_half_a_poiseuille_flow(preset):
    data, rotation = turned(
        box_mesh([np.linspace(0, 2, 5), np.linspace(0, 1, 4)], [[(0, 2), (0, 1)]]), 0.7
    )
    domain = dp.Domain(data)
    along, up = (as_vector(rotation[:, i].tolist()) for i in range(2))
    profile = (1 - dot(domain.x, up) ** 2) * along
    inflow, axis = dp.Boundary(velocity=profile), dp.Boundary(symmetry=True)
    boundaries = {"x0": inflow, "x1": inflow, "y0": axis}
    problem = dp.Problem(
        domain, viscosity=2.0, regions={"conduit": dp.Conduit()}, boundaries=boundaries
    )
    solution = dp.solve(problem, preset=preset, solver_parameters=TIGHT)
    point = rotation @ [0.3, 0.2]
    assert solution.at(point)["velocity"] == pytest.approx(0.96 * rotation[:, 0], rel=1e-9)
    assert solution.at(point)["pressure"] == pytest.approx(4 * 0.7, rel=1e-9)


@pytest.mark.parametrize("preset", PRESETS)
def test_layers_in_series_with_a_set_outflux(preset):
    data = box_mesh([np.linspace(0, 2, 5), [0, 1, 2]], [], tight=lambda x, y: x > 1)
    regions = {
        "reservoir": rock(fracture_mobility=2.0, matrix_mobility=0.5, shape_factor=0),
        "tight": rock(fracture_mobility=[0.01, 5.0], matrix_mobility=0.25, shape_factor=0),
    }
    boundaries = {
        "x0": dp.Boundary(fracture_pressure=7.0, matrix_outflux=-1.0),
        "x1": dp.Boundary(fracture_outflux=0.02, matrix_outflux=1.0),
    }
    problem = dp.Problem(data, viscosity=1, regions=regions, boundaries=boundaries, thickness=3)
    solution = dp.solve(problem, preset=preset, solver_parameters=TIGHT)
    assert solution.outflow["x0"]["fracture"] == pytest.approx(-0.02 * 2 * 3, rel=1e-10)
    end = solution.at([2, 0.3])
    assert end["pressure"] == pytest.approx(7 - 0.02 * (0.5 + 100), rel=1e-10)
    # Nothing fixes the matrix pressure, which falls by 2 and then by 4, so it has zero mean.
    assert end["matrix_pressure"] == pytest.approx(-3.5, rel=1e-10)
    assert solution.mean_pressure["conduit"] is None


def test_a_firedrake_mesh_with_function_coefficients():
    square = fd.UnitSquareMesh(4, 4)
    everywhere = fd.Function(fd.FunctionSpace(square, "DG", 0)).assign(1)
    mesh = fd.RelabeledMesh(square, [everywhere], [7])
    x, _ = fd.SpatialCoordinate(mesh)
    mobility = fd.Function(fd.FunctionSpace(mesh, "CG", 1)).interpolate(1 + x)
    reservoir = rock(
        fracture_mobility=1 / mobility, matrix_mobility=fd.Constant(2.0), shape_factor=0
    )
    ends = {tag: dp.Boundary(fracture_pressure=p, matrix_pressure=p) for tag, p in ((1, 3), (2, 0))}
    solution = dp.solve(dp.Problem(mesh, viscosity=1, regions={7: reservoir}, boundaries=ends))
    assert solution.outflow["2"] == pytest.approx(
        {"conduit": 0, "fracture": 2, "matrix": 6}, rel=1e-11
    )
