"""Track particles through karst on any number of ranks, and print the results as JSON."""

import json

from aquifers import DAY, drained_by_a_conduit, karst

import dualporosity as dp

solution = dp.solve(karst(), preset="direct")
comm = solution.domain.comm
sets = {
    "boundary": dp.Particles(boundary="x1", count=60),
    "points": dp.Particles(points=[[0, 0], [300, 10], [-200, 250]]),
    "well": dp.Particles(well="on_crack", backward=True, count=12, duration=900 * DAY),
}
results = {name: solution.track(particles).summary() for name, particles in sets.items()}
outlet = dp.Particles(boundary="x0", backward=True)
results["conduit"] = dp.solve(drained_by_a_conduit(), preset="direct").track(outlet).summary()
errors = []
for particles in (dp.Particles(points=[[0, 900]]), dp.Particles(well="in_rock")):
    try:
        solution.track(particles)
    except dp.InputError as error:
        errors.append(str(error))
everywhere = comm.gather([results, errors])
if comm.rank == 0:
    print(json.dumps(everywhere))
