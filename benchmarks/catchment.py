"""Time years of daily recharge on a catchment, as whole commands on one rank, beside MODFLOW 6.

MODFLOW runs only if `mf6` is on the path. Its model has 80 by 60 cells and eight steps a day. With
--water-table, the rock is unconfined, and its bottom lies 10 m below the river.
"""

import json
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np

from benchmarks import modflow
from benchmarks.launch import HERE, heading, python, row

_BARE = "output={plots = false, paraview = false}"
_WELL = "wells.pump={at = [2030, 1470], radius = 0.15, skin = 2, production_rate = 0.005}"
#: Each run's days, and its overrides of the case.
_RUNS = {
    "a year, without pictures or ParaView files": (365, [_BARE]),
    "the same with a well": (365, [_BARE, _WELL]),
    "30 years": (30 * 365, [_BARE]),
    "a year, with all files and pictures": (365, []),
}
_FINER = [_BARE, "mesh.cells=[64, 48]", "degree=3", "time.tolerance=1e-6"]
_UNCONFINED = [
    "regions.rock.bottom=-10",
    "regions.rock.specific_yield=0.02",
    "regions.rock.specific_storage=0",
    "time.tolerance=5e-3",
]
_UNCONFINED_RUNS = {
    "a year, without pictures or ParaView files": (365, [_BARE, *_UNCONFINED]),
    "a year, with all files and pictures": (365, _UNCONFINED),
}
_FINER_UNCONFINED = [
    _BARE,
    *_UNCONFINED[:-1],
    "mesh.cells=[32, 24]",
    "degree=3",
    "time.tolerance=4e-4",
]
_COLUMNS, _ROWS, _STEPS = 80, 60, 8


def rain(days: int) -> np.ndarray:
    """Return the recharge of each day, in m/day. A third of the days have some."""
    random = np.random.default_rng(7)
    return np.round(random.exponential(4e-3, days) * (random.random(days) < 1 / 3), 5)


def ours(days: int, settings: list[str]) -> tuple[float, float, np.ndarray]:
    """Return the seconds of the whole command, its peak memory in MiB, and the daily outflow."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        case = shutil.copy(HERE / "catchment.toml", folder)
        table = np.column_stack([np.arange(days), rain(days)])
        np.savetxt(folder / "rain.csv", table, "%g", ",", header="day,rain", comments="")
        reports = f'time.report={{every = "1 day", last = "{days} day"}}'
        arguments = "run", case, "--output", folder / "out", "--set", reports, *settings
        start = perf_counter()
        python(0, "-P", "-m", "dualporosity", *arguments)
        seconds = perf_counter() - start
        peak = json.loads((folder / "out" / "summary.json").read_text())["peak_mib"]
        history = np.genfromtxt(folder / "out" / "history.csv", delimiter=",", names=True)
    return seconds, peak, history["total_outflow"]


def in_modflow(has_water_table: bool) -> tuple[float, np.ndarray]:
    """Return the seconds of the command `mf6`, and its outflow at the end of each day, in m³/s."""
    block, arrays = modflow.block, modflow.arrays
    size, days = 4000 / _COLUMNS, rain(365)
    x, y = modflow.centres(_COLUMNS, _ROWS, size)
    k = 20 * np.exp(1.5 * np.sin(x / 400) * np.cos(y / 300))
    conductances = 2 * k[:, 0] * (10 if has_water_table else 50)
    river = (f"1 {number} 1 0 {value} river" for number, value in enumerate(conductances, 1))
    storage = (
        {"iconvert": 1, "ss": 0, "sy": 0.02} if has_water_table else {"iconvert": 0, "ss": 4e-4}
    )
    packages = {
        "tdis": block("dimensions", f"NPER {len(days)}")
        + block("perioddata", *[f"1 {_STEPS} 1"] * len(days)),
        "ims": block("nonlinear", "OUTER_DVCLOSE 1e-5", "OUTER_MAXIMUM 50")
        + block("linear", "INNER_DVCLOSE 1e-6", "INNER_MAXIMUM 300"),
        "dis": block("dimensions", "NLAY 1", f"NROW {_ROWS}", f"NCOL {_COLUMNS}")
        + block("griddata", *arrays(delr=size, delc=size, top=40, botm=-10)),
        "ic": block("griddata", *arrays(strt=0)),
        "npf": block("griddata", *arrays(icelltype=int(has_water_table), k=k)),
        "sto": block("griddata", *arrays(**storage)) + block("period 1", "TRANSIENT"),
        "rch": block("options", "READASARRAYS")
        + "".join(block(f"period {n}", *arrays(recharge=r)) for n, r in enumerate(days, 1)),
        "ghb": block("options", "BOUNDNAMES", "OBS6 FILEIN m.observed")
        + block("dimensions", f"MAXBOUND {_ROWS}")
        + block("period 1", *river),
        "observed": block("continuous FILEOUT river.csv", "q ghb river"),
    }
    with TemporaryDirectory() as folder:
        seconds = modflow.run(Path(folder), packages)
        rates = np.loadtxt(Path(folder, "river.csv"), delimiter=",", skiprows=1, usecols=1)
    return seconds, -rates[_STEPS - 1 :: _STEPS] / 86400


def main(has_water_table: bool = False) -> None:
    """Print the median times of three turns, and the errors against a much finer run."""
    runs = _UNCONFINED_RUNS if has_water_table else _RUNS
    finer = _FINER_UNCONFINED if has_water_table else _FINER
    *_, finest = ours(365, finer)
    ours(10, [*runs.values()][1][1])  # which compiles the kernels

    def error(outflow: np.ndarray) -> str:
        return f"{abs(outflow - finest).max() / finest.max():.3%}"

    turns, peers = [], []
    for _ in range(3):
        turns.append([ours(*run) for run in runs.values()])
        if shutil.which("mf6"):
            peers.append(in_modflow(has_water_table))
    heading("run", "whole command", "memory", "error in the daily outflow")
    if peers:
        seconds = np.median([each for each, _ in peers])
        row("a year in MODFLOW 6", f"{seconds:.1f} s", "", error(peers[0][1]))
    for number, (name, own) in enumerate(zip(runs, zip(*turns, strict=True), strict=True)):
        seconds, peak = np.median([run[:2] for run in own], axis=0)
        row(name, f"{seconds:.1f} s", f"{peak:.0f} MiB", "" if number else error(own[0][2]))


if __name__ == "__main__":
    main("--water-table" in sys.argv)
