"""The terms of the equations, one to a file.

Each file declares its settings as `Key`s and its weak form as a `Term`. It lists its instances in
`TERMS`, where the catalogue finds them. Start with `source.py`, the simplest, and then `darcy.py`.

A term's docstring gives its form. There, (a, b) is an integral over cells and <a, b> one over their
facets. A bar marks a facet unknown, as in p̄, and [p̄] is its jump across a cut. The test functions
of u and p are v and q. Names such as a_h^s and b_h are those of the paper.
"""
