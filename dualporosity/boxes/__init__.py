"""Mesh a box with polygons and blocks in it. This is to three dimensions what a map is to two.

The package takes a `Box`, and gives `MeshData` with the same record as a map has. Start in
`meshing.py`, which takes these steps in turn. Nothing here is collective.

    description.py   `Box`, the public class
    surfaces.py      the keys of one surface, and its polygons, through `tables.py` for a file
    polygons.py      a polygon's plane, and the checks of its shape
    snapping.py      closes gaps and overshoots that are within the tolerance
    sizes.py         chooses the size of the cells
    gmsh_process.py  cuts the box with OpenCASCADE, and fills it with tetrahedra
    groups.py        names the cells and the facets

A *surface* is a named set of polygons, which becomes one group of facets. A *block* is a named set
of boxes, which becomes one region.
"""
