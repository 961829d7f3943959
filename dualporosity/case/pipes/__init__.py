"""Everything that case files and the command know of pipes.

It takes a case's [pipes.NAME] tables, and gives the API's `Pipe` objects. Start in `tables.py`.

    schema.py        the keys of those tables
    tables.py        converts them to SI units, and builds each `Pipe`
    files.py         opens a survey's files, whose columns `formats.surveys` recognises
    network.py       reads the points and links from them
    cave.py          makes them of a Survex file instead, which `formats.survex` reads
    passages.py      chooses that file's legs, and finds their sizes
    loading.py       `read_survey`, which does the same for Python
    link_values.py   reads diameters and the like, by link or by station
    report.py        describes the pipes for `check`, and names their picture for `run`
"""
