"""Diffusion inside the matrix's blocks. test_pumping.py has the pumping tests on a disc."""

from dataclasses import replace

import numpy as np
import pytest
from support import REST

import dualporosity as dp
from benchmarks import pumping, wells

ROCK = dp.Reservoir(
    fracture_mobility=1e9,
    fracture_storage=0,
    matrix_flow=False,
    matrix_mobility=2,
    shape_factor=0.25,
    matrix_storage=3,
)
#: The time constant of a lumped block of that rock.
TAU = 6.0


def bath(shape):
    """Blocks whose fractures are raised to a unit pressure at once."""
    return dp.Problem(
        dp.box_mesh([2, 1], [2, 1]),
        viscosity=1,
        regions={"rock": replace(ROCK, matrix_blocks=shape)},
        boundaries={"xmin": dp.Boundary(fracture_pressure=1)},
    )


def uptake(shape, times):
    """Return Crank's series for the share of its fill that a block has taken up."""
    orders = np.pi * np.arange(1, 20_000)
    if shape == "slabs":
        return 1 - np.exp(-np.outer(times, orders[::2] ** 2) / (12 * TAU)) @ (8 / orders[::2] ** 2)
    return 1 - np.exp(-np.outer(times, orders**2) / (15 * TAU)) @ (6 / orders**2)


@pytest.mark.parametrize("shape", ["slabs", "spheres"])
def test_a_block_fills_as_cranks_series_says(shape):
    times = np.geomspace(1e-4, 30, 12)
    run = dp.Simulation(bath(shape), report=times, initial=REST, tolerance=1e-5)
    found = [[s.mean_pressure["matrix"], -s.cumulative["outflow"]["xmin"]["fracture"]] for s in run]
    pressure, volume = np.transpose(found)
    assert pressure == pytest.approx(uptake(shape, times), rel=3e-3)
    assert volume == pytest.approx(2 * 3 * pressure, rel=1e-5)


@pytest.mark.parametrize("step", [None, 0.05])
def test_a_checkpoint_and_a_saved_solution_hold_the_blocks(tmp_path, step):
    problem = bath("slabs")
    run = dp.Simulation(problem, report=[0.3, 0.5], initial=REST, step=step)
    next(iter(run))
    run.checkpoint(tmp_path / "run.h5")
    (whole,) = run
    (again,) = dp.Simulation(problem, report=[0.3, 0.5], restart=tmp_path / "run.h5", step=step)
    assert again.exchange == pytest.approx(whole.exchange, rel=1e-5)
    assert whole.mean_pressure["matrix"] == pytest.approx(uptake("slabs", [0.5])[0], rel=0.02)


def test_blocks_add_no_facet_unknown_and_change_no_steady_flow():
    lumped, slabs = (dp.solve(bath(shape)) for shape in ("Lumped", "slabs"))
    assert slabs.facet_unknowns == lumped.facet_unknowns
    assert slabs.mean_pressure == pytest.approx(lumped.mean_pressure)


def test_a_well_that_is_not_meshed_feels_the_blocks():
    in_well, at_probes = wells.pumped("graded", "slabs", wells.PLACES[3])
    assert in_well < 3e-3 and at_probes < 0.02


def test_a_fit_finds_the_blocks_size():
    given, times = pumping.TESTS["slabs"], pumping.TIMES
    problem = pumping.problem("slabs")
    problem.regions["rock"] = replace(problem.regions["rock"], shape_factor=dp.Free(8))
    read = dp.Observation("mean_pressure.conduit", -pumping.exact(None, **given), times=times)
    found = dp.fit(problem, {"well": read}, initial=REST)
    assert found.parameters["regions.rock.shape_factor"].value == pytest.approx(1, rel=0.01)


def test_bad_input():
    with pytest.raises(dp.InputError, match="this matrix flows. Give matrix_flow = false"):
        replace(ROCK, matrix_flow=True, matrix_blocks="slabs")
    with pytest.raises(dp.InputError, match="Did you mean 'slabs'"):
        replace(ROCK, matrix_blocks="slab")
