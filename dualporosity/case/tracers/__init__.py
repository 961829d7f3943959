"""Read a case's [tracers.NAME] tables.

schema.py   the keys of such a table, and of the releases under its `at`
tables.py   builds a `Tracer` from each table
report.py   what `check` prints
"""
