"""Decide what a solution's results hold: values at points, tables, ParaView files and checkpoints.

The package takes a solution's `Fields` and its nested numbers. It gives plain arrays and rows, and
hands those that go into a file to the writers in `formats/`. Pictures are drawn in `plots/`.

    fields.py          the fields on the whole mesh, as Functions and cell by cell. Start here.
    sites.py           the wells, pipes and boundaries that a map of them shows
    macrofractures.py  the fields on the macrofractures' elements
    probes.py          the fields' values at points
    postprocessing.py  a pressure of higher degree, recovered from the velocity
    pipes.py           what pipes add to the probes and to the ParaView files
    vtk.py             the ParaView files
    storage.py         saved solutions and checkpoints
    node_order.py      the order of corners and nodes in those files
    history.py         the rows of history.csv
    report.py          its main rates and heads, with the readings beside them
    dates.py           times as the dates that the user reads
    derivatives.py     the Bourdet derivative and superposition time of a well test
    readings.py        the rows of observations.csv
    file_names.py      the names of the files in a results folder
    mesh_cache.py      what the reports of one run share
"""
