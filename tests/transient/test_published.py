"""What others build on: a linear problem's operators, the steps' fluxes, and linear pipes."""

import firedrake as fd
import numpy as np
import pytest
from scipy.linalg import expm
from strips import BASE, domain, in_rock, stored_imbalance, strip

import dualporosity as dp

START = dp.Initial(fracture_pressure=BASE)


def drawn_down(**others):
    return strip({"storage": 1e-9, "source": 1e-8}, x1=BASE - 1e5, **others)


def with_pipe(rate):
    ends = {"start": dp.Boundary(outflow_rate=rate)}
    pipe = dp.Pipe(path=[[20, 4], [80, 6]], diameter=0.01, at=ends)
    return strip({"storage": 1e-9}, pipes={"pipe": pipe}, x1=BASE)


def test_a_reduced_model_of_ten_vectors_follows_the_full_one():
    """Arnoldi's method on T = (A + sM)⁻¹ sM, from the first step of implicit Euler."""
    model, shift, time = dp.LinearModel(drawn_down()), 0.02, 300.0
    assert model.symmetric
    start = model.state(START)
    forced, unforced = model.forced(shift), model.unforced(shift, start)
    change = forced.vector + unforced.vector - start
    length = np.sqrt(model.dot(change, change))
    basis, images = [change / length], []
    while len(images) < 10:
        images.append(model.unforced(shift, basis[-1]))
        new = images[-1].vector
        for _ in range(2):
            new = new - sum(model.dot(each, new) * each for each in basis)
        basis.append(new / np.sqrt(model.dot(new, new)))
    reduced = np.array([[model.dot(row, each.vector) for each in images] for row in basis[:10]])
    identity, inverse = np.eye(10), np.linalg.inv(reduced)
    decay = expm(-shift * time * (inverse - identity))
    history = length * np.linalg.solve(identity - reduced, (identity - decay @ inverse)[:, 0])

    (full,) = dp.Simulation(drawn_down(), report=[time], initial=START, tolerance=1e-8)
    key = "outflow.x1.fracture"
    found = forced.outputs[key] + unforced.outputs[key] + history @ [i.outputs[key] for i in images]
    assert found == pytest.approx(full.outflow["x1"]["fracture"], rel=1e-4)
    assert model.dot(start, start) == pytest.approx(1e-9 * 1000 * BASE**2, rel=1e-12)


def test_a_linear_model_refuses_what_is_not_one():
    with pytest.raises(dp.InputError, match="forchheimer_coefficient is not"):
        dp.LinearModel(strip({"storage": 1e-9, "forchheimer_coefficient": 1.0}))
    model = dp.LinearModel(drawn_down())
    with pytest.raises(dp.InputError, match="a state needs the shape"):
        model.mass(np.ones(3))
    with pytest.raises(dp.InputError, match="shift must be positive"):
        model.forced(0)


@pytest.mark.parametrize("scheme", ["exponential", "adaptive", "fixed"])
def test_the_fluxes_account_for_every_cells_change_in_storage(scheme):
    square = in_rock(lambda at: 1e-18 * (at.p - BASE) ** 2 * at.q * at.dx)
    problem = drawn_down(thickness=3, terms=[square] if scheme == "adaptive" else [])
    intervals, net_outflow, outflow = [], 0.0, 0.0

    def add(fluxes):
        nonlocal net_outflow, outflow
        duration, gains = fluxes.end - fluxes.start, fluxes.gains("fracture")
        through = fluxes.through_facets("fracture")
        assert through.sum(axis=1) == pytest.approx(sum(gains.values()), abs=1e-9 * through.max())
        intervals.append((fluxes.start, fluxes.end))
        net_outflow += duration * (through.sum(axis=1) - gains["sources"])
        outflow += duration * through[domain().cells.exterior].sum()

    step = 40.0 if scheme == "fixed" else None
    *_, last = dp.Simulation(
        problem, report=[50, 130, 300], initial=START, step=step, on_fluxes=add
    )
    starts, ends = np.transpose(intervals)
    assert [0, *ends] == [*starts, 300]
    assert outflow == pytest.approx(last.cumulative["total_outflow"], rel=1e-10)
    cells = fd.FunctionSpace(domain().mesh, "DG", 0)
    released = fd.assemble(3e-9 * (BASE - last.pressure) * fd.TestFunction(cells) * fd.dx)
    by_cell = released.dat.data_ro[cells.cell_node_map().values[:, 0]]
    assert net_outflow == pytest.approx(by_cell, abs=1e-8 * by_cell.max())


def test_steady_fluxes_have_what_pipes_take():
    solver = dp.Solver(with_pipe(1e-6))
    with pytest.raises(dp.InputError, match="call solve"):
        solver.fluxes()
    solver.solve()
    fluxes = solver.fluxes()
    taken = fluxes.gains("fracture")["pipes"]
    assert taken.sum() == pytest.approx(-1e-6, rel=1e-9)
    assert fluxes.through_facets("fracture").sum(axis=1) == pytest.approx(taken, abs=1e-15)
    assert abs(fluxes.pipes()["rate"]).max() == pytest.approx(1e-6, rel=1e-9)
    with pytest.raises(dp.InputError, match="Did you mean 'fracture'"):
        fluxes.velocity("fractures")


@pytest.mark.filterwarnings("ignore:pipes.pipe is reported too early")
@pytest.mark.parametrize("rate, is_laminar", [(1e-6, True), (1e-4, False)])
def test_laminar_pipes_keep_a_problem_linear(rate, is_laminar):
    drops = []
    for settings in ({"step": 5.0}, {}):
        run = dp.Simulation(with_pipe(rate), report=[100, 300], initial=START, **settings)
        *_, last = run
        drops.append(BASE - last.pipes["pipe"]["at"]["start"]["pressure"])
        assert stored_imbalance(last) < 1e-9
    assert drops[1] == pytest.approx(drops[0], rel=3e-4)
    assert (run.steps == run.set_ups == 1) == is_laminar
