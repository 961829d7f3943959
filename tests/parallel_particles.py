"""Track particles on any number of ranks, and print the results as JSON."""

import json

import numpy as np
from aquifers import DAY, drained_by_a_conduit, grid, karst, random_rock
from mpi4py import MPI

import dualporosity as dp


def in_uneven_rock():
    """Return a solution with false eddies, and particles of which some are caught in them."""
    domain = grid([1000, 600], [10, 8], 0.2, fault=lambda x, y: (x == 0) & (y <= 0))
    wells = [[-310, 120], [140, -90], [260, 200]]
    solution = dp.solve(random_rock(domain, 0, {"x0": 110, "x1": 100}, wells), preset="direct")
    points = np.random.default_rng(0).uniform([-500, -300], [500, 300], (100, 2))
    return solution, dp.Particles(points=points)


def track_all():
    """Return the summaries of some sets of particles, and the messages of two that are refused."""
    solution = dp.solve(karst(), preset="direct")
    sets = {
        "boundary": dp.Particles(boundary="x1", count=60),
        "points": dp.Particles(points=[[0, 0], [300, 10], [-200, 250]]),
        "well": dp.Particles(well="on_crack", backward=True, count=12, duration=900 * DAY),
    }
    results = {name: solution.track(particles).summary() for name, particles in sets.items()}
    drained = dp.solve(drained_by_a_conduit(), preset="direct")
    results["conduit"] = drained.track(dp.Particles(boundary="x0", backward=True)).summary()
    uneven, particles = in_uneven_rock()
    results["eddies"] = uneven.track(particles).summary()
    errors = []
    for particles in (dp.Particles(points=[[0, 900]]), dp.Particles(well="in_rock")):
        try:
            solution.track(particles)
        except dp.InputError as error:
            errors.append(str(error))
    return results, errors


if __name__ == "__main__":
    everywhere = MPI.COMM_WORLD.gather(track_all())
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(everywhere))
