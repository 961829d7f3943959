"""A change rebuilds what it touches, and no more."""

import firedrake as fd
import pytest
from pyop2 import compilation
from support import REST, headline, rock, shared_well

import dualporosity as dp
from benchmarks.convection import convection


def leaky(values):
    """The well, with a term that makes its Constant anew at each call."""
    problem = shared_well(fracture_storage=1, matrix_storage=1)
    field = fd.Function(fd.FunctionSpace(problem.domain.mesh, "CG", 1)).assign(1)

    def leak(at):
        drop = values["factor"] * field * at.p - fd.Constant(values["inflow"])
        return drop * at.q * at.dx

    problem.terms.append(dp.UserTerm(leak, region="reservoir"))
    return problem, field


def reused_parts(solver):
    """Return a solver's number of set-ups, its assembly, and its local matrices by their terms."""
    discrete, set_up = solver._solver.discrete, solver._solver.set_up
    matrices = {each: each.place.own_name for each in discrete.operator.matrices.values()}
    return set_up.count, set_up.assembly, matrices


def test_new_values_in_a_users_term(monkeypatch):
    values = {"factor": 0.5, "inflow": 10.0}
    problem, field = leaky(values)
    solver = dp.Solver(problem)
    answers = [headline(solver.solve())]
    _, first_assembly, first_matrices = reused_parts(solver)
    monkeypatch.setattr(compilation, "make_so", lambda *_: pytest.fail("a new kernel"))
    for change, expected_set_ups in [
        (lambda: values.update(inflow=900.0), 1),
        (lambda: values.update(factor=2.5), 2),
        (lambda: field.assign(3), 3),
    ]:
        change()
        answers.append(headline(solver.solve()))
        assert answers[-1] == pytest.approx(headline(dp.solve(problem)), rel=1e-10)
        assert answers[-1] != pytest.approx(answers[-2], rel=1e-3)
        set_ups, assembly, matrices = reused_parts(solver)
        assert set_ups == expected_set_ups and assembly is first_assembly
    assert [term for each, term in matrices.items() if each not in first_matrices] == ["leak"]


def test_a_term_that_stays_the_same_is_no_jump_in_time():
    problem, _ = leaky({"factor": 0.5, "inflow": 10.0})
    run = dp.Simulation(problem, report=[1, 2, 3], initial=REST, step=0.5)
    (once,) = dp.Simulation(problem, report=[3], initial=REST, step=0.5)
    assert headline([*run][-1]) == pytest.approx(headline(once), rel=1e-12) and run.set_ups == 1


@pytest.mark.parametrize("preset", ["direct", "fieldsplit", "multigrid"])
def test_only_a_system_that_is_not_symmetric_stores_both_triangles(preset):
    problem = shared_well()
    solver = dp.Solver(problem, preset=preset)
    drag = dp.UserTerm(lambda at: 0.1 * fd.inner(at.u, at.v) * at.dx, region="conduit")
    for terms, kind in (
        ([drag], "seqsbaij"),
        ([convection([0.1, 0.02])], "seqbaij"),
        ([], "seqsbaij"),
    ):
        problem.terms = terms
        assert headline(solver.solve()) == pytest.approx(headline(dp.solve(problem)), rel=1e-6)
        matrix = solver.ksp.pc.getPythonContext().condensed_ksp.getOperators()[0]
        blocks = [matrix] if preset == "direct" else [matrix.getNestSubMatrix(i, i) for i in (0, 1)]
        assert {block.getType() for block in blocks} == {kind}


def test_a_coefficient_that_starts_to_vary_keeps_the_sparsity():
    problem = shared_well()
    solver = dp.Solver(problem)
    solver.solve()
    ksp, problem.regions["reservoir"] = solver.ksp, rock(fracture_mobility=1 + problem.domain.x[0])
    assert headline(solver.solve()) == pytest.approx(headline(dp.solve(problem)), rel=1e-10)
    assert solver.ksp is ksp
