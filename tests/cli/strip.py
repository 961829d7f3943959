"""A small case in time whose solution is known, and readers of its results."""

import csv
import json
from pathlib import Path

import numpy as np

STEADY = """
[mesh]
shape = "box"
size = [100, 10]
cells = [16, 1]
[fluid]
viscosity = 1e-3
[regions.rock]
model = "darcy"
mobility = 1e-9
storage = 1e-9
[boundaries.xmax]
fracture_pressure = 0
[boundaries.xmin]
fracture_outflow_rate = 1e-5
"""
IN_TIME = f"""{STEADY}
[initial]
fracture_pressure = 0
[time]
report = [1e4, 2e4, 3e4]
"""


def well_pressure(times, rate=1e-5):
    """The Fourier series for the pressure at the pumped end."""
    waves = (np.arange(2000) + 0.5) * np.pi
    decays = np.exp(-np.multiply.outer(np.asarray(times) / 1e4, waves**2))
    return -1e10 * rate * (1 - decays @ (2 / waves**2))


def summary(folder="out"):
    return json.loads(Path(folder, "summary.json").read_text())


def table(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def column(path, name):
    return np.array([float(row[name] or "nan") for row in table(path)])


def raising(error):
    """Return a stand-in for a function, which raises an error."""

    def stand_in(*_, **__):
        raise error

    return stand_in
