"""The paper's wells against the independent NGSolve implementation, and the conservation lemma."""

import firedrake as fd
import numpy as np
import pytest
from support import WELLS, headline, shared_well, well
from ufl import FacetNormal, div, dot, jump, sin

import dualporosity as dp


@pytest.mark.parametrize("mesh", WELLS, ids=str)
def test_reference_values(mesh):
    problem = well(*mesh)
    tolerances = {"direct": 1e-8, "fieldsplit": 1e-6}
    if mesh in [("horizontal", 16), ("well3d", 4)]:
        tolerances["multigrid"] = 1e-6
    for preset, tolerance in tolerances.items():
        solution = dp.solve(problem, preset=preset)
        assert headline(solution) == pytest.approx(WELLS[mesh], rel=tolerance), preset
    if mesh == ("well3d", 8):
        assert solution.facet_unknowns == 131_616  # as NGSolve counts them, so none is padding


@pytest.mark.parametrize("shape, n", [("horizontal", 8), ("well3d", 4)])
def test_mass_conservation_lemma(shape, n):
    """Every statement, measured by Firedrake's own assembly."""
    problem = shared_well(shape, n, outlet={}, farfield={"fracture_pressure": 1e4})
    domain = problem.domain
    source = 1e4 * sin(5 * domain.x[0])
    problem.regions["reservoir"] = dp.Reservoir(
        fracture_mobility=0.1, matrix_mobility=0.03, shape_factor=9.0, fracture_source=source
    )
    s = dp.solve(problem, preset="direct")
    u, u_m, normal = s.velocity, s.matrix_velocity, FacetNormal(domain.mesh)
    conduit, reservoir = domain.dx("conduit"), domain.dx("reservoir")
    exchange = 9.0 * 0.03 * (s.matrix_pressure - s.pressure)
    q = fd.TestFunction(s.pressure.function_space())
    moments = fd.assemble((div(u) - exchange - source) * q * reservoir(degree=10))
    cell_volume = fd.assemble(1 * reservoir) / domain.cell_count
    leftovers = {
        # The first covers the interface too, and the second, as u^m is zero in the conduit.
        "jump": fd.assemble(jump(u, normal) ** 2 * fd.dS) ** 0.5,
        "matrix jump": fd.assemble(jump(u_m, normal) ** 2 * fd.dS) ** 0.5,
        "wall": fd.assemble(dot(u, normal) ** 2 * domain.ds("outlet")) ** 0.5,
        "closed matrix": fd.assemble(dot(u_m, normal) ** 2 * fd.ds) ** 0.5,
        "conduit": fd.assemble(div(u) ** 2 * conduit) ** 0.5,
        "fracture": abs(moments.dat.data_ro).max() / cell_volume,
        "matrix": fd.assemble((div(u_m) + exchange) ** 2 * reservoir) ** 0.5,
    }
    assert fd.norm(u_m) > 1
    assert leftovers == pytest.approx(dict.fromkeys(leftovers, 0), abs=1e-12 * 1e4)
    assert max(s.mass_residual.values()) < 1e-12 * 1e4
    assert abs(s.imbalance) < 1e-12 * 1e4


def test_totals_agree_with_firedrakes_assembly():
    s = dp.solve(shared_well())
    domain, normal = s.domain, FacetNormal(s.domain.mesh)
    for field, name in ((s.velocity, "fracture"), (s.matrix_velocity, "matrix")):
        flow = fd.assemble(dot(field, normal) * domain.ds("farfield"))
        assert s.outflow["farfield"][name] == pytest.approx(flow, rel=1e-12)
    mean = fd.assemble(s.pressure * domain.dx("conduit")) / fd.assemble(1 * domain.dx("conduit"))
    assert s.mean_pressure["conduit"] == pytest.approx(mean, rel=1e-12)
    assert s.interface_flow == pytest.approx(s.outflow["outlet"]["conduit"], rel=1e-11)
    points = np.array([[0.11, 0.93], [1.13, 0.71]])
    expected = fd.PointEvaluator(domain.mesh, points).evaluate(s.velocity)
    assert s.at(points)["velocity"] == pytest.approx(expected, rel=1e-11)
    assert np.isnan(s.at(points[1])["matrix_pressure"])
