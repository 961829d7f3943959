"""Draw a run's pictures with Matplotlib, without a display.

The package takes a solution's `Fields`, the rows of its history, or readings beside the model's
values, all in SI units. It gives picture files, in the units that the caller names. Matplotlib is
imported only when a figure is made, so a run without pictures never loads it.

    figures.py       makes and saves figures. Start here.
    fields.py        pressures, speeds and permeabilities, as coloured maps
    rasters.py       samples the fields at the pixels of those maps
    streamlines.py   traces the streamlines on them
    well_test.py     the log-log plot of a well's pressure and its derivative
    flow_periods.py  finds the periods of constant rate for that plot
    readings.py      gauges' readings beside the model, and their residuals
    pipes.py         the inflow and the pressure along pipes
    scales.py        the units that pictures are drawn in
    ticks.py         quick ticks for logarithmic axes, and the room that text needs

Only `fields.plot_fields` and `rasters.rasters` are collective. Call the others on one rank.
"""
