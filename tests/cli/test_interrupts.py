"""The first SIGINT ends a run or a fit, wherever it strikes."""

import signal
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from dualporosity.solvers.condensation.scpc import HybridOperator, StaticCondensation
from dualporosity.solvers.convergence import FieldwiseSolver, Stalled
from strip import STEADY
from support import headline, well

import dualporosity as dp
from dualporosity.fitting.model import Model

LEVEL = "[observations.level]\nvalue = -1e5\nof = 'boundary_pressure.xmin'\nsigma = 1\n"


@pytest.fixture(autouse=True)
def usual_handler():
    """A job in the background of a shell starts with SIGINT ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def interrupt():
    signal.raise_signal(signal.SIGINT)


def swallowed():
    with suppress(BaseException):
        interrupt()


def in_a_destructor():
    type("Doomed", (), {"__del__": lambda _: interrupt()})()


def mistranslated():
    try:
        interrupt()
    except KeyboardInterrupt:
        raise dp.SolverError("it looks like a bad trial") from None


def strike(monkeypatch, owner, name, action, call=1):
    """Do something just before one call of a method. Return the list of its calls."""
    method, calls = getattr(owner, name), []

    def struck(*arguments, **options):
        calls.append(None)
        if len(calls) == call:
            action()
        return method(*arguments, **options)

    monkeypatch.setattr(owner, name, struck)
    return calls


@pytest.mark.parametrize("action", [interrupt, swallowed, in_a_destructor, mistranslated])
@pytest.mark.parametrize("place", [(StaticCondensation, "sc_solve"), (Model, "run")])
def test_a_fit_ends_at_the_first_interrupt(cli, monkeypatch, place, action):
    Path("case.toml").write_text(STEADY + LEVEL)
    calls = strike(monkeypatch, *place, action, call=2)
    error = cli("fit", "case.toml", "--set", "regions.rock.mobility={fit=1e-7}", status=130)
    assert error == "dualporosity: error: interrupted\n" and len(calls) <= 3
    assert not Path("results/case/summary.json").exists()


def test_an_interrupt_that_is_lost_after_the_last_solve_still_ends_a_run(cli, monkeypatch):
    Path("case.toml").write_text(STEADY)
    strike(monkeypatch, dp.Solution, "write_vtk", swallowed)
    assert cli("run", "case.toml", status=130) == "dualporosity: error: interrupted\n"


def stall():
    raise Stalled("on purpose")


def leave():
    raise SystemExit(4)


@pytest.mark.parametrize(
    "action, error", [(interrupt, KeyboardInterrupt), (leave, SystemExit), (stall, dp.SolverError)]
)
def test_what_a_callback_raises_comes_out_and_the_solver_goes_on(monkeypatch, action, error):
    solver = dp.Solver(well(n=4), preset="direct")
    for owner, name in [(StaticCondensation, "update"), *[(FieldwiseSolver, "solve")] * 3]:
        with monkeypatch.context() as patching, pytest.raises(error):
            strike(patching, owner, name, action)
            solver.solve()
    solution = solver.solve()
    assert headline(solution) == pytest.approx(headline(dp.solve(well(n=4))), rel=1e-10)

    linear = solver._solver.set_up.linear
    strike(monkeypatch, HybridOperator, "mult", action)
    with pytest.raises(error):
        linear.multiply(np.zeros(linear.system.local_size))
