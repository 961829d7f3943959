"""Assemble the hybridized system of any list of terms.

This package takes a `Layout` and an `Operator`. It gives the `HybridSystem` that `solvers` works
on, with its right-hand sides, and reads the fields back out of its solutions.

Start with `datums.py`, which explains why every pressure is relative to a datum. `numbering.py`
then numbers the facet unknowns, `system.py` sorts the terms into the system, and `vectors.py` moves
between its vectors and arrays on cells. `coupling.py` is the interface to a model outside the mesh.
"""
