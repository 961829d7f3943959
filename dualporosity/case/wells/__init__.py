"""Read a case's [wells.NAME] tables.

schema.py   the keys of such a table
tables.py   builds a `Well` from each table, or one from each row of the file that it names
field.py    reads that file
report.py   what `check` prints
"""
