"""Mistakes in the Python API get a clear error before any solve."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from dualporosity.solvers.linear import LinearSolver
from support import box_mesh, rock, shared_well, well

import dualporosity as dp
from dualporosity.mesh.data import Group


@pytest.fixture(autouse=True)
def no_solve(monkeypatch):
    monkeypatch.setattr(LinearSolver, "solve", lambda *_: pytest.fail("a solve was started"))


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"fracture_mobility": 0.0}, "reservoir.fracture_mobility must be positive"),
        ({"matrix_mobility": -1}, "matrix_mobility must be positive, but has the value -1"),
        ({"matrix_mobility": np.nan}, "matrix_mobility has a value that is NaN"),
        ({"matrix_mobility": 1e-300}, "matrix_mobility must lie between"),
        ({"shape_factor": -1}, "shape_factor must not be negative"),
        ({"fracture_mobility": [[1, 2], [2, 1]]}, "eigenvalue of .* must be positive"),
        ({"fracture_mobility": [[1, 0.1], [0, 1]]}, "symmetric"),
        ({"fracture_mobility": np.ones(5)}, r"shape \(5,\).*288 cells"),
        ({"fracture_mobility": "100 mD"}, "must be a number"),
        ({"fracture_permeability": 1.0}, "only one of"),
        ({"fracture_mobility": None}, "give fracture_permeability or fracture_mobility"),
        ({"fracture_source": np.inf}, "fracture_source has a value that is NaN or infinite"),
        (
            {"outlet": {"fracture_pressure": 1}},
            "of a reservoir, but 'outlet' bounds only a conduit",
        ),
        ({"farfield": {"symmetry": True}}, "of a conduit, but 'farfield' bounds only a reservoir"),
        ({"outlet": {"pressure": 1, "symmetry": True}}, "only one of pressure and symmetry"),
        ({"outlet": {"velocity": 1.0}}, r"outlet.velocity has the shape \(\)"),
        ({"degree": 0}, "degree must be a whole number from 1 to 5"),
    ],
)
def test_bad_values(changes, message):
    with pytest.raises(dp.InputError, match=message):
        dp.solve(shared_well(**changes))


def test_an_expression_is_checked_where_it_is_used():
    problem = shared_well()
    problem.regions["reservoir"] = rock(fracture_mobility=problem.domain.x[0] - 0.01)
    with pytest.raises(dp.InputError, match="fracture_mobility must be positive"):
        dp.solve(problem)
    problem.regions["reservoir"] = rock(fracture_source=well().domain.x[0])
    with pytest.raises(dp.InputError, match="another mesh"):
        dp.solve(problem)


def test_unknown_names_get_the_nearest():
    problem = shared_well()
    problem.boundaries["outlte"] = dp.Boundary()
    with pytest.raises(dp.InputError, match="Did you mean 'outlet'"):
        dp.solve(problem)
    with pytest.raises(dp.InputError, match="Did you mean 'reservoir'"):
        dp.Problem(problem.domain, viscosity=1, regions={"resevoir": rock()})
    with pytest.raises(dp.InputError, match="Did you mean 'fieldsplit'"):
        dp.solve(shared_well(), preset="field-split")


def test_a_cell_in_no_region_or_in_two():
    problem = shared_well()
    problem.regions[2] = rock()
    with pytest.raises(dp.InputError, match="share cells"):
        dp.solve(problem)
    problem.regions = {"reservoir": rock()}
    with pytest.raises(dp.InputError, match="64 cells.*no region. Add 'conduit'"):
        dp.solve(problem)


def test_a_condition_on_the_interface():
    data = box_mesh([[0, 1], [0, 1, 2]], [[(0, 1), (1, 2)]])
    data.boundaries.append(Group("wall", 9, np.array([[1, 4]])))
    regions = {"conduit": dp.Conduit(), "reservoir": rock()}
    with pytest.raises(dp.InputError, match="on the interface"):
        dp.solve(
            dp.Problem(
                data, viscosity=1, regions=regions, boundaries={"wall": dp.Boundary(pressure=1)}
            )
        )


def test_cells_that_are_not_simplices():
    with pytest.raises(dp.InputError, match="simplices"):
        dp.Domain(fd.UnitSquareMesh(2, 2, quadrilateral=True))


def test_an_array_by_cell_on_a_firedrake_mesh():
    square = fd.UnitSquareMesh(2, 2)
    everywhere = fd.Function(fd.FunctionSpace(square, "DG", 0)).assign(1)
    mesh, regions = fd.RelabeledMesh(square, [everywhere], [1]), {1: rock(shape_factor=np.ones(8))}
    with pytest.raises(dp.InputError, match="give a Function in DG0"):
        dp.solve(dp.Problem(mesh, viscosity=1, regions=regions))


def test_a_conduit_that_can_slide():
    with pytest.raises(dp.InputError, match="rigid body"):
        dp.solve(shared_well("square", 4, slip_coefficient=0))


@pytest.mark.parametrize("steps", [4, 7])
def test_subdomains_that_touch_without_sharing_nodes(steps):
    lower = box_mesh([np.linspace(0, 1, 5), [0, 1]], [])
    upper = box_mesh([np.linspace(0, 1, steps + 1), [1, 2]], [[(0, 1), (1, 2)]])
    above = replace(upper.regions[0], members=upper.regions[0].members + len(lower.cells))
    both = replace(
        lower,
        points=np.vstack([lower.points, upper.points]),
        cells=np.vstack([lower.cells, upper.cells + len(lower.points)]),
        regions=[*lower.regions, above],
    )
    with pytest.raises(dp.InputError, match="without sharing nodes.*BooleanFragments"):
        dp.Domain(both)
