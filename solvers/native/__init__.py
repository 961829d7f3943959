"""A sparse direct solver and two smoothers for symmetric matrices of tiles, with loops in C.

Each is a Python PC that options choose by name, and a faster form of one of PETSc's. Given another
format than SBAIJ, it hands over to that counterpart. Start with `tiles`, which defines the storage.

`dissection` and `fronts` are a multifrontal factorisation in nested-dissection order, which leaves
only the ranks' borders to MUMPS. `sweeps` has block symmetric Gauss-Seidel and incomplete Cholesky.
`base` has what they share.
"""
