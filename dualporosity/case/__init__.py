"""Case files: a thin layer of text, units and data files over the Python API."""
