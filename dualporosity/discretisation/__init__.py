"""Put the terms on the mesh: where each acts, its values there, and its local matrices and vectors.

This package takes a `Problem`. It gives a `Layout`, which says where the subdomains and the
conditions are, and an `Operator`, which holds each term's local matrices and evaluates its loads.
Nothing here is numbered globally: that is the job of `assembly`.

Start with `operator.py`. `declared.py` and `user_terms.py` place the two kinds of term, `forms.py`
turns their forms into kernels, `nonlinear.py` linearises them, and `stores.py` lists what has a
history in time.
"""
