"""The result of a solve, as arrays on cells, and what follows from it.

This package takes the cell fields that `solving` recovers. It gives flows, means, forces, mass
balances, and the doubts about them.

Start with `state.py`. `interpolant.py` combines states into the flow at any time within a step,
`fluxes.py` publishes what a step integrated, and `doubts.py` is the interface of all checks.
"""
