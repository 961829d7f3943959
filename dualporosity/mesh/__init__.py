"""From a Gmsh file to a distributed mesh with named groups."""
