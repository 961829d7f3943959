"""Track particles of water, forwards or backwards, through all that carries the flow.

This package takes a solution's `Fields` and some `Particles`, and gives their `Tracks`. The flow is
gathered on the first rank in the order of the mesh's file, so that the paths do not depend on the
ranks. Start with `tracking.py`, and then read `tracker.py`.

    what users see    description.py says where particles start, tracks.py holds what became of
                      them, and files.py writes that for a GIS and for ParaView
    the flow          gathering.py collects it, with porosity.py. mesh.py joins the cells, and
                      velocity.py gives the water's velocity in them
    wells and pipes   near_field.py restores the flow that converges on them, with the images of
                      images.py. correction.py fits the mesh's flux to that near field
    the particles     swarm.py holds their state, and starts.py places them
    their moves       stepping.py within a cell, facets.py out of it, bores.py into and out of
                      wells and pipes, macrofractures.py along those, and junctions.py wherever
                      the water divides. losses.py takes them to the other continuum or a sink
    false eddies      eddies.py notices particles that are caught, and random_walk.py frees them
    isochrones        isochrones.py chooses the particles, and outlines.py makes the polygons

Tracking backwards is tracking forwards in the reversed flow, so every rate and velocity here has
the sign that it has in the direction of tracking.
"""
