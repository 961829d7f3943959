"""Reduced steps over long records: their accuracy, their balances, their cost and their limits."""

import json
from dataclasses import replace
from functools import cache

import firedrake as fd
import numpy as np
import pytest
import records
from records import LEVEL, counted_solves, entry_by_entry, pressures, record
from scipy.linalg import expm
from strips import BASE, domain, in_rock, stored_imbalance, strip
from support import HERE, python

import dualporosity as dp
from dualporosity.transient import reduction
from dualporosity.transient.reduced_model import ReducedModel, Unstable
from dualporosity.transient.schedule_table import ScheduleTable, schedule_table

pytestmark = pytest.mark.filterwarnings("ignore:pipes.pipe is reported too early")


def superposed(problem, initial, schedule, times, read, rest=0.0):
    """Sum the responses to a schedule's jumps, from one run with its largest value throughout.

    The jumps nearly cancel, so that run needs a much tighter tolerance than the sum is held to.
    """
    values = schedule.values
    jumps = np.diff(values, prepend=rest) / (max(values) - rest)
    ages = np.subtract.outer(times, schedule.times).round(6)
    schedule.values = [max(values)] * len(values)
    known, schedule.times = schedule.times, schedule.times[:1]
    run = dp.Simulation(problem, report=np.unique(ages[ages > 0]), initial=initial, tolerance=1e-7)
    at_rest = read(run.solution)
    response = {solution.time: read(solution) - at_rest for solution in run}
    schedule.times, schedule.values = known, values
    return np.array(
        [sum(jump * response[age] for jump, age in zip(jumps, row) if age > 0) for row in ages]  # noqa: B905
    )


def rained_on(count=60, **others):
    """The strip under showers that last 100 s each, with a report at the end of each."""
    rock = {"storage": 1e-6, "source": record(1, count, 100, 1e-5)}
    return strip(rock, x1=BASE, **others), 100.0 * np.arange(1, count + 1)


def outflows(run):
    return np.array([[s.total_outflow, s.cumulative["total_outflow"]] for s in run])


@cache
def usual_outflows():
    problem, times = rained_on()
    return outflows(dp.Simulation(problem, report=times, initial=LEVEL))


@pytest.mark.parametrize("tolerance", [1e-3, 1e-7])
def test_ten_years_in_closed_rock_follow_the_exact_solution(tolerance):
    """A uniform pressure is the same on any mesh: two coupled equations, with two inputs."""
    rain, beyond = record(1, 3650, 1.0, 1.0), record(2, 500, 7.3, 2.0, uneven=True)
    stores = {"fracture_storage": 0.3, "matrix_storage": 20.0, "leakage_pressure": beyond}
    rock = dp.Reservoir(
        fracture_mobility=1,
        matrix_mobility=0.01,
        shape_factor=3,
        leakage=0.1,
        fracture_source=rain,
        **stores,
    )
    problem = dp.Problem(dp.box_mesh([1, 1], [2, 2]), viscosity=1, regions={"rock": rock})
    matrix = np.array([[-0.13, 0.03], [0.03, -0.03]]) / [[0.3], [20]]
    times = np.union1d(rain.times, beyond.times)
    exact = {0.0: np.array([4.0, 1.0])}
    for start, end in zip(times, times[1:], strict=False):
        steady = np.linalg.solve(-matrix, [(rain.at(start) + 0.1 * beyond.at(start)) / 0.3, 0])
        exact[end] = steady + expm(matrix * (end - start)) @ (exact[start] - steady)
    initial = dp.Initial(fracture_pressure=4, matrix_pressure=1)
    with counted_solves() as solves:
        run = dp.Simulation(problem, report=times[7::20], initial=initial, tolerance=tolerance)
        for solution in run:
            found = [*solution.mean_pressure.values()][1:]
            assert found == pytest.approx(exact[solution.time], abs=0.1 * tolerance)
    assert len(solves) < 120


