"""Pumping tests on a disc, against their solutions in Laplace space."""

import numpy as np
import pytest
from scipy.special import exp1
from support import REST

import dualporosity as dp
from benchmarks import pumping
from benchmarks.pumping import RATE


def test_the_inversion_gives_theis_curve():
    u = 50**2 * pumping.STORAGE / (4 * pumping.MOBILITY * pumping.TIMES)
    theis = pumping.RATE * exp1(u) / (4 * np.pi * pumping.THICKNESS * pumping.MOBILITY)
    assert pumping.exact(50) == pytest.approx(theis, rel=1e-3)


@pytest.mark.parametrize("name", pumping.TESTS)
def test_from_a_minute_to_a_month(name):
    assert max(pumping.errors(name)) < (3e-3 if "blocks" in pumping.TESTS[name] else 3e-4)


def test_every_preset_gives_the_same_on_eight_decades_of_cells():
    problem, found = pumping.problem("all together"), []
    for preset, limit in {"direct": 4, "fieldsplit": 56, "multigrid": 140}.items():
        run = dp.Simulation(problem, report=[60, 2e6], step=1e6, initial=REST, preset=preset)
        found.append(
            [[s.mean_pressure["conduit"], s.leakage / RATE, s.storage_release / RATE] for s in run]
        )
        assert not run.solution.warnings and run.solution.iterations <= limit
    assert np.array(found[1:]) == pytest.approx(np.array(found[:1] * 2), rel=1e-7, abs=1e-7)


def thiem(disc, skin, degree=None, mobility=2.0):
    regions = {
        "well": dp.Conduit(production_rate=1, skin=skin),
        "rock": dp.Darcy(mobility=mobility),
    }
    boundaries = {"edge": dp.Boundary(pressure=0)}
    problem = dp.Problem(
        disc, viscosity=1e-9, degree=degree, regions=regions, boundaries=boundaries
    )
    return -4 * np.pi * dp.solve(problem).mean_pressure["conduit"]


@pytest.mark.parametrize("skin", [None, 0, 7, 500, -3])
@pytest.mark.parametrize("radius, degree", [(5, None), (2000, None), (300, 2)])
def test_thiems_rate_with_skin(skin, radius, degree):
    expected = np.log(radius / 0.1) + (skin or 0)
    assert thiem(dp.Disc(0.1, radius), skin, degree) == pytest.approx(expected, rel=2e-3)


def test_skin_in_anisotropic_rock_takes_the_geometric_mean():
    with_skin, without = (thiem(dp.Disc(0.1, 50), skin, mobility=[4, 1]) for skin in (1000, 0))
    assert with_skin - without == pytest.approx(1000, rel=1e-6)


def test_a_disc_that_does_not_act_as_infinite_says_so():
    with pytest.warns(UserWarning, match="does not act as infinite"):
        thiem(dp.Disc(0.1), 0)


def test_a_well_at_rest_gets_no_such_warning():
    problem = pumping.problem("Theis")
    problem.regions["well"] = dp.Conduit(production_rate=dp.Schedule([0, 1e3, 2e3], [0, RATE, 0]))
    rest = dp.Initial(fracture_pressure=2.9e7 / 7)
    *_, last = dp.Simulation(problem, report=[1e3, 2e3, 4e3], step=1e3, initial=rest)
    assert not last.warnings
    assert last.cumulative["storage_release"] == pytest.approx(1e3 * RATE, rel=1e-9)


def test_a_negative_skin_needs_its_own_mesh():
    with pytest.raises(dp.InputError, match="meshed for 0"):
        thiem(dp.Domain(dp.Disc(0.1, 50)), -1)
    with pytest.raises(dp.InputError, match="its skin widens to 109"):
        thiem(dp.Disc(0.1, 50), -7)
