"""The two-level preconditioner of the iterative presets.

The package takes the facet matrix, a coarse space of linear functions on the same mesh, and a KSP
that PETSc has configured from options. It gives that KSP what options cannot express. Start with
`hierarchy`, which walks through the nested preconditioners.

`galerkin` forms the coarse operator, `coarse_level` sets up its solver, and `deflation` corrects
that solver's slowest modes. `stretched` strengthens the smoother on anisotropic cells.
"""
