"""Run by test_parallel.py on several numbers of ranks. Prints one JSON object."""

import json
import warnings
import weakref
from unittest.mock import patch

import firedrake as fd
import numpy as np
from dualporosity.demos import random_rock
from firedrake.petsc import PETSc
from support import REST, box_mesh, headline, lens, rock, shared_well

import dualporosity as dp
from benchmarks import faulted, pipes
from benchmarks.convection import convection, step
from benchmarks.real_meshes import layered_field
from dualporosity.mesh.data import Group
from dualporosity.solving import planning

comm, results, iterations = fd.COMM_WORLD, {}, {}
# One rank only gives the values to compare with.
PRESETS = ("direct", "fieldsplit", "multigrid") if comm.size > 1 else ("direct",)


def unbalanced(problem, mesh):
    """The same problem on a mesh that is partitioned with no regard for its conduits."""
    return dp.Problem(
        dp.Domain(mesh),
        viscosity=problem.viscosity,
        regions=problem.regions,
        boundaries=problem.boundaries,
    )


def record(name, problem, presets=PRESETS, options=None):
    for preset in presets:
        solution = dp.solve(problem, preset=preset, solver_parameters=options)
        point = solution.at([0.5] * problem.domain.cells.dim)
        results[f"{name} {preset}"] = [
            *headline(solution),
            point["pressure"],
            fd.norm(solution.velocity),
        ]
        iterations[f"{name} {preset}"] = solution.iterations


lopsided = unbalanced(shared_well(), dp.reference_mesh("horizontal", 16))
record("lopsided", lopsided)
inside = np.isin(np.arange(lopsided.domain.cells.count), lopsided.domain.region("conduit").members)
without_conduit = comm.allreduce(int(not inside.any()))
record("no rock on some ranks", unbalanced(shared_well(), dp.reference_mesh("square", 8)))
record("random", random_rock.problem("horizontal", 16))
record("3D", shared_well("well3d", 4))
record(
    "rate",
    shared_well(outlet={"outflow_rate": 1e-9}, fracture_mobility=1e-12, matrix_mobility=1e-15),
)
record(
    "sealed",
    shared_well(outlet={"outflow_rate": 1.75}, farfield={}, matrix_source=1.0, matrix_mobility=0.1),
)

other = {"fieldsplit_reservoir_pc_type": "gamg", "fieldsplit_conduit_pc_type": "lu"}
results["tuned direct"] = results["lopsided direct"]
record("tuned", lopsided, ["fieldsplit"], {"condensed_field_mg_levels": other})

# Terms of all kinds, in a closed well, on cells that some ranks lack.
own = unbalanced(
    shared_well(outlet={}, farfield={"matrix_pressure": 5e4}), dp.reference_mesh("horizontal", 8)
)
own.terms = [
    convection([0.05, 0.01]),
    dp.UserTerm(lambda at: 4 * (at.p_bar - 1e4) * at.q_bar * at.ds, boundary="farfield"),
    dp.UserTerm(lambda at: 3 * at.p_bar * at.q_bar * at.ds, boundary="outlet"),
    dp.UserTerm(lambda at: 0.5 * at.fracture.p_bar * at.fracture.q_bar * at.ds, interface=True),
    dp.UserTerm(lambda at: 1e-2 * at.matrix.p * at.q * at.dx, region="reservoir"),
]
record("own terms", own)

# Cuts, drains and holes that cross the ranks' borders, and three models of rock.
for name, share in (("compartment", 1e3), ("wall", 1e-2), ("river and hole", 1e-2)):
    cut = faulted.problem(2, name, share * faulted.ROCK_RESISTANCE)
    for preset in PRESETS:
        solution = dp.solve(cut, preset=preset)
        results[f"{name} {preset}"] = [
            *faulted.answers(solution),
            *solution.boundary_pressure.values(),
        ]
patches = box_mesh(
    [np.arange(5), np.arange(4)],
    [[(3, 4), (2, 3)]],
    dual=lambda x, y: x < 1,
    still=lambda x, y: (x > 2) & (y < 1),
)
regions = {
    "conduit": dp.Conduit(production_rate=1, wall_resistance=50),
    "reservoir": dp.Darcy(mobility=0.1, leakage=0.01, leakage_pressure=3),
    "dual": rock(matrix_source=1),
    "still": rock(matrix_flow=False, matrix_source=1e-4),
}
patched = dp.Problem(patches, viscosity=1, regions=regions)
for preset in PRESETS:
    solution = dp.solve(patched, preset=preset)
    results[f"patches {preset}"] = [solution.leakage, *solution.mean_pressure.values()]

# Four cells, so that some ranks have none at all.
ends = {"y0": dp.Boundary(fracture_pressure=1.0), "y1": dp.Boundary(pressure=0.0)}
regions = {"conduit": dp.Conduit(), "reservoir": rock()}
tiny = dp.Problem(
    box_mesh([[0, 1], [0, 1, 2]], [[(0, 1), (1, 2)]]), viscosity=1, regions=regions, boundaries=ends
)
for preset in PRESETS:
    results[f"tiny {preset}"] = [dp.solve(tiny, preset=preset).interface_flow]

