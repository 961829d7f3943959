"""Wells with several macrofractures, and the example `fractured_well`, beside boundary elements."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from picture_content import assert_shows_curves

from benchmarks import fractured_well
from benchmarks.fracture_elements import FracturedWell

FOOT, PSI, DAY, MILLIDARCY, BARREL = 0.3048, 6894.757, 86400, 9.869233e-16, 0.1589873
VISCOSITY = 0.6e-3
EXAMPLE = FracturedWell(
    stages=10,
    spacing=500 * FOOT,
    half_length=300 * FOOT,
    transmissivity=100 * MILLIDARCY * FOOT / VISCOSITY,
    thickness=100 * FOOT,
    mobility=0.005 * MILLIDARCY / VISCOSITY,
    storage=1e-7 / PSI,
    matrix_storage=9e-7 / PSI,
    transfer=0.03 / FOOT**2 * 1e-5 * MILLIDARCY / VISCOSITY,
    radius=4.67 / 24 * FOOT,
)


def test_the_boundary_elements_give_bilinear_and_radial_flow():
    """Late on, a fracture acts as a well whose radius is a quarter of its length."""
    unit = dict.fromkeys(["spacing", "half_length", "thickness", "mobility", "storage"], 1)
    well = FracturedWell(stages=1, transmissivity=1, elements=160, **unit)
    assert well.rates([1e-6]) == pytest.approx(2 * np.pi / (2.722 * 1e-6**0.25), rel=2e-3)
    logarithm = np.log(4e12 / 0.5**2) - np.euler_gamma
    radial = 4 * np.pi / logarithm * (1 - np.pi**2 / 6 / logarithm**2)
    assert replace(well, transmissivity=1e9).rates([1e12]) == pytest.approx(radial, rel=1e-3)


@pytest.mark.parametrize("name", ["wells, F = 1,000", "wells, F = 1"])
def test_a_maps_default_cells_give_the_rate_from_linear_flow_to_radial(name):
    well = fractured_well.WELLS[name]
    exact = fractured_well.DRAWDOWN * well.rates(fractured_well.TIMES[::2])
    assert fractured_well.rates(well)[::2] == pytest.approx(exact, rel=0.02)


def test_the_example_gives_the_decline_curve(cli, tmp_path):
    cli("init", "--example", "fractured_well")
    cli("run", "fractured_well.toml", "--output", "out", "--set", "output.paraview=false")
    assert_shows_curves(tmp_path / "out" / "history.png", "C0", "C1")
    report, history = (
        list(csv.DictReader((tmp_path / "out" / name).read_text("utf-8-sig").splitlines()))
        for name in ("report.csv", "history.csv")
    )
    # The reference has no edges. The well feels the example's after a few hundred days.
    early = report[:31:3]
    days = np.array([float(row["time (day)"]) for row in early])
    exact = 3000 * PSI * EXAMPLE.rates(days * DAY) * DAY / (1.3 * BARREL)
    found = [float(row["outflow well at start (stb/day)"]) for row in early]
    assert days[-1] == pytest.approx(100) and found == pytest.approx(exact, rel=0.02)
    stored = 5280 * 1320 * 100 * FOOT**3 * 1e-6 * 3000
    assert 0.98 * stored < float(history[-1]["cumulative.pipes.well.inflow"]) < stored
