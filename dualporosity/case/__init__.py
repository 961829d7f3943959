"""Case files: a thin layer of text, units and data files over the Python API.

It takes a TOML file and the meshes, tables and decks that it names. It gives a `Study`: a `Problem`
in SI units, with the case's solver settings, times, initial state, probes and observations. Start
in `loading.py`, whose two steps are:

    reading.py   text -> a validated `Case`, by the tables of schema.py and value_schema.py. It
                 opens no other file, and does not import Firedrake
    study.py     `Case` -> `Study`. meshes/ makes the domain, values.py converts each value,
                 pipes/, wells/ and tracers/ build those, and observed.py reads the gauges

For a fit, marks.py finds the values to vary, fitting.py varies them, and fitted_text.py writes the
case again. The files themselves are parsed in `dualporosity.formats`.
"""
