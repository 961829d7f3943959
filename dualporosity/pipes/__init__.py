"""Wells and caves that are too thin to mesh, as networks of pipes that exchange fluid with rock.

This package takes a problem's `Pipe`s and its `Operator`. It gives the core a `Coupling`, whose
protocol is in `assembly/coupling.py`.

Start with `coupling.py`. `graph.py` holds the surveys, `exchange.py` cuts the pipes into elements
and ties them to the mesh, `near_field.py` gives the pressure on scales below a cell, and
`hydraulics.py` solves for the flow along the pipes.
"""
