"""Read and write the files of a GIS, through the libraries of the extra `maps`.

Those libraries are imported only when a file needs them. Nothing here is collective.

    extra.py          imports one of them, or says what to install
    crs.py            checks, compares and converts between coordinate reference systems
    vectors.py        reads GeoJSON, a shapefile or a GeoPackage
    raster_files.py   opens a GeoTIFF or an ESRI ASCII grid, and reads windows of it
    coverage.py       finds how much of each pixel a segment or a triangle covers
    averaging.py      takes a raster's means over cells or facets
    exports.py        writes a GeoTIFF, and layers as GeoJSON or a GeoPackage
"""
