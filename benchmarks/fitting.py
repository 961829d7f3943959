"""Fit Moench's test in fractured tuff, in turns with TTim, and fit a long logger file.

The folder that is given must hold the two files that nevada.toml names. They come with TTim's
pumping tests. This needs `pip install ttim lmfit`.
"""

import contextlib
import io
import json
import shutil
import sys
import tempfile
import warnings
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from dualporosity.demos.common import CASES

from benchmarks import pumping
from benchmarks.launch import HERE, python


def ours(case: Path) -> tuple[float, dict[str, Any]]:
    """Run `dualporosity fit` on one rank. Return the whole command's seconds, and its fit.json."""
    output = case.parent / "out"
    start = perf_counter()
    python(0, "-m", "dualporosity", "fit", case, "--output", output)
    return perf_counter() - start, json.loads((output / "fit.json").read_text())


def theirs(data: Path) -> tuple[float, float]:
    """Fit the same test with TTim, whose matrix is a layer that does not flow.

    Return the seconds of the fit alone, without the import, and its RMSE in m.
    """
    import ttim

    start = perf_counter()
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        rock = {"kaq": [1e-8, 1], "z": [0, -400, -401, -801], "c": 10, "Saq": [1e-4, 1e-5]}
        layers = ttim.ModelMaq(**rock, tmin=1e-5, tmax=3)
        well = ttim.Well(layers, rw=0.11, rc=0.1, tsandQ=[(0, 3093.12)], layers=1)
        layers.solve(silent=True)
        search = ttim.Calibrate(layers)
        for name, layer, first in (("kaq", 1, 2), ("Saq", 1, 1e-5), ("Saq", 0, 1e-4), ("c", 1, 10)):
            search.set_parameter(name=name, layers=layer, initial=first, pmin=1e-9)
        search.set_parameter_by_reference(name="rc", parameter=well.rc, initial=0.1, pmin=0)
        for name, x in (("pumpingwell", 0), ("110m", 110)):
            days, heads = np.loadtxt(data / f"double-porosity-{name}.txt").T
            search.series(name, x=x, y=0, layer=1, t=days, h=heads)
        search.fit(report=False)
    return perf_counter() - start, search.rmse()


def nevada(data: Path, folder: Path) -> None:
    """Print the values fitted to Moench's test, and both codes' median times of three turns."""
    for file in (HERE / "nevada.toml", *data.glob("double-porosity-*.txt")):
        shutil.copy(file, folder)
    turns = [(ours(folder / "nevada.toml"), theirs(data)) for _ in range(4)][1:]
    (_, found), (_, rmse) = turns[-1]
    for name, fitted in found["parameters"].items():
        print(f"{name}: {fitted['value']:.5g} ± {fitted['standard_error'] / fitted['value']:.2%}")
    our_time, their_time = np.median([[we[0], they[0]] for we, they in turns], axis=0)
    print(f"RMSE {found['rmse']:.6f} m in {our_time:.1f} s, with {found['solves']} solves.")
    print(f"TTim: {rmse:.6f} m in {their_time:.2f} s. The ratio is {our_time / their_time:.0f}.")


def long_file(folder: Path) -> None:
    """Print the time to fit the example `gauge` to 100 made-up readings, and to 100,000."""
    for name in ("gauge.toml", "gauge.csv"):
        shutil.copy(CASES / name, folder)
    leakage = 1 / (900 * pumping.DAY * pumping.THICKNESS * pumping.WEIGHT)
    ours(folder / "gauge.toml")  # warms the kernel cache
    for times in (np.geomspace(2, 2e5, 100), 2.0 * np.arange(1, 100_001)):
        heads = 14.2 - 0.8 * pumping.exact(30, leakage=leakage, times=times) / pumping.WEIGHT
        heads += np.random.default_rng(0).normal(0, 0.003, len(times))
        stamps = np.datetime64("2024-03-01T08:30") + (1e3 * times).astype("timedelta64[ms]")
        rows = (f"{t},{h:.4f}\n".replace("T", ",") for t, h in zip(stamps, heads, strict=True))
        (folder / "gauge.csv").write_text("Date,Time,Level\n" + "".join(rows))
        seconds, found = ours(folder / "gauge.toml")
        print(f"{len(times):,} rows: {seconds:.1f} s, with {found['solves']} solves.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        for data in sys.argv[1:]:
            nevada(Path(data), Path(name))
        long_file(Path(name))
