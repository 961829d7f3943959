"""Runnable examples: `mpiexec -n 2 python -m dualporosity.demos.NAME --help`."""

import os

# PETSc sees the demos' own arguments too, and would list them as unused options.
os.environ["PETSC_OPTIONS"] = "-options_left no " + os.environ.get("PETSC_OPTIONS", "")
