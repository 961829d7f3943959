"""Read and write the files of a GIS, through the libraries of the extra `maps`.

Those libraries are imported only when a file needs them.

    extra.py   imports one of them, or says what to install
"""
