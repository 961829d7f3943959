"""Flows through sections and between regions, and the budget of each region."""

import json
from functools import cache
from pathlib import Path

import firedrake as fd
import pytest
import ufl
from support import box_mesh, python
from valley import STORAGE, domain, in_time, numbers, valley, with_pipe

import dualporosity as dp
from benchmarks.faulted import with_facets
from dualporosity.output.history import flattened

GAINS = ("sources", "storage_release")
LOSSES = ("total_outflow", "leakage", "production", "pipes_and_wells")


def exactly(value):
    return pytest.approx(value, rel=1e-9, abs=0)


def assert_closes(results):
    """Sum each budget from its entries, and all budgets into the whole model's totals."""
    budgets = results["region_budget"]
    for name, budget in budgets.items():
        flows = results["region_flow"][name]
        entries = [*(-budget[key] for key in GAINS), *(budget.get(key, 0) for key in LOSSES)]
        entries += flows.values()
        size = max(map(abs, entries))
        assert size > 0 and abs(sum(entries)) < 1e-10 * size, name
        assert abs(budget["imbalance"]) < 1e-10 * size, name
        assert budget["region_flow"] == pytest.approx(sum(flows.values()), abs=1e-12 * size)
        assert all(results["region_flow"][other][name] == -flows[other] for other in flows)
    for key in (*GAINS, "leakage", "production", "recharge"):
        assert sum(budget.get(key, 0) for budget in budgets.values()) == exactly(results[key]), key
    for group in {group for budget in budgets.values() for group in budget.get("outflow", {})}:
        shares = [budget.get("outflow", {}).get(group, 0) for budget in budgets.values()]
        assert sum(shares) == exactly(sum(results["outflow"][group].values())), group


@cache
def steady():
    return dp.solve(valley())


def test_the_flows_are_the_integrals_of_the_velocity():
    solution = steady()
    normal = fd.FacetNormal(domain().mesh)("+")
    velocity = ufl.avg(solution.velocity + solution.matrix_velocity)
    eastward = 5 * ufl.dot(velocity, normal) * ufl.sign(normal[0])
    through = {
        name: fd.assemble(eastward * domain().dS(name)) for name in ("gorge", "fault", "river")
    }
    assert solution.sections["gorge"] == exactly(through["gorge"])
    assert solution.sections["fault"] == exactly(-through["fault"])
    assert solution.region_flow["hill"]["slope"] == exactly(through["fault"])
    assert solution.region_flow["slope"]["plain"] == exactly(through["river"])
    assert solution.region_flow["hill"]["lens"] == exactly(1e-8 * 7.5 * 5)
    into_cave = [solution.sections["wall"], solution.region_flow["plain"]["cave"]]
    assert into_cave == exactly([solution.interface_flow] * 2)
    touching = {name: set(flows) for name, flows in solution.region_flow.items()}
    assert touching["hill"] == {"lens", "slope"} and touching["cave"] == {"plain"}
    assert solution.region_budget["hill"]["recharge"] == exactly(2e-8 * (32.5 * 40 - 7.5))
    assert set(solution.region_budget["slope"]["outflow"]) == {"north", "river"}
    assert_closes(solution.summary())
    assert "section gorge" in str(solution) and "flow hill to slope" in str(solution)


@pytest.mark.parametrize("step", [None, 500])
def test_budgets_close_in_time(step):
    run = in_time(valley(), step=step)
    for solution in run:
        assert_closes(solution.summary())
        assert_closes(solution.cumulative)
    drop = 5e3 - solution.region_pressure["plain"]["fracture"]
    released = solution.cumulative["region_budget"]["plain"]["storage_release"]
    assert released == pytest.approx(STORAGE * 35 * 40 * 5 * drop, rel=1e-8)
    assert run.history[-1]["cumulative.sections.gorge"] == solution.cumulative["sections"]["gorge"]


def test_budgets_close_where_the_thickness_varies():
    x, _ = domain().x
    assert_closes(dp.solve(valley(thickness=5 + ufl.max_value(90 - x, 0) / 10)).summary())


@pytest.mark.filterwarnings("ignore:.*reported too early")
def test_budgets_count_what_a_pipe_takes():
    *_, last = in_time(with_pipe(), step=1000)
    for results, rate in ((dp.solve(with_pipe()).summary(), 2e-5), (last.cumulative, 3000 * 2e-5)):
        assert_closes(results)
        taken = {
            name: each.get("pipes_and_wells", 0) for name, each in results["region_budget"].items()
        }
        assert sum(taken.values()) == exactly(rate)
        assert min(abs(taken["slope"]), abs(taken["plain"])) > 0.01 * rate


def test_budgets_count_terms_and_stores_on_a_border():
    def seep(at):
        return 1e-11 * at.p_bar * at.q_bar * at.ds

    def pond(at):
        return 1e-7 * at.p_bar * at.q_bar * at.ds

    terms = [dp.UserTerm(seep, stored=pond, boundary=name, name=name) for name in ("ring", "river")]
    *_, last = in_time(valley(terms=terms), step=1000)
    assert last.terms["ring"] != 0
    assert_closes(last.summary())
    assert_closes(last.cumulative)


