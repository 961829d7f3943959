"""Read a schedule from a file, such as a rain gauge's or a flow meter's. Such a file is a *record*.

reading.py   the file -> a `Record`: an SI value for each time, with its gaps found and filled
rows.py      the steps of that which put the rows in order
record.py    that class: its entries for a `Schedule`, and whether it covers a run
loading.py   `read_schedule`, which does the same for Python

The table itself is read as a gauge's is, by `case/gauges.py`. This package is imported only for a
case that has a record.
"""
