"""Checks that a `Disc`'s automatic mesh suits the flow on it.

This package takes results on a disc, and gives doubts about them through the `Check` protocol.

Start with `check.py`. `boundary_layer.py` estimates the layer of pressure that the cells must
resolve, and `saved.py` finds the disc that a file was saved on.
"""