def test_rain_and_a_river_on_a_graded_mesh_with_contrasts_keep_the_tolerance():
    problem, settings = records.field(days=24)
    rain, stage = next(problem.schedules()), problem.boundaries["river"].fracture_pressure
    days = settings["report"]
    jumps = np.union1d(rain.times, stage.times)
    last_jumps = jumps[np.searchsorted(jumps, days) - 1]
    times = np.union1d(days, last_jumps[last_jumps > 0])
    with counted_solves() as solves:
        solutions = list(dp.Simulation(problem, **settings))
    assert len(solves) < 120

    problem.boundaries["river"] = dp.Boundary(fracture_pressure=BASE)
    changes = superposed(problem, LEVEL, rain, times, pressures)
    problem.boundaries["river"] = dp.Boundary(fracture_pressure=stage)
    for name, rock in problem.regions.items():
        problem.regions[name] = replace(rock, source=None)
    changes += superposed(problem, LEVEL, stage, times, pressures, rest=BASE)
    expected = {0.0: 0.0} | dict(zip(times, changes, strict=True))
    start = pressures(dp.Simulation(problem, **settings).solution)
    for solution, jump in zip(solutions, last_jumps, strict=True):
        error = pressures(solution) - start - expected[solution.time]
        assert abs(error).max() < 2e-4 * abs(expected[solution.time] - expected[jump]).max()
        assert stored_imbalance(solution) < 1e-10


@pytest.mark.parametrize("shape, preset", [("horizontal", "direct"), ("well3d", "fieldsplit")])
def test_a_pumped_conduit_in_dual_porosity_rock(shape, preset):
    problem, settings = records.well(shape, count=14)
    rate = problem.regions["conduit"].production_rate
    with counted_solves() as solves:
        solutions = list(dp.Simulation(problem, preset=preset, **settings))
    assert len(solves) < 70

    def read(solution):
        return np.array([*solution.mean_pressure.values(), solution.exchange])

    problem.boundaries["farfield"] = dp.Boundary(fracture_pressure=0, matrix_pressure=0)
    without_pump = replace(problem.regions["conduit"], production_rate=0)
    expected = superposed(problem, settings["initial"], rate, settings["report"], read)
    problem, _ = records.well(shape)
    problem.regions["conduit"] = without_pump
    expected += [read(s) for s in dp.Simulation(problem, tolerance=1e-7, **settings)]
    errors = abs(np.array([read(solution) for solution in solutions]) - expected)
    assert (errors < 1e-5 * np.ptp(expected, axis=0)).all()
    for solution in solutions:
        lengths = np.diff(np.minimum([*rate.times, np.inf], solution.time))
        assert solution.cumulative["production"] == pytest.approx(lengths @ rate.values, rel=1e-10)
        assert solution.production == pytest.approx(rate.at(solution.time, before=True), abs=1e-9)
        assert stored_imbalance(solution) < 1e-9


def test_a_laminar_pipe_with_a_scheduled_rate():
    problem, settings = records.pipe(count=160)

    def read(solution):
        in_pipe = solution.pipes["pipe"]["at"]["start"]["pressure"]
        return np.array([in_pipe, solution.at([30, 4.5])["pressure"]])

    with counted_solves() as solves:
        found = [read(solution) - BASE for solution in dp.Simulation(problem, **settings)]
    rate = problem.pipes["pipe"].at["start"].outflow_rate
    expected = superposed(problem, LEVEL, rate, settings["report"], read)
    assert (abs(found - expected) < 1e-5 * abs(expected).max(axis=0)).all()
    assert len(solves) < 50


def test_a_pipe_that_turns_turbulent_leaves_the_reduced_step_in_time():
    problem, _ = records.pipe(count=30)
    problem.pipes["pipe"].at["start"].outflow_rate.values[-1] = 1e-4
    settings = {"report": [1500, 2900, 2901], "initial": LEVEL, "tolerance": 1e-2}
    run = dp.Simulation(problem, **settings)
    steps = run._flow.follow(None)
    _, before, after = run
    assert steps[0].stride.reduced and steps[0].stride.end == 2900
    (alone,) = dp.Simulation(problem, report=[2901], initial=before, start=2900, tolerance=1e-2)
    assert after.pipes["pipe"]["reynolds"] > 1e4
    drops = [BASE - each.pipes["pipe"]["at"]["start"]["pressure"] for each in (after, alone)]
    assert drops[0] == pytest.approx(drops[1], rel=1e-6)


