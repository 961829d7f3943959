"""Measure the package's speed, memory, iteration counts and errors, and print Markdown tables.

Start with `run.py`, which `make benchmark` calls and which prints the tables of
docs/performance.md. `compare.py` times this checkout against another, and `launch.py` starts the
processes for both. The other modules each build one family of problems, often beside an independent
solution. Most run as `python -m benchmarks.NAME`, and the tests import their problems.
"""
