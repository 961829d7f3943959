"""Read, generate, check and distribute meshes of triangles or tetrahedra.

The package takes a Gmsh file or the sizes of a shape, and gives a distributed Firedrake mesh with
its geometry as NumPy arrays. Start with `data`, whose `MeshData` is a whole mesh on one rank.

- `reading` makes `MeshData` from a file. `msh` parses meshes, and `geo` runs Gmsh on geometries.
- `shapes` and `grids` make `MeshData` without a file.
- `distribution` spreads it over the ranks, with `partition` and `shares`.
- `cells` holds the geometry of a rank's cells, and `conformity` checks that regions share nodes.
- `survey` and `station_ids` clean up the graph of a pipe network, which is not meshed.
"""
