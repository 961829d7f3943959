"""Static condensation: eliminate each cell's unknowns, and solve for those on the facets.

The package takes a `HybridSystem`, and gives a PETSc preconditioner that inverts it. Start with
`scpc`, which holds that preconditioner.

`local` writes the Slate expressions that eliminate a cell's velocity, and `elimination` goes on to
its pressures. `facet_matrix` assembles the Schur complements, `scaling` equilibrates the result,
and `storage` converts it for preconditioners that cannot work on tiles. `exported` gives it to
users.
"""
