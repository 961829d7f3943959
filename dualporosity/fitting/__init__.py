"""Fit a problem's values to gauges' readings, by bounded nonlinear least squares.

The package takes a problem in which some values are marked, and an `Observation` for each gauge. It
gives a `Fit`: the best values with their standard errors, and the residuals.

    marked.py        `fit` and `Free`, for fits from Python. Start here.
    result.py        `fitted`, which runs a fit for Python and for the command, and `Fit`
    parameters.py    the values to fit, and the scaled coordinates in which they move
    observations.py  the readings and their weights
    tests.py         several problems that share values, as one model
    model.py         runs the problem with trial values, and gives the sensitivities
    clock.py         chooses the report times of those runs
    finished.py      keeps the last of those runs, from which the command writes its files
    minimiser.py     chooses the search, and reweights the readings for a robust loss
    shortcut/        the search on a projection of the model
    search.py        the trust-region search with the full model
    stopping.py      the test of whether a search has ended
    sensitivities.py the Jacobian, by finite differences
    uncertainty.py   standard errors and warnings, from that Jacobian
    noise.py         wild readings and correlated residuals
    comparison.py    the model's value for each reading, from the history of an ordinary run
"""
