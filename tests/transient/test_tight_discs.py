"""Discs in rock so tight that the pressure has moved only a little way by the first report.

The rock is that of `benchmarks.pumping`, slowed down: its mobility, its transfer, its leakage and
the rate are divided by one factor. The exact drawdown is then that of a time so much earlier.
"""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.special import k0e, k1e
from support import REST as DUAL_REST

import dualporosity as dp
from benchmarks.pumping import MOBILITY, RADIUS, RATE, STORAGE, THICKNESS, exact
from dualporosity.case.reading import read_case
from dualporosity.case.study import Study

SLOWING = 1e10
REST = replace(DUAL_REST, matrix_pressure=None)
CASE = f"""
[mesh]
shape = "disc"
well_radius = {RADIUS}
thickness = {THICKNESS}
[fluid]
viscosity = 1e-3
[regions.well]
model = "stokes"
production_rate = {RATE / SLOWING}
[regions.rock]
model = "darcy"
mobility = {MOBILITY / SLOWING}
storage = {STORAGE}
[initial]
fracture_pressure = 0
[time]
report = [10, 100]
"""


def drawdown(times, slowing=SLOWING, **given):
    return exact(None, times=np.array(times, float) / slowing, **given)


def in_well(solutions):
    return np.array([-solution.mean_pressure["conduit"] for solution in solutions])


def problem(disc=None, rate=RATE / SLOWING, **rock):
    regions = {
        "well": dp.Conduit(production_rate=rate),
        "rock": dp.Darcy(mobility=MOBILITY / SLOWING, storage=STORAGE, **rock),
    }
    return dp.Problem(disc or dp.Disc(RADIUS), viscosity=1e-3, thickness=THICKNESS, regions=regions)


@pytest.fixture
def study(tmp_path):
    def read(*overrides):
        (tmp_path / "case.toml").write_text(CASE)
        return Study(read_case(tmp_path / "case.toml", list(overrides)), tmp_path)

    return read


@pytest.mark.parametrize("permeability", [1e-22, 1e-9])
def test_a_case_is_right_from_its_first_report(study, permeability):
    slowing = 1e-3 * MOBILITY / permeability
    rate, mobility = RATE / slowing, MOBILITY / slowing
    case = study(f"regions.well.production_rate={rate}", f"regions.rock.mobility={mobility}")
    solutions = list(case.simulation())
    assert in_well(solutions) == pytest.approx(drawdown([10, 100], slowing), rel=2e-3)
    assert solutions[-1].warnings == []
    assert (case.domain.cell_count == len(dp.Disc(RADIUS).mesh().cells)) == (permeability == 1e-9)


def test_a_slug_test_in_clay(study):
    """The heads are those of Cooper, Bredehoeft and Papadopulos's solution."""
    case = study(
        "mesh.thickness=2",
        "regions.well={model='stokes', casing_radius=0.0125}",
        "regions.rock={model='darcy', conductivity=1e-9, specific_storage=5e-3}",
        "initial={fracture_head=0, conduit_head=1}",
        "time.report=[1, 10]",
    )
    falls = [1 - solution.mean_head["conduit"] for solution in case.simulation()]
    assert falls == pytest.approx([1 - 0.993561, 1 - 0.979773], rel=2e-3)


@pytest.mark.parametrize(
    "rate", ["{schedule=[[0, 1e-12], [1e6, 0]]}", "'where(t < 1e6, 1e-12, 0)'"], ids=["steps", "t"]
)
def test_the_first_report_after_a_change_counts(study, rate):
    late = study(f"regions.well.production_rate={rate}", "time.report=[1e6, 1000010]")
    assert late.domain.disc == study().domain.disc != dp.Disc(RADIUS)


def test_a_matrix_that_keeps_up_counts_as_storage(study):
    rock = f"fracture_mobility={MOBILITY / SLOWING}, fracture_storage=0, matrix_storage={STORAGE}"
    rock += ", model='dual-porosity', matrix_flow=false, matrix_mobility=1, shape_factor=1"
    assert study(f"regions.rock={{{rock}}}").domain.disc == study().domain.disc


