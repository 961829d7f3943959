"""Small cases with tracers, and the exact curve that leaves a column."""

from pathlib import Path

import numpy as np

DAY = 86400.0
#: Water takes 20 days to cross this rock.
ROCK = """
[mesh]
shape = "box"
size = [20, 1]
cells = [20, 1]
[fluid]
viscosity = "1 cP"
[regions.rock]
model = "darcy"
conductivity = "5 m/day"
porosity = 0.25
dispersivity = ["0.5 m", "5 cm"]
[boundaries.xmin]
head = "1 m"
[boundaries.xmax]
head = "0 m"
[probes]
middle = [10.2, 0.4]
[time]
flow = "steady"
report = { every = "1 day", last = "60 day" }
[tracers.dye.at.xmin]
concentration = { schedule = [[0, "40 µg/L"], ["5 day", 0]] }
"""
#: Water takes 2 hours to pass this cave, which the rock does not feed.
CAVE = """
[mesh]
shape = "box"
size = [400, 200]
cells = [4, 2]
[fluid]
viscosity = "1 cP"
[regions.rock]
model = "darcy"
conductivity = "1 m/day"
porosity = 0.1
[boundaries.ymin]
head = 0
[pipes.cave]
points = [[20, 90], [80, 90], [140, 90], [200, 90], [260, 90], [320, 90], [380, 90]]
ids = [7, 6, 5, 4, 3, 2, 1]
links = [[7, 6], [6, 5], [5, 4], [4, 3], [3, 2], [2, 1]]
diameter = "1.1283792 m"
cased = true
dispersivity = "6 m"
stagnant_fraction = 0.2
stagnant_rate = "2 1/h"
[pipes.cave.at.7]
outflow_rate = "-50 L/s"
[pipes.cave.at.1]
head = 0
[time]
origin = 2024-05-14
flow = "steady"
report = { every = "10 min", last = "10 h" }
[tracers.dye.at.cave.7]
mass = "20 g"
time = 2024-05-14 01:00:00
"""


def written(text, name="case.toml"):
    Path(name).write_text(text, "utf-8")
    return name


def outflow(times, length, speed, dispersivity, stagnant=0.0, rate=0.0, impulse=False):
    """Return what leaves a closed column after a unit step in its inflow, or a unit impulse.

    `speed` is that of all the water. The Laplace transform is inverted by its Fourier series.
    """
    times = np.asarray(times, float)
    period = 4 * times.max()
    s = (12 + 2j * np.pi * np.arange(4000)) / period
    uptake = s * (1 - stagnant + stagnant * rate / (s + rate))
    root = np.sqrt(1 + 4 * dispersivity * uptake / speed)
    peclet = length / dispersivity
    ends = ((1 + root) ** 2 - (1 - root) ** 2 * np.exp(-peclet * root)) / (4 * root)
    transform = np.exp(peclet * (1 - root) / 2) / ends / (1 if impulse else s)
    transform[0] /= 2
    values = 2 / period * (np.exp(np.outer(times.clip(0), s)) @ transform).real
    return np.where(times > 0, values, 0.0)


def rock_curve(times):
    """Return the concentration that leaves `ROCK`, in kg/m³."""
    rise, fall = (outflow(times - start, 20, 1 / DAY, 0.5) for start in (0, 5 * DAY))
    return 40e-6 * (rise - fall)


def cave_curve(times):
    """Return the concentration that leaves `CAVE`, in kg/m³."""
    return 0.02 / 0.05 * outflow(times - 3600, 360, 0.05, 6, 0.2, 2 / 3600, impulse=True)
