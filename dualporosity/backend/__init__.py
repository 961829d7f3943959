"""Every use of a private part of Firedrake, PyOP2, TSFC, loopy or PETSc.

The package takes Slate expressions, C files, meshes as arrays and PETSc matrices. It gives compiled
kernels, Firedrake meshes and NumPy arrays. No other package imports PyOP2, TSFC or loopy, which
`make lint` checks. Start with `versions`, and look here first when Firedrake is upgraded.

Private parts are used for speed. Each use stands in a `versions.private_parts` block, which turns a
missing name into an `UnsupportedFiredrake` error. The caller catches that and takes a public route,
which gives the same results. Where there is none, the error reaches the user.
tests/base/test_fallbacks.py hides each private part in turn.

Private parts
-------------
`kernels`: Slate's `compile_expression`, and PyOP2's `GlobalKernel` and code generator
    They run a Slate expression on chosen cells, and keep each cell's result.
    Fallback: `assembled` calls `assemble` on a mesh of separate cells, which is much slower.
`kernels`: PyOP2's `memory_and_disk_cache`, and Slate's `_compile_expression_hashkey`
    They cache the generated C code, which loads faster than Firedrake's cached objects.
    Fallback: only Firedrake's own caches are used.
`compiler`: PyOP2's `compilation.load`
    It compiles and caches C code. Fallback: PETSc's MPI compiler, with a cache folder of our own.
`compiler`: PyOP2's `compilation._compiler` and `sniff_compiler`
    Setting the compiler once saves running it for its name at each load. Fallback: it is not set.
`preparation`: PyOP2's `compilation.make_so`
    It is wrapped, to add the processor to the key of each compiled object.
    Fallback: it is not, and a note says not to share the cache between kinds of processor.
`functions`: a `Dat`'s `_data`
    It gives a Function's values with no risk of communication. Fallback: `data_ro`, and
    `data_ro_with_halos` where ghost nodes are needed.
`plex`: `MeshTopology`'s entity classes and facet markers, `make_mesh_from_mesh_topology`, and three
functions of PETSc that petsc4py lacks
    With them each rank builds its own part of the mesh, once.
    Fallback: rank 0 builds the whole DMPlex, and `Mesh` distributes it by the same partition.
`plex`: a mesh's `cell_closure` and `cell_set`
    They give the DMPlex points of each cell. Fallback: the sections of three function spaces.
`plex`: a mesh's `topology_dm`
    It has the labels and the star forest that joins the ranks. There is no fallback.
`sbaij`: an SBAIJ matrix's own arrays, through tiles.c
    Our factorisation and smoothers read them without a copy. Fallback: a copy in AIJ format.
`sbaij`: `MatSetOperation`, through product.c
    It installs a product that is compiled for the width of the tiles. Fallback: PETSc's product.
`petsc`: petsc4py's `_finalize`
    It writes PETSc's log while a failure can still be reported. Fallback: PETSc does so at exit.
`caches`: the names of PyOP2's modules and environment variables
    They show that a cache folder caused an error. Fallback: the error is reported as it is.

Behaviour that is relied on
---------------------------
These use public calls, but depend on what is not documented.

- `preparation.import_firedrake`: Firedrake can be imported without Matplotlib, Numba and Netgen.
  They are left out only for a tested version.
- solvers/condensation/facet_matrix.py: scaling an SBAIJ matrix by two vectors makes it BAIJ.
- solvers/condensation/scpc.py: freeing a PCMG crashes once an error has passed through it.
- solvers/native/base.py: ICC of an SBAIJ matrix crashes on a rank with no rows.
- solvers/native/fronts.c: `BLASgemm_` comes from PETSc's header petscblaslapack.h.
- solvers/multilevel/stretched.py: MUMPS counts its operations even if it then runs out of memory.
- mesh/search.py: compiled kernels flush subnormal numbers to zero, which breaks SciPy's k-d tree.
"""
