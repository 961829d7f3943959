"""Wells and caves that are too thin to mesh, as line sources that exchange fluid with the rock.

This package takes a problem's `Pipe`s and `Well`s, and its `Operator`. It gives the core a
`Coupling`, whose protocol is in `assembly/coupling.py`. Start with `coupling.py` and `members.py`.

    what both share    exchange.py cuts them into elements and ties those to the mesh. near_field.py
                       gives the pressure on scales below a cell, and lag.py how it forms in time
    pipes              graph.py holds the surveys, network.py their nodes, and hydraulics.py solves
                       for the flow along them
    wells              screens.py places them, bores.py solves for their flow, controls.py switches
                       them at their limits, and wells.py gives their results
    unconfined rock    unconfined.py linearises the exchange with the rock's terms
    a well in r and z  on_axis.py ties it to the mesh, in place of the exchange
    what they carry    published.py describes them for tracers, and resolved.py for particles
    a warning          water_table_check.py finds near fields that reach Neuman's water table in 3D
"""
