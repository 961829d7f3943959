"""Runnable examples: `mpiexec -n 2 python -m dualporosity.demos.NAME --help`."""
