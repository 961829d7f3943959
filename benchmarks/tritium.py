"""Fit the two-region model to the tritium that left a column of Glendale clay loam.

    python -m benchmarks.tritium READINGS.csv

The file is not part of this project. Below its header, each row has a time in pore volumes and a
relative concentration. The column is 30 cm long, its pore velocity is 37.5 cm/day, and the pulse
lasts 3.102 pore volumes. The values are printed as CXTFIT defines them, beside those that fit the
exact solution in a column without end.
"""

import json
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np

from benchmarks.launch import HERE, heading, python, row

_LENGTH, _VELOCITY = 30.0, 37.5  # in cm and cm/day
_REFERENCE = {
    "dispersion D, in cm²/day": 15.55,
    "mobile share β": 0.8224,
    "exchange number ω": 0.8719,
    "sum of squares": 0.007364,
}


def fitted(readings: Path) -> tuple[list[float], float]:
    """Fit a file, and return the figures of `_REFERENCE` and the seconds of the whole command."""
    table = np.loadtxt(readings, delimiter=",", skiprows=1)
    table[:, 0] *= _LENGTH / _VELOCITY
    with TemporaryDirectory() as name:
        folder = Path(name)
        case = shutil.copy(HERE / "tritium.toml", folder)
        np.savetxt(folder / "tritium.csv", table, delimiter=",", header="time,value", comments="")
        start = perf_counter()
        python(0, "-P", "-m", "dualporosity", "fit", case, "--output", folder / "out")
        seconds = perf_counter() - start
        found = json.loads((folder / "out" / "fit.json").read_text())
    dispersivity, stagnant, rate = (
        found["parameters"][f"pipes.column.{key}"]["value"]
        for key in ("dispersivity", "stagnant_fraction", "stagnant_rate")
    )
    exchange = stagnant * 86400 * rate * _LENGTH / _VELOCITY
    squares = len(table) * found["rmse"] ** 2
    return [100 * dispersivity * _VELOCITY, 1 - stagnant, exchange, squares], seconds


def main(readings: Path) -> None:
    """Print the fitted values beside the reference."""
    values, seconds = fitted(readings)
    heading("value", "ours", "exact solution's", "difference")
    for (name, wanted), value in zip(_REFERENCE.items(), values, strict=True):
        row(name, f"{value:.4g}", wanted, f"{value / wanted - 1:+.1%}")
    print(f"\nThe whole command took {seconds:.1f} s.")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    main(Path(sys.argv[1]))
