"""Flow in time: three schemes, the control of their steps, and checkpoints.

This package takes a `Problem` and an initial state. It gives a `Solution` at each report time. It
sees the problem only through implicit stages (`stages.py`) and the values of its stores.

Start with `simulation.py`, the public loop. Its flow is that of `steady_flow.py`, or else that of
`changing_flow.py`, whose steps `stepper.py` chooses. `solutes.py` hands the fluxes to any tracers.

A linear problem whose loads stand still takes the steps of `exponential.py` or, over many entries
of its schedules, one of `reduced_step.py`. Any other takes those of `trbdf2.py`, which
`adaptive.py` sizes. `events.py` ends a step where a well switches. `linear_model.py` publishes a
linear problem's operators.
"""
