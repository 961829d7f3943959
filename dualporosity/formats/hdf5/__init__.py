"""Write and read one checksummed HDF5 file from all ranks, without a parallel build of HDF5.

`write` takes named arrays of two kinds: small ones, which the first rank holds whole, and ones with
a row for each cell, which are spread over the ranks. `read` gives them back on any number of ranks.
A *slab* is the range of consecutive rows that one rank writes or reads.

    files.py     `write` and `read`. Start here.
    skeleton.py  lays the file out, so that a rank can write its slab as plain bytes
    slabs.py     moves rows between the ranks that own them and the ranks that hold their slabs
    checksum.py  hashes the datasets in a way that does not depend on the number of ranks

docs/formats.md describes the file.
"""

from dualporosity.formats.hdf5.files import Arrays, Content, read, read_small, write
from dualporosity.formats.hdf5.slabs import Slabs

__all__ = ["Arrays", "Content", "Slabs", "read", "read_small", "write"]
