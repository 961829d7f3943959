"""Run by test_parallel_terms.py on 1 and 3 ranks, with a checkpoint from the other count.

Every kind of nonlinear term and store acts at once, where some ranks own none of their facets.
"""

import json
import sys

import firedrake as fd
from strips import BASE, domain, in_rock, stored_imbalance, strip

import dualporosity as dp

to_write, *to_read = sys.argv[1:]


def drain(at):
    return 1e-6 * fd.max_value(at.p_bar - BASE, 0) * at.q_bar * at.ds


def funnel(at):
    return 1e-12 * (at.p_bar - BASE) * abs(at.p_bar - BASE) * at.q_bar * at.ds


def exchange(at):
    return 1e-12 * (at.p - at.inner("a").p) * (at.q - at.inner("a").q) * at.dx


def blocks(at):
    return 1e-8 * at.inner("a").p * at.inner("a").q * at.dx


x, y = fd.SpatialCoordinate(domain().mesh)
terms = [
    dp.UserTerm(drain, boundary="x1"),
    dp.UserTerm(stored=funnel, boundary="x0"),
    in_rock(exchange, stored=blocks),
]
rock = {"forchheimer_coefficient": 1e10, "storage": 1e-10, "source": 1e-8}
problem = strip(rock, terms, thickness=10 + x / 10)
results = {"steady": [dp.solve(problem).mean_pressure["fracture"] - BASE]}

settings = {"report": [200, 400], "step": 100}
start = dp.Initial(fracture_pressure=BASE + 1e4 * (1 + y))
run = dp.Simulation(problem, initial=start, **settings)
next(iter(run))
run.checkpoint(to_write)
runs = {"whole": run}
for path in to_read:
    runs["restarted"] = dp.Simulation(problem, restart=path, **settings)
for name, (last,) in runs.items():
    assert stored_imbalance(last) < 1e-9
    results[name] = [last.mean_pressure["fracture"] - BASE, *last.cumulative["terms"].values()]

problem.terms = [dp.UserTerm(lambda at: fd.ln(at.p_bar - 1e9) * at.q_bar * at.ds, boundary="x1")]
try:
    dp.solve(problem)
except dp.InputError as error:
    results["errors"] = fd.COMM_WORLD.allgather(str(error))
if fd.COMM_WORLD.rank == 0:
    print(json.dumps(results))
