"""Show a run's results in the user's units: as pictures, and as the table report.csv.

The package takes a solution's `Fields`, the rows of its history, or readings beside the model's
values, all in SI units. It gives files, in the units that the caller names. Pictures are drawn with
Matplotlib, without a display. That is imported only when a figure is made, so a run without
pictures never loads it.

    figures.py       makes and saves figures. Start here.
    scales.py        the units that results are shown in
    ticks.py         quick ticks with plain numbers, and the room that text needs
    numerals.py      writes the numbers at ticks and contours quickly
    time_axis.py     an axis of elapsed time, or of dates

    fields.py        pressures, speeds, permeabilities and concentrations, as maps
    panels.py        draws one of those maps
    rasters.py       samples the fields at the pixels of those maps
    pixels.py        finds the cell of each pixel
    colours.py       the maps' colours and their bars
    contours.py      their contours
    streamlines.py   traces their streamlines
    landmarks.py     finds the wells, pipes, rivers, faults, conduits and probes that they show
    symbols.py       draws and names those
    pipe_colours.py  draws the pipes in the colours of a tracer's concentration
    labels.py        keeps the labels of a map apart

    macrofracture_cuts.py   finds the lines in which a map meets the macrofractures
    macrofracture_lines.py  draws those with their pressure or their flow, and explains them
    oblique_view.py         projects the macrofractures of a 3D model onto pixels
    oblique_panel.py        draws that view

    history.py       the main rates and heads against time
    report_table.py  the same as a table
    breakthrough.py  the tracers' concentrations and recoveries against time
    tracer_table.py  their arrivals and their masses, as text
    well_test.py     the log-log plot of a well's pressure and its derivative
    tested_well.py   tells whether a run is a well test, and of which well
    flow_periods.py  finds that well's periods of constant rate
    readings.py      gauges' readings beside the model, and their residuals
    pipes.py         the inflow and the pressure along pipes
    particles.py     the paths and the isochrones of particles

Only `rasters.py`, `pixels.py` and `landmarks.py` are collective. Call the others on one rank.
"""
