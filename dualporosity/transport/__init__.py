"""Move tracers with the flow: by advection and dispersion, through all that holds water.

This package takes a problem's `Tracer`s and the `Fluxes` that the flow publishes. It gives a
`Simulation` their masses, their concentrations and their part of a checkpoint. The equations are in
`physics/tracer_terms.py`, and docs/tracers.md has the model. Start with `tracers.py`, and then read
`model.py` and `pade.py`.

These words have one meaning throughout:

- A *carrier* is a set of simplices that hold water, such as the cells, or a pipe's segments.
- A *patch* is a set of simplices, with the unknowns of a concentration on them and a quadrature.
- An *opening* is a patch through which water enters or leaves the model.
- A *place* is the name by which a user knows some of the openings.
- A *slug* is a mass that is released at once.

All carriers of one tracer form one linear system, d/dt (M c) + A c = b.

    the terms      forms.py and reference_tensors.py compile them for any simplex
    in space       rock.py, facets.py, macrofractures.py, network.py and segments.py place them,
                   with the values of properties.py and releases.py. model.py holds them all
    the system     unknowns.py numbers it, equations.py sums it, and condensation.py solves it with
                   the options of solver_options.py
    in time        intervals.py divides the flow's steps, and water.py keeps their water positive.
                   pade.py is the scheme, control.py judges a step, stepping.py takes it, and
                   step.py accounts for its mass. run.py leads from one `Progress` to the next
    the results    limiter.py brings them into bounds, and breakthrough.py follows the outlets
"""
