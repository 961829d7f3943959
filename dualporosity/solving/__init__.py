"""Solve a problem once: its steady flow, or one implicit stage of a step in time.

This package takes a `Problem`, and loads with any history. It gives a `State`.

Start with `flow_solver.py`, which is short and ties the others together:

- `discretisation.py` holds the discrete problem, and follows changes to it.
- `set_up.py` holds the condensed system's solver, and reuses it. `planning.py` chooses its preset.
- `linear_solve.py` makes one linear solve, and `recovery.py` reads its fields.
- `nonlinear.py` iterates on the terms that are not linear. `term_equations.py` presents them to the
  driver, `solvers/newton.py`.
- `features.py` is the one place that knows of pipes and of the disc.
"""
