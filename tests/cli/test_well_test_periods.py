"""The periods of the well-test plot, after a restart with other values and with two wells."""

from pathlib import Path

import numpy as np
import pytest
from strip import IN_TIME, summary, well_pressure
from support import box_mesh

import dualporosity as dp
from dualporosity.plots import well_test

RUN = ("run", "case.toml", "--output", "out")
LATER = ("--set", "time.report=[31e3, 32e3, 34e3]")


@pytest.fixture
def curves(monkeypatch):
    """The curves of the last plot, by their labels."""
    drawn = {}

    def keep(figure, _):
        drawn.update({line.get_label(): line.get_xydata() for line in figure.axes[0].lines})

    monkeypatch.setattr(well_test, "save_figure", keep)
    monkeypatch.setattr(dp.Solution, "plot", lambda *_, **__: None)
    return drawn


def test_a_well_that_was_held_at_a_pressure_before_the_restart(cli, curves):
    Path("case.toml").write_text(IN_TIME)
    cli(*RUN, "--set", "boundaries.xmin={fracture_pressure=0}")
    cli(*RUN, *LATER, "--restart")
    assert summary()["warnings"] == []
    elapsed = np.array([1e3, 2e3, 4e3])
    expected = np.gradient(-well_pressure(elapsed), np.log(elapsed))
    found = curves["Bourdet derivative, from t = 30000 s"]
    assert found == pytest.approx(np.column_stack([elapsed, expected]), rel=1e-2)


def test_a_new_rate_at_a_restart_starts_a_period(cli, curves):
    Path("case.toml").write_text(IN_TIME)
    cli(*RUN, "--no-plots")
    cli(*RUN, *LATER, "boundaries.xmin.fracture_outflow_rate=0", "--restart")
    elapsed, change = curves["pressure change, from t = 30000 s"].T
    assert change == pytest.approx(-well_pressure(elapsed), rel=1e-2)


@pytest.mark.parametrize("name, periods", [("conduit", 1), ("other", 2)])
def test_each_of_two_producing_regions_has_its_own_periods(curves, name, periods):
    wells = [[(1, 2), (1, 2)], [(4, 5), (1, 2)]]
    mesh = box_mesh(
        [range(7), range(4)], wells, other=lambda x, y: np.hypot(x - 4.5, y - 1.5) < 0.5
    )
    regions = {
        "reservoir": dp.Darcy(mobility=1, storage=1),
        "conduit": dp.Conduit(production_rate=1),
        "other": dp.Conduit(production_rate=dp.Schedule([0, 2], [1, 3])),
    }
    problem = dp.Problem(mesh, viscosity=1e-3, regions=regions)
    run = dp.Simulation(problem, report=[1, 2, 3, 4], initial=dp.Initial(fracture_pressure=0))
    list(run)
    run.plot_well_test("unused.png", name)
    assert sum("Bourdet" in label for label in curves) == periods
