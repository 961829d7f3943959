"""Put the macrofractures on the mesh, as a mesh of their own that has one dimension less.

These words have one meaning throughout:

- An *element* is a facet of the mesh that belongs to a macrofracture. Its pressure is the trace of
  the rock's fractures there, so its exchange with the rock needs nothing from this package.
- A *ridge* is a facet of an element: a vertex in 2D, and an edge in 3D. All elements that meet at a
  ridge share its pressure, however many they are.
- An *end* is one element's side of one ridge. Arrays on ends are by (element, ridge).
- A *junction* is a ridge at which more than two elements meet.
- A *mouth* is a ridge that lies on a boundary with a condition, or on a conduit's wall.

`elements.py` and `mouths.py` find those, for the `Layout`. For the `Operator`, `flow.py` gives the
elements their values, `junctions.py` adds what blocks their ends, and `reference.py` evaluates the
form of `physics/terms/macrofracture.py` on them. `unconfined.py` adapts that to a water table.
"""
