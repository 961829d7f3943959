"""Solve with seeded random trees of solver options. Print how many ended in each way.

A set of options must give the right answer, or one of our two errors on all ranks.
"""

import json
import random
import sys
import warnings
from collections import Counter

import numpy as np
from dualporosity.demos import wells
from mpi4py import MPI

import dualporosity as dp
from dualporosity.mesh.grids import grid_mesh

LEAVES = [
    "jacobi",
    "pbjacobi",
    "sor",
    "lu",
    "cholesky",
    "ilu",
    "icc",
    "gamg",
    "svd",
    "none",
    "eisenstat",
    "lsc",
    "kaczmarz",
]
WRAPPERS = {"bjacobi": "sub", "asm": "sub", "gasm": "sub", "redundant": "redundant", "ksp": "ksp"}
OURS = ["Dissection", "GaussSeidel", "IncompleteCholesky"]
SPLITS = {
    "whole": ("reservoir", "conduit"),
    "reservoir": ("fracture", "matrix"),
    "conduit": ("velocity", "pressure"),
}
PLACES = {
    "": "whole",
    "mg_levels": "whole",
    "mg_coarse": "whole",
    "mg_levels_fieldsplit_reservoir": "reservoir",
    "mg_levels_1_fieldsplit_conduit": "conduit",
}
MUMPS = {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}


def solver(choose, part, depth):
    """Return the options of a KSP and its PC, for a part of the facet system."""
    method = choose(["preonly", "preonly", "gmres", "fgmres", "richardson", "minres", "bcgs"])
    options = {"ksp_type": method, "ksp_max_it": 2}
    kind = choose(["leaf", "exact", "ours"] + ["split", "split", "wrapper", "mg"] * (depth < 2))
    if kind == "leaf":
        return options | {"pc_type": choose(LEAVES)}
    if kind == "exact":
        return options | MUMPS
    if kind == "ours":
        name = f"dualporosity.solvers.{choose(OURS)}"
        return options | {"pc_type": "python", "pc_python_type": name}
    if kind == "wrapper":
        name = choose(list(WRAPPERS))
        return options | {"pc_type": name, WRAPPERS[name]: solver(choose, None, depth + 1)}
    if kind == "mg":
        inner = {"mg_levels": solver(choose, part, depth + 1), "mg_coarse": MUMPS}
        return options | {"pc_type": "mg"} | inner
    options["pc_type"] = "fieldsplit"
    options["pc_fieldsplit_type"] = choose(["additive", "multiplicative", "schur", "schur"])
    options["pc_fieldsplit_schur_precondition"] = choose(["a11", "selfp", "selfp", "self"])
    for name in SPLITS.get(part, ()):
        options[f"fieldsplit_{name}"] = solver(choose, name, depth + 1)
    return options


def main(seeds):
    warnings.simplefilter("ignore")
    well = wells.problem("horizontal", 4)
    # Of two ranks, one gets none of this mesh's conduit.
    mesh = grid_mesh([np.linspace(0, 2, 9), np.linspace(0, 1, 5)], [[(0, 0.5), (0.25, 0.75)]])
    settings = {"viscosity": 1e-3, "regions": well.regions, "boundaries": well.boundaries}
    problems = [well, dp.Problem(dp.Domain(mesh), **settings)]
    answers = [dp.solve(problem).interface_flow for problem in problems]
    outcomes = Counter()
    for seed in seeds:
        problem, expected = problems[seed % 2], answers[seed % 2]
        choose = random.Random(seed).choice
        place, preset = choose(list(PLACES)), choose(["fieldsplit", "multigrid"])
        inner = solver(choose, PLACES[place], 0)
        options = ({place: inner} if place else inner) | {"ksp_type": "fgmres", "ksp_max_it": 25}
        if preset == "multigrid" and place != "mg_coarse":
            options["mg_coarse_ksp_max_it"] = 3
        if MPI.COMM_WORLD.rank == 0:  # which shows the culprit of a crash
            print(seed, preset, options, file=sys.stderr, flush=True)
        try:
            found = dp.solve(problem, preset=preset, solver_parameters={"condensed_field": options})
            outcome = "right" if np.isclose(found.interface_flow, expected, rtol=1e-6) else "wrong"
        except dp.InputError:
            outcome = "refused"
        except dp.SolverError:
            outcome = "unconverged"
        assert len(set(MPI.COMM_WORLD.allgather(outcome))) == 1
        outcomes[outcome] += 1
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(outcomes))


if __name__ == "__main__":
    main(range(*map(int, sys.argv[1:3])))
