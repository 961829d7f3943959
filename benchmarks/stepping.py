"""Time the well test and a long run of fixed steps, and print the results as one JSON object."""

import json
from dataclasses import replace
from time import perf_counter

import numpy as np
import psutil
from dualporosity.demos import well_test, wells
from dualporosity.demos.common import say
from mpi4py import MPI

import dualporosity as dp


def fixed_steps(count: int) -> tuple[np.ndarray, list[float]]:
    """Step the horizontal well, reporting every tenth step. Return each step's time and memory."""
    problem = wells.problem("horizontal", 64)
    clock, memory = [], []
    problem.regions["reservoir"] = replace(wells.ROCK, fracture_storage=1, matrix_storage=1e-3)

    def record(_: float) -> None:
        clock.append(perf_counter())
        memory.append(MPI.COMM_WORLD.allreduce(psutil.Process().memory_info().rss) / 2**20)

    start = dp.Initial(fracture_pressure=1e4, matrix_pressure=5e4)
    report = list(np.arange(10, count + 1, 10) * 1e-3)
    for _ in dp.Simulation(problem, report=report, initial=start, step=1e-3, on_step=record):
        pass
    return np.diff(clock), memory


def main() -> None:
    """Run both, and print the rows that `benchmarks.run` puts in its table."""
    times = np.logspace(0, 4, 25)
    start = perf_counter()
    run = well_test.simulation(times)
    drawdown = np.array([-solution.mean_pressure["conduit"] for solution in run])
    seconds = perf_counter() - start
    error = abs(drawdown / [well_test.analytic_drawdown(time) for time in times] - 1).max()
    steps, memory = fixed_steps(1000)
    results = {
        "one step of unchanged size on that mesh (mean of 1,000)": f"{steps.mean():.2f} s",
        "memory after 100 and after 1,000 steps": f"{memory[99]:.0f} and {memory[-1]:.0f} MiB",
        "the well test, with meshing": f"{seconds:.1f} s, {run.steps} steps, {run.set_ups} set-ups",
        "its largest error at 25 times from 1 to 10,000": f"{error:.2%}",
    }
    say(json.dumps(results))


if __name__ == "__main__":
    main()
