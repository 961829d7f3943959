"""A sparse direct solver and two smoothers for symmetric matrices of tiles, with loops in C.

Each takes a KSP whose options have chosen one of PETSc's preconditioners, and puts a faster
equivalent in its place. Start with `tiles`, which defines the storage that they read.

`dissection` and `fronts` are a multifrontal factorisation in nested-dissection order, which leaves
only the ranks' borders to MUMPS. `sweeps` has block symmetric Gauss-Seidel and incomplete Cholesky.
`substitution` installs them in the KSP.
"""