def test_from_python_a_warning_says_from_when_it_holds_and_what_to_set():
    with pytest.warns(UserWarning, match="too wide at its well"):
        (early,) = dp.Simulation(problem(), report=[10], initial=REST)
    valid, layer = map(float, re.search(r"from (\S+) s.*= (\S+)", early.warnings[0]).groups())
    for disc, time in ((dp.Disc(RADIUS), valid), (dp.Disc(RADIUS, boundary_layer=layer), 10)):
        (solution,) = dp.Simulation(problem(disc), report=[time], initial=REST)
        assert in_well([solution]) == pytest.approx(drawdown([time]), rel=0.01)
        assert solution.warnings == []


def test_an_early_report_of_rock_at_rest_gets_no_warning():
    late = problem(rate=dp.Schedule([0, 20], [0, RATE / SLOWING]))
    assert [*dp.Simulation(late, report=[10], initial=REST)][0].warnings == []


def test_steady_flow_in_leaky_rock():
    length = 1e-4
    leakage = MOBILITY / SLOWING / length**2
    with pytest.warns(UserWarning, match="Leakage keeps that layer thin.*= 0.0001 "):
        dp.solve(problem(leakage=leakage))
    solution = dp.solve(problem(dp.Disc(RADIUS, boundary_layer=length), leakage=leakage))
    ratio = RADIUS / length
    expected = RATE / (2 * np.pi * THICKNESS * MOBILITY) * k0e(ratio) / (ratio * k1e(ratio))
    assert in_well([solution]) == pytest.approx([expected], rel=2e-3) and solution.warnings == []


def test_a_pressure_that_is_held_at_the_edge_warns_too():
    held = problem(dp.Disc(RADIUS, 50), rate=0)
    held.boundaries["edge"] = dp.Boundary(pressure=1e5)
    with pytest.warns(UserWarning, match="too wide at its edge"):
        list(dp.Simulation(held, report=[1e6], initial=REST))


def test_a_restart_keeps_the_mesh_of_its_checkpoint(study, tmp_path):
    path, first = tmp_path / "c.h5", study("time.report=[10]").simulation()
    list(first)
    first.checkpoint(path)
    later = study("time.report=[1e4]").simulation(restart=path)
    assert in_well(later) == pytest.approx(drawdown([1e4]), rel=2e-3)
    with pytest.raises(dp.InputError, match="another mesh.*boundary_layer = "):
        dp.Simulation(problem(), report=[100], restart=path)


@pytest.mark.filterwarnings("ignore:the disc's cells")
def test_a_file_with_no_thin_rings_still_resumes_and_starts_a_run(study, tmp_path):
    path, first = tmp_path / "c.h5", dp.Simulation(problem(), report=[10], initial=REST)
    list(first)
    first.checkpoint(path)
    for run in (study().simulation(restart=path), study("initial={file='c.h5'}").simulation()):
        *_, last = run
        assert last.domain.cell_count == first.problem.domain.cell_count
        assert "too wide at its well" in last.warnings[0]


def test_a_fit_that_moves_into_tight_rock_gets_thin_rings(cli):
    """The start values need none."""
    times = np.geomspace(600, 3000, 4)
    np.savetxt("well.csv", np.column_stack([times, -drawdown(times)]), delimiter=",")
    readings = "[observations.well]\nfile = 'well.csv'\nof = 'mean_pressure.conduit'\n"
    Path("case.toml").write_text(CASE.partition("[time]")[0] + readings)
    start = f"regions.rock.mobility={{fit={60 * MOBILITY / SLOWING}}}"
    cli("fit", "case.toml", "--output", "out", "--no-plots", "--set", start)
    found = json.loads(Path("out/fit.json").read_text())
    assert found["warnings"] == []
    mobility = found["parameters"]["regions.rock.mobility"]["value"]
    assert mobility == pytest.approx(MOBILITY / SLOWING, rel=3e-3, abs=0)
