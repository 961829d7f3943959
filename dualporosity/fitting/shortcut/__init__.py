"""Fit a projection of the model onto a few dozen of its solves, in place of the model itself.

The package takes a fit's `Tests`, and gives a point that the full model has confirmed, with its
Jacobian. Start with `search.py`.

    pencil.py       the model for one set of values, as matrices that are affine in the shift
    projection.py   their projection, how it changes with the values, and the solves that enrich it
    inversion.py    from responses at some real shifts to the readings' times
"""
