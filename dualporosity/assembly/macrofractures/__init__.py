"""Add the flow along the macrofractures to the hybridized system.

`discretisation/macrofractures/` defines the words. `ridges.py` numbers the ridges' unknowns,
`part.py` makes the elements one more part of the system, and `coarse.py` gives them their own
functions in the coarse space.
"""