def test_an_unsymmetric_term():
    drift = in_rock(lambda at: 3e-10 * at.p.dx(0) * at.q * at.dx)
    problem, times = rained_on(20, terms=[drift])
    with counted_solves() as solves:
        found = outflows(dp.Simulation(problem, report=times, initial=LEVEL))
    assert len(solves) < 60
    expected = outflows(dp.Simulation(problem, report=times[:3], initial=LEVEL, step=2.5))
    assert found[:3] == pytest.approx(expected, rel=1e-3)
    assert abs(found[-1] / usual_outflows()[19] - 1).max() > 1e-2


def test_each_entry_is_a_step_whose_fluxes_account_for_every_cells_storage():
    problem, times = rained_on()
    ends, intervals, net_outflow = [], [], 0.0

    def add(fluxes):
        nonlocal net_outflow
        through, gains = fluxes.through_facets("fracture"), fluxes.gains("fracture")
        intervals.append((fluxes.start, fluxes.end))
        net_outflow += (fluxes.end - fluxes.start) * (through.sum(axis=1) - gains["sources"])

    run = dp.Simulation(
        problem, report=[2550, 6000], initial=LEVEL, on_step=ends.append, on_fluxes=add
    )
    cells = fd.FunctionSpace(domain().mesh, "DG", 0)
    for solution in run:
        released = fd.assemble(1e-6 * (BASE - solution.pressure) * fd.TestFunction(cells) * fd.dx)
        by_cell = released.dat.data_ro[cells.cell_node_map().values[:, 0]]
        assert net_outflow == pytest.approx(by_cell, abs=1e-10 * abs(by_cell).max())
    assert ends == times.tolist() and run.steps == 60 and run.set_ups < 12
    edges = sorted([0, 2550, *times])
    assert intervals == list(zip(edges, edges[1:], strict=False))


@pytest.mark.parametrize("change", ["rock", "entry"])
def test_a_change_in_the_loop_or_at_a_restart_counts_from_then_on(change, tmp_path):
    problem, times = rained_on()
    run = dp.Simulation(problem, report=times, initial=LEVEL)
    solution = next(solution for solution in run if solution.time == 2000)
    run.checkpoint(tmp_path / "c.h5")
    rock = problem.regions["reservoir"]
    if change == "rock":
        problem.regions["reservoir"] = replace(rock, permeability=3e-11)
    else:
        rock.source.values[40] = 1e-4
    later = dp.Simulation(problem, report=times[20:], initial=solution, start=2000)
    expected = outflows(later) + [0, solution.cumulative["total_outflow"]]
    assert outflows(run) == pytest.approx(expected, rel=1e-6)
    restarted = dp.Simulation(problem, report=times, restart=tmp_path / "c.h5")
    assert outflows(restarted) == pytest.approx(expected, rel=1e-6)
    assert abs(expected / usual_outflows()[20:] - 1).max() > 0.1


@pytest.mark.parametrize("stop", [2000, 2050, 6000])
def test_a_restart_gives_the_numbers_of_a_run_that_never_stopped(stop, tmp_path):
    problem, times = rained_on()
    times = np.union1d(times, [stop])
    run = dp.Simulation(problem, report=times, initial=LEVEL)
    next(solution for solution in run if solution.time == stop)
    run.checkpoint(tmp_path / "c.h5")
    restarted = dp.Simulation(problem, report=times, restart=tmp_path / "c.h5")
    assert outflows(restarted) == pytest.approx(outflows(run), rel=1e-12)
    assert restarted.steps == run.steps
    assert len(restarted._flow.progress.periods) == len(run._flow.progress.periods) == 60


def test_a_record_too_long_for_one_step_takes_several(monkeypatch):
    expected = usual_outflows()
    monkeypatch.setattr(reduction, "_MOST_ENTRIES", 28)
    problem, times = rained_on()
    run = dp.Simulation(problem, report=times, initial=LEVEL)
    steps = run._flow.follow(None)
    assert outflows(run) == pytest.approx(expected, rel=1e-5)
    assert [step.stride.reduced for step in steps] == [True] * 2 + [False] * 4


def test_a_loop_that_changes_the_problem_at_each_report_wastes_few_solves():
    counts = []
    for context in (entry_by_entry(), counted_solves()):
        beyond = fd.Constant(BASE)
        problem, times = rained_on(24)
        problem.boundaries["x1"] = dp.Boundary(fracture_pressure=beyond)
        with context, counted_solves() as solves:
            for solution in dp.Simulation(problem, report=times, initial=LEVEL, tolerance=1e-2):
                beyond.assign(BASE + solution.time)
        counts.append(len(solves))
    assert counts[0] < counts[1] < counts[0] + 70


