"""Read and write file formats. Nothing here knows the equations, the mesh or a solution.

The readers take a path, and give plain arrays and text. The writers take plain arrays and text, and
replace a file only once the new one is whole. What goes into a file is decided in `output/`, and
what an input file means is decided in `case/`.

    tables/      reads delimited text, workbooks and data loggers' files
    eclipse/     reads reservoir simulators' decks
    hdf5/        writes and reads one checksummed HDF5 file from all ranks
    vtk.py       writes ParaView's XML files
    csv_text.py  formats CSV
    journal.py   packs a growing table as gzipped lines of JSON
    writing.py   replaces files safely, from one rank or from many

Start in `writing.py` for the writers, and in `tables/__init__.py` for the readers.
"""