for name, problem in {"lens": lens(1e13), "3D lens": lens(1e13, dim=3)}.items():
    for preset in PRESETS:
        outflow = dp.solve(problem, preset=preset).outflow
        results[f"{name} {preset}"] = [1e13 * outflow[end]["fracture"] for end in ("x0", "x1")]

# The ranks' borders cut through its columns and sheets of stiff facets.
field = layered_field(1, sides=8, layers=3)
for preset in PRESETS:
    solution = dp.solve(field, preset=preset)
    results[f"field {preset}"], iterations[f"field {preset}"] = (
        [solution.interface_flow],
        solution.iterations,
    )

with warnings.catch_warnings(action="ignore"), patch.object(planning, "_DIRECT_UNKNOWNS", 0):
    stalling = dp.solve(shared_well("well3d", 4), solver_parameters={"ksp_max_it": 4})
results["stalling direct"] = headline(stalling)

square = fd.UnitSquareMesh(6, 6)
cells = fd.FunctionSpace(square, "DG", 0)
upper = fd.Function(cells).interpolate(fd.conditional(fd.SpatialCoordinate(square)[1] > 0.5, 1, 0))
mesh = fd.RelabeledMesh(square, [upper, fd.Function(cells).assign(1 - upper)], [1, 2])
x = fd.SpatialCoordinate(mesh)[0]
smooth = fd.Function(fd.FunctionSpace(mesh, "CG", 1)).interpolate(1 + x)
regions = {
    1: dp.Conduit(),
    2: rock(
        fracture_mobility=1 / smooth,
        matrix_mobility=fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(1 + x),
    ),
}
ends = {3: dp.Boundary(fracture_pressure=smooth, matrix_pressure=0), 4: dp.Boundary(pressure=0)}
native = dp.solve(dp.Problem(mesh, viscosity=1, regions=regions, boundaries=ends))
results["native direct"] = [
    native.interface_flow,
    native.exchange,
    native.at([0.5, 0.5])["pressure"],
]

timed = shared_well(
    conduit={"production_rate": 9.0, "wellbore_storage": 0.1},
    outlet={},
    fracture_storage=1,
    matrix_storage=1,
)
results["in time direct"] = headline(*dp.Simulation(timed, report=[1], initial=REST, step=0.25))[1:]

# A cave across all ranks drains the rock.
points, links = pipes.cave(60, size := [300, 200, 40])
spring = {1: dp.Boundary(pressure=1e6)}
karst = dp.Problem(
    dp.box_mesh(size, [5, 3, 2]),
    viscosity=1e-3,
    regions={"rock": dp.Darcy(permeability=1e-12, source=4e-9)},
    pipes={"cave": dp.Pipe(points=points, links=links, diameter=0.1, at=spring)},
)
for preset in PRESETS:
    drained = dp.solve(karst, preset=preset)
    results[f"cave {preset}"] = [
        drained.pipes["cave"]["at"]["1"]["outflow"],
        drained.mean_pressure["fracture"] - 1e6,
    ]

# A pipe runs along a floating conduit, through a fault and up to a held side, past two probes.
halves = box_mesh([np.linspace(0, 100, 6), [0, 25, 42, 58, 60]], [[(0, 40), (58, 60)]])
facets = np.sort(halves.cells[:, [[0, 1], [0, 2], [1, 2]]].reshape(-1, 2), axis=1)
fault = np.unique(facets[(halves.points[facets, 0] == 60).all(axis=1)], axis=0)
halves.boundaries.append(Group("fault", 250, fault))
drain = dp.Pipe(path=[[10, 55], [63, 50], [98, 11]], diameter=0.1, at=spring)
walled = dp.Problem(
    halves,
    viscosity=1e-3,
    thickness=10,
    regions={"conduit": dp.Conduit(), "reservoir": dp.Darcy(permeability=1e-12)},
    boundaries={"x1": dp.Boundary(fracture_pressure=1.01e6), "fault": dp.Boundary(resistance=5e9)},
    pipes={"drain": drain},
)
for preset in PRESETS:
    drained = dp.solve(walled, preset=preset)
    results[f"near field {preset}"] = [
        drained.pipes["drain"]["inflow"],
        drained.outflow["x1"]["fracture"],
        drained.mean_pressure["conduit"] - 1e6,
        *drained.at([[59, 51], [90, 22]])["pressure"] - 1e6,
    ]

behind_step = step(50, fine=4)
for preset in PRESETS:
    eddy = dp.solve(behind_step, preset=preset)
    results[f"convection {preset}"] = [*eddy.force["bed"], eddy.interface_flow]

# A solve that needs no set-up must still free what was dropped, or a run in time grows.
solver, marker = dp.Solver(tiny), np.zeros(1)
solver.solve()
PETSc.Vec().createMPI(8, comm=comm).setAttr("marker", marker)
watched = weakref.ref(marker)
del marker
solver.solve()
freed = comm.allreduce(int(watched() is None)) == comm.size

one_bad_cell = np.where(np.arange(288) == 0, -1.0, 1.0)
try:
    dp.solve(shared_well(matrix_mobility=one_bad_cell))
except dp.InputError as error:
    errors = comm.allgather(str(error))

if comm.rank == 0:
    print(
        json.dumps(
            {
                "results": results,
                "iterations": iterations,
                "without_conduit": without_conduit,
                "errors": errors,
                "freed": freed,
                "stalls": len(stalling.warnings),
            }
        )
    )