def test_a_bad_entry_is_refused_only_when_the_run_gets_there():
    problem, times = rained_on(20)
    problem.regions["reservoir"].source.values[2] = float("nan")
    run = dp.Simulation(problem, report=times, initial=LEVEL)
    with pytest.raises(dp.InputError, match="NaN"):
        list(run)
    assert run.time == 200


def test_a_fit_to_a_long_record():
    """The outflow alone gives only the ratio of the two values, so a pressure is read too."""
    problem, times = rained_on()
    probes = {"p": [30, 5]}
    run = dp.Simulation(problem, report=times, initial=LEVEL)
    levels = np.array([solution.at(probes["p"])["pressure"] for solution in run])
    rates = usual_outflows()[:, 0]
    rock = problem.regions["reservoir"]
    free = {"permeability": dp.Free(3e-11), "storage": dp.Free(5e-7)}
    problem.regions["reservoir"] = replace(rock, **free)
    gauges = {
        name: dp.Observation(name, values, times=times, sigma=1e-3 * np.ptp(values))
        for name, values in {"total_outflow": rates, "probes.p.pressure": levels}.items()
    }
    with counted_solves() as solves:
        fit = dp.fit(problem, gauges, probes=probes, initial=LEVEL)
    found = [each.value for each in fit.parameters.values()]
    assert sorted(found) == pytest.approx([1e-11, 1e-6], rel=1e-4, abs=0)
    assert len(solves) < 40 * fit.solves


def test_three_ranks_give_the_numbers_of_one():
    script = HERE / "records.py"
    several = json.loads(python(3, script).stdout.splitlines()[-1])
    for name, own in records.results().items():
        assert several[name]["solves"] == own["solves"] < 70
        rows = np.array(own["rows"])
        assert (abs(several[name]["rows"] - rows) < 1e-7 * np.ptp(rows, axis=0)).all()


def test_schedules_that_are_alike_share_their_pivots():
    rain, pattern = record(1, 50, 1.0, 1.0), np.arange(7.0)
    by_cell = dp.Schedule(rain.times, [value * pattern for value in rain.values])
    vectors = dp.Schedule(rain.times, [[3 * value + 1, 0] for value in rain.values])
    x = fd.SpatialCoordinate(domain().mesh)[0]
    shapes = dp.Schedule([0, 10, 20, 30], [x, 0, x, 0])
    times = [*rain.times, 50]
    assert len(schedule_table([rain, by_cell, vectors], times, 5).pivots) == 2
    table = schedule_table([rain, by_cell, shapes], times, 5)
    assert len(table.pivots) == 3
    for values in (np.array(rain.values), np.array([shapes.at(t) is x for t in rain.times])):
        assert table.inputs @ values[table.pivots] == pytest.approx(values * 1.0, abs=1e-13)
    assert schedule_table([rain, shapes], times, 2) is None


@pytest.mark.parametrize("spin, damping", [(0.0, 1.0), (3.0, 1.0), (0.0, -1.0)])
def test_the_reduced_model_of_a_whole_space_is_exact_or_else_unstable(spin, damping):
    """y' + A y = u b for two unknowns, whose modes may oscillate or grow."""
    matrix, load, shift = np.array([[damping, spin], [-spin, 2.0]]), np.array([1.0, 2.0]), 5.0
    histories = np.column_stack([np.zeros((2, 2)), np.eye(2)])
    loads = np.outer(load, [0, 1, 0, 0])
    values = np.linalg.solve(matrix + shift * np.eye(2), shift * histories + loads)
    rates = np.array([0, 1, 0.3, -2])
    table = ScheduleTable(np.arange(5.0), [0, 1], np.column_stack([1 - rates, rates]))
    arguments = values, shift * (values - histories), table, shift
    if damping < 0:
        with pytest.raises(Unstable):
            ReducedModel(*arguments)
        return
    exact = [np.zeros(2)]
    for rate in rates:
        steady = np.linalg.solve(matrix, rate * load)
        exact.append(steady + expm(-matrix) @ (exact[-1] - steady))
    found = ReducedModel(*arguments).coordinates(np.arange(1.0, 5))
    assert found == pytest.approx(np.array(exact[1:]), abs=1e-13)
