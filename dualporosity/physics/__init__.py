"""The equations: their unknowns, their terms, and the settings that follow from the terms.

This package takes nothing but UFL symbols, and gives UFL forms. It knows no mesh and no solver.

Start with `terms/darcy.py`, which reads like the paper. `term.py` lists what a term may declare,
`fields.py` declares the subdomains and their unknowns, and `catalogue.py` finds the terms and turns
their keys into the arguments of `Conduit`, `Reservoir` and `Boundary`.
"""
