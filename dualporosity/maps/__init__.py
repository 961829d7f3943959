"""Mesh an outline with its areas and lines, as a GIS draws them.

The package takes a `Map`, and gives `MeshData` with a report of what had to be changed. Start in
`meshing.py`, which takes these steps in turn. Nothing here is collective.

    description.py   `Map`, the public class
    uses.py          the keywords that it shares with `Box`
    layer.py         the keys of one layer: the outline, an area or a line
    features.py      reads a layer, through `tables.py` if it is a plain table
    drawing.py       brings all layers into one CRS
    paths.py         all rings and lines, as sequences of shared vertices
    snapping.py      joins them where they cross or come within the tolerance
    connections.py   reports which of those joins were not drawn
    shifts.py        reports how far the paths have moved
    graph.py         finds the region on either side of each edge, and cuts off what is outside
    simplifying.py   removes vertices, without changing what touches what
    openings.py      adds a vertex where a well or a pipe meets a macrofracture
    sizes.py         chooses the size of the cells
    triangulation.py runs Gmsh, through `gmsh_process.py`
    claims.py        decides which edges a line keeps, where it runs along something else
    groups.py        names the cells and the facets
    report.py        collects the notes and the warnings
    geometry.py      searches among points and segments

A *feature* is one record of a layer's file, such as one fault of many. Geometry uses NumPy and
SciPy alone, so that lists of points and plain tables need none of the GIS libraries.
"""