def test_any_number_of_ranks_gives_the_same_budgets():
    found = json.loads(python(3, Path(__file__).with_name("valley.py")).stdout.splitlines()[-1])
    *_, last = in_time(valley(), step=1000)
    for name, solution in (("steady", steady()), ("in time", last)):
        expected = dict(flattened(numbers(solution)))
        floor = 1e-10 * max(map(abs, expected.values()))
        assert dict(flattened(found[name])) == pytest.approx(expected, rel=1e-8, abs=floor)
    assert found["without lens"] > 0
    assert len(found["errors"]) == 3 and all("turns back" in each for each in found["errors"])


@cache
def block():
    """Two layers in 3D, with a plane across both, and a step that turns a corner."""
    data = box_mesh([[0, 1, 3, 4], [0, 2], [0, 1, 3]], [], upper=lambda x, y, z: z > 1)
    return dp.Domain(
        with_facets(
            data,
            plane=lambda x, y, z: x == 3,
            step=lambda x, y, z: (
                ((x == 3) & (z <= 1)) | ((z == 1) & (x >= 1) & (x <= 3)) | ((x == 1) & (z >= 1))
            ),
        )
    )


def layers(**sections):
    return dp.Problem(
        block(),
        viscosity=1,
        regions={"reservoir": dp.Darcy(mobility=1), "upper": dp.Darcy(mobility=3)},
        boundaries={"x0": dp.Boundary(pressure=8), "x1": dp.Boundary(pressure=0)},
        sections=sections,
    )


def test_sections_in_3d_pass_the_flow_of_both_layers():
    problem = layers(plane=[-2, 0, 1], step=[1, 0, 1])
    solver = dp.Solver(problem)
    flow = 2 * 2 * (1 * 1 + 3 * 2)
    assert solver.solve().sections == exactly({"plane": -flow, "step": flow})
    problem.sections = {"plane": [1, 0, 0]}
    problem.boundaries["z1"] = dp.Boundary(recharge=0.5)
    solution = solver.solve()
    assert solution.sections["plane"] == exactly(solution.outflow["x1"]["fracture"] - 0.5 * 2)
    assert solution.region_budget["upper"]["recharge"] == exactly(0.5 * 8)
    assert_closes(solution.summary())


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"plane": [0, 1, 1]}, "sections.plane: its direction lies along 4 of its facets"),
        ({"step": [1, 0, 0]}, "lies along 2 of its facets, such as the one at"),
        ({"step": [1, 0, -1]}, r"turns back on itself at \(1, 1, 1\)"),
        ({"plane": [1, 0]}, "must be 3 numbers"),
        ({"plane": [0, 0, 0]}, "not all zero"),
        ({"x0": [1, 0, 0]}, "lies on the outer boundary.*outflow.x0"),
        ({"plain": [1, 0, 0]}, "sections.plain: the mesh has no boundary .* 'plane'"),
    ],
)
def test_bad_sections_are_refused(sections, message):
    with pytest.raises(dp.InputError, match=message):
        dp.solve(layers(**sections))


def test_one_region_has_no_budget_of_its_own():
    problem = dp.Problem(
        dp.box_mesh([1, 1], [1, 1]),
        viscosity=1,
        regions={"rock": dp.Darcy(mobility=1)},
        boundaries={"xmin": dp.Boundary(pressure=1)},
    )
    assert not dp.solve(problem).summary().keys() & {"sections", "region_flow", "region_budget"}


def test_a_case_fits_the_flow_through_a_section(cli):
    """The gorge passes all that the west lets in."""
    rock = "{ model = 'darcy', mobility = 1e-9 }"
    Path("case.toml").write_text(
        f"""
        mesh.file = '{Path(__file__).with_name("valley.geo")}'
        fluid.viscosity = 1e-3
        regions = {{ hill = {rock}, lens = {rock}, slope = {rock}, plain = {rock}, cave = {rock} }}
        boundaries.west.fracture_outflux = {{ fit = -1e-6 }}
        boundaries.spring.pressure = 0
        sections.gorge.direction = [1, 0]
        observations.weir = {{ of = "sections.gorge", value = "0.2 L/s", sigma = "0.01 L/s" }}
        """
    )
    assert "Flow along [1.0, 0.0] is positive" in cli("check", "case.toml")
    assert "partly on the outer" in cli(
        "check", "case.toml", "--set", "sections.mixed.direction=[1, 0]", status=2
    )
    cli("fit", "case.toml", "--output", "out", "--no-plots")
    (fitted,) = json.loads(Path("out/fit.json").read_text())["parameters"].values()
    assert fitted["value"] == pytest.approx(-2e-4 / 40, rel=1e-6)
    summary = json.loads(Path("out/summary.json").read_text())
    assert summary["region_flow"]["slope"]["plain"] == pytest.approx(2e-4, rel=1e-6)
    assert summary["case"]["sections"] == {"gorge": {"direction": [1, 0]}}


def test_a_screen_in_r_and_z_counts_among_the_wells_and_is_no_boundary():
    problem = dp.Problem(
        dp.Axisymmetric([("silt", 5), ("sand", 10)], radius=100),
        viscosity=1e-3,
        regions={"silt": dp.Darcy(conductivity=1e-6), "sand": dp.Darcy(conductivity=1e-4)},
        boundaries={"edge": dp.Boundary(head=0)},
        wells={"W": dp.Well(radius=0.1, screen=(-12, -8), production_rate=1e-3)},
    )
    sand = dp.solve(problem).region_budget["sand"]
    assert list(sand["outflow"]) == ["edge"] and sand["pipes_and_wells"] == exactly(1e-3)
