"""A user's term that cannot be condensed, or would do nothing, gets a clear error."""

import firedrake as fd
import pytest
from support import box_mesh, rock, well
from ufl import avg, dot, inner, jump, sqrt

import dualporosity as dp

ROCK, WELL, INTERFACE = {"region": "reservoir"}, {"region": "conduit"}, {"interface": True}
OUTLET, FARFIELD = {"boundary": "outlet"}, {"boundary": "farfield"}


@pytest.fixture(scope="module")
def problem():
    return well(n=4, outlet={"velocity": [1, 0]})


def own_test_function(at):
    return at.p * fd.TestFunction(fd.FunctionSpace(at.dx.ufl_domain(), "DG", 1)) * at.dx


@pytest.mark.parametrize(
    "place, form, message",
    [
        (ROCK, lambda at: at.p * at.dx, "exactly one test function"),
        (ROCK, lambda at: (at.p * at.q + 1) * at.dx, "exactly one test function"),
        (ROCK, lambda at: at.q * at.matrix.q * at.dx, "exactly one test function"),
        (ROCK, lambda at: jump(at.p) * jump(at.q) * fd.dS, "couples two cells"),
        (ROCK, lambda at: avg(at.p) * at.q * at.ds, "couples two cells"),
        (INTERFACE, lambda at: at.conduit.p * at.fracture.q * at.ds, "couples two cells"),
        (INTERFACE, lambda at: at.matrix.p_bar * dot(at.v_bar, at.n) * at.ds, "couples two cells"),
        (ROCK, lambda at: at.p * at.q, "must return a UFL form"),
        (ROCK, lambda at: at.p * at.q * fd.ds, "integrate by at.dx or at.ds"),
        (ROCK, lambda at: at.p * at.q * at.dx(2), "integrate by at.dx or at.ds"),
        (FARFIELD, lambda at: at.p * at.q * at.dx, "needs at.ds"),
        (ROCK, lambda at: at.p_bar * at.q * at.dx, "under at.dx"),
        (ROCK, lambda at: at.p_bar.dx(0) * at.q * at.ds, "no gradient"),
        (ROCK, lambda at: inner(at.u_bar, at.v) * at.ds, "no 'u_bar' here"),
        (WELL, lambda at: at.matrix.p * at.q * at.dx, "unknowns of a reservoir"),
        (ROCK, own_test_function, "TrialFunction or TestFunction"),
        (ROCK, lambda at: at.time * at.p * at.q * at.dx, "cannot depend on time"),
        (ROCK, lambda at: well().domain.x[0] * at.q * at.dx, "another mesh"),
        (ROCK, lambda at: sqrt(-1 - at.x[0]) * at.p * at.q * at.dx, "NaN"),
        (ROCK, lambda at: sqrt(-1 - at.x[0]) * at.q * at.dx, "NaN"),
        (OUTLET, lambda at: inner(at.u_bar, at.v_bar) * at.ds, "no effect"),
        (FARFIELD, lambda at: at.p_bar * at.q_bar * at.ds, "no effect"),
        ({"region": "resevoir"}, lambda at: at.p * at.q * at.dx, "Did you mean 'reservoir'"),
    ],
)
def test_bad_forms(problem, place, form, message):
    problem.terms = [dp.UserTerm(form, name="mine", **place)]
    with pytest.raises(dp.InputError, match=f"^terms.mine.*{message}"):
        dp.solve(problem)


def test_bad_declarations(problem):
    for places in ({}, ROCK | INTERFACE):
        with pytest.raises(dp.InputError, match="one of region, boundary and interface"):
            dp.UserTerm(print, **places)
    with pytest.raises(dp.InputError, match="needs a function"):
        dp.UserTerm(problem.domain.x[0] * fd.dx, **ROCK)
    for terms in ([print], dp.UserTerm(print, **ROCK)):
        with pytest.raises(dp.InputError, match="must be a list, with a UserTerm"):
            dp.Problem(problem.domain, viscosity=1, regions=problem.regions, terms=terms)


def test_an_interface_that_is_not_there_and_a_boundary_beside_both():
    term = dp.UserTerm(lambda at: at.p * at.q * at.ds, interface=True)
    mesh, regions = box_mesh([[0, 1], [0, 1, 2]], []), {"reservoir": rock()}
    with pytest.raises(dp.InputError, match="no interface"):
        dp.solve(dp.Problem(mesh, viscosity=1, regions=regions, terms=[term]))
    term, regions["conduit"] = dp.UserTerm(term.form, boundary="x0"), dp.Conduit()
    mesh = box_mesh([[0, 1], [0, 1, 2]], [[(0, 1), (1, 2)]])
    with pytest.raises(dp.InputError, match="no 'p' here.*at.conduit.u"):
        dp.solve(dp.Problem(mesh, viscosity=1, regions=regions, terms=[term]))
