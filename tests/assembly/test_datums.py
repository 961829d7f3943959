"""Pressures that no boundary fixes, and real rock."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from support import box_mesh, rock, shared_well

import dualporosity as dp

PRESETS = ["direct", "fieldsplit", "multigrid"]


def real_rock(permeability, base, scale=1e3, **outlet):
    data = dp.reference_mesh("horizontal", 8)
    reservoir = dp.Reservoir(
        fracture_permeability=permeability,
        matrix_permeability=permeability / 1e3,
        shape_factor=10 / scale**2,
    )
    return dp.Problem(
        replace(data, points=scale * data.points),
        viscosity=1e-3,
        regions={"conduit": dp.Conduit(), "reservoir": reservoir},
        boundaries={
            "outlet": dp.Boundary(**outlet or {"pressure": base}),
            "farfield": dp.Boundary(fracture_pressure=base + 1e4, matrix_pressure=base + 2e4),
        },
    )


@pytest.fixture(scope="module")
def mild():
    return dp.solve(real_rock(1e-18, 0.0, scale=1), preset="direct")


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("control", ["pressure", "outflow_rate"])
def test_tight_rock_at_300_bar_scales_from_a_mild_problem(mild, preset, control):
    """Once the conduit offers no resistance, flows are proportional to the permeability."""
    rate = mild.outflow["outlet"]["conduit"]
    outlet = {"outflow_rate": rate} if control == "outflow_rate" else {}
    tight = dp.solve(real_rock(1e-18, 3e7, **outlet), preset=preset)
    tolerance = 1e-8 if preset == "direct" else 1e-6
    for group in ("outlet", "farfield"):
        assert tight.outflow[group] == pytest.approx(
            mild.outflow[group], rel=tolerance, abs=1e-9 * tolerance * rate
        )
    assert tight.exchange == pytest.approx(mild.exchange, rel=tolerance, abs=0)
    shifted = {name: value - 3e7 for name, value in tight.mean_pressure.items()}
    assert shifted == pytest.approx(mild.mean_pressure, abs=1e4 * tolerance)
    inside = np.array([1.13, 0.9])
    assert 1e3 * tight.at(1e3 * inside)["velocity"] == pytest.approx(
        mild.at(inside)["velocity"], abs=4 * tolerance * rate
    )
    assert abs(tight.imbalance) < tolerance * 1e-2 * rate


@pytest.fixture(scope="module")
def by_pressure():
    return dp.solve(shared_well(outlet={"pressure": 2500.0}), preset="direct")


@pytest.mark.parametrize("preset", PRESETS)
def test_an_outflow_rate_gives_the_solution_of_its_pressure(by_pressure, preset):
    rate = by_pressure.outflow["outlet"]["conduit"]
    by_rate = dp.solve(shared_well(outlet={"outflow_rate": rate}), preset=preset)
    assert by_rate.mean_pressure == pytest.approx(by_pressure.mean_pressure, rel=1e-7)
    assert abs(by_pressure.velocity.dat.data - by_rate.velocity.dat.data).max() < 1e-6 * rate


@pytest.mark.parametrize("preset", PRESETS)
def test_the_papers_closed_setting_has_zero_mean_pressure(preset):
    area = 1.5**2 - 0.5
    problem = shared_well(
        conduit={"production_rate": 2.0}, outlet={}, farfield={}, matrix_source=2 / area
    )
    solution = dp.solve(problem, preset=preset)
    size = abs(solution.pressure.dat.data_ro).max()
    assert fd.assemble(solution.pressure * fd.dx) == pytest.approx(0, abs=1e-9 * size)
    assert [solution.exchange, solution.interface_flow] == pytest.approx([2, 2], rel=1e-7)
    gap = solution.mean_pressure["matrix"] - solution.mean_pressure["fracture"]
    assert gap == pytest.approx(2 / (area * 0.9e-5), rel=1e-7)


def test_sources_that_cannot_balance_are_refused_with_their_imbalance():
    problem = shared_well(
        conduit={"production_rate": 2.0}, outlet={}, farfield={}, fracture_source=1.0
    )
    with pytest.raises(dp.InputError, match="must balance.*net inflow of -0.25"):
        dp.solve(problem)
    with pytest.raises(dp.InputError, match=r"'reservoir' \(matrix\).*1.75"):
        dp.solve(shared_well(farfield={"fracture_pressure": 1}, shape_factor=0, matrix_source=1.0))


def test_a_sealed_off_piece_has_zero_mean_beside_an_open_one():
    data = box_mesh([np.linspace(0, 3, 7), [0, 0.5, 1]], [], far=lambda x, y: x > 2)
    kept = abs(data.points[data.cells].mean(axis=1)[:, 0] - 1.5) > 0.5
    numbers = np.cumsum(kept) - 1
    groups = [replace(g, members=numbers[g.members[kept[g.members]]]) for g in data.regions]
    used, cells = np.unique(data.cells[kept], return_inverse=True)
    side = replace(data.boundaries[0], members=np.searchsorted(used, data.boundaries[0].members))
    domain = dp.Domain(
        replace(data, points=data.points[used], cells=cells, regions=groups, boundaries=[side])
    )
    regions = {"reservoir": rock(), "far": rock(fracture_source=domain.x[0] - 2.5)}
    boundaries = {"x0": dp.Boundary(fracture_pressure=5.0)}
    solution = dp.solve(dp.Problem(domain, viscosity=1, regions=regions, boundaries=boundaries))
    assert solution.region_pressure["reservoir"] == pytest.approx({"fracture": 5, "matrix": 5})
    assert solution.region_pressure["far"]["fracture"] == pytest.approx(0, abs=1e-12)
    assert solution.at([2.9, 0.2])["pressure"] > 0.1


def test_fractures_that_only_a_very_tight_matrix_feeds():
    """The fractures' datum rests on a coupling that is 1e-11 of their own stiffness."""
    problem = shared_well(
        conduit={"production_rate": 1e-9},
        outlet={},
        farfield={"matrix_pressure": 3e7},
        matrix_mobility=1e-10,
    )
    tight = dp.solve(problem, preset="direct")
    problem.regions["reservoir"] = rock(fracture_mobility=1e-1, matrix_mobility=1e-8)
    problem.regions["conduit"] = dp.Conduit(production_rate=1e-7)
    looser = dp.solve(problem, preset="direct")
    drops = [3e7 - s.mean_pressure["fracture"] for s in (tight, looser)]
    assert drops[0] == pytest.approx(drops[1], rel=1e-6)
    assert tight.exchange == pytest.approx(1e-9, rel=1e-7, abs=0)


@pytest.mark.parametrize("preset", PRESETS)
def test_many_isolated_cavities_in_real_rock(preset):
    steps = np.linspace(0, 7, 15)
    cavities = [[(i, i + 1), (j, j + 1)] for i in (1, 3, 5) for j in (1, 3, 5)]
    ends = {
        "x0": dp.Boundary(fracture_pressure=3e7 + 1e4),
        "x1": dp.Boundary(fracture_pressure=3e7),
    }
    regions = {
        "conduit": dp.Conduit(),
        "reservoir": rock(fracture_mobility=1e-17, matrix_mobility=1e-18),
    }
    problem = dp.Problem(
        box_mesh([steps, steps], cavities), viscosity=1e-3, regions=regions, boundaries=ends
    )
    solution = dp.solve(problem, preset=preset)
    # The mesh is the same when turned half round, and cavities can only add to the flow.
    assert solution.at([3.4, 3.6])["pressure"] - 3e7 == pytest.approx(5e3, rel=1e-7)
    assert 1.5e-13 < solution.outflow["x1"]["fracture"] < 1.75e-13
    assert abs(solution.imbalance) < 1e-20
