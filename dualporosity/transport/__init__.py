"""Move tracers with the flow: by advection and dispersion, through all that holds water.

This package takes a problem's `Tracer`s and the `Fluxes` that the flow publishes. It gives a
`Simulation` their masses, their concentrations and their part of a checkpoint. Start with
`tracers.py`, and then read `forms.py` and `step.py`. docs/tracers.md has the model.

These words have one meaning throughout:

- A *carrier* is a set of simplices that hold water, such as the cells, or a pipe's segments.
- A *patch* is a set of simplices, with the unknowns of a concentration on them and a quadrature.
- An *opening* is a patch through which water enters or leaves the model.
- A *place* is the name by which a user knows some of the openings.

All carriers of one tracer form one linear system, d/dt (M c) + A c = b.

    in space       forms.py is the HDG form on any simplex. rock.py, macrofractures.py and
                   network.py place it, and join the carriers. model.py holds them all
    the system     unknowns.py numbers it, equations.py sums it, and condensation.py solves it
    in time        intervals.py divides the flow's steps, step.py takes one of the tracer's,
                   control.py judges it, and run.py strings the steps together
    the results    limiter.py brings them into bounds, and breakthrough.py follows the outlets
"""
